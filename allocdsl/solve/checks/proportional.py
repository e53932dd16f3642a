"""The check of `proportional`: a program for each doubtful set, which finds the most that it could get.

A set passes on any proven upper bound on that most, so in a large market hinted prices spare the program. It fails
only on an allocation that reaches it.
"""

from __future__ import annotations

from functools import cache, partial

import numpy as np

from allocdsl import backends, words
from allocdsl.audit.envy.near import broken_quota
from allocdsl.audit.envy.weights import integer_bounds
from allocdsl.audit.groups.proportional import doubtful_sets
from allocdsl.audit.quotas import added_seats, check_quota
from allocdsl.audit.tally import Tally
from allocdsl.formulation.builder import Builder
from allocdsl.formulation.linear import Linear
from allocdsl.ir import Allocation, Check, Floats, Measure, Problem, Proportional
from allocdsl.runtime.run import OutOfTime, Run
from allocdsl.solve.checks import Hints
from allocdsl.solve.checks.programs import QuotaBlock, solver_scale
from allocdsl.words import some

_MOST_TOLD, _MOST_WITNESSES = 3, 20


def settle(problem: Problem, requirement: Proportional, allocation: Allocation, run: Run, hints: Hints) -> Check:
    measure, rule, tally = requirement.measure, requirement.rule, Tally(problem, allocation)
    if problem.value_function is not None or problem.allow.transfers is not None:
        return Check.of(rule, None, "not established: no search finds the most that a set could get in this model")
    count, amounts = len(measure.rows), tally.measure(measure)
    most, seats = np.full(count, -np.inf), _enough_seats(tally)
    within = cache(partial(_with_seats_limited, problem, seats, run))

    def misses(most: Floats) -> list[int]:
        return np.flatnonzero(amounts.misses(most / count, np.full(count, np.inf))).tolist()

    try:
        for row in doubtful_sets(tally, requirement).tolist():
            run.progress(f"checking the most that {measure.label(row)} could get")
            bounds = (_dual_bound(problem, measure, row, hint["prices"], seats) for hint in hints(requirement, row))
            if all(misses(np.where(np.arange(count) == row, bound, -np.inf)) for bound in bounds):
                most[row] = _most(within(), measure, row, run)
    except OutOfTime:
        if not misses(most):
            return Check.of(rule, None, "not established: time ran out on the most that each set could get")
    if not (short := misses(most)):
        return Check.of(rule, True, f"each set has 1/{count} of the most that it could get")
    told = (
        f"{measure.label(row)} has {words.number(amounts.values[row])}, below 1/{count} of {words.number(most[row])}"
        for row in short
    )
    rows = [
        {"row": measure.label(row), "value": words.plain(amounts.values[row]), "most": words.plain(most[row])}
        for row in short[:_MOST_WITNESSES]
    ]
    return Check.of(rule, False, some(told, len(short), _MOST_TOLD), {"missed": len(short), "rows": rows})


def _enough_seats(tally: Tally) -> float:
    """At least the number of added seats that count towards the most."""
    problem, allow = tally.problem, tally.problem.allow
    if allow.extra_seats is None or allow.seat_limit is not None:
        return allow.seat_limit or 0
    sound = (tally.integral or allow.fractions) and all(check_quota(tally, quota).holds for quota in problem.quotas)
    return sum(added_seats(tally)[0].values()) if sound else problem.pair_count


def _dual_bound(problem: Problem, measure: Measure, row: int, prices: Floats, seats: float) -> float:
    """A Lagrangian bound on the set's most, true at any prices on the resources if each agent gets at most one.

    Each agent takes her best pair less its price, and the prices of all the seats are paid back.
    """
    (fewest, most), (least, capacity) = (integer_bounds(*problem.member_bounds(side)) for side in ("agent", "resource"))
    several = np.any(np.minimum(most, problem.agent_pairs.sizes) > 1)
    if problem.allow.fractions is not None or several or not np.isfinite(prices).all():
        return np.inf
    net, best = -prices[problem.pair_resource], np.where(fewest > 0, -np.inf, 0.0)
    net[measure.rows[row]] += measure.values[measure.rows[row]]
    np.maximum.at(best, problem.pair_agent, np.where(most[problem.pair_agent] > 0, net, -np.inf))
    paid = prices[prices > 0] @ capacity[prices > 0] + prices[prices < 0] @ least[prices < 0]
    bound = float(best.sum()) + float(paid) + seats * float(prices.max(initial=0.0))
    return bound if np.isfinite(bound) else np.inf


def _with_seats_limited(problem: Problem, enough: float, run: Run) -> Problem:
    """Plain `allow extra_seats` raises the most only by the fewest seats with which any allocation exists."""
    allow = problem.allow
    if allow.extra_seats is None or allow.seat_limit is not None:
        return problem
    if not enough:
        return problem.allowing(seat_limit=0)
    block = QuotaBlock(Builder(), problem, integral=allow.fractions is None, seat_limit=enough)
    assert block.seats is not None
    solution = backends.solve(block.builder.program(Linear.of(block.seats), maximize=False), run)
    if solution.status not in ("optimal", "infeasible"):
        raise OutOfTime
    return problem.allowing(seat_limit=round(solution.objective or 0))


def _most(problem: Problem, measure: Measure, row: int, run: Run) -> float:
    """The most that this set can get within the hard quotas; 0 if nothing meets them. Raises OutOfTime."""
    block = QuotaBlock(
        Builder(), problem, integral=problem.allow.fractions is None, seat_limit=problem.allow.seat_limit
    )
    values, pairs = np.zeros(problem.pair_count), measure.rows[row]
    scale = solver_scale(measure.values[pairs])
    values[pairs] = measure.values[pairs] * scale
    agents = np.unique(problem.pair_agent[pairs])
    cap = problem.utility_cap.limit[agents] * scale if measure.is_utility and problem.utility_cap else None
    total = block.capped(block.sums(problem.agent_pairs.take(agents), values), cap)
    while True:
        solution = backends.solve(block.builder.program(total), run, absolute_gap=0.0)
        if solution.status == "infeasible":
            return 0.0
        if solution.status != "optimal" or solution.values is None:
            raise OutOfTime
        best = block.allocation(solution.values)
        if not block.integral or broken_quota(problem, best) is None:
            return float(Tally(problem, best).measure(measure).values[row])
        block.add_no_good(best)  # it passed within the solver's tolerance

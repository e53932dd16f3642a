"""`require proportional`: the most that each set could get, found only for the sets that need it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from allocdsl.ir import Allowances, Floats, Ints, Measure, Outcome, Problem, Proportional, features
from allocdsl.methods.groups import shape
from allocdsl.methods.groups.market import Infeasible, Limit, Market
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.relaxation import LOW_DIMENSION, relax
from allocdsl.methods.groups.translate import choice_of, market_of, totals_of
from allocdsl.runtime.run import OutOfTime, Run


def most_possible(problem: Problem, requirement: Proportional, rows: Ints, run: Run) -> tuple[Floats, bool]:
    """The most that these sets can each get within the hard quotas, and whether that is proven and no mere bound.

    Under plain `allow extra_seats` it is the most within the capacities, raised only if they are too short for any
    allocation at all.
    """
    known = run.proven.setdefault(("most possible", requirement, problem.quotas, problem.allow), {})
    missing, proven = np.array([row for row in rows.tolist() if row not in known], dtype=np.intp), True
    found: dict[int, float] = {}
    if len(missing):
        quotas = _quotas_only(problem)
        most, proven = (_by_prices if _suits_prices(quotas) else _by_programs)(quotas, requirement, missing, run)
        found = dict(zip(missing.tolist(), most.tolist(), strict=True))
        known.update(found if proven else {})
    return np.array([(known | found)[row] for row in rows.tolist()]), proven


def prices_of_most(problem: Problem, requirement: Proportional, row: int, run: Run) -> Floats | None:
    """The resources' dual prices when this set gets its most, in a large market. They certify a bound on that most."""
    quotas, key = _quotas_only(problem), ("prices of the most", requirement, row)
    if key not in run.proven and _suits_prices(quotas):
        _by_prices(quotas, requirement, np.array([row]), run)
    return run.proven.get(key)


def _quotas_only(problem: Problem) -> Problem:
    hard, allow = tuple(quota for quota in problem.quotas if not quota.soft), problem.allow
    seats = Allowances(allow.extra_seats, allow.seat_limit, fractions=allow.fractions)
    return replace(problem, quotas=hard, requirements=(), goals=(), allow=seats)


def _suits_prices(quotas: Problem) -> bool:
    large = quotas.pair_count - len(quotas.agents) > LOW_DIMENSION and quotas.allow.fractions is None
    plain = large and set(features(quotas)) <= {"extra_seats", "seat limit"} and shape.misfit(quotas) is None
    return plain and not np.greater(*shape.integer_bounds(quotas, "resource")).any()


def _by_prices(problem: Problem, requirement: Proportional, rows: Ints, run: Run) -> tuple[Floats, bool]:
    """Each is a flow, so the vertex of its relaxation is whole."""
    most = np.full(len(rows), np.inf)
    try:
        market = market_of(problem)
        totals = totals_of(problem, market, requirement.measure)
        for position, row in enumerate(rows):
            run.progress(f"finding the most that {requirement.measure.label(row)} could get")
            alone = Objective.over(market, "sum", totals.rows(np.array([row])))
            while not np.isfinite(most[position]):
                try:
                    relaxed = relax(market, alone, run)
                    most[position] = alone.totals.at(relaxed.options, np.rint(relaxed.shares))[0]
                    if (weight := relaxed.prices.goal[0]) > 0:
                        run.proven["prices of the most", requirement, int(row)] = -relaxed.prices.limits[0] / weight
                except Infeasible as shortage:
                    if not problem.allow.unlimited_seats or shortage.seats > len(market.start):
                        raise
                    market = replace(market, spare=max(market.spare + 1, int(np.ceil(shortage.seats - 1e-6))))
    except Infeasible:
        return np.zeros(len(rows)), True
    except OutOfTime:
        return most, False
    return most, True


def _by_programs(problem: Problem, requirement: Proportional, rows: Ints, run: Run) -> tuple[Floats, bool]:
    from allocdsl.engines.milp import lexicographic
    from allocdsl.engines.milp.rules import most_alone

    if problem.allow.unlimited_seats:
        fewest = lexicographic.solve(problem, run.part(), seats=True)
        if fewest.status != "optimal" or fewest.allocation is None:
            infeasible = fewest.status == "infeasible"
            return np.full(len(rows), 0.0 if infeasible else np.inf), infeasible
        problem = problem.allowing(seat_limit=shape.seats_added(problem, fewest.allocation))
    measure = requirement.measure
    some = Measure(measure.kind, measure.text, measure.values, measure.rows.take(rows), (), measure.is_utility)
    return most_alone(problem, replace(requirement, measure=some), run.part(), problem.allow.fractions is not None)


def with_shares(problem: Problem, market: Market, run: Run, solve: Callable[[Market, Run], Outcome]) -> Outcome:
    """Solve with a floor under each set's total. In a large market, first without: most sets clear theirs by far."""
    rules = [rule for rule in problem.requirements if isinstance(rule, Proportional) and len(rule.measure.rows)]
    if not rules:
        return solve(market, run)
    totals = [totals_of(problem, market, rule.measure) for rule in rules]
    floors = [np.full(len(each), -np.inf) for each in totals]

    def add_floors(position: int, rows: Ints) -> None:
        most, proven = most_possible(problem, rules[position], rows, run)
        if not proven:
            raise OutOfTime
        floors[position][rows] = most / len(totals[position])

    if market.dimension <= LOW_DIMENSION or problem.allow.fractions is not None:
        for position, each in enumerate(totals):
            add_floors(position, np.arange(len(each)))
    while True:
        limits = [Limit.floors(each, floor.copy()) for each, floor in zip(totals, floors, strict=True)]
        complete = all(np.isfinite(floor).all() for floor in floors)
        floored = market.with_limits(*(limit for limit in limits if limit.row_count))
        outcome = solve(floored, run if complete else run.part(0.9 * run.remaining))
        if outcome.allocation is None or complete:
            return outcome
        choice = choice_of(market, outcome.allocation)
        for position, each in enumerate(totals):
            doubtful = np.isinf(floors[position]) & (each.at(choice) < market.reach(each)[1] / len(each))
            add_floors(position, np.flatnonzero(doubtful))
        if not any(Limit.floors(each, floor).misses(choice).any() for each, floor in zip(totals, floors, strict=True)):
            return outcome

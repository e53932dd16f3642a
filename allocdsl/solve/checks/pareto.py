"""The check of `pareto_optimal`: one program that looks for an allocation that dominates.

It maximizes the utility in all with no agent worse off. Whatever the solver finds is
compared in whole numbers and audited against the quotas, so a failed check always has a true witness.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.audit.envy.near import broken_quota
from allocdsl.audit.envy.pareto import dominated
from allocdsl.audit.envy.weights import integer_bounds
from allocdsl.formulation.builder import Builder
from allocdsl.ir import Allocation, Axiom, Check, Ints, Problem, SideName
from allocdsl.runtime.run import OutOfTime, Run
from allocdsl.solve.checks import Hints
from allocdsl.solve.checks.programs import QuotaBlock, Utilities

_ANY_GAIN = 0.99  # a gap at which the first dominating allocation nearly always ends the search
_MANY_PAIRS = 2_000
_MOST_ROUNDS = 200  # of Bellman and Ford, before the program takes over
_LEAST_SHARE_GAIN = 1e-5  # of the largest utility: less is a solver's noise in the shares


def settle(problem: Problem, requirement: Axiom, allocation: Allocation, run: Run, hints: Hints) -> Check:
    rule = requirement.rule
    if problem.value_function is not None:
        return Check.of(rule, None, "not established: a value function from Python cannot be written as rows")
    utilities, shares = Utilities(problem), problem.allow.fractions is not None or not allocation.is_whole
    try:
        better = _dominating_shares(utilities, allocation, run) if shares else dominating(utilities, allocation, run)
    except OutOfTime:
        return Check.of(rule, None, "not established: the search for a better allocation ran out of time")
    if better is not None:
        return replace(dominated(problem, allocation, better), rule=rule.name, line=rule.line)
    precision = "" if utilities.sharp and not shares else ", to the solver's precision"
    return Check.of(rule, True, f"no allocation is better for someone and worse for no one{precision}")


def dominating(utilities: Utilities, allocation: Allocation, run: Run, gap: float = _ANY_GAIN) -> Allocation | None:
    """A whole allocation within the quotas that dominates this one, or None if there is none. Raises OutOfTime."""
    run.progress("searching for an allocation that dominates")
    problem, builder, totals = utilities.problem, Builder(), utilities.totals(allocation)
    if _has_most_utility(utilities, allocation):
        return None
    block = QuotaBlock(builder, problem, integral=True, seat_limit=problem.allow.seat_limit)
    sums, floors = block.sums(problem.agent_pairs, utilities.value), utilities.coefficients(totals)
    gain = block.capped(sums, utilities.cap).sum() - floors.sum()
    if utilities.sharp and problem.pair_count > _MANY_PAIRS:  # with no floors it is often a flow, and far easier
        relaxed = backends.solve(builder.program(gain).relaxed(), run, seconds=run.remaining / 2)
        if relaxed.status == "optimal" and relaxed.bound is not None and relaxed.bound < 0.5:
            return None
    builder.add_rows(sums, lower=floors - utilities.slack)
    if utilities.sharp:
        builder.add_rows(gain, lower=1.0)
    while True:
        solution = backends.solve(builder.program(gain), run, gap=gap)
        if solution.status == "infeasible":
            return None
        if solution.values is None:
            raise OutOfTime
        found = block.allocation(solution.values)
        change = utilities.totals(found) - totals
        harmed = np.flatnonzero(change < 0)
        if not len(harmed) and np.any(change > 0) and broken_quota(problem, found) is None:
            return found
        if solution.status != "optimal":
            raise OutOfTime
        if not utilities.sharp and change.sum() <= 0:
            return None
        block.add_no_good(found, problem.agent_pairs[harmed[0]] if len(harmed) else None)


def _has_most_utility(utilities: Utilities, allocation: Allocation) -> bool:
    """Whether it is shown to have the most utility in all that the members' own bounds allow: then none dominates.

    That is so if its residual network has no cycle that gains, which Bellman and Ford's method shows by settling.
    """
    problem, value = utilities.problem, utilities.exact.value
    if utilities.cap is not None or problem.allow.seat_limit is not None or value.dtype == object:
        return False
    if np.abs(value).max(initial=0) > np.iinfo(np.int64).max // (2 * _MOST_ROUNDS):
        return False
    agents, held = len(problem.agents), allocation.share > 0
    outside, agent, resource = agents + len(problem.resources), problem.pair_agent, agents + problem.pair_resource
    arcs: list[tuple[Ints, ...]] = [(agent[~held], resource[~held]), (resource[held], agent[held])]
    sides: tuple[tuple[SideName, int, int], ...] = (("agent", 0, 1), ("resource", agents, -1))
    for side, first, step in sides:  # flow enters at an agent and leaves at a resource
        least, most = integer_bounds(*problem.member_bounds(side))
        count = np.bincount(problem.pair_member(side)[held], minlength=len(least))
        more, fewer = first + np.flatnonzero(count < most), first + np.flatnonzero(count > least)
        arcs += [(np.full(len(more), outside), more)[::step], (fewer, np.full(len(fewer), outside))[::step]]
    tail, head = (np.concatenate(ends) for ends in zip(*arcs, strict=True))
    gain = np.concatenate([value[~held], -value[held], np.zeros(len(tail) - len(value), np.int64)])
    potential = np.zeros(outside + 1, np.int64)
    for _ in range(_MOST_ROUNDS):
        reached = potential[tail] + gain
        if not (rising := reached > potential[head]).any():
            return True
        np.maximum.at(potential, head[rising], reached[rising])
    return False


def _dominating_shares(utilities: Utilities, allocation: Allocation, run: Run) -> Allocation | None:
    run.progress("searching for shares that dominate")
    problem, builder = utilities.problem, Builder()
    block = QuotaBlock(builder, problem, integral=False, seat_limit=problem.allow.seat_limit)
    sums, floors = (
        block.sums(problem.agent_pairs, utilities.value),
        problem.agent_pairs.sums(utilities.value * allocation.share),
    )
    floors = floors if utilities.cap is None else np.minimum(floors, utilities.cap)
    builder.add_rows(sums, lower=floors)
    solution = backends.solve(builder.program(block.capped(sums, utilities.cap).sum() - floors.sum()), run)
    least = _LEAST_SHARE_GAIN * max(float(np.abs(utilities.value).max(initial=0.0)), 1.0)
    if solution.values is not None and solution.objective is not None and solution.objective > least:
        return block.allocation(solution.values)
    if solution.status not in ("optimal", "infeasible"):
        raise OutOfTime
    return None

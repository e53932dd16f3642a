"""The best allocation that gives an agent one of some pairs, and how it differs from a result."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from allocdsl.audit import audit, quotas
from allocdsl.audit.goals import compare
from allocdsl.audit.tally import Tally
from allocdsl.errors import Place
from allocdsl.explain.edits import at_least_one, closest_to, constraints, keep_pairs, one_of, with_constraints
from allocdsl.explain.oracle import FeasibilityOracle, Trial
from allocdsl.ir import Allocation, Bools, Goal, Ints, Problem, Rule, SideName, features, scatter
from allocdsl.ir.tolerances import SHARE_NOISE

_SHARE_OF_TIME = 0.6
_LEAST_SECONDS = 5.0  # for the search for fewer moves
_MOST_SWAPS = 20
_FEWEST_MOVES = Rule("move as few as possible", Place("<question>"))


@dataclass(frozen=True)
class Move:
    """What one agent loses and gains between two allocations."""

    agent: str
    loses: tuple[str, ...]
    gains: tuple[str, ...]


def forced(problem: Problem, agent: int, wanted: Ints, rule: Rule) -> Problem:
    return with_constraints(problem, [*constraints(problem), one_of(problem, agent, wanted, rule)])


def force(
    problem: Problem, result: Allocation, agent: int, wanted: Ints, rule: Rule, oracle: FeasibilityOracle
) -> Trial:
    """The best such allocation; among the best, one that moves few others."""
    altered, kept = _altered(problem, agent, wanted, rule)

    def restored(allocation: Allocation) -> Allocation:
        return Allocation(scatter(kept, allocation.share, problem.pair_count))

    started = time.monotonic()
    trial = oracle.solve(altered, oracle.run.remaining * _SHARE_OF_TIME)
    if trial.feasible is False:
        return trial
    found = [] if trial.allocation is None else [restored(trial.allocation)]
    if not trial.optimal or len(moves(problem, result, found[0])) > 1:
        swaps = islice(_swaps(problem, result, agent, wanted), _MOST_SWAPS)
        found += [each for each in swaps if _is_sound(problem, result, each)]
    if not found:
        return trial
    best = _best(problem, result, found)
    if trial.optimal and len(moves(problem, result, best)) > 2:
        seconds = max(_LEAST_SECONDS, 3 * (time.monotonic() - started))
        closer = oracle.solve(closest_to(altered, Allocation(result.share[kept]), _FEWEST_MOVES), seconds).allocation
        best = best if closer is None else _best(problem, result, [best, restored(closer)])
    return replace(trial, feasible=True, allocation=best)


def first_difference(problem: Problem, one: Allocation, other: Allocation) -> tuple[Goal | None, int]:
    """The first goal on which two allocations differ, with 1 if the first is better there and -1 if not."""
    for goal in problem.goals:
        if order := compare(problem, goal, one, other):
            return goal, order
    return None, 0


def moves(problem: Problem, before: Allocation, after: Allocation) -> list[Move]:
    """Everyone whose lot differs, in the order of the input."""
    change = after.share - before.share
    pairs = np.flatnonzero(np.abs(change) > SHARE_NOISE)
    agent, resource = problem.pair_agent[pairs], problem.pair_resource[pairs]
    positions = problem.resources.input_position[resource], problem.agents.input_position[agent]
    lots: dict[str, tuple[list[str], list[str]]] = {}
    for at in np.lexsort(positions).tolist():
        lot = lots.setdefault(problem.agents.names[agent[at]], ([], []))
        lot[bool(change[pairs[at]] > 0)].append(problem.resources.names[resource[at]])
    return [Move(name, tuple(loses), tuple(gains)) for name, (loses, gains) in lots.items()]


def added_seats(problem: Problem, allocation: Allocation) -> int:
    return sum(quotas.added_seats(Tally(problem, allocation))[0].values())


def _altered(problem: Problem, agent: int, wanted: Ints, rule: Rule) -> tuple[Problem, Bools]:
    """The forced problem, and which pairs it keeps.

    Where she can have only one resource, or it only one agent, taking away the rival pairs adds no new kind of rule,
    so the model keeps its fast method.
    """
    kept = np.ones(problem.pair_count, dtype=bool)
    members: list[tuple[SideName, int]] = [("agent", agent)]
    if len(wanted) == 1:
        members.append(("resource", int(problem.pair_resource[wanted[0]])))
    if problem.axioms or "blocking" in features(problem) or any(each.reads_bounds for each in problem.requirements):
        members = []
    for side, member in members:
        lower, upper = (bounds[member] for bounds in problem.member_bounds(side))
        if upper == 1 and (side == "agent" or not (problem.allow.extra_seats or problem.allow.transfers)):
            kept[problem.pair_member(side) == member], kept[wanted] = False, True
            altered = keep_pairs(problem, kept)
            placed = [] if lower == 1 else [at_least_one(altered, side, member, rule)]
            return with_constraints(altered, [*constraints(altered), *placed]), kept
    return forced(problem, agent, wanted, rule), kept


def _best(problem: Problem, result: Allocation, found: list[Allocation]) -> Allocation:
    def disturbance(allocation: Allocation) -> tuple[int, int]:
        return added_seats(problem, allocation), int(
            np.count_nonzero(np.abs(allocation.share - result.share) > SHARE_NOISE)
        )

    best = found[0]
    for other in found[1:]:
        order = first_difference(problem, other, best)[1]
        if order > 0 or (order == 0 and disturbance(other) < disturbance(best)):
            best = other
    return best


def _is_sound(problem: Problem, result: Allocation, allocation: Allocation) -> bool:
    return audit(replace(problem, goals=()), allocation).holds and added_seats(problem, allocation) <= added_seats(
        problem, result
    )


def _swaps(problem: Problem, result: Allocation, agent: int, wanted: Ints) -> Iterator[Allocation]:
    """A few direct ways: she adds the pair, perhaps from someone who has it, perhaps in exchange for one of hers."""
    own = problem.agent_pairs[agent]
    held = own[result.share[own] > 0]
    for pair in wanted[:3].tolist():
        holders = result.assigned[problem.pair_resource[result.assigned] == problem.pair_resource[pair]]
        for taken, given in product([None, *holders[:3].tolist()], [None, *held[:3].tolist()]):
            share = result.share.copy()
            share[[each for each in (taken, given) if each is not None]] = 0
            share[pair] = 1
            if taken is not None and given is not None:
                returned = problem.find_pairs(problem.pair_agent[[taken]], problem.pair_resource[[given]])
                share[returned[returned >= 0]] = 1
            yield Allocation(share)

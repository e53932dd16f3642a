"""`require stable best for ...`: whether a stable matching is the one that a side likes best, with ties by lottery.

It is, exactly when it has no *rotation*: a circle in which each place given up goes to the best who waits for it, who
gives up a place in turn. Carrying out a rotation gives another stable matching, which that side likes more.
"""

from __future__ import annotations

import numpy as np

from allocdsl.audit.blocks import best_for_agents
from allocdsl.ir import Allocation, Axiom, Bools, Check, Ints, Problem, Quota, Ragged, min_by
from allocdsl.ir.nesting import depths
from allocdsl.ir.tolerances import COUNT_NOISE


def check(problem: Problem, allocation: Allocation, axiom: Axiom) -> Check:
    """The verdict on an allocation that no pair blocks."""
    if np.any(allocation.share[allocation.assigned] != 1):
        return Check.of(axiom.rule, False, "a stable matching is whole, and these are shares")
    if axiom.reserves is not None:
        best = best_for_agents(problem, axiom.reserves)
        gained: Ints | None = best[allocation.share[best] == 0]
    else:
        gained = _gained(problem, allocation.share > 0, axiom.best_for == "agents")
    if gained is None:
        return Check.of(axiom.rule, None, "two limits overlap, so no stable matching need be best for a whole side")
    if not len(gained):
        return Check.of(
            axiom.rule, True, f"no blocking pair, and no stable matching is better for the {axiom.best_for}"
        )
    agent, resource = problem.named(gained[:1])[0]
    detail = f"no pair blocks, but with ties broken by the lottery it is not the best for the {axiom.best_for}"
    witness = {"agent": agent, "resource": resource}
    return Check.of(axiom.rule, False, f"{detail}: {agent} has a claim to {resource}", witness)


class _Side:
    """One side's limits, with its strict order of all pairs."""

    def __init__(self, quotas: list[Quota], order: Ints, held: Bools, usable: Bools) -> None:
        self.order, self.position = order, np.empty_like(order)
        self.position[order] = np.arange(len(order))
        none = np.zeros(0, dtype=np.int64)
        rows = Ragged.stack([Ragged(np.zeros(1, dtype=np.int64), none), *(each.rows.keep(usable) for each in quotas)])
        room = np.floor(np.concatenate([none, *(each.upper for each in quotas)]) + COUNT_NOISE)
        binding = room < rows.sizes
        self.nests = depths(rows.take(np.flatnonzero(binding)), len(order)) is not None
        full = np.flatnonzero(binding & (rows.sums(held) >= room))
        self.full = rows.take(full[np.argsort(rows.sizes[full], kind="stable")])
        self.innermost = np.full(len(order), len(full))  # each pair's smallest full limit, if it has one
        np.minimum.at(self.innermost, self.full.index, self.full.row)
        self.holders = self.full.keep(held)
        self.worst = np.append(np.full(len(full), -1), len(order))
        np.maximum.at(self.worst, self.holders.row, self.position[self.holders.index])
        self.wants = usable & ~held & (self.position < self.worst[self.innermost])


def _gained(problem: Problem, held: Bools, for_agents: bool) -> Ints | None:
    """Pairs that block once ties are broken, or else that a rotation brings in; None if the limits do not nest."""
    assert problem.priority is not None
    quotas = [each for each in problem.quotas if each.weight is None and not (each.soft or each.upper_percent)]
    count, usable = problem.pair_count, np.ones(problem.pair_count, dtype=bool)
    for quota in quotas:
        usable[quota.rows.take(np.flatnonzero(quota.upper < 1 - COUNT_NOISE)).index] = False
    own = [quota for quota in quotas if _per_single(quota, "agent")]
    shared, level = [quota for quota in quotas if quota not in own], problem.priority
    if problem.priority_source is not None and not all(_per_single(quota, "resource") for quota in shared):
        level = problem.priority_source.standing()
    by_rank = np.lexsort((problem.wishes, problem.pair_agent))
    by_priority = by_rank[np.argsort(problem.pins_first(level)[by_rank], kind="stable")]
    sides = _Side(own, by_rank, held, usable), _Side(shared, by_priority, held, usable)
    gaining, giving = sides if for_agents else sides[::-1]
    if not (gaining.nests and giving.nests):
        return None
    if len(blocking := np.flatnonzero(gaining.wants & giving.wants)):
        return blocking
    # Index `count` stands for no pair.
    best = min_by(giving.innermost[gaining.wants], giving.position[gaining.wants], len(giving.worst), count)
    heir = np.append(giving.order, count)[min_by(giving.holders.index, best[giving.holders.row], count + 1, count)]
    given_up = np.append(np.append(gaining.order, count)[gaining.worst[gaining.innermost]], count)
    step = given_up[heir]
    for _ in range(int(held.sum()).bit_length()):
        step = step[step]
    return heir[step[step < count]]


def _per_single(quota: Quota, side: str) -> bool:
    return any(sets is not None and sets.side == side and sets.singles for sets in (quota.first, quota.second))

"""The part of a match with couples that no argument from the lists decides: a smaller match with the same answer.

Two rules remove pairs until neither applies. An applicant whom an option would choose against all who may still come
gets nothing worse. A resource that is the best hope of enough singles to fill it takes nobody behind them. A single
whose only pair is sure of its seat then leaves, with that seat.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from allocdsl.formulation.axioms.limits import read_limits
from allocdsl.ir import Allocation, Bools, Floats, Ints, Problem, Quota, Ragged, Requirement, Rule, Selection, SideName
from allocdsl.ir.arrays import min_by
from allocdsl.methods.stable.laminar import ascending
from allocdsl.runtime.run import Run


class Undecided(NamedTuple):
    """The smaller match, with no rule but capacities and stability."""

    problem: Problem
    pairs: Ints  # its pairs, as the whole match numbers them
    decided: Bools  # per pair of the whole match: in every stable matching

    def whole(self, allocation: Allocation) -> Allocation:
        share = self.decided.astype(np.float64)
        share[self.pairs] = allocation.share
        return Allocation(share)


def undecided(problem: Problem, run: Run) -> Undecided:
    stable = problem.axiom("stable")
    assert problem.rank is not None and problem.priority is not None and stable is not None
    capacity = np.floor(np.minimum(problem.member_bounds("resource")[1], problem.pair_count) + 1e-9)
    alive, sure = _narrowed(problem, capacity, run)
    alone = np.bincount(problem.pair_agent[alive], minlength=len(problem.agents))[problem.pair_agent] == 1
    decided = sure & alone & ~problem.is_joint
    kept = alive & ~decided
    ranked = problem.pair_agent[kept], problem.pair_resource[kept], None, problem.rank[kept], problem.priority[kept]
    small = Problem(problem.agents, problem.resources, *ranked, seed=problem.seed)
    seats: Floats = capacity - np.bincount(problem.pair_resource[decided], minlength=len(capacity)).astype(np.float64)
    quotas = (
        _limit(small, stable.rule, "agent", np.ones(len(small.agents))),
        _limit(small, stable.rule, "resource", seats),
    )
    requirements: tuple[Requirement, ...] = (*(joint.over_pairs(kept) for joint in problem.joints), stable)
    return Undecided(replace(small, quotas=quotas, requirements=requirements), np.flatnonzero(kept), decided)


def _narrowed(problem: Problem, capacity: Floats, run: Run) -> tuple[Bools, Bools]:
    """The pairs that a stable matching may have, and those of them that their resource is sure to choose."""
    assert problem.rank is not None and problem.priority is not None
    span, agents, is_joint = int(problem.priority.max(initial=0)) + 1, len(problem.agents), problem.is_joint
    key = problem.pair_resource.astype(np.int64) * span + problem.priority
    alive, order = read_limits(problem)[0], ascending(key)
    combinations = {joint: np.ones(len(joint.owner), dtype=bool) for joint in problem.joints}
    sure, left = np.zeros_like(alive), -1
    while (now := int(alive.sum()) + sum(int(each.sum()) for each in combinations.values())) != left:
        run.check_time()
        left, order = now, order[alive[order]]
        keys, agent, rank, single = key[order], problem.pair_agent[order], problem.rank[order], ~is_joint[order]
        resource, level = _runs(keys // span), _runs(keys)
        room = capacity[keys // span]
        sure[:] = False
        sure[order] = level[1] - resource[0] <= room
        best = min_by(agent, rank, agents, np.iinfo(np.int64).max)
        assured = min_by(agent[sure[order]], rank[sure[order]], agents, np.iinfo(np.int64).max)
        hopes = single & (rank == best[agent])
        hopes &= np.bincount(agent[hopes], minlength=agents)[agent] == 1
        hoping = np.concatenate([[0], np.cumsum(hopes)])
        behind = (hoping[level[0]] - hoping[resource[0]] >= room) & ~_beside_a_fellow(problem, alive)[order]
        alive[order[behind | (single & (rank > assured[agent]))]] = False
        wished = ~is_joint
        for joint, possible in combinations.items():
            possible &= joint.combinations.sums(~alive) == 0
            safe = possible & (joint.combinations.sums(~sure) == 0)
            possible &= joint.rank <= min_by(joint.owner[safe], joint.rank[safe], len(joint.sets))[joint.owner]
            wished[joint.combinations.index[possible[joint.combinations.row]]] = True
        alive &= wished
    return alive, sure & alive


def _beside_a_fellow(problem: Problem, alive: Bools) -> Bools:
    """The pairs at a resource that another member of the set may hold. By taking over her seat, these can block."""
    found = np.zeros_like(alive)
    for joint in problem.joints:
        theirs = problem.agent_pairs.take(joint.sets.members.index).keep(alive)
        meeting = joint.sets.members.row[theirs.row] * len(problem.resources) + problem.pair_resource[theirs.index]
        _, which, present = np.unique(meeting, return_inverse=True, return_counts=True)
        found[theirs.index] = present[which] > 1
    return found


def _runs(values: Ints) -> tuple[Ints, Ints]:
    """For each of some sorted values, where its equals start and end."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(values)) + 1, [len(values)]])
    return np.repeat(edges[:-1], np.diff(edges)), np.repeat(edges[1:], np.diff(edges))


def _limit(problem: Problem, rule: Rule, side: SideName, most: Floats) -> Quota:
    each = Selection(side, problem.side(side).names, Ragged.each(np.arange(len(most))))
    rows = problem.agent_pairs if side == "agent" else problem.resource_pairs
    return Quota(rule, each, None, rows, rows, np.full(len(most), -np.inf), most)

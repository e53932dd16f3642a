"""Looks for blocking pairs, in time linear in the size of the quotas.

A pair that is not assigned blocks, unless some limit on it is full and holds nothing that is strictly worse. A limit is
the upper bound of a hard, unweighted count. If it is one agent's, "worse" is by her preferences. Otherwise it is by
priority, and between two pairs of one agent with the same priority, by her preferences.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest

import numpy as np

from allocdsl.audit import blocks, couples, extremes
from allocdsl.ir import Allocation, Bools, Certificate, Check, Ints, Problem, Quota, Rule, max_by
from allocdsl.ir.tolerances import COUNT_NOISE, SHARE_NOISE
from allocdsl.words import counted

_MOST_WITNESSES = 10


def checks(problem: Problem, allocation: Allocation, certificate: Certificate) -> Iterator[Check]:
    axioms = [each for each in problem.axioms if each.name == "stable"]
    if not axioms:
        return
    rules, reserves = [each.rule for each in axioms], problem.reserves
    found = blocks.checks(problem, reserves, allocation, rules) if reserves else _checks(problem, allocation, rules)
    for axiom, check in zip_longest(axioms, found):
        yield extremes.check(problem, allocation, axiom) if axiom and axiom.best_for and check.holds else check


def _checks(problem: Problem, allocation: Allocation, rules: list[Rule]) -> Iterator[Check]:
    blocking = np.flatnonzero(blocking_pairs(problem, allocation))
    if not len(blocking):
        yield from (couples.check_sets(problem, allocation, rule) for rule in rules)
        return
    shown = [{"agent": agent, "resource": resource} for agent, resource in problem.named(blocking[:_MOST_WITNESSES])]
    detail = f"{counted(len(blocking), 'blocking pair')}: {_told(problem, allocation, blocking[0])}"
    yield from (Check.of(rule, False, detail, {"blocking": shown, "count": len(blocking)}) for rule in rules)


def blocking_count(problem: Problem, allocation: Allocation) -> int:
    """Of the pairs that block, and the sets with joint preferences that do."""
    return int(blocking_pairs(problem, allocation).sum()) + len(list(couples.blocking_sets(problem, allocation)))


def blocking_pairs(problem: Problem, allocation: Allocation) -> Bools:
    blocking = (allocation.share < 1 - SHARE_NOISE) & ~problem.is_joint
    for quota in problem.quotas:
        if quota.weight is None and not quota.soft and not quota.upper_percent and np.isfinite(quota.upper).any():
            blocking[_refused(problem, allocation, quota)] = False
    return blocking


def _refused(problem: Problem, allocation: Allocation, quota: Quota) -> Ints:
    """The pairs that lie in a full row of this quota, and beat nothing that it holds."""
    assert problem.rank is not None and problem.priority is not None
    single = {sets.side for sets in (quota.first, quota.second) if sets is not None and sets.singles}
    if single:
        level = problem.rank if "agent" in single else problem.priority
    else:
        level = problem.priority if problem.priority_source is None else problem.priority_source.standing()
    level = problem.pins_first(level)
    row, pair = quota.rows.row, quota.rows.index
    held = np.flatnonzero(allocation.share[pair] > 0)
    room = quota.upper if problem.allow.fractions is not None else np.floor(quota.upper + COUNT_NOISE)
    full = np.bincount(row[held], allocation.share[pair[held]], len(room)) >= room - SHARE_NOISE
    worst = np.full(len(room), level.min(initial=0), dtype=level.dtype)
    np.maximum.at(worst, row[held], level[pair[held]])
    refused = full[row] & (level[pair] >= worst[row])
    if not single:
        last = np.flatnonzero(refused & (level[pair] == worst[row]))
        keys, same = np.unique(row[last] * len(problem.agents) + problem.pair_agent[pair[last]], return_inverse=True)
        her_worst = max_by(same, problem.rank[pair[last]] * (allocation.share[pair[last]] > 0), len(keys))
        refused[last[problem.rank[pair[last]] < her_worst[same]]] = False
    return pair[refused]


def _told(problem: Problem, allocation: Allocation, pair: int) -> str:
    assert problem.rank is not None and problem.priority is not None
    agents, resources, assigned = problem.agents.names, problem.resources.names, allocation.assigned
    agent, resource = problem.pair_agent[pair], problem.pair_resource[pair]
    hers = assigned[(problem.pair_agent[assigned] == agent) & (problem.rank[assigned] > problem.rank[pair])]
    wish = f"{agents[agent]} has room for {resources[resource]}"
    if len(hers):
        worst = problem.pair_resource[hers[np.argmax(problem.rank[hers])]]
        wish = f"{agents[agent]} prefers {resources[resource]} to {resources[worst]}"
    there = assigned[problem.pair_resource[assigned] == resource]
    lower = there[problem.priority[there] > problem.priority[pair]]
    if len(lower):
        other = agents[problem.pair_agent[lower[np.argmax(problem.priority[lower])]]]
        return f"{wish}, which ranks {agents[agent]} above {other}, whom it takes"
    if all(quota.per_member for quota in problem.quotas):
        return f"{wish}, which has a free place"
    return f"{wish}, and every limit on that pair has a free place or holds a worse one"

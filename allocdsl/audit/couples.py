"""Checks joint preferences: that each set has a listed combination or nothing, and that none blocks.

A set blocks with a combination that it ranks higher if each resource in it would choose all the members sent there,
from among them and its other holders. A holder whose priority ties with theirs keeps her seat.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from allocdsl import words
from allocdsl.ir import Allocation, Bools, Check, Ints, Joint, Problem, Rule, scatter
from allocdsl.ir.tolerances import COUNT_NOISE

_MOST_WITNESSES = 10


def check_joint(problem: Problem, allocation: Allocation, joint: Joint) -> Check:
    wrong = np.setdiff1d(
        np.flatnonzero(_counts(problem, allocation, joint)), joint.owner[_held(problem, allocation, joint)]
    )
    if not len(wrong):
        return Check.of(joint.rule, True)
    theirs = allocation.assigned[np.isin(problem.pair_agent[allocation.assigned], joint.sets.members[wrong[0]])]
    more = f"; so {'does' if len(wrong) == 2 else 'do'} {len(wrong) - 1:,} more" if len(wrong) > 1 else ""
    detail = f"{joint.sets.label(wrong[0])} has a combination that it does not list: {placing(problem, theirs)}{more}"
    witness = {"missed": len(wrong), "sets": [joint.sets.label(each) for each in wrong[:_MOST_WITNESSES]]}
    return Check.of(joint.rule, False, detail, witness)


def check_sets(problem: Problem, allocation: Allocation, rule: Rule) -> Check:
    """The verdict on `require stable`, given that no pair blocks."""
    if not (blocking := list(blocking_sets(problem, allocation))):
        return Check.of(rule, True, "no blocking pair" + " or group" * bool(problem.joints))
    label, pairs = blocking[0]
    wish = f"{label} prefers {placing(problem, pairs)}, and would be chosen"
    detail = f"{words.counted(len(blocking), 'blocking group')}: {wish}"
    shown = [{"group": label, "combination": placing(problem, pairs)} for label, pairs in blocking[:_MOST_WITNESSES]]
    return Check.of(rule, False, detail, {"blocking": shown, "count": len(blocking)})


def blocking_sets(problem: Problem, allocation: Allocation) -> Iterator[tuple[str, Ints]]:
    """Each set that blocks, with the pairs of the best combination that it blocks with."""
    for joint in problem.joints:
        blocks = np.flatnonzero(better(problem, allocation, joint) & (refusals(problem, allocation, joint) < 0))
        for best in blocks[np.unique(joint.owner[blocks], return_index=True)[1]].tolist():
            yield joint.sets.label(joint.owner[best]), joint.combinations[best]


def better(problem: Problem, allocation: Allocation, joint: Joint) -> Bools:
    """Per combination, whether its set ranks it above what it has."""
    held = _held(problem, allocation, joint)
    return joint.rank < scatter(joint.owner[held], joint.rank[held], len(joint.sets), np.inf)[joint.owner]


def refusals(problem: Problem, allocation: Allocation, joint: Joint) -> Ints:
    """Per combination, a pair of it that its resource would not choose, or -1."""
    assert problem.priority is not None
    row, pair, assigned = joint.combinations.row, joint.combinations.index, allocation.assigned
    resources, span = len(problem.resources), int(problem.priority.max(initial=0)) + 1
    resource, level = problem.pair_resource.astype(np.int64), problem.priority

    def ahead(home: Ints, holders: Ints, asked: Ints) -> Ints:
        """For each entry, how many of the holders are in its home and at its level or better."""
        keys = np.sort(home * span + level[holders])
        return np.searchsorted(keys, asked * span + level[pair], side="right") - np.searchsorted(keys, asked * span)

    set_of = joint.set_of(len(problem.agents))[problem.pair_agent[assigned]]
    members = assigned[set_of >= 0]
    holders = ahead(resource[assigned], assigned, resource[pair])
    own = ahead(
        set_of[set_of >= 0] * resources + resource[members], members, joint.owner[row] * resources + resource[pair]
    )
    sent = ahead(row * resources + resource[pair], pair, row * resources + resource[pair])
    refused = holders - own + sent > problem.member_bounds("resource")[1][resource[pair]] + COUNT_NOISE
    for quota in problem.quotas:
        if quota.plain and not quota.per_member:
            refused |= np.isin(pair, quota.rows.take(np.flatnonzero(quota.upper < 1 - COUNT_NOISE)).index)
    return scatter(row[refused], pair[refused], len(joint.owner), fill=-1)


def placing(problem: Problem, pairs: Ints) -> str:
    """Such as "ann at north and bob at south"."""
    pairs = pairs[np.argsort(problem.agents.input_position[problem.pair_agent[pairs]])]
    return words.joined([f"{agent} at {resource}" for agent, resource in problem.named(pairs)])


def _counts(problem: Problem, allocation: Allocation, joint: Joint) -> Ints:
    """Per set, how many pairs its members have any share of."""
    each = np.bincount(problem.pair_agent[allocation.assigned], minlength=len(problem.agents))
    return joint.sets.members.sums(each).astype(np.int64)


def _held(problem: Problem, allocation: Allocation, joint: Joint) -> Bools:
    """Per combination, whether it is exactly what its set has."""
    sizes = joint.combinations.sizes
    return (joint.combinations.sums(allocation.share == 1) == sizes) & (
        _counts(problem, allocation, joint)[joint.owner] == sizes
    )

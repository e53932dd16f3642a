"""`minimize blocking` as a total: the rows of stability, each with a binary that excuses it."""

from __future__ import annotations

import numpy as np

from allocdsl.formulation import couples
from allocdsl.formulation.axioms.limits import Limits, read_limits
from allocdsl.formulation.axioms.stable import pair_excuses
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation
from allocdsl.formulation.totals import Sums
from allocdsl.ir import Bools, Floats, Ints, Joint, Problem, Ragged, max_by, scatter


def blocking(model: Formulation) -> Sums:
    """Never less than the number of pairs and sets that block, and equal to it when minimized."""
    problem, excuses = model.problem, pair_excuses(model)
    usable, own, shared = read_limits(problem)
    parts = [model.add_binaries(len(excuses))]
    model.add_rows(excuses + parts[0], lower=1.0)
    for joint in problem.joints:
        parts.append(model.add_binaries(len(joint.sets)))
        model.add_rows(couples.excuses(model, joint, usable) + parts[-1][joint.owner], lower=1.0)
    alone = usable & ~problem.is_joint

    def at(share: Floats) -> Floats:
        refused = _refused(problem, own, share, own.level) | _refused(problem, shared, share, own.level)
        sets = sum(_blocking_sets(problem, joint, share, usable) for joint in problem.joints)
        return np.array([np.count_nonzero(alone & (share == 0) & ~refused) + sets], dtype=np.float64)

    return Sums(Linear.stack(parts).sum(), at)


def _refused(problem: Problem, limits: Limits, share: Floats, rank: Ints) -> Bools:
    """The pairs in a full limit that holds none worse: by level, and then among one agent's pairs by her rank."""
    row, pair = limits.rows.row, limits.rows.index
    level, held = limits.level[pair], share[pair] > 0
    worst = max_by(row[held], level[held], len(limits.room))
    last = held & (level == worst[row])
    keys, hers = np.unique(row * len(problem.agents) + problem.pair_agent[pair], return_inverse=True)
    her_worst = max_by(hers[last], rank[pair[last]], len(keys))
    beats = (level < worst[row]) | ((level == worst[row]) & (rank[pair] < her_worst[hers]))
    return np.bincount(pair[(limits.rows.sums(share) >= limits.room)[row] & ~beats], minlength=len(share)) > 0


def _blocking_sets(problem: Problem, joint: Joint, share: Floats, usable: Bools) -> int:
    assert problem.priority is not None
    resource, level, combinations = problem.pair_resource, problem.priority, joint.combinations
    row, pair, assigned = combinations.row, combinations.index, np.flatnonzero(share)
    has = combinations.sums(share) == combinations.sizes
    has &= combinations.sizes == joint.sets.members.sums(problem.agent_pairs.sums(share))[joint.owner]
    now = scatter(joint.owner[has], joint.rank[has], len(joint.sets), fill=np.inf)
    there = Ragged.group(resource[assigned], len(problem.resources), assigned).take(resource[pair])
    others = joint.set_of(len(problem.agents))[problem.pair_agent[there.index]] != joint.owner[row[there.row]]
    ahead = np.bincount(there.row[others & (level[there.index] <= level[pair[there.row]])], minlength=len(pair))
    refused = ahead + couples.sent_ahead(problem, joint) > problem.member_bounds("resource")[1][resource[pair]]
    refused |= ~usable[pair]
    blocks = (joint.rank < now[joint.owner]) & (np.bincount(row[refused], minlength=len(combinations)) == 0)
    return len(np.unique(joint.owner[blocks]))

"""Members and rows in the order in which a sentence lists them."""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Ints, Problem, Quota, Side, mask_of


def names(side: Side, members: Ints) -> list[str]:
    """The distinct members' names, in the order of the input."""
    wanted = mask_of(members, len(side))
    return side.named(side.input_order[wanted[side.input_order]])


def in_order(problem: Problem, quota: Quota, rows: Ints) -> Ints:
    """A quota's rows in the order of the input, or by name where they belong to groups."""
    if not quota.first.singles or quota.first.family:
        return np.array(sorted(rows.tolist(), key=quota.label), dtype=np.int64)
    members = quota.first.members.index[rows // quota.width]
    return rows[np.argsort(problem.side(quota.first.side).input_position[members], kind="stable")]

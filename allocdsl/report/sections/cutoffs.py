"""Each category's or school's cut-off, as an office would publish it: no agent is named."""

from __future__ import annotations

from typing import Any

import numpy as np

from allocdsl.config import Settings
from allocdsl.explain.reasons.wishes import waiting_pairs
from allocdsl.ir import Allocation, Ints, Problem, Section, min_by, scatter
from allocdsl.report.cells import plain
from allocdsl.report.sections import blocks

_COLUMNS = ("resource", "capacity", "served", "waiting", "cutoff", "lowest_served", "lottery")
_TEXT = (
    "The cut-off is the lowest priority rank served. Those waiting are eligible and would rather have a place there. "
    "Lottery says whether a draw parted the last served from the first waiting."
)


def section(problem: Problem, allocation: Allocation, settings: Settings) -> Section | None:
    if problem.priority is None:
        return None
    if problem.reserves is not None:
        return blocks.section(problem, problem.reserves, allocation)
    count, assigned = len(problem.resources), allocation.assigned
    waiting = np.flatnonzero(waiting_pairs(problem, allocation))
    served = np.bincount(problem.pair_resource[assigned], allocation.share[assigned], count)
    queue = np.bincount(problem.pair_resource[waiting], minlength=count)
    won = np.setdiff1d(assigned, problem.pinned, assume_unique=True)
    last, first = (
        _least(problem, won, -problem.priority[won]),
        _least(problem, waiting, problem.priority[waiting]),
    )
    capacity = problem.member_bounds("resource")[1]
    rows = [
        (
            problem.resources.names[each],
            plain(capacity[each]),
            plain(round(served[each], 6)),
            int(queue[each]),
            *_margin(problem, allocation, int(last[each]), int(first[each])),
        )
        for each in problem.resources.input_order.tolist()
    ]
    return Section("cutoffs", "Cut-offs", _COLUMNS, rows, _TEXT)


def _least(problem: Problem, pairs: Ints, values: Ints) -> Ints:
    """For each resource, one of these pairs with the least value, or -1."""
    resource = problem.pair_resource[pairs]
    least = min_by(resource, values, len(problem.resources), np.iinfo(values.dtype).max)
    best = np.flatnonzero(values == least[resource])
    return scatter(resource[best], pairs[best], len(least), fill=-1)


def _margin(problem: Problem, allocation: Allocation, last: int, first: int) -> tuple[Any, ...]:
    """The last served pair's rank and keys, and whether nothing but a draw put it ahead of the first waiting."""
    assert problem.priority is not None
    if last < 0:
        return None, None, False
    source = problem.priority_source
    keys = {} if source is None else source.keys(last)
    rank = int(problem.priority[last])
    drawn = False
    if first >= 0 and allocation.share[last] == 1 and problem.priority[first] >= rank:
        drawn = bool(problem.priority[first] == rank) or (source is not None and source.keys(first) == keys)
    return rank, plain(keys) or None, drawn

"""The cut-off of each block of seats at each resource, and what each reserve means. No agent is named."""

from __future__ import annotations

from typing import Any

import numpy as np

from allocdsl.audit.blocks import waiting
from allocdsl.audit.choice import Filling, among_holders
from allocdsl.ir import Allocation, Ints, Problem, Section, min_by
from allocdsl.ir.reserves import UNLIMITED, Reserves
from allocdsl.report.cells import plain

_COLUMNS = ("resource", "block", "kind", "capacity", "served", "waiting", "cutoff", "lowest_served", "lottery")
_TEXT = (
    "Each block of seats has its own cut-off: the lowest priority rank that got one. A block with a free seat has "
    "none. A guarantee fills before the open seats, so it counts those who would have got in anyway. A reserve on top "
    "fills after them, so it adds to what its group wins in the open. Seats that it leaves unused count again in "
    "the block that they pass to. Those waiting are eligible for the block and would rather be there. Lottery says "
    "whether a draw parted the last served from the first waiting."
)


def section(problem: Problem, reserves: Reserves, allocation: Allocation) -> Section:
    count, queue = len(problem.resources), np.flatnonzero(waiting(problem, allocation))
    choice = among_holders(problem, reserves, allocation)
    queue = queue[choice.seating.usable[queue]]
    kind, resource = reserves.kinds[queue], problem.pair_resource[queue]
    rows: list[list[tuple[Any, ...]]] = [[] for _ in range(count)]
    for filling in choice.fillings:
        if not filling.seats.any():
            continue
        eligible = filling.admits[kind]
        served = np.bincount(problem.pair_resource[filling.chosen], minlength=count).tolist()
        queued = np.bincount(resource[eligible], minlength=count).tolist()
        there = np.flatnonzero(filling.seats)
        margins = _margins(problem, reserves, filling, queue[eligible])
        for each, seats in zip(there.tolist(), filling.seats[there].tolist(), strict=True):
            counts = seats if seats < UNLIMITED // 1000 else None, served[each], queued[each]
            margin = margins.get(each, (None, None, False))
            rows[each].append((problem.resources.names[each], filling.name, filling.role, *counts, *margin))
    listed = [row for each in problem.resources.input_order.tolist() for row in rows[each]]
    return Section("cutoffs", "Cut-offs", _COLUMNS, listed, _TEXT)


def _margins(problem: Problem, reserves: Reserves, filling: Filling, queue: Ints) -> dict[int, tuple[Any, ...]]:
    """Where the block is full: the rank and keys to beat, and whether only a draw kept the first waiting behind."""
    order, span = filling.block.order, problem.pair_count
    level = reserves.level(order)
    nobody = np.iinfo(np.int64).max
    best = min_by(problem.pair_resource[queue], level[queue] * span + queue, len(problem.resources), nobody)
    full = np.flatnonzero(filling.last >= 0)
    last = filling.last[full]
    first = np.where(best[full] == nobody, last, best[full] % span)
    keys = order.keys(np.concatenate([last, first]))
    return {
        each: (rank, plain(keys[at]) or None, bool(first[at] != last[at] and keys[at] == keys[at + len(full)]))
        if rank
        else (0, {"held": "yes"}, False)
        for at, (each, rank) in enumerate(zip(full.tolist(), level[last].tolist(), strict=True))
    }

"""One side's limits as layers of disjoint rows, innermost first, and the choice that this side makes within them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from allocdsl.formulation.axioms.limits import Limits
from allocdsl.ir import Bools, Ints, Ragged, nesting, scatter


@dataclass(frozen=True, eq=False)
class Layer:
    """Disjoint rows, each with its pairs from best to worst."""

    rows: Ragged
    room: Ints
    pair_count: int

    @cached_property
    def row_of(self) -> Ints:
        """Each pair's row, or -1."""
        return scatter(self.rows.index, self.rows.row, self.pair_count, fill=-1)

    def admit(self, offered: Bools) -> Bools:
        """The offered pairs, without those for which their row has no room."""
        entries = np.flatnonzero(offered[self.rows.index])
        row = self.rows.row[entries]
        counts = np.bincount(row, minlength=len(self.room))
        last = np.cumsum(counts) - counts + self.room
        admitted = offered.copy()
        admitted[self.rows.index[entries[np.arange(len(entries)) >= last[row]]]] = False
        return admitted


def choose(layers: list[Layer], offered: Bools) -> Bools:
    """The best offered pairs that fit. As the rows nest, this is what taking them greedily, best first, gives."""
    for layer in layers:
        offered = layer.admit(offered)
    return offered


def depths(limits: Limits) -> Ints | None:
    """How many rows lie around each row; None if two rows overlap and neither holds the other."""
    return nesting.depths(limits.rows, len(limits.level))


def layers(limits: Limits, best_first: Ints) -> list[Layer]:
    """Limits that nest, for a strict order of all pairs."""
    depth = depths(limits)
    assert depth is not None
    found = []
    for level in range(int(depth.max(initial=-1)), -1, -1):
        chosen = np.flatnonzero(depth == level)
        room = limits.room[chosen]
        rows = limits.rows if len(chosen) == len(depth) else limits.rows.take(chosen)
        row = Layer(rows, room, len(best_first)).row_of[best_first]
        found.append(Layer(Ragged.group(row[row >= 0], len(room), best_first[row >= 0]), room, len(best_first)))
    return found


def ascending(keys: Ints) -> Ints:
    """A stable argsort."""
    short = keys.min(initial=0) >= 0 and keys.max(initial=0) < 1 << 16  # numpy sorts 16-bit keys by radix
    return np.argsort(keys.astype(np.uint16) if short else keys, kind="stable")

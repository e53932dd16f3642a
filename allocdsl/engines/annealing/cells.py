"""A model as cells that a move updates (the invariants of constraint-based local search).

A cell reads two totals, a and b, and has one value. The totals are expressions in columns. A column is an option, the
product of two options, or the value of an inner cell, which itself reads no cell.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from allocdsl.engines.pricing.options import Options
from allocdsl.formulation import Linear
from allocdsl.formulation.linear import Numbers, spread
from allocdsl.ir import Floats, Ints, Problem, Ragged, Together

# The steps from a to the cell's value, in order.
RATIO = 1  # a / b, where b is a count; if that is 0, the value is 0
TABLE = 2  # looked up in a table with `upper` entries for each unit from `lower`, between which it is linear
RANGE = 4  # unless there is a table, the distance to the range; an outer cell is a rule, broken if its value is not 0
OR_NONE = 8  # no more than the size of b
SQUARE = 16
# Its part.
INNER = 32
AIM = 64  # it is what the walk is to improve: a total to maximize, or a rule that is not met yet
HELD = 128  # a rule that keeps a total within the window that an earlier goal reached


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of one form."""

    flags: int
    a: Linear
    b: Linear
    lower: Floats
    upper: Floats
    table: Floats | None = None

    @classmethod
    def of(
        cls,
        flags: int,
        a: Linear,
        b: Linear | None = None,
        lower: Numbers = -np.inf,
        upper: Numbers = np.inf,
        table: Floats | None = None,
    ) -> Cells:
        b = Linear.constants(np.zeros(len(a))) if b is None else b
        return cls(flags, a.merged(), b.merged(), spread(lower, len(a)), spread(upper, len(a)), table)

    def __len__(self) -> int:
        return len(self.a)

    def take(self, rows: Ints) -> Cells:
        return replace(self, a=self.a[rows], b=self.b[rows], lower=self.lower[rows], upper=self.upper[rows])

    def values(self, a: Floats, b: Floats) -> Floats:
        """What the kernel works out for one cell at a time."""
        null = (b < 0.5) & bool(self.flags & RATIO)
        value = a / np.where(null, 1.0, b) if self.flags & RATIO else a
        if self.table is not None:
            value = np.interp((value - self.lower) * self.upper, np.arange(len(self.table)), self.table)
        elif self.flags & RANGE:
            value = np.maximum(np.maximum(self.lower - value, value - self.upper), 0.0)
        if self.flags & OR_NONE:
            value = np.where(np.abs(b) > 1e-9, np.minimum(value, np.abs(b)), 0.0)
        return np.where(null, 0.0, value * value if self.flags & SQUARE else value)

    def at(self, columns: Floats) -> Floats:
        return self.values(self.a.at(columns), self.b.at(columns))

    @property
    def typical(self) -> Floats:
        """By about how much one move changes each cell's a."""
        entries = np.bincount(self.a.row, minlength=len(self))
        return np.where(entries > 0, self.a.row_sums(np.abs(self.a.value)) / np.maximum(entries, 1), 1.0)


class Wiring(NamedTuple):
    """The network as the kernel reads it. A slot is twice a cell's number, plus 1 for its b."""

    feed_start: Ints  # for each option and then each cell, the slots that it adds to
    feed_slot: Ints
    feed_value: Floats
    meet_start: Ints  # for each option, the slots that it adds to if another is taken too
    meet_other: Ints
    meet_slot: Ints
    meet_value: Floats
    form: Ints  # for each cell its flags, and its table's start and size; a last row says whether any cell is inner
    tables: Floats
    period: int  # moves between two updates of the heat and the weights


class Network:
    """The columns, and the cells in blocks. Both are only ever added."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        # Whether only agents stay together, so that an option is at one resource and a unit's bounds are its agents'.
        self.by_agents = all(each.sets.side == "agent" for each in problem.requirements if isinstance(each, Together))
        self.blocks: list[Cells] = []
        # For each column, the two options of which it is the product; the option itself and -1; or its cell and -2.
        self.first, self.second = np.arange(len(options)), np.full(len(options), -1)
        self.integral = np.ones(len(options), dtype=bool)

    def copy(self) -> Network:
        twin = copy.copy(self)
        twin.blocks = list(self.blocks)
        return twin

    def products(self, one: Ints, other: Ints) -> Ints:
        """A column for each two options, which is 1 if both are taken."""
        count = len(self.options)
        keys, position = np.unique(np.minimum(one, other) * count + np.maximum(one, other), return_inverse=True)
        columns = self._columns(*np.divmod(keys, max(count, 1)))
        return np.where(one == other, one, columns[position])

    def inner(self, cells: Cells, integral: bool = False) -> Linear:
        """The values of new inner cells."""
        start = sum(map(len, self.blocks))
        self.blocks.append(replace(cells, flags=cells.flags | INNER))
        return Linear.of(self._columns(np.arange(start, start + len(cells)), np.full(len(cells), -2), integral))

    def require(self, cells: Cells) -> None:
        """Add rules. Those that their totals cannot break are left out."""
        if not cells.flags & (RATIO | TABLE):
            span = np.where(self.second[cells.a.column] == -2, np.inf, 0.0)  # an inner cell may have any value
            least, most = cells.a.extent(-span, 1 + span)
            cells = cells.take(np.flatnonzero((least < cells.lower) | (most > cells.upper)))
        self.blocks.append(replace(cells, flags=cells.flags | RANGE))

    def columns(self, taken: Ints) -> Floats:
        """The value of every column."""
        is_cell = self.second == -2
        columns = (taken[np.where(is_cell, 0, self.first)] * np.append(taken, [0, 1])[self.second]).astype(np.float64)
        values = [each.at(columns) if each.flags & INNER else np.zeros(len(each)) for each in self.blocks]
        columns[is_cell] = np.concatenate([np.zeros(0), *values])[self.first[is_cell]]
        return columns

    def holds(self, columns: Floats) -> bool:
        return not any(each.at(columns).any() for each in self.blocks if not each.flags & (INNER | AIM))

    def wiring(self) -> Wiring:
        blocks, count = self.blocks, len(self.options)
        a, b = (Linear.stack([getattr(each, side) for each in blocks]) for side in "ab")
        slot, value = np.concatenate([a.row * 2, b.row * 2 + 1]), np.concatenate([a.value, b.value])
        first, second = (ends[np.concatenate([a.column, b.column])] for ends in (self.first, self.second))
        plain, meets = np.flatnonzero(second < 0), np.flatnonzero(second >= 0)
        feeds = Ragged.group(first[plain] + count * (second[plain] == -2), count + len(a), plain)
        met = Ragged.group(np.concatenate([first[meets], second[meets]]), count)
        other, meets = np.concatenate([second[meets], first[meets]])[met.index], np.tile(meets, 2)[met.index]
        tables = [np.zeros(0) if each.table is None else each.table for each in blocks]
        sizes = np.array([len(each) for each in tables], dtype=np.int64)
        form = np.column_stack([[each.flags for each in blocks], np.cumsum(sizes) - sizes, sizes])
        last = [[any(each.flags & INNER for each in blocks), 0, 0]]

        def small(numbers: Ints) -> Ints:
            return numbers.astype(np.uint32)

        return Wiring(
            small(feeds.start),
            small(slot[feeds.index]),
            value[feeds.index],
            small(met.start),
            small(other),
            small(slot[meets]),
            value[meets],
            np.concatenate([form.repeat([len(each) for each in blocks], axis=0), last]).astype(np.int32),
            np.concatenate([*tables, [0.0]]),
            500 + len(a) + 2 * len(self.options.copies),
        )

    def _columns(self, first: Ints, second: Ints, integral: bool = True) -> Ints:
        self.integral = np.append(self.integral, np.full(len(first), integral))
        self.first, self.second = np.append(self.first, first), np.append(self.second, second)
        return np.arange(len(self.first) - len(first), len(self.first))

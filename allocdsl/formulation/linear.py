"""A vector of affine expressions in a program's columns. No scipy: a small model must start fast."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from allocdsl.ir import Bools, Floats, Ints, Ragged
from allocdsl.ir.arrays import sum_by

Numbers: TypeAlias = ArrayLike  # one number for all, or one for each


def spread(numbers: Numbers, count: int) -> Floats:
    """`count` floats, in an array of their own."""
    return np.array(np.broadcast_to(np.asarray(numbers, dtype=np.float64), count))


@dataclass(frozen=True, eq=False)
class Linear:
    """Affine expressions: number r is `constant[r]` plus `value[k] * x[column[k]]` over the k with `row[k] == r`.

    Entries may come in any order and may repeat. `+`, `-` and `*` work row by row, and a single row stands for many.
    """

    row: Ints
    column: Ints
    value: Floats
    constant: Floats

    __array_ufunc__ = None  # so that `array * linear` comes here

    @classmethod
    def entries(cls, count: int, row: ArrayLike, column: ArrayLike, value: Numbers = 1.0) -> Linear:
        """`count` expressions from triplets. One `row` or `value` serves for all entries."""
        columns = np.asarray(column, dtype=np.int64)
        rows = np.broadcast_to(np.asarray(row, dtype=np.int64), len(columns))
        return cls(rows, columns, spread(value, len(columns)), np.zeros(count))

    @classmethod
    def of(cls, columns: Ints, value: Numbers = 1.0) -> Linear:
        """One expression for each column: that column, times its value."""
        return cls.entries(len(columns), np.arange(len(columns)), columns, value)

    @classmethod
    def sums(cls, rows: Ragged, values: Floats | None = None) -> Linear:
        """For each row, the sum of its columns c, each times `values[c]`."""
        return cls.entries(len(rows), rows.row, rows.index, 1.0 if values is None else values[rows.index])

    @classmethod
    def constants(cls, numbers: ArrayLike) -> Linear:
        constant = np.atleast_1d(np.asarray(numbers, dtype=np.float64))
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), constant)

    @classmethod
    def stack(cls, parts: Sequence[Linear]) -> Linear:
        """The expressions of all parts, one after another."""
        if len(parts) < 2:
            return parts[0] if parts else cls.constants([])
        offsets = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([part.row + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.constant for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Linear | Numbers) -> Linear:
        right = other if isinstance(other, Linear) else Linear.constants(other)
        left, right = self._repeated(len(right)), right._repeated(len(self))
        return Linear(
            np.concatenate([left.row, right.row]),
            np.concatenate([left.column, right.column]),
            np.concatenate([left.value, right.value]),
            left.constant + right.constant,
        )

    def __mul__(self, factor: Numbers) -> Linear:
        left = self._repeated(np.size(factor))
        factors = spread(factor, len(left))
        return Linear(left.row, left.column, left.value * factors[left.row], left.constant * factors)

    def __neg__(self) -> Linear:
        return self * -1.0

    def __sub__(self, other: Linear | Numbers) -> Linear:
        return self + -(other if isinstance(other, Linear) else np.asarray(other, dtype=np.float64))

    def __rsub__(self, other: Numbers) -> Linear:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def __getitem__(self, rows: Ints | Bools | Sequence[int]) -> Linear:
        """The expressions at these positions, which may repeat, or under this mask."""
        chosen = np.arange(len(self))[rows]
        picked = self.by_row.take(chosen)
        return Linear(picked.row, self.column[picked.index], self.value[picked.index], self.constant[chosen])

    def _repeated(self, count: int) -> Linear:
        return self[np.zeros(count, np.int64)] if len(self) == 1 and count != 1 else self

    @cached_property
    def by_row(self) -> Ragged:
        """The entries of each expression."""
        return Ragged.group(self.row, len(self))

    def grouped(self, group: Ints, count: int) -> Linear:
        """`count` expressions, where expression r is added into number `group[r]`."""
        return Linear(group[self.row], self.column, self.value, sum_by(group, self.constant, count))

    def added(self, rows: Ragged) -> Linear:
        """For each row, the sum of the expressions that it lists."""
        return self[rows.index].grouped(rows.row, len(rows))

    def sum(self) -> Linear:
        return self.grouped(np.zeros(len(self), np.int64), 1)

    def merged(self) -> Linear:
        """The same expressions, with entries sorted by row and column, none repeated and none zero."""
        key = self.row.astype(np.int64) * (int(self.column.max(initial=0)) + 1) + self.column
        row, column, value = self.row, self.column, self.value
        if np.any(key[1:] <= key[:-1]):
            order = np.argsort(key, kind="stable")
            first = np.flatnonzero(np.diff(key[order], prepend=-1))
            row, column, value = row[order[first]], column[order[first]], np.add.reduceat(value[order], first)
        kept = value != 0
        return Linear(row[kept], column[kept], value[kept], self.constant)

    def at(self, values: Floats) -> Floats:
        """Each expression's value, given each column's."""
        return self.row_sums(self.value * values[self.column]) + self.constant

    def extent(self, lower: Floats | float = 0.0, upper: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """The least and the most that each merged expression can be, given the bounds of each entry's column."""
        ends = self.value * lower, self.value * upper
        return self.row_sums(np.minimum(*ends)) + self.constant, self.row_sums(np.maximum(*ends)) + self.constant

    def row_sums(self, per_entry: Floats) -> Floats:
        return sum_by(self.row, per_entry, len(self))

    def combined(self, weights: Numbers, column_count: int) -> Floats:
        """Each column's coefficient in the weighted sum of the expressions."""
        return sum_by(self.column, self.value * spread(weights, len(self))[self.row], column_count)

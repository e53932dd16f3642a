"""Array types, and the one sparse structure of the IR. No scipy: a small model must start fast."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ints: TypeAlias = NDArray[np.integer[Any]]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]

_MOST_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Ragged:
    """Rows of indices, as in a CSR matrix: row r is `index[start[r]:start[r + 1]]`, ascending and without repeats."""

    start: Ints
    index: Ints

    @classmethod
    def group(cls, row: Ints, count: int, index: Ints | None = None) -> Ragged:
        """`count` rows, where entry k (that is `index[k]`, or k itself) goes to `row[k]`, keeping their order."""
        start = np.zeros(count + 1, dtype=np.int64)
        np.cumsum(np.bincount(row, minlength=count), out=start[1:])
        if np.all(row[1:] >= row[:-1]):
            return cls(start, np.arange(len(row)) if index is None else index)
        # numpy sorts 16-bit keys by radix, several times faster.
        order = np.argsort(row.astype(np.uint16) if count <= 1 << 16 else row, kind="stable")
        return cls(start, order if index is None else index[order])

    @classmethod
    def single(cls, index: Ints) -> Ragged:
        return cls(np.array([0, len(index)]), index)

    @classmethod
    def each(cls, index: Ints) -> Ragged:
        """A row for each entry."""
        return cls(np.arange(len(index) + 1), index)

    @classmethod
    def stack(cls, parts: list[Ragged]) -> Ragged:
        """The rows of all parts, one after another."""
        if len(parts) == 1:
            return parts[0]
        start = np.concatenate([[0], *(part.sizes for part in parts)]).cumsum()
        return cls(start, np.concatenate([part.index for part in parts]))

    def __len__(self) -> int:
        return len(self.start) - 1

    def __getitem__(self, row: int) -> Ints:
        return self.index[self.start[row] : self.start[row + 1]]

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.start)

    @cached_property
    def row(self) -> Ints:
        """The row of each entry of `index`."""
        return np.repeat(np.arange(len(self)), self.sizes)

    def take(self, rows: Ints) -> Ragged:
        """The given rows, in that order."""
        sizes = self.sizes[rows]
        start = np.concatenate([[0], np.cumsum(sizes)])
        return Ragged(start, self.index[np.repeat(self.start[rows] - start[:-1], sizes) + np.arange(start[-1])])

    def keep(self, wanted: Bools) -> Ragged:
        """The same rows with only the indices i for which `wanted[i]`."""
        kept = wanted[self.index]
        return Ragged(np.concatenate([[0], np.cumsum(kept)])[self.start], self.index[kept])

    def renumbered(self, wanted: Bools) -> Ragged:
        """The same, with the wanted indices numbered anew from 0."""
        left = self.keep(wanted)
        return Ragged(left.start, (np.cumsum(wanted) - 1)[left.index])

    def transpose(self, count: int) -> Ragged:
        """For each of `count` indices, the rows that hold it."""
        return Ragged.group(self.index, count, self.row)

    def sums(self, values: NDArray[Any]) -> Floats:
        """For each row, the sum of `values` at its indices."""
        totals = np.zeros(len(self))
        filled = np.flatnonzero(self.sizes)
        if len(filled):
            totals[filled] = np.add.reduceat(values[self.index], self.start[filled], dtype=np.float64)
        return totals


def mask_of(index: Ints | list[int], count: int) -> Bools:
    """For each of `count` indices, whether it is in `index`."""
    mask = np.zeros(count, dtype=bool)
    mask[index] = True
    return mask


def scatter(index: Ints | Bools | list[int], values: ArrayLike, count: int, fill: float = 0.0) -> NDArray[Any]:
    """`count` entries of the type of `fill`: `values` at `index`, and `fill` elsewhere."""
    found = np.zeros(count, dtype=type(fill)) if fill == 0 else np.full(count, fill)
    found[index] = values
    return found


def positions_in(index: Ints, count: int) -> Ints:
    """For each of `count` indices, its position in `index`, or -1. This inverts a permutation."""
    return scatter(index, np.arange(len(index)), count, -1)


def sum_by(index: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(index, values, count).astype(np.float64, copy=False)


def max_by(index: Ints, values: NDArray[Any], count: int, initial: float = 0) -> NDArray[Any]:
    """For each of `count` indices, the largest of `initial` and its values."""
    return _reduced_by(np.maximum, index, values, np.full(count, initial))


def min_by(index: Ints, values: NDArray[Any], count: int, initial: float = np.inf) -> NDArray[Any]:
    return _reduced_by(np.minimum, index, values, np.full(count, initial))


def _reduced_by(pick: np.ufunc, index: Ints, values: NDArray[Any], found: NDArray[Any]) -> NDArray[Any]:
    found = found.astype(np.result_type(found, values), copy=False)
    pick.at(found, index, values.astype(found.dtype, copy=False))  # `at` is fast only where the types agree
    return found


def components(one: Ints, other: Ints, node_count: int) -> Ints:
    """For each node of an undirected graph, the least node that it is connected to."""
    label = np.arange(node_count)
    while len(one):
        np.minimum.at(label, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(further := label[label], label):
            label = further
        one, other = label[one], label[other]
        one, other = one[one != other], other[one != other]
    return label


def as_integers(values: Floats) -> tuple[Ints, int] | None:
    """`values` as whole numbers over the least power of ten, or None if they are no short decimals.

    The noise that arithmetic leaves in the last bits (0.1 + 0.2) does not count as a decimal.
    """
    for decimals in range(_MOST_DECIMALS + 1):
        scale = 10**decimals
        if _all_integer(values[:256] * scale) and _all_integer(values * scale):
            return np.rint(values * scale).astype(np.int64), scale
    return None


def dense_ranks(values: Floats) -> Ints:
    """Each value's place among the distinct ones, from 0. Those that differ by arithmetic's noise alone are tied."""
    if (decimals := as_integers(values)) is not None:
        return np.unique(decimals[0], return_inverse=True)[1]
    distinct, position = np.unique(values, return_inverse=True)
    return np.cumsum(np.diff(distinct, prepend=distinct[0]) > 1e-15 * np.abs(distinct), dtype=np.intp)[position]


def mixed(numbers: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finalizer of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers


def _all_integer(scaled: Floats) -> bool:
    size = np.abs(scaled)
    return bool(np.all(size <= 2.0**53) and np.all(np.abs(scaled - np.rint(scaled)) <= np.minimum(size * 2e-15, 1e-3)))

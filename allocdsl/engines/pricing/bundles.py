"""A program in which each unit chooses one whole bundle of options (Dantzig-Wolfe reformulation, by enumeration).

Shares can bend the rows that a unit has to itself, such as a limit on credits, in ways that no mix of bundles can. The
prices of this program are not misled by that. It lists only each unit's cheapest bundles, so it gives no bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.lagrangian import Prices
from allocdsl.engines.pricing.options import Options
from allocdsl.engines.pricing.sparse_program import RULE, SparseProgram
from allocdsl.ir import Floats, Ints, Ragged
from allocdsl.ir.arrays import max_by

_MOST_TRIED, _MOST_CELLS = 3_000_000, 50_000_000  # bundles of all units, and these times the rows of a unit
_MOST_KEPT = 60_000
_AT_ONCE = 200  # units


@dataclass(frozen=True, eq=False)
class Bundles:
    """`members` takes the values of this program's columns to those of the original's."""

    program: SparseProgram
    options: Options
    members: Any

    @classmethod
    def of(cls, program: SparseProgram, options: Options, prices: Prices, values: Floats) -> Bundles | None:
        """None unless units take a few options each, under rows of their own. The point's own bundles are listed."""
        count, units = program.option_count, program.unit_count
        most = int(np.bincount(options.unit, values[:count]).max())
        if most < 2 or options.copies.max() > 1:
            return None
        owner = _owners(program)
        own = Ragged.group(np.where(owner < 0, units, owner), units + 1)
        depth, sizes = int(own.sizes[:-1].max()), range(int(options.least.min()), most + 1)
        if depth < 2:
            return None
        worth = prices.reduced[:count] + (program.by_column.T @ (prices.rows * (owner >= 0)))[:count]
        key = np.where(values[:count] > 0, np.inf, np.where(program.upper[:count] > 0, prices.reduced[:count], -np.inf))
        order = np.lexsort((-key, options.unit))
        place = np.arange(count) - options.by_unit.start[options.unit]
        tried = min(_MOST_TRIED, _MOST_CELLS // depth) // units
        widths = range(min(int(options.by_unit.sizes.max()), 40), most, -1)
        if not (width := next((k for k in widths if sum(math.comb(k, size) for size in sizes) <= tried), 0)):
            return None
        masks = np.array([np.isin(range(width), each) for size in sizes for each in combinations(range(width), size)]).T
        slots = np.full((units, width), count)  # each unit's best options; `count` where it has no more
        is_listed = (place < width) & (key[order] > -np.inf)
        slots[options.unit[is_listed], place[is_listed]] = order[is_listed]
        rows = np.full((units, depth), program.row_count)
        is_own = own.row < units
        rows[own.row[is_own], (np.arange(len(own.row)) - own.start[own.row])[is_own]] = own.index[is_own]
        worths = _worths(program, slots, rows, masks, np.append(worth, -1e30))
        kept = np.argsort(-worths, axis=1, kind="stable")[:, : max(_MOST_KEPT // units, 2)]
        held = (np.append(values[:count], 0.0)[slots] @ (2 * masks - 1) - masks.sum(axis=0) / 2).argmax(axis=1)
        is_kept = np.zeros(worths.shape, dtype=bool)
        np.put_along_axis(is_kept, np.column_stack([kept, held]), True, axis=1)
        unit, mask = np.nonzero(is_kept & (worths > -1e29))
        bundle, slot = np.nonzero(masks.T[mask])
        chosen = sparse.csr_array((np.ones(len(slot)), (slots[unit[bundle], slot], bundle)), shape=(count, len(unit)))
        members = sparse.block_diag([chosen, sparse.eye_array(len(values) - count)], format="csr")
        ones, none = np.ones(units), np.zeros(0, dtype=np.int64)
        listed = Options(unit, 0 * unit, ones, ones, ones, none, none)
        return cls(_program(program, np.flatnonzero(owner < 0), members, unit), listed, members)


def _owners(program: SparseProgram) -> Ints:
    """For each row, the unit whose options are all that can move it, or -1."""
    matrix, unit = program.matrix, program.unit[program.matrix.indices]
    row = np.repeat(np.arange(program.row_count), np.diff(matrix.indptr))
    owner = max_by(row, unit, program.row_count, -1)
    is_other = (unit != owner[row]) & ((unit >= 0) | (program.lower < program.upper)[matrix.indices])
    owner[row[is_other]] = -1
    owner[: program.unit_count] = np.arange(program.unit_count)
    return owner


def _worths(program: SparseProgram, slots: Ints, rows: Ints, masks: Any, worth: Floats) -> Floats:
    """For each unit and mask of its slots, the bundle's worth; minus infinity if it misses one of the unit's rows."""
    padded, fixed = program.matrix[:, : program.option_count], program.matrix @ program.lower
    padded.resize((program.row_count + 1, program.option_count + 1))
    lower, upper = np.append(program.row_lower - fixed, 0.0) - 1e-9, np.append(program.row_upper - fixed, 0.0) + 1e-9
    worths, masks = np.empty((len(slots), masks.shape[1])), masks.astype(np.float64)
    for first in range(0, len(slots), _AT_ONCE):
        own, listed = rows[first : first + _AT_ONCE], slots[first : first + _AT_ONCE]
        row, column = np.broadcast_arrays(own[:, :, None], listed[:, None, :])
        activity = padded[row.ravel(), column.ravel()].reshape(row.shape) @ masks
        fits = ((activity >= lower[own, None]) & (activity <= upper[own, None])).all(axis=1)
        worths[first : first + _AT_ONCE] = np.where(fits, worth[listed] @ masks, -np.inf)
    return worths


def _program(program: SparseProgram, shared: Ints, members: Any, unit: Ints) -> SparseProgram:
    count, ones, size = program.option_count, np.ones(program.unit_count), members.shape[1]
    choice = sparse.csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))), shape=(len(ones), size))
    matrix = sparse.vstack([choice, program.matrix[shared] @ members], format="csr")
    return SparseProgram(
        matrix,
        np.append(ones, program.row_lower[shared]),
        np.append(ones, program.row_upper[shared]),
        np.append(np.full(len(ones), RULE), program.priority[shared]),
        np.append(np.zeros(len(unit)), program.lower[count:]),
        np.append(np.ones(len(unit)), program.upper[count:]),
        np.append(np.ones(len(unit), dtype=bool), program.integer[count:]),
        np.append(unit, program.unit[count:]),
        len(ones),
        len(unit),
        matrix.tocsc(),
        np.append(ones, program.typical[shared]),
    )

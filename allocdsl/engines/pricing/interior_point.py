"""The master's LP with elastic rows, put in standard form for the interior-point method of central_path.py.

Its answers are guesses, on which no claim rests: any prices give a true bound, and any shares can be rounded. So it
needs no safeguards beyond stopping when it no longer gains, and it may be stopped at any time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.central_path import StandardLp, follow
from allocdsl.engines.pricing.sparse_program import SparseProgram
from allocdsl.ir import Floats
from allocdsl.ir.arrays import scatter

_FIRST_VALUE = 10.0  # at most, of a column that earns nothing: a distance's upper bound is far from where it ends


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A nearly optimal solution of an LP, near the centre of the optimal face, with a price for each row."""

    values: Floats
    prices: Floats


def solve(
    program: SparseProgram, cost: Floats, penalty: Floats, is_over: Callable[[Floats], bool], precision: float = 1e-7
) -> Relaxed:
    """Maximize the cost, less each row's penalty for each unit by which it is missed. Costs should be near 1.

    It stops early if `is_over` says so of the prices so far.
    """
    values = program.lower.copy()
    columns = np.flatnonzero(program.lower < program.upper)
    matrix, shift = program.matrix[:, columns], program.matrix @ program.lower
    room = (program.upper - program.lower)[columns]
    lower, upper = program.row_lower - shift, program.row_upper - shift
    lower[lower <= matrix.minimum(0) @ room] = -np.inf
    is_choice = np.arange(program.row_count) < program.unit_count
    upper[(upper >= matrix.maximum(0) @ room) & ~is_choice] = np.inf
    rows = np.flatnonzero((np.isfinite(lower) | np.isfinite(upper)) & (np.diff(matrix.indptr) > 0))
    unit = program.unit[columns]
    if not len(rows):
        values[columns] += room * (cost[columns] > 0)
        return Relaxed(values, np.zeros(program.row_count))
    is_option = unit >= 0
    start = np.where(cost[columns] > 0, room / 2, np.minimum(room / 2, _FIRST_VALUE))
    most = np.minimum(upper[: program.unit_count], 1e9)[unit[is_option]]
    start[is_option] = np.minimum(
        start[is_option], np.maximum(most, 0.1) / (np.bincount(unit[is_option])[unit[is_option]] + 1)
    )
    implied = np.zeros(len(columns), dtype=bool)
    implied[is_option] = most <= room[is_option]
    standard = _standard_form(
        matrix[rows], -cost[columns], np.where(implied, np.inf, room), start, lower[rows], upper[rows], penalty[rows]
    )
    shared = _sharing(standard.matrix, np.flatnonzero(is_option))
    owner = np.concatenate([unit, np.full(len(standard.cost) - len(unit), -1)])
    sharing = replace(standard, matrix=(shared @ standard.matrix).tocsc(), right=shared @ standard.right)

    def priced(duals: Floats) -> Floats:
        return scatter(rows, -(shared.T @ duals), program.row_count, 0.0)

    found, duals = follow(sharing, owner, lambda duals: is_over(priced(duals)), precision)
    values[columns] += np.clip(found[: len(columns)], 0.0, room)
    return Relaxed(values, priced(duals))


def _standard_form(
    matrix: Any, cost: Floats, room: Floats, start: Floats, lower: Floats, upper: Floats, penalty: Floats
) -> StandardLp:
    """Adds slacks, and an elastic column to each side that the origin does not meet with room to spare."""
    has_upper, activity = np.isfinite(upper), matrix @ start
    right, sign = np.where(has_upper, upper, lower), np.where(has_upper, 1.0, -1.0)
    slack, short, over = np.flatnonzero(lower < upper), np.flatnonzero(lower >= 0), np.flatnonzero(upper <= 0)
    rows = np.concatenate([slack, short, over])
    signs = np.concatenate([sign[slack], np.ones(len(short)), -np.ones(len(over))])
    added = sparse.csr_array((signs, (rows, np.arange(len(rows)))), shape=(len(right), len(rows)))
    width, elastic = (upper - lower)[slack], rows[len(slack) :]
    size = np.sqrt(matrix.power(2) @ start)
    first = np.minimum(np.maximum((sign * (right - activity))[slack], size[slack] / 2), width / 2)
    return StandardLp(
        sparse.hstack([matrix, added], format="csr"),
        right,
        np.concatenate([cost, np.zeros(len(slack)), penalty[elastic]]),
        np.concatenate([room, width, np.full(len(elastic), np.inf)]),
        np.concatenate([start, first, 1 / penalty[elastic]]),
    )


def _sharing(matrix: Any, options: Any) -> Any:
    """Row operations after which rules that count the same pairs share one long row, and the others are short."""
    probe = np.zeros(matrix.shape[1])
    probe[options] = np.random.default_rng(0).random(len(options))
    signature = matrix @ probe
    _, first, kind = np.unique(signature, return_index=True, return_inverse=True)
    repeats = np.flatnonzero((first[kind] != np.arange(len(kind))) & (signature != 0))
    earlier = sparse.csr_array((np.ones(len(repeats)), (repeats, first[kind[repeats]])), shape=(len(kind),) * 2)
    return (sparse.eye_array(len(kind)) - earlier).tocsr()

"""A mean is a linear goal only when its count is fixed. This finds what fixes it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from allocdsl.errors import ModelError, Place
from allocdsl.ir import Bools, Floats, Goal, Measure, MeasureGoal, Problem, Quota, Ragged, mask_of


def with_counts(
    measure: Measure, problem: Problem, earlier: Sequence[Goal], place: Place, may_vary: bool = False
) -> Measure:
    """The measure with the counts that the quotas fix. Raises if nothing fixes them, unless they `may_vary`."""
    unpinned = ~mask_of(problem.pinned, problem.pair_count)  # a pinned pair always counts, wherever it is not left out
    rows = measure.rows.keep(unpinned) if len(problem.pinned) else measure.rows
    counts = np.where(rows.sizes == 0, 0.0, np.nan)
    for quotas in _tilings(problem):
        if np.isnan(counts).any():
            counts = np.where(np.isnan(counts), _tiled_counts(rows, quotas, unpinned), counts)
    if not np.isnan(counts).any():
        return replace(measure, counts=counts + (measure.rows.sizes - rows.sizes))
    if len(measure.rows) == 1:
        everything = len(rows.index) == unpinned.sum()
        settled = (everything and problem.axiom("satisfactory")) or any(
            _counts(goal, rows, unpinned) for goal in earlier
        )
        if settled and (problem.allow.fractions is not None or not may_vary):
            return measure
        whose, fix = "", "put `maximize count` (with the same `for`) before this goal"
    else:
        whose, fix = (
            f" for {measure.label(int(np.isnan(counts).argmax()))}",
            "use min, max or spread, or a sum with `weighted by FAMILY.size`",
        )
    if may_vary:
        return replace(measure, free=True)
    hint = f"a mean could gain by leaving people out: give a quota with `exactly`, or {fix}"
    raise ModelError(f"nothing fixes how many pairs this mean runs over{whose}", place, hint)


def _counts(goal: Goal, rows: Ragged, unpinned: Bools) -> bool:
    if not (isinstance(goal, MeasureGoal) and goal.measure.kind == "sum"):
        return False
    return np.array_equal(np.flatnonzero(goal.measure.values * unpinned), rows.index) and bool(
        np.all(goal.measure.values[rows.index] == 1)
    )


def _tilings(problem: Problem) -> Iterator[list[Quota]]:
    """Lists of quotas whose exact rows may add up to a measure's row: each side's together, then each alone."""
    movable = problem.allow.extra_seats or problem.allow.transfers
    exact = [
        quota
        for quota in problem.quotas
        if quota.plain and np.any(quota.lower == quota.upper) and not (movable and quota.is_capacity)
    ]
    for side in ("agent", "resource"):
        if len(quotas := [quota for quota in exact if quota.first.side == side]) > 1:
            yield quotas
    yield from ([quota] for quota in exact)


def _tiled_counts(rows: Ragged, quotas: list[Quota], unpinned: Bools) -> Floats:
    """Each row's count, if it is a union of exact quota rows that do not overlap; else NaN."""
    tile = np.full(pair_count := len(unpinned), -1)
    sizes, counts = np.zeros(0, dtype=np.int64), np.zeros(0)
    for quota in quotas:
        exact = np.flatnonzero(quota.lower == quota.upper)
        tiles = quota.rows.take(exact)
        left, tiles = np.maximum(quota.lower[exact] - tiles.sums(~unpinned), 0.0), tiles.keep(unpinned)
        taken = (tile >= 0) | (np.bincount(tiles.index, minlength=pair_count) > 1)
        free = tiles.sums(taken) == 0
        tile[tiles.index[free[tiles.row]]] = len(sizes) + tiles.row[free[tiles.row]]
        sizes, counts = np.concatenate([sizes, tiles.sizes]), np.concatenate([counts, left])
    total = np.full(len(rows), np.nan)
    covered = np.flatnonzero((rows.sums(tile < 0) == 0) & (rows.sizes > 0))
    if len(covered):
        part = rows.take(covered)
        met = np.sort(part.row * len(sizes) + tile[part.index], kind="stable")
        row, touched = np.divmod(met[np.concatenate([[True], met[1:] != met[:-1]])], len(sizes))
        whole = np.bincount(row, sizes[touched]) == part.sizes
        total[covered[whole]] = np.bincount(row, counts[touched])[whole]
    return total

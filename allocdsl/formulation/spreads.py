"""Totals that may be null, such as means whose counts vary, and the spread of any totals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation
from allocdsl.formulation.scaling import scaled
from allocdsl.formulation.terms import total
from allocdsl.formulation.totals import Sums, choices, sums
from allocdsl.ir import FairGoal, Floats, Measure
from allocdsl.ir.arrays import sum_by
from allocdsl.ir.reach import count_range
from allocdsl.ir.tolerances import Resolution

_TYPICAL = 64.0  # the size of a mean in a solver's units


@dataclass(frozen=True, eq=False)
class Nullable:
    """Totals whose expression is 0 where `empty` is 1, and whose `at` is NaN there."""

    totals: Sums
    empty: Linear

    def filled(self, value: float) -> Sums:
        """The totals, with this in place of null."""
        totals = self.totals
        return Sums(
            totals.rows + self.empty * value, lambda share: np.nan_to_num(totals.at(share), nan=value), totals.hidden
        )


def value_range(goal: FairGoal) -> tuple[float, float]:
    """Numbers that no mean, min or max of the goal is below or above, after its weight."""
    rows = goal.measure.rows
    values = goal.measure.values[rows.index] / goal.weight[rows.row]
    return (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)


def beyond_best(goal: FairGoal) -> float:
    """A value that is better than any mean of the goal. It stands for an empty set, which then takes no part."""
    low, high = value_range(goal)
    room = max(high - low, abs(high) / 100, abs(low) / 100) or 1.0
    return high + room if goal.maximize else low - room


def nullable(model: Formulation, goal: FairGoal) -> Nullable:
    """The goal's means, mins or maxes, each over its weight."""
    measure, count = goal.measure, len(goal.measure.rows)
    if measure.counts is not None:
        fixed, empty = sums(model, measure, "both", measure.counts), measure.counts == 0
        found = Nullable(
            replace(fixed, at=lambda share: np.where(empty, np.nan, fixed.at(share))), Linear.constants(empty)
        )
    elif (options := choices(model, measure)) is not None:
        null = np.isnan(options.value)
        rows = (options.chosen * np.where(null, 0.0, options.value)).grouped(options.row, count)

        def at(share: Floats) -> Floats:
            return sum_by(options.row, np.where(options.at(share) > 0, options.value, 0.0), count)

        found = Nullable(Sums(rows, at), (options.chosen * null).grouped(options.row, count))
    else:
        found = _means(model, measure)
    return replace(found, totals=found.totals.times(1 / goal.weight))


def _means(model: Formulation, measure: Measure) -> Nullable:
    """A disjunction over each row's count (Balas): a binary for each count, and a column for the mean at that count."""
    rows, values = measure.rows, measure.values
    least, most = (end.astype(np.int64) for end in count_range(model.problem, rows, model.seats is not None))
    row = np.repeat(np.arange(len(rows)), most - least + 1)
    size = np.arange(len(row)) - np.searchsorted(row, row) + least[row]
    unit = float(np.abs(values).max(initial=0.0)) / _TYPICAL or 1.0
    ascending = values[rows.index][np.lexsort((values[rows.index], rows.row))] / unit
    running, start, end = np.append(0.0, np.cumsum(ascending)), rows.start[row], rows.start[row + 1]
    leeway, divisor = 1e-9 * _TYPICAL * (size > 0), np.maximum(size, 1)
    lowest = (running[start + size] - running[start]) / divisor - leeway
    highest = (running[end] - running[end - size]) / divisor + leeway
    chosen = model.add_binaries(len(row))
    mean = Linear.of(model.add_columns(len(row), np.minimum(lowest, 0.0), np.maximum(highest, 0.0)))
    model.add_rows(chosen.grouped(row, len(rows)), 1.0, 1.0)
    model.add_rows((chosen * size).grouped(row, len(rows)) - Linear.sums(rows), 0.0, 0.0)
    model.add_rows((mean * size).grouped(row, len(rows)) - Linear.sums(rows, values / unit), 0.0, 0.0)
    model.add_rows(Linear.stack([mean - chosen * lowest, chosen * highest - mean]), lower=0.0)

    def at(share: Floats) -> Floats:
        counts = rows.sums(share)
        return rows.sums(values * share) / np.where(counts > 0, counts, np.nan)

    means = Sums((mean * unit).grouped(row, len(rows)), at, replace(Resolution.of(values), step=0.0))
    return Nullable(means, (chosen * (size == 0)).grouped(row, len(rows)))


def spread(model: Formulation, goal: FairGoal) -> Sums:
    """The largest total less the smallest. Its expression is never less than that, and equal when minimized."""
    count = len(goal.measure.rows)
    if count < 2:
        return Sums.of_pairs(Linear.constants(0.0))
    if goal.measure.kind in ("sum", "total"):
        totals = tops = bottoms = total(model, goal.measure, "both").times(1 / goal.weight)
    else:
        found, (low, high) = nullable(model, goal), value_range(goal)
        totals, tops, bottoms = found.totals, found.filled(low), found.filled(high)
    units = scaled(Linear.stack([tops.rows, bottoms.rows]), model.integer)
    least, most = model.extent(units.rows)
    ends = np.floor(least.min()), np.ceil(most.max())
    top, bottom = (Linear.of(model.add_columns(1, *ends, units.integral)) for _ in range(2))
    each = np.arange(count)
    model.add_rows(Linear.stack([top - units.rows[each], units.rows[each + count] - bottom]), lower=0.0)
    width = Linear.of(model.add_columns(1, 0.0, ends[1] - ends[0], units.integral))
    model.add_rows(width - top + bottom, lower=0.0)

    def at(share: Floats) -> Floats:
        present = (values := totals.at(share))[~np.isnan(values)]
        return np.array([np.ptp(present) if len(present) else 0.0])

    hidden = None if model.relaxed else totals.hidden or Resolution.of(totals.rows.merged().value)
    return Sums(width * (1 / units.scale), at, hidden)

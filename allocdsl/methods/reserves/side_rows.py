"""The further rules beside `require satisfactory`, as linear rows in whole numbers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from allocdsl.formulation import Formulation, Linear
from allocdsl.formulation.quotas import slacks
from allocdsl.formulation.requirements import add_threshold
from allocdsl.ir import Bools, Floats, Ints, Problem, Ragged, Threshold, mask_of, max_by
from allocdsl.methods.reserves.market import ReserveSystem

_MOST_TOTAL = 2**52  # so that every row is exact in floating point


@dataclass(frozen=True, eq=False)
class SideRows:
    """`lower <= rows <= upper`, in whole numbers. Column p is pair p of the reserve system."""

    rows: Linear
    lower: Floats
    upper: Floats
    pair_count: int

    def misses(self, chosen: Bools) -> Floats:
        """How far each row is above its bounds, or below them if negative."""
        value = self._at(chosen)
        return value - np.clip(value, self.lower, self.upper)

    @cached_property
    def weight(self) -> Floats:
        """For each row, what makes a miss count in agents."""
        return 1 / max_by(self.rows.row, np.abs(self.rows.value), len(self.rows), 1.0)

    def violation(self, chosen: Bools) -> float:
        return float((np.abs(self.misses(chosen)) * self.weight).sum())

    def on(self, pairs: Ints, fixed: Bools) -> Linear:
        """The rows with only these pairs as columns, and the fixed ones as constants."""
        entries = self.by_pair.take(pairs)
        return Linear(self.rows.row[entries.index], entries.row, self.rows.value[entries.index], self._at(fixed))

    def _at(self, chosen: Bools) -> Floats:
        entries = self.by_pair.take(np.flatnonzero(chosen)).index
        return np.bincount(self.rows.row[entries], self.rows.value[entries], len(self.rows)).astype(np.float64)

    @cached_property
    def by_pair(self) -> Ragged:
        return Ragged.group(self.rows.column, self.pair_count)

    @cached_property
    def kind(self) -> Ints:
        """A number for each pair, the same for two that count alike in every row."""
        values, value = np.unique(self.rows.value, return_inverse=True)
        entries = Ragged(self.by_pair.start, (self.rows.row * len(values) + value)[self.by_pair.index])
        return alike(entries, np.zeros(self.pair_count, dtype=np.int64))

    def keeping(self, gain: Ints, chosen: Bools) -> SideRows:
        """With one more row: the total gain is at least that of `chosen`."""
        pairs = np.flatnonzero(gain)
        rows = Linear.stack([self.rows, Linear.entries(1, 0, pairs, gain[pairs].astype(np.float64))])
        return SideRows(rows, np.append(self.lower, gain[chosen].sum()), np.append(self.upper, np.inf), self.pair_count)


def side_rows(problem: Problem, market: ReserveSystem) -> SideRows | None:
    """All hard rules but the axioms and the capacities. None unless they are linear, with short decimals."""
    model = Formulation(problem)
    for quota in problem.quotas:
        if quota.plain and quota.per_member:
            model.require(Linear.sums(quota.rows), lower=np.where(quota.lower > 0, quota.lower, -np.inf))
        elif not quota.soft:
            for _, slack in slacks(quota):
                model.require(slack, lower=0.0)
    for each in problem.requirements:
        if isinstance(each, Threshold):
            add_threshold(model, each.measure, each.lower, each.upper)
    program = model.program()
    rows = program.rows
    is_whole = np.array_equal(rows.value, np.rint(rows.value)) and np.abs(rows.value).sum() < _MOST_TOTAL
    if program.column_count > problem.pair_count or not is_whole:
        return None
    listed = mask_of(market.pair, problem.pair_count)
    return SideRows(program.restricted(listed).rows, program.row_lower, program.row_upper, len(market.pair))


def alike(rows: Ragged, label: Ints) -> Ints:
    """A number for each row, which is the same for two just when their labels and their entries are."""
    label = np.unique(label * (int(rows.sizes.max(initial=0)) + 1) + rows.sizes, return_inverse=True)[1]
    entry = np.unique(rows.index, return_inverse=True)[1]
    for position in range(int(rows.sizes.max(initial=0))):
        longer = np.flatnonzero(rows.sizes > position)
        key = label[longer] * len(entry) + entry[rows.start[longer] + position]
        label[longer] = label.max() + 1 + np.unique(key, return_inverse=True)[1]
    return label

"""The building blocks of the checks' programs: all allocations within the hard quotas, and the agents' utilities.

These are the textbook rows, with none of the tightening that makes the methods' own formulation fast.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl.formulation.builder import Builder
from allocdsl.formulation.linear import Linear
from allocdsl.ir import Allocation, Floats, Ints, Problem, Quota, Ragged
from allocdsl.ir.tolerances import COUNT_NOISE, ROW_PRECISION
from allocdsl.ir.utilities import ScaledUtilities

_ROOMY = 1e5  # a largest coefficient that leaves a solver's absolute tolerances room on both sides


class QuotaBlock:
    """One allocation within the hard quotas, as columns and rows added to a program.

    `pairs` has a column for each pair. Capacities may rise by `seat_limit` seats in all, which `seats` then counts.
    """

    def __init__(self, builder: Builder, problem: Problem, *, integral: bool, seat_limit: float | None) -> None:
        self.builder, self.integral = builder, integral
        self.pairs = builder.add_columns(problem.pair_count, upper=1.0, integer=integral)
        self.seats = None
        if seat_limit is not None:
            self.seats = builder.add_columns(len(problem.resources), upper=problem.resource_pairs.sizes, integer=True)
            builder.add_rows(Linear.of(self.seats).sum(), upper=seat_limit)
        for quota in problem.quotas:
            if not quota.soft:
                self._add(quota)

    def sums(self, rows: Ragged, values: Floats | None = None) -> Linear:
        """For each row, the sum of `values` over its assigned pairs."""
        sums = Linear.sums(rows, values)
        return replace(sums, column=self.pairs[sums.column])

    def capped(self, sums: Linear, cap: Floats | None) -> Linear:
        """Expressions that are at most both the sums and the caps, and so their minimum once maximized."""
        if cap is None:
            return sums
        least = Linear.of(self.builder.add_columns(len(sums), -np.inf, cap))
        self.builder.add_rows(sums - least, lower=0.0)
        return least

    def allocation(self, values: Floats) -> Allocation:
        return Allocation(values[self.pairs])

    def add_no_good(self, allocation: Allocation, pairs: Ints | None = None) -> None:
        """A no-good cut: one of these pairs, by default of all, must differ from the whole allocation."""
        pairs = np.arange(len(self.pairs)) if pairs is None else pairs
        share = allocation.share[pairs]
        self.builder.add_rows(Linear.entries(1, 0, self.pairs[pairs], 1 - 2 * share) + share.sum(), lower=1.0)

    def _add(self, quota: Quota) -> None:
        """Each bound is a margin that must be at least 0; under `or none`, unless a switch holds the count at 0."""
        builder, scale = self.builder, 1.0 if quota.weight is None else solver_scale(quota.weight)
        weight = None if quota.weight is None else quota.weight * scale
        count = self.sums(quota.rows, weight)
        off = builder.add_binaries(len(count)) if quota.or_none else None
        if off is not None:
            least, most = builder.extent(count)
            builder.add_rows(count - (1 - off) * least, lower=0.0)
            builder.add_rows(count - (1 - off) * most, upper=0.0)
        if quota.listed is not None:
            rows, hundredth = quota.listed_rows, self.sums(quota.totals, weight) * 0.01
            chosen = [builder.add_binaries(len(rows)) for _ in quota.listed.T]
            builder.add_rows(sum(chosen[1:], chosen[0]), 1.0, 1.0)
            for value, is_it in zip(quota.listed[rows].T, chosen, strict=True):
                gap = count[rows] - (hundredth[rows // quota.width] * value if quota.lower_percent else value * scale)
                least, most = builder.extent(gap)
                builder.add_rows(gap - (1 - is_it) * least, lower=0.0)
                builder.add_rows(gap - (1 - is_it) * most, upper=0.0)
        for sign, bound, percent in ((1.0, quota.lower, quota.lower_percent), (-1.0, quota.upper, quota.upper_percent)):
            rows = np.flatnonzero(np.isfinite(bound))
            if percent:
                margin = count[rows] - self.sums(quota.totals, weight)[rows // quota.width] * (bound[rows] / 100)
            elif self.integral and weight is None:
                margin = count[rows] - sign * np.ceil(sign * bound[rows] - COUNT_NOISE)
            else:
                margin = count[rows] - bound[rows] * scale
            margin = margin * sign
            if sign < 0 and quota.is_capacity and self.seats is not None:
                margin = margin + Linear.of(self.seats[quota.first.members.index[rows]])
            shortfall = -builder.extent(margin)[0]
            if off is not None:
                margin = margin + off[rows] * shortfall.clip(0)
            builder.add_rows(margin[shortfall > 0], lower=0.0)


class Utilities:
    """The utilities twice over: as whole numbers, by which every verdict is given, and as a solver's coefficients.

    They are `sharp` if the coefficients are the whole numbers, so that a solver sees a difference of one unit.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.exact = problem, ScaledUtilities.of(problem)
        largest = float(np.abs(self.exact.value).max(initial=0))
        self.sharp = largest * ROW_PRECISION <= 1
        self._scale = 1.0 if self.sharp else _ROOMY / largest
        self.value = self.coefficients(self.exact.value)
        self.cap = None if self.exact.cap is None else self.coefficients(self.exact.cap)
        self.slack = 0.0 if self.sharp else 1e-6  # by which a row gives way, so that rounding loses no allocation

    def coefficients(self, integers: Ints) -> Floats:
        return integers.astype(np.float64) * self._scale

    def totals(self, allocation: Allocation) -> Ints:
        """Each agent's exact utility in a whole allocation, after her cap."""
        return self.exact.totals(self.problem, allocation.assigned)


def solver_scale(values: Floats) -> float:
    """A factor that brings the largest of these numbers to where a solver is at ease."""
    largest = float(np.abs(values).max(initial=0.0))
    return float(np.clip(largest, 1.0, _ROOMY)) / largest if largest else 1.0

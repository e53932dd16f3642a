"""A Problem's program while it is being built."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from allocdsl.formulation.builder import Builder
from allocdsl.formulation.guards import Guard
from allocdsl.formulation.linear import Linear, Numbers, spread
from allocdsl.formulation.scaling import ceil, floor, row_scales, scaled
from allocdsl.ir import Allocation, Certificate, Floats, Ints, Joint, Problem, Rule, Section, scatter
from allocdsl.ir.tolerances import LEAST_SHARE

# How an expression is used: only ever pushed "up" (maximized, or kept above a bound), only "down", or "both".
Push: TypeAlias = Literal["up", "down", "both"]


class Formulation(Builder):
    """A builder whose column p is the share of pair p, so that `Linear.sums(rows, values)` totals any IR rows."""

    def __init__(self, problem: Problem, relaxed: bool = False) -> None:
        super().__init__()
        self.problem = problem
        self.relaxed = relaxed  # whether shares may be fractions
        self.pairs = self.add_columns(problem.pair_count, upper=1.0, integer=not relaxed)
        self.seats: Ints | None = None  # each resource's column of added seats, where capacities may rise
        self.combinations: dict[Joint, Ints] = {}  # the column of each combination of joint preferences
        self.origins: list[tuple[int, Rule]] = []  # each rule, after the index of its first row
        self.guards: tuple[Guard, ...] = ()  # to be asked about each solution
        self.guide: Linear | None = None  # from an axiom: allocations with more of it are likelier to meet it
        self.certifiers: list[Callable[[Allocation], Certificate]] = []  # from axioms, for an allocation that passed
        self.describers: list[Callable[[Allocation], Section]] = []  # the same, for the result's sections
        self.proven: dict[Any, Any] = {}  # the run's own, for what a lazy rule has proven
        self.max_flow: Callable[..., Any] | None = None  # the flow engine's MaxFlow, for rows that hold such a value
        self._most_pairs = problem.member_bounds("agent")[1]

    def copy(self) -> Self:
        twin = super().copy()
        twin.origins = list(self.origins)
        return twin

    def begin(self, rule: Rule) -> None:
        """Say that the rows from here on come from this rule."""
        self.origins.append((self.row_count, rule))

    def require(self, rows: Linear, lower: Numbers = -np.inf, upper: Numbers = np.inf) -> None:
        """`add_rows` for rows that hold data: decimals become whole numbers, and bounds are rounded inward."""
        lower, upper = spread(lower, len(rows)) - rows.constant, spread(upper, len(rows)) - rows.constant
        bounded = np.isfinite(lower) | np.isfinite(upper)
        if not bounded.any():
            return
        rows = Linear(rows.row, rows.column, rows.value, np.zeros(len(rows)))
        rows, lower, upper = (rows if bounded.all() else rows[bounded]).merged(), lower[bounded], upper[bounded]
        units = scaled(rows, self.integer)
        if units.integral:
            self.add_rows(units.rows, ceil(lower * units.scale, units.scale), floor(upper * units.scale, units.scale))
        else:
            scale = np.ones(len(rows)) if np.all(np.abs(rows.value) == 1) else row_scales(rows)
            self.add_rows(rows * scale, lower * scale, upper * scale)

    def guard(self, guard: Guard) -> None:
        """Have solutions checked against the bounds of rows that hold data, unless they are of a mere relaxation."""
        if not self.relaxed or self.problem.allow.fractions is not None:
            self.guards += (guard,)

    def guard_cuts(self, allocation: Allocation) -> Linear:
        """An expression for each guarded row that the allocation breaks. See `SumGuard.cuts`."""
        return Linear.stack([guard.cuts(allocation.share, self.relaxed) for guard in self.guards])

    def extent(self, rows: Linear) -> tuple[Floats, Floats]:
        """The least and the most that each expression can be, by its columns' bounds and the agents' quotas."""
        rows = rows.merged()
        least, most = super().extent(rows)
        return np.maximum(least, -self._most(-rows)), np.minimum(most, self._most(rows))

    def _most(self, rows: Linear) -> Floats:
        """An upper bound in which each agent has only as many of her best pairs as she may get."""
        is_pair = rows.column < len(self.pairs)
        others = Linear(rows.row[~is_pair], rows.column[~is_pair], rows.value[~is_pair], rows.constant)
        gain = np.flatnonzero(is_pair & (rows.value > 0) & (self.upper[rows.column] > 0))
        agent = self.problem.pair_agent[rows.column[gain]]
        key = rows.row[gain] * len(self.problem.agents) + agent  # ascending, as entries and pairs are sorted
        value = rows.value[gain][np.lexsort((-rows.value[gain], key))]
        taken = np.clip(self._most_pairs[agent] - (np.arange(len(key)) - np.searchsorted(key, key)), 0.0, 1.0)
        return super().extent(others)[1] + np.bincount(rows.row[gain], value * taken, len(rows))

    def capped(self, total: Linear, limit: Floats, push: Push = "both") -> Linear:
        """The lesser of each sum of pairs and its limit."""
        if not self.relaxed:  # a pair that alone fills the cap counts for no more, which often leaves no cap to apply
            enough = limit - np.minimum(self.extent(total)[0], 0.0)
            total = Linear(total.row, total.column, np.minimum(total.value, enough[total.row]), total.constant)
        least, most = self.extent(total)
        over = np.flatnonzero(most > limit)
        if not len(over):
            return total
        least, most, limit = least[over], most[over], limit[over]
        units = scaled(Linear.stack([total[over], Linear.constants(limit)]), self.integer)
        lowest, highest = np.minimum(least, limit) * units.scale, limit * units.scale
        if units.integral:
            lowest, highest = np.rint(lowest), np.rint(highest)
        counted = Linear.of(self.add_columns(len(over), lowest, highest, units.integral), 1 / units.scale)
        self.require(total[over] - counted, lower=0.0)
        if push != "up":
            full = self.add_binaries(len(over))
            self.require(counted - total[over] + full * (most - limit), lower=0.0)
            self.require(counted + (1 - full) * np.maximum(limit - least, 0.0), lower=limit)
        return total * scatter(over, 0.0, len(total), 1.0) + counted.grouped(over, len(total))

    def add_no_good_cut(self, allocation: Allocation, pairs: Ints | None = None, offset: int = 0) -> None:
        """Require that some pair, or one of `pairs`, differs from a whole allocation. Column `offset + p` is pair p."""
        pairs = self.pairs if pairs is None else pairs
        share = allocation.share[pairs]
        self.add_rows(Linear.entries(1, 0, pairs + offset, 1 - 2 * share), lower=1 - share.sum())

    def allocation(self, values: Floats) -> Allocation:
        """The allocation in a solution of this model."""
        share = np.clip(values[: len(self.pairs)], 0.0, 1.0)
        nearest = np.rint(share) + 0.0
        return Allocation(np.where(np.abs(share - nearest) < LEAST_SHARE, nearest, share) if self.relaxed else nearest)

"""A mathematical program as arrays, the same for every back end, and what a solver makes of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.ir import Bools, Curve, Floats, Ints
from allocdsl.ir.tolerances import ROUNDING

SolutionStatus: TypeAlias = Literal["optimal", "feasible", "infeasible", "unbounded", "unknown"]
Stop: TypeAlias = Literal["finished", "time", "interrupt", "effort"]

_WIDEST_RANGE = 1e9  # of a program's coefficients


@dataclass(frozen=True, eq=False)
class Concave:
    """A part of a maximized objective: the sum of `weight * f(x[column])`.

    f is the logarithm; or x^exponent, negated for a negative exponent; or the curve.
    """

    kind: Literal["log", "power", "curve"]
    columns: Ints
    weight: Floats
    exponent: float = 1.0
    curve: Curve | None = None

    def tangent(self, total: Floats) -> tuple[Floats, Floats]:
        """f and its slope at each total, either of which may be infinite."""
        if self.curve is not None:
            return self.curve.tangent(total)
        total = np.maximum(total, 0.0)
        with np.errstate(all="ignore"):
            if self.kind == "log":
                return np.log(total), 1 / total
            return np.sign(self.exponent) * total**self.exponent, abs(self.exponent) * total ** (self.exponent - 1)


@dataclass(frozen=True, eq=False)
class Program:
    """Maximize or minimize `cost @ x + offset`, for `lower <= x <= upper` and `row_lower <= rows(x) <= row_upper`.

    A missing bound is infinite. `rows` is merged and has no constants. Vary a program with `dataclasses.replace`.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: Linear
    row_lower: Floats
    row_upper: Floats
    maximize: bool = True
    offset: float = 0.0
    concave: tuple[Concave, ...] = ()

    @property
    def column_count(self) -> int:
        return len(self.cost)

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    @property
    def is_mixed_integer(self) -> bool:
        return bool(self.integer.any())

    @property
    def is_badly_scaled(self) -> bool:
        size = np.abs(self.rows.value)
        return bool(size.max(initial=0.0) > size.min(initial=1.0) * _WIDEST_RANGE)

    def relaxed(self) -> Program:
        return replace(self, integer=np.zeros(self.column_count, dtype=bool))

    def restricted(self, kept: Bools) -> Program:
        """The linear program over the kept columns, with the others at their lower bounds."""
        fixed, rows = np.where(kept, 0.0, self.lower), self.rows
        shift, entries = rows.at(fixed), kept[rows.column]
        column = (np.cumsum(kept) - 1)[rows.column[entries]]
        return Program(
            *(self.cost[kept], self.lower[kept], self.upper[kept], self.integer[kept]),
            Linear(rows.row[entries], column, rows.value[entries], rows.constant),
            *(self.row_lower - shift, self.row_upper - shift, self.maximize, self.offset + float(self.cost @ fixed)),
        )

    def objective(self, values: Floats) -> float:
        curved = sum(float(term.weight @ term.tangent(values[term.columns])[0]) for term in self.concave)
        return float(self.cost @ values) + self.offset + curved

    def integer_rows_hold(self, values: Floats) -> bool:
        """Whether the rows whose columns are all whole numbers hold to their last bits."""
        rows = self.rows
        terms = rows.value * values[rows.column]
        activity, slack = rows.row_sums(terms), rows.row_sums(np.abs(terms)) * ROUNDING + 1e-12
        broken = (activity < self.row_lower - slack) | (activity > self.row_upper + slack)
        return not np.any(broken & (rows.row_sums((~self.integer[rows.column]).astype(np.float64)) == 0))

    def violation(self, values: Floats) -> float:
        """The most by which `values` miss a bound, a row or a whole number, relative to the size of what is added."""
        if len(values) != self.column_count or not np.all(np.isfinite(values)):
            return np.inf
        terms = self.rows.value * values[self.rows.column]
        activity, size = self.rows.row_sums(terms), np.maximum(self.rows.row_sums(np.abs(terms)), 1.0)
        np.maximum.at(size, self.rows.row, np.abs(self.rows.value))
        misses = (
            np.maximum(self.row_lower - activity, activity - self.row_upper) / size,
            np.maximum(self.lower - values, values - self.upper) / np.maximum(np.abs(values), 1.0),
            np.abs(values - np.rint(values))[self.integer],
        )
        return max(float(miss.max(initial=0.0)) for miss in misses)


@dataclass(frozen=True, eq=False)
class Solution:
    """What is known of a program (`status`), apart from why the solver stopped (`stop`).

    "optimal" is to the gap that was asked for. `values` is there exactly when the status is "optimal" or "feasible".
    """

    status: SolutionStatus
    stop: Stop = "finished"
    values: Floats | None = None  # integer columns are exactly whole
    objective: float | None = None
    bound: float | None = None  # no solution is better; None if none is known
    # For an optimal LP. A row's dual is the rate at which the objective, as the program states it, grows with the
    # row's binding bound: at least 0 for a capacity when maximizing. `reduced` is cost less duals times rows.
    duals: Floats | None = None
    reduced: Floats | None = None
    basis: object = None  # the back end's own, for a warm start

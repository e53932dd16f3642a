"""A concave function of totals, held from above by lines, so that any MILP solver can maximize it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation
from allocdsl.ir import Floats, Ints

# (rows, totals) -> each row's worth at that total, and its slope
Tangents: TypeAlias = Callable[[Ints, Floats], tuple[Floats, Floats]]

_MOST_SECANTS = 4000
_FIRST_POINTS = 12
_STEEPEST = 1e12
_CLOSE = 2e-7


class Envelope:
    """A column for each row's worth, below every line that has been added.

    Row r's total is 0 if `counted[r]` is 0, and else between its `ends`; its worth is 0 when not counted. A total is
    a column, or pairs with positive coefficients. None lies between 0 and its `grain`.
    For whole totals the lines are secants through neighbouring whole numbers, which are exact at both.
    """

    def __init__(
        self,
        model: Formulation,
        total: Linear,
        counted: Linear,
        ends: tuple[Floats, Floats],
        worth: Tangents,
        integral: bool,
        grain: Floats,
    ) -> None:
        least, most = ends
        self.total, self.counted, self.least, self.most = total, counted, least, most
        self._worth, self._integral, self._grain = worth, integral, grain
        rows = np.arange(len(total))
        self._top = worth(rows, most)[0]
        self.worth = model.add_columns(len(rows), -np.inf, np.maximum(self._top, 0.0))
        spans = np.maximum(most - least, 1.0)
        self.complete = integral and spans.sum() <= _MOST_SECANTS  # if so, no line is missing
        if self.complete:
            counts = spans.astype(np.int64)
            rows = np.repeat(rows, counts)
            self.cut(model, rows, least[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts))
            return
        part = np.tile(0.5 ** np.arange(_FIRST_POINTS), len(rows))
        rows = np.repeat(rows, _FIRST_POINTS)
        self.cut(model, rows, least[rows] + (most - least)[rows] * part)

    def cut(self, model: Formulation, rows: Ints, totals: Floats) -> None:
        """Add the line at each of these totals."""
        intercept, slope = self._lines(rows, totals)
        usable = np.isfinite(intercept) & (np.abs(slope) <= _STEEPEST)
        rows, intercept, slope = rows[usable], intercept[usable], slope[usable]
        rise = self.total[rows] * slope
        enough = np.where(
            rise.column < len(model.pairs), np.maximum(self._top[rows] - intercept, 0.0)[rise.row], np.inf
        )
        line = self.counted[rows] * intercept + replace(rise, value=np.minimum(rise.value, enough))
        model.add_rows(Linear.of(self.worth[rows]) - line, upper=0.0)

    def surround(self, model: Formulation, totals: Floats, steps: tuple[float, ...]) -> None:
        """Add lines at each row's total, and at these fractions more and less."""
        factors = 1 + np.concatenate([[0.0], steps, np.negative(steps)])
        points = np.clip(totals[:, None] * factors, self.least[:, None], self.most[:, None])
        points = np.sort(np.floor(points) if self._integral else points, axis=1)
        new = np.diff(points, axis=1, prepend=np.nan) != 0
        self.cut(model, np.nonzero(new)[0], points[new])

    def refine(self, model: Formulation, values: Floats, slack: float = _CLOSE) -> bool:
        """Add lines that cut off a solution that overstates some row's worth. False if it overstates none."""
        counted, total, claimed = self.counted.at(values), self.total.at(values), values[self.worth]
        rows = np.flatnonzero(counted > 1e-6)
        target = np.clip(total[rows] / counted[rows], self.least[rows], self.most[rows])
        points, excess = target.copy(), np.zeros(len(rows))
        waiting = np.arange(len(rows))
        for distance in (0.0, *0.25 ** np.arange(1, 25)):  # where the slope is infinite, close in from above
            at = rows[waiting]
            points[waiting] = target[waiting] + distance * (self.most[at] - target[waiting])
            intercept, slope = self._lines(at, points[waiting])
            usable = np.isfinite(intercept) & (np.abs(slope) <= _STEEPEST)
            with np.errstate(invalid="ignore"):
                excess[waiting] = np.where(usable, claimed[at] - intercept * counted[at] - slope * total[at], 0.0)
            waiting = waiting[excess[waiting] <= _CLOSE * 100 if distance else ~usable]
            if not len(waiting):
                break
        over = excess > slack + 1e-12 * np.abs(claimed[rows])
        if over.any():
            self.cut(model, rows[over], points[over])
        return bool(over.any())

    def _lines(self, rows: Ints, totals: Floats) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore", over="ignore"):
            if not self._integral:
                grain = self._grain[rows]
                first = (totals < grain) & (self.least[rows] == 0)
                totals = np.where(first, 0.0, totals)
                value, slope = self._worth(rows, totals)
                slope = np.where(first, (self._worth(rows, grain)[0] - value) / np.where(first, grain, 1.0), slope)
                return value - slope * totals, slope
            left = np.maximum(np.minimum(np.floor(totals + 1e-6), self.most[rows] - 1), self.least[rows])
            value = self._worth(rows, left)[0]
            slope = self._worth(rows, np.minimum(left + 1, self.most[rows]))[0] - value
            return value - slope * left, slope

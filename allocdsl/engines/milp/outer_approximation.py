"""Outer approximation (Duran and Grossmann 1986) for Nash, CES and any concave welfare f of sums t[i].

Maximize the sum of weight[i] * w[i], with w[i] <= f(a) + f'(a) * (t[i] - a) at some points a. The optimum is a bound.
Wherever a solution has w[i] > f(t[i]), the line at t[i] is added, until the bound meets the best true value.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.milp.linear import GoalBound, maximize_sum
from allocdsl.engines.milp.search import Search
from allocdsl.engines.milp.target import NOISE, Reached, Target
from allocdsl.engines.milp.welfare import RESCALE, Welfare
from allocdsl.errors import BackendError
from allocdsl.formulation import Concave, Formulation, Linear
from allocdsl.formulation.envelope import Envelope
from allocdsl.formulation.scaling import row_scales, scaled
from allocdsl.formulation.totals import Sums
from allocdsl.ir import Bools, FairGoal, Floats, GoalValue, Ints, min_by
from allocdsl.ir.tolerances import COUNT_NOISE

_UNITS = 1e3  # a typical total's worth in a solver's units, so that its tolerances are far below the gap
_LP_ROUNDS = 40
_UNEVEN = 3e5  # a total's range over its least part, past which one column cannot carry it precisely


class OuterApproximation:
    """The outer approximation of one goal. Each total has a scale of its own, as one may dwarf another."""

    def __init__(self, search: Search, goal: FairGoal, totals: Sums, weight: Floats) -> None:
        model = search.model
        self._search, self._totals, self.welfare = search, totals, Welfare(goal, weight)
        units = scaled(totals.rows, model.integer)
        self._integral = units.integral
        self._scale = np.full(len(weight), units.scale) if units.integral else row_scales(totals.rows.merged())
        self._rows = units.rows if units.integral else (totals.rows * self._scale).merged()
        self._least, self._most = model.extent(self._rows)
        awkward = (self._rows.value < 0) | ~model.integer[self._rows.column]
        self._plain = np.bincount(self._rows.row, awkward, len(weight)) == 0  # positive as soon as any column is
        self._grain = self._least_positive()
        self._counted = Linear.constants(np.ones(len(weight)))
        self._floor = self._least.copy()  # the least total that is counted
        self.positives = len(weight)

    def pursue(self, known: GoalValue) -> GoalBound:
        search = self._search
        if not (ready := self.prepare()):
            return GoalBound(None, ready is not None, held=ready is not None)
        while True:
            self.welfare = self.welfare.rebased(self._own())
            ceiling = self.welfare.ceiling(known, self.positives == len(self._rows))
            model, size = search.model.copy(), self._size()
            envelope, target, unit = self._enclose(model, size, prune=True)
            self._seed(model, envelope, target)
            reached = search.maximize(replace(target, ceiling=ceiling * unit), model)
            shrunk = self.welfare.is_steep and self.positives > 0 and abs(self._sum(search.share)) < size * RESCALE
            if not shrunk or search.run.expired:
                break
        if model.relaxed and self.welfare.strictly_concave:
            search.constrain(self._rows, self._own() * self._scale)  # the best totals are unique
        else:
            search.model, search.complete = model, search.complete and envelope.complete
            search.constrain_score(target, reached.score)
        gap, absolute_gap = self.welfare.gaps(search, self.positives)
        near = replace(target, gap=gap, absolute_gap=absolute_gap * unit).reached(reached.score, reached.bound)
        near &= model.relaxed or reached.proven  # only fractions are searched to a finer gap than was asked for
        own = Reached(reached.score / unit, reached.bound / unit, near and not shrunk)
        return self.welfare.verdict(own, np.flatnonzero(self._own() > 0))

    def prepare(self) -> bool | None:
        """Settle which totals count. False if the value is minus infinity whatever is done; None if time ran out."""
        model = self._search.model
        if self.welfare.goal.combine == "welfare":
            return self._enter_domain()
        if not self.welfare.positive_first:
            self._floor = np.maximum(self._least, 0.0)
            self._count_only(self._least >= 0, (self._least < 0) & (self._most > 0))
            return True
        self._floor = np.maximum(self._least, self._grain)
        if model.relaxed and self._search.is_one_lp and np.all(self._least >= 0):
            return self._find_positive_shares()
        return self._count_positive()

    def objective(self) -> Linear | None:
        """After `prepare`: the sum as one linear objective, if a fixed set of lines gives it exactly."""
        model = self._search.model.copy()
        envelope, target, unit = self._enclose(model, self._size(), prune=False)
        if not envelope.complete:
            return None
        self._search.model = model
        return target.objective * (1 / unit)

    def term(self, model: Formulation) -> Concave | None:
        """After `prepare`: the sum as a concave term over new columns, if it is settled which totals count."""
        rows = self._enclosed(model)
        if len(self._counted.value):
            return None
        own = model.add_columns(len(rows), -np.inf)
        model.add_rows(Linear.of(own, self._scale[rows]) - self._rows[rows], 0.0, 0.0)
        return replace(self.welfare.term, columns=own, weight=self.welfare.weight[rows])

    def _enclosed(self, model: Formulation) -> Ints:
        return np.flatnonzero(model.extent(self._counted)[1] > 0)

    def _enclose(self, model: Formulation, size: float, prune: bool) -> tuple[Envelope, Target, float]:
        """Add the envelope. Returns it, its target, and the solver's units in one of the sum's."""
        welfare, scale = self.welfare, self._scale
        unit = _UNITS * max(len(scale), 1) / size
        rows = self._enclosed(model)
        floor, most = self._floor[rows], np.maximum(self._most, self._floor)[rows]
        if prune and welfare.is_steep:
            # A lower total would by itself be worse than the best so far.
            lowest = (2 * size / welfare.weight[rows]) ** (1 / welfare.goal.exponent) * welfare.base * scale[rows]
            floor = np.clip(np.floor(lowest) if self._integral else lowest, floor, most)
        sure, counted = model.extent(self._counted)[0][rows] > 0, self._counted[rows]
        total = self._tie(model, rows, sure, floor, most)

        def worth(which: Ints, totals: Floats) -> tuple[Floats, Floats]:
            value, slope = welfare.tangent(totals / scale[rows[which]])
            factor = welfare.weight[rows[which]] * unit
            return value * factor, slope * factor / scale[rows[which]]

        envelope = Envelope(
            model, total, counted, (floor, most), worth, self._integral, (self._grain * self._plain)[rows]
        )
        gap, absolute_gap = welfare.gaps(self._search, self.positives)
        if model.relaxed:  # near a smooth optimum, shares are off by the root of the gap
            gap, absolute_gap = (
                (gap * 1e-3, absolute_gap * 1e-3) if self._search.run.settings.gap is None else (gap, absolute_gap)
            )
        noise = NOISE * max(len(rows), 1)
        target = Target(
            Linear.of(envelope.worth).sum(),
            lambda share: self._sum(share) * unit,
            gap=gap,
            absolute_gap=absolute_gap * unit,
            noise=noise,
            margin=lambda share: self._margin(share) * unit + noise * self._totals.resolution.crowded,
            refine=envelope.refine,
        )
        return envelope, target, unit

    def _tie(self, model: Formulation, rows: Ints, sure: Bools, floor: Floats, most: Floats) -> Linear:
        """A column for each total, 0 where it is not counted. A total of very unequal parts stays as its pairs."""
        totals, counted = self._rows[rows], self._counted[rows]
        others = np.bincount(totals.row, totals.column >= len(model.pairs), len(rows)) > 0
        uneven = self._plain[rows] & ~others & (most > self._grain[rows] * _UNEVEN)
        enough = replace(totals, value=np.minimum(totals.value, floor[totals.row]))
        model.require((enough - counted * floor)[uneven & (floor > 0)], lower=0.0)
        even = np.flatnonzero(~uneven)
        sure, floor, most, counted = sure[even], floor[even], most[even], counted[even]
        column = Linear.of(model.add_columns(len(even), np.where(sure, floor, 0.0), most))
        excess = column - totals[even]
        model.add_rows(excess[sure], 0.0, 0.0)
        model.add_rows((excess + (1 - counted) * np.minimum(self._least[rows[even]], 0.0))[~sure], upper=0.0)
        model.add_rows((column - counted * floor)[~sure], lower=0.0)
        model.add_rows((column - counted * most)[~sure], upper=0.0)
        return (totals * uneven + column.grouped(even, len(rows))).merged()

    def _seed(self, model: Formulation, envelope: Envelope, target: Target) -> None:
        """Put lines around the best totals so far and around the fractional optimum, where they will be needed."""
        if envelope.complete:
            return
        rows = self._enclosed(model)
        envelope.surround(model, (self._own() * self._scale)[rows], ())
        if model.relaxed and (values := self._concave_optimum()) is not None:
            envelope.surround(model, self._rows[rows].at(values), (1e-5, 1e-4, 1e-3, 1e-2))
        elif not model.relaxed and (values := self._fractional_optimum(model, envelope, target)) is not None:
            envelope.surround(model, envelope.total.at(values), (1e-3, 3e-3, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25))

    def _fractional_optimum(self, model: Formulation, envelope: Envelope, target: Target) -> Floats | None:
        values = None
        with contextlib.suppress(BackendError):  # these lines only save time
            for _ in range(_LP_ROUNDS):
                values = self._search.relaxation(model, target.objective).values
                if values is None or not envelope.refine(model, values, slack=_UNITS * 1e-6):
                    break
        return values

    def _concave_optimum(self) -> Floats | None:
        """The back end's own answer, if it takes concave terms. The lines then turn it into a vertex and a bound."""
        search = self._search
        model = search.model.copy()
        if (
            self.welfare.base != 1
            or model.integer.any()
            or not backends.abilities(search.run).concave
            or (term := self.term(model)) is None
        ):
            return None
        try:
            return backends.solve(replace(search.program(model), concave=(term,)), search.run).values
        except BackendError:
            return None  # conic solvers often fail where the lines alone succeed

    def _own(self, share: Floats | None = None) -> Floats:
        totals = self._totals.at(self._search.share if share is None else share)
        if self._integral:
            return np.rint(totals * self._scale) / self._scale
        return np.where(np.abs(totals * self._scale) < self._grain * 1e-6, 0.0, totals)

    def _sum(self, share: Floats) -> float:
        totals = self._own(share)
        if self.welfare.positive_first and np.count_nonzero(totals > 0) < self.positives:
            return -math.inf
        return float(self.welfare.worth(np.arange(len(totals)), totals).sum())

    def _margin(self, share: Floats) -> float:
        """How much the sum would gain, were each total as much higher as a solver may overlook."""
        totals, rows = self._own(share), np.arange(len(self._rows))
        higher = totals + self._totals.resolution.margin(totals)
        with np.errstate(invalid="ignore"):
            return float(np.nansum(self.welfare.worth(rows, higher) - self.welfare.worth(rows, totals)))

    def _size(self) -> float:
        """The scale against which the gap is judged."""
        welfare = self.welfare
        if welfare.goal.combine == "nash":
            return float(welfare.weight.sum()) or 1.0
        now = abs(self._sum(self._search.share))
        if welfare.positive_first:
            return now if 0 < now < math.inf else 1.0
        top = welfare.worth(np.arange(len(self._most)), self._most / self._scale)
        return float(np.abs(top).sum()) / max(len(top), 1) ** 0.5 or 1.0

    def _least_positive(self) -> Floats:
        """For each row, a total below which nothing is positive; in a relaxed model, nothing worth telling from 0."""
        rows = self._rows
        if self._integral:
            return np.ones(len(rows))
        smallest = min_by(rows.row, np.abs(rows.value), len(rows))
        smallest = np.where(np.isfinite(smallest), smallest, 1.0)
        return np.where(self._plain, smallest, smallest * 1e-5)

    def _count_only(self, sure: Bools, open_: Bools) -> None:
        maybe = np.flatnonzero(open_)
        self._counted = self._search.model.add_binaries(len(maybe)).grouped(maybe, len(sure)) + sure

    def _count_positive(self) -> bool | None:
        search, model = self._search, self._search.model
        sure, possible = self._least > 0, self._most >= self._grain
        self.positives = int(possible.sum())
        rows, open_ = self._rows, possible & ~sure
        any_will_do = (self._plain & ~sure)[rows.row]
        rows = replace(rows, value=np.where(any_will_do, self._grain[rows.row], rows.value))
        if np.count_nonzero(self._own() > 0) < self.positives:  # most often all can be, which is quicker to ask
            narrower = model.copy()
            narrower.require(rows[open_], lower=self._grain[open_])
            if search.find(narrower, self._totals.rows) is None:
                return None
        if np.count_nonzero(self._own() > 0) == self.positives:
            self._counted = Linear.constants(possible)
            return True
        self._count_only(sure, open_)
        model.require((rows - self._counted * (self._grain - self._least) - self._least)[open_], lower=0.0)
        count = Sums(self._counted.sum(), lambda share: (self._own(share) > 0).sum(keepdims=True) * 1.0)
        reached = maximize_sum(search, count, gap=0.0)
        self.positives = round(reached.score)
        return reached.proven or None

    def _find_positive_shares(self) -> bool | None:
        """On a convex set, all totals that can be positive can be so at once: in the mean of the allocations found."""
        search = self._search
        shares, positive = [search.share], self._own() * self._scale > self._grain * 10
        while len(waiting := np.flatnonzero(~positive & (self._most > 0))):
            model = search.model.copy()
            progress = Linear.of(model.add_columns(len(waiting), upper=1.0))
            model.add_rows(self._rows[waiting] - progress * (self._grain[waiting] * 1e3), lower=0.0)
            if (values := search.relaxation(model, progress).values) is None:
                return None
            shares.append(model.allocation(values).share)
            risen = self._own(shares[-1]) * self._scale > self._grain * 0.1
            if not risen[waiting].any():
                break
            positive |= risen
        search.accept(search.model.allocation(np.mean(shares, axis=0)))
        self._counted, self.positives = Linear.constants(positive), int(positive.sum())
        self._floor = np.maximum(self._least, np.minimum(self._grain, self._own() * self._scale) * 1e-2)
        return True

    def _enter_domain(self) -> bool | None:
        search, rows = self._search, np.arange(len(self._rows))

        def finite(totals: Floats) -> Bools:
            return np.isfinite(self.welfare.worth(rows, totals / self._scale))

        if (inside := finite(self._least)).all():
            return True
        if not finite(self._most).all():
            return False
        low, high = self._least, self._most
        for _ in range(100):
            middle = (low + high) / 2
            low, high = np.where(finite(middle), low, middle), np.where(finite(middle), middle, high)
        edge = np.floor(high + COUNT_NOISE) if self._integral else np.round(high, 9)
        past = edge + np.where(self._integral | (edge == 0), self._grain, self._grain * 1e-5)
        self._floor = np.where(inside, self._least, np.where(finite(edge), edge, past))
        narrower = search.model.copy()
        narrower.add_rows(self._rows[~inside], lower=self._floor[~inside])
        found = math.isfinite(self._sum(search.share)) or search.find(narrower)
        if found:
            search.model = narrower
        return found

"""Nash, CES and any concave welfare: first the totals that count, then the sum of their worth."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from allocdsl import backends
from allocdsl.errors import BackendError
from allocdsl.formulation import Concave, Formulation, Linear
from allocdsl.formulation.envelope import Envelope
from allocdsl.formulation.scaling import row_scales, scaled
from allocdsl.formulation.totals import Choices, Sums
from allocdsl.ir import Bools, FairGoal, Floats, GoalValue, Ints
from allocdsl.methods.general.linear import Verdict, maximize_sum
from allocdsl.methods.general.search import Search
from allocdsl.methods.general.target import Reached, Target

_UNITS = 1e3  # a typical total's worth in a solver's units, so that its tolerances are far below the gap
_RESCALE = 1e-2  # search again, in finer units, when the value has shrunk by this much
_LP_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Welfare:
    """A goal's worth for each total, and its value in its own terms."""

    goal: FairGoal
    weight: Floats

    @property
    def term(self) -> Concave:
        nowhere = np.zeros(0, np.int64)
        if self.goal.combine == "welfare":
            return Concave("curve", nowhere, self.weight, curve=self.goal.curve)
        return Concave("log" if self.goal.combine == "nash" else "power", nowhere, self.weight, self.goal.exponent)

    @property
    def positive_first(self) -> bool:
        return self.goal.combine == "nash" or (self.goal.combine == "ces" and self.goal.exponent < 0)

    @property
    def strictly_concave(self) -> bool:
        return self.goal.combine == "nash" or (self.goal.combine == "ces" and self.goal.exponent < 1)

    def worth(self, rows: Ints, totals: Floats) -> Floats:
        """Each total's part of the sum; 0 for one that takes no part, and minus infinity outside a curve's domain."""
        worth = self.weight[rows] * self.term.tangent(totals)[0]
        if self.goal.combine != "welfare":
            return np.where(totals > 0, worth, 0.0)
        return np.where(np.isnan(totals), 0.0, np.where(np.isnan(worth), -np.inf, worth))

    def gaps(self, search: Search, positives: int) -> tuple[float, float]:
        """The relative and the absolute gap for the sum."""
        if self.goal.combine == "nash":
            return 0.0, math.log1p(search.gap()) * float(np.sort(self.weight)[:positives].sum())
        return search.gap(), 0.0

    def ceiling(self, known: GoalValue, all_count: bool) -> float:
        if not isinstance(known, float | int) or (self.positive_first and not all_count):
            return math.inf
        if self.goal.combine == "nash":
            return math.log(known) * float(self.weight.sum()) if known > 0 else math.inf
        return known

    def verdict(self, reached: Reached, positive: Ints) -> Verdict:
        if not math.isfinite(reached.bound):
            return Verdict(None, reached.proven)
        if self.goal.combine != "nash" or not len(positive):
            return Verdict(reached.bound + 0.0, reached.proven)
        if not reached.proven and len(positive) < len(self.weight) and np.ptp(self.weight):
            return Verdict(None, False)  # other sets could be the positive ones, with other exponents
        return Verdict(math.exp(min(reached.bound / float(self.weight[positive].sum()), 700.0)), reached.proven)


def pursue_choices(search: Search, goal: FairGoal, options: Choices, known: GoalValue) -> Verdict:
    welfare = Welfare(goal, goal.weight)
    worth, positives = welfare.worth(options.row, options.value), len(goal.weight)
    if welfare.positive_first:
        count = maximize_sum(search, options.sum_of(options.value > 0), gap=0.0)
        if not count.proven:
            return Verdict(None, False)
        positives = round(count.score)
    if not (finite := np.isfinite(worth)).all():
        narrower = search.model.copy()
        narrower.add_rows(options.sum_of(~finite).rows, upper=0.0)
        if not (found := search.find(narrower)):
            return Verdict(None, found is not None)
        search.model, worth = narrower, np.where(finite, worth, 0.0)
    ceiling = welfare.ceiling(known, positives == len(goal.weight))
    while True:
        size = abs(float(options.sum_of(worth).at(search.share)[0]))
        if goal.combine == "ces" and goal.exponent < 0:  # an option that alone is worse than the best is of no use
            search.hold(-options.sum_of(worth < -2 * size).rows, 0.0, exact=True)
            worth = np.where(worth < -2 * size, 0.0, worth)
        reached = maximize_sum(search, options.sum_of(worth), ceiling, *welfare.gaps(search, positives))
        if goal.combine != "ces" or not reached.proven or abs(reached.score) >= size * _RESCALE:
            return welfare.verdict(reached, options.row[(options.at(search.share) > 0) & (options.value > 0)])


class Curved:
    """Concave welfare of sums, by lines that are added where solutions overstate it. Each row has its own scale."""

    def __init__(self, search: Search, goal: FairGoal, totals: Sums, weight: Floats) -> None:
        model = search.model
        self._search, self._totals, self.welfare = search, totals, Welfare(goal, weight)
        units = scaled(totals.rows, model.integer)
        self._whole = units.whole
        self._scale = np.full(len(weight), units.scale) if units.whole else row_scales(totals.rows.merged())
        self._rows = units.rows if units.whole else (totals.rows * self._scale).merged()
        self._least, self._most = model.extent(self._rows)
        awkward = (self._rows.value < 0) | ~model.integer[self._rows.column]
        self._plain = np.bincount(self._rows.row, awkward, len(weight)) == 0  # positive as soon as any column is
        self._grain = self._least_positive()
        self._counted = Linear.constants(np.ones(len(weight)))
        self._floor = self._least.copy()  # the least total that is counted
        self.positives = len(weight)

    def pursue(self, known: GoalValue) -> Verdict:
        search = self._search
        if not (ready := self.prepare()):
            return Verdict(None, ready is not None)
        ceiling = self.welfare.ceiling(known, self.positives == len(self._rows))
        while True:
            model, size = search.model.copy(), self._size()
            envelope, target, unit = self.enclose(model, size)
            self._seed(model, envelope, target)
            reached = search.maximize(replace(target, ceiling=ceiling * unit), model)
            if not reached.proven or self._size() >= size * _RESCALE:
                break
        if model.relaxed and self.welfare.strictly_concave:
            search.hold(self._rows, self._own() * self._scale)  # the best totals are unique
        else:
            search.model, search.complete = model, search.complete and envelope.complete
            search.hold_score(target, reached.score)
        own = Reached(reached.score / unit, reached.bound / unit, reached.proven)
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
        if model.relaxed and not model.integer.any() and np.all(self._least >= 0):
            return self._find_positive_shares()
        return self._count_positive()

    def enclose(self, model: Formulation, size: float) -> tuple[Envelope, Target, float]:
        """Add the envelope. Returns it, its target, and the solver's units in one of the sum's."""
        welfare, scale = self.welfare, self._scale
        unit = _UNITS * max(len(scale), 1) / size
        counted_least, counted_most = model.extent(self._counted)
        rows = np.flatnonzero(counted_most > 0)
        floor, most = self._floor[rows], np.maximum(self._most, self._floor)[rows]
        if welfare.goal.combine == "ces" and welfare.goal.exponent < 0:  # a lower total alone is worse than the best
            lowest = (2 * size / welfare.weight[rows]) ** (1 / welfare.goal.exponent) * scale[rows]
            floor = np.clip(np.floor(lowest) if self._whole else lowest, floor, most)
        sure, counted = counted_least[rows] > 0, self._counted[rows]
        total = model.add_columns(len(rows), np.where(sure, floor, 0.0), most)
        excess = Linear.of(total) - self._rows[rows]
        model.add_rows(excess[sure], 0.0, 0.0)
        model.add_rows((excess + (1 - counted) * np.minimum(self._least[rows], 0.0))[~sure], upper=0.0)
        model.add_rows((Linear.of(total) - counted * floor)[~sure], lower=0.0)
        model.add_rows((Linear.of(total) - counted * most)[~sure], upper=0.0)

        def worth(which: Ints, totals: Floats) -> tuple[Floats, Floats]:
            value, slope = welfare.term.tangent(totals / scale[rows[which]])
            factor = welfare.weight[rows[which]] * unit
            return value * factor, slope * factor / scale[rows[which]]

        envelope = Envelope(model, total, counted, floor, most, worth, self._whole)
        self._enclosed = rows
        gap, absolute_gap = welfare.gaps(self._search, self.positives)
        if model.relaxed:  # near a smooth optimum, shares are off by the root of the gap
            gap, absolute_gap = (
                (gap * 1e-3, absolute_gap * 1e-3) if self._search.run.settings.gap is None else (gap, absolute_gap)
            )
        target = Target(
            Linear.of(envelope.worth).sum(),
            lambda share: self._sum(share) * unit,
            gap=gap,
            absolute_gap=absolute_gap * unit,
            noise=2e-6 * max(len(rows), 1),
            refine=envelope.refine,
        )
        return envelope, target, unit

    def _seed(self, model: Formulation, envelope: Envelope, target: Target) -> None:
        """Put lines around the best totals so far and around the fractional optimum, where they will be needed."""
        if envelope.complete:
            return
        search, rows = self._search, self._enclosed
        envelope.surround(model, (self._own() * self._scale)[rows], ())
        values = self._concave_optimum(model, envelope) if model.relaxed else None
        if values is not None:
            envelope.surround(model, values[envelope.total], (1e-5, 1e-4, 1e-3, 1e-2))
        elif not model.relaxed:
            for _ in range(_LP_ROUNDS):
                values = search.relaxation(model, target.objective).values
                if values is None or not envelope.refine(model, values, slack=_UNITS * 1e-6):
                    break
            if values is not None:
                envelope.surround(model, values[envelope.total], (1e-3, 3e-3, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25))

    def _concave_optimum(self, model: Formulation, envelope: Envelope) -> Floats | None:
        """The back end's own answer, if it takes concave terms. The lines then turn it into a vertex and a bound."""
        search, rows = self._search, self._enclosed
        if model.integer.any() or not backends.abilities(search.run).concave:
            return None
        model = model.copy()
        own = model.add_columns(len(rows), -np.inf)
        model.add_rows(Linear.of(own, self._scale[rows]) - Linear.of(envelope.total), 0.0, 0.0)
        term = replace(self.welfare.term, columns=own, weight=self.welfare.weight[rows])
        try:
            return backends.solve(replace(search.program(model), concave=(term,)), search.run).values
        except BackendError:
            return None  # conic solvers often fail where the lines alone succeed

    def _own(self, share: Floats | None = None) -> Floats:
        totals = self._totals.at(self._search.share if share is None else share)
        if self._whole:
            return np.rint(totals * self._scale) / self._scale
        return np.where(np.abs(totals * self._scale) < self._grain * 1e-6, 0.0, totals)

    def _sum(self, share: Floats) -> float:
        totals = self._own(share)
        if self.welfare.positive_first and np.count_nonzero(totals > 0) < self.positives:
            return -math.inf
        return float(self.welfare.worth(np.arange(len(totals)), totals).sum())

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
        if self._whole:
            return np.ones(len(rows))
        smallest = np.full(len(rows), np.inf)
        np.minimum.at(smallest, rows.row, np.abs(rows.value))
        smallest = np.where(np.isfinite(smallest), smallest, 1.0)
        return np.where(self._plain, smallest, smallest * 1e-5)

    def _count_only(self, sure: Bools, open_: Bools) -> None:
        maybe = np.flatnonzero(open_)
        self._counted = self._search.model.add_binaries(len(maybe)).grouped(maybe, len(sure)) + sure

    def _count_positive(self) -> bool | None:
        search, model = self._search, self._search.model
        sure, possible = self._least > 0, self._most >= self._grain
        self.positives = int(possible.sum())
        if np.count_nonzero(self._own() > 0) < self.positives:
            open_ = possible & ~sure
            self._count_only(sure, open_)
            rows = self._rows
            any_will_do = (self._plain & ~sure)[rows.row]
            value = np.where(any_will_do, self._grain[rows.row], rows.value)
            margin = replace(rows, value=value) - self._counted * (self._grain - self._least) - self._least
            model.require(margin[open_], lower=0.0)
            count = Sums(self._counted.sum(), lambda share: (self._own(share) > 0).sum(keepdims=True) * 1.0)
            reached = maximize_sum(search, count, gap=0.0)
            if not reached.proven:
                return None
            if round(reached.score) < self.positives:
                self.positives = round(reached.score)
                return True
        self._counted = Linear.constants(possible)
        return True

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
        edge = np.floor(high + 1e-9) if self._whole else np.round(high, 9)
        past = edge + np.where(self._whole | (edge == 0), self._grain, self._grain * 1e-5)
        self._floor = np.where(inside, self._least, np.where(finite(edge), edge, past))
        narrower = search.model.copy()
        narrower.add_rows(self._rows[~inside], lower=self._floor[~inside])
        found = math.isfinite(self._sum(search.share)) or search.find(narrower)
        if found:
            search.model = narrower
        return found

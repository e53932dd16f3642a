"""Leximin by ordered outcomes (Ogryczak and Śliwiński), for sums t[i] of which larger is better.

The shortfall below a level v is the least sum of d[i], with d[i] >= v - t[i] and d[i] >= 0. The sum of the k worst
totals is the most that k * v less that shortfall can be. It takes one program for each distinct value in the answer.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.milp.search import TOO_COARSE, LexicographicConstraint, Search
from allocdsl.engines.milp.target import NOISE, Reached, Target
from allocdsl.formulation import Formulation, Linear
from allocdsl.formulation.scaling import scaled
from allocdsl.formulation.totals import Sums
from allocdsl.ir import Bools, Floats
from allocdsl.ir.tolerances import ROW_PRECISION, TIE, is_integer_step


class OrderedOutcomes:
    """Min and leximin of some totals. It takes and returns their own units, and works in a solver's."""

    def __init__(self, search: Search, totals: Sums) -> None:
        units = scaled(totals.rows, search.model.integer)
        self._search, self._totals = search, totals
        self._rows, self._scale, self._integral = units.rows, units.scale, units.integral
        size, self._resolution = np.abs(units.rows.value), totals.resolution.times(units.scale)
        step, largest = units.step, float(size.max(initial=0.0))
        if totals.hidden and not units.integral:
            step, largest = self._resolution.step, self._resolution.largest
        self._integer_goal = is_integer_step(step / units.scale)
        # Whole numbers that are too long for a solver's rows must still be exact, unless a gap is allowed.
        too_long = self._integer_goal and not units.integral and not search.run.settings.gap
        self._blur = largest * ROW_PRECISION if too_long else 0.0
        self._step = step if units.integral or too_long else 0.0
        self._noise = NOISE * float(size.min(initial=1.0))
        self._tie = 0.0 if self._step else ROW_PRECISION if search.model.relaxed else TIE
        self._leeway = self._step / 2 or self._noise * 1e-4

    def worst(self, model: Formulation, dropped: int, ceiling: float = math.inf) -> Linear:
        """A new column that no total is below, but for `dropped` of them; in the totals' own units."""
        least, most = model.extent(self._rows)
        lowest, highest = (
            np.sort(least)[dropped],
            min(np.sort(most)[dropped], ceiling * self._scale * (1 + math.copysign(1e-9, ceiling))),
        )
        highest = max(lowest, math.floor(highest + 1e-6) if self._integral else highest)
        worst = Linear.of(model.add_columns(1, lowest, highest, self._integral))
        margin = self._clipped(model, highest) - worst
        if dropped:
            left_out = model.add_binaries(len(margin))
            model.add_rows(left_out.sum(), upper=dropped)
            margin += left_out * np.maximum(highest - least, 0.0)
        model.add_rows(margin, lower=0.0)
        return worst * (1 / self._scale)

    def raise_worst(self, dropped: int, ceiling: float, gap: float | None = None) -> Reached:
        """Maximize the worst total after `dropped`, and hold it."""
        search = self._search
        if gap is None:
            gap = search.gap(self._integer_goal and self._step > 0)
        objective = Linear.of(self.worst(search.model, dropped, ceiling).column)
        target = Target(
            objective,
            lambda share: float(self._sorted(share)[dropped]),
            self._step,
            gap,
            noise=self._noise,
            blur=self._blur,
        )
        if gap and not self._step:
            target = replace(target, margin=lambda share: float(self._resolution.margin(target.score(share))))
        reached = search.maximize(target)
        if search.best is not None:
            search.constrain_score(target, reached.score)
        return Reached(reached.score / self._scale, reached.bound / self._scale, reached.proven)

    def leximin(self, ceiling: float = math.inf) -> tuple[list[float], bool]:
        """The bounds of the first entries, and whether they are all of them and are met."""
        entries, proven = self._leximin(ceiling)
        if self._step or self._search.model.relaxed:
            return entries, proven
        margin = self._resolution.margin(np.array(entries) * self._scale) / self._scale
        if proven and np.any(margin > self._search.gap() * np.abs(entries)):
            self._search.doubt, proven = TOO_COARSE, False
        return (entries + margin).tolist(), proven

    def _leximin(self, ceiling: float) -> tuple[list[float], bool]:
        search = self._search
        if search.is_one_lp and backends.abilities(search.run).duals:
            return self._saturate()
        first = self.raise_worst(0, ceiling, gap=0.0)
        if search.best is None or not first.proven:
            return [first.bound], first.proven
        settled, tight = 0, True  # tight: the next entry is known to be as high as it can be
        while settled < len(self._rows):
            entries = self._sorted(search.share)
            level, ties = float(entries[settled]), self._ties(entries, settled)
            if not tight and (ties == 1 or not self._integral):
                reached = self._raise_next(settled, 1)
                if not reached.proven:
                    return self._own(entries[:settled], reached.bound), False
                tight = True
                continue
            if settled:
                self._constrain(entries[:settled], level)
            if ties > 1:
                reached = self._thin(entries[:settled], level) if self._integral else self._raise_next(settled, ties)
                if not reached.proven:
                    return self._own(entries[: settled + tight]), False
                entries = self._sorted(search.share)
                if not self._same(entries[settled], level):
                    reached = self._raise_next(settled, 1)
                    if not reached.proven:
                        return self._own(entries[:settled], reached.bound), False
                    tight = True
                    continue
                if not self._integral and self._ties(entries, settled) < ties:
                    continue
            # A gain in the last bits can bring in an allocation with more ties than the search has vouched for.
            settled, tight = settled + min(ties, self._ties(entries, settled)), False
        return self._own(self._sorted(search.share)), True

    def keep_each(self) -> None:
        """Let no total fall below what the best allocation gives it."""
        now = self._totals.at(self._search.share) * self._scale
        floor = now - self._tie * np.abs(now) - self._leeway
        held = LexicographicConstraint(lambda share: bool(np.all(self._totals.at(share) * self._scale >= floor)))
        self._search.constrain(self._rows, np.rint(now) if self._integral else now, held, exact=self._integral)

    def _raise_next(self, settled: int, count: int) -> Reached:
        """Maximize the sum of the `count` entries after the settled ones."""
        search = self._search
        model, entries, end = search.model.copy(), self._sorted(search.share), settled + count
        before, lowest = float(entries[:settled].sum()), float(entries[settled])
        highest = max(lowest, float(np.sort(model.extent(self._rows)[1])[end - 1]))
        level = Linear.of(model.add_columns(1, lowest, highest, self._integral))
        objective = level * end - self._shortfall(model, level, highest) - before

        def score(share: Floats) -> float:
            return float(self._sorted(share)[:end].sum()) - before

        noise = self._noise * end + self._tie * float(np.abs(entries[:end]).sum())
        target = Target(objective, score, self._step, noise=noise, blur=self._blur * end, ceiling=highest * count)
        return search.maximize(target, model, narrow=count == 1)

    def _thin(self, settled: Floats, level: float) -> Reached:
        """Leave as few whole totals at the level as can be."""
        search = self._search
        shortfall = self._shortfall(search.model, Linear.constants(level + 1), level + 1)

        def score(share: Floats) -> float:
            return -float(np.maximum(level + 1 - self._sorted(share), 0.0).sum())

        target = Target(-shortfall, score, 1.0, ceiling=-float((level + 1 - settled).sum()))
        reached = search.maximize(target)
        search.constrain_score(target, reached.score)
        return reached

    def _constrain(self, settled: Floats, level: float) -> None:
        """Keep the settled entries, with all others at the level or above."""
        search, wanted = self._search, np.append(settled, level)
        floor = wanted - self._tie * np.abs(wanted) - self._leeway
        held = LexicographicConstraint(lambda share: bool(np.all(self._sorted(share)[: len(floor)] >= floor)))
        shortfall = self._shortfall(search.model, Linear.constants(level), level)
        search.constrain(-shortfall, -float((level - settled).sum()), held, exact=self._integral)

    def _shortfall(self, model: Formulation, level: Linear, highest: float) -> Linear:
        """The total by which the totals fall short of a level that is at most `highest`, when minimized."""
        rows = self._clipped(model, highest)
        least = model.extent(rows)[0]
        at_risk = least < highest
        short = Linear.of(model.add_columns(int(at_risk.sum()), upper=highest - least[at_risk]))
        model.add_rows(short + rows[at_risk] - level, lower=0.0)
        return short.sum()

    def _clipped(self, model: Formulation, highest: float) -> Linear:
        """The totals, where a pair that alone lifts one to `highest` counts for no more: the LP is then tighter."""
        rows = self._rows
        if model.relaxed:
            return rows
        enough = np.maximum(highest - model.extent(rows)[0], 0.0)[rows.row]
        open_pair = (rows.column < len(model.pairs)) & (model.lower[rows.column] == 0)
        value = np.where(open_pair, np.minimum(rows.value, enough), rows.value)
        return Linear(rows.row, rows.column, value, rows.constant)

    def _saturate(self) -> tuple[list[float], bool]:
        """On a convex set, a total whose row has a price cannot rise further: settle those, and go on with the rest."""
        search, free = self._search, np.arange(len(self._rows))
        settled: list[float] = []
        while len(free):
            model = search.model.copy()
            worst = Linear.of(model.add_columns(1, -np.inf))
            rows = model.add_rows(self._rows[free] - worst, lower=0.0)
            solution = search.relaxation(model, worst)
            if solution.status == "infeasible" and settled and search.yield_more():
                continue
            if solution.values is None or solution.duals is None or solution.objective is None:
                return self._own(np.array(settled)), solution.status == "infeasible" and search.best is None
            if len(model.guard_cuts(allocation := model.allocation(solution.values))):
                search.doubt = TOO_COARSE
                return self._own(np.array([*settled, solution.objective])), False
            search.accept(allocation)
            price = np.abs(solution.duals[rows])
            stuck = price >= min(1e-6, price.max())
            stuck |= search.model.extent(self._rows[free])[1] <= solution.objective + 1e-9
            search.constrain(self._rows[free[stuck]], solution.objective)
            settled += [solution.objective] * int(stuck.sum())
            free = free[~stuck]
        return self._own(self._sorted(search.share)), True

    def _sorted(self, share: Floats) -> Floats:
        totals = np.sort(self._totals.at(share)) * self._scale
        return np.rint(totals / self._step) * self._step if self._step else totals

    def _same(self, totals: Floats, level: float) -> Bools:
        return np.abs(totals - level) <= (self._step / 2 or self._tie * abs(level) + self._noise * 1e-2)

    def _ties(self, entries: Floats, settled: int) -> int:
        return int(self._same(entries[settled:], entries[settled]).sum())

    def _own(self, entries: Floats, *more: float) -> list[float]:
        own = np.append(entries, more) / self._scale
        return (np.rint(own) if self._integer_goal else own).tolist()

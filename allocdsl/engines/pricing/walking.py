"""A descent that can also take walks (walk.py): how warm they are, and over which program."""

from __future__ import annotations

import logging
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from allocdsl.engines.pricing.bundles import Bundles
from allocdsl.engines.pricing.core import solve_core
from allocdsl.engines.pricing.diving import by_lot
from allocdsl.engines.pricing.lagrangian import Prices, relax
from allocdsl.engines.pricing.large_neighbourhood import CORES, Descent, Point
from allocdsl.engines.pricing.objective import Objective
from allocdsl.engines.pricing.sparse_program import MET, SparseProgram
from allocdsl.formulation import Linear
from allocdsl.ir import Floats
from allocdsl.runtime.run import Run

_LOG = logging.getLogger(__name__)
_HEAT_OF_LOSS = 5.0  # the scale of a walk, in mean losses of the rows that have one
_WARMER = 3.0  # one walk than the other; and while rows stay missed, than the walk before


class WalkingDescent(Descent):
    """It may walk once it has a `guide`: values for the auxiliary columns, for use while the point misses rows."""

    guide: Floats | None = None
    walks, has_bundled = 0, False  # since it was last aimed
    ceiling = math.inf  # a worth that it will hardly pass
    _warmth = 2.0  # of the last walk that mended much

    def aim(self, program: SparseProgram) -> None:
        super().aim(program)
        self.walks, self.has_bundled, self.ceiling = 0, False, math.inf

    def walk(self, run: Run, length: float) -> Point:
        """The point after two walks from it."""
        near, start, values = self._near, self.point, self.point.values
        if start.tier == MET:
            losses = near.losses(values, start.activity)
            scale = max(_HEAT_OF_LOSS * losses.sum() / max(np.count_nonzero(losses), 1), near.scale)
        else:
            assert self.guide is not None
            values = np.append(values[: self._program.option_count], self.guide)
            scale = near.scale * self._warmth * _WARMER ** min(self.walks, 1)
        for taken in self._walked(self._program, near.prices, values, scale, length, run):
            self._take(taken)
        self.walks += 1
        if start.tier < MET and self.point.missed[start.tier] < start.missed[start.tier] / 2:
            self._warmth, self.walks = scale / near.scale, 1
        return self.point

    def walk_by_bundles(self, run: Run) -> bool:
        """Walks from the rounded LP over whole bundles, and solves its core. Returns whether that gained."""
        start, count, self.has_bundled = self.point, self._program.option_count, True
        lower, upper = self._program.lower.copy(), self._program.upper.copy()
        for each in self._master.switches:
            lower[each.columns] = upper[each.columns] = start.values[each.columns]
        bundles = Bundles.of(self._program.within(lower, upper), self._master.options, self._near.prices, start.values)
        if bundles is None:
            return False
        program, options, cost = bundles.program, bundles.options, bundles.members.T @ self._cost
        relaxed = relax(program, options, cost, lambda: run.expired, insist=False)
        if relaxed.infeasible:
            return False
        _LOG.debug("%d bundles, worth at most %.4f", len(options), relaxed.prices.bound)
        values = np.append(by_lot(options, relaxed.values), np.rint(relaxed.values[len(options) :]))
        for taken in self._walked(program, relaxed.prices, values, self._near.scale, 2, run):
            if self._take(bundles.members[:count, : len(options)] @ taken):
                values = np.append(taken, self.point.values[count:])
        if self.point is not start and self.point.tier == MET:
            objective = Objective(0, "none", Linear.of(np.arange(len(cost)), cost).sum(), 1.0, self._step)
            objective.prices = relaxed.prices
            if (found := solve_core(program, objective, values, run.part(gap=0.0))) is not None:
                self._take(bundles.members @ np.rint(found[0]))
            self.ceiling = relaxed.prices.bound
        return self.point is not start

    def _walked(
        self, program: SparseProgram, prices: Prices, values: Floats, scale: float, length: float, run: Run
    ) -> list[Floats]:
        """Two walks side by side, one cooler than the other. If they are long, its weights are heavier instead."""
        from allocdsl.engines.pricing.walk import Walk  # numba is slow to load

        walk, warmths = Walk(program, prices, values, scale / 2), (scale, scale / _WARMER)
        scales, seeds = (scale, 2 * scale) if length > 1 else warmths, self._random.integers(2**32, size=CORES)
        with ThreadPoolExecutor(CORES, "allocdsl-search") as pool:
            return list(pool.map(partial(walk.cooled, run, length), warmths, scales, seeds.tolist()))

    def _take(self, taken: Floats) -> bool:
        point = self.judged(taken)
        _LOG.log(5, "walk: missed %s, worth %.4f", point.missed, point.worth)
        self.point = point if point.beats(self.point) else self.point
        return self.point is point

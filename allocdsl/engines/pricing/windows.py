"""Goals that keep totals within a window: spreads, and the worst of means whose counts vary.

All means are at least t exactly when each set's sum is at least t times its count, which an empty set meets too. So a
level is linear, and is tested by minimizing the shortfall from it. Dinkelbach's iteration on the LP gives the bound,
and bisection on whole allocations the answer. A spread of means narrows a window around them in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from allocdsl.engines.pricing import terms
from allocdsl.engines.pricing.master import Master, Rows, Tag
from allocdsl.engines.pricing.objective import Objective
from allocdsl.engines.pricing.search import Search
from allocdsl.formulation import Linear
from allocdsl.formulation.scaling import scaled
from allocdsl.formulation.spreads import beyond_best, value_range
from allocdsl.ir import FairGoal, Floats, GoalValue
from allocdsl.ir.reach import count_range
from allocdsl.ir.tolerances import SOLVER_NOISE, TIE, relative_gap

_MOST_TRIES = 12
_STRIDE = 0.9  # of the way to 0, that a first attempt on a spread goes
_FINEST = 1e-3  # of the range of the values: how near the search for a bound comes
_FOR_THE_BOUND = 0.35  # of the time


class _Means:
    """The sets' means, turned so that larger is better. A column for each sum and count keeps a level's rows short."""

    def __init__(self, search: Search, position: int, goal: FairGoal, sign: float) -> None:
        self._search, self._position = search, position
        master, rows, options = search.master, goal.measure.rows, search.master.options
        self.least, self.most = sorted(sign * end for end in value_range(goal))
        sums, counts = options.sums(rows, goal.measure.values) * (sign / goal.weight), options.sums(rows)
        most = count_range(master.problem, rows)[1]
        self.sums = master.add_columns(most * min(self.least, 0.0), most * max(self.most, 0.0), sums.at, integer=False)
        self.counts = master.add_columns(0.0, most, counts.at, integer=True)
        master.is_count[self.counts.column] = True
        for defined in (sums - self.sums, counts - self.counts):
            master.tags.append(Tag(None, "count", master.require(defined, 0.0, 0.0, every=True)))
        self._last: tuple[Linear, Rows] | None = None

    def at(self, values: Floats) -> Floats:
        """Those that are not null."""
        counts = self.counts.at(values)
        return self.sums.at(values)[counts > 0.5] / counts[counts > 0.5]

    def window(self, low: float, high: float, score: Callable[[Floats], float]) -> Objective:
        """Minus how far the sums are from means between `low` and `high`. `score` orders points first.

        It takes the place of the window before it.
        """
        master = self._search.master
        if self._last is not None:
            master.upper[self._last[0].column], master.row_lower[self._last[1].index] = 0.0, -np.inf
        ends = [self.counts * low - self.sums, *([self.sums - self.counts * high] if math.isfinite(high) else [])]
        misses = Linear.stack(ends).merged()
        short = master.add_columns(0.0, master.extent(misses)[1].clip(0), misses.at, integer=False)
        self._last = short, master.require(short - misses, lower=0.0, every=True)
        linear, unit = -short.sum(), (self.most - self.least) / 4 or abs(self.most) or 1.0
        return Objective(self._position, "none", linear, unit, order=lambda at: (score(at), float(linear.at(at)[0])))

    def refuted(self, level: float) -> float | None:
        """None if the LP can meet the level. If not, the mean of the sets that its prices blame (Dinkelbach's step)."""
        search, objective = self._search, self.window(level, math.inf, lambda values: 0.0)
        relaxation = search.bounded(objective, search.begin(objective))
        if objective.bound >= -SOLVER_NOISE * objective.unit:
            return None
        assert self._last is not None
        blame = np.abs(relaxation.prices.rows[self._last[1].index])
        count = float(blame @ self.counts.at(relaxation.values))
        return float(blame @ self.sums.at(relaxation.values)) / count if count > 0 else level

    def hold(self, low: float, high: float) -> None:
        self._search.objectives.append(objective := self.window(low, high, lambda values: 0.0))
        self._search.hold(objective)


def raise_means(search: Search, position: int, goal: FairGoal) -> tuple[GoalValue, bool]:
    """`min` or `max` of means. Returns its bound, and whether that is reached."""
    sign = 1.0 if goal.maximize else -1.0
    means, null = _Means(search, position, goal, sign), sign * beyond_best(goal)

    def worst(values: Floats) -> float:
        return float(means.at(values).min(initial=math.inf))

    bound = _bound(search, means, null)
    failed, stride = min(bound - _FINEST * (means.most - means.least), null), 1.0
    for _ in range(_MOST_TRIES):
        reached = means.least if search.best is None else worst(search.best)
        if search.best is not None and (search.run.expired or failed - reached <= (min(bound, null) - reached) / 8):
            break
        search.maximize(means.window(level := reached + (failed - reached) * stride, math.inf, worst))
        if search.best is None:
            return None, False
        failed, stride = level if worst(search.best) < level else failed, 0.5
    assert search.best is not None
    level = min(reached := worst(search.best), null)
    means.hold(level - TIE * abs(level), math.inf)
    if bound == math.inf:
        return None, reached == math.inf
    return sign * bound + 0.0, bound - reached <= relative_gap(search.run.settings.gap, False) * abs(reached)


def _bound(search: Search, means: _Means, null: float) -> float:
    """A level that the worst mean cannot pass; infinite if all sets might be empty."""
    brief, finest = search.run.part(search.run.remaining * _FOR_THE_BOUND), _FINEST * (means.most - means.least)
    if (guess := means.refuted(null)) is None:
        return math.inf
    possible, bound = means.least, means.most
    for _ in range(_MOST_TRIES):
        if brief.expired or bound - possible <= 2 * finest:
            break
        is_guided = guess is not None and possible < guess + finest < bound - finest
        level = guess + finest if guess is not None and is_guided else (possible + bound) / 2
        if guess is not None and guess + finest >= bound - finest:
            break
        guess = means.refuted(level)
        possible, bound = (level, bound) if guess is None else (possible, level)
    search.was_cut_short |= brief.expired
    return bound


def narrow_spread(search: Search, position: int, goal: FairGoal) -> tuple[GoalValue, bool]:
    """`spread` of means. Its only bound is 0. Later goals keep to one window, so none of theirs is known."""
    means, rows = _Means(search, position, goal, 1.0), goal.measure.rows

    def score(values: Floats) -> float:
        return -float(np.ptp(found)) if len(found := means.at(values)) else 0.0

    middle = float((goal.measure.values[rows.index] / goal.weight[rows.row]).sum() / max(len(rows.index), 1))
    if search.best is None:
        search.maximize(means.window(middle, middle, score))
    failed, stride = 0.0, _STRIDE
    for _ in range(_MOST_TRIES):
        if search.best is None or search.run.expired or (reached := -score(search.best)) - failed <= reached / 8:
            break
        found, width = means.at(search.best), reached - (reached - failed) * stride
        middle = means.sums.at(search.best).sum() / means.counts.at(search.best).sum()
        low = float(np.clip(middle - width / 2, found.min(), found.max() - width))
        search.maximize(means.window(low, low + width, score))
        failed, stride = (width, 0.5) if -score(search.best) > width else (failed, stride)
    if search.best is None:
        return None, False
    found = means.at(search.best) if len(means.at(search.best)) else np.zeros(1)
    means.hold(found.min() - TIE * abs(found.min()), found.max() + TIE * abs(found.max()))
    return (0.0, not np.ptp(found)) if position == len(search.master.problem.goals) - 1 else (None, False)


def spread_of_totals(master: Master, position: int, goal: FairGoal) -> Objective:
    """Minus the distance between a column above all totals and one below them."""
    totals = terms.total(master, goal.measure, "both") * (1 / goal.weight)
    if len(totals) < 2:
        return Objective.of(position, "total", Linear.constants(0.0), master.integer)
    units = scaled(totals, master.integer)
    least, most = master.extent(units.rows)
    ends = float(least.min()), most.max(keepdims=True)
    top = master.add_columns(*ends, lambda at: units.rows.at(at).max(keepdims=True), units.integral)
    bottom = master.add_columns(*ends, lambda at: units.rows.at(at).min(keepdims=True), units.integral)
    width = master.add_columns(0.0, ends[1] - ends[0], (top - bottom).at, units.integral)
    for rows in (top - units.rows, units.rows - bottom, width - top + bottom):
        master.tags.append(Tag(None, "count", master.require(rows, lower=0.0)))
    objective = Objective.of(position, "total", width * (-1 / units.scale), master.integer)
    objective.unit = float(np.abs(totals.value).mean() if len(totals.value) else 1.0) / len(totals) or 1.0
    return objective

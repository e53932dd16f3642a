"""Nash, CES and any concave welfare over sums, by outer approximation.

Each total's function is replaced by the least of some lines that lie above it: tangents, or where the totals are
multiples of a step, secants through two neighbouring ones. The total is then split into segments of falling slope.
"""

from __future__ import annotations

import math

import numpy as np

from allocdsl.engines.milp.welfare import Welfare
from allocdsl.engines.pricing.master import Tag
from allocdsl.engines.pricing.objective import Objective
from allocdsl.engines.pricing.search import Floor, Search
from allocdsl.engines.pricing.sparse_program import HELD
from allocdsl.formulation import Linear
from allocdsl.ir import FairGoal, Floats, GoalValue, as_integers

_ALL_LINES, _LEAST_LINES, _MOST_LINES = 50_000, 16, 150
_LOWEST = 1e-3  # of its most: a total below this shares one line with all others there
_STEEPEST = 1e4  # times a total's slope at its most
_NOTHING = 30.0  # typical options: the least that it costs to leave a total at 0, where positive totals come first


def maximize_welfare(
    search: Search, position: int, goal: FairGoal, pairs: Linear, weight: Floats, last: bool
) -> tuple[GoalValue, bool]:
    """`pairs` has the totals, in the pairs. Returns the goal's bound, and whether it is proven."""
    master = search.master
    base, top = pairs.row_sums(pairs.value.clip(max=0)), pairs.row_sums(pairs.value.clip(min=0))
    totals, welfare = master.options.lifted(pairs).merged(), Welfare(goal, weight)
    least, most = np.maximum(-master.options.reach(-totals), base), master.options.reach(totals)
    whole = as_integers(pairs.value)
    step, smallest = 1 / whole[1] if whole else 0.0, float(pairs.value[pairs.value > 0].min(initial=np.inf))
    grid = _grid(goal, np.maximum(least, min(smallest, most.max()) if goal.curve is None else least), most, step)
    height, slope = _lines(welfare, grid, step if goal.curve is None or step else 0.0)
    is_drawn = np.isfinite(height) & np.isfinite(slope)  # a total that can only be 0 may have no line
    height, slope = np.where(is_drawn, height, 0.0), np.where(is_drawn, slope, 0.0)
    unit = float(np.median(slope[:, -len(grid[0]) // 3]) * np.abs(totals.value).mean()) if len(totals.value) else 0.0
    unit = unit if unit > 0 else 1.0
    if welfare.positive_first and math.isfinite(smallest):
        steep = np.where(least <= 0, np.maximum(slope[:, 0], _NOTHING * unit / grid[:, 0].clip(smallest)), slope[:, 0])
        height = np.column_stack([height[:, 0] + slope[:, 0] * (smallest - grid[:, 0]), height])
        grid, slope = np.column_stack([np.full(len(grid), smallest), grid]), np.column_stack([steep, slope])
    with np.errstate(all="ignore"):
        meet = grid[:, :-1] + (np.diff(height) - slope[:, 1:] * np.diff(grid)) / -np.diff(slope)
    meet = np.clip(np.where(np.isfinite(meet), meet, grid[:, 1:]), grid[:, :-1], np.maximum(grid[:, 1:], grid[:, :-1]))
    ends = np.column_stack([base, np.clip(meet, base[:, None], top[:, None]), top])
    widths = np.diff(np.maximum.accumulate(ends, axis=1))
    row, line = np.nonzero(widths > 0)
    start = (np.cumsum(widths, axis=1) - widths + base[:, None])[row, line]
    segments = master.add_columns(0.0, widths[row, line], lambda at: totals.at(at)[row] - start, False, segments=True)
    rows = master.require(totals - segments.grouped(row, len(weight)), lower=base, every=True)
    master.tags.append(Tag(len(search.objectives), "sets", rows, -1.0))
    at_base = np.where(
        top > 0 if welfare.positive_first else True, height[:, 0] + slope[:, 0] * (base - grid[:, 0]), 0.0
    )
    every = np.arange(len(weight))

    def order(values: Floats) -> tuple[float, float]:
        reached = totals.at(values)
        return int((reached > 0).sum()) * welfare.positive_first, float(welfare.worth(every, reached).sum())

    linear = (segments * slope[row, line]).sum() + at_base.sum()
    size = float(weight[top > 0].sum()) or 1.0 if goal.combine == "nash" else None
    objective = Objective(position, "welfare", linear, unit, order=order, size=size)
    objective.needs = (int((top > 0).sum()) * welfare.positive_first,)
    search.maximize(objective)
    if (best := search.best) is None:
        return None, False
    proven, applies = search.is_reached(objective), objective.applies(best) and bool(is_drawn.all())
    if not last:
        reached = totals.at(best)
        master.lower[segments.column] = master.upper[segments.column] = 0.0
        master.row_lower[rows.index] = -np.inf
        search.floors.append(Floor(rows.index, reached * rows.scale))
        search.held.append(objective)
        gradient = weight * np.where((top > 0) | (not welfare.positive_first), welfare.term.tangent(reached)[1], 0.0)
        if applies and np.isfinite(gradient).all():  # an allocation that is as good lies beyond the tangent
            tangent = master.require((totals * gradient).sum(), lower=gradient @ reached * (1 - 1e-9) - 1e-9 * unit)
            master.priority[tangent.index] = HELD
            master.tags.append(Tag(search.objectives.index(objective), "held", tangent, -1.0, gradient))
    if not applies or not math.isfinite(objective.bound):
        objective.prices = None
        return None, False
    return float(math.exp(objective.bound / size) * top.any() if size else objective.bound), proven


def _grid(goal: FairGoal, least: Floats, most: Floats, step: float) -> Floats:
    """For each total, ascending points at which to draw lines. Densest near its most, or else on every step."""
    count = int(np.clip(_ALL_LINES // len(least), _LEAST_LINES, _MOST_LINES))
    most, away = np.maximum(most, least), np.linspace(1.0, 0.0, count)
    if goal.curve is not None:
        grid = most[:, None] - (most - least)[:, None] * away
    else:
        lowest = max(_LOWEST, _STEEPEST ** (-1 / (1 - min(goal.exponent, 0.0)) if goal.combine == "ces" else -1))
        least = np.maximum(least, most * lowest) + (most <= 0)
        most = np.maximum(most, least)
        grid = most[:, None] * (least / most)[:, None] ** np.append(np.geomspace(1.0, count**-1.6, count - 1), 0.0)
    if not step:
        return grid
    steps = np.minimum(np.ceil(least / step - 1e-6)[:, None] + np.arange(count), np.ceil(most / step - 1e-6)[:, None])
    return np.where(((most - least) / step < count)[:, None], steps, np.ceil(grid / step - 1e-6)) * step


def _lines(welfare: Welfare, grid: Floats, step: float) -> tuple[Floats, Floats]:
    """The height and slope of a line at each point. Where the function has none, the next point's line serves."""
    height, slope = welfare.term.tangent(grid)
    if step:
        with np.errstate(all="ignore"):
            secant = (welfare.term.tangent(grid + step)[0] - height) / step
        slope = np.where((np.abs(grid) < 1e5 * step) & (secant >= 0) & (secant <= slope), secant, slope)
    first = (np.isfinite(height) & np.isfinite(slope)).argmax(axis=1)[:, None]
    line = np.maximum(np.arange(grid.shape[1]), first)
    height, slope, at = (np.take_along_axis(each, line, 1) for each in (height, slope, grid))
    weight = welfare.weight[:, None]
    with np.errstate(invalid="ignore"):
        return weight * (height + slope * (grid - at)), weight * slope

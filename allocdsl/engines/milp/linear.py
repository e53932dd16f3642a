"""Goals that are one linear objective, or a list of them, as a rank-maximal or generous profile is."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from allocdsl.engines.milp.search import Search
from allocdsl.engines.milp.target import NOISE, RELATIVE_NOISE, Reached, Target
from allocdsl.formulation import Linear
from allocdsl.formulation.scaling import scaled
from allocdsl.formulation.totals import Sums
from allocdsl.ir import Floats, GoalValue, ProfileGoal, Ragged
from allocdsl.ir.tolerances import BOUND_MARGIN, COST_PRECISION, LEAST_GAP, ROW_PRECISION, is_integer_step

_SHARPER = 0.01


@dataclass(frozen=True)
class GoalBound:
    """How a goal's search ended: a bound in the goal's own terms, and whether the best allocation is proven."""

    bound: GoalValue
    proven: bool
    held: bool = True  # whether later goals can go on without eroding this one


def maximize_sum(
    search: Search, total: Sums, ceiling: float = math.inf, gap: float | None = None, absolute_gap: float = 0.0
) -> Reached:
    """Maximize one total and hold it. `ceiling`, `absolute_gap` and the result are in the total's own units."""
    units = scaled(total.rows, search.model.integer)
    size, scale, step = np.abs(units.rows.value), units.scale, units.step
    largest = float(size.max(initial=0.0))
    if hidden := None if units.integral else total.hidden:
        step, largest = hidden.step * scale, hidden.largest * scale
    if gap is None:
        gap = search.gap(integral=is_integer_step(step / scale))
    blurred = 0 < step < largest * COST_PRECISION
    step = 0.0 if blurred else step

    def score(share: Floats) -> float:
        value = float(total.at(share)[0]) * scale
        return round(value / step) * step if step else value

    noise = NOISE * float(size.min(initial=1.0))
    if not (step or search.model.relaxed):  # no grid tells near ties from noise, so the objective is scaled up further
        noise *= _SHARPER
    target = Target(units.rows, score, step, gap, absolute_gap * scale, noise, ceiling=ceiling * scale)
    if hidden and step and not gap and not absolute_gap:
        target = replace(target, blur=largest * ROW_PRECISION)
    elif not absolute_gap and gap < LEAST_GAP:
        pass  # not a goal's gap: the caller asks for all that the solver can do
    elif hidden:
        target = replace(target, margin=lambda share: float(hidden.margin(total.at(share))[0]) * scale)
    elif not step and total.resolution.crowded:  # the numbers are in the objective, which a solver sees more sharply
        target = replace(target, margin=lambda share: noise + abs(score(share)) * RELATIVE_NOISE)
    unprovable = blurred and not gap and not absolute_gap
    reached = search.maximize(replace(target, gap=LEAST_GAP, margin=None) if unprovable else target)
    if search.best is None:
        return Reached(reached.score, reached.bound / scale, reached.proven)
    search.constrain_score(target, reached.score)
    value = float(total.at(search.share)[0])
    if unprovable:
        search.doubt = "the goal's whole numbers have more digits than a solver can tell apart"
        return Reached(value, (reached.bound + largest * (BOUND_MARGIN if hidden else LEAST_GAP)) / scale, False)
    return Reached(
        value, value if reached.bound == reached.score else max(value, reached.bound / scale), reached.proven
    )


def pursue_sum(search: Search, total: Sums, maximize: bool, known: GoalValue) -> GoalBound:
    sign = 1.0 if maximize else -1.0
    reached = maximize_sum(search, total.times(sign), sign * known if isinstance(known, float | int) else math.inf)
    return GoalBound(sign * reached.bound + 0.0 if math.isfinite(reached.bound) else None, reached.proven)


def pursue_profile(search: Search, goal: ProfileGoal) -> GoalBound:
    rank = search.model.problem.rank
    assert rank is not None
    by_rank = Ragged.group(rank[rank > 0] - 1, int(rank.max(initial=0)), np.flatnonzero(rank > 0))
    sign, bounds = 1.0 if goal.maximize else -1.0, [0.0] * len(by_rank)
    present = np.flatnonzero(by_rank.sizes).tolist()
    proven = True
    for level in present if goal.maximize else reversed(present):
        count = Sums.of_pairs(Linear.of(by_rank[level], sign).sum())
        reached = maximize_sum(search, count, gap=LEAST_GAP if search.model.relaxed else 0.0)
        if search.best is None:
            return GoalBound(None, reached.proven)
        bounds[level], proven = sign * reached.bound + 0.0, proven and reached.proven
    return GoalBound(bounds, proven)

"""Whether a problem is a market. Asked of many models, so it is cheap and imports little."""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Allocation, FairGoal, Floats, Goal, MeasureGoal, Problem, SideName, Threshold
from allocdsl.ir.tolerances import COUNT_NOISE, ROW_PRECISION, SHARE_NOISE

MOST_TOTALS = 500
# Powers beyond floating point take one unit for the whole search here. The exact method changes it as it goes.
_FEW_PAIRS = 1_000
_STEEPEST = -200


def integer_bounds(problem: Problem, side: SideName) -> tuple[Floats, Floats]:
    lower, upper = problem.member_bounds(side)
    return np.ceil(lower - COUNT_NOISE), np.floor(upper + COUNT_NOISE)


def misfit(problem: Problem) -> str | None:
    """Why the problem is no market, as a clause. The features that a method honours are checked before."""
    if not problem.pair_count:
        return "no pair is allowed"
    if np.any(np.minimum(integer_bounds(problem, "agent")[1], problem.agent_pairs.sizes) > 1):
        return "some agent can get more than one resource"
    for requirement in problem.requirements:
        if isinstance(requirement, Threshold) and requirement.needs_a_pair:
            return f"`{requirement.rule.text}` is not linear"
    small = problem.pair_count <= _FEW_PAIRS
    return next((reason for goal in problem.goals if (reason := _goal_misfit(goal, small))), None)


def _goal_misfit(goal: Goal, small: bool) -> str | None:
    assert isinstance(goal, FairGoal | MeasureGoal)
    measure = goal.measure
    if measure.kind in ("min", "max"):
        return f"the totals of `{goal.rule.text}` are not sums or means"
    if measure.kind == "mean" and (measure.counts is None or not measure.counts.any()):
        return f"no quota fixes a count for the mean in `{goal.rule.text}`"
    if not 0 < len(measure.rows) <= MOST_TOTALS:
        return f"`{goal.rule.text}` is over {len(measure.rows):,} sets, and it takes 1 to {MOST_TOTALS}"
    if isinstance(goal, FairGoal) and goal.combine in ("nash", "ces") and measure.values.min() < 0:
        return f"`{goal.rule.text}` has negative values"
    if isinstance(goal, FairGoal) and not goal.powers_fit and (small or goal.exponent < _STEEPEST):
        return f"the powers in `{goal.rule.text}` are beyond the range of floating point"
    return None


def seats_added(problem: Problem, allocation: Allocation) -> int:
    """The seats that an allocation takes beyond the capacities, in all, rounded up.

    Under `allow fractions` each resource's are rounded up, since a draw may need them all.
    """
    if problem.allow.fractions is not None:
        beyond = problem.resource_pairs.sums(allocation.share) - problem.member_bounds("resource")[1]
        return int(np.ceil(np.maximum(beyond - ROW_PRECISION, 0.0)).sum())
    beyond = problem.resource_pairs.sums(allocation.share) - integer_bounds(problem, "resource")[1]
    return int(np.ceil(np.maximum(beyond, 0.0).sum() - SHARE_NOISE))

"""The value of each goal, and the order that it puts on allocations."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from allocdsl.audit import quotas
from allocdsl.audit.tally import Tally
from allocdsl.ir import (
    Allocation,
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    GoalValue,
    MeasureGoal,
    Problem,
    ProfileGoal,
    ViolationGoal,
)

Key: TypeAlias = tuple[float, ...]


def goal_value(problem: Problem, goal: Goal, allocation: Allocation) -> GoalValue:
    return score(Tally(problem, allocation), goal)[0]


def goal_key(problem: Problem, goal: Goal, allocation: Allocation) -> Key:
    """A tuple that is larger for a better allocation, whichever way the goal points. See `compare_keys`."""
    return score(Tally(problem, allocation), goal)[1]


def compare_keys(first: Key, second: Key, tolerance: float = 1e-11) -> int:
    """1 if the first is better, -1 if the second is, 0 if they tie. Two whole numbers tie only when equal."""
    for one, other in zip(first, second, strict=False):
        whole = float(one).is_integer() and float(other).is_integer()
        if one != other and (whole or not math.isclose(one, other, rel_tol=tolerance, abs_tol=tolerance / 100)):
            return 1 if one > other else -1
    return 0


def score(tally: Tally, goal: Goal) -> tuple[GoalValue, Key]:
    """The goal's value and key."""
    sign = 1 if goal.maximize else -1
    match goal:
        case FairGoal():
            return fair_score(goal, tally.measure(goal.measure).values)
        case ProfileGoal():
            rank = tally.problem.rank
            assert rank is not None
            counts = np.bincount(rank[tally.assigned], tally.share[tally.assigned], rank.max(initial=0) + 1)
            profile = counts[1:].astype(np.float64)
            return profile.tolist(), tuple((profile if goal.maximize else -profile[::-1]).tolist())
        case MeasureGoal():
            value = float(tally.measure(goal.measure).values[0])
            if math.isnan(value):
                return None, ({"min": sign * math.inf, "max": -sign * math.inf}.get(goal.measure.kind, -math.inf),)
        case ViolationGoal():
            value = float(quotas.misses(tally, goal.quota).sum())
        case ChangesGoal():
            value = float(goal.lost + (1 - tally.share[goal.earlier]).sum())
    return value, (sign * value,)


def fair_score(goal: FairGoal, totals: Floats) -> tuple[GoalValue, Key]:
    present = ~np.isnan(totals)
    totals, weight = totals[present], goal.weight[present]
    if goal.combine in ("nash", "ces", "welfare"):
        return _welfare(goal, totals, weight)
    sign = 1 if goal.combine in ("min", "leximin") else -1
    ascending = np.sort(sign * totals / weight)
    if goal.combine in ("leximin", "leximax"):
        return (sign * ascending + 0.0).tolist(), (*ascending.tolist(), math.inf)
    if goal.dropped >= len(ascending):
        return None, (math.inf,)
    worst = float(ascending[goal.dropped])
    return sign * worst + 0.0, (worst,)


def _welfare(goal: FairGoal, totals: Floats, weight: Floats) -> tuple[GoalValue, Key]:
    if goal.combine == "welfare":
        assert goal.curve is not None
        value = float((weight * goal.curve.value(totals)).sum())
        return (value, (value,)) if value > -math.inf else (None, (-math.inf,))
    totals, weight = totals[totals > 0], weight[totals > 0]
    if goal.combine == "nash":
        logs = float((weight * np.log(totals)).sum())
        return math.exp(logs / weight.sum()) if len(totals) else 0.0, (len(totals), logs)
    with np.errstate(over="ignore"):
        value = float((weight * totals**goal.exponent).sum())
    return (value, (value,)) if goal.exponent > 0 else (0.0 - value, (len(totals), -value))

"""Whether the engine can take a problem whose features it honours. Asked of small models too, so it loads no scipy."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np

from allocdsl.engines.milp.goals import is_bottleneck
from allocdsl.formulation import Formulation, terms
from allocdsl.formulation.distances import MOST_SEGMENTS, OPPOSITE, Grid, gaps_of_pairs, has_one_gap
from allocdsl.formulation.model import Push
from allocdsl.formulation.totals import Choices, choices
from allocdsl.ir import FairGoal, Goal, Measure, MeasureGoal, Problem, Quota, Threshold, Violation
from allocdsl.ir.reach import count_range

CONCAVE = ("nash", "ces", "welfare")
_STEEPEST_CES = -20.0
_FAINT = 1e-5  # below this, rounding in a curve such as log(1 + u) is more than the audit allows


def misfit(problem: Problem) -> str | None:
    if not problem.pair_count:
        return "no pair is allowed"
    pushes = [
        (each.measure, terms.threshold_push(each.measure, each.lower, each.upper))
        for each in problem.requirements
        if isinstance(each, Threshold)
    ]
    for goal in problem.goals:
        if isinstance(goal, MeasureGoal | FairGoal):
            is_spread = isinstance(goal, FairGoal) and goal.combine == "spread"
            pushes.append((goal.measure, "both" if is_spread else "up" if goal.maximize else "down"))
    reasons = chain(
        (_terms_misfit(problem, *each) for each in pushes), (_goal_misfit(problem, goal) for goal in problem.goals)
    )
    return next(filter(None, reasons), None)


def is_windowed(problem: Problem, goal: FairGoal) -> bool:
    """Whether its totals are means whose counts vary beyond 0 and 1."""
    return goal.measure.free and single_choices(problem, goal) is None


def _terms_misfit(problem: Problem, measure: Measure, push: Push) -> str | None:
    for term in measure.terms:
        if isinstance(part := term.part, Violation):
            quota = part.quota
            if (push if term.factor >= 0 else OPPOSITE[push]) != "down":
                return f"`{measure.text}` could gain from a larger violation"
            if part.squared and not (
                has_one_gap(quota) and _segments(problem, quota) <= problem.pair_count + MOST_SEGMENTS
            ):
                return f"`{part.text}` is not convex in a few steps of the count"
    return terms.misfit(problem, measure, relaxed=False)


def _segments(problem: Problem, quota: Quota) -> float:
    """A bound on how many steps all the quota's gaps can take."""
    whole, count = np.ones(problem.pair_count, dtype=bool), 0.0
    most = count_range(problem, quota.totals)[1].sum() * quota.width
    for gap in gaps_of_pairs(quota)[0]:
        if (grid := Grid.of(gap, whole)) is None:
            return np.inf
        count += (
            np.abs(grid.steps.value).max(initial=0.0) * min(most, len(gap.value)) + grid.steps.constant.clip(0).sum()
        )
    return count / 2


def single_choices(problem: Problem, goal: MeasureGoal | FairGoal) -> Choices | None:
    """The goal's totals as choices among pairs, if no set can hold two."""
    measure = goal.measure
    return choices(Formulation(problem), measure if measure.kind in ("sum", "total") else replace(measure, kind="mean"))


def _goal_misfit(problem: Problem, goal: Goal) -> str | None:
    if not isinstance(goal, MeasureGoal | FairGoal):
        return None
    measure, is_concave = goal.measure, isinstance(goal, FairGoal) and goal.combine in CONCAVE
    if measure.kind in ("min", "max") and isinstance(goal, FairGoal) and goal.combine == "spread":
        return f"the totals of `{goal.rule.text}` are not sums or means"
    if measure.kind in ("min", "max") and not is_bottleneck(goal) and single_choices(problem, goal) is None:
        return f"the totals of `{goal.rule.text}` are not sums or means"
    if isinstance(goal, FairGoal) and is_concave and goal.curve is None:
        if measure.values.min(initial=0.0) < 0:
            return f"`{goal.rule.text}` has negative values"
        if goal.exponent < _STEEPEST_CES or not goal.powers_fit:
            return f"`{goal.rule.text}` is too steep for prices"
    if isinstance(goal, FairGoal) and goal.curve is not None and 0 < np.abs(measure.values).max(initial=0.0) < _FAINT:
        return f"the values in `{goal.rule.text}` are too small for prices"
    if isinstance(goal, FairGoal) and measure.kind == "mean" and measure.counts is None and not measure.free:
        return f"no quota fixes a count for the mean in `{goal.rule.text}`"
    return None

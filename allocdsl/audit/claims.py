"""What a method says of its own answer: bounds on the goals, and that it is optimal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from allocdsl import words
from allocdsl.audit.goals import goal_step, goal_unit
from allocdsl.audit.tally import Tally
from allocdsl.ir import Check, FairGoal, Goal, GoalValue, ProfileGoal
from allocdsl.ir.tolerances import LEAST_GAP, SOLVER_NOISE, SUM_NOISE, relative_gap


def check_claims(
    tally: Tally,
    values: Sequence[GoalValue],
    bounds: Sequence[GoalValue],
    *,
    optimal: bool,
    gap: float | None,
    relaxed: bool,
) -> Iterator[Check]:
    """`relaxed`: the allocation uses an allowance that the bounds need not cover, so it may beat them."""
    claims = [claim for claim in zip(tally.problem.goals, values, bounds, strict=False) if claim[2] is not None]
    short = []
    for goal, value, bound in claims:
        name = f"the bound on `{goal.rule.name}`"
        detail = f"value {words.goal_value(value)}, bound {words.goal_value(bound)}"
        if value is not None and isinstance(value, list) != isinstance(bound, list):
            yield Check(name, None, False, f"{detail}: they cannot be compared")
            continue
        beaten, within = _judge(tally, goal, value, bound, gap)
        if not relaxed:
            yield Check(name, None, not beaten, detail + (": the value beats it" if beaten else ""))
        if not within:
            short.append(f"`{goal.rule.name}` has {detail}")
    if optimal and claims:
        yield Check("optimal", None, not short, "; ".join(short) or "every goal is within the gap of its bound")


def _judge(tally: Tally, goal: Goal, value: GoalValue, bound: GoalValue, gap: float | None) -> tuple[bool, bool]:
    """Whether the value beats the bound, and whether it is within the gap. Lists go by their first difference."""
    if value is None:
        return False, not (isinstance(goal, FairGoal) and goal.combine == "welfare")
    if value == bound:
        return False, True
    reached, promised = np.atleast_1d(value), np.atleast_1d(np.array(bound, dtype=np.float64))
    length = min(len(reached), len(promised))
    reached, promised = reached[:length], promised[:length]
    if isinstance(goal, ProfileGoal) and not goal.maximize:
        reached, promised = reached[::-1], promised[::-1]
    shortfall = (promised - reached) * (1 if goal.maximize else -1)
    if np.isnan(shortfall).any():
        return True, False
    size = np.maximum(np.abs(reached), np.abs(np.where(np.isfinite(promised), promised, 0)))
    unit = goal_unit(goal)
    if isinstance(goal, FairGoal) and goal.combine == "welfare":
        size = np.maximum(size, 1)  # a sum of logarithms passes through 0
    step = goal_step(tally, goal)
    noise = SOLVER_NOISE * np.maximum(size, unit)
    if step:
        noise = np.minimum(noise, step / 2)
    differs = np.flatnonzero((shortfall < -noise) | (shortfall > np.minimum(noise, SUM_NOISE * size)))
    beaten = bool(len(differs) and shortfall[differs[0]] < 0)
    gap = max(relative_gap(gap, integral=step == 1), 0.0 if step == 1 else LEAST_GAP)
    allowed = np.maximum(
        gap * size * (1 + 1e-3) + SUM_NOISE * unit, step * (1 - SOLVER_NOISE) if step else SUM_NOISE * size
    )
    outside = np.flatnonzero(np.abs(shortfall) > allowed)
    return beaten, not (len(outside) and shortfall[outside[0]] > 0)

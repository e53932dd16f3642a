"""The value of each goal, and the order that it puts on allocations."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from typing import TypeAlias, assert_never, cast

import numpy as np

from allocdsl.audit.tally import Tally
from allocdsl.ir import (
    Allocation,
    BlockingGoal,
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    GoalValue,
    Measure,
    MeasureGoal,
    Problem,
    ProfileGoal,
    ViolationGoal,
    as_integers,
)
from allocdsl.ir.tolerances import (
    DECIMAL_NOISE,
    ROUNDING,
    SUM_NOISE,
    TIE,
    add_up,
    noise_floor,
    power_fits,
    scaled_power,
)

Key: TypeAlias = tuple[float, ...]
_LEAST_FLOAT = 1e-290  # near the least that still has all its digits


def goal_value(problem: Problem, goal: Goal, allocation: Allocation) -> GoalValue:
    return score(Tally(problem, allocation), goal)[0]


def goal_key(problem: Problem, goal: Goal, allocation: Allocation) -> Key:
    """A tuple that is larger for a better allocation, whichever way the goal points. See `compare_keys`."""
    return score(Tally(problem, allocation), goal)[1]


def compare_keys(first: Key, second: Key, tolerance: float = TIE, unit: float = 0.01) -> int:
    """1 if the first is better, -1 if the second is, 0 if they tie. Two whole numbers tie only when equal.

    The tolerance is relative to the numbers, or to `unit` if that is larger.
    """
    for one, other in zip(first, second, strict=False):
        integral = float(one).is_integer() and float(other).is_integer()
        if one != other and (integral or not math.isclose(one, other, rel_tol=tolerance, abs_tol=tolerance * unit)):
            return 1 if one > other else -1
    return 0


def compare(problem: Problem, goal: Goal, first: Allocation, second: Allocation) -> int:
    """1 if the first allocation is better for the goal, -1 if the second is, and 0 if only noise sets them apart."""
    one, other = Tally(problem, first), Tally(problem, second)
    curved = isinstance(goal, FairGoal) and goal.combine in ("nash", "ces", "welfare")
    if problem.allow.fractions is not None or not (one.integral and other.integral):
        return compare_keys(score(one, goal)[1], score(other, goal)[1], SUM_NOISE, goal_unit(goal) / 100)
    if isinstance(goal, FairGoal) and curved and score(one, goal)[1][-1] > -math.inf:
        # Totals that both have cancel out. Left in, they could swamp the difference.
        keys = (_welfare(goal, *rest)[1] for rest in _unshared(goal, one, other))
        return compare_keys(next(keys), next(keys), ROUNDING, unit=float(goal.combine == "nash"))
    values = _numbers(goal)
    cancelling = max(-float(values.min(initial=0.0)), 0.0)  # a sum with negative terms can be small beside its error
    return compare_keys(
        score(one, goal)[1], score(other, goal)[1], 0.0 if goal_step(one, goal) else ROUNDING, cancelling
    )


def _numbers(goal: Goal) -> Floats:
    """The data that the goal's value is made of, with the signs that they have in it."""
    numbers = goal.measure.numbers if isinstance(goal, FairGoal | MeasureGoal) else None
    if numbers is None:
        return np.array([-1.0])
    return -np.abs(numbers) if isinstance(goal, FairGoal) and goal.combine == "spread" else numbers


def _unshared(goal: FairGoal, one: Tally, other: Tally) -> Iterator[tuple[Floats, Floats]]:
    """For each of two allocations, the totals with their weights that the other does not have."""
    counted = []
    for tally in (one, other):
        totals = tally.measure(goal.measure).values
        present = ~np.isnan(totals)
        counted.append(Counter(zip(totals[present].tolist(), goal.weight[present].tolist(), strict=True)))
    for own, others in (counted, counted[::-1]):
        rest = np.array(list((own - others).elements())).reshape(-1, 2)
        yield rest[:, 0], rest[:, 1]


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
            value = float(tally.distances(goal.quota).sum())
        case BlockingGoal():
            from allocdsl.audit.stable import blocking_count

            value = float(blocking_count(tally.problem, tally.allocation))
        case ChangesGoal():
            value = float(goal.lost + (1 - tally.share[goal.earlier]).sum())
        case _:
            assert_never(goal)
    return value, (sign * value,)


def fair_score(goal: FairGoal, totals: Floats) -> tuple[GoalValue, Key]:
    present = ~np.isnan(totals)
    totals, weight = totals[present], goal.weight[present]
    if goal.combine in ("nash", "ces", "welfare"):
        return _welfare(goal, totals, weight)
    if goal.combine == "spread":
        ends = np.array([(totals / weight).max(), -(totals / weight).min()] if len(totals) else [0.0])
        spread = float(add_up(np.zeros(len(ends), np.int64), ends, 1)[0][0]) + 0.0
        return spread, (-spread,)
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
    if goal.exponent > 0:
        value = float((weight * totals**goal.exponent).sum())
        return value, (value,)
    if not len(totals):
        return 0.0, (0, 0.0)
    # The key is a root of the sum, near the totals in size, where the sum itself may be beyond floating point.
    least, relative = ces_parts(goal, totals, weight)
    root = max(-goal.exponent, 1.0)
    key = (len(totals), least ** (-goal.exponent / root) * relative ** (-1 / root))
    if power_fits(totals, goal.exponent):
        return -float((weight * totals**goal.exponent).sum()), key
    value = scaled_power(relative, least, goal.exponent)
    return 0.0 - value if math.isfinite(value) else None, key


def ces_parts(goal: FairGoal, totals: Floats, weight: Floats) -> tuple[float, float]:
    """The least of some positive totals, and the weighted sum of their powers in units of its power."""
    least = float(totals.min())
    return least, float((weight * (totals / least) ** goal.exponent).sum())


def goal_unit(goal: Goal) -> float:
    """The size of the goal's value below which a relative tolerance gives way to an absolute one."""
    if not isinstance(goal, FairGoal | MeasureGoal) or (isinstance(goal, FairGoal) and goal.combine == "welfare"):
        return 1.0
    if isinstance(goal, FairGoal) and goal.combine == "ces" and goal.exponent < 0:
        return _LEAST_FLOAT
    return noise_floor(_numbers(goal)) / DECIMAL_NOISE


def goal_step(tally: Tally, goal: Goal) -> float:
    """A number of which all the goal's values are multiples, or 0 if none is known."""
    problem = tally.problem
    if problem.allow.fractions is not None or not tally.integral:
        return 0.0
    if isinstance(goal, ProfileGoal | ChangesGoal | BlockingGoal):
        return 1.0
    if isinstance(goal, ViolationGoal):
        quota = goal.quota
        if quota.lower_percent or quota.upper_percent:
            return 0.0
        parts = [quota.lower, quota.upper, *([] if quota.weight is None else [quota.weight])]
    else:
        measure = goal.measure
        by_bundle = measure.is_utility and problem.value_function is not None
        capped = problem.utility_cap and any(isinstance(part, Measure) and part.is_utility for part in measure.parts())
        if measure.kind == "mean" or by_bundle or capped or (numbers := measure.numbers) is None:
            return 0.0
        if isinstance(goal, FairGoal) and (goal.combine in ("nash", "ces", "welfare") or np.any(goal.weight != 1)):
            return 0.0
        parts = [numbers, *([problem.utility_cap.limit] if measure.is_utility and problem.utility_cap else [])]
    decimals = as_integers(np.concatenate([part[np.isfinite(part)] for part in parts]))
    return 0.0 if decimals is None else 1 / decimals[1]


def beyond_range(tally: Tally, goal: Goal) -> str | None:
    """The value of a ces goal in powers of ten, if floating point cannot hold it."""
    if not isinstance(goal, FairGoal) or goal.combine != "ces":
        return None
    totals = tally.measure(goal.measure).values
    if not (totals > 0).any() or abs(cast(float, score(tally, goal)[0] or 0.0)) > _LEAST_FLOAT:
        return None
    least, relative = ces_parts(goal, totals[totals > 0], goal.weight[totals > 0])
    with localcontext(Context(Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])):
        return f"{-Decimal(relative) * Decimal(least) ** Decimal(goal.exponent):.7g}"

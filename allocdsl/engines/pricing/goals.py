"""Takes each goal to the objectives that say it. Each ends by holding what it reached."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from allocdsl.engines.milp.goals import is_bottleneck
from allocdsl.engines.milp.welfare import Welfare
from allocdsl.engines.pricing import rules, terms, windows
from allocdsl.engines.pricing.fit import CONCAVE, is_windowed, single_choices
from allocdsl.engines.pricing.objective import Form, Objective
from allocdsl.engines.pricing.options import Options, Reading
from allocdsl.engines.pricing.search import Search
from allocdsl.engines.pricing.welfare import maximize_welfare
from allocdsl.engines.pricing.worst_off import raise_levels, raise_worst
from allocdsl.formulation import Linear
from allocdsl.formulation.totals import Choices
from allocdsl.ir import (
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    GoalValue,
    MeasureGoal,
    Problem,
    ProfileGoal,
    Ragged,
    ViolationGoal,
)
from allocdsl.ir.arrays import min_by

# A goal's bound in its own terms, and whether the best allocation reaches it, as they stand when it is called.
Standing: TypeAlias = Callable[[], tuple[GoalValue, bool]]


def readings(problem: Problem) -> Iterator[Reading]:
    """Every total that a goal reads, but for violations, whose quotas do."""
    everything = Ragged.single(np.arange(problem.pair_count))
    for goal in problem.goals:
        if isinstance(goal, MeasureGoal | FairGoal):
            yield goal.measure.rows, goal.measure.values
        elif isinstance(goal, ProfileGoal | ChangesGoal):
            values = goal.earlier if isinstance(goal, ChangesGoal) else problem.rank
            assert values is not None
            yield everything, values.astype(np.float64)


def pursue(search: Search, position: int, publish: Callable[[Standing], None]) -> None:
    """`publish` is given the goal's standing as soon as there is one."""
    master = search.master
    problem, goal = master.problem, master.problem.goals[position]
    sign = 1.0 if goal.maximize else -1.0
    if isinstance(goal, ProfileGoal):
        _profile(search, position, goal, publish)
    elif isinstance(goal, ViolationGoal):
        objective = Objective.of(position, "total", -rules.distances(master, goal.quota).sum(), master.integer)
        objective.unit = 1.0 if goal.quota.weight is None else float(np.abs(goal.quota.weight).mean()) or 1.0
        _total(search, objective, lambda: -1.0, publish)
    elif isinstance(goal, ChangesGoal):
        kept = Linear.of(np.flatnonzero(goal.earlier)) - 1.0
        _total(search, _linear(search, position, "total", kept.sum() - goal.lost), lambda: -1.0, publish)
    elif isinstance(goal, MeasureGoal) and goal.measure.kind in ("sum", "mean"):
        sums = Linear.sums(goal.measure.rows, goal.measure.values)
        _total(search, _linear(search, position, "total", sums * sign), partial(_factor, search, goal), publish)
    elif isinstance(goal, MeasureGoal) and goal.measure.kind == "total":
        total = terms.total(master, goal.measure, "up" if goal.maximize else "down") * sign
        objective = Objective.of(position, "total", total, master.integer)
        objective.unit = terms.typical_worth(master, goal.measure)
        _total(search, objective, lambda: sign, publish)
    elif isinstance(goal, FairGoal) and goal.combine == "spread" and goal.measure.kind in ("sum", "total"):
        _total(search, windows.spread_of_totals(master, position, goal), lambda: -1.0, publish)
    elif isinstance(goal, FairGoal) and (goal.combine == "spread" or is_windowed(problem, goal)):
        reached = (windows.narrow_spread if goal.combine == "spread" else windows.raise_means)(search, position, goal)
        publish(lambda: reached)
    elif isinstance(goal, FairGoal) and goal.combine in CONCAVE:
        last = position == len(problem.goals) - 1
        if (options := single_choices(problem, goal)) is not None:
            found = _welfare_of_choices(search, position, goal, options)
        else:
            found = maximize_welfare(search, position, goal, *_sums(goal), last)
        publish(lambda: found)
    else:
        assert isinstance(goal, MeasureGoal | FairGoal)
        _worst(search, position, goal, sign, publish)


def _linear(search: Search, position: int, form: Form, pairs: Linear, level: float | None = None) -> Objective:
    return Objective.of(position, form, search.master.options.lifted(pairs), search.master.integer, level)


def _factor(search: Search, goal: MeasureGoal) -> float:
    """From the score of a sum to the goal's value. NaN for a mean whose count is not known to be settled."""
    sign, measure = 1.0 if goal.maximize else -1.0, goal.measure
    if measure.kind == "sum":
        return sign
    if measure.counts is not None:
        return sign / measure.counts[0] if measure.counts[0] else math.nan
    position = search.master.problem.goals.index(goal)
    if search.best is None or not all(search.is_exact(each) for each in search.held if each.goal < position):
        return math.nan
    return sign / count if (count := search.master.options.sums(measure.rows).at(search.best)[0]) else math.nan


def _total(
    search: Search, objective: Objective, factor: Callable[[], float], publish: Callable[[Standing], None]
) -> None:
    def standing() -> tuple[GoalValue, bool]:
        bound = float(objective.bound * factor())
        known = math.isfinite(bound) and search.is_settled(objective)
        return bound + 0.0 if known else None, known and search.is_reached(objective)

    publish(standing)
    problem, position = search.master.problem, objective.goal
    goal, following = problem.goals[position], problem.goals[position + 1 : position + 2]
    is_count = (
        isinstance(goal, MeasureGoal)
        and goal.maximize
        and goal.measure.kind == "sum"
        and np.isin(goal.measure.values, (0, 1)).all()
    )
    is_likely = objective.step and (is_count or isinstance(goal, ViolationGoal))
    if is_likely and search.may_hope and following and _starts_with_a_total(following[0]):
        search.hope(objective, float(problem.member_bounds("resource")[1].sum()))
        return
    search.maximize(objective)
    if following and search.best is not None:
        search.hold(objective)


def _starts_with_a_total(goal: Goal) -> bool:
    if isinstance(goal, MeasureGoal):
        return goal.measure.kind in ("sum", "mean", "total")
    return not isinstance(goal, FairGoal) or (goal.combine == "spread" and goal.measure.kind in ("sum", "total"))


def _profile(search: Search, position: int, goal: ProfileGoal, publish: Callable[[Standing], None]) -> None:
    rank = search.master.problem.rank
    assert rank is not None
    sign, present = 1.0 if goal.maximize else -1.0, np.unique(rank[rank > 0]).tolist()
    levels = [
        _linear(search, position, "rank", Linear.of(np.flatnonzero(rank == level), sign).sum(), level)
        for level in (present if goal.maximize else reversed(present))
    ]

    def standing() -> tuple[GoalValue, bool]:
        bounds = [0.0] * int(rank.max(initial=0))
        for each in levels:
            plain = float(np.count_nonzero(rank == each.level)) * goal.maximize
            bounds[int(each.level or 0) - 1] = sign * min(each.bound if search.is_settled(each) else plain, plain) + 0.0
        return bounds, all(map(search.is_reached, levels))

    publish(standing)
    for left, objective in zip(range(len(levels), 0, -1), levels, strict=True):
        search.spare(0.0 if left == 1 and position == len(search.master.problem.goals) - 1 else 0.5)
        search.maximize(objective)
        if search.best is None:
            return
        search.hold(objective)


def _sums(goal: FairGoal) -> tuple[Linear, Floats]:
    """The totals that are not null, in the pairs, and their weights."""
    measure = goal.measure
    sums = Linear.sums(measure.rows, measure.values)
    if measure.counts is None:
        return sums, goal.weight
    present = measure.counts > 0
    return sums[present] * (1 / measure.counts[present]), goal.weight[present]


def _welfare_of_choices(search: Search, position: int, goal: FairGoal, options: Choices) -> tuple[GoalValue, bool]:
    """First as many totals that count as can be, then the sum of their worth. Both are linear."""
    welfare = Welfare(goal, goal.weight)
    worth = welfare.worth(options.row, options.value)
    counts = options.value > 0 if welfare.positive_first else np.isfinite(worth)
    first = _linear(search, position, "positive", options.sum_of(counts).rows)
    then = _linear(search, position, "worth", options.sum_of(np.where(np.isfinite(worth), worth, 0.0)).rows)
    weights = search.master.options.lifted(options.sum_of(counts * goal.weight[options.row]).rows)
    for objective in (first, then):
        search.maximize(objective)
        if search.best is None:
            return None, False
        search.hold(objective)
        then.size = float(weights.at(search.best)[0]) or 1.0 if goal.combine == "nash" else None
    assert search.best is not None
    counted = first.score(search.best)
    all_count = counted == len(np.unique(options.row[counts]))
    if counted < len(goal.weight) and not welfare.positive_first:
        return None, search.is_reached(first)
    if not search.is_reached(first) or (then.size and not all_count and np.ptp(goal.weight)):
        return None, search.is_reached(first) and search.is_reached(then)  # other sets could be the ones that count
    return math.exp(then.bound / then.size) * (counted > 0) if then.size else then.bound, search.is_reached(then)


def _worst(
    search: Search, position: int, goal: MeasureGoal | FairGoal, sign: float, publish: Callable[[Standing], None]
) -> None:
    master, measure = search.master, goal.measure
    weight = goal.weight if isinstance(goal, FairGoal) else np.ones(1)
    leximin = isinstance(goal, FairGoal) and goal.combine in ("leximin", "leximax")

    def in_terms(bound: float) -> GoalValue:
        return (
            None if not math.isfinite(bound) else [float(sign * bound + 0.0)] if leximin else float(sign * bound + 0.0)
        )

    if is_bottleneck(goal):
        assigned = Linear.of(measure.rows.index)
        options: Choices | None = Choices(measure.rows.row, measure.values[assigned.column], assigned, assigned.at)
    else:
        options = single_choices(master.problem, goal)
    if options is not None:
        value = np.nan_to_num(sign * options.value / weight[options.row], nan=np.inf, posinf=np.inf)
        bound, proven = raise_levels(search, position, value, master.options.lifted(options.chosen), leximin)
        publish(lambda: (in_terms(bound), proven))
        return
    assert isinstance(goal, FairGoal)
    if measure.kind == "total":
        totals, caps = terms.total(master, measure, "up" if goal.maximize else "down"), None
    else:
        pairs, weight = _sums(goal)
        totals, caps = master.options.lifted(pairs), _caps(master.options, pairs * (sign / weight))
    if not len(weight):
        publish(lambda: (None, True))
        return
    number = len(search.objectives)

    def standing() -> tuple[GoalValue, bool]:
        if number == len(search.objectives):
            return None, False
        first = search.objectives[number]
        return in_terms(first.bound), search.is_reached(first) and (not leximin or len(weight) == 1)

    publish(standing)
    raise_worst(search, position, (totals * sign).merged(), weight, leximin, caps)


def _caps(options: Options, pairs: Linear) -> Floats:
    """Per option, the most that the least of some totals can be if it is taken, were all else in their favour."""
    most = pairs.row_sums(pairs.value.clip(0))[pairs.row] + pairs.value.clip(max=0)
    return min_by(options.pair_option[pairs.column], most, len(options) + 1)[:-1]  # the last is for barred pairs

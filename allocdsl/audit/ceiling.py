"""A bound on a goal that needs no search: every agent, or every resource, gets its best as if it were alone."""

from __future__ import annotations

import numpy as np

from allocdsl.audit.goals import fair_score, goal_key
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
    Ragged,
    SideName,
    ViolationGoal,
    max_by,
    min_by,
)


def ceiling(problem: Problem, goal: Goal, allocation: Allocation) -> GoalValue:
    """No allocation has a better value. None where a set may be left null, or have a total of 0 that takes no part."""
    if isinstance(goal, ViolationGoal | BlockingGoal):
        return 0.0
    if isinstance(goal, ChangesGoal):
        return float(goal.lost)
    if isinstance(goal, ProfileGoal):
        assert problem.rank is not None
        if not goal.maximize or not problem.pair_count:
            return [0.0] * int(problem.rank.max(initial=0))
        firsts = Measure("sum", "", (problem.rank == 1) * 1.0, Ragged.single(np.arange(problem.pair_count)))
        return _most(problem, firsts, 1.0, "agent").tolist()
    measure, sign = goal.measure, 1.0 if goal.maximize else -1.0
    if isinstance(goal, FairGoal) and goal.combine == "spread":
        return 0.0
    if measure.kind == "total":
        return None
    if measure.is_utility and (problem.value_function is not None or (problem.utility_cap is not None and sign < 0)):
        return None
    most = _most(problem, measure, sign, "agent")
    if problem.allow.extra_seats is None and problem.allow.transfers is None:
        most = np.minimum(most, _most(problem, measure, sign, "resource"))
    if not np.isfinite(most).all():
        return None
    if isinstance(goal, MeasureGoal):
        return sign * float(most[0]) + 0.0
    value, key = fair_score(goal, sign * most)
    counts_positive = goal.combine == "nash" or (goal.combine == "ces" and goal.exponent < 0)
    if counts_positive and key[0] != goal_key(problem, goal, allocation)[0]:
        return None
    return value[:1] if isinstance(value, list) else value


def _most(problem: Problem, measure: Measure, sign: float, side: SideName) -> Floats:
    """For each row, the most that `sign` times its total can be, by one side's quotas. Infinite if it may be null."""
    rows, count = measure.rows, len(problem.side(side))
    lower, upper = problem.member_bounds(side)
    key = rows.row * count + problem.pair_member(side)[rows.index]
    order = np.argsort(key, kind="stable")
    start, values = np.flatnonzero(np.diff(key[order], prepend=-1)), sign * measure.values[rows.index[order]]
    row, member = np.divmod(key[order[start]], max(count, 1))
    best, degree = np.maximum.reduceat(values, start), np.bincount(problem.pair_member(side), minlength=count)[member]
    needed = np.where(np.diff(start, append=len(key)) == degree, lower[member], 0.0)  # of its pairs in this row
    if measure.kind == "sum":
        gains = np.minimum(np.add.reduceat(values.clip(0), start), best * np.minimum(upper[member], degree))
        return np.bincount(row, np.where(best > 0, gains, best * needed), len(rows)).astype(np.float64)
    most = min_by(row[needed > 0], best[needed > 0], len(rows))
    if measure.kind == ("min" if sign > 0 else "max"):
        return most
    highest = max_by(row, best, len(rows), -np.inf)
    return np.where(np.isfinite(most), highest, np.inf)

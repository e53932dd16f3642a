"""Goals on the chances, each as a series of linear programs over a region, which it then narrows to what it reached."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from allocdsl.formulation import Linear, Solution
from allocdsl.formulation.quotas import slacks
from allocdsl.ir import (
    Bools,
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    GoalValue,
    Measure,
    MeasureGoal,
    Problem,
    ProfileGoal,
    Quota,
    ViolationGoal,
)
from allocdsl.ir.arrays import sum_by
from allocdsl.ir.tolerances import DEFAULT_GAP, LEAST_SHARE, ROW_PRECISION
from allocdsl.methods.lottery.integral.equals import distinct
from allocdsl.methods.lottery.integral.regions import Empty, Region
from allocdsl.words import cite

_BINDING = 1e-6  # of the largest dual: a row with more cannot rise while the others keep their level
_SOME = 1e-3  # of the largest coefficient: as much of a total as is needed to call it positive
_MOST_TANGENTS = 60  # rounds
_NASH_GAP = 1e-9  # a chance is only as exact as the square root of this


def misfit(problem: Problem) -> str | None:
    for goal in problem.goals:
        if not isinstance(goal, MeasureGoal | FairGoal):
            continue
        measure, combine = goal.measure, goal.combine if isinstance(goal, FairGoal) else None
        if measure.kind in ("min", "max") or (measure.is_utility and problem.utility_cap is not None):
            return f"{cite(goal.rule)} is not made of sums of chances; a `require` line can bound it in every outcome"
        if measure.kind == "mean" and measure.counts is None:
            return f"{cite(goal.rule)} is a mean over a count that no quota fixes; use a sum"
        if combine in ("ces", "welfare"):
            return f"it takes {cite(goal.rule)} only where the quotas nest; `nash` and `leximin` always serve"
        if combine == "nash" and np.any(measure.values < 0):
            return f"{cite(goal.rule)} has negative values; shift them up, or use `leximin`"
    return None


def keep_caps(region: Region, caps: Floats) -> None:
    """Narrow the region to chances within their caps. Raises Empty if there are none."""
    capped = np.flatnonzero(caps < 1)
    if not len(capped):
        return
    trial = region.held.copy()
    excess = Linear.of(trial.add_columns(1))
    trial.add_rows(Linear.of(capped) - excess, upper=caps[capped])
    if (least := -(region.maximize(trial, -excess).objective or 0.0)) > ROW_PRECISION:
        raise Empty
    region.held.add_rows(Linear.of(capped), upper=caps[capped] + least)


def pursue(region: Region, problem: Problem, goal: Goal) -> Iterator[GoalValue]:
    """Reach the goal. On the way, it yields bounds on the goal's value."""
    sign, lifted = 1.0 if goal.maximize else -1.0, region.equals.lifted
    if isinstance(goal, FairGoal):
        rows, weight = fair_rows(goal)
        rows = lifted(rows)
        if goal.combine == "nash":
            yield from _nash(region, rows, weight)
        elif goal.combine in ("min", "max"):
            yield from (sign * bound + 0.0 for bound in _raise_worst(region, rows * (sign / weight), once=True))
        else:
            yield from ([sign * bound + 0.0] for bound in _raise_worst(region, rows * (sign / weight), once=False))
    elif isinstance(goal, ProfileGoal):
        assert problem.rank is not None
        for rank in np.unique(problem.rank)[:: int(sign)]:
            _raise_sum(region, lifted(Linear.of(np.flatnonzero(problem.rank == rank), sign).sum()))
    elif isinstance(goal, ViolationGoal):
        yield 0.0 - _raise_sum(region, -_violation(region, goal.quota))
    elif isinstance(goal, ChangesGoal):
        yield 0.0 - _raise_sum(region, lifted((Linear.of(np.flatnonzero(goal.earlier)) - 1).sum() - goal.lost))
    else:
        assert isinstance(goal, MeasureGoal)
        bound = sign * _raise_sum(region, lifted(_totals(goal.measure)) * sign) + 0.0
        yield bound if goal.measure.counts is None or goal.measure.counts.any() else None


def merit(problem: Problem, share: Floats) -> tuple[float, ...]:
    """Larger for chances that are better for the first goal, if that is fair or a measure."""
    goal = problem.goals[0] if problem.goals else None
    if not isinstance(goal, FairGoal | MeasureGoal):
        return ()
    sign = 1.0 if goal.maximize else -1.0
    if isinstance(goal, MeasureGoal):
        return (sign * float(_totals(goal.measure).at(share)[0]),)
    rows, weight = fair_rows(goal)
    totals = rows.at(share)
    if goal.combine == "nash":
        return float(np.count_nonzero(totals)), float(weight[totals > 0] @ np.log(totals[totals > 0]))
    return tuple(np.sort(sign * totals / weight).round(9).tolist())


def fair_rows(goal: FairGoal) -> tuple[Linear, Floats]:
    """The totals that are not null, in the pairs, and their weights."""
    counts = goal.measure.counts
    present = np.ones(len(goal.weight), dtype=bool) if counts is None else counts > 0
    return _totals(goal.measure)[present], goal.weight[present]


def _totals(measure: Measure) -> Linear:
    rows = Linear.sums(measure.rows, measure.values)
    return rows if measure.counts is None else rows * (1 / np.where(measure.counts > 0, measure.counts, np.inf))


def _largest(rows: Linear) -> float:
    return float(np.abs(rows.value).max(initial=0.0)) or 1.0


def _violation(region: Region, quota: Quota) -> Linear:
    distance = Linear.of(region.held.add_columns(len(quota.rows)))
    for rows, slack in slacks(quota):
        region.held.add_rows(distance[rows] + region.equals.lifted(slack), lower=0.0)
    return distance.sum()


def _raise_sum(region: Region, total: Linear) -> float:
    """Returns a bound on it."""
    scale = _largest(total)
    found = region.maximize(region.held, total * (1 / scale))
    assert found.objective is not None and found.bound is not None
    region.held.add_rows(total * (1 / scale), lower=found.objective)
    return found.bound * scale


def _raise_worst(region: Region, rows: Linear, once: bool) -> Iterator[float]:
    """Max-min, or leximin by saturation: a row with a positive dual stays at its level. Yields the first's bound."""
    if not len(rows):
        return
    scale = _largest(rows)
    rows = rows[distinct(rows)[0]] * (1 / scale)
    free, floor = np.ones(len(rows), dtype=bool), np.zeros(len(rows))
    found: Solution | None = None
    last = -math.inf
    while free.any():
        trial = region.held.copy()
        level = Linear.of(trial.add_columns(1, lower=-np.inf))
        placed = trial.add_rows(rows - level * free, lower=floor)
        found = region.maximize(trial, level, found)
        assert found.values is not None and found.duals is not None and found.bound is not None
        if free.all():
            yield found.bound * scale
        pull = np.abs(found.duals[placed]) * free
        stuck = free & (once | (pull >= _BINDING * pull.max()))
        reached = float(level.at(found.values)[0])
        if reached <= last + LEAST_SHARE:  # the duals name only a few rows at a time
            totals = rows.at(found.values)
            least = np.minimum(np.where(free, reached, floor), totals)
            stuck |= _cannot_rise(region, rows, least, free & (totals <= reached + LEAST_SHARE))
        floor[stuck], free[stuck], last = reached, False, reached
        floor[~free] = np.minimum(floor, rows.at(found.values))[~free]
    region.held.add_rows(rows, lower=floor)


def _cannot_rise(region: Region, rows: Linear, floor: Floats, asked: Bools) -> Bools:
    """Those of the asked rows that are at their floor wherever no row is below its own."""
    while asked.any():
        trial = region.held.copy()
        rise = Linear.of(trial.add_columns(len(rows), upper=_SOME * asked))
        trial.add_rows(rows - rise, lower=floor)
        values = region.maximize(trial, rise).values
        assert values is not None
        if not (risen := rise.at(values) > LEAST_SHARE).any():
            break
        asked = asked & ~risen
    return asked


def _nash(region: Region, rows: Linear, weight: Floats) -> Iterator[float]:
    """Kelley's cutting planes: each logarithm is held below its tangents, with one more at each solution."""
    first, kind = distinct(rows)
    scale = _largest(rows)
    rows, weight = rows[first] * (1 / scale), sum_by(kind, weight, len(first))
    inner = _inner_point(region, rows)
    if not (positive := inner > 0).any():
        return
    rows, weight, inner = rows[positive], weight[positive] / weight[positive].mean(), inner[positive]
    trial = region.held.copy()
    # At the optimum, no total is below its weight's part of what it is at any other point.
    least = inner * weight / weight.sum()
    totals = Linear.of(trial.add_columns(len(rows), lower=least / 2))
    logs = Linear.of(trial.add_columns(len(rows), lower=-np.inf))
    trial.add_rows(rows - totals, 0.0, 0.0)
    for factor in (1.0, 4.0, 16.0, 64.0):
        trial.add_rows(logs - totals * (1 / (inner * factor)), upper=np.log(inner * factor) - 1)
    found: Solution | None = None
    asked = region.run.settings.gap
    for _ in range(_MOST_TANGENTS):
        found = region.maximize(trial, logs * weight, found)
        assert found.values is not None and found.bound is not None
        yield math.exp(found.bound / weight.sum()) * scale
        point = totals.at(found.values)
        gap = (found.bound - weight @ np.log(point)) / weight.sum()
        loose = np.flatnonzero(logs.at(found.values) - np.log(point) > _NASH_GAP)
        if gap <= max(asked or 0.0, _NASH_GAP) or not len(loose):
            break
        # Stretched, so that the solver's tolerance lets no logarithm pass its tangent by more than the gap.
        stretch = ROW_PRECISION / _NASH_GAP
        tangents = logs[loose] - totals[loose] * (1 / point[loose]) - (np.log(point[loose]) - 1)
        trial.add_rows(tangents * stretch, upper=0.0)
    region.proven &= bool(gap <= max(asked or 0.0, DEFAULT_GAP))
    assert found is not None and found.values is not None
    region.held.add_rows(rows, lower=rows.at(found.values))


def _inner_point(region: Region, rows: Linear) -> Floats:
    """The totals at some point of the region where all are positive that can be."""
    points: list[Floats] = []
    zero = rows.by_row.sizes > 0
    while zero.any():
        trial = region.held.copy()
        some = Linear.of(trial.add_columns(int(zero.sum()), upper=_SOME))
        trial.add_rows(rows[zero] * (1 / rows.row_sums(rows.value)[zero]) - some, lower=0.0)
        values = region.maximize(trial, some).values
        assert values is not None
        point = np.where(rows.at(values) > LEAST_SHARE * rows.row_sums(rows.value), rows.at(values), 0.0)
        if not point[zero].any():
            break
        points.append(point)
        zero &= point == 0
    return np.mean(points, axis=0) if points else np.zeros(len(rows))

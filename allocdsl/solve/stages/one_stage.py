"""One stage as an ordinary problem: earlier stages are fixed, and the goals count only its own agents."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from allocdsl.ir import (
    Bools,
    ChangesGoal,
    FairGoal,
    Goal,
    Ints,
    Measure,
    MeasureGoal,
    Problem,
    ProfileGoal,
    Quota,
    Ragged,
    Selection,
    Threshold,
    ViolationGoal,
    scatter,
)


def goal_misfit(problem: Problem) -> str | None:
    for goal in problem.goals:
        if isinstance(goal, MeasureGoal | FairGoal) and goal.measure.kind == "mean":
            return f"no quota fixes a stage's count for the mean in `{goal.rule.text}`"
        if isinstance(goal, MeasureGoal | FairGoal) and goal.measure.kind == "total":
            return f"`{goal.rule.text}` is no total of pairs, and so has no part that is one stage's own"
    return None


def one_stage(problem: Problem, stage: int, assigned: Ints, alone: bool = False) -> Problem:
    """`assigned` has the earlier stages' pairs. Later stages only have to fit, or if it is `alone`, get nothing."""
    assert problem.stages is not None
    turn = problem.stages.stage[problem.pair_agent]
    goals = [part for goal in problem.goals for part in _narrowed(problem, goal, turn == stage, turn <= stage, alone)]
    soft = dict.fromkeys(goal.quota for goal in goals if isinstance(goal, ViolationGoal))
    quotas = (*(quota for quota in problem.quotas if not quota.soft), *soft)
    return fixed(replace(problem, goals=tuple(goals), quotas=quotas), stage, assigned, (turn > stage) & alone)


def fixed(problem: Problem, stage: int, assigned: Ints, left_out: Bools | bool = False) -> Problem:
    """The problem without stages, in which those before this one have just what `assigned` gives them."""
    assert problem.stages is not None
    rule, earlier = problem.stages.rule, problem.stages.stage[problem.pair_agent] < stage
    kept, barred = assigned[earlier[assigned]], earlier | left_out
    barred[kept] = False
    quotas, requirements = problem.quotas, problem.requirements
    if len(kept):
        agents, counts = np.unique(problem.pair_agent[kept], return_counts=True)
        each = problem.singles("agent", agents)
        theirs = problem.agent_pairs.take(agents)
        quotas += (Quota(rule, each, None, theirs, theirs, counts.astype(np.float64), np.full(len(agents), np.inf)),)
    if barred.any():
        quotas += (problem.barring(rule, np.flatnonzero(barred)),)
    if not problem.axioms:  # then nothing reads a limit of 0, and as a threshold it need not nest with the others
        bars = [
            each for each in quotas if each.plain and len(each.rows) == 1 and each.upper[0] == 0 and each.lower[0] <= 0
        ]
        quotas = tuple(each for each in quotas if each not in bars)
        requirements += tuple(_as_threshold(problem, each) for each in bars)
    return replace(problem, quotas=quotas, requirements=requirements, stages=None)


def _as_threshold(problem: Problem, bar: Quota) -> Threshold:
    values = scatter(bar.rows.index, 1.0, problem.pair_count)
    measure = Measure("max", "number of pairs that it rules out", values, bar.rows)
    return Threshold(bar.rule, measure, np.full(1, -np.inf), np.zeros(1))


def _narrowed(problem: Problem, goal: Goal, own: Bools, so_far: Bools, alone: bool) -> Iterator[Goal]:
    """A total counts the stage's own pairs. A set of a fair goal, or of a soft quota, counts what it has so far."""
    if isinstance(goal, MeasureGoal):
        yield replace(goal, measure=_over(goal.measure, goal.measure.rows.keep(own)))
    elif isinstance(goal, FairGoal):
        measure = goal.measure
        touched = np.flatnonzero(measure.rows.sums(own))
        sets = tuple(
            Selection(
                each.side,
                [measure.label(row) for row in touched.tolist()],
                Ragged.stack([part.members for part in measure.sets]).take(touched),
            )
            for each in measure.sets[:1]
        )
        if len(touched):
            measure = _over(replace(measure, sets=sets), measure.rows.take(touched).keep(so_far))
            yield replace(goal, measure=measure, weight=goal.weight[touched])
    elif isinstance(goal, ChangesGoal):
        yield replace(goal, earlier=goal.earlier & own, lost=0)
    elif isinstance(goal, ViolationGoal):
        quota = goal.quota
        yield replace(goal, quota=replace(quota, rows=quota.rows.keep(so_far), totals=quota.totals.keep(so_far)))
    elif alone:
        yield goal
    else:
        assert isinstance(goal, ProfileGoal) and problem.rank is not None
        for rank in np.unique(problem.rank[own])[:: 1 if goal.maximize else -1].tolist():
            counted = own & (problem.rank == rank)
            measure = Measure("sum", f"count(rank == {rank})", counted * 1.0, Ragged.single(np.flatnonzero(counted)))
            yield MeasureGoal(goal.rule, goal.maximize, measure)


def _over(measure: Measure, rows: Ragged) -> Measure:
    values = np.zeros_like(measure.values)
    values[rows.index] = measure.values[rows.index]
    return replace(measure, values=values, rows=rows)

"""Goals as lists of whole-number costs on pairs, which a flow can price, and in words for those whom they outweigh."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from allocdsl.audit.prices.objectives import Objective
from allocdsl.audit.prices.rules import spread
from allocdsl.audit.tally import Tally
from allocdsl.engines.flow.goals import FlowGoal
from allocdsl.explain.reasons.findings import Findings
from allocdsl.ir import (
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    Ints,
    MeasureGoal,
    Problem,
    ProfileGoal,
    ViolationGoal,
    as_integers,
)

_MOST_LEVELS = 40  # of a profile or a leximin; each takes a pass of its own


class Aim(NamedTuple):
    """A goal, with costs to be minimized one after another; None if it has no such form."""

    goal: Goal
    costs: list[Ints] | None
    slope: Floats | None = None  # per pair: an allocation with a smaller sum of these is worse


def aims(tally: Tally, proven: bool) -> Iterator[Aim]:
    """`proven`: no allocation is better, so to be no worse on a worst value is to be as good."""
    problem = tally.problem
    for position, goal in enumerate(problem.goals):
        is_ratio = isinstance(goal, MeasureGoal) and goal.measure.free
        linear = None if is_ratio else FlowGoal.of(problem, goal, np.arange(problem.pair_count))
        if linear is None:
            yield Aim(goal, _by_outcome(tally, position, proven), _slope(tally, goal))
        elif not isinstance(goal, ProfileGoal):
            yield Aim(goal, [-linear.gain])
        elif len(ranks := np.unique(linear.gain)) > _MOST_LEVELS:
            yield Aim(goal, None)
        else:
            sign, ranks = (-1, ranks) if goal.maximize else (1, ranks[::-1])
            yield Aim(goal, [sign * (linear.gain == rank).astype(np.int8) for rank in ranks])


def _by_outcome(tally: Tally, position: int, proven: bool) -> list[Ints] | None:
    """A worst value or a leximin, where no set holds two pairs: for each level, how many are worse than it."""
    goal = tally.problem.goals[position]
    if not isinstance(goal, MeasureGoal | FairGoal) or (integers := as_integers(goal.measure.values)) is None:
        return None
    measure, sign = goal.measure, 1.0 if goal.maximize else -1.0
    if isinstance(goal, FairGoal):
        combine = goal.combine if measure.kind == "sum" and np.all(goal.weight == 1) else None
    else:
        combine = "min" if measure.kind == ("min" if goal.maximize else "max") else None
    half_step = 0.5 / integers[1]
    if combine in ("leximin", "leximax"):
        levels = np.union1d(sign * integers[0] / integers[1], [0.0])[1:] - half_step
    elif combine in ("min", "max") and proven:
        levels = np.array([np.nanmin(sign * tally.measure(measure).values, initial=np.inf) - half_step])
    else:
        return None
    if len(levels) > _MOST_LEVELS or np.abs(integers[0]).max(initial=0) > 2**40:
        return None
    try:
        claims = ({"goal": position, "form": "worse", "level": level} for level in levels.tolist())
        return [-np.asarray(Objective.read(tally, claim).pairs).astype(np.int8) for claim in claims]
    except ValueError:  # a set can hold two pairs
        return None


def _slope(tally: Tally, goal: Goal) -> Floats | None:
    """The gradient of Nash welfare, which is concave. None unless every total is positive."""
    if not (isinstance(goal, FairGoal) and goal.combine == "nash"):
        return None
    measure = goal.measure
    totals = measure.rows.sums(measure.values * tally.share)
    if (measure.kind != "sum" and measure.counts is None) or not np.all(totals > 0):
        return None
    return measure.values * spread(measure.rows, goal.weight / totals, tally.problem)


def in_words(findings: Findings, goal: Goal) -> tuple[str, str]:
    """The aim for a reader who has not seen the model, with {rule} for the second text, which cites it."""
    purpose = _purpose(findings.problem, goal)
    return (f"the aim of {purpose}", "") if purpose else ("{rule}", findings.cite("aim", goal.rule))


def _purpose(problem: Problem, goal: Goal) -> str:
    if isinstance(goal, ProfileGoal):
        return "giving as many top choices as possible" if goal.maximize else "giving as few low choices as possible"
    if isinstance(goal, ChangesGoal):
        return "changing as few earlier places as possible"
    if isinstance(goal, ViolationGoal):
        return f"coming as near as possible to the target on line {goal.quota.rule.line} of the rules"
    if not isinstance(goal, MeasureGoal | FairGoal):
        return ""
    if isinstance(goal, FairGoal) and goal.combine == "spread":
        return ""
    values = goal.measure.values
    by_rank = not goal.maximize and problem.rank is not None and np.array_equal(values, problem.rank)
    by_utility = goal.maximize and problem.utility is not None and np.array_equal(values, problem.utility)
    if isinstance(goal, FairGoal):
        fair = "sharing out fairly" if goal.combine in ("nash", "ces", "welfare") else "doing best by the worst off"
        return fair if by_rank or by_utility else ""
    if goal.measure.kind not in ("sum", "mean"):
        worst = goal.measure.kind == ("min" if goal.maximize else "max")
        return "making the worst place that is given as good as possible" if worst and (by_rank or by_utility) else ""
    if goal.maximize and goal.measure.kind == "sum" and np.all(values == 1):
        return "giving as many places as possible"
    if by_rank:
        return "giving all agents, taken together, choices as high on their lists as possible"
    return "giving all agents, taken together, the greatest benefit" if by_utility else ""

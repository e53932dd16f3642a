"""Annealing as a method. Flows or prices settle the goals that need no swaps first, and branching has the last word."""

from __future__ import annotations

from dataclasses import replace
from itertools import takewhile

import numpy as np

from allocdsl import backends
from allocdsl.engines.milp import symmetry
from allocdsl.engines.milp.goals import is_bottleneck
from allocdsl.ir import FairGoal, Goal, Measure, MeasureGoal, Meetings, Outcome, Problem, measures_of
from allocdsl.methods import flow, pricing
from allocdsl.methods.base import fitting
from allocdsl.methods.pricing.method import then_branch
from allocdsl.runtime.run import Declined, Run

_FEW_PAIRS = 60  # up to which the exact method is the default
_QUICK_PAIRS, _QUICK_NODES = 120, 100  # a short try at branching spares loading the compiled loop
_PROVABLE_MEETINGS, _PROVABLE_PAIRS = 1_000, 20_000  # up to which branching gets the time that is left
_LARGE_PAIRS = 20_000  # from which the terms that are plain sums give the start
_FOR_THE_START, _BEFORE_BRANCHING = 0.45, 0.8  # of the time


def misfit(problem: Problem) -> str | None:
    for goal in problem.goals:
        if isinstance(goal, MeasureGoal | FairGoal) and goal.measure.kind in ("min", "max") and not is_bottleneck(goal):
            return f"the totals of `{goal.rule.text}` are not sums or means"
    for quota in problem.quotas:
        if quota.listed is not None and (quota.weight is not None or quota.lower_percent):
            return f"`{quota.rule.name}` lists weighted counts or percentages"
        is_range = np.isfinite(quota.lower).any() and np.isfinite(quota.upper).any()
        if quota.soft and is_range and quota.lower_percent != quota.upper_percent:
            return f"`{quota.rule.name}` is soft, and has a number at one end and a percentage at the other"
    return None if problem.pair_count else "no pair is allowed"


def misfit_by_default(problem: Problem) -> str | None:
    if not symmetry.needs_swaps(problem):
        return "the model has no `together(...)`, no spread, and no goal on the means of resources"
    return "a model this small goes straight to the exact method" if problem.pair_count <= _FEW_PAIRS else None


def run(problem: Problem, run: Run) -> Outcome:
    can_branch = backends.abilities(run).integers
    if can_branch and problem.pair_count <= _QUICK_PAIRS and run.settings.method is None:
        quick = symmetry.solve(problem, run, nodes=_QUICK_NODES)
        if quick.status in ("optimal", "infeasible"):
            return quick
    from allocdsl.engines.annealing import lexicographic

    start, settled = _start(problem, run) if can_branch else (None, 0)
    if start is not None and start.status == "infeasible":
        return Outcome("infeasible")
    parts = (part for _, measure in measures_of(problem) for part in measure.parts())
    meetings = sum(len(part.one) for part in parts if isinstance(part, Meetings))
    is_provable = can_branch and meetings <= _PROVABLE_MEETINGS and problem.pair_count <= _PROVABLE_PAIRS

    def anneal(part: Run) -> Outcome:
        found = lexicographic.solve(problem, part, start, settled, np.inf if run.patient and not is_provable else 1.0)
        return replace(found, timed_out=found.timed_out or (start is not None and start.timed_out))

    if not can_branch:
        return anneal(run)
    return then_branch(problem, run, anneal, _BEFORE_BRANCHING if is_provable else None, symmetry.solve)


def _start(problem: Problem, run: Run) -> tuple[Outcome | None, int]:
    """The answer to the first goals that need no swaps, under the rules that need none; and how many they are."""

    def needs_none(part: Problem) -> bool:
        return not symmetry.needs_swaps(part)

    bare = replace(problem, goals=(), requirements=())
    rules = tuple(each for each in problem.requirements if needs_none(replace(bare, requirements=(each,))))
    goals = tuple(takewhile(lambda goal: needs_none(replace(bare, goals=(goal,))), problem.goals))
    if needs_none(problem):
        return None, 0
    guide = _plain_terms(problem.goals[len(goals) :]) if problem.pair_count >= _LARGE_PAIRS else ()
    if not goals and not guide:
        return None, 0
    relaxed, part = replace(bare, requirements=rules, goals=goals + guide), run.part(run.remaining * _FOR_THE_START)
    for method in fitting([*flow.METHODS, *pricing.METHODS], relaxed):
        if method.automatic and method.misfit(relaxed, named=False) is None:
            try:
                return method.run(relaxed, part), len(goals)
            except Declined:
                continue
    found = symmetry.solve(relaxed, part)
    return replace(found, timed_out=part.expired), len(goals)


def _plain_terms(goals: tuple[Goal, ...]) -> tuple[Goal, ...]:
    """The next goal with only those of its terms that are plain sums, if it has any."""
    if not goals or not isinstance(goal := goals[0], MeasureGoal):
        return ()
    sums = [term.factor * term.part.values for term in goal.measure.terms if isinstance(term.part, Measure)]
    measure = replace(goal.measure, kind="sum", values=sum(sums, goal.measure.values), terms=())
    return (replace(goal, measure=measure),) if sums else ()

"""Pareto optimality as a last goal: the most utility in all.

Fits when the model without `pareto_optimal` is a flow, or allows fractions. With no other rule or goal, the answer is
Pareto optimal as it stands. Otherwise one search checks it: if it passes it is optimal, since it is so among more
allocations; if not, the method declines.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.engines import milp
from allocdsl.engines.milp import lexicographic
from allocdsl.formulation.axioms.envy.pareto import ParetoSearch
from allocdsl.ir import Goal, Measure, MeasureGoal, Outcome, Problem, Ragged, as_integers, features
from allocdsl.methods import flow
from allocdsl.methods.base import fitting
from allocdsl.runtime.run import Declined, Run

_SOLVING_SHARE = 0.7  # of the time; the rest is for the check


def misfit(problem: Problem) -> str | None:
    if _solver(_relaxed(problem)) is None:
        return "without `pareto_optimal`, neither a flow nor a program in fractions can honour the model"
    return None


def run(problem: Problem, run: Run) -> Outcome:
    relaxed = _relaxed(problem)
    solver = _solver(relaxed)
    assert solver is not None
    outcome = solver(relaxed, run.part(run.remaining * _SOLVING_SHARE, gap=None))
    if outcome.allocation is None:
        return outcome
    search = ParetoSearch(problem, run.proven, relaxed=problem.allow.fractions is not None)
    if outcome.status == "optimal" and _has_most_of_all(relaxed):
        search.record(outcome.allocation)
    elif (optimal := search.examine(outcome.allocation, lambda each: backends.solve(each, run)).optimal) is None:
        return Outcome("unknown")
    elif not optimal:
        raise Declined("the best allocation for the other rules and goals is not Pareto optimal")
    return replace(
        outcome,
        status=outcome.status if problem.goals else "optimal",
        bounds=outcome.bounds[: len(problem.goals)],
        guarantee="Pareto optimal: it has the most utility in all that the other rules and goals leave room for.",
    )


def _relaxed(problem: Problem) -> Problem:
    axiom = problem.axiom("pareto_optimal")
    assert axiom is not None
    values = np.zeros(problem.pair_count) if problem.utility is None else problem.utility
    total = Measure("sum", "sum(utility)", values, Ragged.single(np.arange(problem.pair_count)), is_utility=True)
    others = [each for each in problem.requirements if each.feature != axiom.name]
    stated = any(_is_total(problem, goal) for goal in problem.goals)
    goals = problem.goals if stated else (*problem.goals, MeasureGoal(axiom.rule, True, total))
    return replace(problem, requirements=tuple(others), goals=goals)


def _is_total(problem: Problem, goal: Goal) -> bool:
    if not isinstance(goal, MeasureGoal) or not goal.maximize or goal.measure.kind != "sum":
        return False
    return goal.measure.is_utility and len(goal.measure.rows.index) == problem.pair_count


def _has_most_of_all(relaxed: Problem) -> bool:
    """Whether the optimum has exactly the most utility within the quotas, so that nothing can dominate it."""
    if relaxed.requirements or relaxed.allow.fractions is not None or not _is_total(relaxed, relaxed.goals[0]):
        return False
    return relaxed.utility is not None and as_integers(relaxed.utility) is not None


def _solver(relaxed: Problem) -> Callable[[Problem, Run], Outcome] | None:
    for method in fitting(flow.METHODS[:1], relaxed):
        return method.run
    linear = relaxed.allow.fractions is not None and features(relaxed).keys() <= milp.HONOURS
    return lexicographic.solve if linear and lexicographic.misfit(relaxed) is None else None

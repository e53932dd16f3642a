"""`allow extra_seats` in any model, on the exact method's formulation.

First the best fractional allocation, with the fewest seats that any needs; then the whole allocation that gives every
total as much, with the fewest seats.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from allocdsl.engines.milp import lexicographic
from allocdsl.formulation import Formulation, Linear, formulate
from allocdsl.formulation.quotas import violation
from allocdsl.formulation.totals import Sums, sums
from allocdsl.ir import (
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    MeasureGoal,
    Outcome,
    Problem,
    ProfileGoal,
    Proportional,
    Section,
    Threshold,
    ViolationGoal,
    as_integers,
)
from allocdsl.methods.groups import findings, shape
from allocdsl.methods.groups.extra import MARGIN
from allocdsl.methods.groups.shares import most_possible
from allocdsl.methods.groups.translate import measure_of
from allocdsl.runtime.run import Run

_CURVED_NOISE = 1e-4  # in the totals of a concave optimum whose value is right to 1e-9

_NO_FRACTIONS = (
    "these rules have no best fractional allocation, so the answer is the best one with the fewest seats that they need"
)
_OUT_OF_REACH = (
    "no whole allocation reaches the fractional optimum, however many seats are added; "
    "this is the best that any number of seats can buy, with the fewest"
)


def solve(problem: Problem, run: Run) -> Outcome:
    stated = _with_fixed_shares(problem, run)
    if stated is None:
        return Outcome("unknown")
    rules = replace(stated, goals=())
    if not problem.goals:
        outcome = lexicographic.solve(rules, run, seats=True)
        fewest = "Every requirement is met with the fewest added seats." if outcome.status == "optimal" else ""
        return replace(outcome, guarantee=fewest)
    if problem.allow.fractions is not None:
        return _best_with_fewest(stated, run)
    if problem.axioms or lexicographic.relaxed_misfit(problem):
        return _best_with_fewest(stated, run, _NO_FRACTIONS)
    needed = lexicographic.solve(rules, run.part(), relaxed=True, seats=True)
    if needed.allocation is None or needed.status != "optimal":
        return Outcome("infeasible" if needed.status == "infeasible" else "unknown", notes=needed.notes)
    spare = shape.seats_added(problem, needed.allocation)
    best = lexicographic.solve(stated.allowing(seat_limit=spare), run.part(gap=1e-9), relaxed=True)
    if best.allocation is None or (best.status != "optimal" and run.expired):
        return Outcome("unknown")
    share, model = best.allocation.share, formulate(stated, relaxed=True)
    targets = [_targets(model, goal, share) for goal in problem.goals]
    outcome = lexicographic.solve(rules, run, seats=True, extend=partial(_add_floors, problem.goals, targets))
    if outcome.status == "infeasible":
        outcome = lexicographic.solve(stated.allowing(seat_limit=problem.pair_count), run)
        return replace(outcome, notes=outcome.notes + (_OUT_OF_REACH,) * (outcome.allocation is not None))
    if outcome.allocation is None:
        return outcome
    proven = outcome.status == best.status == "optimal"
    claims = {"targets": list(map(_by_name, problem.goals, targets)), "needed_seats": spare}
    return replace(
        outcome,
        status="optimal" if proven else "feasible",
        guarantee="Every total gets its fractional optimum."
        + (" No allocation does so with fewer seats." if proven else ""),
        certificate={**outcome.certificate, "groups": claims},
        sections=_sections(model, targets, outcome.allocation.share),
        notes=outcome.notes + best.notes + (findings.short_capacities(spare),) * (spare > 0),
    )


def confirm(problem: Problem, outcome: Outcome, run: Run) -> bool:
    """Whether the exact method, which checks a solver by its own arithmetic, proves an outcome's seats the fewest."""
    stated, claims = _with_fixed_shares(problem, run), outcome.certificate["groups"]
    if stated is None or outcome.allocation is None or claims.get("slack"):
        return False
    targets = [
        np.array([named.get(row, np.nan) for row in findings.names(measure.label, len(measure.rows))])
        for measure, named in zip(map(measure_of, problem.goals), claims["targets"], strict=True)
    ]
    floors = partial(_add_floors, problem.goals, targets)
    fewest = lexicographic.solve(replace(stated, goals=()), run.part(), outcome.allocation, seats=True, extend=floors)
    if fewest.status != "optimal" or fewest.allocation is None:
        return False
    return shape.seats_added(problem, fewest.allocation) == shape.seats_added(problem, outcome.allocation)


def _with_fixed_shares(problem: Problem, run: Run) -> Problem | None:
    """`proportional` as plain thresholds, so that added seats do not raise what is owed. None if time runs out."""
    requirements = list(problem.requirements)
    for position, rule in enumerate(requirements):
        if isinstance(rule, Proportional):
            count = len(rule.measure.rows)
            most, proven = most_possible(problem, rule, np.arange(count), run)
            if not proven:
                return None
            requirements[position] = Threshold(rule.rule, rule.measure, most / max(count, 1), np.full(count, np.inf))
    return replace(problem, requirements=tuple(requirements))


def _best_with_fewest(problem: Problem, run: Run, *notes: str) -> Outcome:
    fewest = lexicographic.solve(replace(problem, goals=()), run, seats=True)
    if fewest.allocation is None or fewest.status != "optimal":
        return fewest
    seats = shape.seats_added(problem, fewest.allocation)

    def limit(model: Formulation) -> None:  # as a seat limit, it would also change what Pareto optimality compares with
        assert model.seats is not None
        model.add_rows(Linear.of(model.seats).sum(), upper=seats)

    outcome = lexicographic.solve(problem, run, start=fewest.allocation, seats=True, extend=limit)
    return replace(outcome, notes=outcome.notes + notes)


def _linear(model: Formulation, goal: Goal) -> Sums:
    """The totals that stand for a goal, unless it is about means or extremes."""
    if isinstance(goal, ViolationGoal):
        return violation(model, goal.quota)
    if isinstance(goal, ChangesGoal):
        return Sums.of_pairs((1 - Linear.of(np.flatnonzero(goal.earlier))).sum())
    if isinstance(goal, ProfileGoal):
        rank = model.problem.rank
        assert rank is not None
        counted = (rank <= level if goal.maximize else rank >= level for level in np.unique(rank))
        return Sums.of_pairs(Linear.stack([Linear.of(np.flatnonzero(pairs)).sum() for pairs in counted]))
    assert isinstance(goal, MeasureGoal | FairGoal)
    return sums(model, goal.measure, "up" if goal.maximize else "down")


def _values(model: Formulation, goal: Goal, share: Floats) -> Floats:
    """Each total of a goal; NaN for null."""
    if not isinstance(goal, MeasureGoal | FairGoal) or goal.measure.kind == "sum":
        return _linear(model, goal).at(share)
    rows, values = goal.measure.rows, goal.measure.values
    if goal.measure.kind == "mean":
        counts = rows.sums(share)
        return rows.sums(values * share) / np.where(counts > 1e-9, counts, np.nan)
    used, extremes = rows.keep(share > 0), np.full(len(rows), np.nan)
    (np.fmin if goal.measure.kind == "min" else np.fmax).at(extremes, used.row, values[used.index])
    return extremes


def _targets(model: Formulation, goal: Goal, share: Floats) -> Floats:
    """What each total is owed; NaN for nothing."""
    due = _values(model, goal, share)
    if not isinstance(goal, FairGoal):
        return due
    if goal.combine in ("min", "max"):
        sign = 1.0 if goal.maximize else -1.0
        levels = sign * due / goal.weight
        level = np.append(np.sort(levels), np.nan)[min(goal.dropped, len(levels))]
        return np.where(levels < level, np.nan, sign * level * goal.weight) + 0 * due
    if goal.combine in ("nash", "ces", "welfare") and (decimals := as_integers(goal.measure.values)) is not None:
        # Noise just above a total that whole allocations can have would cost a seat for nothing.
        nearest = np.rint(due * decimals[1]) / decimals[1]
        close = np.abs(due - nearest) <= np.minimum(_CURVED_NOISE * np.abs(due), 0.01 / decimals[1])
        return np.where(close, nearest, due)
    return due


def _add_floors(goals: tuple[Goal, ...], targets: list[Floats], model: Formulation) -> None:
    for goal, due in zip(goals, targets, strict=True):
        _add_floor(model, goal, due)


def _add_floor(model: Formulation, goal: Goal, due: Floats) -> None:
    sign, owed = 1.0 if goal.maximize else -1.0, ~np.isnan(due)
    floor = np.where(owed, due - sign * (MARGIN * np.abs(due)), 0.0)
    model.begin(goal.rule)
    if not isinstance(goal, MeasureGoal | FairGoal) or goal.measure.kind == "sum":
        totals = _linear(model, goal).rows
        noise = 1e-9 * np.abs(totals.value).max(initial=0.0) * (np.abs(due) < 1e-6)
        model.require((totals * sign)[owed], lower=(sign * floor - noise)[owed])
        return
    rows, values = goal.measure.rows, goal.measure.values
    if goal.measure.kind == "mean":
        model.require(((Linear.sums(rows, values) - Linear.sums(rows) * floor) * sign)[owed], lower=0.0)
    else:
        model.upper[rows.index[owed[rows.row] & (sign * (values[rows.index] - floor[rows.row]) < 0)]] = 0.0


def _by_name(goal: Goal, due: Floats) -> dict[str, Any]:
    if not isinstance(goal, MeasureGoal | FairGoal):
        return {}
    named = zip(findings.names(goal.measure.label, len(due)), due.tolist(), strict=True)
    return {name: value + 0.0 for name, value in named if not np.isnan(value)}


def _sections(model: Formulation, targets: list[Floats], share: Floats) -> tuple[Section, ...]:
    for goal, due in zip(model.problem.goals, targets, strict=True):
        if isinstance(goal, FairGoal):
            reached = _values(model, goal, share)
            rows = [
                (goal.measure.label(row), float(f"{reached[row]:.12g}"), float(f"{due[row]:.7g}"))
                for row in np.flatnonzero(~np.isnan(due + reached)).tolist()
            ]
            text = (
                f"{goal.measure.text} here, beside what it is owed by a best fractional allocation, found numerically."
            )
            return (findings.group_section(rows, text),)
    return ()

"""`maximize` and `minimize` statements -> the IR's goals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import assert_never, cast

import numpy as np

from allocdsl import ir, limits
from allocdsl.compiler.context import Scope
from allocdsl.compiler.curves import build_curve
from allocdsl.compiler.means import with_counts
from allocdsl.compiler.measures import Written, build_measure, build_total
from allocdsl.compiler.rows import Rows
from allocdsl.compiler.terms import split
from allocdsl.compiler.together import with_links
from allocdsl.errors import ModelError, Place, did_you_mean
from allocdsl.syntax import tree

# Whoever wrote the other sense seldom wants the opposite of what she wrote, so these say what she may have meant.
_OTHER_WAY = {
    "min": "to keep the highest total low, write `minimize max`; to lift the lowest, `maximize min`",
    "leximin": "to keep the highest totals low, write `minimize leximax`; to lift the lowest, `maximize leximin`",
    "max": "to lift the lowest total, write `maximize min`; to keep the highest low, `minimize max`",
    "leximax": "to lift the lowest totals, write `maximize leximin`; to keep the highest low, `minimize leximax`",
    "top_ranks": "for good choices, write `maximize top_ranks`; for few bad ones, `minimize bottom_ranks`",
}
_COSTS = ("violation", "squared violation", "changes")


def build_goal(rows: Rows, goal: tree.Goal, problem: ir.Problem, earlier: Sequence[ir.Goal]) -> ir.Goal:
    """`problem` has its quotas and requirements."""
    match goal:
        case tree.MeasureGoal():
            return _total(rows, goal, problem, earlier)
        case tree.FairGoal():
            return _fair(rows, goal, problem, earlier)
        case tree.BlockingGoal():
            _expect(goal, "blocking", False)
            for name in ir.AXIOMS["stable"].needs:
                rows.need(name, goal.rule.place, "`blocking`")
            for rule in filter(None, [problem.allow.fractions, problem.allow.extra_seats, problem.allow.transfers]):
                message = f"line {goal.rule.line} counts who blocks whole seats within fixed capacities"
                raise ModelError(message, rule.place, "remove one of the two")
            return ir.BlockingGoal(goal.rule)
        case tree.ProfileGoal():
            _expect(goal, goal.profile.text, goal.profile.text == "top_ranks", goal.profile.text)
            rows.need("rank", goal.rule.place, f"`{goal.profile.text}`")
            assert problem.rank is not None
            limits.check(problem.rank.max(initial=0), limits.RANK, "ranks in a profile", goal.rule.place)
            return ir.ProfileGoal(goal.rule, goal.maximize)
    assert_never(goal)


def _expect(goal: tree.Goal, what: str, maximize: bool, name: str = "") -> None:
    if goal.maximize != maximize:
        word = "maximize" if maximize else "minimize"
        hint = _OTHER_WAY.get(name, f'write "{word}"')
        raise ModelError(f"{what} can only be {word}d", replace(goal.rule.place, width=len(word)), hint)


def _total(rows: Rows, goal: tree.MeasureGoal, problem: ir.Problem, earlier: Sequence[ir.Goal]) -> ir.Goal:
    if isinstance(lone := goal.total, tree.Measure):
        if lone.kind in _COSTS:
            _expect(goal, "changes" if lone.kind == "changes" else "a violation", False)
        measure = build_measure(rows, lone, [], _within(rows, lone))
        part = next(measure.parts(), None)
        if isinstance(part, ir.Violation) and not part.squared and lone.selector is None:
            return ir.ViolationGoal(goal.rule, part.quota)
        if isinstance(part, ir.Changes):
            held = np.isin(np.arange(problem.pair_count), part.earlier.index)
            return ir.ChangesGoal(goal.rule, held, int(part.lost[0]))
        if measure.kind == "mean":
            measure = with_counts(measure, problem, earlier, lone.place)
        return ir.MeasureGoal(goal.rule, goal.maximize, measure)
    terms, rest = split(rows, goal.total, Scope())
    for _, other in rest:
        raise ModelError("this is no measure", other.place, _meant(other))
    for factor, each in terms:
        if each.kind in _COSTS and factor * (1 if goal.maximize else -1) > 0:
            hint = "subtract it in a goal that is maximized, and add it in one that is minimized"
            raise ModelError(f"this would reward `{each.text}`", each.place, hint)
    written = [Written(factor, each, (), _within(rows, each)) for factor, each in terms]
    return ir.MeasureGoal(goal.rule, goal.maximize, build_total(rows, goal.text, goal.total.place, [], written))


def _meant(written: tree.Expression) -> str:
    """A hint for what stands in a goal in the place of a measure."""
    if not isinstance(written, tree.Reference | tree.Call):
        return "a goal adds up measures, as in sum(utility) - 2 * count; a constant would change no choice"
    name = (written.name if isinstance(written, tree.Reference) else written.function).text.lower()
    if name in ("open", "opened", "distinct", "active", "resources", "agents"):
        return "to count those that have any pair, write: used for resources"
    if name in ("range", "variance", "std", "stdev", "abs", "imbalance"):
        return "to even out totals, write: minimize spread of MEASURE over each resource"
    otherwise = "a goal needs a measure, such as sum(utility) or max(rank)"
    return did_you_mean(name, ["count", "sum", "mean", "used", "violation", "top_ranks", "bottom_ranks"], otherwise)


def _within(rows: Rows, written: tree.Measure) -> ir.Selection | None:
    """The sets that a measure's own `for` narrows it to."""
    if written.selector is None:
        return None
    within = rows.groups.pick(written.selector).sets
    if written.selector.kind in ("each", "family"):
        hint = "to be fair among them, use a goal with `over`, such as: maximize leximin of count over each district"
        rows.context.note("in a goal, `for` counts all these sets together", written.selector.place, hint)
    return within


def _fair(rows: Rows, goal: tree.FairGoal, problem: ir.Problem, earlier: Sequence[ir.Goal]) -> ir.FairGoal:
    combine, place = cast(ir.Combine, goal.combine.text), goal.combine.place
    if combine == "welfare" and not goal.maximize:
        hint = "to use few, write: minimize used for resources; to be near targets: minimize squared violation of LABEL"
        raise ModelError("the welfare over sets can only be maximized", replace(goal.rule.place, width=8), hint)
    _expect(goal, f"the {combine} over sets", combine not in ("max", "leximax", "spread"), combine)
    picked = rows.groups.pick_all(goal.over)
    written = goal.measure or rows.utility_measure(place, f"`{combine}` with no `of`")
    picked = [with_links(rows, each, [written]) for each in picked]
    measure = build_measure(rows, written, [each.sets for each in picked], _within(rows, written))
    if measure.kind == "mean":
        measure = with_counts(measure, problem, earlier, written.place, may_vary=combine in ("min", "max", "spread"))
    if measure.kind == "total" and written.kind != "together" and combine in ("nash", "ces", "welfare"):
        hint = "use min, leximin, max, leximax or spread"
        raise ModelError(f"{combine} needs a count, sum, mean, min or max", written.place, hint)
    if goal.maximize and written.kind in _COSTS:
        raise ModelError(f"this would reward `{written.text}`", written.place, "write: minimize max of ...")
    weight = np.ones(len(measure.rows))
    if goal.weight is not None:
        evaluators = [rows.evaluator(each.scope) for each in picked]
        weights = [evaluator.amounts(goal.weight) for evaluator in evaluators]
        for evaluator, values in zip(evaluators, weights, strict=True):
            evaluator.reject(values <= 0, goal.weight, "a weight must be positive, but this is not")
        weight = np.concatenate(weights)
    built = ir.FairGoal(goal.rule, goal.maximize, combine, measure, weight)
    if combine == "min" and problem.allow.poor_divisor and is_over_each_agent(goal):
        return replace(built, dropped=len(measure.rows) // problem.allow.poor_divisor)
    if goal.argument is None:
        return built
    low, high = _reach(measure, problem)
    if combine == "welfare":
        return replace(built, curve=build_curve(goal.argument, rows.evaluator(), low, high))
    return _ces(built, float(rows.evaluator().amounts(goal.argument)[0]), low, goal.argument.place)


def is_over_each_agent(goal: tree.FairGoal) -> bool:
    return len(goal.over) == 1 and goal.over[0].kind == "each" and goal.over[0].side == "agent"


def _reach(measure: ir.Measure, problem: ir.Problem) -> tuple[float, float]:
    """Numbers that no total is below or above."""
    values = measure.values
    if isinstance(part := next(measure.parts(), None), ir.Meetings):
        measure, values = replace(measure, kind="sum", rows=part.rows), part.values
    if measure.kind != "sum":
        counted = values[measure.rows.index]
        return (float(counted.min()), float(counted.max())) if len(counted) else (0.0, 0.0)
    if measure.is_utility and problem.value_function:
        return 0.0, 1e9
    low, high = measure.rows.sums(np.minimum(values, 0)), measure.rows.sums(np.maximum(values, 0))
    return float(low.min(initial=0)), float(high.max(initial=0))


def _ces(goal: ir.FairGoal, exponent: float, low: float, place: Place) -> ir.FairGoal:
    if exponent > 1:
        raise ModelError("the r of ces(r) is at most 1", place, "above 1 it would favour those who are best off")
    if exponent == 0:
        return replace(goal, combine="nash")
    if low < 0 and exponent < 1:
        raise ModelError("ces needs totals that cannot be negative", place, "shift the values up, or use leximin")
    return replace(goal, exponent=exponent)

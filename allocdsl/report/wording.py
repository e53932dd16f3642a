"""Statuses, rules and goals in plain words, for readers who do not know the language."""

from __future__ import annotations

from typing import TYPE_CHECKING, assert_never

import numpy as np

from allocdsl import ir
from allocdsl.ir.measures import terms_in_words
from allocdsl.solve.pipeline import proves_only_seats
from allocdsl.words import counted, one_of, row_bounds, selection

if TYPE_CHECKING:
    from allocdsl.api.result import Result

_FAIR = {
    "min": "Make the worst off of {sets} as well off as possible",
    "leximin": "Make the worst off of {sets} as well off as possible, then the next worst, and so on",
    "max": "Keep the highest of {sets} as low as possible",
    "leximax": "Keep the highest of {sets} as low as possible, then the next highest, and so on",
    "spread": "Keep the gap between the highest and the lowest of {sets} as small as possible",
    "nash": "Balance {sets}, so that a 1% gain counts the same whoever gets it",
    "ces": "Add up {sets}, counting gains to the worse off for more",
    "welfare": "Add up {sets}, counting gains to the worse off for more",
}


def headline(result: Result) -> str:
    """What the status means for this result."""
    if proves_only_seats(result.problem, result.answer):
        return "the seats added are proven the fewest"
    if result.status == "optimal" and result.goals:
        best = "each stage is proven best in its turn" if result.problem.stages else "proven best"
        return best + (f", to within {result.settings.gap:g}" if result.settings.gap else "")
    if result.holds and "lottery" in result.certificate:
        return "drawn by lottery, and every rule holds"
    if result.holds:
        return "every rule holds" + (", but it is not proven best" if result.goals and result.method else "")
    if result.status == "unknown":
        return "nothing was found in time" if result.allocation is None else "a rule is not established"
    return "a rule is broken" if result.status == "violated" else "no allocation meets all the rules"


def goal_in_words(goal: ir.Goal) -> str:
    match goal:
        case ir.MeasureGoal() if goal.measure.terms and [term.factor for term in goal.measure.terms] != [1]:
            return (
                f"Make this as {'high' if goal.maximize else 'low'} as possible: {terms_in_words(goal.measure.terms)}."
            )
        case ir.MeasureGoal():
            return f"Make the {goal.measure.in_words()} as {'high' if goal.maximize else 'low'} as possible."
        case ir.FairGoal():
            sets = counted(len(goal.measure.rows), "total")
            empty = " A set that is left empty takes no part." if goal.measure.free else ""
            left_out = f", leaving out the {goal.dropped} lowest" if goal.dropped else ""
            return f"{_FAIR[goal.combine].format(sets=sets)}{left_out}. Each is the {goal.measure.in_words()}.{empty}"
        case ir.ProfileGoal():
            words = (
                "most first choices, then the most second"
                if goal.maximize
                else "fewest last choices, then next to last"
            )
            return f"Give the {words}, and so on. The value counts each choice, from the first."
        case ir.ViolationGoal():
            return f'Miss the quota "{goal.quota.rule.name}" by as little as possible.'
        case ir.BlockingGoal():
            return "Leave as few agents and resources as possible who would both rather have each other."
        case ir.ChangesGoal():
            return "Take away as few places of the earlier allocation as possible."
    assert_never(goal)


def quota_in_words(quota: ir.Quota) -> str:
    verb = "get" if quota.first.side == "agent" else "take"
    bounds = row_bounds(
        quota.lower, quota.upper, "%" if quota.lower_percent else "", "%" if quota.upper_percent else ""
    )
    if quota.listed is not None:
        alike = len(np.unique(quota.listed, axis=0)) == 1
        bounds = one_of(quota.listed[0], "%" * quota.lower_percent) if alike else "one of its own listed amounts"
    source = "" if quota.second is None else f" from {selection(quota.second)}"
    ending = ("" if quota.weight is None else ", counted by weight") + (", or else none" if quota.or_none else "")
    who = selection(quota.first)
    who = who[0].upper() + who[1:] if len(quota.first) != 1 else who if quota.first.singles else f"{who} together"
    return f"{who} {'should' if quota.soft else 'must'} {verb} {bounds}{source}{ending}."

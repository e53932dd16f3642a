"""What a problem asks for, by kind. A method names the kinds that it honours, so none can be ignored by accident."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, TypeAlias, assert_never

from allocdsl.errors import Place
from allocdsl.ir.axioms import AxiomName
from allocdsl.ir.goals import (
    BlockingGoal,
    ChangesGoal,
    Combine,
    FairGoal,
    Goal,
    MeasureGoal,
    ProfileGoal,
    ViolationGoal,
)
from allocdsl.ir.measures import Measure, MeasureFeature
from allocdsl.ir.problem import Problem
from allocdsl.ir.requirements import RequirementFeature, Threshold
from allocdsl.ir.rules import Quota, Rule

QuotaFeature: TypeAlias = Literal[
    "side quota", "weighted quota", "percent quota", "or none", "listed counts", "soft quota"
]
GoalFeature: TypeAlias = Literal["sum goal", "mean goal", "min goal", "max goal", "profile", "violation", "changes"]
AllowanceFeature: TypeAlias = Literal["extra_seats", "seat limit", "slack", "transfers", "poor", "fractions", "lottery"]
Feature: TypeAlias = (
    QuotaFeature
    | GoalFeature
    | MeasureFeature
    | Combine
    | RequirementFeature
    | AxiomName
    | AllowanceFeature
    | Literal[
        "second goal", "blocking", "stages", "reserve", "best side", "stable pin", "utility cap", "value function"
    ]
)

# These two sets are closed. A new kind of goal joins the list of each method that has learnt it, and neither of these.
FAIR_GOALS: frozenset[Feature] = frozenset({"min", "leximin", "max", "leximax", "nash", "ces", "welfare"})
BASIC_GOALS: frozenset[Feature] = FAIR_GOALS | frozenset[Feature](
    {"sum goal", "mean goal", "min goal", "max goal", "profile", "violation", "changes", "second goal"}
)


def features(problem: Problem) -> dict[Feature, Rule]:
    """Each kind that the problem uses, with the first rule that does.

    Plain quotas on all the pairs of single agents or resources (`Problem.member_bounds`) are no feature: every
    method must look at those. Any other set of pairs makes a "side quota".
    """
    found: dict[Feature, Rule] = {}
    for feature, rule in _uses(problem):
        if rule is not None:
            found.setdefault(feature, rule)
    return found


def measures_of(problem: Problem) -> Iterator[tuple[Rule, Measure]]:
    """Each measure that a threshold or a goal reads."""
    for reader in (*problem.requirements, *problem.goals):
        if isinstance(reader, Threshold | MeasureGoal | FairGoal):
            yield reader.rule, reader.measure


def _uses(problem: Problem) -> Iterator[tuple[Feature, Rule | None]]:
    for quota in problem.quotas:
        yield from ((feature, quota.rule) for feature in _quota_features(quota))
    yield from ((each.feature, each.rule) for each in problem.requirements)
    yield from ((_goal_feature(goal), goal.rule) for goal in problem.goals)
    yield from ((feature, rule) for rule, measure in measures_of(problem) for feature in measure.features)
    if len(problem.goals) > 1:
        yield "second goal", problem.goals[1].rule
    for axiom in problem.axioms:
        yield "reserve", axiom.reserves.rules[0] if axiom.reserves else None
        yield "best side", axiom.rule if axiom.best_for else None
    if (stages := problem.stages) is not None and (problem.goals or stages.placements):
        yield "stages", stages.rule  # otherwise the priorities say it all
    if problem.axiom("stable"):
        yield from (("stable pin", quota.rule) for quota in problem.quotas if quota.pins)
    allow = problem.allow
    yield "extra_seats" if allow.seat_limit is None else "seat limit", allow.extra_seats
    yield "slack", allow.slack
    yield "transfers", allow.transfers
    yield "poor", allow.poor
    yield "lottery", allow.lottery
    yield "fractions", allow.fractions
    if problem.utility_cap is not None:
        yield "utility cap", problem.utility_cap.rule
    if problem.value_function is not None:
        yield "value function", Rule("the value function given from Python", Place("<python>"))


def _quota_features(quota: Quota) -> Iterator[QuotaFeature]:
    if not quota.per_member:
        yield "side quota"
    if quota.weight is not None:
        yield "weighted quota"
    if quota.lower_percent or quota.upper_percent:
        yield "percent quota"
    if quota.or_none:
        yield "or none"
    if quota.listed is not None:
        yield "listed counts"
    if quota.soft:
        yield "soft quota"


_MEASURE_GOALS: dict[str, GoalFeature] = {"sum": "sum goal", "mean": "mean goal", "min": "min goal", "max": "max goal"}


def _goal_feature(goal: Goal) -> Feature:
    match goal:
        case MeasureGoal():
            return _MEASURE_GOALS.get(goal.measure.kind, "total")
        case FairGoal():
            return goal.combine
        case BlockingGoal():
            return "blocking"
        case ProfileGoal():
            return "profile"
        case ViolationGoal():
            return "violation"
        case ChangesGoal():
            return "changes"
    assert_never(goal)

"""Edits of a Problem: copies with other rules, goals or pairs, for the feasibility oracle to decide."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias, assert_never

import numpy as np

from allocdsl import words
from allocdsl.explain import phrases
from allocdsl.ir import (
    Allocation,
    Axiom,
    BlockingGoal,
    Bools,
    ChangesGoal,
    FairGoal,
    Goal,
    Ints,
    Measure,
    MeasureGoal,
    NoWorse,
    Problem,
    ProfileGoal,
    Quota,
    Ragged,
    Requirement,
    Rule,
    Selection,
    SideName,
    Threshold,
    ViolationGoal,
    scatter,
)

Constraint: TypeAlias = Quota | Requirement


def constraints(problem: Problem) -> list[Constraint]:
    """The rules that an allocation must meet, in line order."""
    hard: list[Constraint] = [quota for quota in problem.quotas if not quota.soft]
    return sorted([*hard, *problem.requirements], key=lambda each: each.rule.line)


def reads_quotas(constraint: Constraint) -> bool:
    """Whether its meaning depends on the quotas, so that loosening one of those can make it harder to meet."""
    return not isinstance(constraint, Quota) and bool(constraint.reads_bounds)


def is_read(problem: Problem, constraint: Constraint, end: str = "upper") -> bool:
    """Whether the meaning of some requirement depends on that bound of this rule."""
    return isinstance(constraint, Quota) and any(end in each.reads_bounds for each in problem.requirements)


def first_to_change(constraint: Constraint) -> tuple[int, int]:
    """A sort key. People would rather loosen a requirement than a capacity, and either than leave an agent out."""
    if isinstance(constraint, Quota) and constraint.plain and constraint.per_member:
        return 1 if constraint.first.side == "resource" else 2, constraint.rule.line
    return 0, constraint.rule.line


def with_constraints(problem: Problem, kept: Iterable[Constraint]) -> Problem:
    """The problem with these rules in place of its hard ones."""
    kept = list(kept)
    quotas = [each for each in kept if isinstance(each, Quota)] + [quota for quota in problem.quotas if quota.soft]
    requirements = tuple(each for each in kept if not isinstance(each, Quota))
    if problem.unprotected is not None and not any(isinstance(each, NoWorse) for each in requirements):
        priority, source = problem.unprotected
        requirements = tuple(map(_unseated, requirements))
        problem = replace(problem, priority=priority, priority_source=source, unprotected=None)
    return replace(problem, quotas=tuple(quotas), requirements=requirements)


def _unseated(requirement: Requirement) -> Requirement:
    """Without `no_worse`, no holder comes first in a block of seats."""
    if isinstance(requirement, Axiom) and requirement.reserves is not None:
        return replace(requirement, reserves=replace(requirement.reserves, first=None))
    return requirement


def swap(problem: Problem, old: Constraint, *new: Constraint) -> Problem:
    """The problem with `new` in the place of `old`; with nothing new, without it."""
    return with_constraints(
        problem, [part for each in constraints(problem) for part in (new if each is old else [each])]
    )


def without_goals(problem: Problem) -> Problem:
    hard = tuple(quota for quota in problem.quotas if not quota.soft)
    return replace(problem, goals=(), quotas=hard, allow=replace(problem.allow, poor=None, poor_divisor=None))


def one_of(problem: Problem, agent: int, pairs: Ints, rule: Rule) -> Constraint:
    """The rule that the agent gets at least one of these pairs of hers.

    It is a quota, which the fast methods honour, unless that would change what another rule means.
    """
    rows = Ragged.single(pairs)
    if any(map(reads_quotas, problem.requirements)):
        values = scatter(pairs, 1, problem.pair_count)
        return Threshold(rule, Measure("sum", rule.text, values, rows), np.ones(1), np.full(1, np.inf))
    quota = at_least_one(problem, "agent", agent, rule)
    if len(pairs) == len(quota.rows.index):
        return quota
    resources = problem.pair_resource[pairs]
    name = words.joined(phrases.names(problem.resources, resources), "or")
    return replace(quota, second=Selection("resource", [name], Ragged.single(resources)), rows=rows)


def at_least_one(problem: Problem, side: SideName, member: int, rule: Rule) -> Quota:
    first = Selection(side, [problem.side(side).names[member]], Ragged.single(np.array([member])))
    own = Ragged.single(np.flatnonzero(problem.pair_member(side) == member))
    return Quota(rule, first, None, own, own, np.ones(1), np.full(1, np.inf))


def closest_to(problem: Problem, allocation: Allocation, rule: Rule) -> Problem:
    """The problem with a last goal: to add and take away as few pairs as it can."""
    everything = Ragged.single(np.arange(problem.pair_count))
    distance = Measure("sum", rule.text, 1 - 2 * np.round(allocation.share, 6), everything)
    return replace(problem, goals=(*problem.goals, MeasureGoal(rule, False, distance)))


def keep_pairs(problem: Problem, kept: Bools) -> Problem:
    """The problem with only these pairs allowed. It must have no axiom, for those read the pairs that are gone."""

    quotas = {old: old.over_pairs(kept) for old in problem.quotas}

    def goal(old: Goal) -> Goal:
        match old:
            case MeasureGoal() | FairGoal():
                return replace(old, measure=old.measure.over_pairs(kept))
            case ChangesGoal():
                return replace(old, earlier=old.earlier[kept], lost=old.lost + int(old.earlier[~kept].sum()))
            case ViolationGoal():
                return replace(old, quota=quotas[old.quota])
            case ProfileGoal() | BlockingGoal():
                return old
        assert_never(old)

    return replace(
        problem,
        pair_agent=problem.pair_agent[kept],
        pair_resource=problem.pair_resource[kept],
        utility=None if problem.utility is None else problem.utility[kept],
        rank=None if problem.rank is None else problem.rank[kept],
        priority=None if problem.priority is None else problem.priority[kept],
        unlisted=None if problem.unlisted is None else problem.unlisted[kept],
        forced=(np.cumsum(kept) - 1)[problem.forced[kept[problem.forced]]],
        quotas=tuple(quotas.values()),
        requirements=tuple(each.over_pairs(kept) for each in problem.requirements),
        goals=tuple(map(goal, problem.goals)),
        holdings=problem.holdings and problem.holdings.over_pairs(kept),
        unprotected=None,
    )


def only_sets(selection: Selection, sets: Ints) -> Selection:
    return replace(selection, names=[selection.names[each] for each in sets], members=selection.members.take(sets))

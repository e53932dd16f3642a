"""The compiler's stages in order. Within a stage, every statement is tried, so that one run reports many errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, cast

import numpy as np

from allocdsl import ir
from allocdsl.compiler.context import Context
from allocdsl.compiler.couples import check_joints
from allocdsl.compiler.data import bind
from allocdsl.compiler.data.attribute import Attribute
from allocdsl.compiler.data.bound import Data, Inputs
from allocdsl.compiler.data.faults import Faults
from allocdsl.compiler.data.names import Roster
from allocdsl.compiler.goals import build_goal, is_over_each_agent
from allocdsl.compiler.groups import Groups, declarations
from allocdsl.compiler.holdings import protected
from allocdsl.compiler.pairs import Pairs
from allocdsl.compiler.params import bind_params
from allocdsl.compiler.pinned_pairs import PinnedPairs
from allocdsl.compiler.pins import pin_quotas
from allocdsl.compiler.quotas import build_quota
from allocdsl.compiler.requirements import build_allowances, build_requirement
from allocdsl.compiler.rows import Rows
from allocdsl.errors import Diagnostic, LimitError, ModelError
from allocdsl.syntax import tree
from allocdsl.syntax.vocabulary import vocabulary
from allocdsl.tables import Loader
from allocdsl.words import some


@dataclass(frozen=True, eq=False)
class Compiled:
    """A Problem, with what explanations need to know of where it came from."""

    problem: ir.Problem
    data: Data
    params: Mapping[str, float | str]
    notes: tuple[Diagnostic, ...]
    unread_columns: tuple[Attribute, ...]  # of the resources
    removed: Sequence[tuple[ir.Rule, ir.Ints]]  # each `eligible` line, with the listed pairs that it removed
    warnings: tuple[Diagnostic, ...] = ()  # on expressions
    family_columns: Mapping[str, Mapping[str, Attribute]] = field(default_factory=dict)  # by family, then as a Roster's

    def why_not_allowed(self, agent: int, resource: int) -> Diagnostic | None:
        """The line or cell that rules a pair out; None if it is allowed."""
        data = self.data
        listed = np.flatnonzero((data.pair_agent == agent) & (data.pair_resource == resource))
        if not len(listed):
            return data.why_absent(agent, resource)
        for rule, pairs in self.removed:
            if listed[0] in pairs:
                pinned = any(pins.rule is rule for pins in data.pins)
                return Diagnostic(
                    f"{'the agent is placed by' if pinned else 'the pair fails'} `{rule.text}`", rule.place
                )
        return None


def compile_tree(
    statements: Sequence[tree.Statement],
    loader: Loader,
    params: Mapping[str, Any],
    seed: int,
    value_function: ir.ValueFunction | None = None,
) -> Compiled:
    words = vocabulary(statements)
    with words.in_errors():
        compiled = _compiled(statements, Inputs(loader, bind_params(statements, params), []), seed, value_function)
    problem = compiled.problem
    labels = (statement.rule.label for statement in statements)
    words = words.sparing(
        chain(problem.agents.names, problem.resources.names, labels, *(each.names for each in problem.groups))
    )
    return replace(compiled, problem=replace(problem, vocabulary=words), notes=words.retell(compiled.notes))


def _compiled(
    statements: Sequence[tree.Statement], inputs: Inputs, seed: int, value_function: ir.ValueFunction | None
) -> Compiled:
    read: set[int] = set()

    def family(resources: Roster, name: tree.Name) -> ir.Selection:
        """A family of resources, before there are agents or pairs."""
        early = Context(Data.without_pairs(resources, resources), inputs, seed, read=read)
        early.groups = groups = Groups(early, statements)
        if groups.family_sides().get(name.text) == "agent":
            raise ModelError(
                f'"{name.text}" is a family of agents', name.place, "`for each` here takes a family of resources"
            )
        return groups.family(name).sets

    context = Context(bind(statements, inputs, seed, family), inputs, seed, read=read)
    try:
        problem, pairs = _problem(context, statements, value_function)
    except RecursionError:
        hint = "groups and formulas that build on one another add up: put the cases in a table"
        raise LimitError("the model nests too deeply", statements[0].rule.place, hint) from None
    unread = tuple(column for column in context.data.resources.columns.values() if id(column) not in context.read)
    warnings, columns = tuple(context.warnings), cast(Groups, context.groups).family_columns()
    return Compiled(problem, context.data, inputs.params, tuple(inputs.notes), unread, pairs.removed, warnings, columns)


def _problem(
    context: Context, statements: Sequence[tree.Statement], value_function: ir.ValueFunction | None
) -> tuple[ir.Problem, Pairs]:
    def written(kind: Any) -> list[Any]:
        return [statement for statement in statements if isinstance(statement, kind)]

    errors = Faults()
    context.is_two_sided = any(axiom.name == "stable" for axiom in written(tree.Axiom))
    context.is_two_sided |= bool(written(tree.BlockingGoal))
    context.groups = groups = Groups(context, statements)
    # In a reserve system, where each agent gets one unit at most, a pinned agent is simply out of the market.
    sole = any(each.name == "satisfactory" for each in written(tree.Axiom)) or any(
        each.what == "transfers" for each in written(tree.Allow)
    )
    pairs = PinnedPairs(context, groups, statements, sole) if context.data.pins else Pairs(context, groups, statements)
    context.pair_values = pairs
    staging = None
    if written(tree.Stages):
        from allocdsl.compiler.stages import Staging

        staging = Staging(context, groups, statements)
    eligible = [line for line in written(tree.Eligible) if not staging or line not in staging.waiting]
    declared = errors.each(
        groups.declared, [group.name for group in declarations(statements) if not isinstance(group, tree.Links)]
    )
    errors.each(groups.declared, [each.name for each in written(tree.Links) if not each.every_two])  # for their errors
    errors.each(pairs.restrict, [eligible])
    pair_values = errors.each(pairs.final, ["utility", "rank", "priority"])
    if len(pair_values) < 3:
        errors.check()
    utility, *orders = pair_values
    rank, priority = (None if order is None else order.astype(np.int64) for order in orders)
    scope = context.pair_scope(pairs.allowed)
    sides = context.data.agents.side, context.data.resources.side
    problem = ir.Problem(*sides, scope.members["agent"], scope.members["resource"], utility, rank, priority)
    if isinstance(pairs, PinnedPairs):
        problem = replace(problem, forced=np.searchsorted(pairs.allowed, pairs.forced))
    computed = any(each.role == "preferences" for each in written(tree.Ordering))
    if (ranked := context.data.rank) is not None and ranked.defaulted is not None and not computed:
        problem = replace(problem, unlisted=ranked.defaulted[pairs.allowed])
    if priority is not None:
        problem = replace(problem, priority_source=pairs)
    if (held := context.data.held) is not None:
        at = np.flatnonzero(pairs.held[pairs.allowed]).tolist()
        blocks = {pair: block for pair, block in zip(at, held.blocks, strict=False) if block}
        problem = replace(problem, holdings=ir.Holdings(held.rule, pairs.held[pairs.allowed], blocks))
    rows = Rows(
        context, groups, replace(problem, value_function=value_function, groups=declared, seed=context.seed), scope
    )
    for allow in errors.each(lambda lines: build_allowances(rows, lines), [written(tree.Allow)]):
        rows.problem = replace(rows.problem, allow=allow)
    errors.each(lambda cap: _add_cap(rows, cap), written(tree.CapUtility))

    quotas = errors.each(lambda quota: build_quota(rows, quota), written(tree.Quota))
    quotas += tuple(quota for pins in context.data.pins for quota in pin_quotas(problem, pins, sole))
    rows.problem = replace(rows.problem, quotas=quotas)
    if any("utility" in ir.AXIOMS[axiom.name].needs for axiom in written(tree.Axiom)):
        _utility_from_ranks(rows)
    lacks_quotas = len(quotas) < len(written(tree.Quota))
    demands = [each for each in written(tree.Requirement) if not (lacks_quotas and _rests_on_quotas(each))]
    requirements = errors.each(lambda each: build_requirement(rows, each), demands)
    problem = replace(rows.problem, quotas=quotas, requirements=requirements)
    goals: list[ir.Goal] = []
    # After an error, a goal that rests on a quota would only repeat it in other words.
    goal_lines = [goal for goal in written(tree.Goal) if not (errors and _rests_on_quotas(goal))]
    errors.each(lambda goal: goals.append(build_goal(rows, goal, problem, goals)), goal_lines)
    errors.check()
    problem = replace(problem, goals=tuple(goals))
    _check_whole(problem, written(tree.FairGoal))
    if reserves := written(tree.Reserve):
        from allocdsl.compiler.reserves import with_reserves

        problem = with_reserves(rows, pairs, problem, reserves)
    if context.is_two_sided and written(tree.NoWorse):
        problem = protected(problem)
    if problem.joints:
        check_joints(problem, context.is_two_sided)
    if staging:
        problem = staging.staged(problem, pairs, lambda again: _problem(again, statements, value_function))
    return problem, pairs


def _rests_on_quotas(node: object) -> bool:
    if isinstance(node, tree.Measure):
        return node.kind in ("mean", "violation", "squared violation")
    return isinstance(node, tuple) and any(map(_rests_on_quotas, node))


def _add_cap(rows: Rows, cap: tree.CapUtility) -> None:
    problem, place = rows.problem, cap.rule.place
    if problem.utility_cap is not None:
        raise ModelError(f"line {problem.utility_cap.rule.line} already caps the utility", place, "keep one")
    if problem.value_function is not None:
        raise ModelError("a value function replaces the utility that this caps", place, "cap it in the function")
    rows.need("utility", place, "`cap utility`")
    evaluator = rows.evaluator(rows.context.member_scope("agent"))
    limit = evaluator.amounts(cap.limit)
    evaluator.reject(limit < 0, cap.limit, "this cap is negative", "a cap is at least 0")
    rows.problem = replace(problem, utility_cap=ir.UtilityCap(cap.rule, limit))


def _utility_from_ranks(rows: Rows) -> None:
    """With one resource each, ranks alone say who envies whom and who is better off. Nothing at all is worst."""
    problem = rows.problem
    if problem.utility is not None or problem.value_function or problem.rank is None:
        return
    if np.all(problem.member_bounds("agent")[1] <= 1):
        rank = np.where(problem.rank > 0, problem.rank, problem.rank.max(initial=0) + 1)
        rows.problem = replace(problem, utility=(rank.max(initial=0) + 1 - rank).astype(np.float64))


def _check_whole(problem: ir.Problem, fair_goals: list[tree.FairGoal]) -> None:
    """Statements that are right alone, but need or clash with another."""
    found: list[Diagnostic] = []
    labelled: dict[str, ir.Rule] = {}
    for rule in [*(quota.rule for quota in problem.quotas), *(each.rule for each in problem.requirements)]:
        if rule.label and (first := labelled.setdefault(rule.label, rule)) is not rule:
            found.append(Diagnostic(f'line {first.line} has the label "{rule.label}" too', rule.place, "rename one"))
    softened = {goal.quota.rule.label for goal in problem.goals if isinstance(goal, ir.ViolationGoal)}
    parts = (part for _, measure in ir.measures_of(problem) for part in measure.parts())
    softened |= {part.quota.rule.label for part in parts if isinstance(part, ir.Violation)}
    for rule in (quota.rule for quota in problem.quotas if quota.soft and quota.rule.label not in softened):
        hint = f"add the goal: minimize violation of {rule.label}"
        found.append(Diagnostic("no goal names this soft quota, so it would have no effect", rule.place, hint))
    found += _against_best_for(problem)
    if problem.axiom("stable") and any(each.feature == "joint" for each in problem.requirements):
        message = "when a group with joint preferences blocks is not defined beside pins"
        hint = "take the pinned agents out of the model, and their seats off the capacities"
        found += [Diagnostic(message, quota.rule.place, hint) for quota in problem.quotas if quota.pins][:1]
    for quota in (each for each in problem.quotas if each.pins and each.per_member):
        if np.any(problem.member_bounds("agent")[1][quota.first.members.index] >= 2):
            hint = "add: quota each agent gets at most 1"
            found.append(
                Diagnostic("in a reserve system, a pinned agent can get only one resource", quota.rule.place, hint)
            )
    allow = problem.allow
    if not any(quota.is_capacity and np.isfinite(quota.upper).any() for quota in problem.quotas):
        hint = "a capacity is the upper bound of a plain quota such as: quota each resource takes at most 30"
        for rule in filter(None, [allow.extra_seats, allow.transfers]):
            found.append(Diagnostic("the model has no capacity to change", rule.place, hint))
    elif allow.transfers and len(endless := np.flatnonzero(np.isinf(problem.member_bounds("resource")[1]))):
        names = some(problem.resources.named(endless[:3]), len(endless), 3)
        message = f"there is no capacity for {names}, so there would be no end to the units that could move"
        found.append(Diagnostic(message, allow.transfers.place, "give every resource a capacity"))
    if allow.poor and not any(goal.combine.text == "min" and is_over_each_agent(goal) for goal in fair_goals):
        hint = "it applies to the goal: maximize min over each agent"
        found.append(Diagnostic("no goal has poor agents to leave out", allow.poor.place, hint))
    if found:
        raise ModelError(found)


def _against_best_for(problem: ir.Problem) -> list[Diagnostic]:
    lines = [axiom for axiom in problem.axioms if axiom.best_for]
    clashing = [axiom.rule for axiom in lines if axiom.best_for != problem.best_for]
    return [
        Diagnostic(f"line {lines[0].rule.line} already settles which stable matching it is", rule.place, "keep one")
        for rule in [*clashing, *(goal.rule for goal in problem.goals if lines)]
    ]

"""What looks wrong in a model before it is solved. All of it is counting: no solver runs."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from allocdsl import words
from allocdsl.errors import Diagnostic, Place
from allocdsl.explain import phrases
from allocdsl.explain.intents import doubts
from allocdsl.ir import Axiom, FairGoal, MeasureGoal, Problem, ProfileGoal, Proportional, Quota, SideName, Used
from allocdsl.ir.reach import may_be_empty
from allocdsl.ir.tolerances import COUNT_NOISE
from allocdsl.shell import command
from allocdsl.words import counted, number

if TYPE_CHECKING:
    from allocdsl.compiler import Compiled

_CAPACITY = re.compile(
    r"\b(capacit\w*|kapazit\w*|cap|seats?|places|slots|spots|quotas?|limit|max|maximum|units|supply|vacancies)\b"
)


def warnings(compiled: Compiled) -> list[Diagnostic]:
    problem = compiled.problem
    found = [
        *compiled.warnings,
        *doubts(problem),
        *_stranded(compiled),
        *_imbalance(problem),
        *_empty_groups(compiled),
        *_unread_capacities(compiled),
        *_unlimited_sides(problem),
        *_best_with_nobody(problem),
        *_only_on_average(problem),
        *_emptied_sets(problem),
    ]
    return problem.vocabulary.retell(found)


def _stranded(compiled: Compiled) -> Iterator[Diagnostic]:
    problem, data = compiled.problem, compiled.data
    stranded = problem.agent_pairs.sizes == 0
    if stranded.any() and len(problem.resources):
        agents = np.flatnonzero(stranded)
        first = int(agents[problem.agents.input_position[agents].argmin()])
        listed_for = data.pair_resource[data.pair_agent == first]
        reason = compiled.why_not_allowed(
            first, int((listed_for if len(listed_for) else problem.resources.input_order)[0])
        )
        names = words.joined(phrases.names(problem.agents, agents))
        message = f"{counted(len(agents), 'agent has', 'agents have')} no allowed pair: {names}"
        hint = f"`{command('why', 'MODEL', problem.agents.names[first])}` gives the reasons"
        yield Diagnostic(message, reason.place if reason else None, hint)


def _imbalance(problem: Problem) -> Iterator[Diagnostic]:
    (needed, wanted), (to_fill, seats) = problem.member_bounds("agent"), problem.member_bounds("resource")
    capacities, demands = _member_quotas(problem, "resource"), _member_quotas(problem, "agent")
    total = float(seats.sum())
    wanted = np.minimum(wanted, problem.agent_pairs.sizes)
    if problem.allow.extra_seats is None:
        place = _place([quota for quota in capacities if np.isfinite(quota.upper).any()])
        supply = f"there {'is' if total == 1 else 'are'} only {counted(total, 'seat')}"
        if needed.sum() > total + COUNT_NOISE:
            message = f"more demand than seats: the agents need {counted(needed.sum(), 'place')}, but {supply}"
            yield Diagnostic(message, place, "`allocdsl solve` lists the smallest repairs")
        elif (
            demands
            and wanted.max(initial=0) <= 1
            and wanted.sum() > total + COUNT_NOISE
            and not problem.axiom("satisfactory")
        ):
            message = f"more demand than seats: {counted(wanted.sum(), 'agent')} could be placed, but {supply}"
            yield Diagnostic(message, place, f"at least {number(wanted.sum() - total)} of them will be unplaced")
    if to_fill.sum() > wanted.sum() + COUNT_NOISE:
        message = f"the resources must take {number(to_fill.sum())}, but the agents can fill {number(wanted.sum())}"
        place = _place([quota for quota in capacities if (quota.lower > 0).any()])
        yield Diagnostic(message, place, "`allocdsl solve` lists the smallest repairs")


def _empty_groups(compiled: Compiled) -> Iterator[Diagnostic]:
    for group in compiled.problem.groups:
        hint = "check the spelling of the values that it looks for"
        if not len(group):
            yield Diagnostic(
                f'the family "{group.family}" has no groups', group.place, "its column is blank in every row"
            )
        elif len(empty := np.flatnonzero(group.members.sizes == 0)):
            names = words.joined([f'"{group.label(each)}"' for each in empty.tolist()])
            yield Diagnostic(
                f"the group{' ' if len(empty) == 1 else 's '}{names} {'is' if len(empty) == 1 else 'are'} empty",
                group.place,
                hint,
            )


def _unread_capacities(compiled: Compiled) -> Iterator[Diagnostic]:
    for column in compiled.unread_columns:
        spaced = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", column.title).casefold()
        if _CAPACITY.search(spaced) and column.kind() == "number" and len(compiled.problem.resources):
            reference = column.title if column.title.isidentifier() else f'"{column.title}"'
            message = f'no quota reads the column "{column.title}" of {column.origin}, so it limits nothing'
            place = column.place(int(compiled.problem.resources.input_order[0]))
            yield Diagnostic(message, place, f"to apply it: quota each resource takes at most resource.{reference}")


def _unlimited_sides(problem: Problem) -> Iterator[Diagnostic]:
    sides = {quota.first.side for quota in problem.quotas if not quota.pins}
    selection = len(problem.resources) == 1 and "resource" in sides  # such as a panel: nobody can get two
    if "agent" not in sides and not selection and not _divides_goods(problem):
        message = "no quota says what the agents get, so each may get any number of resources, or none"
        yield Diagnostic(message, hint="for one each: quota each agent gets exactly 1")
    if "resource" not in sides:
        message = "no quota says what the resources take, so each may take any number of agents"
        yield Diagnostic(message, hint="give them capacities, such as: quota each resource takes at most 30")


def _best_with_nobody(problem: Problem) -> Iterator[Diagnostic]:
    """A first goal that every place given makes worse, with no rule that could make anyone get one."""
    if not problem.goals or not problem.pair_count or (goal := problem.goals[0]).maximize:
        return
    minimums = (
        quota.lower
        for quota in problem.quotas
        if not (quota.soft or quota.or_none or quota.lower_percent or quota.pins)
    )
    if problem.requirements or problem.allow.transfers or any(np.any(lower > 0) for lower in minimums):
        return
    if isinstance(goal, MeasureGoal | FairGoal):
        costly = goal.measure.kind in ("sum", "max") and bool(np.all(goal.measure.values > 0))
        costly |= goal.measure.kind == "total" and all(
            isinstance(term.part, Used) and np.all(term.factor * term.part.cost > 0) for term in goal.measure.terms
        )
        costly |= isinstance(goal, FairGoal) and goal.combine == "spread"
    else:
        costly = isinstance(goal, ProfileGoal)
    if costly:
        message = f"no rule says that anyone must be placed, and `{goal.rule.text}` is best with nobody placed"
        hint = "write `maximize count` above it, or: quota each agent gets exactly 1"
        yield Diagnostic(message, goal.rule.place, hint)


def _emptied_sets(problem: Problem) -> Iterator[Diagnostic]:
    """An empty set has no mean and takes no part, so a goal about means may gain by emptying one."""
    for goal in problem.goals:
        if isinstance(goal, FairGoal) and goal.measure.free:
            rows = goal.measure.rows
            emptied = np.flatnonzero(may_be_empty(problem, rows) & (rows.sizes > 0))
            if len(emptied):
                who = words.joined(sorted(map(goal.measure.label, emptied.tolist())))
                message = f"no quota keeps {who} from being left empty, and an empty set takes no part in this goal"
                side = goal.measure.sets[0].side
                hint = f"give a minimum, such as: quota each {side} {'gets' if side == 'agent' else 'takes'} at least 1"
                yield Diagnostic(message, goal.rule.place, hint)


def _only_on_average(problem: Problem) -> Iterator[Diagnostic]:
    if problem.allow.fractions is None or problem.allow.lottery is not None:
        return
    from allocdsl.methods.lottery.promises import at_risk

    if rules := at_risk(problem):
        cited = words.joined([words.cite(rule) for rule in rules])
        message = f"the shares may not be the chances of any lottery: {cited} may hold only on average"
        hint = "write `allow lottery` in its place, and every outcome will meet every rule"
        yield Diagnostic(message, problem.allow.fractions.place, hint)


def _divides_goods(problem: Problem) -> bool:
    """Whether single items are shared out fairly, where bundles of any size are the point."""
    fair = any(isinstance(each, FairGoal | Axiom | Proportional) for each in (*problem.goals, *problem.requirements))
    by_priority = problem.axiom("stable") or problem.axiom("satisfactory")
    return fair and not by_priority and bool(np.all(problem.member_bounds("resource")[1] <= 1))


def _member_quotas(problem: Problem, side: SideName) -> list[Quota]:
    return [quota for quota in problem.quotas if quota.plain and quota.per_member and quota.first.side == side]


def _place(quotas: list[Quota]) -> Place | None:
    return quotas[0].rule.place if quotas else None

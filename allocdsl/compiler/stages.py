"""`stages` and `placed` -> each agent's stage, and the model as it reads once earlier stages are placed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from allocdsl import ir, words
from allocdsl.compiler.context import SEVERAL, Context, Family, Scope
from allocdsl.compiler.data.mentions import walk
from allocdsl.compiler.expressions import Evaluator
from allocdsl.compiler.groups import Groups
from allocdsl.compiler.keys import sort_keys
from allocdsl.compiler.levels import levels
from allocdsl.compiler.pairs import Pairs
from allocdsl.compiler.precedence import put_first
from allocdsl.errors import ModelError
from allocdsl.ir import Floats, Ints, Ragged, SideName, scatter
from allocdsl.syntax import tree

_WHERE = "it can be read in `priorities by`, `preferences by` and `eligible`"
_Bars = list[tuple[ir.Rule, Ints]]
_Compile = Callable[[Context], tuple[ir.Problem, Pairs]]


class Staging:
    """A model's stages while it compiles."""

    def __init__(self, context: Context, groups: Groups, statements: Sequence[tree.Statement]) -> None:
        self._context, self._groups = context, groups
        written = [each for each in statements if isinstance(each, tree.Stages)]
        if len(written) > 1:
            hint = "keep one; further sort keys go after a comma"
            raise ModelError(f"line {written[0].rule.line} already gives the stages", written[1].rule.place, hint)
        self._written = written[0]
        self._calls = [node for node in walk(statements) if _is_placed(node)]
        self._counts: dict[tuple[str, ...], Ints] = {}
        self.waiting = _waiting_lines(statements) if self._calls else []  # the `eligible` lines that depend on it
        if any(key.by == "each" for key in self._written.keys):
            hint = "write: stages by lottery"
            raise ModelError("`lottery each` draws for pairs, and stages order agents", self._written.rule.place, hint)
        context.placed, agents = self.placed, context.member_scope("agent")
        keys = sort_keys(context, self._written.keys, agents, "resource")
        self._stage = levels(np.zeros(agents.size, dtype=np.int64), 1, keys) - 1

    def placed(self, call: tree.Call, scope: Scope) -> Floats:
        if scope.pair is None:
            raise ModelError("there is no single pair here", call.place, _WHERE)
        names = tuple(_name(arg).text for arg in call.args)
        if names not in self._counts:
            self._counts[names] = self._count(call, self._context.assigned)
        return self._counts[names][scope.pair].astype(np.float64)

    def counts(self, assigned: Ints) -> list[Ints]:
        """Per listed pair, for each different call."""
        calls = {tuple(_name(arg).text for arg in call.args): call for call in self._calls}
        return [self._count(call, assigned) for call in calls.values()]

    def staged(self, problem: ir.Problem, pairs: Pairs, compile_again: _Compile) -> ir.Problem:
        rule = self._written.rule
        _check_mix(problem, rule, self._stage)
        if not (problem.goals or self._calls or self._context.is_two_sided):
            self._context.note("with no goal and no `stable`, stages change nothing", rule.place, "add a goal")
        if self._context.is_two_sided:
            stage = self._stage[problem.pair_agent]
            problem = put_first(problem, stage, lambda pair: {"stage": float(stage[pair] + 1)})
        placements = None
        if self._calls:
            bars = [(line.rule, self._failing(line, pairs)) for line in self.waiting]
            placements = _Placements(self, self._context, pairs.allowed, bars, compile_again)
        return replace(problem, stages=ir.Stages(rule, self._stage, self._label, placements))

    def _failing(self, line: tree.Eligible, pairs: Pairs) -> Ints:
        """The positions, among the allowed pairs, of those that the line rules out."""
        tested = ~pairs.held[pairs.allowed] & ~np.isin(pairs.allowed, self._context.data.pinned)
        if line.at is not None:
            there = self._groups.covered(self._groups.pick(line.at, "resource", "`at` names resources").sets)
            tested &= there[self._context.data.pair_resource[pairs.allowed]]
        passes = Evaluator(self._context, self._context.pair_scope(pairs.allowed[tested])).truths(line.condition)
        return np.flatnonzero(tested)[~passes]

    def _label(self, stage: int) -> str:
        first = Evaluator(self._context, Scope(1, {"agent": np.array([np.argmax(self._stage == stage)])}))
        shown = [(key.text, first.shown(key.by)) for key in self._written.keys if not isinstance(key.by, str)]
        return ", ".join(f"{text} {each if isinstance(each, str) else words.number(each)}" for text, each in shown)

    def _count(self, call: tree.Call, assigned: Ints) -> Ints:
        data, resources = self._context.data, len(self._context.data.resources.side)
        if len(call.args) > 2:
            raise ModelError("placed takes one or two families", call.place, "write it as: placed(family, school)")
        family, site = self._group_of(call.args[0], "agent"), np.arange(resources)
        if len(call.args) == 2:
            site = np.where((school := self._group_of(call.args[1], "resource")) < 0, site, resources + school)
        sites, stages = int(site.max()) + 1, int(self._stage.max()) + 1
        agent, there = np.divmod(
            np.unique(data.pair_agent[assigned] * np.int64(sites) + site[data.pair_resource[assigned]]), sites
        )
        held = np.sort(((family[agent] * sites + there) * stages + self._stage[agent])[family[agent] >= 0])
        asking = np.flatnonzero(family[data.pair_agent] >= 0)
        first = (family[data.pair_agent[asking]] * sites + site[data.pair_resource[asking]]) * stages
        own = first + self._stage[data.pair_agent[asking]]
        return scatter(asking, np.searchsorted(held, own) - np.searchsorted(held, first), len(data.pair_agent), fill=0)

    def _group_of(self, argument: tree.Expression, side: SideName) -> Ints:
        name, names = _name(argument), self._context.roster(side).side.names
        if (sets := self._groups.declared(name)).side != side:
            hint = "name a family of agents, and then perhaps one of resources: placed(family, school)"
            raise ModelError(f'"{name.text}" has {sets.side}s, but {side}s are needed here', name.place, hint)
        group = Family(sets, {}, len(names)).group_of
        if len(several := np.flatnonzero(group == SEVERAL)):
            hint = f"`placed` needs each {side} in one group at most"
            raise ModelError(f'{side} "{names[several[0]]}" has more than one {name.text}', name.place, hint)
        return group


@dataclass(eq=False)
class _Placements:
    """The ir's Placements, by compiling again with the counts that an allocation gives."""

    staging: Staging
    context: Context
    allowed: Ints
    bars: _Bars
    compile_again: _Compile
    _last: list[tuple[list[Ints], ir.Problem]] = field(default_factory=list)

    def counts(self, assigned: Ints) -> list[Ints]:
        return [each[self.allowed] for each in self.staging.counts(self.allowed[assigned])]

    def settle(self, problem: ir.Problem, assigned: Ints, last: int) -> ir.Problem:
        counts = self.counts(assigned)
        fresh = next((known for seen, known in self._last if all(map(np.array_equal, seen, counts))), None)
        if fresh is None:
            unnoted = self.context.inputs._replace(notes=[])
            fresh = self.compile_again(replace(self.context, inputs=unnoted, assigned=self.allowed[assigned]))[0]
            self._last = [(counts, fresh)]
        assert fresh.stages is not None and isinstance(fresh.stages.placements, _Placements)
        stage, bars = fresh.stages.stage[fresh.pair_agent], fresh.stages.placements.bars
        axioms = {each.rule: each for each in fresh.axioms}  # they hold the reserves
        goals = {goal.rule: goal for goal in fresh.goals if isinstance(goal, ir.MeasureGoal | ir.FairGoal)}
        return replace(
            fresh,
            quotas=(*problem.quotas, *(fresh.barring(rule, pairs[stage[pairs] <= last]) for rule, pairs in bars)),
            requirements=tuple(axioms.get(each.rule, each) for each in problem.requirements),
            vocabulary=problem.vocabulary,
            goals=tuple(goals.get(goal.rule, goal) for goal in problem.goals),
            allow=problem.allow,
            stages=replace(fresh.stages, placements=None),
        )


def _is_placed(node: Any) -> bool:
    return isinstance(node, tree.Call) and node.function.text == "placed"


def _name(argument: tree.Expression) -> tree.Name:
    if not isinstance(argument, tree.Reference) or argument.owner is not None:
        raise ModelError("placed needs the name of a family", argument.place, "write it as: placed(family, school)")
    return argument.name


def _waiting_lines(statements: Sequence[tree.Statement]) -> list[tree.Eligible]:
    """The `eligible` lines that read `placed`, or a value that does. Any other rule that does is refused."""
    moving: set[str] = set()

    def reads(statement: tree.Statement) -> Iterator[Any]:
        for node in walk(statement):
            if _is_placed(node) or (isinstance(node, tree.Reference) and node.name.text in moving):
                yield node

    for _ in range(3):  # each of the three values may read another
        for each in statements:
            if isinstance(each, tree.Ordering | tree.UtilityFormula) and any(reads(each)):
                role = each.role if isinstance(each, tree.Ordering) else ""
                moving.add({"preferences": "rank", "priorities": "priority"}.get(role, "utility"))
    for each in statements:
        for node in () if isinstance(each, tree.Ordering | tree.Eligible | tree.Reserve) else reads(each):
            if _is_placed(node):
                raise ModelError("`placed` cannot be read here", node.place, _WHERE)
            if not isinstance(each, tree.Goal | tree.UtilityFormula):
                message = f"the {node.name.text} depends on `placed`, so a rule on it could not be foreseen"
                raise ModelError(message, node.place, "let the rule read a column, or make it a goal")
        if "rank" in moving and isinstance(each, tree.NoWorse | tree.Signature | tree.Joint):
            hint = "keep `placed` out of the preferences"
            raise ModelError(
                "this reads ranks that depend on `placed`, and so could not be foreseen", each.rule.place, hint
            )
    return [each for each in statements if isinstance(each, tree.Eligible) and any(reads(each))]


def _check_mix(problem: ir.Problem, rule: ir.Rule, stage: Ints) -> None:
    def refuse(other: ir.Rule, reason: str, hint: str) -> None:
        raise ModelError(f"this cannot stand beside the stages of line {rule.line}: {reason}", other.place, hint)

    if problem.reserves and len(shared := _spanning(problem.resource_pairs, stage[problem.pair_agent])):
        reason = (
            f"{problem.resources.names[shared[0]]} is open to several stages, and a reserve sees all applicants at once"
        )
        refuse(problem.reserves.rules[0], reason, "give each stage its own resources, or order the reserve with `by`")
    for each in problem.requirements:
        if isinstance(each, ir.Proportional) or (isinstance(each, ir.Axiom) and each.name != "stable"):
            refuse(each.rule, "it compares all the agents at once", "remove one of the two")
        if isinstance(each, ir.NoWorse) and problem.axiom("stable"):
            hint = "put the stage first in the priorities, and remove the stages"
            refuse(each.rule, "a seat that a later stage gives up would reopen an earlier one", hint)
        if isinstance(each, ir.Joint) and problem.axiom("stable") and len(split := _spanning(each.sets.members, stage)):
            refuse(each.rule, f"{each.sets.label(split[0])} is in several stages", "give its members equal keys")


def _spanning(rows: Ragged, stage: Ints) -> Ints:
    """The rows whose members are not all in one stage."""
    return rows.row[stage[rows.index] != stage[rows.index[rows.start[rows.row]]]]

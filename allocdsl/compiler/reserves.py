"""`reserve` statements -> the tree of blocks, with a seat in one of them for each holder of a place."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from allocdsl import limits
from allocdsl.audit.choice import Choice
from allocdsl.compiler.context import Scope
from allocdsl.compiler.kinds import MOST_BLOCKS, Kinds, everyone_in
from allocdsl.compiler.pairs import Pairs
from allocdsl.compiler.rows import Rows
from allocdsl.compiler.turns import in_turns, stages
from allocdsl.errors import Diagnostic, ModelError, did_you_mean
from allocdsl.ir import Bools, Floats, Ints, NoWorse, Problem, Rule, scatter
from allocdsl.ir.reserves import UNLIMITED, Block, Heir, Order, Reserves
from allocdsl.ir.seating import Seating, faults
from allocdsl.syntax import tree

OPEN = "open"


def with_reserves(rows: Rows, pairs: Pairs, problem: Problem, statements: Sequence[tree.Reserve]) -> Problem:
    """The problem with the reserves as part of its `require stable`."""
    stable, place = problem.axiom("stable"), statements[0].rule.place
    if stable is None:
        hint = "add the line: require stable. For a minimum without priorities, write a quota with `at least`"
        raise ModelError("a reserve says how seats are filled in a stable matching, and none is required", place, hint)
    if problem.goals:
        message = "with reserves, the priorities and the lottery decide everything, so this goal would have no effect"
        raise ModelError(message, problem.goals[0].rule.place, "remove the goal, or write the reserves as quotas")
    allow = problem.allow
    for rule in filter(None, [allow.extra_seats, allow.transfers, allow.fractions]):
        raise ModelError("reserves divide a fixed number of whole seats", rule.place, "remove this line")
    if problem.best_for == "resources":
        hint = "remove `best for resources`"
        raise ModelError("with reserves, the result is the matching that the agents like best", place, hint)
    reserves = _Tree(rows, pairs, problem, statements).build()
    if problem.holdings is not None and any(isinstance(each, NoWorse) for each in problem.requirements):
        first = np.union1d(np.flatnonzero(problem.holdings.held), problem.pinned)
        reserves = _coming_first(problem, reserves, first, problem.holdings.blocks)
    elif len(problem.pinned):
        reserves = _coming_first(problem, reserves, problem.pinned, {})
    if found := list(faults(problem, reserves)):
        raise ModelError(found)
    stables = [each for each in problem.axioms if each.name == "stable"]
    swapped = {id(each): replace(each, reserves=reserves) for each in stables}
    return replace(problem, requirements=tuple(swapped.get(id(each), each) for each in problem.requirements))


class _Tree:
    """Builds each block from its parent downwards."""

    def __init__(self, rows: Rows, pairs: Pairs, problem: Problem, statements: Sequence[tree.Reserve]) -> None:
        self.rows, self.pairs, self.problem = rows, pairs, problem
        self.statements = sorted(statements, key=lambda each: each.rule.text)
        self.rules = tuple(each.rule for each in statements)
        _check_labels(statements, [each.rule for each in (*problem.quotas, *problem.requirements)])
        self.at = {each: self._at(each) for each in statements}
        self.kinds = Kinds(rows, [(who, self.at[each]) for each in statements for who in (each.who, *each.heirs)])
        self.capacity = Seating.of(problem).capacity
        self.orders: dict[tuple[tuple[str, bool], ...], Order] = {}
        self.count = 0

    def build(self) -> Reserves:
        problem = self.problem
        assert problem.priority is not None
        everywhere = np.ones(len(problem.resources), dtype=bool)
        order = Order(problem.priority, self.pairs.keys_of)
        root = Block(OPEN, None, np.ones(self.kinds.count, dtype=bool), order, everywhere, np.zeros(len(everywhere)))
        inner = self._filled(root, OPEN, {})
        return Reserves(
            replace(self._filled(root, "", {}), open=inner if inner.turns else None), self.kinds.kind, self.rules
        )

    def _filled(self, parent: Block, label: str, groups: Mapping[str, int]) -> Block:
        """The block with the reserves that are `within` this label, or within none."""
        inside = [each for each in self.statements if label in ([name.text for name in each.within] or [""])]
        blocks = [
            (block, each)
            for each, (after_open, stage) in stages(inside).items()
            for block in self._blocks(each, parent, label, groups, after_open, stage)
        ]
        return replace(parent, turns=in_turns(self.rows.context, self.kinds, blocks))

    def _blocks(
        self, line: tree.Reserve, parent: Block, within: str, groups: Mapping[str, int], late: bool, stage: int
    ) -> list[Block]:
        applies, label = self.at[line] & parent.applies, line.rule.label
        heirs = tuple(Heir(who.text, self.kinds.any_of(who, self.at[line]) & parent.members) for who in line.heirs)
        order = self._order(line) if line.keys else parent.order
        family, blocks = everyone_in(line.who), []
        for position, (name, members) in enumerate(self.kinds.groups(line.who, self.at[line])):
            self.count += 1
            limits.check(self.count, MOST_BLOCKS, "blocks of reserved seats", line.rule.place, "use larger groups")
            scope = {**groups, family: position} if family else groups
            name = f"{label or family} {name}" if family else label or name
            name += f" within {parent.name}" if within else ""
            amount = self._amount(line, applies, scope)
            block = Block(name, line.rule, members & parent.members, order, applies, amount, line.rounding, late, stage)
            block = replace(block, heirs=heirs, keeps=line.keeps)
            blocks.append(self._filled(block, label, scope) if label else block)
        return blocks

    def _at(self, line: tree.Reserve) -> Bools:
        if line.at is None:
            return np.ones(len(self.problem.resources), dtype=bool)
        groups = self.rows.groups
        return groups.covered(groups.pick(line.at, "resource", "`at` says where, and `for` says for whom").sets)

    def _amount(self, line: tree.Reserve, applies: Bools, groups: Mapping[str, int]) -> Floats:
        there = np.flatnonzero(applies)
        scope = Scope(len(there), {"resource": there}, groups={key: np.full(len(there), groups[key]) for key in groups})
        evaluator = self.rows.evaluator(scope)
        values = evaluator.amounts(line.amount)
        if line.rounding is None:
            hint = "round it with floor() or ceil(), or write a share such as: 30% rounded up"
            evaluator.reject((values < 0) | (values % 1 != 0), line.amount, "this is no whole number of seats", hint)
        else:
            evaluator.reject((values < 0) | (values > 100), line.amount, "this share is not from 0% to 100%")
            hint = "add a line such as: quota each resource takes at most 30"
            endless = (self.capacity[there] == UNLIMITED) & (not line.within or OPEN in (n.text for n in line.within))
            evaluator.reject(endless, line.amount, "there is no capacity to take this share of", hint)
        return scatter(there, np.minimum(values, UNLIMITED), len(applies))

    def _order(self, line: tree.Reserve) -> Order:
        """Lines with the same keys share one order, which is worked out only for the pairs that they could admit."""
        if (wanted := _signature(line)) not in self.orders:
            read = np.zeros(self.problem.pair_count, dtype=bool)
            for each in self.statements:
                for who in (each.who, *each.heirs) if _signature(each) == wanted else ():
                    eligible = self.kinds.any_of(who, self.at[each])[self.kinds.kind]
                    read |= eligible & self.at[each][self.problem.pair_resource]
            level = scatter(read, self.pairs.levels_by(line.keys, np.flatnonzero(read)), len(read), fill=1)
            self.orders[wanted] = Order(level, partial(self.pairs.keys_of, keys=line.keys))
        return self.orders[wanted]


def _signature(line: tree.Reserve) -> tuple[tuple[str, bool], ...]:
    return tuple(("".join(key.text.split()), key.descending) for key in line.keys)


def _check_labels(statements: Sequence[tree.Reserve], others: Sequence[Rule]) -> None:
    labelled = [each.rule.label for each in statements if each.rule.label]
    taken, found = {rule.label: rule for rule in others}, []
    for each in statements:
        label, place = each.rule.label, each.rule.place
        if label == OPEN:
            found.append(Diagnostic('"open" means the seats that are not reserved', place, "choose another label"))
        elif label and (first := taken.setdefault(label, each.rule)) is not each.rule:
            found.append(Diagnostic(f'line {first.line} has the label "{label}" too', place, "rename one"))
    for name in (name for each in statements for name in (*each.within, each.after) if name):
        if name.text != OPEN and name.text not in labelled:
            hint = did_you_mean(name.text, [OPEN, *labelled], f"label it, as in: reserve {name.text}: 2 for ...")
            found.append(Diagnostic(f'no reserve has the label "{name.text}"', name.place, hint))
    if found:
        raise ModelError(found)
    rooted, waiting = {OPEN}, list(statements)
    for _ in range(limits.NESTING_DEPTH):
        ready = [each for each in waiting if all(name.text in rooted for name in each.within)]
        rooted |= {each.rule.label for each in ready}
        waiting = [each for each in waiting if each not in ready]
    if waiting:
        raise ModelError("these reserves lie within one another in a circle", waiting[0].rule.place, "drop a `within`")


def _coming_first(problem: Problem, reserves: Reserves, held: Ints, stated: Mapping[int, str]) -> Reserves:
    """The same reserves, where each held pair comes first in the block that it had.

    That is the block that a stored result states, or else the one that the holders alone would give it. One who had a
    seat that a reserve left unused keeps that seat, so that no newcomer of the reserve can claim it back.
    """
    choice, first = Choice(problem, reserves, held), np.full(problem.pair_count, -1)
    seats = reserves.seats(choice.seating.capacity)
    spare = {block: np.maximum(seats[block].open, 0) * (block.open is None) for block in reserves.blocks}
    named: dict[str, list[int]] = {}
    for pair, name in sorted(stated.items()):
        named.setdefault(name, []).append(pair)
    claims = [(block, np.array(named[block.name])) for block in reserves.blocks if block.name in named]
    claims += [(filling.block, filling.chosen) for filling in choice.fillings if filling.role != "passed on"]
    claims += [(block, held) for block in sorted(reserves.blocks, key=lambda block: block.keeps)]
    for block, pairs in claims:
        pairs = pairs[first[pairs] < 0]
        pairs = pairs[np.argsort(problem.pair_resource[pairs], kind="stable")]
        resource = problem.pair_resource[pairs]
        fits = np.arange(len(pairs)) - np.searchsorted(resource, resource) < spare[block][resource]
        first[pairs[fits]] = reserves.blocks.index(block)
        spare[block] -= np.bincount(resource[fits], minlength=len(problem.resources))
    return replace(reserves, first=first)

"""`links` statements -> families whose groups have two members."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from allocdsl import limits
from allocdsl.compiler.context import Context, Ends, Family, Scope
from allocdsl.compiler.data.links import Linked, links_by_columns, links_from_table
from allocdsl.compiler.expressions import Evaluator
from allocdsl.compiler.references import find_column
from allocdsl.ir import Ints, Ragged, Selection
from allocdsl.syntax import tree
from allocdsl.tables import fold_column

_AT_ONCE = 1 << 20  # twos of agents that a `where` is tried on
_FEWER = "narrow it with `where`; a first condition such as `one.year == other.year` is the cheapest"


class LinkNames(Sequence[str]):
    """Such as "ann to bob", each made when it is asked for."""

    def __init__(self, agents: Sequence[str], ends: Ends) -> None:
        self._agents, self._ends = agents, ends

    def __len__(self) -> int:
        return len(self._ends.one)

    def __getitem__(self, link: Any) -> Any:
        if isinstance(link, slice):
            return [self[each] for each in range(len(self))[link]]
        one, other, directed = self._ends
        names = self._agents[one[link]], self._agents[other[link]]
        return " to ".join(names) if directed else " and ".join(sorted(names))


def build_links(context: Context, statement: tree.Links) -> Family:
    """The links are in the lottery order of their ends, so the order of rows decides nothing."""
    agents = context.data.agents
    if statement.source is not None:
        found = links_from_table(statement, agents, context.inputs)
    elif statement.columns:
        columns = [find_column(agents.columns, name, "agent") for name in statement.columns]
        context.read.update(map(id, columns))
        found = links_by_columns(statement, columns, agents, context.inputs)
    else:
        found = _every_two(context, statement)
    name, count = statement.name, len(found.one)
    limits.check(count, limits.LINKS, "links", statement.rule.place)
    if not count:
        context.note(f"there is no link `{name.text}`, so the rules that read it say nothing", name.place)
    ends = Ends(found.one, found.other, directed=not statement.every_two)
    members = Ragged(np.arange(count + 1) * 2, np.sort(np.column_stack([found.one, found.other]), axis=1).ravel())
    sets = Selection("agent", LinkNames(agents.side.names, ends), members, name.text, name.place)
    return Family(sets, found.columns, len(agents.side), ends)


def _every_two(context: Context, statement: tree.Links) -> Linked:
    """The condition is tried on a batch at a time, and only within the blocks that an equality in it leaves."""
    condition, place = statement.condition, statement.rule.place
    block = _blocks(context, condition)
    blocks = Ragged.group(block, int(block.max()) + 1)
    later = blocks.start[blocks.row + 1] - np.arange(len(block)) - 1  # of her block, for each agent in block order
    limit, what = (limits.LINKS, "links") if condition is None else (limits.LINKS_TRIED, "twos of agents to try")
    limits.check(int(later.sum()), limit, what, place, _FEWER)
    keys, count = [np.zeros(0, dtype=np.int64)], 0
    for first, second in _twos(later):
        one, other = blocks.index[first], blocks.index[second]
        if condition is not None:
            one, other = _meeting_it(context, condition, one, other)
        keys.append(one.astype(np.int64) * len(block) + other)
        limits.check(count := count + len(one), limits.LINKS, "links so far", place, _FEWER)
    return Linked(*np.divmod(np.sort(np.concatenate(keys)), len(block)), {})


def _meeting_it(context: Context, condition: tree.Expression, one: Ints, other: Ints) -> tuple[Ints, Ints]:
    """The twos for which the condition holds either way round, each turned so that it does."""
    forward, backward = (
        Evaluator(context, Scope(len(one), ends=Ends(*ends, False))).truths(condition)
        for ends in ((one, other), (other, one))
    )
    holds = forward | backward
    return np.where(forward, one, other)[holds], np.where(forward, other, one)[holds]


def _twos(later: Ints) -> Iterator[tuple[Ints, Ints]]:
    """In batches, each position with each of the `later` ones that follow it."""
    before = np.cumsum(later) - later
    for batch in np.split(np.arange(len(later)), np.flatnonzero(np.diff(before // _AT_ONCE)) + 1):
        first = np.repeat(batch, later[batch])
        yield first, first + 1 + np.arange(len(first)) - (before[first] - before[batch[0]])


def _blocks(context: Context, condition: tree.Expression | None) -> Ints:
    """A label for each agent, which the ends of every link share (a hash join on `one.X == other.X`)."""
    scope = context.member_scope("agent")
    match condition:
        case tree.Operation("and", parts):
            labels = np.column_stack([_blocks(context, part) for part in parts])
            return np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        case tree.Operation("==", (tree.Reference(tree.Name(one), left), tree.Reference(tree.Name(other), right))):
            column = context.data.agents.columns.get(fold_column(left.text))
            alike = {one, other} == {"one", "other"} and fold_column(left.text) == fold_column(right.text)
            if alike and column is not None and not column.blanks().any():
                own = tree.Reference(tree.Name("agent", left.place), left, left.place)
                evaluator, kind = Evaluator(context, scope), column.kind()
                if kind != "text":
                    return np.unique(evaluator.numbers(own, kind), return_inverse=True)[1]
                codes, texts = evaluator.texts(own)
                return np.unique(texts, return_inverse=True)[1][codes]
    return np.zeros(scope.size, dtype=np.int64)

"""Sorts the pairs into kinds: two pairs are of one kind if every group that a reserve names has both, or neither."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from allocdsl import limits
from allocdsl.compiler.context import Context, Scope
from allocdsl.compiler.expressions import Evaluator
from allocdsl.compiler.rows import Rows
from allocdsl.errors import ModelError
from allocdsl.ir import Bools, Ints, Ragged, mask_of, scatter
from allocdsl.syntax import tree

MOST_BLOCKS = 2_000
_WHO_HINT = "name a group, `each FAMILY`, or `agents where CONDITION`"
_COUNTABLE = 1 << 22  # codes below this are renumbered without a sort


def everyone_in(who: tree.Who) -> str:
    """The family of `each FAMILY`; otherwise nothing."""
    selector = who.selector
    return selector.name.text if selector.kind == "family" and selector.name else ""


def members(context: Context, sets: Ragged, who: tree.Who, scope: Scope) -> Bools:
    """Which pairs of a scope belong to any of the sets of agents, and meet the condition."""
    covered = mask_of(sets.index, len(context.data.agents.side))
    inside = covered[scope.members["agent"]]
    if who.condition is not None:
        tested = scope if inside.all() else scope.take(np.flatnonzero(inside))
        inside[inside] = Evaluator(context, tested).truths(who.condition)
    return inside


class Kinds:
    """Each pair's kind. A group is given with the resources at which it is read."""

    def __init__(self, rows: Rows, groups: Sequence[tuple[tree.Who, Bools]]) -> None:
        self._rows = rows
        self.kind: Ints = np.zeros(rows.problem.pair_count, dtype=np.int64)
        self.count = 1
        read = {_key(who, at): self._read(who, at) for who, at in {_key(*each): each for each in groups}.values()}
        for _, table, code in read.values():
            self.kind, self.count = _renumbered(self.kind * table.shape[1] + code, self.count * table.shape[1])
        sample = scatter(self.kind, np.arange(len(self.kind)), self.count, fill=0)
        self._groups = {key: list(zip(names, t[:, c[sample]], strict=True)) for key, (names, t, c) in read.items()}

    def groups(self, who: tree.Who, at: Bools) -> list[tuple[str, Bools]]:
        """Each group's name, and its kinds."""
        return self._groups[_key(who, at)]

    def any_of(self, who: tree.Who, at: Bools) -> Bools:
        return np.any([np.zeros(self.count, dtype=bool), *(kinds for _, kinds in self.groups(who, at))], axis=0)

    @cached_property
    def present(self) -> tuple[Ints, Ints]:
        """Each resource with each kind that it has a pair of."""
        cells = self._rows.problem.pair_resource.astype(np.int64) * self.count + self.kind
        small = len(self._rows.problem.resources) * self.count <= _COUNTABLE
        return np.divmod(np.flatnonzero(np.bincount(cells)) if small else np.unique(cells), max(self.count, 1))

    def _read(self, who: tree.Who, at: Bools) -> tuple[Sequence[str], Bools, Ints]:
        """The names of the groups, a table of group by code, and each pair's code."""
        rows, problem = self._rows, self._rows.problem
        if who.selector.kind == "each":
            raise ModelError("a reserve is for a group, not for each single member", who.selector.place, _WHO_HINT)
        sets = rows.groups.pick(who.selector, "agent", _WHO_HINT).sets
        names, table, code = [who.text], np.array([[False, True]]), np.ones(problem.pair_count, dtype=np.int32)
        if everyone_in(who):
            limits.check(len(sets), MOST_BLOCKS, "groups with a reserve each", who.selector.place, "use larger groups")
            of_agent: Ints = np.zeros(len(problem.agents), dtype=np.int64)
            count = 1
            for group in range(len(sets)):
                of_agent[sets.members[group]] += count
                of_agent, count = _renumbered(of_agent, 2 * count)
            names, table = list(sets.names), np.zeros((len(sets), count + 1), dtype=bool)
            table[sets.members.row, of_agent[sets.members.index] + 1] = True
            code = (of_agent + 1).astype(np.int32)[problem.pair_agent]
        if at.all():
            return names, table, code * members(rows.context, sets.members, who, rows.scope)
        there, inside = np.flatnonzero(at[problem.pair_resource]), np.zeros(problem.pair_count, dtype=bool)
        inside[there] = members(rows.context, sets.members, who, rows.scope.take(there))
        return names, table, code * inside


def _key(who: tree.Who, at: Bools) -> tuple[str, str, bytes]:
    return who.selector.kind, who.text, at.tobytes()


def _renumbered(codes: Ints, count: int) -> tuple[Ints, int]:
    """Codes below `count`, numbered anew without gaps, and how many there are."""
    if count > _COUNTABLE:
        distinct, codes = np.unique(codes, return_inverse=True)
        return codes, len(distinct)
    used = np.bincount(codes, minlength=count) > 0
    return codes if used.all() else (np.cumsum(used) - 1)[codes], int(used.sum())

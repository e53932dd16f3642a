"""The pairs of a model with pins. They are let in last, so that a pin changes no other pair's rank or priority."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from allocdsl.compiler.context import Context, Scope
from allocdsl.compiler.data.bound import Listed
from allocdsl.compiler.groups import Groups
from allocdsl.compiler.pairs import Pairs
from allocdsl.compiler.pins import Lacking, where_known
from allocdsl.ir import Floats, Ints, scatter
from allocdsl.syntax import tree


class PinnedPairs(Pairs):
    """A value that a pinned pair lacks is NaN here, and 0 in the problem.

    With `sole`, a pinned agent is out of the market: she has no other pair, and comes first where she is pinned.
    """

    def __init__(self, context: Context, groups: Groups, statements: Sequence[tree.Statement], sole: bool) -> None:
        super().__init__(context, groups, statements)
        self.allowed = np.delete(self.allowed, context.data.added)
        self.forced = self._unordered = context.data.added  # only a pin allows them; their keys are never read
        self._sole, self._finishing = sole, False

    def reader(self, name: str) -> Callable[[Scope], Floats] | None:
        finishing, self._finishing = self._finishing, False
        if (read := super().reader(name)) is None:
            return None
        checked = partial(self._checked, name, read)
        return (lambda scope: where_known(self._context, scope, checked, None)) if finishing else checked

    def final(self, name: str) -> Floats | None:
        self._finishing = True
        values = super().final(name)
        return None if values is None else np.nan_to_num(values)

    def restrict(self, lines: list[tree.Eligible]) -> None:
        super().restrict(lines)
        data = self._context.data
        self.forced = np.setdiff1d(data.pinned, self.allowed, assume_unique=True)
        if self._sole:
            self._set_aside()
        self._unordered = new = data.pinned if self._sole else self.forced
        self.allowed = np.insert(self.allowed, np.searchsorted(self.allowed, new), new)
        self.removed = [(rule, np.setdiff1d(pairs, data.pinned, assume_unique=True)) for rule, pairs in self.removed]

    def before_lottery(self, resource: int) -> Ints | None:
        if (found := super().before_lottery(resource)) is None:
            return None
        level = np.zeros(len(there := self._by_resource[resource]), dtype=np.int64)
        level[~np.isin(there, self._unordered)] = found
        return level

    def _set_aside(self) -> None:
        data = self._context.data
        if self._definitions["rank"] and "rank" not in self._known:
            self._known["rank"] = self._order("rank", self.allowed)
        for pins in data.pins:
            theirs = np.isin(data.pair_agent[self.allowed], pins.keys // len(data.resources.side))
            self.removed.append((pins.rule, self.allowed[theirs]))
            self._counted_among = self.allowed = self.allowed[~theirs]
        if self.reader("priority"):
            level = self._known["priority"] = self._order("priority", self.allowed)
            level += np.isin(data.pair_resource, data.pair_resource[data.pinned])
            level[data.pinned] = 1

    def _checked(self, name: str, read: Callable[[Scope], Floats], scope: Scope) -> Floats:
        values = read(scope)
        if scope.pair is not None:
            Lacking.check(self._context, scope.pair[np.isnan(values)], name)
        return values

    def _apply(self, line: tree.Eligible) -> None:
        """A pinned pair that lacks what the line reads fails it, and is let in again like any other."""
        while True:
            try:
                return super()._apply(line)
            except Lacking as lacking:
                if not np.isin(lacking.pairs, self.allowed).any():
                    raise
                self.allowed = np.setdiff1d(self.allowed, lacking.pairs, assume_unique=True)

    def _order(self, name: str, pairs: Ints) -> Floats:
        return scatter(pairs, super()._order(name, pairs)[pairs], len(self._context.data.pair_agent), fill=np.nan)

    def _parts(self, name: str, pairs: Ints) -> list[tuple[tree.Ordering | Listed, Ints]]:
        return super()._parts(name, pairs[~np.isin(pairs, self._unordered)] if name == "priority" else pairs)

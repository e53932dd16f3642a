"""Which pairs are allowed, and each one's utility, rank and priority.

These may read each other, and statements come in any order. So `eligible` lines that need no computed rank or priority
apply first. Ranks and priorities are counted among the pairs that are left; the other lines apply; and priorities are
counted again, among the allowed pairs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocdsl import limits
from allocdsl.compiler.call_order import call_order
from allocdsl.compiler.context import Context, Scope
from allocdsl.compiler.data.bound import Listed
from allocdsl.compiler.expressions import Evaluator
from allocdsl.compiler.groups import Groups
from allocdsl.compiler.keys import shown_keys, sort_keys
from allocdsl.compiler.kinds import members
from allocdsl.compiler.levels import levels
from allocdsl.errors import AllocError, ModelError
from allocdsl.ir import Bools, Floats, Ints, Ragged, Rule, SideName, scatter
from allocdsl.syntax import tree

_OWNER: dict[str, SideName] = {"rank": "agent", "priority": "resource"}
_AT_HINT = "`at` names resources; to single out agents, use a condition such as: agent in GROUP"


class _TooEarly(Exception):
    """An `eligible` line needs ranks or priorities, which wait for the other lines."""


class Pairs:
    """The PairValueSource of the compiler, and afterwards the PrioritySource of the problem."""

    def __init__(self, context: Context, groups: Groups, statements: Sequence[tree.Statement]) -> None:
        self._context, self._groups = context, groups
        data = context.data
        self._listed = {"utility": data.utility, "rank": data.rank, "priority": data.priority}
        self._definitions: dict[str, list[Any]] = {"utility": [], "rank": [], "priority": []}
        for statement in statements:
            if isinstance(statement, tree.UtilityFormula):
                self._define("utility", statement)
            elif isinstance(statement, tree.Ordering):
                self._define("rank" if statement.role == "preferences" else "priority", statement)
        self.allowed: Ints = np.arange(len(data.pair_agent))  # positions among the listed pairs
        self.held = np.zeros(len(self.allowed), dtype=bool)  # per listed pair
        if data.held is not None:
            self.held[data.positions(data.held)] = True
        self.removed: list[tuple[Rule, Ints]] = []
        self._counted_among: Ints | None = None
        self._known: dict[str, Floats] = {}  # per listed pair
        self._defining: list[str] = []
        self._refined: set[str] = set()  # tables that their own definition reads

    def reader(self, name: str) -> Callable[[Scope], Floats] | None:
        """Within its own definition, a name means the table that the definition refines."""
        if name == "held" and self._context.data.held is not None:
            return lambda scope: _at(self.held, scope.pair).astype(np.float64)
        listed = self._listed.get(name)
        if name in self._defining:
            self._refined.add(name)
        elif self._definitions.get(name) or (listed and name == "priority"):
            return partial(self._computed, name)
        return None if listed is None else lambda scope: _at(listed.values, scope.pair)

    def restrict(self, lines: list[tree.Eligible]) -> None:
        """Apply the `eligible` lines. One that meets a blank cell waits, since another may remove that pair."""
        waiting: dict[int, Exception] = dict.fromkeys(range(len(lines)), _TooEarly())
        for late in (False, True):
            self._counted_among = self.allowed if late else None
            before = -1
            while before != len(waiting):
                before = len(waiting)
                for position in list(waiting):
                    try:
                        self._apply(lines[position])
                        del waiting[position]
                    except (AllocError, _TooEarly) as reason:
                        waiting[position] = reason
        if errors := [reason for reason in waiting.values() if isinstance(reason, AllocError)]:
            raise type(errors[0])(dict.fromkeys(each for error in errors for each in error.diagnostics))
        self._known.pop("priority", None)
        self._counted_among = self.allowed

    def final(self, name: str) -> Floats | None:
        """The utility, rank or priority of each allowed pair, if the model gives it."""
        if (read := self.reader(name)) is None:
            return None
        values = read(self._context.pair_scope(self.allowed))
        listed, plain = self._listed[name], self._plain_definition(name)
        if listed and plain and name not in self._refined:
            hint = f"remove one, or let this line read the table's `{name}`"
            raise ModelError(f"line {listed.rule.line} already gives the {name}", plain.rule.place, hint)
        if listed and name == "utility":
            limits.check(np.abs(values).max(initial=0), limits.MAGNITUDE, "units of utility", listed.rule.place)
        if name == "utility" and plain:
            self._known[name] = scatter(self.allowed, values, len(self._context.data.pair_agent))
        return values

    def standing(self) -> Ints:
        level = np.ones(len(self._context.data.pair_agent), dtype=np.int64)
        for definition, some in self._parts("priority", self.allowed):
            keys = self._keys("priority", definition, self._context.pair_scope(some))
            level[some] = keys[0] if isinstance(definition, Listed) else levels(np.zeros_like(some), 1, keys)
        return level[self.allowed]

    def keys(self, pair: int) -> dict[str, float | str]:
        return self.keys_of(np.array([pair]))[0]

    def keys_of(self, pairs: Ints, keys: Sequence[tree.Key] = ()) -> list[dict[str, float | str]]:
        """The same for many pairs. `keys` are those of a reserve's `by`, in place of the priorities."""
        listed, found = self.allowed[pairs], dict[int, dict[str, float | str]]()
        distinct = np.unique_counts(listed).values  # plain `unique` would import numpy.ma
        for definition, some in [(None, distinct)] if keys else self._parts("priority", distinct):
            scope = self._context.pair_scope(some)
            if definition is None:
                shown = shown_keys(self._context, keys, scope)
            elif isinstance(definition, Listed):
                shown = [{"rank": float(rank)} for rank in definition.values[some].tolist()]
            else:
                with self._within("priority"):
                    shown = shown_keys(self._context, definition.keys, scope) if len(some) else []
                for values, place in zip(shown, self._computed("priority", scope).tolist(), strict=True):
                    values |= {"place on the list": place} if definition.shares else {}
            found.update(zip(some.tolist(), shown, strict=True))
        return [found.get(pair, {}) for pair in listed.tolist()]

    def levels_by(self, keys: Sequence[tree.Key], pairs: Ints) -> Ints:
        """The levels of some allowed pairs at their resources, by a reserve's own keys."""
        scope = self._context.pair_scope(self.allowed[pairs])
        resources = len(self._context.data.resources.side)
        return levels(scope.members["resource"], resources, sort_keys(self._context, keys, scope, "resource"))

    def before_lottery(self, resource: int) -> Ints | None:
        for definition, some in self._parts("priority", self._by_resource[resource]):
            if len(some) and isinstance(definition, tree.Ordering) and not definition.shares:
                ahead = tuple(takewhile(lambda key: not isinstance(key.by, str), definition.keys))
                if len(ahead) < len(definition.keys):
                    keys = self._keys("priority", definition._replace(keys=ahead), self._context.pair_scope(some))
                    return levels(np.zeros_like(some), 1, keys or [np.zeros_like(some)])
        return None

    @cached_property
    def _by_resource(self) -> Ragged:
        """The allowed pairs of each resource, once all `eligible` lines have been applied."""
        data = self._context.data
        return Ragged.group(_at(data.pair_resource, self.allowed), len(data.resources.side), self.allowed)

    def _define(self, name: str, statement: tree.UtilityFormula | tree.Ordering) -> None:
        if getattr(statement, "at", None) is None and (first := self._plain_definition(name)):
            hint = "keep one; further sort keys go after a comma" if name != "utility" else "keep one"
            raise ModelError(f"line {first.rule.line} already gives the {name}", statement.rule.place, hint)
        self._definitions[name].append(statement)

    def _plain_definition(self, name: str) -> Any:
        return next((each for each in self._definitions[name] if getattr(each, "at", None) is None), None)

    def _apply(self, line: tree.Eligible) -> None:
        tested: Ints = np.arange(len(self.allowed))
        if line.at is not None:
            there = self._groups.covered(self._groups.pick(line.at, "resource", _AT_HINT).sets)
            tested = np.flatnonzero(there[_at(self._context.data.pair_resource, self.allowed)])
        if self._context.data.held is not None:
            tested = tested[~self.held[self.allowed[tested]]]
        scope = self._context.pair_scope(self.allowed[tested])
        failed = tested[~Evaluator(self._context, scope).truths(line.condition)]
        self.removed.append((line.rule, self.allowed[failed]))
        self.allowed = np.delete(self.allowed, failed)

    @contextmanager
    def _within(self, name: str) -> Iterator[None]:
        self._defining.append(name)
        try:
            yield
        finally:
            self._defining.pop()

    def _computed(self, name: str, scope: Scope) -> Floats:
        if name not in self._known:
            if name == "utility":
                with self._within(name):
                    return Evaluator(self._context, scope).amounts(self._definitions[name][0].value)
            if self._counted_among is None:
                raise _TooEarly
            self._known[name] = self._order(name, self._counted_among)
        return _at(self._known[name], scope.pair)

    def _order(self, name: str, pairs: Ints) -> Floats:
        owner = _OWNER[name]
        level = np.ones(len(self._context.data.pair_agent))
        for definition, some in self._parts(name, pairs):
            scope = self._context.pair_scope(some)
            keys = self._keys(name, definition, scope)
            level[some] = levels(scope.members[owner], len(self._context.roster(owner).side), keys)
        return level

    def _keys(self, name: str, definition: tree.Ordering | Listed, scope: Scope) -> list[NDArray[Any]]:
        if isinstance(definition, Listed):
            return [_at(definition.values, scope.pair)]
        with self._within(name):
            keys = sort_keys(self._context, definition.keys, scope, _OWNER[name])
            if not definition.shares:
                return keys
            resource, shares = scope.members["resource"], [self._share(share, scope) for share in definition.shares]
        return [call_order(resource, levels(resource, len(self._context.data.resources.side), keys), shares)]

    def _parts(self, name: str, pairs: Ints) -> list[tuple[tree.Ordering | Listed, Ints]]:
        """Each definition with the pairs that it orders: a line with `at` overrides one without."""
        default: Any = self._plain_definition(name) or self._listed[name]
        special = [each for each in self._definitions[name] if each.at is not None]
        if not special:
            return [(default, pairs)]
        resources = self._context.data.resources.side
        ordered_by = np.full(len(resources), -1)
        for position, line in enumerate(special):
            there = self._groups.covered(self._groups.pick(line.at, "resource", _AT_HINT).sets)
            if len(twice := np.flatnonzero(there & (ordered_by >= 0))):
                first = special[ordered_by[twice[0]]].rule.line
                message = f'line {first} already gives the priorities at "{resources.names[twice[0]]}"'
                raise ModelError(message, line.at.place, "let each resource have one line with `at`")
            ordered_by[there] = position
        if default is None and len(rest := np.flatnonzero(ordered_by < 0)):
            message = f'no line gives priorities at "{resources.names[rest[0]]}", so all agents tie there'
            self._context.note(
                message, special[0].rule.place, "add a line without `at`, such as: priorities by lottery"
            )
        rows = Ragged.group(ordered_by[self._context.data.pair_resource[pairs]] + 1, len(special) + 1, pairs)
        return [(line, rows[position]) for position, line in enumerate([default, *special]) if line is not None]

    def _share(self, share: tree.ListShare, scope: Scope) -> tuple[Floats, Bools]:
        """Its percentage at each resource, and which pairs of the scope count for it."""
        context, selector = self._context, share.who.selector
        if selector.kind in ("each", "family"):
            raise ModelError("a share of the list is for one group", selector.place, "give each group a clause")
        there = np.flatnonzero(np.bincount(scope.members["resource"]))
        evaluator = Evaluator(context, context.member_scope("resource").take(there))
        percent = np.zeros(len(context.data.resources.side))
        percent[there] = values = evaluator.amounts(share.percent)
        evaluator.reject((values < 0) | (values > 100), share.percent, "this share is not from 0% to 100%")
        sets = self._groups.pick(selector, "agent", "a list holds agents").sets
        return percent, members(context, sets.members, share.who, scope)


def _at(values: NDArray[Any], pairs: Ints | None) -> NDArray[Any]:
    """The values of some listed pairs. Pairs are always in ascending order, so all of them need no copy."""
    assert pairs is not None
    return values if len(pairs) == len(values) else values[pairs]

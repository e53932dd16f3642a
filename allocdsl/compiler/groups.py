"""Groups, families and selectors -> sets of agents or resources."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from allocdsl import limits
from allocdsl.compiler.context import Context, Ends, Family, Scope
from allocdsl.compiler.data import family_columns
from allocdsl.compiler.data.attribute import Attribute
from allocdsl.compiler.expressions import Evaluator
from allocdsl.compiler.families import group_by_keys
from allocdsl.compiler.links import build_links
from allocdsl.compiler.tickets import lottery_order, tickets
from allocdsl.errors import Diagnostic, ModelError, did_you_mean
from allocdsl.ir import Bools, Ints, Ragged, Selection, SideName, mask_of
from allocdsl.syntax import tree
from allocdsl.syntax.vocabulary import vocabulary
from allocdsl.tables import fold_text

_RESERVED = ("agent", "agents", "resource", "resources", "pair", "each")


class Picked(NamedTuple):
    """A selector's sets, and what an expression can read for each of them."""

    sets: Selection
    scope: Scope


class Groups:
    """The declared groups. Each is built when it is first needed, so that statements may come in any order."""

    def __init__(self, context: Context, statements: Sequence[tree.Statement]) -> None:
        self._context = context
        self._statements: dict[str, tree.Group | tree.Family | tree.Links] = {}
        self._built = context.families
        self._building: list[str] = []
        self._originals = next((each.original for each in statements if isinstance(each, tree.Repeat)), None)
        self._words = words = vocabulary(statements)
        for statement in declarations(statements):
            name = statement.name
            if name.text in (*_RESERVED, *map(words.word, _RESERVED)):
                raise ModelError(f'a group cannot be called "{name.text}"', name.place, "choose another name")
            if (first := self._statements.setdefault(name.text, statement)) is not statement:
                raise ModelError(
                    f'"{name.text}" is already declared on line {first.rule.line}', name.place, "rename one"
                )

    def family_sides(self) -> Mapping[str, SideName]:
        return {name: each.side for name, each in self._statements.items() if not isinstance(each, tree.Group)}

    def family_columns(self) -> dict[str, Mapping[str, Attribute]]:
        return {name: self._built[name].columns for name in self.family_sides() if name in self._built}

    def declared(self, name: tree.Name) -> Selection:
        return self._build(name).sets

    def links(self, name: tree.Name) -> tuple[Family, Ends]:
        if not isinstance(statement := self._statements.get(name.text), tree.Links):
            known = [each for each, statement in self._statements.items() if isinstance(statement, tree.Links)]
            hint = did_you_mean(name.text, known, f'declare them, as in: links {name.text} by COLUMN split ";"')
            if statement is not None:
                each = "each " * isinstance(statement, tree.Family)
                hint = f"to keep its members together, write: require together for {each}{name.text}"
            raise ModelError(f'there are no links "{name.text}"', name.place, hint)
        family = self._build(name)
        assert family.ends is not None
        return family, family.ends

    def group(self, name: tree.Name) -> Selection:
        if isinstance(self._statements.get(name.text), tree.Links):
            raise ModelError(
                f'"{name.text}" is a family of links, not one group', name.place, f"write `each {name.text}`"
            )
        if isinstance(self._statements.get(name.text), tree.Family):
            hint = (
                f"write `each {name.text}`, or name one group: group g = {self._statements[name.text].side}s where ..."
            )
            raise ModelError(f'"{name.text}" is a family of groups, not one group', name.place, hint)
        return self._build(name).sets

    def family(self, name: tree.Name) -> Family:
        if isinstance(statement := self._statements.get(name.text), tree.Group):
            hint = f"write `{name.text}` for all of it together, or `each {statement.side} in {name.text}`"
            raise ModelError(f'"{name.text}" is one group, not a family', name.place, hint)
        return self._build(name)

    def pick(self, selector: tree.Selector, side: SideName | None = None, why: str = "") -> Picked:
        """The sets of a selector. They must be on `side`, if given, for the reason `why`."""
        picked = self._pick(selector, side)
        if side is not None and picked.sets.side != side:
            raise ModelError(f"this picks {picked.sets.side}s, but {side}s are needed here", selector.place, why)
        return picked

    def pick_all(self, selectors: Iterable[tree.Selector]) -> list[Picked]:
        """The sets of a list such as `over a, b`, by side and then in lottery order: being listed first wins no tie."""
        selectors = list(selectors)
        picked = [self.pick(selector) for selector in selectors]
        names = [each.name.text if each.name else each.kind for each in selectors]
        drawn = [picked[at] for at in lottery_order(tickets(self._context.seed, "selector", names), names)]
        return sorted(drawn, key=lambda each: each.sets.side != picked[0].sets.side)

    def covered(self, sets: Selection) -> Bools:
        """Which members of the side are in any of the sets."""
        return mask_of(sets.members.index, len(self._context.roster(sets.side).side))

    def _pick(self, selector: tree.Selector, expected: SideName | None) -> Picked:
        side, name = selector.side, selector.name
        if name is None:
            assert side is not None
            everyone = np.arange(len(self._context.roster(side).side))
            if selector.kind == "each":
                return self._each(side, everyone)
            return Picked(Selection(side, [f"all {side}s"], Ragged.single(everyone)), Scope())
        if selector.kind == "family":
            family = self.family(name)
            count = len(family.sets)
            return Picked(family.sets, Scope(count, groups={name.text: np.arange(count)}, ends=family.ends))
        if selector.kind == "named":
            return self._named(name, expected)
        assert side is not None
        if selector.kind == "member":
            return self._each(side, self._members(side, (name,)))
        if (group := self.group(name)).side != side:
            hint = f"write: each {group.side} in {name.text}"
            raise ModelError(f'"{name.text}" is a group of {group.side}s', name.place, hint)
        return self._each(side, group.members.index)

    def _each(self, side: SideName, members: Ints) -> Picked:
        names = self._context.roster(side).side.names
        if len(members) < len(names):
            names = [names[member] for member in members.tolist()]
        sets = Selection(side, names, Ragged.each(members))
        return Picked(sets, Scope(len(members), {side: members}))

    def _named(self, name: tree.Name, expected: SideName | None) -> Picked:
        if name.text in self._statements:
            group = self.group(name)
            if name.text in self._context.roster(group.side).side.index:
                self._context.note(
                    f'"{name.text}" here means the group, not the {group.side} of that name',
                    name.place,
                    f"for the {group.side}, write: {group.side} {name.text}",
                )
            return Picked(group, Scope())
        sides: list[SideName] = ["resource", "agent"] if expected == "resource" else ["agent", "resource"]
        exact = [side for side in sides if name.text in self._context.roster(side).side.index]
        if len(exact) == 2 and expected is None:
            hint = f'write agent "{name.text}" or resource "{name.text}"'
            raise ModelError(f'"{name.text}" is both an agent and a resource', name.place, hint)
        for side in sides if expected else exact + sides:
            if (member := self._context.roster(side).find(name.text, name.place)) is not None:
                return self._each(side, np.array([member]))
        if (copies := self._copies(name)) is not None:
            return Picked(Selection("resource", [name.text], Ragged.single(copies), place=name.place), Scope())
        known = [*self._statements, *(each for side in sides for each in self._context.roster(side).side.names)]
        hint = did_you_mean(name.text, known, "declare it with `group`, or check the spelling")
        raise ModelError(f'no group, agent or resource is called "{name.text}"', name.place, hint)

    def _members(self, side: SideName, names: tuple[tree.Name, ...]) -> Ints:
        roster = self._context.roster(side)
        found = [roster.find(name.text, name.place) for name in names]
        missing = [name for name, member in zip(names, found, strict=True) if member is None]
        copies = {name: self._copies(name) if side == "resource" else None for name in missing}
        found += [copy for each in copies.values() if each is not None for copy in each.tolist()]
        if unknown := [name for name in missing if copies[name] is None][:20]:
            raise ModelError(
                Diagnostic(f'there is no {side} "{name.text}"', name.place, did_you_mean(name.text, roster.side.names))
                for name in unknown
            )
        return np.array(sorted({member for member in found if member is not None}))

    def _build(self, name: tree.Name) -> Family:
        if name.text in self._built:
            return self._built[name.text]
        if name.text not in self._statements:
            hint = did_you_mean(
                name.text, self._statements, f"declare it, as in: groups {name.text} = agents by {name.text}"
            )
            for side in ("agents", "resources"):
                if (plural := self._words.word(side)) == name.text + "es" or plural == name.text[:-1] + "ies":
                    hint = f"give the singular too: `call {side} {plural}, {name.text}`"
            raise ModelError(f'there is no group or family "{name.text}"', name.place, hint)
        if name.text in self._building:
            circle = " needs ".join([*self._building[self._building.index(name.text) :], name.text])
            raise ModelError(f"groups are defined in a circle: {circle}", name.place, "define one of them by a column")
        limits.check(len(self._building) + 1, limits.NESTING_DEPTH, "groups defined by one another", name.place)
        statement = self._statements[name.text]
        self._building.append(name.text)
        try:
            if isinstance(statement, tree.Links):
                return self._built.setdefault(name.text, build_links(self._context, statement))
            built = self._one(statement) if isinstance(statement, tree.Group) else self._by_keys(statement)
        finally:
            self._building.pop()
        return self._built.setdefault(name.text, built)

    def _one(self, group: tree.Group) -> Family:
        scope = self._context.member_scope(group.side)
        if group.condition is not None:
            members: Ints = np.flatnonzero(Evaluator(self._context, scope).truths(group.condition))
        else:
            members = self._members(group.side, group.names) if group.names else scope.members[group.side]
        return Family(
            Selection(group.side, [group.name.text], Ragged.single(members), place=group.name.place), {}, scope.size
        )

    def _by_keys(self, family: tree.Family) -> Family:
        context, source = self._context, family.source
        sets = group_by_keys(context, family)
        columns = family_columns(source, sets.names, context.inputs) if source else {}
        return Family(sets, columns, len(context.roster(family.side).side))

    def _copies(self, name: tree.Name) -> Ints | None:
        """The copies of the declared resource with this name, where `repeat` has made some."""
        if self._originals is None:
            return None
        sets = self._build(self._originals).sets
        return next(
            (sets.members[at] for at, each in enumerate(sets.names) if fold_text(each) == fold_text(name.text)), None
        )


def declarations(statements: Iterable[tree.Statement]) -> Iterator[tree.Group | tree.Family | tree.Links]:
    for statement in statements:
        if isinstance(statement, tree.Group | tree.Family | tree.Links):
            yield statement
        elif isinstance(statement, tree.Repeat):
            yield from statement.families()

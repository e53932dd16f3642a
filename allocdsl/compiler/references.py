"""What a name in an expression stands for: a param, a value of the pair, or a column."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from allocdsl.compiler.context import NONE, Context, Family, Scope
from allocdsl.compiler.data.attribute import Attribute
from allocdsl.errors import AllocError, ModelError, Place, did_you_mean
from allocdsl.ir import Bools, Floats, Ints, SideName
from allocdsl.syntax import tree
from allocdsl.tables import fold_column
from allocdsl.tables.column import Kind

PAIR_VALUES = {
    "utility": 'add a line such as: utility from "utilities.csv", or: utility = 6 - rank',
    "rank": 'add a line such as: preferences from "choices.csv", or: preferences by utility desc',
    "priority": 'add a line such as: priorities from "priorities.csv", or: priorities by score desc, lottery',
    "held": 'add a line such as: holdings from "first-round.csv"',
}
ENDS = ("one", "other")
_SIDES: tuple[SideName, ...] = ("agent", "resource")


class Cells(NamedTuple):
    """A column, and how to find the cell of each item of a scope."""

    attribute: Attribute
    items: Callable[[Scope], Ints]


class Computed(NamedTuple):
    """A value that is in no column, such as a rank, and is worked out for a scope."""

    read: Callable[[Scope], Floats]


Resolved = float | str | Cells | Computed


class Names:
    """The `.name` of a side's members or a family's groups, as an Attribute."""

    title = "name"

    def __init__(self, names: Sequence[str], origin: str, place: Place, side: SideName | None = None) -> None:
        self.names, self.origin, self.side, self._place = names, origin, side, place

    def kind(self) -> Kind:
        return "text"

    def blanks(self) -> Bools:
        return np.zeros(len(self.names), dtype=bool)

    def texts(self) -> tuple[Ints, list[str]]:
        return np.arange(len(self.names)), list(self.names)

    def read(self, kind: Kind) -> Floats:
        wanted = kind == "number"
        return np.array([float(name) if wanted and _is_number(name) else np.nan for name in self.names])

    def place(self, item: int) -> Place:
        return self._place

    def fault(self, items: Ints, wanted: Kind) -> AllocError:
        return ModelError(f'the name "{self.names[items[0]]}" is not a {wanted}', self._place, "compare it as text")


def _is_number(name: str) -> bool:
    return len(name) < 16 and name.replace(".", "", 1).isdecimal()


def resolve(context: Context, reference: tree.Reference, scope: Scope) -> Resolved:
    found = _bare(context, reference, scope) if reference.owner is None else _owned(context, reference, scope)
    if isinstance(found, Cells):
        context.read.add(id(found.attribute))
    return found


def find_column(columns: Mapping[str, Attribute], name: tree.Name, owner: str) -> Attribute:
    if (found := columns.get(fold_column(name.text))) is not None:
        return found
    origins = " or ".join(dict.fromkeys(column.origin for column in columns.values()))
    if not origins:
        hint = f"no table gives the {owner}s any columns" if owner != "pair" else "read some with a `pairs` statement"
        raise ModelError(f'no column "{name.text}" for each {owner}', name.place, hint)
    raise ModelError(f'no column "{name.text}" in {origins}', name.place, _column_hint(name.text, [columns]))


def _column_hint(name: str, tables: list[Mapping[str, Attribute]], others: Sequence[str] = ()) -> str:
    titles = [column.title for columns in tables for column in columns.values()]
    listing = ", ".join(titles[:12]) + (", ..." if len(titles) > 12 else "")
    advice = ([f"the columns are {listing}"] if titles else []) + ([f'text goes in quotes: "{name}"'] if others else [])
    return did_you_mean(name, [*titles, *others], "; ".join(advice))


def _owned(context: Context, reference: tree.Reference, scope: Scope) -> Resolved:
    assert reference.owner is not None
    owner, name = reference.owner, reference.name
    if owner.text == "pair":
        if scope.pair is None:
            raise _out_of_reach(reference, "pair")
        is_column = fold_column(name.text) in context.data.pair_columns
        if not is_column and (read := context.pair_values.reader(name.text)):
            return Computed(read)
        return Cells(find_column(context.data.pair_columns, name, "pair"), _pairs)
    for side in _SIDES:
        if owner.text == side:
            if side == "agent" and side not in scope.members and scope.ends is not None:
                hint = f"write one.{name.text} or other.{name.text}"
                raise ModelError("a link has two ends, so there is no single agent here", reference.place, hint)
            if side not in scope.members:
                raise _out_of_reach(reference, side)
            return _member_column(context, side, name)
    families = context.groups.family_sides()
    if owner.text in ENDS and owner.text not in families:
        if scope.ends is None:
            hint = "the ends of a link can be read in `every two agents where`, in `together`, and for `each` link"
            raise ModelError("there is no single link here", reference.place, hint)
        return Cells(_member_column(context, "agent", name).attribute, lambda scope: getattr(scope.ends, owner.text))
    if owner.text not in families:
        hint = did_you_mean(owner.text, ["agent", "resource", "pair", *families], "write agent, resource or pair")
        hint = hint if scope.ends is None else "write one or other, for the two ends of the link"
        raise ModelError(f'"{owner.text}" is not a family of groups', owner.place, hint)
    if owner.text not in scope.groups and families[owner.text] not in scope.members:
        raise _out_of_reach(reference, owner.text)
    return _family_column(context, owner, name)


def _pairs(scope: Scope) -> Ints:
    assert scope.pair is not None
    return scope.pair


def _member_column(context: Context, side: SideName, name: tree.Name) -> Cells:
    roster = context.roster(side)
    # A column that is headed "name" but is not the key is still reachable, as agent."Name".
    if fold_column(name.text) == "name" and not (name.quoted and "name" in roster.columns):
        attribute: Attribute = Names(roster.side.names, f"the {side}s", name.place, side)
    else:
        attribute = find_column(roster.columns, name, side)
    return Cells(attribute, lambda scope: scope.members[side])


def _family_column(context: Context, owner: tree.Name, name: tree.Name) -> Cells | Computed:
    family = context.groups.family(owner)

    def groups(scope: Scope) -> Ints:
        return scope.groups[owner.text] if owner.text in scope.groups else _groups_of(context, family, owner, scope)

    folded = fold_column(name.text)
    if folded == "name":
        return Cells(Names(family.sets.names, owner.text, name.place), groups)
    if folded == "size" and folded not in family.columns:
        return Computed(lambda scope: family.sets.members.sizes[groups(scope)].astype(np.float64))
    return Cells(find_column(family.columns, name, owner.text), groups)


def _groups_of(context: Context, family: Family, owner: tree.Name, scope: Scope) -> Ints:
    side = family.sets.side
    group = family.group_of[scope.members[side]]
    if len(odd := np.flatnonzero(group < 0)):
        who = context.roster(side).side.names[scope.members[side][odd[0]]]
        count = "no" if group[odd[0]] == NONE else "more than one"
        hint = f"a column of {owner.text} can be read only for a {side} in exactly one of its groups"
        raise ModelError(f'{side} "{who}" has {count} {owner.text}', owner.place, hint)
    return group


def _out_of_reach(reference: tree.Reference, what: str) -> ModelError:
    if what == "pair":
        hint = "values of a pair can be read in a measure, `weighted by`, `eligible`, `utility =` and sort keys"
    else:
        hint = f"it can be read where the statement runs over `each {what}`"
    return ModelError(f"there is no single {what} here", reference.place, hint)


def _bare(context: Context, reference: tree.Reference, scope: Scope) -> Resolved:
    name, folded = reference.name, fold_column(reference.name.text)
    is_param = name.text in context.inputs.params
    if not is_param and scope.pair is not None and (read := context.pair_values.reader(name.text)):
        return Computed(read)
    tables: dict[str, Mapping[str, Attribute]] = {side: context.roster(side).columns for side in scope.members}
    tables |= {family: context.groups.family(tree.Name(family, name.place)).columns for family in scope.groups}
    if scope.pair is not None:
        tables["pair"] = context.data.pair_columns
    owners = [owner for owner, columns in tables.items() if folded in columns or (folded == "name" and owner != "pair")]
    if is_param and not owners:
        return context.inputs.params[name.text]
    if is_param:
        hint = f"rename the param, or write {owners[0]}.{name.text} for the column"
        raise ModelError(f'"{name.text}" is both a param and a column', name.place, hint)
    if len(owners) > 1:
        hint = "write " + " or ".join(f"{owner}.{name.text}" for owner in owners)
        raise ModelError(f'more than one table here has a column "{name.text}"', name.place, hint)
    if owners:
        return _owned(context, reference._replace(owner=tree.Name(owners[0], name.place)), scope)
    if name.text in scope.groups:
        return _family_column(context, name, tree.Name("name", name.place))
    raise _unknown(context, reference, scope, list(tables.values()))


def _unknown(
    context: Context, reference: tree.Reference, scope: Scope, tables: list[Mapping[str, Attribute]]
) -> ModelError:
    name, folded = reference.name, fold_column(reference.name.text)
    if name.text in PAIR_VALUES:
        if scope.pair is None:
            return _out_of_reach(reference, "pair")
        return ModelError(f"the model gives no {name.text} to read here", name.place, PAIR_VALUES[name.text])
    if name.text in (*_SIDES, "pair"):
        return ModelError(f'"{name.text}" alone has no value', name.place, f"name a column, as in {name.text}.name")
    if scope.ends is not None and folded in context.data.agents.columns:
        hint = f"write one.{name.text} or other.{name.text}"
        return ModelError(f'a link has two ends, and each has its own "{name.text}"', name.place, hint)
    for side in _SIDES:
        if folded in context.roster(side).columns:
            return _out_of_reach(reference, side)
    if folded in context.data.pair_columns:
        return _out_of_reach(reference, "pair")
    hint = _column_hint(name.text, tables, [*context.inputs.params, *PAIR_VALUES])
    return ModelError(f'no column or param is called "{name.text}"', name.place, hint)

"""Tables with a row for each name: of agents, of resources, or of a family's groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from allocdsl.compiler.data.attribute import Ambiguous, Attribute, Lined, add_column
from allocdsl.compiler.data.bound import Inputs
from allocdsl.compiler.data.candidates import header_fixes, key_fixes
from allocdsl.compiler.data.faults import add_note
from allocdsl.compiler.data.headers import check_header, check_numbers_have_titles
from allocdsl.compiler.data.layout import is_keyless, named_columns, with_joined_key
from allocdsl.compiler.data.names import Roster, folded_index
from allocdsl.compiler.data.repeats import one_each
from allocdsl.errors import Diagnostic, ModelError, Place
from allocdsl.ir import Ints, scatter
from allocdsl.syntax import tree
from allocdsl.tables.column import TextColumn
from allocdsl.tables.fixes import Fix, blamed
from allocdsl.tables.kinds import heads_names
from allocdsl.tables.options import Options, read_options
from allocdsl.tables.summary import TableSummary, header_read, in_columns, names_read
from allocdsl.tables.table import Field, Table
from allocdsl.tables.text import SPACES, fold_column, fold_name, fold_text, quoted


class MemberTable(NamedTuple):
    """A table with a row for each name, and the columns to read from it."""

    table: Table
    options: Options
    key: int
    others: list[int]
    place: Place

    @property
    def names(self) -> Field:
        return self.table.pick(self.key)

    def other_keys(self) -> list[Fix]:
        """Fixes for another table, whose names may be those of a different column of this one."""
        fixes = key_fixes(self.table.without([self.key]), self.options)
        return [fix._replace(target=self.place) for fix in fixes if fix.options != "key none"]


def read_members(source: tree.Source, inputs: Inputs, noun: str = "group") -> MemberTable:
    loader, params, notes = inputs
    with blamed(source.place):
        options = read_options(source, "members", params)
    found = loader.read(source, options, notes)
    assert isinstance(found, Table)
    with blamed(source.place, partial(header_fixes, found)):
        table = with_joined_key(found, options)
        key, others = named_columns(table, options)
        if not options.key and not options.columns:
            check_numbers_have_titles(table, [key, *others])
        if not is_keyless(table, options):
            check_header(table, options, key, (), notes)
    if (
        key
        and not options.key
        and not heads_names(table.titles[key])
        and heads_names(table.titles[0])
        and 0 not in others
    ):
        message = f"the names of {table.origin} are read from {table.spelled(key)}, the first of its `columns`"
        add_note(notes, message, table.place(key, -1), f"if that is wrong, add: key {table.spelled(0)}")
    where = "by row" if is_keyless(table, options) else in_columns(table, [key])
    names = (names_read(noun, where, table.pick(key)),)
    summary = TableSummary(source.place.line, table.origin, header_read(found), len(table), names, "", found)
    loader.summaries[source.place] = summary
    return MemberTable(table, options, key, others, source.place)


def listed_members(statements: Sequence[tree.Members]) -> Field:
    """The names of all `agents ann, bob` lines of one side."""
    names = [name for statement in statements for name in statement.names]
    seen, faults = set(), []
    for name in names:
        text = name.text.strip(SPACES)
        if not text or text in seen:
            message = f"{quoted(text)} is listed twice" if text else "a name cannot be empty"
            faults.append(Diagnostic(message, name.place, "remove it"))
        seen.add(text)
    if faults:
        raise ModelError(faults)
    origin = f"the list on line {statements[0].rule.line}"
    return Field("name", origin, TextColumn([name.text for name in names]), lambda row: names[row].place)


def join(roster: Roster, members: MemberTable, declaring: bool) -> None:
    """Give the roster the table's columns."""
    with blamed(members.place, partial(key_fixes, members.table, members.options)):
        if declaring:
            members.options.refuse(("unknown",), f"the table that declares the {roster.noun}s")
            found = roster.side.input_order[members.names.column.coded[0]]
        else:
            found = roster.locate(members.names, members.options.unknown == "skip")
        columns = _columns(found, len(roster), members, roster.describe, roster.notes)
    for name, attribute in columns.items():
        if not (name in roster.columns and name == fold_column(members.names.title)):
            add_column(roster.columns, name, attribute, members.place)


def family_columns(source: tree.Source, names: Sequence[str], inputs: Inputs) -> Mapping[str, Attribute]:
    """The attributes of the groups with these names. A group with no row has blank cells; extra rows do no harm."""
    members = read_members(source, inputs)
    codes, texts = members.names.column.coded
    index = {fold_text(name): group for group, name in enumerate(names)}
    groups = [index.get(fold_text(text), -1) for text in texts]
    loose, taken = folded_index(names), set(groups)
    for code, text in enumerate(texts):
        if groups[code] < 0 and (group := loose.get(fold_name(text), -1)) >= 0 and group not in taken:
            groups[code] = group
            message = f"group names in {members.table.origin} are matched despite leading zeros"
            add_note(inputs.notes, message, source.place)

    def describe(group: int) -> str:
        return f"group {quoted(names[group])}"

    return _columns(np.array(groups, dtype=np.int64)[codes], len(names), members, describe, inputs.notes)


def _columns(
    found: Ints, count: int, members: MemberTable, describe: Callable[[int], str], notes: list[Diagnostic]
) -> dict[str, Attribute]:
    """The table's columns, lined up with `count` items. `found` is each row's item, or -1."""
    table, options, key, others, place = members
    with blamed(place):
        items, kept = one_each(found, members.names, table, options, describe, notes)
    chosen = others if is_keyless(table, options) else [key, *others]
    return lined_columns(table, chosen, scatter(items, kept, count, fill=-1), describe, notes, options)


def lined_columns(
    table: Table,
    chosen: Sequence[int],
    rows: Ints,
    describe: Callable[[int], str],
    notes: list[Diagnostic],
    options: Options,
) -> dict[str, Attribute]:
    """The chosen columns by folded header, where item k has row `rows[k]`."""
    columns: dict[str, Attribute] = {}
    wanted = set(chosen)
    for name, found in table.index.items():
        found = [column for column in found if column in wanted]
        if len(found) == 1:
            columns[name] = Lined(table.pick(found[0]), rows, describe, notes, options)
        elif found:
            columns[name] = Ambiguous(table.titles[found[0]], table.origin, table.repeated(found))
    if not any(table.titles):
        for column in chosen:
            name = f"column_{table.position(column) if options.excepted else column + 1}"
            columns[name] = Lined(replace(table.pick(column), title=name), rows, describe, notes, options)
    return columns

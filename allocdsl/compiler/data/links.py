"""Links between agents, read from columns of names, from rows of two names, or from a matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.attribute import Attribute, Lined
from allocdsl.compiler.data.bound import Inputs
from allocdsl.compiler.data.choices import split_cells
from allocdsl.compiler.data.faults import Faults, add_note, each_fault
from allocdsl.compiler.data.layout import Layout, check_names, rows_listing
from allocdsl.compiler.data.members import lined_columns
from allocdsl.compiler.data.names import Roster
from allocdsl.compiler.data.pairs import summarise
from allocdsl.compiler.data.repeats import one_each
from allocdsl.errors import DataError, Diagnostic, ModelError, Place
from allocdsl.ir import Bools, Ints
from allocdsl.syntax import tree
from allocdsl.tables.column import TextColumn
from allocdsl.tables.fixes import blamed
from allocdsl.tables.options import Options, read_options
from allocdsl.tables.summary import in_columns
from allocdsl.tables.table import Field, Listing, Table
from allocdsl.tables.text import fold_column, fold_text, quoted, truth_number
from allocdsl.words import counted, some

_OPTIONS_OF_COLUMNS = ("split", "unknown", "blank")


class Linked(NamedTuple):
    """Distinct links, sorted by the agent who names and then by the one who is named, with their columns."""

    one: Ints
    other: Ints
    columns: Mapping[str, Attribute]


def links_by_columns(statement: tree.Links, columns: Sequence[Attribute], agents: Roster, inputs: Inputs) -> Linked:
    """The links to those whom each agent names in her cells. To name someone twice is one link."""
    for word in (option.word for option in statement.options if option.word.text not in _OPTIONS_OF_COLUMNS):
        hint = 'here the options are split ";", unknown skip and blank "none"; commas go between columns'
        raise ModelError(f"`{word.text}` does not apply to links by columns", word.place, hint)
    _, params, notes = inputs
    options = read_options(tree.Source("table", "", statement.options, statement.rule.place), "choices", params)
    cells: list[str] = []
    for column in columns:
        codes, texts = column.texts()
        kept = ["" if fold_text(text) in options.format.blank else text for text in texts]
        cells += np.array([*kept, ""], dtype=object)[codes[agents.side.input_order]].tolist()
    owner = np.tile(agents.side.input_order, len(columns))

    def place(cell: int) -> Place:
        return columns[cell // len(agents)].place(int(owner[cell]))

    named, one = Field("", columns[0].origin, TextColumn(cells), place), owner
    if mark := _mark(named, agents, notes) if options.split is None else options.split:
        named, rows, _ = split_cells(named, mark)
        one = owner[np.array(rows, dtype=np.int64)]
    other = agents.locate(named, options.unknown == "skip", notes=notes)
    live = _between_two(one, other, named, agents, options, notes)
    return Linked(*np.divmod(np.unique(one[live].astype(np.int64) * len(agents) + other[live]), len(agents)), {})


def _mark(named: Field, agents: Roster, notes: list[Diagnostic]) -> str:
    """What sets off the names in a cell, where the statement does not say: a cell that is nobody's name has it."""
    codes, texts = named.column.coded
    for mark in ";\n|,":
        for code, text in enumerate(texts):
            if mark in text and agents.find(text, None) is None:
                place, shown = named.place(int(np.argmax(codes == code))), mark.replace("\n", "\\n")
                if mark == ",":  # it may be "Lee, Ann"
                    hint = 'if it is, add: split ","; if it is one name, add: split none'
                    raise DataError(f"{quoted(text)} looks like several names in one cell", place, hint)
                message = f"each cell such as {quoted(text)} in {named.origin} is read as a list of names"
                add_note(notes, message, place, f'to confirm, add: split "{shown}"')
                return mark
    return ""


def links_from_table(statement: tree.Links, agents: Roster, inputs: Inputs) -> Linked:
    """A link for each row of two names, or for each cell of a matrix that is not blank."""
    source, (loader, params, notes) = statement.source, inputs
    assert source is not None
    with blamed(source.place):
        options = read_options(source, "matrix" if statement.matrix else "rows", params)
        options.refuse(("default", "question", "split"), "a table of links")
    found = loader.read(source, options, notes)
    with blamed(source.place):
        layout, attributes = Layout(found) if isinstance(found, Listing) else None, list[int]()
        if isinstance(found, Table):
            layout, attributes = (_matrix(found, options), []) if statement.matrix else _rows(found, options, agents)
        assert layout is not None
        summarise(source, found, layout, ("agent", "agent"), loader)
        listing = layout.listing
        one, other = _ends(listing, agents, options, notes)
        field = listing.values[0] if statement.matrix and listing.values else listing.second
        if statement.matrix and listing.values:
            other = np.where(_empty_cells(field, one == other, notes), -1, other)
        if options.transposed:
            one, other = other, one
        live = _between_two(one, other, field, agents, options, notes)

        def describe(key: int) -> str:
            return "the link from {} to {}".format(*(agents.side.names[end] for end in divmod(key, len(agents))))

        table = found if isinstance(found, Table) and not statement.matrix else None
        keys = np.where(live, one.astype(np.int64) * len(agents) + other, -1)
        keys, rows = one_each(keys, field, table, options, describe, notes)

    def link(at: int) -> str:
        return describe(int(keys[at]))

    values = [replace(each, title="value") for each in listing.values] if statement.matrix else listing.values
    columns: Mapping[str, Attribute] = {fold_column(each.title): Lined(each, rows, link, notes) for each in values}
    if table is not None:
        columns = lined_columns(table, attributes, rows, link, notes, options)
    return Linked(*np.divmod(keys, len(agents)), columns)


def _rows(table: Table, options: Options, agents: Roster) -> tuple[Layout, list[int]]:
    chosen = table.find_all(options.columns) or list(range(len(table.columns)))
    if len(chosen) < 2:
        hint = "give it two columns of names; for a column of the agents' own table, write: links NAME by COLUMN"
        raise DataError(f"{table.origin} has no two columns for the ends of a link", options.source, hint)
    first, second, *rest = chosen
    if table.header_guessed and all(table.titles[end] in agents.side.index for end in (first, second)):
        hint = "add a header line, such as: one,other; or add to the source: header none"
        raise DataError(f"the first row of {table.origin} is a link, not a header", table.place(first, -1), hint)
    if rest and not options.columns and all(table.titles[each] in agents.side.index for each in chosen[1:]):
        raise DataError(f"{table.origin} looks like a matrix", options.source, "write `matrix` before the source")
    where = in_columns(table, [first]), in_columns(table, [second])
    return Layout(rows_listing(table, first, second, rest), where), rest


def _matrix(table: Table, options: Options) -> Layout:
    chosen = table.find_all(options.columns) or list(range(len(table.columns)))
    key = (table.find_all(options.key) or chosen or [0])[0]
    others = [column for column in chosen if column != key]
    if not others or not all(table.titles[column] for column in others):
        hint = "a matrix of links has a column of names, then a column for each agent, headed by her name"
        raise DataError(f"{table.origin} has no agent's name over each column", options.source, hint)
    check_names(table, [key])
    limits.check(len(table) * len(others), limits.PAIRS, "cells in a matrix of links", options.source)
    rows, columns = np.tile(np.arange(len(table)), len(others)), np.repeat(np.arange(len(others)), len(table))
    listing = Listing(table.pick(key), table.headers(others), rows, columns, [table.stacked(others, "value")])
    return Layout(listing, (in_columns(table, [key]), "in the header"), key)


def _ends(listing: Listing, agents: Roster, options: Options, notes: list[Diagnostic]) -> list[Ints]:
    faults, ends = Faults(), []
    for names, rows in ((listing.first, listing.first_rows), (listing.second, listing.second_rows)):
        with faults.gathered():
            found = agents.locate(names, options.unknown == "skip", notes=notes)
            ends.append(found if rows is None else found[rows])
    faults.check()
    return ends


def _empty_cells(cells: Field, diagonal: Bools, notes: list[Diagnostic]) -> Bools:
    """The cells of a matrix that are no link: the blank ones, and those of the diagonal that only fill it."""
    codes, texts = cells.column.coded
    nothing = np.array([*(truth_number(text) == 0 or text.strip("0.,") == "" for text in texts), False])[codes]
    filler = nothing | np.array([*(fold_text(text) in ("-", "–", "x") for text in texts), False])[codes]
    if np.any(nothing & ~diagonal):
        cell = int(np.argmax(nothing & ~diagonal))
        text = quoted(texts[codes[cell]])
        message = f"a cell of {cells.origin} that says {text} is a link too"
        add_note(notes, message, cells.place(cell), f"if it is none, add to the source: blank {text}")
    return (codes < 0) | (filler & diagonal)


def _between_two(
    one: Ints, other: Ints, field: Field, agents: Roster, options: Options, notes: list[Diagnostic]
) -> Bools:
    """Which entries join two agents. One that joins an agent to herself is an error, or is skipped with a note."""
    known = (one >= 0) & (other >= 0)
    if len(own := np.flatnonzero(known & (one == other))):
        if options.unknown != "skip":
            hint = "correct it, or to leave out such links, add: unknown skip"
            raise each_fault(
                own,
                lambda at: Diagnostic(f"{agents.describe(int(one[at]))} is linked to herself", field.place(at), hint),
                one[own],
            )
        names = some((quoted(agents.side.names[agent]) for agent in one[own]), len(own))
        message = f"skipped {counted(len(own), 'link')} of {field.origin} from an agent to herself: {names}"
        add_note(notes, message, field.place(int(own[0])))
    return known & (one != other)

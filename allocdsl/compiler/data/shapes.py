"""Tables of pairs that could be read in more than one shape. The declared names decide, or it is an error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.candidates import listed
from allocdsl.compiler.data.faults import add_note
from allocdsl.compiler.data.headers import is_declared
from allocdsl.compiler.data.layout import NAME_TITLES, VALUE_TITLES
from allocdsl.errors import DataError, Diagnostic, Place
from allocdsl.ir import SideName
from allocdsl.tables.column import ArrayColumn
from allocdsl.tables.fixes import Fix, refusal
from allocdsl.tables.kinds import SAMPLE, heads_names, is_answer
from allocdsl.tables.numbers import is_number
from allocdsl.tables.options import Options
from allocdsl.tables.table import Field, Listing, Table, numbered
from allocdsl.tables.text import fold_column, quoted

Declared = Mapping[SideName, Field]  # the names of each declared side


def lists_by_name(
    table: Table,
    options: Options,
    role: str,
    nouns: Sequence[SideName],
    declared: Declared,
    title: str,
    notes: list[Diagnostic],
) -> Listing | None:
    """A mapping of lists as a list for each name, or None if the lists are columns."""
    if not table.mapping or not len(table) or options.key or options.columns or options.choices:
        return None
    if fold_column(table.titles[0]) in (*NAME_TITLES, "", *(fold_column(each.title) for each in declared.values())):
        return None
    if options.use == "matrix":
        by_name = _are_matrix_rows(table, nouns, declared, notes)
    else:
        by_name = role == "pairs" and _are_allowed_lists(table, nouns, declared)
    if not by_name:
        return None
    limits.check(len(table) * len(table.columns), limits.PAIRS, "pairs", Place(table.origin))
    columns = range(len(table.columns))
    names, owners = table.headers(columns), np.repeat(columns, len(table))
    if options.use != "matrix":
        return Listing(names, table.stacked(columns, ""), owners, None, [])
    others = numbered(len(table), table.origin, table.pick(0).place, positional=True)
    return Listing(names, others, owners, np.tile(np.arange(len(table)), len(columns)), [table.stacked(columns, title)])


def check_rows_are_pairs(
    table: Table, chosen: Sequence[int], role: str, nouns: Sequence[SideName], declared: Declared
) -> None:
    """Refuse a matrix, or a survey, that has three columns and so could pass for rows of name, name and value."""
    if role not in VALUE_TITLES:
        return _check_no_grid(table, chosen, nouns, declared)
    first, second, value = (table.pick(column) for column in chosen)
    others = declared.get(nouns[1])
    known = (nouns[1], fold_column(others.title)) if others else (nouns[1],)
    if fold_column(value.title) in VALUE_TITLES[role] or (second.title and fold_column(second.title) in known):
        return
    if len(table) < 2 or len(first.column.coded[1]) < len(table):
        return
    if not second.title and (others or not _all_numbers(first)):
        return
    no_ranks = role != "utility" and not any(map(is_number, value.column.coded[1]))
    if no_ranks or _all_numbers(second):
        fixes = [Fix("", f"with a column for each {nouns[1]}", f"{role} matrix")] * (not no_ranks)
        fixes += [Fix(f"choices {listed(table, chosen[1:])}", "with a column for each choice")] * (role != "utility")
        fixes += [Fix(f"columns {listed(table, chosen)}", "if each row is one pair")]
        message = f"{table.origin} has one row for each {nouns[0]}, so it does not look like a list of pairs"
        raise refusal(message, table.place(chosen[1], -1), "", *fixes)


def _check_no_grid(table: Table, chosen: Sequence[int], nouns: Sequence[SideName], declared: Declared) -> None:
    """Refuse a grid of yes and no, or of ticks and blanks, whose first answers would pass for names."""
    if len(chosen) < 3 or nouns[1] in declared or heads_names(table.titles[chosen[1]]):
        return
    columns = [table.columns[at].head(SAMPLE) for at in chosen[1:3]]
    cells = {text for column in columns for text in column}
    if all(map(is_answer, cells - {""})) and ("" in columns[0] or max(map(len, columns[0]), default=0) > 1):
        grid = Fix("", f"with a column for each {nouns[1]}", "pairs matrix answer")
        pairs = Fix(f"columns {listed(table, chosen)}", "if each row is one pair")
        raise refusal(f"{table.origin} looks like a grid of answers", table.place(chosen[1], -1), "", grid, pairs)


def _are_matrix_rows(table: Table, nouns: Sequence[SideName], declared: Declared, notes: list[Diagnostic]) -> bool:
    first, name, (noun, other) = table.columns[0], quoted(table.titles[0]), nouns
    if noun in declared:
        return is_declared(table.titles[0], declared[noun])
    if not isinstance(first, ArrayColumn):
        return False
    if other in declared:
        return not is_declared(table.titles[-1], declared[other])
    hint = f"if that list names the {noun}s, add: key {name}; if {name} is one of the {noun}s, declare them"
    if np.array_equal(first.values - first.values[0], np.arange(len(first))):
        raise DataError(f"the list {name} of {table.origin} could hold names or values", table.place(0, -1), hint)
    message = f"each list of {table.origin}, such as {name}, is read as the values of one {noun}"
    add_note(notes, message, table.place(0, -1), hint)
    return True


def _are_allowed_lists(table: Table, nouns: Sequence[SideName], declared: Declared) -> bool:
    if nouns[0] in declared:
        return is_declared(table.titles[0], declared[nouns[0]])
    if others := declared.get(nouns[1]):
        if nouns[1] in table.index or fold_column(others.title) in table.index:
            return False
        if not is_declared(table.columns[0].text(0), others):
            return False
        if not _all_numbers(table.pick(0)):  # both sides may be numbered alike, so a number decides nothing
            return True
    kinds = {isinstance(column, ArrayColumn) for column in table.columns}
    if len(kinds) > 1 or any(len(column.coded[1]) < len(table) for column in table.columns):
        return False
    message = f"the lists of {table.origin} could be columns, or the {nouns[1]}s of each {nouns[0]}"
    hint = f'declare the {nouns[0]}s; or, for columns, call them "{nouns[0]}" and "{nouns[1]}"'
    raise DataError(message, Place(table.origin), hint)


def _all_numbers(field: Field) -> bool:
    return all(map(is_number, field.column.coded[1]))

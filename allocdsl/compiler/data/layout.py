"""Which columns of a table play which part in a statement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.faults import add_note, each_fault
from allocdsl.errors import DataError, Diagnostic, ModelError, Place
from allocdsl.tables.column import ArrayColumn, TextColumn
from allocdsl.tables.numbers import is_number
from allocdsl.tables.options import Options
from allocdsl.tables.table import Field, Listing, Table
from allocdsl.tables.text import counted, fold_column, quoted, truth_number

VALUE_TITLES = {"utility": ("utility", "value"), "preferences": ("rank",), "priorities": ("rank", "priority")}
NAME_TITLES = ("name", "id", "agent", "resource")
_TIME_TITLES = ("timestamp", "start_time", "startdate", "submitted_on", "zeitstempel", "horodateur", "marca_temporal")
_NO_HEADER = "add a header line, or say that there is none: header none. If it is the header, add: header {}"


def with_joined_key(table: Table, options: Options) -> Table:
    """With several columns after `key`, the table with a last column that joins them, as in "101-02"."""
    if len(options.key) < 2:
        return table
    parts = table.find_all(options.key)
    check_names(table, parts)
    names = TextColumn(["-".join(table.columns[part].text(row) for part in parts) for row in range(len(table))])
    positions = table.positions or range(len(table.columns))
    return replace(
        table,
        titles=[*table.titles, "-".join(table.titles[part] for part in parts)],
        columns=[*table.columns, names],
        positions=[*positions, positions[parts[0]]],
    )


def named_columns(table: Table, options: Options) -> tuple[int, list[int]]:
    """The column of names, and the others that are to be read. The table has been through `with_joined_key`."""
    if not table.columns:
        raise DataError(f"{table.origin} has no columns", Place(table.origin), "the first column holds the names")
    chosen = table.find_all(options.columns) or list(range(len(table.columns)))
    parts = table.find_all(options.key)
    key = len(table.columns) - 1 if len(parts) > 1 else (parts or chosen)[0]
    if options.use == "matrix":
        chosen = [column for column in chosen if column not in parts]
    if not options.key and not options.columns and len(chosen) > 1 and options.use != "matrix":
        _check_first_holds_names(table, options)
    check_names(table, [key])
    return key, [column for column in chosen if column != key]


def _check_first_holds_names(table: Table, options: Options) -> None:
    first = fold_column(table.titles[0])
    better = next((table.index[word][0] for word in NAME_TITLES if word in table.index), None)
    cells = [table.columns[0].text(row) for row in range(min(len(table), 20))]
    if _counts_rows(table):
        why = "only numbers its rows"
    elif options.use == "choices" and first in _TIME_TITLES:
        why = "says when each answer came"
    elif first in NAME_TITLES or better is None:
        return
    elif table.unordered:
        why = "is first only by the order of the keys"
    elif cells and all(cell.isalpha() and truth_number(cell) is not None for cell in cells):
        why = "holds yes and no"
    else:
        return
    hint = f"say which column holds the names, as in: key {quoted(table.titles[better or 1])}; for the first, key 1"
    raise DataError(f"the first column of {table.origin} {why}", table.place(0, -1), hint)


def check_names(table: Table, columns: Sequence[int]) -> None:
    """Every row has a name in each of these columns, and none is the header over again."""
    for column in columns:
        field = table.pick(column)
        codes, texts = field.column.coded
        if len(rows := np.flatnonzero(codes < 0)):
            hint = "fill it in, or remove the row; merged cells must be split and filled"
            raise each_fault(rows, lambda row: Diagnostic("this row has no name", field.place(row), hint))  # noqa: B023
        if field.title and field.title in texts and table.header_line:
            for row in np.flatnonzero(codes == texts.index(field.title))[:20].tolist():
                if all(each.text(row) == title for each, title in zip(table.columns, table.titles, strict=True)):
                    raise DataError("this row repeats the header", field.place(row), "remove it")


def check_header(table: Table, columns: Sequence[int]) -> None:
    """Refuse a header that is a row of data: one with a number above each column of numbers."""
    if not table.header_guessed:
        return
    numeric = []
    for column in columns[:200]:
        cells = [text for row in range(min(len(table), 20)) if (text := table.columns[column].text(row))]
        if all(map(is_number, cells)) and (cells or not len(table)):
            numeric.append(is_number(table.titles[column]))
    if any(numeric) and (all(numeric) or not len(table)):
        raise _no_header(table)


def pair_columns(
    table: Table, options: Options, role: str, keys: Mapping[str, str], notes: list[Diagnostic]
) -> tuple[int, int, list[int]]:
    """The two columns of names in the statement's order, and those of values.

    `keys` maps each side, in that order, to the folded header of its declared names.
    """
    nouns = list(keys)
    single = role in VALUE_TITLES
    wanted = ", ".join([*nouns, *VALUE_TITLES.get(role, ())[-1:]])
    chosen = table.find_all(options.columns)
    if chosen and (len(chosen) < 2 + single or (role != "pairs" and len(chosen) > 3)):
        raise ModelError(f"`columns` names {len(chosen)} here", options.words["columns"].place, f"name: {wanted}")
    if not chosen:
        chosen = _by_title(table, keys, notes)
        if len(chosen) > 2 and _counts_rows(table):
            chosen.remove(0)
        if single and len(chosen) > 3:
            titled = [each for each in chosen[2:] if fold_column(table.titles[each]) in VALUE_TITLES[role]]
            chosen[2:] = titled if len(titled) == 1 else chosen[2:]
        if role == "allocation":
            chosen[2:] = [each for each in chosen[2:] if fold_column(table.titles[each]) == "share"][:1]
        if len(chosen) < 2 + single or (single and len(chosen) > 3):
            hint = f"{table.listed()}; pick them with `columns`" if len(chosen) > 3 else table.listed()
            hint += {"utility": "; for a column per resource, write `utility matrix`"}.get(role, "")
            hint += "; for a column per choice, list them after `choices`" if single and role != "utility" else ""
            message = f"{table.origin} should have the columns {wanted}, and has {len(chosen)}"
            raise DataError(message, table.place(0, -1) if chosen else Place(table.origin), hint)
        if early := [each for each in chosen[:2] if fold_column(table.titles[each]) in VALUE_TITLES.get(role, ())]:
            message = f"the column {quoted(table.titles[early[0]])} stands where names are expected"
            raise DataError(message, table.place(early[0], -1), f"list the columns after `columns`, as: {wanted}")
        check_header(table, chosen)
    titled = [each for each in chosen[:2] if fold_column(table.titles[each]) not in nouns]
    doubtful = table.header_guessed and not single and not options.columns and len(titled) == 2
    if doubtful and any(table.titles[each] in table.columns[each].coded[1] for each in titled):
        check_names(table, chosen[:1])
        raise _no_header(table)
    return chosen[0], chosen[1], chosen[2:]


def rows_listing(table: Table, first: int, second: int, values: Sequence[int]) -> Listing:
    check_names(table, [first, second])
    return Listing(table.pick(first), table.pick(second), None, None, [table.pick(column) for column in values])


def matrix_listing(table: Table, options: Options, title: str, declared: bool) -> Listing:
    """`declared` says whether the names of the rows will be checked against a list."""
    key, others = named_columns(table, options)
    if options.repeats and options.repeats[1]:
        others = [column for column in others if column != table.find(options.repeats[1])]
    if not others:
        hint = "a matrix has a column of names, then a column for each resource"
        raise DataError(f"{table.origin} has only one column", table.place(key, -1), hint)
    if unnamed := [column for column in others if not table.titles[column]]:
        hint = "name it, or list the columns to read after `columns`"
        raise DataError(Diagnostic("this column has no header", table.place(each, -1), hint) for each in unnamed[:50])
    names = table.columns[key]
    if isinstance(names, ArrayColumn) and not (table.header_line or options.key or options.columns or declared):
        start = names.values.min(initial=1)
        if table.titles[key] and not np.array_equal(names.values, np.arange(start, start + len(names))):
            hint = f"if they are names, add: key {quoted(table.titles[key])}; if not, add a column or index of names"
            raise DataError(f"the first column of {table.origin} holds numbers", table.place(key, -1), hint)
    limits.check(len(table) * len(others), limits.PAIRS, "pairs", Place(table.origin))
    rows, columns = np.tile(np.arange(len(table)), len(others)), np.repeat(np.arange(len(others)), len(table))
    return Listing(table.pick(key), table.headers(others), rows, columns, [table.stacked(others, title)])


def choices_listing(table: Table, options: Options, notes: list[Diagnostic]) -> Listing:
    choices = table.find_all(options.choices)
    key, _ = named_columns(table, options)
    if key in choices:
        hint = "say which column holds the names, as in: key " + quoted("Username")
        raise ModelError("one column cannot hold both the names and a choice", options.words["choices"].place, hint)
    picks = table.stacked(choices, "choice")
    blank = picks.column.blanks.reshape(len(choices), len(table))
    gaps = blank & (np.cumsum(~blank[::-1], axis=0)[::-1] > 0)
    if gaps.any():
        message = f"{table.origin} has {counted(int(gaps.any(axis=0).sum()), 'row')} with a skipped choice"
        add_note(notes, Diagnostic(message + "; the later choices keep their ranks", picks.place(int(np.argmax(gaps)))))
    ranks = Field("rank", table.origin, ArrayColumn(np.repeat(np.arange(1, len(choices) + 1), len(table))), picks.place)
    return Listing(table.pick(key), picks, np.tile(np.arange(len(table)), len(choices)), None, [ranks])


def _by_title(table: Table, keys: Mapping[str, str], notes: list[Diagnostic]) -> list[int]:
    """All columns, with those first whose headers say which side they name."""
    columns = list(range(len(table.columns)))
    if len(columns) > 2 and _counts_rows(table):
        return columns
    distinct = len(set(keys.values())) == 2
    named: list[int | None] = []
    for noun, key in keys.items():
        found = table.index.get(noun) or (table.index.get(key) if distinct and key not in ("name", "id") else None)
        named.append(found[0] if found and len(found) == 1 else None)
    if named[0] == named[1] or (None in named and max(each or 0 for each in named) > 1):
        return columns
    rest = [column for column in columns if column not in named]
    if len(rest) < named.count(None):
        return columns
    order = [rest.pop(0) if column is None else column for column in named]
    if order != [0, 1]:
        parts = " and ".join(
            f"{quoted(table.titles[column])} as the {noun}" for noun, column in zip(keys, order, strict=True)
        )
        add_note(notes, Diagnostic(f"by their headers, {table.origin} is read with {parts}", table.place(order[0], -1)))
    return order + rest


def _counts_rows(table: Table) -> bool:
    """Whether the first column is the unnamed 0, 1, 2, ... or 1, 2, 3, ... that pandas and R write."""
    if (
        table.titles[0] not in ("", "Unnamed: 0")
        or not all(table.titles[1:])
        or not table.header_line
        or not len(table)
    ):
        return False
    numbers = table.columns[0].read("number", table.style).values
    return numbers[0] in (0, 1) and np.array_equal(numbers, np.arange(len(table)) + numbers[0])


def _no_header(table: Table) -> DataError:
    message = f"the first row of {table.origin} looks like data, not a header"
    hint = _NO_HEADER.format(table.header_line)
    return DataError(message, table.place(0, -1), hint.partition(". If")[0] if table.place(0, -1).source else hint)

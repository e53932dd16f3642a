"""The names of a matrix's rows: which column holds them, if any does."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from allocdsl.compiler.data.candidates import is_distinct, key_columns, key_fixes
from allocdsl.compiler.data.faults import add_note
from allocdsl.compiler.data.headers import filled, is_declared, most, no_header
from allocdsl.compiler.data.layout import is_keyless, named_columns
from allocdsl.compiler.data.strays import Sample
from allocdsl.errors import Diagnostic
from allocdsl.ir import Floats
from allocdsl.tables.column import ArrayColumn
from allocdsl.tables.fixes import Fix, refusal
from allocdsl.tables.kinds import common_look, heads_names, heads_times, look, ordinal, stem
from allocdsl.tables.options import Options
from allocdsl.tables.table import Field, Table
from allocdsl.tables.text import fold_text, quoted


class Expected(NamedTuple):
    """What the model says of a matrix. Each pair is for its rows, then its columns."""

    nouns: Sequence[str]
    declared: Sequence[Field | None] = (None, None)
    wants: str = "anything"  # of its cells; or "number", or "rank"
    attributes: Collection[str] = ()  # the folded titles that the model reads as attributes of the rows
    members: Collection[str] = ()  # the folded names that its rules use for members


def names_column(
    table: Table, options: Options, chosen: list[int], expected: Expected, notes: list[Diagnostic]
) -> tuple[int | None, int | None]:
    """The column of names, or None if the rows are numbered; and a column that only marks each row."""
    if is_keyless(table, options):
        return None, None
    if options.key:
        parts = table.find_all(options.key)
        return (parts[0] if len(parts) == 1 else named_columns(table, options)[0]), None
    (first, *rest), noun, place = chosen, expected.nouns[0], table.place(chosen[0], -1)
    if heads_times(table.titles[first], certain=True):
        message = f"the first column of {table.origin} says when each answer came"
        raise refusal(message, place, "say with `key` which column holds the names", *key_fixes(table, options))
    if not any(table.titles) and rest and not (options.columns and first):
        return _without_header(table, first, rest, expected, notes)
    if not (holds_values(table, first, rest, expected) if rest else options.columns and first) and not _is_passed_over(
        table, chosen, expected
    ):
        _check_not_stored_values(table, options, first, expected)
        return first, None
    if table.header_guessed and all(look(table.titles[at]) in ("number", "") for at in chosen):
        raise no_header(table)
    unlisted = 0 not in chosen and not heads_times(table.titles[0]) and (options.repeats or is_distinct(table, 0))
    if unlisted and not holds_values(table, 0, chosen, expected):
        message = f"`columns` lists only values, so the {noun}s of {table.origin} are read from its first column"
        add_note(notes, message, table.place(0, -1), f"to confirm, add: key {table.spelled(0)}")
        return 0, None
    keys = [at for at in key_columns(table) if at != first and not holds_values(table, at, [first], expected)]
    fixes = [Fix(f"key {table.spelled(at)}", f"if the names are in {table.spelled(at)}") for at in keys[:1]]
    fixes = fixes or [Fix("key none", f"if the {noun}s have no names")]
    fixes.append(Fix(f"key {table.spelled(first)}", "if these are names"))
    message = f"the column {table.spelled(first)} of {table.origin} holds values like the others, and not names"
    raise refusal(message, place, "", *fixes)


def _is_passed_over(table: Table, chosen: list[int], expected: Expected) -> bool:
    """Whether `columns` skips a column of names for a few small numbers, too few to show that they are serial."""
    first = chosen[0]
    if 0 in chosen or len(table) > 3 or expected.declared[0] is not None or heads_names(table.titles[first]):
        return False
    return common_look(filled(table, 0)) == "word" and all(
        re.fullmatch(r"\d\d?", text) for text in filled(table, first)
    )


def _without_header(
    table: Table, first: int, rest: list[int], expected: Expected, notes: list[Diagnostic]
) -> tuple[int | None, int | None]:
    cells, usual = filled(table, first), common_look(text for at in rest[:20] for text in filled(table, at))
    is_marker = len(table) > 1 and len(table.columns[first].coded[1]) == 1 and common_look(cells) != usual
    declared = usual != "number" and most(is_declared(text, expected.declared[0]) for text in cells)
    if not is_marker and (common_look(cells) != usual or declared):
        return first, None
    if is_distinct(table, first):
        if usual != "number" and not holds_values(table, first, rest, expected):
            return first, None
        fixes = Fix("key none", "for values"), Fix(f"key {table.spelled(first)}", "for names")
        raise refusal(
            f"the first column of {table.origin} could hold names or values", table.place(first, 0), "", *fixes
        )
    message = f"the rows of {table.origin} have no names, and are numbered from 1"
    message += f"; the {quoted(cells[0])} that starts each is left out" if is_marker else ""
    hint = "to confirm, add: key none" + (" except 1" if is_marker else "")
    add_note(notes, message, table.place(first, 0), hint)
    return None, first if is_marker else None


def holds_values(table: Table, column: int, others: Sequence[int], expected: Expected) -> bool:
    """Whether a column is one more like the others, rather than the names of the rows."""
    title, cells, (rows, columns) = table.titles[column], filled(table, column), expected.declared
    if common_look(cells) != "number":
        if not cells or (any(map(ordinal, cells)) and expected.wants == "rank" and not heads_names(title)):
            return bool(title) and len(table) > 0
        pool = {fold_text(text) for at in others[:20] for text in filled(table, at)}
        return not heads_names(title) and all(fold_text(text) in pool for text in cells)
    sample = Sample(table, [column, *others], "number")
    numeric = [at for at in others if sample.looks[at] in ("number", "")]
    if not numeric or (not title and any(table.titles)):
        return False
    if is_declared(title, columns):
        return True
    if rows is not None:
        return not most(is_declared(text, rows) for text in cells[:5]) and not heads_names(title)
    if title and most(_are_siblings(title, table.titles[at]) for at in others):
        return True
    if heads_names(title) or columns is not None or any(re.match(r"0\d", text) for text in cells):
        return False
    numbers = sample.numbers([column, *numeric])
    series = len(others) > 1 and all(_are_siblings(table.titles[others[0]], table.titles[at]) for at in others)
    return _are_values(numbers[:, 0], numbers[:, 1:], expected.wants == "rank", series)


def _are_siblings(title: str, other: str) -> bool:
    """Whether two titles are of a series, such as "p1" and "p2", or "Room A" and "Room B"."""
    return stem(title) == stem(other) or (" " in title and title.rpartition(" ")[0] == other.rpartition(" ")[0])


def _are_values(own: Floats, rest: Floats, ranks: bool, series: bool) -> bool:
    """Whether numbers under a title that says nothing are values. Serial numbers, and long ones, are names.

    So are those beside a `series` of titles to which their own does not belong.
    """
    steps, totals = np.diff(own), rest.sum(axis=1)
    if np.any(own != np.rint(own)) or own.min() < 0:
        return True
    if np.all(steps == 1) and own[0] in (0, 1) and not (ranks and np.ptp(totals) and not np.ptp(totals + own)):
        return False
    if np.ptp(totals) and not np.ptp(totals + own):  # each row spends the same points, or uses the same ranks
        return True
    if series or (len(own) > 1 and np.all(steps == 1)) or (len(own) > 4 and np.all(steps > 0)):
        return False
    if np.all(own % 5 == 0) or len(set(own)) < len(own):
        return True
    if own.min() >= max(100, 5 * rest.max()) or (len(own) > 5 and all(len(set(each)) < len(own) for each in rest.T)):
        return False
    return not (most(own > rest.max()) and (ranks or len(own) > 5))


def _check_not_stored_values(table: Table, options: Options, key: int, expected: Expected) -> None:
    """A frame's names are text or its index, so a first column of numbers needs more to vouch for it."""
    names, title = table.columns[key], table.titles[key]
    if isinstance(names, ArrayColumn) and not (
        table.header_line or options.columns or expected.declared[0] is not None
    ):
        start = names.values.min(initial=1)
        if title and not np.array_equal(names.values, np.arange(start, start + len(names))):
            fixes = Fix(f"key {table.spelled(key)}", "if they are names"), Fix("key none", "if the rows have no names")
            raise refusal(f"the first column of {table.origin} holds numbers", table.place(key, -1), "", *fixes)

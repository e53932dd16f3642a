"""Matrices: a row for each member of one side, and a column for each of the other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.candidates import listed
from allocdsl.compiler.data.faults import add_note
from allocdsl.compiler.data.headers import check_header, filled, folded_names, is_declared
from allocdsl.compiler.data.layout import Layout, check_names, is_keyless
from allocdsl.compiler.data.row_names import Expected, names_column
from allocdsl.compiler.data.strays import Sample, Stray, check_rows, find_strays, note_left_out
from allocdsl.errors import DataError, Diagnostic, Place, did_you_mean
from allocdsl.ir import Ints
from allocdsl.syntax.tree import Name
from allocdsl.tables.column import TextColumn
from allocdsl.tables.fixes import Fix, literal, refusal
from allocdsl.tables.kinds import common_look, grid_header, heads_names, ordinal
from allocdsl.tables.options import Options
from allocdsl.tables.summary import in_columns
from allocdsl.tables.table import Field, Listing, Table, numbered
from allocdsl.tables.text import fold_column, fold_name, quoted
from allocdsl.words import some

_END_COLUMNS = 100  # strays are looked for among so many at each end


def matrix_layout(table: Table, options: Options, title: str, expected: Expected, notes: list[Diagnostic]) -> Layout:
    if not table.columns:
        raise DataError(f"{table.origin} has no columns", Place(table.origin), "the first column holds the names")
    chosen = table.find_all(options.columns) or list(range(len(table.columns)))
    key, marker = names_column(table, options, chosen, expected, notes)
    unread = {key, marker, *(() if is_keyless(table, options) else table.find_all(options.key))}
    if options.repeats and options.repeats[1]:
        unread.add(table.find(options.repeats[1]))
    others = [column for column in chosen if column not in unread]
    if options.question:
        others = _of_question(table, others, options.question)
    if not others:
        advice = f"a matrix has a column of names, then a column for each {expected.nouns[1]}"
        fix = Fix("separator space", "if spaces separate its cells")
        raise refusal(f"{table.origin} has only one column", table.place(0, -1), advice, fix)
    if key is not None:
        check_header(table, options, key, others, notes, expected.declared)
        check_names(table, [key])
    strays = {} if options.columns or options.question else _strays(table, others, expected, notes)
    others = [column for column in others if column not in strays]
    named = [at for at in strays if heads_names(table.titles[at]) and common_look(filled(table, at)) != "number"]
    if named and key is not None and not options.key and common_look(filled(table, key)) == "date":
        fixes = (Fix(f"key {table.spelled(at)}", f"if the names are in {table.spelled(at)}") for at in (named[0], key))
        raise refusal(f"the first column of {table.origin} holds dates", table.place(key, -1), "", *fixes)
    if key is not None and options.format.omit != () and expected.declared[0] is None:
        check_rows(table, key, others, expected.nouns[0])
    limits.check(len(table) * len(others), limits.PAIRS, "pairs", Place(table.origin))
    first, rows = _numbered_rows(table) if key is None else (table.pick(key), np.arange(len(table)))
    columns: Ints
    if any(table.titles):
        second, columns = _column_names(table, others, options, expected, notes), np.arange(len(others))
    else:
        second, columns = _numbered_columns(table, others, options, marker if key is None else key)
    values = [table.stacked(others, title)]
    listing = Listing(first, second, np.tile(rows, len(others)), np.repeat(columns, len(table)), values)
    where = "by row" if key is None else in_columns(table, [key]), "in the header" if any(table.titles) else "by column"
    explicit = f"columns {listed(table, others)}" if strays else ""
    return Layout(listing, where, key, tuple(table.titles[column] for column in strays), explicit)


def _strays(table: Table, columns: list[int], expected: Expected, notes: list[Diagnostic]) -> dict[int, Stray]:
    """The columns to leave out, each with a note. A declared name vouches for its column, as does one in a rule."""
    if not any(table.titles):
        return {}
    noun, declared = expected.nouns[1], folded_names(expected.declared[1])
    ends = list(dict.fromkeys([*columns[:_END_COLUMNS], *columns[-_END_COLUMNS:]]))
    read = sorted({at for name in expected.attributes for at in table.index.get(name, ())} & set(columns))
    titles = {at: table.titles[at] for at in (*ends, *read)}
    vouched = {at for at, title in titles.items() if not title or fold_name(title) in declared}
    if len(vouched) == len(titles):
        return {}
    vouched |= {at for at, title in titles.items() if fold_column(title) in expected.members}
    read = [at for at in read if at not in vouched]
    strays = dict.fromkeys(read, Stray(f"is read by the model as an attribute of each {expected.nouns[0]}"))
    grid = [at for at in ends if grid_header(table.titles[at])]
    sample = Sample(table, [at for at in ends if at not in strays], expected.wants)
    if not sample.columns:
        return {}
    strays |= find_strays(sample, {*vouched, *grid})
    worded = any(common_look(sample.cells.get(at, ())) == "word" for at in grid)
    if len(grid) > 1 and worded and len({table.titles[at].partition("[")[0] for at in grid}) == 1:
        beside = [at for at in sample.columns if at not in (*grid, *vouched, *strays) and not sample.shares_cells(at)]
        strays |= dict.fromkeys(beside, Stray("is no part of the grid that the others form"))
    if unclear := [at for at, stray in strays.items() if not stray.clear]:
        kept = [at for at in columns if at not in strays]
        fixes = [Fix(f"columns {listed(table, kept)}", f"to read only the {noun}s")]
        fixes += [Fix(f"columns {listed(table, sorted(kept + unclear))}", "if it is one too")]
        message = f"the column {quoted(table.titles[unclear[0]])} of {table.origin} {strays[unclear[0]].why}"
        raise refusal(f"{message}, so it may be no {noun}", table.place(unclear[0], -1), "", *fixes)
    strays = dict(sorted(strays.items()))
    note_left_out(table, strays, noun, notes)
    return strays


def _option_of(title: str, question: str) -> str:
    """The option in a title `question [option]` or `question - option`; "" if the title is of another question."""
    parts = grid_header(title) or (title[: len(question)], title[len(question) :].removeprefix(" - "))
    fits = fold_column(parts[0]) == fold_column(question) and (grid_header(title) or parts[1] != title[len(question) :])
    return parts[1].strip() if fits else ""


def _of_question(table: Table, columns: list[int], question: Name) -> list[int]:
    if found := [at for at in columns if _option_of(table.titles[at], question.text)]:
        return found
    known = list(dict.fromkeys(parts[0] for parts in map(grid_header, table.titles) if parts))
    hint = f"its questions are {some(map(quoted, known), len(known))}" if known else table.listed()
    message = f"{table.origin} has no columns such as {quoted(question.text + ' [...]')}"
    raise DataError(message, question.place, did_you_mean(question.text, known, hint))


def _column_names(
    table: Table, columns: list[int], options: Options, expected: Expected, notes: list[Diagnostic]
) -> Field:
    if unnamed := [column for column in columns if not table.titles[column]]:
        more = f", nor have {len(unnamed) - 1:,} more" if unnamed[1:] else ""
        fixes = [Fix(f"except {listed(table, unnamed)}", "to leave it out")] * (2 * len(unnamed) < len(columns))
        raise refusal("this column has no header" + more, table.place(unnamed[0], -1), "name it", *fixes)
    names, titles = table.headers(columns), [table.titles[column] for column in columns]
    if options.question:
        return replace(names, column=TextColumn([_option_of(title, options.question.text) for title in titles]))
    parts = list(filter(None, takewhile(bool, map(grid_header, titles))))
    questions = list(dict.fromkeys(question for question, _ in parts))
    declared = expected.declared[1]
    if len(parts) < len(titles) or is_declared(titles[0], declared):
        return names
    if len(questions) > 1:
        if len({option for _, option in parts}) == len(parts) or not (declared or expected.wants == "rank"):
            return names
        fixes = [Fix(f"question {literal(each)}", f"for {quoted(each)}") for each in questions]
        raise refusal(f"{table.origin} has the grids of {len(questions)} questions", names.place(0), "", *fixes)
    # With nothing declared, a model may use the whole titles as names, unless its ranks are words as well.
    in_words = expected.wants == "rank" and any(ordinal(text) for at in columns for text in filled(table, at))
    option = f"question {literal(questions[0])}"
    if declared is None and not in_words:
        message = f"the {expected.nouns[1]}s of {table.origin} have names such as {quoted(titles[0])}"
        add_note(notes, message, names.place(0), f"for names such as {quoted(parts[0][1])}, add: {option}")
        return names
    message = f"the column {quoted(titles[0])} of {table.origin} is read as {quoted(parts[0][1])}, and so on"
    add_note(notes, message, names.place(0), f"to confirm, add: {option}")
    return replace(names, column=TextColumn([option for _, option in parts]))


def _numbered_rows(table: Table) -> tuple[Field, Ints]:
    """Names for rows that have none, and the name of each. A row of empty cells takes a number too."""
    gaps = [line for line in table.gaps if table.from_corner or table.header_line or line > table.lines[0]]
    rows = np.arange(len(table)) + np.searchsorted(gaps, table.lines)
    place = partial(_nearest, partial(table.place, 0), rows)
    return numbered(len(table) + len(gaps), table.origin, place, positional=True), rows


def _numbered_columns(table: Table, columns: list[int], options: Options, before: int | None) -> tuple[Field, Ints]:
    """Likewise for columns, which count from the one after `before`."""
    numbers = np.arange(len(columns))
    if not options.columns and not options.excepted and (before is None or before < columns[0]):
        start = table.position(before) + 1 if before is not None else 1 if table.from_corner else table.position(0)
        numbers = np.array([table.position(column) - start for column in columns])
    place = partial(_nearest, lambda at: table.place(columns[at], 0), numbers)
    return numbered(int(numbers[-1]) + 1, table.origin, place, positional=True), numbers


def _nearest(place: Callable[[int], Place], numbers: Ints, number: int) -> Place:
    return place(int(np.searchsorted(numbers, number)))

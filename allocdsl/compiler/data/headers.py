"""Checks of a header against the rows below it: a first row like the others is none, and a second may be one too."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from allocdsl.compiler.data.faults import add_note
from allocdsl.errors import DataError, Diagnostic
from allocdsl.syntax.tree import Span
from allocdsl.tables.fixes import Fix, refusal
from allocdsl.tables.kinds import MEASURE_WORDS, SAMPLE, heads_names, look, stem, title_words
from allocdsl.tables.numbers import is_number, parse_number
from allocdsl.tables.options import Options
from allocdsl.tables.table import Field, Table
from allocdsl.tables.text import fold_column, fold_name, fold_text, quoted

_MOST_COLUMNS = 50


def filled(table: Table, column: int) -> list[str]:
    """The cells of a column's first rows that are not blank."""
    return [text for text in table.columns[column].head(SAMPLE) if text]


def is_declared(name: str, names: Field | None) -> bool:
    return names is not None and (name in names.column.coded[1] or fold_name(name) in folded_names(names))


def folded_names(names: Field | None) -> set[str]:
    return set() if names is None else set(map(fold_name, names.column.coded[1]))


def is_block(table: Table) -> bool:
    return bool(table.place(0, -1).source)


def no_header(table: Table) -> DataError:
    fixes = [Fix("header none", "if it has no header")]
    fixes += [] if is_block(table) else [Fix(f"header {table.header_line}", "if that row is its header")]
    message = f"the first row of {table.origin} looks like data, not a header"
    return refusal(message, table.place(0, -1), "" if fixes[1:] else "start with a line of column names", *fixes)


def check_numbers_have_titles(table: Table, columns: Sequence[int]) -> None:
    """Refuse a header with a number above each column of numbers."""
    if not table.header_guessed:
        return
    numeric = []
    for column in columns[:200]:
        cells = [text for text in table.columns[column].head(20) if text]
        if all(map(is_number, cells)) and (cells or not len(table)):
            numeric.append(is_number(table.titles[column]))
    if any(numeric) and (all(numeric) or not len(table)):
        raise no_header(table)


def check_header(
    table: Table,
    options: Options,
    key: int,
    alike: Sequence[int],
    notes: list[Diagnostic],
    declared: Sequence[Field | None] = (None, None),
) -> None:
    """Refuse a header that is like the rows below, or that a second one follows. Note one that nothing confirms.

    The columns `alike` share their cells, as choices do. `declared` has the names of the key's side, and the other's.
    """
    if not table.header_guessed or not len(table):
        return
    _check_no_second(table, key, alike if options.use == "matrix" else ())
    if _named_by_title(table, options) or not table.titles[key]:
        return
    is_data = _is_data(table, options, key, alike[:_MOST_COLUMNS], declared)
    if is_data:
        raise no_header(table)
    if is_data is None and not is_block(table):
        message = f"the first row of {table.origin}, which starts with {quoted(table.titles[0])}, is read as its header"
        hint = f"if it is data, add: header none; to confirm, add: header {table.header_line}"
        add_note(notes, message, table.place(0, -1), hint)


def _named_by_title(table: Table, options: Options) -> bool:
    given = (*options.key, *options.columns, *options.choices)
    names = [end for each in given for end in ((each.first, each.last) if isinstance(each, Span) else (each,))]
    return any(table.has(name) and (name.quoted or not name.text.isdigit()) for name in names)


def _is_data(
    table: Table, options: Options, key: int, alike: Sequence[int], declared: Sequence[Field | None]
) -> bool | None:
    """None if nothing shows either way."""
    cells = {at: filled(table, at) for at in (*range(min(len(table.columns), _MOST_COLUMNS)), key, *alike)}
    titles, title = table.titles, table.titles[key]
    for at, texts in cells.items():  # a word above numbers, dates or addresses
        looks = set(map(look, texts))
        if titles[at] and looks in ({"number"}, {"date"}, {"address"}) and look(titles[at]) not in looks:
            return False
    in_matrix = options.use == "matrix" and alike and not is_declared(title, declared[0])
    if in_matrix and {fold_name(titles[at]) for at in alike} <= folded_names(declared[1]):
        return False
    if look(title) == "address" or (re.search(r"\d", title) and most(stem(title) == stem(each) for each in cells[key])):
        return True
    if heads_names(title):
        return False
    if any(
        texts and {look(text) for text in (titles[at], *texts)} == {"date"}
        for at, texts in cells.items()
        if at not in alike
    ):
        return True
    if is_declared(title, declared[0]):
        return title not in cells[key]
    if alike and all(is_number(titles[at]) or not titles[at] for at in alike):
        return _are_values([titles[at] for at in alike], [text for at in alike for text in cells[at]], len(cells[key]))
    for at, texts in cells.items():
        if at in alike:  # in a grid, a tick may be the column's own title
            texts = [text for other in alike if other != at or options.use != "matrix" for text in cells[other]]
        if at != key and not is_number(titles[at]) and fold_text(titles[at]) in map(fold_text, texts):
            return True
    if options.use == "choices" and any(is_declared(titles[at], declared[1]) for at in alike):
        return True
    known = any(heads_names(each) or title_words(each) & MEASURE_WORDS for each in titles[:_MOST_COLUMNS])
    repeating = any(len(texts) > 3 and 2 * len(set(texts)) <= len(texts) for texts in cells.values())
    return False if known or repeating or options.use not in ("members", "choices", "rows") else None


def _are_values(titles: list[str], cells: list[str], rows: int) -> bool | None:
    """Whether numbers in a header are like the cells below them, rather than numbering their columns."""
    numbers = [parse_number(title) for title in titles if title]
    values = [parse_number(text) for text in cells if is_number(text)]
    if not numbers or not values:
        return False
    low, high = min(values), max(values)
    if min(numbers) > high or not most(
        low - (high - low) / 2 <= number <= high + (high - low) / 2 for number in numbers
    ):
        return False
    if len(set(numbers)) == len(titles) > max(4, len(set(values))):
        return False
    steps = [later - earlier for earlier, later in pairwise(numbers)]
    in_order = len(numbers) == len(titles) and (set(steps) <= {1} or (len(steps) > 1 and min(steps) > 0))
    return None if in_order and (set(steps) <= {1} or sum(numbers) * rows != sum(values)) else True


def _check_no_second(table: Table, key: int, values: Sequence[int]) -> None:
    """Refuse a first row that words the header again: in the column of names, or above each column of numbers."""

    def bare(text: str) -> str:
        return fold_column(text).replace("_", "")

    if len(table) < 2 or not table.header_line or is_block(table):
        return
    heads = [table.columns[at].head(20) for at in values[:_MOST_COLUMNS]]
    numeric = [first for first, *rest in heads if any(rest) and all(is_number(text) for text in rest if text)]
    worded = len({first for first in numeric if first and not re.fullmatch(r"[\d\W]+", first)}) == len(numeric) > 1
    name = table.columns[key].text(0)
    if (heads_names(name) and bare(name) == bare(table.titles[key])) or (worded and (not name or heads_names(name))):
        line = int(table.lines[0])
        fixes = Fix(f"header {line}", "for its titles"), Fix(f"omit {line}", f"for those of line {table.header_line}")
        raise refusal(f"line {line} of {table.origin} looks like a second header", table.place(key, 0), "", *fixes)


def most(truths: Iterable[bool]) -> bool:
    return sum(1 if each else -1 for each in truths) > 0

"""Surveys of choices: a row for each person, with a column for each choice or a whole ranking in one cell."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.candidates import key_fixes
from allocdsl.compiler.data.faults import add_note
from allocdsl.compiler.data.headers import check_header, folded_names, most
from allocdsl.compiler.data.layout import Layout, named_columns
from allocdsl.errors import Diagnostic, ModelError, Place
from allocdsl.tables.column import ArrayColumn, TextColumn
from allocdsl.tables.fixes import Fix, fault, literal, refusal
from allocdsl.tables.kinds import ordinal
from allocdsl.tables.options import Options
from allocdsl.tables.summary import in_columns
from allocdsl.tables.table import Field, Listing, Table
from allocdsl.tables.text import SPACES, fold_name, quoted
from allocdsl.words import counted

_MARKS = ";>\n|,"
_MOST_TEXTS = 500


def choices_layout(table: Table, options: Options, declared: Sequence[Field | None], notes: list[Diagnostic]) -> Layout:
    """`declared` has the names of the rows' side and of the other, where the model declares them."""
    choices = table.find_all(options.choices)
    key, _ = named_columns(table, options)
    if key in choices:
        advice = "say with `key` which column holds the names"
        fixes = key_fixes(table.without(choices), options) or [Fix("key none", "if the rows have no names")]
        place = options.words["choices"].place
        raise ModelError([fault("one column cannot hold both the names and a choice", place, advice, *fixes)])
    check_header(table, options, key, choices, notes, declared)
    picks = table.stacked(choices, "choice")
    owners, ranks = np.tile(np.arange(len(table)), len(choices)), np.repeat(np.arange(1, len(choices) + 1), len(table))
    mark = _mark(picks, len(choices), declared[1], notes) if options.split is None else options.split
    blank = picks.column.blanks.reshape(len(choices), len(table))
    gaps = blank & (np.cumsum(~blank[::-1], axis=0)[::-1] > 0)
    if gaps.any():
        message = f"{table.origin} has {counted(int(gaps.any(axis=0).sum()), 'row')} with a skipped choice"
        add_note(notes, message + "; the later choices keep their ranks", picks.place(int(np.argmax(gaps))))
    if mark:
        picks, cells, places = split_cells(picks, mark)
        owners, ranks = owners[cells], ranks[cells] if len(choices) > 1 else np.array(places, dtype=np.int64)
    values = Field("rank", table.origin, ArrayColumn(ranks), picks.place)
    where = in_columns(table, [key]), in_columns(table, choices) + (f", split at {literal(mark)}" if mark else "")
    return Layout(Listing(table.pick(key), picks, owners, None, [values]), where)


def split_cells(field: Field, mark: str) -> tuple[Field, list[int], list[int]]:
    """The names in each cell, the row of each, and its place there from 1. Between `>`, an `=` joins equals."""
    codes, texts = field.column.coded
    parsed = [[_parts(level, "=") if mark == ">" else [level] for level in _parts(text, mark)] for text in texts]
    sizes = np.array([*(sum(map(len, levels)) for levels in parsed), 0])
    limits.check(int(sizes[codes].sum()), limits.PAIRS, "pairs", Place(field.origin))
    names, rows, places = [], [], []
    for row, code in enumerate(codes.tolist()):
        for place, tied in enumerate(parsed[code] if code >= 0 else (), 1):
            names += tied
            rows += [row] * len(tied)
            places += [place] * len(tied)
    return replace(field, column=TextColumn(names), place=lambda at: field.place(rows[at])), rows, places


def with_ordinals(ranks: Field, notes: list[Diagnostic]) -> Field:
    """The ranks, with those in words, such as `1st choice`, as numbers."""
    values = ranks.column.read("number", ranks.style).values
    if not np.any(np.isnan(values) & ~ranks.column.blanks):
        return ranks
    codes, texts = ranks.column.coded
    numbers = {text: str(rank) for text in texts if (rank := ordinal(text))}
    if not numbers:
        return ranks
    first = next(iter(numbers))
    message = f"{quoted(first)} in {ranks.origin} is read as rank {numbers[first]}, and so on"
    add_note(notes, message, ranks.place(int(np.argmax(codes == texts.index(first)))))
    cells = np.array([*(numbers.get(text, text) for text in texts), ""], dtype=object)
    return replace(ranks, column=TextColumn(cells[codes].tolist()))


def list_mark(texts: Sequence[str], declared: Field | None = None) -> str:
    """The mark at which most of these distinct texts are lists of names, and not names; "" if there is none."""
    marks = [mark for mark in _MARKS if 2 * sum(mark in text for text in texts) >= len(texts) > 0]
    known = folded_names(declared) if marks else set()
    for mark in marks:
        lists = [_parts(text, mark) for text in texts]
        if known:
            whole = sum(fold_name(text) in known for text in texts if mark in text)
            if not whole and most(fold_name(part) in known for parts in lists for part in parts):
                return mark
            continue
        places = defaultdict(set)
        for parts in lists:
            for place, part in enumerate(parts):
                places[part].add(place)
        moving = sum(len(each) > 1 for each in places.values())
        plain = all(";" in text for text in texts) if mark == ";" else mark == ">" and " > " in "".join(texts)
        if plain or moving > (mark == ","):
            return mark
    return ""


def _mark(picks: Field, columns: int, declared: Field | None, notes: list[Diagnostic]) -> str:
    codes, texts = picks.column.coded
    if not (mark := list_mark(texts[:_MOST_TEXTS], declared)):
        return ""
    code = next(code for code, text in enumerate(texts) if mark in text)
    place, shown = picks.place(int(np.argmax(codes == code))), quoted(texts[code])
    if mark == "," or columns > 1:  # forms list ticked boxes with commas, in an order that is not the respondent's
        meaning = "equally good choices" if columns > 1 else "a ranking, best first"
        fixes = Fix(f"split {literal(mark)}", f"if it is {meaning}"), Fix("split none", "if it is one name")
        raise refusal(f"{shown} looks like several names in one cell", place, "", *fixes)
    message = f"each cell such as {shown} in {picks.origin} is read as a ranking, best first"
    add_note(notes, message, place, "if it is one name, add: split none")
    return mark


def _parts(text: str, mark: str) -> list[str]:
    return list(filter(None, (part.strip(SPACES) for part in text.split(mark))))

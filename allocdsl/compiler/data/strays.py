"""Stray columns and rows of a matrix: those so unlike the others that they stand for no agent or resource."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from allocdsl.compiler.data.faults import add_note
from allocdsl.compiler.data.headers import is_block
from allocdsl.errors import Diagnostic
from allocdsl.ir import Floats
from allocdsl.tables import kinds
from allocdsl.tables.fixes import Fix, literal, refusal
from allocdsl.tables.footers import summary_kind
from allocdsl.tables.kinds import common_look, heads_times, is_placeholder, look, ordinal, title_words
from allocdsl.tables.numbers import parse_number
from allocdsl.tables.table import Table
from allocdsl.tables.text import fold_text, quoted, truth_number

_SAMPLE_CELLS = 4000
_PERSONAL = kinds.AGENT_WORDS | kinds.ID_WORDS | {"first", "last", "full", "sur", "surname", "your", "address", "e"}
_NEVER_MEMBERS = frozenset(
    {"id", "age", "gender", "sex", "capacity", "seats", "places", "quota", "kapazität", "plätze"}
)
_ABOUT_THE_ROW = _NEVER_MEMBERS | {"phone", "max", "maximum", "min", "minimum", "of", "total"}


class Stray(NamedTuple):
    """The reason why a column is unlike the others. Only a `clear` one is left out without asking."""

    why: str
    clear: bool = True


class Sample:
    """The first rows of the columns of a matrix. `wants` is what its cells must be: "number", "rank" or "anything"."""

    def __init__(self, table: Table, columns: Sequence[int], wants: str) -> None:
        self.table, self.columns, self.wants = table, list(columns), wants
        height = min(kinds.SAMPLE, max(4, _SAMPLE_CELLS // max(len(columns), 1)))
        self.cells = {at: table.columns[at].head(height) for at in columns}
        self.looks = {at: self._look(cells) for at, cells in self.cells.items()}

    def _look(self, cells: list[str]) -> str:
        found = common_look(cells)
        return "number" if found == "word" and self.wants == "rank" and any(map(ordinal, cells)) else found

    @cached_property
    def usual(self) -> str:
        """The look of most columns. Of two as common, the one that a matrix more often has."""
        counts = Counter(filter(None, self.looks.values()))
        if self.wants != "anything" and counts["number"]:
            return "number"
        return max(("word", "number", "date", "prose", "address"), key=counts.__getitem__)

    @cached_property
    def spread(self) -> Counter[str]:
        """For each folded text, the number of columns that hold it."""
        return Counter(text for cells in self.cells.values() for text in set(map(fold_text, cells)) if text)

    def shares_cells(self, column: int) -> bool:
        return any(self.spread[fold_text(text)] > 1 for text in self.cells[column])

    def numbers(self, columns: Sequence[int]) -> Floats:
        """A row for each row, with 0 for a blank."""
        point = self.table.style.marks.stated or self.table.style.marks.seen or "."
        values = {text: parse_number(text, point) for text in {text for at in columns for text in self.cells[at]}}
        return np.nan_to_num(np.array([[values[text] for text in self.cells[at]] for at in columns]).T)


def find_strays(sample: Sample, vouched: Collection[int] = ()) -> dict[int, Stray]:
    """The stray columns. Those that are `vouched` for are none."""
    found = {at: stray for at in sample.columns if at not in vouched and (stray := _unlike(sample, at))}
    rest = [at for at in sample.columns if at not in found and sample.looks[at] in ("number", "")]
    while len(rest) > 2 and sample.usual == "number":
        titled = [at for at in rest if summary_kind(sample.table.titles[at], exact=False) not in ("", "other")]
        ends = [at for at in dict.fromkeys([*titled[:5], rest[-1], rest[0]]) if at not in vouched]
        derived = {at: stray for at in ends if (stray := _derived(sample, at, [o for o in rest if o not in titled]))}
        if not derived:
            break
        found |= derived
        rest = [at for at in rest if at not in derived]
    return found if len(found) < len(sample.columns) else {}


def _unlike(sample: Sample, column: int) -> Stray | None:
    title, found, usual = sample.table.titles[column], sample.looks[column], sample.usual
    if heads_times(title, certain=found != "date") and (usual != "date" or heads_times(title, certain=True)):
        return Stray("says when each answer came")
    words = title_words(title)
    plain = not any(map(str.isdigit, title))  # unlike "Slot 2" and "Student 7"
    if plain and words & kinds.REMARK_WORDS and found != "number" and not sample.shares_cells(column):
        return Stray("holds remarks")
    if not found:
        return None
    if plain and (stray := _about_the_row(sample, column, words)):
        return stray
    if found == usual:
        return _beyond_ranks(sample, column) if found == "number" else _free_text(sample, column)
    texts = sample.table.columns[column].coded[1][:1000]
    if sample.shares_cells(column) or any(look(text) == usual for text in texts if usual != "word"):
        return None
    if all(is_placeholder(text) or text.startswith("#") for text in texts):
        return None
    if found == "number":
        truths = all(truth_number(text) is not None for text in texts)
        return None if truths else Stray("holds numbers, and the others do not", clear=bool(summary_kind(title)))
    what = {"date": "dates", "address": "addresses"}.get(found, "text")
    return Stray(f"holds {what}, and the others do not", found != "word" or len(texts) > 1)


def _only(words: set[str], known: frozenset[str]) -> bool:
    return all(word in known or word + "s" in known or word.removesuffix("s") in known for word in words)


def _about_the_row(sample: Sample, column: int, words: set[str]) -> Stray | None:
    """A column titled like an attribute. "Phone" or "Email" may be a duty or a good, so their cells must be odd too."""
    if not _only(words, _PERSONAL | _ABOUT_THE_ROW):
        return None
    if words & _NEVER_MEMBERS:
        return Stray("says who each row is" if "id" in words else "describes each row")
    if not words & (kinds.ID_WORDS | {"name", "surname", "phone"}) or sample.shares_cells(column):
        return None
    cells = list(filter(None, sample.cells[column]))
    if sample.looks[column] == "number":
        others = [at for at in sample.columns[:50] if at != column]
        largest = sample.numbers(others).max(initial=0) if others else 0
        odd = sample.usual != "number" or all(parse_number(text) > max(100 * largest, 999) for text in cells)
    else:
        odd = len(set(cells)) == len(cells) and not any(map(kinds.is_answer, cells))
    return Stray("says who each row is") if odd else None


def _free_text(sample: Sample, column: int) -> Stray | None:
    """Among columns that share a few answers, one with words of its own."""
    own = set(filter(None, sample.cells[column]))
    if sample.shares_cells(column) or sample.usual != "word" or all(map(kinds.is_answer, own)):
        return None
    if len(own) < 2 and not any(" " in text and not is_placeholder(text) for text in own):
        return None
    sharing = [at for at in sample.columns[:50] if sample.shares_cells(at)]
    answers = {fold_text(text) for at in sharing for text in sample.cells[at]} - {""}
    if len(sharing) < 2 or 2 * len(answers) > sum(bool(text) for at in sharing for text in sample.cells[at]):
        return None
    return Stray("holds text that no other column does", clear=len(own) > max(3, len(answers)))


def _beyond_ranks(sample: Sample, column: int) -> Stray | None:
    """Among ranks, a column whose numbers are all larger than there are columns."""
    count, texts = len(sample.columns), set(filter(None, sample.cells[column]))
    if sample.wants != "rank" or len(texts) < 2 or not all(parse_number(text) > count for text in texts):
        return None
    others = [at for at in sample.columns if at != column]
    within = sample.numbers(others).max(axis=0, initial=0) <= count
    return Stray("holds numbers too large for ranks", clear=False) if 2 * within.sum() > len(others) > 1 else None


def _derived(sample: Sample, column: int, columns: Sequence[int]) -> Stray | None:
    """A column that is the sum, mean or count of the rest."""
    title, others = sample.table.titles[column], [at for at in columns if at != column]
    if len(others) < 2:
        return None
    kind, own, cells = summary_kind(title, exact=False), sample.numbers([column])[:, 0], sample.numbers(others)
    if np.allclose(cells.sum(axis=1), own, rtol=1e-4) and own.any():
        evidence = len(np.unique(np.sort(cells[np.count_nonzero(cells, axis=1) > 1], axis=1), axis=0))
        if kind or (evidence > 1 + is_block(sample.table) and _adds_up_throughout(sample.table, column, others)):
            return Stray("adds up the others", bool(kind) or evidence > 4)
    counts = np.array([list(map(bool, sample.cells[at])) for at in others]).sum(axis=0)
    if kind == "mean" and np.allclose(cells.sum(axis=1) / np.maximum(counts, 1), own, atol=0.51):
        return Stray("averages the others")
    if kind and (np.array_equal(own, counts) or np.array_equal(own, np.count_nonzero(cells, axis=1))):
        return Stray("counts the others")
    if summary_kind(title) not in ("", "other") and (kind != "total" or np.all(own >= cells.max(axis=1))):
        return Stray("is titled as a summary of the others, though it does not follow from them", clear=False)
    return None


def _adds_up_throughout(table: Table, column: int, others: Sequence[int]) -> bool:
    own, *rest = (np.nan_to_num(table.columns[at].read("number", table.style).values) for at in (column, *others))
    return bool(np.allclose(sum(rest), own, rtol=1e-4))


def check_rows(table: Table, key: int, columns: Sequence[int], noun: str) -> None:
    """Refuse a first or last row that gives capacities or totals, where the reader of footers could not be sure."""
    if not table.header_line or len(table) < 3 or is_block(table):
        return
    for row in (len(table) - 1, 0):
        name, why = table.columns[key].text(row), ""
        words = title_words(name)
        if words & _NEVER_MEMBERS & kinds.CAPACITY_WORDS and _only(words, _ABOUT_THE_ROW | {"number", "no"}):
            why = "" if any(map(str.isdigit, name)) else "gives capacities"
        elif _has_figures_among_words(table, row, columns):
            why = "counts the others"
        elif _is_total(table, row, columns, summary_kind(name)):
            why = "sums up the others"
        if why:
            fixes = Fix(f"omit {literal(name)}", "to leave it out"), Fix("omit none", f"if it is one of the {noun}s")
            raise refusal(
                f"the row {quoted(name)} of {table.origin} {why}, it seems", table.place(key, row), "", *fixes
            )


def _has_figures_among_words(table: Table, row: int, columns: Sequence[int]) -> bool:
    own = [table.columns[at].text(row) for at in columns[:20]]
    if len(own) < 2 or not all(text[:1].isdigit() for text in own) or set(own) <= {"0", "1"}:
        return False
    others = [text for at in columns[:20] for other, text in enumerate(table.columns[at].head(20)) if other != row]
    return any(others) and not any(map(str.isdigit, "".join(others)))


def _is_total(table: Table, row: int, columns: Sequence[int], kind: str) -> bool:
    """Whether the row is labelled as a summary and could be one, or adds up every column whatever its label."""
    if kind in ("count", "mean"):
        return True
    evidence = 0
    for at in columns:
        if not kind and look(table.columns[at].text(row)) not in ("number", ""):
            return False
        if not kind and parse_number(table.columns[at].text(row)) < parse_number(table.columns[at].text(1)):
            return False  # spares reading a long column
        values = np.nan_to_num(table.columns[at].read("number", table.style).values)
        own, rest = values[row], np.delete(values, row)
        if not (own >= rest.max() if kind == "total" else math.isclose(rest.sum(), own, rel_tol=1e-4)):
            return False
        evidence += max(int(np.count_nonzero(rest)) - 1, 0)
    return kind == "total" or (evidence > 3 and len(columns) > 1)


def note_left_out(table: Table, strays: dict[int, Stray], noun: str, notes: list[Diagnostic]) -> None:
    for column, stray in list(strays.items())[:20]:
        message = f"the column {quoted(table.titles[column])} of {table.origin} {stray.why}, so it is no {noun}"
        hint = f"if it is one, declare the {noun}s, or list them all after `columns`"
        add_note(notes, message, table.place(column, -1), hint)

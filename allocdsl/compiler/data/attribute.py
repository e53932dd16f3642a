"""A table's column, lined up with the agents, resources, pairs or groups that it describes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.typing import NDArray

from allocdsl.compiler.data.faults import add_note, each_fault
from allocdsl.errors import AllocError, DataError, Diagnostic, Place
from allocdsl.ir import Bools, Floats, Ints
from allocdsl.tables.column import Kind, Style, TextColumn
from allocdsl.tables.fixes import Fix, as_fault, fault, literal
from allocdsl.tables.kinds import is_placeholder
from allocdsl.tables.numbers import is_number
from allocdsl.tables.options import Options
from allocdsl.tables.table import Field
from allocdsl.tables.text import SPACES, fold_text, is_tick, quoted

_MOST_ANSWERS = 200
_WANTED = {"number": "a number", "date": "a date", "truth": "yes or no", "text": "text"}


class Attribute(Protocol):
    """One column, lined up with its items: the agents, the resources, the listed pairs, or a family's groups.

    A source's `default` is already filled in. Each reading is computed once, and covers every item.
    """

    @property
    def title(self) -> str:
        """The header, as written."""

    @property
    def origin(self) -> str:
        """The table's name for messages, such as "schools.csv"."""

    def kind(self) -> Kind:
        """What all the cells that are not blank hold; "text" if they differ."""

    def blanks(self) -> Bools: ...

    def texts(self) -> tuple[Ints, list[str]]:
        """Each item's position in a list of the distinct texts; -1 where blank."""

    def read(self, kind: Kind) -> Floats:
        """As finite numbers, days since 1970, or 1 and 0 for yes and no; NaN where a cell is blank or no such thing."""

    def place(self, item: int) -> Place: ...

    def fault(self, items: Ints, wanted: Kind) -> AllocError:
        """The error for cells that were read, but are blank or not of the wanted kind. It names each cell."""


@dataclass(eq=False)
class Lined:
    """Item k has row `rows[k]` of the field, or no row where that is -1."""

    field: Field
    rows: Ints
    describe: Callable[[int], str]  # an item, such as: agent "ann"
    notes: list[Diagnostic]
    options: Options | None = None

    def __post_init__(self) -> None:
        self._cache: dict[str, Any] = {}

    @property
    def title(self) -> str:
        return self.field.title

    @property
    def origin(self) -> str:
        return self.field.origin

    def kind(self) -> Kind:
        if "kind" not in self._cache:
            kinds: tuple[Kind, ...] = ("number", "date", "truth")
            kind = next((kind for kind in kinds if self._holds(kind)), "text")
            self._cache["kind"] = "text" if kind == "truth" and any(map(is_tick, self.texts()[1])) else kind
        return self._cache["kind"]

    def blanks(self) -> Bools:
        return np.zeros(len(self.rows), dtype=bool) if self._default else self._empty()

    def texts(self) -> tuple[Ints, list[str]]:
        if "texts" not in self._cache:
            codes, texts = self.field.column.coded
            codes = self._line_up(codes, -1)
            if self._default:
                texts = texts if self._default in texts else [*texts, self._default]
                codes = np.where(codes < 0, texts.index(self._default), codes)
            used = np.bincount(codes + 1, minlength=len(texts) + 1)[1:] > 0
            if not used.all():
                codes = np.append(np.cumsum(used) - 1, -1)[codes]
                texts = [texts[code] for code in np.flatnonzero(used).tolist()]
            self._cache["texts"] = codes, texts
            self._note_stray_punctuation(codes, texts)
        return self._cache["texts"]

    def read(self, kind: Kind) -> Floats:
        reading = self.field.column.read(kind, self.field.style)
        if reading.remark:
            place = self.field.place(reading.at)
            if reading.doubt:
                doubt = fault(reading.remark, place, reading.hint, *reading.fixes)
                raise DataError([replace(doubt, source=self._source, isolated=True)])
            add_note(self.notes, reading.remark, place, reading.hint)
        return self._values(kind)

    def place(self, item: int) -> Place:
        row = int(self.rows[item])
        if self._default and self.options and self._empty()[item]:
            return self.options.words["default"].place
        return self.field.place(row) if row >= 0 else Place(self.origin)

    def fault(self, items: Ints, wanted: Kind) -> AllocError:
        items = np.asarray(items)
        first = np.unique(np.where(self.rows[items] < 0, -1 - items, self.rows[items]), return_index=True)[1]
        items, codes = items[first], self._line_up(self.field.column.coded[0], -2)
        written, among = int(np.count_nonzero(codes[items] >= 0)), len(np.unique(self.rows[codes >= 0]))

        def describe(item: int) -> Diagnostic:
            return replace(as_fault(self._fault(item, wanted, written / max(among, 1))), source=self._source)

        return each_fault(items, describe, codes[items], among if written == len(items) else 0)

    @property
    def _source(self) -> Place | None:
        return self.options.source if self.options else None

    @property
    def _default(self) -> str:
        return (self.options.default or "").strip(SPACES) if self.options else ""

    def _note_stray_punctuation(self, codes: Ints, texts: list[str]) -> None:
        """Among a few answers, "yes." beside "yes" is most likely a slip, and no rule would match it."""
        known = set(map(fold_text, texts)) if len(texts) <= _MOST_ANSWERS else set()
        for code, text in enumerate(texts if known else ()):
            if (bare := text.rstrip(".,!")) != text and fold_text(bare) in known:
                message = f"{quoted(text)} and {quoted(bare)} in {self.origin} are read as different values"
                place = self.place(int(np.argmax(codes == code)))
                add_note(self.notes, message, place, "if they mean the same, spell them alike")

    def _line_up(self, values: NDArray[Any], missing: Any) -> NDArray[Any]:
        if not len(values):
            return np.full(len(self.rows), missing, dtype=values.dtype)
        lined = values[self.rows]
        lined[self.rows < 0] = missing
        return lined

    def _empty(self) -> Bools:
        if "empty" not in self._cache:
            self._cache["empty"] = self._line_up(self.field.column.blanks, True)
        return self._cache["empty"]

    def _values(self, kind: Kind) -> Floats:
        if kind not in self._cache:
            values = self._line_up(self.field.column.read(kind, self.field.style).values, np.nan)
            if self._default:
                reading = TextColumn([self._default]).read(kind, Style(dates=self.field.style.dates))
                values[self._empty()] = np.nan if reading.doubt else reading.values[0]
            self._cache[kind] = values
        return self._cache[kind]

    def _holds(self, kind: Kind) -> bool:
        # One cell that is no such thing spares reading a long column of names as numbers, and then as dates.
        for row in self.rows[:20].tolist():
            if row >= 0 and (text := self.field.column.text(row)):
                if not (is_number(text) if kind == "number" else self._is(text, kind)):
                    return False
                break
        return not np.any(np.isnan(self._values(kind)) & ~self.blanks())

    def _is(self, text: str, kind: Kind) -> bool:
        return not math.isnan(TextColumn([text]).read(kind, self.field.style).values[0])

    def _fault(self, item: int, wanted: Kind, share: float) -> Diagnostic:
        """`share` is the part of the filled cells that is at fault. A `blank` that would erase most is no fix."""
        row, title = int(self.rows[item]), quoted(self.title or "value")
        text = self.field.column.text(row) if row >= 0 else ""
        if not text and self._default:
            return Diagnostic(f"the default {quoted(self._default)} is not {_WANTED[wanted]}", self.place(item))
        if text:
            message = f"{quoted(text)} is not {_WANTED[wanted]} (the {title} of {self.describe(item)})"
            erasable = share <= 0.5 or (share < 1 and is_placeholder(text))
            if not erasable or wanted == "text" or text.startswith("#") or any(map(str.isdigit, text)):
                return Diagnostic(message, self.place(item), _hint(text, wanted))
            words = ", ".join(map(literal, [*sorted(self.options.format.blank if self.options else ()), text]))
            fix = Fix(f"blank {words}", "if it means that the cell is empty", lossy=True)
            return fault(message, self.place(item), _hint(text, wanted), fix)
        hint = "or give the source a `default`, or test for it with is_blank"
        if row < 0:
            message = f"{self.describe(item)} has no row in {self.origin}, and so no {title}"
            return Diagnostic(message, self.place(item), "add one, " + hint)
        return Diagnostic(f"the {title} of {self.describe(item)} is blank", self.place(item), "fill it in, " + hint)


@dataclass(frozen=True, eq=False)
class Ambiguous:
    """A name that several columns have. It is an error only if the model reads it."""

    title: str
    origin: str
    diagnostic: Diagnostic

    def _fail(self, *_: Any, **__: Any) -> NoReturn:
        raise DataError([self.diagnostic])

    kind = blanks = texts = read = _fail

    def place(self, item: int) -> Place:
        return self.diagnostic.place or Place(self.origin)

    def fault(self, items: Ints, wanted: Kind) -> AllocError:
        return DataError([self.diagnostic])


def add_column(columns: dict[str, Attribute], name: str, attribute: Attribute, place: Place) -> None:
    if name in columns:
        title, origins = attribute.title, f"{columns[name].origin} and {attribute.origin}"
        hint = "rename one, or leave it out by listing the others after `columns`"
        attribute = Ambiguous(title, origins, Diagnostic(f"{quoted(title)} is a column of both {origins}", place, hint))
    columns[name] = attribute


def _hint(text: str, wanted: Kind) -> str:
    if text == "#UNCALCULATED!":
        return "this formula has no stored result; open the workbook in a spreadsheet program, and save it"
    if text.startswith("#") and text.endswith(("!", "?", "#", "N/A")):
        return "the spreadsheet has an error in this cell; correct it there"
    if wanted == "number" and text.endswith("%"):
        return "write it without the percent sign, as 15 or as 0.15, whichever the model expects"
    if wanted == "number" and is_number(text):
        return 'a column has one decimal mark: correct the cell, or state the mark with decimal "." or decimal ","'
    example = {"number": "a finite number", "date": "a date such as 2024-03-31", "truth": "yes or no", "text": "text"}
    return f"write {example[wanted]}" + (", and nothing else" if any(map(str.isdigit, text)) else "")

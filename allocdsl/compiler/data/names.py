"""The names of one side, and matching the names in a table to them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import repeat

import numpy as np

from allocdsl.compiler.data.attribute import Attribute, Lined
from allocdsl.compiler.data.faults import add_note, each_fault
from allocdsl.compiler.tickets import lottery_order, tickets
from allocdsl.errors import DataError, Diagnostic, Place, did_you_mean
from allocdsl.ir import Bools, Ints, Side, SideName
from allocdsl.ir.arrays import positions_in
from allocdsl.syntax.near_misses import FOR_EACH
from allocdsl.tables.fixes import Fix, fault, literal
from allocdsl.tables.footers import summary_kind
from allocdsl.tables.kinds import CAPACITY_WORDS, title_words
from allocdsl.tables.table import Field
from allocdsl.tables.text import fold_name, fold_text, quoted
from allocdsl.words import counted, some

_AMBIGUOUS = -2
_MOST_HINTS = 20
_MOST_COMPARED = 20_000


class Roster:
    """One side in lottery order, with its columns."""

    def __init__(self, noun: SideName, listed: list[str], origin: str, seed: int, notes: list[Diagnostic]) -> None:
        drawn = tickets(seed, noun, listed)
        order = lottery_order(drawn, listed)
        input_order = positions_in(order, len(listed))
        self.side = Side(np.array(listed, dtype=object)[order].tolist(), input_order)
        self.tickets = drawn[order]
        self.columns: dict[str, Attribute] = {}  # by folded header, with the column of names under its own
        self.header = ""  # over the names that declare the side, folded
        self.first_row: tuple[str, Place] | None = None  # that header and its source, if it is one only by position
        self.other_keys: Callable[[], list[Fix]] = list  # other columns of that source that could hold the names
        self.originals: Roster | None = None  # under `repeat`, the resources that these are copies of
        self._respelled: set[str] = set()  # each has had its note
        self.noun, self.origin, self.notes, self._listed = noun, origin, notes, listed

    def __len__(self) -> int:
        return len(self._listed)

    def describe(self, member: int) -> str:
        return f"{self.noun} {quoted(self.side.names[member])}"

    def find(self, name: str, place: Place | None) -> int | None:
        """The member with that name, exactly or after folding (which adds a note); None if there is none."""
        member = self.side.index.get(name, -1)
        if member < 0 and (member := self._folded.get(fold_name(name), -1)) >= 0 and name not in self._respelled:
            self._respelled.add(name)
            self.notes.append(Diagnostic(f"{quoted(name)} is read as the {self.describe(member)}", place))
        return member if member >= 0 else None

    def locate(
        self,
        field: Field,
        skip: bool,
        live: Bools | None = None,
        notes: list[Diagnostic] | None = None,
        advice: str = "",
    ) -> Ints:
        """The member that each row names; -1 if it is blank or skipped. Only `live` rows can be at fault."""
        notes = self.notes if notes is None else notes
        skippable, advice = not advice, advice or f"add it to {self.origin}"
        codes, texts = field.column.coded
        if field.positional:
            if len(field) != len(self):
                message = f"{field.origin} has room for {counted(len(field), self.noun)}, and there are {len(self):,}"
                raise DataError(
                    message, Place(field.origin), f"an array lists the {self.noun}s in their declared order"
                )
            return self.side.input_order
        matches = self._match(field, notes)
        members = np.append(matches, -1).astype(np.int32)[codes]
        if matches.min(initial=0) < 0:
            unknown = (members < 0) & (codes >= 0)
            rows = np.flatnonzero(unknown if live is None else unknown & live)
            faulty = rows[members[rows] == _AMBIGUOUS] if skip else rows
            if self.originals is not None:
                self._refuse_originals(field, rows, self.originals)
            if len(faulty):
                hints: dict[str, str] = {}
                among = int(np.count_nonzero(codes >= 0 if live is None else (codes >= 0) & live))
                when = f"to leave out {counted(len(rows), 'cell')} of {among:,}"
                fixes = [Fix("unknown skip", when, lossy=True)] * (skippable and 4 * len(rows) <= 3 * among)
                fixes += self.other_keys() if skippable and 2 * len(rows) > among else []
                raise each_fault(
                    faulty, lambda row: self._unknown(field, row, hints, advice, fixes), codes[faulty], among
                )
            if len(rows):
                names = [quoted(texts[code]) for code in np.unique(codes[rows]).tolist()]
                message = f"skipped {counted(len(rows), 'cell')} of {field.origin} naming no {self.noun}: "
                add_note(notes, message + some(names, len(names)), field.place(int(rows[0])))
            members[unknown] = -1
        return members

    @cached_property
    def _folded(self) -> dict[str, int]:
        return folded_index(self.side.names)

    def _match(self, field: Field, notes: list[Diagnostic]) -> Ints:
        """The member for each distinct text of the field."""
        codes, texts = field.column.coded
        if texts is self._listed or texts == self._listed:
            return self.side.input_order
        members = np.fromiter(map(self.side.index.get, texts, repeat(-1)), np.int64, len(texts))
        inexact = np.flatnonzero(members < 0)
        members[inexact] = [self._folded.get(fold_name(texts[code]), -1) for code in inexact.tolist()]
        folded = [code for code in inexact[members[inexact] >= 0].tolist() if texts[code] not in self._respelled]
        if folded:
            self._respelled.update(texts[code] for code in folded)
            shown = (f"{quoted(texts[code])} as {quoted(self.side.names[members[code]])}" for code in folded)
            message = f"{self.noun} names in {field.origin} are matched despite their spelling: "
            place = field.place(int(np.argmax(codes == folded[0])))
            add_note(notes, message + some(shown, len(folded), 3), place)
        return members

    def _refuse_originals(self, field: Field, rows: Ints, originals: Roster) -> None:
        """A repeated resource is no unknown name, so its rows are never skipped."""
        for row in rows[np.unique(field.column.coded[0][rows], return_index=True)[1]].tolist():
            if (member := originals.find(field.column.text(row), field.place(row))) is not None:
                name = originals.side.names[member]
                copy = next(each for each in self._listed if each.startswith(name + "/"))
                hint = f"name one copy, such as {quoted(copy)}"
                raise DataError(f"{quoted(name)} is repeated, and this does not say which copy", field.place(row), hint)

    def _unknown(self, field: Field, row: int, hints: dict[str, str], advice: str, fixes: list[Fix]) -> Diagnostic:
        name = field.column.text(row)
        if self._folded.get(fold_name(name)) == _AMBIGUOUS:
            message = f"{quoted(name)} could be more than one {self.noun}"
            return Diagnostic(message, field.place(row), f"spell it exactly as in {self.origin}")
        if name not in hints:
            close = did_you_mean(name, self._listed) if len(hints) < (_MOST_HINTS if len(self) < 2000 else 3) else ""
            hints[name] = f"{close} If not, {advice}" if close else advice
            if len(hints) <= _MOST_HINTS and self.noun == "resource" and (title := self._column_that_says(name)):
                hints[name] = f"that is a {quoted(title)} of some resources; group them by it, and " + FOR_EACH
        if self.first_row and fold_name(name) == fold_name(self.first_row[0]):
            fixes = [Fix("header none", f"if {self.origin} has no header", target=self.first_row[1])]
        elif summary_kind(name, exact=False) or title_words(name) & CAPACITY_WORDS:
            fixes = [Fix(f"omit {literal(name)}", "to leave out that row", lossy=True), *fixes]
        return fault(f"there is no {self.noun} {quoted(name)}", field.place(row), hints[name], *fixes)

    def _column_that_says(self, text: str) -> str:
        columns = (each for each in self.columns.values() if isinstance(each, Lined))
        return next((each.title for each in columns if text in each.texts()[1]), "")


def folded_index(names: Sequence[str]) -> dict[str, int]:
    index: dict[str, int] = {}
    for position, folded in enumerate(map(fold_name, names)):
        index[folded] = _AMBIGUOUS if folded in index else position
    return index


def declared_names(field: Field, noun: str, notes: list[Diagnostic]) -> list[str]:
    """The distinct names in a field. If all are such as "7.0", a program wrote whole numbers that way."""
    names = field.column.coded[1]
    if names and all(re.fullmatch(r"-?[0-9]+\.0", name) for name in names):
        return [name[:-2] for name in names]
    for row in np.flatnonzero(~field.column.blanks)[:_MOST_COMPARED:50].tolist():
        if re.fullmatch(r"[1-9][.,][0-9]{1,5}E\+[0-9]{2}", name := field.column.text(row)):
            message = f"the {noun} name {quoted(name)} looks like a long number that a spreadsheet has rounded"
            add_note(notes, message, field.place(row), "format the column as text, and export it again")
            break
    return names


def gathered_names(fields: Sequence[Field], noun: str, notes: list[Diagnostic]) -> list[str]:
    """All that the pair tables name on a side that is not declared. Later tables may spell a name another way."""
    fields = sorted(fields, key=lambda field: field.positional)
    names = declared_names(fields[0], noun, notes)
    for field in fields[1:]:
        own = declared_names(field, noun, notes)
        if field.positional or own == names:
            continue
        known = set(names)
        if new := [name for name in own if name not in known]:
            index, used = folded_index(names), set(own)
            matches = [index.get(fold_name(name), -1) for name in new]
            names = names + [name for name, at in zip(new, matches, strict=True) if at < 0 or names[at] in used]
    _check_twins(names, fields, noun, notes)
    return names


def _check_twins(names: list[str], fields: Sequence[Field], noun: str, notes: list[Diagnostic]) -> None:
    """With no declared names to go by, "North" beside "north" could be one thing or two."""
    many, joined = len(names) > _MOST_COMPARED, "".join(names)
    if many and joined in (joined.lower(), joined.upper()):
        return
    hint = f"spell them alike, or declare the {noun}s, so that each spelling means a declared one"

    def doubt(twins: tuple[str, str]) -> Diagnostic:
        field = next((field for field in fields if twins[1] in field.column.coded[1]), fields[0])
        codes, texts = field.column.coded
        place = field.place(int(np.argmax(codes == texts.index(twins[1])))) if twins[1] in texts else None
        return Diagnostic(f"{quoted(twins[0])} and {quoted(twins[1])} could be one {noun} or two", place, hint)

    if twins := _twins(names, str.casefold if many else fold_text):
        raise DataError(map(doubt, twins[:_MOST_HINTS]))
    if not many and (twins := _twins(names, fold_name)):
        shown = some((f"{quoted(one)} and {quoted(other)}" for one, other in twins), len(twins), 3)
        add_note(notes, f"these are read as different {noun}s: {shown}", doubt(twins[0]).place, hint)


def _twins(names: list[str], fold: Callable[[str], str]) -> list[tuple[str, str]]:
    if len(set(map(fold, names))) == len(names):
        return []
    first: dict[str, str] = {}
    return [(twin, name) for name in names if (twin := first.setdefault(fold(name), name)) != name]

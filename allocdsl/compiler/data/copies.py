"""Tables that speak of several resources at once: of all copies that `repeat` makes, or of a family's groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.attribute import Attribute, Lined
from allocdsl.compiler.data.names import Roster
from allocdsl.compiler.data.pairs import PairSource
from allocdsl.compiler.data.resolution import describe_pair
from allocdsl.errors import AllocError, DataError, Diagnostic, ModelError, Place
from allocdsl.ir import Bools, Floats, Ints, Ragged, Selection, SideName
from allocdsl.syntax import tree
from allocdsl.tables.column import Kind, TextColumn
from allocdsl.tables.table import Field
from allocdsl.tables.text import SPACES, fold_column, fold_text, quoted


class View(NamedTuple):
    """What a table calls the resources, and the resources that each of those names stands for."""

    names: Roster
    members: Ragged

    @classmethod
    def of(cls, family: Selection, resources: Roster, seed: int) -> View:
        listed = sorted(range(len(family)), key=lambda at: resources.side.input_position[family.members[at]].min())
        noun = cast(SideName, family.family)  # for messages
        names = Roster(noun, [family.names[at] for at in listed], resources.origin, seed, resources.notes)
        names.header = fold_column(family.family)
        return cls(names, family.members.take(np.array(listed, dtype=np.int64)[names.side.input_position]))


@dataclass(frozen=True, eq=False)
class Copied:
    """A column of the declared resources, as one of their copies."""

    attribute: Attribute
    original: Ints

    @property
    def title(self) -> str:
        return self.attribute.title

    @property
    def origin(self) -> str:
        return self.attribute.origin

    def kind(self) -> Kind:
        return self.attribute.kind()

    def blanks(self) -> Bools:
        return self.attribute.blanks()[self.original]

    def texts(self) -> tuple[Ints, list[str]]:
        codes, texts = self.attribute.texts()
        return codes[self.original], texts

    def read(self, kind: Kind) -> Floats:
        return self.attribute.read(kind)[self.original]

    def place(self, item: int) -> Place:
        return self.attribute.place(int(self.original[item]))

    def fault(self, items: Ints, wanted: Kind) -> AllocError:
        return self.attribute.fault(np.unique(self.original[items]), wanted)


class Copies:
    """The resources that a `repeat` line makes of the declared ones."""

    def __init__(self, line: tree.Repeat, declared: Roster, params: Mapping[str, float | str], seed: int) -> None:
        self._line, self._declared = line, declared
        values, originals = _values(line, params, len(declared)), declared.side.named(declared.side.input_order)
        listed = [f"{name}/{value}" for name in originals for value in values]
        if len(set(listed)) < len(listed):
            raise ModelError("two copies would have the same name", line.rule.place, 'use values without "/"')
        self.names = Roster("resource", listed, declared.origin, seed, declared.notes)
        self.names.originals = declared
        row, value = np.divmod(self.names.side.input_position, len(values))
        self._original = declared.side.input_order[row]
        self.view = View(declared, Ragged.group(self._original, len(declared)))
        self._own = {
            fold_column(name.text): Lined(as_field(name, texts), rows, self.names.describe, declared.notes)
            for name, texts, rows in ((line.original, originals, row), (line.value, values, value))
        }
        if len(self._own) < 2:
            raise ModelError(f'"{line.value.text}" names both families', line.value.place, "rename one")
        self.copy_columns()

    def copy_columns(self) -> None:
        """Give the copies every column that the declared resources have by now."""
        for title, attribute in self._declared.columns.items():
            self.names.columns.setdefault(title, Copied(attribute, self._original))
        for name in (self._line.original, self._line.value):
            folded = fold_column(name.text)
            if folded in self._declared.columns and not (
                name is self._line.original and folded == self._declared.header
            ):
                message = f'{self._declared.columns[folded].origin} already has a column "{name.text}"'
                raise ModelError(message, name.place, "choose another name")
        self.names.columns |= self._own

    def read(
        self, table: Callable[[Field | None], PairSource], notes: list[Diagnostic]
    ) -> dict[PairSource, View | None]:
        """A pair table names the declared resources, or else the copies themselves, and then needs no view."""
        before = len(notes)
        with suppress(AllocError):
            source = table(as_field(self._line.original, self.names))
            texts = source.names("resource").column.coded[1]
            if any(text in self.names.side.index and text not in self._declared.side.index for text in texts):
                return {source: None}
        del notes[before:]
        return {table(None): self.view}


def as_field(title: tree.Name, names: Roster | list[str]) -> Field:
    texts = names if isinstance(names, list) else names.side.named(names.side.input_order)
    return Field(title.text, f"line {title.place.line}", TextColumn(texts), lambda row: title.place)


def _values(line: tree.Repeat, params: Mapping[str, float | str], resources: int) -> list[str]:
    def integer(end: tree.Name) -> int:
        value = params.get(end.text, end.text)
        if not (value.removeprefix("-").isdecimal() if isinstance(value, str) else float(value).is_integer()):
            raise ModelError("a range runs between whole numbers or params", end.place, "list other values with commas")
        return int(value)

    values: dict[str, str] = {}
    for each in line.values:
        if isinstance(each, tree.Span) and integer(each.first) > integer(each.last):
            raise ModelError("this range is empty", each.place, "a range goes from low to high")
        count = len(values) + (integer(each.last) - integer(each.first) + 1 if isinstance(each, tree.Span) else 1)
        limits.check(min(count, 10**18) * resources, limits.COPIES, "copies of resources", each.place)
        listed = range(integer(each.first), integer(each.last) + 1) if isinstance(each, tree.Span) else [each.text]
        for text in (str(value).strip(SPACES) for value in listed):
            if not text or fold_text(text) in values:
                raise ModelError(f"{quoted(text)} is listed twice" if text else "a value cannot be empty", each.place)
            values[fold_text(text)] = text
    return list(values.values())


def spread(source: PairSource, view: View, agents: Roster, resources: Roster) -> None:
    """Turn the keys of a table that was resolved against a view into those of the pairs that it means."""

    def pairs(keys: Ints, entries: Ints) -> tuple[Ints, Ints]:
        agent, group = np.divmod(keys, len(view.names))
        limits.check(view.members.sizes[group].sum(), limits.PAIRS, "pairs", source.statement.rule.place)
        members = view.members.take(group)
        keys = agent[members.row] * len(resources) + members.index
        order = np.argsort(keys, kind="stable")
        return keys[order], entries[members.row][order]

    keys, entries = pairs(source.keys, source.entries)
    again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    for values in source.listing.values if len(again) else ():
        codes = values.column.coded[0]
        for at in again[codes[entries[again]] != codes[entries[again - 1]]][:1].tolist():
            pair = describe_pair(agents, resources, int(keys[at]))
            message = f"{values.origin} gives {pair} two values, since that resource is in two of the listed groups"
            raise DataError(message, values.place(int(entries[at])), "use a family whose groups do not overlap")
    source.keys, source.entries = np.delete(keys, again), np.delete(entries, again)
    source.blank_keys, source.blank_entries = pairs(source.blank_keys, source.blank_entries)

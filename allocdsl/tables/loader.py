"""The loader, which picks the reader for each source of a model, and reads each source once."""

from __future__ import annotations

import os
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from hashlib import sha256
from pathlib import Path
from typing import Any

from allocdsl import limits
from allocdsl.errors import DataError, Diagnostic, Place, did_you_mean
from allocdsl.syntax.tree import Source
from allocdsl.tables.column import ArrayColumn, Column, Style
from allocdsl.tables.files import locate, read_bytes
from allocdsl.tables.fixes import Fix, blamed, literal
from allocdsl.tables.numbers import Marks
from allocdsl.tables.options import Options
from allocdsl.tables.summary import TableSummary
from allocdsl.tables.table import Field, Listing, Table
from allocdsl.tables.text import quoted

_PREFLIB = (".soc", ".soi", ".toc", ".toi", ".cat")
_PREFLIB_GRAPHS = {".wmd": "weighted matching graph", ".tog": "tournament graph", ".pwg": "pairwise graph"}
_PREFLIB_GRAPHS |= dict.fromkeys((".mjg", ".wmg"), "majority graph")
_JSON = (".json", ".jsonl", ".ndjson")


class Loader:
    """A cache of the tables of one model, so that compiling it again reads nothing.

    `files` confines the paths that the model names: "any", "none", or a folder. Paths in `data` are the caller's own.
    Paths are held as text, since a pickled `Path` cannot be opened under another operating system.
    """

    def __init__(self, folder: Path, data: Mapping[str, Any], files: str = "any") -> None:
        self.folder, self.files = os.fspath(folder), files
        self.data = {name: _kept(value) for name, value in data.items()}
        self.paths: list[str] = []
        self.summaries: dict[Place, TableSummary] = {}  # by source; whoever lays a table out adds its own
        self.other_tables: dict[Place, list[Fix]] = {}  # by source: the way to each other table in its file
        self.size = 0  # of all that was read, roughly in bytes
        self._read: dict[tuple[Any, ...], Table | Listing] = {}
        self._hashes: dict[str, str | Table | Listing] = {}
        self._results: dict[tuple[str, str], Mapping[str, Any]] = {}

    def read(self, source: Source, options: Options, notes: list[Diagnostic]) -> Table | Listing:
        place = source.place if source.kind == "block" else None
        key = (source.kind, source.text, place, options.use, options.format, frozenset(options.words))
        with blamed(source.place):
            if key not in self._read:
                self._read[key] = _without_blanks(self._read_anew(source, options), options.format.blank)
            found = self._read[key]
            notes += [note for note in found.notes if note not in notes]
            if isinstance(found, Listing):
                options.refuse(("except", "question", "split"), f"{found.first.origin}, which has no columns")
                return found
            if options.excepted:
                found = found.without(found.find_all(options.excepted, notes))
            for names in (options.columns, options.choices):
                found.find_all(names, notes)
            return found

    @property
    def tables(self) -> list[TableSummary]:
        """The summaries, in the order of the model's lines."""
        return sorted(self.summaries.values(), key=lambda summary: summary.line)

    def fork(self) -> Loader:
        """A loader that starts with what this one has read, and whose own reading leaves this one as it is."""
        other = copy(self)
        vars(other).update({name: copy(value) for name, value in vars(self).items()})
        return other

    def result(self, source: Source) -> Mapping[str, Any] | None:
        """The stored result that an allocation was read from, if it was."""
        return self._results.get((source.kind, source.text))

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each file by its path as written, and of each passed table by its name."""
        hashes = {name: each if isinstance(each, str) else _digest(each) for name, each in self._hashes.items()}
        self._hashes.update(hashes)
        return hashes

    def _read_anew(self, source: Source, options: Options) -> Table | Listing:
        if source.kind == "block":
            from allocdsl.tables.blocks import read_block

            return read_block(source, options)
        if source.kind == "path":
            path = locate(source.text, Path(self.folder), self.files, source.place)
            return self._file(path, source.text, source, options)
        if source.text not in self.data:
            hint = f'pass it with --data {source.text}=PATH or data={{"{source.text}": ...}}; a path needs quotes'
            raise DataError(
                f"no table {quoted(source.text)} was passed", source.place, did_you_mean(source.text, self.data, hint)
            )
        value = self.data[source.text]
        if isinstance(value, str):
            return self._file(Path(value), value, source, options)
        options.refuse(("sheet", "encoding", "separator", "table"), "a table passed from Python")
        found = self._object(value, f'the table "{source.text}"', source, options)
        self._hashes.setdefault(source.text, found)
        self.size += 8 * (len(found) * len(found.columns) if isinstance(found, Table) else len(found.second))
        return found

    def _file(self, path: Path, name: str, source: Source, options: Options) -> Table | Listing:
        data = read_bytes(path, name, limits.TABLE_BYTES, source.place)
        self._hashes[source.text] = sha256(data).hexdigest()
        self.size += len(data)
        others = self.other_tables[source.place] = []
        if (resolved := os.path.realpath(path)) not in self.paths:
            self.paths.append(resolved)
        suffix, form = os.path.splitext(name)[1].lower(), options.format
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) or suffix in (".xlsx", ".xlsm", ".ods"):
            from allocdsl.tables.workbook import read_workbook

            options.refuse(("encoding", "separator", "table"), "a workbook")
            return read_workbook(data, name, options, others)
        options.refuse(("sheet",), f"{name}, which is not a workbook")
        is_json = suffix in _JSON or (not suffix and data[:100].lstrip()[:1] in (b"{", b"["))
        options.refuse(() if is_json else ("table",), f"{name}, which is not JSON")
        if suffix in _PREFLIB_GRAPHS and form.header is None:
            message = f"this is a PrefLib {_PREFLIB_GRAPHS[suffix]} ({suffix}), which holds no agents and resources"
            raise DataError(message, Place(name), "the PrefLib files that can be read are " + ", ".join(_PREFLIB))
        if data.startswith((b"\x1f\x8b", b"%PDF-")):
            raise DataError("this file is compressed or a PDF", Place(name), "unpack it, or export it as CSV or XLSX")
        if suffix == ".parquet" or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
            from allocdsl.tables.frames import read_parquet

            options.refuse(("encoding", "separator", "header", "omit"), "a Parquet file")
            return _styled(read_parquet(data, name), options)
        if suffix in _PREFLIB:
            from allocdsl.tables.preflib import read_preflib

            if options.use != "ranks":
                hint = "read it with `preferences from`, and no `choices`; its two sides need no declaring"
                raise DataError("a PrefLib file holds rankings and nothing else", source.place, hint)
            meaningless = "columns", "separator", "header", "decimal", "dates", "blank", "repeats", "omit"
            options.refuse(meaningless, "a PrefLib file")
            return read_preflib(data, name, form, suffix == ".cat")
        if is_json:
            from allocdsl.tables.jsonfile import inner_tables, parse_json, pick_table

            options.refuse(("separator",), "a JSON file")
            notes: list[Diagnostic] = []
            value = parse_json(data, name, form.encoding, notes, suffix in _JSON[1:])
            value = pick_table(value, form.table, name, options.words.get("table", source).place)
            for keys in inner_tables(value):
                way = ", ".join(map(literal, (*form.table, *keys)))
                others.append(Fix(f"table {way}", f"if the table is under {quoted(keys[-1])}"))
            found = self._object(value, name, source, options)
            if others and options.use == "members" and isinstance(found, Table) and not found.mapping:
                message = f"the entries of {name} have little in common, but each is read as a row"
                notes.append(
                    Diagnostic(message, Place(name), f"if each is a table, pick one, as in: {others[0].options}")
                )
            found.notes += notes
            return found
        from allocdsl.tables.delimited import read_delimited

        return read_delimited(data, name, form)

    def _object(self, value: Any, origin: str, source: Source, options: Options) -> Table | Listing:
        from allocdsl.tables.frames import read_value

        options.refuse(("omit", "header") if options.format.header_end else ("omit",), f"{origin}, which has no lines")
        if options.use == "allocation" and _is_result(value):
            self._results[source.kind, source.text] = value
            value = value["assignment"]
        elif options.use == "rows" and _is_result(value) and "status" in value:
            unplaced = value["unassigned"] if isinstance(value.get("unassigned"), list) else []
            value = value["assignment"] + [{"agent": name, "resource": None, "share": None} for name in unplaced]
        return _styled(read_value(value, origin, options), options)


def _kept(value: Any) -> Any:
    """A path as text, and an iterator, which reading would spend, as a list. An open file is refused later."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    return list(value) if hasattr(value, "__next__") and not hasattr(value, "read") else value


def _is_result(value: Any) -> bool:
    rows = value.get("assignment") if isinstance(value, Mapping) else None
    if not isinstance(rows, list):
        return False
    return all(isinstance(row, Mapping) for row in rows) and (bool(rows) or len(value) == 1 or "status" in value)


def _styled(found: Table | Listing, options: Options) -> Table | Listing:
    style = Style(Marks(options.format.decimal, ""), options.format.dates)
    if isinstance(found, Table):
        return replace(found, style=style)
    return replace(found, values=[replace(field, style=style) for field in found.values])


def _without_blanks(found: Table | Listing, words: frozenset[str]) -> Table | Listing:
    if not words:
        return found
    if isinstance(found, Table):
        return replace(found, columns=[column.without(words) for column in found.columns])

    def cleared(field: Field) -> Field:
        return replace(field, column=field.column.without(words))

    second = cleared(found.second) if found.second_rows is None else found.second
    return replace(found, second=second, values=list(map(cleared, found.values)))


def _digest(found: Table | Listing) -> str:
    """Of the titles and cells, in a form that does not depend on a library's version."""
    digest = sha256()
    columns: list[Column]
    if isinstance(found, Table):
        digest.update("\0".join(found.titles).encode("utf-8", "surrogatepass"))
        columns = found.columns
    else:
        columns = [field.column for field in (found.first, found.second, *found.values)]
        for rows in (found.first_rows, found.second_rows):
            digest.update(b"" if rows is None else rows.astype("<i4").tobytes())
    for column in columns:
        if isinstance(column, ArrayColumn):
            digest.update(column.values.astype("<f8" if column.values.dtype.kind == "f" else "<i8").tobytes())
        else:
            codes, texts = column.coded
            digest.update(codes.astype("<i4").tobytes())
            digest.update("\0".join(texts).encode("utf-8", "surrogatepass"))
    return digest.hexdigest()

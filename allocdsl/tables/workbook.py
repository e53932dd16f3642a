"""XLSX and ODS workbooks, through calamine."""

from __future__ import annotations

import io
import zipfile
from functools import partial
from typing import Any

from allocdsl import limits
from allocdsl.errors import AllocError, DataError, Diagnostic, Place, did_you_mean, some
from allocdsl.tables.column import Cell
from allocdsl.tables.grid import Grid, to_table
from allocdsl.tables.objects import to_cell
from allocdsl.tables.options import Options
from allocdsl.tables.table import Table
from allocdsl.tables.text import fold_text, quoted


def read_workbook(data: bytes, file: str, options: Options) -> Table:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        hint = "save it as .xlsx, without a password"
        raise DataError("this is an old .xls workbook, or one with a password", Place(file), hint)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            limits.check(unpacked, limits.WORKBOOK_UNPACKED_BYTES, f"bytes in {file} once unpacked", Place(file))
        from python_calamine import CalamineWorkbook

        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet, notes = _choose(book, file, options)
        rows: list[list[Any]] = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except (AllocError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the reader is no Exception
        hint = "open it in a spreadsheet program, and save it again as .xlsx or .csv"
        raise DataError(f"this is not a workbook that can be read: {str(error)[:200]}", Place(file), hint) from None
    cells: list[list[Cell]] = [
        [cell if type(cell) in (str, float) else to_cell(cell, file) for cell in row] for row in rows
    ]
    table = to_table(Grid(file, cells, range(1, len(cells) + 1), partial(_in_sheet, file, sheet), ""), options.format)
    table.notes[:0] = notes
    return table


def _choose(book: Any, file: str, options: Options) -> tuple[str, list[Diagnostic]]:
    names, wanted = book.sheet_names, options.format.sheet
    listed = some(map(quoted, names), len(names), 12)
    if wanted is None:
        notes = [
            Diagnostic(
                f"{file} has the sheets {listed}; the first is read", Place(file), 'to choose, add: sheet "NAME"'
            )
        ]
        return names[0], notes if len(names) > 1 and options.use != "allocation" else []
    for name in sorted(names, key=lambda name: name != wanted):
        if fold_text(name) == fold_text(wanted):
            return name, []
    hint = did_you_mean(wanted, names, f"its sheets are {listed}")
    raise DataError(f"no sheet {quoted(wanted)} in {file}", options.words["sheet"].place, hint)


def _in_sheet(file: str, sheet: str, line: int, position: int, title: str) -> Place:
    letters, position = "", position + 1
    while position:
        position, last = divmod(position - 1, 26)
        letters = chr(ord("A") + last) + letters
    return Place(
        file, line, cell=f"sheet {quoted(sheet)}, cell {letters}{line}" + (f" ({quoted(title)})" if title else "")
    )

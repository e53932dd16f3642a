"""Names as our own CSV output writes them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl.compiler.data.names import Roster
from allocdsl.tables.column import TextColumn
from allocdsl.tables.table import Field
from allocdsl.tables.text import SPACES

_GUARDED = tuple("'" + start for start in "=+-@'\t\r\n")


def unguarded(field: Field, roster: Roster | None = None) -> Field:
    """Without the apostrophe that our CSV output puts before a name that a spreadsheet would run as a formula."""
    codes, texts = field.column.coded
    place = field.place(0) if len(field) else None
    if place is None or not place.line or place.source or place.cell.startswith("sheet") or "'" not in "".join(texts):
        return field
    plain = [text[1:].strip(SPACES) if text.startswith(_GUARDED) else text for text in texts]
    if roster is not None:
        index = roster.side.index
        plain = [text if name not in index and text in index else name for text, name in zip(texts, plain, strict=True)]
    column = TextColumn(np.array([*plain, ""], dtype=object)[codes].tolist())
    return replace(field, column=column)

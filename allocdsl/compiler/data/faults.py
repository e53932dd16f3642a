"""Error gathering: many faults at once, one for each cause, and each note once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import numpy as np

from allocdsl.errors import AllocError, DataError, Diagnostic, LimitError, Place
from allocdsl.ir import Ints
from allocdsl.tables.fixes import as_fault

Item = TypeVar("Item")
Built = TypeVar("Built")

_MOST = 200
_MOST_PLACES = 5


class Faults:
    """Gathers the errors of steps that do not depend on each other."""

    def __init__(self) -> None:
        self._errors: list[AllocError] = []

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except LimitError:
            raise
        except AllocError as error:
            self._errors.append(error)

    def each(self, build: Callable[[Item], Built], items: Iterable[Item]) -> tuple[Built, ...]:
        """What is built from each item that has no fault."""
        built = []
        for item in items:
            with self.gathered():
                built.append(build(item))
        return tuple(built)

    def __bool__(self) -> bool:
        return bool(self._errors)

    def check(self) -> None:
        if self._errors:
            diagnostics = dict.fromkeys(each for error in self._errors for each in error.diagnostics)
            raise type(self._errors[0])(diagnostics)


def each_fault(
    rows: Ints, describe: Callable[[int], Diagnostic], causes: Ints | None = None, among: int = 0
) -> DataError:
    """An error with one diagnostic for each cause among `rows`, which by default all have the same.

    If they are most of the `among` cells that were read, the one cause is the layout.
    """
    isolated = 2 * len(rows) <= among or not among
    if causes is None or (not isolated and len(rows) > 2):
        causes = np.zeros(len(rows), dtype=np.int8)
    firsts = np.sort(np.unique(causes, return_index=True)[1])
    faults: list[Diagnostic] = []
    for first in firsts[:_MOST].tolist():
        fault, others = as_fault(describe(int(rows[first]))), rows[causes == causes[first]][1:]
        places = dict.fromkeys(_near(describe(row).place, fault.place) for row in others[:_MOST_PLACES].tolist())
        places.pop(_near(fault.place, fault.place), None)
        more = f" and {len(others) - _MOST_PLACES:,} more" if len(others) > _MOST_PLACES else ""
        message = fault.message + (f" (likewise {'; '.join(places)}{more})" if places else "")
        if len(firsts) > _MOST and not faults:
            message += f" (the first of {len(firsts):,} such faults)"
        faults.append(replace(fault, message=message, isolated=isolated))
    return DataError(dict.fromkeys(faults))


def _near(place: Place | None, first: Place | None) -> str:
    """A place in few words, for a reader who has just seen `first`."""
    if place is None or first is None or place.file != first.file:
        return str(place)
    cell = "" if place.cell == first.cell else place.cell
    return ", ".join(filter(None, [f"line {place.line}" if place.line else "", cell])) or place.cell or place.file


def add_note(notes: list[Diagnostic], message: str, place: Place | None, hint: str = "") -> None:
    if (note := Diagnostic(message, place, hint)) not in notes:
        notes.append(note)

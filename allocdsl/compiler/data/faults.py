"""Reporting many faults at once, and each note once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from allocdsl.errors import AllocError, DataError, Diagnostic, LimitError
from allocdsl.ir import Ints

_MOST = 200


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

    def check(self) -> None:
        if self._errors:
            diagnostics = dict.fromkeys(each for error in self._errors for each in error.diagnostics)
            raise type(self._errors[0])(diagnostics)


def each_fault(rows: Ints, describe: Callable[[int], Diagnostic]) -> DataError:
    """An error with a diagnostic for each of `rows`; past a few hundred, the rest are counted."""
    faults = list(dict.fromkeys(describe(row) for row in rows[:_MOST].tolist()))
    if len(rows) > _MOST:
        first = faults[0]
        faults[0] = Diagnostic(f"{first.message} (the first of {len(rows):,} such faults)", first.place, first.hint)
    return DataError(faults)


def add_note(notes: list[Diagnostic], note: Diagnostic) -> None:
    if note not in notes:
        notes.append(note)

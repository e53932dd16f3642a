"""Rows that name the same thing: an error, or settled by the `repeats` option."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from allocdsl.compiler.data.attribute import Lined
from allocdsl.compiler.data.candidates import key_fixes
from allocdsl.compiler.data.faults import add_note, each_fault
from allocdsl.errors import Diagnostic, ModelError
from allocdsl.ir import Floats, Ints
from allocdsl.tables.column import Kind, sort_keys
from allocdsl.tables.fixes import Fix, fault
from allocdsl.tables.kinds import heads_times
from allocdsl.tables.options import Options
from allocdsl.tables.table import Field, Table
from allocdsl.words import counted


def one_each(
    keys: Ints,
    field: Field,
    table: Table | None,
    options: Options,
    describe: Callable[[int], str],
    notes: list[Diagnostic],
    advice: str = "remove one",
    settles: bool = True,
) -> tuple[Ints, Ints]:
    """The distinct keys, ascending, and the row of `field` that counts for each. A negative key is left out.

    `settles` says whether the option `repeats` applies to these keys.
    """
    if keys.min(initial=0) < 0:
        live = np.flatnonzero(keys >= 0)
        keys, rows = sort_keys(keys[live])
        rows = live[rows]
    else:
        keys, rows = sort_keys(keys)
    which, by = (options.repeats if settles else None) or (None, None)
    if by is not None and table is None:
        raise ModelError("this source has no columns to order its repeats by", by.place, f"write: repeats {which}")
    clock = table.pick(table.find(by)) if table is not None and by is not None else None
    again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    if not len(again):
        return keys, rows

    def twice(at: int, hint: str, *fixes: Fix) -> Diagnostic:
        earlier = field.place(int(rows[at - 1]))
        where = f"line {earlier.line}" if earlier.line else earlier.cell
        message = f"{describe(int(keys[at]))} is listed again, after {where}"
        return fault(message, field.place(int(rows[at])), hint, *fixes)

    if which is None:
        few = 3 * len(again) < len(keys) or (len(again) == 1 and settles)
        fixes = _fixes(table, options, rows[again], rows[again - 1], few) if settles else []
        again = again[np.argsort(rows[again])]
        # Where many rows repeat, the cause is the layout.
        raise each_fault(again, lambda at: twice(at, advice, *fixes), keys[again] if few else None, 0 if few else 1)
    dropped = again if which == "first" else again - 1
    if clock is not None:
        involved = np.union1d(again, again - 1)
        times = np.zeros(len(keys))
        times[involved] = _times(Lined(clock, rows[involved], lambda at: describe(int(keys[involved[at]])), notes))
        order = np.lexsort((times, keys))
        rows, times = rows[order], times[order]
        deciding = again[~np.isin(again - 1 if which == "first" else again + 1, again)]
        if len(tied := deciding[times[deciding] == times[deciding - 1]]):
            raise each_fault(tied, lambda at: twice(at, f'both have the same "{clock.title}"; remove one'), keys[tied])
    message = f"left out {counted(len(dropped), 'repeated row')} of {field.origin}, such as for "
    add_note(
        notes, f"{message}{describe(int(keys[dropped[0]]))}; the {which} counts", field.place(int(rows[dropped[0]]))
    )
    return np.delete(keys, dropped), np.delete(rows, dropped)


def _fixes(table: Table | None, options: Options, later: Ints, earlier: Ints, few: bool) -> list[Fix]:
    """`repeats` is offered only where it keeps the data: for a few rows, for copies, or for a second answer."""
    if table is None:
        return [Fix(f"repeats {end}", f"for the {end} to count", lossy=True) for end in ("first", "last")] * few
    fixes = key_fixes(table, options) if options.use in ("members", "matrix", "choices") else []
    fixes = [fix for fix in fixes if not few or fix.options != "key none"]
    clocks = [table.spelled(at) for at, title in enumerate(table.titles) if heads_times(title, certain=True)]
    copies = not few and all(
        np.array_equal(each.coded[0][later], each.coded[0][earlier]) for each in table.columns[:50]
    )
    if few or copies or clocks or options.key:
        lost = f"to leave out {counted(len(later), 'row')} and keep the"
        fixes += [Fix("repeats first", f"{lost} first", lossy=True)]
        fixes += [Fix(f"repeats last{by}", "for the last", lossy=True) for by in (*(f", {c}" for c in clocks[:1]), "")]
    return fixes


def _times(clock: Lined) -> Floats:
    kind: Kind = "number" if clock.kind() == "number" else "date"
    values = clock.read(kind)
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise clock.fault(bad, kind)
    return values

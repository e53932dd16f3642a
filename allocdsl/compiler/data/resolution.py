"""Name resolution for a pair table: from its entries to the keys of the pairs that it lists."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from allocdsl.compiler.data.faults import Faults, add_note, each_fault
from allocdsl.compiler.data.names import Roster
from allocdsl.compiler.data.pairs import PairSource, is_result
from allocdsl.compiler.data.repeats import one_each
from allocdsl.errors import Diagnostic
from allocdsl.ir import Bools, Ints, SideName, scatter
from allocdsl.tables.column import sort_keys
from allocdsl.tables.fixes import Fix, refusal
from allocdsl.tables.numbers import is_number
from allocdsl.tables.table import Field, Listing
from allocdsl.tables.text import quoted
from allocdsl.words import counted, some


def describe_pair(agents: Roster, resources: Roster, key: int) -> str:
    agent, resource = divmod(key, len(resources))
    return f"{quoted(agents.side.names[agent])} with {quoted(resources.side.names[resource])}"


def resolve(source: PairSource, sides: Mapping[SideName, Roster], notes: list[Diagnostic]) -> None:
    """Find the keys of the pairs that the source lists."""
    listing, options = source.listing, source.options
    agents, resources = sides["agent"], sides["resource"]
    first, second = _members(source, sides[source.nouns[0]], sides[source.nouns[1]], notes)
    agent, resource = (first, second) if source.nouns[0] == "agent" else (second, first)
    keys = np.multiply(agent, len(resources), dtype=np.int64)
    keys += resource
    keys[(agent < 0) | (resource < 0)] = -1
    del first, second, agent, resource

    describe = partial(describe_pair, agents, resources)
    if listing.first_rows is None:
        keys, entries = one_each(keys, listing.second, source.table, options, describe, notes)
    elif options.use == "choices":
        keys, entries = _best_choices(keys, listing.second, notes)
    else:
        cells = listing.values[0] if listing.values else listing.second
        keys, entries = one_each(keys, cells, None, options, describe, notes, settles=False)
    blank = _blank(listing)
    blank = blank[entries] if blank.any() else blank[:0]
    if len(blank):
        source.keys, source.entries = keys[~blank], entries[~blank]
        source.blank_keys, source.blank_entries = keys[blank], entries[blank]
    else:
        source.keys, source.entries, source.blank_keys, source.blank_entries = keys, entries, keys[:0], entries[:0]
    if listing.first_rows is None and len(source.blank_keys) and options.default is None:
        message = f"{listing.first.origin} leaves {counted(len(source.blank_keys), 'pair')} blank, and so not allowed"
        place = listing.values[0].place(int(source.blank_entries.min()))
        add_note(notes, message, place, "to keep them, give the source a `default`")
    listed = np.diff(np.searchsorted(source.keys, np.arange(len(agents) + 1) * len(resources))) > 0
    source.silent = agents.side.input_order[~listed[agents.side.input_order]]
    role = source.statement.role
    if len(source.silent) and (role in ("utility", "preferences") or (role == "pairs" and options.default is None)):
        _note_silent(source, agents, notes)


def _members(source: PairSource, first: Roster, second: Roster, notes: list[Diagnostic]) -> tuple[Ints, Ints]:
    """The two members of each entry; -1 where it is left out."""
    listing, options, faults = source.listing, source.options, Faults()
    skip, live = options.unknown == "skip", None
    if not skip:
        _check_not_swapped(source, first, second)
    with faults.gathered():
        owners = first.locate(listing.first, skip)
        if listing.first_rows is not None:
            if len(blank := np.flatnonzero(listing.first.column.blanks)):
                raise each_fault(blank, lambda row: Diagnostic("this entry has no name", listing.first.place(row)))
            members, rows = one_each(owners, listing.first, source.table, options, first.describe, notes)
            owners = scatter(rows, members, len(owners), fill=-1)
            owners = owners[listing.first_rows]
        live = owners >= 0
    with faults.gathered():
        if listing.second_rows is None:
            items = second.locate(listing.second, skip, live)
            may_be_blank = options.use in ("choices", "ranks") or is_result(source.table)
            if not may_be_blank and len(blank := np.flatnonzero(listing.second.column.blanks)):
                raise each_fault(blank, lambda row: Diagnostic("this entry has no name", listing.second.place(row)))
        else:
            used = np.bincount(listing.second_rows, minlength=len(listing.second)) > 0
            items = second.locate(listing.second, skip, used)
            one_each(items, listing.second, None, options, second.describe, notes, settles=False)
            items = items[listing.second_rows]
    faults.check()
    return owners, items


def _check_not_swapped(source: PairSource, first: Roster, second: Roster) -> None:
    """One error that names the cause, in place of one for each cell."""
    names = source.listing.first
    texts = [] if names.positional else names.column.coded[1]
    swapped = texts and all(text in second.side.index and text not in first.side.index for text in texts)
    if swapped and all(first.find(text, None) is None for text in texts):
        message = f"{names.origin} has {second.noun}s, such as {quoted(texts[0])}, where {first.noun}s are expected"
        fix = Fix("", without="transposed") if source.options.transposed else Fix("transposed")
        raise refusal(message, names.place(0), "", fix)


def _best_choices(keys: Ints, picks: Field, notes: list[Diagnostic]) -> tuple[Ints, Ints]:
    live = np.flatnonzero(keys >= 0)
    keys, order = sort_keys(keys[live])
    entries = live[order]  # all first choices come before all second ones
    again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    if len(again):
        message = f"{picks.origin} has {counted(len(again), 'repeated choice')}; the best rank of each counts"
        add_note(notes, message, picks.place(int(entries[again].min())))
    return np.delete(keys, again), np.delete(entries, again)


def _blank(listing: Listing) -> Bools:
    """The entries that have values to give, and give none."""
    blank = np.ones(len(listing.values[0]) if listing.values else 0, dtype=bool)
    for each in listing.values:
        if blank.any():
            if is_number(each.column.text(0)):
                each.column.read("number", each.style)  # finds the blanks too, without listing the distinct texts
            blank &= each.column.blanks
    return blank


def _note_silent(source: PairSource, agents: Roster, notes: list[Diagnostic]) -> None:
    names = some((quoted(agents.side.names[agent]) for agent in source.silent), len(source.silent), 5)
    message = f"{source.listing.first.origin} lists nothing for {counted(len(source.silent), 'agent')}"
    fate, hint = "who can get nothing", "to allow unlisted pairs, give the source a `default`"
    if source.options.default is not None:
        fate, hint = "whose pairs all take the default", ""
    add_note(notes, f"{message}, {fate}: {names}", source.statement.rule.place, hint)

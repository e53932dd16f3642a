"""One pair table: from its source to the pairs that it lists."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from allocdsl.compiler.data.faults import Faults, add_note, each_fault
from allocdsl.compiler.data.layout import choices_listing, matrix_listing, pair_columns, rows_listing, with_joined_key
from allocdsl.compiler.data.names import Names
from allocdsl.compiler.data.repeats import one_each
from allocdsl.compiler.data.shapes import Declared, check_rows_are_pairs, lists_by_name
from allocdsl.errors import DataError, Diagnostic, some
from allocdsl.ir import Bools, Ints, SideName
from allocdsl.syntax import tree
from allocdsl.tables import Loader
from allocdsl.tables.column import sort_keys
from allocdsl.tables.numbers import is_number
from allocdsl.tables.options import Options, Use, read_options
from allocdsl.tables.table import Field, Listing, Table
from allocdsl.tables.text import counted, fold_column, quoted


@dataclass(eq=False)
class PairSource:
    """A pair's key is `agent * len(resources) + resource`."""

    statement: tree.PairTable
    options: Options
    listing: Listing
    table: Table | None
    nouns: tuple[SideName, SideName]  # of the listing's first and second names
    value_columns: list[int]  # in a table of rows
    keys: Ints = field(init=False)  # of the pairs listed with a value, ascending
    entries: Ints = field(init=False)  # the entry for each of them
    blank_keys: Ints = field(init=False)
    blank_entries: Ints = field(init=False)
    silent: Ints = field(init=False)  # the agents in no listed pair, as the input lists them

    def names(self, noun: SideName) -> Field:
        return self.listing.first if noun == self.nouns[0] else self.listing.second

    def why_absent(self, key: int, pair: str) -> Diagnostic | None:
        if self.options.default is not None or key in self.keys[np.searchsorted(self.keys, key) :][:1]:
            return None
        origin = self.listing.first.origin
        for entry in self.blank_entries[self.blank_keys == key].tolist():
            return Diagnostic(f"{origin} leaves {pair} blank", self.listing.values[0].place(entry))
        return Diagnostic(f"{origin} does not list {pair}", self.statement.rule.place)


def read_pairs(
    statement: tree.PairTable,
    loader: Loader,
    params: Mapping[str, float | str],
    declared: Declared,
    notes: list[Diagnostic],
) -> PairSource:
    role = statement.role
    use: Use = "matrix" if statement.matrix else "rows" if role in ("utility", "pairs") else "ranks"
    options = read_options(statement.source, use, params)
    found = loader.read(statement.source, options, notes)
    swapped = (role == "priorities") != options.transposed
    nouns: tuple[SideName, SideName] = ("resource", "agent") if swapped else ("agent", "resource")
    title = statement.attribute.text if statement.attribute else "utility" if role == "utility" else "rank"
    values: list[int] = []
    if isinstance(found, Listing):
        if role == "utility" and not found.values:
            hint = 'give a mapping of mappings, such as {"ann": {"north": 5}}, or columns of equal length'
            raise DataError(f"{found.first.origin} holds no utilities", statement.source.place, hint)
        if statement.matrix or role != "pairs":
            found = replace(found, values=[replace(each, title=title) for each in found.values])
        return PairSource(statement, options, found, None, nouns, values)
    found = with_joined_key(found, options)
    if by_name := lists_by_name(found, options, role, nouns, declared, title, notes):
        listing = by_name
    elif options.use == "matrix":
        listing = matrix_listing(found, options, title, nouns[0] in declared)
    elif options.use == "choices":
        listing = choices_listing(found, options, notes)
    else:
        keys: dict[str, str] = {noun: fold_column(declared[noun].title) if noun in declared else "" for noun in nouns}
        first, second, values = pair_columns(found, options, role, keys, notes)
        if not options.columns:
            check_rows_are_pairs(found, [first, second, *values], role, nouns, declared)
        listing = rows_listing(found, first, second, values)
    if role == "pairs" and not listing.values:
        options.refuse(("default",), "a list of pairs with no attributes, which would then say nothing")
    return PairSource(statement, options, listing, found, nouns, values)


def describe_pair(agents: Names, resources: Names, key: int) -> str:
    agent, resource = divmod(key, len(resources))
    return f"{quoted(agents.side.names[agent])} with {quoted(resources.side.names[resource])}"


def resolve(source: PairSource, sides: Mapping[SideName, Names], notes: list[Diagnostic]) -> None:
    """Find the keys of the pairs that the source lists."""
    listing, options = source.listing, source.options
    agents, resources = sides["agent"], sides["resource"]
    first, second = _members(source, sides[source.nouns[0]], sides[source.nouns[1]], notes)
    agent, resource = (first, second) if source.nouns[0] == "agent" else (second, first)
    keys = np.multiply(agent, len(resources), dtype=np.int64)
    keys += resource
    keys[(agent < 0) | (resource < 0)] = -1
    del first, second, agent, resource

    def describe(key: int) -> str:
        return describe_pair(agents, resources, key)

    if listing.first_rows is None:
        keys, entries = one_each(keys, listing.second, source.table, options, describe, notes)
    elif options.use == "choices":
        keys, entries = _best_choices(keys, listing.second, notes)
    else:
        cells = listing.values[0] if listing.values else listing.second
        keys, entries = one_each(keys, cells, None, options._replace(repeats=None), describe, notes, "remove one")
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
        add_note(notes, Diagnostic(message, place, "to keep them, give the source a `default`"))
    listed = np.diff(np.searchsorted(source.keys, np.arange(len(agents) + 1) * len(resources))) > 0
    source.silent = agents.side.input_order[~listed[agents.side.input_order]]
    role = source.statement.role
    if len(source.silent) and (role in ("utility", "preferences") or (role == "pairs" and options.default is None)):
        _note_silent(source, agents, notes)


def _members(source: PairSource, first: Names, second: Names, notes: list[Diagnostic]) -> tuple[Ints, Ints]:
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
            owners = np.full(len(owners), -1)
            owners[rows] = members
            owners = owners[listing.first_rows]
        live = owners >= 0
    with faults.gathered():
        if listing.second_rows is None:
            items = second.locate(listing.second, skip, live)
            if options.use not in ("choices", "ranks") and len(blank := np.flatnonzero(listing.second.column.blanks)):
                raise each_fault(blank, lambda row: Diagnostic("this entry has no name", listing.second.place(row)))
        else:
            used = np.bincount(listing.second_rows, minlength=len(listing.second)) > 0
            items = second.locate(listing.second, skip, used)
            one_each(items, listing.second, None, options._replace(repeats=None), second.describe, notes, "remove one")
            items = items[listing.second_rows]
    faults.check()
    return owners, items


def _check_not_swapped(source: PairSource, first: Names, second: Names) -> None:
    """One error that names the cause, in place of one for each cell."""
    names = source.listing.first
    texts = [] if names.positional else names.column.coded[1]
    if texts and all(text in second.side.index and text not in first.side.index for text in texts):
        if any(first.find(text, None) is not None for text in texts):
            return
        message = f"{names.origin} has {second.noun}s, such as {quoted(texts[0])}, where {first.noun}s are expected"
        hint = "remove `transposed`" if source.options.transposed else "add to the source: transposed"
        raise DataError(message, names.place(0), hint)


def _best_choices(keys: Ints, picks: Field, notes: list[Diagnostic]) -> tuple[Ints, Ints]:
    live = np.flatnonzero(keys >= 0)
    keys, order = sort_keys(keys[live])
    entries = live[order]  # all first choices come before all second ones
    again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    if len(again):
        message = f"{picks.origin} has {counted(len(again), 'repeated choice')}; the best rank of each counts"
        add_note(notes, Diagnostic(message, picks.place(int(entries[again].min()))))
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


def _note_silent(source: PairSource, agents: Names, notes: list[Diagnostic]) -> None:
    names = some((quoted(agents.side.names[agent]) for agent in source.silent), len(source.silent), 5)
    message = f"{source.listing.first.origin} lists nothing for {counted(len(source.silent), 'agent')}"
    if source.options.default is None:
        message, hint = (
            f"{message}, who can get nothing: {names}",
            "to allow unlisted pairs, give the source a `default`",
        )
    else:
        message, hint = f"{message}, whose pairs all take the default: {names}", ""
    add_note(notes, Diagnostic(message, source.statement.rule.place, hint))

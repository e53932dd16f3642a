"""Someone's allocation, read for `verify`, `minimize changes`, `pin` or `holdings`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from allocdsl.compiler.data.attribute import Lined
from allocdsl.compiler.data.bound import Data, Held, Inputs, Pins
from allocdsl.compiler.data.faults import Faults, add_note, each_fault
from allocdsl.compiler.data.guards import unguarded
from allocdsl.compiler.data.layout import Layout, check_names, pair_columns
from allocdsl.compiler.data.names import Roster
from allocdsl.compiler.data.pairs import summarise
from allocdsl.compiler.data.repeats import one_each
from allocdsl.compiler.data.resolution import describe_pair
from allocdsl.errors import DataError, Diagnostic, ModelError, did_you_mean
from allocdsl.ir import Floats, Ints, scatter
from allocdsl.syntax import tree
from allocdsl.tables.options import Options, read_options
from allocdsl.tables.table import Listing, Table
from allocdsl.tables.text import fold_column, quoted
from allocdsl.words import counted


@dataclass(frozen=True, eq=False)
class Stated:
    """Distinct pairs with a positive share, sorted by agent and then resource. The model need not allow them."""

    agent: Ints
    resource: Ints
    share: Floats
    unknown: int  # rows left out because they name someone who is not in the model
    document: Mapping[str, Any] | None  # the stored result that they came from
    blocks: Sequence[str] = ()  # each pair's block of seats, where the table has that column


def read_allocation(source: tree.Source, data: Data, inputs: Inputs, strict: bool) -> Stated:
    agents, resources, (loader, params, notes) = data.agents, data.resources, inputs
    options = read_options(source, "allocation", params)
    found = loader.read(source, options, notes)
    listing = found if isinstance(found, Listing) else _listing(found, options, agents, resources, notes)
    skip = options.unknown == "skip" or (not strict and "unknown" not in options.words)
    advice = "check that this allocation belongs to this model"
    if isinstance(found, Table) and fold_column(listing.second.title) != "resource":
        advice += '; its first two columns are read, unless others are headed "agent" and "resource"'
    faults = Faults()
    with faults.gathered():
        agent = agents.locate(unguarded(listing.first, agents), skip, notes=notes, advice=advice)
    with faults.gathered():
        resource = resources.locate(unguarded(listing.second, resources), skip, notes=notes, advice=advice)
    faults.check()
    summarise(source, found, Layout(listing), ("agent", "resource"), loader)
    if listing.first_rows is not None:
        agent = agent[listing.first_rows]
    placed = np.flatnonzero(~listing.second.column.blanks)
    share = scatter(placed, _shares(listing, placed, notes), len(resource))
    known = (agent >= 0) & (resource >= 0)
    keys, rows = one_each(
        np.where(known & (share > 0), agent.astype(np.int64) * len(resources) + resource, -1),
        listing.second,
        None,
        options,
        lambda key: describe_pair(agents, resources, key),
        notes,
        "an agent gets a resource at most once; remove one",
        settles=False,
    )
    unknown = int(np.count_nonzero(~known & (share > 0)))
    blocks: list[str] = []
    if isinstance(found, Table) and "block" in found.index:
        codes, texts = found.columns[found.index["block"][0]].coded
        blocks = [*map([*texts, ""].__getitem__, codes[rows].tolist())]
    return Stated(keys // len(resources), keys % len(resources), share[rows], unknown, loader.result(source), blocks)


def _listing(table: Table, options: Options, agents: Roster, resources: Roster, notes: list[Diagnostic]) -> Listing:
    keys = {"agent": agents.header, "resource": resources.header}
    first, second, shares = pair_columns(table, options, "allocation", keys, notes)
    if (
        table.header_guessed
        and table.titles[first] in agents.side.index
        and table.titles[second] in resources.side.index
    ):
        hint = "add the header line: agent,resource"
        raise DataError(f"the first row of {table.origin} is a pair, not a header", table.place(first, -1), hint)
    check_names(table, [first])
    if not shares and len(table.columns) == 3 and not options.columns and len(table):
        extra = 3 - first - second
        if not table.titles[extra]:
            shares = [extra]
        elif np.any(table.columns[extra].read("number", table.style).values < 1):
            message = f"the column {quoted(table.titles[extra])} is not read, so each row is a whole pair"
            add_note(notes, message, table.place(extra, -1), 'if it holds shares, call it "share"')
    return Listing(table.pick(first), table.pick(second), None, None, [table.pick(column) for column in shares])


def _shares(listing: Listing, rows: Ints, notes: list[Diagnostic]) -> Floats:
    if not listing.values:
        return np.ones(len(rows))
    cells = Lined(listing.values[0], rows, lambda at: quoted(listing.second.column.text(int(rows[at]))), notes)
    shares = cells.read("number")
    if not np.any((shares > 0) & (shares < 1)):  # among fractions, a blank could be anything
        shares = np.where(cells.blanks(), 1.0, shares)
    if len(bad := np.flatnonzero(np.isnan(shares))):
        raise cells.fault(bad, "number")
    if len(bad := np.flatnonzero((shares < 0) | (shares > 1 + 1e-9))):
        hint = "a share is from 0 to 1"
        raise each_fault(bad, lambda at: Diagnostic(f"{shares[at]:g} cannot be a share", cells.place(at), hint))
    return shares


def read_pins(line: tree.Pin, sides: Data, inputs: Inputs) -> Pins:
    width = len(sides.resources.side)
    if line.source is None:
        agents, resources = _members(sides.agents, line.agents, "agent"), _members(sides.resources, line.to, "resource")
        return Pins(line.rule, np.unique(agents[:, None] * width + resources))
    stated = read_allocation(line.source, sides, inputs, strict=True)
    if np.any(stated.share < 1 - 1e-9):
        raise ModelError("this table has shares, and a pin is a whole pair", line.source.place, "remove those rows")
    return Pins(line.rule, stated.agent.astype(np.int64) * width + stated.resource)


def _members(roster: Roster, names: tuple[tree.Name, ...], noun: str) -> Ints:
    found = []
    for name in names:
        if (member := roster.find(name.text, name.place)) is None:
            copy = min((each for each in roster.side.names if each.startswith(name.text + "/")), default="")
            otherwise = f"a pin names one {noun} at a time; for a group, use a quota"
            hint = f'name one copy, such as "{copy}"' if copy else did_you_mean(name.text, roster.side.names, otherwise)
            raise ModelError(f'there is no {noun} "{name.text}"', name.place, hint)
        found.append(member)
    return np.array(found, dtype=np.int64)


def read_holdings(statements: Sequence[tree.Statement], data: Data, inputs: Inputs) -> Held | None:
    """An earlier allocation, whose pairs are allowed whatever the other tables list."""
    written = [each for each in statements if isinstance(each, tree.Holdings)]
    if not written:
        return None
    rule, source = written[0]
    if len(written) > 1:
        hint = "keep one, or put the rows of both in one table"
        raise ModelError(f"line {rule.line} already gives the holdings", written[1].rule.place, hint)
    stated = read_allocation(source, data, inputs, strict=False)
    if np.any(stated.share != 1):
        raise ModelError("this allocation has shares, not whole pairs", source.place, "give the outcome of its draw")
    if stated.unknown:
        message = f"{counted(stated.unknown, 'holding')} left out, for a name that is not in the model"
        add_note(inputs.notes, message, source.place, "to make that an error, add to the source: unknown error")
    return Held(rule, stated.agent.astype(np.int64) * len(data.resources.side) + stated.resource, stated.blocks)

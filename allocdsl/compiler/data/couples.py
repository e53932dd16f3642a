"""The table of `joint preferences`: rows of group, rank, agent and resource."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.attribute import Lined
from allocdsl.compiler.data.bound import Inputs, JointRows
from allocdsl.compiler.data.faults import each_fault
from allocdsl.compiler.data.layout import Layout, check_names
from allocdsl.compiler.data.names import Roster
from allocdsl.compiler.data.pairs import summarise
from allocdsl.errors import DataError, Diagnostic
from allocdsl.ir import Rule, SideName
from allocdsl.syntax import tree
from allocdsl.tables.options import read_options
from allocdsl.tables.table import Field, Listing, Table
from allocdsl.tables.text import fold_column, quoted

_TITLES = ("group", "rank", "agent", "resource")
_HINT = "give four columns, in this order or under these headers: " + ", ".join(_TITLES)


class JointTable(NamedTuple):
    """Its four columns, before any name is looked up."""

    rule: Rule
    group: Field
    rank: Field
    agent: Field
    resource: Field

    def names(self, noun: SideName) -> Field:
        return self.agent if noun == "agent" else self.resource

    def resolved(self, agents: Roster, resources: Roster, notes: list[Diagnostic]) -> JointRows:
        rows = np.arange(len(self.rank))
        cells = Lined(self.rank, rows, lambda row: quoted(self.group.column.text(row)), notes)
        rank = cells.read("number")
        if len(bad := np.flatnonzero(np.isnan(rank))):
            raise cells.fault(bad, "number")
        if len(bad := np.flatnonzero((rank < 1) | (rank > limits.RANK) | (rank != np.rint(rank)))):
            hint = f"a rank is a whole number from 1 (best) to {limits.RANK:,}"
            raise each_fault(bad, lambda row: Diagnostic(f"{rank[row]:g} cannot be a rank", cells.place(row), hint))
        advice = "check the spelling, or declare it"
        agent, resource = (
            agents.locate(self.agent, False, advice=advice),
            resources.locate(self.resource, False, advice=advice),
        )
        group, names = self.group.column.coded
        return JointRows(self.rule, names, group, rank.astype(np.int64), agent, resource, self.group.place)


def read_joint(statement: tree.Joint, inputs: Inputs) -> JointTable:
    source, (loader, params, notes) = statement.source, inputs
    assert source is not None
    options = read_options(source, "allocation", params)
    options.refuse(("unknown",), "joint preferences, where a row left out would change a combination")
    if not isinstance(table := loader.read(source, options, notes), Table):
        raise DataError(f"{table.first.origin} is no table of rows", source.place, _HINT)
    columns = table.find_all(options.columns) or _by_title(table)
    if len(columns) != len(_TITLES):
        raise DataError(
            f"{table.origin} has {len(columns)} columns to read", source.place, _HINT + "; or pick them with `columns`"
        )
    if not options.columns and table.header_guessed and table.titles[columns[1]].isdigit():
        raise DataError(f"the first row of {table.origin} is no header", table.place(0, -1), _HINT)
    check_names(table, [columns[0], columns[2]])
    found = JointTable(statement.rule, *map(table.pick, columns))
    summarise(
        source,
        table,
        Layout(Listing(found.agent, found.resource, None, None, [found.group, found.rank])),
        _TITLES[2:],
        loader,
    )
    return found


def _by_title(table: Table) -> list[int]:
    """Each column whose header says what it is, and the others in order."""
    titles = list(map(fold_column, table.titles))
    rest = [at for at, title in enumerate(titles) if title not in _TITLES]
    if len(titles) != len(_TITLES) and not set(_TITLES) <= set(titles):
        return list(range(len(titles)))
    return [titles.index(title) if title in titles else rest.pop(0) for title in _TITLES if title in titles or rest]

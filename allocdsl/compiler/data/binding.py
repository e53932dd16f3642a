"""All data statements of a model, joined."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial, reduce

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.attribute import Lined, add_column
from allocdsl.compiler.data.bound import Attribute, Data, Listed
from allocdsl.compiler.data.faults import Faults, each_fault
from allocdsl.compiler.data.members import MemberTable, join, lined_columns, listed_members, read_members
from allocdsl.compiler.data.names import Names, declared_names, gathered_names
from allocdsl.compiler.data.pairs import PairSource, describe_pair, read_pairs, resolve
from allocdsl.errors import DataError, Diagnostic, ModelError, Place
from allocdsl.ir import Floats, Ints, SideName
from allocdsl.syntax import tree
from allocdsl.tables import Loader
from allocdsl.tables.table import Field
from allocdsl.tables.text import fold_column

_NOUNS: tuple[SideName, SideName] = ("agent", "resource")


def bind(
    statements: Sequence[tree.Statement],
    loader: Loader,
    params: Mapping[str, float | str],
    seed: int,
    notes: list[Diagnostic],
) -> Data:
    """The sides and pairs that the `agents`, `resources` and pair-table statements give. Others are passed over."""
    faults = Faults()
    tables: dict[SideName, list[MemberTable]] = {noun: [] for noun in _NOUNS}
    declaring: dict[SideName, MemberTable] = {}
    declared: dict[SideName, Field] = {}
    for noun in _NOUNS:
        own = [each for each in statements if isinstance(each, tree.Members) and each.side == noun]
        for source in (each.source for each in own if each.source is not None):
            with faults.gathered():
                tables[noun].append(read_members(source, loader, params, notes))
        with faults.gathered():
            if lists := [each for each in own if each.source is None]:
                declared[noun] = listed_members(lists)
            elif tables[noun]:
                declaring[noun] = tables[noun][0]
                declared[noun] = declaring[noun].names
    sources: list[PairSource] = []
    for statement in (each for each in statements if isinstance(each, tree.PairTable)):
        with faults.gathered():
            _check_once(statement, sources)
            sources.append(read_pairs(statement, loader, params, declared, notes))
    faults.check()

    sides: dict[SideName, Names] = {}
    for noun in _NOUNS:
        with faults.gathered():
            sides[noun] = _roster(noun, declared.get(noun), sources, statements, seed, notes)
    faults.check()
    for noun, roster in sides.items():
        for members in tables[noun]:
            with faults.gathered():
                join(roster, members, declaring=members is declaring.get(noun))
    for each in sources:
        with faults.gathered():
            resolve(each, sides, notes)
            if each.listing.labels is not None:
                _add_labels(each, each.listing.labels, sides[each.nouns[1]])
    faults.check()
    return _data(sides["agent"], sides["resource"], sources, statements, notes)


def _check_once(statement: tree.PairTable, sources: Sequence[PairSource]) -> None:
    for earlier in (source.statement for source in sources):
        if earlier.role == statement.role != "pairs":
            message = f"line {earlier.rule.line} already has a table of {statement.role}"
            raise ModelError(message, statement.rule.place, "keep one, or put the rows of both in one table")


def _roster(
    noun: SideName,
    declared: Field | None,
    sources: Sequence[PairSource],
    statements: Sequence[tree.Statement],
    seed: int,
    notes: list[Diagnostic],
) -> Names:
    fields = [declared] if declared is not None else [source.names(noun) for source in sources]
    if not fields:
        hint = f'declare them, as in `{noun}s a, b` or `{noun}s from "{noun}s.csv"`, or give a table of pairs'
        raise ModelError(f"the model has no {noun}s", statements[0].rule.place if statements else None, hint)
    listed = declared_names(declared, noun, notes) if declared is not None else gathered_names(fields, noun, notes)
    if not listed:
        raise DataError(f"{fields[0].origin} names no {noun}s", Place(fields[0].origin), "add a row below its header")
    roster = Names(noun, listed, fields[0].origin, seed, notes)
    roster.header = "" if declared is None else fold_column(declared.title)
    return roster


def _add_labels(source: PairSource, labels: Field, roster: Names) -> None:
    found = roster.locate(source.listing.second, True, np.zeros(len(labels), dtype=bool))
    rows = np.full(len(roster), -1)
    rows[found[found >= 0]] = np.flatnonzero(found >= 0)
    roster.columns.setdefault("label", Lined(labels, rows, roster.describe, roster.notes))


def _data(
    agents: Names,
    resources: Names,
    sources: list[PairSource],
    statements: Sequence[tree.Statement],
    notes: list[Diagnostic],
) -> Data:
    width = len(resources)
    narrowing = [source.keys for source in sources if source.options.default is None]
    data_lines = [each for each in statements if isinstance(each, tree.Members | tree.PairTable)]
    hint = "list the allowed pairs in a table that has no `default`"
    count = min(map(len, narrowing), default=len(agents) * width)
    limits.check(count, limits.PAIRS, "pairs", data_lines[-1].rule.place, "" if narrowing else hint)
    keys = reduce(_common, narrowing) if narrowing else np.arange(count)
    pair_agent = keys // width
    pair_resource = pair_agent * -width
    pair_resource += keys

    def describe(pair: int) -> str:
        return describe_pair(agents, resources, int(pair_agent[pair]) * width + int(pair_resource[pair]))

    faults = Faults()
    columns: dict[str, Attribute] = {}
    listed: dict[str, Listed] = {}
    for source in sources:
        statement, rows = source.statement, _rows(source, keys)
        own = [Lined(each, rows, describe, notes, source.options) for each in source.listing.values]
        if statement.role != "pairs":
            with faults.gathered():
                listed[statement.role] = Listed(statement.rule, _checked(statement, own[0]), source.silent)
            continue
        named: Mapping[str, Attribute] = {fold_column(each.title): each for each in own}
        if source.table is not None and source.value_columns:
            named = lined_columns(source.table, source.value_columns, rows, describe, notes, source.options)
        for name, attribute in named.items():
            add_column(columns, name, attribute, statement.rule.place)
    faults.check()
    values = (listed.get(role) for role in ("utility", "preferences", "priorities"))
    absent = partial(_why_absent, agents, resources, sources)
    return Data(agents, resources, pair_agent, pair_resource, columns, next(values), next(values), next(values), absent)


def _common(keys: Ints, others: Ints) -> Ints:
    if not len(others) or np.array_equal(keys, others):
        return others
    return keys[others[np.searchsorted(others[:-1], keys)] == keys]


def _rows(source: PairSource, keys: Ints) -> Ints:
    """The source's entry for each pair, or -1."""
    if source.keys is keys or np.array_equal(source.keys, keys):
        return source.entries
    rows = np.full(len(keys), -1)
    if len(keys):
        at = np.searchsorted(keys[:-1], source.keys)
        kept = keys[at] == source.keys
        rows[at[kept]] = source.entries[kept]
    return rows


def _checked(statement: tree.PairTable, attribute: Lined) -> Floats:
    values = attribute.read("number")
    if len(bad := np.flatnonzero(np.isnan(values))):
        raise attribute.fault(bad, "number")
    if statement.role == "utility":
        fits, hint = (
            (values >= -limits.MAGNITUDE) & (values <= limits.MAGNITUDE),
            f"a utility is at most {limits.MAGNITUDE:g} in size; scale them down",
        )
    else:
        most = limits.RANK if statement.role == "preferences" else limits.MAGNITUDE
        fits = (values >= 1) & (values <= most) & (values == np.rint(values))
        hint = (
            f"a rank is a whole number from 1 (best) to {most:,.0f}; for scores, use `pairs` and `{statement.role} by`"
        )
    if not fits.all():
        noun = "utility" if statement.role == "utility" else "rank"
        bad = np.flatnonzero(~fits)
        bad = bad[np.unique(attribute.rows[bad], return_index=True)[1]]
        raise each_fault(bad, lambda at: Diagnostic(f"{values[at]:g} cannot be a {noun}", attribute.place(at), hint))
    return values


def _why_absent(
    agents: Names, resources: Names, sources: Sequence[PairSource], agent: int, resource: int
) -> Diagnostic:
    key = int(agent) * len(resources) + int(resource)
    pair = describe_pair(agents, resources, key)
    reasons = (source.why_absent(key, pair) for source in sources)
    return next(filter(None, reasons), Diagnostic(f"no table removes {pair}"))

"""All data statements of a model, joined."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce

import numpy as np

from allocdsl import limits
from allocdsl.compiler.data.allocation import read_holdings, read_pins
from allocdsl.compiler.data.attribute import Attribute, Lined, add_column
from allocdsl.compiler.data.bound import Data, Inputs, Listed, Pins
from allocdsl.compiler.data.copies import Copies, View, as_field, spread
from allocdsl.compiler.data.couples import JointTable, read_joint
from allocdsl.compiler.data.faults import Faults, add_note, each_fault
from allocdsl.compiler.data.members import MemberTable, join, lined_columns, listed_members, read_members
from allocdsl.compiler.data.mentions import Mentions
from allocdsl.compiler.data.names import Roster, declared_names, gathered_names
from allocdsl.compiler.data.pairs import PairSource, read_pairs
from allocdsl.compiler.data.resolution import describe_pair, resolve
from allocdsl.compiler.data.widening import widened
from allocdsl.errors import DataError, Diagnostic, ModelError, Place
from allocdsl.ir import Floats, Ints, Selection, SideName, scatter
from allocdsl.syntax import tree
from allocdsl.tables.fixes import Fix, blamed, fault
from allocdsl.tables.kinds import ordinal
from allocdsl.tables.table import Field
from allocdsl.tables.text import fold_column, quoted, truth_number

_NOUNS: tuple[SideName, SideName] = ("agent", "resource")


def bind(
    statements: Sequence[tree.Statement],
    inputs: Inputs,
    seed: int,
    family: Callable[[Roster, tree.Name], Selection] | None = None,
) -> Data:
    """The sides and pairs that the statements give. `family` builds one of the resources' families, for `for each`."""
    faults, mentions, notes = Faults(), Mentions(statements), inputs.notes
    tables: dict[SideName, list[MemberTable]] = {noun: [] for noun in _NOUNS}
    declaring: dict[SideName, MemberTable] = {}
    declared: dict[SideName, Field] = {}
    for noun in _NOUNS:
        own = [each for each in statements if isinstance(each, tree.Members) and each.side == noun]
        for source in (each.source for each in own if each.source is not None):
            with faults.gathered():
                tables[noun].append(read_members(source, inputs, noun))
        with faults.gathered():
            if lists := [each for each in own if each.source is None]:
                declared[noun] = listed_members(lists)
            elif tables[noun]:
                declaring[noun] = tables[noun][0]
                declared[noun] = declaring[noun].names
    listed_jointly = [each for each in statements if isinstance(each, tree.Joint) and each.source]
    joint = faults.each(lambda each: read_joint(each, inputs), listed_jointly)
    sources: list[PairSource] = []
    lines = [each for each in statements if isinstance(each, tree.PairTable)]
    for at, statement in enumerate(lines):
        with faults.gathered():
            _check_once(statement, lines[:at])

    def read(statement: tree.PairTable, resources: Field | None = None) -> PairSource:
        attributes = partial(_attributes, statement.source, statements, tables, mentions)
        known: dict[SideName, Field] = declared if resources is None else {**declared, "resource": resources}
        return read_pairs(statement, inputs, known, attributes, mentions)

    def side(noun: SideName) -> Roster:
        roster = _roster(noun, declared.get(noun), [*sources, *joint], statements, seed, notes)
        if first := declaring.get(noun):
            roster.first_row = (first.names.title, first.place) if first.table.header_guessed else None
            roster.other_keys = first.other_keys
        for members in tables[noun]:
            with faults.gathered():
                join(roster, members, declaring=members is declaring.get(noun))
        return roster

    # A table that names copies or groups can be read only once the resources have those.
    repeats = [each for each in statements if isinstance(each, tree.Repeat)]
    if len(repeats) > 1:
        hint = "keep one, and list the combinations as its values, such as: mon_am, mon_pm, tue_am"
        raise ModelError(f"line {repeats[0].rule.line} already repeats the resources", repeats[1].rule.place, hint)
    repeat = next(iter(repeats), None)
    late = [each for each in lines if each.family or (repeat and "resource" in declared)]
    for statement in (each for each in lines if each not in late):
        with faults.gathered():
            sources.append(read(statement))
    faults.check()
    sides: dict[SideName, Roster] = {}
    views: dict[PairSource, View | None] = {}
    copies = None
    if repeat or late:
        resources = sides["resource"] = side("resource")
        faults.check()
        if repeat:
            copies = Copies(repeat, resources, inputs.params, seed)
            resources = copies.names
            views = dict.fromkeys(sources, copies.view)
        for statement in late:
            with faults.gathered():
                if statement.family is not None:
                    assert family is not None
                    view = View.of(family(resources, statement.family), resources, seed)
                    views[read(statement, as_field(statement.family, view.names))] = view
                elif copies is not None:
                    views |= copies.read(partial(read, statement), notes)
        faults.check()
        sources = sorted({*sources, *views}, key=lambda source: source.statement.rule.line)
    for noun in (each for each in _NOUNS if each not in sides):
        with faults.gathered():
            sides[noun] = side(noun)
    faults.check()
    agents, resources = sides["agent"], copies.names if copies else sides["resource"]
    for each in sources:
        seen = views.get(each)
        named: dict[SideName, Roster] = {"agent": agents, "resource": seen.names if seen else resources}
        with faults.gathered(), blamed(each.options.source, each.other_layouts):
            resolve(each, named, notes)
            _add_attributes(each, named[each.nouns[0]], mentions)
            _note_unread_noes(each, mentions, notes)
            if each.listing.labels is not None:
                _add_labels(each, each.listing.labels, named[each.nouns[1]])
            if seen is not None:
                spread(each, seen, agents, resources)
    if copies:
        copies.copy_columns()
    pin = partial(read_pins, sides=Data.without_pairs(agents, resources), inputs=inputs)
    pins = faults.each(pin, [each for each in statements if isinstance(each, tree.Pin)])
    faults.check()
    held = read_holdings(statements, Data.without_pairs(agents, resources), inputs)
    rows = [each.resolved(agents, resources, notes) for each in joint]
    is_ranked = any(isinstance(each, tree.Ordering) and each.role == "preferences" for each in statements)
    return widened(
        partial(_data, agents, resources, sources, pins, statements, notes),
        sources,
        held,
        rows,
        len(resources),
        is_ranked,
    )


def _check_once(statement: tree.PairTable, above: Sequence[tree.PairTable]) -> None:
    for earlier in above:
        if earlier.role == statement.role != "pairs":
            message = f"line {earlier.rule.line} already has a table of {statement.role}"
            raise ModelError(message, statement.rule.place, "keep one, or put the rows of both in one table")


def _attributes(
    source: tree.Source,
    statements: Sequence[tree.Statement],
    tables: Mapping[SideName, Sequence[MemberTable]],
    mentions: Mentions,
    noun: SideName,
) -> set[str]:
    """The columns of a matrix that the model reads as attributes: its file gives the side too, or none has them."""

    def identity(source: tree.Source) -> tuple[object, ...]:
        parts = [
            [value.text for value in each.values] for each in source.options if each.word.text in ("sheet", "table")
        ]
        return source.kind, source.text, parts

    own = [each.source for each in statements if isinstance(each, tree.Members) and each.side == noun and each.source]
    if identity(source) in map(identity, own):
        return mentions.columns(noun) | mentions.columns(None)
    return mentions.columns(noun).difference(*(members.table.index for members in tables[noun]))


def _add_attributes(source: PairSource, roster: Roster, mentions: Mentions) -> None:
    """Give the side of a matrix's rows those of its columns that the model reads, and that no other table has."""
    if source.table is not None and source.key_column is not None:
        wanted = sorted(mentions.columns(roster.noun) - roster.columns.keys())
        if columns := [column for name in wanted for column in source.table.index.get(name, ())]:
            options = source.options._replace(default=None)
            others = [column for column in columns if column != source.key_column]
            join(roster, MemberTable(source.table, options, source.key_column, others, options.source), False)


def _note_unread_noes(source: PairSource, mentions: Mentions, notes: list[Diagnostic]) -> None:
    """A grid of yes and no allows every pair, until a rule reads it."""
    name = source.statement.attribute
    if name is None or not source.listing.values:
        return
    cells = list(filter(None, source.listing.values[0].column.head(200)))
    noes = [text for text in cells if truth_number(text) == 0 and not text.isdigit()]
    if noes and fold_column(name.text) not in mentions.columns(None) | mentions.columns("pair"):
        message = f"no rule reads {quoted(name.text)}, so a pair whose cell says {quoted(noes[0])} is allowed too"
        add_note(notes, message, name.place, f"to rule those out, add to the source: blank {quoted(noes[0])}")


def _other_statements(source: PairSource) -> list[Fix]:
    """The fixes to try if most values of a table are no numbers."""
    matrix, cells = source.statement.matrix, source.listing.values[0].column.coded[1]
    if all(map(ordinal, cells[:20])):
        return [Fix("", "if these are ranks", "preferences matrix" if matrix else "preferences")]
    if any(text[0] == "#" or text[0].isdigit() for text in cells[:20]):  # numbers to mend, and not words
        return []
    when = "to keep the words, for rules to read, and allow the pairs that are not blank"
    flip = "transposed" if source.statement.role == "priorities" and not source.options.transposed else ""
    without = "transposed" if source.statement.role == "priorities" and not flip else ""
    return [Fix(flip, when, "pairs matrix answer" if matrix else "pairs", without)]


def _roster(
    noun: SideName,
    declared: Field | None,
    sources: Sequence[PairSource | JointTable],
    statements: Sequence[tree.Statement],
    seed: int,
    notes: list[Diagnostic],
) -> Roster:
    fields = [declared] if declared is not None else [source.names(noun) for source in sources]
    if not fields:
        hint = f'declare them, as in `{noun}s a, b` or `{noun}s from "{noun}s.csv"`, or give a table of pairs'
        if noun == "resource" and any(getattr(each, "family", None) for each in statements):
            hint = 'a table with `for each` names groups, so declare their members: resources from "resources.csv"'
        raise ModelError(f"the model has no {noun}s", statements[0].rule.place if statements else None, hint)
    listed = declared_names(declared, noun, notes) if declared is not None else gathered_names(fields, noun, notes)
    if not listed:
        raise DataError(f"{fields[0].origin} names no {noun}s", Place(fields[0].origin), "add a row below its header")
    roster = Roster(noun, listed, fields[0].origin, seed, notes)
    roster.header = "" if declared is None else fold_column(declared.title)
    return roster


def _add_labels(source: PairSource, labels: Field, roster: Roster) -> None:
    found = roster.locate(source.listing.second, True, np.zeros(len(labels), dtype=bool))
    rows = scatter(found[found >= 0], np.flatnonzero(found >= 0), len(roster), fill=-1)
    roster.columns.setdefault("label", Lined(labels, rows, roster.describe, roster.notes))


def _data(
    agents: Roster,
    resources: Roster,
    sources: list[PairSource],
    pins: tuple[Pins, ...],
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
    added = np.zeros(0, dtype=np.int64)
    if pins:
        pinned = np.unique(np.concatenate([each.keys for each in pins]))
        new = np.setdiff1d(pinned, _common(pinned, keys), assume_unique=True)
        keys = np.insert(keys, at := np.searchsorted(keys, new), new)
        added = at + np.arange(len(new))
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
            with faults.gathered(), blamed(source.options.source, partial(_other_statements, source)):
                defaulted = None if source.options.default is None else rows < 0
                lacking = added[rows[added] < 0] if defaulted is None else added[:0]
                listed[statement.role] = Listed(
                    statement.rule, _checked(statement, own[0], lacking), source.silent, defaulted
                )
            continue
        named: Mapping[str, Attribute] = {fold_column(each.title): each for each in own}
        if source.table is not None and source.value_columns:
            named = lined_columns(source.table, source.value_columns, rows, describe, notes, source.options)
        for name, attribute in named.items():
            add_column(columns, name, attribute, statement.rule.place)
    faults.check()
    utility, rank, priority = map(listed.get, ("utility", "preferences", "priorities"))
    absent = partial(_why_absent, agents, resources, sources)
    return Data(agents, resources, pair_agent, pair_resource, columns, utility, rank, priority, absent, pins, added)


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


def _checked(statement: tree.PairTable, attribute: Lined, lacking: Ints) -> Floats:
    values = attribute.read("number")
    if len(bad := np.setdiff1d(np.flatnonzero(np.isnan(values)), lacking, assume_unique=True)):
        raise attribute.fault(bad, "number")
    if statement.role == "utility":
        fits = (values >= -limits.MAGNITUDE) & (values <= limits.MAGNITUDE)
        hint = f"a utility is at most {limits.MAGNITUDE:g} in size; scale them down"
    else:
        most = limits.RANK if statement.role == "preferences" else limits.MAGNITUDE
        fits = (values >= 1) & (values <= most) & (values == np.rint(values))
        hint = (
            f"a rank is a whole number from 1 (best) to {most:,.0f}; for scores, use `pairs` and `{statement.role} by`"
        )
    fits[lacking] = True
    if not fits.all():
        noun = "utility" if statement.role == "utility" else "rank"
        bad = np.flatnonzero(~fits)
        bad = bad[np.unique(attribute.rows[bad], return_index=True)[1]]
        zeros = noun == "rank" and np.any(values >= 1) and np.all(values[bad] == 0)
        fixes = [Fix("blank 0", "if 0 means not ranked", lossy=True)] if zeros else []
        raise each_fault(bad, lambda at: fault(f"{values[at]:g} cannot be a {noun}", attribute.place(at), hint, *fixes))
    return values


def _why_absent(
    agents: Roster, resources: Roster, sources: Sequence[PairSource], agent: int, resource: int
) -> Diagnostic:
    key = int(agent) * len(resources) + int(resource)
    pair = describe_pair(agents, resources, key)
    reasons = (source.why_absent(key, pair) for source in sources)
    return next(filter(None, reasons), Diagnostic(f"no table removes {pair}"))

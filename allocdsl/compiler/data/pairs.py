"""Pair tables: from a statement's source to a listing of names and values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from allocdsl.compiler.data.bound import Inputs
from allocdsl.compiler.data.candidates import header_fixes, key_fixes, pair_fixes
from allocdsl.compiler.data.choices import choices_layout, list_mark, split_cells, with_ordinals
from allocdsl.compiler.data.guards import unguarded
from allocdsl.compiler.data.headers import filled
from allocdsl.compiler.data.layout import Layout, check_names, pair_columns, rows_listing, with_joined_key
from allocdsl.compiler.data.matrix import matrix_layout
from allocdsl.compiler.data.mentions import Mentions
from allocdsl.compiler.data.row_names import Expected
from allocdsl.compiler.data.shapes import Declared, check_rows_are_pairs, lists_by_name
from allocdsl.errors import DataError, Diagnostic
from allocdsl.ir import Ints, SideName
from allocdsl.syntax import tree
from allocdsl.tables import Loader
from allocdsl.tables.fixes import Fix, blamed, literal, refusal
from allocdsl.tables.options import Options, Use, read_options
from allocdsl.tables.summary import TableSummary, header_read, in_columns, names_read, titles
from allocdsl.tables.table import Field, Listing, Table
from allocdsl.tables.text import fold_column


@dataclass(eq=False)
class PairSource:
    """A pair table that has been read. A pair's key is `agent * len(resources) + resource`."""

    statement: tree.PairTable
    options: Options
    listing: Listing
    table: Table | None
    nouns: tuple[SideName, SideName]  # of the listing's first and second names
    value_columns: list[int]  # in a table of rows
    key_column: int | None = None  # in a matrix
    keys: Ints = field(init=False)  # of the pairs listed with a value, ascending
    entries: Ints = field(init=False)  # the entry for each of them
    blank_keys: Ints = field(init=False)
    blank_entries: Ints = field(init=False)
    silent: Ints = field(init=False)  # the agents in no listed pair, as the input lists them

    def names(self, noun: SideName) -> Field:
        return self.listing.first if noun == self.nouns[0] else self.listing.second

    def other_layouts(self) -> list[Fix]:
        """The fixes to try if most of its names are unknown or repeated."""
        if self.table is None:
            return []
        if self.options.use in ("matrix", "choices"):
            return [*header_fixes(self.table), *key_fixes(self.table, self.options)]
        return pair_fixes(self.table, single=self.statement.role != "pairs")

    def why_absent(self, key: int, pair: str) -> Diagnostic | None:
        if self.options.default is not None or key in self.keys[np.searchsorted(self.keys, key) :][:1]:
            return None
        origin = self.listing.first.origin
        for entry in self.blank_entries[self.blank_keys == key].tolist():
            return Diagnostic(f"{origin} leaves {pair} blank", self.listing.values[0].place(entry))
        return Diagnostic(f"{origin} does not list {pair}", self.statement.rule.place)


def read_pairs(
    statement: tree.PairTable,
    inputs: Inputs,
    declared: Declared,
    attributes: Callable[[SideName], Collection[str]],
    mentions: Mentions,
) -> PairSource:
    """`attributes` gives the folded titles that, in this table, would be attributes of a side."""
    role, (loader, params, notes) = statement.role, inputs
    use: Use = "matrix" if statement.matrix else "rows" if role in ("utility", "pairs") else "ranks"
    with blamed(statement.source.place):
        options = read_options(statement.source, use, params)
    found = loader.read(statement.source, options, notes)
    swapped = (role == "priorities") != options.transposed
    nouns: tuple[SideName, SideName] = ("resource", "agent") if swapped else ("agent", "resource")
    title = statement.attribute.text if statement.attribute else "utility" if role == "utility" else "rank"
    wants = {"utility": "number", "pairs": "anything"}.get(role, "rank")
    sides = [declared.get(noun) for noun in nouns]
    table, values = None, list[int]()
    with blamed(statement.source.place, partial(header_fixes, found) if isinstance(found, Table) else tuple):
        if isinstance(found, Listing):
            if role == "utility" and not found.values:
                hint = 'give a mapping of mappings, such as {"ann": {"north": 5}}, or columns of equal length'
                raise DataError(f"{found.first.origin} holds no utilities", statement.source.place, hint)
            if statement.matrix or role != "pairs":
                found = replace(found, values=[replace(each, title=title) for each in found.values])
            layout = Layout(found)
        elif by_name := lists_by_name(
            table := with_joined_key(found, options), options, role, nouns, declared, title, notes
        ):
            layout = Layout(by_name)
        elif options.use == "matrix":
            expected = Expected(nouns, sides, wants, attributes(nouns[0]), mentions.members)
            layout = matrix_layout(table, options, title, expected, notes)
        elif options.use == "choices":
            layout = choices_layout(table, options, sides, notes)
        else:
            layout, values = _rows_layout(table, options, role, nouns, declared, notes)
        if table is not None and role == "pairs" and not layout.listing.values:
            options.refuse(("default",), "a list of pairs with no attributes, which would then say nothing")
    listing = layout.listing
    if wants == "rank" and options.use != "choices" and listing.values:
        listing = replace(listing, values=[with_ordinals(listing.values[0], notes)])
    summarise(statement.source, found, layout, nouns, loader)
    return PairSource(statement, options, listing, table, nouns, values, layout.key)


def is_result(table: Table | None) -> bool:
    """Whether it is one of our own results, in which an unplaced agent has a row with no resource."""
    return table is not None and table.titles[:3] == ["agent", "resource", "share"]


def _rows_layout(
    table: Table, options: Options, role: str, nouns: Sequence[SideName], declared: Declared, notes: list[Diagnostic]
) -> tuple[Layout, list[int]]:
    """Rows of pairs, and their columns of values."""
    keys: dict[str, str] = {noun: fold_column(declared[noun].title) if noun in declared else "" for noun in nouns}
    first, second, values = pair_columns(table, options, role, keys, notes)
    where = in_columns(table, [first]), in_columns(table, [second])
    if options.split:
        if values:
            options.refuse(("split",), "rows that have more than a name and a list; pick those two with `columns`")
        check_names(table, [first])
        names, rows, _ = split_cells(table.pick(second), options.split)
        return Layout(Listing(table.pick(first), names, np.array(rows, dtype=np.int64), None, []), where), []
    if role == "pairs" and is_result(table):
        check_names(table, [first])
        agents, resources = unguarded(table.pick(first)), unguarded(table.pick(second))
        return Layout(Listing(agents, resources, None, None, list(map(table.pick, values))), where), values
    if not options.columns:
        check_rows_are_pairs(table, [first, second, *values], role, nouns, declared)
    could_list = not values and options.split is None and table.header_line
    if could_list and (mark := list_mark(list(dict.fromkeys(filled(table, second))), declared.get(nouns[1]))):
        fixes = Fix(f"split {literal(mark)}", "if each is a list"), Fix("split none", "if each is one name")
        raise refusal("the cells of this column look like lists of names", table.place(second, -1), "", *fixes)
    return Layout(rows_listing(table, first, second, values), where), values


def summarise(
    source: tree.Source, found: Table | Listing, layout: Layout, nouns: Sequence[str], loader: Loader
) -> None:
    """Record how a table of pairs was read."""
    listing = layout.listing
    names = tuple(map(names_read, nouns, layout.where, (listing.first, listing.second)))
    header, rows = (header_read(found), len(found)) if isinstance(found, Table) else ("", len(listing.first))
    named = [each.title for each in listing.values if each.title] if listing.first_rows is None else []
    values = f"values in {titles(named)}" if named else ""
    summary = TableSummary(source.place.line, listing.first.origin, header, rows, names, values, found)
    loader.summaries[source.place] = summary._replace(left_out=layout.left_out, explicit=layout.explicit)

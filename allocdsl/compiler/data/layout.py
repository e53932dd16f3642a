"""Which columns of a table play which part in a statement."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from allocdsl.compiler.data.candidates import choice_columns, determines, key_fixes, listed, pair_fixes
from allocdsl.compiler.data.faults import add_note, each_fault
from allocdsl.compiler.data.headers import check_header, check_numbers_have_titles, filled, no_header
from allocdsl.errors import DataError, Diagnostic, ModelError, Place
from allocdsl.ir import Ints
from allocdsl.tables.column import TextColumn
from allocdsl.tables.fixes import Fix, fault, refusal
from allocdsl.tables.kinds import ID_WORDS, MEASURE_WORDS, common_look, heads_names, heads_times, title_words
from allocdsl.tables.options import Options
from allocdsl.tables.table import Field, Listing, Table, numbered
from allocdsl.tables.text import fold_column, quoted, truth_number

VALUE_TITLES = {"utility": ("utility", "value"), "preferences": ("rank",), "priorities": ("rank", "priority")}
NAME_TITLES = ("name", "id", "agent", "resource")


class Layout(NamedTuple):
    """A table laid out as pairs."""

    listing: Listing
    where: tuple[str, str] = ("", "")  # each side's names are, in words
    key: int | None = None  # the column of names of a matrix
    left_out: tuple[str, ...] = ()  # the titles of its stray columns
    explicit: str = ""  # the option that leaves them out


def is_keyless(table: Table, options: Options) -> bool:
    """Whether the source says `key none`."""
    return [(name.text, name.quoted) for name in options.key] == [("none", False)] and "none" not in table.index


def with_joined_key(table: Table, options: Options) -> Table:
    """The table with a last column of names, where `key` joins several, as in "101-02", or is `none`."""
    if is_keyless(table, options) and options.use != "matrix" and table.columns:
        parts, title, names = [0], "", numbered(len(table), table.origin, table.pick(0).place).column
    elif len(options.key) > 1:
        parts = table.find_all(options.key)
        check_names(table, parts)
        title = "-".join(table.titles[part] for part in parts)
        names = TextColumn(["-".join(table.columns[part].text(row) for part in parts) for row in range(len(table))])
    else:
        return table
    saved = [table.position(at) - 1 for at in (*range(len(table.columns)), parts[0])]
    return replace(table, titles=[*table.titles, title], columns=[*table.columns, names], positions=saved)


def named_columns(table: Table, options: Options) -> tuple[int, list[int]]:
    """The column of names, and the others that are to be read. The table has been through `with_joined_key`."""
    if not table.columns:
        raise DataError(f"{table.origin} has no columns", Place(table.origin), "the first column holds the names")
    chosen = table.find_all(options.columns) or list(range(len(table.columns)))
    if is_keyless(table, options):
        return len(table.columns) - 1, [column for column in chosen if column < len(table.columns) - 1]
    parts = table.find_all(options.key)
    key = len(table.columns) - 1 if len(parts) > 1 else (parts or chosen)[0]
    if not options.key and not options.columns and len(chosen) > 1:
        _check_first_holds_names(table, options)
    check_names(table, [key])
    return key, [column for column in chosen if column != key]


def _check_first_holds_names(table: Table, options: Options) -> None:
    first = fold_column(table.titles[0])
    better = next((table.index[word][0] for word in NAME_TITLES if word in table.index), None)
    cells = [table.columns[0].text(row) for row in range(min(len(table), 20))]
    if _counts_rows(table):
        why = "only numbers its rows"
    elif heads_times(first, certain=options.use != "choices"):
        why = "says when each answer came"
    elif first in MEASURE_WORDS and first not in ("grade", "priority") and common_look(cells) == "number":
        why = "holds values, and not names"
    elif first in NAME_TITLES or better is None:
        return
    elif table.unordered:
        why = "is first only by the order of the keys"
    elif cells and all(cell.isalpha() and truth_number(cell) is not None for cell in cells):
        why = "holds yes and no"
    else:
        return
    own = Fix(f"key {table.spelled(0)}", "if it holds them after all")
    fixes = [*(fix for fix in key_fixes(table, options) if fix.options != own.options), own]
    advice = "say with `key` which column holds the names"
    raise refusal(f"the first column of {table.origin} {why}", table.place(0, -1), advice, *fixes)


def check_names(table: Table, columns: Sequence[int]) -> None:
    """Every row has a name in each of these columns, and none is the header over again."""
    for column in columns:
        field = table.pick(column)
        codes, texts = field.column.coded
        if len(rows := np.flatnonzero(codes < 0)):
            raise _nameless(table, field, rows)
        if field.title and field.title in texts and table.header_line:
            for row in np.flatnonzero(codes == texts.index(field.title))[:20].tolist():
                if all(each.text(row) == title for each, title in zip(table.columns, table.titles, strict=True)):
                    raise DataError("this row repeats the header", field.place(row), "remove it")


def _nameless(table: Table, field: Field, rows: Ints) -> DataError:
    advice = "fill it in, or remove the row; merged cells must be split and filled"
    among = 1 if table.titles[1:].count("") else len(table)  # with titles missing, suspect the header
    ends = {len(table) - 1: "if it holds totals", 0: "if it holds units"}
    when = ends.get(int(rows[0]), "to leave it out") if len(rows) == 1 else "to leave them out"
    few = table.header_line and (len(rows) == 1 or len(rows) <= min(20, len(table) // 5))
    fixes = [Fix("omit " + ", ".join(str(table.lines[row]) for row in rows.tolist()), when, lossy=True)] if few else []
    return each_fault(rows, lambda row: fault("this row has no name", field.place(row), advice, *fixes), None, among)


def pair_columns(
    table: Table, options: Options, role: str, keys: Mapping[str, str], notes: list[Diagnostic]
) -> tuple[int, int, list[int]]:
    """The two columns of names in the statement's order, and those of values.

    `keys` maps each side, in that order, to the folded header of its declared names.
    """
    nouns = list(keys)
    single = role in VALUE_TITLES
    wanted = ", ".join([*nouns, *VALUE_TITLES.get(role, ())[-1:]])
    chosen = table.find_all(options.columns)
    if chosen and (len(chosen) < 2 + single or (role != "pairs" and len(chosen) > 3)):
        raise ModelError(f"`columns` names {len(chosen)} here", options.words["columns"].place, f"name: {wanted}")
    if not chosen:
        chosen = _by_title(table, keys, notes)
        if len(chosen) > 2 and _counts_rows(table):
            chosen.remove(0)
        if single and len(chosen) > 3:
            titled = [each for each in chosen[2:] if fold_column(table.titles[each]) in VALUE_TITLES[role]]
            chosen[2:] = titled if len(titled) == 1 else chosen[2:]
        if role == "allocation":
            chosen[2:] = [each for each in chosen[2:] if fold_column(table.titles[each]) == "share"][:1]
        if len(chosen) < 2 + single or (single and len(chosen) > 3):
            advice = f"{table.listed()}; pick them with `columns`" if len(chosen) > 3 else table.listed()
            message = f"{table.origin} should have the columns {wanted}, and has {len(chosen)}"
            raise refusal(
                message, table.place(0, -1) if chosen else Place(table.origin), advice, *shape_fixes(table, role)
            )
        if early := [each for each in chosen[:2] if fold_column(table.titles[each]) in VALUE_TITLES.get(role, ())]:
            message = f"the column {quoted(table.titles[early[0]])} stands where names are expected"
            raise DataError(message, table.place(early[0], -1), f"list the columns after `columns`, as: {wanted}")
        check_numbers_have_titles(table, chosen)
        _check_second_is_no_label(table, chosen, keys, single)
    if role != "allocation":
        check_header(table, options, chosen[0], (), notes)
    titled = [each for each in chosen[:2] if fold_column(table.titles[each]) not in nouns]
    doubtful = table.header_guessed and not single and not options.columns and len(titled) == 2
    if doubtful and any(table.titles[each] in table.columns[each].coded[1] for each in titled):
        check_names(table, chosen[:1])
        raise no_header(table)
    return chosen[0], chosen[1], chosen[2:]


def shape_fixes(table: Table, role: str) -> list[Fix]:
    """The ways to read a table that is no plain list of pairs."""
    if role not in VALUE_TITLES or len(table.columns) < 2:
        return [Fix("separator space", "if spaces separate its cells")] * (len(table.columns) == 1)
    fixes = pair_fixes(table, single=True)
    if fixes:
        return fixes
    choices = choice_columns(table)
    if not choices or role == "utility":
        fixes.append(Fix("", "with a column for each name", f"{role} matrix"))
    if role != "utility":
        later = [at for at in range(1, min(len(table.columns), 30)) if not heads_names(table.titles[at])]
        if choices := choices or [at for at in later if common_look(filled(table, at)) != "date"]:
            fixes.append(Fix(f"choices {listed(table, choices)}", "if those columns hold choices"))
    return fixes


def _check_second_is_no_label(table: Table, chosen: list[int], keys: Mapping[str, str], single: bool) -> None:
    """Refuse a second column that names the first over again, as "member name" does after "member #"."""
    first, second = (title_words(table.titles[at]) for at in chosen[:2])
    about = [words - ID_WORDS - {"name", "first", "last", "full"} for words in (first, second)]
    is_label = about[0] == about[1] and first != second and bool(second & {"name", "email"} and first)
    if is_label and len(chosen) > 2 and not any(keys.values()) and determines(table, chosen[0], chosen[1]):
        names = " and ".join(quoted(table.titles[at]) for at in chosen[:2])
        rest = chosen[2:] if not single or len(chosen) > 3 else []
        fixes = pair_fixes(table, single)
        fixes += [Fix(f"columns {listed(table, [chosen[0], *rest])}", "if each row is a pair")] if rest else []
        advice = "list the columns of both sides after `columns`"
        raise refusal(f"{names} of {table.origin} name the same side", table.place(chosen[1], -1), advice, *fixes)


def rows_listing(table: Table, first: int, second: int, values: Sequence[int]) -> Listing:
    check_names(table, [first, second])
    return Listing(table.pick(first), table.pick(second), None, None, [table.pick(column) for column in values])


def _by_title(table: Table, keys: Mapping[str, str], notes: list[Diagnostic]) -> list[int]:
    """All columns, with those first whose headers say which side they name."""
    columns = list(range(len(table.columns)))
    if len(columns) > 2 and _counts_rows(table):
        return columns
    distinct = len(set(keys.values())) == 2
    named: list[int | None] = []
    for noun, key in keys.items():
        found = table.index.get(noun) or (table.index.get(key) if distinct and key not in ("name", "id") else None)
        named.append(found[0] if found and len(found) == 1 else None)
    if named[0] == named[1] or (None in named and max(each or 0 for each in named) > 1):
        return columns
    rest = [column for column in columns if column not in named]
    if len(rest) < named.count(None):
        return columns
    order = [rest.pop(0) if column is None else column for column in named]
    if order != [0, 1]:
        parts = " and ".join(
            f"{quoted(table.titles[column])} as the {noun}" for noun, column in zip(keys, order, strict=True)
        )
        add_note(notes, f"by their headers, {table.origin} is read with {parts}", table.place(order[0], -1))
    return order + rest


def _counts_rows(table: Table) -> bool:
    """Whether the first column is the unnamed 0, 1, 2, ... or 1, 2, 3, ... that pandas and R write."""
    if (
        table.titles[0] not in ("", "Unnamed: 0")
        or not all(table.titles[1:])
        or not table.header_line
        or not len(table)
    ):
        return False
    numbers = table.columns[0].read("number", table.style).values
    return numbers[0] in (0, 1) and np.array_equal(numbers, np.arange(len(table)) + numbers[0])

"""Role detection: whether a table holds choices, a matrix, rows of pairs, or only a row for each name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from allocdsl.compiler.data.candidates import choice_columns, joint_key, listed, pair_layouts
from allocdsl.compiler.data.choices import list_mark
from allocdsl.compiler.data.headers import filled, most
from allocdsl.compiler.data.row_names import Expected, holds_values
from allocdsl.compiler.data.strays import Sample, find_strays
from allocdsl.starter.sources import Source
from allocdsl.tables import kinds
from allocdsl.tables.fixes import literal
from allocdsl.tables.kinds import common_look, grid_header, heads_names, heads_times, ordinal, stem, title_words
from allocdsl.tables.numbers import parse_number
from allocdsl.tables.table import Listing, Table
from allocdsl.tables.text import fold_name, fold_text

Shape = Literal["choices", "rankings", "matrix", "rows"]
Values = Literal["ranks", "scores", "costs", "words", "none"]

_MOST_PLACEHOLDERS = 5
LIMIT_WORDS = kinds.CAPACITY_WORDS | {"load", "workload", "max", "maximum", "doses", "units", "capacities", "shifts"}
_ATTRIBUTE_WORDS = kinds.MEASURE_WORDS | LIMIT_WORDS | {"year", "rating", "risk", "size", "hours", "level", "min"}
_COST_WORDS = {"cost", "distance", "travel", "trip", "minutes", "km", "miles", "penalty"}
_RANK_WORDS = {"rank", "ranking", "order", "choice", "preference", "pref", "wish"}
_VALUE_WORDS = _RANK_WORDS | _COST_WORDS | {"utility", "value", "score", "bid", "points", "rating", "affinity"}


@dataclass(eq=False)
class Pairs:
    """A table that says something of pairs."""

    source: Source
    shape: Shape
    values: Values
    agents: set[str]  # folded
    resources: set[str]
    options: list[str] = field(default_factory=list)
    key: int | None = None  # the column of the agents' names, where each has one row
    used: Collection[int] = ()
    texts: Sequence[str] = ()  # the distinct values, if they are words
    title: str = ""  # of the column of values, in rows of pairs
    remark: str = ""
    spellings: Sequence[str] = ()  # one for each resource, if the table has more


def names_in(table: Table, *columns: int) -> set[str]:
    return {fold_name(text) for at in columns for text in table.columns[at].coded[1]}


def likely_keys(table: Table) -> list[int]:
    """The columns that could name the rows, though a few may repeat, likeliest first."""

    def rating(at: int) -> tuple[bool, ...]:
        words, look = title_words(table.titles[at]), common_look(filled(table, at))
        unique = bool(words & kinds.ID_WORDS) or look == "address"
        return not (heads_names(table.titles[at]) or unique or at == 0), look == "number", not unique

    found = []
    for at, column in enumerate(table.columns[:30]):
        title, look = table.titles[at], common_look(filled(table, at))
        spare = max(1, len(table) // 10) if heads_names(title) else 0  # someone may have left their name out
        nameable = look in ("word", "address") or heads_names(title) or (at == 0 and not is_attribute(title))
        if nameable and not heads_times(title) and look != "prose" and column.blanks.sum() <= spare:
            found += [at] if 4 * len(column.coded[1]) >= 3 * np.count_nonzero(~column.blanks) else []
    return sorted(found, key=rating)


def key_option(table: Table, key: int | None) -> list[str]:
    if key is None:
        return ["key " + (", ".join(map(table.spelled, joint_key(table))) or "none")]
    plain = key == 0 and (not table.header_line or heads_names(table.titles[0]) or not table.titles[0])
    return [] if plain else [f"key {table.spelled(key)}"]


def is_attribute(title: str) -> bool:
    """Whether a title names a measure, such as the seats or the age, and not a member."""
    return bool(title_words(title) & _ATTRIBUTE_WORDS) and not any(map(str.isdigit, title)) and not grid_header(title)


def pairs_in(source: Source, elsewhere: Sequence[set[str]]) -> Pairs | None:
    """What the table says of pairs, if anything. `elsewhere` has the names in each likely key of the other tables."""
    if isinstance(found := source.found, Listing):
        agents, resources = ({*map(fold_name, each.column.coded[1])} for each in (found.first, found.second))
        return Pairs(source, "rankings", "ranks", agents, resources)
    return _rows(source) or _choices(source, elsewhere) or _matrix(source, elsewhere)


def _rows(source: Source) -> Pairs | None:
    table = source.table
    if not 1 < len(table.columns) < 9 or any(title_words(title) & LIMIT_WORDS for title in table.titles):
        return None
    sides = [_side(title) for title in table.titles]
    titled = set(sides[:2]) == {"agent", "resource"} and len(sides) < 4 and not choice_columns(table)
    layout = None if _named_once(table) or choice_columns(table) else next(pair_layouts(table), None)
    if layout is None and not (titled and len(sides) == 3 and title_words(table.titles[2]) & _VALUE_WORDS):
        return None
    first, second, *rest = layout or range(3)
    if (sides[first], sides[second]) in (("resource", "agent"), ("resource", ""), ("", "agent")):
        first, second = second, first
    rest.sort(key=lambda at: not title_words(table.titles[at]) & _VALUE_WORDS)
    rest = [at for at in rest if common_look(filled(table, at)) in ("number", "word")][:1]
    pairs = Pairs(source, "rows", "none", names_in(table, first), names_in(table, second))
    if rest:
        pairs.title, pairs.texts = table.titles[rest[0]], table.columns[rest[0]].coded[1]
        words = title_words(pairs.title)
        ranks = bool(words & _RANK_WORDS) and all(ordinal(text) or text.isdigit() for text in pairs.texts)
        pairs.values = _kind(pairs.texts, ranks, words or source.words)
        pairs.title = pairs.title or f"column_{len(table.columns)}"
    pairs.options = [f"columns {listed(table, [first, second, *rest])}"]
    return pairs


def _named_once(table: Table) -> bool:
    """Whether some column of words tells all rows apart, so that each row is one member."""
    distinct = (at for at in likely_keys(table) if len(table.columns[at].coded[1]) == len(table))
    return any(
        (at == 0 and heads_names(table.titles[0])) or common_look(filled(table, at)) != "number" for at in distinct
    )


def _side(title: str) -> str:
    words = title_words(title.partition("\\")[0])
    agent, resource = bool(words & kinds.AGENT_WORDS - {"name", "names"}), bool(words & kinds.RESOURCE_WORDS)
    return "" if agent == resource else "agent" if agent else "resource"


def _choices(source: Source, elsewhere: Sequence[set[str]]) -> Pairs | None:
    table, mark = source.table, ""
    columns = choice_columns(table)
    worded = [at for at in range(1, min(len(table.columns), 60)) if common_look(filled(table, at)) in ("word", "prose")]
    if not columns:
        for at in worded:
            texts = table.columns[at].coded[1][:200]
            if title_words(table.titles[at]) & _RANK_WORDS and (mark := list_mark(texts)):
                columns = [at]
                break
    if not columns:  # columns of names from another table, or from one pool under no header
        pools = [names_in(table, at) for at in worded]
        shared = [
            at for at, own in zip(worded, pools, strict=True) if any(own & each for each in pools if each is not own)
        ]
        known = [at for at in shared if any(_covers(names, names_in(table, at)) for names in elsewhere)]
        columns = known if any(table.titles) else shared
        columns = columns or [at for at in worded if title_words(table.titles[at]) & _RANK_WORDS - {"rank", "order"}]
    if not columns and title_words(table.titles[0]) & kinds.AGENT_WORDS:  # one choice, among names from another table
        offered = [at for at in worded if _side(table.titles[at]) == "resource"]
        columns = [at for at in offered if any(_covers(names, names_in(table, at)) for names in elsewhere)][:1]
    texts = [text for at in columns for text in table.columns[at].coded[1]]
    if not texts or all(map(kinds.is_answer, texts)) or (not mark and all(map(ordinal, texts))):
        return None
    key = next((at for at in likely_keys(table) if at not in columns), None)
    blank = [text for text in dict.fromkeys(texts) if kinds.is_placeholder(text)]
    options = [*key_option(table, key), f"choices {listed(table, columns)}"]
    options += [f"split {literal(mark)}"] if mark else []
    options += ["blank " + ", ".join(map(literal, blank))] if blank else []
    names = dict.fromkeys(part.strip() for text in texts if text not in blank for part in text.split(mark or "\0"))
    names.pop("", None)
    first = list({fold_text(name): name for name in reversed(names)}.values())[::-1]
    pairs = Pairs(source, "choices", "ranks", _row_names(table, key), {*map(fold_name, names)}, options, key, columns)
    pairs.spellings = sorted(first) if len(first) < len(names) else ()
    return pairs


def _matrix(source: Source, elsewhere: Sequence[set[str]]) -> Pairs | None:
    table, everything = source.table, range(len(source.table.columns))
    expected = Expected(("agent", "resource"))
    keys = [
        at for at in likely_keys(table) if not holds_values(table, at, [o for o in everything if o != at], expected)
    ]
    key = keys[0] if keys else None
    marker = key is None and not any(table.titles) and common_look(filled(table, 0)) == "word"
    columns = [at for at in everything if at != key and (table.titles[at] or not any(table.titles))][
        1 if marker else 0 :
    ]
    columns, remark = _resource_columns(table, columns, elsewhere)
    if not columns:
        return None
    sample = Sample(table, columns, "rank")
    texts = list(dict.fromkeys(text for at in columns for text in table.columns[at].coded[1][:200]))
    words = [text for text in texts if not any(map(str.isdigit, text)) and not ordinal(text)]
    blank = words if sample.usual == "number" and len(words) <= _MOST_PLACEHOLDERS else []
    texts = [text for text in texts if text not in blank]
    values = _kind(texts, _are_ranks(sample), source.words)
    if values == "words" and not (all(map(kinds.is_answer, texts)) or most(map(sample.shares_cells, columns))):
        return None
    titles = [table.titles[at] or str(number) for number, at in enumerate(columns, 1)]
    options = ["key none"] if key is None else key_option(table, key)
    if grids := [part for part in map(grid_header, titles) if part]:
        options, titles = [*options, f"question {literal(grids[0][0])}"], [option for _, option in grids]
    elif len(columns) + (key is not None) < len(table.columns):
        options = [*(options or [f"key {table.spelled(0)}"]), f"columns {listed(table, columns)}"]
    if blank := blank + [text for text in texts if values == "ranks" and parse_number(text) == 0]:
        options.append("blank " + ", ".join(map(literal, blank)))
    pairs = Pairs(
        source, "matrix", values, _row_names(table, key), {*map(fold_name, titles)}, options, key, columns, texts
    )
    pairs.remark = remark
    if key is not None and _side(table.titles[key]) == "resource":
        pairs.agents, pairs.resources, pairs.key = pairs.resources, pairs.agents, None
        options.append("transposed")
    return pairs


def _resource_columns(table: Table, columns: list[int], elsewhere: Sequence[set[str]]) -> tuple[list[int], str]:
    """The columns that stand for resources, and a remark on any that might as well."""
    titles = table.titles
    for names in elsewhere:
        known = [at for at in columns if fold_name(titles[at]) in names]
        if len(known) > 1 and 2 * len(known) >= len(columns) and len(set(titles)) == len(titles):
            return sorted({*known, *(at for at in columns if known[0] < at < known[-1])}), ""
    grids = Counter(parts[0] for at in columns if (parts := grid_header(titles[at])))
    if grids and (question := grids.most_common(1)[0])[1] > 1:
        remark = f"Of its {len(grids)} grids, only {literal(question[0])} is read." if len(grids) > 1 else ""
        return [at for at in columns if (grid_header(titles[at]) or [None])[0] == question[0]], remark
    stems = Counter(stem(titles[at]).replace(" ", "") for at in columns if titles[at])
    series = stems and stems.most_common(1)[0][1] > max(4, len(columns) // 2)
    kept = (
        [at for at in columns if stem(titles[at]).replace(" ", "") == stems.most_common(1)[0][0]] if series else columns
    )
    kept = [at for at in kept if not is_attribute(titles[at])]
    if len(kept) < 2:
        return [], ""
    sample = Sample(table, kept, "rank")
    strays = find_strays(sample)
    kept = [at for at in kept if at not in strays and sample.looks[at] in (sample.usual, "")]
    if len(kept) < 2 or 2 * len(kept) < len(columns) - len(strays) or sample.usual not in ("number", "word"):
        return [], ""
    once = sorted({titles[at] or at: at for at in reversed(kept)}.values())
    return once, f"{len(kept) - len(once)} columns repeat an earlier title, and are not read." if once != kept else ""


def _are_ranks(sample: Sample) -> bool:
    """Whether the rows count from 1, mostly without ties, to no more than the number of columns."""
    if any(ordinal(text) for cells in sample.cells.values() for text in cells):
        return True
    rows = [[number for number in row if number] for row in sample.numbers(sample.columns).tolist() if any(row)]
    integral = all(number == int(number) and 0 < number <= len(sample.columns) for row in rows for number in row)
    return integral and most(min(row) == 1 and len(set(row)) == len(row) for row in rows if len(row) > 1)


def _kind(texts: Sequence[str], ranks: bool, words: set[str]) -> Values:
    if ranks or not all(kinds.look(text) == "number" for text in texts):
        return "ranks" if ranks else "words"
    return "costs" if words & _COST_WORDS else "scores"


def _covers(names: set[str], others: set[str]) -> bool:
    return 2 * len(names & others) > len(others)


def _row_names(table: Table, key: int | None) -> set[str]:
    return {str(row + 1) for row in range(len(table))} if key is None else names_in(table, key)

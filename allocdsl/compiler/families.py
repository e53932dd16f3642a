"""The keys of a family -> its groups: one for each combination of values that occurs.

`START to END` cuts each group of the other keys into the maximal cliques of its interval graph, by a sweep over time.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from allocdsl import limits
from allocdsl.compiler.context import Context
from allocdsl.compiler.data.attribute import Attribute
from allocdsl.compiler.expressions import Evaluator
from allocdsl.compiler.references import Cells, find_column, resolve
from allocdsl.compiler.tickets import lottery_order, tickets
from allocdsl.errors import ModelError, Place
from allocdsl.ir import Bools, Floats, Ints, Ragged, Selection, SideName, scatter
from allocdsl.syntax import tree
from allocdsl.tables import fold_column, fold_text

_JOINT = "-"  # as `key a, b` joins a table's columns, so that a source can give such groups their attributes


class _Values(NamedTuple):
    """What one key says of each member: none, one or several of its distinct values."""

    of_member: Ragged
    names: list[str]


class _Entries(NamedTuple):
    """Who is in which group, and each group's value for every key so far, by the key's position."""

    member: Ints
    group: Ints
    parts: dict[int, Ints]


def group_by_keys(context: Context, family: tree.Family) -> Selection:
    side, place = family.side, family.name.place
    count = len(context.roster(side).side)
    entries = _Entries(np.arange(count), np.zeros(count, dtype=np.int64), {})
    names: dict[int, list[str]] = {}
    for at, key in enumerate(family.keys):
        if key.end is None:
            values = _values(context, side, key)
            entries, names[at] = _crossed(entries, at, values, place), values.names
    spans = [(at, key.value, key.end) for at, key in enumerate(family.keys) if key.end is not None]
    within = entries
    for at, start, end in spans:
        entries, names[at] = _overlapping(context, side, entries, at, start, end)
    if len(spans) > 1:
        entries = _largest(entries, list(within.parts))
    spelled = zip(*([names[at][part] for part in entries.parts[at].tolist()] for at in sorted(names)), strict=True)
    labels = _distinct(list(spelled))
    folded = list(map(fold_text, labels))
    order = lottery_order(tickets(context.seed, "group", folded), folded)
    members = Ragged.group(entries.group, len(labels), entries.member).take(order)
    return Selection(side, [labels[at] for at in order.tolist()], members, family.name.text, place)


def _distinct(combinations: list[tuple[str, ...]]) -> list[str]:
    """A name for each. "a-b" with "c" and "a" with "b-c" must not share one."""
    labels, seen = [_JOINT.join(parts) for parts in combinations], Counter[str]()
    if combinations and len(combinations[0]) > 1:
        for at in sorted(range(len(labels)), key=combinations.__getitem__):
            seen[folded := fold_text(labels[at])] += 1
            labels[at] += f" ({seen[folded]})" if seen[folded] > 1 else ""
    return labels


def _column(context: Context, side: SideName, value: tree.Name | tree.Expression) -> tuple[Attribute, Ints] | None:
    """The column that a key is, if it is no more than that, and each member's cell."""
    scope, columns = context.member_scope(side), context.roster(side).columns
    if isinstance(value, tree.Name) and (fold_column(value.text) != "name" or "name" in columns):
        column = find_column(columns, value, side)
        context.read.add(id(column))
        return column, scope.members[side]
    value = _expression(side, value)
    found = resolve(context, value, scope) if isinstance(value, tree.Reference) else None
    return (found.attribute, found.items(scope)) if isinstance(found, Cells) else None


def _expression(side: SideName, value: tree.Name | tree.Expression) -> tree.Expression:
    return tree.Reference(tree.Name(side, value.place), value, value.place) if isinstance(value, tree.Name) else value


def _values(context: Context, side: SideName, key: tree.GroupKey) -> _Values:
    if key.split is not None and not key.split.text:
        raise ModelError("the separator is empty", key.split.place, 'write it as: split ";"')
    evaluator, expression = Evaluator(context, context.member_scope(side)), _expression(side, key.value)
    joined = expression.args if isinstance(expression, tree.Operation) and expression.op in ("and", "+", "*") else ()
    if joined and all(isinstance(each, tree.Reference) and evaluator.kind(each) == "text" for each in joined):
        raise ModelError("columns of text cannot be combined so", expression.place, "put commas between the keys")
    if column := _column(context, side, key.value):
        codes, cells = column[0].texts()
        codes = codes[column[1]]
    elif evaluator.kind(expression) == "truth":
        codes, cells = evaluator.truths(expression).astype(np.intp), ["no", "yes"]
    else:
        codes, cells = evaluator.texts(expression)
    # Spellings that differ only in case or spacing are one value, named by the least of them.
    spelling: dict[str, str] = {}
    cell_keys = []
    for cell in cells:
        parts = [part.strip() for part in cell.split(key.split.text)] if key.split else [cell]
        keys = {fold_text(part): part for part in sorted(parts, reverse=True) if part}
        spelling |= {folded: min(part, spelling.get(folded, part)) for folded, part in keys.items()}
        cell_keys.append(list(keys))
    position = {folded: at for at, folded in enumerate(spelling)}
    flat = np.array([position[folded] for keys in cell_keys for folded in keys], dtype=np.intp)
    of_cell = Ragged(np.cumsum([0, *map(len, cell_keys), 0]), flat)  # the last: blank
    return _Values(of_cell.take(np.where(codes < 0, len(cells), codes)), list(spelling.values()))


def _crossed(entries: _Entries, at: int, values: _Values, place: Place) -> _Entries:
    _check_size(values.of_member.sizes[entries.member].sum(), place)
    own, width = values.of_member.take(entries.member), max(1, len(values.names))
    combinations, group = np.unique(entries.group[own.row] * width + own.index, return_inverse=True)
    parts = {key: part[combinations // width] for key, part in entries.parts.items()}
    return _Entries(entries.member[own.row], group, parts | {at: combinations % width})


def _overlapping(
    context: Context, side: SideName, entries: _Entries, at: int, *written: tree.Name | tree.Expression
) -> tuple[_Entries, list[str]]:
    """A largest set shares the last moment at which one starts before the next one ends."""
    timed, start, end, values = _times(context, side, written)
    member, group = entries.member[timed[entries.member]], entries.group[timed[entries.member]]
    count = len(member)
    events = np.lexsort((np.concatenate([end[member], start[member]]), np.tile(group, 2)))  # stable: ends come first
    starts = events >= count
    peaks = np.flatnonzero(starts[:-1] & ~starts[1:])
    passed = scatter(events, np.searchsorted(peaks, np.arange(2 * count)), 2 * count, fill=0)
    first, sizes = passed[count:], passed[:count] - passed[count:]
    _check_size(sizes.sum(), written[0].place)
    clique = np.repeat(first - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
    opener = events[peaks] - count
    parts = {key: part[group[opener]] for key, part in entries.parts.items()}
    moments, moment = np.unique(start[member[opener]], return_inverse=True)
    spelling: dict[float, str] = {}
    for time, name in zip(start[timed].tolist(), values, strict=True):
        spelling[time] = min(name, spelling.get(time, name))
    return _Entries(np.repeat(member, sizes), clique, parts | {at: moment}), [
        spelling[each] for each in moments.tolist()
    ]


def _times(
    context: Context, side: SideName, written: tuple[tree.Name | tree.Expression, ...]
) -> tuple[Bools, Floats, Floats, list[str]]:
    """Who has a time at all, each member's start and end, and the start in words for those who have one."""
    scope, expressions = context.member_scope(side), [_expression(side, each) for each in written]
    timed = np.zeros(scope.size, dtype=bool)
    for column in (_column(context, side, each) for each in written):
        timed |= True if column is None else ~column[0].blanks()[column[1]]
    evaluator = Evaluator(context, scope.take(np.flatnonzero(timed)))
    for each in expressions:
        if timed.any() and evaluator.order_kind(each) not in ("number", "date"):
            raise ModelError("this is no number, time or date", each.place, "write such as 9, 9:30 or 2026-01-31")
    times = np.zeros((2, scope.size))
    if not timed.any():
        return timed, times[0], times[1], []
    times[:, timed] = start, end = evaluator.sort_keys(*expressions)
    hint = "an end is the first moment that is free again; past midnight, give the date too, or count hours beyond 24"
    evaluator.reject(end <= start, expressions[1], "this end is not after its start", hint)
    codes, labels = evaluator.texts(expressions[0])
    return timed, times[0], times[1], [labels[code] for code in codes.tolist()]


def _largest(entries: _Entries, plain: list[int]) -> _Entries:
    """Without the groups that lie inside another with the same plain keys, which a second span can leave."""
    count = len(next(iter(entries.parts.values())))
    rows = Ragged.group(entries.group, count, entries.member)
    sets = [frozenset(rows[group].tolist()) for group in range(count)]
    holding: dict[tuple[int, ...], list[int]] = {}
    kept = np.zeros(count, dtype=bool)
    for group in np.lexsort((*entries.parts.values(), -rows.sizes)).tolist():
        alike = tuple(int(entries.parts[at][group]) for at in plain)
        if not any(sets[group] <= sets[other] for other in holding.get((*alike, min(sets[group])), ())):
            kept[group] = True
            for member in sets[group]:
                holding.setdefault((*alike, member), []).append(group)
    left = kept[entries.group]
    parts = {at: part[kept] for at, part in entries.parts.items()}
    return _Entries(entries.member[left], (np.cumsum(kept) - 1)[entries.group[left]], parts)


def _check_size(entries: int, place: Place) -> None:
    limits.check(entries, limits.PAIRS, "places in the groups of one family", place, "use fewer keys")

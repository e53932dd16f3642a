"""Measures as they are written, alone or added up with factors -> the IR's measures."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, assert_never

import numpy as np

from allocdsl import ir
from allocdsl.compiler.context import Scope
from allocdsl.compiler.data import read_allocation
from allocdsl.compiler.rows import Rows
from allocdsl.compiler.together import build_meetings
from allocdsl.errors import ModelError, Place, did_you_mean
from allocdsl.ir import mask_of
from allocdsl.syntax import tree
from allocdsl.words import selection


class Written(NamedTuple):
    """One term as it is written, with the sets that give its rows (none: a single row) and those that narrow them."""

    factor: float
    measure: tree.Measure
    sets: Sequence[ir.Selection] = ()
    within: ir.Selection | None = None


def build_measure(
    rows: Rows, measure: tree.Measure, sets: Sequence[ir.Selection], within: ir.Selection | None = None
) -> ir.Measure:
    """One row for each of the sets (or a single row), narrowed to `within`."""
    part = _part(rows, written := Written(1.0, measure, sets, within))
    if isinstance(part, ir.Measure):
        return part
    return _total(rows, measure.text if within else _bare(measure), measure.place, sets, (_term(written, part, sets),))


def build_total(
    rows: Rows, text: str, place: Place, sets: Sequence[ir.Selection], written: Sequence[Written]
) -> ir.Measure:
    """The sum of some terms, each with a row for each of the sets."""
    for each in written:
        if each.measure.kind in ("mean", "min", "max"):
            message = (
                f"a {each.measure.kind} is no total, so it cannot be added, scaled or compared with another measure"
            )
            hint = "use count, sum, used, together, a violation or changes; or give it a line of its own"
            if {"min", "max"} <= {other.measure.kind for other in written}:
                hint = "for the largest total less the smallest, write: minimize spread of MEASURE over each resource"
            raise ModelError(message, each.measure.place, hint)
    return _total(rows, text, place, sets, tuple(_term(each, _part(rows, each), sets) for each in written))


def _term(written: Written, part: ir.Part, sets: Sequence[ir.Selection]) -> ir.Term:
    """`sets` are those of the whole total."""
    own = written.within or (written.sets[0] if written.sets and written.sets is not sets else None)
    among = "" if own is None else selection(own).removeprefix("each of ")
    return ir.Term(written.factor, replace(part, text=_bare(written.measure)), written.measure.text, among)


def difference(
    rows: Rows, left: tree.Measure, sets: Sequence[ir.Selection], right: Sequence[tuple[float, tree.Measure]]
) -> ir.Measure:
    """A requirement's left side less the totals on its right, which run over its sets unless they name their own."""
    written, text = [Written(1.0, left, sets)], _bare(left)
    for factor, each in right:
        own = sets
        if each.selector is not None and _picks(each.selector) != _picks(left.selector):
            if any(selector and selector.kind in ("each", "family") for selector in (left.selector, each.selector)):
                hint = (
                    "the right side runs over the sets of the left: leave out its `for`, or narrow it as in count(COND)"
                )
                raise ModelError("the two sides run over different sets", each.selector.place, hint)
            own = [rows.groups.pick(each.selector).sets]
        elif each.selector is None and each.text == _bare(left) and sets and len(sets[0]) == 1:
            message = f"the `{each.text}` on the right is for {sets[0].label(0)} too"
            rows.context.note(message, each.place, f"for everyone, write: {each.text} for agents")
        written.append(Written(-factor, each, own))
    alike = all(each.sets is sets for each in written)

    def shown(each: Written) -> str:
        whose = "" if alike or each.measure.selector or not sets else left.text.removeprefix(text)
        size = "" if abs(each.factor) == 1 else f"{abs(each.factor):.12g} * "
        return f"{'-' if each.factor < 0 else '+'} {size}{_bare(each.measure) if alike else each.measure.text}{whose}"

    return build_total(rows, " ".join(map(shown, written))[2:], left.place, sets if alike else (), written)


def _picks(selector: tree.Selector | None) -> tuple[object, ...] | None:
    return selector and (selector.kind, selector.side, selector.name and selector.name.text)


def _bare(measure: tree.Measure) -> str:
    """Its text without its `for`."""
    return measure.text if measure.selector is None else re.sub(r"(?s)\s*\bfor\b(?!.*\bfor\b).*", "", measure.text)


def _total(rows: Rows, text: str, place: Place, sets: Sequence[ir.Selection], terms: tuple[ir.Term, ...]) -> ir.Measure:
    problem = rows.problem
    total = ir.Measure("total", text, np.zeros(problem.pair_count), rows.pairs(sets, place), tuple(sets), terms=terms)
    by_bundle = problem.utility_cap is not None or problem.value_function is not None
    sums = [
        term.factor * term.part.values
        for term in terms
        if isinstance(term.part, ir.Measure) and not (term.part.is_utility and by_bundle)
    ]
    if len(sums) < len(terms):
        return total
    exact = ir.as_integers(np.concatenate(sums))  # so that terms which cancel leave exactly 0
    values = np.sum(sums, axis=0) if exact is None else exact[0].reshape(len(sums), -1).sum(axis=0) / exact[1]
    return replace(total, kind="sum", values=values)


def _part(rows: Rows, written: Written) -> ir.Part:
    match kind := written.measure.kind:
        case "count" | "sum" | "mean" | "min" | "max":
            return rows.measure(written.measure, written.sets, written.within)
        case "together":
            return build_meetings(rows, written.measure, written.sets, written.within)
        case "used":
            return _used(rows, written)
        case "violation" | "squared violation":
            return _violation(rows, written)
        case "changes":
            return _changes(rows, written)
    assert_never(kind)


def _used(rows: Rows, written: Written) -> ir.Used:
    _, measure, sets, within = written
    sides = {within.side} if within is not None else {each.side for each in sets}
    if len(sides) != 1:
        hint = f"write `{measure.text} for resources`, `for agents`, or `for` a group"
        raise ModelError("`used` does not say whether it counts agents or resources", measure.place, hint)
    side, pairs = sides.pop(), rows.pairs(sets, measure.place, within)
    count = max(len(rows.problem.side(side)), 1)
    keys, cell = np.unique(pairs.row * count + rows.problem.pair_member(side)[pairs.index], return_inverse=True)
    row, member = np.divmod(keys, count)
    cost = np.ones(len(keys))
    if measure.of is not None:
        cost = rows.evaluator(Scope(len(member), {side: member})).amounts(measure.of)
    cells = ir.Ragged.group(row, len(pairs))
    return ir.Used(measure.text, side, cells, ir.Ragged.group(cell, len(keys), pairs.index), member, cost)


def soft_quota(problem: ir.Problem, label: tree.Name) -> ir.Quota:
    quotas = {quota.rule.label: quota for quota in problem.quotas if quota.rule.label}
    if label.text not in quotas:
        hint = did_you_mean(label.text, quotas, f"label one: soft quota {label.text}: ...")
        raise ModelError(f'no quota is labelled "{label.text}"', label.place, hint)
    if not (quota := quotas[label.text]).soft:
        raise ModelError(
            f'quota "{label.text}" is never violated', label.place, f"make line {quota.rule.line} a `soft quota`"
        )
    return quota


def _violation(rows: Rows, written: Written) -> ir.Violation:
    _, measure, sets, within = written
    assert measure.name is not None
    quota = soft_quota(rows.problem, measure.name)
    own = ir.Ragged.single(np.arange(len(quota.rows)))
    if sets:
        own = ir.Ragged.stack([_rows_within(rows, quota, each, measure.place) for each in sets])
    if within is not None:
        union = replace(within, members=ir.Ragged.single(np.unique(within.members.index)))
        own = own.keep(np.isin(np.arange(len(quota.rows)), _rows_within(rows, quota, union, measure.place).index))
    return ir.Violation(measure.text, quota, own, measure.kind == "squared violation")


def _rows_within(rows: Rows, quota: ir.Quota, sets: ir.Selection, place: Place) -> ir.Ragged:
    """For each set, the rows of the quota whose set on that side lies wholly within it."""
    is_first = quota.first.side == sets.side
    hint = f"leave out the `for`, or name sets that are made of those in `{quota.rule.text}`"
    if (own := quota.first if is_first else quota.second) is None:
        raise ModelError(f'quota "{quota.rule.label}" is not missed by {sets.side}s', place, hint)
    holders = sets.members.transpose(len(rows.problem.side(sets.side))).take(own.members.index)
    keys, shared = np.unique(holders.index * len(own) + own.members.row[holders.row], return_counts=True)
    outer, inner = np.divmod(keys, max(len(own), 1))
    whole = shared == own.members.sizes[inner]
    if len(keys) and not whole.any():
        raise ModelError(f'no set of quota "{quota.rule.label}" lies within these', place, hint)
    set_of = np.divmod(np.arange(len(quota.rows)), max(quota.width, 1))[0 if is_first else 1]
    found = ir.Ragged.group(set_of, len(own)).take(inner[whole])
    rows.spend(len(found.index), place)
    order = np.argsort(found.index, kind="stable")
    return ir.Ragged.group(outer[whole][found.row][order], len(sets), found.index[order])


def _changes(rows: Rows, written: Written) -> ir.Changes:
    _, measure, sets, within = written
    assert measure.source is not None
    context, problem = rows.context, rows.problem
    stated = read_allocation(measure.source, context.data, context.inputs, strict=False)
    if np.any((stated.share != 0) & (stated.share != 1)):
        hint = "give the outcome of its draw"
        raise ModelError("this allocation has shares, not whole pairs", measure.source.place, hint)
    pairs, member = (
        problem.find_pairs(stated.agent, stated.resource),
        {"agent": stated.agent, "resource": stated.resource},
    )
    earlier = mask_of(pairs[(pairs >= 0) & (stated.share > 0)], problem.pair_count)
    gone = (pairs < 0) & (stated.share > 0)
    if within is not None:
        gone &= rows.groups.covered(within)[member[within.side]]
    lost = [
        each.members.sums(np.bincount(member[each.side][gone], minlength=len(problem.side(each.side)))) for each in sets
    ]
    in_all = np.array([gone.sum() + (stated.unknown if within is None else 0)], dtype=np.float64)
    kept = rows.pairs(sets, measure.place, within).keep(earlier)
    return ir.Changes(measure.text, kept, np.concatenate(lost) if sets else in_all)

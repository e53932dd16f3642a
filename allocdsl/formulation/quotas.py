"""Quotas as rows."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from allocdsl.formulation.counts import Counts, rounding_rows
from allocdsl.formulation.guards import SumGuard
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.listed import Listing
from allocdsl.formulation.model import Formulation
from allocdsl.formulation.scaling import ceil, floor, scaled
from allocdsl.formulation.totals import Sums
from allocdsl.ir import Bools, Floats, Problem, Quota
from allocdsl.ir.tolerances import Resolution


def formulate_quotas(problem: Problem, relaxed: bool = False, seats: bool = False) -> Formulation:
    """The hard quotas alone. With `seats`, each capacity rises by its resource's column in `model.seats`."""
    model = Formulation(problem, relaxed)
    if seats:
        spare = np.maximum(problem.resource_pairs.sizes - floor(problem.member_bounds("resource")[1]), 0.0)
        integer = not relaxed or problem.allow.fractions is not None  # a draw may need all of a seat that has a share
        model.seats = model.add_columns(len(problem.resources), upper=spare, integer=integer)
    counts = Counts(model)
    # Quotas by groups come first, as their counts add up to the totals that others read.
    for quota in sorted(problem.quotas, key=lambda quota: quota.second is None or quota.plain):
        if not quota.soft:
            model.begin(quota.rule)
            _add_quota(model, quota, counts)
    return model


def violation(model: Formulation, quota: Quota) -> Sums:
    """The soft quota's violation. Its expression is never less than that, and equal when minimized."""
    count, totals = _counted(quota)
    if quota.listed is not None:
        return _distance_to_list(model, Listing(quota, count, _repeated(totals, len(count))))
    short, short_rows = _margin(count, totals, quota.lower, quota.lower_percent)
    over, over_rows = _margin(count, totals, quota.upper, quota.upper_percent)
    short, over = -short * short_rows, over * over_rows

    def at(share: Floats) -> Floats:
        distance = np.maximum(np.maximum(short.at(share), over.at(share)), 0.0)
        return (np.minimum(distance, np.abs(count.at(share))) if quota.or_none else distance).sum(keepdims=True)

    units = scaled(Linear.stack([short, over, count] if quota.or_none else [short, over]), model.integer)
    most = np.maximum(_reach(model, short), _reach(model, over))
    distance = Linear.of(
        model.add_columns(len(count), 0.0, np.ceil(most * units.scale), units.integral), 1 / units.scale
    )
    misses = [(short, short_rows), (over, over_rows)]
    if quota.or_none:
        none = model.add_binaries(len(count))
        misses = [(miss - none * _reach(model, miss), rows) for miss, rows in misses]
        misses += [(miss - (1 - none) * _reach(model, miss), np.ones(len(count), bool)) for miss in (count, -count)]
    for miss, rows in misses:
        model.require((distance - miss)[rows], lower=0.0)
    hidden = Resolution.of(np.concatenate([short.value, short.constant, over.value, over.constant]))
    return Sums(distance.sum(), at, None if model.relaxed else hidden)


def slacks(quota: Quota) -> Iterator[tuple[Bools, Linear]]:
    """For each end that the quota has: the rows bounded there, and how far within that bound each of them is."""
    count, totals = _counted(quota)
    for sign, bound, percent in ((1.0, quota.lower, quota.lower_percent), (-1.0, quota.upper, quota.upper_percent)):
        if np.isfinite(bound).any():
            margin, rows = _margin(count, totals, bound, percent)
            yield rows, sign * margin[rows]


def _distance_to_list(model: Formulation, listing: Listing) -> Sums:
    offsets = Linear.stack(listing.offsets()).merged()
    units, most = (
        scaled(offsets, model.integer),
        max(_reach(model, each).max(initial=0) for each in (offsets, -offsets)),
    )
    columns = model.add_columns(len(listing.rows), 0.0, np.ceil(most * units.scale), units.integral)
    distance = Linear.of(columns, 1 / units.scale)
    for miss in _list_misses(model, listing):
        model.require(distance - miss, lower=0.0)
    hidden = None if model.relaxed else Resolution.of(np.concatenate([offsets.value, offsets.constant]))
    return Sums(distance.sum(), lambda share: listing.distances(share).min(axis=0).sum(keepdims=True), hidden)


def _list_misses(model: Formulation, listing: Listing) -> list[Linear]:
    steps = Linear.of(model.add_columns(len(listing.most), upper=listing.most, integer=True))
    model.require(listing.in_order(steps), lower=0.0)
    return listing.misses(steps, partial(_reach, model))


def _add_quota(model: Formulation, quota: Quota, counts: Counts) -> None:
    count, totals = _counted(quota)
    if model.seats is not None and quota.is_capacity:
        model.require(count, lower=np.where(quota.lower > 0, quota.lower, -np.inf))
        model.require(count - Linear.of(model.seats[quota.first.members.index]), upper=quota.upper)
        return
    integral = not quota.plain and quota.weight is None and not model.relaxed
    if integral:
        count, totals = counts.of(quota)
    lower = np.full(len(count), -np.inf) if quota.lower_percent else quota.lower
    upper = np.full(len(count), np.inf) if quota.upper_percent else quota.upper
    if quota.weight is not None:
        model.guard(SumGuard(count, lower, upper, quota.or_none))
    if quota.listed is not None:
        listing = Listing(quota, count, _repeated(totals, len(count)))
        for miss in _list_misses(model, listing):
            model.require(miss, upper=0.0)
        if quota.weight is not None and not quota.lower_percent:
            model.guard(SumGuard(count[listing.rows], -np.inf, listed=quota.listed[listing.rows]))
    if quota.or_none:
        _add_or_none(model, quota, count, totals)
        return
    model.require(count, lower if quota.weight is not None else np.where(lower > 0, lower, -np.inf), upper)
    for sign, bound, percent in ((1.0, quota.lower, quota.lower_percent), (-1.0, quota.upper, quota.upper_percent)):
        if percent:
            margin, rows = _margin(count, totals, bound, True)
            model.require(sign * margin[rows], lower=0.0)
            if quota.weight is not None and not model.relaxed:
                model.guard(SumGuard((sign * margin[rows]).merged(), 0.0))
            if integral:
                total = _repeated(totals, len(count))
                model.add_rows(*rounding_rows(sign * count, total, sign * bound / 100, model.extent(total)[1]))


def _counted(quota: Quota) -> tuple[Linear, Linear]:
    """Each row's count, and each first set's."""
    count = Linear.sums(quota.rows, quota.weight)
    return count, Linear.sums(quota.totals, quota.weight) if quota.lower_percent or quota.upper_percent else count


def _repeated(totals: Linear, count: int) -> Linear:
    """The total of each row's first set."""
    return totals[np.arange(count) * len(totals) // max(count, 1)]


def _add_or_none(model: Formulation, quota: Quota, count: Linear, totals: Linear) -> None:
    least, most = model.extent(count)
    lower, upper = quota.lower, quota.upper
    if quota.weight is None and not model.relaxed:
        lower, upper = lower if quota.lower_percent else ceil(lower), upper if quota.upper_percent else floor(upper)
    running = model.add_binaries(len(count))
    model.require(count - running * (least if quota.lower_percent else np.clip(lower, least, most + 1)), lower=0.0)
    model.require(count - running * (most if quota.upper_percent else np.clip(upper, least - 1, most)), upper=0.0)
    for sign, bound, percent in ((-1.0, lower, quota.lower_percent), (1.0, upper, quota.upper_percent)):
        if percent:
            margin, rows = _margin(count, totals, bound, True)
            model.require((sign * margin - (1 - running) * _reach(model, sign * margin))[rows], upper=0.0)


def _margin(count: Linear, totals: Linear, bound: Floats, percent: bool) -> tuple[Linear, Bools]:
    """Each row's count less its bound, and the rows that have such a bound."""
    rows = np.isfinite(bound)
    bound = np.where(rows, bound, 0.0)
    if not percent:
        return count - bound, rows
    return count - _repeated(totals, len(count)) * (bound / 100), rows


def _reach(model: Formulation, rows: Linear) -> Floats:
    return np.maximum(model.extent(rows)[1], 0.0)

"""Quotas and numeric requirements as rows of the master.

A rule that only bounds a sum is one row. One with percentages, `or none` or listed counts, or a soft one, gets a column
for each count that it reads, so that a single price on each count says all that the rule does to the agents.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from allocdsl.engines.flow.counts import ceil_count, floor_count
from allocdsl.engines.pricing.master import Master, Part, Rows, Switches, Tag
from allocdsl.engines.pricing.options import Reading
from allocdsl.formulation import Linear, formulate
from allocdsl.formulation.counts import rounding_rows
from allocdsl.formulation.listed import Listing
from allocdsl.formulation.scaling import difference, scaled
from allocdsl.ir import Floats, Problem, Quota, Ragged, Threshold, Together
from allocdsl.ir.offers import offers


def readings(problem: Problem) -> Iterator[Reading]:
    """Every total that a rule reads."""
    for quota in problem.quotas:
        if not _is_of_units(problem, quota):
            yield quota.rows, quota.weight
            if quota.lower_percent or quota.upper_percent:
                yield quota.totals, quota.weight
    for each in _thresholds(problem):
        yield each.measure.rows, each.measure.values


def add_rules(master: Master) -> None:
    """`together`, share caps and the thresholds that only rule out pairs have shaped the options already."""
    problem = master.problem
    for quota in problem.quotas:
        if not quota.soft and not _is_of_units(problem, quota):
            _add_quota(master, quota)
    for each in _thresholds(problem):
        if each.measure.kind != "total":  # terms.py adds the others
            _add_threshold(master, each)


def add_guards(master: Master) -> None:
    """Once all rules are in."""
    problem = master.problem
    if not master.is_exact:
        weighted = tuple(quota for quota in problem.quotas if quota.weight is not None)
        thresholds = tuple(each for each in problem.requirements if isinstance(each, Threshold))
        master.guards = formulate(replace(problem, quotas=weighted, requirements=thresholds)).guards


def distances(master: Master, quota: Quota) -> Linear:
    """The distance of each row of a soft quota: never less than that, and equal when minimized."""
    counted = Counted.of(master, quota)
    count, (short, over) = counted.count, counted.misses()
    units = scaled(Linear.stack([short, over, count] if quota.or_none else [short, over]), master.integer)
    most = np.maximum(_reach(master, short), _reach(master, over))

    def far(values: Floats) -> Floats:
        return np.maximum(np.maximum(short.at(values), over.at(values)), 0.0)

    misses = [short, over]
    if quota.listed is not None:
        listing, misses = counted.listed(master)
        offsets = listing.offsets()
        units = scaled(Linear.stack(offsets).merged(), master.integer)
        most = np.max([_reach(master, each * sign) for each in offsets for sign in (1, -1)], axis=0)
    if quota.or_none:
        open_ = counted.switches(master, lambda values: far(values) < np.abs(count.at(values)))
        misses = [miss - (1 - open_) * _reach(master, miss) for miss in misses]
        misses += [miss - open_ * _reach(master, miss) for miss in (count, -count)]
        most = np.maximum(most, np.maximum(_reach(master, count), _reach(master, -count)))

    def fill(values: Floats) -> Floats:
        distance = np.max([miss.at(values) for miss in misses], axis=0) * units.scale
        return np.rint(distance) if units.integral else distance

    distance = master.add_columns(0.0, np.ceil(most * units.scale), fill, units.integral) * (1 / units.scale)
    for miss in misses:
        master.require(distance - miss, lower=0.0)
    if units.integral and units.scale >= 1 and not quota.or_none:
        counted.add_rounding(master, distance * units.scale)
    return distance


def _thresholds(problem: Problem) -> list[Threshold]:
    """All but those that the units and their options say already."""
    said = offers(problem).rules if _has_units_of_agents(problem) else []
    return [each for each in problem.requirements if isinstance(each, Threshold) and each not in said]


def _has_units_of_agents(problem: Problem) -> bool:
    return all(each.sets.side == "agent" for each in problem.requirements if isinstance(each, Together))


def _is_of_units(problem: Problem, quota: Quota) -> bool:
    """Whether the bounds of the units say it all."""
    return _has_units_of_agents(problem) and quota.plain and quota.per_member and quota.first.side == "agent"


@dataclass(frozen=True, eq=False)
class Counted:
    """A column for each row's count, and for the total of its first set where there are percentages."""

    quota: Quota
    count: Linear
    total: Linear
    rows: Rows

    @classmethod
    def of(cls, master: Master, quota: Quota) -> Counted:
        problem, first = master.problem, np.arange(len(quota.rows)) // max(quota.width, 1)
        most = quota.first.members.sums(floor_count(problem.member_bounds(quota.first.side)[1]).clip(0))

        is_opaque = quota.weight is not None and (quota.lower_percent or quota.upper_percent)

        def columns(rows: Ragged, limit: Floats, part: Part) -> tuple[Linear, Rows]:
            sums, weight = master.options.sums(rows, quota.weight), quota.weight
            ends = (0.0, np.minimum(rows.sizes, limit))
            if weight is not None:
                ends = (rows.sums(weight.clip(max=0)), rows.sums(weight.clip(min=0)))  # type: ignore[assignment]
            own = master.add_columns(*ends, sums.at, integer=weight is None)
            master.is_count[own.column] = weight is None
            master.tags.append(
                Tag(None if is_opaque else quota, part, defining := master.require(sums - own, 0.0, 0.0, every=True))
            )
            return own, defining

        count, rows = columns(quota.rows, most[first], "count")
        if not (quota.lower_percent or quota.upper_percent):
            return cls(quota, count, count, rows)
        return cls(quota, count, columns(quota.totals, most, "total")[0][first], rows)

    def misses(self) -> tuple[Linear, Linear]:
        """By how much each count is below its lower bound, and above its upper. 0 where there is no such bound."""
        quota, sides = self.quota, []
        for sign, bound, percent in ((-1, quota.lower, quota.lower_percent), (1, quota.upper, quota.upper_percent)):
            known = np.isfinite(bound)
            bound = np.where(known, bound, 0.0)
            if quota.weight is None and not percent and not quota.soft:
                bound = sign * floor_count(sign * bound)
            sides.append(((self.count - (self.total * (bound / 100) if percent else bound)) * (sign * known)).merged())
        return sides[0], sides[1]

    def add_rounding(self, master: Master, excused: Linear) -> None:
        """What percentages mean for whole counts, each of which may be off by the whole number `excused`."""
        quota, most = self.quota, master.extent(self.total)[1]
        for sign, bound, percent in ((1, quota.lower, quota.lower_percent), (-1, quota.upper, quota.upper_percent)):
            if percent and quota.weight is None:
                master.require(*rounding_rows(self.count * sign + excused, self.total, sign * bound / 100, most))

    def listed(self, master: Master) -> tuple[Listing, list[Linear]]:
        """With expressions whose largest is each count's distance from the listed one that is chosen for it."""
        listing = Listing(self.quota, self.count, self.total)
        steps = master.add_columns(0.0, listing.most, listing.nearest, integer=True)
        master.is_count[steps.column] = True
        if self.quota.weight is None and not self.quota.lower_percent:
            master.lists.append((listing, steps.column))
            if not self.quota.soft:  # a count can rise only to the last listed one within its reach
                most = master.upper[listing.count.column]
                master.upper[listing.count.column] = (listing.counts * (listing.counts <= most[:, None])).max(axis=1)
        master.require(listing.in_order(steps), lower=0.0)
        return listing, listing.misses(steps, partial(_reach, master))

    def switches(self, master: Master, is_open: Callable[[Floats], Any]) -> Linear:
        quota, columns = self.quota, master.add_columns(0.0, np.ones(len(self.count)), is_open, integer=True)
        least = np.zeros(len(self.count)) if quota.lower_percent else quota.lower.clip(0)
        master.switches.append(Switches(columns.column, self.rows.index, least * self.rows.scale))
        return columns


def _add_quota(master: Master, quota: Quota) -> None:
    if not (quota.lower_percent or quota.upper_percent or quota.or_none or quota.listed is not None):
        lower, upper = quota.lower, quota.upper
        if quota.weight is None:
            lower, upper = ceil_count(lower), floor_count(upper)
        rows = master.require(master.options.sums(quota.rows, quota.weight), lower, upper)
        master.tags.append(Tag(quota, "count", rows))
        return
    counted = Counted.of(master, quota)
    count, misses = counted.count, counted.misses()
    if quota.or_none:
        open_ = counted.switches(master, lambda values: np.abs(count.at(values)) > 1e-9)
        for sign, miss, percent in zip((-1, 1), misses, (quota.lower_percent, quota.upper_percent), strict=True):
            if percent:
                master.require(miss - (1 - open_) * _reach(master, miss), upper=0.0)
            end = master.extent(count * sign)[1]
            bounded = np.bincount(miss.row, minlength=len(miss)) > 0
            end = end if percent else np.where(bounded, np.minimum(end, -miss.constant), end)
            master.require(count * sign - open_ * end, upper=0.0)
        return
    for miss in [*misses, *(counted.listed(master)[1] if quota.listed is not None else ())]:
        master.require(miss, upper=0.0)
    counted.add_rounding(master, Linear.constants(0.0))


def _add_threshold(master: Master, threshold: Threshold) -> None:
    measure, options = threshold.measure, master.options
    rows = measure.rows
    if measure.kind == "sum":
        sums = master.require(options.sums(rows, measure.values), threshold.lower, threshold.upper)
        master.tags.append(Tag(threshold, "count", sums))
        return
    for sign, bound in ((1.0, threshold.lower), (-1.0, threshold.upper)):
        row, pair = (each[np.isfinite(bound)[rows.row]] for each in (rows.row, rows.index))
        margin = sign * difference(measure.values[pair], bound[row])
        if measure.kind != "mean":  # no pair beyond the bound; or some within it, if there is any pair
            one_is_enough = (measure.kind == "max") == (sign > 0)
            margin = np.where(margin < 0, -1.0, np.bincount(row, margin < 0, len(rows))[row] * one_is_enough)
        added = master.require(options.lifted(Linear.entries(len(rows), row, pair, margin)), lower=0.0)
        if measure.kind == "mean":
            master.tags.append(Tag(threshold, "count", added, sign))
            master.tags.append(Tag(threshold, "total", added, -sign * bound[added.kept]))
        else:
            master.tags.append(Tag(None, "count", added))


def _reach(master: Master, rows: Linear) -> Floats:
    return np.maximum(master.extent(rows.merged())[1], 0.0)

"""Counts and measures of one allocation, each with the rounding error that it may carry."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import assert_never

import numpy as np

from allocdsl.ir import (
    Allocation,
    Bools,
    Changes,
    Floats,
    Ints,
    Measure,
    Meetings,
    Part,
    Problem,
    Quota,
    Ragged,
    Used,
    Violation,
)
from allocdsl.ir.tolerances import DECIMAL_NOISE, add_shares, add_up, extreme_noise, misses, noise_floor


@dataclass(frozen=True, eq=False)
class Amounts:
    """A number per row, NaN for null. A row may pass a bound by its `noise` and still meet it."""

    values: Floats
    noise: Floats

    def misses(self, lower: Floats, upper: Floats) -> Floats:
        """How far each row is outside its bounds."""
        return misses(self.values, self.noise, lower, upper)


class Tally:
    """An allocation's totals, added from its assigned pairs; exactly, for whole numbers and short decimals."""

    def __init__(self, problem: Problem, allocation: Allocation) -> None:
        self.problem, self.allocation = problem, allocation
        self.share, self.assigned = allocation.share, allocation.assigned
        self.integral = allocation.is_whole
        self._entries: dict[Ragged, tuple[Ints, Ints]] = {}

    @cached_property
    def _taken(self) -> Bools:
        return self.share > 0

    def entries(self, rows: Ragged) -> tuple[Ints, Ints]:
        """The row and the pair of each entry of `rows` that is assigned."""
        if rows not in self._entries:
            self._entries[rows] = _marked(rows, self._taken)
        return self._entries[rows]

    def count(self, rows: Ragged, weight: Floats | None = None) -> Amounts:
        row, pair = self.entries(rows)
        if weight is None and self.integral:
            counts = np.bincount(row, minlength=len(rows)).astype(np.float64)
            return Amounts(counts, np.full(len(rows), DECIMAL_NOISE))
        values = np.ones(len(pair)) if weight is None else weight[pair]
        return self._add(row, values, self.share[pair], len(rows), noise_floor(values if weight is None else weight))

    def counts_and_bounds(self, quota: Quota) -> tuple[Amounts, Floats, Floats]:
        """Each row's count, and its bounds with any percentage worked out."""
        counts, lower, upper = self.count(quota.rows, quota.weight), quota.lower, quota.upper
        if quota.lower_percent or quota.upper_percent:
            totals = self.count(quota.totals, quota.weight)
            whole = np.repeat(totals.values, quota.width)
            counts = Amounts(counts.values, np.maximum(counts.noise, np.repeat(totals.noise, quota.width)))
            lower = _percent(lower, whole) if quota.lower_percent else lower
            upper = _percent(upper, whole) if quota.upper_percent else upper
        return counts, lower, upper

    def distances(self, quota: Quota) -> Floats:
        """The distance from each row's count to the nearest value that it may take."""
        counts, lower, upper = self.counts_and_bounds(quota)
        distance = counts.misses(lower, np.full(len(upper), np.inf) if elastic(self.problem, quota) else upper)
        if quota.listed is not None:
            whole, rows = np.repeat(self.count(quota.totals, quota.weight).values, quota.width), quota.listed_rows
            listed = [_percent(each, whole) if quota.lower_percent else each for each in quota.listed.T]
            distance[rows] = np.min([counts.misses(each, each) for each in listed], axis=0)[rows]
        if quota.or_none:
            none = np.zeros(len(lower))
            return np.minimum(distance, counts.misses(none, none))
        return distance

    def measure(self, measure: Measure) -> Amounts:
        rows = measure.rows
        if measure.kind == "total":
            return self._total(measure)
        if measure.is_utility and (self.problem.utility_cap or self.problem.value_function):
            return self._worth_by_row(measure)
        if measure.kind == "sum":
            return self.count(rows, measure.values)
        if measure.kind == "mean":
            total, count = self.count(rows, measure.values), self.count(rows).values
            count = np.where(count > 0, count, np.nan)
            return Amounts(total.values / count, total.noise / count)
        row, pair = self.entries(rows)
        extreme = np.full(len(rows), np.nan)
        (np.fmin if measure.kind == "min" else np.fmax).at(extreme, row, measure.values[pair])
        return Amounts(extreme, extreme_noise(extreme))

    def part(self, part: Part) -> Amounts:
        """One term of a total, before its factor."""
        match part:
            case Measure():
                return self.measure(part)
            case Meetings():
                return self._sums(part.rows, part.values * self.share[part.one] * self.share[part.other])
            case Used():
                used = self.count(part.pairs).values > 0
                return self._sums(part.cells, part.cost * used)
            case Violation():
                return self._violation(part)
            case Changes():
                kept = self.count(part.earlier)
                return Amounts(part.lost + part.earlier.sizes - kept.values, kept.noise)
        assert_never(part)

    def _total(self, measure: Measure) -> Amounts:
        count, parts = len(measure.rows), [(term.factor, self.part(term.part)) for term in measure.terms]
        terms = np.concatenate([factor * part.values for factor, part in parts])
        totals, noise = add_up(np.tile(np.arange(count), len(parts)), terms, count, noise_floor(terms))
        return Amounts(totals, np.max([noise, *(abs(factor) * part.noise for factor, part in parts)], axis=0))

    def _sums(self, rows: Ragged, values: Floats) -> Amounts:
        return Amounts(*add_up(rows.row, values[rows.index], len(rows), noise_floor(values)))

    def _violation(self, part: Violation) -> Amounts:
        distance = self.distances(part.quota)
        total = self._sums(part.quota_rows, distance**2 if part.squared else distance)
        if self.integral:
            return total
        noise = self.counts_and_bounds(part.quota)[0].noise * (1 + 2 * distance * part.squared)
        return Amounts(total.values, total.noise + part.quota_rows.sums(noise))

    def _worth_by_row(self, measure: Measure) -> Amounts:
        """A row holds all of an agent's pairs or none, so her first pair stands for her."""
        problem = self.problem
        worth = self.count(problem.agent_pairs, measure.values).values
        if problem.value_function is not None:
            row, pair = self.entries(problem.agent_pairs)
            bundles = Ragged.group(row, len(worth), problem.pair_resource[pair])
            for agent, name in enumerate(problem.agents.names):
                bundle = frozenset(problem.resources.names[each] for each in bundles[agent])
                worth[agent] = problem.value_function.worth(name, bundle)
        if problem.utility_cap is not None:
            worth = np.minimum(worth, problem.utility_cap.limit)
        row, pair = _marked(measure.rows, np.diff(problem.pair_agent, prepend=-1) != 0)
        return self._add(row, worth[problem.pair_agent[pair]], 1.0, len(measure.rows), noise_floor(measure.values))

    def _add(self, row: Ints, values: Floats, share: Floats | float, count: int, least_noise: float) -> Amounts:
        fractions = self.problem.allow.fractions is not None
        return Amounts(*add_shares(row, values, share, count, least_noise, integral=self.integral, fractions=fractions))


def totals(problem: Problem, measure: Measure, allocation: Allocation) -> Floats:
    """The measure's value in each of its rows, NaN for null. Utility caps and value functions apply."""
    return Tally(problem, allocation).measure(measure).values


def elastic(problem: Problem, quota: Quota) -> bool:
    """Whether an allowance lets this quota's upper bounds be raised."""
    return quota.is_capacity and (problem.allow.extra_seats is not None or problem.allow.transfers is not None)


def _percent(bound: Floats, whole: Floats) -> Floats:
    finite = np.isfinite(bound)
    return np.where(finite, np.where(finite, bound, 0) * whole / 100, bound)


def _marked(rows: Ragged, marked: Bools) -> tuple[Ints, Ints]:
    position = np.flatnonzero(marked[rows.index])
    return np.repeat(np.arange(len(rows)), np.diff(np.searchsorted(position, rows.start))), rows.index[position]

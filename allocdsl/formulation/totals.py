"""The rows of a measure in a program: as sums, or as choices among a few values."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from allocdsl.formulation.guards import SumGuard
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation, Push
from allocdsl.ir import Bools, Floats, Ints, Measure, Problem, Ragged, SideName, scatter
from allocdsl.ir.tolerances import Resolution, add_up


@dataclass(frozen=True, eq=False)
class Sums:
    """Totals that are linear in the columns. `at(share)` works them out from an allocation, trusting no solver."""

    rows: Linear
    at: Callable[[Floats], Floats]
    hidden: Resolution | None = None  # of the data, where columns stand for sums of them, so that `rows` hides them

    @cached_property
    def resolution(self) -> Resolution:
        return self.hidden or Resolution.of(self.rows.value)

    @classmethod
    def of_pairs(cls, rows: Linear) -> Sums:
        return cls(rows, rows.at)

    def times(self, factor: Floats | float) -> Sums:
        return Sums(
            self.rows * factor, lambda share: self.at(share) * factor, self.hidden and self.hidden.times(factor)
        )

    def take(self, rows: Ints | Bools) -> Sums:
        return Sums(self.rows[rows], lambda share: self.at(share)[rows], self.hidden)


@dataclass(frozen=True, eq=False)
class Choices:
    """Totals that each take one of a few values, so that any function of them is linear.

    Exactly one option of each row is `chosen`. A value of NaN stands for null.
    """

    row: Ints  # of each option
    value: Floats
    chosen: Linear
    at: Callable[[Floats], Floats]  # for each option, whether an allocation chooses it

    def sum_of(self, worth: Floats | Bools) -> Sums:
        """The total worth of the chosen options."""
        factor = np.asarray(worth, dtype=np.float64)
        return Sums((self.chosen * factor).sum(), lambda share: (self.at(share) * factor).sum(keepdims=True))


def sums(model: Formulation, measure: Measure, push: Push, counts: Floats | None = None) -> Sums:
    """A sum, or a mean over the given counts. A mean of nothing comes out as 0."""
    problem = model.problem
    if measure.is_utility and problem.utility_cap is not None:
        limit, own = problem.utility_cap.limit, Linear.sums(problem.agent_pairs, measure.values)
        members = _agents_of(problem, measure)
        rows = model.capped(own, limit, push)[members.index].grouped(members.row, len(members))
        binding = limit[model.extent(own)[1] > limit]
        hides = not model.relaxed and bool(np.any(rows.column >= len(model.pairs)))
        hidden = Resolution.of(np.concatenate([own.value, binding])) if hides else None
        return Sums(rows, lambda share: members.sums(np.minimum(own.at(share), limit)), hidden)
    totals = Sums.of_pairs(Linear.sums(measure.rows, measure.values))
    return totals if counts is None else totals.times(1 / np.where(counts > 0, counts, np.inf))


def sum_guard(problem: Problem, measure: Measure, lower: Floats, upper: Floats) -> SumGuard:
    """The guard of bounds on a sum, in which each agent's part stops at her cap if she has one."""
    guard = SumGuard(Linear.sums(measure.rows, measure.values), lower, upper)
    if not measure.is_utility or problem.utility_cap is None:
        return guard
    members, limit = _agents_of(problem, measure), problem.utility_cap.limit

    def parts(share: Floats) -> tuple[Ints, Floats]:
        taken = np.flatnonzero(share)
        own = add_up(problem.pair_agent[taken], (measure.values * share)[taken], len(limit))[0]
        return members.row, np.minimum(own, limit)[members.index]

    return replace(guard, parts=parts)


def _agents_of(problem: Problem, measure: Measure) -> Ragged:
    """A row of sum(utility) holds all of an agent's pairs or none, so her first pair stands for her."""
    first_pairs = measure.rows.keep(np.diff(problem.pair_agent, prepend=-1) != 0)
    return Ragged(first_pairs.start, problem.pair_agent[first_pairs.index])


def choices(model: Formulation, measure: Measure) -> Choices | None:
    """The measure as choices, if it is a min or a max, or if no row can hold two assigned pairs."""
    if measure.kind in ("min", "max"):
        return _extremes(model, measure)
    problem, rows = model.problem, measure.rows
    if model.relaxed or measure.kind == "total" or (measure.is_utility and problem.utility_cap is not None):
        return None
    single, filled = _single_rows(problem, rows, model.seats is not None)
    if not single.all():
        return None
    options = Linear.of(rows.index)
    empty = np.flatnonzero(~filled)
    chosen = Linear.stack([options, (1 - options.grouped(rows.row, len(rows)))[empty]])
    value = np.concatenate([measure.values[rows.index], np.full(len(empty), 0.0 if measure.kind == "sum" else np.nan)])
    return Choices(np.concatenate([rows.row, empty]), value, chosen, chosen.at)


def _single_rows(problem: Problem, rows: Ragged, seats: bool) -> tuple[Bools, Bools]:
    """The rows that hold at most one assigned pair, and those of them that hold exactly one."""
    single, filled = rows.sizes <= 1, np.zeros(len(rows), dtype=bool)
    used = np.flatnonzero(rows.sizes)
    sides: tuple[SideName, ...] = ("agent",) if seats else ("agent", "resource")
    for side in sides:
        pairs = problem.agent_pairs if side == "agent" else problem.resource_pairs
        lower, upper = problem.member_bounds(side)
        member = problem.pair_member(side)[rows.index]
        owner = scatter(used, member[rows.start[used]], len(rows), fill=0)
        alone = np.bincount(rows.row, member != owner[rows.row], len(rows))[used] == 0
        fits = used[alone & (upper[owner[used]] < 1.5)]
        single[fits] = True
        filled[fits] |= (lower[owner[fits]] > 0.5) & (pairs.sizes[owner[fits]] == rows.sizes[fits])
    return single, filled


def _extremes(model: Formulation, measure: Measure) -> Choices:
    """Each row's distinct values, most extreme first, with a column that says whether any so far is assigned."""
    rows = measure.rows
    value = measure.values[rows.index]
    order = np.lexsort((value if measure.kind == "min" else -value, rows.row))
    pair, row, value = rows.index[order], rows.row[order], value[order]
    opens = (np.diff(row, prepend=-1) != 0) | (np.diff(value, prepend=np.nan) != 0)
    level, row, value = np.cumsum(opens) - 1, row[opens], value[opens]
    follows = np.diff(row, prepend=-1) == 0
    reached = model.add_binaries(len(row))
    fresh = reached - reached[np.maximum(np.arange(len(row)) - 1, 0)] * follows
    assigned = Linear.of(pair).grouped(level, len(row))
    model.add_rows(reached[level] - Linear.of(pair), lower=0.0)
    model.add_rows(fresh[follows], lower=0.0)
    model.add_rows(fresh - assigned, upper=0.0)

    def at(share: Floats) -> Floats:
        present = np.flatnonzero(assigned.at(share) > 0)
        first = present[np.diff(row[present], prepend=-1) != 0]
        picked = np.concatenate([np.zeros(len(row)), np.ones(len(rows))])
        picked[first], picked[len(row) + row[first]] = 1.0, 0.0
        return picked

    chosen = Linear.stack([fresh, 1 - fresh.grouped(row, len(rows))])
    every_row = np.arange(len(rows))
    return Choices(np.concatenate([row, every_row]), np.concatenate([value, np.full(len(rows), np.nan)]), chosen, at)

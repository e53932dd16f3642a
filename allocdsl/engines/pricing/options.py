"""The engine's columns: pairs merged into options, and agents into units.

Agents who must stay together choose as one unit, and their pairs with one resource are one option. Units that no rule
or goal can tell apart, and that get at most one option, are copies of one unit, whose options may be taken that many
times (aggregation by symmetry).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from allocdsl.engines.flow.counts import Counting, ceil_count, floor_count
from allocdsl.formulation import Linear
from allocdsl.formulation.together import together_pairs
from allocdsl.ir import Allocation, Bools, Floats, Ints, Problem, Ragged, Together
from allocdsl.ir.arrays import components, mixed
from allocdsl.ir.offers import offers

Reading = tuple[Ragged, Floats | None]  # rows of pairs that some rule or goal adds up, and each pair's value


@dataclass(frozen=True, eq=False)
class Options:
    """Options are numbered unit by unit. `least` and `most` bound how many options each copy of a unit takes."""

    unit: Ints  # per option
    resource: Ints  # per option; one of several, where resources stay together
    least: Floats  # per unit
    most: Floats
    copies: Floats
    pair_option: Ints  # -1 for a pair that is ruled out
    pair_copy: Ints

    @classmethod
    def of(cls, problem: Problem, readings: Iterable[Reading]) -> Options:
        togethers = [each for each in problem.requirements if isinstance(each, Together)]
        merged, barred, agent_unit = _merged(problem, togethers)
        pairs = np.flatnonzero(~barred)
        _, first, option = np.unique(merged[pairs], return_index=True, return_inverse=True)
        first, count = pairs[first], int(agent_unit.max(initial=-1)) + 1
        unit, resource = agent_unit[problem.pair_agent[first]], problem.pair_resource[first]
        least, most = np.zeros(count), np.full(count, np.inf)
        if all(each.sets.side == "agent" for each in togethers):  # or else an option may count twice for one agent
            lower, upper = offers(problem).least, problem.member_bounds("agent")[1]
            np.maximum.at(least, agent_unit, ceil_count(lower))
            np.minimum.at(most, agent_unit, floor_count(upper))
        most = np.minimum(most, np.bincount(unit, minlength=count))
        print_ = _fingerprints(problem, readings)[pairs]
        signature = _hash_sums(unit, mixed(_hash_sums(option, print_, len(unit))), count)
        signature += mixed((least * 2 + most).view(np.uint64))
        signature = np.where(most <= 1, signature, mixed(~np.arange(count, dtype=np.uint64)))
        _, leader, kind, copies = np.unique(signature, return_index=True, return_inverse=True, return_counts=True)
        by_ticket = np.argsort(leader)
        leader, kind, copies = leader[by_ticket], np.argsort(by_ticket)[kind], copies[by_ticket]
        same = Ragged.group(kind, len(leader))
        copy = np.empty(count, dtype=np.int64)
        copy[same.index] = np.arange(count) - same.start[same.row]
        keys, column = np.unique(kind[unit] * len(problem.resources) + resource, return_inverse=True)
        pair_option, pair_copy = np.full(problem.pair_count, -1), np.zeros(problem.pair_count, dtype=np.int64)
        pair_option[pairs], pair_copy[pairs] = column[option], copy[unit[option]]
        unit, resource = np.divmod(keys, max(len(problem.resources), 1))
        return cls(unit, resource, least[leader], most[leader], copies.astype(np.float64), pair_option, pair_copy)

    def __len__(self) -> int:
        return len(self.unit)

    @cached_property
    def by_unit(self) -> Ragged:
        return Ragged.group(self.unit, len(self.copies))

    @cached_property
    def _counted(self) -> Bools:
        return (self.pair_option >= 0) & (self.pair_copy == 0)

    def lifted(self, pairs: Linear) -> Linear:
        """Expressions in the pairs, as expressions in the options."""
        kept = self._counted[pairs.column]
        return Linear(pairs.row[kept], self.pair_option[pairs.column[kept]], pairs.value[kept], pairs.constant)

    def sums(self, rows: Ragged, values: Floats | None = None) -> Linear:
        return self.lifted(Linear.sums(rows, values)).merged()

    def taken(self, allocation: Allocation) -> Floats:
        """How often each option is taken in an allocation that meets the rules."""
        size = np.bincount(self.pair_option[self._counted], minlength=len(self))
        return np.bincount(self.pair_option[allocation.assigned], minlength=len(self)) / size

    def allocation(self, taken: Floats) -> Allocation:
        """The copies of a unit, in ticket order, fill its options in turn."""
        end = np.cumsum(taken[: len(self)])
        end -= np.concatenate([[0.0], end])[self.by_unit.start[self.unit]]
        pairs = np.flatnonzero(np.append(taken[: len(self)], 0.0)[self.pair_option] > 0)
        option, copy = self.pair_option[pairs], self.pair_copy[pairs]
        alone = self.copies[self.unit[option]] == 1
        chosen = alone | ((end[option] - taken[option] <= copy) & (copy < end[option]))
        return Allocation.of(len(self.pair_option), pairs[chosen])

    def reach(self, rows: Linear) -> Floats:
        """The most that each expression in the options can be, if every unit took what is best for it alone."""
        unit = self.unit[rows.column]
        order = np.lexsort((-rows.value, rows.row * len(self.copies) + unit))
        row, unit, value = rows.row[order], unit[order], rows.value[order]
        opens = np.flatnonzero(np.diff(row * len(self.copies) + unit, prepend=-1))
        inside = np.diff(opens, append=len(row))
        nth, outside = np.arange(len(row)) - opens.repeat(inside), self.by_unit.sizes[unit] - inside.repeat(inside)
        taken = np.where(value > 0, nth < self.most[unit], nth < self.least[unit] - outside)
        return np.bincount(row, value * taken * self.copies[unit], len(rows)) + rows.constant

    def threshold(self, score: Floats) -> Floats:
        """Per unit, the price at which it wants as many options as it may take."""
        rows, filled = self.by_unit, np.flatnonzero(self.by_unit.sizes)
        last, needed = np.zeros(len(rows)), np.full(len(rows), np.inf)
        if self.most.max(initial=0.0) <= 1:
            last[filled] = np.maximum.reduceat(score, rows.start[filled])
            needed = np.where(self.least > 0, last, np.inf)
        else:
            ranked = score[np.lexsort((-score, self.unit))]
            for nth, count in ((last, self.most), (needed, np.minimum(self.least, rows.sizes))):
                some = filled[count[filled] > 0]
                nth[some] = ranked[rows.start[some] + count[some].astype(np.int64) - 1]
        return np.nan_to_num(np.minimum(np.maximum(last, 0.0), needed), neginf=0.0)


def _merged(problem: Problem, togethers: list[Together]) -> tuple[Ints, Bools, Ints]:
    """A label that pairs share if they are assigned together, the pairs that cannot be, and each agent's unit."""
    barred = (Counting.of(problem).room < 1) | offers(problem).worse
    barred |= (floor_count(problem.member_bounds("agent")[1]) < 1)[problem.pair_agent]
    if not togethers:
        return np.arange(problem.pair_count), barred, np.arange(len(problem.agents))
    lone, leader, follower = map(
        np.concatenate, zip(*(together_pairs(problem, each) for each in togethers), strict=True)
    )
    label, barred[lone] = components(leader, follower, problem.pair_count), True
    first = components(problem.pair_agent[leader], problem.pair_agent[follower], len(problem.agents))
    return label, np.bincount(label, barred)[label] > 0, np.unique(first, return_inverse=True)[1]


def _fingerprints(problem: Problem, readings: Iterable[Reading]) -> NDArray[np.uint64]:
    """A hash for each pair, of its resource and of what it adds to every total."""
    random = np.random.default_rng(0)
    prints = mixed(problem.pair_resource.astype(np.uint64) + 1)
    for rows, values in readings:
        entry = random.integers(2**63, size=len(rows), dtype=np.uint64)[rows.row]
        if values is not None:
            entry = mixed(entry + np.asarray(values[rows.index] + 0.0, dtype=np.float64).view(np.uint64))
        np.add.at(prints, rows.index, entry)
    return prints


def _hash_sums(group: Ints, hashes: NDArray[np.uint64], count: int) -> NDArray[np.uint64]:
    sums = np.zeros(count, dtype=np.uint64)
    np.add.at(sums, group, hashes)
    return sums

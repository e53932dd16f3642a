"""Deferred acceptance where resources choose through reserves, and the walk from there to the other stable matchings.

The choices are substitutable, and choose no fewer from a larger set. So the result is the stable matching that agents
like best, and none gains by misreporting (Hatfield and Milgrom, "Matching with Contracts").
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from allocdsl.ir import Allocation, Bools, Ints, Problem
from allocdsl.ir.arrays import positions_in
from allocdsl.ir.reserves import Reserves
from allocdsl.ir.seating import Seating
from allocdsl.ir.tolerances import COUNT_NOISE
from allocdsl.methods.stable.choosers import Chooser, LimitedChooser, Plans
from allocdsl.methods.stable.laminar import ascending
from allocdsl.methods.stable.steps import lay_out
from allocdsl.runtime.run import Declined, Run

_NO_BAR = np.iinfo(np.int64).max
_MOST_CELLS = 1 << 22


class Round:
    """How far each agent has gone down her list, and whom each resource holds."""

    def __init__(self, problem: Problem, reserves: Reserves, run: Run) -> None:
        seating = Seating.of(problem)
        steps = lay_out(reserves, seating.capacity)
        self.problem, self.run, self.plans = problem, run, Plans(reserves, steps)
        if self.plans.bits > 62:
            raise Declined("the reserves' groups divide the pairs into too many kinds")
        by_rank = ascending(
            problem.pair_agent.astype(np.int64) * (int(problem.wishes.max(initial=0)) + 1) + problem.wishes
        )
        self.choices = by_rank[seating.usable[by_rank]]
        sizes = np.bincount(problem.pair_agent[self.choices], minlength=len(problem.agents))
        self.end = np.cumsum(sizes)
        self.pointer = self.end - sizes  # into `choices`
        self.choosers = [Chooser(self.plans, resource) for resource in range(len(problem.resources))]
        self._borrowed: set[int] | None = None  # in a copy, the choosers that have been copied too

        # Once an application is turned down, so would be any worse one of the same *cell*: one kind at one resource,
        # within the same limits. Those never need to reach the chooser.
        place = problem.pair_resource.astype(np.int64)
        if len(limits := seating.limits):
            limits_of, room = limits.transpose(problem.pair_count), seating.room.tolist()
            for resource in np.unique(place[limits.index]).tolist():
                self.choosers[resource] = LimitedChooser(self.plans, resource, limits_of, room)
            for limit in np.argsort(-limits.sizes, kind="stable").tolist():
                place[limits[limit]] = len(problem.resources) + limit
        self.cell = place * self.plans.kind_count + reserves.kinds
        if self.cell.max(initial=0) > _MOST_CELLS:
            self.cell = np.unique(self.cell, return_inverse=True)[1]
        self.bar = np.full(int(self.cell.max(initial=0)) + 1, _NO_BAR)
        reordered = [admits for step in steps if step.order is not reserves.root.order for admits in step.admits]
        self.barred = ~np.any([np.zeros(self.plans.kind_count, dtype=bool), *reordered], axis=0)  # per kind

    @property
    def placed(self) -> Bools:
        return self.pointer < self.end

    @property
    def at_the_end(self) -> Bools:
        """Those who have the same in every stable matching from here on, since all of them place the same agents."""
        return self.pointer + 1 >= self.end

    def allocation(self) -> Allocation:
        return Allocation.of(self.problem.pair_count, self.choices[self.pointer[self.placed]])

    def settle(self) -> Round:
        moving: Ints = np.arange(len(self.pointer))
        while len(moving):
            moving = self.problem.pair_agent[self._propose(moving)]
            self.pointer[moving] += 1
        return self

    def without(self, agent: int, fixed: Bools) -> Round | None:
        """The best stable matching in which she has less, if one leaves the fixed agents where they are.

        She moves on, but her resource goes on seeing her, and must come to turn her down: McVitie and Wilson's
        "breakmarriage". If it never does, no stable matching lies that way.
        """
        other, left = copy.copy(self), self.choices[self.pointer[agent]]
        other.pointer, other.bar, other.choosers = self.pointer.copy(), self.bar.copy(), list(self.choosers)
        other._borrowed = set()
        moving, released = np.array([agent]), False
        while len(moving):
            if fixed[moving].any():
                return None
            other.pointer[moving] += 1
            rejected = other._propose(moving)
            released |= left in rejected
            moving = self.problem.pair_agent[rejected[rejected != left]]
        return other if released else None

    def could_reach(self, pairs: Ints, least: float) -> bool:
        """False if no stable matching has that many of these pairs: too few of their agents could move down to one."""
        position = positions_in(self.choices, self.problem.pair_count)
        agent = self.problem.pair_agent[pairs]
        now, fixed = self.pointer[agent], self.at_the_end
        missing = least - np.count_nonzero((position[pairs] == now) & self.placed[agent])
        later = (position[pairs] > now) & (self.plans.applications[pairs] <= self.bar[self.cell[pairs]])
        for candidate in np.unique(agent[later]).tolist():
            if missing <= COUNT_NOISE:
                break
            if self.without(candidate, fixed) is None:
                fixed[candidate] = True
            else:
                missing -= 1
        return bool(missing <= COUNT_NOISE)

    def _propose(self, moving: Ints) -> Ints:
        """Each of these agents applies to her next resource that might have her. Returns the pairs turned down."""
        self.run.check_time()
        applications, hopeful = self.plans.applications, []
        while len(moving := moving[self.pointer[moving] < self.end[moving]]):
            pairs = self.choices[self.pointer[moving]]
            hopeless = applications[pairs] > self.bar[self.cell[pairs]]
            hopeful.append(pairs[~hopeless])
            moving = moving[hopeless]
            self.pointer[moving] += 1
        pairs = np.concatenate([np.zeros(0, dtype=np.int64), *hopeful])
        pairs = pairs[np.argsort(applications[pairs])]
        pairs = pairs[ascending(self.problem.pair_resource[pairs])]
        resources, sent = self.problem.pair_resource[pairs], applications[pairs]
        starts = np.flatnonzero(np.diff(resources, prepend=-1))
        rejected: list[int] = []
        for resource, (start, end) in zip(resources[starts].tolist(), pairwise([*starts.tolist(), None]), strict=True):
            if self._borrowed is not None and resource not in self._borrowed:
                self._borrowed.add(resource)
                self.choosers[resource] = self.choosers[resource].copy()
            rejected += self.choosers[resource].offer(sent[start:end].tolist())
        lost = np.array(rejected, dtype=np.int64)
        telling = lost[self.barred[lost & self.plans.kind_mask]]
        np.minimum.at(self.bar, self.cell[self.plans.pair(telling)], telling)
        turned_down: Ints = self.plans.pair(lost)
        return turned_down


def stable_matchings(best: Round) -> Iterator[Allocation]:
    """Each stable matching once, beginning with the one that agents like best. Ties in their lists go by lottery."""

    def below(upper: Round, fixed: Bools) -> Iterator[tuple[Round, Bools]]:
        for agent in reversed(np.flatnonzero(~fixed).tolist()):  # the worst ticket is the first to give way
            if (lower := upper.without(agent, fixed)) is not None:
                yield lower, fixed.copy()
            fixed[agent] = True

    yield best.allocation()
    stack = [below(best, best.at_the_end)]
    while stack:
        if (found := next(stack[-1], None)) is None:
            stack.pop()
        else:
            yield found[0].allocation()
            stack.append(below(*found))

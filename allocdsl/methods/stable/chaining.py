"""Instability chaining, the core of Roth and Peranson's method for a match with couples.

Start from the stable matching of the singles, and let the couples in one at a time. An *applicant* (a single or a set)
takes the best option with which it blocks. Whoever it displaces applies again, and a displaced member takes her whole
set out. A resource that loses a holder in that way is offered to those who wait for it. This may go round in a circle,
so a set that has moved too often is frozen, and is tried again later in another order.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from collections import Counter
from itertools import pairwise
from random import Random

import numpy as np

from allocdsl.ir import Allocation, Bools, Ints, Problem, scatter
from allocdsl.ir.arrays import positions_in
from allocdsl.methods.stable.laminar import ascending
from allocdsl.runtime.run import Run

_MOST_MOVES = 12  # of one set, before it is frozen
_NOTHING = 1 << 40  # the option of an applicant who has none

Option = tuple[int, ...]  # its places, ascending


class Lists:
    """Both sides' lists. A *place* is a pair's position when all are sorted by resource, priority and lottery.

    Applicants are numbered as the agents are, and the sets after them.
    """

    def __init__(self, problem: Problem, usable: Bools) -> None:
        assert problem.rank is not None and problem.priority is not None
        self.problem, resource = problem, problem.pair_resource.astype(np.int64)
        self.pair = ascending(resource * (int(problem.priority.max(initial=0)) + 1) + problem.priority)
        self.place = positions_in(self.pair, len(self.pair))
        self.start: list[int] = problem.resource_pairs.start.tolist()
        self.resource: list[int] = resource[self.pair].tolist()
        self.capacity: list[float] = np.floor(problem.member_bounds("resource")[1] + 1e-9).tolist()
        self.singles = len(problem.agents)
        self._by_rank = self.place[
            ascending(problem.pair_agent * (int(problem.rank.max(initial=0)) + 1) + problem.rank)
        ]
        self.applicant = problem.pair_agent[self.pair].astype(np.int64)  # per place
        self.wish = np.empty_like(self.pair)  # per place, the position of the best option that has it
        self.wish[self._by_rank] = np.arange(len(self.pair)) - problem.agent_pairs.start[problem.pair_agent]
        self.usable: list[bool] = usable[self.pair].tolist()
        self._options: dict[int, list[Option]] = {}
        self.count = self.singles
        for joint in (each.within(usable) for each in problem.joints):
            theirs = problem.agent_pairs.take(joint.sets.members.index)
            self.applicant[self.place[theirs.index]] = self.count + joint.sets.members.row[theirs.row]
            self.wish[self.place[theirs.index]] = _NOTHING
            places, ends = self.place[joint.combinations.index], joint.combinations.start.tolist()
            position = np.arange(len(joint.owner)) - np.searchsorted(joint.owner, joint.owner)
            np.minimum.at(self.wish, places, position[joint.combinations.row])
            self._options |= {self.count + each: [] for each in range(len(joint.sets))}
            flat = places.tolist()
            for owner, first, end in zip(joint.owner.tolist(), ends, ends[1:], strict=False):
                self._options[self.count + owner].append(tuple(sorted(flat[first:end])))
            self.count += len(joint.sets)

    def options(self, applicant: int) -> list[Option]:
        """Best first."""
        if applicant not in self._options:
            start = self.problem.agent_pairs.start
            self._options[applicant] = list(zip(self._by_rank[start[applicant] : start[applicant + 1]].tolist()))
        return self._options[applicant]


class Chaining:
    """A matching that is always within the capacities, and in which only frozen sets may block once it is settled."""

    def __init__(self, lists: Lists, singles: Ints, run: Run) -> None:
        """`singles` are the pairs of a matching that is stable without the sets, all of which start frozen."""
        self.lists, self.run = lists, run
        places = np.sort(lists.place[singles])
        ends, flat = np.searchsorted(places, lists.start).tolist(), places.tolist()
        self.holders = [flat[first:end] for first, end in pairwise(ends)]
        self.has = scatter(lists.applicant[places], lists.wish[places], lists.count, _NOTHING)  # each one's option
        self.frozen = set(range(lists.singles, lists.count))
        self._moves: Counter[int] = Counter()
        self._applicants: list[int] = []
        self._vacant: list[int] = []

    @property
    def allocation(self) -> Allocation:
        places = np.array([place for held in self.holders for place in held], dtype=np.intp)
        return Allocation.of(len(self.lists.pair), self.lists.pair[places])

    def thaw(self, random: Random | None) -> None:
        """Let each frozen set in, and settle after each: in lottery order, or with every choice of a turn at random."""
        waiting = sorted(self.frozen)
        if random is not None:
            random.shuffle(waiting)
        for applicant in waiting:
            self.frozen.discard(applicant)
            self._moves.clear()
            self._applicants.append(applicant)
            self._settle(random)

    def _settle(self, random: Random | None) -> None:
        applicants, vacant = self._applicants, self._vacant
        while applicants or vacant:
            self.run.check_time()
            turn = len(applicants) - 1 if random is None else random.randrange(len(applicants) + len(vacant))
            if 0 <= turn < len(applicants):
                self._move(applicants.pop(turn))
            else:
                self._offer(vacant.pop(-1 if random is None else turn - len(applicants)))

    def _offer(self, resource: int) -> None:
        """Let the first who blocks through this resource move, and come back for the next."""
        lists, holders = self.lists, self.holders[resource]
        first, end = lists.start[resource], lists.start[resource + 1]
        applicants = lists.applicant[first:end]
        keen = lists.wish[first:end] < self.has[applicants]
        if len(holders) >= lists.capacity[resource]:  # only a set, by freeing a seat there, gets in from behind
            behind = holders[-1] - first if holders else 0
            keen[behind:] &= applicants[behind:] >= lists.singles
        if any(map(self._move, applicants[keen].tolist())):
            self._vacant.append(resource)

    def _move(self, applicant: int) -> bool:
        """Take the best option that blocks, if any does."""
        if applicant in self.frozen:
            return False
        lists, has = self.lists, self.has.item(applicant)
        options = lists.options(applicant)
        now = () if has == _NOTHING else options[has]
        best = next((at for at, option in enumerate(options[:has]) if self._is_chosen(option, now)), None)
        if best is None:
            return False
        if applicant >= lists.singles:
            self._moves[applicant] += 1
            if self._moves[applicant] > _MOST_MOVES:
                self.frozen.add(applicant)
                return False
            self._applicants.append(applicant)  # one member may clear a seat that the other could not have won
        self._withdraw(applicant)
        self.has[applicant] = best
        for place in options[best]:
            holders = self.holders[lists.resource[place]]
            insort(holders, place)
            if len(holders) > lists.capacity[lists.resource[place]]:
                displaced = lists.applicant.item(holders[-1])
                self._withdraw(displaced, holders[-1])
                self._applicants.append(displaced)
        return True

    def _is_chosen(self, option: Option, now: Option) -> bool:
        lists = self.lists
        for place in option:
            resource = lists.resource[place]
            ahead = bisect_left(self.holders[resource], place)
            if now or len(option) > 1:
                first = lists.start[resource]
                ahead += sum(first <= each < place for each in option) - sum(first <= each < place for each in now)
            if ahead >= lists.capacity[resource] or not lists.usable[place]:
                return False
        return True

    def _withdraw(self, applicant: int, taken: int = -1) -> None:
        """Give up an applicant's places. All but the one that was `taken` from it leave a seat to offer."""
        if (has := self.has.item(applicant)) != _NOTHING:
            for place in self.lists.options(applicant)[has]:
                self.holders[self.lists.resource[place]].remove(place)
                if place != taken:
                    self._vacant.append(self.lists.resource[place])
            self.has[applicant] = _NOTHING

"""Who can be turned away without losing a unit (Lemma 13): the test behind unanimous agents and reverse rejecting.

To turn an agent away is to strike her, and all who rank strictly below her, from every list that she is on. Only the
contested categories matter, and all their units must stay filled. By Hall's theorem that fails exactly when some set
of them is left with fewer agents than units.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from itertools import combinations

import numpy as np

from allocdsl.ir import Bools, Ints, mask_of
from allocdsl.methods.reserves.market import ReserveSystem
from allocdsl.runtime.run import Run

FEW_CATEGORIES = 10  # so few that every set of them can be tried
_FREE, _STRUCK = -1, -2
_BLOCK = 2048  # agents in one table of bit sets


def contested_part(market: ReserveSystem, held: Ints) -> tuple[ReserveSystem, Ints, Bools]:
    """For an allocation of the largest size: the market of its contested categories, renumbered; each agent's category
    there, or -1; and the agents served elsewhere, whom every allocation of that size serves.
    """
    contested = market.contested(held)
    node = market.nodes(held)
    certain = np.append(~contested, False)[node]
    number = np.append(np.where(contested, np.cumsum(contested) - 1, _FREE), _FREE)
    part = market.keep(~certain[market.agent])
    return replace(part, quota=market.quota[contested], category=number[part.category]), number[node], certain


def within_quota(market: ReserveSystem) -> Bools:
    """Corollary 15: the agents whom some category has room for, together with all whom it ranks as high."""
    return mask_of(market.agent[market.depth <= market.quota[market.category]], market.agent_count)


def needed(market: ReserveSystem, asked: Bools, run: Run) -> Bools:
    """Which of the asked agents cannot be turned away, by counting for each set of a few contested categories."""
    count = len(market.quota)
    found = within_quota(market) & asked
    lists = _Lists(market, list(range(count)), asked & ~found)
    for size in range(2, count + 1):
        for chosen in combinations(range(count), size):
            run.check_time()
            found[lists.needed(list(chosen), found)] = True
    return found


def needed_by(market: ReserveSystem, categories: list[int], asked: Bools) -> Ints:
    """The asked agents without whom this one set of categories could not fill its units."""
    return _Lists(market, categories, asked).needed(list(range(len(categories))), ~asked)


class _Lists:
    """Some categories' lists as a table of depths, for the agents who are no deeper on one than all their units."""

    def __init__(self, market: ReserveSystem, categories: list[int], asked: Bools) -> None:
        self.quota = market.quota[categories]
        lists = market.lists.take(np.array(categories, dtype=np.int64))
        near = mask_of(market.agent[lists.index[market.depth[lists.index] <= self.quota.sum()]], market.agent_count)
        kept = np.flatnonzero(near[market.agent[lists.index]])
        pairs, absent = lists.index[kept], np.iinfo(np.int32).max
        self.depth = np.full((len(categories), np.count_nonzero(near)), absent, dtype=np.int32)
        self.depth[lists.row[kept], (np.cumsum(near) - 1)[market.agent[pairs]]] = market.depth[pairs]
        self.asked = np.flatnonzero(near & asked)
        depth = self.depth[:, asked[near]]
        self.listed = depth != absent
        self.cut = np.where(self.listed, depth, lists.sizes[:, None])  # how much of each list she leaves, with herself

    def needed(self, rows: list[int], skipped: Bools) -> Ints:
        room = int(self.quota[rows].sum())
        tried = np.flatnonzero((self.cut[rows].max(axis=0) <= room) & self.listed[rows].any(axis=0))
        tried = tried[~skipped[self.asked[tried]]]
        return self.asked[tried[_at_most(self.depth[rows], self.cut[rows][:, tried], room)] if len(tried) else tried]


def _at_most(depth: Ints, cuts: Ints, room: int) -> Bools:
    """For each column of `cuts`, whether at most `room` agents lie within the cut of at least one list."""
    fits = cuts.sum(axis=0) <= room
    alive = np.flatnonzero(~fits)
    if not len(alive):
        return fits
    cuts = cuts[:, alive]
    always = (depth <= cuts.min(axis=1, keepdims=True)).any(axis=0)
    depth = depth[:, ~always & (depth <= cuts.max(axis=1, keepdims=True)).any(axis=0)]
    counted = np.full(len(alive), np.count_nonzero(always))
    for start in range(0, depth.shape[1], _BLOCK):
        block = depth[:, start : start + _BLOCK]
        union = np.zeros((len(alive), -(-block.shape[1] // 64)), dtype=np.uint64)
        for depths, cut in zip(block, cuts, strict=True):
            order = np.flatnonzero(depths <= cut.max())
            order = order[np.argsort(depths[order])]
            first = np.zeros((len(order) + 1, union.shape[1]), dtype=np.uint64)  # row k: the first k on the list
            first[np.arange(1, len(order) + 1), order // 64] = np.uint64(1) << (order % 64).astype(np.uint64)
            union |= np.bitwise_or.accumulate(first)[np.searchsorted(depths[order], cut, side="right")]
        counted += np.bitwise_count(union).sum(axis=1, dtype=np.int64)
        within = counted <= room
        alive, cuts, counted = alive[within], cuts[:, within], counted[within]
        if not len(alive):
            break
    fits[alive[counted <= room]] = True
    return fits


class Contest:
    """A full allocation of contested categories, mended locally when an agent is turned away."""

    def __init__(self, market: ReserveSystem, holder: Ints) -> None:
        self.market = market
        self.holder = holder.copy()  # each agent's category
        self.lists = [market.agent[pairs] for pairs in market.ordered_lists]
        self.length = market.lists.sizes.copy()  # how much of each list is not struck
        self.horizon = 3 * market.quota + 32  # free agents are looked for this far down a list first
        self.depth = market.depth
        self.short_set: list[int] = []  # the categories that had too few agents in the last test that failed
        self._undo: list[tuple[Ints, Ints]] = []

    def remaining(self) -> Bools:
        """The pairs that are not struck."""
        return (self.depth <= self.length[self.market.category]) & (self.holder[self.market.agent] != _STRUCK)

    def rightly_unserved(self) -> Bools:
        """The free agents who rank above nobody served. This allocation shows that each can be turned away."""
        market = self.market
        holder = self.holder[market.agent]
        cutoff = market.cutoffs(holder == market.category)
        found = self.holder == _FREE
        found[market.agent[market.rank < cutoff[market.category]]] = False
        return found

    def is_off_all_lists(self, agent: int) -> bool:
        pairs = self.market.options[agent]
        return not (self.depth[pairs] <= self.length[self.market.category[pairs]]).any()

    def turn_away(self, agent: int, for_good: bool) -> bool:
        """Whether all units can stay filled without her.

        If they can, the mended allocation is kept; the lists stay struck only if it is `for_good`.
        """
        pairs = self.market.options[agent]
        categories = self.market.category[pairs]
        before = self.length[categories]
        self.length[categories] = np.minimum(before, self.depth[pairs])
        short = {int(self.holder[agent]): 1}
        self._seat(np.array([agent]), _STRUCK)
        for category, end in zip(categories.tolist(), before.tolist(), strict=True):
            below = self.lists[category][self.length[category] : end]
            below = below[self.holder[below] == category]
            short[category] = short.get(category, 0) + len(below)
            self._seat(below, _FREE)
        short.pop(_FREE, None)
        possible = all(self._refill(category, units) for category, units in short.items())
        if not (possible and for_good):
            self.length[categories], self.holder[agent] = before, _FREE
        if not possible:
            for agents, holders in reversed(self._undo):
                self.holder[agents] = holders
        self._undo.clear()
        return possible

    def _seat(self, agents: Ints, category: int) -> None:
        self._undo.append((agents, self.holder[agents]))
        self.holder[agents] = category

    def _refill(self, category: int, units: int) -> bool:
        while units:
            chain = self._chain(category)
            if not chain:
                return False
            moved = min(units, *(len(agents) for _, agents in chain))
            for taker, agents in chain:
                self._seat(agents[:moved], taker)
            units -= moved
        return True

    def _chain(self, category: int) -> list[tuple[int, Ints]]:
        """A chain of categories, each taking agents from the next, and the last taking free ones; empty if none."""
        taker_of = {category: category}
        waiting = deque([category])
        while waiting:
            taker = waiting.popleft()
            for end in (min(self.horizon[taker], self.length[taker]), self.length[taker]):
                holders = self.holder[self.lists[taker][:end]]
                if np.any(holders == _FREE):
                    chain, giver = [(taker, self.lists[taker][:end][holders == _FREE])], taker
                    while giver != category:
                        listed = self.lists[taker_of[giver]][: self.length[taker_of[giver]]]
                        chain.append((taker_of[giver], listed[self.holder[listed] == giver]))
                        giver = taker_of[giver]
                    return chain
                if end == self.length[taker]:
                    break
            counts = np.bincount(holders[holders >= 0])
            for giver in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
                if giver not in taker_of:
                    taker_of[giver] = taker
                    waiting.append(giver)
        self.short_set = list(taker_of)
        return []

"""An order of turns that a satisfactory allocation follows, and under which many agents have a choice.

Call a pair open if everyone whom its category ranks higher has an earlier turn. Open pairs never form a trading cycle,
whichever of them are assigned (Banerjee, Eichhorn and Kempe, Lemma 8). So one order gives a whole neighbourhood.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from allocdsl.ir import Bools, Ints, mask_of, scatter
from allocdsl.methods.reserves.market import NOBODY, ReserveSystem


def open_pairs(market: ReserveSystem, held: Ints, wished: Ints, invited: Bools) -> Bools:
    """The open pairs of an order in which all of `held` are open, and many of `wished`, which has a pair or NOBODY.

    An agent puts off her turn until her wish is open too. When all who could go are waiting so, those of the category
    with the most distant wish go without. The `invited` agents, who are not served, come last; other such never do.
    """
    reached = np.full(len(market.quota), np.iinfo(np.int64).max)
    absent = ((held == NOBODY) & ~invited)[market.agent]
    np.minimum.at(reached, market.category[absent], market.rank[absent])
    pairs = market.by_rank[(market.rank <= reached[market.category])[market.by_rank]]
    category = market.category[pairs]
    first = np.flatnonzero((np.diff(category, prepend=-1) != 0) | (np.diff(market.rank[pairs], prepend=-1) != 0))
    tier = scatter(pairs, np.searchsorted(first, np.arange(len(pairs)), side="right") - 1, len(market.agent), fill=-1)
    wished = np.where((wished != NOBODY) & (tier[wished] >= 0), wished, held)
    turns = _Turns(market, pairs, first, tier, held, wished, invited)
    turns.take_all()
    found = mask_of(turns.opened, len(market.agent))
    return found & ~absent


class _Turns:
    """A serial dictatorship in play. Tiers are numbered through all the lists, one category after another."""

    def __init__(
        self, market: ReserveSystem, pairs: Ints, first: Ints, tier: Ints, held: Ints, wished: Ints, invited: Bools
    ) -> None:
        self.pairs, self.start = pairs.tolist(), [*first.tolist(), len(pairs)]
        self.agent, self.tier, self.options = market.agent.tolist(), tier.tolist(), market.options.start.tolist()
        self.held, self.wished, self.invited = held.tolist(), wished.tolist(), invited.tolist()
        self.category: list[int] = [*market.category[pairs[first]].tolist(), -1]  # of each tier
        self.left: list[int] = np.diff(self.start).tolist()  # in each tier, the agents who have not had a turn
        self.top = [-1] * len(market.quota)  # each category's open tier
        self.done = [False] * market.agent_count
        self.opened: list[int] = []
        self.ready: list[int] = []
        self.late: deque[int] = deque()
        self.waiting: dict[int, list[int]] = {}  # by category: those whose own pair is open, and whose wish is not

    def take_all(self) -> None:
        for tier in np.flatnonzero(np.diff(self.category[:-1], prepend=-1)).tolist():
            self._open(tier)
        while True:
            if self.ready:
                self._take(self.ready.pop())
            elif self.waiting:
                self.ready = self.waiting.pop(max(self.waiting, key=self._distance))
            elif self.late:
                self._take(self.late.popleft())
            else:
                return

    def _distance(self, category: int) -> int:
        """How many places down its list the wish of a category's latest waiting agent is."""
        agents = self.waiting[category]
        while agents and self.done[agents[-1]]:
            agents.pop()
        if not agents:
            return len(self.pairs)
        tier = self.tier[self.wished[agents[-1]]]
        return self.start[tier] - self.start[self.top[self.category[tier]]]

    def _take(self, agent: int) -> None:
        if self.done[agent]:
            return
        self.done[agent] = True
        tiers = [tier for tier in self.tier[self.options[agent] : self.options[agent + 1]] if tier >= 0]
        for tier in tiers:
            self.left[tier] -= 1
        for tier in tiers:
            if not self.left[tier] and self.top[self.category[tier]] == tier:
                self._open(tier)

    def _open(self, tier: int) -> None:
        """Open this tier, or the next on its list in which someone is left."""
        category = self.category[tier]
        while not self.left[tier] and self.category[tier + 1] == category:
            tier += 1
        self.top[category] = tier
        for pair in self.pairs[self.start[tier] : self.start[tier + 1]]:
            agent = self.agent[pair]
            if self.done[agent]:
                continue
            self.opened.append(pair)
            own, wish = self.held[agent], self.wished[agent]
            if own == NOBODY:
                if self.invited[agent]:
                    self.late.append(agent)
            elif pair in (own, wish):
                other = self.tier[own + wish - pair]
                if self.top[self.category[other]] == other:
                    self.ready.append(agent)
                elif pair == own:
                    self.waiting.setdefault(category, []).append(agent)

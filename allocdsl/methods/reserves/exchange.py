"""A minimum-cost maximum matching by shortest paths over the graph of categories, with costs compared exactly.

Given a threshold for each category, every agent takes the category whose threshold exceeds her cost there by most, or
stays outside. That is the cheapest way to reach those loads. What is over or under quota then moves, a unit at a time,
along the cheapest chain of agents who change places. Thresholds that are right for every fourth agent are nearly right
for all, so solving ever larger samples leaves only about the square root of the units to be moved.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any

import numpy as np

from allocdsl.ir import Ints
from allocdsl.methods.reserves.market import NOBODY, ReserveSystem
from allocdsl.runtime.run import Run

_THINNING = 4
_LEAST_SAMPLE = 4  # units for each category


def cheapest(market: ReserveSystem, run: Run, leximax: bool = False, movable: int = 0) -> Ints:
    """Serve as many as can be, at the least rank sum or by leximax, with ties to earlier agents.

    `movable` further units may go to any category.
    """
    costs = _Costs(market, leximax)
    quota = np.append(np.minimum(market.quota, market.lists.sizes), [0, movable])
    samples = [(1, market)]
    while quota.sum() >= samples[-1][0] * _THINNING * _LEAST_SAMPLE * len(quota):
        stride, sample = samples[-1][0] * _THINNING, samples[-1][1]
        samples.append((stride, sample.keep(sample.agent % stride == 0)))
    thresholds = [0] * len(quota)
    for stride, sample in reversed(samples):
        sample = replace(sample, agent=sample.agent // stride, agent_count=-(-market.agent_count // stride))
        exchange = _Exchange(
            market if stride == 1 else sample, costs, stride, (quota + stride // 2) // stride, thresholds
        )
        thresholds = exchange.settle(run)
    return exchange.held


class _Costs:
    """An agent's cost in a category: first her rank's, then her index, then a last term that makes all moves differ.

    These are unbounded integers. For sorting in bulk, a move also has a small key, from which its cost can be
    recovered, and which orders the moves between the same two nodes as their costs do. The outside has rank 0.
    """

    def __init__(self, market: ReserveSystem, leximax: bool) -> None:
        nodes = market.outside + 2
        self.leximax = leximax
        self.agents = max(market.agent_count, 1)
        self.ranks = int(market.rank.max(initial=0)) + 1
        # A simple cycle has at most `nodes` moves, so each of these units outweighs the sum of all lesser terms.
        index_unit = self.agents * nodes * nodes
        self.rank_unit = 4 * index_unit * self.agents * nodes
        self.bits = (2 * nodes).bit_length()  # the base that stands in for the n + 1 of Lemma 17
        self.vacancy = 4 * nodes * self.rank_unit * (1 << self.bits * self.ranks if leximax else self.ranks)
        self.weight = [index_unit + node for node in range(market.outside)] + [0]
        self.dtype = np.int64 if self.agents * self.ranks ** (1 + leximax) < 2**62 else object

    def key(self, agent: Any, before: Any, after: Any, rising: Any) -> Any:
        """Of numbers or arrays: a move from one rank to another, `rising` if into a node of more weight."""
        order = after - before
        if self.leximax:
            order = (order > 0) * (after * self.ranks - before) + (order < 0) * (after - before * self.ranks)
        return order * self.agents + (self.agents - 1 - agent) + rising * (2 * agent + 1 - self.agents)

    def keys(self, agent: Ints, before: Ints, after: Ints, rising: Any) -> Ints:
        return self.key(agent, np.asarray(before, self.dtype), np.asarray(after, self.dtype), rising)

    def agent(self, tail: int, head: int, key: int) -> int:
        return key % self.agents if self.weight[head] > self.weight[tail] else self.agents - 1 - key % self.agents

    def change(self, tail: int, head: int, key: int) -> int:
        key = int(key)
        order = key // self.agents
        change = order * self.rank_unit
        if self.leximax and order:
            worse = -(-abs(order) // self.ranks)
            better = worse * self.ranks - abs(order)
            high, low = self.rank_unit << self.bits * worse, self.rank_unit << self.bits * better
            change = high - low if order > 0 else low - high
        return change + self.agent(tail, head, key) * (self.weight[head] - self.weight[tail])


class _Exchange:
    """One sample, whose agent k is agent k * stride of the whole market.

    The nodes are the categories, the outside, and the pool of movable units. Each but the outside must hold exactly its
    quota, where an empty unit counts as a very costly holder, and the pool holds what categories take beyond theirs.
    """

    def __init__(self, market: ReserveSystem, costs: _Costs, stride: int, quota: Ints, thresholds: list[int]) -> None:
        self.market, self.costs, self.stride, self.thresholds = market, costs, stride, thresholds
        self.outside, self.pool = market.outside, market.outside + 1
        self.held = np.full(market.agent_count, NOBODY)
        self.node = np.full(market.agent_count, self.outside)
        self.rank = np.zeros(market.agent_count, dtype=np.int64)
        self.weight = np.append(np.arange(1, self.outside + 1), 0)  # in the order of the costs' weights
        for category in range(self.outside):
            self._choose(category)
        self.excess: list[int] = (np.append(market.loads(self.held), [0, 0]) - quota).tolist()
        self.borrowed: dict[int, int] = {}
        self.vacant = [0] * len(quota)
        self.pooled = bool(quota[self.pool])
        for node in (*range(self.outside), self.pool):
            if self.pooled and node != self.pool and self.excess[node] > 0 and thresholds[node] == thresholds[-1]:
                self.borrowed[node], self.excess[node] = self.excess[node], 0
                self.excess[self.pool] += self.borrowed[node]
            if self.excess[node] < 0 and thresholds[node] == costs.vacancy:
                self.vacant[node], self.excess[node] = -self.excess[node], 0
        self.excess[self.outside] = -sum(self.excess)
        self.queues: list[dict[int, list[int]]] = [{} for _ in quota]  # heaps of keys; those who have left linger
        self.arcs: list[dict[int, int]] = [{} for _ in quota]  # the cost of the first in each queue

    def settle(self, run: Run) -> list[int]:
        """Bring every node to its quota. Returns the thresholds, with 0 for the outside."""
        moves = sum(excess for excess in self.excess if excess > 0)
        if moves:
            self._queue_all(moves)
        for source in range(len(self.excess)):
            while self.excess[source] > 0:
                run.check_time()
                self._push(source)
        thresholds = [threshold - self.thresholds[self.outside] for threshold in self.thresholds]
        if not self.pooled:  # a larger sample may have a pool, whose threshold must be the least
            thresholds[self.pool] = min(thresholds[: self.outside], default=0)
        return thresholds

    def _choose(self, category: int) -> None:
        """Move in every agent who, at these thresholds, gains by leaving the place that she has so far."""
        market, costs = self.market, self.costs
        pairs = market.lists[category]
        margin = self.thresholds[category]
        useful = bisect_left(
            range(1, costs.ranks),
            margin,
            key=lambda rank: costs.change(self.outside, category, costs.key(0, 0, rank, True)),
        )
        pairs = pairs[market.rank[pairs] <= useful]
        agent = market.agent[pairs]
        tails = self.node[agent]
        rising = self.weight[category] > self.weight[tails]
        keys = costs.keys(agent * self.stride, self.rank[agent], market.rank[pairs], rising)
        for tail, group in _groups(tails, self.pool):
            ordered = np.sort(keys[group])
            gaining = bisect_left(ordered, margin - self.thresholds[tail], key=partial(costs.change, tail, category))
            if gaining:
                moved = pairs[group[keys[group] <= ordered[gaining - 1]]]
                movers = market.agent[moved]
                self.held[movers], self.node[movers], self.rank[movers] = moved, category, market.rank[moved]

    def _queue_all(self, moves: int) -> None:
        """Queue the agents for each arc. At most one leaves a node in each move, so the first `moves` suffice."""
        market = self.market
        tails, heads, ranks = self.node[market.agent], market.category.copy(), market.rank.copy()
        served = self.held[self.held != NOBODY]
        heads[served], ranks[served] = self.outside, 0  # the pair that she holds stands for her move to the outside
        rising = self.weight[heads] > self.weight[tails]
        keys = self.costs.keys(market.agent * self.stride, self.rank[market.agent], ranks, rising)
        for arc, group in _groups(tails * self.pool + heads, self.pool**2):
            tail, head = divmod(arc, self.pool)
            first = keys[group] if len(group) <= moves else np.partition(keys[group], moves)[:moves]
            queue = self.queues[tail][head] = np.sort(first).tolist()
            self.arcs[tail][head] = self.costs.change(tail, head, queue[0])

    def _steps(self, node: int) -> Iterator[tuple[int, int, bool]]:
        """Each way to pass a unit on from a node: where to, at what cost, and whether an agent moves."""
        for head, change in self.arcs[node].items():
            yield head, change, True
        if node == self.outside:
            yield from ((head, self.costs.vacancy, False) for head in range(self.pool + self.pooled) if head != node)
        elif node == self.pool:
            yield from ((head, 0, False) for head, units in self.borrowed.items() if units)
        elif self.pooled:
            yield self.pool, 0, False
        if self.vacant[node]:
            yield self.outside, -self.costs.vacancy, False

    def _push(self, source: int) -> None:
        """Pass one unit to the nearest node that is short of one: Dijkstra, with the thresholds as potentials."""
        thresholds = self.thresholds
        settled: dict[int, int] = {}
        distance = {source: 0}
        came: dict[int, tuple[int, bool]] = {}
        frontier = [(0, source)]
        while True:
            far, node = heappop(frontier)
            if node in settled:
                continue
            if self.excess[node] < 0:
                break
            settled[node] = far
            level = far + thresholds[node]
            for head, change, by_agent in self._steps(node):
                if head not in settled:
                    reach = level + change - thresholds[head]
                    if head not in distance or reach < distance[head]:
                        distance[head], came[head] = reach, (node, by_agent)
                        heappush(frontier, (reach, head))
        for each, near in settled.items():
            thresholds[each] += near - far
        self.excess[source] -= 1
        self.excess[node] += 1
        while node != source:  # from the end, so that nobody who has just arrived is first in a queue
            tail, by_agent = came[node]
            if by_agent:
                self._move(tail, node)
            elif self.outside in (tail, node):
                self.vacant[tail + node - self.outside] += 1 if tail == self.outside else -1
            else:
                category = min(tail, node)
                self.borrowed[category] = self.borrowed.get(category, 0) + (1 if node == self.pool else -1)
            node = tail

    def _move(self, tail: int, head: int) -> None:
        """Move the first agent in a queue, and bring the queues at both ends up to date."""
        market, costs = self.market, self.costs
        index = costs.agent(tail, head, self.queues[tail][head][0])
        agent = index // self.stride
        first, last = market.agent.searchsorted((agent, agent + 1)).tolist()
        nodes = [*market.category[first:last].tolist(), self.outside]
        ranks = [*market.rank[first:last].tolist(), 0]
        entered = nodes.index(head)
        self.held[agent], self.node[agent] = NOBODY if head == self.outside else first + entered, head
        for node, rank in zip(nodes, ranks, strict=True):
            if node != head:
                key = costs.key(index, ranks[entered], rank, costs.weight[node] > costs.weight[head])
                queue = self.queues[head].setdefault(node, [])
                heappush(queue, key)
                if queue[0] == key:
                    self.arcs[head][node] = costs.change(head, node, key)
            queue = self.queues[tail].get(node, [])
            if queue and costs.agent(tail, node, queue[0]) == index:
                while queue and self.node[costs.agent(tail, node, queue[0]) // self.stride] != tail:
                    heappop(queue)
                if queue:
                    self.arcs[tail][node] = costs.change(tail, node, queue[0])
                else:
                    del self.arcs[tail][node]


def _groups(labels: Ints, count: int) -> Iterator[tuple[int, Ints]]:
    """Each label in use, all below `count`, with its positions."""
    small = labels.astype(np.min_scalar_type(count))  # numpy sorts short keys by radix
    order = np.argsort(small, kind="stable")
    ordered = small[order]
    edges = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(order)] if len(order) else []
    return ((int(ordered[start]), order[start:end]) for start, end in pairwise(edges))

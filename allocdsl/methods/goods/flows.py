"""Maximum flows from agents to the goods that they like. Each failure comes with the Hall violator that causes it."""

from __future__ import annotations

import numpy as np

from allocdsl.engines.flow.library import MaxFlow, min_cost_max_flow
from allocdsl.ir import Bools, Ints, mask_of
from allocdsl.methods.goods.division import Division


def supply(division: Division, liked: Bools, wanted: Ints) -> tuple[Ints, Bools]:
    """Give each agent as many of her `wanted` goods as can be, through the `liked` pairs.

    Returns the pairs given, and a Hall violator: the least set of agents whose wants exceed the goods that they like
    by the most. It is empty when all are served.
    """
    pairs = np.flatnonzero(liked & (wanted > 0)[division.agent])
    source, sink, tails, heads = _network(division, pairs)
    # An arc to a good has room for two, so that it is never the one that a minimum cut crosses.
    capacity = np.concatenate([np.full(len(pairs), 2), wanted, np.ones(division.goods)]).astype(np.int64)
    flow = MaxFlow(source, sink, (tails, heads, capacity))
    reached = mask_of(flow.cut(), sink + 1)
    return pairs[flow.flows(len(pairs)) > 0], reached[: division.agents]


def match(division: Division, liked: Bools, members: Bools | None = None) -> tuple[Ints, Bools]:
    """A largest matching of the members, by default everyone, and the Hall violator that keeps some from it."""
    return supply(division, liked, np.ones(division.agents, np.int64) if members is None else members.astype(np.int64))


def match_favouring(division: Division, liked: Bools, members: Bools, favoured: Bools) -> Ints:
    """A largest matching of the members that has as many of the favoured as any matching has."""
    pairs = np.flatnonzero(liked & members[division.agent])
    source, sink, tails, heads = _network(division, pairs)
    cost = np.concatenate([np.zeros(len(pairs)), ~favoured, np.zeros(division.goods)]).astype(np.int64)
    supplies = np.zeros(sink + 1, np.int64)
    supplies[source], supplies[sink] = division.agents, -division.agents
    return pairs[min_cost_max_flow((tails, heads, np.ones(len(cost), np.int64), cost, supplies))[: len(pairs)] > 0]


def most_each(division: Division, liked: Bools, members: Bools) -> tuple[Ints, int, Bools]:
    """Lemma 6: the most liked goods that every member can get. Returns the pairs, that number, and a Hall
    violator that likes too few goods for one more each."""
    if not members.any():
        return np.zeros(0, dtype=np.intp), 0, members
    violator = members
    while True:
        each = int(liked_by(division, liked, violator).sum() // violator.sum())
        given, short = supply(division, liked, members * max(each, 1))
        if not each or not short.any():
            return given, each, violator
        violator = short


def bottleneck(division: Division) -> tuple[Ints, float, Bools]:
    """A matching whose least value is highest. Returns its pairs, that value, and a Hall violator for any more."""
    poorest = division.best_good == division.best_good.min()
    levels = np.unique(division.value[division.value <= division.best_good.min()])
    given, violator = match(division, division.value > 0)
    if violator.any():
        return given, 0.0, violator
    low, high, violator = 0, len(levels), poorest
    while high - low > 1:
        middle = (low + high) // 2
        pairs, short = match(division, division.value >= levels[middle])
        if short.any():
            high, violator = middle, short
        else:
            low, given = middle, pairs
    return given, float(levels[low]), violator


def liked_by(division: Division, liked: Bools, members: Bools) -> Bools:
    """The goods that some member likes."""
    return np.bincount(division.good[liked & members[division.agent]], minlength=division.goods) > 0


def _network(division: Division, pairs: Ints) -> tuple[int, int, Ints, Ints]:
    """Source, sink, and the tails and heads of the arcs: the pairs', then the agents', then the goods'."""
    agents, goods = np.arange(division.agents), division.agents + np.arange(division.goods)
    source = division.agents + division.goods
    tails = np.concatenate([division.agent[pairs], np.full(len(agents), source), goods])
    heads = np.concatenate([goods[division.good[pairs]], agents, np.full(len(goods), source + 1)])
    return source, source + 1, tails.astype(np.int32), heads.astype(np.int32)

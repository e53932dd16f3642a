"""Pair deletion: removes pairs that no stable matching has. What is left has just the same stable matchings.

Call a pair an offer if one side can never refuse it, as too few pairs are at least as good to fill a limit around it.
Every stable matching has an offer, or the other side is full of pairs that are as good. So a pair that comes strictly
after enough offers to fill a limit is never assigned. This is Irving and Manlove's "hospitals-offer" and
"residents-apply", here for ties on both sides and for limits that nest.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Bools, Ints, scatter
from allocdsl.methods.stable.laminar import Layer
from allocdsl.methods.stable.market import StableMarket
from allocdsl.runtime.run import Run

NEVER = np.iinfo(np.int64).max  # a level beyond all others
_PAIRS_PER_DELETION = 20_000  # a round that deletes fewer than one in so many is the last
_SHRUNK = 0.7  # of the pairs: with so few left, the arrays are rebuilt


def reduced(market: StableMarket, run: Run) -> StableMarket:
    live = np.ones(len(market), dtype=bool)
    while not run.expired:
        before = np.count_nonzero(live)
        own, shared = (market.own_layers, market.own.level), (market.shared_layers, market.shared.level)
        live &= ~_shut_out(*shared, _offers(*own, live))
        live &= ~_shut_out(*own, _offers(*shared, live))
        after = np.count_nonzero(live)
        if (before - after) * _PAIRS_PER_DELETION <= before:
            break
        if after < _SHRUNK * len(market):
            market, live = market.keep(live), np.ones(after, dtype=bool)
    return market.keep(live)


def _offers(layers: list[Layer], level: Ints, live: Bools) -> Bools:
    offers, pool = live.copy(), live
    for layer in layers:
        offers &= level < _level_at(layer, level, pool, layer.room + 1)
        pool = pool if layer is layers[-1] else layer.admit(pool)
    return offers


def _shut_out(layers: list[Layer], level: Ints, offers: Bools) -> Bools:
    shut = np.zeros(len(level), dtype=bool)
    for layer in layers:
        shut |= level > _level_at(layer, level, offers, layer.room)
        offers = offers if layer is layers[-1] else layer.admit(offers)
    return shut


def _level_at(layer: Layer, level: Ints, pool: Bools, place: Ints) -> Ints:
    """For each pair, the level of the pool's pair that has this place in her row, counting from 1; or NEVER."""
    entries = np.flatnonzero(pool[layer.rows.index])
    start = np.searchsorted(entries, layer.rows.start)
    rows = np.flatnonzero(np.diff(start) >= place)
    found = scatter(rows, level[layer.rows.index[entries[start[rows] + place[rows] - 1]]], len(place) + 1, fill=NEVER)
    return found[layer.row_of]

"""Király's approximation: a stable matching with at least two thirds as many pairs as the largest, whatever the ties.

It takes the form that Yokoi gave it, which is deferred acceptance on three copies of each pair. An agent tries a tie
first with copies that the other side takes only if it has room, and then with plain ones. When all those have failed,
she goes through her list again with copies that win every tie.
"""

from __future__ import annotations

import numpy as np

from allocdsl.formulation.axioms.limits import Limits
from allocdsl.ir import Bools, Ints, Ragged
from allocdsl.methods.stable.laminar import Layer, ascending, layers
from allocdsl.methods.stable.market import StableMarket
from allocdsl.methods.stable.proposals import defer
from allocdsl.runtime.run import Run

_TIMID, _PLAIN, _PROMOTED = 0, 1, 2


def large_matching(market: StableMarket, run: Run) -> Bools | None:
    """Which pairs are assigned; None if time runs out."""
    kinds = [_PLAIN]  # a copy that only breaks ties is left out where there are none
    kinds += [_TIMID] * _has_ties(market.own_layers, market.own.level)
    kinds += [_PROMOTED] * _has_ties(market.shared_layers, market.shared.level)
    copies = len(kinds)
    pair = np.repeat(np.arange(len(market)), copies)
    kind = np.tile(kinds, len(market))
    seeded = (market.by_rank[:, None] * copies + np.arange(copies)).ravel()

    def order(level: Ints, first: int, last: int) -> Ints:
        key = 2 * level[pair] + (kind != first) + (kind == last) * 2 * (int(level.max(initial=0)) + 1)
        return seeded[ascending(key[seeded])]

    alone = np.zeros(len(market), dtype=bool)  # a limit of 1 already keeps the copies of these apart
    alone[market.own.rows.take(np.flatnonzero(market.own.room == 1)).index] = True
    sides = []
    for limits, first, last in ((market.own, _TIMID, _PROMOTED), (market.shared, _PROMOTED, _TIMID)):
        best_first = order(limits.level, first, last)
        sides.append((layers(_copied(limits, copies, np.flatnonzero(~alone)), best_first), best_first))
    held = defer(np.ones(len(pair), dtype=bool), sides[0], sides[1], run)
    return None if held is None else np.bincount(pair[held], minlength=len(market)) > 0


def _has_ties(layers: list[Layer], level: Ints) -> bool:
    return any(np.any((np.diff(level[each.rows.index]) == 0) & (np.diff(each.rows.row) == 0)) for each in layers)


def _copied(limits: Limits, copies: int, apart: Ints) -> Limits:
    """The limits on the copies, and a limit of 1 on the copies of each pair in `apart`."""
    rows = Ragged.stack([limits.rows, Ragged.each(apart)])
    rows = Ragged(rows.start * copies, (rows.index[:, None] * copies + np.arange(copies)).ravel())
    room = np.append(limits.room, np.ones(len(apart), dtype=np.int64))
    return Limits(rows, room, np.repeat(limits.level, copies), np.zeros(len(room), dtype=bool))

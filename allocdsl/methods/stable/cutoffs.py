"""The stable matchings that share their cut-offs with a given one, as the flows of a network.

A limit with a cut-off is full, and holds no pair beyond that level. It thereby excuses the pairs at that level or
beyond from blocking. Once each limit has a cut-off or none, and every pair without an excuse is assigned, stability
is only bounds on arcs. So one flow searches a very large neighbourhood of stable matchings.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl.engines.flow.counts import Counting, ceil_count, floor_count
from allocdsl.engines.flow.laminar import SINK, SOURCE, find_bihierarchy
from allocdsl.engines.flow.network import Network, stacked
from allocdsl.ir import Bools, Ints, Problem, Quota, Ragged, mask_of, max_by, min_by, scatter
from allocdsl.methods.stable.laminar import Layer
from allocdsl.methods.stable.market import StableMarket
from allocdsl.methods.stable.reduction import NEVER


class CutoffNetworks:
    """`whole` has all the counting rules on the market's pairs, and nothing of stability."""

    def __init__(self, market: StableMarket, whole: Network, rows: Ragged, arc_of_row: Ints) -> None:
        self.market, self.whole, self._rows = market, whole, rows
        layers = [*market.own_layers, *market.shared_layers]
        self._arcs = dict(
            zip(layers, np.split(arc_of_row, np.cumsum([len(each.room) for each in layers])), strict=False)
        )
        self._kin = {layer: _kin(layer, market) for layer in market.shared_layers}

    @classmethod
    def of(cls, problem: Problem, market: StableMarket) -> CutoffNetworks | None:
        """None if the lower bounds and requirements do not nest with the limits."""
        counting, wanted = Counting.of(problem), mask_of(market.pair, problem.pair_count)
        further = [each for each in counting.counts if not isinstance(each.source, Quota) or np.any(each.lower > 0)]
        rest, lower, upper, near_sink = stacked(further)
        layers = [*market.own_layers, *market.shared_layers]
        rooms = [layer.room for layer in layers]
        limit_count, size = sum(map(len, rooms)), len(market)
        rows = Ragged.stack([*(_in_order(layer) for layer in layers), rest.renumbered(wanted)])
        lower = np.append(np.zeros(limit_count), ceil_count(lower.clip(0, size + 1))).astype(np.int64)
        upper = np.concatenate([*rooms, floor_count(upper.clip(-1, size + 1))]).astype(np.int64)
        near_sink = np.append(np.arange(limit_count) >= len(market.own.room), near_sink)
        tree = find_bihierarchy(rows, (lower > 0) | (upper < rows.sizes), size, near_sink)
        if tree is None:
            return None
        kept = tree.rows
        most = np.concatenate([floor_count(counting.room[market.pair].clip(-1)).astype(np.int64), upper[kept], [0]])
        most[-1] = max(0, min(most[tree.tail == SOURCE].sum(), most[tree.head == SINK].sum()))
        least = np.concatenate([np.zeros(size, np.int64), lower[kept], [0]])
        whole = Network(tree.tail, tree.head, least, most, tree.node_count, size)
        arc_of_row = scatter(kept, size + np.arange(len(kept)), len(rows), fill=0)
        return cls(market, whole, rows.take(kept), arc_of_row)

    def flow(self, held: Bools) -> Ints:
        return np.concatenate([held, self._rows.sums(held), [held.sum()]]).astype(np.int64)

    def margins(self, held: Bools) -> list[tuple[Layer, Bools]]:
        """For each layer of shared limits, the pairs that are no better than the worst that a full limit holds."""
        level = self.market.shared.level
        return [(layer, level >= _worst(layer, level, held)[layer.row_of]) for layer in self.market.shared_layers]

    def around(self, held: Bools, loose: list[Bools], with_lower: bool = True) -> Network:
        """A network of stable matchings. It has `held`, which must be stable, unless that breaks another rule.

        A shared limit's cut-off may lie anywhere from its worst pair to the best that waits for it. It is the latter
        where `loose`, which has an array for each layer. The agents' cut-offs are then as loose as can be.
        Without `with_lower`, the rules' lower bounds are left out.
        """
        market, size = self.market, len(held)
        rank, level = market.own.level, market.shared.level
        lower, upper = self.whole.lower * with_lower, self.whole.upper.copy()

        def close(layer: Layer, levels: Ints, cutoff: Ints) -> Bools:
            """Set a layer's cut-offs. Returns the pairs at or beyond them."""
            closed = cutoff[:-1] < NEVER
            lower[self._arcs[layer][closed]] = layer.room[closed]
            each = cutoff[layer.row_of]
            upper[:size][levels > each] = 0
            return levels >= each

        refusing = [rank >= _worst(layer, rank, held)[layer.row_of] for layer in market.own_layers]
        waiting = ~np.logical_or.reduce([held, *refusing])
        exposed = np.ones(size, dtype=bool)
        for layer, is_loose in zip(market.shared_layers, loose, strict=True):
            worst = _worst(layer, level, held)
            refused = level >= worst[layer.row_of]
            kin = self._kin[layer]
            if kin is not None:  # of one agent's pairs at one level, the limit follows her preferences
                hers = max_by(kin[held], rank[held], size)
                refused &= rank >= hers[kin]
            cutoff = np.where(np.append(is_loose, False), _best(layer, level, waiting & refused), worst)
            waiting &= ~refused
            excused = close(layer, level, cutoff) & refused & exposed
            if kin is not None:
                best = min_by(kin[excused], rank[excused], size, NEVER)
                upper[:size][rank > best[kin]] = 0
            exposed &= ~excused
        for layer, refused in zip(market.own_layers, refusing, strict=True):
            exposed &= ~close(layer, rank, _best(layer, rank, exposed & refused))
        lower[:size][exposed] = 1
        return replace(self.whole, lower=lower, upper=np.minimum(upper, self.whole.upper))


def _in_order(layer: Layer) -> Ragged:
    pairs = np.flatnonzero(layer.row_of >= 0)
    return Ragged.group(layer.row_of[pairs], len(layer.room), pairs)


def _worst(layer: Layer, level: Ints, held: Bools) -> Ints:
    """The worst level that each row holds if it is full, or else NEVER. One more entry stands for no row."""
    pairs = np.flatnonzero(held)
    row, count = layer.row_of[pairs], len(layer.room)
    worst = max_by(row, level[pairs], count + 1)
    return np.where(np.append(np.bincount(row[row >= 0], minlength=count) >= layer.room, False), worst, NEVER)


def _best(layer: Layer, level: Ints, among: Bools) -> Ints:
    pairs = np.flatnonzero(among)
    best = min_by(layer.row_of[pairs], level[pairs], len(layer.room) + 1, NEVER)
    best[-1] = NEVER
    return best


def _kin(layer: Layer, market: StableMarket) -> Ints | None:
    """For each pair, the first of those with the same row, agent and priority. None if each is alone."""
    pairs = layer.rows.index
    new = np.ones(len(pairs), dtype=bool)
    new[1:] = (np.diff([layer.rows.row, market.agent[pairs], market.shared.level[pairs]]) != 0).any(axis=0)
    if new.all():
        return None
    kin = np.arange(len(market))
    kin[pairs] = pairs[new][np.cumsum(new) - 1]
    return kin

"""Deferred acceptance between two sides that each choose within nested limits.

While many are turned down at once, whole rounds run on arrays. The last rejections come in long thin chains, and are
followed one at a time. The result does not depend on the order of proposals.
"""

from __future__ import annotations

from heapq import heappop, heappush

import numpy as np

from allocdsl.ir import Bools, Ints
from allocdsl.ir.arrays import positions_in
from allocdsl.methods.stable.laminar import Layer, choose
from allocdsl.runtime.run import Run

_PAIRS_PER_REJECTION = 1000  # a round over this many pairs costs about what one rejection and its chain do


class _Side:
    """Each row's heap of pairs, built when the row is first touched. A heap holds positions in the side's order."""

    def __init__(self, layers: list[Layer], best_first: Ints, pools: list[Bools], sign: int) -> None:
        self.layers, self.best_first, self.pools, self.sign = layers, best_first, pools, sign
        self.position = positions_in(best_first, len(best_first))
        self.heaps: list[dict[int, list[int]]] = [{} for _ in layers]

    def rows(self, pair: int) -> list[tuple[int, int, list[int]]]:
        """The depth, row and heap of each limit on a pair, innermost first."""
        found = []
        for depth, layer in enumerate(self.layers):
            row = layer.row_of.item(pair)
            if row >= 0:
                if row not in self.heaps[depth]:
                    pairs = layer.rows[row][:: self.sign]
                    self.heaps[depth][row] = (self.sign * self.position[pairs[self.pools[depth][pairs]]]).tolist()
                found.append((depth, row, self.heaps[depth][row]))
        return found


class _Proposers(_Side):
    """The proposing side. A heap has the pairs that inner rows pass but this one has no room for, best on top."""

    def __init__(self, layers: list[Layer], best_first: Ints, open_pairs: Bools) -> None:
        waiting = []
        for layer in layers:
            admitted = layer.admit(open_pairs)
            waiting.append(open_pairs & ~admitted)
            open_pairs = admitted
        super().__init__(layers, best_first, waiting, 1)

    def replace(self, rejected: int) -> int | None:
        """The pair to propose in place of a rejected one, if any."""
        rising = None
        for _, _, heap in self.rows(rejected):
            if rising is not None:
                heappush(heap, rising)
            rising = heappop(heap) if heap else None
        return None if rising is None else self.best_first.item(rising)


class _Receivers(_Side):
    """The receiving side. A heap holds a row's accepted pairs, worst on top; those since rejected by another linger."""

    def __init__(self, layers: list[Layer], best_first: Ints, held: Bools) -> None:
        super().__init__(layers, best_first, [held.copy()] * len(layers), -1)
        self.held = held
        self.free = [(layer.room - layer.rows.sums(held)).astype(np.int64).tolist() for layer in layers]

    def receive(self, pair: int) -> int | None:
        """Hold a proposal. Returns the pair that is rejected for it, which may be that very one."""
        self.held[pair] = True
        overfull = None
        for depth, row, heap in self.rows(pair):
            heappush(heap, -self.position.item(pair))
            self.free[depth][row] -= 1
            if overfull is None and self.free[depth][row] < 0:
                overfull = heap
        while overfull is not None:
            worst = self.best_first.item(-heappop(overfull))
            if self.held[worst]:
                self.held[worst] = False
                for depth, row, _ in self.rows(worst):
                    self.free[depth][row] += 1
                return worst
        return None


def defer(
    usable: Bools, proposing: tuple[list[Layer], Ints], receiving: tuple[list[Layer], Ints], run: Run
) -> Bools | None:
    """The stable pairs that are best for the proposers; None if time runs out. A side is its layers and its order."""
    open_pairs = usable.copy()
    while True:
        if run.expired:
            return None
        proposed = choose(proposing[0], open_pairs)
        held = choose(receiving[0], proposed)
        rejected = np.flatnonzero(proposed & ~held)
        if not len(rejected):
            return held
        if len(rejected) * _PAIRS_PER_REJECTION < len(usable) or len(rejected) == 1:
            break
        open_pairs[rejected] = False

    proposers, receivers = _Proposers(*proposing, open_pairs), _Receivers(*receiving, held)
    waiting = rejected.tolist()
    while waiting:
        if run.expired:
            return None
        proposal = proposers.replace(waiting.pop())
        if proposal is not None and (loser := receivers.receive(proposal)) is not None:
            waiting.append(loser)
    return receivers.held

"""The flows that are best for the goals so far. Each goal narrows the bounds of arcs, so no later one can erode it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from allocdsl.engines.flow.network import Network
from allocdsl.engines.flow.sifting import sifted_flow
from allocdsl.engines.flow.solver import cheapest_flow, feasible_flow, fullest_flow, potentials
from allocdsl.ir import Bools, Floats, Ints
from allocdsl.runtime.run import OutOfTime

COST_BITS = 30  # of the costs of one solve; the solver multiplies them by the number of nodes, within 64 bits


class Infeasible(Exception):
    """No flow is within the bounds."""


class Face:
    """A face of the flow polytope: `network` has its bounds, and `flow` the latest flow in it, even after OutOfTime.

    `keep` is given that flow before each further solve, which may overrun.
    """

    def __init__(
        self,
        network: Network,
        expired: Callable[[], bool] = lambda: False,
        keep: Callable[[Ints], None] = lambda flow: None,
    ) -> None:
        self.network, self.expired, self.keep = network, expired, keep
        self.flow: Ints | None = None
        self.reach = network.reach

    @property
    def open_pairs(self) -> Bools:
        """The pairs that are not settled yet."""
        return (self.network.lower < self.network.upper)[: self.network.pair_count]

    def any_flow(self) -> Ints:
        if self.flow is None:
            self.flow = feasible_flow(self.network)
        if self.flow is None:
            raise Infeasible
        return self.flow

    def minimize(self, cost: Floats, *, noise: float = 0.0, last_gap: float | None = None) -> float:
        """Find a flow of least cost, given per pair. Returns the most by which it may miss the least, in whole pairs.

        Costs may be any doubles. The solver sees their leading bits. An arc whose reduced cost is then more than all
        the other bits of a cycle could make up is settled, and the next bits are brought in for the rest (Tardos 1985).

        Costs that differ by `noise` times the largest in use are taken as ties. `last_gap` says that no goal follows,
        and at what relative gap to stop.
        """
        pairs = self.network.pair_count
        rest = np.zeros(len(self.network.tail))
        rest[:pairs] = np.where(self.open_pairs, cost, 0)
        integral = np.array_equal(rest, np.rint(rest))
        reduced, exponent = np.zeros(len(rest)), 0
        if not rest.any():
            return 0.0
        while True:
            carried = np.ldexp(reduced, exponent)
            exponent = math.frexp(np.abs(carried + rest).max())[1] - COST_BITS
            exponent = max(exponent, 0) if integral else exponent
            leading = np.rint(np.ldexp(rest, -exponent))
            rest -= np.ldexp(leading, exponent)
            rounded = (np.ldexp(carried, -exponent) + leading).astype(np.int64)
            flow, potential = self._cheapest(rounded)
            error = self._error(rest, flow)
            if last_gap is not None and (not error or error <= last_gap * abs(cost @ self.network.shares(flow))):
                return error
            if potential is None and (potential := potentials(self.network, rounded, flow, self.expired)) is None:
                raise OutOfTime
            reduced = (rounded + potential[self.network.tail] - potential[self.network.head]).astype(np.float64)
            tie = self._tie(cost, flow, noise)
            doubt = 2 * self.reach * np.abs(rest).max()
            decided = np.abs(np.ldexp(reduced, exponent)) > doubt + tie
            lower, upper = np.where(decided, flow, self.network.lower), np.where(decided, flow, self.network.upper)
            self.network, settled = replace(self.network, lower=lower, upper=upper), lower == upper
            reduced[settled], rest[settled] = 0, 0
            if doubt <= tie or not (rest.any() or reduced.any()):
                return self._error(rest, flow)

    def minimize_largest(self, pairs: Ints, values: Floats, *, noise: float = 0.0) -> None:
        """Make the largest of `values` among those of `pairs` that are assigned as small as can be."""
        levels, level = np.unique(values, return_inverse=True)

        def below(top: int) -> Network:
            upper = self.network.upper.copy()
            upper[pairs[level > top]] = 0
            return replace(self.network, upper=upper)

        failed, reached = -2, int(level[self.any_flow()[pairs] > 0].max(initial=-1))  # level -1: none is assigned
        while reached - failed > 1:
            if self.expired():
                raise OutOfTime
            middle = (failed + reached) // 2
            if (flow := feasible_flow(below(middle))) is None:
                failed = middle
            else:
                self.flow, reached = flow, int(level[flow[pairs] > 0].max(initial=-1))
        if reached >= 0:
            reached = int(np.searchsorted(levels, levels[reached] + noise * abs(levels[reached]), side="right")) - 1
        self.network = below(reached)

    def _tie(self, cost: Floats, flow: Ints, noise: float) -> float:
        return noise * np.abs(cost[flow[: len(cost)] > 0]).max(initial=0)

    def _cheapest(self, cost: Ints) -> tuple[Ints, Ints | None]:
        """The flow, and its potentials if they came with it."""
        if self.flow is not None:
            if self.expired():
                raise OutOfTime
            self.keep(self.flow)
        of_open = cost[: self.network.pair_count][self.open_pairs]
        if len(of_open) and of_open.min() == of_open.max() < 0 and not cost[self.network.pair_count :].any():
            self.flow = fullest_flow(self.network, self.any_flow())
            return self.flow, None
        sifted = sifted_flow(self.network, cost, self.expired)
        self.flow, potential = sifted or (cheapest_flow(self.network, cost, self.expired), None)
        if self.flow is None:
            raise Infeasible
        return self.flow, potential

    def _error(self, rest: Floats, flow: Ints) -> float:
        """The most that another flow could gain on the part of the costs that the solver did not see."""
        if not rest.any():
            return 0.0
        network = self.network
        by_dropping = rest.clip(min=0) @ (flow - network.lower)
        by_adding = min(-rest.clip(max=0) @ (network.upper - flow), -min(rest.min(), 0) * network.upper[-1])
        return float(by_dropping + by_adding) / network.unit

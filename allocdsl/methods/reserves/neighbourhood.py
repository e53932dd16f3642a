"""Large-neighbourhood search among satisfactory allocations, toward further linear rules and then toward goals.

A step frees the agents who have several open pairs in some order of turns, and those near a cut-off. A small program
then places them. Every solution of it is satisfactory, so the search never leaves the axioms.
"""

from __future__ import annotations

import numpy as np

from allocdsl import backends
from allocdsl.formulation import Linear
from allocdsl.formulation.builder import Builder
from allocdsl.ir import Bools, Floats, Ints
from allocdsl.methods.reserves.market import NOBODY, ReserveSystem
from allocdsl.methods.reserves.schedule import open_pairs
from allocdsl.methods.reserves.side_rows import SideRows
from allocdsl.runtime.run import Run

_MOVERS = 2_000  # the most served agents with a choice, in one step
_MARGINAL = 4_000  # the most agents on each side of the cut-offs, over all categories
_TIERS = (24, 64, 128)  # and the most tiers that they span, which make a program hard; a step takes one of these
_NODES = 1
_GAP = 0.3  # of a step's gain
_LEAST_GAIN = 1e-5  # of a goal's value


class Neighbourhoods:
    """Steps from one satisfactory allocation, given as its assigned pairs, to another."""

    def __init__(self, market: ReserveSystem, run: Run) -> None:
        self.market, self.run = market, run
        self._random = np.random.default_rng(0)  # the agents are in lottery order, so the seed has its say already

    def mend(self, chosen: Bools, side: SideRows, gain: Ints) -> Bools:
        """An allocation that misses the rows by no more. `gain` breaks ties."""
        pressure = side.rows.combined(np.sign(side.misses(chosen)) * side.weight, len(chosen))
        found = self._step(chosen, side, gain, pressure)
        return found if side.violation(found) <= side.violation(chosen) else chosen

    def improve(self, chosen: Bools, side: SideRows, gain: Ints) -> Bools:
        """From an allocation that meets the rows, one that does too, with at least its gain."""
        found = self._step(chosen, side, gain, None)
        return found if gain[found].sum() >= gain[chosen].sum() and not side.misses(found).any() else chosen

    def _step(self, chosen: Bools, side: SideRows, gain: Ints, pressure: Floats | None) -> Bools:
        market, held = self.market, self.market.held(np.flatnonzero(chosen))
        marginal = self._marginal(chosen, held, side.kind)
        is_open = open_pairs(market, held, self._wishes(chosen, held, pressure), marginal & (held == NOBODY))
        choices = np.bincount(market.agent[is_open], minlength=market.agent_count)
        free = marginal & (choices > 0)
        others = np.flatnonzero(is_open & ~chosen & (held != NOBODY)[market.agent])
        helps = 0 if pressure is None else pressure[held[market.agent]] > pressure
        free[market.agent[self._sample(others, 2 * side.kind + helps)[:_MOVERS]]] = True
        pairs = np.flatnonzero(is_open & free[market.agent])
        if not len(pairs):
            return chosen
        fixed = chosen & ~free[market.agent]
        builder = Builder()
        builder.add_columns(len(pairs), upper=1.0, integer=True)
        start = [chosen[pairs] * 1.0, *self._add_axioms(builder, pairs, fixed, chosen, marginal & free)]
        rows = side.on(pairs, fixed)
        objective = Linear.entries(1, 0, np.arange(len(pairs)), gain[pairs].astype(np.float64))
        objective -= float(gain[pairs][chosen[pairs]].sum())
        if pressure is not None:
            misses, weight = side.misses(chosen), side.weight
            over, under = (Linear.of(builder.add_columns(len(rows))) for _ in range(2))
            rows, start = rows - over + under, [*start, misses.clip(0), (-misses).clip(0)]
            mended = side.violation(chosen) - ((over + under) * weight).sum()
            objective = mended + objective * (0.01 / max(1, int(np.ptp(gain[pairs]))))
        builder.add_rows(rows, side.lower, side.upper)
        program = builder.program(objective)
        enough = 0.5 * side.weight.min() if pressure is not None else _LEAST_GAIN * abs(gain[chosen].sum()) + 0.5
        values = backends.solve(
            program, self.run, gap=_GAP, absolute_gap=enough, start=np.concatenate(start), nodes=_NODES
        ).values
        if values is None or program.violation(values) > 1e-6:
            return chosen
        fixed[pairs[values[: len(pairs)] > 0.5]] = True
        return fixed

    def _marginal(self, chosen: Bools, held: Ints, kind: Ints) -> Bools:
        """The last whom each category serves, and the first who wait for it; among equals, some of each kind."""
        market = self.market
        most, tiers = (max(2, each // len(market.quota)) for each in (_MARGINAL, self._random.choice(_TIERS)))
        marginal = np.zeros(market.agent_count, dtype=bool)
        for among, sign in ((chosen, -1), ((held == NOBODY)[market.agent], 1)):
            pairs = self._sample(np.flatnonzero(among), kind)
            span = 2 * int(market.rank.max(initial=0)) + 1
            pairs = pairs[np.argsort(market.category[pairs] * span + sign * market.rank[pairs], kind="stable")]
            first = np.searchsorted(market.category[pairs], market.category[pairs])
            tier = np.cumsum(np.diff(market.rank[pairs], prepend=0) != 0)
            marginal[market.agent[pairs[(np.arange(len(pairs)) - first < most) & (tier - tier[first] < tiers)]]] = True
        return marginal

    def _sample(self, pairs: Ints, kind: Ints) -> Ints:
        """The pairs in a random order, at whose start each kind is about as frequent, however rare it is."""
        kind = kind[pairs]
        return pairs[np.argsort(self._random.random(len(pairs)) * np.bincount(kind)[kind], kind="stable")]

    def _wishes(self, chosen: Bools, held: Ints, pressure: Floats | None) -> Ints:
        """For some served agents, another pair at random; most often one that takes the pressure off the rows."""
        market = self.market
        own = held[market.agent]
        chance = np.full(len(chosen), 0.5) if pressure is None else 0.2 + 0.8 * np.sign(pressure[own] - pressure)
        within = ~chosen & (own != NOBODY) & (market.rank <= market.cutoffs(chosen)[market.category])
        return market.held(self._random.permutation(np.flatnonzero(within & (self._random.random(len(own)) < chance))))

    def _add_axioms(self, builder: Builder, pairs: Ints, fixed: Bools, chosen: Bools, optional: Bools) -> list[Floats]:
        """Capacities, the number served, and priorities. Returns the values at `chosen` of the columns that it adds."""
        market, columns = self.market, np.arange(len(pairs))
        agents, agent = np.unique(market.agent[pairs], return_inverse=True)
        served = Linear.entries(len(agents), agent, columns)
        builder.add_rows(served, 1.0 * ~optional[agents], 1.0)
        count = np.count_nonzero(chosen[pairs])
        builder.add_rows(served.sum(), count, count)
        room = market.quota - np.bincount(market.category[fixed], minlength=len(market.quota))
        builder.add_rows(Linear.entries(len(room), market.category[pairs], columns), upper=room)

        # A column for each tier with an optional agent says that its category serves someone below that tier.
        span = int(market.rank.max(initial=0)) + 1
        key = market.category * span + market.rank
        reach = np.maximum(market.cutoffs(pairs), market.cutoffs(fixed))
        listed = np.flatnonzero(optional[market.agent] & (market.rank < reach[market.category]))
        tiers, tier = np.unique(key[listed], return_inverse=True)
        category, rank = np.divmod(tiers, span)
        passed = builder.add_columns(len(tiers), 1.0 * (rank < market.cutoffs(fixed)[category]), 1.0)
        later = np.flatnonzero(category[1:] == category[:-1]) + 1
        builder.add_rows(Linear.of(passed[later - 1]) - Linear.of(passed[later]), lower=0.0)
        above = np.searchsorted(tiers, key[pairs]) - 1
        below = np.flatnonzero(np.append(category, -1)[above] == market.category[pairs])
        builder.add_rows(Linear.of(passed[above[below]]) - Linear.of(below), lower=0.0)
        builder.add_rows(served[np.searchsorted(agents, market.agent[listed])] - Linear.of(passed[tier]), lower=0.0)
        return [(rank < market.cutoffs(chosen)[category]).astype(np.float64)]

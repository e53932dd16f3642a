"""The agents' part of a Lagrangian bound: each takes her best pairs, and those who must stay together choose as one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from allocdsl.ir import Bools, Floats, Ints, Problem, ShareCap, Threshold, Together
from allocdsl.ir.arrays import components
from allocdsl.ir.offers import offers
from allocdsl.ir.tolerances import COUNT_NOISE, DECIMAL_NOISE, SUM_NOISE

if TYPE_CHECKING:
    from allocdsl.audit.prices.objectives import Objective


class Agents:
    """The agents as choosers. A bundle is pairs that are assigned together; a party, the agents who share bundles."""

    def __init__(self, problem: Problem) -> None:
        self.ruled_out_by: list[Objective] = []
        self._bundle: Ints = np.arange(problem.pair_count)
        party: Ints = np.arange(len(problem.agents))
        promised = offers(problem)
        barred = _barred(problem) | promised.worse
        togethers = [each for each in problem.requirements if isinstance(each, Together)]
        ties = [_ties(problem, each, barred) for each in togethers]
        if ties:
            one, other = map(np.concatenate, zip(*ties, strict=True))
            self._bundle = np.unique(components(one, other, problem.pair_count), return_inverse=True)[1]
            party = components(problem.pair_agent[one], problem.pair_agent[other], len(party))
        self._party = np.zeros(int(self._bundle.max(initial=-1)) + 1, dtype=np.int64)
        self._party[self._bundle] = party[problem.pair_agent]
        self._open = np.bincount(self._bundle, barred, len(self._party)) == 0
        self._least, self._most = np.zeros(len(party)), np.full(len(party), np.inf)
        lower, upper = promised.least, problem.member_bounds("agent")[1]
        self._open[self._bundle[(upper < 1 - COUNT_NOISE)[problem.pair_agent]]] = False
        if all(each.sets.side == "agent" for each in togethers):  # or else a bundle may count twice for one agent
            np.maximum.at(self._least, party, np.ceil(lower - COUNT_NOISE))
            np.minimum.at(self._most, party, np.floor(upper + COUNT_NOISE))

    @property
    def usable(self) -> Bools:
        return self._open[self._bundle]

    def rule_out(self, objective: Objective, pairs: Bools) -> None:
        """No allocation that is at least as good on the objective has these pairs."""
        self._open[self._bundle[pairs]] = False
        self.ruled_out_by.append(objective)

    def choose(self, score: Floats) -> tuple[float, Floats, float]:
        """The best total, the least that each pair's being assigned takes from it, and the size of its terms."""
        worth = np.bincount(self._bundle, score, len(self._party))
        order = np.flatnonzero(self._open)
        order = order[np.lexsort((-worth[order], self._party[order]))]
        party, value = self._party[order], worth[order]
        place = np.arange(len(order)) - np.searchsorted(party, party)
        taken = (place < self._least[party]) | ((place < self._most[party]) & (value > 0))
        count, last = np.bincount(party, taken, len(self._most)), np.full(len(self._most), np.inf)
        np.minimum.at(last, party[taken], value[taken])
        given_up = np.where(count >= self._most, last, np.minimum(last, 0.0))
        regret = np.maximum(given_up[self._party] - worth, 0.0)
        return float(value[taken].sum()), regret[self._bundle], float(np.abs(value[taken]).sum())


def _barred(problem: Problem) -> Bools:
    barred = np.zeros(problem.pair_count, dtype=bool)
    for each in problem.requirements:
        if isinstance(each, ShareCap):
            barred |= each.upper < 1 - COUNT_NOISE
        elif isinstance(each, Threshold) and each.measure.kind in ("min", "max"):
            rows = each.measure.rows
            value = each.measure.values[rows.index]
            beyond = each.lower[rows.row] - value if each.measure.kind == "min" else value - each.upper[rows.row]
            barred[rows.index[beyond > np.minimum(DECIMAL_NOISE, SUM_NOISE * np.abs(value))]] = True
    return barred


def _ties(problem: Problem, together: Together, barred: Bools) -> tuple[Ints, Ints]:
    """Pairs that go together, as two lists in step. Bars those that some member of the set does not have."""
    side, members = together.sets.side, together.sets.members
    own = (problem.agent_pairs if side == "agent" else problem.resource_pairs).take(members.index)
    partner = problem.pair_member("resource" if side == "agent" else "agent")[own.index]
    group = members.row[own.row]
    key = group * (int(partner.max(initial=0)) + 1) + partner
    _, first, meeting, count = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
    complete = count[meeting] == members.sizes[group]
    barred[own.index[~complete]] = True
    return own.index[complete], own.index[first[meeting]][complete]

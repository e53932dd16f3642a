"""Utilities twice over: as whole numbers to judge an allocation, and as coefficients that a solver can take."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.formulation.scaling import LARGEST
from allocdsl.ir import Allocation, Floats, Ints, Problem, Ragged
from allocdsl.ir.utilities import ScaledUtilities

_SHRUNK = 1e5


class Values:
    """Scaled utilities and their coefficients. If `sharp`, a solver sees the whole numbers themselves."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.worth = problem, ScaledUtilities.of(problem)
        largest = float(np.abs(self.worth.value).max(initial=0))
        self.sharp = largest <= LARGEST
        self.step = 1.0 if self.sharp else _SHRUNK / largest
        self.value = self.coefficients(self.worth.value)
        self.cap = None if self.worth.cap is None else self.coefficients(self.worth.cap)

    def coefficients(self, integers: Ints) -> Floats:
        return integers.astype(np.float64) * self.step

    def sums(self, offset: int = 0) -> Linear:
        """Each agent's utility before her cap, where column `offset + p` is pair p."""
        return shifted(Linear.sums(self.problem.agent_pairs, self.value), offset)

    def totals(self, allocation: Allocation) -> Ints:
        return self.worth.totals(self.problem, allocation.assigned)

    def envy_left(self, allocation: Allocation, name: str, agent: int, bundles: Ragged | None = None) -> Ints:
        """For each rival, how much of this agent's envy is left after the drops that the axiom allows."""
        bundles = self.bundles(allocation) if bundles is None else bundles
        items = self.worth.table(self.problem, agent, agent + 1)[0][bundles.index]
        own = items[bundles.start[agent] : bundles.start[agent + 1]]
        mine, chores = own.sum(), -own[own < 0]
        theirs = np.zeros(len(bundles), dtype=items.dtype)
        np.add.at(theirs, bundles.row, items)

        def envy(good: Ints | int, chore: int) -> Ints:
            if self.worth.cap is None:
                return theirs - good - (mine + chore)
            return np.minimum(theirs - good, self.worth.cap[agent]) - min(mine + chore, self.worth.cap[agent])

        if name == "envy_free":
            return envy(0, 0)
        best = np.zeros_like(theirs)
        np.maximum.at(best, bundles.row, items)
        if name == "efx":
            least = best.copy()
            np.minimum.at(least, bundles.row[items > 0], items[items > 0])
            return np.maximum(np.where(best > 0, envy(least, 0), 0), envy(0, chores.min()) if len(chores) else 0)
        worst = chores.max(initial=0)
        return envy(best, worst) if name == "ef11" else np.minimum(envy(best, 0), envy(0, worst))

    def bundles(self, allocation: Allocation) -> Ragged:
        """Each agent's resources."""
        problem, assigned = self.problem, allocation.assigned
        return Ragged.group(problem.pair_agent[assigned], len(problem.agents), problem.pair_resource[assigned])

    def meets(self, allocation: Allocation, name: str) -> bool:
        bundles = self.bundles(allocation)
        return all(self.envy_left(allocation, name, agent, bundles).max() <= 0 for agent in range(len(bundles)))


def shifted(rows: Linear, offset: int) -> Linear:
    return replace(rows, column=rows.column + offset)

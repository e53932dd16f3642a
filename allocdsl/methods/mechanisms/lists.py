"""A market as strict lists on both sides, with a capacity for each resource. Ties go by the seeded lottery."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from allocdsl.ir import Allocation, Bools, Ints, Outcome, Problem, Ragged
from allocdsl.ir.seating import Seating, may_get_several
from allocdsl.words import cite


def misfit(problem: Problem) -> str | None:
    if problem.rank is None and problem.utility is None:
        return "the model gives neither preferences nor utilities"
    if len(several := may_get_several(problem)):
        return f"it gives each agent one place, and {problem.agents.names[several[0]]} may get several"
    return None


@dataclass(frozen=True, eq=False)
class Lists:
    """The pairs that no limit of 0 forbids, as each side orders them. Pinned agents are out, with their seats."""

    problem: Problem

    @cached_property
    def seating(self) -> Seating:
        return Seating.of(self.problem)

    @cached_property
    def usable(self) -> Bools:
        agent = self.problem.pair_agent
        return self.seating.usable & ~np.isin(agent, agent[self.problem.pinned])

    @property
    def seats(self) -> Ints:
        problem = self.problem
        pinned = np.bincount(problem.pair_resource[problem.pinned], minlength=len(problem.resources))
        return np.clip(self.seating.capacity - pinned, 0, len(problem.agents))

    @cached_property
    def choices(self) -> Ragged:
        """Each agent's pairs, best first."""
        problem = self.problem
        level = problem.rank
        if level is None:
            assert problem.utility is not None
            level = np.unique(-problem.utility, return_inverse=True)[1]
        return self._ordered(problem.pair_agent, len(problem.agents), level)

    @cached_property
    def level(self) -> Ints:
        """Each pair's priority. Without priorities all tie, which leaves the lottery."""
        problem = self.problem
        return np.ones(problem.pair_count, dtype=np.int64) if problem.priority is None else problem.priority

    def applicants(self, level: Ints) -> Ragged:
        """Each resource's pairs, best first."""
        return self._ordered(self.problem.pair_resource, len(self.problem.resources), level)

    def _ordered(self, owner: Ints, owners: int, level: Ints) -> Ragged:
        order = np.argsort(owner.astype(np.int64) * (int(level.max(initial=0)) + 1) + level, kind="stable")
        order = order[self.usable[order]]
        return Ragged.group(owner[order], owners, order)

    def outcome(self, answer: Allocation | Ints, guarantee: str, *notes: str) -> Outcome:
        problem = self.problem
        allocation = answer if isinstance(answer, Allocation) else Allocation.of(problem.pair_count, answer)
        if len(problem.pinned):
            allocation = Allocation(
                np.maximum(allocation.share, Allocation.of(problem.pair_count, problem.pinned).share)
            )
            guarantee += " That is among the agents who are not pinned, and the seats that the pins leave."
        if problem.reserves is not None:
            notes += (f"this mechanism knows no reserves, such as {cite(problem.reserves.rules[0])}",)
        return Outcome("feasible", allocation, guarantee=guarantee, notes=notes)

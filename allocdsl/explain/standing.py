"""Where an agent stands against the cut-off of a resource that fills by priority."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from allocdsl.audit.words import counted
from allocdsl.ir import Allocation, Ints, Problem


@dataclass(frozen=True)
class Standing:
    """below: all who got in come before her. drawn: the last of them does so only by the lottery in the priorities.

    tied: the last of them has her priority. closed: there are no seats.
    """

    resource: str
    kind: Literal["below", "drawn", "tied", "closed"]
    priority: int
    cutoff: int | None  # the worst priority that got in
    taken: int

    def to_dict(self) -> dict[str, Any]:
        return {"resource": self.resource, "kind": self.kind, "priority": self.priority, "cutoff": self.cutoff}

    def sentence(self, agent: str) -> str:
        if self.kind == "closed":
            return f"{self.resource} has no seats."
        full = f"{self.resource} is full ({counted(self.taken, 'seat')}) with its cut-off at priority {self.cutoff:,}"
        if self.kind == "tied":
            return f"{full}, which is also the priority of {agent}."
        drawn = ", level with the last one admitted but for the lottery" if self.kind == "drawn" else ""
        return f"{full}; {agent} has priority {self.priority:,}{drawn}."


def standings(problem: Problem, allocation: Allocation, pairs: Ints) -> list[Standing] | None:
    """One for each of these pairs; None unless every one's resource is full, of agents who do not come after her."""
    if problem.priority is None or not (problem.axiom("stable") or problem.axiom("satisfactory")):
        return None
    capacity, source = problem.member_bounds("resource")[1], problem.priority_source
    found = []
    for pair in pairs.tolist():
        resource, priority = int(problem.pair_resource[pair]), int(problem.priority[pair])
        rivals = problem.resource_pairs[resource]
        admitted = allocation.share[rivals] > 0
        taken, name = round(allocation.share[rivals].sum()), problem.resources.names[resource]
        cutoff = int(problem.priority[rivals[admitted]].max(initial=0))
        if cutoff > priority or (taken + 1 <= capacity[resource] and problem.allow.transfers is None):
            return None
        kind: Literal["below", "drawn", "tied", "closed"] = "tied" if cutoff == priority else "below"
        if not cutoff:
            kind = "closed"
        elif kind == "below" and source is not None and (level := source.before_lottery(resource)) is not None:
            kind = "drawn" if level[np.searchsorted(rivals, pair)] == level[admitted].max() else "below"
        found.append(Standing(name, kind, priority, cutoff or None, taken))
    return found

"""Pareto-optimal and nearly envy-free division under category caps (Igarashi and Meunier, Theorems 1 and 2).

Fits goods and chores that every agent may have, with the same bounds for all agents on categories that nest. A walk
over the agents' weights finds n Pareto-optimal allocations, the i-th free of envy for agent i, that differ on at most
n(n-1) items; for two agents, one of them is EF[1,1]. Weights and prices certify each. The theorem is for categories
that are apart and items with one taker; elsewhere, and for the other envy axioms, the walk is a quick first try.
A complete search takes over when the walk stalls.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from allocdsl.formulation.axioms.envy.near import certificate
from allocdsl.formulation.axioms.envy.values import Values
from allocdsl.formulation.axioms.envy.words import reallocation_section
from allocdsl.ir import Axiom, Ints, Outcome, Problem
from allocdsl.methods.base import Declined
from allocdsl.methods.envy.division import Division, NoDivision, recognise
from allocdsl.methods.envy.exchange import OutOfTime
from allocdsl.methods.envy.walk import Vertex, Walk
from allocdsl.run import Run

_MOST_ARCS = 2_000_000
# The attempts, and the share of the time, that the walk gets with the theorem behind it and without.
_PROMISED, _HOPED = (36, 0.8), (3, 0.3)


def fits(problem: Problem) -> str | None:
    if problem.axiom("pareto_optimal") is None and problem.axiom("near_envy_free") is None:
        return "it is for models with pareto_optimal or near_envy_free"
    try:
        division = recognise(problem)
    except NoDivision as reason:
        return str(reason)
    if (len(division.categories) + 1) * division.agent_count**2 > _MOST_ARCS:
        return "it has too many agents and categories"
    return None


def run(problem: Problem, run: Run) -> Outcome:
    search = _Search(problem, recognise(problem))
    attempts, share = _PROMISED if search.promised else _HOPED
    part = run.part(run.remaining * share)
    walk = Walk(search.division, search.values.worth.table(problem), problem.seed, lambda: part.expired)
    notes: tuple[str, ...] = ()
    try:
        for attempt in range(attempts):
            run.progress(f"walk over the weights, attempt {attempt + 1}")
            search.follow(walk, attempt)
            if search.best is not None:
                break
    except OutOfTime:
        notes = ("the time limit cut the walk over the weights short, so another run may give another allocation",)
    if search.best is not None:
        return replace(search.outcome(search.best), notes=notes)
    if run.settings.method is None and not notes:
        raise Declined("its walk found no allocation that meets every requirement")
    from allocdsl.methods.general import exact

    outcome = exact.solve(problem, run)
    return replace(outcome, notes=(*notes, "the walk found nothing, and a complete search took over", *outcome.notes))


@dataclass(frozen=True, eq=False)
class _Found:
    base: Vertex
    reallocations: list[Vertex]  # per agent; none unless the model asks for them
    proofs: dict[Vertex, tuple[list[int], Ints]]


class _Search:
    """Keeps the best answer among the vertices of a walk."""

    def __init__(self, problem: Problem, division: Division) -> None:
        self.problem, self.division, self.values = problem, division, Values(problem)
        axioms = {each.name for each in problem.requirements if isinstance(each, Axiom)}
        self.near = "near_envy_free" in axioms
        self.axioms = sorted(axioms - {"near_envy_free", "pareto_optimal"})
        self.resource = division.item_resource
        self.best: _Found | None = None

    @property
    def promised(self) -> bool:
        """Whether the theorem says that there is an answer. If each agent's items have one sign, EF[1,1] is EF1."""
        table = self.values.worth.table(self.problem)
        one_sign = bool(np.all((table.min(axis=1) >= 0) | (table.max(axis=1) <= 0)))
        implied = {"ef11", "ef1" if one_sign else "ef11"} if len(table) == 2 else set()
        return self.division.is_flat and implied.issuperset(self.axioms)

    def follow(self, walk: Walk, attempt: int) -> None:
        """Small divisions meet the bound on contested items at once, however unfair; so it goes on until EF[1,1]."""
        for vertices in walk.attempt(attempt):
            if not self.near and len(vertices) > 1:
                continue
            fair = (each for each in sorted(vertices, key=lambda each: each.unfairness) if self._is_fair(each))
            if (base := next(fair, None)) is None or (self.best and self.best.base.unfairness <= base.unfairness):
                continue
            if (chosen := self._reallocations(base, vertices) if self.near else []) is None:
                continue
            proofs = {}
            for vertex in dict.fromkeys([base, *chosen]):
                if (proof := walk.prices(vertex)) is None:
                    break
                proofs[vertex] = proof
            else:
                self.best = _Found(base, chosen, proofs)
                if not self.near or self.values.meets(self.division.allocation(base.owner), "ef11"):
                    return

    def _is_fair(self, vertex: Vertex) -> bool:
        if not self.axioms or vertex.envy.max() <= 0:
            return True
        if "envy_free" in self.axioms or vertex.envy.max() > 2 * np.abs(self.values.worth.value).max():
            return False
        allocation = self.division.allocation(vertex.owner)
        return all(self.values.meets(allocation, name) for name in self.axioms)

    def _reallocations(self, base: Vertex, vertices: list[Vertex]) -> list[Vertex] | None:
        """For each agent the nearest vertex in which she envies no one, if they are close enough together."""
        agents = self.division.agent_count
        if len(vertices) == 1 and base.envy.max() > 0:
            return None
        share = self.division.allocation(base.owner).share
        moved = {
            vertex: (self.division.allocation(vertex.owner).share != share).reshape(agents, -1).any(axis=0)
            for vertex in vertices
        }
        nearest = sorted([base, *vertices], key=lambda vertex: moved[vertex].sum())
        chosen = [next(each for each in nearest if each.envies_no_one(agent)) for agent in range(agents)]
        contested = np.flatnonzero(np.any([moved[vertex] for vertex in chosen], axis=0))
        if len(contested) > agents * (agents - 1):
            return None
        if agents == 2 and len(contested) == 2 and self.division.is_flat and not self._is_swap(base, contested):
            return None
        return chosen

    def _is_swap(self, base: Vertex, resources: Ints) -> bool:
        """Two agents must differ by one move, or one swap within a category: only that implies EF[1,1]."""
        category = self.division.resource_category[resources]
        owner = base.owner[np.searchsorted(self.resource, resources)]
        return bool(category[0] == category[1] and owner[0] != owner[1])

    def outcome(self, found: _Found) -> Outcome:
        problem, allocation = self.problem, self.division.allocation(found.base.owner)
        proofs = {vertex: self._proof(*proof) for vertex, proof in found.proofs.items()}
        claims = {"unit": str(self.values.worth.unit), "pareto": proofs[found.base]}
        if not self.near:
            guarantee = f"Pareto optimal, by the certificate's weights and prices, and {' and '.join(self.axioms)}."
            return Outcome("optimal", allocation, guarantee=guarantee, certificate={"envy": claims})
        others = [self.division.allocation(vertex.owner) for vertex in found.reallocations]
        by_agent = {agent: proofs[vertex] for agent, vertex in enumerate(found.reallocations)}
        agents = len(others)
        return Outcome(
            "optimal",
            allocation,
            guarantee=f"Pareto optimal; moving some of at most {agents * (agents - 1)} items ends any one agent's envy "
            "and keeps it so (Igarashi and Meunier, Theorem 1).",
            certificate={"envy": claims | certificate(problem, allocation, others, by_agent)},
            sections=(reallocation_section(problem, allocation, others),),
        )

    def _proof(self, weights: list[int], prices: Ints) -> dict[str, Any]:
        """Numbers are text, as they may be too long for JSON readers. A bound that no quota states needs no price."""
        agents, listed = self.problem.agents, []
        for position, agent in zip(*np.nonzero(prices), strict=True):
            category, price = self.division.categories[position], int(prices[position, agent])
            if stated := (category.upper_rows if price > 0 else category.lower_rows).get(agent):
                quota, row = stated
                listed.append({"quota": quota.rule.name, "row": quota.label(row), "price": str(price)})
        listed.sort(key=lambda entry: (entry["quota"], entry["row"]))
        return {"weights": {agents.names[each]: str(weights[each]) for each in agents.input_order}, "prices": listed}

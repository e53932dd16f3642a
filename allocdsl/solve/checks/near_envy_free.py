"""The check of `near_envy_free`: of the reallocations that a hint offers, or else by a search for them.

The search is by constraint generation. One program has a copy of the allocation for each agent, in which she envies no
one, and lets the copies differ from it on n(n-1) items. A copy that proves dominated is cut off, with all that its
dominator dominates, until every copy is Pareto optimal or there is none left.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from allocdsl import backends
from allocdsl.audit.envy.bundles import envy_of
from allocdsl.audit.envy.near import broken_quota, near_check, read_allocation
from allocdsl.audit.envy.pareto import by_name, changes_in_words, pareto_check
from allocdsl.errors import InternalError
from allocdsl.formulation.builder import Builder
from allocdsl.formulation.linear import Linear
from allocdsl.ir import Allocation, Axiom, Certificate, Check, Ints, Problem
from allocdsl.runtime.run import OutOfTime, Run
from allocdsl.solve.checks import Hints
from allocdsl.solve.checks.pareto import dominating
from allocdsl.solve.checks.programs import QuotaBlock, Utilities
from allocdsl.words import counted

_MOST_TOLD = 3
_MOST_COPIED_PAIRS = 2_000_000
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


def settle(problem: Problem, requirement: Axiom, allocation: Allocation, run: Run, hints: Hints) -> Check:
    rule, agents = requirement.rule, len(problem.agents)
    if (reason := _obstacle(problem, allocation)) is not None:
        return Check.of(rule, None, f"not established: {reason}")
    search = _ReallocationSearch(problem, allocation, run)
    try:
        found = next(filter(None, map(search.confirmed, hints(requirement, None))), None) or search.find()
    except OutOfTime:
        return Check.of(rule, None, "not established: the search for the reallocations ran out of time")
    most = counted(agents * (agents - 1), "item")
    if found is None:
        detail = f"there are no {most} whose reallocation gives each agent a Pareto-optimal allocation without envy"
        return Check.of(rule, False, detail)
    witness = _witness(problem, allocation, found)
    if (check := near_check(problem, allocation, witness)).holds is False:
        raise InternalError(f"the reallocations that the search found fail their audit: {check.detail}")
    envious = [
        agent for agent in problem.agents.input_order.tolist() if envy_of(problem, allocation, agent) is not None
    ]
    told = [
        f"{problem.agents.names[agent]} would envy no one if {changes_in_words(problem, allocation, found[agent])}"
        for agent in envious[:_MOST_TOLD]
    ]
    return Check.of(
        rule, True, ". ".join([f"{len(witness['contested']):,} contested, of at most {most}", *told]), witness
    )


def _obstacle(problem: Problem, allocation: Allocation) -> str | None:
    if problem.value_function is not None:
        return "a value function from Python cannot be written as rows"
    if problem.allow.fractions is not None or not allocation.is_whole:
        return "it is about whole items, and " + (
            "the model allows fractions" if allocation.is_whole else "some shares are fractions"
        )
    if len(problem.agents) * problem.pair_count > _MOST_COPIED_PAIRS:
        return "it takes a copy of the allocation for each agent, and there are too many"
    return None


def _witness(problem: Problem, allocation: Allocation, reallocations: list[Allocation]) -> dict[str, Any]:
    """In the form of a certificate."""
    moved = np.any([each.share != allocation.share for each in reallocations], axis=0)
    resources, agents = problem.resources, problem.agents
    contested = resources.input_order[np.isin(resources.input_order, problem.pair_resource[moved])]
    claims = {agents.names[each]: {"assignment": by_name(problem, reallocations[each])} for each in agents.input_order}
    return {"contested": resources.named(contested), "reallocations": claims}


class _ReallocationSearch:
    """The search for a Pareto-optimal reallocation for each agent, in which she envies no one."""

    def __init__(self, problem: Problem, allocation: Allocation, run: Run) -> None:
        self.problem, self.allocation, self.run, self.utilities = problem, allocation, run, Utilities(problem)
        self._dominators: dict[bytes, Allocation | None] = {}  # agents often share a reallocation

    def confirmed(self, certificate: Certificate) -> list[Allocation] | None:
        """The certificate's reallocations, if they serve."""
        problem = self.problem
        claims = certificate.get("envy") if isinstance(certificate, Mapping) else None
        try:
            if claims is None or (holds := near_check(problem, self.allocation, claims).holds) is False:
                return None
        except _MALFORMED:
            return None  # the audit has reported it
        read = (read_allocation(problem, claims["reallocations"][name]["assignment"]) for name in problem.agents.names)
        found = [each for each in read if each is not None]
        return found if holds or all(self._dominator(each) is None for each in found) else None

    def find(self) -> list[Allocation] | None:
        """A reallocation for each agent, or None if there are none. Raises OutOfTime."""
        problem, allocation, builder = self.problem, self.allocation, Builder()
        count = len(problem.agents)
        found, seekers = [allocation] * count, list(range(count))
        if broken_quota(problem, allocation) is None and self._dominator(allocation) is None:
            seekers = [agent for agent in seekers if envy_of(problem, allocation, agent) is not None]
        if not seekers:
            return found
        contested = builder.add_binaries(len(problem.resources))
        builder.add_rows(contested.sum(), upper=count * (count - 1))
        copies = {agent: self._add_copy(builder, agent, contested) for agent in seekers}
        # More utility makes a copy likelier to be Pareto optimal.
        utility = Linear.stack([Linear.of(copy.pairs, self.utilities.value) for copy in copies.values()])
        while True:
            self.run.progress("searching for each agent's reallocation")
            solution = backends.solve(builder.program(utility), self.run)
            if solution.status == "infeasible":
                return None
            if solution.values is None:
                raise OutOfTime
            rows = builder.row_count
            for agent, copy in copies.items():
                found[agent] = other = copy.allocation(solution.values)
                if broken_quota(problem, other) is not None or envy_of(problem, other, agent) is not None:
                    copy.add_no_good(other)  # it passed within the solver's tolerance
                elif (better := self._dominator(other)) is not None:
                    for each in copies.values():
                        each.add_no_good(other)
                        self._cut_dominated(each, self.utilities.totals(better))
            if builder.row_count == rows:
                return found

    def _dominator(self, allocation: Allocation) -> Allocation | None:
        key = allocation.assigned.tobytes()
        if key not in self._dominators:
            optimal = pareto_check(self.problem, allocation).holds
            self._dominators[key] = None if optimal else dominating(self.utilities, allocation, self.run, gap=0.0)
        return self._dominators[key]

    def _add_copy(self, builder: Builder, agent: int, contested: Linear) -> QuotaBlock:
        """An allocation that differs on contested items alone, and in which the agent envies no one."""
        problem, share, utilities = self.problem, self.allocation.share, self.utilities
        copy = QuotaBlock(builder, problem, integral=True, seat_limit=problem.allow.seat_limit)
        builder.add_rows(Linear.of(copy.pairs, 1 - 2 * share) + share - contested[problem.pair_resource], upper=0.0)
        hers, own = np.zeros(len(problem.resources)), problem.agent_pairs[agent]
        hers[problem.pair_resource[own]] = utilities.value[own]
        bundles = copy.sums(problem.agent_pairs, hers[problem.pair_resource])
        lead = bundles[[agent]] - bundles
        if utilities.cap is not None:  # at her cap, she envies no one
            sated, least = builder.add_binaries(1), builder.extent(bundles[[agent]])[0]
            builder.add_rows(bundles[[agent]] - sated * (utilities.cap[agent] - least), lower=least - utilities.slack)
            lead = lead - sated * builder.extent(lead)[0].clip(max=0)
        builder.add_rows(lead, lower=-utilities.slack)
        return copy

    def _cut_dominated(self, copy: QuotaBlock, totals: Ints) -> None:
        """A disjunctive cut: some agent gets more than these totals, or none gets less. Without it, no-goods serve."""
        utilities, builder = self.utilities, copy.builder
        if not utilities.sharp:
            return
        sums, floors = copy.sums(self.problem.agent_pairs, utilities.value), utilities.coefficients(totals)
        least, most = builder.extent(sums)
        able = np.flatnonzero((most if utilities.cap is None else np.minimum(most, utilities.cap)) > floors)
        ahead, level = builder.add_binaries(len(able)), builder.add_binaries(1)
        builder.add_rows(sums[able] - ahead * (floors + 1 - least)[able], lower=least[able])
        builder.add_rows(sums - level * (floors - least), lower=least)
        builder.add_rows(ahead.sum() + level, lower=1.0)

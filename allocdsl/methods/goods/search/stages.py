"""The stages of `maxmin-search` for each goal, and what is reported after them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from allocdsl import backends
from allocdsl.errors import BackendError
from allocdsl.ir import GoalValue, Outcome, Problem
from allocdsl.ir.tolerances import relative_gap
from allocdsl.methods.goods import flows
from allocdsl.methods.goods.claims import certificate, poor_section, promised
from allocdsl.methods.goods.division import Division, agent_weights, allocation_of, first_goal, owners_of
from allocdsl.methods.goods.search import exchanges, minimum, product
from allocdsl.methods.goods.search.incumbent import Incumbent
from allocdsl.runtime.run import Declined, OutOfTime, Run

_FEW_PAIRS = 200  # a first search is then over before the flow library would have loaded
_RESTARTS = 60  # in a row without gain, for the Nash product
_TINY = 300_000  # divisions times agents: trying all is then quicker than a solver
_EFFORTS = (1, 4)


def solve(problem: Problem, run: Run) -> Outcome:
    if not backends.abilities(run).duals:
        raise Declined("the back end gives no dual values")
    for_the_report = min(0.1 + 1e-6 * problem.pair_count, 0.1 * run.remaining)
    search = _Stages(problem, run.part(run.remaining - for_the_report), run)
    with suppress(OutOfTime):
        search.pursue()
    outcome = search.outcome()
    return replace(outcome, timed_out=outcome.status != "optimal" and search.run.expired)


class _Stages:
    """One run of `maxmin-search`, with its incumbent and bounds."""

    def __init__(self, problem: Problem, run: Run, outer: Run) -> None:
        self.problem, self.run, self.goal = problem, run, first_goal(problem)
        self.division = Division.of(problem)
        self.exponent = agent_weights(problem) if self.goal.combine == "nash" else None
        self.random = np.random.default_rng(abs(run.settings.seed))
        self.one_each = bool(problem.member_bounds("agent")[0].any())
        self.guarantee, self.guarantees = "", list[str]()
        self.mean_bound: float | None = None  # for nash
        self.exact: Outcome | None = None
        self.tried_all = False
        self.best = Incumbent(self.division, run, self.goal.dropped, self.exponent)
        self.best.consider(minimum.take_turns(self.division))
        self.best.on_change = lambda: self._offer(outer)
        self._offer(outer)

    def pursue(self) -> None:
        if self.exponent is not None:
            self._raise_product()
        elif self.goal.dropped:
            self._raise_all_but_poor()
        else:
            self._raise_minimum()
        if self._settled() or self.run.expired:
            return
        division, best = self.division, self.best
        # Adding and taking away is exact only for whole numbers.
        is_tiny = division.agents ** min(division.goods + 1, 64) <= _TINY
        if len(self.problem.goals) == 1 and division.integral and is_tiny:
            best.consider(exchanges.try_all(division, best.owner, best.fairness, best.dropped))
            self.tried_all = True
        else:
            self._hand_over()

    def _raise_minimum(self) -> None:
        best, division = self.best, self.division
        relaxation, efforts = minimum.round_fractions(best), list(_EFFORTS)
        if len(division.value) <= _FEW_PAIRS:
            minimum.improve(best, relaxation, efforts.pop(0), self.random)
        self.guarantees = minimum.round_by_flows(best, relaxation)
        least = promised(division, min(relaxation.level, division.most.min()), division.agents)
        self.guarantee = f"No rounding of Golovin 2005 promises a higher minimum; that of Theorem 3 promises {least}."
        for effort in efforts:
            minimum.improve(best, relaxation, effort, self.random)
            if self.goal.combine == "leximin":
                self._even_out(effort)
            if best.done:
                break

    def _raise_all_but_poor(self) -> None:
        divisor = self.problem.allow.poor_divisor
        assert divisor is not None
        members = minimum.start_with_poor(self.best, divisor)
        self.guarantees = ["all but poor"]
        self.guarantee = (
            f"The minimum is at least 1/{divisor} of the best minimum with nobody left out (Theorem 4 of Golovin 2005)."
        )
        if not self.best.done:
            inner = minimum.restricted(self.best, members)
            relaxation = minimum.round_fractions(inner)
            for effort in _EFFORTS:
                minimum.improve(inner, relaxation, effort, self.random)

    def _raise_product(self) -> None:
        best, division, exponent = self.best, self.division, self.exponent
        assert exponent is not None
        weights = product.market_weights(division, exponent, self.run)
        for owner in (product.highest_bidders(division, weights, self.random), best.owner):
            best.consider(exchanges.descend(division, owner, best.fairness, self.run, swaps=False))
        if not best.totals.all():
            best.consider(division.owners(flows.match(division, division.value > 0)[0]))
        if best.totals.all():
            self.mean_bound = product.mean_bound(division, exponent, weights)
            rounded = Incumbent(division, self.run)
            minimum.round_fractions(rounded)
            best.consider(exchanges.descend(division, rounded.owner, best.fairness, self.run))
        failures = 0
        while failures < min(len(division.value) // 10, _RESTARTS) and not (self.run.expired or self._settled()):
            before, owner = best.owner, product.highest_bidders(division, weights, self.random)
            best.consider(exchanges.descend(division, owner, best.fairness, self.run))
            failures = failures + 1 if best.owner is before else 0
        self._even_out(1)

    def _even_out(self, effort: int) -> None:
        """Local search on all the totals, until a round of it brings nothing."""
        best, division, run = self.best, self.division, self.run
        before = None
        while before is not best.owner and not run.expired and not self._settled():
            before = best.owner
            best.consider(exchanges.descend(division, best.owner, best.fairness, run))
            if self.exponent is None:
                best.consider(exchanges.lift(division, best.owner, division.agents, run))
            tries = effort * min(len(division.value) // 4, 500)
            best.consider(exchanges.regroup(division, best.owner, best.fairness, tries, self.random, run))

    def _hand_over(self) -> None:
        from allocdsl.engines.milp import lexicographic

        problem, best, start = self.problem, self.best, self.outcome()
        try:
            self.exact = lexicographic.solve(problem, self.run.part(), start.allocation, start.bounds)
        except BackendError as error:
            self.exact = replace(start, notes=(f"the search ended early: {error.message}",))
        if self.exact.allocation is None or len(problem.goals) > 1:
            return
        best.consider(owners_of(problem, self.exact.allocation))
        if self.exponent is not None:
            # A solver's optimum is only so to a tolerance, and EF1 follows from there being no better move at all.
            best.consider(exchanges.descend(self.division, best.owner, best.fairness, self.run, swaps=False))

    def _settled(self) -> bool:
        """Whether the model's only goal is proven without the exact method."""
        if len(self.problem.goals) > 1:
            return False
        if self.tried_all:
            return True
        if self.exponent is None:
            return self.best.closed and (self.goal.combine == "min" or self.division.agents == 1)
        if self.mean_bound is None:
            return False
        gap, mean = self.run.settings.gap, np.exp(np.average(np.log(self.best.totals), weights=self.exponent))
        return bool(self.mean_bound <= mean * (1 + relative_gap(gap, integral=False)))

    def _offer(self, run: Run) -> None:
        outcome = self.outcome()
        if outcome.allocation is not None:
            run.offer(outcome)

    def outcome(self) -> Outcome:
        problem, division, best, exact = self.problem, self.division, self.best, self.exact
        if self.one_each and not best.totals.all():
            return Outcome("unknown")
        claims: dict[str, Any] = {"guarantees": self.guarantees}
        proofs = best.proofs if self.exponent is None else []
        if exact is not None and exact.allocation is not None and len(problem.goals) > 1:
            owner = owners_of(problem, exact.allocation)
            sections = poor_section(problem, division, division.totals(owner))
            stated = certificate(problem, division, proofs, **claims)
            return replace(exact, guarantee=self.guarantee, certificate=stated, sections=sections)
        optimal = self._settled() or (exact is not None and exact.status == "optimal")
        guarantee = self.guarantee
        if optimal and self._is_ef1():
            claims["ef1"] = True
            guarantee = (
                "It is EF1, as every Nash optimum is: no envy is left once one good is out of the envied bundle."
            )
        return Outcome(
            "optimal" if optimal else "feasible",
            allocation_of(problem, division.owners(best.owner[division.good] == division.agent)),
            self._bounds(),
            f"{guarantee} No move or swap of goods helps one agent and harms none.".strip(),
            certificate(problem, division, proofs, settled=len(problem.goals) == 1, **claims),
            poor_section(problem, division, best.totals),
            () if exact is None else exact.notes,
        )

    def _is_ef1(self) -> bool:
        plain = self.goal.measure.is_utility and self.problem.utility_cap is None and len(self.problem.goals) == 1
        if self.exponent is None or not plain or np.ptp(self.exponent):
            return False
        return product.is_ef1(self.division, self.best.owner)

    def _bounds(self) -> tuple[GoalValue, ...]:
        """Ours or the exact method's, whichever is tighter."""
        if self.tried_all:
            return ()
        exact, real = self.exact, self.division.real
        theirs = exact.bounds[0] if exact is not None and exact.bounds else None
        if exact is not None and exact.status == "optimal" and (theirs is None or self.goal.combine == "leximin"):
            return ()
        if self.goal.combine == "leximin":
            return (
                theirs if isinstance(theirs, list) and theirs[0] <= real(self.best.bound) else [real(self.best.bound)],
            )
        ours = self.best.bound if self.exponent is None else self.mean_bound
        known = [bound for bound in (None if ours is None else real(ours), theirs) if isinstance(bound, float | int)]
        return (min(known, default=None),)

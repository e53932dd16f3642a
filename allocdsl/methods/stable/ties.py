"""stable-search: a good weakly stable matching where the lists have ties, with a proven bound on its goals.

Pairs that no stable matching has are deleted. The best flow on the rest, stability aside, is the bound. Király's
algorithm gives a start, and flows with the cut-offs held improve it. A small model that is still short of its bound
goes on as a mixed-integer program.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from allocdsl.engines.flow.counts import Counting
from allocdsl.engines.flow.goals import FlowGoal, Pursuit
from allocdsl.engines.flow.solver import feasible_flow
from allocdsl.formulation import Formulation
from allocdsl.ir import Axiom, Outcome, Problem
from allocdsl.methods.base import stopped
from allocdsl.methods.stable import deferred
from allocdsl.methods.stable.cutoffs import CutoffNetworks
from allocdsl.methods.stable.invariants import is_strict
from allocdsl.methods.stable.kiraly import large_matching
from allocdsl.methods.stable.market import StableMarket
from allocdsl.methods.stable.reduction import reduced
from allocdsl.methods.stable.search import CutoffSearch
from allocdsl.runtime.run import Declined, OutOfTime, Run
from allocdsl.words import cite

_FEW_PAIRS = 500  # so few that a program is as quick
_FEW_CHOICES = 5_000  # pairs of the agents who have several left, up to which a program often gives a proof
_MOST_PROGRAM_PAIRS = 200_000
_SEARCH_SHARE = 0.5  # of the time, when a program follows
_KEPT = "No pair blocks. The bounds are those of the best flow on the pairs that a stable matching could have."


def misfit(problem: Problem) -> str | None:
    if not problem.goals:
        return "it has no goal"
    if FlowGoal.of(problem, problem.goals[0], np.arange(problem.pair_count)) is None:
        return f"{cite(problem.goals[0].rule)} is no rank profile, and no total of short decimals"
    for other in Counting.of(problem).others:
        if not isinstance(other, Axiom):
            return f"{cite(other.rule)} does more than count pairs"
    return deferred.misfit(problem)


def misfit_by_default(problem: Problem) -> str | None:
    if problem.pair_count < _FEW_PAIRS:
        return "the model is so small that the exact method is as quick"
    return "no list has ties" if is_strict(problem) else None


def run(problem: Problem, run: Run) -> Outcome:
    run.progress("deleting the pairs that no stable matching has")
    market = reduced(StableMarket.of(problem), run)
    networks = CutoffNetworks.of(problem, market)
    if networks is None:
        raise Declined("its lower bounds and requirements do not nest with the limits")
    is_bounded = networks.whole.lower.any() or networks.whole.upper.min() < 0
    if is_bounded and feasible_flow(networks.whole) is None:
        return Outcome("infeasible", notes=("the pairs that a stable matching could have cannot meet the other rules",))
    if (held := large_matching(market, run)) is None:
        return Outcome("unknown", timed_out=True)
    choices = np.count_nonzero(np.bincount(market.agent)[market.agent] > 1)
    has_program = problem.pair_count <= _MOST_PROGRAM_PAIRS and (run.patient or choices <= _FEW_CHOICES)
    pursuit = Pursuit(problem, market.pair, FlowGoal.leading(problem, market.pair), run, _KEPT)
    search = CutoffSearch(networks, pursuit, run.part(run.remaining * _SEARCH_SHARE if has_program else None))
    if not search.start(held):
        if run.expired:
            return Outcome("unknown", timed_out=True)
        raise Declined("the stable matchings that it tried all miss a lower bound or a requirement")
    with suppress(OutOfTime):
        search.pursue(patient=False)
        if run.patient:
            search.pursue(patient=not has_program)
    outcome = pursuit.outcome()
    if outcome.status == "optimal" or run.expired:
        return outcome
    if has_program:
        return _finish_exactly(problem, market, outcome, run)
    return replace(outcome, notes=(*pursuit.not_pursued(), *[stopped()] * (not run.patient)))


def _finish_exactly(problem: Problem, market: StableMarket, outcome: Outcome, run: Run) -> Outcome:
    from allocdsl.engines.milp import lexicographic

    def without_deleted(model: Formulation) -> None:
        model.upper[np.setdiff1d(np.arange(problem.pair_count), market.pair, assume_unique=True)] = 0.0

    finished = lexicographic.solve(problem, run, outcome.allocation, outcome.bounds, extend=without_deleted)
    if finished.allocation is None:
        return outcome
    if finished.status == "optimal" or finished.bounds[0] is not None:
        return finished
    return replace(finished, bounds=(outcome.bounds[0], *finished.bounds[1:]))

"""reserve-search: a satisfactory allocation that meets further quotas and requirements, in a large system.

It starts at the least rank sum, and moves among satisfactory allocations until the further rules are met; then toward
each goal. Relaxations of the axioms give the bounds, and may prove that the rules cannot be met. The search itself
proves nothing: where it finds no allocation, the exact method takes over.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import takewhile

import numpy as np

from allocdsl.engines.flow.face import Face
from allocdsl.engines.flow.goals import LEAST_GAIN, FlowGoal, Pursuit
from allocdsl.engines.flow.network import Network
from allocdsl.engines.flow.solver import feasible_flow
from allocdsl.ir import Bools, GoalValue, Outcome, Problem, ProfileGoal, mask_of
from allocdsl.methods.base import stopped
from allocdsl.methods.reserves import mixed
from allocdsl.methods.reserves.market import NOBODY, ReserveSystem, read, reserves_misfit
from allocdsl.methods.reserves.matching import least_rank_sum
from allocdsl.methods.reserves.neighbourhood import Neighbourhoods
from allocdsl.methods.reserves.relaxation import is_refuted, relaxed_networks
from allocdsl.methods.reserves.side_rows import SideRows, side_rows
from allocdsl.runtime.run import Declined, OutOfTime, Run
from allocdsl.words import cite

_FEW_PAIRS = 1_000  # so few that a program is as quick
_MOST_PROGRAM_PAIRS = 5_000  # up to which a program often gives a proof
_SEARCH_SHARE = 0.5  # of the time, when a program follows
_PROOF_COLUMNS = (2_000, 40_000)  # of a program that may refute the rules: before the search, and once it stalls
_WINDOW = 6  # steps
_LEAST_MENDED = 0.3  # of the violation: after a window that mends no more, it looks for a proof that none will
_KEPT = "Satisfactory, and within every further rule. The bounds are those of a flow with the axioms relaxed."
_NO_FLOW = "the further rules could be met only by passing someone over or wasting a unit, if at all"

misfit = reserves_misfit


def misfit_by_default(problem: Problem) -> str | None:
    if problem.pair_count < _FEW_PAIRS:
        return "the model is so small that the exact method is as quick"
    if problem.goals and not _linear_goals(problem, read(problem)) and problem.pair_count <= _MOST_PROGRAM_PAIRS:
        return f"{cite(problem.goals[0].rule)} is no total, and the exact method can pursue it"
    return None


def run(problem: Problem, run: Run) -> Outcome:
    market = read(problem).shortlisted()
    if (side := side_rows(problem, market)) is None:
        raise Declined("its further rules are not all linear, with short decimals")
    if not len(market.agent) or not problem.quotas:
        raise Declined("it has no pair or no quota")
    held = least_rank_sum(market, run)
    chosen = mask_of(held[held != NOBODY], len(market.agent))
    served = int(np.count_nonzero(chosen))
    networks = relaxed_networks(problem, market, served)
    if side.violation(chosen) and (
        any(feasible_flow(network) is None for network in networks)
        or is_refuted(market, side, served, run, _PROOF_COLUMNS[0])
    ):
        return Outcome("infeasible", notes=(_NO_FLOW,))
    has_program, patient = problem.pair_count <= _MOST_PROGRAM_PAIRS, run.patient
    search = _Search(problem, market, chosen, run, run.part(run.remaining * _SEARCH_SHARE if has_program else None))
    if not search.mend(side, _LEAST_MENDED):
        run.progress("reserves: looking for a proof that the rules cannot be met")
        if is_refuted(market, side, served, run.part(run.remaining * _SEARCH_SHARE), _PROOF_COLUMNS[1]):
            return Outcome("infeasible", notes=(_NO_FLOW,))
        if not search.mend(side, None if patient and not has_program else 0.0):
            missing = f"its search found no satisfactory allocation within the rules: {search.missing(side)}"
            if run.expired:
                return Outcome("unknown", notes=(missing,), timed_out=True)
            raise Declined(missing)
    with suppress(OutOfTime):
        for goes_on in (False, True)[: 1 + (patient and not has_program)] if networks else ():
            search.pursue(side, networks[0], goes_on)
    outcome = search.outcome()
    if outcome.status == "optimal" or run.expired:
        return outcome
    if has_program or (patient and search.not_pursued()):
        finished = mixed.solve(problem, run.part())  # in a part, as its offers may be worse
        if finished.status == "optimal":
            return finished
        if finished.allocation is not None and search.is_no_worse(finished.allocation.share[market.pair] > 0):
            return replace(finished, bounds=(_tighter(problem, finished, outcome), *finished.bounds[1:]))
        return replace(outcome, bounds=(_tighter(problem, finished, outcome), *outcome.bounds[1:]), timed_out=True)
    return replace(outcome, notes=(*search.not_pursued(), stopped()))


def _linear_goals(problem: Problem, market: ReserveSystem) -> list[FlowGoal]:
    return list(takewhile(lambda each: not isinstance(each.goal, ProfileGoal), FlowGoal.leading(problem, market.pair)))


def _tighter(problem: Problem, *outcomes: Outcome) -> GoalValue:
    """The best of their bounds on the first goal."""
    bounds = [each.bounds[0] for each in outcomes if each.bounds and each.bounds[0] is not None]
    numbers = [bound for bound in bounds if not isinstance(bound, list)]
    return (min if problem.goals[0].maximize else max)(numbers) if numbers else next(iter(bounds), None)


class _Search(Pursuit):
    """Its best is always satisfactory, and meets the further rules once it is mended."""

    def __init__(self, problem: Problem, market: ReserveSystem, chosen: Bools, run: Run, searching: Run) -> None:
        super().__init__(problem, market.pair, _linear_goals(problem, market), run, _KEPT)
        self.market, self.best, self.searching = market, chosen, searching
        self.steps = Neighbourhoods(market, searching)

    def mend(self, side: SideRows, least: float | None) -> bool:
        """Whether it came to meet the rows. It gives up after a window that mends only the `least` part of the rest."""
        gain = next((goal.gain for goal in self.goals if np.ptp(goal.gain)), -self.market.rank)
        history = [side.violation(self.best)]
        while history[-1]:
            window = _WINDOW if least else 3 * _WINDOW
            before = history[-1 - window] if len(history) > window else np.inf
            if self.searching.expired or (least is not None and history[-1] >= (1 - least) * before):
                return False
            self.run.progress(f"reserves: {self.missing(side)}")
            self.best = self.steps.mend(self.best, side, gain)
            history.append(side.violation(self.best))
        self.accept(self.best)
        return True

    def missing(self, side: SideRows) -> str:
        return f"the nearest is about {np.ceil(side.violation(self.best)):,.0f} agents off"

    def pursue(self, side: SideRows, relaxed: Network, patient: bool) -> None:
        """Raises OutOfTime."""
        exact = True
        for position, goal in enumerate(self.goals):
            face = Face(relaxed, lambda: self.run.expired)
            if np.ptp(goal.gain):
                goal.optimize(face)
            self.bound(position, face)
            history = [goal.key(self.best)[0]]
            while not self.is_proven(position):
                self.show_progress(position)
                self.searching.check_time()
                gained = history[-1] - history[-1 - _WINDOW] if len(history) > _WINDOW else np.inf
                if gained <= LEAST_GAIN * abs(history[-1]) and not patient:
                    break
                found = self.steps.improve(self.best, side, goal.gain)
                if self.is_no_worse(found):
                    self.accept(found)
                history.append(goal.key(self.best)[0])
            side = side.keeping(goal.gain, self.best) if np.ptp(goal.gain) else side
            exact &= goal.key(self.best) == self.ceilings[position]
            relaxed = face.network if exact else relaxed

    def is_no_worse(self, other: Bools) -> bool:
        return self.key(other) >= self.key(self.best)

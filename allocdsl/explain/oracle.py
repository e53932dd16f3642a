"""The feasibility oracle, on which conflicts, repairs and `why` rest: can this edited problem be met?"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from allocdsl.audit import audit, totals
from allocdsl.engines.flow.counts import Counting
from allocdsl.errors import BackendError, InternalError, MethodError
from allocdsl.explain.edits import swap
from allocdsl.ir import Allocation, Measure, MeasureGoal, Problem, Ragged, Threshold, scatter
from allocdsl.runtime.run import Run
from allocdsl.solve import pipeline

_SHARE_OF_TIME = 1 / 3  # of what remains, so that one hard trial leaves time for the others
LARGE = 20_000  # pairs, beyond which trials are rationed
_LEAST_SECONDS = 0.01
_REMEMBERED = 6
_BEYOND_GAP = 1e-5


@dataclass(frozen=True)
class Trial:
    """One answer of the oracle. `feasible` is None with neither an allocation nor a proof; `excuse` says why."""

    feasible: bool | None
    allocation: Allocation | None = None
    optimal: bool = False
    excuse: str = ""


class FeasibilityOracle:
    """Decides edited problems with the ordinary methods, within a run's time.

    It remembers the last few allocations found, since an audit of one often settles a later question with no solve.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self._known: deque[Allocation] = deque(maxlen=_REMEMBERED)

    def briefly(self, seconds: float) -> FeasibilityOracle:
        """For a part of the explanation that is welcome, but not worth a long wait."""
        brief = FeasibilityOracle(self.run.part(seconds))
        brief._known = self._known
        return brief

    def remember(self, allocation: Allocation) -> None:
        self._known.appendleft(allocation)

    def recall(self, problem: Problem) -> Allocation | None:
        """An allocation already found that meets all the problem's rules."""
        return next((allocation for allocation in self._known if audit(problem, allocation).holds), None)

    def decide(self, problem: Problem) -> Trial:
        """Whether a problem without goals is feasible."""
        if (known := self.recall(problem)) is not None:
            return Trial(True, known)
        if (optimized := self._by_optimizing(problem)) is not None:
            return optimized
        trial = self.solve(problem)
        if trial.allocation is not None:
            self.remember(trial.allocation)
        return trial

    def solve(self, problem: Problem, seconds: float | None = None) -> Trial:
        if self.run.remaining < _LEAST_SECONDS:
            return Trial(None, excuse="time ran out")
        seconds = self.run.remaining * _SHARE_OF_TIME if seconds is None else seconds
        run = self.run.part(seconds, method=None, gap=None, unanimous=False, perturbation=None)
        try:
            answer = pipeline.solve(problem, run)
        except (MethodError, BackendError):
            return Trial(None, excuse="no method fitted")
        except InternalError:
            if problem.allow.fractions is None:
                raise
            return Trial(None, excuse="the margin was finer than the solver's precision")
        if answer.status in ("optimal", "feasible"):
            return Trial(True, answer.outcome.allocation, answer.status == "optimal")
        return Trial(False) if answer.status == "infeasible" else Trial(None, excuse="time ran out")

    def aim_at(self, problem: Problem, rule: Threshold, at_least: bool) -> None:
        """Remember an allocation that comes near the threshold, if a flow can find one."""
        rest = swap(problem, rule)
        if not Counting.of(rest).others:
            everything = Ragged.single(np.arange(problem.pair_count))
            goal = MeasureGoal(rule.rule, at_least, Measure("sum", rule.measure.text, rule.measure.values, everything))
            if (allocation := self.solve(replace(rest, goals=(goal,))).allocation) is not None:
                self.remember(allocation)

    def _by_optimizing(self, problem: Problem) -> Trial | None:
        """Where one bound on a sum or mean is all that does more than count, a flow finds how near one can come."""
        others = Counting.of(problem).others
        if len(others) != 1 or not isinstance(rule := others[0], Threshold) or len(rule.lower) != 1:
            return None
        measure, at_least = rule.measure, bool(np.isfinite(rule.lower[0]))
        if measure.kind not in ("sum", "mean") or at_least == np.isfinite(rule.upper[0]):
            return None
        target = float(rule.lower[0] if at_least else rule.upper[0])
        if measure.kind == "mean":
            excess = scatter(measure.rows.index, measure.values[measure.rows.index] - target, problem.pair_count)
            measure, target = replace(measure, kind="sum", values=excess), 0.0
        trial = self.solve(replace(swap(problem, rule), goals=(MeasureGoal(rule.rule, at_least, measure),)))
        if trial.allocation is None:
            return trial
        self.remember(trial.allocation)
        if audit(problem, trial.allocation).holds:
            return Trial(True, trial.allocation)
        reached = float(totals(problem, measure, trial.allocation)[0])
        return Trial(False) if trial.optimal and abs(reached - target) > _BEYOND_GAP * max(1, abs(reached)) else None

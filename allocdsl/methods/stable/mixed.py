"""Stability with goals or further rules: the exact method, given what deferred acceptance can tell it."""

from __future__ import annotations

import numpy as np

from allocdsl.formulation import Formulation, Linear
from allocdsl.ir import Outcome, Problem
from allocdsl.methods.general import exact
from allocdsl.methods.stable import deferred
from allocdsl.methods.stable.invariants import ALWAYS_MISSED, always_missed, is_strict, missed_bounds
from allocdsl.run import Run


def solve(problem: Problem, run: Run) -> Outcome:
    start = None if deferred.fits(problem) else deferred.match(problem, run.settings.proposing, run)
    if start is None or not is_strict(problem):
        return exact.solve(problem, run, start)
    if (missed := missed_bounds(problem, start)) and always_missed(problem, missed):
        return Outcome("infeasible", notes=(ALWAYS_MISSED,))
    opposite = deferred.match(problem, "agents" if run.settings.proposing == "resources" else "resources", run)
    if opposite is None:
        return exact.solve(problem, run, start)

    def narrow(model: Formulation) -> None:
        """All stable matchings lie between these two: they keep the pairs of both, and give each agent as many."""
        model.lower[np.flatnonzero(start.share * opposite.share)] = 1.0
        counts = problem.agent_pairs.sums(start.share)
        model.add_rows(Linear.sums(problem.agent_pairs), counts, counts)

    return exact.solve(problem, run, start, extend=narrow)

"""Stability with goals or further rules: the exact method, given what deferred acceptance can tell it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from allocdsl.engines.milp import lexicographic
from allocdsl.formulation import Formulation, Linear
from allocdsl.ir import Allocation, Outcome, Problem, min_by
from allocdsl.methods.stable import deferred
from allocdsl.methods.stable.invariants import ALWAYS_MISSED, always_missed, is_strict, missed_bounds
from allocdsl.runtime.run import Run

_FEW_PAIRS = 500  # so few that the whole program is as quick
_IMPROVING_SHARE = 0.5  # of the time


def solve(problem: Problem, run: Run) -> Outcome:
    fixed = problem.allowing(extra_seats=None, seat_limit=None)
    start = None if deferred.misfit(fixed) else deferred.match(fixed, run.settings.proposing, run)
    if start is None or problem.allow.extra_seats is not None:
        return lexicographic.solve(problem, run, start)
    if not is_strict(problem):
        return lexicographic.solve(problem, run, _improved(problem, start, run))
    if (missed := missed_bounds(problem, start)) and always_missed(problem, missed):
        return Outcome("infeasible", notes=(ALWAYS_MISSED,))
    opposite = deferred.match(problem, "agents" if run.settings.proposing == "resources" else "resources", run)
    if opposite is None:
        return lexicographic.solve(problem, run, start)

    def narrow(model: Formulation) -> None:
        """All stable matchings lie between these two: they keep the pairs of both, and give each agent as many."""
        model.lower[np.flatnonzero(start.share * opposite.share)] = 1.0
        counts = problem.agent_pairs.sums(start.share)
        model.add_rows(Linear.sums(problem.agent_pairs), counts, counts)

    return lexicographic.solve(problem, run, start, extend=narrow)


def _improved(problem: Problem, start: Allocation, run: Run) -> Allocation:
    """Ties were broken blindly. Solving repeatedly among the pairs that harm nobody undoes much of that."""
    if not problem.goals or problem.pair_count < _FEW_PAIRS:
        return start
    part = run.part(run.remaining * _IMPROVING_SHARE)
    while not part.expired:
        found = lexicographic.solve(problem, part, start, extend=partial(_keep_harmless, start), nodes=1)
        if found.allocation is None or np.array_equal(found.allocation.share, start.share):
            break
        start = found.allocation
        run.offer(replace(found, status="feasible", bounds=(), notes=()))
    return start


def _keep_harmless(matching: Allocation, model: Formulation) -> None:
    """Forbid each pair that its agent likes less than all she has, or that jumps ahead of an agent who is waiting."""
    problem, held = model.problem, matching.assigned
    assert problem.priority is not None
    agent, resource = problem.pair_agent, problem.pair_resource
    has_room = problem.agent_pairs.sums(matching.share) < problem.member_bounds("agent")[1]
    worst = np.where(has_room, np.inf, 0.0)
    np.maximum.at(worst, agent[held], problem.wishes[held])
    wanted = (problem.wishes < worst[agent]) & (matching.share == 0)
    first_waiting = min_by(resource[wanted], problem.priority[wanted], len(problem.resources))
    harmful = (problem.wishes > worst[agent]) | (problem.priority > first_waiting[resource])
    model.upper[np.flatnonzero(harmful & (matching.share == 0))] = 0.0

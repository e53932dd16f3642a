"""stages: each stage gets its best for the goals, or its stable matching, and is fixed before the next.

A stage may choose only what can still be completed to meet every rule. Most choices can, so the stages are first served
under the upper limits alone: if the outcome meets every rule, it proves that each choice could be completed. Only
otherwise does each stage look ahead. With `placed`, stages are solved together on a guess of its counts, and are kept
up to the first whose counts prove to be different.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from allocdsl.audit import audit
from allocdsl.ir import Allocation, Bools, Ints, Joint, Outcome, Problem, Quota
from allocdsl.runtime.run import Declined, OutOfTime, Run
from allocdsl.solve import pipeline
from allocdsl.solve.stages import completion
from allocdsl.solve.stages.one_stage import fixed, goal_misfit, one_stage
from allocdsl.solve.stages.picking import Wishes, is_greedy, pick

misfit = goal_misfit
_NONE: Ints = np.zeros(0, dtype=np.int64)


def run(problem: Problem, run: Run) -> Outcome:
    assert problem.stages is not None
    hopeful = _Turns(_upper_limits(problem), run, looks_ahead=False)
    if (allocation := hopeful.serve()) is not None and audit(problem, allocation).holds:
        return _outcome(problem, allocation, hopeful.proven)
    careful = _Turns(problem, run, looks_ahead=True)
    if (allocation := careful.serve()) is not None:
        guessed = bool(problem.goals and problem.axioms and problem.stages.placements)  # the later stages' priorities
        return _outcome(problem, allocation, careful.proven and not guessed)
    foreseen = replace(problem, goals=(), stages=None)
    if problem.stages.placements is not None:
        foreseen = replace(foreseen, requirements=tuple(each for each in problem.requirements if not each.reads_bounds))
    if careful.solve(foreseen) is None:
        return Outcome("infeasible")
    raise Declined(
        f"at stage {careful.stage + 1:,}, what was `placed` before leaves no way to meet the other rules, and no stage "
        "can foresee that; loosen a minimum, or make it a soft quota"
    )


def _outcome(problem: Problem, allocation: Allocation, proven: bool) -> Outcome:
    promise = "is best for the goals" if problem.goals else "is stable" if problem.axioms else "meets the rules"
    guarantee = f"Each stage's allocation {promise}, given the stages before it." if proven else ""
    return Outcome("optimal" if proven else "feasible", allocation, guarantee=guarantee)


def _upper_limits(problem: Problem) -> Problem:
    """The problem with only those rules that stay met when later stages get nothing."""

    def capped(quota: Quota) -> Quota:
        return replace(quota, lower=np.full(len(quota.lower), -np.inf), or_none=False, lower_percent=False)

    def only_rises(quota: Quota) -> bool:
        return not quota.upper_percent and (quota.weight is None or bool(np.all(quota.weight >= 0)))

    keeps_own = bool(problem.goals) or not problem.axioms
    quotas = [
        quota if quota.soft or (keeps_own and _is_own(quota)) else capped(quota)
        for quota in problem.quotas
        if quota.soft or only_rises(quota)
    ]
    kept = (each for each in problem.requirements if problem.axioms and (each.reads_bounds or isinstance(each, Joint)))
    return replace(problem, quotas=tuple(quotas), requirements=tuple(kept))


def _is_own(quota: Quota) -> bool:
    """Whether it bounds each agent's own count, which her stage can see to."""
    return quota.plain and quota.per_member and quota.first.side == "agent"


class _Turns:
    """One pass through the stages."""

    def __init__(self, problem: Problem, run: Run, looks_ahead: bool) -> None:
        assert problem.stages is not None
        self.problem, self.stages, self.run, self.looks_ahead = problem, problem.stages, run, looks_ahead
        self.turn = self.stages.stage[problem.pair_agent]
        self.stage, self.proven = 0, True

    def serve(self) -> Allocation | None:
        """None if some stage is left with no way to meet the rules."""
        guess, count = _NONE, len(self.stages)
        while self.stage < count:
            self.run.progress(f"stage {self.stage + 1:,} of {count:,}")
            current = self.problem.settled(guess, self.stage if self.looks_ahead else count)
            if (step := self._step(current, guess[self.turn[guess] < self.stage])) is None:
                return None
            assigned, end = step
            if (placements := self.stages.placements) is not None:
                for guessed, real in zip(placements.counts(guess), placements.counts(assigned), strict=True):
                    end = int(self.turn[guessed != real].min(initial=end))
            guess, self.stage = assigned, end
        return Allocation.of(self.problem.pair_count, guess)

    def solve(self, problem: Problem) -> Ints | None:
        """The pairs of its best allocation, or None if it has none."""
        last = self.stage + 1 == len(self.stages) or not problem.goals
        answer = pipeline.solve(problem, self.run.part(None if last else self.run.remaining / 2, method=None))
        if answer.status == "infeasible":
            return None
        if answer.outcome.allocation is None or answer.status == "unknown":
            raise OutOfTime
        self.proven &= answer.status == "optimal"
        return answer.outcome.allocation.assigned

    def _step(self, problem: Problem, assigned: Ints) -> tuple[Ints, int] | None:
        """Pairs that are right for the stages up to some end, and that end."""
        stage, stages = self.stage, self.stages
        foresees = stages.placements is None or not self.looks_ahead
        if not problem.goals and foresees:
            found = self.solve(fixed(problem, stage, assigned))
            return None if found is None else (found, len(stages))
        if foresees and (singles := stages.singles_from(stage)) > 1 and is_greedy(problem):
            step = self._pick(problem, assigned, stages.members.index[stages.members.start[stage] :], singles)
            if step is not None:
                return step
        if not self.looks_ahead:
            later = stages.stage > stage
            problem = replace(problem, quotas=tuple(_excusing(quota, later) for quota in problem.quotas))
        found = self.solve(one_stage(problem, stage, assigned, alone=not self.looks_ahead))
        return None if found is None else (found, stage + 1)

    def _pick(self, problem: Problem, assigned: Ints, waiting: Ints, singles: int) -> tuple[Ints, int] | None:
        """As many stages of one agent as can be settled without a solve for each; None if that is none."""
        stage, agents = self.stage, waiting[:singles]
        if (wishes := Wishes.of(problem)) is None:
            return None
        rules = replace(problem, goals=())
        if self.looks_ahead and completion.fits(problem):
            if (start := self.solve(fixed(rules, stage, assigned))) is None:
                return None
            picked = completion.pick_completing(problem, wishes, agents, waiting[singles:], start, self.run)
            return np.sort(np.concatenate([assigned, picked])), stage + singles
        picked = np.sort(np.concatenate([assigned, pick(problem, wishes, agents, assigned)]))
        if self.looks_ahead:
            ends = range(stage + 1, stage + singles + 1)
            singles = bisect_left(ends, True, key=lambda end: self.solve(fixed(rules, end, picked)) is None)
        return (picked, stage + singles) if singles else None


def _excusing(quota: Quota, agents: Bools) -> Quota:
    """Without the minimums of these agents."""
    if not _is_own(quota):
        return quota
    return replace(quota, lower=np.where(agents[quota.first.members.index], -np.inf, quota.lower))

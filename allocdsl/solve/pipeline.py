"""Plan, run, audit: a Problem -> an Answer that can be trusted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

from allocdsl.audit import Audit, audit
from allocdsl.audit.goals import beyond_range
from allocdsl.audit.tally import Tally
from allocdsl.errors import BackendError, InternalError
from allocdsl.ir import Allocation, FairGoal, Outcome, Problem, Status
from allocdsl.methods.base import Method
from allocdsl.runtime.log import log, timed
from allocdsl.runtime.run import Declined, Run
from allocdsl.runtime.watchdog import watched
from allocdsl.solve import checks, hints, planner, standing

CUT_SHORT = "cut short by the time limit: another run may give another answer"
INTERRUPTED = "interrupted: another run may give another answer"
_METHOD_SHARE = 0.85  # of the time, when the audit will need a search of its own


@dataclass(frozen=True, eq=False)
class Answer:
    """An outcome with its audit, and the status that the two together justify."""

    status: Status
    method: Method | None  # None for someone else's allocation
    outcome: Outcome
    audit: Audit | None  # None when there is no allocation
    passed_over: tuple[planner.Candidate, ...] = ()


def solve(problem: Problem, run: Run) -> Answer:
    """Raises MethodError if no method fits, and InternalError rather than return an answer that fails its audit."""
    asked: list[planner.Candidate] = []
    fallback: tuple[Method, Outcome] | None = None  # what a method had found before it declined
    for candidate in planner.candidates(problem, run.settings.method):
        if candidate.reason is None:
            method = candidate.method
            own = run.part(run.remaining * _METHOD_SHARE if checks.needs_search(problem) else None)
            try:
                outcome = _run(method, problem, own)
            except Declined as declined:
                candidate = replace(candidate, reason=str(declined))
                fallback = fallback if own.best is None else (method, own.best)
            else:
                if outcome.status == "unknown" and fallback is not None:
                    method, earlier = fallback
                    outcome = replace(earlier, notes=outcome.notes, timed_out=outcome.timed_out)
                if outcome.status == "feasible" and not method.baseline:
                    outcome = standing.with_bounds(problem, outcome)
                if outcome.allocation is not None:
                    outcome = replace(outcome, notes=(*outcome.notes, *_range_notes(problem, outcome.allocation)))
                    run.offer(outcome)
                return replace(judge(problem, outcome, run, method), passed_over=tuple(asked))
        if candidate.relevant:
            log.info("not %s: %s", candidate.method.name, candidate.reason)
        asked.append(candidate)
    raise planner.refusal(asked, run.settings.method)


@timed("the audit")
def judge(problem: Problem, outcome: Outcome, run: Run, method: Method | None = None) -> Answer:
    """Audit an outcome. One from a baseline, or from no method of ours, may break rules."""
    allocation = outcome.allocation
    if allocation is None:
        if outcome.status not in ("infeasible", "unknown"):
            raise InternalError(f"an outcome that is {outcome.status} has no allocation")
        return Answer(outcome.status, method, outcome, None)
    run.progress("auditing")
    optimal, shares = outcome.status == "optimal", method is not None and method.implies_fractions
    found = audit(
        problem, allocation, outcome.certificate, outcome.bounds, optimal=optimal, gap=run.settings.gap, shares=shares
    )
    if any(check.holds is None for check in found.checks):
        offered = partial(hints.certificates, problem, allocation, outcome.certificate, run)
        found = watched(partial(checks.settle, problem, allocation, found, run, offered), run) or found
    failed = [check for check in found.checks if check.holds is False]
    if failed and method is not None and not method.baseline:
        raise InternalError(f"the answer of {method.name} failed its audit: {failed[0].rule}: {failed[0].detail}")
    return Answer("violated" if failed else outcome.status if found.holds else "unknown", method, outcome, found)


def proves_only_seats(problem: Problem, answer: Answer) -> bool:
    """Whether `optimal` is about the seats added to reach the fractional optimum. As many may buy a better value."""
    added = answer.audit is not None and bool(answer.audit.extra_seats)
    return (
        answer.status == "optimal"
        and problem.allow.unlimited_seats
        and added
        and "groups" in answer.outcome.certificate
    )


def _range_notes(problem: Problem, allocation: Allocation) -> Iterator[str]:
    for goal in problem.goals:
        if (
            isinstance(goal, FairGoal)
            and not goal.powers_fit
            and (value := beyond_range(Tally(problem, allocation), goal))
        ):
            yield f"`{goal.rule.text}` has the value {value}, which is beyond the range of floating point"


def _run(method: Method, problem: Problem, run: Run) -> Outcome:
    run.progress(f"solving with {method.name}")
    run.watch, notes = standing.Ticker(problem, run.progress), tuple[str, ...]()
    try:
        with timed(f"method {method.name}"):
            outcome = watched(partial(method.run, problem, run), run)
    except BackendError as error:
        if run.best is None:
            raise
        outcome, notes = None, (f"{error.message}; this is the best allocation found before that",)
    timed_out = outcome is not None and outcome.timed_out
    if outcome is None or outcome.status == "unknown":
        outcome = run.best or outcome or Outcome("unknown")
    if timed_out or (run.expired and outcome.status in ("feasible", "unknown")):
        outcome = replace(outcome, timed_out=True)
        notes += (INTERRUPTED if run.interrupted.is_set() else CUT_SHORT,)
    return replace(outcome, notes=outcome.notes + notes)

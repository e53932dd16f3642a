"""What the API's verbs do with a compiled model and a run: solve, verify and why."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from allocdsl import config
from allocdsl.api.result import Result
from allocdsl.api.source import ModelSource
from allocdsl.compiler import Compiled
from allocdsl.errors import LimitError
from allocdsl.ir import Problem
from allocdsl.runtime.run import Run
from allocdsl.runtime.watchdog import watched
from allocdsl.solve import pipeline

if TYPE_CHECKING:
    from allocdsl.api.saved import SavedResult
    from allocdsl.explain.conflict import Conflict
    from allocdsl.explain.why import Why


def solve(source: ModelSource, compiled: Compiled, run: Run) -> Result:
    problem = compiled.problem
    if run.settings.unanimous:
        from allocdsl.methods.reserves import unanimous

        unanimous.check(problem)
    with problem.vocabulary.in_errors():
        result = _result(source, compiled, pipeline.solve(problem, run), run)
    for note in config.unused(run.settings, result.method):
        result = result.noting(note)
    if result.allocation is not None and problem.axiom("stable") and any(quota.soft for quota in problem.quotas):
        from allocdsl.explain.shortfalls import missed_soft_quotas, reserve_hints

        for hint in reserve_hints(problem, missed_soft_quotas(problem, result.allocation)):
            result = result.noting(hint)
    if provers := run.backends_used[1:]:
        result = result.noting(f"{result.backend} only proposed solutions; every proof and bound is from {provers[0]}")
    if result.status == "infeasible":
        return replace(result, conflict=_conflict(problem, run))
    return _with_unanimous(result, run)


def verify(source: ModelSource, found: SavedResult, compiled: Compiled, run: Run) -> Result:
    from allocdsl.api import verification

    compiled = replace(compiled, notes=tuple(dict.fromkeys(compiled.notes + found.notes)))
    audited, certified = verification.audit_allocation(found, source, compiled, run)
    return verification.check_fields(
        found, _with_unanimous(_result(source, compiled, audited, run), run), certified, run
    )


def why_anew(compiled: Compiled, run: Run, agent: str, resource: str | None) -> Why:
    from allocdsl.explain.why import why, without_result

    without_result(compiled, agent, resource, None)  # an unknown name is found before the solve
    first = run.part(run.remaining / 2)
    answer = pipeline.solve(compiled.problem, first)
    cut_short = answer.status == "feasible" and first.remaining < first.settings.time_limit / 5
    if (allocation := answer.outcome.allocation) is None:
        conflict = _conflict(compiled.problem, run) if answer.status == "infeasible" else None
        return without_result(compiled, agent, resource, conflict)
    reason = why(compiled, run, agent, resource, allocation, optimal=answer.status == "optimal")
    caution = " This is about a new solve that the time limit cut short; for a published result, give --result."
    return replace(reason, text=reason.text + caution) if cut_short else reason


def why_saved(
    source: ModelSource, found: SavedResult, compiled: Compiled, run: Run, agent: str, resource: str | None
) -> Why:
    from allocdsl.api import saved
    from allocdsl.audit.lottery import shares_behind
    from allocdsl.explain.why import why, without_result

    saved.require_same_inputs(found, source, compiled)
    then = found.mapping("settings")
    run = run.part(**config.checked({name: then.get(name) for name in ("gap", "proposing")}))
    if (status := found.document.get("status")) == "infeasible" or not found.has_allocation:
        proven = status == "infeasible" and pipeline.solve(compiled.problem, run).status == "infeasible"
        return without_result(compiled, agent, resource, _conflict(compiled.problem, run) if proven else None)
    sound = verify(source, found, compiled, run.part(run.remaining / 2, unanimous=False)).holds
    drawn = sound and found.is_draw
    chances = shares_behind(compiled.problem, found.allocation, found.mapping("certificate")) if drawn else None
    optimal = sound and status == "optimal"
    return why(compiled, run, agent, resource, found.allocation, optimal=optimal, chances=chances)


def _result(source: ModelSource, compiled: Compiled, answer: pipeline.Answer, run: Run) -> Result:
    if (allocation := answer.outcome.allocation) is not None:
        compiled = replace(compiled, problem=compiled.problem.settled(allocation.assigned))
    problem = compiled.problem
    settings = replace(
        run.settings, proposing=config.proposing_side(run.settings, problem.best_for, bool(problem.reserves))
    )
    return Result(source, compiled, answer, settings, next(iter(run.backends_used), None))


def _conflict(problem: Problem, run: Run) -> Conflict:
    from allocdsl.explain.conflict import Conflict, explain

    run.progress("looking for the rules in conflict")
    rules = sorted((part.rule for part in [*problem.quotas, *problem.requirements]), key=lambda rule: rule.line)
    unreduced = Conflict(tuple(rules), False, "Time ran out before the conflict could be narrowed down.")
    return problem.vocabulary.retell(watched(partial(explain, problem, run), run) or unreduced)


def _with_unanimous(result: Result, run: Run) -> Result:
    if not run.settings.unanimous:
        return result
    from allocdsl.methods.reserves import unanimous

    run.progress("finding the unanimous agents")
    try:
        return replace(result, requested=(unanimous.section(result.problem, run),))
    except LimitError as error:
        return result.noting(error.message)

"""A result's shares -> one audited outcome of the lottery that carries them out."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from allocdsl import config
from allocdsl.api.saved import NOT_CHECKED, STATED_FIELDS
from allocdsl.errors import ConfigError, MethodError
from allocdsl.ir import Allocation, Outcome, Section
from allocdsl.ir.lottery import DISTRIBUTION, as_shares
from allocdsl.methods.lottery.lottery import Lottery, draw_listed
from allocdsl.runtime.run import Run
from allocdsl.solve import pipeline

if TYPE_CHECKING:
    from allocdsl.api.result import Result

_ONLY_AUDITED = "they were audited against the rules, but not solved again to confirm that they are the best"


def draw(result: Result, seed: int | None = None) -> Result:
    """Draw with `seed`, by default the result's own. A result with nothing left to chance comes back with a note.

    Raises a MethodError that names the rules that could hold only on average.
    """
    seed = config.checked({"seed": seed}).get("seed", result.seed)
    shares, answer = result.allocation, result.answer
    if shares is None:
        return result
    if "lottery" in result.certificate:
        raise ConfigError("this result is already a drawn outcome", hint="draw from the result that has the shares")
    # A draw depends on the shares alone, and must repeat whatever else their file states.
    broken = [check for check in result.checks if check.holds is False and check.rule != STATED_FIELDS]
    if answer.method is None and broken:
        raise MethodError(f"cannot draw: the shares break `{broken[0].rule}`", hint=broken[0].detail)
    if (shares.share[shares.assigned] == 1).all():
        note = "No share is between 0 and 1, so there is nothing to draw."
        note += "" if result.problem.allow.fractions else " To get shares, add `allow lottery` or `allow fractions`."
        return replace(result, answer=replace(answer, outcome=replace(answer.outcome, notes=(*result.notes, note))))

    outcome = _drawn(result, shares, seed)
    told = (_ONLY_AUDITED if note.startswith(NOT_CHECKED) else note for note in result.notes)
    notes = [f"Drawn with seed {seed}.", *(f"Of the shares: {note}" for note in told), *outcome.notes]
    notes += [f"The shares themselves break `{check.rule}`." for check in broken]
    sections = outcome.sections
    if result.goals:
        text = f"What the shares reach. Their status is {result.status}."
        goals = Section("share_goals", "Goals of the shares", ("goal", "value", "bound"), result.goals, text)
        sections = (goals, *sections)
    outcome = replace(outcome, notes=tuple(notes), sections=sections)
    judged = pipeline.judge(result.problem, outcome, Run(result.settings), answer.method)
    return replace(result, answer=replace(judged, passed_over=answer.passed_over), requested=(), explained=None)


def _drawn(result: Result, shares: Allocation, seed: int) -> Outcome:
    problem = result.problem
    if problem.allow.lottery is None:
        return Lottery(problem, shares).draw(seed)
    if DISTRIBUTION in result.certificate:
        return draw_listed(problem, shares, result.certificate[DISTRIBUTION], seed)
    if (nested := as_shares(problem)) is None:
        hint = "draw from the JSON result that solve wrote for this model and data"
        raise MethodError("cannot draw: these shares come without the list of their lottery's outcomes", hint=hint)
    return Lottery(nested, shares).draw(seed)

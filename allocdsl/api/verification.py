"""`verify`: the audit of a saved result's allocation, and then of every other field that the result states.

Each field is recomputed, or named as unchecked. `_recomputed` is the one list of the former.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from allocdsl.api.fields import UNCHECKED, ByName, Comparison, Misstatement, Watched
from allocdsl.api.result import Result
from allocdsl.api.saved import NOT_CHECKED, STATED_FIELDS, SavedResult
from allocdsl.api.source import ModelSource
from allocdsl.audit import Audit, goal_value
from allocdsl.audit.choice import block_names
from allocdsl.audit.claims import check_claims
from allocdsl.audit.lottery import shares_behind
from allocdsl.audit.tally import Tally
from allocdsl.compiler import Compiled
from allocdsl.errors import MethodError
from allocdsl.ir import Check, Goal, GoalValue, Outcome, Status
from allocdsl.report.cells import is_number, plain
from allocdsl.report.document import FORMAT, records
from allocdsl.runtime.run import Run
from allocdsl.solve import pipeline
from allocdsl.version import __version__
from allocdsl.words import some

_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)
# What the audit reads in a certificate as a premise of its checks, and has no way to confirm.
_PREMISES = {"groups": ("needed_seats", "epsilon", "targets"), "lottery": ("chances", "seed")}
_MOST_TOLD, _MOST_WITNESSES, _LONGEST_VALUE = 3, 20, 60


def audit_allocation(
    saved: SavedResult, source: ModelSource, compiled: Compiled, run: Run
) -> tuple[pipeline.Answer, dict[str, Any]]:
    """The verdict on the rules and on the certificate's claims, and the part of the certificate that it rests on."""
    problem, then, notes = compiled.problem, saved.mapping("params"), []
    if others := [f"{name}={then[name]}" for name, value in compiled.params.items() if then.get(name, value) != value]:
        notes.append(f"the result was made with {', '.join(others)}, but is not checked so: to do that, use --set")
    outcome = Outcome("feasible", saved.allocation, certificate=saved.mapping("certificate"))
    watched = Watched(outcome.certificate)
    answer = pipeline.judge(problem, replace(outcome, certificate=watched), run)
    certified = watched.read_part()
    if answer.status == "violated" and outcome.certificate and saved.changed_inputs(source, compiled):
        answer, certified = pipeline.judge(problem, replace(outcome, certificate={}), run), {}
        notes.append("the result was made from other inputs, so its certificate was set aside")
    assert answer.audit is not None
    audit = replace(answer.audit, checks=(saved.allowed, *answer.audit.checks))
    return pipeline.Answer(_status(audit), None, replace(outcome, notes=tuple(notes)), audit), certified


def check_fields(saved: SavedResult, result: Result, certified: Mapping[str, Any], run: Run) -> Result:
    """The result of `audit_allocation`, with checks and notes on all else that the saved result states."""
    if saved.document.keys() <= {"assignment"}:
        return result
    changed = saved.changed_inputs(result.source, result.compiled)
    reseeded = saved.document.get("seed", result.seed) != result.seed
    recomputed, checks, notes = _record(saved, result, certified), [], []
    if saved.is_draw and changed:
        checks.append(Check("the draw is from these inputs", None, False, f"these differ: {', '.join(changed)}"))
    elif saved.is_draw:
        repeats, tables = _draw_again(saved, result, run)
        checks.append(repeats)
        recomputed |= tables
    if changed or reseeded:
        differing = ", ".join([*changed, *(["the seed"] if reseeded else [])])
        notes.append(f"the result was made from other inputs ({differing}), so only its allocation is audited")
    else:
        recomputed["inputs"] = (hashes := result.source.hashes()) | {"data": ByName(hashes["data"])}
        recomputed["params"] = ByName(plain(result.compiled.params))
        if saved.has_allocation:
            claims = list(_bound_checks(saved, result))
            checks += [check for check in claims if check.holds is False]
            recomputed |= _recomputed(saved, result, [*result.checks, *claims])
        elif result.holds and saved.document["status"] == "infeasible":
            recomputed["status"] = result.status
    found = Comparison()
    found.add(saved.document, recomputed)
    if goals := _misstated_goals(saved, result):
        notes.append(f"the result states another value for {goals}; the values here are recomputed")
    if found.unchecked:
        notes.append(NOT_CHECKED + ", ".join(found.unchecked))
    if saved.is_draw and saved.published_seed is None:
        notes.append("to check that this was drawn with the published seed, give it with --seed")
    answer = result.answer
    assert answer.audit is not None
    audit = replace(answer.audit, checks=(*result.checks, *checks, _verdict(found)))
    outcome = replace(answer.outcome, notes=(*result.notes, *notes))
    return replace(result, answer=replace(answer, status=_status(audit), outcome=outcome, audit=audit))


def _status(audit: Audit) -> Status:
    verdicts = [check.holds for check in audit.checks]
    return "violated" if False in verdicts else "unknown" if None in verdicts else "feasible"


def _record(saved: SavedResult, result: Result, certified: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that hold whatever the inputs: what the audit has judged, and the seed that the caller vouches for."""
    certificate = dict(certified)
    for family, premises in _PREMISES.items():
        if isinstance(part := certificate.get(family), Mapping):
            certificate[family] = {key: value for key, value in part.items() if key not in premises}
    audited = {"agent", "resource", "share"}
    rows = [
        row if row.keys() <= audited else {key: row.get(key) for key in audited} for row in saved.records("assignment")
    ]
    record = {"format": FORMAT, "assignment": rows, "certificate": certificate}
    if (seed := saved.published_seed) is not None:
        if isinstance(certificate.get("lottery"), dict):
            certificate["lottery"]["seed"] = seed
        if not saved.is_draw or saved.document.get("seed") == seed:
            record["seed"] = seed
    return record


def _recomputed(saved: SavedResult, result: Result, checks: list[Check]) -> dict[str, Any]:
    """The fields that follow from the model and the allocation, in the shape of the JSON result."""
    shown = replace(result, settings=replace(result.settings, envy="envy_matrix" in saved.document))
    fields: dict[str, Any] = {section.key: records(section) for section in shown.sections}
    by_rule = {(check.rule, check.line): check for check in checks}
    fields |= {
        **_blocks(saved, result),
        **_reasons(saved, result),
        "unassigned": result.unassigned,
        "extra_seats": ByName(result.extra_seats),
        "goals": [{"goal": goal.goal, "value": plain(goal.value)} for goal in result.goals],
        "checks": [_same_check(stated, by_rule) for stated in saved.records("checks")],
        "conflict": [] if result.holds else UNCHECKED,
        "explanation": None if result.holds else UNCHECKED,
    }
    # A search that ran out of time, then or now, contradicts nothing. `optimal` would take a search to confirm.
    status = saved.document.get("status")
    if "unknown" not in (status, result.status):
        fields |= {
            "holds": result.holds,
            "status": UNCHECKED if status == "optimal" and result.holds else result.status,
        }
    return fields


def _reasons(saved: SavedResult, result: Result) -> dict[str, Any]:
    """The reasons and waiting lists, on the result's own word that it is optimal.

    Another release may word a reason differently, or know one that was unknown. That contradicts nothing.
    """
    if not (result.holds and saved.document.keys() & {"reasons", "waiting_lists"}):
        return {}
    from allocdsl.api.reasons import Explained, as_stated

    tables = {section.key: records(section) for section in Explained.of(as_stated(result, saved)).sections()}
    if saved.document.get("version") != __version__:
        for stated, row in zip(saved.records("reasons"), tables["reasons"], strict=False):
            if "unknown" in (stated.get("kind"), row["kind"]) and stated.get("kind") != row["kind"]:
                row["kind"] = UNCHECKED
            if stated.get("text") != row["text"]:
                row["text"] = UNCHECKED
    return tables


def _blocks(saved: SavedResult, result: Result) -> dict[str, Any]:
    """Under reserves, the stated rows of the assignment, each with the block that its pair is chosen in."""
    if (blocks := block_names(result.problem, saved.allocation, result.pairs)) is None:
        return {}
    of_agent = {agent: block for (agent, _, _), block in zip(result.triples(), blocks, strict=True)}
    return {
        "assignment": [
            {key: row.get(key) for key in ("agent", "resource", "share")}
            | {"block": of_agent.get(str(row.get("agent")), UNCHECKED)}
            for row in saved.records("assignment")
        ]
    }


def _same_check(stated: Mapping[str, Any], by_rule: Mapping[tuple[str, int | None], Check]) -> Any:
    """Today's check of the same rule. Its words and witness may differ without being wrong."""
    rule, line = stated.get("rule"), stated.get("line")
    check = by_rule.get((rule, line)) if isinstance(rule, str) and isinstance(line, int | None) else None
    if check is None or check.holds is None:
        return UNCHECKED
    fields = {key: value for key, value in plain(vars(check)).items() if stated.get(key) == value}
    return fields if stated.get("holds") is None else fields | {"holds": check.holds}


def _bound_checks(saved: SavedResult, result: Result) -> Iterator[Check]:
    """A bound is the method's own word, but a value must not beat it, and an optimal value must come near it."""
    problem, allow = result.problem, result.problem.allow
    stated = zip(problem.goals, saved.records("goals"), strict=False)
    gap = saved.mapping("settings").get("gap")
    try:
        yield from check_claims(
            Tally(problem, saved.allocation),
            [goal.value for goal in result.goals],
            [_bound(goal, record.get("bound")) for goal, record in stated],
            optimal=saved.document.get("status") == "optimal",
            gap=float(gap) if gap is not None and is_number(gap) and 0 <= gap < 1 else None,
            relaxed=allow.slack is not None or allow.unlimited_seats,
        )
    except _MALFORMED:
        yield Check("the bounds", None, False, "a bound is a number, a list of numbers, or null")


def _bound(goal: Goal, stated: Any) -> GoalValue:
    """JSON has null where an entry of a list is infinite."""
    if isinstance(stated, list):
        return [(math.inf if goal.maximize else -math.inf) if each is None else float(each) for each in stated]
    return None if stated is None else float(stated)


def _draw_again(saved: SavedResult, result: Result, run: Run) -> tuple[Check, dict[str, Any]]:
    """Whether `draw`, given the stated chances and seed, gives this lottery and outcome; and the tables that it makes.

    The audit has checked a listed lottery with code of its own. This also holds the order of the list, which decides
    what a seed picks, and covers a lottery too large to list.
    """
    name, problem = "the draw repeats", result.problem
    try:
        stated = saved.mapping("certificate")["lottery"]
        shares, seed = shares_behind(problem, saved.allocation, saved.mapping("certificate")), stated["seed"]
        if type(seed) is not int:
            raise TypeError(seed)
    except _MALFORMED:
        return Check(name, None, False, "certificate.lottery does not give its chances and seed"), {}
    values = tuple(goal_value(problem, goal, shares) for goal in problem.goals)
    listed = {key: part for key, part in saved.mapping("certificate").items() if key != "lottery"}
    answer = pipeline.Answer("feasible", None, Outcome("feasible", shares, certificate=listed), Audit((), values, {}))
    try:
        again = replace(result, answer=answer, settings=replace(result.settings, time_limit=run.remaining)).draw(seed)
    except MethodError as error:
        return Check(name, None, False, error.message), {}
    tables: dict[str, Any] = {section.key: records(section) for section in again.answer.outcome.sections}
    for row in tables.get("share_goals", ()):
        row["bound"] = UNCHECKED
    found, lottery = Comparison(), plain(again.certificate.get("lottery", {}))
    found.add(stated, lottery, "certificate.lottery")
    faults = list(map(_told, found.misstated))
    faults += [f"certificate.lottery.{key} is missing" for key in ("outcomes",) if key in lottery and key not in stated]
    if again.triples() != result.triples():
        faults.insert(0, f"seed {seed} draws another outcome from these chances")
    detail = some(faults, len(faults), _MOST_TOLD) or f"seed {seed} draws this outcome from these chances"
    return Check(name, None, not faults, detail), tables


def _misstated_goals(saved: SavedResult, result: Result) -> str:
    names = []
    for goal, stated in zip(result.goals, saved.records("goals") if saved.has_allocation else [], strict=False):
        found = Comparison()
        found.add(stated.get("value"), plain(goal.value))
        names += [f"`{goal.goal}`"] if found.misstated and stated.get("goal") == goal.goal and "value" in stated else []
    return ", ".join(names)


def _verdict(found: Comparison) -> Check:
    wrong = found.misstated
    witness = {
        "misstated": [each.path for each in wrong[:_MOST_WITNESSES]],
        "unchecked": list(found.unchecked),
    }
    detail = some(map(_told, wrong), len(wrong), _MOST_TOLD) or "each field that can be recomputed is as stated"
    return Check(STATED_FIELDS, None, not wrong, detail, witness)


def _told(wrong: Misstatement) -> str:
    def brief(value: Any) -> str:
        text = "something else"
        with suppress(TypeError, ValueError, RecursionError):
            text = json.dumps(value, ensure_ascii=False)
        return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."

    return f"{wrong.path} is given as {brief(wrong.stated)} and should be {brief(wrong.recomputed)}"

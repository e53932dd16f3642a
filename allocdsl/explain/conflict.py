"""Why a model is infeasible: an irreducible set of rules, the people and places behind it, and the repairs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from allocdsl import words
from allocdsl.errors import Place
from allocdsl.explain import instability, narrowing, phrases, shortage
from allocdsl.explain.changes import AllowanceChange, Change
from allocdsl.explain.edits import Constraint, constraints, first_to_change, with_constraints, without_goals
from allocdsl.explain.evenness import even_changes
from allocdsl.explain.iis import irreducible
from allocdsl.explain.intents import unsayable
from allocdsl.explain.oracle import FeasibilityOracle
from allocdsl.explain.repairs import Leads, Repair, applied, changes_to, joint_changes, more_seats, quick_change, repair
from allocdsl.explain.shortfalls import reserve_hints
from allocdsl.ir import Problem, Rule
from allocdsl.ir.features import features
from allocdsl.ir.lottery import each_outcome
from allocdsl.ir.seating import may_get_several
from allocdsl.runtime.run import Run
from allocdsl.solve import planner

_FRACTIONS = Rule("allow fractions", Place("<repair>"))
_WHOLE = {"links", "joint", "blocking", "reserve"}  # what does not compile beside `allow fractions`
_BRIEF = 10.0  # seconds


@dataclass(frozen=True, eq=False)
class Conflict:
    """The explanation of an infeasible model."""

    rules: tuple[Rule, ...]  # no allocation meets them all
    minimal: bool  # proven: any fewer of them can be met (or lose their meaning)
    story: str
    repairs: tuple[Repair, ...] = ()  # alternatives: each alone makes the whole model feasible
    agents: tuple[str, ...] = ()  # whom the story is about
    resources: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "rules": [{"rule": rule.name, "line": rule.line} for rule in self.rules],
            "minimal": self.minimal,
            "story": self.story,
            "agents": list(self.agents),
            "resources": list(self.resources),
            "repairs": [each.to_dict() for each in self.repairs],
        }


def explain(problem: Problem, run: Run, *, question: Rule | None = None) -> Conflict:
    """The conflict in a problem that is proven infeasible, as far as the run's time allows.

    `question` is a rule that `why` has added. The conflict is then what rules that out, and there are no repairs.
    """
    with_repairs = question is None
    oracle, rules_only = FeasibilityOracle(run), _rules_only(problem)
    violator = shortage.hall_violator(rules_only, run)
    leads = Leads() if violator is None else violator.leads()
    # These come first, because each leaves an allocation that spares a trial below.
    quick = {quota: quick_change(rules_only, quota, leads, oracle) for quota in leads.ends}
    suspects = [each for each in constraints(rules_only) if violator is None or each in leads.ends]
    given = [each for each in constraints(rules_only) if each.rule == question]
    kept, excuse = irreducible(rules_only, suspects, oracle, given)
    core = with_constraints(rules_only, kept)
    if violator is not None and kept != suspects:
        violator = shortage.hall_violator(core, run)
    repairs = _repairs(problem, rules_only, kept, quick, leads, oracle) if with_repairs else []

    remarks = []
    if violator is not None:
        story = violator.story()
    else:
        run.progress("narrowing the conflict")
        brief = oracle.briefly(_BRIEF)
        if _only_whole_numbers(core, brief):
            remarks.append("Only whole numbers cause this: fractional shares could meet these rules.")
            repairs += _lottery(problem, rules_only, brief) if with_repairs else []
        story = narrowing.tell(narrowing.narrow(core, brief))
    remarks += [*_allowance_remarks(problem, core), *(instability.remarks(core) if with_repairs else ())]
    if with_repairs:
        repairs = instability.with_repairs(repairs, problem, core, oracle.briefly(_BRIEF))
    remarks += [f"Note that {each.message}: {each.hint}." for each in islice(unsayable(core), 1)]
    if aside := [each.rule for each in problem.quotas if each.pins and each.per_member and each not in kept]:
        remarks.append(f"The pins{words.lines(aside)} are taken as given.")
    if core.reserves is not None:
        remarks.append(f"The resources choose by their reserves{words.lines(core.reserves.rules)}.")
    if core.best_for is not None:
        remarks.append(f"Only the stable matching that the {core.best_for} like best counts.")
    remarks += [f"{hint[0].upper()}{hint[1:]}." for hint in reserve_hints(core, core.quotas) if with_repairs]
    if excuse:
        remarks.append(f"This set of rules may not be minimal: {excuse}.")
    if with_repairs and not repairs:
        remarks.append("No repair could be confirmed.")
    elif any(len(each.changes) > 1 for each in repairs):
        remarks.append("No change to one rule was found to be enough.")
    return Conflict(
        tuple(dict.fromkeys(each.rule for each in kept)),
        not excuse,
        " ".join([story.text, *remarks]),
        tuple(repairs),
        tuple(phrases.names(problem.agents, story.agents)),
        tuple(phrases.names(problem.resources, story.resources)),
    )


def _repairs(
    problem: Problem,
    rules_only: Problem,
    conflicting: list[Constraint],
    quick: Mapping[Constraint, Change | None],
    leads: Leads,
    oracle: FeasibilityOracle,
) -> list[Repair]:
    """Once there is one good repair, the search for others is brief, and keeps only what it finishes."""
    oracle.run.progress("looking for repairs")
    seats = more_seats(problem, rules_only, oracle)
    changes: list[Change] = []
    for rule in sorted(conflicting, key=first_to_change):
        settled = seats or any(quick.values()) or any(not change.rough for change in changes)
        own = oracle.briefly(_BRIEF if settled else oracle.run.remaining / 2)
        changes += [known] if (known := quick.get(rule)) else changes_to(rules_only, rule, own, leads)
    finished = [change for change in changes if not change.rough]
    if not finished and not seats:
        finished = [change for change in changes if change.new is not None] or changes
    brief = oracle.briefly(_BRIEF)
    finished = [each for change in finished for each in even_changes(rules_only, change, brief)]
    finished.sort(key=lambda change: (change.new is None, not change.even))
    repairs = seats + list(filter(_compiles, (repair(problem, [change]) for change in finished)))
    if not repairs and (changes := joint_changes(rules_only, oracle)):
        evened, brief = list(changes), oracle.briefly(_BRIEF)
        for at, change in enumerate(changes):
            evened[at] = even_changes(applied(rules_only, evened[:at] + evened[at + 1 :]), change, brief)[0]
        repairs.append(repair(problem, evened))
        if any(new.even and not old.even for new, old in zip(evened, changes, strict=True)):
            repairs.append(repair(problem, changes))
    return list(filter(_compiles, repairs))


def _compiles(found: Repair) -> bool:
    """Joint preferences and reserves are refused for agents who may get several."""
    problem = found.problem
    several = problem.member_bounds("agent")[1] >= 2
    has_reserves = problem.reserves is not None and len(may_get_several(problem))
    return not (has_reserves or any(several[joint.sets.members.index].any() for joint in problem.joints))


def _rules_only(problem: Problem) -> Problem:
    """A problem without goals that is feasible exactly when this one is. Slack only eases a feasible model."""
    bare = without_goals(problem)
    if bare.allow.lottery is not None and "share cap" not in features(bare):
        return each_outcome(bare)
    seat_limit = problem.pair_count if bare.allow.unlimited_seats else bare.allow.seat_limit
    return bare.allowing(slack=None, seat_limit=seat_limit)


def _only_whole_numbers(core: Problem, oracle: FeasibilityOracle) -> bool:
    if core.allow.fractions is not None or _WHOLE & features(core).keys():
        return False
    if any(axiom.traits.shares != "on average" for axiom in core.axioms):
        return False
    return bool(oracle.decide(core.allowing(fractions=_FRACTIONS)).feasible)


def _lottery(problem: Problem, rules_only: Problem, oracle: FeasibilityOracle) -> list[Repair]:
    """Some rules and goals have no meaning for shares, so a method must take the whole model too."""
    shared = problem.allowing(fractions=_FRACTIONS)
    if problem.allow.lottery is not None or _WHOLE & features(problem).keys():
        return []
    if all(each.reason is not None for each in planner.candidates(shared)):
        return []
    text = "add `allow fractions`, if places can be split: shares can meet the rules"
    works = oracle.decide(rules_only.allowing(fractions=_FRACTIONS)).feasible
    return [Repair(text, True, (AllowanceChange(_FRACTIONS),), shared)] if works else []


def _allowance_remarks(problem: Problem, core: Problem) -> list[str]:
    allow, remarks = problem.allow, []
    if any(quota.is_capacity and np.isfinite(quota.upper).any() for quota in core.quotas):
        remarks += [f"{words.cite(rule)} is not enough." for rule in (allow.extra_seats, allow.transfers) if rule]
    if allow.slack is not None and core.requirements:
        remarks.append(f"{words.cite(allow.slack)} only covers what rounding loses.")
    return remarks

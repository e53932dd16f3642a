"""The check of each requirement, and of the shares themselves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import assert_never

import numpy as np

from allocdsl import words
from allocdsl.audit.couples import check_joint
from allocdsl.audit.quotas import MOST_WITNESSES, check_quota, witness_row
from allocdsl.audit.tally import Amounts, Tally
from allocdsl.ir import (
    AXIOMS,
    Allocation,
    Axiom,
    Certificate,
    Check,
    Floats,
    Ints,
    Joint,
    Problem,
    Proportional,
    Ragged,
    ShareCap,
    Signature,
    Threshold,
    Together,
)
from allocdsl.ir.tolerances import SHARE_NOISE
from allocdsl.words import some

_FAMILIES = dict.fromkeys([*(traits.family for traits in AXIOMS.values()), "goods", "groups", "lottery", "prices"])
MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


def check_rules(tally: Tally, certificate: Certificate) -> list[Check]:
    problem = tally.problem
    quotas = [check_quota(tally, quota) for quota in problem.quotas]
    checks = list(family_checks(problem, tally.allocation, certificate))
    answered = {(check.rule, check.line) for check in checks}
    slack = proven_slack(problem, tally.allocation, certificate)
    drawn = tally.integral and "lottery" in certificate  # a cap on shares then bears on the chances, not on the draw
    for position, requirement in enumerate(problem.requirements):
        match requirement:
            case Threshold():
                checks.append(check_threshold(tally, requirement, slack.get(position)))
            case Joint():
                checks.append(check_joint(problem, tally.allocation, requirement))
            case Together():
                checks.append(check_together(tally, requirement))
            case ShareCap() if not drawn:
                checks.append(check_share_cap(tally, requirement))
            case ShareCap() | Proportional() | Axiom():  # their families check these
                if (requirement.rule.name, requirement.rule.line) not in answered:
                    checks.append(Check.of(requirement.rule, None, "not established"))
            case _:
                assert_never(requirement)
    return quotas + checks


def check_threshold(tally: Tally, threshold: Threshold, slack: Floats | None = None) -> Check:
    """`slack` is the confirmed amount by which each row may miss."""
    measure, lower, upper = threshold.measure, threshold.lower, threshold.upper
    amounts = tally.measure(measure)
    distance = amounts.misses(lower, upper)
    if not distance.any():
        return Check.of(threshold.rule, True)
    beyond = distance if slack is None else Amounts(amounts.values, amounts.noise + slack).misses(lower, upper)
    holds = not beyond.any()
    missed = np.flatnonzero(distance if holds else beyond)
    worst = missed[np.argsort(-distance[missed], kind="stable")[:MOST_WITNESSES]]

    def name(row: int) -> str:
        if isinstance(threshold, Signature):
            return f"the count within the first {row + 1} choices" if row else "the count of first choices"
        return f"{words.measured(measure)} for {measure.label(row)}" if measure.sets else measure.text

    def sentence(row: int) -> str:
        allowed = "" if slack is None else f", with a slack of {words.number(slack[row])}"
        return f"{name(row)} is {words.number(amounts.values[row])} ({words.bounds(lower[row], upper[row])}{allowed})"

    detail = some(map(sentence, worst), len(missed), most=3)
    if holds:
        detail = f"missed within the proven slack: {detail}"
    elif slack is None and tally.problem.allow.slack is not None:
        detail += "; no certificate proves a slack for it"
    rows = [witness_row(name(row), amounts.values[row], lower[row], upper[row]) for row in worst]
    return Check.of(threshold.rule, holds, detail, {"missed": len(missed), "rows": rows})


def check_together(tally: Tally, together: Together) -> Check:
    problem, sets = tally.problem, together.sets
    own, other = problem.side(sets.side), problem.resources if sets.side == "agent" else problem.agents
    member = problem.pair_member(sets.side)
    partner = problem.pair_resource if sets.side == "agent" else problem.pair_agent
    held = Ragged.group(member[tally.assigned], len(own), tally.assigned).take(sets.members.index)
    meeting = sets.members.row[held.row].astype(np.int64) * len(other) + partner[held.index]
    meetings, which, present = np.unique(meeting, return_inverse=True, return_counts=True)
    set_of = meetings // max(len(other), 1)
    most, least = np.zeros(len(meetings)), np.where(present < sets.members.sizes[set_of], 0.0, np.inf)
    np.maximum.at(most, which, tally.share[held.index])
    np.minimum.at(least, which, tally.share[held.index])
    uneven = np.flatnonzero(most - least > SHARE_NOISE)
    if not len(uneven):
        return Check.of(together.rule, True)
    split, pairs = np.unique(set_of[uneven]), held.index[which == uneven[0]]
    shares = dict.fromkeys(sets.members[split[0]].tolist(), 0.0)
    shares.update(zip(member[pairs].tolist(), tally.share[pairs].tolist(), strict=True))
    has, lacks = own.names[max(shares, key=shares.__getitem__)], own.names[min(shares, key=shares.__getitem__)]
    shared = other.names[partner[pairs[0]]]
    contrast = (
        f"{has} has {shared} and {lacks} does not" if tally.integral else f"{has} has more of {shared} than {lacks}"
    )
    others = f"; so {'is' if len(split) == 2 else 'are'} {len(split) - 1:,} more" if len(split) > 1 else ""
    witness = {"missed": len(split), "set": sets.label(split[0]), "has": has, "lacks": lacks, "partner": shared}
    return Check.of(together.rule, False, f"{sets.label(split[0])} is split: {contrast}{others}", witness)


def check_share_cap(tally: Tally, cap: ShareCap) -> Check:
    over = tally.assigned[tally.share[tally.assigned] > cap.upper[tally.assigned] + SHARE_NOISE]
    over = np.union1d(over, np.flatnonzero(cap.upper < 0))
    if not len(over):
        return Check.of(cap.rule, True)
    detail, witness = _shares(tally, over)
    return Check.of(cap.rule, False, f"above the cap: {detail}", witness)


def check_shares(tally: Tally, fractions: bool) -> Check:
    name, share = "shares are from 0 to 1" if fractions else "whole assignments", tally.share
    in_range = tally.integral or (fractions and bool(np.all(share[tally.assigned] <= 1 + SHARE_NOISE)))
    if in_range and np.count_nonzero(share) == len(tally.assigned):
        return Check(name, None, True)
    fine = (share >= -SHARE_NOISE) & (share <= 1 + SHARE_NOISE) if fractions else (share == 0) | (share == 1)
    if fine.all():
        return Check(name, None, True)
    detail, witness = _shares(tally, np.flatnonzero(~fine))
    return Check(name, None, False, detail if fractions else f"{detail}, and the model allows no fractions", witness)


def _shares(tally: Tally, pairs: Ints) -> tuple[str, dict[str, object]]:
    named = tally.problem.named(pairs[:MOST_WITNESSES])
    shares = zip(named, tally.share[pairs], strict=False)
    sentences = (f"{agent} has {words.number(share)} of {resource}" for (agent, resource), share in shares)
    listed = [{"agent": agent, "resource": resource} for agent, resource in named]
    return some(sentences, len(pairs), most=3), {"missed": len(pairs), "pairs": listed}


def family_checks(problem: Problem, allocation: Allocation, certificate: Certificate) -> Iterator[Check]:
    """From the auditor of each family of methods, when the model has its axioms or the certificate its key."""
    needed = {axiom.traits.family for axiom in problem.axioms}
    if any(isinstance(each, Proportional) for each in problem.requirements):
        needed.add("groups")
    if problem.allow.transfers is not None:
        needed.add("reserves")
    for family in _FAMILIES:
        if family not in needed and family not in certificate:
            continue
        checks = import_module(f"allocdsl.audit.{family}").checks
        try:
            if not isinstance(certificate.get(family, {}), Mapping):
                raise TypeError("it must map names to values")
            found = list(checks(problem, allocation, certificate))
        except MALFORMED as error:
            if not certificate:
                raise
            detail = f'its "{family}" part is malformed ({type(error).__name__}: {str(error)[:200]})'
            found = [*checks(problem, allocation, {}), Check("the certificate", None, False, detail)]
        yield from found


def proven_slack(problem: Problem, allocation: Allocation, certificate: Certificate) -> Mapping[int, Floats]:
    """By position in `problem.requirements`, how far each row of a threshold may be missed."""
    if problem.allow.slack is None or "groups" not in certificate:
        return {}
    slack = import_module("allocdsl.audit.groups").slack
    try:
        return slack(problem, allocation, certificate)
    except MALFORMED:
        return {}

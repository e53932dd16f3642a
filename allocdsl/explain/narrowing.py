"""From conflicting rules to the people and places behind the conflict, by a deletion filter over their rows."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from allocdsl import words
from allocdsl.explain import phrases
from allocdsl.explain.changes import Bounded, End, binding_rows, bound, is_percent, row_label, unbounded, with_bound
from allocdsl.explain.edits import Constraint, constraints, is_read, only_sets, swap
from allocdsl.explain.iis import deletion_filter
from allocdsl.explain.oracle import LARGE, FeasibilityOracle
from allocdsl.ir import Axiom, Ints, Problem, Quota, Selection, SideName, Signature, Threshold, Together
from allocdsl.words import measured, number

_MOST_TESTS = 40  # for each bound of each rule
_MOST_CLAUSES = 3


@dataclass(frozen=True, eq=False)
class Story:
    """A conflict in words."""

    text: str
    agents: Ints  # those whom it is about
    resources: Ints


def narrow(problem: Problem, oracle: FeasibilityOracle) -> Problem:
    """The infeasible problem with as many of its rows let go as can be, and still proven infeasible."""
    tests = max(2, min(_MOST_TESTS, _MOST_TESTS * LARGE // max(problem.pair_count, 1)))
    for rule in sorted(constraints(problem), key=lambda each: (isinstance(each, Quota) and each.plain, _size(each))):
        if isinstance(rule, Together):
            sets = np.flatnonzero(rule.sets.members.sizes > 1).tolist()
            kept = deletion_filter(sets, partial(_sets_suffice, problem, rule, oracle), tests)
            problem = swap(problem, rule, replace(rule, sets=only_sets(rule.sets, np.array(kept, dtype=np.int64))))
        elif isinstance(rule, Threshold | Quota):
            for end in ("upper", "lower"):
                if is_read(problem, rule, end):
                    continue
                rows = binding_rows(rule, end).tolist()
                suffice = partial(_rows_suffice, problem, rule, end, oracle)
                other_end = len(binding_rows(rule, "lower" if end == "upper" else "upper"))
                kept = [] if not rows or (other_end and suffice([])) else deletion_filter(rows, suffice, tests)
                narrowed = _only_rows(rule, end, kept)
                problem, rule = swap(problem, rule, narrowed), narrowed
    return problem


def tell(problem: Problem) -> Story:
    """What the rules of a narrowed problem ask, and of whom."""
    rules = constraints(problem)
    clauses = [_clause(problem, rule) + words.lines([rule.rule]) for rule in rules]
    if len(rules) == 1:
        text = f"This cannot hold with the pairs that are allowed: {clauses[0]}."
    else:
        text = f"These cannot {'both' if len(rules) == 2 else 'all'} hold: {'; '.join(clauses)}."
    agents, resources = (_involved([_unread(problem, rule) for rule in rules], side) for side in ("agent", "resource"))
    return Story(
        " ".join([text, *_reach(problem, "agent", agents), *_reach(problem, "resource", resources)]), agents, resources
    )


def _size(constraint: Constraint) -> int:
    return len(constraint.lower) if isinstance(constraint, Quota | Threshold) else 0


def _only_rows(constraint: Bounded, end: End, rows: list[int]) -> Bounded:
    values = bound(unbounded(constraint, end), end)
    values[rows] = bound(constraint, end)[rows]
    return with_bound(constraint, end, values)


def _rows_suffice(problem: Problem, rule: Bounded, end: End, oracle: FeasibilityOracle, rows: list[int]) -> bool:
    return oracle.decide(swap(problem, rule, _only_rows(rule, end, rows))).feasible is False


def _sets_suffice(problem: Problem, rule: Together, oracle: FeasibilityOracle, sets: list[int]) -> bool:
    return (
        oracle.decide(swap(problem, rule, replace(rule, sets=only_sets(rule.sets, np.array(sets))))).feasible is False
    )


def _unread(problem: Problem, rule: Constraint) -> Constraint:
    """Without the bounds that only set the terms for an axiom, and so were not narrowed."""
    if isinstance(rule, Quota):
        for end in ("upper", "lower"):
            rule = unbounded(rule, end) if is_read(problem, rule, end) else rule
    return rule


def _rows(constraint: Bounded) -> Ints:
    return np.union1d(binding_rows(constraint, "lower"), binding_rows(constraint, "upper"))


def _wanted(constraint: Bounded, row: int) -> str:
    lower, upper = constraint.lower[row], constraint.upper[row]
    if isinstance(constraint, Quota) and constraint.listed is not None and np.isfinite([lower, upper]).all():
        return words.one_of(constraint.listed[row], "%" * constraint.lower_percent)
    least, most = (
        f"{number(bound(constraint, end)[row])}{'%' if is_percent(constraint, end) else ''}"
        for end in ("lower", "upper")
    )
    if np.isfinite(lower) and np.isfinite(upper):
        return f"exactly {least}" if least == most else f"{least} to {most}"
    return f"at least {least}" if np.isfinite(lower) else f"at most {most}"


def _clause(problem: Problem, rule: Constraint) -> str:
    if not rule.rule.line:  # a supposition, already in plain words
        return rule.rule.text
    if isinstance(rule, Quota):
        own = _unread(problem, rule)
        assert isinstance(own, Quota)
        return _quota_clause(problem, own) or f"`{rule.rule.text}`"
    if isinstance(rule, Signature):
        return _few(
            [f"{_wanted(rule, row)} must be {'within ' * bool(row)}{row_label(rule, row)}" for row in _rows(rule)]
        )
    if isinstance(rule, Threshold):
        alike = defaultdict(list)
        for row in _rows(rule).tolist():
            alike[_wanted(rule, row)].append(rule.measure.label(row))
        measure = rule.measure
        whose = {
            wanted: f" for {words.joined(sorted(labels))}" if measure.sets else "" for wanted, labels in alike.items()
        }
        return _few([f"{measured(measure)}{whose[wanted]} must be {wanted}" for wanted in alike])
    if isinstance(rule, Together):
        side, sets = problem.side(rule.sets.side), rule.sets
        return _few(
            [f"{words.joined(phrases.names(side, sets.members[each]))} must stay together" for each in range(len(sets))]
        )
    return rule.traits.demand if isinstance(rule, Axiom) else f"`{rule.rule.text}`"


def _quota_clause(problem: Problem, quota: Quota) -> str:
    rows = phrases.in_order(problem, quota, _rows(quota))
    if quota.pins:
        return _few(words.pinned(problem, quota.rows.take(rows).index))
    alike = defaultdict(list)
    for row in rows.tolist():
        source = "" if quota.second is None else f" from {quota.second.label(row % quota.width)}"
        if source and not quota.rows.sizes[row]:
            source += ", though no such pair is allowed"
        alike[_wanted(quota, row) + source].append(quota.first.label(row // quota.width))
    if len(alike) > _MOST_CLAUSES:
        return f"`{quota.rule.text}` for {words.listing(rows.tolist(), quota.label)}"
    verb = "get" if quota.first.side == "agent" else "take"
    tail = ("" if quota.weight is None else " by weight") + (", or none" if quota.or_none else "")
    clauses = []
    for wanted, labels in alike.items():
        modal = ("may" if wanted.startswith("at most") else "must") + (" each" if len(labels) > 1 else "")
        clauses.append(f"{words.joined(labels)} {modal} {verb} {wanted}{tail}")
    return _few(clauses)


def _few(clauses: list[str]) -> str:
    return ", ".join(clauses[:_MOST_CLAUSES]) + (", and so on" if len(clauses) > _MOST_CLAUSES else "")


def _involved(rules: list[Constraint], side: SideName) -> Ints:
    """The members that the rules name one by one, or keep together."""
    found: list[Ints] = [np.zeros(0, dtype=np.int64)]

    def add(selection: Selection, sets: Ints) -> None:
        if selection.side == side and selection.singles:
            found.append(selection.members.index[sets])

    for rule in rules:
        if isinstance(rule, Quota):
            add(rule.first, _rows(rule) // rule.width)
        elif isinstance(rule, Threshold) and len(rule.measure.sets) == 1:
            add(rule.measure.sets[0], _rows(rule))
        elif isinstance(rule, Together) and rule.sets.side == side:
            found.append(rule.sets.members.index)
    return np.unique(np.concatenate(found))


def _reach(problem: Problem, side: SideName, members: Ints) -> list[str]:
    """A sentence on whom these members may be paired with, if that is not everyone."""
    other_side: SideName = "resource" if side == "agent" else "agent"
    pairs = (problem.agent_pairs if side == "agent" else problem.resource_pairs).take(members).index
    partners = phrases.names(problem.side(other_side), problem.pair_member(other_side)[pairs])
    if not len(members) or len(partners) == len(problem.side(other_side)):
        return []
    who = words.joined(phrases.names(problem.side(side), members))
    if not partners:
        return [f"No {other_side} is allowed for {who}."]
    if side == "agent":
        return [f"The only {'place' if len(partners) == 1 else 'places'} open to {who}: {words.joined(partners)}."]
    return [f"Only {words.joined(partners)} can go to {words.joined(phrases.names(problem.resources, members), 'or')}."]

"""Repairs: the smallest changes that make an infeasible model feasible. Each rests on an allocation that meets them."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from allocdsl import words
from allocdsl.audit import audit
from allocdsl.explain.changes import (
    ENDS,
    AllowanceChange,
    Bounded,
    Change,
    End,
    binding_rows,
    bound,
    distance,
    dropping,
    grain,
    is_percent,
    loosening,
    shifted,
    unbounded,
    widened,
    with_bound,
)
from allocdsl.explain.edits import Constraint, constraints, is_read, only_sets, reads_quotas, swap, with_constraints
from allocdsl.explain.exceptions import also_allowing, unpinning
from allocdsl.explain.iis import deletion_filter
from allocdsl.explain.oracle import LARGE, FeasibilityOracle
from allocdsl.ir import Allocation, Axiom, Problem, Quota, Threshold, Together, ViolationGoal
from allocdsl.words import counted

_MOST_STEPS = 2**50
_MOST_TESTS = 60
_NOT_SMALLEST = "; a smaller change may do"


@dataclass(frozen=True, eq=False)
class Repair:
    """Changes that together make the model feasible."""

    text: str
    smallest: bool  # proven: no smaller change of this kind would do
    changes: tuple[Change | AllowanceChange, ...] = field(repr=False)
    problem: Problem = field(repr=False)  # the model once repaired

    @property
    def even(self) -> bool:
        """Whether each change treats all its rule's rows alike."""
        return all(change.even for change in self.changes)

    def to_dict(self) -> dict[str, Any]:
        changes = [change.to_dict() for change in self.changes]
        return {"text": self.text, "smallest": self.smallest, "even": self.even, "changes": changes}


@dataclass(frozen=True)
class Leads:
    """What a Hall violator knows: the bounds that can help, the least they must move, and allocations worth a try."""

    ends: Mapping[Constraint, set[End]] = field(default_factory=dict)
    least: float = 0
    allocations: Sequence[Allocation] = ()


def applied(problem: Problem, changes: Sequence[Change]) -> Problem:
    for change in changes:
        problem = swap(problem, change.old, *([] if change.new is None else [change.new]))
    return problem


def repair(problem: Problem, changes: Sequence[Change]) -> Repair:
    rough = any(change.rough for change in changes)
    text = ", and ".join(change.text for change in changes) + (_NOT_SMALLEST if rough else "")
    return Repair(
        text, len(changes) == 1 and changes[0].smallest and not rough, tuple(changes), applied(problem, changes)
    )


def quick_change(problem: Problem, quota: Constraint, leads: Leads, oracle: FeasibilityOracle) -> Change | None:
    """A change that one of the leads' allocations proves both enough and smallest."""
    if isinstance(quota, Quota) and not quota.pins and len(ends := leads.ends.get(quota, set())) == 1:
        (end,) = ends
        for allocation in leads.allocations:
            new = widened(problem, quota, end, allocation)
            if distance(quota, new, end) == leads.least and audit(swap(problem, quota, new), allocation).holds:
                oracle.remember(allocation)
                return loosening(problem, quota, new, smallest=True)
    return None


def changes_to(problem: Problem, constraint: Constraint, oracle: FeasibilityOracle, leads: Leads) -> list[Change]:
    """The ways in which loosening this one rule is enough."""
    if (quick := quick_change(problem, constraint, leads, oracle)) is not None:
        return [quick]
    droppable = oracle.decide(swap(problem, constraint)).feasible
    if droppable is False and not is_read(problem, constraint):
        return []
    if isinstance(constraint, Quota) and constraint.pins:
        return unpinning(problem, constraint, oracle)
    found: list[Change] = []
    if isinstance(constraint, Quota) and constraint.listed is not None:
        found += also_allowing(problem, constraint, oracle)
    elif isinstance(constraint, Quota | Threshold):
        ends = [end for end in ENDS if end in leads.ends.get(constraint, ENDS) and len(binding_rows(constraint, end))]
        if isinstance(constraint, Quota) and constraint.is_capacity and problem.allow.extra_seats is not None:
            ends, droppable = [end for end in ends if end == "lower"], droppable and "lower" in ends
        found += _moving_bounds(problem, constraint, ends, oracle)
    elif isinstance(constraint, Together) and droppable:
        found += _letting_go(problem, constraint, oracle)
    elif isinstance(constraint, Axiom):
        found += _weakening(problem, constraint, oracle)
    return found or ([replace(dropping(constraint), rough=oracle.run.expired)] if droppable else [])


def joint_changes(problem: Problem, oracle: FeasibilityOracle) -> list[Change]:
    """For a model with several separate conflicts: keep each rule that can be kept, then loosen the rest in turn."""
    kept: list[Constraint] = []
    pending: list[Constraint] = []
    for constraint in sorted(constraints(problem), key=lambda each: not isinstance(each, Quota)):
        (kept if oracle.decide(with_constraints(problem, [*kept, constraint])).feasible else pending).append(constraint)
    changes: list[Change] = []
    for position, constraint in enumerate(pending):
        so_far = applied(problem, [*changes, *map(dropping, pending[position + 1 :])])
        if oracle.decide(so_far).feasible:
            continue
        options = changes_to(so_far, constraint, oracle, Leads())
        if not options:
            return []
        changes.append(options[0])
    return changes


def more_seats(problem: Problem, rules_only: Problem, oracle: FeasibilityOracle) -> list[Repair]:
    """The least N with which `allow extra_seats at most N` is enough."""
    allow = problem.allow
    if allow.extra_seats is None or allow.seat_limit is None:
        return []
    trial = oracle.solve(rules_only.allowing(seat_limit=problem.pair_count))
    if trial.allocation is None:
        return []
    oracle.remember(trial.allocation)
    seats = sum(audit(rules_only, trial.allocation).extra_seats.values())
    text = f"allow {counted(seats, 'extra seat')} in place of {allow.seat_limit:,}{words.lines([allow.extra_seats])}"
    row = {"name": "extra seats", "bound": "upper", "from": allow.seat_limit, "to": seats}
    change = AllowanceChange(allow.extra_seats, (row,), f"allow extra_seats at most {seats}")
    smallest = oracle.decide(rules_only.allowing(seat_limit=seats - 1)).feasible is False
    return [Repair(text, smallest, (change,), problem.allowing(seat_limit=seats))]


def _moving_bounds(problem: Problem, old: Bounded, ends: list[End], oracle: FeasibilityOracle) -> Iterator[Change]:
    def by_rows(end: End) -> bool:
        return not ((isinstance(old, Quota) and old.or_none) or is_percent(old, end) or is_read(problem, old, end))

    found = False
    for end in ends:
        if isinstance(old, Quota) and by_rows(end):
            change = _least_violation(problem, old, [end], oracle)
        else:
            change = _least_shift(problem, old, end, oracle)
        if change is not None:
            found = True
            yield change
    if not found and len(ends) == 2 and isinstance(old, Quota) and all(by_rows(end) for end in ends):
        yield from filter(None, [_least_violation(problem, old, ends, oracle)])


def _least_violation(problem: Problem, old: Quota, ends: list[End], oracle: FeasibilityOracle) -> Change | None:
    """Make those bounds soft, and miss them by as little as possible in all."""
    hard: Bounded = old
    soft: Bounded = replace(old, soft=True, lower_percent=False, upper_percent=False)
    for end in ENDS:
        hard, soft = (unbounded(hard, end), soft) if end in ends else (hard, unbounded(soft, end))
    assert isinstance(soft, Quota)
    relaxed = swap(problem, old, hard)
    if problem.pair_count > LARGE and any(map(reads_quotas, problem.requirements)):
        trial, rough = replace(oracle.decide(relaxed), optimal=False), False  # the axiom's own method is far faster
    else:
        trial = oracle.solve(replace(relaxed, quotas=(*relaxed.quotas, soft), goals=(ViolationGoal(old.rule, soft),)))
        rough = not trial.optimal
    if trial.allocation is None:
        return None
    new: Bounded = old
    for end in ends:
        new = widened(problem, new, end, trial.allocation)
    oracle.remember(trial.allocation)
    if not oracle.decide(swap(problem, old, new)).feasible:
        return None
    return replace(loosening(problem, old, new, trial.optimal and problem.allow.fractions is None), rough=rough)


def _least_shift(problem: Problem, old: Bounded, end: End, oracle: FeasibilityOracle) -> Change | None:
    """Move that bound by the same amount in every row, as little as bisection finds."""
    read = is_read(problem, old, end)
    if not read and not oracle.decide(swap(problem, old, unbounded(old, end))).feasible:
        return None
    step = grain(old, end)
    undecided = read

    def loosened(steps: int) -> Problem:
        return swap(problem, old, shifted(old, end, steps * step))

    def works(steps: int) -> bool:
        nonlocal undecided
        feasible = oracle.decide(loosened(steps)).feasible
        undecided |= feasible is None
        return bool(feasible)

    if read:
        enough = least_that_works(works, problem.pair_count)
    else:
        if isinstance(old, Threshold) and problem.pair_count > LARGE:
            oracle.aim_at(problem, old, end == "lower")
        enough = least_that_works(lambda steps: oracle.recall(loosened(steps)) is not None, _MOST_STEPS)
        if enough is not None and enough > 1 and works(enough - 1):
            enough = bisect_left(range(enough - 1), True, lo=1, key=works)
    if enough is None:
        return None
    new, proven = shifted(old, end, enough * step), not undecided
    allocation = oracle.recall(loosened(enough))
    uneven = np.ptp(bound(old, end)[binding_rows(old, end)]) > 0
    if allocation is not None and not is_percent(old, end) and (uneven or read):
        needed, moved = bound(widened(problem, old, end, allocation), end), bound(new, end)
        fewer = with_bound(old, end, np.maximum(needed, moved) if end == "lower" else np.minimum(needed, moved))
        if oracle.decide(swap(problem, old, fewer)).feasible:
            new, proven = fewer, proven and distance(old, fewer, end) <= enough * step * (1 + 1e-9)
    change = loosening(problem, old, new, proven or distance(old, new, end) <= step * (1 + 1e-9))
    if read and not change.smallest:
        return replace(change, text=change.text + _NOT_SMALLEST)
    return replace(change, rough=undecided and not change.smallest)


def least_that_works(works: Callable[[int], bool], most: int) -> int | None:
    """The least positive number that works, by doubling and then halving."""
    enough = 1
    while not works(enough):
        if enough > most:
            return None
        enough *= 2
    return bisect_left(range(enough), True, lo=enough // 2 + 1, key=works)


def _letting_go(problem: Problem, old: Together, oracle: FeasibilityOracle) -> Iterator[Change]:
    everything = np.flatnonzero(old.sets.members.sizes > 1).tolist()

    def without(released: list[int]) -> Together:
        return replace(old, sets=only_sets(old.sets, np.setdiff1d(np.arange(len(old.sets)), released)))

    released = deletion_filter(
        everything, lambda sets: bool(oracle.decide(swap(problem, old, without(sets))).feasible), _MOST_TESTS
    )
    if len(released) < max(len(everything), words.MOST_NAMED):
        labels = sorted(old.sets.label(each) for each in released)
        text = f"let {words.joined(labels)} be split{words.lines([old.rule])}"
        yield Change(old, without(released), text, tuple({"name": label} for label in labels), len(released) == 1)


def _weakening(problem: Problem, old: Axiom, oracle: FeasibilityOracle) -> Iterator[Change]:
    proven = True
    for name in old.traits.weaker:
        new = Axiom(replace(old.rule, text=f"require {name}"), name)
        feasible = oracle.decide(swap(problem, old, new)).feasible
        if feasible:
            text = f"require {name} in place of {old.name}{words.lines([old.rule])}"
            yield Change(old, new, text, ({"from": old.name, "to": name},), proven)
            return
        proven &= feasible is False

"""Changes, the parts of a repair: one rule made looser, and how to say so."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from allocdsl import words
from allocdsl.audit.tally import Tally
from allocdsl.explain import phrases
from allocdsl.explain.edits import Constraint
from allocdsl.ir import (
    Allocation,
    Axiom,
    Floats,
    Ints,
    NoWorse,
    Problem,
    Quota,
    Rule,
    Signature,
    Threshold,
    as_integers,
)
from allocdsl.words import counted, measured, number, plain

End: TypeAlias = Literal["lower", "upper"]
Bounded: TypeAlias = Quota | Threshold
ENDS: tuple[End, End] = ("upper", "lower")
_DIGITS = 3  # significant digits of a new bound, where the data has no last decimal place


@dataclass(frozen=True, eq=False)
class Change:
    """One quota or requirement, loosened or dropped."""

    old: Constraint
    new: Constraint | None  # None: the rule is dropped
    text: str
    rows: tuple[dict[str, Any], ...] = ()  # each bound that moves, or each set that is let go
    smallest: bool = True
    rough: bool = False  # the search for a smaller one was cut short
    statement: str | None = None  # the rule as it would be written, where only one number in it changes

    @property
    def even(self) -> bool:
        """Whether it treats all the rule's rows alike, so that the model could say it by changing one number."""
        old, new = self.old, self.new
        if not (isinstance(old, Bounded) and isinstance(new, Bounded)):
            return isinstance(new, Axiom)
        moved = [end for end in ENDS if not np.array_equal(bound(old, end), bound(new, end))]
        alike = all(len(np.unique(bound(each, end))) == 1 for each in (old, new) for end in moved)
        return self.statement is not None or (alike and len(moved) == 1)

    def to_dict(self) -> dict[str, Any]:
        rule = self.old.rule
        listed = {"rule": rule.name, "line": rule.line, "dropped": self.new is None, "rows": list(self.rows)}
        return listed | {"statement": self.statement}


@dataclass(frozen=True, eq=False)
class AllowanceChange:
    """An `allow` statement that is added, or whose number is raised."""

    rule: Rule
    rows: tuple[dict[str, Any], ...] = ()
    statement: str | None = None  # by default, the rule as it stands
    even = True

    def to_dict(self) -> dict[str, Any]:
        listed = {"rule": self.rule.name, "line": self.rule.line or None, "dropped": False, "rows": list(self.rows)}
        return listed | {"statement": self.statement or self.rule.text}


def dropping(constraint: Constraint) -> Change:
    reserves = constraint.reserves if isinstance(constraint, Axiom) else None
    also = f" with its reserves{words.lines(reserves.rules)}" if reserves else ""
    return Change(constraint, None, f"drop {words.cite(constraint.rule)}{also}")


def bound(constraint: Bounded, end: End) -> Floats:
    return constraint.lower if end == "lower" else constraint.upper


def with_bound(constraint: Bounded, end: End, values: Floats) -> Bounded:
    return replace(constraint, lower=values) if end == "lower" else replace(constraint, upper=values)


def unbounded(constraint: Bounded, end: End) -> Bounded:
    return with_bound(constraint, end, np.full(len(constraint.lower), -np.inf if end == "lower" else np.inf))


def is_percent(constraint: Bounded, end: End) -> bool:
    return isinstance(constraint, Quota) and (constraint.lower_percent if end == "lower" else constraint.upper_percent)


def binding_rows(constraint: Bounded, end: End) -> Ints:
    """The rows in which that bound asks anything."""
    if end == "lower" and isinstance(constraint, Quota) and constraint.weight is None:
        return np.flatnonzero(constraint.lower > 0)
    return np.flatnonzero(np.isfinite(bound(constraint, end)))


def grain(constraint: Bounded, end: End) -> float:
    """The step in which a bound is moved: the last decimal place of the numbers involved."""
    bounds = bound(constraint, end)[binding_rows(constraint, end)]
    values = constraint.weight if isinstance(constraint, Quota) else constraint.measure.numbers
    numbers = bounds if values is None or is_percent(constraint, end) else np.concatenate([bounds, values])
    size = np.abs(bounds).max(initial=0) or np.abs(numbers).max(initial=0) or 1
    rough = float(10 ** (np.floor(np.log10(size)) + 1 - _DIGITS))
    decimals = as_integers(numbers)
    if decimals is None or (isinstance(constraint, Threshold) and constraint.measure.kind == "mean"):
        return rough
    return max(1 / decimals[1], min(1.0, rough / 1000))


def shifted(constraint: Bounded, end: End, amount: float) -> Bounded:
    """Every row's bound loosened by the same amount."""
    old = bound(constraint, end)
    new = np.round(old + (amount if end == "upper" else -amount), 12)
    counts = isinstance(constraint, Signature) or (isinstance(constraint, Quota) and constraint.weight is None)
    return with_bound(constraint, end, np.maximum(new, np.minimum(old, 0)) if counts and end == "lower" else new)


def widened(problem: Problem, constraint: Bounded, end: End, allocation: Allocation) -> Bounded:
    """That bound, which is no percentage, loosened just in the rows where the allocation misses it."""
    tally = Tally(problem, allocation)
    if isinstance(constraint, Quota):
        amounts = tally.count(constraint.rows, constraint.weight)
    else:
        amounts = tally.measure(constraint.measure)
    one_sided = unbounded(constraint, "upper" if end == "lower" else "lower")
    missed = amounts.misses(one_sided.lower, one_sided.upper) > 0
    if isinstance(constraint, Quota) and constraint.or_none:
        missed &= np.abs(amounts.values) > amounts.noise
    step, sign = grain(constraint, end), 1 if end == "upper" else -1
    needed = sign * np.round(np.ceil((sign * amounts.values - amounts.noise / 2) / step) * step, 12) + 0.0
    return with_bound(constraint, end, np.where(missed, needed, bound(constraint, end)))


def distance(old: Bounded, new: Bounded, end: End) -> float:
    moved = bound(old, end) != bound(new, end)
    return float(np.abs(bound(old, end)[moved] - bound(new, end)[moved]).sum())


def loosening(problem: Problem, old: Bounded, new: Bounded, smallest: bool) -> Change:
    texts: list[str] = []
    listed: list[dict[str, Any]] = []
    for end in ("lower", "upper"):
        before, after = bound(old, end), bound(new, end)
        rows: Ints = np.flatnonzero(before != after)
        if len(rows):
            rows = phrases.in_order(problem, old, rows) if isinstance(old, Quota) else rows
            labels = [row_label(old, row) for row in rows.tolist()]
            texts.append(_describe(old, new, end, rows, labels))
            listed += [
                {"name": label, "bound": end, "from": plain(before[row]), "to": plain(after[row])}
                for label, row in zip(labels, rows.tolist(), strict=True)
            ]
    return Change(old, new, " and ".join(texts) + words.lines([old.rule]), tuple(listed), smallest)


def row_label(constraint: Bounded, row: int) -> str:
    if isinstance(constraint, Signature):
        return f"the first {row + 1} choices" if row else "first choices"
    return constraint.label(row) if isinstance(constraint, Quota) else constraint.measure.label(row)


def _describe(old: Bounded, new: Bounded, end: End, rows: Ints, labels: list[str]) -> str:
    before, after = bound(old, end)[rows], bound(new, end)[rows]
    unit = "%" if is_percent(old, end) else ""
    each = words.listing(range(len(rows)), lambda at: f"{labels[at]} to {number(after[at])}{unit}")
    if isinstance(old, Signature):
        return "ask for `signature " + ", ".join(f"{count:g}" for count in np.diff(new.lower, prepend=0)) + "`"
    if isinstance(old, NoWorse) and np.all(after == 0):
        return f"exempt {words.joined(list(dict.fromkeys(labels)))} from `{old.rule.text}`"
    if isinstance(old, Quota) and old.plain and old.per_member:
        if old.first.side == "resource" and end == "upper":
            return f"raise {each}, which adds {counted(distance(old, new, end), 'seat')}"
        if old.first.side == "agent" and end == "lower" and np.all(after == 0):
            if not old.rows.sizes[rows].any():
                return f"leave {words.joined(labels)} unplaced"
            return f"leave {len(rows):,} unplaced, for example {words.joined(labels)}"
    action = "raise the limit" if end == "upper" else "lower the minimum"
    everywhere = len(rows) == len(binding_rows(old, end)) and np.ptp(before) == 0 and np.ptp(after) == 0
    if everywhere and (len(rows) > 1 or isinstance(old, Threshold)):
        of = f" of {measured(old.measure)}" if isinstance(old, Threshold) else ""
        return f"{action}{of} from {number(before[0])}{unit} to {number(after[0])}{unit}"
    return f"{action} for {each}"

"""Numbers, lists and rules as people read them: the helpers behind every sentence that the product writes."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from allocdsl import phrasing

if TYPE_CHECKING:
    from allocdsl.ir import Floats, GoalValue, Ints, Measure, Problem, Rule, Selection

Item = TypeVar("Item")
MOST_NAMED = 6
NOT_LISTED = "not listed"
_LONGEST_LIST = 12
_AGGREGATES = {
    "count": "number of places given where",
    "sum": "total",
    "mean": "average",
    "min": "lowest",
    "max": "highest",
}


def number(value: float) -> str:
    value = float(value)
    return f"{int(value):,}" if value.is_integer() and abs(value) < 1e16 else f"{value:,.12g}"


def plain(value: float) -> float:
    """A JSON number: 3 rather than 3.0."""
    value = float(value)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{number(count)} {noun if count == 1 else plural or noun + 's'}"


def goal_value(value: GoalValue) -> str:
    if value is None:
        return "null"
    if not isinstance(value, list):
        return number(value)
    return "[" + ", ".join(map(number, value[:_LONGEST_LIST])) + (", ...]" if len(value) > _LONGEST_LIST else "]")


def measured(measure: Measure) -> str:
    """What it measures, without the `for` that says of whom."""
    bare = re.match(r"(count|.*\))\s*for\s", measure.text, re.DOTALL) if measure.sets else None
    return bare.group(1) if bare else measure.text


def bounds(lower: float, upper: float) -> str:
    if lower == upper:
        return f"exactly {number(lower)}"
    if math.isinf(lower):
        return f"at most {number(upper)}"
    return f"at least {number(lower)}" if math.isinf(upper) else f"{number(lower)} to {number(upper)}"


def one_of(counts: Floats, unit: str = "") -> str:
    return "exactly " + " or ".join(number(count) + unit for count in np.unique(counts))


def some(names: Iterable[str], count: int, most: int = 8) -> str:
    """The first few of `count` names, as in "ann, bob and 12 more"."""
    shown = ", ".join(islice(names, most))
    return shown if count <= most else f"{shown} and {count - most:,} more"


def joined(names: Sequence[str], word: str = "and") -> str:
    """As in "ann, bob and cy", or "ann, bob, cy, dee, eve and 12 more"."""
    return listing(names, str, word)


def listing(items: Sequence[Item], name: Callable[[Item], str], word: str = "and") -> str:
    """The same, where only the items that are shown need a name."""
    if len(items) > MOST_NAMED:
        return f"{', '.join(map(name, items[: MOST_NAMED - 1]))} {word} {len(items) - MOST_NAMED + 1:,} more"
    names = list(map(name, items))
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def lines(rules: Iterable[Rule]) -> str:
    """As in " (lines 3 and 4)"; nothing for rules that stand on no line."""
    numbers = [str(line) for line in sorted({rule.line for rule in rules if rule.line})]
    return f" (line{'s' if len(numbers) > 1 else ''} {joined(numbers)})" if numbers else ""


def cite(rule: Rule) -> str:
    return f"`{rule.name}`{lines([rule])}"


def selection(sets: Selection) -> str:
    if len(sets) == 1:
        return sets.label(0)
    return f"each of {len(sets):,} {sets.family + ' groups' if sets.family else sets.side + 's'}"


def choice(problem: Problem, pair: int) -> str:
    """As in "choice 2". A rank that is only a table's default is nobody's choice."""
    assert problem.rank is not None
    return f"choice {problem.rank[pair]}" if problem.listed[pair] else NOT_LISTED


def pinned(problem: Problem, pairs: Ints) -> list[str]:
    return [f"{agent} is pinned to {resource}" for agent, resource in problem.named(pairs)]


def quantity(measure: Measure) -> str:
    kind, bracket, rest = measure.text.partition("(")
    if not bracket or not kind.strip().isalpha():
        return "number of places given" + measure.text.removeprefix("count")
    inside, _, whose = rest.rpartition(")")
    what = phrasing.condition(inside) if kind.strip() == "count" else phrasing.amount(inside)
    return f"{_AGGREGATES[kind.strip()]} {what}{whose if not measure.sets else ''}"


def row_bounds(lower: Floats, upper: Floats, lower_unit: str = "", upper_unit: str = "") -> str:
    if np.array_equal(lower, upper) and lower_unit == upper_unit:
        return f"exactly {row_amounts(lower, lower_unit)}"
    sides = (("at least", lower, lower_unit), ("at most", upper, upper_unit))
    return " and ".join(
        f"{side} {row_amounts(values, unit)}" for side, values, unit in sides if np.isfinite(values).any()
    )


def row_amounts(values: Floats, unit: str = "") -> str:
    if not len(values):
        return "its own figure"
    low, high = number(values.min()) + unit, number(values.max()) + unit
    return low if low == high else f"its own figure (from {low} to {high})"

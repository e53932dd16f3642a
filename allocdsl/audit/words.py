"""Numbers and bounds as people read them."""

from __future__ import annotations

import math
import re

from allocdsl.ir import GoalValue, Measure

_LONGEST_LIST = 12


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

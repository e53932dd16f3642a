"""Lists of names and rules, for sentences."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from allocdsl.ir import Ints, Problem, Quota, Rule, Side

Item = TypeVar("Item")
MOST_NAMED = 6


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


def names(side: Side, members: Ints) -> list[str]:
    """The distinct members' names, in the order of the input."""
    wanted = np.zeros(len(side), dtype=bool)
    wanted[members] = True
    return side.named(side.input_order[wanted[side.input_order]])


def in_order(problem: Problem, quota: Quota, rows: Ints) -> Ints:
    """A quota's rows in the order of the input, or by name where they belong to groups."""
    if not quota.first.singles or quota.first.family:
        return np.array(sorted(rows.tolist(), key=quota.label), dtype=np.int64)
    members = quota.first.members.index[rows // quota.width]
    return rows[np.argsort(problem.side(quota.first.side).input_position[members], kind="stable")]

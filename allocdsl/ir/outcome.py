"""What a method returns, and what the audit says of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from allocdsl.ir.arrays import Floats, Ints, scatter
from allocdsl.ir.goals import GoalValue
from allocdsl.ir.rules import Rule

Status: TypeAlias = Literal["optimal", "feasible", "violated", "infeasible", "unknown"]
Certificate: TypeAlias = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each pair's share: exactly 0 or 1, unless the model allows fractions.

    Under `allow extra_seats` or `allow transfers`, the seats added are what each resource takes beyond its capacity.
    """

    share: Floats

    @classmethod
    def of(cls, pair_count: int, assigned: Ints | Sequence[int]) -> Allocation:
        return cls(scatter(np.asarray(assigned, dtype=np.intp), 1.0, pair_count))

    @cached_property
    def assigned(self) -> Ints:
        """The pairs with a positive share."""
        return np.flatnonzero(self.share > 0)

    @property
    def is_whole(self) -> bool:
        return bool(np.all(self.share[self.assigned] == 1))


@dataclass(frozen=True)
class Section:
    """A small table beside the allocation, such as cut-offs. Every report shows it; JSON has its rows under `key`."""

    key: str
    title: str
    columns: tuple[str, ...]
    rows: Sequence[tuple[Any, ...]]  # cells are JSON values
    text: str = ""  # a sentence or two that say how to read it
    wording: Mapping[Any, str] = field(default_factory=dict)  # what people are shown for some values of column one

    @property
    def worded_rows(self) -> Sequence[tuple[Any, ...]]:
        return [(self.wording.get(row[0], row[0]), *row[1:]) for row in self.rows] if self.wording else self.rows


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's answer. "optimal" claims a proof for every goal, within the gap; "infeasible" claims one too."""

    status: Status
    allocation: Allocation | None = None
    # Per goal, a value that no allocation beats while it matches this one on the earlier goals; None if none is known.
    # An optimal outcome may leave it empty, and its values are then the bounds.
    bounds: tuple[GoalValue, ...] = ()
    guarantee: str = ""  # what the method promises, in a sentence with its theorem
    certificate: Certificate = field(default_factory=dict)  # JSON values, by name: all the audit needs to check claims
    sections: tuple[Section, ...] = ()
    notes: tuple[str, ...] = ()
    timed_out: bool = False  # the clock ended some part of the work, so another run may give another answer


@dataclass(frozen=True)
class Check:
    """The verdict on one rule or claim. `holds` is None when it is not established either way."""

    rule: str
    line: int | None
    holds: bool | None
    detail: str = ""  # in plain words and the user's names: the witness, or the promise beside what happened
    witness: Mapping[str, Any] | None = None  # the same as JSON values

    @classmethod
    def of(cls, rule: Rule, holds: bool | None, detail: str = "", witness: Mapping[str, Any] | None = None) -> Check:
        return cls(rule.name, rule.line, holds, detail, witness)

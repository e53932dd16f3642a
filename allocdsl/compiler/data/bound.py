"""What the data statements of a model come to: all that the rest of the compiler knows of tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from allocdsl.errors import AllocError, Diagnostic, Place
from allocdsl.ir import Bools, Floats, Ints, Rule, Side
from allocdsl.tables.column import Kind as Kind


class Attribute(Protocol):
    """One column, lined up with its items: the agents, the resources, the listed pairs, or a family's groups.

    A source's `default` is already filled in. Each reading is computed once, and covers every item.
    """

    @property
    def title(self) -> str:
        """The header, as written."""

    @property
    def origin(self) -> str:
        """The table's name for messages, such as "schools.csv"."""

    def kind(self) -> Kind:
        """What all the cells that are not blank hold; "text" if they differ."""

    def blanks(self) -> Bools: ...

    def texts(self) -> tuple[Ints, list[str]]:
        """Each item's position in a list of the distinct texts; -1 where blank."""

    def read(self, kind: Kind) -> Floats:
        """As finite numbers, days since 1970, or 1 and 0 for yes and no; NaN where a cell is blank or no such thing."""

    def place(self, item: int) -> Place: ...

    def fault(self, items: Ints, wanted: Kind) -> AllocError:
        """The error for cells that were read, but are blank or not of the wanted kind. It names each cell."""


class Roster(Protocol):
    """One side, in lottery order."""

    @property
    def side(self) -> Side: ...

    @property
    def tickets(self) -> NDArray[np.uint64]: ...

    @property
    def columns(self) -> Mapping[str, Attribute]:
        """By folded column name, including the column of names under its own header."""

    def find(self, name: str, place: Place | None) -> int | None:
        """The member with that name, exactly or after folding (which adds a note); None if there is none."""


@dataclass(frozen=True, eq=False)
class Listed:
    """A utility, rank or priority that a table gives."""

    rule: Rule
    values: Floats  # per listed pair, finite unless a pinned pair lacks one; a rank is whole and at least 1
    silent: Ints  # the agents to whom the table gives no value at all, whether or not it has a default
    defaulted: Bools | None = None  # per listed pair, where the table has a default


class Pins(NamedTuple):
    """The pairs of one `pin` statement."""

    rule: Rule
    keys: Ints  # `agent * len(resources) + resource`, ascending


class Held(NamedTuple):
    """The pairs of `holdings`."""

    rule: Rule
    keys: Ints  # `agent * len(resources) + resource`, ascending
    blocks: Sequence[str]  # each one's block of seats, where the source names blocks


class JointRows(NamedTuple):
    """The rows of a table of `joint preferences`."""

    rule: Rule
    groups: list[str]  # the distinct names, as written
    group: Ints
    rank: Ints
    agent: Ints
    resource: Ints  # -1 where she is to be unplaced
    place: Callable[[int], Place]


@dataclass(frozen=True, eq=False)
class Data:
    """The pairs that the pair tables leave, before `eligible` lines, sorted by agent and then resource."""

    agents: Roster
    resources: Roster
    pair_agent: Ints
    pair_resource: Ints
    pair_columns: Mapping[str, Attribute]
    utility: Listed | None
    rank: Listed | None
    priority: Listed | None
    why_absent: Callable[[int, int], Diagnostic]  # the statement or cell that removed an (agent, resource) pair
    pins: tuple[Pins, ...] = ()
    # The pairs that the tables do not allow, and that are listed only since they are pinned.
    added: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    held: Held | None = None
    joint: tuple[JointRows, ...] = ()

    @classmethod
    def without_pairs(cls, agents: Roster, resources: Roster) -> Data:
        none = np.zeros(0, dtype=np.int64)
        return cls(agents, resources, none, none, {}, None, None, None, lambda *_: Diagnostic("no table is read yet"))

    def positions(self, given: Pins | Held) -> Ints:
        return np.searchsorted(self._keys, given.keys)

    @cached_property
    def pinned(self) -> Ints:
        """The positions of all pinned pairs, ascending."""
        return np.unique(np.concatenate([self.added, *map(self.positions, self.pins)]))

    @cached_property
    def _keys(self) -> Ints:
        return self.pair_agent.astype(np.int64) * len(self.resources.side) + self.pair_resource

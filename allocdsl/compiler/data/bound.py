"""What the data statements of a model come to: all that the rest of the compiler knows of tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from allocdsl.compiler.data.attribute import Attribute
from allocdsl.compiler.data.names import Roster
from allocdsl.errors import Diagnostic, Place
from allocdsl.ir import Bools, Floats, Ints, Rule
from allocdsl.tables import Loader


class Inputs(NamedTuple):
    """What any statement's source is read with, and where notes on the reading go."""

    loader: Loader
    params: Mapping[str, float | str]
    notes: list[Diagnostic]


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

"""What the statements of one model can see of each other while it compiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from allocdsl.compiler.data.attribute import Attribute
from allocdsl.compiler.data.bound import Data, Inputs
from allocdsl.compiler.data.faults import add_note
from allocdsl.compiler.data.names import Roster
from allocdsl.errors import Diagnostic, Place
from allocdsl.ir import Floats, Ints, Selection, SideName, scatter
from allocdsl.syntax import tree

NONE, SEVERAL = -1, -2


class Ends(NamedTuple):
    """The two agents of each of some links. Where they are `directed`, `one` named `other`."""

    one: Ints
    other: Ints
    directed: bool

    def take(self, links: Ints) -> Ends:
        return Ends(self.one[links], self.other[links], self.directed)


@dataclass(frozen=True, eq=False)
class Scope:
    """The items that an expression is evaluated for, and what each of them stands for."""

    size: int = 1
    members: Mapping[SideName, Ints] = field(default_factory=dict)
    pair: Ints | None = None  # positions among the listed pairs
    groups: Mapping[str, Ints] = field(default_factory=dict)  # by family
    ends: Ends | None = None  # where the items are links

    def take(self, items: Ints) -> Scope:
        return Scope(
            len(items),
            {side: index[items] for side, index in self.members.items()},
            None if self.pair is None else self.pair[items],
            {family: index[items] for family, index in self.groups.items()},
            self.ends and self.ends.take(items),
        )

    def joined(self, other: Scope) -> Scope:
        members, groups = {**self.members, **other.members}, {**self.groups, **other.groups}
        return replace(self, members=members, groups=groups, ends=self.ends or other.ends)


@dataclass(frozen=True, eq=False)
class Family:
    """A declared family: its groups, and the columns that they have."""

    sets: Selection
    columns: Mapping[str, Attribute]
    side_size: int
    ends: Ends | None = None  # where the groups are links

    @cached_property
    def group_of(self) -> Ints:
        """Each member's group, or NONE, or SEVERAL."""
        members = self.sets.members
        group = scatter(members.index, members.row, self.side_size, fill=NONE)
        group[np.bincount(members.index, minlength=self.side_size) > 1] = SEVERAL
        return group


class GroupSource(Protocol):
    """What gives an expression the declared groups and families."""

    def group(self, name: tree.Name) -> Selection: ...

    def family(self, name: tree.Name) -> Family: ...

    def family_sides(self) -> Mapping[str, SideName]: ...


class PairValueSource(Protocol):
    """What gives an expression the utilities, ranks and priorities."""

    def reader(self, name: str) -> Callable[[Scope], Floats] | None:
        """What gives `utility`, `rank` or `priority` for a scope of pairs; None if the model has no such thing."""


@dataclass(eq=False)
class Context:
    """The data, params and notes that all of a model's statements share while it compiles."""

    data: Data
    inputs: Inputs
    seed: int
    warnings: list[Diagnostic] = field(default_factory=list)
    read: set[int] = field(default_factory=set)  # the id of every Attribute that something has read
    assigned: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # the listed pairs that `placed` counts
    placed: Callable[[tree.Call, Scope], Floats] | None = None  # in a model with stages
    is_two_sided: bool = False  # whether the model asks for stability
    families: dict[str, Family] = field(default_factory=dict)  # those built so far; `placed` changes none
    groups: GroupSource = field(init=False)
    pair_values: PairValueSource = field(init=False)

    def roster(self, side: SideName) -> Roster:
        return self.data.agents if side == "agent" else self.data.resources

    def member_scope(self, side: SideName) -> Scope:
        count = len(self.roster(side).side)
        return Scope(count, {side: np.arange(count)})

    def pair_scope(self, pairs: Ints) -> Scope:
        """The scope of some listed pairs, given in ascending order."""
        agent, resource = self.data.pair_agent, self.data.pair_resource
        if len(pairs) < len(agent):
            agent, resource = agent[pairs], resource[pairs]
        return Scope(len(pairs), {"agent": agent, "resource": resource}, pairs)

    def describe(self, scope: Scope, item: int) -> str:
        """Whom an item stands for, as the end of a sentence: " for ann at north"."""
        names = [self.roster(side).side.names[index[item]] for side, index in sorted(scope.members.items())]
        for family, index in scope.groups.items():
            names.append(self.groups.family(tree.Name(family, Place(""))).sets.label(index[item]))
        if scope.ends is not None and not scope.groups:
            names.append(" and ".join(sorted(self.data.agents.side.names[end[item]] for end in scope.ends[:2])))
        return " for " + " at ".join(names) if names else ""

    def note(self, message: str, place: Place, hint: str = "") -> None:
        add_note(self.inputs.notes, message, place, hint)

    def warn(self, message: str, place: Place, hint: str) -> None:
        if all(each.place != place for each in self.warnings):
            self.warnings.append(Diagnostic(message, place, hint))

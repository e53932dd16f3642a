"""The two sides, and the sets that a selector picks from one of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from allocdsl.errors import Place
from allocdsl.ir.arrays import Ints, Ragged, positions_in

SideName: TypeAlias = Literal["agent", "resource"]


@dataclass(frozen=True, eq=False)
class Side:
    """The agents or the resources, in lottery order: index 0 drew the best ticket for this seed."""

    names: Sequence[str]
    input_order: Ints  # the indices, listed as the input lists them; for reports alone

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @cached_property
    def input_position(self) -> Ints:
        return positions_in(self.input_order, len(self))

    def named(self, members: Ints) -> list[str]:
        return list(map(self.names.__getitem__, members.tolist()))


@dataclass(frozen=True, eq=False)
class Selection:
    """Sets of agents, or sets of resources. They may overlap, and may be empty."""

    side: SideName
    names: Sequence[str]  # one per set
    members: Ragged
    family: str = ""  # the family that the sets come from, if any
    place: Place | None = None  # where a group or family is declared, or a member is named as a set of its own

    def __len__(self) -> int:
        return len(self.members)

    @cached_property
    def singles(self) -> bool:
        """Whether every set has exactly one member, so that `members.index` lists them."""
        return bool(np.all(self.members.sizes == 1))

    def label(self, position: int) -> str:
        """A set's name for people, such as "ann" or "district north"."""
        return f"{self.family} {self.names[position]}" if self.family else self.names[position]

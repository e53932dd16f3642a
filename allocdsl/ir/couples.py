"""`joint preferences`: couples, or larger sets of agents, who rank whole combinations of places."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from allocdsl import words
from allocdsl.ir.arrays import Bools, Ints, Ragged, scatter
from allocdsl.ir.rules import Rule
from allocdsl.ir.sets import Selection


@dataclass(frozen=True, eq=False)
class Joint:
    """A requirement that each set gets one of its combinations, or nothing. It also says when a set blocks.

    The sets are disjoint. A combination has at most one pair of each member, and is never empty. A set's combinations
    differ from each other, and all are sorted by set and then by rank.
    """

    rule: Rule
    sets: Selection
    combinations: Ragged  # of pairs
    owner: Ints  # per combination, its set
    rank: Ints  # per combination, lower is better
    feature: ClassVar[Literal["joint"]] = "joint"
    reads_bounds = ()

    @classmethod
    def at_one_resource(cls, rule: Rule, sets: Selection, pairs: Ragged, resource: Ints, rank: Ints) -> Joint:
        """All members at one resource, by the sum of their ranks. `pairs` are each agent's; the rest is per pair."""
        theirs, width = pairs.take(sets.members.index), int(resource.max(initial=0)) + 1
        keys, meeting, present = np.unique(
            sets.members.row[theirs.row].astype(np.int64) * width + resource[theirs.index],
            return_inverse=True,
            return_counts=True,
        )
        owner, total = keys // width, np.bincount(meeting, rank[theirs.index], len(keys)).astype(np.int64)
        complete = np.flatnonzero(present == sets.members.sizes[owner])
        complete = complete[np.lexsort((total[complete], owner[complete]))]
        return cls(
            rule, sets, Ragged.group(meeting, len(keys), theirs.index).take(complete), owner[complete], total[complete]
        )

    def set_of(self, agents: int) -> Ints:
        """For each of so many agents, her set or -1."""
        return scatter(self.sets.members.index, self.sets.members.row, agents, fill=-1)

    def in_words(self) -> str:
        return f"The members of {words.selection(self.sets)} get one of the combinations that they list, or nothing."

    def only(self, wanted: Bools) -> Self:
        """With only these combinations."""
        kept = np.flatnonzero(wanted)
        return replace(self, combinations=self.combinations.take(kept), owner=self.owner[kept], rank=self.rank[kept])

    def within(self, usable: Bools) -> Self:
        """With only the combinations that are made of these pairs."""
        return self.only(self.combinations.sums(~usable) == 0)

    def over_pairs(self, kept: Bools) -> Self:
        left = self.within(kept)
        return replace(left, combinations=left.combinations.renumbered(kept))

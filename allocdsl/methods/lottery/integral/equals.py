"""Classes of agents, and of sets such as households, that can trade places; and the types of pair that they leave."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from allocdsl.formulation import Linear
from allocdsl.ir import Floats, Ints, Problem, Ragged
from allocdsl.ir.symmetry import Hashes, fingerprints, hashed


@dataclass(frozen=True, eq=False)
class Equals:
    """The trades of a `Distribution`. Pairs that they turn into each other are of one type, and have one chance."""

    rounds: tuple[list[Ints], list[Ints]]
    pair_type: Ints

    @classmethod
    def of(cls, problem: Problem) -> Equals:
        everyone = np.arange(len(problem.agents))
        place = problem.agents.input_position
        singles = [each[np.argsort(place[each]), None] for each in _same(fingerprints(problem, everyone, everyone * 0))]
        kind = everyone.copy()
        for units in singles:
            kind[units] = units[0]
        families = (each.members for each in problem.groups if each.side == "agent" and len(each) > 1)
        options = [_equal_sets(problem, sets, kind) for sets in families]
        sets = max(options, key=lambda classes: sum(units[1:].size for units in classes), default=[])
        for units in sets:
            kind[units] = kind[units[0]]
        keys = kind[problem.pair_agent] * len(problem.resources) + problem.pair_resource
        return cls((singles, sets), np.unique(keys, return_inverse=True)[1])

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.pair_type)

    def __len__(self) -> int:
        return len(self.sizes)

    def mean(self, per_pair: Floats) -> Floats:
        """For each type, the mean over its pairs."""
        return np.bincount(self.pair_type, per_pair, len(self)) / self.sizes

    def chances(self, outcome: Ints) -> Floats:
        """Each type's chance, if this outcome is picked."""
        return np.bincount(self.pair_type[outcome], minlength=len(self)) / self.sizes

    def lifted(self, rows: Linear) -> Linear:
        """Expressions in the pairs, as expressions in the types' chances. Any further columns follow those."""
        later = rows.column - len(self.pair_type)
        column = np.where(
            later < 0, np.append(self.pair_type, 0)[np.where(later < 0, rows.column, 0)], later + len(self)
        )
        return Linear(rows.row, column, rows.value, rows.constant).merged()


def distinct(rows: Linear, *terms: Floats) -> tuple[Ints, Ints]:
    """The first of each kind among merged rows, each with its terms; and the kind of every row."""
    content = np.zeros(len(rows), dtype=np.uint64)
    np.add.at(content, rows.row, hashed(rows.column, rows.value))
    _, first, kind = np.unique(hashed(content, rows.constant, *terms), return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[kind]


def _same(prints: Hashes) -> list[Ints]:
    """The positions of each hash that occurs more than once."""
    kinds, kind = np.unique(prints, return_inverse=True)
    classes = Ragged.group(kind, len(kinds))
    return [classes[each] for each in np.flatnonzero(classes.sizes > 1).tolist()]


def _equal_sets(problem: Problem, sets: Ragged, kind: Ints) -> list[Ints]:
    """The classes among one family's sets. A set takes no part if one of its agents has an equal outside it."""
    count = len(problem.agents)
    sets = sets.take(np.flatnonzero(sets.sizes > 1))
    if len(sets) < 2 or np.bincount(sets.index).max() > 1:
        return []
    unit = np.arange(count) + len(sets)
    unit[sets.index] = sets.row
    strays = np.isin(kind, kind[unit != unit[kind]])
    closed = np.flatnonzero(sets.sums(strays) == 0)
    if len(closed) < 2:
        return []
    position = np.zeros(count, dtype=np.int64)
    role = fingerprints(problem, unit, position)
    sets = Ragged(sets.start, sets.index[np.lexsort((kind[sets.index], role[sets.index], sets.row))])
    position[sets.index] = np.arange(len(sets.index)) - sets.start[sets.row]
    prints = np.add.reduceat(hashed(fingerprints(problem, unit, position), position)[sets.index], sets.start[:-1])
    return [np.array([sets[each] for each in closed[same].tolist()]) for same in _same(prints[closed])]

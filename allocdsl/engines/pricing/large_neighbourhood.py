"""Large-neighbourhood search (Shaw 1998), with small MILPs as the neighbourhoods and both cores at work.

A point may miss rows. It is better than another if it misses the rows of rules by less, then those of each later
priority, and then if it is worth more. Each round solves a fixed number of neighbourhoods of the same point, to a limit
on nodes and not on time, and merges their changes in a fixed order. So a search that is not cut short repeats.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from allocdsl import backends
from allocdsl.engines.pricing.lagrangian import PENALTY
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.neighbourhoods import INTEGRAL, Neighbourhoods
from allocdsl.engines.pricing.sparse_program import MET, Part, SparseProgram
from allocdsl.errors import BackendError
from allocdsl.formulation import Program
from allocdsl.ir import Floats
from allocdsl.runtime.run import Run

_LOG = logging.getLogger(__name__)
_MOVES_PER_SEED = (150, 40, 400, 15)  # in each neighbourhood of a round
_WIDTH = len(_MOVES_PER_SEED)
_FIRST_SIZE, _LEAST_SIZE, _MOST_SIZE = 250, 60, 6_000  # moves
_NODES = 30
_BRANCHED = 550, 3_000  # the size up to which MILPs grow: by default, and when a gap is named
CORES = 2

_Effort: TypeAlias = Literal["relaxed", "branched", "stopped"]  # an LP, a MILP to its end, or one to its limit


@dataclass(frozen=True, eq=False)
class Point:
    """Whole values for all columns, with how far they are from meeting the rows."""

    values: Floats
    activity: Floats
    misses: Floats  # per row
    missed: tuple[float, ...]  # in all, for each priority
    worth: float

    @classmethod
    def of(cls, master: Master, program: SparseProgram, cost: Floats, taken: Floats) -> Point:
        values = master.completed(taken)
        misses = program.misses(activity := program.matrix @ values)
        missed = np.bincount(program.priority, misses, MET)
        return cls(values, activity, misses, tuple(missed.tolist()), float(cost @ values))

    @property
    def tier(self) -> int:
        """The first priority whose rows are missed; MET if none is."""
        return next((priority for priority, total in enumerate(self.missed) if total), len(self.missed))

    def beats(self, other: Point, margin: float = 1e-7) -> bool:
        """With a negative margin, a point that is as good beats the other too."""
        for own, theirs in zip(self.missed, other.missed, strict=True):
            if abs(own - theirs) > 1e-9 or (own == 0) != (theirs == 0):
                return own < theirs
        return self.worth > other.worth + margin


class Descent:
    """Improves one point. `step` is a number of which all changes in its worth are multiples, or 0."""

    def __init__(
        self, master: Master, program: SparseProgram, cost: Floats, step: float, near: Neighbourhoods, taken: Floats
    ) -> None:
        self._master, self._program, self._cost, self._step, self._near = master, program, cost, step, near
        self._size, self._random = float(_FIRST_SIZE), np.random.default_rng(len(program.priority))
        self.point = self.judged(taken)

    def judged(self, taken: Floats) -> Point:
        return Point.of(self._master, self._program, self._cost, taken)

    def aim(self, program: SparseProgram) -> None:
        """Go on from the same point, with other bounds on the rows."""
        self._program, self._size = program, float(_FIRST_SIZE)
        self.point = self.judged(self.point.values)

    def rounds(self, run: Run) -> Iterator[Point]:
        """The point after each round, until time runs out."""
        with ThreadPoolExecutor(CORES, "allocdsl-search") as pool:
            while not run.expired:
                start, seeds = self.point, self._random.integers(2**32, size=_WIDTH).tolist()
                for found, effort in pool.map(self._searcher(start, run), range(_WIDTH), seeds):
                    gained = found is not None and self._merge(start, *found)
                    may_grow = effort == "relaxed" or (
                        effort == "branched" and self._size < _BRANCHED[run.settings.gap is not None]
                    )
                    self._size *= 1.0 if gained and effort != "stopped" else 1.08 if may_grow else 0.9
                self._size = min(max(self._size, _LEAST_SIZE), _MOST_SIZE)
                _LOG.log(5, "size %d: missed %s, worth %.4f", self._size, self.point.missed, self.point.worth)
                yield self.point
                if self._size >= 2 * self._program.option_count and not self.point.beats(start):
                    return  # each neighbourhood was the whole problem

    def _searcher(self, point: Point, run: Run) -> Callable[[int, int], tuple[tuple[Part, Floats] | None, _Effort]]:
        program, tier, size = self._program, point.tier, int(self._size)
        missing = self._near.blamed(point.values, point.activity, np.where(program.priority == tier, point.misses, 0.0))
        losses = self._near.losses(point.values, point.activity)
        leeway = np.where(program.priority > tier, np.inf, point.misses)
        penalty = PENALTY * np.where(program.priority > tier, 0.3, 10.0)

        def search(turn: int, seed: int) -> tuple[tuple[Part, Floats] | None, _Effort]:
            random = np.random.default_rng(seed)
            seeds = max(size // _MOVES_PER_SEED[turn], 1, min(int((missing > 0).sum()) // _WIDTH, size // 30))
            wanted = missing if missing.any() else losses
            columns = self._near.draw(point.values, wanted, size, seeds, random)
            part = program.part(point.values, columns, self._cost, penalty, leeway)
            try:
                values, effort = _solved(part.program, part.start, self._step, run)
            except BackendError:
                return None, "stopped"
            return None if values is None else (part, values), effort

        return search

    def _merge(self, start: Point, part: Part, values: Floats) -> bool:
        """Makes the same change to the present point, or else takes the changed start, if that is no worse."""
        is_option = part.columns < self._program.option_count
        columns = part.columns[is_option]
        change = np.rint(values[: len(part.columns)][is_option]) - start.values[columns]
        before = self.point
        for base in (before,) if before is start else (before, start) if change.any() else ():
            taken = base.values.copy()
            taken[columns] += change
            within = np.all((taken[columns] >= 0) & (taken[columns] <= self._program.upper[columns]))
            if within and (point := self.judged(taken)).beats(before, -1e-9 if base is before else 1e-7):
                self.point = point
                return point.beats(before)
        return False


def _solved(program: Program, start: Floats, step: float, run: Run) -> tuple[Floats | None, _Effort]:
    """A solution no worse than the start, if there is one, and what that took.

    The LP comes first. It often shows that there is nothing to gain, or is whole; else it fixes most columns.
    """
    worth, least = program.objective(start), 0.99 * step or 1e-4
    relaxed = backends.solve(program.relaxed(), run)
    if relaxed.values is None or relaxed.objective is None:
        return None, "stopped"
    if np.abs(relaxed.values - np.rint(relaxed.values))[program.integer].max(initial=0.0) < INTEGRAL:
        return relaxed.values, "relaxed"
    if relaxed.objective < worth + least:
        return None, "relaxed"
    if relaxed.reduced is not None:
        fixed = program.integer & (np.abs(relaxed.reduced) > relaxed.objective - worth + INTEGRAL)
        at = np.rint(relaxed.values)
        program = replace(program, lower=np.where(fixed, at, program.lower), upper=np.where(fixed, at, program.upper))
    gap = max(least, 0.15 * (relaxed.objective - worth))
    found = backends.solve(program, run, start=start, absolute_gap=gap, nodes=_NODES, quick=True)
    return found.values, "branched" if found.status == "optimal" else "stopped"

"""Goals in whole numbers, for a search that compares allocations and takes its bounds from a flow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from allocdsl.engines.flow.face import Face
from allocdsl.engines.flow.levels import Profile
from allocdsl.ir import (
    Allocation,
    Bools,
    ChangesGoal,
    Goal,
    GoalValue,
    Ints,
    MeasureGoal,
    Outcome,
    Problem,
    ProfileGoal,
    as_integers,
)
from allocdsl.runtime.run import Run
from allocdsl.words import cite

LEAST_GAIN = 2e-4  # of a goal's value: a window of steps that gains no more has stalled
_MOST_TOTAL = 2**52  # so that every total is exact in floating point


@dataclass(frozen=True, eq=False)
class FlowGoal:
    """A goal that one flow meets exactly: a rank profile, or a whole-number gain on each of some pairs."""

    goal: Goal
    gain: Ints  # for a profile, the ranks
    scale: int = 1  # the gains are the values times this; for a profile, the worst rank
    counted: Bools | None = None  # for a mean, its pairs

    @classmethod
    def of(cls, problem: Problem, goal: Goal, pairs: Ints) -> FlowGoal | None:
        if isinstance(goal, ProfileGoal):
            assert problem.rank is not None
            return cls(goal, problem.rank[pairs].astype(np.int64), int(problem.rank.max(initial=0)))
        if isinstance(goal, ChangesGoal):
            return cls(goal, goal.earlier[pairs].astype(np.int64))
        if not isinstance(goal, MeasureGoal) or goal.measure.kind not in ("sum", "mean"):
            return None
        decimals = as_integers(goal.measure.values[pairs])
        if decimals is None or np.abs(decimals[0]).sum(dtype=np.float64) > _MOST_TOTAL:
            return None
        counted = np.isin(pairs, goal.measure.rows.index) if goal.measure.kind == "mean" else None
        return cls(goal, decimals[0] if goal.maximize else -decimals[0], decimals[1], counted)

    @classmethod
    def leading(cls, problem: Problem, pairs: Ints) -> list[FlowGoal]:
        """The problem's goals, up to the first that is of another kind."""
        each = (cls.of(problem, goal, pairs) for goal in problem.goals)
        return [goal for goal in takewhile(bool, each) if goal is not None]

    @property
    def is_count(self) -> bool:
        return not isinstance(self.goal, ProfileGoal) and bool(np.all(self.gain == 1))

    def optimize(self, face: Face) -> None:
        if isinstance(self.goal, ProfileGoal):
            Profile(self.gain, self.goal.maximize).optimize(face)
        else:
            face.minimize(-self.gain.astype(np.float64))

    def key(self, held: Bools) -> tuple[int, ...]:
        """Larger for a better allocation."""
        if not isinstance(self.goal, ProfileGoal):
            return (int(self.gain[held].sum()),)
        counts = np.bincount(self.gain[held], minlength=self.scale + 1)[1:]
        return tuple((counts if self.goal.maximize else -counts[::-1]).tolist())

    def stated(self, key: tuple[int, ...], held: Bools) -> GoalValue:
        """The value that has this key. A mean is over as many pairs as `held` has."""
        if isinstance(self.goal, ProfileGoal):
            return [float(abs(count)) for count in (key if self.goal.maximize else key[::-1])]
        if isinstance(self.goal, ChangesGoal):
            return float(self.goal.lost + np.count_nonzero(self.goal.earlier) - key[0])
        count = 1 if self.counted is None else int(np.count_nonzero(held & self.counted))
        return (key[0] if self.goal.maximize else -key[0]) / self.scale / count if count else None


class Pursuit:
    """A search's `best` allocation among some pairs, with a ceiling for each of the leading goals that it has come to.

    A ceiling is a key that no allocation beats while it is as good on the earlier goals, so it holds as they rise.
    """

    def __init__(self, problem: Problem, pairs: Ints, goals: list[FlowGoal], run: Run, guarantee: str) -> None:
        self.problem, self.pairs, self.goals, self.run, self._guarantee = problem, pairs, goals, run, guarantee
        self.best = np.zeros(len(pairs), dtype=bool)
        self.ceilings: list[tuple[int, ...]] = []

    def key(self, held: Bools) -> list[tuple[int, ...]]:
        return [goal.key(held) for goal in self.goals]

    def accept(self, held: Bools) -> None:
        self.best = held
        self.run.offer(replace(self.outcome(), status="feasible"))

    def bound(self, position: int, face: Face) -> None:
        """Take a goal's ceiling from a relaxation's best flow for it."""
        self.ceilings[position : position + 1] = [self.goals[position].key(face.any_flow()[: len(self.pairs)] > 0)]
        self.accept(self.best)

    def is_proven(self, position: int) -> bool:
        """Whether the best is within the gap of that goal's ceiling."""
        if self.goals[position].key(self.best) == self.ceilings[position]:
            return True
        (value, bound), gap = self._stated(position), self.run.settings.gap or 0
        return isinstance(value, float) and isinstance(bound, float) and abs(bound - value) <= gap * abs(value)

    def show_progress(self, position: int) -> None:
        value, bound = map(_shown, self._stated(position))
        self.run.progress(f"{self.goals[position].goal.rule.name}: {value}, bound {bound}")

    def outcome(self) -> Outcome:
        count, bounds = len(self.problem.goals), [self._stated(at)[1] for at in range(len(self.ceilings))]
        proven = len(bounds) == count and all(map(self.is_proven, range(count)))
        bounds += [None] * (count - len(bounds))
        allocation = Allocation.of(self.problem.pair_count, self.pairs[self.best])
        return Outcome("optimal" if proven else "feasible", allocation, tuple(bounds), self._guarantee)

    def not_pursued(self) -> list[str]:
        """A note for each of the other goals."""
        left = self.problem.goals[len(self.goals) :]
        return [f"{cite(goal.rule)} was not pursued, as only a program can, and the model is large" for goal in left]

    def _stated(self, position: int) -> tuple[GoalValue, GoalValue]:
        goal = self.goals[position]
        return goal.stated(goal.key(self.best), self.best), goal.stated(self.ceilings[position], self.best)


def _shown(value: GoalValue) -> str:
    return " ".join(f"{each:,.10g}" for each in np.atleast_1d([] if value is None else value)[:4]) or "none"

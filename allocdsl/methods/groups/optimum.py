"""The fractional optimum of a goal, and of several in order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from allocdsl.ir import Bools, Floats, Goal, GoalValue, Ints, Problem
from allocdsl.methods.base import Declined
from allocdsl.methods.groups.market import Limit, Market
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.relaxation import Relaxed, relax
from allocdsl.methods.groups.translate import is_leximin, objective_of, stated_value
from allocdsl.run import Run

_HOLDING_MARGIN = 1e-12
_IMPRECISE = 1e-7  # a gap beyond which the totals cannot be called the optimum's


@dataclass(frozen=True, eq=False)
class Level:
    """One relaxation. A leximin goal has several, each over the totals that the earlier ones left free to rise."""

    market: Market
    objective: Objective
    relaxed: Relaxed

    @property
    def held(self) -> Bools:
        """The totals that are the least in every optimum."""
        weights = self.relaxed.prices.goal
        return weights >= 1e-6 * weights.max()

    @property
    def is_precise(self) -> bool:
        value = self.objective.value(self.relaxed.totals)
        noise = 1e-12 * float(self.objective.totals.unit.max())
        return self.relaxed.bound - value <= _IMPRECISE * self.objective.size(value) + noise


@dataclass(frozen=True, eq=False)
class Optimum:
    """A goal's fractional optimum. `goal` is None where there is none, or none of its totals can take part."""

    goal: Goal | None
    levels: tuple[Level, ...]

    @property
    def objective(self) -> Objective:
        return self.levels[0].objective

    @property
    def vertex(self) -> Relaxed:
        return self.levels[-1].relaxed

    @property
    def totals(self) -> Floats:
        return self.objective.totals.at(self.vertex.options, self.vertex.shares)

    @property
    def is_leximin(self) -> bool:
        return self.goal is not None and is_leximin(self.goal)

    def due(self, totals: Floats) -> Floats:
        """What each total must keep for the goal to keep its value. Under `min`, all are owed only the least."""
        return np.full(len(totals), totals.min()) if self.objective.kind == "min" and not self.is_leximin else totals

    def floors(self, totals: Floats, margin: float = _HOLDING_MARGIN) -> Limit:
        due = self.due(totals)
        return Limit.floors(self.objective.totals, due - margin * np.abs(due))

    def stated(self, bound: float) -> GoalValue:
        """A bound on the objective as one on the goal; for leximin, on its first entry."""
        if self.goal is None or not np.isfinite(bound):
            return None
        value = stated_value(self.goal, self.objective, bound)
        return [value] if self.is_leximin else value


def optimum_of(
    problem: Problem, market: Market, goal: Goal | None, run: Run, known: Ints | None = None, sharp: bool = False
) -> Optimum:
    """`known` are options that can meet the limits. Raises Infeasible or OutOfTime."""
    objective = objective_of(problem, market, goal)
    while len(objective):
        level = Level(market, objective, relax(market, objective, run, known, sharp))
        if (living := _living(level, run)).all():
            break
        objective = objective.only(living)
    else:
        return optimum_of(problem, market, None, run, known)
    if objective.value(level.relaxed.totals) == -np.inf:
        raise Declined("it finds no fractional allocation for which the goal is above minus infinity")
    levels = [level]
    while goal is not None and is_leximin(goal) and not (held := level.held).all():
        run.progress(f"leximin: raising the other {np.count_nonzero(~held)} totals")
        least = float(level.relaxed.totals.min())
        floors = np.full(np.count_nonzero(held), least - _HOLDING_MARGIN * abs(least))
        market = level.market.with_limits(Limit.floors(level.objective.totals.rows(held), floors))
        rest = level.objective.only(~held)
        levels.append(level := Level(market, rest, relax(market, rest, run, level.relaxed.options)))
    return Optimum(goal, tuple(levels))


def optima_in_order(problem: Problem, market: Market, run: Run) -> list[Optimum]:
    """Each goal's optimum among the fractional allocations that are best for the earlier goals."""
    optima: list[Optimum] = []
    for goal in problem.goals or (None,):
        known = optima[-1].vertex.options if optima else None
        optima.append(optimum_of(problem, market, goal, run, known, sharp=True))
        market = market.with_limits(optima[-1].floors(optima[-1].totals))
    if not all(level.is_precise for optimum in optima for level in optimum.levels):
        raise Declined("it cannot pin down the fractional optimum, as the numbers differ too much in size")
    return optima


def _living(level: Level, run: Run) -> Bools:
    """Under nash and ces, the totals that some allocation makes positive. The others take no part."""
    market, objective = level.market, level.objective
    living = np.ones(len(objective), dtype=bool)
    if objective.curve is not None and objective.curve.kind != "curve":
        counts = objective.positive_counts()
        for row in np.flatnonzero(counts.at(level.relaxed.options, level.relaxed.shares) < 1e-7):
            alone = Objective.over(market, "sum", counts.rows(np.array([row])))
            living[row] = relax(market, alone, run, level.relaxed.options).bound > 1e-7
    return living

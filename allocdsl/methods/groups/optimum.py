"""The fractional optimum of a goal, and of several in order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from allocdsl.ir import Bools, Floats, Goal, GoalValue, Ints, Problem, scatter
from allocdsl.ir.tolerances import LEAST_GAP, ROW_PRECISION, power_fits
from allocdsl.methods.groups.market import Limit, Market
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.relaxation import LOW_DIMENSION, Relaxed, relax
from allocdsl.methods.groups.translate import is_leximin, objective_of, stated_value
from allocdsl.runtime.run import Declined, Run

_HOLDING_MARGIN = 1e-12


@dataclass(frozen=True, eq=False)
class Level:
    """One relaxation. A leximin goal has several, each over the totals that the earlier ones left free to rise."""

    market: Market
    objective: Objective
    relaxed: Relaxed
    on_face: bool = False  # its prices and reduced costs cover only the options that the earlier levels can use

    @property
    def held(self) -> Bools:
        """The totals that are the least in every optimum."""
        weights = self.relaxed.prices.goal
        return weights >= 1e-6 * weights.max()

    @property
    def is_precise(self) -> bool:
        value = self.objective.value(self.relaxed.totals)
        noise = 1e-12 * float(self.objective.totals.unit.max())
        return self.relaxed.bound - value <= ROW_PRECISION * self.objective.size(value) + noise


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

    @property
    def bound(self) -> GoalValue:
        return self.stated(self.levels[0].relaxed.bound)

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
        return None if not np.isfinite(value) else [value] if self.is_leximin else value


def optimum_of(
    problem: Problem,
    market: Market,
    goal: Goal | None,
    run: Run,
    known: Ints | None = None,
    sharp: bool = False,
    early: Callable[[Optimum], None] = lambda so_far: None,
) -> Optimum:
    """Raises Infeasible or OutOfTime.

    `known` are options that can meet the limits. `early` is told of the levels so far while more are to come.
    """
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
    if objective.base != 1 and not power_fits(level.relaxed.totals.min(keepdims=True), 2 * objective.exponent):
        raise Declined("the powers of its totals are beyond the range of floating point")
    levels = [level]
    while goal is not None and is_leximin(goal) and not (held := level.held).all():
        early(Optimum(goal, tuple(levels)))
        run.progress(f"leximin: raising the other {np.count_nonzero(~held)} totals")
        least = float(level.relaxed.totals.min())
        floors = np.full(np.count_nonzero(held), least - _HOLDING_MARGIN * abs(least))
        market = level.market.with_limits(Limit.floors(level.objective.totals.rows(held), floors))
        rest = level.objective.only(~held)
        large = market.dimension > LOW_DIMENSION
        relaxed = _relax_on_face(market, rest, levels, run) if large else relax(market, rest, run)
        levels.append(level := Level(market, rest, relaxed, on_face=large))
    return Optimum(goal, tuple(levels))


def _relax_on_face(market: Market, objective: Objective, earlier: list[Level], run: Run) -> Relaxed:
    """A later level, among the options without reduced cost and with the priced resources kept full.

    The floors imply both. But floors with no room to spare take huge prices, which are slow to find.
    """
    last = earlier[-1].relaxed
    kept, loads = np.ones(market.option_count, dtype=bool), market.loads
    load = loads.totals.at(last.options, last.shares)
    for level in earlier:
        relaxed, price = level.relaxed, level.relaxed.prices.limits[0]
        gap = relaxed.bound - level.objective.value(relaxed.totals)
        noise = max(10 * gap, 1e-7 * float(relaxed.prices.goal @ level.objective.totals.unit))
        kept &= relaxed.reduced_cost <= noise
        full, least = (price < -noise) & (load > loads.upper - 1e-9), (price > noise) & (load < loads.lower + 1e-9)
        lower, upper = np.where(full, loads.upper, loads.lower), np.where(least, loads.lower, loads.upper)
        loads = replace(loads, lower=lower, upper=upper)
    kept[last.options] = True
    options = np.flatnonzero(kept)
    face, objective = (
        replace(market, loads=loads).only(options),
        replace(objective, totals=objective.totals.only(options)),
    )
    found = _relax_unfloored(face, objective, earlier, run, np.searchsorted(options, last.options))
    reduced_cost = scatter(options, found.reduced_cost, len(kept), fill=np.inf)
    return replace(found, options=options[found.options], core=options[found.core], reduced_cost=reduced_cost)


def _relax_unfloored(face: Market, objective: Objective, earlier: list[Level], run: Run, known: Ints) -> Relaxed:
    """Where a level held one total alone, the face implies its floor. That is left out, and checked afterwards."""
    if not earlier[0].market.side and not face.spare:
        found = relax(
            replace(face, side=tuple(each for each in face.side if len(each.totals) > 1)), objective, run, known
        )
        if all(
            np.all(each.totals.at(found.options, found.shares) >= each.lower - LEAST_GAP * np.abs(each.lower))
            for each in face.side
        ):
            return found
    return relax(face, objective, run, known)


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

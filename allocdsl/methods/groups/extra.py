"""`allow extra_seats` in a market: give every total its fractional optimum, and add as few seats as can be."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from allocdsl.ir import GoalValue, Ints, Outcome, Problem, Proportional, Threshold
from allocdsl.methods.groups import findings, rounding, seats
from allocdsl.methods.groups.market import Infeasible, Market
from allocdsl.methods.groups.optimum import Optimum, optima_in_order
from allocdsl.methods.groups.translate import allocation_of, measure_of
from allocdsl.runtime.run import OutOfTime, Run

Rounding: TypeAlias = Literal["gap", "frosting", "guess-frosting", "core"]

MARGIN = 1e-7  # the optimum comes from a numerical solver, so a total may fall this far short of it


@dataclass(frozen=True, eq=False)
class Aim:
    """What a rounding must keep. `market.spare` seats are the fewest with which fractions can meet the rules."""

    problem: Problem
    market: Market
    optima: list[Optimum]

    @classmethod
    def of(cls, problem: Problem, market: Market, run: Run) -> Aim:
        """Raises Infeasible if no number of seats would do."""
        while True:
            try:
                return cls(problem, market, optima_in_order(problem, market, run))
            except Infeasible as shortage:
                if shortage.seats > len(market.start) + 0.5 or market.spare >= len(market.start):
                    raise
                market = replace(market, spare=max(market.spare + 1, int(np.ceil(shortage.seats - 1e-6))))

    @cached_property
    def floored(self) -> Market:
        """The market with a floor under every total of the goals."""
        goals = (optimum for optimum in self.optima if optimum.goal is not None)
        return self.market.with_limits(*(optimum.floors(optimum.totals, MARGIN) for optimum in goals))

    @cached_property
    def vertex(self) -> rounding.Vertex:
        return rounding.Vertex(self.optima[-1].vertex.options, self.optima[-1].vertex.shares)

    @cached_property
    def rows(self) -> int:
        """The g + r of the theorems: the goals' totals, the requirements' rows, and one for a budget of seats."""
        rows = sum(len(measure_of(goal).rows) for goal in self.problem.goals) + (self.market.spare > 0)
        for rule in self.problem.requirements:
            if isinstance(rule, Proportional):
                rows += len(rule.measure.rows)
            elif isinstance(rule, Threshold) and rule.measure.kind in ("sum", "mean"):
                bounded = np.isfinite(rule.lower) * 1 + np.isfinite(rule.upper)
                rows += int(bounded.sum() if rule.measure.kind == "mean" else np.count_nonzero(bounded))
        return rows

    @cached_property
    def monotone(self) -> bool:
        """Whether no row needs slack. Only the options of the vertex matter to that."""
        return rounding.is_monotone(self.floored, self.floored.side, self.vertex.options)

    @cached_property
    def room(self) -> float:
        """The most that the reduced costs of a choice can add up to, if it meets the floors with no further seat."""
        level = self.optima[-1].levels[-1]
        if level.on_face:
            return np.inf
        prices, totals = level.relaxed.prices, level.objective.totals
        due = self.optima[-1].due(level.relaxed.totals)
        worth = prices.worth(level.market, prices.scores(level.market, totals))
        size = float(prices.goal @ np.abs(due))
        for limit, price in zip(level.market.side, prices.limits[1:], strict=True):
            size += float(price[price > 0] @ np.abs(limit.lower[price > 0]))
        return max(worth - float(prices.goal @ due), 0.0) + 2 * MARGIN * size + 1e-9 * float(prices.goal @ totals.unit)

    def round(self, how: Literal["gap", "frosting"], run: Run) -> Ints | None:
        """None if the rounding would break a rule, as it can where its theorem does not apply."""
        market, slack = self.floored, None
        if not self.monotone and self.problem.allow.slack is not None:
            slack = rounding.slack(market, self.rows if how == "gap" else rounding.frosted_agents(self.rows))
        if how == "frosting":
            return rounding.round_frosting(market, self.vertex, self.rows, slack, run)
        choice = rounding.round_gap(market, self.vertex, self.monotone, run)
        return choice if seats.keeps(market, choice, slack) else None

    def outcome(self, choice: Ints, how: Rounding | None, least: float, run: Run, **claims: Any) -> Outcome:
        """`how` names the theorem that covers the choice, if one does. No choice needs fewer seats than `least`."""
        problem, market, first = self.problem, self.market, self.optima[0]
        added, exact = seats.seat_count(market, choice), seats.keeps(self.floored, choice)
        targets = [findings.targets(optimum, optimum.due(optimum.totals)) for optimum in self.optima]
        claims |= {"targets": targets[: len(problem.goals)], "needed_seats": market.spare}
        if how is not None:
            claims |= {"rounding": how, "slack": not exact}
        notes = [findings.short_capacities(market.spare)] if market.spare else []
        bounds: tuple[GoalValue, ...] = ()
        if added > least:
            notes.append(f"the seats added ({added:,}) may not be the fewest: the proven least is {int(least):,}")
            # Under nash, seats can bring in a total that took no part, and then the bound says nothing.
            if exact and first.goal is not None and len(first.objective) == len(measure_of(first.goal).rows):
                relaxed = first.levels[0].relaxed
                bounds = (first.stated(relaxed.bound + (added - market.spare) * relaxed.prices.seat),)
        return Outcome(
            "optimal" if added <= least else "feasible",
            allocation_of(problem, market, choice),
            bounds,
            self._guarantee(how, exact, added <= least, claims.get("epsilon")),
            findings.certificate(problem, first, **claims),
            findings.sections(problem, market, self.optima, choice, run, owed=True),
            tuple(notes),
        )

    def _guarantee(self, how: Rounding | None, exact: bool, fewest: bool, epsilon: float | None) -> str:
        rows, spare, resources = self.rows, self.market.spare, len(self.market.loads.upper)
        frosted = rounding.frosting_seats(rows) + spare
        kept = "Every requirement is kept" if exact else "Every quota but the capacities is kept"
        sentence = "Every total gets its fractional optimum" if self.problem.goals else kept
        side = any(limit.may_miss for limit in self.market.side)
        which = 2 if not exact or (side and not self.monotone) else 1 if side else 0
        if how == "gap":
            theorem = ("6", "14", "11")[which]
            sentence += f", adding at most 1 seat at each resource and {2 * rows + spare:,} more (Theorem {theorem}"
        elif how == "frosting":
            sentence += f", adding at most {frosted:,} seats (Theorem {('7', '15', '12')[which]}"
        elif how == "guess-frosting":
            sentence += f", adding at most {frosted:,} seats (Corollary 13"
        elif how == "core":
            most = min(frosted, resources + 2 * rows + spare)
            sentence += f", adding at most {most:,} seats and no more than gap or frosting (Theorem 1"
        sentence += "." if how is None else " of Santhini, Munagala, Nasre and Sankar)."
        if not exact:
            agents = rows if how == "gap" else rounding.frosted_agents(rows)
            within = f"what {agents:,} agents can change it by" if epsilon is None else f"{epsilon:.4g} of its bound"
            sentence += f" A requirement is missed by at most {within}."
        return sentence + (" No allocation does so with fewer seats." if fewest and exact else "")


def save_seats(aim: Aim, run: Run, patient: bool) -> Outcome | None:
    """The better of the two roundings, improved by a search. None if no seats let whole choices reach the aim."""
    market = aim.floored
    rounded: dict[Rounding, Ints] = {}

    def offer(choice: Ints) -> None:
        if seats.keeps(market, choice):
            run.offer(Outcome("feasible", allocation_of(aim.problem, market, choice)))

    def cost(choice: Ints) -> tuple[int, bool]:
        return seats.seat_count(market, choice), not seats.keeps(market, choice)

    methods: tuple[Literal["gap", "frosting"], ...] = ("gap", "frosting")
    for how in methods:
        if not any(cost(choice) <= (market.spare, False) for choice in rounded.values()):
            try:
                choice = aim.round(how, run)
            except OutOfTime:
                break
            if choice is not None and (unbent(aim.market) or seats.keeps(market, choice)):
                rounded[how] = choice
                offer(min(rounded.values(), key=cost))
    winner = min(rounded, key=lambda how: cost(rounded[how]), default=None)
    best = None if winner is None else rounded[winner]
    most, missed = (len(market.start), True) if best is None else cost(best)
    found = seats.fewest(market, aim.optima[-1].vertex, aim.room, run, None if missed else best, most, patient, offer)
    if found.choice is not None:
        covered = unbent(aim.market) and (len(rounded) == 2 or cost(found.choice)[0] <= market.spare)
        return aim.outcome(found.choice, "core" if covered else None, found.least, run)
    if best is not None:
        return aim.outcome(best, winner, min(found.least, most), run)
    run.check_time()
    return None


def unbent(market: Market) -> bool:
    """Whether the theorems cover the market: they know no lower bounds on resources, and no quotas but capacities."""
    return not np.isfinite(market.loads.lower).any() and all(
        limit.may_miss or limit.source is None for limit in market.side
    )

"""What the methods that are one theorem's rounding have in common."""

from __future__ import annotations

from contextlib import suppress
from typing import Literal

import numpy as np

from allocdsl.ir import Outcome, Problem, Proportional
from allocdsl.methods.groups import extra, rounding, shape
from allocdsl.methods.groups.entry import on_market
from allocdsl.methods.groups.market import Infeasible, Limit, Market
from allocdsl.methods.groups.translate import market_of, objective_of, totals_of
from allocdsl.runtime.run import Declined, Run


def misfit(problem: Problem) -> str | None:
    if problem.allow.extra_seats is None:
        return "it adds seats, and the model does not say `allow extra_seats`"
    if reason := shape.misfit(problem):
        return reason
    if np.any(shape.integer_bounds(problem, "resource")[0] > 0):
        return "rounding can leave a resource below its lower bound"
    with suppress(Infeasible):
        market = market_of(problem)
        sides = [objective_of(problem, market, goal).totals for goal in problem.goals]
        sides += [
            totals_of(problem, market, rule.measure) for rule in problem.requirements if isinstance(rule, Proportional)
        ]
        kept, everything = [Limit.floors(each, np.zeros(len(each))) for each in sides], np.arange(market.option_count)
        if (len(sides) > 1 or not all(each.by_agent for each in sides)) and not rounding.is_monotone(
            market, kept, everything
        ):
            return "some agent has no option that is best for all the totals that she adds to"
        if (
            market.side
            and problem.allow.slack is None
            and not rounding.is_monotone(market, [*kept, *market.side], everything)
        ):
            return (
                "the requirements are not monotone, so rounding can miss them, and the model does not say `allow slack`"
            )
    return None


def solve(problem: Problem, run: Run, how: Literal["gap", "frosting"]) -> Outcome:
    def rounded(market: Market, run: Run) -> Outcome:
        aim = extra.Aim.of(problem, market, run)
        if (choice := aim.round(how, run)) is None:
            raise Declined("the solver's tolerances are too coarse for the rounding to keep every row")
        return aim.outcome(choice, how, aim.market.spare, run)

    return on_market(problem, run, rounded)

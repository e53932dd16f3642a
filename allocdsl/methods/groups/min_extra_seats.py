"""Reach the fractional optimum with the fewest added seats, and prove that they are the fewest.

This is the ILP of Section 4 of Santhini, Munagala, Nasre and Sankar (2025). In a market it is solved over the options
that the prices leave in doubt. Any other model with `allow extra_seats` goes through the general formulation.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from allocdsl.engines import milp
from allocdsl.ir import Outcome, Problem, features
from allocdsl.methods.groups import MARKET_FEATURES, shape
from allocdsl.runtime.run import Declined, Run


def misfit(problem: Problem) -> str | None:
    from allocdsl.engines.milp import lexicographic

    if not (problem.axioms or problem.allow.fractions or lexicographic.relaxed_misfit(problem)):
        for goal in problem.goals:
            if features(replace(problem, requirements=(), goals=(goal,))).keys() & milp.TOTALS:
                return f"`{goal.rule.text}` has no fractional totals to reach; write `allow extra_seats at most N`"
    return lexicographic.misfit(problem.allowing(seat_limit=problem.pair_count))


def run(problem: Problem, run: Run) -> Outcome:
    return solve(problem, run, patient=True)


def solve(problem: Problem, run: Run, patient: bool) -> Outcome:
    """If not `patient`, the search in a large market stops after a fixed effort."""
    from allocdsl.methods.groups import any_model, extra, search
    from allocdsl.methods.groups.entry import on_market
    from allocdsl.methods.groups.market import Market

    def in_market(market: Market, run: Run) -> Outcome:
        to_the_end = patient or search.is_patient(market, run)
        if (outcome := extra.save_seats(extra.Aim.of(problem, market, run), run, to_the_end)) is None:
            raise Declined("no whole allocation reaches the fractional optimum")
        is_small = market.dimension <= search.SMALL
        if outcome.status == "feasible" and is_small and any_model.confirm(problem, outcome, run):
            needed = outcome.certificate["groups"]["needed_seats"]
            return replace(outcome, status="optimal", bounds=(), notes=outcome.notes[: needed > 0])
        return outcome

    if features(problem).keys() <= MARKET_FEATURES and shape.misfit(problem) is None:
        with suppress(Declined):
            return on_market(problem, run, in_market)
    return any_model.solve(problem, run)

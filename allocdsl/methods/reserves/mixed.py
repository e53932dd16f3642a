"""Reserves with further rules or goals: the exact method, first without the rows against trading cycles.

Those rows make a program much harder. An optimum without them that has no cycle is the answer. One that has a cycle
still gives a bound, and trading its cycles away serves the same agents, which is often as good.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from allocdsl.engines.milp import lexicographic
from allocdsl.formulation.axioms.reserves import add_axioms
from allocdsl.ir import Allocation, Ints, Outcome, Problem
from allocdsl.methods.reserves.flow import transfers, units_to_move
from allocdsl.methods.reserves.market import NOBODY, ReserveSystem, read
from allocdsl.methods.reserves.matching import least_rank_sum
from allocdsl.methods.reserves.turns import turns
from allocdsl.runtime.run import Run

_EASIER_SHARE = 0.7  # of the time


def solve(problem: Problem, run: Run) -> Outcome:
    market = read(problem)
    outcome = _solve(problem, market, run)
    if problem.allow.transfers is None or outcome.allocation is None:
        return outcome
    held = market.held(np.flatnonzero(outcome.allocation.share[market.pair]))
    return replace(outcome, sections=(*outcome.sections, transfers(problem, market, held)))


def _solve(problem: Problem, market: ReserveSystem, run: Run) -> Outcome:
    others = tuple(each for each in problem.requirements if each.feature != "satisfactory")
    shortlist = market.shortlisted()
    held = least_rank_sum(shortlist, run)
    if movable := units_to_move(problem, market, held):
        held = least_rank_sum(shortlist, run, movable)
    start = shortlist.allocation(problem, held)
    if problem.axiom("satisfactory") is None:
        return lexicographic.solve(problem, run, start)
    part = run.part(run.remaining * _EASIER_SHARE)
    easier = lexicographic.solve(
        replace(problem, requirements=others), part, start, extend=partial(add_axioms, cycles=True)
    )
    if easier.status == "infeasible":
        return easier
    if easier.allocation is None:
        return lexicographic.solve(problem, run)
    held = market.held(np.flatnonzero(easier.allocation.share[market.pair]))
    if turns(market, held) is None:
        return lexicographic.solve(problem, run, _traded_up(problem, market, held, run), easier.bounds[:1])
    if easier.status == "optimal":
        return easier
    run.offer(easier)
    return lexicographic.solve(problem, run, easier.allocation, easier.bounds)


def _traded_up(problem: Problem, market: ReserveSystem, held: Ints, run: Run) -> Allocation:
    """The same agents and loads at the least rank sum, with nobody served below her category's old cut-off."""
    cutoff = market.cutoffs(held[held != NOBODY])
    narrowed = market.keep((held != NOBODY)[market.agent] & (market.rank <= cutoff[market.category]))
    narrowed = replace(narrowed, quota=market.loads(held))
    return narrowed.allocation(problem, least_rank_sum(narrowed, run))

"""`leximin-matching`: the leximin best of the allocations that give each agent one good (Golovin 2005, Theorem 7).

That is the optimum when quotas allow an agent only one good. Without such quotas it is the optimum when there are as
many goods as agents and the minimum is positive; otherwise it is within m - n + 1 of the best minimum (Lemma 10).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl.ir import Allocation, Ints, Outcome, Problem, dense_ranks
from allocdsl.methods.goods import flows, lexical
from allocdsl.methods.goods.claims import conclude
from allocdsl.methods.goods.division import (
    Division,
    first_goal,
    goal_misfit,
    goods_misfit,
    owners_of,
    pair_values,
    usable_pairs,
)
from allocdsl.methods.goods.submodular_matching import singles_bound
from allocdsl.runtime.run import Run

_MOST_CELLS = 60_000_000
_THEOREM = "(Theorem 7 of Golovin 2005)"


def misfit(problem: Problem) -> str | None:
    if reason := goal_misfit(problem) if _one_each(problem) else goods_misfit(problem):
        return reason
    lower, agents = problem.member_bounds("agent")[0], len(problem.agents)
    if np.any(lower > 1):
        return "some agent must get more than one resource"
    if agents * (len(problem.resources) + int(np.sum(lower <= 0))) > _MOST_CELLS:
        return "its table of agents by resources would be too large"
    return None


def misfit_by_default(problem: Problem) -> str | None:
    if _one_each(problem):
        return None
    if len(problem.agents) != len(problem.resources):
        return "an agent may get several goods, and there are not as many goods as agents"
    division = Division.of(problem)
    if len(division.value) < division.agents**2 and flows.match(division, division.value > 0)[1].any():
        return "not everyone can get a good that she values, so a matching need not be best"
    return None


def run(problem: Problem, run: Run) -> Outcome:
    one_each = _one_each(problem)
    try:
        pairs, finished = _match(problem, one_each, run)
    except lexical.Unmatchable:
        return Outcome("infeasible")
    valued = pairs if one_each else pairs[pair_values(problem)[pairs] > 0]  # the others may be handed out anew
    claims = {"matching": dict(problem.named(valued))} if finished else {}
    positive = len(pairs) == len(problem.agents) == len(problem.resources) and pair_values(problem)[pairs].min() > 0
    allocation = Allocation.of(problem.pair_count, pairs)
    if finished and (one_each or positive):
        why = "An agent gets at most one good" if one_each else "Only a matching gives everyone something"
        guarantee = f"{why}, and no matching is better for the worst off, then the next, and so on {_THEOREM}."
        return Outcome("optimal", allocation, (), guarantee, {"goods": claims})
    if one_each:
        return Outcome("feasible", allocation)
    division = Division.of(problem)
    owner = owners_of(problem, allocation)
    guarantee = (
        f"Leximin among matchings {_THEOREM}, with the other goods handed out afterwards. The best minimum is at most "
        f"{max(division.goods - division.agents + 1, 1)} times this one (Lemma 10)."
    )
    bounds = [singles_bound(division)[1]]
    if finished:
        outcome = conclude(problem, division, run, owner, bounds, guarantee, guarantees=["m-n+1"], **claims)
    else:
        outcome = conclude(problem, division, run, owner, bounds, "")
    if first_goal(problem).combine == "min":
        return outcome
    return replace(outcome, status="feasible", bounds=([division.real(bounds[0].value)],))


def _one_each(problem: Problem) -> bool:
    """Whether the quotas allow no agent a second good."""
    return bool(np.all(problem.member_bounds("agent")[1] < 2))


def _match(problem: Problem, one_each: bool, run: Run) -> tuple[Ints, bool]:
    """An agent who may go without gets a column of her own, worth 0."""
    agents, goods = len(problem.agents), len(problem.resources)
    lower, upper = problem.member_bounds("agent")
    optional = np.flatnonzero(lower <= 0)
    usable = np.flatnonzero(usable_pairs(problem) & (upper >= 1)[problem.pair_agent])
    ranks = dense_ranks(np.append(pair_values(problem)[usable], 0.0))
    rank = np.full((agents, goods + len(optional)), lexical.FORBIDDEN, dtype=np.int32)
    rank[problem.pair_agent[usable], problem.pair_resource[usable]] = ranks[:-1]
    rank[optional, goods + np.arange(len(optional))] = ranks[-1]
    required = np.zeros(rank.shape[1], dtype=bool)
    required[:goods] = one_each & (problem.member_bounds("resource")[0] > 0)
    column, finished = lexical.leximin_columns(rank, required, lambda: run.expired)
    matched = np.flatnonzero(column < goods)
    return problem.find_pairs(matched, column[matched]), finished

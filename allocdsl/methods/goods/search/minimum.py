"""Raises the minimum: the paper's roundings for a start, then local and exact searches of growing effort.

Every budget counts steps, not seconds, so a run that ends before its time limit always gives the same answer.
"""

from __future__ import annotations

import heapq
import math

import numpy as np

from allocdsl.ir import Floats, Ints
from allocdsl.methods.goods import big_small, binary_flow, submodular_matching, tree_rounding
from allocdsl.methods.goods.claims import everything_bound
from allocdsl.methods.goods.division import NOBODY, Division
from allocdsl.methods.goods.forest import Forest
from allocdsl.methods.goods.relaxation import Fractions, Relaxation, relax
from allocdsl.methods.goods.search import exchanges, tabu
from allocdsl.methods.goods.search.bundles import ConfigurationLP, Effort
from allocdsl.methods.goods.search.incumbent import Incumbent

_ROUND_STEPS = 1200
_CELLS_AT_EFFORT_ONE = 1_200_000  # of a knapsack table
_FINEST_TARGET = 1000  # larger ones are counted in coarser steps
_COARSEST_TARGET = 250


def take_turns(division: Division) -> Ints:
    """A first division, in no time: the worst off takes the good that she values most beside the others' bids."""
    value, owner = division.matrix, np.full(division.goods, NOBODY)
    bid = value / np.maximum(value.sum(axis=1, keepdims=True), 1e-300)
    wishes = np.argsort(-bid / np.maximum(bid.max(axis=0), 1e-300) ** 0.99, axis=1, kind="stable")
    turns, passed = [(0.0, agent) for agent in range(division.agents)], [0] * division.agents
    while turns:
        total, agent = heapq.heappop(turns)
        while len(ahead := wishes[agent, passed[agent] : passed[agent] + 64]) and owner[ahead].min() != NOBODY:
            passed[agent] += len(ahead)
        if len(ahead) and total < division.cap[agent] and value[agent, good := ahead[owner[ahead].argmin()]] > 0:
            owner[good] = agent
            heapq.heappush(turns, (total + value[agent, good], agent))
    return owner


def round_fractions(best: Incumbent) -> Relaxation:
    """Theorem 3 and Lemma 3."""
    division, run = best.division, best.run
    relaxation = relax(division, run, early=best.prove)
    best.prove(relaxation.bound)
    best.consider(Forest.of(division, relaxation.fractions).allocate(relaxation.level))
    if best.minimum < best.bound:
        best.consider(tree_rounding.divide(division, relaxation, run)[0])
        best.consider(exchanges.lift(division, best.owner, 1, run))
    return relaxation


def round_by_flows(best: Incumbent, relaxation: Relaxation) -> list[str]:
    """Corollary 1, Lemma 10 and Theorem 6, where they could promise more. Names the guarantees that now hold."""
    division, run, guarantees = best.division, best.run, ["1/n"]
    if best.minimum < best.bound and best.minimum < division.goods // division.agents * division.value.min():
        owner, _, bound = binary_flow.divide(division)
        best.consider(owner)
        best.prove(bound)
    if best.minimum < min(best.bound, division.best_good.min()):
        owner, bound = submodular_matching.singles_bound(division)
        best.consider(owner)
        best.prove(bound)
    if best.minimum < best.bound and (sizes := big_small.Sizes.of(division)):
        owner, bounds = big_small.divide(sizes, relaxation, run)
        best.consider(owner)
        for bound in bounds:
            best.prove(bound)
        guarantees.append("root n")
    return guarantees


def start_with_poor(best: Incumbent, divisor: int) -> Ints:
    """Theorem 4's rounding, and a bound for the goal as written. Returns the agents who seem best not left out."""
    division, run = best.division, best.run
    everyone = relax(division, run)
    best.consider(Forest.of(division, everyone.fractions).bicriteria(everyone.level, divisor))
    best.prove(everyone.bound)
    best.prove(everything_bound(division.most))
    most = relax(division, run, best.dropped, best.prove)
    best.prove(most.bound)
    best.consider(Forest.of(division, most.fractions).give_children())
    reached = np.minimum(np.minimum(most.fractions.totals(division, most.level), division.cap), most.level)
    return np.sort(np.lexsort((division.most, np.round(reached / (most.level or 1), 6)))[best.dropped :])


def improve(best: Incumbent, relaxation: Relaxation, effort: int, random: np.random.Generator) -> None:
    """One stage of search. Its work grows in proportion to `effort`, and it stops when the bound is met."""
    division, run, weights = best.division, best.run, relaxation.weights
    steps = min(_ROUND_STEPS + min(division.goods, 4 * _ROUND_STEPS), len(division.value))
    grain = _grain(best, effort)
    # Where the bundles can be searched exactly, tabu search has only to come close.
    patience = effort if grain == 1 and division.integral else 4 * effort
    failures = 0
    while failures < patience and not best.done:
        run.progress(f"searching: minimum {division.real(best.minimum):g}, bound {division.real(best.bound):g}")
        # Welfare that a search has spent is hard to win back, so most rounds start afresh from the fractions.
        start = best.owner if failures % 3 == 2 else _draw(division, relaxation.fractions, random)
        rose = best.consider(
            tabu.raise_minimum(division, start, weights, (best.minimum, best.bound), steps, random, run)
        )
        if not rose and not best.done:
            owner = exchanges.lift(division, best.owner, 1, run)
            rose = best.consider(exchanges.regroup(division, owner, best.fairness, steps // 20, random, run))
        failures = 0 if rose else failures + 1
    if not best.done and (grain := _grain(best, effort)):
        _search_bundles(best, weights, grain, Effort(6000 * effort, 20_000 * effort))


def _draw(division: Division, fractions: Fractions, random: np.random.Generator) -> Ints:
    """Each good to one of those who share it, with a chance equal to her share."""
    pairs = fractions.pairs[np.argsort(random.exponential(size=len(fractions.pairs)) / fractions.share)]
    first = np.unique(division.good[pairs], return_index=True)[1]
    return np.maximum(division.hand_out(division.owners(pairs[first])), 0)


def _grain(best: Incumbent, effort: int) -> float | None:
    """The step in which a knapsack table can afford to count values; None if any would be too coarse to help."""
    division = best.division
    affordable = _CELLS_AT_EFFORT_ONE * effort // (division.agents * (division.goods + 1) or 1)
    if division.goods > 500:
        return None
    if division.integral and best.bound <= min(affordable, _FINEST_TARGET * effort):
        return 1.0
    if affordable < _COARSEST_TARGET or division.goods > 12 * division.agents:
        return None
    grain = best.bound / min(affordable, _FINEST_TARGET * effort)
    return math.ceil(grain) if division.integral else grain


def _search_bundles(best: Incumbent, weights: Floats, grain: float, effort: Effort) -> None:
    """Values are rounded up to the grain, so a target that is out of reach is out of reach in truth."""
    division = best.division
    safety = 1.0 if division.integral else 1 + 1e-12
    market = ConfigurationLP(
        np.ceil(np.minimum(division.matrix, best.bound) / grain * safety).astype(np.intp), weights, best.run
    )
    low, high = int(best.minimum // grain) + 1, math.ceil(best.bound / grain)
    searching = True
    while low <= high and not best.done:
        target = low + (high - low) // (3 if searching else 2)
        answer = market.reach(target, effort if searching else None)
        if not isinstance(answer, str):
            best.consider(answer)
            low = max(target, int(best.minimum // grain)) + 1
        elif answer == "impossible":
            best.limit((target - 1) * grain * safety)
            high = target - 1
        elif searching and target > low:
            high = target - 1
        else:
            # Nothing more will be found with this effort, but prices alone may still lower the bound.
            low, high, searching = target + 1, math.ceil(best.bound / grain) if searching else high, False


def restricted(best: Incumbent, members: Ints) -> Incumbent:
    """A search among these agents alone, whose every find is passed on."""
    inner = Incumbent(best.division.among(members), best.run)

    def pass_on() -> None:
        best.consider(members[inner.owner])
        if best.closed:
            inner.bound = 0.0  # which ends its search

    inner.on_change = pass_on
    inner.consider(take_turns(inner.division))
    return inner

"""The capped linear program of max-min division (Golovin 2005, Section 3.1).

LP(level) shares out the goods in fractions, no good counting for more than the level. The paper's kappa* is the
highest level that LP(level) gives every agent, and no whole division does better. The solver is trusted for nothing:
its duals are only tried as weights, and the bound is what those weights prove.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from allocdsl import backends
from allocdsl.errors import BackendError
from allocdsl.formulation import Builder, Linear, Program
from allocdsl.ir import Bools, Floats, Ints, Ragged, max_by
from allocdsl.ir.tolerances import SOLVER_NOISE
from allocdsl.methods.goods.claims import Bound
from allocdsl.methods.goods.division import Division
from allocdsl.runtime.run import OutOfTime, Run

_MARGIN = 1 + 1e-11  # far above the rounding error of a sum of positive terms
_FEW_PAIRS = 3000  # up to here the program holds every pair from the start
_LEAST_SHARE = 1e-10
_LARGEST_COEFFICIENT = 1e7


@dataclass(frozen=True, eq=False)
class Fractions:
    """A fractional division: a positive share for some of the pairs."""

    pairs: Ints
    share: Floats

    def totals(self, division: Division, cap: float = math.inf) -> Floats:
        worth = np.minimum(division.value[self.pairs], cap) * self.share
        return np.bincount(division.agent[self.pairs], worth, division.agents).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """kappa* with its proof, and a fractional division that reaches it."""

    bound: Bound
    weights: Floats
    fractions: Fractions

    @property
    def level(self) -> float:
        return self.bound.value


def relax(division: Division, run: Run, dropped: int = 0, early: Callable[[Bound], None] | None = None) -> Relaxation:
    """Find kappa* from above: each program's duals prove a lower level, until one is reached.

    With agents `dropped`, the totals cut off at the level need only add up to the level for each of the others.
    `early` is told the bound that is known before any program is solved.
    """
    weights = _rough_weights(division, run)
    bound = weighted_bound(division, weights, dropped)
    if early is not None:
        early(bound)
    fractions = Fractions(np.zeros(0, dtype=np.intp), np.zeros(0))
    while bound.value > 0:
        level = bound.value
        fractions, weights = _solve(division, np.minimum(division.value / level, 1), weights, dropped, run)
        lower = weighted_bound(division, weights, dropped)
        if lower.value >= level:
            break
        bound = lower
        reached = np.minimum(fractions.totals(division, bound.value), bound.value)
        enough = bound.value * (1 - SOLVER_NOISE / 100)
        if reached.sum() >= enough * (division.agents - dropped) if dropped else reached.min() >= enough:
            break
    return Relaxation(bound, weights, fractions)


def relax_uncapped(division: Division, run: Run) -> Fractions:
    """The best fractional division when every good counts in full: the paper's LP0."""
    if not division.most.all():
        return Fractions(np.zeros(0, dtype=np.intp), np.zeros(0))
    scaled = np.minimum(division.value / division.best_good.min(), _LARGEST_COEFFICIENT)
    return _solve(division, scaled, _rough_weights(division, run), 0, run)[0]


def weighted_bound(division: Division, weights: Floats, dropped: int = 0) -> Bound:
    """The least bound that these weights prove.

    If all agents reach a level, their weighted totals add up to the level times the sum of the weights. The goods
    cannot supply more than each one's highest weighted value, and none need count for more than the level.
    """
    demand = float(np.sort(weights)[: division.agents - dropped].sum())
    pair_weight = weights[division.agent]

    def supply(level: float) -> float:
        return float(max_by(division.good, pair_weight * np.minimum(division.value, level), division.goods).sum())

    def refuted(level: float) -> bool:
        return supply(level) * _MARGIN < level * demand

    def proven(value: float) -> Bound:
        return Bound(value, "weights", np.flatnonzero(weights), weights, dropped)

    low = float(division.value.min(initial=np.inf))
    if demand <= 0:
        return proven(math.inf)
    if low == math.inf or refuted(low):
        return proven(0.0)
    high = supply(math.inf) * _MARGIN**2 / demand
    high = math.floor(high) + 1.0 if division.integral else high
    grain = 1.0 if division.integral else 0.0
    if high - grain >= division.value.max():
        return proven(high - grain)
    while high - low > max(grain, 1e-11 * high):
        middle = math.sqrt(low * high) if high > 4 * low else (low + high) / 2
        middle = float(math.floor(middle)) if division.integral else middle
        low, high = (low, middle) if refuted(middle) else (middle, high)
    return proven(high - grain)


def _rough_weights(division: Division, run: Run) -> Floats:
    """Weights under which the goods, each shared among those who weigh it highest, give about equal totals."""
    if not len(division.value):
        return np.ones(division.agents)
    everything = np.bincount(division.agent, division.value, division.agents)
    log_weight = -np.log(np.maximum(everything, division.value.min()))
    if len(division.value) > _FEW_PAIRS and everything.all():
        log_value = np.log(division.value)
        for sharpness in np.geomspace(4, 200, 30):
            run.check_time()
            bid = log_weight[division.agent] + log_value
            bid -= bid.min()
            share = np.exp(sharpness * (bid - max_by(division.good, bid, division.goods)[division.good]))
            share /= np.bincount(division.good, share)[division.good]
            log_total = np.log(np.bincount(division.agent, share * division.value, division.agents) + 1e-300)
            log_weight -= np.clip(log_total - np.median(log_total), -2, 2) / sharpness
    return np.exp(log_weight - log_weight.max())


def _solve(division: Division, value: Floats, weights: Floats, dropped: int, run: Run) -> tuple[Fractions, Floats]:
    """Solve over the pairs that `weights` favour, adding those that the duals want, until they want none."""
    inside = np.full(len(value), len(value) <= _FEW_PAIRS)
    if not inside.all():
        bid = weights[division.agent] * value
        closeness = bid / np.maximum(max_by(division.good, bid, division.goods), 1e-300)[division.good]
        inside = _leaders(division, closeness > 0.95, closeness, 4)
        inside |= _leaders(division, np.bincount(division.agent, inside)[division.agent] == 0, closeness, 1)
    columns, solution = np.flatnonzero(inside), None
    while True:
        program = _program(division, value, columns, dropped)
        solution = backends.solve(program, run, warm=solution, duals=True)
        if solution.stop != "finished":
            raise OutOfTime
        if solution.values is None or solution.duals is None:
            raise BackendError("the back end called the fractional division " + solution.status, hint="try another")
        weights, price = np.split(np.abs(solution.duals[: division.agents + division.goods]), [division.agents])
        bid = weights[division.agent] * value
        wanted = ~inside & (bid > price[division.good] * (1 + 1e-9) + 1e-13)
        if not wanted.any():
            break
        added = _leaders(division, wanted, bid / (price[division.good] + 1e-12), 2)
        columns, inside = np.concatenate([columns, np.flatnonzero(added)]), inside | added
    share = solution.values[-len(columns) :]
    share = share / np.maximum(np.bincount(division.good[columns], share), 1)[division.good[columns]]
    return Fractions(columns[share > _LEAST_SHARE], share[share > _LEAST_SHARE]), weights


def _leaders(division: Division, among: Bools, score: Floats, few: int) -> Bools:
    """Of these pairs, the best few of each good and of each agent. Ties are scattered, so that all agents get some."""
    pairs = np.flatnonzero(among)
    pairs = pairs[np.argsort(-score[pairs] * (1 + 1e-7 * np.random.default_rng(0).random(len(pairs))))]
    chosen = np.zeros(len(among), dtype=bool)
    for member, count, most in (
        (division.good, division.goods, few),
        (division.agent, division.agents, few * max(2, division.goods // division.agents)),
    ):
        rows = Ragged.group(member[pairs], count, pairs)
        chosen[rows.index[np.arange(len(pairs)) - rows.start[rows.row] < most]] = True
    return chosen


def _program(division: Division, value: Floats, pairs: Ints, dropped: int) -> Program:
    """The agents' rows come first, then the goods'. The pairs' columns come last."""
    builder = Builder()
    level = Linear.of(builder.add_columns(1))
    counted = Linear.of(builder.add_columns(division.agents)) if dropped else level
    share = builder.add_columns(len(pairs))
    builder.add_rows(Linear.entries(division.agents, division.agent[pairs], share, value[pairs]) - counted, lower=0)
    builder.add_rows(Linear.entries(division.goods, division.good[pairs], share), upper=1)
    if dropped:
        builder.add_rows(counted - level, upper=0)
        builder.add_rows(counted.sum() - level * (division.agents - dropped), lower=0)
    return builder.program(level * division.agents)  # so that the duals are near 1, well above a solver's tolerance

"""The best fractional allocation: a vertex, with prices that prove it.

An LP is solved over a core of options, which the price method picks in a large market. All options are then priced
with its duals, those that were wrongly left out come back, and so on until the prices' bound meets the value. A
concave objective enters as straight pieces, which are shortest around the latest totals.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from allocdsl import backends
from allocdsl.errors import BackendError
from allocdsl.formulation import Linear, Solution
from allocdsl.ir import Floats, Ints
from allocdsl.ir.tolerances import LEAST_GAP
from allocdsl.methods.groups import prices as price_method
from allocdsl.methods.groups.market import Infeasible, Market, Prices, union
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.programs import CoreProgram
from allocdsl.runtime.run import Declined, OutOfTime, Run

LOW_DIMENSION = 2_500  # options beyond one per agent; up to here the whole LP is faster than the price method

_COST = 1e3  # of the dearest step, so that a solver's tolerance on costs is far below it
_PIECES = 5e-8 * 1.5 ** np.arange(49)  # the ends of the pieces, as logarithms of their ratio to the centre
_STEEPEST = 1e6
_RECENTRINGS = 25


@dataclass(frozen=True, eq=False)
class Relaxed:
    """A vertex of the market with the objective's totals as further rows."""

    options: Ints  # those with a positive share, ascending
    shares: Floats
    totals: Floats  # of the objective
    prices: Prices
    bound: float  # on the objective, by the prices
    reduced_cost: Floats  # per option: an allocation that uses it falls at least this far below the bound
    core: Ints


def relax(market: Market, objective: Objective, run: Run, core: Ints | None = None, sharp: bool = False) -> Relaxed:
    """The optimum of the relaxation, starting from `core` if one is known. Raises Infeasible or OutOfTime.

    A concave value settles long before the totals do. With `sharp`, and in a small market, they must settle too.
    """
    sharp = sharp or market.dimension <= LOW_DIMENSION
    core, guide, centre, rough = _opening(market, objective, run, core)
    proof: tuple[float, Prices, Floats] | None = None
    entering, recentrings, repaired = 4 * len(market.loads.upper) + 500, 0, False
    while True:
        base = market.top(core, -guide[core])
        found = _solve_core(CoreProgram(market, core, base), objective, centre, run)
        if found is None:
            if repaired:
                raise Declined("its LP is too close to infeasible for the solver to decide")
            core, repaired = _feasible_core(market, core, guide, run), True
            continue
        options, shares, prices = found
        totals = objective.totals.at(options, shares)
        value, score = objective.value(totals), prices.scores(market, objective.totals)
        bound, reduced_cost = objective.bound(prices.goal, prices.worth(market, score)), market.reduced_cost(score)
        if proof is None or bound < proof[0]:
            proof = bound, prices, reduced_cost
        allowed = LEAST_GAP * objective.size(value)
        if rough is not None and proof[0] - value > allowed:
            # Among ties a core has many duals, most of which are poor for the options outside it.
            rough_score = rough.scores(market, objective.totals)
            if (rough_bound := objective.bound(rough.goal, rough.worth(market, rough_score))) < proof[0]:
                proof = rough_bound, rough, market.reduced_cost(rough_score)
            rough = None
        settled = objective.kind != "concave" or np.allclose(totals, centre, rtol=_PIECES[1], atol=0)
        if proof[0] - value <= allowed and (settled or not sharp):
            break
        loss = np.minimum.reduceat(reduced_cost[core], np.flatnonzero(np.diff(market.agent[core], prepend=-1)))
        if proof[0] - value > allowed and loss.sum() > max(allowed / 2, 1e-13 * np.abs(score[options]).sum()):
            wronged = np.argsort(-loss, kind="stable")[: min(entering, np.count_nonzero(loss))]
            core = union(core, market.top(np.flatnonzero(reduced_cost == 0), -guide[reduced_cost == 0])[wronged])
            entering += entering // 2
        elif settled or (recentrings := recentrings + 1) > _RECENTRINGS:
            break
        centre = totals
    return Relaxed(options, shares, totals, proof[1], max(proof[0], value), proof[2], core)


def _opening(
    market: Market, objective: Objective, run: Run, known: Ints | None
) -> tuple[Ints, Floats, Floats, Prices | None]:
    """The first core, a rough reduced cost for each option, rough totals, and perhaps rough prices."""
    core: Ints = np.arange(market.option_count)
    guide, centre = np.zeros(market.option_count), (objective.least + objective.most) / 2
    if objective.curve is not None and backends.abilities(run).concave:
        with suppress(BackendError):  # conic solvers give up on some programs; the other route does not
            if (found := _solve_concave(market, objective, run)) is not None:
                return found[0][found[1] > 1e-6], guide, objective.totals.at(*found), None
    rough = None
    if market.dimension > LOW_DIMENSION:
        priced = market if price_method.price_count(market) <= price_method.MOST_PRICES else replace(market, side=())
        if price_method.price_count(priced) <= price_method.MOST_PRICES:
            run.progress("finding prices")
            guess = price_method.guess(priced, objective, run)
            core, guide, centre = guess.core(priced), guess.reduced_cost, guess.totals
            rough = guess.prices if priced is market else None
    return core if known is None else union(core, known), guide, centre, rough


def _solve_concave(market: Market, objective: Objective, run: Run) -> tuple[Ints, Floats] | None:
    """The convex program as it stands, for a back end that takes one. Its answer is no vertex."""
    assert objective.curve is not None
    program = CoreProgram(market, np.arange(market.option_count))
    program.add_all_limits()
    totals = program.add_columns(len(objective), lower=-np.inf)
    curve, scale = replace(objective.curve, columns=totals), np.ones(len(objective))
    if curve.kind != "curve":  # conic solvers need totals near 1, and a change of units only changes the weights
        scale = objective.most
        weight = curve.weight * (1.0 if curve.kind == "log" else (scale / scale.min()) ** curve.exponent)
        curve = replace(curve, weight=weight / weight.max())
    program.add_rows(program.linear(objective.totals) * (1 / scale) - Linear.of(totals), lower=0.0)
    solution = backends.solve(program.program(concave=(curve,)), run)
    return None if solution.values is None else program.shares(solution.values)


def _solve_core(
    program: CoreProgram, objective: Objective, centre: Floats, run: Run
) -> tuple[Ints, Floats, Prices] | None:
    """The options in use, their shares and the prices; None if the core cannot meet the limits."""
    limit_rows = program.add_all_limits()
    totals, unit = program.linear(objective.totals), objective.totals.unit
    if objective.kind == "concave":
        asked, gain, scale = _add_pieces(program, objective, centre)
    else:
        scale = float(unit.min())
        gain = Linear.of(program.add_columns(1, lower=-np.inf))
        asked = gain * scale + float(totals.constant.min())
    goal_rows = program.add_rows((totals - asked) * (1 / unit), lower=0.0)
    solution = backends.solve(program.program(gain * _COST), run, duals=True, vertex=True)
    if solution.status == "infeasible":
        return None
    values, duals = _finished(solution)
    duals = duals * (scale / _COST)
    prices = _limit_prices(program.market, limit_rows, duals)
    return *program.shares(values), Prices(np.maximum(-duals[goal_rows] / unit, 0.0), prices)


def _add_pieces(program: CoreProgram, objective: Objective, centre: Floats) -> tuple[Linear, Linear, float]:
    """The curve as straight pieces. Returns the totals that they stand for, their gain, and the gain's unit."""
    unit, base = objective.totals.unit, np.minimum(objective.least, 0.0)
    span = np.maximum(objective.most - base, 1e-9 * unit)
    excess = np.maximum(centre - base, 1e-9 * span)
    ends = base + excess * np.exp(np.concatenate([-_PIECES[::-1], [0.0], _PIECES]))[:, None]
    middle = len(_PIECES)
    with np.errstate(over="ignore"):
        slopes = objective.tangent((ends[1:] + ends[:-1]) / 2)[1] * unit
    usual = slopes[middle][np.isfinite(slopes[middle]) & (slopes[middle] > 0) & (excess > 1e-8 * span)]
    typical = np.sort(usual if len(usual) else unit)
    scale = float(typical[len(typical) // 2])
    steepest = _STEEPEST * max(float(usual.max(initial=0.0)) / scale, 1.0)
    with np.errstate(over="ignore"):
        slopes = np.minimum.accumulate(np.clip(slopes / scale, 0.0, steepest), axis=0)
    length = np.diff(ends, axis=0) / unit
    length[0] = length[-1] = np.inf
    direction = np.where(np.arange(len(length)) < middle, -1.0, 1.0)[:, None]
    pieces = program.add_columns(length.size, upper=length.ravel())
    asked = Linear.entries(len(unit), np.tile(np.arange(len(unit)), len(length)), pieces, (direction * unit).ravel())
    return asked + ends[middle], Linear.of(pieces, (direction * slopes).ravel()), scale


def _finished(solution: Solution) -> tuple[Floats, Floats]:
    if solution.status == "unbounded":
        raise Declined("the solver took its bounded LP for an unbounded one")
    if solution.status != "optimal" or solution.values is None or solution.duals is None:
        raise OutOfTime
    return solution.values, solution.duals


def _limit_prices(market: Market, rows: list[Ints], duals: Floats) -> tuple[Floats, ...]:
    """Duals as prices. Noise on the side of a missing bound is dropped."""
    prices = (-duals[at] / limit.totals.unit for limit, at in zip(market.limits, rows, strict=True))
    return tuple(
        np.where(np.isfinite(np.where(price > 0, limit.lower, limit.upper)), price, 0.0) + 0.0
        for limit, price in zip(market.limits, prices, strict=True)
    )


def _feasible_core(market: Market, core: Ints, guide: Floats, run: Run) -> Ints:
    """A larger core that can meet the limits, found by minimizing their misses. Raises Infeasible if there is none."""
    entering = 4 * len(market.loads.upper) + 500
    while True:
        program = CoreProgram(market, core, market.top(core, -guide[core]))
        gives, misses = zip(*map(program.add_give, market.limits), strict=True)
        rows = [program.add_loads(market.spare, gives[0]), *map(program.add_limit, market.side, gives[1:])]
        solution = backends.solve(program.program(-Linear.stack(misses)), run, duals=True)
        prices = Prices(np.zeros(0), _limit_prices(market, rows, _finished(solution)[1]))
        assert solution.objective is not None
        if solution.objective > -1e-8:
            return core
        score = prices.scores(market, None)
        held = score[market.top(core, score[core])]
        better = np.flatnonzero(score > np.repeat(held, market.degree) + 1e-9)
        if shortage := prices.shortage(market):
            raise Infeasible(market.spare + shortage)
        if not len(better):
            return core
        core = union(core, better[np.argsort(guide[better], kind="stable")[:entering]])
        entering *= 2

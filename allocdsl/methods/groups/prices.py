"""The price method: nearly optimal prices, from Newton steps on a smoothed dual of the relaxation.

Given a weight per group and a price per resource, each agent takes her best option. Her maximum is replaced by a
log-sum-exp, whose temperature falls round by round, and a barrier keeps each price on its side of 0. A round looks
only at the agents who have a second option of small reduced cost, so rounds get cheaper. The result is a guess, which
the LP of relaxation.py makes exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from allocdsl.ir import Floats, Ints, Ragged
from allocdsl.ir.arrays import sum_by
from allocdsl.methods.groups.market import Infeasible, Market, Prices
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.smoothing import Demand, Smoothed, owner_matrix
from allocdsl.runtime.run import Run

MOST_PRICES = 6_000  # the Newton system is dense

_FIRST_TEMPERATURE = 0.18  # times the typical lead of an agent's best option
_COOLING = 3.0
_TIED = 3e-8  # times the typical lead: options that are still this close count as tied
_LINEAR_TIED = 1e-4  # the same for a sum or min once only ties are left; no curve makes their weights differ hugely
_PLATEAU = 0.03  # of the dimension: a smaller change over three rounds shows that only ties are left
_LEAP = 20.0
_WINDOW = 9.0  # temperatures; an option further behind its agent's best is set aside for the round
_CORE_WINDOW = 6.0
_WAYS = 2
_RADIUS = 4.0  # temperatures that a price may move in a step
_BARRIER = 0.1  # temperatures
_WIDENING = 0.01  # of each bound, in seats, so that prices stay finite when every seat is needed
_SAMPLED_ROUNDS = 2  # the hottest rounds would look at every option, so they look at a sample of the agents
_SAMPLE = 120  # options per price
_LONGEST_STRIDE = 20
_HIGH_DIMENSION = 200_000
_SMALL_SYSTEM = 800
_BALANCED = 0.5  # temperatures per price: a step that gains less is the last of its round
_STEPS = 8
_ROUNDS = 50
_REPEATS = 4  # of a round that ends unbalanced


@dataclass(frozen=True, eq=False)
class Guess:
    """Where the price method stands after a round."""

    prices: Prices
    reduced_cost: Floats  # per option
    temperature: float
    totals: Floats  # of the objective

    def core(self, market: Market) -> Ints:
        """Each agent's options of small reduced cost, and the cheapest ways into and out of each resource.

        Without the last, the LP could put almost any price on a resource that no close call touches.
        """
        near = self.reduced_cost <= _CORE_WINDOW * self.temperature
        close = np.flatnonzero((self.reduced_cost > 0) & (self.reduced_cost <= 30 * _CORE_WINDOW * self.temperature))
        close = close[np.argsort(self.reduced_cost[close], kind="stable")]
        best, held = np.flatnonzero(self.reduced_cost == 0), np.zeros(len(market.start), dtype=np.intp)
        held[market.agent[best]] = market.resource[best]
        for resource in (market.resource[close], held[market.agent[close]]):
            ways = Ragged.group(resource, len(market.loads.upper) + 1, close)
            near[ways.index[np.arange(len(close)) - ways.start[ways.row] < _WAYS]] = True
        return np.flatnonzero(near)


def price_count(market: Market) -> int:
    return sum(int(np.isfinite(limit.lower).sum() + np.isfinite(limit.upper).sum()) for limit in market.limits)


def guess(market: Market, objective: Objective, run: Run) -> Guess:
    """Cool until about as few agents are undecided as a vertex needs."""
    wanted = 4 * (price_count(market) + len(objective)) + 200
    for found in rounds(market, objective, run):
        if np.count_nonzero(found.reduced_cost <= _CORE_WINDOW * found.temperature) - len(market.start) <= wanted:
            break
    return found


def rough_bound(market: Market, objective: Objective, run: Run) -> float:
    """A true bound on the objective, from the first rounds alone."""
    *_, found = islice(rounds(market, objective, run), 1 if market.dimension > _HIGH_DIMENSION else 3)
    worth = found.prices.worth(market, found.prices.scores(market, objective.totals))
    return objective.bound(found.prices.goal, worth)


def rounds(market: Market, objective: Objective, run: Run) -> Iterator[Guess]:
    """Ever better guesses; at least one. Ties that no cooling resolves are broken by a little noise."""
    dual = _Dual(market, objective)
    reduced_cost = market.reduced_cost(dual.prices().scores(market, objective.totals))
    lead = float(reduced_cost @ reduced_cost / reduced_cost.sum()) if reduced_cost.any() else 1.0
    temperature, repeats = _FIRST_TEMPERATURE * lead, 0
    tied = lead * _TIED
    history: list[tuple[Floats, float, int]] = []  # the point, temperature and dimension of the last rounds
    near = np.zeros(market.option_count, dtype=bool)
    dual.point[: dual.bound_count] = temperature / dual.unit[: dual.bound_count]
    noise = None if reduced_cost.any() else _noise(market, temperature)
    if (stride := min(_LONGEST_STRIDE, market.dimension // max(_SAMPLE * dual.bound_count, 20_000))) > 1:
        sample = np.flatnonzero(market.agent % stride == 0)
        for _ in range(_SAMPLED_ROUNDS):
            view = Smoothed(market, dual.blocks, dual.matrices, sample, noise, temperature, stride)
            totals, _ = dual.descend(view, run)
            temperature /= _COOLING
        score = dual.prices().scores(market, objective.totals)
        reduced_cost = market.reduced_cost(score if noise is None else score + noise)
        yield Guess(dual.prices(), reduced_cost, temperature * _COOLING, totals)
    for _ in range(_ROUNDS):
        # A round that is repeated keeps its options, or the prices would swing between two sets of them.
        near = (reduced_cost <= _WINDOW * temperature) | (near & bool(repeats))
        options = np.flatnonzero(near)
        dimension = len(options) - len(market.start)
        if noise is None and temperature < tied:
            noise = _noise(market, temperature)
        view = Smoothed(market, dual.blocks, dual.matrices, options, noise, temperature)
        totals, balanced = dual.descend(view, run)
        prices = dual.prices()
        score = prices.scores(market, objective.totals)
        reduced_cost = market.reduced_cost(score if noise is None else score + noise)
        returned = np.count_nonzero(reduced_cost <= 2 * temperature) - np.count_nonzero(
            reduced_cost[options] <= 2 * temperature
        )
        balanced = balanced and bool(returned <= 0.02 * dimension)
        if not balanced:
            _refute(market, prices)
        repeats = 0 if balanced else repeats + 1
        if balanced or repeats > _REPEATS or run.expired:
            yield Guess(prices, reduced_cost, temperature, totals)
            if run.expired:
                return
            colder = temperature / _COOLING
            history = [*history[-2:], (dual.point, temperature, dimension)] if not repeats else []
            if noise is None and len(history) == 3 and np.ptp([past[2] for past in history]) <= _PLATEAU * dimension:
                # With only ties left, the prices are linear in the temperature and can be carried a long way.
                colder, tied = temperature / _LEAP, tied if objective.kind == "concave" else lead * _LINEAR_TIED
                dual.extrapolate(history[1][0], (temperature - colder) / (history[1][1] - temperature))
            temperature, repeats = colder, 0
    yield Guess(prices, reduced_cost, temperature, totals)


def _refute(market: Market, prices: Prices) -> None:
    """Prices that run away mark limits that nothing can meet. Raises Infeasible if these prove that."""
    loads, *side = prices.limits
    dear = np.where(np.abs(loads) > np.abs(loads).max(initial=0.0) / 2, np.sign(loads), 0.0)
    shortages = [
        trial.shortage(market)
        for trial in (Prices(prices.goal, (dear, *(0 * each for each in side))), Prices(prices.goal, prices.limits))
    ]
    if max(shortages) > 0:
        raise Infeasible(market.spare + max(shortages))


def _noise(market: Market, temperature: float) -> Floats:
    """With Gumbel noise, the chance that an option is best is its share in the softmax, so the prices still fit."""
    return temperature * np.random.default_rng(0).gumbel(size=market.option_count)


class _Dual:
    """The smoothed dual. Its variables are all positive: one for each finite bound, then one for each goal total."""

    def __init__(self, market: Market, objective: Objective) -> None:
        self.market, self.objective = market, objective
        self.blocks = [*(limit.totals for limit in market.limits), objective.totals]
        self.matrices = [owner_matrix(block) for block in self.blocks]
        lower = np.concatenate([limit.lower for limit in market.limits])
        upper = np.concatenate([limit.upper for limit in market.limits])
        above, below = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
        self.row_count, self.bound_count = len(lower) + len(objective), len(above) + len(below)
        self.row = np.concatenate([above, below, len(lower) + np.arange(len(objective))])
        self.sign = np.where(np.arange(len(self.row)) < len(above), -1.0, 1.0)
        self.unit = np.concatenate([block.unit for block in self.blocks])[self.row]
        self.limit = np.concatenate([-upper[above], lower[below]]) - _WIDENING * self.unit[: self.bound_count]
        self.seat_count = int(np.count_nonzero(above < len(market.loads.upper))) if market.spare else 0
        self.point = np.zeros(len(self.row))
        self.demand = Demand(objective)
        self.point[self.bound_count :] = self.demand.first_weights

    def extrapolate(self, earlier: Floats, length: float) -> None:
        self.point = self._normalized(np.maximum(self.point + length * (self.point - earlier), self.point / _LEAP))

    def _normalized(self, point: Floats) -> Floats:
        if self.objective.kind != "concave":
            point[self.bound_count :] /= point[self.bound_count :].sum()
        return point

    def _by_row(self, point: Floats) -> Floats:
        return sum_by(self.row, self.sign * point, self.row_count)

    def prices(self) -> Prices:
        *limits, goal = np.split(self._by_row(self.point), np.cumsum([len(block) for block in self.blocks[:-1]]))
        return Prices(goal, tuple(limits))

    def _own_terms(self, point: Floats, temperature: float) -> tuple[float, Floats, Floats, Floats]:
        """The dual less the agents' part: its value, the totals that it asks for, how fast the goal's fall with their
        weights, and each resource's share of the spare seats."""
        bounds, barrier = point[: self.bound_count], _BARRIER * temperature
        value, totals, falling = self.demand.at(point[self.bound_count :], barrier)
        value -= float(self.limit @ bounds + barrier * np.log(bounds).sum())
        asked = np.concatenate([self.limit + barrier / bounds, totals])
        spread = np.zeros(0)
        if self.seat_count:
            dearest = bounds[: self.seat_count].max()
            spread = np.exp((bounds[: self.seat_count] - dearest) / temperature)
            value += self.market.spare * (dearest + temperature * np.log(spread.sum()))
            spread /= spread.sum()
            asked[: self.seat_count] -= self.market.spare * spread
        return value, asked, falling, spread

    def descend(self, view: Smoothed, run: Run) -> tuple[Floats, bool]:
        """Damped Newton steps. Returns the goal's totals, and whether the steps came to rest."""
        temperature, goal = view.temperature, slice(self.bound_count, None)
        value, shares = view.evaluate(self._by_row(self.point))
        balanced = False
        for _ in range(_STEPS):
            reached = self.sign * view.totals(shares)[self.row]
            own, asked, falling, spread = self._own_terms(self.point, temperature)
            gradient = reached - asked
            if self.objective.kind != "concave":  # the weights add up to 1, so only differences count
                gradient[goal] -= self.point[goal] @ gradient[goal]
            step = self._step(view.hessian(shares), gradient, falling, spread, temperature)
            gain = -float(gradient @ step)
            if not np.isfinite(gain) or run.expired:
                break
            for length in 0.4 ** np.arange(8):
                trial = self._normalized(np.maximum(self.point + length * step, 0.05 * self.point))
                trial_value, trial_shares = view.evaluate(self._by_row(trial))
                if trial_value + self._own_terms(trial, temperature)[0] <= value + own:
                    self.point, value, shares = trial, trial_value, trial_shares
                    break
            balanced = gain < _BALANCED * view.copies * temperature * len(step)
            if balanced or self.point is not trial:
                break
        return view.totals(shares)[self.row[goal]], balanced

    def _step(self, by_row: Any, gradient: Floats, falling: Floats, spread: Floats, temperature: float) -> Floats:
        point, goal = self.point, slice(self.bound_count, None)
        hessian = by_row if np.array_equal(self.row, np.arange(self.row_count)) else by_row[np.ix_(self.row, self.row)]
        above = np.count_nonzero(self.sign < 0)
        hessian[:above, above:] *= -1
        hessian[above:, :above] *= -1
        # As in a primal-dual method, a row with room to spare sends its price straight to where the barrier holds it.
        curvature = (_BARRIER * temperature / point + np.maximum(gradient, 0.0)) / point
        if self.objective.kind == "concave":
            curvature[goal] = falling
        if seats := self.seat_count:
            hessian[:seats, :seats] += self.market.spare / temperature * (np.diag(spread) - np.outer(spread, spread))
        radius = _RADIUS * temperature / self.unit
        radius[goal] = np.maximum(radius[goal], point[goal] / 2)
        diagonal = np.diag_indices_from(hessian)
        hessian[diagonal] = hessian[diagonal] * (1 + 1e-13) + np.maximum(curvature, np.abs(gradient) / radius)
        try:
            step, together = _solve(hessian, np.column_stack([-gradient, np.arange(len(point)) >= self.bound_count])).T
        except np.linalg.LinAlgError:
            return np.full(len(point), np.nan)
        if self.objective.kind != "concave":
            step = step - together * (step[goal].sum() / together[goal].sum())
        return step


def _solve(definite: Floats, right: Floats) -> Floats:
    """Cholesky takes half the time of LU, but only in a large system does that pay for importing it."""
    if len(definite) <= _SMALL_SYSTEM:
        scale = 1 / np.sqrt(definite.diagonal())[:, None]
        definite *= scale
        definite *= scale.T
        return scale * np.linalg.solve(definite.T, scale * right)
    from scipy.linalg import cho_factor, cho_solve

    return cho_solve(
        cho_factor(definite.T, lower=True, overwrite_a=True, check_finite=False), right, check_finite=False
    )

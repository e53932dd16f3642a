"""The price method: nearly optimal prices, from Newton steps on a smoothed dual of the relaxation.

Given a weight per group and a price per resource, each agent takes her best option. Her maximum is replaced by a
log-sum-exp, whose temperature falls round by round, and a barrier keeps each price on its side of 0. A round looks
only at the agents whose best option has a close rival, so rounds get cheaper. The result is a guess: the LP of
relaxation.py makes it exact, and no claim rests on it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from allocdsl.ir import Floats, Ints
from allocdsl.methods.groups.market import Market, Prices
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.smoothing import Smoothed, owner_matrix
from allocdsl.run import Run

MOST_PRICES = 6_000  # the Newton system is dense

_FIRST_TEMPERATURE = 0.25  # times the typical lead of an agent's best option
_COOLING = 3.0
_WINDOW = 9.0  # temperatures; an option further behind its agent's best is set aside for the round
_CORE_WINDOW = 6.0
_RADIUS = 4.0  # temperatures that a price may move in a step
_BARRIER = 0.1  # temperatures
_WIDENING = 0.01  # of each bound, in seats, so that prices stay finite when every seat is needed
_SAMPLED_ROUNDS = 2  # the hottest rounds would look at every option, so they look at a sample of the agents
_SAMPLE = 120  # options per price
_LONGEST_STRIDE = 20
_STEPS = 8
_ROUNDS = 40
_REPEATS = 4  # of a round that ends unbalanced


@dataclass(frozen=True, eq=False)
class Guess:
    """Where the price method stands after a round."""

    prices: Prices
    regret: Floats  # per option
    temperature: float
    totals: Floats  # of the objective
    balanced: bool  # whether demand met the limits; if never, they are likely beyond any allocation

    def core(self) -> Ints:
        """Each agent's best option and its close rivals."""
        return np.flatnonzero(self.regret <= _CORE_WINDOW * self.temperature)


def price_count(market: Market) -> int:
    return sum(int(np.isfinite(limit.lower).sum() + np.isfinite(limit.upper).sum()) for limit in market.limits)


def guess(market: Market, objective: Objective, run: Run) -> Guess:
    """Cool until about as few agents are undecided as a vertex needs."""
    wanted = 4 * (price_count(market) + len(objective)) + 200
    for found in rounds(market, objective, run, wanted):
        if np.count_nonzero(found.regret <= _CORE_WINDOW * found.temperature) - len(market.start) <= wanted:
            break
    return found


def rounds(market: Market, objective: Objective, run: Run, wanted: int = 0) -> Iterator[Guess]:
    """Ever better guesses; at least one. Ties that keep more than `wanted` rivals are broken by a little noise."""
    dual = _Dual(market, objective)
    regret = market.regret(dual.prices().scores(market, objective.totals))
    lead = float(regret.mean()) or 1.0
    temperature, repeats, rivals = _FIRST_TEMPERATURE * lead, 0, np.inf
    dual.point[: dual.bound_count] = temperature / dual.unit[: dual.bound_count]
    noise = None if regret.any() else _noise(market, temperature)
    if (stride := min(_LONGEST_STRIDE, market.rivals // max(_SAMPLE * dual.bound_count, 20_000))) > 1:
        sample = np.flatnonzero(market.agent % stride == 0)
        for _ in range(_SAMPLED_ROUNDS):
            dual.descend(Smoothed(market, dual.blocks, dual.matrices, sample, noise, temperature, stride), run)
            temperature /= _COOLING
        score = dual.prices().scores(market, objective.totals)
        regret = market.regret(score if noise is None else score + noise)
    for _ in range(_ROUNDS):
        options = np.flatnonzero(regret <= _WINDOW * temperature)
        rivals, earlier = len(options) - len(market.start), rivals
        cold = temperature * len(market.start) * _CORE_WINDOW < lead * wanted
        if noise is None and cold and not repeats and rivals > max(0.6 * earlier, wanted):
            noise = _noise(market, temperature)
        view = Smoothed(market, dual.blocks, dual.matrices, options, noise, temperature)
        totals, balanced = dual.descend(view, run)
        prices = dual.prices()
        score = prices.scores(market, objective.totals)
        regret = market.regret(score if noise is None else score + noise)
        returned = np.count_nonzero(regret <= 2 * temperature) - np.count_nonzero(regret[options] <= 2 * temperature)
        balanced = balanced and returned <= 0.02 * rivals
        repeats = 0 if balanced else repeats + 1
        if balanced or repeats > _REPEATS or run.expired:
            yield Guess(prices, regret, temperature, totals, balanced)
            if run.expired:
                return
            temperature, repeats = temperature / _COOLING, 0
    yield Guess(prices, regret, temperature, totals, False)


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
        self.point[self.bound_count :] = 1 / len(objective)
        if objective.kind == "concave":
            self.point[self.bound_count :] = self._fit((objective.least + 2 * objective.most) / 3)

    def _fit(self, totals: Floats) -> Floats:
        """Model the curve near these totals by a power of the total, which is exact for nash and ces."""
        objective = self.objective
        self.base = np.minimum(objective.least, 0.0)
        self.excess = np.maximum(totals - self.base, 1e-9 * objective.totals.unit)
        slopes = objective.tangent(self.base + self.excess * np.array([[0.99], [1.01]]))[1]
        worth = slopes * objective.totals.unit
        usual = worth[np.isfinite(worth) & (worth > 0)]
        usual = usual if len(usual) else np.ones(1)
        slopes = np.clip(worth, 1e-3 * usual.min(), 1e3 * usual.max()) / objective.totals.unit
        self.bend = np.clip(np.log(slopes[0] / slopes[1]) / np.log(1.01 / 0.99), 0.05, 200.0)
        self.slope = np.sqrt(slopes[0]) * np.sqrt(slopes[1])
        return self.slope

    def _by_row(self, point: Floats) -> Floats:
        return np.bincount(self.row, self.sign * point, self.row_count)

    def prices(self) -> Prices:
        *limits, goal = np.split(self._by_row(self.point), np.cumsum([len(block) for block in self.blocks[:-1]]))
        return Prices(goal, tuple(limits))

    def _own_terms(self, point: Floats, temperature: float) -> tuple[float, Floats, Floats]:
        """The dual less the agents' part: its value, the totals that it asks for, and the shares of spare seats."""
        bounds, weights, barrier = point[: self.bound_count], point[self.bound_count :], _BARRIER * temperature
        value = -float(self.limit @ bounds + barrier * np.log(bounds).sum())
        asked = np.concatenate([self.limit + barrier / bounds, barrier / weights])
        if self.objective.kind == "concave":
            ratio, power = np.log(weights / self.slope), 1 - 1 / self.bend
            power = np.where(np.abs(power) < 1e-9, 1e-9, power)
            with np.errstate(over="ignore"):
                value -= float(self.base @ weights + (self.excess * self.slope) @ (np.expm1(power * ratio) / power))
                asked[self.bound_count :] = self.base + self.excess * np.exp(np.minimum(-ratio / self.bend, 30.0))
        else:
            value -= barrier * float(np.log(weights).sum())
        spread = np.zeros(0)
        if self.seat_count:
            dearest = bounds[: self.seat_count].max()
            spread = np.exp((bounds[: self.seat_count] - dearest) / temperature)
            value += self.market.spare * (dearest + temperature * np.log(spread.sum()))
            spread /= spread.sum()
            asked[: self.seat_count] -= self.market.spare * spread
        return value, asked, spread

    def descend(self, view: Smoothed, run: Run) -> tuple[Floats, bool]:
        """Damped Newton steps. Returns the goal's totals, and whether the steps came to rest."""
        temperature, goal = view.temperature, slice(self.bound_count, None)
        value, shares = view.evaluate(self._by_row(self.point))
        balanced = False
        for _ in range(_STEPS):
            reached = self.sign * view.totals(shares)[self.row]
            if self.objective.curve is not None and self.objective.curve.kind == "curve":
                self._fit(reached[goal])
            own, asked, spread = self._own_terms(self.point, temperature)
            gradient = reached - asked
            if self.objective.kind != "concave":  # the weights add up to 1, so only differences count
                gradient[goal] -= self.point[goal] @ gradient[goal]
            step = self._step(view.hessian(shares), gradient, asked, spread, temperature)
            gain = -float(gradient @ step)
            if not np.isfinite(gain) or run.expired:
                break
            for length in 0.4 ** np.arange(8):
                trial = np.maximum(self.point + length * step, 0.05 * self.point)
                if self.objective.kind != "concave":
                    trial[goal] /= trial[goal].sum()
                trial_value, trial_shares = view.evaluate(self._by_row(trial))
                if trial_value + self._own_terms(trial, temperature)[0] <= value + own:
                    self.point, value, shares = trial, trial_value, trial_shares
                    break
            balanced = gain < 0.1 * temperature * len(step)
            if balanced or self.point is not trial:
                break
        return view.totals(shares)[self.row[goal]], balanced

    def _step(self, by_row: Any, gradient: Floats, asked: Floats, spread: Floats, temperature: float) -> Floats:
        from scipy.linalg import LinAlgError, cho_factor, cho_solve

        point, goal = self.point, slice(self.bound_count, None)
        hessian = by_row if np.array_equal(self.row, np.arange(self.row_count)) else by_row[np.ix_(self.row, self.row)]
        hessian *= self.sign
        hessian *= self.sign[:, None]
        # As in a primal-dual method, a row with room to spare sends its price straight to where the barrier holds it.
        curvature = (_BARRIER * temperature / point + np.maximum(gradient, 0.0)) / point
        if self.objective.kind == "concave":
            curvature[goal] = (asked[goal] - self.base) / (self.bend * point[goal])
        if seats := self.seat_count:
            hessian[:seats, :seats] += self.market.spare / temperature * (np.diag(spread) - np.outer(spread, spread))
        damping = np.abs(gradient) * self.unit / (_RADIUS * temperature)
        diagonal = np.diag_indices_from(hessian)
        hessian[diagonal] = hessian[diagonal] * (1 + 1e-9) + np.maximum(curvature, damping)
        try:
            factor = cho_factor(hessian.T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return np.full(len(point), np.nan)
        step = cho_solve(factor, -gradient, check_finite=False)
        if self.objective.kind != "concave":
            together = cho_solve(factor, (np.arange(len(point)) >= self.bound_count) * 1.0, check_finite=False)
            step -= together * (step[goal].sum() / together[goal].sum())
        return step

"""Tabu search for a division that gives every agent a target, which rises each time that it is met.

It makes the weighted welfare high and the shortfalls low, with a penalty on each agent's shortfall that grows while
she stays short. In one step an agent takes a good, and perhaps gives one to its owner or to a third agent.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from allocdsl.ir import Floats, Ints, Ragged
from allocdsl.methods.goods.division import Division
from allocdsl.runtime.run import Run

_MOVABLE_EACH = 12  # of an agent's goods, in one round
_TAKERS = 8  # agents considered for a good
_MOST_ACTING = 24  # short agents in one step
_BYSTANDERS = 3  # other agents in one step, who win back welfare
_BARRED = 1e30


@dataclass(frozen=True)
class Temper:
    """How penalties move. No one choice suits all data, so each round draws its own."""

    least: float
    growth: float
    decay: float
    tenure: int

    @classmethod
    def draw(cls, random: np.random.Generator) -> Temper:
        growth = random.uniform(0.2, 0.4)
        decay = 1 - growth * random.uniform(0.045, 0.08)
        return cls(random.uniform(0.6, 1.4), 1 + growth, decay, int(random.integers(2, 6)))


def raise_minimum(
    division: Division,
    owner: Ints,
    weights: Floats,
    between: tuple[float, float],
    steps: int,
    random: np.random.Generator,
    run: Run,
) -> Ints:
    """The division with the highest minimum met in `steps` steps from `owner`.

    The targets lie `between` a minimum that is already in hand and a bound.
    """
    (reached, bound), weights = between, np.maximum(weights / weights.max(), 0.02)
    value = np.minimum(division.matrix, bound) * weights[:, None]
    movable = _movable(value, owner, random)
    search = _TabuSearch(value[:, movable], owner[movable], Temper.draw(random))
    search.short[:] = -np.bincount(owner, value[owner, np.arange(division.goods)], division.agents)
    bystanders = random.integers(division.agents, size=(steps, _BYSTANDERS))
    best, highest, target, noise = owner.copy(), -math.inf, 0.0, 1e-12 * bound
    for step in range(steps):
        least = target - float((search.short / weights).max())
        least = round(least) if division.integral else least
        if least > highest + noise:
            best[movable], highest = search.owner[:-1], least
        if highest >= bound - noise or run.expired:
            break
        if least >= target - noise:
            reached = max(reached, least)
            rise = (bound - reached) / 8
            raised = reached + (max(math.floor(rise), 1) if division.integral else rise)
            search.short += (raised - target) * weights
            target = raised
        short = np.flatnonzero(search.short > noise)
        if len(short) > _MOST_ACTING:
            short = random.choice(short, _MOST_ACTING, replace=False)
        if not search.improve(np.concatenate([short, bystanders[step]]), step, noise):
            search.press(noise)
    return best


def _movable(value: Floats, owner: Ints, random: np.random.Generator) -> Ints:
    """A few goods of each agent, mostly those that are worth nearly as much in other hands."""
    goods = np.arange(len(owner))
    held, others = value[owner, goods], value.copy()
    others[owner, goods] = 0
    reluctance = (np.maximum(held - others.max(axis=0), 0) + 0.02 * held) * random.exponential(size=len(owner))
    order = np.argsort(np.where(value.max(axis=0) > 0, reluctance, np.inf), kind="stable")
    rows = Ragged.group(owner[order], len(value), order)
    return rows.index[goods - rows.start[rows.row] < _MOVABLE_EACH]


class _TabuSearch:
    """A tabu search on weighted values. One more good, worth nothing, pads bundles and stands for no good."""

    def __init__(self, value: Floats, owner: Ints, temper: Temper) -> None:
        agents, self.nothing = value.shape
        self.temper = temper
        self.value = np.column_stack([value, np.zeros(agents)])
        price = self.value.max(axis=0)
        loss = np.where(self.value > 0, (price - self.value) / np.sqrt(price + 1e-300), np.inf)
        wishes = min(self.nothing, max(_TAKERS * self.nothing // agents, 2 * _TAKERS))
        self.wish = np.argsort(loss[:, :-1], axis=1, kind="stable")[:, :wishes]
        self.wish_value = np.take_along_axis(self.value, self.wish, axis=1)
        self.taker = np.argsort(loss.T, axis=1, kind="stable")[:, :_TAKERS]
        self.taker_value = np.take_along_axis(self.value.T, self.taker, axis=1)
        self.owner = np.append(owner, 0)
        bundles = Ragged.group(owner, agents)
        self.size = bundles.sizes.copy()
        self.bundle = np.full((agents, 2 * _MOVABLE_EACH), self.nothing)
        self.bundle[bundles.row, np.arange(len(owner)) - bundles.start[bundles.row]] = bundles.index
        self.short = np.zeros(agents)  # of the target; negative for a surplus
        self.penalty = np.full(agents, temper.least)
        self.barred_until = np.zeros(self.value.shape, dtype=np.int32)

    def press(self, noise: float) -> None:
        """At a local optimum, make it dearer to leave the same agents short."""
        self.penalty = np.maximum(self.penalty * self.temper.decay, self.temper.least)
        self.penalty[self.short > noise] *= self.temper.growth
        np.minimum(self.penalty, 1e4, out=self.penalty)

    def improve(self, acting: Ints, step: int, noise: float) -> bool:
        """Make each acting agent's best exchange, if it lowers the cost and shares no agent with a better one.

        The arrays run over acting agents, then the goods that they might take, then those that they might give.
        """
        value, short, penalty = self.value, self.short, self.penalty
        agent, paid = acting[:, None], penalty * np.maximum(short, 0)
        take, give = self.wish[acting], self.bundle[acting, : self.size[acting].max() + 1]
        loser = self.owner[take]
        lost = value[loser, take]
        loser_short, loser_penalty = short[loser] + lost, penalty[loser]
        barred = (loser == agent) | (self.barred_until[agent, take] > step)
        fixed = lost - paid[loser] - paid[agent] + _BARRED * barred

        gain = self.wish_value[acting][:, :, None] - value[agent, give][:, None, :]
        own = penalty[agent][:, :, None] * np.maximum(short[agent][:, :, None] - gain, 0) - gain
        returned = value[loser[:, :, None], give[:, None, :]]
        swap = loser_penalty[:, :, None] * np.maximum(loser_short[:, :, None] - returned, 0) - returned
        third, passed = self.taker[give], self.taker_value[give]
        barred = (third == agent[:, :, None]) | (self.barred_until[third, give[:, :, None]] > step)
        passing = penalty[third] * np.maximum(short[third] - passed, 0) - paid[third] - passed + _BARRED * barred
        chain = (loser_penalty * np.maximum(loser_short, 0))[:, :, None] + passing.min(axis=2)[:, None, :]

        cost = (np.minimum(swap, chain) + own + fixed[:, :, None]).reshape(len(acting), -1)
        change, busy = cost.min(axis=1), set[int]()
        for row in np.argsort(change, kind="stable")[: np.count_nonzero(change < -noise)].tolist():
            wish, slot = divmod(int(cost[row].argmin()), give.shape[1])
            given, receiver = give[row, slot], loser[row, wish]
            if given != self.nothing and chain[row, wish, slot] < swap[row, wish, slot]:
                receiver = third[row, slot, passing[row, slot].argmin()]
            involved = {acting[row], loser[row, wish], receiver}
            if busy.isdisjoint(involved):
                busy |= involved
                self._move(take[row, wish], acting[row], step)
                if given != self.nothing:
                    self._move(given, receiver, step)
        return bool(busy)

    def _move(self, good: int, agent: int, step: int) -> None:
        loser = self.owner[good]
        self.size[loser] -= 1
        bundle, last = self.bundle[loser], self.size[loser]
        bundle[bundle.tolist().index(good)] = bundle[last]
        bundle[last] = self.nothing
        if self.size[agent] + 1 == self.bundle.shape[1]:
            self.bundle = np.hstack([self.bundle, np.full_like(self.bundle, self.nothing)])
        self.bundle[agent, self.size[agent]], self.owner[good] = good, agent
        self.size[agent] += 1
        self.short[agent] -= self.value[agent, good]
        self.short[loser] += self.value[loser, good]
        self.barred_until[loser, good] = step + self.temper.tenure

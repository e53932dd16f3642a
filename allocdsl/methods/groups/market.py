"""An assignment in which every agent takes exactly one option: a pair, or nothing where she may go without."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from allocdsl.formulation import Linear
from allocdsl.ir import Bools, Floats, Ints, Quota, Ragged, Threshold, max_by
from allocdsl.ir.arrays import sum_by
from allocdsl.ir.tolerances import DECIMAL_NOISE, ROUNDING, add_up, misses, noise_floor


def union(first: Ints, second: Ints) -> Ints:
    """As np.union1d, whose first call imports numpy.ma and slows the start of a small model."""
    both = np.sort(np.concatenate([first, second]))
    return both[np.diff(both, prepend=-1) != 0]


class Infeasible(Exception):
    """No fractional allocation meets the limits, nor would one with fewer than `seats` spare seats."""

    def __init__(self, seats: float = np.inf) -> None:
        self.seats = seats


@dataclass(frozen=True, eq=False)
class Totals:
    """Linear totals over options. Option p adds `values[p]` to its owner, and `terms` combines the owners.

    Where the owners are agents, ten overlapping groups cost one pass over the options and not ten.
    """

    terms: Linear  # merged, with a column per owner
    owner: Ints  # per option
    owner_count: int
    values: Floats  # per option
    by_agent: bool = False  # the owners are the agents

    @classmethod
    def over_options(cls, terms: Linear, option_count: int) -> Totals:
        return cls(terms.merged(), np.arange(option_count), option_count, np.ones(option_count))

    def __len__(self) -> int:
        return len(self.terms)

    def rows(self, rows: Ints | Bools) -> Totals:
        return replace(self, terms=self.terms[rows])

    def only(self, options: Ints) -> Totals:
        return replace(self, owner=self.owner[options], values=self.values[options])

    def times(self, factor: Floats | float) -> Totals:
        return replace(self, terms=self.terms * factor)

    def at(self, options: Ints, shares: Floats | float = 1.0) -> Floats:
        return self.terms.at(sum_by(self.owner[options], self.values[options] * shares, self.owner_count))

    def priced(self, prices: Floats) -> Floats:
        """What each option adds to the totals, at a price per total."""
        return self.values * self.terms.combined(prices, self.owner_count)[self.owner]

    def columns(self, options: Ints) -> Linear:
        """The totals over these options alone, with column k for `options[k]`."""
        found = self._entries.take(self.owner[options])
        value = self.terms.value[found.index] * self.values[options][found.row]
        return Linear.entries(len(self), self.terms.row[found.index], found.row, value)

    @cached_property
    def _entries(self) -> Ragged:
        return Ragged.group(self.terms.column, self.owner_count)

    @cached_property
    def unit(self) -> Floats:
        """The largest size of a coefficient in each total; 1 where there is none."""
        largest = max_by(self.owner, np.abs(self.values), self.owner_count)
        unit = max_by(self.terms.row, np.abs(self.terms.value) * largest[self.terms.column], len(self))
        return np.where(unit > 0, unit, 1.0)

    @cached_property
    def range(self) -> float:
        """A bound on the largest coefficient over the smallest that is not 0."""
        sizes = [np.abs(numbers[numbers != 0]) for numbers in (self.values, self.terms.value)]
        return float(np.prod([size.max() / size.min() for size in sizes if len(size)]))


@dataclass(frozen=True, eq=False)
class Limit:
    """Bounds on totals, infinite where missing."""

    totals: Totals
    lower: Floats
    upper: Floats
    source: Quota | Threshold | None = None  # the rule that states it, row for row
    part: str = ""  # "lower" or "upper", where each bound of the rule makes a limit of its own

    @classmethod
    def floors(cls, totals: Totals, lower: Floats) -> Limit:
        return cls(totals, lower, np.full(len(totals), np.inf))

    @property
    def may_miss(self) -> bool:
        """Whether `allow slack` covers it."""
        return isinstance(self.source, Threshold)

    @property
    def row_count(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.lower) | np.isfinite(self.upper)))

    def misses(self, choice: Ints) -> Floats:
        """By how much a whole choice misses each row."""
        reached = self.totals.at(choice)
        miss = np.maximum(self.lower - reached, reached - self.upper)
        unclear = (miss > 0) & (miss <= DECIMAL_NOISE * np.minimum(self.totals.unit, 1.0) + ROUNDING * np.abs(reached))
        if unclear.any():  # add them again as the audit does
            terms = self.totals.columns(choice)
            totals, noise = add_up(terms.row, terms.value, len(miss), noise_floor(self.totals.unit))
            miss = np.where(unclear, misses(totals + self.totals.terms.constant, noise, self.lower, self.upper), miss)
        return np.maximum(miss, 0.0)


@dataclass(frozen=True, eq=False)
class Market:
    """Options, sorted by agent, under the resources' bounds and any further limits. A choice is an option per agent."""

    agent: Ints  # per option
    start: Ints  # each agent's first option
    pair: Ints  # per option; -1 for going without
    loads: Limit  # a row per resource. Its owners are the resources, and then one for going without.
    side: tuple[Limit, ...] = ()
    spare: int = 0  # seats that may be added, at any resources

    @property
    def option_count(self) -> int:
        return len(self.agent)

    @property
    def resource(self) -> Ints:
        return self.loads.totals.owner

    @property
    def limits(self) -> tuple[Limit, ...]:
        return (self.loads, *self.side)

    @cached_property
    def degree(self) -> Ints:
        return np.diff(self.start, append=self.option_count)

    @property
    def dimension(self) -> int:
        """The options beyond one per agent: the dimension of the product of their simplices."""
        return self.option_count - len(self.start)

    def with_limits(self, *limits: Limit) -> Market:
        return replace(self, side=(*self.side, *limits))

    def only(self, options: Ints) -> Market:
        """The market of these ascending options, among which every agent has one."""
        agent = self.agent[options]
        loads, *side = (replace(limit, totals=limit.totals.only(options)) for limit in self.limits)
        start = np.flatnonzero(np.diff(agent, prepend=-1))
        return Market(agent, start, self.pair[options], loads, tuple(side), self.spare)

    def best(self, score: Floats) -> Floats:
        """Each agent's best score."""
        return np.maximum.reduceat(score, self.start)

    def reduced_cost(self, score: Floats) -> Floats:
        """How far each option falls below its agent's best."""
        return np.repeat(self.best(score), self.degree) - score

    def top(self, options: Ints, score: Floats) -> Ints:
        """For each agent among these ascending options, the first with her highest score."""
        first = np.flatnonzero(np.diff(self.agent[options], prepend=-1))
        if not len(first):
            return options
        highest = np.repeat(np.maximum.reduceat(score, first), np.diff(first, append=len(options)))
        tied = options[score == highest]
        return tied[np.diff(self.agent[tied], prepend=-1) != 0]

    def undecided(self, options: Ints) -> Bools:
        """Which of these options belong to an agent who has several of them."""
        agent = self.agent[options]
        return np.bincount(agent)[agent] > 1

    def added_seats(self, choice: Ints) -> Floats:
        return np.maximum(self.loads.totals.at(choice) - self.loads.upper, 0.0)

    def meets(self, choice: Ints) -> bool:
        return (
            self.added_seats(choice).sum() <= self.spare
            and bool(np.all(self.loads.totals.at(choice) >= self.loads.lower))
            and not any(limit.misses(choice).any() for limit in self.side)
        )

    def reach(self, totals: Totals) -> tuple[Floats, Floats, Floats]:
        """Each total's least and most if capacities are ignored, and the most that one agent's choice changes it."""
        terms = totals.terms
        if totals.by_agent:
            row = terms.row
            ends = [terms.value * end.reduceat(totals.values, self.start)[terms.column] for end in _ENDS]
            least, most = np.minimum(*ends), np.maximum(*ends)
        else:
            entries = totals.columns(np.arange(self.option_count)).merged()
            agent = self.agent[entries.column]
            first = np.flatnonzero(np.diff(entries.row * len(self.start) + agent, prepend=-1))
            row, partial = entries.row[first], np.diff(first, append=len(agent)) < self.degree[agent[first]]
            least, most = (end.reduceat(entries.value, first) for end in _ENDS)
            least, most = np.where(partial & (least > 0), 0.0, least), np.where(partial & (most < 0), 0.0, most)
        step = max_by(row, most - least, len(totals))
        return sum_by(row, least, len(totals)), sum_by(row, most, len(totals)), step


_ENDS = (np.minimum, np.maximum)


@dataclass(frozen=True, eq=False)
class Prices:
    """A price on each total of a goal and on each row of a market's limits.

    A row's price is positive where its lower bound binds, and negative where its upper bound does.
    """

    goal: Floats
    limits: tuple[Floats, ...]

    @property
    def seat(self) -> float:
        """The price of the dearest seat."""
        return float(-self.limits[0].min(initial=0.0))

    def scores(self, market: Market, goal: Totals | None) -> Floats:
        score = np.append(self.limits[0], 0.0)[market.resource]
        if goal is not None:
            score += goal.priced(self.goal)
        for limit, prices in zip(market.side, self.limits[1:], strict=True):
            if prices.any():
                score += limit.totals.priced(prices)
        return score

    def worth(self, market: Market, score: Floats) -> float:
        """No allocation, whole or fractional, has goal totals that are worth more than this at these prices."""
        worth = float(market.best(score).sum()) + market.spare * self.seat
        for limit, prices in zip(market.limits, self.limits, strict=True):
            worth -= float(prices @ np.where(prices > 0, limit.lower, np.where(prices < 0, limit.upper, 0.0)))
        return worth

    def shortage(self, market: Market) -> float:
        """How many more seats the limits need, as far as their prices prove: 0 for no proof, and perhaps infinity."""
        dearest = max(
            float((np.abs(p) * limit.totals.unit).max()) for p, limit in zip(self.limits, market.limits, strict=True)
        )
        deficit = -self.worth(market, self.scores(market, None))
        if deficit <= dearest * (1e-6 + 1e-12 * len(market.start)):
            return 0.0
        return deficit / self.seat if self.seat else np.inf

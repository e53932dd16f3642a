"""Exchanges that are sure to help: moves and swaps between two agents, chains through many, and exact regrouping.

Here every good has an owner, though it may be worth nothing to her.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from allocdsl.ir import Floats, Ints, Ragged
from allocdsl.methods.goods.division import Division
from allocdsl.runtime.run import Run

# From two agents, their totals before and their totals after, a number that is positive if the exchange is wanted.
Judge: TypeAlias = Callable[[Ints, Ints, Floats, Floats, Floats, Floats], Floats]

_BLOCK_CELLS = 2**16
_REGROUPED = {2: 13, 3: 8, 4: 6}  # goods, by the number of agents


@dataclass(frozen=True, eq=False)
class Fairness:
    """The order on totals that the search climbs: Nash's if there are exponents, else leximin."""

    noise: float  # the part of a total below which a difference is rounding error
    exponent: Floats | None = None
    step: float = 1.0  # in the model's units, which decide between sets of positive agents of unequal exponents

    def logs(self, agent: Ints, total: Floats) -> Floats:
        """Each agent's term in the Nash product, as a logarithm. Having nothing is worse than any other loss."""
        assert self.exponent is not None
        scaled = (self.exponent / self.exponent.max())[agent]
        return np.where(total > 0, scaled * np.log(np.maximum(total * self.step, 1e-300)), -1e4)

    def judge(self, one: Ints, two: Ints, one_had: Floats, two_had: Floats, one_has: Floats, two_has: Floats) -> Floats:
        if self.exponent is not None:
            gain = self.logs(one, one_has) - self.logs(one, one_had) + self.logs(two, two_has) - self.logs(two, two_had)
            return gain - 1e-11
        low, high = np.minimum(one_had, two_had), np.maximum(one_had, two_had)
        rise = np.minimum(one_has, two_has) - low
        wanted = (rise > self.noise * high) | ((rise >= 0) & (np.maximum(one_has, two_has) > high * (1 + self.noise)))
        return np.where(wanted, 1 + rise / (high + rise * wanted + 1e-300), 0.0)

    def best(self, agents: Ints, totals: Floats) -> int:
        """The first of the best columns of these agents' totals."""
        if self.exponent is not None:
            return int(self.logs(agents[:, None], totals).sum(axis=0).argmax())
        columns = np.flatnonzero((lowest := totals.min(axis=0)) == lowest.max())
        return int(columns[np.lexsort(-np.sort(totals[:, columns], axis=0)[::-1])[0]])


def settle(division: Division, owner: Ints) -> Ints:
    """Make every move and swap that helps one agent and harms none."""
    noise = 0.0 if division.integral else 1e-13

    def judge(one: Ints, two: Ints, one_had: Floats, two_had: Floats, one_has: Floats, two_has: Floats) -> Floats:
        gain = (one_has - one_had) + (two_has - two_had) - noise * (one_had + two_had)
        return np.where((one_has >= one_had) & (two_has >= two_had), gain, 0.0)

    while True:
        owner = np.maximum(division.hand_out(owner), 0)
        spare = np.flatnonzero((division.sums(owner) > division.cap)[owner])
        tradable = _tradable(division, owner)
        changed = _exchange(division, owner, tradable, tradable, judge)
        if not (_exchange(division, owner, spare, np.arange(division.goods), judge) or changed):
            return owner


def descend(division: Division, owner: Ints, fairness: Fairness, run: Run, swaps: bool = True) -> Ints:
    """Make moves and swaps that are fairer, until there is none or time runs out."""
    owner, goods = owner.copy(), np.arange(division.goods)
    for others in (goods[:0], goods) if swaps else (goods[:0],):
        while _exchange(division, owner, goods, others, fairness.judge, run) and not run.expired:
            pass
    return owner


def _tradable(division: Division, owner: Ints) -> Ints:
    """The goods that could be in a swap that harms nobody: one that would pay if goods could be cut."""
    value, held = division.matrix, division.matrix[owner, np.arange(division.goods)]
    rate = value / np.where(held > 0, held, np.inf)  # what a good gives each agent for each unit that its owner loses
    bundles, best_rate = Ragged.group(owner, division.agents), np.zeros((division.agents, division.agents))
    filled = np.flatnonzero(bundles.sizes)
    if len(filled):
        best_rate[:, filled] = np.maximum.reduceat(rate[:, bundles.index], bundles.start[filled], axis=1)
    return np.flatnonzero((rate * best_rate[owner].T > 1 + 1e-15).any(axis=0))


def _exchange(division: Division, owner: Ints, goods: Ints, others: Ints, judge: Judge, run: Run | None = None) -> bool:
    """Try to swap each of `goods` for each of `others`, and to give it to each agent. Changes `owner` in place."""
    if not len(goods):
        return False
    value, cap, sums, changed = division.matrix, division.cap, division.sums(owner), False
    everyone = np.arange(division.agents)
    block = max(_BLOCK_CELLS // (len(others) + division.agents), 1)
    for start in range(0, len(goods), block):
        if run is not None and run.expired:
            break
        good = goods[start : start + block]
        one, two = owner[good][:, None], np.concatenate([owner[others], everyone])
        one_gains = np.hstack([value[one, others], np.zeros((len(good), len(everyone)))]) - value[one, good[:, None]]
        two_gains = value[:, good].T[:, two] - np.concatenate([value[owner[others], others], np.zeros(len(everyone))])
        had = np.minimum(sums, cap)
        one_has, two_has = np.minimum(sums[one] + one_gains, cap[one]), np.minimum(sums[two] + two_gains, cap[two])
        merit = np.where(one == two, 0.0, judge(one, two, had[one], had[two], one_has, two_has))
        best, busy = merit.max(axis=1), set[int]()
        for row in np.argsort(-best, kind="stable")[: np.count_nonzero(best > 0)].tolist():
            column = int(merit[row].argmax())
            giver, taker = int(one[row, 0]), int(two[column])
            if busy.isdisjoint((giver, taker)):
                busy |= {giver, taker}
                owner[good[row]] = taker
                if column < len(others):
                    owner[others[column]] = giver
        if busy:
            sums, changed = np.bincount(owner, value[owner, np.arange(len(owner))], len(cap)).astype(np.float64), True
    return changed


def lift(division: Division, owner: Ints, among: int, run: Run) -> Ints:
    """Raise the `among` worst off by chains, for as long as one of them can be raised without a new one as low."""
    owner, goods = owner.copy(), np.arange(division.goods)
    for _ in range(4 * division.goods):
        sums = np.bincount(owner, division.matrix[owner, goods], division.agents).astype(np.float64)
        totals = np.minimum(sums, division.cap)
        for agent in np.argsort(totals, kind="stable")[:among].tolist():
            level = division.above(totals[agent])
            floor = np.minimum(totals, level)
            floor[agent] = level
            if run.expired:
                return owner
            if level <= division.cap[agent] and _chain(division.matrix, owner, floor - sums, agent):
                break
        else:
            break
    return owner


def _chain(value: Floats, owner: Ints, need: Floats, first: int) -> bool:
    """The first agent takes a good, its owner makes up her loss from a third, and so on, until someone can spare
    a good or takes one that the first can. Breadth first, each agent once. Changes `owner` in place."""
    agents, goods = value.shape
    held = value[owner, np.arange(goods)]
    lost, taker, opening = np.full(agents, -1), np.full(agents, -1), np.zeros(agents)
    owed, layer, seen = need.copy(), np.array([first]), np.arange(agents) == first
    while len(layer):
        enough = value[layer] >= owed[layer, None]
        ends = enough & ~seen[owner] & (need[owner] + held <= 0)
        if layer[0] != first:
            ends |= enough & (owner == first) & (opening[layer, None] - held >= need[first])
        if ends.any():
            row, good = divmod(int(np.where(ends, value[layer] - held, -np.inf).argmax()), goods)
            agent = layer[row]
            while agent >= 0:
                owner[good], good, agent = agent, lost[agent], taker[agent]
            return True
        wanted = np.flatnonzero(enough.any(axis=0) & ~seen[owner])
        wanted = wanted[np.argsort(held[wanted], kind="stable")]
        losers, cheapest = np.unique(owner[wanted], return_index=True)
        lost[losers] = wanted[cheapest]
        taker[losers] = layer[enough[:, lost[losers]].argmax(axis=0)]
        opening[losers] = value[first, lost[losers]] if layer[0] == first else opening[taker[losers]]
        owed[losers] += held[lost[losers]]
        layer, seen[losers] = losers, True
    return False


def regroup(
    division: Division, owner: Ints, fairness: Fairness, tries: int, random: np.random.Generator, run: Run
) -> Ints:
    """Again and again, share out some goods of two to four agents among them in the best of all ways."""
    owner, value, goods = owner.copy(), division.matrix, np.arange(division.goods)
    for _ in range(tries if division.agents > 1 else 0):
        if run.expired:
            break
        held = value[owner, goods]
        sums = np.bincount(owner, held, division.agents).astype(np.float64)
        poorest = np.argsort(np.minimum(sums, division.cap), kind="stable")
        group = [int(poorest[int(division.agents * random.random() ** (3 if fairness.exponent is None else 1))])]
        for _ in range(min(int(random.integers(2, 5)), division.agents) - 1):
            appeal = value[group[-1]] / (held + 1e-9 * sums.max() + 1e-300) * random.uniform(0.7, 1, len(goods))
            appeal[np.isin(owner, group)] = -1
            if appeal.max(initial=-1) >= 0:
                group.append(int(owner[appeal.argmax()]))
        if len(group) > 1:
            agents = np.array(group)
            theirs = np.flatnonzero(np.isin(owner, agents))
            chosen = random.permutation(theirs)[: _REGROUPED[len(group)]]
            _best_sharing(division, owner, agents, chosen, sums[agents], fairness)
    return owner


def try_all(division: Division, owner: Ints, fairness: Fairness, dropped: int) -> Ints:
    """The best of all divisions, of which there must be few."""
    owner, agents, goods = owner.copy(), np.arange(division.agents), np.arange(division.goods)
    _best_sharing(division, owner, agents, goods, division.sums(owner), fairness, dropped)
    return owner


def _best_sharing(
    division: Division, owner: Ints, agents: Ints, goods: Ints, sums: Floats, fairness: Fairness, dropped: int = 0
) -> None:
    """Sharing number k passes each good as many places round the agents as its digit in k; 0 changes nothing."""
    count, value = len(agents), division.matrix[np.ix_(agents, goods)]
    place = (owner[goods] == agents[:, None]).argmax(axis=0)
    receiver = (place[:, None] + np.arange(count)) % count
    totals = sums[:, None]
    for good in range(len(goods)):
        change = np.zeros((count, count))
        change[receiver[good], np.arange(count)] = value[receiver[good], good]
        change[place[good]] -= value[place[good], good]
        totals = (totals[:, None, :] + change[:, :, None]).reshape(count, -1)
    totals = np.minimum(totals, division.cap[agents, None])
    best = fairness.best(agents, np.sort(totals, axis=0)[dropped:] if dropped else totals)
    owner[goods] = agents[(place + best // count ** np.arange(len(goods))) % count]

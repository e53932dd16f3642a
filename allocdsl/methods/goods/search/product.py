"""The Nash product of the agents' totals: a bound, a start, and the test for EF1."""

from __future__ import annotations

import math

import numpy as np

from allocdsl.ir import Floats, Ints, max_by
from allocdsl.methods.goods.division import Division
from allocdsl.runtime.run import Run

_ROUNDS = 300
_WORK = 3e7  # pairs times rounds


def market_weights(division: Division, exponent: Floats, run: Run) -> Floats:
    """Weights close to those of the best fractional division: each agent's exponent over her total there.

    Each agent spends her exponent on the goods, in proportion to what they gave her in the round before.
    """
    agent, good, value = division.agent, division.good, division.value
    gained = value.copy()
    for _ in range(min(_ROUNDS, int(_WORK // max(len(value), 1)) + 1)):
        totals = np.bincount(agent, gained, division.agents)
        bid = gained * (exponent / np.where(totals > 0, totals, 1))[agent] + 1e-200
        gained = value * bid / np.bincount(good, bid)[good]
        if run.expired:
            break
    totals = np.bincount(agent, gained, division.agents)
    return exponent / np.where(totals > 0, totals, np.inf)


def mean_bound(division: Division, exponent: Floats, weights: Floats) -> float:
    """No division in which everyone has something has a higher geometric mean, whatever the positive weights.

    The geometric mean of the weighted totals is at most their arithmetic mean, which the goods' best uses bound.
    """
    part = exponent / exponent.sum()
    supply = max_by(division.good, weights[division.agent] * division.value, division.goods).sum()
    by_weights = math.log(supply) - float(part @ np.log(weights / part))
    return math.exp(min(by_weights, float(part @ np.log(division.most)))) * (1 + 1e-11)


def highest_bidders(division: Division, weights: Floats, random: np.random.Generator) -> Ints:
    """Each good to the agent with the highest weighted value, give or take a little."""
    blur = 1 + random.uniform(0, 1 / (division.agents + 4)) * random.random(division.matrix.shape)
    return (division.matrix * weights[:, None] * blur).argmax(axis=0)


def is_ef1(division: Division, owner: Ints) -> bool:
    """Whether nobody envies another's bundle without its best good."""
    totals = division.sums(owner)
    for rival in range(division.agents):
        theirs = division.matrix[:, owner == rival]
        if np.any(theirs.sum(axis=1) - theirs.max(axis=1, initial=0) > totals):
            return False
    return True

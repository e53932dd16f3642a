"""simultaneous: shares in the manner of Delacrétaz, "Processing reserves simultaneously".

Each agent has a level. Each category goes down its tiers giving every agent her level, and shares equally within the
tier where its quota runs out. An agent's level is the one at which she holds 1 in all, or else it is 1.

Several sets of levels can be consistent, and they give each agent the same total. This finds the lowest, which spreads
her share over the most categories, as in Examples 2 to 4 of Banerjee, Eichhorn and Kempe.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Allocation, Floats, Ints, Outcome, Problem, scatter
from allocdsl.ir.tolerances import ROUNDING
from allocdsl.methods.reserves.market import ReserveSystem, read, reserves_misfit
from allocdsl.runtime.run import OutOfTime, Run

misfit = reserves_misfit
_DECIMALS = 12


def run(problem: Problem, run: Run) -> Outcome:
    market = read(problem)
    level = 1 / np.maximum(market.options.sizes, 1)
    lists = market.ordered_lists
    while not run.expired:
        # Levels only rise, so a list that has been cut short never grows again.
        offers = [_offers(market, pairs, level, quota) for pairs, quota in zip(lists, market.quota, strict=True)]
        lists = [pairs[: len(offer)] for pairs, offer in zip(lists, offers, strict=True)]
        pairs, offer = np.concatenate([market.pair[:0], *lists]), np.concatenate([np.zeros(0), *offers])
        agent = market.agent[pairs]
        risen = _water_level(agent, offer, np.ones(market.agent_count))
        if np.all(risen[agent] - level[agent] <= ROUNDING):
            share = scatter(market.pair[pairs], np.minimum(level[agent], offer), problem.pair_count)
            integers = np.rint(share)
            share = np.where(np.abs(share - integers) < 10.0 ** (3 - _DECIMALS), integers, share.round(_DECIMALS))
            guarantee = "Eligibility, capacities and priorities are respected, in shares."
            return Outcome("feasible", Allocation(share), guarantee=guarantee)
        level = np.maximum(level, risen)
    raise OutOfTime


def _offers(market: ReserveSystem, pairs: Ints, level: Floats, quota: int) -> Floats:
    """The most that a category gives each of its agents, down to the tier where its quota runs out."""
    wanted = level[market.agent[pairs]]
    over = int(np.searchsorted(np.cumsum(wanted), quota, side="right"))
    if over == len(pairs):
        return np.ones(len(pairs))
    ranks = market.rank[pairs]
    first, last = np.searchsorted(ranks, [ranks[over], ranks[over] + 1])
    left = np.array([max(0.0, quota - wanted[:first].sum())])
    offer = np.ones(last)
    offer[first:] = _water_level(np.zeros(last - first, dtype=np.int64), wanted[first:last], left)
    return offer


def _water_level(group: Ints, limit: Floats, total: Floats) -> Floats:
    """For each group, the level at which its limits, each cut to that level, add up to its total; 1 if none does."""
    count = len(total)
    level = np.ones(count)
    left = total.copy()
    while len(group):
        sizes = np.bincount(group, minlength=count)
        level[group] = left[group] / sizes[group]
        low = limit < level[group]
        lows = np.bincount(group[low], minlength=count)
        left -= np.bincount(group[low], limit[low], count)
        level[(lows > 0) & (lows == sizes)] = 1.0
        again = ~low & (lows[group] > 0)
        group, limit = group[again], limit[again]
    return np.minimum(level, 1.0)

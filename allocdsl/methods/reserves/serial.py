"""serial: categories take turns, each picking its best remaining agent (Banerjee, Eichhorn and Kempe, Algorithm 1).

The order repeats until nothing is left to pick. It may name a category several times, so it can be any choice order.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Outcome, Problem
from allocdsl.methods.reserves.market import read, reserves_misfit
from allocdsl.methods.reserves.sequential import GUARANTEE, category_order
from allocdsl.runtime.run import Run

misfit = reserves_misfit


def run(problem: Problem, run: Run) -> Outcome:
    order, note = category_order(problem, run.settings.order, repeats=True)
    market = read(problem).shortlisted()
    agent = market.agent.tolist()
    served = bytearray(market.agent_count)
    remaining = [(pair for pair in pairs.tolist() if not served[agent[pair]]) for pairs in market.ordered_lists]
    units = market.quota.tolist()
    picks = []
    while order := [category for category in order if units[category]]:
        for category in order:
            pair = next(remaining[category], None) if units[category] else None
            if pair is None:
                units[category] = 0
            else:
                units[category] -= 1
                served[agent[pair]] = True
                picks.append(pair)
    allocation = market.allocation(problem, np.array(picks, dtype=np.int64))
    return Outcome("feasible", allocation, guarantee=GUARANTEE, notes=(note,))

"""reverse-rejecting: the rule of Aziz and Brandl (Algorithm 4 of Banerjee, Eichhorn and Kempe).

From the worst lottery ticket to the best, an agent is rejected, and all below her are struck from her lists, if no unit
is lost by that. The rule leaves the last matching open; the least rank sum on the final lists makes it satisfactory.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Bools, Outcome, Problem, mask_of
from allocdsl.methods.reserves.contest import FEW_CATEGORIES, Contest, contested_part, needed, within_quota
from allocdsl.methods.reserves.market import ReserveSystem, read, reserves_misfit
from allocdsl.methods.reserves.matching import least_rank_sum
from allocdsl.runtime.run import Run

misfit = reserves_misfit
_PATIENCE = 64  # agents who prove needed, one by one, before all who are needed by now are found together


def run(problem: Problem, run: Run) -> Outcome:
    market = read(problem)
    market = market.keep(_reduced(market, run))
    held = least_rank_sum(market, run)
    guarantee = "Satisfactory for the capacities. The rule is strategyproof and Sybil-proof, but not monotone."
    return Outcome("feasible", market.allocation(problem, held), guarantee=guarantee)


def _reduced(market: ReserveSystem, run: Run) -> Bools:
    """The pairs that are left once every agent has been considered."""
    part, holder, certain = contested_part(market, least_rank_sum(market, run))
    contest = Contest(part, holder)
    safe = certain | within_quota(part)
    failures = 0
    for agent in np.flatnonzero(~safe)[::-1].tolist():
        run.check_time()
        if safe[agent] or contest.is_off_all_lists(agent) or contest.turn_away(agent, for_good=True):
            continue
        failures += 1
        if failures % _PATIENCE == 0 and len(part.quota) <= FEW_CATEGORIES:
            safe |= needed(part.keep(contest.remaining()), ~safe, run)
    left = mask_of(part.pair[contest.remaining()], int(market.pair.max(initial=-1)) + 1)
    return left[market.pair] | certain[market.agent]

"""What each agent would rather have, as `why` reads a question that names no resource; for all agents at once."""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Allocation, Bools, Floats, Ints, Problem, max_by, min_by
from allocdsl.ir.tolerances import SHARE_NOISE


def liking(problem: Problem) -> Floats:
    """Per pair, larger for what the agent likes more."""
    if problem.rank is not None:
        return -np.where(problem.rank > 0, problem.rank, problem.rank.max(initial=0) + 1.0)
    return np.zeros(problem.pair_count) if problem.utility is None else problem.utility


def wanted_pairs(problem: Problem, allocation: Allocation) -> Ints:
    """With nothing, she wants anything; with one place, any better one; with several, the best that she lacks."""
    agent, count, liked, held = problem.pair_agent, len(problem.agents), liking(problem), allocation.assigned
    total, most = np.bincount(agent[held], allocation.share[held], count), problem.member_bounds("agent")[1]
    worst = min_by(agent[held], liked[held], count)
    lacks = allocation.share == 0
    wanted = lacks & (liked > worst[agent])
    if np.any(most > 1):
        several = (most > 1)[agent]
        welcome = problem.rank is not None or problem.utility is None or liked > 0
        wanted |= lacks & several & (total + 1 <= most)[agent] & welcome
        best = max_by(agent[wanted], liked[wanted], count, -np.inf)
        wanted &= ~several | (liked == best[agent])
    return np.flatnonzero(wanted | (total == 0)[agent])


def waiting_pairs(problem: Problem, allocation: Allocation) -> Bools:
    """The pairs whose agent has room for more or, in a stable matching, holds something that she likes less."""
    assigned, agent = allocation.assigned, problem.pair_agent
    total = np.bincount(agent[assigned], allocation.share[assigned], len(problem.agents))
    wanted = (total < np.floor(problem.member_bounds("agent")[1] + SHARE_NOISE) - SHARE_NOISE)[agent]
    if problem.rank is not None and problem.axiom("stable"):
        worst = max_by(agent[assigned], problem.wishes[assigned], len(total))
        wanted |= problem.wishes < worst[agent]
    wanted[assigned[allocation.share[assigned] == 1]] = False
    return wanted

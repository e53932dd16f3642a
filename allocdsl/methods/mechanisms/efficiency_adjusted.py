"""efficiency-adjusted: Kesten's deferred acceptance, where everyone waives a priority that gains her nothing.

It starts from the stable matching that agents like best. Each resource points to the resource of its best applicant
who would rather be there. A circle is carried out. A resource that points nowhere can never be traded, so its holders'
claims elsewhere are waived, as are those of the unplaced. After deferred acceptance, that is linear in the pairs.
"""

from __future__ import annotations

from heapq import heappush, heappushpop

import numpy as np

from allocdsl.ir import Outcome, Problem, Ragged, scatter
from allocdsl.methods.mechanisms.lists import Lists
from allocdsl.methods.mechanisms.lists import misfit as misfit
from allocdsl.runtime.run import Run

GUARANTEE = (
    "Within the capacities, and with ties broken by the seeded lottery, no agent can gain unless another loses, and "
    "each has at least what deferred acceptance gives her. A priority is overridden only where using it would gain "
    "its holder nothing. An agent may gain by misreporting."
)


def run(problem: Problem, run: Run) -> Outcome:
    lists = Lists(problem)
    choices, applicants = lists.choices, lists.applicants(lists.level)
    # From here on a pair is known by its position among the choices, so that a lower one is better for its agent.
    position = scatter(choices.index, np.arange(len(choices.index)), problem.pair_count, fill=0)
    claims = Ragged(applicants.start, position[applicants.index])
    has, end = _deferred(lists, claims), choices.start[1:].tolist()
    agent_of, resource_of, claim = choices.row.data, problem.pair_resource[choices.index].data, claims.index.data
    best, last = claims.start[:-1].tolist(), claims.start[1:].tolist()
    settled = bytearray(len(best))
    for first in range(len(best)):
        path = {first: 0}  # a stack of resources, each with its depth
        while path:
            run.check_time()
            resource = next(reversed(path))
            for at in range(best[resource], last[resource]):
                agent = agent_of[claim[at]]
                if claim[at] < has[agent] < end[agent] and not settled[hers := resource_of[has[agent]]]:
                    best[resource] = at
                    break
            else:
                best[resource], settled[resource] = last[resource], True
                path.popitem()
                continue
            if hers not in path:
                path[hers] = len(path)
                continue
            while hers in path:
                moved = claim[best[path.popitem()[0]]]
                has[agent_of[moved]] = moved
            path = path or {first: 0}
    held = np.array(has, dtype=np.int64)
    return lists.outcome(choices.index[held[held < choices.start[1:]]], GUARANTEE)


def _deferred(lists: Lists, claims: Ragged) -> list[int]:
    """Each agent's pair under deferred acceptance, or the end of her choices."""
    choices, seats = lists.choices, lists.seats.tolist()
    standing = np.empty_like(claims.index)
    standing[claims.index] = np.arange(len(standing))
    agent_of, resource_of = choices.row.data, lists.problem.pair_resource[choices.index].data
    has, end, claim, place = choices.start[:-1].tolist(), choices.start[1:].tolist(), claims.index.data, standing.data
    held: list[list[int]] = [[] for _ in seats]  # heaps with the worst on top
    for agent in range(len(has)):
        while (pair := has[agent]) < end[agent]:
            heap = held[resource_of[pair]]
            if len(heap) < seats[resource_of[pair]]:
                heappush(heap, -place[pair])
                break
            agent = agent_of[claim[-heappushpop(heap, -place[pair])]]
            has[agent] += 1
    return list(has)

"""top-trading-cycles: Gale's algorithm with capacities, as Abdulkadiroğlu and Sönmez adapt it to school choice.

Each agent points to her best resource with a seat left, and each resource to its best agent who is left. Those in a
circle get what they point to, and leave. A resource points first to those who hold it. One path of pointers is kept
and cut back at each circle, so the work is linear in the pairs.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Outcome, Problem
from allocdsl.methods.mechanisms.lists import Lists
from allocdsl.methods.mechanisms.lists import misfit as misfit
from allocdsl.runtime.run import Run

GUARANTEE = (
    "Within the capacities, and with ties broken by the seeded lottery, no agent can gain unless another loses, and "
    "none gains by putting her list in another order. Priorities may be overridden."
)
HOLDERS = " Nobody ends with less than she held, if the holdings fit the capacities."


def run(problem: Problem, run: Run) -> Outcome:
    lists = Lists(problem)
    level = lists.level if problem.holdings is None else lists.level + ~problem.holdings.held * problem.pair_count
    choices, applicants = lists.choices, lists.applicants(level)
    wanted, favoured = problem.pair_resource[choices.index].data, problem.pair_agent[applicants.index].data
    choice, last_choice, favourite = choices.start[:-1].tolist(), choices.start[1:].tolist(), applicants.start.tolist()
    seats, gone = lists.seats.tolist(), bytearray(len(choice))
    depth: dict[int, int] = {}  # of each agent on the path
    taken: list[int] = []
    for first in range(len(choice)):
        run.check_time()
        path = [] if gone[first] else [first]
        depth[first] = 0
        while path:
            agent = path[-1]
            at, end = choice[agent], last_choice[agent]
            while at < end and not seats[wanted[at]]:
                at += 1
            choice[agent] = at
            if at == end:
                gone[path.pop()] = True
                continue
            resource = wanted[at]
            at = favourite[resource]
            while gone[favoured[at]]:  # it ends at the latest with the agent who points here
                at += 1
            favourite[resource] = at
            if (pointed := favoured[at]) not in depth:
                depth[pointed] = len(path)
                path.append(pointed)
                continue
            for agent in path[depth[pointed] :]:
                gone[agent] = True
                seats[wanted[choice[agent]]] -= 1
                taken.append(choice[agent])
            del path[depth[pointed] :]
    return lists.outcome(choices.index[np.array(taken, dtype=np.int64)], GUARANTEE + HOLDERS * bool(problem.holdings))

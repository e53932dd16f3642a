"""serial-dictatorship: agents take turns, and each picks her best resource with a seat left.

They go by priority where each has one standing at all resources, and otherwise in the order of the seeded lottery.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Ints, Outcome, Problem
from allocdsl.methods.mechanisms.lists import Lists
from allocdsl.methods.mechanisms.lists import misfit as misfit
from allocdsl.runtime.run import Run

GUARANTEE = (
    "Within the capacities, and with ties broken by the seeded lottery, no agent can gain unless another loses, and "
    "for this order of turns none gains by misreporting."
)


def run(problem: Problem, run: Run) -> Outcome:
    lists = Lists(problem)
    order, note = _turns(problem, lists.choices.index)
    choices, seats = lists.choices, lists.seats.tolist()
    wanted, start = problem.pair_resource[choices.index].data, choices.start.tolist()
    taken = []
    for agent in order.tolist():
        for at in range(start[agent], start[agent + 1]):
            if seats[wanted[at]]:
                seats[wanted[at]] -= 1
                taken.append(at)
                break
    return lists.outcome(choices.index[np.array(taken, dtype=np.int64)], GUARANTEE, note)


def _turns(problem: Problem, pairs: Ints) -> tuple[Ints, str]:
    drawn = np.arange(len(problem.agents))
    if problem.priority is None:
        return drawn, "the agents pick in the order of the lottery"
    level = problem.priority if problem.priority_source is None else problem.priority_source.standing()
    standing = np.zeros_like(drawn)
    standing[problem.pair_agent[pairs]] = level[pairs]
    if np.array_equal(standing[problem.pair_agent[pairs]], level[pairs]):
        return np.argsort(standing, kind="stable"), "the agents pick in the order of their priority"
    return drawn, "the resources differ in their priorities, so the agents pick in the order of the lottery"

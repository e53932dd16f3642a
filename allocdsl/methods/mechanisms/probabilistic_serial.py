"""probabilistic-serial: Bogomolnaia and Moulin's eating algorithm, with capacities.

For one unit of time, every agent takes up her best resource that is not used up, all at one speed. What she has taken
is her chance of it. Priorities play no part.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Allocation, Ints, Outcome, Problem
from allocdsl.methods.mechanisms.lists import Lists
from allocdsl.methods.mechanisms.lists import misfit as misfit
from allocdsl.runtime.run import Run

GUARANTEE = (
    "Within the capacities, and with ties broken by the seeded lottery, no other chances are better for one agent and "
    "worse for none, and of the resources on her list nobody would rather have another's chances. An agent may gain "
    "by misreporting."
)
_AT_ONCE = 1e-12  # resources that run out so close in time run out together


def run(problem: Problem, run: Run) -> Outcome:
    lists = Lists(problem)
    choices, left = lists.choices, lists.seats.astype(np.float64)
    wanted, pointer, end = problem.pair_resource[choices.index], choices.start[:-1].copy(), choices.start[1:]
    count, share = len(left), np.zeros(problem.pair_count)
    eating, since = np.full(len(pointer), count), np.zeros(len(pointer))  # `count` stands for nothing
    eaters, used_up = np.zeros(count), np.zeros(count + 1, dtype=bool)
    moving: Ints = np.arange(len(pointer))
    now = 0.0
    while now < 1:
        run.check_time()
        eating[moving], since[moving] = count, now
        while len(moving := moving[pointer[moving] < end[moving]]):
            stays = ~used_up[wanted[pointer[moving]]]
            eating[moving[stays]] = wanted[pointer[moving[stays]]]
            eaters += np.bincount(eating[moving[stays]], minlength=count)
            moving = moving[~stays]
            pointer[moving] += 1
        ends = now + np.divide(left, eaters, out=np.full(count, np.inf), where=(eaters > 0) & ~used_up[:-1])
        then = float(soonest) if (soonest := ends.min(initial=1.0)) < 1 - _AT_ONCE else 1.0
        left -= eaters * (then - now)
        used_up[:-1] |= (ends <= then + _AT_ONCE) | (then == 1)
        moving = np.flatnonzero(used_up[eating])
        share[choices.index[pointer[moving]]] = then - since[moving]
        now = then
    notes = () if problem.allow.fractions else ("these are chances: to draw from them, add `allow fractions`",)
    return lists.outcome(Allocation(share), GUARANTEE, *notes)

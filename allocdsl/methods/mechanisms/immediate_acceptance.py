"""immediate-acceptance: the "Boston mechanism". In round k, those still unplaced apply to their k-th choice.

Each resource admits the best of them for good, so an agent who ranks it lower loses her priority there.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Ints, Outcome, Problem
from allocdsl.methods.mechanisms.lists import Lists
from allocdsl.methods.mechanisms.lists import misfit as misfit
from allocdsl.runtime.run import Run

GUARANTEE = (
    "Within the capacities, and with ties broken by the seeded lottery, as many as can get their first choice, and by "
    "the lists as given no agent can gain unless another loses. An agent may gain by misreporting."
)


def run(problem: Problem, run: Run) -> Outcome:
    lists = Lists(problem)
    choices, seats = lists.choices, lists.seats
    unplaced: Ints = np.arange(len(choices))
    taken = [unplaced[:0]]
    for turn in range(int(choices.sizes.max(initial=0))):
        run.check_time()
        unplaced = unplaced[choices.sizes[unplaced] > turn]
        pairs = choices.index[choices.start[unplaced] + turn]
        pairs = pairs[np.lexsort((pairs, lists.level[pairs], problem.pair_resource[pairs]))]
        resource = problem.pair_resource[pairs]
        admitted = np.arange(len(pairs)) - np.searchsorted(resource, resource) < seats[resource]
        seats = seats - np.bincount(resource[admitted], minlength=len(seats))
        taken.append(pairs[admitted])
        unplaced = problem.pair_agent[pairs[~admitted]]
    return lists.outcome(np.concatenate(taken), GUARANTEE)

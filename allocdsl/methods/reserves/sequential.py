"""sequential: each category in turn takes its best remaining agents (Pathak, Sönmez, Ünver and Yenmez; Algorithm 3)."""

from __future__ import annotations

import numpy as np

from allocdsl.errors import ConfigError, did_you_mean
from allocdsl.ir import Outcome, Problem
from allocdsl.methods.reserves.market import NOBODY, read, reserves_misfit
from allocdsl.runtime.run import Run
from allocdsl.words import some

misfit = reserves_misfit
GUARANTEE = "Eligibility, capacities and priorities are respected, and no categories can trade up (Lemma 7)."


def run(problem: Problem, run: Run) -> Outcome:
    order, note = category_order(problem, run.settings.order, repeats=False)
    market = read(problem).shortlisted()
    held = np.full(market.agent_count, NOBODY)
    for category in order:
        pairs = market.ordered_lists[category]
        taken = pairs[held[market.agent[pairs]] == NOBODY][: market.quota[category]]
        held[market.agent[taken]] = taken
    return Outcome("feasible", market.allocation(problem, held), guarantee=GUARANTEE, notes=(note,))


def category_order(problem: Problem, given: tuple[str, ...] | None, repeats: bool) -> tuple[list[int], str]:
    """The categories in turn, by default in their seeded order, and a note that says which order it was."""
    resources = problem.resources
    names = list(resources.names if given is None else given)
    for name in names:
        if name not in resources.index:
            raise ConfigError(
                f'the order names "{name}", which is no resource', hint=did_you_mean(name, resources.names)
            )
    named = set(names)
    if missing := [name for name in resources.names if name not in named]:
        raise ConfigError(f"the order leaves out {some(missing, len(missing))}", hint="name every category")
    if not repeats and len(names) > len(named):
        raise ConfigError("the order names a category twice", hint="only method serial can give one several turns")
    source = " (drawn by lottery; the setting `order` gives your own)" if given is None else ""
    return [resources.index[name] for name in names], f"the order of categories is {some(names, len(names))}{source}"

"""`require satisfactory` as rows. Other quotas and goals choose among the satisfactory allocations.

- Efficiency: as many are served as the capacities allow (Banerjee, Eichhorn and Kempe, Lemma 6).
- Priorities: a category that reaches below a tier has everyone in that tier served.
- No trading cycle: agents have turns, and whoever is served comes after all whom her category ranks higher (Lemma 8).
"""

from __future__ import annotations

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation
from allocdsl.formulation.scaling import floor
from allocdsl.ir import Axiom, Ints, Problem


def refusal(problem: Problem, axiom: Axiom) -> str | None:
    if problem.allow.fractions is not None:
        return "with `allow fractions`, `require satisfactory` takes no other quotas and only goals on priority"
    if problem.allow.extra_seats is not None:
        return "`require satisfactory` is defined for fixed capacities, and this model allows extra seats"
    if problem.allow.transfers is not None:
        return "with `allow transfers`, `require satisfactory` takes no other quotas and only goals on priority"
    if np.any(np.minimum(floor(problem.member_bounds("agent")[1]), problem.agent_pairs.sizes) > 1):
        return "some agent can get more than one resource; reserves need `quota each agent gets at most 1`"
    return None


def add(model: Formulation, axiom: Axiom) -> None:
    add_axioms(model, cycles=False)


def add_axioms(model: Formulation, cycles: bool) -> None:
    """With `cycles`, trading cycles are let through. That program is far easier, and its optimum often has none."""
    problem = model.problem
    assert problem.priority is not None
    pair = np.flatnonzero((floor(problem.member_bounds("agent")[1]) >= 1)[problem.pair_agent])
    agent, category = problem.pair_agent[pair], problem.pair_resource[pair].astype(np.int64)
    most = _most_served(problem, agent, category)
    model.add_rows(Linear.of(model.pairs).sum(), most, most)

    span = int(problem.priority.max(initial=0)) + 1
    keys = category * span + problem.priority[pair]
    quota = np.clip(floor(problem.member_bounds("resource")[1]), 0, len(problem.agents))
    certain = np.zeros(len(problem.agents), dtype=bool)  # Corollary 15
    certain[agent[_between(keys, category * span, keys + 1) <= quota[category]]] = True
    doubtful_above = _between(keys[~certain[agent]], category * span, keys)
    within = doubtful_above + ~certain[agent] <= most - np.count_nonzero(certain)
    model.add_rows(Linear.of(pair[~within]).sum(), upper=0.0)  # too many rank above these for all to be served
    pair, agent = pair[within], agent[within]
    tiers, tier = np.unique(keys[within], return_inverse=True)
    has_above = np.append(False, tiers[1:] // span == tiers[:-1] // span)[: len(tiers)]
    later, lower = np.flatnonzero(has_above), np.flatnonzero(has_above[tier])
    above = tier[lower] - 1

    passed = model.add_binaries(len(tiers)).column  # the category serves someone below this tier
    model.add_rows(Linear.of(passed[later - 1]) - Linear.of(passed[later]), lower=0.0)
    model.add_rows(Linear.of(passed[above]) - Linear.of(pair[lower]), lower=0.0)
    served = model.add_columns(len(problem.agents), lower=certain, upper=1.0, integer=True)
    model.add_rows(Linear.of(served) - Linear.sums(problem.agent_pairs), 0.0, 0.0)
    model.add_rows(Linear.of(served[agent]) - Linear.of(passed[tier]), lower=0.0)
    if cycles:
        return

    turn = model.add_columns(len(problem.agents), upper=most)
    done = model.add_columns(len(tiers), upper=most)  # the last turn in this tier or above
    model.add_rows(Linear.of(done[later]) - Linear.of(done[later - 1]), lower=0.0)
    model.add_rows(Linear.of(done[tier]) - Linear.of(turn[agent]), lower=0.0)
    waits = Linear.of(turn[agent[lower]]) - Linear.of(done[above])
    model.add_rows(waits - Linear.of(pair[lower], most + 1), lower=-most)


def _between(keys: Ints, least: Ints, beyond: Ints) -> Ints:
    """How many keys lie in each half-open range."""
    ordered = np.sort(keys)
    return np.searchsorted(ordered, beyond) - np.searchsorted(ordered, least)


def _most_served(problem: Problem, agent: Ints, category: Ints) -> int:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    agents, count = len(problem.agents), len(problem.resources)
    source, sink = agents + count, agents + count + 1
    quota = np.clip(floor(problem.member_bounds("resource")[1]), 0, agents)
    tail = np.concatenate([np.full(agents, source), agent, agents + np.arange(count)]).astype(np.int32)
    head = np.concatenate([np.arange(agents), agents + category, np.full(count, sink)]).astype(np.int32)
    room = np.concatenate([np.ones(agents + len(agent)), quota]).astype(np.int32)
    return int(maximum_flow(csr_array((room, (tail, head)), shape=(sink + 1, sink + 1)), source, sink).flow_value)

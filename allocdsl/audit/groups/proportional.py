"""`require proportional`, as far as it can be confirmed without a search."""

from __future__ import annotations

import numpy as np

from allocdsl.audit.tally import Tally
from allocdsl.ir import Check, Ints, Proportional, max_by


def check_proportional(tally: Tally, requirement: Proportional) -> Check:
    if len(doubtful_sets(tally, requirement)):
        return Check.of(requirement.rule, None, "not established: it takes a search for the most that a set could get")
    count = len(requirement.measure.rows)
    return Check.of(requirement.rule, True, f"each set has 1/{count} of what it could get with no capacities")


def doubtful_sets(tally: Tally, requirement: Proportional) -> Ints:
    """The sets that lack their share of what they could get if only their agents' own quotas held."""
    problem, measure = tally.problem, requirement.measure
    count = len(measure.rows)
    if problem.value_function is not None:
        return np.arange(count)
    gain = np.maximum(measure.values, 0.0)
    if all(sets.side == "agent" for sets in measure.sets):
        best = max_by(problem.pair_agent, gain, len(problem.agents))
        whole_gain = np.bincount(problem.pair_agent, gain, len(best))
        most_pairs = np.clip(problem.member_bounds("agent")[1], 0.0, problem.agent_pairs.sizes)
        # A set holds all of an agent's pairs, so her ceiling can be spread over them.
        part = np.minimum(most_pairs * best, whole_gain) / np.where(whole_gain > 0, whole_gain, 1.0)
        gain = gain * part[problem.pair_agent]
    due = measure.rows.sums(gain) / max(count, 1)
    return np.flatnonzero(tally.measure(measure).misses(due, np.full(count, np.inf)))

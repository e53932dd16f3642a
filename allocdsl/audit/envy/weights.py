"""Pareto optimality from weights and prices, in whole numbers and with no solver.

Give each agent a positive weight, and some quota rows a price. No allocation within the quotas has more weighted
utility than the prices times their rows' bounds, plus what each resource earns from its best takers after those prices.
A Pareto improvement would add at least the least weight, so there is none if the allocation is closer than that.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from allocdsl.ir import Allocation, Floats, Ints, Problem
from allocdsl.ir.tolerances import COUNT_NOISE
from allocdsl.ir.utilities import ScaledUtilities


def integer_bounds(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most that a count between these bounds can be."""
    return np.ceil(np.maximum(lower, 0.0) - COUNT_NOISE), np.floor(upper + COUNT_NOISE)


def flaw_in_weights(problem: Problem, allocation: Allocation, proof: Mapping[str, Any]) -> str | None:
    """Why `proof` does not show that the allocation is Pareto optimal; None if it does."""
    if problem.value_function is not None or (worth := ScaledUtilities.of(problem)).cap is not None:
        return "weights prove nothing unless a bundle is worth the sum of its items"
    if problem.allow.fractions or problem.allow.seat_limit is not None or not allocation.is_whole:
        return "weights prove nothing where shares may be fractions or seats may be added"
    weight = np.array([int(str(proof["weights"][name])) for name in problem.agents.names], dtype=object)
    if np.any(weight <= 0):
        return "a weight is not positive"
    earned = weight[problem.pair_agent] * worth.value.astype(object)
    reached = earned[allocation.assigned].sum()
    charged = _charge(problem, proof["prices"], earned)
    if charged is None:
        return "a price is on no bound of a plain quota"
    room = charged + _best_takers(problem, earned) - reached
    if len(weight) and room >= weight.min():
        return f"its bound is {room:,} above the weighted utility, and the least weight is only {weight.min():,}"
    return None


def _charge(problem: Problem, prices: Sequence[Mapping[str, Any]], earned: Ints) -> int | None:
    """Takes each price from what the pairs in its row earn, and returns the prices times their bounds."""
    quotas = {quota.rule.name: quota for quota in problem.quotas if quota.plain}
    rows: dict[str, dict[str, int]] = {}
    total = 0
    for entry in prices:
        name, price = entry["quota"], int(str(entry["price"]))
        if (quota := quotas.get(name)) is None:
            return None
        if name not in rows:
            rows[name] = {quota.label(row): row for row in range(len(quota.rows))}
        if (row := rows[name].get(entry["row"])) is None:
            return None
        bound = integer_bounds(quota.lower[row], quota.upper[row])[price > 0]
        if not math.isfinite(bound):
            return None
        earned[quota.rows[row]] -= price
        total += price * int(bound)
    return total


def _best_takers(problem: Problem, earned: Ints) -> int:
    """The most that the pairs can earn if only the resources' own bounds hold."""
    least, most = integer_bounds(*problem.member_bounds("resource"))
    order = np.argsort(-(earned.astype(np.int64) if np.abs(earned).max(initial=0) < 2**62 else earned))
    order = order[np.argsort(problem.pair_resource[order], kind="stable")]
    resource = problem.pair_resource[order]
    place = np.arange(len(order)) - problem.resource_pairs.start[resource]
    taken = (place < least[resource]) | ((place < most[resource]) & (earned[order] > 0))
    return int(earned[order[taken]].sum())

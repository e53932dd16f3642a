"""What all stable matchings share when no limit sees a tie: the rural hospitals theorem, in Fleiner's form.

Under limits that nest, every stable matching puts as many pairs in each outermost limit, and agrees on each pair that
one side does not limit at all. In particular each agent gets the same number.
"""

from __future__ import annotations

import numpy as np

from allocdsl.formulation.axioms.limits import Limits, read_limits
from allocdsl.ir import Allocation, Bools, Ints, NoWorse, Problem, Quota, Ragged, Rule, scatter
from allocdsl.ir.tolerances import COUNT_NOISE
from allocdsl.methods.stable.laminar import depths

ALWAYS_MISSED = "the lists have no ties, so every stable matching falls equally short of a lower bound"


def is_strict(problem: Problem) -> bool:
    """Whether every limit puts its pairs in a strict order."""
    _, own, shared = read_limits(problem)
    for limits in (own, shared):
        row, pair = limits.rows.row, limits.rows.index
        order = np.lexsort((own.level[pair], limits.level[pair], row))
        row, pair = row[order], pair[order]
        tied = np.flatnonzero((np.diff(row) == 0) & (np.diff(limits.level[pair]) == 0))
        one, other = pair[tied], pair[tied + 1]
        if np.any((problem.pair_agent[one] != problem.pair_agent[other]) | (own.level[one] == own.level[other])):
            return False
    return True


def missed_bounds(problem: Problem, allocation: Allocation) -> list[tuple[Quota, Ints]]:
    """The plain quotas whose lower bounds this allocation misses, each with those rows."""
    bounded = (quota for quota in problem.quotas if quota.plain and np.any(quota.lower > 0))
    short = (
        (quota, np.flatnonzero(quota.rows.sums(allocation.share) < quota.lower - COUNT_NOISE)) for quota in bounded
    )
    return [(quota, rows) for quota, rows in short if len(rows)]


def worse_off(problem: Problem, allocation: Allocation) -> Rule | None:
    """The `no_worse` that a matching breaks. Held pairs come first, so only limits that the holdings exceed do it."""
    for each in problem.requirements:
        if isinstance(each, NoWorse) and np.any(each.measure.rows.sums(allocation.share) < each.lower):
            return each.rule
    return None


def always_missed(problem: Problem, missed: list[tuple[Quota, Ints]]) -> bool:
    """Whether one of the bounds that a stable matching misses is missed by all of them."""
    if not is_strict(problem):
        return False
    usable, own, shared = read_limits(problem)
    short = Ragged.stack([quota.rows.take(rows) for quota, rows in missed]).keep(usable)
    return bool(_splits_nothing(short, own).any() or _splits_nothing(short, shared).any())


def _splits_nothing(rows: Ragged, limits: Limits) -> Bools:
    """For each row, whether it holds all or none of each outermost limit."""
    outermost = limits.rows.take(np.flatnonzero(depths(limits) == 0))
    around = scatter(outermost.index, outermost.row, len(limits.level), fill=-1)
    limited = around[rows.index] >= 0
    keys, sizes = np.unique(rows.row[limited] * len(outermost) + around[rows.index[limited]], return_counts=True)
    row, limit = np.divmod(keys, max(len(outermost), 1))
    return np.bincount(row[sizes < outermost.sizes[limit]], minlength=len(rows)) == 0

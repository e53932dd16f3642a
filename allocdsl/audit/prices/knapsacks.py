"""A weighted quota's part of a bound in which the agents are priced, and each of its rows is packed exactly."""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Bools, Floats, Quota, as_integers
from allocdsl.ir.tolerances import COUNT_NOISE

_MOST_CELLS = 50_000_000


def packed(quota: Quota, profit: Floats, usable: Bools) -> float:
    """The most profit that pairs can make within each row's upper bound, by dynamic programming over the weights."""
    whole = None if quota.weight is None else as_integers(quota.weight[quota.rows.index])
    if whole is None or whole[0].min(initial=1) < 0 or quota.soft or quota.upper_percent or quota.or_none:
        raise ValueError(f"`{quota.rule.text}` is no knapsack")
    if not np.array_equal(np.sort(quota.rows.index), np.arange(len(profit))):
        raise ValueError(f"the rows of `{quota.rule.text}` do not split the pairs")
    divisor = max(int(np.gcd.reduce(whole[0], initial=0)), 1)
    weight, room = whole[0] // divisor, np.floor(quota.upper * whole[1] / divisor + COUNT_NOISE)
    if not room @ quota.rows.sizes <= _MOST_CELLS:
        raise ValueError(f"the knapsacks of `{quota.rule.text}` are too large to pack")
    tables = [np.zeros(int(each) + 1) for each in room]
    for entry in np.flatnonzero((usable & (profit > 0))[quota.rows.index]).tolist():
        table, size = tables[quota.rows.row[entry]], weight[entry]
        if size < len(table):
            table[size:] = np.maximum(table[size:], table[: len(table) - size] + profit[quota.rows.index[entry]])
    return sum(float(table[-1]) for table in tables)

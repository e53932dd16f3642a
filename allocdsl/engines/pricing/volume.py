"""The compiled loop of the knapsack relaxation: the volume algorithm (Barahona and Anbil 2000) on exact packings."""

from __future__ import annotations

import math

import numpy as np

from allocdsl.engines.jit import compiled
from allocdsl.ir import Floats, Ints


@compiled
def lower_bound(
    start: Ints, unit: Ints, weight: Ints, worth: Floats, room: Ints, need: Floats, floor: Floats, price: Floats,
    average: Floats, length: float, steps: int,
) -> float:  # fmt: skip
    """Moves the units' `price` to where the bound is least, and returns that. It fills in the `average` packing.

    Items are listed knapsack by knapsack, from `start`. `need` is 1 for each unit that is still to choose.
    """
    best, trial, excess = np.inf, price.copy(), np.empty(len(price))
    table, items = np.empty(room.max() + 1), np.empty(len(unit), np.int64)
    is_better = np.empty(((start[1:] - start[:-1]).max(), len(table)), np.bool_)
    for step in range(steps):
        value, share = 0.0, max(1 / (step + 1), 0.06 if step < steps / 2 else 0.03)
        for item in range(len(unit)):
            average[item] *= 1 - share
        for sack in range(len(room)):
            count, left = 0, room[sack]
            for used in range(left + 1):
                table[used] = 0.0
            for item in range(start[sack], start[sack + 1]):
                profit, size = worth[item] - trial[unit[item]], weight[item]
                if profit > 0 and size <= left:
                    for used in range(left, size - 1, -1):
                        is_better[count, used] = table[used - size] + profit > table[used]
                        table[used] = max(table[used], table[used - size] + profit)
                    items[count], count = item, count + 1
            value += table[left]
            for slot in range(count - 1, -1, -1):
                if weight[items[slot]] <= left and is_better[slot, left]:
                    average[items[slot]] += share
                    left -= weight[items[slot]]
        for each in range(len(price)):
            value += trial[each] * need[each]
            excess[each] = -need[each]
        for item in range(len(unit)):
            excess[unit[item]] += average[item]
        is_best, squares, units = value < best, 0.0, 1e-9
        best, length = min(best, value), length * (1.1 if is_best else 0.96)
        for each in range(len(price)):
            squares, units = squares + excess[each] ** 2, units + need[each]
        for each in range(len(price)):
            price[each] = trial[each] if is_best else price[each]
            trial[each] = max(price[each] + length * excess[each] / (math.sqrt(squares / units) + 1e-9), floor[each])
    return best

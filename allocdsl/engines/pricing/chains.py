"""The compiled loop of the priced walk: ejection chains (Glover 1996), accepted as in simulated annealing.

A link takes or drops one option, and lets its unit make the best matching exchange. The next link mends a row that the
chain has made worse. The chain is kept as soon as it loses less than a threshold drawn from the temperature.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from allocdsl.engines.jit import INCREMENT, MULTIPLIER, compiled
from allocdsl.ir import Floats, Ints

# The fields of a row. It costs WEIGHT for each unit outside its bounds, and SLOPE for each between it and its SIDE.
ACTIVITY, LOWER, UPPER, SIDE, SLOPE, WEIGHT, BEFORE, STAMP = range(FIELDS := 8)
# The fields of an option, and those of a unit.
TAKEN, MOST, REDUCED, EASE = range(4)
HELD, LEAST, ROOM, PRICE = range(4)

_LINKS = 6
_HOPELESS = 2.0  # temperatures: a chain ends if it would lose so much more than its threshold with every row mended
_PARTNERS = 5  # options that a unit weighs in place of one that it drops
_LOOKS, _MENDERS = 16, 2  # entries of a row that are looked at, and how many of those that would mend it are weighed


class Layout(NamedTuple):
    """The options in play, unit by unit, and their rows. Every list of options has the easiest to change first."""

    column_value: Floats
    unit: Ints
    unit_start: Ints
    column_start: Ints
    column_row: Ints
    row_start: Ints
    row_option: Ints  # ~option, for a negative coefficient
    by_ease: Ints


@compiled
def run_chains(
    layout: Layout, options: Floats, units: Floats, rows: Floats, focus: Ints, heat: float, count: int, seed: int
) -> int:
    """Tries `count` chains, half of them from the `focus` rows. Returns how many were kept."""
    column_value, unit_of, unit_start, column_start, column_row, row_start, row_option, by_ease = layout
    state, flips, signs = np.full(1, seed), np.empty(2 * _LINKS, np.int64), np.empty(2 * _LINKS)

    def draw() -> float:
        state[0] = state[0] * MULTIPLIER + INCREMENT
        return float((state[0] >> 33) & 0x7FFFFFFF) / 2147483648.0

    def cost(row: int, activity: float) -> float:
        inside = min(max(activity, rows[row, LOWER]), rows[row, UPPER])
        return float(rows[row, WEIGHT] * abs(activity - inside) + rows[row, SLOPE] * abs(inside - rows[row, SIDE]))

    def strain(option: int, sign: float) -> float:
        total = 0.0
        for entry in range(column_start[option], column_start[option + 1]):
            row = column_row[entry]
            total += cost(row, rows[row, ACTIVITY] + sign * column_value[entry]) - cost(row, rows[row, ACTIVITY])
        return total

    def flip(option: int, sign: float, stamp: float) -> None:
        options[option, TAKEN] += sign
        units[unit_of[option], HELD] += sign
        for entry in range(column_start[option], column_start[option + 1]):
            row = column_row[entry]
            if rows[row, STAMP] != stamp:
                rows[row, STAMP], rows[row, BEFORE] = stamp, cost(row, rows[row, ACTIVITY])
            rows[row, ACTIVITY] += sign * column_value[entry]

    def can(option: int, sign: float, length: int) -> bool:
        is_free = 0 <= options[option, TAKEN] + sign <= options[option, MOST]
        for at in range(length):
            is_free &= flips[at] != option
        return bool(is_free)

    kept = 0
    rows[:, STAMP] = -1.0
    for chain in range(count):
        row, option, sign, length, loss = -1, -1, 1.0, 0, 0.0
        threshold, stamp = -heat * math.log(draw() + 1e-12) + 1e-9, float(chain)
        if chain % 2 and len(focus):
            row = focus[int(draw() * len(focus))]
            row = row if cost(row, rows[row, ACTIVITY]) > 1e-9 else -1
        if row < 0:
            option = by_ease[int(draw() * draw() * len(by_ease))]
            sign = -1.0 if options[option, TAKEN] > draw() * options[option, MOST] else 1.0
        for _ in range(_LINKS):
            if row >= 0:
                inside = min(max(rows[row, ACTIVITY], rows[row, LOWER]), rows[row, UPPER])
                target = rows[row, SIDE] if inside == rows[row, ACTIVITY] else inside
                way = 1.0 if rows[row, ACTIVITY] < target else -1.0
                option, least, weighed, size = -1, np.inf, 0, row_start[row + 1] - row_start[row]
                for _look in range(_LOOKS):
                    entry = row_option[row_start[row] + int(draw() * draw() * size)]
                    other, turn = (entry, way) if entry >= 0 else (~entry, -way)
                    if can(other, turn, length):
                        price = strain(other, turn) + options[other, EASE]
                        if price < least:
                            option, sign, least = other, turn, price
                        weighed += 1
                        if weighed == _MENDERS:
                            break
                if option < 0:
                    break
            unit, _first = unit_of[option], length
            loss += strain(option, sign) - sign * options[option, REDUCED]
            flip(option, sign, stamp)
            flips[length], signs[length] = option, sign
            length += 1
            is_allowed = units[unit, HELD] <= units[unit, ROOM] if sign > 0 else units[unit, HELD] >= units[unit, LEAST]
            partner, least = -1, -sign * units[unit, PRICE] if is_allowed else np.inf
            size = unit_start[unit + 1] - unit_start[unit]
            is_sampled = sign < 0 and size > _PARTNERS + 1
            for look in range(_PARTNERS if is_sampled else size):
                other = unit_start[unit] + (int(draw() * draw() * size) if is_sampled else look)
                if can(other, -sign, length):
                    price = strain(other, -sign) + sign * options[other, REDUCED]
                    if price < least:
                        partner, least = other, price
            loss += least
            if partner >= 0:
                flip(partner, -sign, stamp)
                flips[length], signs[length] = partner, -sign
                length += 1
            if loss < threshold:
                length, kept = 0, kept + 1
                break
            row, hurt = -1, 0.0
            for at in range(length):
                for entry in range(column_start[flips[at]], column_start[flips[at] + 1]):
                    other = column_row[entry]
                    rise = cost(other, rows[other, ACTIVITY]) - rows[other, BEFORE]
                    if rise > 1e-9:
                        hurt += rise
                        row = other if draw() * hurt < rise else row
            if row < 0 or loss - hurt > threshold + _HOPELESS * heat:
                break
        for at in range(length):
            flip(flips[at], -signs[at], stamp)
    return kept

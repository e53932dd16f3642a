"""The distances by which a soft quota's rows are missed, or their squares, as expressions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation, Push
from allocdsl.formulation.scaling import ceil, scaled
from allocdsl.ir import Bools, Floats, Ints, Quota

OPPOSITE: dict[Push, Push] = {"up": "down", "down": "up", "both": "both"}
MOST_SEGMENTS = 20_000  # beyond one for each pair


def gaps(quota: Quota, count: Linear, total: Linear) -> list[tuple[Linear, Linear]]:
    """For each range that a count may lie in, how far it is below and above. 0 where there is no such bound.

    `total` is what a percentage is of. A row's distance is the least, over the ranges, of the larger gap or 0.
    """
    if quota.listed is not None:
        offsets = [
            (count - (total * (each / 100) if quota.lower_percent else each)).merged() for each in quota.listed.T
        ]
        return [(-offset, offset) for offset in offsets]
    sides = []
    for sign, bound, percent in ((-1, quota.lower, quota.lower_percent), (1, quota.upper, quota.upper_percent)):
        known = np.isfinite(bound)
        bound = np.where(known, bound, 0.0)
        sides.append(((count - (total * (bound / 100) if percent else bound)) * (sign * known)).merged())
    return [(sides[0], sides[1]), *([(-count, count)] if quota.or_none else [])]


def gaps_of_pairs(quota: Quota) -> list[tuple[Linear, Linear]]:
    count = Linear.sums(quota.rows, quota.weight)
    if not (quota.lower_percent or quota.upper_percent):
        return gaps(quota, count, count)
    return gaps(quota, count, Linear.sums(quota.totals, quota.weight)[np.arange(len(count)) // max(quota.width, 1)])


def has_one_gap(quota: Quota) -> bool:
    """Whether each row has one range, and cannot be both below and above it."""
    return _never_cross(quota) and not quota.or_none and quota.listed is None


def _never_cross(quota: Quota) -> bool:
    if not (np.isfinite(quota.lower) & np.isfinite(quota.upper)).any():
        return True
    alike = quota.lower_percent == quota.upper_percent and (quota.weight is None or not quota.lower_percent)
    return alike and bool(np.all(quota.lower <= quota.upper))


def distances_at(ranges: Sequence[tuple[Linear, Linear]], values: Floats) -> Floats:
    return np.asarray(np.min([np.maximum(short.at(values), over.at(values)) for short, over in ranges], axis=0)).clip(0)


def distances(model: Formulation, quota: Quota, squared: bool, push: Push) -> Linear:
    """Each row's distance, or its square. It is exact when pushed as `push` says."""
    each = []
    for short, over in gaps_of_pairs(quota):
        if not squared:
            each.append(greatest(model, [short, over, Linear.constants(np.zeros(len(short)))], push))
        elif _never_cross(quota):
            each.append(_square(model, short, push) + _square(model, over, push))  # at most one is positive
        else:
            each.append(greatest(model, [_square(model, short, push), _square(model, over, push)], push))
    return -greatest(model, [-distance for distance in each], OPPOSITE[push])


def greatest(model: Formulation, options: Sequence[Linear], push: Push) -> Linear:
    """Row by row, the greatest of several expressions. Pushed up, it takes a binary column for each (big-M)."""
    if len(options) == 1:
        return options[0]
    units, count = scaled(Linear.stack(options), model.integer), len(options[0])
    least, most = (end.reshape(len(options), count) for end in model.extent(units.rows))
    if units.integral:
        least, most = np.floor(least), np.ceil(most)
    highest, row = most.max(axis=0), np.tile(np.arange(count), len(options))
    top = Linear.of(model.add_columns(count, least.max(axis=0), highest, units.integral))
    if push != "up":
        model.add_rows(top[row] - units.rows, lower=0.0)
    if push != "down":
        chosen = model.add_binaries(len(row))
        model.add_rows(chosen.grouped(row, count), 1.0, 1.0)
        model.add_rows(top[row] - units.rows - (1 - chosen) * (highest - least).ravel(), upper=0.0)
    return top * (1 / units.scale)


@dataclass(frozen=True, eq=False)
class Grid:
    """The positive values that gaps can take: `first`, and from there in steps of `step`."""

    steps: Linear  # whole: which of these values each gap is, counting from 1; 0 or less if it is not positive
    first: Floats
    step: float

    @classmethod
    def of(cls, gap: Linear, integer: Bools) -> Grid | None:
        """None if the gaps' values lie on no grid."""
        units = scaled(gap - gap.constant, integer)
        if not units.step:
            return None
        step = units.step / units.scale
        start = ceil(np.round(gap.constant / step, 9))
        moving = Linear(units.rows.row, units.rows.column, np.rint(units.rows.value / units.step), start)
        return cls(moving, np.round(gap.constant - (start - 1) * step, 14), step)

    def segments(self, most: Floats) -> tuple[Ints, Ints, Floats]:
        """For each step up to `most` of each gap: its row, its number, and what it adds to the square."""
        row = np.repeat(np.arange(len(most)), most.astype(np.int64))
        steps = np.arange(len(row)) - np.searchsorted(row, row) + 1
        first = self.first[row]
        return row, steps, np.where(steps > 1, (2 * first + self.step * (2 * steps - 3)) * self.step, first**2)


def _square(model: Formulation, gap: Linear, push: Push) -> Linear:
    """The square of each gap that is positive: by convex segments, or else from its binary digits."""
    grid, count = Grid.of(gap, model.integer), len(gap)
    assert grid is not None
    most = np.ceil(model.extent(grid.steps)[1].clip(0))
    if push == "down" and most.sum() <= len(model.pairs) + MOST_SEGMENTS:
        row, _, rise = grid.segments(most)
        taken = model.add_binaries(len(row))
        model.add_rows((taken.grouped(row, count) - grid.steps)[most > 0], lower=0.0)
        return (taken * rise).grouped(row, count)
    steps = greatest(model, [grid.steps, Linear.constants(np.zeros(count))], push)
    width = int(most.max(initial=0)).bit_length()
    positive, digits = model.add_binaries(count), [model.add_binaries(count) for _ in range(width)]
    further, squared = Linear.constants(np.zeros(count)), Linear.constants(np.zeros(count))
    for place, digit in enumerate(digits):
        model.add_rows(positive - digit, lower=0.0)
        further, squared = further + digit * 2.0**place, squared + digit * 4.0**place
        for lower, other in enumerate(digits[:place]):
            both = model.add_binaries(count)
            model.add_rows(Linear.stack([digit - both, other - both, both - digit - other + 1]), lower=0.0)
            squared += both * 2.0 ** (place + lower + 1)
    model.require(positive + further - steps, 0.0, 0.0)
    for near in 2.0 ** np.arange(min(width, 11)):  # secants, which tighten the relaxation
        model.add_rows(squared - further * (2 * near + 1), lower=-near * (near + 1))
    return positive * grid.first**2 + further * (2 * grid.first * grid.step) + squared * grid.step**2

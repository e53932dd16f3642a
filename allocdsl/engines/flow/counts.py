"""The rules that a network can carry: bounds on the number of pairs in a set, and on single pairs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from allocdsl.ir import Floats, Ints, Problem, Quota, Ragged, Requirement, ShareCap, SideName, Threshold
from allocdsl.ir.tolerances import DECIMAL_NOISE, LAST_BITS


@dataclass(frozen=True, eq=False)
class Count:
    """Bounds on how many pairs of each row are assigned."""

    source: Quota | Threshold
    side: SideName  # where its rows most likely nest
    rows: Ragged
    lower: Floats
    upper: Floats
    has_goal: bool = False  # a goal is about these counts, so each row needs an arc, even if it cannot bind


@dataclass(frozen=True, eq=False)
class Counting:
    """A problem's hard rules, sorted by whether they only count."""

    counts: tuple[Count, ...]
    room: Floats  # per pair, the most that its share may be
    others: tuple[Quota | Requirement, ...]

    @classmethod
    def of(cls, problem: Problem) -> Counting:
        counts, room = [], np.ones(problem.pair_count)
        others: list[Quota | Requirement] = []
        for quota in problem.quotas:
            if quota.plain:
                counts.append(Count(quota, quota.first.side, quota.rows, quota.lower, quota.upper))
            elif not quota.soft:
                others.append(quota)
        for each in problem.requirements:
            if isinstance(each, ShareCap):
                room = np.minimum(room, each.upper)
            elif isinstance(each, Threshold) and (count := _as_count(problem, each)):
                counts.append(count)
            elif isinstance(each, Threshold) and (barred := _barred_pairs(each)) is not None:
                room[barred] = np.minimum(room[barred], 0)
            else:
                others.append(each)
        return cls(tuple(counts), room, tuple(others))


def ceil_count(lower: Floats) -> Floats:
    """The least whole number that meets each lower bound. Noise in a bound's last bits does not count."""
    finite = np.clip(lower, -(2.0**62), 2.0**62)
    return np.ceil(finite - DECIMAL_NOISE - LAST_BITS * np.abs(finite))


def floor_count(upper: Floats) -> Floats:
    return -ceil_count(-upper)


def _as_count(problem: Problem, threshold: Threshold) -> Count | None:
    measure = threshold.measure
    if measure.kind != "sum" or (measure.is_utility and (problem.utility_cap or problem.value_function)):
        return None
    counted = measure.values == 1
    if not np.all(counted | (measure.values == 0)):
        return None
    side = measure.sets[0].side if measure.sets else "resource"
    return Count(threshold, side, measure.rows.keep(counted), threshold.lower, threshold.upper)


def _barred_pairs(threshold: Threshold) -> Ints | None:
    """The pairs that `max(E) <= B` or `min(E) >= B` rules out. None for any other threshold."""
    measure = threshold.measure
    if measure.kind == "max" and np.all(threshold.lower == -np.inf):
        values, bound = measure.values, threshold.upper
    elif measure.kind == "min" and np.all(threshold.upper == np.inf):
        values, bound = -measure.values, -threshold.lower
    else:
        return None
    value = values[measure.rows.index]
    noise = np.minimum(DECIMAL_NOISE, DECIMAL_NOISE * np.abs(value)) + LAST_BITS * np.abs(value)
    return measure.rows.index[value - bound[measure.rows.row] > noise]

"""Scores that no allocation beats, by counting. For links within resources, eigenvalues give more (spectral.py)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from allocdsl.engines.annealing import spectral
from allocdsl.engines.annealing.aims import Aim, Total, Window
from allocdsl.engines.annealing.cells import RATIO, Network
from allocdsl.engines.flow.counts import ceil_count, floor_count
from allocdsl.formulation import Linear
from allocdsl.ir import Floats, Ints
from allocdsl.ir.arrays import sum_by
from allocdsl.ir.tolerances import ROUNDING


def counted(network: Network, aim: Aim) -> float:
    if isinstance(aim, Total):
        return _on_grid(_most_in_all(network, aim.rows), aim.step)
    return _window(network, aim)


def by_eigenvalues(network: Network, aim: Aim, stopped: Callable[[], bool]) -> Iterator[float]:
    """For a total with products, where each unit gets at most one resource. Its other terms are counted apart."""
    options, problem = network.options, network.problem
    if not isinstance(aim, Total) or not network.by_agents or options.most.max(initial=0.0) > 1:
        return
    rows = aim.rows
    is_link = network.second[rows.column] >= 0
    one, other, value = _links(network, rows.column[is_link], rows.value[is_link])
    units, ends = np.unique(np.concatenate([one, other]), return_inverse=True)
    if not 2 < len(units) <= spectral.MOST_UNITS:
        return
    weights = np.zeros((len(units), len(units)))
    weights[ends[: len(one)], ends[len(one) :]] = value / 2
    rest = float(_most(network, Linear(rows.row, rows.column, rows.value * ~is_link, rows.constant).merged())[0])
    capacities = np.maximum(floor_count(problem.member_bounds("resource")[1]), 0.0)
    if 1 < capacities.max() < len(units):
        for bound in spectral.bounds(weights + weights.T, capacities, stopped):
            yield _on_grid(rest + bound, aim.step)


def _on_grid(bound: float, step: float) -> float:
    return math.floor(bound / step + 1e-7) * step if step and math.isfinite(bound) else bound


def _links(network: Network, columns: Ints, values: Floats) -> tuple[Ints, Ints, Floats]:
    """Each two units that some of the products join, with the most that they gain by sharing one resource."""
    unit, resource, count = network.options.unit, network.options.resource, len(network.options.copies)
    first, second, width = network.first[columns], network.second[columns], len(network.problem.resources)
    keys, meeting = np.unique((unit[first] * count + unit[second]) * width + resource[first], return_inverse=True)
    keys, starts = np.unique(keys // width, return_index=True)
    gains = np.maximum.reduceat(np.bincount(meeting, values), starts) if len(keys) else np.zeros(0)
    return *np.divmod(keys, max(count, 1)), gains


def _most(network: Network, rows: Linear) -> Floats:
    """The most that each merged expression can be. Each unit takes its best options, and half of each product on them.

    It has no more products at a resource than the resource has room for others. Inner cells are never negative.
    """
    options, second = network.options, network.second[rows.column]
    linear, gains = second == -1, (second >= 0) & (rows.value > 0)
    row, half = np.tile(rows.row[gains], 2), np.tile(rows.value[gains] / 2, 2)
    ends = network.first[rows.column[gains]], second[gains]
    met = Linear.entries(
        len(rows) * len(options), row * len(options) + np.concatenate(ends), np.concatenate(ends[::-1])
    )
    keys, at = np.unique(met.row * len(options) + met.column, return_inverse=True)
    key, half = keys // max(len(options), 1), sum_by(at, half, len(keys))
    order = np.lexsort((-half, key))
    row, option = np.divmod(key, max(len(options), 1))
    room = floor_count(network.problem.member_bounds("resource")[1])[options.resource[option]] - 1
    fits = (np.arange(len(key)) - np.searchsorted(key, key) < room) | (not network.by_agents)
    own = Linear(rows.row[linear], rows.column[linear], rows.value[linear], rows.constant)
    most = options.reach((own + Linear.entries(len(rows), row[fits], option[fits], half[order][fits])).merged())
    return np.where(rows.row_sums(((second == -2) & (rows.value > 0)) * 1.0) > 0, np.inf, most)


def _window(network: Network, window: Window) -> float:
    """The least total is at most what each can be, and at most their mean. The largest is bounded likewise."""
    rows, step, count = window.totals.a, window.step, len(window.totals)
    if window.totals.flags & RATIO or not count:
        return 0.0 if window.both else math.inf
    least, most = -_most(network, -rows), _most(network, rows)
    low, high = -_most_in_all(network, -rows.sum().merged()), _most_in_all(network, rows.sum().merged())
    floor, ceiling = _on_grid(min(most.min(), high / count), step), -_on_grid(-max(least.max(), low / count), step)
    noise = 0.0 if step else ROUNDING * (abs(floor) + abs(ceiling))
    return min(floor - ceiling + noise, 0.0) if window.both else floor


def _most_in_all(network: Network, total: Linear) -> float:
    """The most that one merged expression can be, by the quotas of either side."""
    most, problem, options = float(_most(network, total)[0]), network.problem, network.options
    if np.any(network.second[total.column] != -1):
        return most
    option = options.pair_option[allowed := options.pair_option >= 0]
    worth = total.combined(1.0, len(options))[option] / np.bincount(option, minlength=len(options))[option]
    order = np.lexsort((-worth, problem.pair_resource[allowed]))
    worth, resource = worth[order], problem.pair_resource[allowed][order]
    lower, upper = problem.member_bounds("resource")
    room = np.where(worth > 0, floor_count(upper)[resource], ceil_count(lower)[resource])
    taken = np.arange(len(worth)) - np.searchsorted(resource, resource) < room
    return min(most, float(worth[taken].sum() + total.constant[0]))

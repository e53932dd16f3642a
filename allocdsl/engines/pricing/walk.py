"""Local search at the LP's prices: simulated annealing on an augmented Lagrangian, by the chains of chains.py.

In reduced costs, every near-optimal point is about level, and what a point lacks lies in a few rows that are missed or
slack. At a low weight such defects drift along cheap moves until they cancel. The weights then rise, most of all on
rows that stay missed (Morris's breakout method), until none is.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.chains import (
    ACTIVITY,
    FIELDS,
    HELD,
    LOWER,
    PRICE,
    REDUCED,
    SIDE,
    SLOPE,
    TAKEN,
    UPPER,
    WEIGHT,
    Layout,
    run_chains,
)
from allocdsl.engines.pricing.lagrangian import Prices
from allocdsl.engines.pricing.sparse_program import MET, RULE, SparseProgram
from allocdsl.ir import Floats, Ints
from allocdsl.ir.arrays import mask_of, max_by, min_by, sum_by
from allocdsl.runtime.run import Run

# These count in `scale`, the regret of a typical unit's second choice.
_REACH = 1.5  # of the options in play
_HEAT, _WEIGHT = (0.04, 0.012), (0.1, 0.6)  # at the first and the last step
_LEAST_PLAY, _MOST_PLAY = 20_000, 200_000  # options
_CHAINS, _LEAST_CHAINS = 4, 150_000  # in a cooling: for each option in play, and in all
_STEPS, _LATE = 100, 75
_OVERTIME = 25  # further steps in a row that miss no less
_RISE, _LATE_RISE, _DECAY, _HEAVIEST = 1.08, 1.25, 0.95, 1e3  # of a row's weight, in a step
_NOISE = 1e-7


class Walk:
    """The options that are easy to change, and their rows. Auxiliary columns stay put unless rows define them."""

    def __init__(self, program: SparseProgram, prices: Prices, values: Floats, scale: float) -> None:
        count, random = program.option_count, np.random.default_rng(0)
        unit, self._taken = program.unit[:count], values[:count]
        ease = _ease(program, prices, self._taken)
        order = np.argsort(key := ease + 0.1 * scale * random.random(count))
        easy = np.clip(np.count_nonzero(ease <= _REACH * scale), _LEAST_PLAY, _MOST_PLAY)
        in_play = mask_of(order[:easy], count) & np.isfinite(ease)
        in_play |= (np.bincount(unit, in_play) > 0)[unit] & (self._taken > 0)
        by_ease = order[in_play[order]]
        self._play = play = by_ease[np.argsort(unit[by_ease], kind="stable")]
        self._rows = rows = _Rows.of(program, prices, values, play)
        units, own = np.unique(unit[play], return_inverse=True)
        by_ease, by_column = np.argsort(key[play]), rows.matrix.tocsc()
        by_row = by_column[:, by_ease].tocsr()
        lists = (
            *(own, np.searchsorted(own, np.arange(len(units) + 1)), by_column.indptr, by_column.indices),
            *(by_row.indptr, np.where(by_row.data > 0, by_ease[by_row.indices], ~by_ease[by_row.indices]), by_ease),
        )
        self._layout = Layout(by_column.data, *(each.astype(np.int32) for each in lists))
        self._options = np.column_stack([values[play], program.upper[play], prices.reduced[play], ease[play]])
        unit_fields = sum_by(unit, self._taken, program.unit_count), program.row_lower, program.row_upper
        self._units: Floats = np.column_stack([each[units] for each in (*unit_fields, prices.rows)])

    def cooled(self, run: Run, length: float, warmth: float, scale: float, seed: int) -> Floats:
        """The options taken at the best step of a cooling. Its heat counts in `warmth`, its weights in `scale`."""
        rows, options, units = self._rows, self._options.copy(), self._units.copy()
        table, random = np.zeros((len(rows.lower), FIELDS)), np.random.default_rng(seed)
        table[:, ACTIVITY], table[:, LOWER], table[:, UPPER] = rows.matrix @ options[:, TAKEN], rows.lower, rows.upper
        table[:, SIDE] = side = np.select([rows.price > 0, rows.price < 0], [rows.upper, rows.lower])
        activity, price, boost = table[:, ACTIVITY], np.abs(rows.price), np.ones(len(table))
        chains = int(length * max(_CHAINS * len(options), _LEAST_CHAINS)) // _STEPS
        floor = np.ones(MET)  # of the boost, by priority
        typical = abs(rows.matrix).sum(axis=1) / np.diff(rows.matrix.indptr)
        best: tuple[float, ...] = (np.inf,)
        kept, step, last = options[:, TAKEN].copy(), 0, _STEPS
        while True:
            inside = activity.clip(rows.lower, rows.upper)
            misses = np.abs(activity - inside) / typical
            is_missed, is_slack = misses > _NOISE, price * np.abs(inside - side) > 1e-3 * scale
            missed = np.bincount(rows.priority, misses * is_missed, MET).round(7)
            worth = rows.price @ activity + options[:, REDUCED] @ options[:, TAKEN] + units[:, PRICE] @ units[:, HELD]
            if (standing := (*missed.tolist(), -float(worth))) < best:
                last = max(last, step + _OVERTIME) if standing[:-1] < best[:-1] else last
                best, kept = standing, options[:, TAKEN].copy()
            if step >= (min(last, 3 * _STEPS) if any(best[:-1]) else _STEPS) or run.expired or not len(options):
                break
            is_urgent = is_missed | (is_slack & (price > table[:, WEIGHT]))
            focus = np.flatnonzero(is_missed | is_slack)
            if step >= _LATE and is_missed.any():  # later priorities give way
                is_urgent = is_missed & (rows.priority == (tier := np.flatnonzero(missed)[0]))
                floor[: tier + 1] *= _RISE
                focus = np.append(focus, np.resize(np.flatnonzero(is_urgent), len(focus)))
            boost *= np.where(is_urgent, _RISE if step < _LATE else _LATE_RISE, _DECAY)
            boost = boost.clip(floor[rows.priority], _HEAVIEST)
            heat, weight = (one * (end / one) ** min(step / _STEPS, 1) for one, end in (_HEAT, _WEIGHT))
            table[:, WEIGHT] = scale * weight * boost / typical
            table[:, SLOPE] = np.minimum(price, table[:, WEIGHT])
            run_chains(self._layout, options, units, table, focus, warmth * heat, chains, int(random.integers(2**62)))
            step += 1
        taken = self._taken.copy()
        taken[self._play] = kept
        return taken


def _ease(program: SparseProgram, prices: Prices, taken: Floats) -> Floats:
    """What it costs at the prices to take each option, or where it is taken in full, to make the best exchange."""
    count, units = program.option_count, program.unit_count
    unit, reduced, is_full = program.unit[:count], prices.reduced[:count], taken >= program.upper[:count]
    leaving = np.where((program.row_lower < program.row_upper)[:units], np.abs(prices.rows[:units]), np.inf)
    np.minimum.at(leaving, unit, regret := np.where(is_full, np.inf, np.maximum(-reduced, 0.0)))
    return np.where(is_full & (taken > 0), np.maximum(leaving[unit] + reduced, 0.0), regret)


@dataclass(frozen=True, eq=False)
class _Rows:
    """Rows in the options alone, with their prices."""

    matrix: Any
    lower: Floats
    upper: Floats
    price: Floats
    priority: Ints

    @classmethod
    def of(cls, program: SparseProgram, prices: Prices, values: Floats, play: Ints) -> _Rows:
        """A column that an equation defines is substituted out, and its bounds take that row's place."""
        first, count = program.unit_count, program.option_count
        whole, priority = program.matrix[first:], program.priority[first:]
        lower, upper, price = (each[first:].copy() for each in (program.row_lower, program.row_upper, prices.rows))
        auxiliary, body = whole[:, count:], whole[:, play]
        defining = np.flatnonzero((lower == upper) & (np.diff(auxiliary.indptr) == 1) & (priority == RULE))
        defined, once = np.unique(auxiliary.indices[auxiliary.indptr[defining]], return_index=True)
        defining = defining[once]
        factor = -1 / auxiliary.data[auxiliary.indptr[defining]]
        shape = len(defined), len(lower)
        definitions = sparse.csr_array((factor, (np.arange(len(defined)), defining)), shape=shape)
        uses = auxiliary[:, defined] + definitions.T @ sparse.diags_array(1 / factor)  # a defining row becomes the sum
        values = values.copy()
        values[count + defined] += factor * (whole[defining] @ values - lower[defining])
        activity, matrix = whole @ values, (body + uses @ (definitions @ body)).tocsr()
        ends = (activity, values), (lower, program.lower), (upper, program.upper), (price, prices.reduced)
        for row, column in ends:
            row[defining] = column[count + defined]
        matrix.data[np.abs(matrix.data) < _NOISE**2] = 0.0
        matrix.eliminate_zeros()
        rest = activity - matrix @ values[play]
        return cls(matrix, lower - rest, upper - rest, price, priority)._needed(program.upper[play])._merged()

    def _needed(self, most: Floats) -> _Rows:
        can_miss = (self.matrix.minimum(0) @ most < self.lower) | (self.matrix.maximum(0) @ most > self.upper)
        kept = np.flatnonzero((can_miss | (self.price != 0)) & (np.diff(self.matrix.indptr) > 0))
        return _Rows(*(getattr(self, field.name)[kept] for field in fields(self)))

    def _merged(self) -> _Rows:
        """Rows of one priority with the same coefficients become one."""
        probe = self.matrix @ np.random.default_rng(0).random(self.matrix.shape[1])
        _, first, kind = np.unique(probe + 1j * self.priority, return_index=True, return_inverse=True)
        lower, upper = max_by(kind, self.lower, len(first), -np.inf), min_by(kind, self.upper, len(first))
        price = sum_by(kind, self.price, len(first))
        price = np.where(np.isfinite(np.where(price > 0, upper, lower)), price, 0.0)
        return _Rows(self.matrix[first], lower, upper, price, self.priority[first])

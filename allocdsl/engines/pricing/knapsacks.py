"""Tight knapsacks, as in generalized assignment: the other Lagrangian relaxation, in which the units are priced.

Where each resource holds only a few options of uneven weights, the LP's bound is weak. With a price on each unit
instead, every knapsack is packed exactly by dynamic programming, and the volume algorithm (Barahona and Anbil) moves
the prices. Its running average of the packings then guides a dive.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from allocdsl import backends
from allocdsl.engines.pricing.lagrangian import Prices, penalties
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.sparse_program import SparseProgram
from allocdsl.errors import BackendError
from allocdsl.ir import Bools, Floats, Ints, Quota, Ragged, as_integers
from allocdsl.ir.tolerances import TIE
from allocdsl.runtime.run import Run

_MOST_CELLS = 3_000_000  # of all the tables of one packing
_MOST_HELD = 25  # options in a knapsack, on average
_FIRST_STEPS, _DIVE_STEPS = 500, 50
_CORE = 6  # options for each unit, on average, that a dive looks at
_NODES = 200
_LEFT = 9  # units, which a MILP settles
_STRIDE = 0.1  # of the free units, settled in each step of a dive


@dataclass(frozen=True, eq=False)
class Packing:
    """A bound from prices on the units and on all rows but the quota's, whose knapsacks are packed exactly."""

    quota: Quota
    prices: Prices


class Knapsacks:
    """One weighted quota whose rows split the options, for units that take one option each."""

    def __init__(self, master: Master, program: SparseProgram, quota: Quota, rows: Ints) -> None:
        self._master, self._program, self._quota, self._rows = master, program, quota, rows
        entries = program.matrix[rows].tocoo()
        self._sack, self._weight = (np.zeros(program.option_count, dtype=np.int64) for _ in range(2))
        self._sack[entries.col], self._weight[entries.col] = entries.row, entries.data
        self._room = np.floor(program.row_upper[rows] + 1e-9).astype(np.int64)
        self._unit, self._is_needed = master.options.unit, master.options.least > 0
        self._cost = self._worth = self._price = self._average = self._regret = np.zeros(0)

    @classmethod
    def of(cls, master: Master, program: SparseProgram) -> Knapsacks | None:
        options = master.options
        is_plain = len(options) == master.problem.pair_count and not master.switches  # no pair is merged or ruled out
        if not is_plain or np.any(options.most != 1):
            return None
        for tag in master.tags:
            rows, quota = tag.rows.index, tag.source
            if (
                not isinstance(quota, Quota)
                or quota.weight is None
                or quota.soft
                or quota.lower_percent
                or quota.upper_percent
                or not len(rows)
            ):
                continue
            block, room = program.matrix[rows], program.row_upper[rows]
            splits = np.array_equal(np.sort(block.indices), np.arange(len(options))) and len(rows) == len(quota.rows)
            is_whole = as_integers(quota.weight) is not None and np.all(
                (block.data > 0) & (block.data == np.rint(block.data))
            )
            is_small = len(rows) * np.diff(block.indptr).max() * (room.max() + 1) <= _MOST_CELLS and room.min() >= 0
            if splits and is_whole and is_small and len(options.most) <= _MOST_HELD * len(rows):
                return cls(master, program, quota, rows)
        return None

    def bound(self, cost: Floats, lp: Prices) -> Packing:
        """Starts from the LP's prices, and keeps those of the other rows."""
        program, units = self._program, self._program.unit_count
        self._cost, guess = cost, lp.rows.copy()
        guess[self._rows] = 0.0
        rest = Prices.of(program, self._master.options, cost, guess)
        self._worth = rest.reduced[: len(self._unit)] + rest.rows[self._unit]
        self._regret = np.where(program.upper[: len(self._unit)] > 0, -lp.reduced[: len(self._unit)], np.inf)
        self._length = 0.05 * float(np.median(self._regret[np.isfinite(self._regret)])) + 1e-9
        is_free = np.ones(units, dtype=bool)
        value, self._price, self._average = self._volume(
            np.isfinite(self._regret), is_free, self._room, lp.rows[:units], _FIRST_STEPS
        )
        bound = rest.bound - float(rest.rows[:units].sum()) + value + TIE * float(np.abs(self._price).sum())
        return Packing(self._quota, Prices(np.append(self._price, rest.rows[units:]), rest.reduced, bound))

    def dive(self, start: Floats | None, random: np.random.Generator, run: Run) -> Floats:
        """Settles the surest units, and the last few by a MILP. It may leave some without an option.

        Given a start, some of its knapsacks stay as they are: most likely those that lose least at the prices.
        """
        order = np.argsort(self._regret - self._average * self._regret[np.isfinite(self._regret)].max())
        is_open = np.zeros(len(order), dtype=bool)
        is_open[order[: _CORE * len(self._price)]] = True
        is_open &= np.isfinite(self._regret)
        taken, is_free = np.zeros(len(order)), np.ones(len(self._price), dtype=bool)
        room, price, average = self._room.copy(), self._price, self._average
        if start is not None:
            start = start[: len(order)]
            agreement = np.bincount(self._sack, start * average, len(room)) / np.bincount(
                self._sack, start, len(room)
            ).clip(1)
            is_kept = agreement * random.uniform(0.2, 1.0, len(room))
            taken = start * (is_kept > np.quantile(is_kept, random.uniform(0.45, 0.85)))[self._sack]
            is_free[self._unit[taken > 0]] = False
            room -= np.bincount(self._sack, taken * self._weight, len(room)).astype(np.int64)
            is_open &= is_free[self._unit] & (self._weight <= room[self._sack])
            _, price, average = self._volume(is_open, is_free, room.clip(0), price, 2 * _DIVE_STEPS)
        room = room.clip(0)
        while (count := int(is_free.sum())) > _LEFT and is_open.any() and not run.expired:
            sure = np.where(is_open, average * random.uniform(0.75, 1.0, len(order)), -1.0)
            for option in np.argsort(-sure)[: max(int(_STRIDE * count), 2)].tolist():
                if is_open[option]:
                    taken[option], is_free[self._unit[option]] = 1.0, False
                    room[self._sack[option]] -= self._weight[option]
                    is_open &= is_free[self._unit] & (self._weight <= room[self._sack])
            _, price, average = self._volume(is_open, is_free, room, price, _DIVE_STEPS)
        fits = is_free[self._unit] & (self._weight <= room[self._sack]) & np.isfinite(self._regret)
        program, values = self._program, self._master.completed(taken)
        misses = program.misses(program.matrix @ values)
        part = program.part(values, np.flatnonzero(fits), self._cost, penalties(program), misses)
        with suppress(BackendError):
            if (found := backends.solve(part.program, run, nodes=_NODES, quick=True).values) is not None:
                taken[fits] = found[: len(part.columns)]
        return taken

    def _volume(
        self, is_open: Bools, is_free: Bools, room: Ints, price: Floats, steps: int
    ) -> tuple[float, Floats, Floats]:
        """The least bound found, its prices, and the average packing."""
        from allocdsl.engines.pricing.volume import lower_bound  # numba is slow to load

        options, price, full = np.flatnonzero(is_open), price.copy(), np.zeros(len(is_open))
        if not len(options):
            return np.inf, price, full
        items = Ragged.group(self._sack[options], len(room))
        options, average = options[items.index], np.zeros(len(options))
        listed = items.start, self._unit[options], self._weight[options], self._worth[options], room
        floor = np.where(self._is_needed, -np.inf, 0.0)
        bound = lower_bound(*listed, is_free.astype(np.float64), floor, price, average, self._length, steps)
        full[options] = average
        return bound, price, full

"""Chooses which columns to set free: cheap moves, near the places where a point falls short of the bound.

The gap between a point and the Lagrangian bound is a sum of losses, each of one column or row. A few losses are drawn
as seeds. Heat spreads from their resources along cheap moves (personalized PageRank), and moves are then drawn with
chances that grow with the heat at both ends and fall with their reduced cost (the Gumbel top-k trick).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.lagrangian import Prices
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.sparse_program import RULE, SparseProgram
from allocdsl.ir import Bools, Floats, Ints

INTEGRAL = 1e-6  # a value this close to a whole number is that
_MOST_CANDIDATES = 250_000
_SPREADS = 4
_SEGMENTS = 600  # that a neighbourhood may fill or empty, over all totals
_FEW = 30  # resources or units: a row that touches more says nothing of where to look


class Neighbourhoods:
    """Draws neighbourhoods for one objective, guided by one set of prices."""

    def __init__(self, master: Master, program: SparseProgram, prices: Prices) -> None:
        self._master, self._program, self.prices = master, program, prices
        options, count = master.options, program.option_count
        self._reduced = reduced = prices.reduced[:count]
        alive = program.upper[:count] > 0
        regret = np.where(alive, np.maximum(-reduced, 0.0), np.inf)
        best = np.full(program.unit_count, np.inf)
        np.minimum.at(best, options.unit, np.where(regret > 1e-4, regret, np.inf))
        self.scale = float(np.median(best[np.isfinite(best)])) if np.isfinite(best).any() else 1.0
        limit = np.inf if count <= _MOST_CANDIDATES else np.partition(regret, _MOST_CANDIDATES)[_MOST_CANDIDATES]
        self._cheap = alive & (regret <= limit)
        near = np.flatnonzero(self._cheap)
        self._resources = resources = len(master.problem.resources)
        weight = np.exp(-2 * regret[near] / self.scale) + 1e-9
        wants = sparse.csr_array((weight, (options.unit[near], options.resource[near])), (len(best), resources))
        graph = (wants.T @ (sparse.diags_array(1 / np.maximum(wants.sum(axis=1), 1.0)) @ wants)).tocsr()
        graph.setdiag(0.0)
        self._walk = (sparse.diags_array(1 / (graph.sum(axis=1) + 1e-300)) @ graph).T.tocsr()

    def draw(self, values: Floats, losses: Floats, size: int, seeds: int, random: np.random.Generator) -> Ints:
        """About `size` options and the auxiliary columns that they move, near some of the rows that have a loss."""
        program, options = self._program, self._master.options
        lossy = np.flatnonzero(losses > 0)
        rows = lossy[np.argsort(random.exponential(size=len(lossy)) / losses[lossy])[:seeds]]
        heat, wanted = np.zeros(self._resources), np.zeros(program.option_count, dtype=bool)
        taken = values[: program.option_count]
        for row in rows.tolist():
            columns = self._options_of(row)
            if row < program.unit_count or len(np.unique(options.unit[columns[: 100 * _FEW]])) == 1:
                columns = options.by_unit[row if row < program.unit_count else options.unit[columns[0]]]
                worth = np.where(program.upper[columns] > 0, self._reduced[columns], -np.inf)
                columns = columns[np.lexsort((random.random(len(columns)), -worth.round(3), taken[columns] == 0))]
                wanted[columns[: 4 * (held := np.count_nonzero(taken[columns])) + 3]] = True
                columns = columns[: 2 * held + 1]
            if 0 < len(touched := np.unique(options.resource[columns])) <= _FEW:
                heat[touched] += 1 / len(touched)
        return self.around(values, heat, wanted, size, random)

    def around(self, values: Floats, heat: Floats, wanted: Bools, size: int, random: np.random.Generator) -> Ints:
        """`size` moves, the wanted ones first and then some near the resources that have heat, and what they move."""
        program, options, reduced = self._program, self._master.options, self._reduced
        taken, warmth = values[: program.option_count], heat
        for _ in range(_SPREADS):
            heat = 0.7 * (self._walk @ heat)
            warmth = warmth + heat
        warmth = np.log(warmth + 1e-4 * (warmth.max() or 1.0))
        held = np.flatnonzero(taken > INTEGRAL)
        holder = options.unit[held]
        spare = (
            np.bincount(holder, taken[held], program.unit_count) < program.row_upper[: program.unit_count] - INTEGRAL
        )
        leaving, home = (
            np.where(spare, -self.prices.rows[: program.unit_count], np.inf),
            np.full(program.unit_count, -np.inf),
        )
        np.minimum.at(leaving, holder, reduced[held])
        np.maximum.at(home, holder, warmth[options.resource[held]])
        moves = np.flatnonzero((self._cheap | wanted) & (taken < program.upper[: len(taken)] - INTEGRAL))
        unit, there = options.unit[moves], warmth[options.resource[moves]]
        temperature = self.scale * random.uniform(0.15, 0.6)
        chance = (np.where(spare[unit], there, home[unit]) + there) * random.uniform(0.6, 1.2)
        chance -= np.maximum(leaving[unit] - reduced[moves], -temperature) / temperature
        chance += 0.7 * random.gumbel(size=program.unit_count)[unit] + 0.5 * random.gumbel(size=len(moves))
        chance[wanted[moves]] = np.inf
        if len(moves) > size:
            moves = moves[np.argpartition(-chance, size)[:size]]
        moving = np.zeros(program.unit_count, dtype=bool)
        moving[options.unit[moves]] = True
        return self.with_auxiliary(values, np.union1d(moves, held[moving[holder]]))

    def with_auxiliary(self, values: Floats, chosen: Ints) -> Ints:
        """Adds the auxiliary columns that these options can move; of segments, those near the present totals."""
        program, count = self._program, self._program.option_count
        if len(values) == count:
            return chosen
        auxiliary = abs(program.by_column[:, count:])
        rows = np.zeros(program.row_count)
        rows[program.by_column[:, chosen].indices] = 1.0
        free, is_segment = np.zeros(len(values) - count, dtype=bool), self._master.is_segment[count:]
        for _ in range(3):
            free = auxiliary.T @ (rows * (program.priority == RULE)) > 0
            rows = np.maximum(rows, auxiliary @ (free & ~is_segment))
        free &= program.lower[count:] < program.upper[count:]
        if len(segments := np.flatnonzero(free & is_segment)):
            filled = values[count + segments] > INTEGRAL * program.upper[count + segments]
            first_empty = np.diff(filled * 1, prepend=1) < 0
            starts = np.diff(auxiliary.indices[auxiliary.indptr[segments]], prepend=-1) != 0
            width = max(_SEGMENTS // int(starts.sum()), 6)
            marks = np.cumsum(np.pad(first_empty | (starts & ~filled) | (np.roll(starts, -1) & filled), width + 1))
            free[segments] = marks[2 * width + 1 : -1] > marks[: -2 * width - 2]
        return np.concatenate([chosen, count + np.flatnonzero(free)])

    def losses(self, values: Floats, activity: Floats) -> Floats:
        """Per row, its part of the gap. A column's part goes to its unit, or else to its first row."""
        program, prices = self._program, self.prices
        side = np.where(prices.rows > 0, program.row_upper, program.row_lower)
        losses = prices.rows * np.where(prices.rows != 0, side - activity, 0.0)
        lost = prices.reduced * (np.where(prices.reduced > 0, program.upper, program.lower) - values)
        columns = np.flatnonzero((lost > 1e-4) & (np.diff(program.by_column.indptr) > 0))
        np.add.at(losses, program.by_column.indices[program.by_column.indptr[columns]], lost[columns])
        return np.where(losses > 1e-4, losses, 0.0)

    def blamed(self, values: Floats, activity: Floats, misses: Floats) -> Floats:
        """The misses, with that of each long row passed on to the units and the short rows that could mend it."""
        program, count, blame = self._program, self._program.option_count, misses.copy()
        for row in np.flatnonzero((misses > 0) & (np.diff(program.matrix.indptr) > _FEW))[:_FEW].tolist():
            entries = slice(*program.matrix.indptr[row : row + 2])
            columns = program.matrix.indices[entries]
            toward = program.matrix.data[entries] * (1 if activity[row] < program.row_lower[row] else -1)
            is_option, gains = columns < count, np.zeros(program.row_count)
            unit, own = program.unit[columns[is_option]], columns[~is_option]
            if (
                len(unit)
                and min(len(np.unique(self._master.options.resource[columns[is_option]])), np.ptp(unit) * _FEW) < _FEW
            ):
                continue  # it says where to look
            np.maximum.at(gains, unit, (toward * program.upper[columns])[is_option])
            gains -= np.bincount(unit, (toward * values[columns])[is_option], len(gains))
            room = np.where(toward > 0, program.upper[columns], program.lower[columns]) - values[columns]
            np.add.at(gains, program.by_column.indices[program.by_column.indptr[own]], (toward * room)[~is_option])
            if (gains := np.where(gains > INTEGRAL, gains, 0.0)).any():
                blame[row] = 0.0
                blame += gains * (misses[row] / gains.sum())
        return blame

    def _options_of(self, row: int) -> Ints:
        """The options in a row, or else in the rows that define its columns."""
        program = self._program
        columns = program.matrix.indices[program.matrix.indptr[row] : program.matrix.indptr[row + 1]]
        if len(columns) and columns.min() >= program.option_count:
            starts = program.by_column.indptr[columns[:_FEW]]
            columns = program.matrix[program.by_column.indices[starts]].indices
        return columns[columns < program.option_count]

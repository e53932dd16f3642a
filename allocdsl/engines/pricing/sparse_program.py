"""The master program as sparse matrices, and the parts of it that are handed to a back end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from allocdsl.formulation import Linear, Program
from allocdsl.ir import Bools, Floats, Ints
from allocdsl.ir.tolerances import ROUNDING

# The priorities of rows. Where not all rows can be met at once, those of a later priority give way.
RULE = 0  # a rule of the model
HELD = 1  # what an earlier goal has reached
HOPED = 2  # what a goal may be able to reach; each further such goal comes one later
MET = 6  # past the last


@dataclass(frozen=True, eq=False)
class SparseProgram:
    """Columns are the options, unit by unit, and then auxiliary columns. Row u counts the options of unit u."""

    matrix: Any
    row_lower: Floats
    row_upper: Floats
    priority: Ints  # per row
    lower: Floats
    upper: Floats
    integer: Bools
    unit: Ints  # per column; -1 for an auxiliary one
    unit_count: int
    option_count: int
    by_column: Any
    typical: Floats  # per row, the mean size of its coefficients

    @property
    def row_count(self) -> int:
        return len(self.row_lower)

    def within(self, lower: Floats, upper: Floats) -> SparseProgram:
        return replace(self, lower=lower, upper=upper)

    @cached_property
    def _noise(self) -> Floats:
        bounds = np.nan_to_num(np.stack([self.row_lower, self.row_upper]), posinf=0.0, neginf=0.0)
        return (np.abs(bounds).max(axis=0) + np.diff(self.matrix.indptr).clip(100) * self.typical) * ROUNDING

    def misses(self, activity: Floats) -> Floats:
        """By how many typical coefficients each row is outside its bounds."""
        distance = np.maximum(self.row_lower - activity, activity - self.row_upper)
        return np.where(distance > self._noise, distance / self.typical, 0.0)

    def part(self, values: Floats, columns: Ints, cost: Floats, penalty: Floats, leeway: Floats) -> Part:
        """The program over these columns, with the others at their values.

        Each row may be missed by up to its `leeway`, at its `penalty`. Both count in typical coefficients.
        """
        block = self.by_column[:, columns].tocsr()
        rows = np.flatnonzero(np.diff(block.indptr))
        block, activity = block[rows], (self.matrix @ values)[rows]
        rest = activity - block @ values[columns]
        lower, upper, typical = self.row_lower[rows], self.row_upper[rows], self.typical[rows]
        free = np.isinf(leeway[rows])
        short = np.flatnonzero(np.isfinite(lower) & (free | ((leeway[rows] > 0) & (activity < lower))))
        over = np.flatnonzero(np.isfinite(upper) & (free | ((leeway[rows] > 0) & (activity > upper))))
        elastic = np.concatenate([short, over])
        signs = np.repeat([1.0, -1.0], [len(short), len(over)])
        added = sparse.csr_array((signs, (elastic, np.arange(len(elastic)))), shape=(len(rows), len(elastic)))
        entries = sparse.hstack([block, added], format="csr").tocoo()
        missed = np.maximum(np.concatenate([(lower - activity)[short], (activity - upper)[over]]), 0.0)
        program = Program(
            np.concatenate([cost[columns], -(penalty[rows] / typical)[elastic]]),
            np.concatenate([self.lower[columns], np.zeros(len(elastic))]),
            np.concatenate([self.upper[columns], np.maximum((leeway[rows] * typical)[elastic], missed)]),
            np.concatenate([self.integer[columns], np.zeros(len(elastic), dtype=bool)]),
            Linear(entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data, np.zeros(len(rows))),
            lower - rest,
            upper - rest,
        )
        return Part(program, columns, np.concatenate([values[columns], missed]))


@dataclass(frozen=True, eq=False)
class Part:
    """A program over some of the master's `columns`, and then elastic columns. `start` is the present point."""

    program: Program
    columns: Ints
    start: Floats

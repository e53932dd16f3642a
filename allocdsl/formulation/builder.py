"""Puts a Program together, a block of columns or rows at a time."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from allocdsl.formulation.linear import Linear, Numbers, spread
from allocdsl.formulation.program import Concave, Program
from allocdsl.ir import Bools, Floats, Ints


class Builder:
    """A program in the making. Columns and rows are only ever added, so their indices hold in every later program.

    builder = Builder()
    share = builder.add_columns(problem.pair_count, upper=1)
    seats = builder.add_rows(Linear.sums(problem.resource_pairs), upper=capacity)
    solution = backends.solve(builder.program(Linear.of(share, problem.utility)), run)
    prices = solution.duals[seats]
    """

    def __init__(self) -> None:
        self.lower: Floats = np.zeros(0)  # of each column; may be tightened in place
        self.upper: Floats = np.zeros(0)
        self.integer: Bools = np.zeros(0, dtype=bool)
        self.row_count = 0
        self._blocks: list[tuple[Linear, Floats, Floats]] = []

    @property
    def column_count(self) -> int:
        return len(self.lower)

    def add_columns(
        self, count: int, lower: Numbers = 0.0, upper: Numbers = np.inf, integer: ArrayLike = False
    ) -> Ints:
        first = self.column_count
        self.lower = np.concatenate([self.lower, spread(lower, count)])
        self.upper = np.concatenate([self.upper, spread(upper, count)])
        self.integer = np.concatenate([self.integer, np.broadcast_to(np.asarray(integer, dtype=bool), count)])
        return np.arange(first, first + count)

    def add_binaries(self, count: int) -> Linear:
        """New columns that are 0 or 1, as expressions; `.column` has their indices."""
        return Linear.of(self.add_columns(count, upper=1.0, integer=True))

    def add_rows(self, rows: Linear, lower: Numbers = -np.inf, upper: Numbers = np.inf) -> Ints:
        """Keep each expression between its bounds. Returns the rows' indices."""
        count = len(rows)
        bounds = spread(lower, count) - rows.constant, spread(upper, count) - rows.constant
        self._blocks.append((replace(rows.merged(), constant=np.zeros(count)), *bounds))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def extent(self, rows: Linear) -> tuple[Floats, Floats]:
        """The least and the most that each expression can be, by the bounds of its columns alone."""
        rows = rows.merged()
        return rows.extent(self.lower[rows.column], self.upper[rows.column])

    def copy(self) -> Self:
        """A builder that goes on from here without changing this one."""
        twin = copy.copy(self)
        twin.lower, twin.upper, twin.integer = self.lower.copy(), self.upper.copy(), self.integer.copy()
        twin._blocks = list(self._blocks)
        return twin

    def program(
        self, objective: Linear | None = None, maximize: bool = True, concave: tuple[Concave, ...] = ()
    ) -> Program:
        """The program so far. Its objective is the sum of the given expressions."""
        if len(self._blocks) != 1:
            rows = Linear.stack([block[0] for block in self._blocks])
            lower = np.concatenate([np.zeros(0), *(block[1] for block in self._blocks)])
            upper = np.concatenate([np.zeros(0), *(block[2] for block in self._blocks)])
            self._blocks = [(rows, lower, upper)]
        objective = Linear.constants(0.0) if objective is None else objective
        cost, offset = objective.combined(1.0, self.column_count), float(objective.constant.sum())
        columns = self.lower.copy(), self.upper.copy(), self.integer.copy()
        return Program(cost, *columns, *self._blocks[0], maximize, offset, concave)

"""The master program while it is being built: options, auxiliary columns, and rows that remember what they price."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.options import Options, Reading
from allocdsl.engines.pricing.sparse_program import RULE, SparseProgram
from allocdsl.formulation import Linear
from allocdsl.formulation.guards import Guard
from allocdsl.formulation.linear import Numbers, spread
from allocdsl.formulation.listed import Listing
from allocdsl.formulation.scaling import scaled
from allocdsl.ir import Floats, Ints, Problem, Quota, Threshold

Part: TypeAlias = Literal["count", "total", "sets", "held"]


@dataclass(frozen=True, eq=False)
class Rows:
    """Where some expressions went: expression `kept[k]`, times `scale`, is row `index[k]` of the master."""

    kept: Ints
    index: Ints
    scale: float


@dataclass(frozen=True, eq=False)
class Tag:
    """Rows that hold a total of the model, `factor` times. The source of a goal's total is its objective's number.

    No source marks rows whose prices the audit cannot read.
    """

    source: Quota | Threshold | int | None
    part: Part
    rows: Rows
    factor: Numbers = 1.0
    sets: Floats | None = None  # for one row that adds up a goal's totals: the factor of each


@dataclass(frozen=True, eq=False)
class Switches:
    """Columns that are 1 if a set is open and 0 if it stays empty. `rows` define the sets' counts."""

    columns: Ints
    rows: Ints
    least: Floats  # count of an open set
    is_charged: bool = False  # whether a goal or a rule counts the open sets


class Master:
    """Columns and rows are only ever added. Each auxiliary column is a function of those before it."""

    def __init__(self, problem: Problem, readings: Iterable[Reading]) -> None:
        self.problem = problem
        self.options = options = Options.of(problem, readings)
        self.lower, self.upper = np.zeros(len(options)), options.copies[options.unit]
        self.integer = np.ones(len(options), dtype=bool)
        self.is_segment = np.zeros(len(options), dtype=bool)  # of a piecewise-linear function; they fill in order
        self.is_count = np.zeros(len(options), dtype=bool)  # a whole number that a rule reads
        self.row_lower, self.row_upper = options.least * options.copies, options.most * options.copies
        self.priority: Ints = np.full(len(options.copies), RULE)
        self.is_exact = True  # whether all rows so far have whole coefficients and columns
        self.guards: tuple[Guard, ...] = ()  # if not, these judge an allocation by the audit's arithmetic
        self.tags: list[Tag] = []
        self.switches: list[Switches] = []
        self.lists: list[tuple[Listing, Ints]] = []  # of plain counts, each with the columns of its steps
        self._blocks = [_matrix(Linear.sums(options.by_unit), len(options))]
        self._fills: list[tuple[Ints, Callable[[Floats], Floats]]] = []
        self._built: SparseProgram | None = None

    def add_columns(
        self, lower: Numbers, upper: Floats, fill: Callable[[Floats], Floats], integer: bool, segments: bool = False
    ) -> Linear:
        """New columns, as expressions. `fill` gives their best values from those of the earlier columns."""
        columns = np.arange(len(self.lower), len(self.lower) + len(upper))
        self.lower, self.upper = np.append(self.lower, spread(lower, len(upper))), np.append(self.upper, upper)
        self.integer = np.append(self.integer, np.full(len(upper), integer))
        self.is_segment = np.append(self.is_segment, np.full(len(upper), segments))
        self.is_count = np.append(self.is_count, np.zeros(len(upper), dtype=bool))
        self._fills.append((columns, fill))
        self._built = None
        return Linear.of(columns)

    def extent(self, rows: Linear) -> tuple[Floats, Floats]:
        """The least and the most that each merged expression can be, by the bounds of its columns."""
        return rows.extent(self.lower[rows.column], self.upper[rows.column])

    def reach(self, rows: Linear) -> Floats:
        """The most that each merged expression can be, if every unit took what is best for it alone."""
        own = rows.column < len(self.options)
        others = Linear(rows.row[~own], rows.column[~own], rows.value[~own], np.zeros(len(rows)))
        return (
            self.options.reach(Linear(rows.row[own], rows.column[own], rows.value[own], rows.constant))
            + self.extent(others)[1]
        )

    def require(self, rows: Linear, lower: Numbers = -np.inf, upper: Numbers = np.inf, every: bool = False) -> Rows:
        """Keep the expressions within bounds. Those that cannot leave them get no row, unless `every` one must."""
        rows, kept = rows.merged(), np.arange(len(rows))
        lower, upper = spread(lower, len(rows)), spread(upper, len(rows))
        if not every:
            least, most = self.extent(rows)
            lower[lower <= least], upper[upper >= most] = -np.inf, np.inf
            kept = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
            rows = rows if len(kept) == len(rows) else rows[kept]
        units = scaled(Linear(rows.row, rows.column, rows.value, np.zeros(len(rows))), self.integer)
        index = np.arange(len(self.priority), len(self.priority) + len(kept))
        self.row_lower = np.append(self.row_lower, (lower[kept] - rows.constant) * units.scale)
        self.row_upper = np.append(self.row_upper, (upper[kept] - rows.constant) * units.scale)
        self.priority = np.append(self.priority, np.full(len(kept), RULE))
        self.is_exact &= units.integral
        self._blocks.append(_matrix(units.rows, len(self.lower)))
        self._built = None
        return Rows(kept, index, units.scale)

    def completed(self, taken: Floats) -> Floats:
        """Values for all columns, from those of the options."""
        values = np.zeros(len(self.lower))
        values[: len(self.options)] = taken[: len(self.options)]
        for columns, fill in self._fills:
            values[columns] = np.clip(fill(values), self.lower[columns], self.upper[columns])
        return values

    def program(self) -> SparseProgram:
        """The program as it stands, with bounds of its own."""
        options, built = self.options, self._built
        if built is None:
            for block in self._blocks:
                block.resize((block.shape[0], len(self.lower)))
            self._blocks = [matrix := sparse.vstack(self._blocks, format="csr")]
            by_column, sizes = matrix.tocsc(), np.diff(matrix.indptr)
            typical = np.where(sizes > 0, abs(matrix).sum(axis=1) / np.maximum(sizes, 1), 1.0)
        else:
            matrix, by_column, typical = built.matrix, built.by_column, built.typical
        unit = np.append(options.unit, np.full(len(self.lower) - len(options), -1))
        row_lower, row_upper, priority = self.row_lower.copy(), self.row_upper.copy(), self.priority.copy()
        rest = self.integer, unit, len(options.copies), len(options), by_column, typical
        self._built = SparseProgram(matrix, row_lower, row_upper, priority, self.lower.copy(), self.upper.copy(), *rest)
        return self._built


def _matrix(rows: Linear, width: int) -> sparse.csr_array:
    start = np.searchsorted(rows.row, np.arange(len(rows) + 1)).astype(np.int32)
    return sparse.csr_array((rows.value, rows.column.astype(np.int32), start), shape=(len(rows), width))

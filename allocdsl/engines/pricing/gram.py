"""The compiled loop of a large Schur complement: a sum of the outer products of short sparse rows."""

from __future__ import annotations

from allocdsl.engines.jit import compiled
from allocdsl.ir import Floats, Ints


@compiled
def add_gram(start: Ints, column: Ints, value: Floats, sign: float, dense: Floats) -> None:
    """Adds `sign * A' A` for a matrix A in CSR form. An entry off the diagonal goes to either of its two places."""
    for row in range(len(start) - 1):
        for entry in range(start[row], start[row + 1]):
            line, factor = dense[column[entry]], sign * value[entry]
            for other in range(entry, start[row + 1]):
                line[column[other]] += factor * value[other]

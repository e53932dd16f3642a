"""The normal equations of a block-angular LP, solved by block elimination.

Most rows belong to one agent, or to one rule's own columns. These local rows are eliminated in a few levels. A level is
a set of rows that share no column, so it costs one sparse product (multiple elimination, chosen as Luby chooses an
independent set). What remains is the Schur complement of the few coupling rows.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.schur import REGULAR, SchurSolver
from allocdsl.ir import Bools, Floats, Ints

_MOST_LEVELS = 24


class NormalEquations:
    """Solves `[[A D A', B], [B', -E]]`, for a fixed A and B and any positive diagonals D and E.

    B holds the few columns that would tie all local rows together, were they in A.
    """

    def __init__(self, matrix: Any, border: Any, local: Bools, schur: SchurSolver) -> None:
        self._schur, self._corner, self._extra = schur, np.zeros((0, 0)), np.zeros((0, 0))
        levels = _levels(matrix[local])
        first = np.flatnonzero(local)[np.concatenate([np.zeros(0, np.intp), *levels])]
        coupling = np.ones(len(local), dtype=bool)
        coupling[first] = False
        self._order = np.concatenate([first, np.flatnonzero(coupling)])
        self._sizes = [len(level) for level in levels]
        matrix, border = matrix[self._order], sparse.csr_array(border)[self._order]
        self._top, self._all_t, self._bottom_t = matrix[: len(first)], matrix.T.tocsr(), matrix[len(first) :].T.tocsr()
        self._border_top, self._border_bottom = border[: len(first)], border[len(first) :]
        self._steps: list[tuple[Floats, Any]] = []
        self._last: Callable[[Floats], Floats] = lambda right: right

    def factor(self, weight: Floats, border_weight: Floats) -> None:
        rest = _scaled(self._top, weight) @ self._all_t
        if len(border_weight):
            rest = sparse.hstack([rest, self._border_top], format="csr")
        floor, width = rest.diagonal() * REGULAR, self._bottom_t.shape[1] + len(border_weight)
        self._steps, halves = [], []
        for size in self._sizes:
            level = rest if size == rest.shape[0] else rest[:size]
            root = np.sqrt(np.maximum(level.diagonal(), 0.0) + floor[:size] + 1e-300)
            half = level[:, size:]
            half.data /= np.repeat(root, np.diff(half.indptr))
            self._steps.append((root, half))
            left, floor = rest.shape[0] - size, floor[size:]
            halves.append(half[:, left:] if left else half)
            if left:
                rest = rest[size:, size:] - half[:, :left].T.tocsr() @ half
        bottom = self._bottom_t
        outer = sparse.csr_array(
            (bottom.data * np.sqrt(weight).repeat(np.diff(bottom.indptr)), bottom.indices, bottom.indptr), bottom.shape
        )
        half, size = sparse.vstack([sparse.csr_array((0, width)), *halves], format="csr"), outer.shape[1]
        edge = half[:, size:].toarray()
        half = half[:, :size] if len(border_weight) else half
        # The border's own block is negative definite, so eliminating it adds to the Schur complement.
        self._corner = np.linalg.inv(np.linalg.cholesky(np.diag(border_weight) + edge.T @ edge))
        self._extra = (self._border_bottom.toarray() - half.T @ edge) @ self._corner.T
        self._last = self._schur.factored(outer, half, self._extra) if size else lambda right: right

    def solve(self, right: Floats, border_right: Floats) -> tuple[Floats, Floats]:
        rest, parts = np.concatenate([right[self._order], border_right]), []
        for root, half in self._steps:
            parts.append(rest[: len(root)] / root)
            rest = rest[len(root) :] - half.T @ parts[-1]
        size = len(self._extra)
        edge = self._corner @ rest[size:]
        found = self._last(rest[:size] + self._extra @ edge)
        found = np.append(found, self._corner.T @ (found @ self._extra - edge))
        for (root, half), part in zip(reversed(self._steps), reversed(parts), strict=True):
            found = np.concatenate([(part - half @ found) / root, found])
        rows = np.empty(len(right))
        rows[self._order] = found[: len(right)]
        return rows, found[len(right) :]


def _scaled(matrix: Any, weight: Floats) -> Any:
    return sparse.csr_array((matrix.data * weight[matrix.indices], matrix.indices, matrix.indptr), shape=matrix.shape)


def _levels(local: Any) -> list[Ints]:
    """Sets of rows that share no column, even once the earlier sets are eliminated. Rows with few neighbours first."""
    graph = (abs(local) @ abs(local).T + sparse.eye_array(local.shape[0])).tocsr()
    rows, levels = np.arange(local.shape[0]), list[Ints]()
    while len(rows) and len(levels) < _MOST_LEVELS:
        rank = np.diff(graph.indptr) + np.random.default_rng(len(levels)).random(len(rows))
        chosen = np.zeros(len(rows), dtype=bool)
        while np.isfinite(rank).any():
            chosen |= np.isfinite(rank) & (rank <= np.minimum.reduceat(rank[graph.indices], graph.indptr[:-1]))
            rank[graph @ chosen > 0] = np.inf
        levels.append(rows[chosen])
        rows, links = rows[~chosen], graph[chosen][:, ~chosen]
        graph = (graph[~chosen][:, ~chosen] + links.T @ links).tocsr()
        graph.data[:] = 1.0
    return levels

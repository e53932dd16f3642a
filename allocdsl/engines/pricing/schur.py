"""Solves with the Schur complement of the coupling rows, `outer' outer - half' half + extra extra'`.

A small one is factored as a dense matrix. A large one goes to conjugate gradients, preconditioned first by its
diagonal, which serves while many options are undecided; then by its strong entries, which come to form a forest.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg, splu

from allocdsl.ir import Floats

_SMALL, _MOST_DENSE = 2_200, 7_000  # rows
_SPARSE_COST = 120  # dense operations in the time of a sparse one
REGULAR = 1e-14  # of each diagonal entry, added to it
_WORTH_COMPILING = 200_000  # columns of the LP
_STRONG = (np.inf, 0.1, 0.02)  # for each preconditioner, the least entry that it keeps, beside a diagonal of 1
_MOST_ITERATIONS = 120

Solve = Callable[[Floats], Floats]


class SchurSolver:
    """It remembers which preconditioners have stopped serving, as the matrices only get harder."""

    def __init__(self, columns: int) -> None:
        self._stage, self._is_compiled = 0, columns >= _WORTH_COMPILING
        self.tolerance = 1e-6  # of the residual's norm

    def factored(self, outer: Any, half: Any, extra: Floats) -> Solve:
        size, direct = outer.shape[1], partial(_dense, outer, half, extra, self._is_compiled)
        if size <= _SMALL:
            return direct()
        outer = outer.T.tocsr() @ outer
        outer = outer + sparse.diags_array(outer.diagonal() * REGULAR + 1e-300)
        transposed, ready = half.T.tocsr(), dict[int, Solve]()
        shape = size, size
        product = LinearOperator(
            shape, lambda y: outer @ y - transposed @ (half @ y) + extra @ (y @ extra), dtype=float
        )

        def solve(right: Floats) -> Floats:
            while True:
                stage = self._stage
                is_direct = stage == len(_STRONG)
                if stage not in ready:
                    ready[stage] = direct() if is_direct else _strong(outer, half, extra, _STRONG[stage])
                if is_direct:
                    return ready[stage](right)
                near = LinearOperator(shape, ready[stage], dtype=float)
                is_last = size > _MOST_DENSE and stage == len(_STRONG) - 1
                most = _MOST_ITERATIONS * (10 if is_last else 1)
                found, failed = cg(product, right, rtol=1e-12, atol=self.tolerance, maxiter=most, M=near)
                if not failed or is_last:
                    return found
                self._stage += 1

        return solve


def _strong(outer: Any, half: Any, extra: Floats, least: float) -> Solve:
    diagonal = np.maximum(outer.diagonal() - half.power(2).sum(axis=0), 1e-14 * outer.diagonal())
    diagonal += (extra**2).sum(axis=1)
    if np.isinf(least):
        return lambda right: right / diagonal
    entries, scale = (outer - half.T.tocsr() @ half).tocoo(), diagonal**-0.5
    values = entries.data * scale[entries.row] * scale[entries.col]
    kept = (np.abs(values) >= least) & (entries.row != entries.col)
    strong = sparse.csc_array((values[kept], (entries.row[kept], entries.col[kept])), shape=outer.shape)
    strong += sparse.eye_array(len(scale), format="csc") * (1 + 1e-10)
    try:
        factors = splu(strong, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError from error
    return lambda right: scale * factors.solve(scale * right)


def _dense(outer: Any, half: Any, extra: Floats, is_compiled: bool) -> Solve:
    size = outer.shape[1]
    dense = np.zeros((size, size))
    _add_gram(outer, 1.0, dense, is_compiled)
    diagonal = dense.diagonal() + 1e-286
    _add_gram(half, -1.0, dense, is_compiled)
    if is_compiled:
        dense = dense + dense.T
        dense[np.diag_indices(size)] /= 2
    if extra.size:
        dense += extra @ extra.T
    for shift in (REGULAR, 1e-12, 1e-9, 1e-6):
        dense[np.diag_indices(size)] += shift * diagonal
        factor, failed = linalg.lapack.dpotrf(dense.T, lower=True, clean=False)
        if not failed:
            return partial(linalg.cho_solve, (factor, True), check_finite=False)
    raise np.linalg.LinAlgError


def _add_gram(matrix: Any, sign: float, dense: Floats, is_compiled: bool) -> None:
    """If compiled, it adds each entry off the diagonal to only one of its two places."""
    size = len(dense)
    if (np.diff(matrix.indptr).astype(np.float64) ** 2).sum() * _SPARSE_COST > matrix.shape[0] * size**2:
        for start in range(0, matrix.shape[0], step := max(4_000_000 // size, 1)):
            block = matrix[start : start + step].toarray()
            dense += sign * (np.triu(block.T @ block) if is_compiled else block.T @ block)
    elif is_compiled:
        from allocdsl.engines.pricing.gram import add_gram

        add_gram(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data, sign, dense)
    else:
        dense += sign * (matrix.T.tocsr() @ matrix).toarray()

"""A primal-dual interior-point method for block-angular LPs (Mehrotra's predictor-corrector), with sifting.

Most options are soon seen to be too dear. They are set aside, and each step only keeps their reduced costs positive.
Those that come near 0 again are taken back.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.elimination import NormalEquations
from allocdsl.engines.pricing.schur import SchurSolver
from allocdsl.ir import Bools, Floats, Ints

_LOG = logging.getLogger(__name__)
_MOST_STEPS = 200
_CORRECTORS, _LONG_STEP = 2, 0.6
_TO_BOUNDARY = 0.995
_LONG_COLUMN = 300  # local rows; a column in more is kept out of the normal matrix
_COSTLY, _GOOD_ENOUGH = 60_000, 1.5e-5  # with so many columns in hand, a crawl below this mu is not worth its steps
_FEASIBLE = 1e-5
_NEGLIGIBLE = 0.05  # an option's value, below which it may be set aside
_MOST_LOST = 0.3  # of a unit's values in all
_ASTRAY = 300  # times the least mu so far: sifting has gone wrong
_WORTH_SIFTING = 0.3  # of the options in hand, and
_LEAST_SIFTED = 10_000


@dataclass(frozen=True, eq=False)
class StandardLp:
    """Minimize `cost @ x` for `matrix @ x == right` and `0 <= x <= upper`, from a `start` inside the bounds."""

    matrix: Any
    right: Floats
    cost: Floats
    upper: Floats
    start: Floats

    def weight(self, owner: Ints) -> Floats:
        """Of each column in the barrier. One that is worth many options, like a long segment, would else be a wall."""
        return np.where((owner < 0) & np.isfinite(self.upper), np.abs(self.cost) * self.upper.clip(max=1e15), 1.0).clip(
            1
        )


def follow(
    lp: StandardLp, owner: Ints, is_over: Callable[[Floats], bool], precision: float, sifts: bool = True
) -> tuple[Floats, Floats]:
    """Values and duals at which no product of a value and its reduced cost is much above `precision`.

    `owner` has each option's unit, and -1 for other columns. The matrix is stored by column. `is_over` is
    shown the duals before each step.
    """
    boxed, y = np.isfinite(lp.upper), np.zeros(len(lp.right))
    x = np.stack([lp.start, np.where(boxed, lp.upper - lp.start, 1.0)])  # values, and distances from upper bounds
    z = 0.3 * lp.weight(owner) / x + np.maximum(np.stack([lp.cost, -lp.cost]), 0.0)
    row_size = abs(lp.matrix).max(axis=1).toarray().ravel() + 1e-300
    kept, reduced, least_miss = np.ones(len(owner), dtype=bool), lp.cost, np.inf
    least_mu, was_needed = np.inf, np.zeros(len(owner), dtype=bool)  # an option that comes back stays
    part = _Part(lp, owner, kept, x, z, schur := SchurSolver(len(owner)))
    history: list[float] = []
    for _ in range(_MOST_STEPS):
        mu, miss = part.mu, lp.right - part.matrix @ part.x[: part.count]
        missed = float(np.abs(miss / row_size).max())
        least_miss = min(least_miss, missed)
        is_lost = mu < 1e3 * precision and missed > 1e3 * max(least_miss, _FEASIBLE)  # rounding errors have taken over
        history.append(mu)
        is_crawling = part.count > _COSTLY and len(history) > 2 and _GOOD_ENOUGH > mu > history[-3] / 4
        is_solved = missed < 100 * _FEASIBLE if mu < precision else is_crawling and missed < _FEASIBLE
        if is_solved or mu < precision * 1e-3 or is_lost or is_over(y):
            break
        if len(part.aside) and mu > _ASTRAY * (least_mu := min(least_mu, mu)):
            return follow(lp, owner, is_over, precision, sifts=False)
        dear = max(mu / _NEGLIGIBLE, mu**0.5)
        needless = (
            (part.x[: part.count] < _NEGLIGIBLE)
            & (reduced[part.columns] > dear)
            & part.is_option
            & ~was_needed[part.columns]
        )
        unit, value = owner[part.columns] + 1, part.x[: part.count]
        needless &= (np.bincount(unit, value * needless) < _MOST_LOST * np.bincount(unit, value).clip(1))[unit]
        is_worth_it = sifts and np.count_nonzero(needless) > max(
            _WORTH_SIFTING * np.count_nonzero(part.is_option), _LEAST_SIFTED
        )
        if is_worth_it or (len(part.aside) and reduced[part.aside].min() < 0.02 * dear) or was_needed[part.aside].any():
            part.store(x, z)
            back = part.aside[(reduced[part.aside] <= dear) | was_needed[part.aside]]
            was_needed[back] = True
            kept[part.columns[needless]], kept[back] = not is_worth_it, True
            z[0, back] = np.maximum(reduced[back], mu / _NEGLIGIBLE)
            x[0, back] = np.minimum(mu / z[0, back], lp.upper[back] / 2)
            x[1, back] = np.where(boxed[back], lp.upper[back] - x[0, back], 1.0)
            z[1, back] = mu / x[1, back]
            part, least_miss = _Part(lp, owner, kept, x, z, schur), np.inf
            miss = lp.right - part.matrix @ part.x[: part.count]
        schur.tolerance = min(30 * mu**0.5, 1e3 * mu + 1e-4)
        with np.errstate(all="ignore"):
            try:
                dx, dy, dz = part.direction(miss, reduced[part.columns])
            except np.linalg.LinAlgError:
                break
            change = -(lp.matrix.T @ dy)
            primal, dual = _reach(part.x, dx), min(_reach(part.z, dz), _reach(reduced[part.aside], change[part.aside]))
            if dual < _reach(part.z, dz) / 2:
                was_needed |= ~kept & (reduced + change < 0)
        if not np.isfinite(primal + dual + dy.sum()):
            break
        _LOG.log(
            3,
            "%d columns: mu %.1e, miss %.1e, lengths %.2f and %.2f",
            part.count,
            mu,
            missed,
            primal,
            dual,
        )
        part.x, part.z, y, reduced = part.x + primal * dx, part.z + dual * dz, y + dual * dy, reduced + dual * change
    _LOG.debug("interior point: %d of %d columns, mu %.0e", part.count, len(owner), mu)
    part.store(x, z)
    return x[0] * kept, y


def _reach(point: Floats, step: Floats) -> float:
    """The length of a step that keeps the point positive, up to 1."""
    return _TO_BOUNDARY / max(-float((step / point).min(initial=0.0)), _TO_BOUNDARY)


class _Part:
    """The columns in hand. `x` lists their values and then their distances from finite upper bounds; `z` the duals."""

    def __init__(self, lp: StandardLp, owner: Ints, kept: Bools, x: Floats, z: Floats, schur: SchurSolver) -> None:
        self.columns, self.aside = np.flatnonzero(kept), np.flatnonzero(~kept)
        self.count, self.is_option = len(self.columns), owner[kept] >= 0
        by_column = lp.matrix[:, self.columns]
        self.matrix, self._transposed = by_column.tocsr(), by_column.T
        self._boxed = np.flatnonzero(np.isfinite(lp.upper[kept]))
        self.x, self.z = (np.append(each[0, kept], each[1, self.columns[self._boxed]]) for each in (x, z))
        weight = lp.weight(owner)[kept]
        self._weight = np.append(weight, weight[self._boxed])
        local = _local_rows(self.matrix, owner[kept])
        self._is_long = self._transposed.astype(bool) @ (local * 1) > _LONG_COLUMN
        self._long = np.flatnonzero(self._is_long)
        short = self.matrix @ sparse.diags_array(~self._is_long * 1.0) if len(self._long) else self.matrix
        self._equations = NormalEquations(short, by_column[:, self._long], local, schur)

    @property
    def mu(self) -> float:
        return float(self.x @ self.z) / float(self._weight.sum())

    def store(self, x: Floats, z: Floats) -> None:
        for whole, own in ((x, self.x), (z, self.z)):
            whole[0, self.columns], whole[1, self.columns[self._boxed]] = own[: self.count], own[self.count :]

    def direction(self, miss: Floats, reduced: Floats) -> tuple[Floats, Floats, Floats]:
        """The steps in x, the rows' duals, and z."""
        x, z, long = self.x, self.z, self._long
        ratio, dual_miss = z / x, reduced - self._folded(z, -1.0)
        inverse = self._folded(ratio, 1.0) + 1e-11
        weight = ~self._is_long / inverse
        self._equations.factor(weight, inverse[long])

        def towards(wanted: Floats) -> tuple[Floats, Floats, Floats]:
            """`wanted` is the change in each product `x * z`, over x."""
            push = dual_miss - self._folded(wanted, -1.0)
            dy, d_long = self._equations.solve(miss + self.matrix @ (weight * push), push[long])
            dx = weight * (self._transposed @ dy - push)
            dx[long] = d_long
            dx = np.append(dx, -dx[self._boxed])
            return dx, dy, wanted - ratio * dx

        dx, _, dz = towards(-z)
        primal, dual, mu = _reach(x, dx), _reach(z, dz), self.mu
        target = mu * (float((x + primal * dx) @ (z + dual * dz)) / float(x @ z)) ** 3 * self._weight
        wanted = (target - dx * dz * min(1.0, 3 * min(primal, dual))) / x - z
        dx, dy, dz = towards(wanted)
        for _ in range(_CORRECTORS):  # Gondzio's: push the products that would block a longer step back to the centre
            primal, dual = _reach(x, dx), _reach(z, dz)
            if min(primal, dual) > _LONG_STEP:
                break
            products = (x + min(primal + 0.3, 1.0) * dx) * (z + min(dual + 0.3, 1.0) * dz)
            wanted += np.maximum(np.clip(products, 0.1 * target, 10 * target) - products, -10 * target) / x
            further = towards(wanted)
            if _reach(x, further[0]) + _reach(z, further[2]) < 1.05 * (primal + dual):
                break
            dx, dy, dz = further
        return dx, dy, dz

    def _folded(self, both: Floats, sign: float) -> Floats:
        part = both[: self.count].copy()
        part[self._boxed] += sign * both[self.count :]
        return part


def _local_rows(matrix: Any, owner: Ints) -> Bools:
    """The rows that hold the options of at most one unit, and few other columns that are in other rows too."""
    owners, filled = owner[matrix.indices], np.flatnonzero(np.diff(matrix.indptr))
    local, starts = np.ones(matrix.shape[0], dtype=bool), matrix.indptr[filled]
    least = np.minimum.reduceat(np.where(owners < 0, 2**62, owners), starts)
    ties = (owners < 0) & (np.bincount(matrix.indices, minlength=len(owner)) > 1)[matrix.indices]
    local[filled] = (np.maximum.reduceat(owners, starts) <= least) & (np.add.reduceat(ties, starts) < _LONG_COLUMN)
    return local

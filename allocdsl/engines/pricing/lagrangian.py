"""Lagrangian relaxation: with a price on every other row, each unit chooses alone, and the total is a true bound."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from allocdsl.engines.pricing import interior_point
from allocdsl.engines.pricing.options import Options
from allocdsl.engines.pricing.sparse_program import HOPED, SparseProgram
from allocdsl.ir import Floats
from allocdsl.ir.tolerances import TIE

PENALTY = 200.0  # where a typical option is worth 1
_LATER_HOPE = 0.04  # of its penalty, which caps its price, and so what the bound loses if it is just missed
_ESCALATION = (1.0, 100.0, 10_000.0)
_SUSPECT = 10.0  # a price from which it is worth a pass to see whether the rows can be met at all
_NEGLIGIBLE = 1e-7
_MET = 1e-3  # typical coefficients: an LP's row that is missed by less is met


@dataclass(frozen=True, eq=False)
class Prices:
    """Prices for the rows, each column's reduced cost, and the bound that they prove, rounding errors included."""

    rows: Floats
    reduced: Floats
    bound: float

    @classmethod
    def of(cls, program: SparseProgram, options: Options, cost: Floats, guess: Floats) -> Prices:
        """The units' own prices are the best ones, given the guess for the other rows."""
        rows = np.where(np.isfinite(np.where(guess > 0, program.row_upper, program.row_lower)), guess, 0.0)
        rows[: program.unit_count] = rows[np.abs(rows) * program.typical < _NEGLIGIBLE] = 0.0
        reduced, count = cost - program.by_column.T @ rows, program.option_count
        rows[: program.unit_count] = options.threshold(np.where(program.upper[:count] > 0, reduced[:count], -np.inf))
        reduced[:count] -= rows[options.unit]
        priced = np.flatnonzero(rows)
        sides = np.where(rows > 0, program.row_upper, program.row_lower)[priced] * rows[priced]
        ends = reduced * np.where(reduced > 0, program.upper, program.lower)
        noise = TIE * (np.abs(sides).sum() + np.abs(ends).sum())
        return cls(rows, reduced, math.fsum(sides.tolist()) + float(ends.sum() + noise))


@dataclass(frozen=True, eq=False)
class Relaxation:
    """An LP's near optimum. If it misses rows, its prices may prove that no solution meets them all (Farkas)."""

    values: Floats
    prices: Prices
    merit: float  # the cost, less penalties
    meets_rows: bool
    infeasible: bool
    is_finished: bool


def penalties(program: SparseProgram) -> Floats:
    """Per row, the cost in an LP of missing it by one typical coefficient."""
    return PENALTY * 4.0 ** (HOPED + 1 - program.priority.clip(HOPED - 1))


def relax(
    program: SparseProgram,
    options: Options,
    cost: Floats,
    expired: Callable[[], bool],
    precision: float = 1e-7,
    insist: bool = True,
    until_refuted: bool = False,
) -> Relaxation:
    """Solve the LP with elastic rows. With `insist`, their penalty rises until they are met or proven too tight.

    With `until_refuted` it stops at the first such proof, and its values then mean nothing.
    """

    def is_refuted(prices: Floats) -> bool:
        return Prices.of(program, options, 0 * cost, prices).bound < -_MET

    def is_over(prices: Floats) -> bool:
        return expired() or (
            until_refuted and (np.abs(prices) * program.typical).max() > _SUSPECT and is_refuted(prices)
        )

    for factor in _ESCALATION:
        penalty = penalties(program) * factor * np.where(program.priority > HOPED, _LATER_HOPE, 1.0)
        found = interior_point.solve(program, cost, penalty / program.typical, is_over, precision)
        misses = program.misses(program.matrix @ found.values)
        meets_rows = bool(misses.max(initial=0.0) < _MET)
        infeasible = not meets_rows and is_refuted(found.prices)
        if meets_rows or infeasible or not insist or expired():
            break
    merit = float(cost @ found.values - penalty @ np.where(misses < _MET, 0.0, misses))
    return Relaxation(
        found.values, Prices.of(program, options, cost, found.prices), merit, meets_rows, infeasible, not expired()
    )

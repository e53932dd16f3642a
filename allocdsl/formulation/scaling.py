"""Puts expressions in units that a solver's absolute tolerances cannot blur."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.ir import Bools, Floats, as_whole

LARGEST_WHOLE = 1e7  # a larger coefficient, times a solver's tolerance for whole numbers, is many units
_TYPICAL = 64.0
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Scaled:
    """`rows` is the original expressions times `scale`. If `whole`, they take whole values only."""

    rows: Linear
    scale: float
    whole: bool


def scaled(rows: Linear, integer: Bools) -> Scaled:
    """The expressions with the least whole coefficients, if those are small; else with coefficients around 1."""
    rows = rows.merged()
    numbers = np.concatenate([rows.value, rows.constant])
    if (scale := whole_scale(numbers)) is not None and np.abs(rows.value).max(initial=0.0) * scale <= LARGEST_WHOLE:
        exact = Linear(rows.row, rows.column, np.rint(rows.value * scale), np.rint(rows.constant * scale))
        return Scaled(exact, scale, bool(integer[rows.column].all()))
    scale = even_scale(rows.value)
    return Scaled(rows * scale, scale, False)


def whole_scale(numbers: Floats) -> float | None:
    """The least factor that makes all the numbers whole, if they are short decimals."""
    if (found := as_whole(numbers)) is None:
        return None
    return found[1] / max(int(np.gcd.reduce(found[0], initial=0)), 1)


def even_scale(numbers: Floats) -> float:
    """A power of two that centres the numbers' sizes, without making the largest too large."""
    size = np.abs(numbers[numbers != 0])
    if not len(size):
        return 1.0
    scale = min(_TYPICAL / np.sqrt(size.min() * size.max()), LARGEST_WHOLE / size.max())
    return float(2.0 ** np.floor(np.log2(scale)))


def floor(numbers: Floats) -> Floats:
    """Rounds down, but not for the noise in a number's last bits."""
    return np.floor(numbers + np.minimum(_NOISE + np.abs(numbers) * 1e-14, 0.25))


def ceil(numbers: Floats) -> Floats:
    return -floor(-numbers)

"""Puts expressions in units that a solver's absolute tolerances cannot blur."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from allocdsl.formulation.linear import Linear
from allocdsl.ir import Bools, Floats, as_integers, max_by, min_by
from allocdsl.ir.tolerances import DECIMAL_NOISE, LAST_BITS

LARGEST = 1e7  # a larger coefficient, times a solver's tolerance for whole numbers, is many units
_TYPICAL = 64.0
_NOISE = DECIMAL_NOISE / 4  # well within what the audit forgives


@dataclass(frozen=True, eq=False)
class Scaled:
    """`rows` is the original expressions times `scale`. Their values are multiples of `step`, unless that is 0."""

    rows: Linear
    scale: float
    step: float

    @property
    def integral(self) -> bool:
        return self.step == 1


def scaled(rows: Linear, integer: Bools) -> Scaled:
    """The expressions with the least whole coefficients if those are small, and else with moderate ones."""
    rows = rows.merged()
    discrete, size = bool(integer[rows.column].all()), np.abs(rows.value)
    to_integer = _integer_scale(np.concatenate([rows.value, rows.constant]))
    if to_integer is not None and size.max(initial=0.0) * to_integer <= LARGEST:
        exact = Linear(rows.row, rows.column, np.rint(rows.value * to_integer), np.rint(rows.constant * to_integer))
        return Scaled(exact, to_integer, float(discrete))
    scale = float(_moderate(size.min(), size.max())) if len(size) else 1.0
    return Scaled(rows * scale, scale, scale / to_integer if discrete and to_integer else 0.0)


def row_scales(rows: Linear) -> Floats:
    """For each merged expression, a power of two that makes its coefficients moderate."""
    least, most = (pick(rows.row, np.abs(rows.value), len(rows)) for pick in (min_by, max_by))
    return _moderate(np.where(most > 0, least, _TYPICAL), np.where(most > 0, most, _TYPICAL))


def _moderate(least: Floats, most: Floats) -> Floats:
    return 2.0 ** np.floor(np.log2(np.minimum(_TYPICAL / np.sqrt(least) / np.sqrt(most), LARGEST / most)))


def _integer_scale(numbers: Floats) -> float | None:
    """The least factor that makes all the numbers whole, if they are short decimals or in simple ratios."""
    if (found := as_integers(numbers)) is not None:
        return found[1] / max(int(np.gcd.reduce(found[0], initial=0)), 1)
    from fractions import Fraction

    size = np.abs(numbers[numbers != 0])
    scale = 1 / float(size.min())
    while (room := LARGEST / (float(size.max()) * scale)) >= 1:
        units = size * scale
        broken = units[np.abs(units - np.rint(units)) > np.minimum(units * 1e-12, 1e-8)]
        if not len(broken):
            return scale
        denominator = Fraction(float(broken[0])).limit_denominator(int(room)).denominator
        if denominator == 1:
            break
        scale *= denominator
    return None


def difference(left: Floats, right: Floats) -> Floats:
    """`left - right`, exactly for short decimals. Other numbers that differ only in their last bits are equal."""
    if (decimals := as_integers(np.concatenate([left, right]))) is not None:
        return (decimals[0][: len(left)] - decimals[0][len(left) :]) / decimals[1]
    return np.where(np.abs(left - right) <= 1e-14 * np.abs(left), 0.0, left - right)


def floor(numbers: Floats, scale: float = 1.0) -> Floats:
    """Rounds down, but not for the noise in a number's last bits. `scale` is what the numbers were multiplied by."""
    return np.floor(numbers + np.minimum(_NOISE * min(scale, 1.0) + np.abs(numbers) * 2 * LAST_BITS, 0.25))


def ceil(numbers: Floats, scale: float = 1.0) -> Floats:
    return -floor(-numbers, scale)

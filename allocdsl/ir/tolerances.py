"""The tolerances by which methods, the audit and explanations compare numbers, each named once.

There are three sources of error, and a comparison allows for those that its numbers have passed through:

- None. Whole numbers, and decimals of up to nine places, are added exactly.
- Floating-point arithmetic. Its error is relative to the size of the terms, so a model's units change nothing.
- A solver, which works to about seven digits of the largest coefficient in a row.

A constant that only tunes one algorithm, and on which no claim rests, stays with that algorithm.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from allocdsl.ir.arrays import Floats, Ints, as_integers, max_by

# Gaps, relative to a goal's value.
DEFAULT_GAP = 1e-6  # within which a goal that is not whole counts as optimal
LEAST_GAP = 1e-9  # the finest that a solver is asked for

# Arithmetic, relative to the size of the terms.
LAST_BITS = 4.5e-16  # two units in the last place: the error of one operation
ROUNDING = 1e-13  # the error of a long sum
TIE = 1e-11  # two values of a goal that are this close are equal
SUM_NOISE = 1e-9  # by which a sum of numbers that are no short decimals may pass a bound

# Arithmetic, absolute.
COUNT_NOISE = 1e-9  # by which a count, or a bound on one, may miss a whole number and still be it
DECIMAL_NOISE = 4e-10  # under half the last place of the longest short decimal
LEAST_SHARE = 1e-9  # a share this close to 0 or 1 is that

# Solvers.
ROW_PRECISION = 1e-7  # of a row's largest coefficient: the least difference that a solver is trusted to see
COST_PRECISION = 1e-12  # the same for the objective
BOUND_MARGIN = 4e-7  # of a total: by how much a solver's bound may be too tight where the data are crowded
CAREFUL_PART = 0.01  # of that margin, once the solver has run with tight tolerances and no presolve
SOLVER_NOISE = 1e-6  # relative: the error in a value that a linear program gives
SHARE_NOISE = 1e-6  # absolute: the error in a fractional share

_CROWDED = 1e-4  # of the largest number: two that are closer leave goal values closer than a solver can see
_LARGEST_POWER = 280  # of ten, with room below the largest float for weights and slopes


def relative_gap(asked: float | None, integral: bool) -> float:
    """The gap within which a goal is optimal: the one asked for, or else none if the goal's values are whole."""
    if asked is not None:
        return asked
    return 0.0 if integral else DEFAULT_GAP


def is_integer_step(step: float) -> bool:
    """Whether multiples of this are whole numbers. It may have been scaled and scaled back."""
    return round(step) >= 1 and abs(step - round(step)) <= 4 * LAST_BITS * step


def add_up(row: Ints, terms: Floats, count: int, least_noise: float = DECIMAL_NOISE) -> tuple[Floats, Floats]:
    """The sum of the terms of each of `count` rows, and by how much it may pass a bound. Short decimals add exactly."""
    if (decimals := as_integers(terms)) is None:
        sums, sizes = (np.bincount(row, each, count).astype(np.float64) for each in (terms, np.abs(terms)))
        return sums, SUM_NOISE * sizes
    integers, scale = decimals
    if np.abs(integers).sum(dtype=np.float64) < 2.0**53:
        return np.bincount(row, integers, count) / scale, np.full(count, least_noise)
    unbounded = np.zeros(count, dtype=object)
    np.add.at(unbounded, row, integers.astype(object))
    return (unbounded / scale).astype(np.float64), np.full(count, least_noise)


def add_shares(
    row: Ints, values: Floats, share: Floats | float, count: int, least_noise: float, *, integral: bool, fractions: bool
) -> tuple[Floats, Floats]:
    """`add_up` for values times shares. `integral`: the allocation is; `fractions`: the model allows them."""
    if integral and not fractions:
        return add_up(row, values, count, least_noise)
    terms = values * share
    noise = SUM_NOISE * np.bincount(row, np.abs(terms), count)
    if integral:  # a linear program's answer has a solver's error even where its shares happen to be whole
        sums, own_noise = add_up(row, values, count, least_noise)
        return sums, np.maximum(own_noise, noise, dtype=np.float64)
    largest = max_by(row, np.abs(values), count)
    return np.bincount(row, terms, count).astype(np.float64), (noise + SHARE_NOISE * largest).astype(np.float64)


def noise_floor(values: Floats) -> float:
    """The `least_noise` for sums of some of these values: tiny ones must not all pass for 0."""
    return DECIMAL_NOISE * (min(float(max(values.max(initial=0.0), -values.min(initial=0.0))), 1.0) or 1.0)


def extreme_noise(values: Floats) -> Floats:
    """By how much a single value, as the min or max of a row, may pass a bound."""
    return np.minimum(DECIMAL_NOISE, SUM_NOISE * np.abs(values))


def misses(totals: Floats, noise: Floats, lower: Floats, upper: Floats) -> Floats:
    """How far each total is outside its bounds; 0 if it is within its noise of them, or is NaN."""
    with np.errstate(invalid="ignore"):
        distance = np.maximum(lower - totals, totals - upper)
        return np.where(distance > noise + LAST_BITS * np.abs(totals), distance, 0.0)


def power_fits(totals: Floats, exponent: float) -> bool:
    """Whether floating point can hold that power of each positive total, as it cannot hold 9000 ** -100."""
    return bool(np.all(np.abs(np.log10(totals[totals > 0]) * exponent) <= _LARGEST_POWER))


def scaled_power(factor: float, base: float, exponent: float) -> float:
    """`factor * base ** exponent`, which is 0 or infinite only if the product itself is beyond floating point."""
    if base == 1 or not factor:
        return factor
    with np.errstate(over="ignore"):
        return float(np.copysign(np.exp(np.log(abs(factor)) + exponent * np.log(base)), factor))


@dataclass(frozen=True)
class Resolution:
    """How finely sums of some numbers can differ, which decides what a solver can prove about them."""

    step: float  # all sums are multiples of it; 0 if the numbers are no short decimals
    largest: float
    crowded: bool  # some numbers are nearly equal, or next to nothing beside the largest
    faint: bool  # some are so small beside the largest that a solver may not see them at all

    @classmethod
    def of(cls, numbers: Floats) -> Resolution:
        size = np.sort(np.append(np.abs(numbers), 0.0))
        apart, largest = np.diff(size), float(size[-1])
        crowded = bool(np.any((apart > ROUNDING * size[1:]) & (apart < _CROWDED * largest)))
        decimals = as_integers(size[1:][apart > 0])
        step = 0.0 if decimals is None else max(int(np.gcd.reduce(decimals[0], initial=0)), 1) / decimals[1]
        return cls(step, largest, crowded, bool(np.any((size > 0) & (size < COST_PRECISION / 2 * largest))))

    def times(self, factors: Floats | float) -> Resolution:
        """The same for sums that are each multiplied by one of these factors."""
        size = np.abs(np.atleast_1d(factors))
        most = float(size.max(initial=0.0))
        return replace(self, step=self.step * most if np.all(size == most) else 0.0, largest=self.largest * most)

    def margin(self, totals: Floats | float) -> Floats:
        """How much better than a solver's bound each total could still be."""
        overlooked = BOUND_MARGIN * self.crowded * np.minimum(np.abs(totals), self.largest)
        return np.asarray(np.maximum(overlooked, COST_PRECISION * self.faint * self.largest))

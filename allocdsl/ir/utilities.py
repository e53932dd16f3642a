"""Utilities as whole numbers, so that envy and Pareto optimality mean the same to every method and to the audit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from allocdsl.ir.arrays import Floats, Ints, as_integers
from allocdsl.ir.problem import Problem

_DIGITS = 12
_MOST_FRACTIONS = 2_000
_LARGEST_DENOMINATOR = 10_000


@dataclass(frozen=True, eq=False)
class ScaledUtilities:
    """Utilities and their caps as multiples of `unit`. The arrays hold Python integers where a sum could overflow."""

    value: Ints  # per pair
    cap: Ints | None  # per agent
    unit: Fraction

    @classmethod
    def of(cls, problem: Problem) -> ScaledUtilities:
        """Exact for short decimals and simple fractions; other numbers are rounded to 12 digits of the largest."""
        assert problem.utility is not None
        limit = np.zeros(0) if problem.utility_cap is None else problem.utility_cap.limit
        binding = limit < problem.agent_pairs.sums(np.maximum(problem.utility, 0))[: len(limit)]
        numbers = np.concatenate([problem.utility, limit[binding]])
        integers, scale = as_integers(numbers) or _as_fractions(numbers) or _rounded(numbers)
        divisor = max(int(np.gcd.reduce(integers, initial=0)), 1)
        integers = integers // divisor
        if np.abs(integers).sum(dtype=np.float64) >= 2.0**59:
            integers = integers.astype(object)
        value, cap = integers[: problem.pair_count], None
        if binding.any():
            cap = np.zeros(len(limit), dtype=integers.dtype)
            np.add.at(cap, problem.pair_agent, np.maximum(value, 0))
            cap[binding] = integers[problem.pair_count :]
        return cls(value, cap, Fraction(divisor) / scale)

    def totals(self, problem: Problem, assigned: Ints) -> Ints:
        """What these pairs are worth to each agent, after her cap."""
        totals = np.zeros(len(problem.agents), dtype=self.value.dtype)
        np.add.at(totals, problem.pair_agent[assigned], self.value[assigned])
        return totals if self.cap is None else np.minimum(totals, self.cap)

    def table(self, problem: Problem, first: int = 0, end: int | None = None) -> Ints:
        """A row for each agent from `first` to before `end`, a column for each resource; 0 where there is no pair."""
        end = len(problem.agents) if end is None else end
        pairs = slice(problem.agent_pairs.start[first], problem.agent_pairs.start[end])
        table = np.zeros((end - first, len(problem.resources)), dtype=self.value.dtype)
        table[problem.pair_agent[pairs] - first, problem.pair_resource[pairs]] = self.value[pairs]
        return table


def _as_fractions(numbers: Floats) -> tuple[Ints, int] | None:
    distinct, position = np.unique(numbers, return_inverse=True)
    if len(distinct) > _MOST_FRACTIONS:
        return None
    fractions = []
    for number in distinct.tolist():
        fractions.append(Fraction(number).limit_denominator(_LARGEST_DENOMINATOR))
        if abs(float(fractions[-1]) - number) > 2e-15 * abs(number):
            return None
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    if scale * max(map(abs, fractions)) > 2**53:
        return None
    return np.array([int(fraction * scale) for fraction in fractions], dtype=np.int64)[position], scale


def _rounded(numbers: Floats) -> tuple[Ints, Fraction]:
    power = _DIGITS - 1 - math.floor(math.log10(np.abs(numbers).max()))
    half = power // 2  # in two steps, so that neither overflows
    return np.rint(numbers * 10.0**half * 10.0 ** (power - half)).astype(np.int64), Fraction(10) ** power

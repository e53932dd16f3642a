"""Bounds on sums of data, judged by the audit's arithmetic. A solver keeps their rows only to within its tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from allocdsl.formulation.linear import Linear, Numbers, spread
from allocdsl.ir import Floats, Ints
from allocdsl.ir.tolerances import add_shares, misses, noise_floor


class Guard(Protocol):
    """What judges a solution by the audit's arithmetic."""

    def cuts(self, share: Floats, fractions: bool = False) -> Linear: ...


@dataclass(frozen=True, eq=False)
class SumGuard:
    """Bounds on the totals of `rows`.

    `parts` may give the row and size of other terms to add up, such as capped utilities. A total must still never
    fall with a pair of positive value, nor rise with one of negative value.
    """

    rows: Linear  # over pairs, each at most once in a row
    lower: Numbers
    upper: Numbers = np.inf
    or_none: bool = False  # a total of 0 is allowed too
    mean: bool = False  # the totals are means of the values
    parts: Callable[[Floats], tuple[Ints, Floats]] | None = None
    listed: Floats | None = None  # for each row, the only totals that are allowed

    def cuts(self, share: Floats, fractions: bool = False) -> Linear:
        """For each row that an allocation breaks, an expression that is at least 1 in all whole ones that keep it.

        It counts the pairs that differ in a direction that could mend the row: a cover cut, and so a no-good cut.
        """
        rows, count = self.rows, len(self.rows)
        taken = share[rows.column] > 0
        row, values = self.parts(share) if self.parts else (rows.row[taken], rows.value[taken])
        shares, integral = 1.0 if self.parts else share[rows.column[taken]], bool(np.all(share[share > 0] == 1))
        totals, noise = add_shares(
            row, values, shares, count, noise_floor(rows.value), integral=integral, fractions=fractions
        )
        if self.mean:
            sizes = np.bincount(row, shares * np.ones(len(row)), count)
            totals, noise = (each / np.where(sizes > 0, sizes, np.nan) for each in (totals, noise))
        lower, upper, nothing = spread(self.lower, count), spread(self.upper, count), np.zeros(count)
        broken = misses(totals, noise, lower, upper) > 0
        if self.or_none:
            broken &= misses(totals, noise, nothing, nothing) > 0
        if self.listed is not None:
            broken = np.all([misses(totals, noise, each, each) > 0 for each in self.listed.T], axis=0)
        rows, needed = rows[broken], np.where(totals < lower, 1.0, -1.0)[broken]
        neutral = np.where(totals < lower, lower, upper)[broken] * self.mean  # a value that would not help
        change = 1 - 2 * share[rows.column]
        mends = (self.or_none or self.listed is not None) | (
            change * (rows.value - neutral[rows.row]) * needed[rows.row] > 0
        )
        flips = Linear.entries(len(rows), rows.row[mends], rows.column[mends], change[mends])
        return flips + flips.row_sums(share[flips.column])

"""Leximin by counts, for totals that each take one of a few values v1 < v2 < ...

With a 0-1 expression y[i, v] for "total i is v", it minimizes the sum over i of y[i, v1], then of y[i, v2], and so on.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from allocdsl.engines.milp.linear import maximize_sum
from allocdsl.engines.milp.search import Search
from allocdsl.formulation.totals import Choices
from allocdsl.ir import Bools, Floats, scatter

_WEIGHT_BITS = 16


class LeximinByCounts:
    """Min and leximin of choices, where larger is better and none is null. Values apart by last bits are one level."""

    def __init__(self, search: Search, options: Choices) -> None:
        distinct, position = np.unique(options.value, return_inverse=True)
        opens = np.ones(len(distinct), dtype=bool)
        opens[1:] = ~np.isclose(distinct[1:], distinct[:-1], rtol=1e-13, atol=0.0)
        self.levels: Floats = np.append(distinct[opens & (distinct < math.inf)], math.inf)
        self._level = (np.cumsum(opens) - 1)[position]
        self._search, self._options = search, options

    def raise_entry(self, skipped: int, ceiling: float = math.inf) -> tuple[float, bool]:
        """Raise the worst total after `skipped`, by bisection, and hold it. Returns its bound, and if it is met."""
        search = self._search
        low, high = self._entry(skipped), len(self.levels) - 1
        if math.isfinite(ceiling):
            high = max(low, int(np.searchsorted(self.levels, ceiling + abs(ceiling) * 1e-9, side="right")) - 1)
        while low < high:
            level = (low + high + 1) // 2
            narrower = search.model.copy()
            narrower.add_rows(self._options.sum_of(self._level < level).rows, upper=skipped)
            found = search.find(narrower)
            if found is None:
                break
            low, high = (self._entry(skipped), high) if found else (low, level - 1)
        self._constrain(low, skipped)
        return float(self.levels[max(low, high)]), low >= high

    def leximin(self, ceiling: float = math.inf) -> tuple[list[float], bool]:
        """The bounds of the first entries, and whether they are all of them and are met.

        After the worst entry, it makes the count at each level in turn as small as can be, several levels at a time.
        """
        search, options = self._search, self._options
        first, proven = self.raise_entry(0, ceiling)
        if not proven:
            return [first] if first < math.inf else [], False
        settled: list[float] = []
        done = self._entry(0)  # the counts below this level are held
        while (level := self._entry(len(settled))) < len(self.levels) - 1:
            self._forbid((done <= self._level) & (self._level < level))
            weight = self._weights(level)
            done = level + len(weight)
            batch = (level <= self._level) & (self._level < done)
            worth = np.where(batch, -weight[np.clip(self._level - level, 0, len(weight) - 1)], 0.0)
            if not maximize_sum(search, options.sum_of(worth), gap=0.0).proven:
                return settled or [first], False
            position = self._level[batch] - level
            counts = np.bincount(position, options.at(search.share)[batch], len(weight)).astype(np.float64)
            search.constrain(
                -options.chosen[batch].grouped(position, len(weight))[counts > 0], -counts[counts > 0], exact=True
            )
            self._forbid(batch & (counts[np.clip(self._level - level, 0, len(weight) - 1)] == 0))
            settled += np.repeat(self.levels[level:done], counts.astype(np.int64)).tolist()
        self._forbid((done <= self._level) & (self._level < len(self.levels) - 1))
        return settled, True

    def keep_each(self) -> None:
        """Let no total fall below what the best allocation gives it."""
        options = self._options
        taken = options.at(self._search.share) > 0
        own = scatter(options.row[taken], self._level[taken], int(options.row.max(initial=0)) + 1, fill=0)
        self._forbid(self._level < own[options.row])

    def _weights(self, level: int) -> Floats:
        """For this level and the next few, weights by which one total at a level outweighs all at the later ones."""
        chosen = self._options.chosen
        possible = (
            chosen.row_sums(np.maximum(chosen.value, 0) * self._search.model.upper[chosen.column]) + chosen.constant
        )
        most = np.bincount(self._level, possible > 0, len(self.levels))[level + 1 : -1]
        spans = most[np.cumsum(np.log2(most + 1)) <= _WEIGHT_BITS] + 1
        return np.append(np.cumprod(spans[::-1])[::-1], 1.0)

    def _forbid(self, options: Bools) -> None:
        model, chosen = self._search.model, self._options.chosen[options]
        column = (np.bincount(chosen.row, minlength=len(chosen)) == 1) & (chosen.constant == 0)
        model.upper[chosen[column].column] = 0.0
        if not column.all():
            self._search.constrain(-chosen[~column].sum(), 0.0, exact=True)

    def _entry(self, skipped: int) -> int:
        """The level of the best allocation's worst total after `skipped`."""
        taken = np.sort(self._level[self._options.at(self._search.share) > 1e-9])
        return int(taken[skipped]) if skipped < len(taken) else len(self.levels) - 1

    def _constrain(self, level: int, skipped: int) -> None:
        if skipped:
            self._search.constrain(-self._options.sum_of(self._level < level).rows, -skipped, exact=True)
        else:
            self._forbid(self._level < level)


def oriented(options: Choices, factor: Floats, null: float) -> Choices:
    """Each row's values times its factor, and `null` in place of a null."""
    return replace(options, value=np.where(np.isnan(options.value), null, options.value * factor[options.row]))

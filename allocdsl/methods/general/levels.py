"""Min and leximin of totals that each take one of a few values: how many are below a level is then a plain count."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from allocdsl.formulation.totals import Choices
from allocdsl.ir import Floats
from allocdsl.methods.general.linear import maximize_sum
from allocdsl.methods.general.search import Search


class Ladder:
    """Larger is better, and no value is null. Values that differ only in their last bits are one level."""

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
        stride = 1 if skipped else len(self.levels)  # after the first entry, the next level is seldom far
        while low < high:
            level = min(low + stride, (low + high + 1) // 2)
            narrower = search.model.copy()
            narrower.add_rows(self._options.sum_of(self._level < level).rows, upper=skipped)
            found = search.find(narrower)
            if found is None:
                break
            low, high, stride = (self._entry(skipped), high, stride * 4) if found else (low, level - 1, stride)
        self._hold(low, skipped)
        return float(self.levels[max(low, high)]), low >= high

    def leximin(self, ceiling: float = math.inf) -> tuple[list[float], bool]:
        """The bounds of the first entries, and whether they are all of them and are met."""
        settled: list[float] = []
        bound, proven = self.raise_entry(0, ceiling)
        while proven and (level := self._entry(len(settled))) < len(self.levels) - 1:
            self._hold(level, len(settled))
            fewest = maximize_sum(
                self._search, self._options.sum_of(self._level <= level).times(-1.0), -len(settled), 0.0
            )
            newly = round(-fewest.bound) - len(settled)
            settled += [float(self.levels[level])] * newly
            if not fewest.proven:
                return settled, False
            bound, proven = (bound, True) if newly else self.raise_entry(len(settled))
        return settled if proven or bound == math.inf else [*settled, bound], proven

    def _entry(self, skipped: int) -> int:
        """The level of the best allocation's worst total after `skipped`."""
        taken = np.sort(self._level[self._options.at(self._search.share) > 1e-9])
        return int(taken[skipped]) if skipped < len(taken) else len(self.levels) - 1

    def _hold(self, level: int, skipped: int) -> None:
        below = self._options.sum_of(self._level < level).rows
        self._search.hold(-below, -skipped, exact=True)


def oriented(options: Choices, factor: Floats, null: float) -> Choices:
    """Each row's values times its factor, and `null` in place of a null."""
    return replace(options, value=np.where(np.isnan(options.value), null, options.value * factor[options.row]))

"""The best division so far and the best bounds, always ready to be reported."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from allocdsl.ir import Floats, Ints
from allocdsl.methods.goods.claims import Bound, everything_bound, meets
from allocdsl.methods.goods.division import Division
from allocdsl.methods.goods.search.exchanges import Fairness, settle
from allocdsl.runtime.run import Run


class Incumbent:
    """The best division so far. No move or swap in it would help one agent and harm none.

    `bound` is on the minimum of all but the `dropped` worst off, whatever the goal; `proofs` are those bounds that
    the audit can check. `exponent` makes the goal Nash's.
    """

    def __init__(self, division: Division, run: Run, dropped: int = 0, exponent: Floats | None = None) -> None:
        self.division, self.run, self.dropped = division, run, dropped
        self.fairness = Fairness(0.0 if division.integral else 1e-12, exponent, division.real(1))
        self.proofs = [everything_bound(division.most, dropped)]
        self.bound = self.proofs[0].value
        self.on_change: Callable[[], None] = lambda: None
        self.owner: Ints = np.zeros(division.goods, dtype=np.intp)
        self.totals: Floats = np.zeros(division.agents)
        self._key: tuple[float, ...] = (-math.inf,)

    @property
    def minimum(self) -> float:
        return float(np.partition(self.totals, self.dropped)[self.dropped])

    @property
    def closed(self) -> bool:
        """Whether the minimum has met its bound."""
        return meets(self.division, self.minimum, self.bound, self.run)

    @property
    def done(self) -> bool:
        return self.closed or self.run.expired

    def consider(self, owner: Ints) -> bool:
        """Keep a division if it is fairer. Returns whether the minimum rose."""
        if owner is self.owner:
            return False
        owner, before = settle(self.division, owner), self.minimum
        totals = self.division.totals(owner)
        if (key := self._rank(totals)) > self._key:
            self.owner, self.totals, self._key = owner, totals, key
            self.on_change()
        return self.minimum > before

    def prove(self, proof: Bound) -> None:
        alike = [each for each in self.proofs if (each.reason, each.dropped) == (proof.reason, proof.dropped)]
        best = min([proof, *alike], key=lambda each: each.value)
        self.proofs = [*(each for each in self.proofs if each not in alike), best]
        if proof.dropped >= self.dropped:
            self.limit(proof.value)

    def limit(self, bound: float) -> None:
        if bound < self.bound:
            self.bound = bound
            self.on_change()

    def _rank(self, totals: Floats) -> tuple[float, ...]:
        if self.fairness.exponent is not None:
            positive = totals > 0
            return float(positive.sum()), float(self.fairness.logs(np.flatnonzero(positive), totals[positive]).sum())
        ascending = np.sort(totals).tolist()
        return (*ascending[self.dropped :], *ascending[: self.dropped])

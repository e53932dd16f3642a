"""A lottery with given chances, found without a program for each outcome.

Herding (Welling 2009) makes outcomes one after another, each from the pairs that have so far had least of their due.
Swaps then mend the rules. With a few more outcomes than there are types, a small change to equal odds makes the
chances exact. Nothing rests on its success: where it gives up, column generation goes on from its outcomes.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.formulation import Linear, Program
from allocdsl.ir import Bools, Floats, Ints
from allocdsl.ir.arrays import components, scatter
from allocdsl.ir.tolerances import COUNT_NOISE, LEAST_SHARE, TIE
from allocdsl.methods.lottery.integral.equals import Equals
from allocdsl.methods.lottery.integral.swaps import Swaps
from allocdsl.runtime.run import OutOfTime, Run

MOST_TYPES = 6_000  # left to chance; the odds take a dense matrix of this size squared
_MOST_CELLS = 30_000_000  # of the dense matrix of rules
_MOST_FAILURES = 10  # of swaps, beyond their successes, after which a solver finds every outcome
_ROUNDS = 8
_STEPS = 14


class Face:
    """The whole allocations that a lottery with these shares can use: they keep each bound that the shares just meet.

    Its variables are the pairs left to chance, where pairs that a row holds equal count as one.
    """

    def __init__(self, rules: Program, share: Floats, run: Run) -> None:
        self.run, self.sure = run, np.flatnonzero(share > 1 - LEAST_SHARE)
        self.open = np.flatnonzero((share >= LEAST_SHARE) & (share <= 1 - LEAST_SHARE))
        rows, size = rules.rows, np.bincount(rules.rows.row, minlength=rules.row_count)
        ties = (size == 2) & (rules.row_lower == 0) & (rules.row_upper == 0) & (rows.row_sums(rows.value) == 0)
        tied = rows.column[ties[rows.row]]
        label = components(tied[::2], tied[1::2], len(share))
        _, first, self.variable = np.unique(label[self.open], return_index=True, return_inverse=True)
        self.pair, count = self.open[first], len(first)
        self.share = share[self.pair]

        column = scatter(self.open, self.variable, len(share), fill=-1)
        kept, certain = column[rows.column] >= 0, rows.at(np.where(share > 1 - LEAST_SHARE, 1.0, 0.0))
        rows = Linear.entries(len(rows), rows.row[kept], column[rows.column[kept]], rows.value[kept]).merged()
        lower, upper = rules.row_lower - certain, rules.row_upper - certain
        integral = rows.row_sums(rows.value % 1) == 0
        lower = np.where(integral, np.ceil(lower - COUNT_NOISE), lower)
        upper = np.where(integral, np.floor(upper + COUNT_NOISE), upper)
        total = rows.at(self.share)
        lower, upper = (
            np.where(total > upper - LEAST_SHARE, upper, lower),
            np.where(total < lower + LEAST_SHARE, lower, upper),
        )
        at_risk = (rows.row_sums(rows.value.clip(max=0)) < lower) | (rows.row_sums(rows.value.clip(min=0)) > upper)
        ones = np.ones(count)
        self.program = Program(ones, ones * 0, ones, ones > 0, rows[at_risk].merged(), lower[at_risk], upper[at_risk])
        self._swaps = Swaps(self.program) if at_risk.sum() * count <= _MOST_CELLS else None
        self._failures = 0

    def pairs(self, chosen: Bools) -> Ints:
        return np.sort(np.concatenate([self.sure, self.open[chosen[self.variable]]]))

    def near(self, due: Floats, random: np.random.Generator) -> Bools | None:
        """The variables of an allocation that favours those most due, or None if there is no allocation."""
        if self._swaps is not None and self._failures < _MOST_FAILURES:
            chosen = self._swaps.search(due, round(self.share.sum()), random)
            self._failures = self._failures + 1 if chosen is None else max(self._failures - 1, 0)
            if chosen is not None:
                return chosen
        found = backends.solve(replace(self.program, cost=due - due.min()), self.run, gap=0.05)
        if found.values is None and found.status != "infeasible":
            raise OutOfTime
        return None if found.values is None else found.values > 0.5


class Herd:
    """Outcomes whose mean comes ever nearer to the types' chances."""

    def __init__(self, face: Face, equals: Equals, chance: Floats, seed: int) -> None:
        self.face, self.equals = face, equals
        self.types = np.unique(equals.pair_type[face.open])
        self.target = np.append(chance[self.types], 1.0)
        self.outcomes: list[Ints] = []
        self.odds: Floats | None = None  # once they give the chances exactly
        self._random = np.random.default_rng(seed % 2**64)

    def grow(self) -> Iterator[Ints]:
        """Yields each new outcome, which the caller adds to `outcomes` if it is sound, until `odds` are found."""
        face, count = self.face, len(self.types)
        owed, bias = np.zeros(len(face.share)), np.zeros(len(face.share))
        for round_ in range(_ROUNDS):
            for _ in range(count // 8 + 10 if round_ else count + count // 16 + 10):
                owed += face.share
                noise = self._random.random(len(owed))
                face.run.check_time()
                if (chosen := face.near(owed + noise + bias * self._random.random(), self._random)) is None:
                    return
                owed -= chosen
                yield face.pairs(chosen)
            if not self.outcomes or (lacking := self._fit()) is None:
                return
            by_type = scatter(self.types, lacking[:-1] / self.equals.sizes[self.types], len(self.equals))
            bias = by_type[self.equals.pair_type[face.pair]]
            bias -= np.median(bias)
            bias *= 3 / (np.abs(bias).max() or 1.0)

    def _fit(self) -> Floats | None:
        """Affine scaling towards exact odds. If it falls short, the direction in which outcomes are lacking."""
        columns = np.array([np.append(self.equals.chances(each)[self.types], 1.0) for each in self.outcomes]).T
        odds = np.full(len(self.outcomes), 1 / len(self.outcomes))
        for _ in range(_STEPS):
            self.face.run.check_time()
            scaled = columns * np.sqrt(odds)
            normal = scaled @ scaled.T
            normal[np.diag_indices_from(normal)] += 1e-12
            direction = np.linalg.solve(normal, self.target - columns @ odds)
            change = direction @ columns
            step = min(1.0, 0.95 / max(-change.min(), 1e-9))
            odds = odds * (1 + step * change)
            if np.abs(self.target - columns @ odds).max() <= TIE:
                self.odds = odds
                return None
            if step < 0.02 or (step == 1 and np.abs(change).max() < 1e-6):
                break
        return direction

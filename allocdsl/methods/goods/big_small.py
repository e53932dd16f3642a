"""`big-small`: for small goods worth 0 or 1 to each agent, and big goods worth 0 or x (Golovin 2005, Section 4).

The best of Corollary 1, Lemma 3, Lemma 8 and ROOT-N-APPROX (Lemma 9) is within 2 sqrt(n) + 1 of the optimum.
Theorem 6 halves x once when the optimum is below it, which is not enough; here every target up to x is tried.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from allocdsl.ir import Bools, Ints, Outcome, Problem
from allocdsl.methods.goods import binary_flow, flows, tree_rounding
from allocdsl.methods.goods.claims import Bound, conclude, unfinished
from allocdsl.methods.goods.division import Division, goods_misfit
from allocdsl.methods.goods.relaxation import Relaxation, relax
from allocdsl.runtime.run import OutOfTime, Run


@dataclass(frozen=True, eq=False)
class Sizes:
    """A division whose goods are each big or small for all who value them. Targets count small goods."""

    division: Division
    big: Bools  # per pair

    @classmethod
    def of(cls, division: Division) -> Sizes | None:
        big = division.value > division.value.min(initial=np.inf)
        if not big.any() or division.value[big].min() < division.value.max():
            return None
        everyone = np.ones(division.agents, dtype=bool)
        if np.any(flows.liked_by(division, big, everyone) & flows.liked_by(division, ~big, everyone)):
            return None
        return cls(division, big)

    @property
    def ratio(self) -> Fraction:
        """The paper's x."""
        return Fraction(self.division.value.max()) / Fraction(self.division.value.min())

    def needing_big(self, target: Fraction) -> Bools:
        """The agents who value too few small goods to reach the target."""
        return np.bincount(self.division.agent[~self.big], minlength=self.division.agents) < math.ceil(target)

    def share(self, target: Fraction) -> int:
        """floor(target / sqrt(n))"""
        return math.isqrt(math.floor(target**2 / self.division.agents))

    def match_then_share(self, target: Fraction, members: Bools, small: Bools) -> Ints:
        """Lemma 8: as many members as can be get a big good, those who need one first; the rest share `small` pairs."""
        matched = flows.match_favouring(self.division, self.big, members, self.needing_big(target))
        rest = members.copy()
        rest[self.division.agent[matched]] = False
        return np.concatenate([matched, flows.most_each(self.division, small, rest)[0]])

    def split(self, target: Fraction) -> tuple[Bools, Bools]:
        """The agents who are to compete for big goods, and the small goods that are kept for them.

        A minimum cut finds a Hall violator for the small goods. It need not be the largest such set, as the paper
        has it, but every other set of agents has its share among the goods that are left.
        """
        needy = self.needing_big(target)
        violator = flows.supply(self.division, ~self.big, ~needy * self.share(target))[1]
        return needy | violator, flows.liked_by(self.division, ~self.big, violator)

    def root_n(self, target: Fraction) -> Ints:
        """Lemma 9: pairs that give everyone `share(target)`, if the target is at most x and at most the optimum."""
        members, kept = self.split(target)
        theirs = kept[self.division.good]
        first = self.match_then_share(target, members, ~self.big & theirs)
        return np.concatenate([first, flows.most_each(self.division, ~self.big & ~theirs, ~members)[0]])

    def shortage(self, target: Fraction) -> Bound | None:
        """A proof that the target is out of reach. There is one whenever `root_n` falls short."""
        division, count, needy = self.division, math.ceil(target), self.needing_big(target)
        for members in (needy, self.split(target)[0]):
            violator = flows.match(division, self.big, members)[1]
            by_small = flows.liked_by(division, ~self.big, violator & ~needy).sum() // count
            if flows.liked_by(division, self.big, violator).sum() + by_small < violator.sum():
                return Bound((count - 1) * float(division.value.min()), "crowd", np.flatnonzero(violator))
        return None

    def targets(self) -> Iterator[Fraction]:
        """1, 2, ... and x, without those that would only repeat the one before."""
        ratio, small_goods = self.ratio, len(np.unique(self.division.good[~self.big]))
        counts = set(np.bincount(self.division.agent[~self.big], minlength=self.division.agents).tolist())
        last = None
        for count in range(1, min(math.ceil(ratio), small_goods + 1) + 1):
            target = min(Fraction(count), ratio)
            if self.share(target) != last or count - 1 in counts or target == ratio:
                yield target
            last = self.share(target)


def misfit(problem: Problem) -> str | None:
    if reason := goods_misfit(problem):
        return reason
    if Sizes.of(Division.of(problem)) is None:
        return "the goods are not of two kinds, each with one value for all who want it"
    return None


def divide(sizes: Sizes, relaxation: Relaxation, run: Run) -> tuple[Ints, list[Bound]]:
    division, everyone = sizes.division, np.ones(sizes.division.agents, dtype=bool)
    counted, _, bound = binary_flow.divide(division)
    found = [counted, tree_rounding.divide(division, relaxation, run)[0]]
    found.append(division.owners(sizes.match_then_share(sizes.ratio, everyone, ~sizes.big)))
    bounds = [relaxation.bound, bound]
    for target in sizes.targets():
        run.check_time()
        found.append(division.owners(sizes.root_n(target)))
        if shortage := sizes.shortage(target):
            bounds.append(shortage)
            break
    return max(map(division.hand_out, found), key=lambda owner: division.totals(owner).min()), bounds


def run(problem: Problem, run: Run) -> Outcome:
    division = Division.of(problem)
    sizes = Sizes.of(division)
    assert sizes is not None
    try:
        owner, bounds = divide(sizes, relax(division, run), run)
    except OutOfTime:
        return unfinished(problem, division, run)
    guarantee = (
        f"With only big and small goods, the best minimum is at most 2 sqrt({division.agents}) + 1 = "
        f"{2 * math.sqrt(division.agents) + 1:.3g} times this one (Lemmas 8 and 9 and Theorem 6 of Golovin 2005)."
    )
    return conclude(problem, division, run, owner, bounds, guarantee, guarantees=["root n"])

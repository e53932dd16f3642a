"""The numbers that prices bound. Each is to be maximized, and is one goal or a part of one. By `form`:

total      a sum, or minus the changes or the violation; for a mean, its sum
rank       the number of pairs of rank `level`, negated for `bottom_ranks`
worse      minus the number of sets, or for a worst value of pairs, that are worse than `level`
positive   the number of sets of at most one pair that count towards nash, ces or welfare
worth      the sum of those sets' worth
worst      the worst of the totals
welfare    the sum of the totals' worth
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from allocdsl import words
from allocdsl.audit.goals import score
from allocdsl.audit.prices.rules import by_name, labels, spread
from allocdsl.audit.tally import Tally
from allocdsl.ir import (
    Bools,
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    MeasureGoal,
    ProfileGoal,
    Quota,
    ViolationGoal,
    as_integers,
)
from allocdsl.ir.arrays import mask_of
from allocdsl.ir.tolerances import SUM_NOISE

_HALVINGS = 70


@dataclass(frozen=True, eq=False)
class Objective:
    """What a price certificate claims to bound: one form of one goal, turned so that larger is better."""

    tally: Tally
    position: int
    form: str
    level: float
    pairs: Floats | None  # each pair's part, if the objective is linear; `constant` is then the rest
    constant: float = 0.0

    @classmethod
    def read(cls, tally: Tally, claim: Mapping[str, Any]) -> Objective:
        position, form, level = int(claim["goal"]), claim["form"], float(claim.get("level", math.inf))
        problem, goal = tally.problem, tally.problem.goals[position]
        sign, head = 1.0 if goal.maximize else -1.0, (tally, position, form, level)
        match form, goal:
            case "total", MeasureGoal() if goal.measure.kind in ("sum", "mean"):
                return cls(*head, sign * goal.measure.values)
            case "total", ChangesGoal():
                return cls(*head, goal.earlier.astype(np.float64), -float(goal.lost + goal.earlier.sum()))
            case "total", ViolationGoal():
                return cls(*head, np.zeros(problem.pair_count))
            case "rank", ProfileGoal():
                return cls(*head, np.where(problem.rank == level, sign, 0.0))
            case "worse" | "positive" | "worth", MeasureGoal() | FairGoal():
                return cls(*head, *_by_outcome(tally, goal, form, level))
            case "worst" | "welfare", FairGoal() if goal.measure.kind == "sum" or goal.measure.counts is not None:
                if (form == "welfare") == (goal.combine in ("nash", "ces", "welfare")):
                    return cls(*head, None)
        raise ValueError(f"`{goal.rule.text}` has no objective of the form {form}")

    @property
    def goal(self) -> Goal:
        return self.tally.problem.goals[self.position]

    @property
    def quota(self) -> Quota | None:
        return self.goal.quota if isinstance(self.goal, ViolationGoal) else None

    @property
    def reached(self) -> float:
        """Its value for the allocation."""
        if self.pairs is None or self.quota is not None:
            return score(self.tally, self.goal)[1][0 if self.form == "worst" else -1]
        return float(self.pairs @ self.tally.share) + self.constant

    @property
    def is_implied(self) -> bool:
        """Whether being at least as good on the goal, entry by entry, means being at least as good on this."""
        is_list = isinstance(self.goal, FairGoal) and self.goal.combine in ("leximin", "leximax")
        return self.form != "worse" or is_list or self.reached == 0

    def follows(self, others: Sequence[Objective]) -> bool:
        """Whether its bound may take those others as given."""
        return all(
            other._place < self._place
            or (other.form == "worse" and not other.reached and other.position == self.position)
            for other in others
        )

    @property
    def _place(self) -> tuple[float, ...]:
        return (
            self.position,
            self.form == "worth",
            self.level * (-1 if self.form == "rank" and not self.goal.maximize else 1),
        )

    def hopeless(self) -> Bools:
        """The pairs that put a total below the worst one reached, even beside all pairs that raise it."""
        goal = self.goal
        assert isinstance(goal, FairGoal)
        rows, counts = goal.measure.rows, goal.measure.counts
        divisor = goal.weight * (1.0 if counts is None else np.where(counts > 0, counts, np.nan))
        values = goal.measure.values * (1.0 if goal.maximize else -1.0)
        most = (rows.sums(values.clip(0))[rows.row] + values[rows.index].clip(max=0)) / divisor[rows.row]
        size = (rows.sums(np.abs(values)) / divisor)[rows.row]
        return mask_of(rows.index[most < self.reached - SUM_NOISE * size], self.tally.problem.pair_count)

    def terms(self, weight: float, prices: Mapping[str, float]) -> tuple[Floats, float, float]:
        """Values for the pairs and a constant, whose sum is at least the objective times the last number."""
        if self.pairs is not None:
            return weight * self.pairs, weight * self.constant, weight
        goal, problem = self.goal, self.tally.problem
        assert isinstance(goal, FairGoal)
        measure, price = goal.measure, by_name(prices, labels(goal.measure))
        divisor = (
            np.ones(len(price)) if measure.counts is None else np.where(measure.counts > 0, measure.counts, np.inf)
        )
        if not np.all(price >= 0) or price[np.isinf(divisor)].any():
            raise ValueError("the price of a total must be at least 0, and the total not null")
        pairs = measure.values * spread(measure.rows, price / divisor, problem) * (1.0 if goal.maximize else -1.0)
        if self.form == "worst":
            return pairs, 0.0, float(price @ goal.weight)
        return pairs, _conjugate(self.tally, goal, weight, price, divisor), weight

    def says(self, bound: float, size: float) -> str:
        """The bound in the goal's own terms."""
        goal, sign = self.goal, 1.0 if self.goal.maximize else -1.0
        side, bound = "at most" if goal.maximize else "at least", bound + SUM_NOISE * size

        def shown(value: float) -> str:
            return words.number(float(f"{value:.8g}")) if math.isfinite(value) else "any value"

        if self.form == "worse":
            beyond = f"worse than {shown(sign * self.level)}" if math.isfinite(self.level) else "not empty"
            return f"at least {shown(max(-bound, 0.0))} {beyond}"
        if self.form == "positive":
            return f"at most {shown(bound)} totals that count"
        if self.form == "rank":
            return f"{side} {shown(sign * bound)} of rank {shown(self.level)}"
        if isinstance(goal, FairGoal) and goal.combine == "nash":
            return f"a weighted sum of logarithms of at most {shown(bound)}"
        is_mean = isinstance(goal, MeasureGoal) and goal.measure.kind == "mean"
        return f"{'a sum of ' if is_mean else ''}{side} {shown(sign * bound)}"


def _worth(goal: FairGoal, totals: Floats) -> Floats:
    """Each total's part of the sum, before its weight; minus infinity or NaN where it does not count."""
    with np.errstate(all="ignore"):
        if goal.curve is not None:
            return goal.curve.value(totals)
        return np.log(totals) if goal.combine == "nash" else np.sign(goal.exponent) * totals**goal.exponent


def _by_outcome(tally: Tally, goal: MeasureGoal | FairGoal, form: str, level: float) -> tuple[Floats, float]:
    """The objective as a sum over pairs, where no set can hold two."""
    problem, measure = tally.problem, goal.measure
    rows, sign = measure.rows, 1.0 if goal.maximize else -1.0
    weight = goal.weight if isinstance(goal, FairGoal) else np.ones(len(rows))
    single, never_empty = rows.sizes <= 1, np.zeros(len(rows), dtype=bool)
    for side in ("agent", "resource"):
        member, (least, most) = problem.pair_member(side)[rows.index], problem.member_bounds(side)
        is_alone = (member == member[rows.start[rows.row]]) & (most[member] < 2)
        single |= np.bincount(rows.row, ~is_alone, len(rows)) == 0
        is_all = np.bincount(problem.pair_member(side))[member] == rows.sizes[rows.row]
        never_empty |= np.bincount(rows.row, is_alone & is_all & (least[member] > 0.5), len(rows)) == rows.sizes.clip(1)
    counts_pairs = form == "worse" and measure.kind == ("min" if goal.maximize else "max")
    if not (single.all() or counts_pairs):
        raise ValueError(f"a set of `{goal.rule.text}` can hold two pairs")

    def part(totals: Floats, weight: Floats) -> Floats:
        if form == "worse":
            return np.where(sign * totals / weight < level, -1.0, 0.0)
        if not isinstance(goal, FairGoal) or goal.combine not in ("nash", "ces", "welfare"):
            raise ValueError(f"`{goal.rule.text}` gives its totals no worth")
        worth = np.where(np.isnan(totals), np.nan if goal.curve is None else 0.0, _worth(goal, totals))
        counts = np.isfinite(worth) | (goal.combine == "ces" and goal.exponent > 0)
        return counts.astype(np.float64) if form == "positive" else weight * np.where(np.isfinite(worth), worth, 0.0)

    empty = part(np.full(len(rows), 0.0 if measure.kind == "sum" else np.nan), weight) * ~never_empty
    each = part(measure.values[rows.index], weight[rows.row]) - empty[rows.row]
    return np.bincount(rows.index, each, problem.pair_count).astype(np.float64), float(empty.sum())


def _conjugate(tally: Tally, goal: FairGoal, weight: float, price: Floats, divisor: Floats) -> float:
    """The most that the weighted worth of the totals can exceed their price, found by bisection on each slope."""
    measure = goal.measure
    values = measure.values[measure.rows.index] / divisor[measure.rows.row]
    low, high = (measure.rows.sums(each) / divisor for each in (measure.values.clip(max=0), measure.values.clip(0)))
    present = np.isfinite(divisor)
    if goal.combine == "nash" or (goal.combine == "ces" and goal.exponent < 0):
        present &= high > 0
        if low.any() or not np.all(tally.measure(measure).values[present] > 0):
            raise ValueError("prices bound this goal only where every total that can be positive is")
        low = np.full(len(price), values[values > 0].min(initial=np.inf))
    low, high, price, factor = low[present], high[present], price[present], weight * goal.weight[present]
    step = 1 / whole[1] if (whole := as_integers(values)) else 0.0

    def gain(totals: Floats) -> Floats:
        return np.nan_to_num(factor * _worth(goal, totals), nan=-np.inf, neginf=-np.inf) - price * totals

    if not weight:
        return float(-price @ low)
    for _ in range(_HALVINGS):
        third = (high - low) / 3
        rises = ~(gain(low + third) > gain(high - third))
        low, high = np.where(rises, low + third, low), np.where(rises, high, high - third)
    if step:
        low, high = np.floor(low / step + 1e-6) * step, np.ceil(high / step - 1e-6) * step
    return float(np.max([gain(low), gain(high), gain(np.minimum(low + step, high))], axis=0).sum())

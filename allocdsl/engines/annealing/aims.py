"""Goals as aims: numbers that a walk is to raise, one after another. Each becomes a rule once it is reached."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias, assert_never

import numpy as np

from allocdsl.engines.annealing import rules
from allocdsl.engines.annealing.cells import AIM, HELD, RANGE, RATIO, SQUARE, TABLE, Cells, Network
from allocdsl.engines.milp.goals import is_bottleneck
from allocdsl.formulation import Linear
from allocdsl.formulation.scaling import scaled
from allocdsl.ir import (
    BlockingGoal,
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    MeasureGoal,
    ProfileGoal,
    Ragged,
    ViolationGoal,
)
from allocdsl.ir.tolerances import ROUNDING

_TABLE = 1 << 16  # entries


@dataclass(frozen=True, eq=False)
class Total:
    """One expression, which is the goal's value times `scale`. Its values are multiples of `step`, unless that is 0."""

    rows: Linear
    scale: float
    step: float

    @classmethod
    def of(cls, network: Network, rows: Linear, sign: float = 1.0) -> Total:
        units = scaled(rows.sum() * sign, network.integral)
        return cls(units.rows.merged(), units.scale * sign, units.step)

    def score(self, columns: Floats) -> float:
        return float(self.rows.at(columns)[0])

    def cells(self) -> Cells:
        return Cells.of(AIM, self.rows)

    def hold(self, network: Network, columns: Floats) -> None:
        score = self.score(columns)
        network.require(Cells.of(0, self.rows, lower=score - (0.0 if self.step == 1 else ROUNDING * abs(score))))


@dataclass(frozen=True, eq=False)
class Window:
    """The least of some totals, or with `both` ends, the least less the largest. A walk keeps them within a window."""

    totals: Cells
    both: bool
    scale: float
    step: float

    def values(self, a: Floats, b: Floats) -> Floats:
        """The totals that are not null."""
        return a[b > 0.5] / b[b > 0.5] if self.totals.flags & RATIO else a

    def at(self, columns: Floats) -> Floats:
        return self.values(self.totals.a.at(columns), self.totals.b.at(columns))

    def score_of(self, values: Floats) -> float:
        if self.both:
            return -float(np.ptp(values)) if len(values) else 0.0
        return float(values.min(initial=math.inf))

    def score(self, columns: Floats) -> float:
        return self.score_of(self.at(columns))

    def cells(self) -> Cells:
        return replace(self.totals, flags=self.totals.flags | AIM | RANGE)

    def hold(self, network: Network, columns: Floats) -> None:
        """A spread is held where its ends are now."""
        values = self.at(columns)
        give = 0.0 if self.step == 1 else ROUNDING * float(np.abs(values).max(initial=0.0))
        lower, upper = values.min(initial=1e100) - give, values.max(initial=-1e100) + give if self.both else math.inf
        flags = self.totals.flags | HELD * self.both
        network.require(Cells.of(flags, self.totals.a, self.totals.b, lower, max(lower, upper)))


Aim: TypeAlias = Total | Window


def placed(values: Floats, width: float, step: float) -> float:
    """The lower end at which a window of this width is least missed; of several, the most central."""
    if not len(values):
        return 0.0
    ends = np.sort(np.concatenate([values, values - width]))
    lower = float(np.clip(values.mean() - width / 2, ends[len(values) - 1], ends[len(values)]))
    return round(lower / step) * step if step else lower


def is_plain(goal: Goal) -> bool:
    """Whether the goal is one aim, whose score is its value times the aim's scale."""
    if isinstance(goal, FairGoal):
        return goal.combine in ("min", "max", "spread")
    return not isinstance(goal, ProfileGoal)


def aims(network: Network, goal: Goal) -> Iterator[Aim]:
    """The goal's aims, but for the later entries of a leximin list, for which there is `Evening`."""
    sign, options = 1.0 if goal.maximize else -1.0, network.options
    match goal:
        case ViolationGoal():
            yield Total.of(network, rules.violations(network, goal.quota), sign)
        case ChangesGoal():
            kept = options.sums(Ragged.single(np.flatnonzero(goal.earlier)))
            yield Total.of(network, goal.lost + int(goal.earlier.sum()) - kept, sign)
        case ProfileGoal():
            assert network.problem.rank is not None
            ranks = np.unique(network.problem.rank)
            for rank in ranks if goal.maximize else ranks[::-1]:
                yield Total.of(network, options.sums(Ragged.single(np.flatnonzero(network.problem.rank == rank))), sign)
        case MeasureGoal() if goal.measure.kind in ("sum", "total"):
            yield Total.of(network, rules.total(network, goal.measure), sign)
        case MeasureGoal():
            yield _window(network, goal, np.full(1, sign))
        case FairGoal() if goal.combine in ("nash", "ces", "welfare"):
            yield _welfare(network, goal)
        case FairGoal():
            yield _window(network, goal, (1.0 if goal.combine == "spread" else sign) / goal.weight)
        case BlockingGoal():
            raise ValueError(f"`{goal.rule.text}` has no cells: see HONOURS")
        case _:
            assert_never(goal)


def evening(network: Network, window: Window, columns: Floats) -> Total:
    """An aim that favours the later entries of a leximin list: the squares of what each total lacks of the largest."""
    totals, top = window.totals, float(window.at(columns).max(initial=0.0))
    lacking = network.inner(Cells.of(totals.flags | RANGE | SQUARE, totals.a, totals.b, top + window.step))
    return Total.of(network, lacking, -1.0)


def hold_each(network: Network, totals: Cells, columns: Floats) -> None:
    """Let no total fall, nor a null one become a number."""
    a, b = totals.a.at(columns), totals.b.at(columns)
    values = np.where(b > 0.5, a / np.maximum(b, 1.0), 1e100) if totals.flags & RATIO else a
    network.require(Cells.of(totals.flags, totals.a, totals.b, values - ROUNDING * np.abs(values)))


def _totals(network: Network, goal: MeasureGoal | FairGoal, factor: Floats) -> tuple[Linear, Linear | None]:
    """The sums, each times its factor, and the counts that they are to be divided by where those may vary."""
    measure, options = goal.measure, network.options
    if measure.kind in ("sum", "total"):
        return rules.total(network, measure) * factor, None
    rows = measure.rows
    if is_bottleneck(goal):  # each pair is a set of its own, whose mean is null unless it is assigned
        factor, rows = factor[rows.row], Ragged.each(rows.index)
    sums = options.sums(rows, measure.values) * factor
    if measure.kind != "mean" or measure.counts is None:
        return sums, options.sums(rows)
    return (sums * (1 / np.maximum(measure.counts, 1.0)))[measure.counts > 0], None


def _window(network: Network, goal: MeasureGoal | FairGoal, factor: Floats) -> Window:
    sums, counts = _totals(network, goal, factor)
    units = scaled(sums, network.integral)
    totals = Cells.of(0 if counts is None else RATIO, units.rows, counts)
    step = units.step if counts is None or is_bottleneck(goal) else 0.0
    both = isinstance(goal, FairGoal) and goal.combine == "spread"
    return Window(totals, both, units.scale * (1.0 if goal.maximize else -1.0), step)


def _welfare(network: Network, goal: FairGoal) -> Total:
    """The function is a table, which is exact where the totals are on a grid that is not too fine."""
    sums, counts = _totals(network, goal, np.ones(len(goal.weight)))
    weight = goal.weight if len(sums) == len(goal.weight) else goal.weight[goal.measure.counts > 0]  # type: ignore[operator]
    units = scaled(sums, network.integral)
    rows = units.rows.merged()
    least, most = rows.extent()
    low, high = float(least.min(initial=0.0)), float(most.max(initial=0.0))
    step = 1.0 if units.integral and counts is None and high - low < _TABLE else (high - low or 1.0) / _TABLE
    totals = (low + step * np.arange(round((high - low) / step) + 1)) / units.scale
    with np.errstate(all="ignore"):
        if goal.curve is not None:
            worth = goal.curve.value(totals)
        elif goal.combine == "ces" and goal.exponent > 0:
            worth = np.maximum(totals, 0.0) ** goal.exponent
        else:
            worth = np.where(totals > 0, np.log(totals) if goal.combine == "nash" else -(totals**goal.exponent), np.nan)
    known = worth[np.isfinite(worth)] if np.isfinite(worth).any() else np.zeros(1)
    nothing = known.min() - (np.ptp(known) + abs(known.max()) + 1.0) * weight.sum() / weight.min(initial=1.0)
    table = np.where(np.isfinite(worth), worth, nothing)
    cells = Cells.of(TABLE | RATIO * (counts is not None), rows, counts, low, 1 / step, table)
    return Total.of(network, network.inner(cells) * weight)

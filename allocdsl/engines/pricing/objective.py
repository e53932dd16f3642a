"""One number to maximize, with the best bound that is known on it. A goal is one objective, or several in order."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from allocdsl.engines.pricing.knapsacks import Packing
from allocdsl.engines.pricing.lagrangian import Prices
from allocdsl.formulation import Linear
from allocdsl.formulation.scaling import scaled
from allocdsl.ir import Bools, Floats
from allocdsl.ir.tolerances import TIE, is_integer_step, relative_gap

# What an objective is to its goal. `level` is the rank or the value that "rank" and "worse" are about.
Form: TypeAlias = Literal["total", "rank", "worse", "worst", "positive", "worth", "welfare", "none"]


@dataclass(eq=False)
class Objective:
    """`linear`, in the master's columns, is at least the score of every allocation that could be the best."""

    goal: int
    form: Form
    linear: Linear
    unit: float  # the worth of a typical option
    step: float = 0.0  # all scores are multiples of it, unless it is 0
    level: float | None = None
    order: Callable[[Floats], tuple[float, ...]] | None = None  # of points, ending in the score, if not by `linear`
    size: float | None = None  # what the gap is relative to, if not the score
    needs: tuple[float, ...] = ()  # the start of the key of every point to which the bound applies
    ceiling: float = math.inf  # a bound that its columns state
    is_held: bool = False
    bound: float = math.inf
    prices: Prices | None = None  # the best so far, in units of `unit`
    packing: Packing | None = None  # a second proof, where knapsacks give one

    @classmethod
    def of(cls, goal: int, form: Form, linear: Linear, integer: Bools, level: float | None = None) -> Objective:
        linear = linear.merged()
        units = scaled(linear, integer)
        unit = float(np.abs(linear.value).mean()) if len(linear.value) else 1.0
        return cls(goal, form, linear, unit, units.step / units.scale, level)

    def cost(self, column_count: int) -> Floats:
        return self.linear.combined(1 / self.unit, column_count)

    def key(self, values: Floats) -> tuple[float, ...]:
        if self.order is not None:
            return self.order(values)
        score = float(self.linear.at(values)[0])
        return (round(score / self.step) * self.step if self.step else score,)

    def score(self, values: Floats) -> float:
        return self.key(values)[-1]

    def proven_by(self, prices: Prices) -> float:
        return prices.bound * self.unit + float(self.linear.constant[0])

    def tighten(self, bound: float) -> None:
        if self.step and math.isfinite(bound):
            bound = math.floor(bound / self.step + 1e-6 + TIE * abs(bound / self.step)) * self.step
        self.bound = min(self.bound, bound)

    def price(self, prices: Prices) -> None:
        if math.isfinite(prices.bound) and (self.prices is None or prices.bound < self.prices.bound):
            self.prices = prices
            self.tighten(self.proven_by(prices))

    @property
    def is_priced(self) -> bool:
        """Whether its prices say something: the worst total, and no outcome being worse, are bounded without them."""
        if self.prices is None:
            return False
        if self.form == "worst":
            return self.proven_by(self.prices) < self.ceiling - 1e-6 * abs(self.ceiling)
        return self.form != "worse" or self.proven_by(self.prices) < 0 or self.is_held

    @property
    def is_whole(self) -> bool:
        return is_integer_step(self.step)

    def applies(self, values: Floats) -> bool:
        return self.key(values)[: len(self.needs)] >= self.needs

    def is_reached(self, values: Floats, asked: float | None) -> bool:
        if not math.isfinite(score := self.score(values)) or (self.needs and not self.applies(values)):
            return False
        gap = 0.0 if self.form in ("rank", "worse", "positive") else relative_gap(asked, self.is_whole)
        return self.bound - score <= max(gap * (self.size or abs(score)), self.step / 2)

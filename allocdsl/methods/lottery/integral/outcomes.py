"""The search for whole allocations: the one that is worth most at given prices (column generation's pricing)."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from allocdsl import backends
from allocdsl.engines.milp import lexicographic
from allocdsl.formulation import Linear, formulate
from allocdsl.ir import Allocation, Floats, Ints, Measure, MeasureGoal, Problem, Ragged
from allocdsl.ir.lottery import each_outcome
from allocdsl.ir.tolerances import LEAST_GAP
from allocdsl.runtime.run import OutOfTime, Run


class Priced(NamedTuple):
    """Whole allocations as their pairs, the best one last; none if there is none. No other is worth over `bound`."""

    outcomes: list[Ints]
    bound: float


class Outcomes:
    """The whole allocations that meet a lottery's rules."""

    def __init__(self, problem: Problem, run: Run) -> None:
        assert problem.allow.lottery is not None
        self.rule, self.problem, self.run = problem.allow.lottery, each_outcome(problem), run
        self.model = formulate(self.problem)  # lacks the axioms

    def passes_guards(self, outcome: Ints) -> bool:
        """Whether the sums of data are within their bounds by the audit's arithmetic, and not just by a solver's."""
        return not (self.model.guards and len(self.model.guard_cuts(Allocation.of(self.problem.pair_count, outcome))))

    def best(self, price: Floats, gap: float = 0.0) -> Priced:
        """The allocation whose pairs have the highest total price, within a relative gap. Raises OutOfTime."""
        if self.problem.axioms:
            return self._with_axioms(price)
        model, scale = self.model, float(np.abs(price).max(initial=0.0)) / 100 or 1.0
        while True:
            met: list[Floats] = []
            program = model.program(Linear.of(model.pairs, price / scale))
            found = backends.solve(program, self.run, gap=gap, absolute_gap=LEAST_GAP, improved=met.append)
            if found.status == "infeasible":
                return Priced([], -np.inf)
            if found.status != "optimal" or found.values is None or found.bound is None:
                raise OutOfTime
            if model.guards and len(cuts := model.guard_cuts(model.allocation(found.values))):
                model.add_rows(cuts, lower=1.0)
                continue
            outcomes = [model.allocation(values).assigned for values in (*met, found.values)]
            return Priced(list(filter(self.passes_guards, outcomes)), found.bound * scale)

    def _with_axioms(self, price: Floats) -> Priced:
        everything = Ragged.single(np.arange(len(price)))
        goals = (MeasureGoal(self.rule, True, Measure("sum", "prices", price, everything)),) if price.any() else ()
        found = lexicographic.solve(replace(self.problem, goals=goals), self.run.part(gap=LEAST_GAP))
        if found.status == "infeasible":
            return Priced([], -np.inf)
        if found.allocation is None or self.run.expired:
            raise OutOfTime
        worth, bound = float(price @ found.allocation.share), next(iter(found.bounds), None)
        known = bound if isinstance(bound, float) else worth if found.status == "optimal" else np.inf
        return Priced([found.allocation.assigned], known)

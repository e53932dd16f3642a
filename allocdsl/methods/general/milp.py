"""One program, solved in steps from cheap to dear: its LP, then the part of it that the LP's prices leave open."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.formulation import Formulation, Program, Solution
from allocdsl.ir import Floats
from allocdsl.methods.general.target import NOISE, Target
from allocdsl.run import Run

_SMALL = 300  # columns; a program this small is solved with no gap, as that costs nothing
_LARGEST_COST = 1e12


class Attempt:
    def __init__(
        self,
        program: Program,
        model: Formulation,
        run: Run,
        target: Target,
        careful: bool,
        improved: Callable[[Floats], None],
    ) -> None:
        finest = min(target.noise / NOISE, target.step * 100 or 1.0)
        room = _LARGEST_COST / max(float(np.abs(program.cost).max(initial=0.0)), 1.0)
        self._boost = 2.0 ** math.floor(math.log2(max(min(1 / finest, room), 1.0)))
        self._program = replace(program, cost=program.cost * self._boost, offset=program.offset * self._boost)
        self._model, self._run, self._target, self._careful, self._improved = model, run, target, careful, improved
        self.relaxation: Solution | None = None
        self._prices: tuple[float, Floats] | None = None

    def solve(self, start: Floats | None, score: float, warm: Solution | None, nodes: int | None) -> Solution:
        self._nodes = nodes
        solution = self._solve(start, score, warm)
        return solution if solution.bound is None else replace(solution, bound=solution.bound / self._boost)

    def narrow(self, model: Formulation, score: float) -> None:
        """Fix the pairs that no allocation with this score can change."""
        narrowed = self._narrowed(score * self._boost)
        model.lower[model.pairs], model.upper[model.pairs] = narrowed.lower[model.pairs], narrowed.upper[model.pairs]

    def _solve(self, start: Floats | None, score: float, warm: Solution | None) -> Solution:
        program = self._program
        if self._careful or (program.is_mixed_integer and not backends.abilities(self._run).integers):
            return self._branch(program, start)
        self.relaxation = relaxation = backends.solve(program.relaxed(), self._run, warm=warm)
        if relaxation.status != "optimal" or relaxation.values is None or relaxation.bound is None:
            return Solution("infeasible") if relaxation.status == "infeasible" else Solution("unknown", relaxation.stop)
        if relaxation.duals is not None:
            self._prices = _priced(program, relaxation.duals)
        values = np.where(program.integer, np.rint(relaxation.values), relaxation.values)
        if np.abs(values - relaxation.values).max(initial=0.0) <= 1e-9:
            return replace(relaxation, values=values)
        if self._target.reached(score, relaxation.bound / self._boost):
            return Solution("unknown", bound=relaxation.bound)
        solution = self._branch(program if start is None else self._narrowed(score * self._boost), start)
        if solution.status == "infeasible":
            return solution
        return replace(solution, bound=min(relaxation.bound, math.inf if solution.bound is None else solution.bound))

    def _branch(self, program: Program, start: Floats | None) -> Solution:
        target, gap = self._target, self._target.gap * 0.9
        absolute = max(target.absolute_gap * 0.9, target.step * 0.9, target.noise / 2)
        if program.column_count <= _SMALL and self._run.settings.gap is None:
            gap, absolute = 0.0, target.step * 0.5 or target.noise / 2
        return backends.solve(
            program,
            self._run,
            gap=gap,
            absolute_gap=absolute * self._boost if math.isfinite(absolute) else 1e-6,
            start=start,
            nodes=self._nodes,
            improved=self._improved,
            careful=self._careful,
        )

    def _narrowed(self, least: float) -> Program:
        """The program without the values of whole columns that alone would cost more than an objective of `least`."""
        program = self._program
        if self._prices is None:
            return program
        bound, reduced = self._prices
        room = max(bound - least, 0.0) + 1e-5 + abs(bound) * 1e-9
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            reach = np.floor(room / np.abs(reduced))
            upper = np.where(
                program.integer & (reduced < 0), np.fmin(program.upper, program.lower + reach), program.upper
            )
            lower = np.where(
                program.integer & (reduced > 0), np.fmax(program.lower, program.upper - reach), program.lower
            )
        return replace(program, lower=lower, upper=upper)


def _priced(program: Program, duals: Floats) -> tuple[float, Floats] | None:
    """The bound that any prices for the rows prove, by our own arithmetic, and the reduced costs that go with it."""
    side = np.where(duals > 0, program.row_upper, program.row_lower)
    duals = np.where(np.isfinite(side), duals, 0.0)
    reduced = program.cost - program.rows.combined(duals, program.column_count)
    end = np.where(reduced > 0, program.upper, program.lower)
    if np.any(np.abs(reduced[~np.isfinite(end)]) > 1e-12):
        return None
    reduced = np.where(np.isfinite(end), reduced, 0.0)
    return float(
        duals @ np.nan_to_num(side, posinf=0, neginf=0) + reduced @ np.nan_to_num(end, posinf=0, neginf=0)
    ) + program.offset, reduced

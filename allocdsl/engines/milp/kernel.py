"""Kernel search (after Angelelli et al. 2010): one program, solved over ever more of its columns.

First its LP, whose vertex is often whole. Then the few columns that the vertex leaves fractional, for a quick
allocation. Then reduced-cost fixing: with LP bound z, a solution worth at least v moves no whole column of reduced
cost r further than (z - v) / |r| from its bound. Each kernel takes a lower v, and a search within it is also a proof.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.milp.target import NOISE, Target
from allocdsl.errors import BackendError
from allocdsl.formulation import Formulation, Program, Solution
from allocdsl.ir import Floats
from allocdsl.runtime.run import Run

_SMALL = 300  # columns; a program this small is solved with no gap, as that costs nothing
_LARGE = 2000  # open columns; below this, cores save nothing
_GROWTH = 3
_NEARBY_NODES = 50
_CORE_NODES = 2000
_LARGEST_COST = 1e12


@dataclass(frozen=True, eq=False)
class ReducedCosts:
    """The bound that some prices for the rows prove, by our own arithmetic, and each column's reduced cost."""

    bound: float
    reduced: Floats

    @classmethod
    def of(cls, program: Program, duals: Floats) -> ReducedCosts | None:
        side = np.where(duals > 0, program.row_upper, program.row_lower)
        duals, side = np.where(np.isfinite(side), duals, 0.0), np.where(np.isfinite(side), side, 0.0)
        reduced = program.cost - program.rows.combined(duals, program.column_count)
        end = np.where(reduced > 0, program.upper, program.lower)
        if np.any(np.abs(reduced[~np.isfinite(end)]) > 1e-12):
            return None
        reduced, end = np.where(np.isfinite(end), reduced, 0.0), np.where(np.isfinite(end), end, 0.0)
        return cls(float(duals @ side + reduced @ end) + program.offset, reduced)

    def fixed(self, program: Program, least: float) -> Program:
        """The program without the values of whole columns that alone would take the objective below `least`."""
        room = max(self.bound - least, 0.0) + 1e-5 + abs(self.bound) * 1e-9
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            reach = np.where(program.integer, np.floor(room / np.abs(self.reduced)), np.nan)
            upper = np.where(self.reduced < 0, np.fmin(program.upper, program.lower + reach), program.upper)
            lower = np.where(self.reduced > 0, np.fmax(program.lower, program.upper - reach), program.lower)
        return replace(program, lower=lower, upper=upper)


class KernelSearch:
    """The kernel search of one program. Its objective is scaled until its finest steps pass the tolerances."""

    def __init__(
        self,
        program: Program,
        model: Formulation,
        run: Callable[[], Run],
        target: Target,
        careful: bool,
        nodes: int | None,
        improved: Callable[[Floats], None],
    ) -> None:
        finest = min(target.noise / NOISE, (target.blur or target.step) * 100 or 1.0)
        room = _LARGEST_COST / max(float(np.abs(program.cost).max(initial=0.0)), 1.0)
        self._boost = 2.0 ** math.floor(math.log2(max(min(1 / finest, room), 1.0)))
        self._program = replace(program, cost=program.cost * self._boost, offset=program.offset * self._boost)
        self._model, self._current_run, self._target = model, run, target
        self._careful, self._nodes, self._improved = careful, nodes, improved
        self._reduced_costs: ReducedCosts | None = None
        self._values: Floats | None = None  # the best solution so far
        self._start: Floats | None = None
        self._score, self._bound = -math.inf, math.inf
        self.relaxation: Solution | None = None

    @property
    def _run(self) -> Run:
        """Its time may shorten once an allocation is found."""
        return self._current_run()

    def solve(self, start: Floats | None, score: float, ceiling: float, warm: Solution | None) -> Solution:
        """`start` has the shares that give `score`. There may be no values when nothing beats it."""
        program = self._program
        self._start, self._score = start, score * self._boost if start is not None else -math.inf
        self._bound = ceiling * self._boost
        if not program.is_mixed_integer:
            self.relaxation = backends.solve(program, self._run, warm=warm, careful=self._careful)
            return self._unboosted(self.relaxation)
        if not self._careful and backends.abilities(self._run).integers:
            with contextlib.suppress(BackendError):  # branching may yet succeed
                self.relaxation = backends.solve(program.relaxed(), self._run, warm=warm)
        if (relaxation := self.relaxation) is not None:
            if relaxation.status != "optimal" or relaxation.values is None or relaxation.bound is None:
                return Solution("infeasible" if relaxation.status == "infeasible" else "unknown", relaxation.stop)
            if relaxation.duals is not None and not self._target.blur:
                self._reduced_costs = ReducedCosts.of(program, relaxation.duals)
            self._bound = min(self._bound, relaxation.bound)
            values = np.where(program.integer, np.rint(relaxation.values), relaxation.values)
            if np.abs(values - relaxation.values).max(initial=0.0) <= 1e-9:
                return self._unboosted(replace(relaxation, values=values))
            if _open(program) > _LARGE:
                self._search_nearby(relaxation.values)
                self._search_cores()
        if not self._closed():
            last = self._branch(self._fixed(self._score), self._nodes)
            if last.status != "infeasible":
                self._bound = min(self._bound, math.inf if last.bound is None else last.bound)
                best = last.values if self._values is None else self._values
                return self._unboosted(replace(last, values=best, bound=self._bound))
            if self._values is None:  # with a solution in hand, "infeasible" is the solver's error, and proves nothing
                return last
        return self._unboosted(Solution("optimal", values=self._values, bound=self._bound))

    def fix_by_reduced_cost(self, model: Formulation, score: float) -> None:
        """Fix the pairs that no allocation with this score can change."""
        fixed = self._fixed(score * self._boost)
        model.lower[model.pairs], model.upper[model.pairs] = fixed.lower[model.pairs], fixed.upper[model.pairs]

    def _search_nearby(self, vertex: Floats) -> None:
        """Keep what the vertex gives the agents that it leaves whole; then only those at resources left whole."""
        problem, pairs = self._model.problem, self._model.pairs
        share = vertex[pairs]
        broken = np.abs(share - np.rint(share)) > 1e-7
        for side in ("agent", "resource"):
            member = problem.pair_agent if side == "agent" else problem.pair_resource
            kept = pairs[(np.bincount(member, broken)[member] == 0) & (share > 0.5)]
            program = self._fixed(self._score + self._target.step * self._boost)
            if self._closed() or not len(kept):
                return
            lower = program.lower.copy()
            lower[kept] = np.minimum(1.0, program.upper[kept])
            self._branch(replace(program, lower=lower), _NEARBY_NODES, self._run.remaining / 4)

    def _search_cores(self) -> None:
        priced, program = self._reduced_costs, self._program
        if priced is None:
            return
        costs = np.sort(np.abs(priced.reduced[program.integer & (program.lower < program.upper)]))
        step = self._target.step * self._boost
        size = int(np.searchsorted(costs, 1e-6)) if step else min(program.row_count, len(costs)) + _LARGE // 4
        while not self._closed() and not self._run.expired and size < len(costs):
            least = priced.bound - (costs[size - 1] if size else 0.0)
            if step:
                least = self._target.tightened(min(least, self._bound) / self._boost) * self._boost
            core = priced.fixed(program, least)
            if least <= self._score or _open(core) * 1.5 > _open(self._fixed(self._score)):
                return
            if (best := self._start if self._values is None else self._values) is not None:
                np.minimum(core.lower[: len(best)], best, out=core.lower[: len(best)])
                np.maximum(core.upper[: len(best)], best, out=core.upper[: len(best)])
            found = self._branch(core, min(_CORE_NODES, self._nodes or _CORE_NODES), self._run.remaining * 0.7)
            inside = -math.inf if found.status == "infeasible" else math.inf if found.bound is None else found.bound
            self._bound = min(self._bound, max(inside, least - step))
            if found.stop != "finished":
                return
            size = max(_open(core), size, 1) * _GROWTH

    def _branch(self, program: Program, nodes: int | None, seconds: float | None = None) -> Solution:
        target, gap = self._target, self._target.gap * 0.9
        absolute = max(target.absolute_gap * 0.9, target.step * 0.9, target.noise / 2)
        if program.column_count <= _SMALL and self._run.settings.gap is None:
            gap, absolute = 0.0, target.step * 0.5 or target.noise / 2
        if target.solver_gap is not None:
            gap, absolute = 0.0, max(target.solver_gap, target.noise / 2)
        start = self._start if self._values is None else self._values
        if start is not None and np.any((start < program.lower[: len(start)]) | (start > program.upper[: len(start)])):
            start = None
        found = backends.solve(
            program,
            self._run,
            seconds=seconds,
            enough=lambda: self._run.expired,
            gap=gap,
            absolute_gap=absolute * self._boost,
            start=start,
            improved=self._improved,
            nodes=nodes,
            careful=self._careful,
        )
        if found.values is not None and found.objective is not None:
            self._improved(found.values)
            if found.objective > self._score:
                self._values, self._score = found.values, found.objective
        return found

    def _fixed(self, least: float) -> Program:
        return self._program if self._reduced_costs is None else self._reduced_costs.fixed(self._program, least)

    def _closed(self) -> bool:
        return self._target.reached(self._score / self._boost, self._bound / self._boost + self._target.blur)

    def _unboosted(self, solution: Solution) -> Solution:
        return solution if solution.bound is None else replace(solution, bound=solution.bound / self._boost)


def _open(program: Program) -> int:
    return int(np.count_nonzero(program.integer & (program.lower < program.upper)))

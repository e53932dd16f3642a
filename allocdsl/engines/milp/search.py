"""Maximizes one target after another, keeping the best allocation that is known to meet every rule."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.milp.kernel import KernelSearch
from allocdsl.engines.milp.target import Reached, Target
from allocdsl.errors import BackendError
from allocdsl.formulation import Formulation, Linear, Program, Solution
from allocdsl.formulation.axioms import LazyRule
from allocdsl.formulation.scaling import scaled
from allocdsl.ir import Allocation, Floats, Ints, Rule
from allocdsl.ir.tolerances import (
    CAREFUL_PART,
    LEAST_GAP,
    LEAST_SHARE,
    ROUNDING,
    ROW_PRECISION,
    SUM_NOISE,
    TIE,
    relative_gap,
)
from allocdsl.runtime.log import log
from allocdsl.runtime.run import Run

_GIVE = (0.0, 1e-9, 1e-8, 1e-7)  # of a held row's size: how far it yields when rounding makes it look infeasible
_MOST_VIOLATION = 3e-7  # of a row by shares: well within the audit's SHARE_NOISE
_MOST_NEAR_TIES = 50
_MOST_RETURNS = 5
_FEW_PAIRS = 50  # up to which a second search costs next to nothing
_ANY = 1e15  # a gap that any solution is within
TOO_COARSE = "the solver's tolerances are too coarse for these numbers; a wider --gap may accept that"


@dataclass(frozen=True, eq=False)
class LexicographicConstraint:
    """An earlier goal's value, which later goals must keep, judged from the shares. `refine` adds missing rows."""

    keeps: Callable[[Floats], bool]
    refine: Callable[[Formulation, Floats], bool] | None = None


class Search:
    """The state of a lexicographic search: `model` has the rules and constraints so far, and `best` meets them."""

    def __init__(self, model: Formulation, run: Run, found: Callable[[Allocation], None] | None = None) -> None:
        self.model, self._run = model, run
        self._spared: float | None = None  # a deadline that holds once there is an allocation
        self.lazy: dict[Rule, LazyRule] = {}
        self.nodes: int | None = None  # the most branch-and-bound nodes for each program
        self.best: Allocation | None = None
        self.doubt = ""  # why a search ended without a proof, if not for lack of time
        self.complete = True  # whether the rows alone say all that has been held
        self._found = found or (lambda allocation: None)
        self._constraints: list[LexicographicConstraint] = []
        self._yielding: list[tuple[Ints, Floats]] = []
        self._give = 0
        self._returns: Counter[object] = Counter()  # how often each solution has been cut off
        self._warm: Solution | None = None

    @property
    def share(self) -> Floats:
        assert self.best is not None
        return self.best.share

    @property
    def is_one_lp(self) -> bool:
        """Whether every solution of the model's LP is an allocation that meets all rules and keeps all that is held."""
        return self.complete and not self.lazy and not self.model.integer.any()

    @property
    def run(self) -> Run:
        if self._spared is None or self.best is None:
            return self._run
        return self._run.part(max(self._spared - time.monotonic(), 0.0))

    @contextmanager
    def sparing(self, seconds: float) -> Iterator[None]:
        """Within this, end that long before the run does, unless nothing has been found by then."""
        self._spared = self._run.deadline - seconds if seconds else None
        try:
            yield
        finally:
            self._spared = None

    def gap(self, integral: bool = False) -> float:
        """The relative gap for a goal, given whether its values are whole numbers."""
        gap = relative_gap(self.run.settings.gap, integral)
        return gap if integral else max(gap, LEAST_GAP)

    def constrain(
        self, rows: Linear, least: Floats | float, held: LexicographicConstraint | None = None, exact: bool = False
    ) -> None:
        """Keep the expressions at `least` or above from now on. `exact`: they are whole, so rounding is no risk."""
        indices = self.model.add_rows(rows, lower=least)
        if not exact:
            size = np.abs(least) + np.ones(len(rows))
            self._yielding.append((indices, size))
        if held is not None:
            self._constraints.append(held)

    def constrain_score(self, target: Target, score: float) -> None:
        slack = target.step / 2 or (ROW_PRECISION if self.model.relaxed else TIE) * abs(score) + target.noise * 1e-4
        held = LexicographicConstraint(lambda share: target.score(share) >= score - slack, target.refine)
        self.constrain(target.objective, score, held, exact=target.step == 1)

    def admit(self, allocation: Allocation) -> None:
        """Take a caller's allocation as the best so far, if it meets every rule."""
        model = self.model
        if not np.array_equal(model.allocation(allocation.share).share, allocation.share) and not model.relaxed:
            return
        values = self._completed(model, allocation.share).values
        if values is not None and self._judge(model, values):
            self.accept(model.allocation(values))

    def find(
        self, model: Formulation | None = None, guide: Linear | None = None, best_first: bool = False
    ) -> bool | None:
        """Whether the model, or a narrower copy, has any allocation, which becomes the best. None if not known.

        The search leans toward more of the `guide`. With `best_first`, it tries allocations strictly in that order.
        """
        if model is None and self.best is not None:
            return True
        objective = Linear.constants(0.0) if guide is None else scaled(guide.sum(), self.model.integer).rows
        target = Target(objective, lambda share: 0.0, absolute_gap=math.inf, solver_gap=0.0 if best_first else _ANY)
        reached = self._search(model or self.model, target, -math.inf, narrow=False)
        return math.isfinite(reached.score) if reached.proven else None

    def maximize(self, target: Target, model: Formulation | None = None, narrow: bool = True) -> Reached:
        """Improve the best allocation, within the model or a copy that has more columns but the same allocations.

        `narrow` promises that allocations with a lower score will never be wanted again, so pairs may be fixed.
        """
        score = -math.inf if self.best is None else target.score(self.share)
        reached = self._search(model or self.model, target, score, narrow and not self.model.relaxed)
        if target.margin is None or self.best is None or self.model.relaxed or not math.isfinite(reached.score):
            return reached
        return self._with_margin(model or self.model, target, reached)

    def _with_margin(self, model: Formulation, target: Target, reached: Reached) -> Reached:
        """Loosen a solver's bound by what it may have overlooked. If that is beyond the gap, ask it to look harder."""
        ceiling = min(target.ceiling, float(model.extent(target.objective)[1][0]))  # which owes nothing to a solver

        def margin(score: float, part: float) -> float:
            assert target.margin is not None
            return min(target.margin(self.share) * part, ceiling - score)

        doubt = margin(reached.score, 1.0)
        if doubt <= ROUNDING * abs(reached.score):
            return reached
        if reached.proven and (doubt > target.allowed(reached.score) or len(model.pairs) <= _FEW_PAIRS):
            sharper = replace(
                target, noise=target.noise * CAREFUL_PART, relative_noise=target.relative_noise * CAREFUL_PART
            )
            with suppress(BackendError):
                if (again := self._search(model, sharper, reached.score, narrow=False, careful=True)).proven:
                    reached, doubt = again, margin(again.score, CAREFUL_PART)
            reached = replace(reached, score=target.score(self.share))
        bound = max(reached.bound, reached.score + max(doubt, 0.0) + ROUNDING * abs(reached.score))
        if reached.proven and doubt > target.allowed(reached.score):
            return self._doubted(reached.score, bound)
        return replace(reached, bound=bound)

    def relaxation(self, model: Formulation, objective: Linear) -> Solution:
        """The model's LP, with duals if the back end has them."""
        solution = backends.solve(self.program(model, objective).relaxed(), self.run, warm=self._warm)
        if solution.basis is not None:
            self._warm = solution
        return solution

    def program(self, model: Formulation, objective: Linear | None = None, maximize: bool = True) -> Program:
        program = model.program(objective, maximize)
        if self._give:
            row_lower = program.row_lower.copy()
            for rows, size in self._yielding:
                row_lower[rows] -= size * _GIVE[self._give]
            program = replace(program, row_lower=row_lower)
        return program

    def yield_more(self) -> bool:
        """Loosen the held rows a little, as a solver finds no room in them. False if that cannot help."""
        if not self._yielding or self._give == len(_GIVE) - 1:
            return False
        self._give += 1
        return True

    def _search(self, model: Formulation, target: Target, score: float, narrow: bool, careful: bool = False) -> Reached:
        bound = min(target.ceiling, float(model.extent(target.objective)[1][0]))
        excluded = 0
        kernel: KernelSearch | None = None

        def consider(values: Floats) -> None:
            nonlocal score
            allocation = model.allocation(values)
            if (own := target.score(allocation.share)) > score:
                score = own
                self.accept(allocation)

        def on_incumbent(values: Floats) -> None:
            if not self.lazy and not model.relaxed and self._stands(model, values):
                consider(values)

        while not target.reached(score, bound) and not self.run.expired:
            start = self.share if math.isfinite(score) and not excluded else None
            program = self.program(model, target.objective)
            kernel = KernelSearch(program, model, lambda: self.run, target, careful, self.nodes, on_incumbent)
            solution = kernel.solve(start, score, bound + target.blur, self._warm)
            if kernel.relaxation is not None and kernel.relaxation.basis is not None:
                self._warm = kernel.relaxation
            claimed = -math.inf if solution.status == "infeasible" else solution.bound
            claimed = None if claimed is None else claimed + target.blur
            if start is not None and claimed is not None and claimed < score - target.noise * 10 - abs(score) * 1e-7:
                if not self.yield_more() and careful:  # the solver has lost an allocation that we know of
                    return self._doubted(score, target.tightened(bound, score))
                log.info("retrying: the solver lost an allocation that is known")
                careful = careful or self._give == len(_GIVE) - 1 or not self._yielding
                continue
            if claimed == -math.inf and not careful and program.is_badly_scaled:
                log.info("retrying without presolve, which can lose the solutions of a badly scaled program")
                careful = True
                continue
            bound = bound if claimed is None else min(bound, claimed)
            if solution.values is None:
                break
            rows = model.row_count
            verdict = self._judge(model, solution.values)
            if verdict:
                consider(solution.values)
            if verdict is None or solution.status != "optimal" or target.reached(score, bound):
                break
            if self._refined(target.refine, model, solution.values) or model.row_count > rows:
                continue
            if (careful and model.relaxed) or (target.blur and excluded == _MOST_NEAR_TIES):
                return self._doubted(score, target.tightened(bound, score))
            if careful or target.blur:  # the solver cannot judge this allocation, so ask what the others can reach
                model, excluded = model.copy(), excluded + 1
                model.add_no_good_cut(model.allocation(solution.values))
            careful = careful or not target.blur
        proven = target.reached(score, bound) or bound == -math.inf
        if narrow and kernel is not None and not excluded and not target.blur and math.isfinite(score):
            kernel.fix_by_reduced_cost(self.model, score)
        return Reached(score, max(score, target.tightened(bound, score)), proven)

    def _doubted(self, score: float, bound: float) -> Reached:
        self.doubt = TOO_COARSE
        return Reached(score, bound, False)

    def accept(self, allocation: Allocation) -> None:
        self.best = allocation
        self._found(allocation)

    def _judge(self, model: Formulation, values: Floats) -> bool | None:
        """Whether a solution meets every rule. If not, rows that cut it off have been added, where there are any."""
        allocation = model.allocation(values)
        if model.relaxed and self.program(model).violation(values) > _MOST_VIOLATION:
            return False
        if len(cuts := model.guard_cuts(allocation)):
            if not model.relaxed:
                model.add_rows(cuts, lower=1.0)
            return False
        if not model.relaxed and not self.program(model).integer_rows_hold(values):
            completed = self._completed(model, allocation.share)
            if completed.status == "unknown":
                return None
            if completed.values is None or not self.program(model).integer_rows_hold(completed.values):
                model.add_no_good_cut(allocation)
                return False
        for held in self._constraints:
            if not held.keeps(allocation.share):
                if self._refined(held.refine, model, values):
                    return False
                if not model.relaxed:
                    model.add_no_good_cut(allocation)
                    return False
        for rule in self.lazy.values():
            if not (verdict := rule(model, allocation, lambda program: backends.solve(program, self.run))):
                return verdict
        return True

    def _refined(
        self, refine: Callable[[Formulation, Floats], bool] | None, model: Formulation, values: Floats
    ) -> bool:
        """Add cuts against a solution, unless it keeps coming back: they then miss it by less than a solver sees."""
        self._returns[key := (refine, hash(values[model.pairs].tobytes()))] += 1
        return refine is not None and self._returns[key] <= _MOST_RETURNS and refine(model, values)

    def _stands(self, model: Formulation, values: Floats) -> bool:
        share = model.allocation(values).share
        if len(model.guard_cuts(Allocation(share))):
            return False
        return self.program(model).integer_rows_hold(values) and all(held.keeps(share) for held in self._constraints)

    def _completed(self, model: Formulation, share: Floats) -> Solution:
        """Values for the other columns that go with these shares."""
        program, count = self.program(model), len(share)
        if np.any(share < program.lower[:count] - LEAST_SHARE) or np.any(share > program.upper[:count] + LEAST_SHARE):
            return Solution("infeasible")
        if program.column_count == count:
            fits = program.violation(share) <= SUM_NOISE if model.relaxed else program.integer_rows_hold(share)
            return Solution("optimal", values=share) if fits else Solution("infeasible")
        lower, upper = (np.concatenate([share, ends[count:]]) for ends in (program.lower, program.upper))
        return backends.solve(replace(program, lower=lower, upper=upper), self.run)

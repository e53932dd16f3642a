"""Maximizes one objective after another: price, round, improve. It keeps the best allocation that meets every rule."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from allocdsl.engines.pricing import primal
from allocdsl.engines.pricing.core import solve_core
from allocdsl.engines.pricing.lagrangian import Prices, Relaxation, relax
from allocdsl.engines.pricing.large_neighbourhood import Point
from allocdsl.engines.pricing.master import Master, Rows, Tag
from allocdsl.engines.pricing.objective import Objective
from allocdsl.engines.pricing.sparse_program import HELD, HOPED, MET, SparseProgram
from allocdsl.ir import Allocation, Floats, Ints
from allocdsl.ir.tolerances import TIE
from allocdsl.runtime.run import Run

_FOR_PRICES = 0.6  # of the time that is left


class Infeasible(Exception):
    """Prices prove that no allocation meets the rules."""


@dataclass(frozen=True, eq=False)
class Floor:
    """Lower bounds that the search keeps, although an allocation that is as good on the earlier goals need not."""

    rows: Ints
    lower: Floats


class Search:
    """The master's rows say what every allocation meets that is at least as good as `best` on the `held` objectives."""

    def __init__(self, master: Master, run: Run, report: Callable[[], None], start: Allocation | None = None) -> None:
        self.master, self.run, self._report = master, run, report
        self.objectives: list[Objective] = []  # each that has been begun
        self.held: list[Objective] = []
        self.floors: list[Floor] = []
        self.was_cut_short = False
        self._best = None if start is None else master.completed(master.options.taken(start))
        self._hopes: list[tuple[Objective, Rows]] = []
        self._whole_run, self._spared = run, run

    @property
    def best(self) -> Floats | None:
        """The values of all columns."""
        if self._best is not None and len(self._best) < len(self.master.lower):
            self._best = self.master.completed(self._best)
        return self._best

    def spare(self, share: float) -> None:
        """Leave this share of the remaining time for later, unless nothing has been found by then."""
        self.was_cut_short |= self.run.expired
        self._spared = self._whole_run.part(self._whole_run.remaining * (1 - share))
        self.run = self._whole_run if self._best is None else self._spared

    def begin(self, objective: Objective) -> Floats:
        """Its cost, once it has the bound that needs no prices."""
        self.objectives.append(objective)
        program = self.master.program()
        cost = objective.cost(len(program.lower))
        objective.price(Prices.of(program, self.master.options, cost, np.zeros(program.row_count)))
        return cost

    def is_reached(self, objective: Objective) -> bool:
        return (best := self.best) is not None and objective.is_reached(best, self.run.settings.gap)

    def is_exact(self, objective: Objective) -> bool:
        return (best := self.best) is not None and objective.is_reached(best, 0.0)

    def maximize(self, objective: Objective) -> None:
        cost = self.begin(objective)
        while not self.is_done(objective) and not self.run.expired:
            relaxation = self.bounded(objective, cost)
            if not self.is_done(objective):
                program = self.guided()
                relaxation = self.relaxed(program, cost, insist=False) if self.floors else relaxation
                primal.improve(self, objective, program, cost, relaxation, may_pack=not (self.floors or self._hopes))
            if self._best is None or self._settle_hopes(objective):
                break
        if self._best is not None:
            self._settle_hopes(objective)
            is_linear = objective.order is None and not self.floors and objective.packing is None
            if is_linear and not self.is_reached(objective) and not self.run.expired:
                program = self.master.program()
                if (found := solve_core(program, objective, self._best, self.run)) is not None:
                    self.consider(objective, Point.of(self.master, program, cost, found[0]))
                    objective.tighten(found[1])
        self._report()

    @property
    def may_hope(self) -> bool:
        return self._best is None and HOPED + len(self._hopes) < MET

    def is_hoping(self, goal: int) -> bool:
        return any(hoped.goal == goal for hoped, _ in self._hopes)

    def hope(self, objective: Objective, most: float) -> None:
        """Pursue the objective only along with the next one, in the hope that it reaches its bound with ease."""
        cost = self.begin(objective)
        if most < objective.bound:
            self.bounded(objective, cost)
        self._hopes.append((objective, self._hold(objective, objective.bound, HOPED + len(self._hopes))))

    def hold(self, objective: Objective) -> None:
        """Keep a linear objective from falling, and rule out the options that would cost it too much by themselves."""
        assert self.best is not None
        score, master = objective.score(self.best), self.master
        self._hold(objective, score, HELD)
        if (prices := objective.prices) is not None:
            room = (objective.proven_by(prices) - score) / objective.unit
            dear = prices.reduced[: len(master.options)] < -(room * (1 + 1e-6) + 1e-4)
            master.upper[: len(dear)][dear & (self.best[: len(dear)] == 0)] = 0.0

    def bounded(self, objective: Objective, cost: Floats) -> Relaxation:
        """Solves the objective's LP, and takes its bound. Hopes that the LP cannot meet are first lowered."""
        master, hopes = self.master, self._hopes
        relaxation = self.relaxed(master.program(), cost, insist=not hopes, until_refuted=self._best is None)
        if hopes and not relaxation.meets_rows and relaxation.is_finished:
            (hoped, rows), self._hopes = hopes[-1], hopes[:-1]
            master.row_lower[rows.index] = -np.inf
            self.bounded(hoped, hoped.cost(len(cost)))
            self._hopes = hopes
            master.row_lower[rows.index] = (hoped.bound - hoped.linear.constant) * rows.scale
            relaxation = self.relaxed(master.program(), cost, insist=False)
        elif relaxation.infeasible and self._best is None and not hopes:
            raise Infeasible
        objective.price(relaxation.prices)
        self._report()
        return relaxation

    def relaxed(
        self, program: SparseProgram, cost: Floats, insist: bool = True, until_refuted: bool = False
    ) -> Relaxation:
        run = self.run.part(self.run.remaining * _FOR_PRICES)
        relaxation = relax(
            program, self.master.options, cost, lambda: run.expired, insist=insist, until_refuted=until_refuted
        )
        self.was_cut_short |= run.expired
        return relaxation

    def guided(self) -> SparseProgram:
        """The program that the search works on: the master's, with the floors."""
        program = self.master.program()
        for floor in self.floors:
            program.row_lower[floor.rows], program.priority[floor.rows] = floor.lower, HELD
        return program

    def consider(self, objective: Objective, point: Point) -> None:
        if point.tier <= HELD:
            return
        if (best := self.best) is not None:
            own, known = (
                [part for each in (*self.held, objective) for part in each.key(v)] for v in (point.values, best)
            )
            differences = (one - other for one, other in zip(own, known, strict=True) if not _ties(one, other))
            if next(differences, 0.0) <= 0:
                return
        if any(len(guard.cuts(self.master.options.allocation(point.values).share)) for guard in self.master.guards):
            return
        self._best, self.run = point.values, self._spared
        self._report()

    def _hold(self, objective: Objective, score: float, priority: int) -> Rows:
        rows = self.master.require(
            objective.linear, lower=score - (0.0 if objective.step else TIE * abs(score)), every=True
        )
        self.master.priority[rows.index] = priority
        self.master.tags.append(Tag(self.objectives.index(objective), "held", rows, -1.0))
        self.held.append(objective)
        objective.is_held = True
        return rows

    def is_done(self, objective: Objective) -> bool:
        return self.is_reached(objective) and all(self.is_reached(hoped) for hoped, _ in self._hopes)

    def _settle_hopes(self, objective: Objective) -> bool:
        """Holds each hoped objective at what it has reached. Returns whether that is all that was hoped.

        If not, the later bounds counted on too much, and their prices are applied anew.
        """
        assert self.best is not None
        master, hopes, is_met = self.master, self._hopes, True
        self._hopes = []
        for (hoped, rows), following in zip(hopes, [*(each for each, _ in hopes), objective][1:], strict=True):
            score = hoped.score(self.best)
            wanted = master.row_lower[rows.index[0]] / rows.scale + hoped.linear.constant[0]
            is_met &= bool(score > wanted - hoped.step / 2)
            master.row_lower[rows.index] = (score - hoped.linear.constant) * rows.scale
            master.priority[rows.index] = HELD
            if not is_met:
                program, earlier = master.program(), following.prices
                following.bound, following.prices, cost = math.inf, None, following.cost(len(program.lower))
                for guess in [np.zeros(0), *([] if earlier is None else [earlier.rows])]:
                    padded = np.pad(guess, (0, program.row_count - len(guess)))
                    following.price(Prices.of(program, master.options, cost, padded))
        return is_met

    def is_settled(self, objective: Objective) -> bool:
        """Whether its bound holds: it does not while it counts on more than an earlier objective has reached."""
        best = self.best
        return all(
            best is not None and hoped.score(best) >= hoped.bound
            for hoped, _ in self._hopes
            if hoped.goal < objective.goal
        )


def _ties(one: float, other: float) -> bool:
    return one == other or math.isclose(one, other, rel_tol=TIE)

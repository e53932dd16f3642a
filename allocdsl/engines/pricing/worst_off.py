"""Goals about the worst off: `min`, `leximin` and their mirror images, and the worst value of any pair.

Totals that are sums get their bound from the LP with a column for the worst of them. A whole allocation comes from
bisection on a floor that every total should reach, with the shortfall as the measure of progress. Leximin then freezes
the totals that the LP's prices blame, and raises the rest (water-filling).

Where each set holds at most one pair, the number of sets that are worse than a level is linear, and far tighter.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from allocdsl.engines.pricing import primal
from allocdsl.engines.pricing.core import decide
from allocdsl.engines.pricing.lagrangian import Relaxation
from allocdsl.engines.pricing.master import Tag
from allocdsl.engines.pricing.objective import Form, Objective
from allocdsl.engines.pricing.search import Floor, Search
from allocdsl.engines.pricing.sparse_program import HELD, HOPED, SparseProgram
from allocdsl.engines.pricing.walking import WalkingDescent
from allocdsl.formulation import Linear
from allocdsl.formulation.scaling import scaled
from allocdsl.ir import Floats

_FEW_SETS = 50
_FEW_STEPS = 6
_CLEARLY = 1e-6  # of a level; more than the audit's allowance for rounding
_MOST_ROUNDS = 12  # of freezing
_MOST_LEVELS = 40  # of a leximin that goes level by level
_PASSES = ((3, 1e-3), (8, 2e-2), (20, 5e-2))  # of bisection: the patience, and the gap that is close enough


def raise_worst(search: Search, goal: int, totals: Linear, weight: Floats, leximin: bool, caps: Floats | None) -> None:
    """Maximize and hold the least of `totals / weight`; for leximin, then the least of the rest, and so on.

    `caps` has, for each option, a level that no allocation with that option passes.
    """
    worst = first = _Worst(search, goal, "worst", totals, weight, caps)
    if search.best is None:
        return
    rows = first.rows.index
    search.master.row_lower[rows] = first.floors(first.objective.score(search.best) * weight)
    search.master.priority[rows] = HELD
    search.held.append(first.objective)
    if not leximin:
        return
    search.floors.append(floor := Floor(rows, search.master.row_lower[rows]))
    free = np.arange(len(weight))
    for rounds in range(min(_MOST_ROUNDS, len(weight)), 0, -1):
        reached = totals.at(search.best)
        frozen = free[worst.blamed | (reached[free] / weight[free] <= (reached[free] / weight[free]).min())]
        floor.lower[frozen] = first.floors(reached)[frozen]
        if not len(free := np.setdiff1d(free, frozen)):
            break
        search.spare(1 - 1.5 / (min(rounds, len(free)) + 1))
        worst = _Worst(search, goal, "none", totals[free], weight[free])
    floor.lower[:] = first.floors(totals.at(search.best))
    if len(free):  # whatever can still rise, at no cost to any other
        search.spare(0.3)
        search.maximize(Objective.of(goal, "none", (totals[free] * (1 / weight[free])).sum(), search.master.integer))
        floor.lower[:] = first.floors(totals.at(search.best))


class _Worst:
    """The least of `totals / weight`. Its `rows` hold each total, and are left free for the caller to bound."""

    def __init__(
        self, search: Search, goal: int, form: Form, totals: Linear, weight: Floats, caps: Floats | None = None
    ) -> None:
        self._search, self._totals, self._weight, self._caps = search, totals, weight, caps
        master, shares = search.master, totals * (1 / weight)
        least, most = -float(master.reach(-shares).max()), float(master.reach(shares).min())
        self._range, self._asked = (least, most), math.nan
        level = master.add_columns(least, np.array([most]), lambda values: np.array(self._key(values)), integer=False)
        self._level, self.rows = level.column, master.require(totals - level * weight, lower=0.0, every=True)
        master.tags.append(Tag(len(search.objectives), "sets", self.rows, -1.0))
        units, size = scaled(totals, master.integer), float(np.abs(totals.value).mean()) if len(totals.value) else 1.0
        step = units.step / units.scale / weight[0] if not np.ptp(weight) else 0.0
        self.objective = Objective(goal, form, level, size / weight.sum(), step, order=self._key, ceiling=most)
        self.blamed = np.zeros(len(weight), dtype=bool)  # the totals whose prices keep it from rising
        self._cost, self._sum = search.begin(self.objective), totals.combined(1 / size, len(master.lower))
        self.objective.prices = None
        if not self._is_over():
            self._bisect(*self._first())
        self._prune()
        master.lower[self._level] = master.upper[self._level] = 0.0
        master.row_lower[self.rows.index] = -np.inf

    def floors(self, totals: Floats) -> Floats:
        """The rows' lower bounds for these totals."""
        return (totals - self._totals.constant) * self.rows.scale

    def _key(self, values: Floats) -> tuple[float]:
        return (float((self._totals.at(values) / self._weight).min()),)

    def _is_over(self) -> bool:
        return self._search.is_reached(self.objective) or self._search.run.expired

    def _prune(self) -> bool:
        """Rules out the options that alone put a total below the best level. Shares would take a little of them."""
        search, best = self._search, self._search.best
        if self._caps is None or best is None or not all(map(search.is_exact, search.held)):
            return False
        upper, level = search.master.upper[: len(self._caps)], self.objective.score(best)
        hopeless = (upper > 0) & (self._caps < level - _CLEARLY * abs(level))
        upper[hopeless] = 0.0
        return bool(hopeless.any())

    def _decide(self, descent: WalkingDescent) -> None:
        """Asks the back end for the next level, while a few coarse steps lie between the best and the bound."""
        search, objective, step = self._search, self.objective, self.objective.step
        while not self._is_over() and search.best is not None:
            gap = objective.bound - (reached := objective.score(search.best))
            if not _PASSES[-1][1] * abs(reached) < gap < _FEW_STEPS * step or reached == self._asked:
                return
            self._prune()
            self._asked, run = reached, search.run.part(search.run.remaining / 2)
            values, is_refuted = decide(self._at(reached + step), run)
            search.was_cut_short |= run.expired
            if is_refuted:
                objective.tighten(reached)
            elif values is not None:
                descent.point = descent.judged(values)
                search.consider(objective, descent.point)

    def _at(self, level: float) -> SparseProgram:
        """The program that hopes for this level."""
        program = self._search.guided()
        program.row_lower[self.rows.index], program.priority[self.rows.index] = self.floors(level * self._weight), HOPED
        program.lower[self._level] = program.upper[self._level] = 0.0
        return program

    def _first(self) -> tuple[SparseProgram, Relaxation]:
        """Bounds the level, and then solves the LP for the most in all, with floors a little below that."""
        search, objective, is_many = self._search, self.objective, len(self._weight) > _FEW_SETS
        if objective.form == "worst":
            prices = search.bounded(objective, self._cost).prices
        else:
            objective.price(prices := search.relaxed(search.guided(), self._cost, insist=False).prices)
        blame = -prices.rows[self.rows.index] * self._weight
        self.blamed = blame > 1e-3 * blame.max()
        slack = abs(objective.bound) * (1e-2 if is_many else 3e-4)
        program = self._at(objective.bound - (slack if slack > objective.step else 0.0))
        return program, search.relaxed(program, self._sum, insist=False)

    def _bisect(self, program: SparseProgram, relaxation: Relaxation, may_prune: bool = True) -> None:
        search, objective, step = self._search, self.objective, self.objective.step
        search.master.lower[self._level] = search.master.upper[self._level] = 0.0
        if self._is_over():
            return
        descent, _ = primal.start(search, objective, program, self._sum, relaxation)
        point = primal.descend(search, objective, descent, None, patience=2)
        if (best := search.best) is None:
            return
        if may_prune and not self._is_over() and self._prune():
            search.master.lower[self._level], search.master.upper[self._level] = self._range
            return self._bisect(*self._first(), may_prune=False)
        descent.point = point if point.tier > HELD else descent.judged(best)
        is_asked = search.run.settings.gap is not None
        for patience, close in _PASSES + _PASSES[-1:] * (100 if is_asked else 0):
            if step and objective.form == "worst" and not search.floors:
                self._decide(descent)
            failed = objective.bound + step
            while not self._is_over() and (best := search.best) is not None:
                reached = objective.score(best)
                gap, room = objective.bound - reached, failed - reached
                if not is_asked and gap <= close * abs(objective.bound):
                    return
                if not is_asked and gap < 1.5 * step and patience > _PASSES[0][0]:
                    return
                if room <= max(1.5 * step, gap / 4):
                    break
                level = reached + (math.floor(room / 2 / step + 0.01) * step if step else room / 2)
                descent.aim(program := self._at(level))
                is_coarse = step and gap < _FEW_STEPS * step and descent.guide is None
                if is_coarse and patience > _PASSES[0][0]:  # each level has prices of its own
                    relaxation = search.relaxed(program, self._sum, insist=False)
                    descent, _ = primal.start(search, objective, program, self._sum, relaxation)
                primal.descend(search, objective, descent, None, patience)
                if search.best is None or objective.score(search.best) < level - room / 8:
                    failed = level


def raise_levels(search: Search, goal: int, value: Floats, chosen: Linear, leximin: bool) -> tuple[float, bool]:
    """The same for outcomes, of which `chosen` says how often each occurs. Returns a bound on the worst value that
    does, and whether the goal is proven."""
    levels = np.unique(np.append(value, np.inf))

    def worst(values: Floats) -> float:
        return float(value[chosen.at(values) > 0.5].min(initial=np.inf))

    def worse(index: int, first: bool = True) -> Objective:
        """How few outcomes are worse than a level."""
        count = -chosen[value < levels[index]].sum()
        plain = Objective.of(goal, "worse", count, search.master.integer, float(levels[index]))
        return replace(plain, order=lambda values: (worst(values), *plain.key(values))) if first else plain

    def reached() -> int:
        return -1 if search.best is None else int(np.searchsorted(levels, worst(search.best)))

    possible, refuted = max(reached(), 0), len(levels)
    while refuted - possible > 1 and not search.run.expired:
        objective = worse(middle := (possible + refuted) // 2)
        cost = search.begin(objective)
        if objective.bound >= 0:
            search.bounded(objective, cost)
        possible, refuted = (possible, middle) if objective.bound < 0 else (middle, refuted)
    failed, level = refuted, refuted - 1
    while reached() < level and not search.run.expired:
        search.maximize(objective := worse(level))
        if search.best is None:
            return math.inf, False
        refuted = level if objective.bound < 0 else refuted
        failed = level if reached() < level else failed
        level = (reached() + failed) // 2
    if search.best is None:
        return math.inf, False
    proven, above = reached() == refuted - 1, np.arange(reached(), len(levels))
    search.objectives.append(floor := worse(reached()))
    search.hold(floor)
    stride = math.ceil(len(above) / _MOST_LEVELS)
    for left, index in reversed(list(enumerate(above[:0:-stride].tolist()))) if leximin else ():
        search.spare(0.0 if not left else 0.6)
        search.maximize(objective := worse(index, first=False))
        proven &= search.is_reached(objective) and stride == 1
        search.hold(objective)
    return float(levels[refuted - 1]), proven

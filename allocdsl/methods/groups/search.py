"""The best whole choice near the fractional optimum, within every limit.

An allocation falls short of the bound by at least the reduced costs of its options. So a better one than the best
uses only options of small reduced cost, and a MILP over those is both the search and the proof.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from allocdsl import backends
from allocdsl.formulation import Linear
from allocdsl.ir import Floats, Ints
from allocdsl.ir.tolerances import Resolution, relative_gap
from allocdsl.methods.groups.market import Limit, Market, union
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.programs import CoreProgram
from allocdsl.methods.groups.relaxation import Relaxed
from allocdsl.runtime.run import Run

SMALL = 1_000  # the dimension up to which a search goes on to its proof

# A large search stops after the round of this number, counted from 1, once its gap is this small.
_CLOSE_ENOUGH = ((1, 1e-4), (2, 1e-3), (4, 1e-2))
NODES = (50, 200, 500, 1_000)  # by round
_LEAST_GAP = 1e-10
_RESOLUTION = 1e4  # the solver sees a value of about this size
_TANGENTS = 2e-4 * 1.6 ** np.arange(22)  # as logarithms of their ratio to the fractional total
WIDEST_RANGE = 1e7  # of the coefficients of a row, for a MILP's bound to count as a proof
_CUT_ROUNDS = 30
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class Found:
    """The best choice known, and a bound on the objective of any; minus infinity if there is none."""

    choice: Ints | None
    value: float
    bound: float

    def is_optimal(self, objective: Objective, gap: float | None) -> bool:
        return self.choice is not None and self.bound - self.value <= allowed_gap(objective, self.value, gap)


def allowed_gap(objective: Objective, value: float, gap: float | None) -> float:
    gap = relative_gap(gap, integral=bool(objective.step) and float(objective.step).is_integer())
    size = objective.size(value)
    if objective.is_nash:
        return size * float(np.log1p(max(gap, _LEAST_GAP)))
    return max(gap * size, objective.step / 2 if objective.step else _LEAST_GAP * size)


def is_patient(market: Market, run: Run) -> bool:
    """Whether to go on until there is a proof: in a small market, or when the user names a gap."""
    return market.dimension <= SMALL or run.patient


def is_well_scaled(market: Market) -> bool:
    return all(limit.totals.range <= WIDEST_RANGE for limit in market.side)


def cores(relaxed: Relaxed, window: Callable[[], float], first: int) -> Iterator[tuple[Ints, float]]:
    """Ever larger cores within a window of reduced cost, each with the least reduced cost that it leaves out."""
    reduced_cost = np.minimum(relaxed.reduced_cost, _HUGE)
    reduced_cost[relaxed.options] = -1.0
    size = first
    while True:
        near = np.flatnonzero(reduced_cost <= window())
        wanted = len(relaxed.options) + size
        if len(near) > wanted:
            near = near[reduced_cost[near] <= np.partition(reduced_cost[near], wanted)[wanted]]
            near = np.sort(near[np.argsort(reduced_cost[near], kind="stable")[:wanted]])
        outside = reduced_cost.copy()
        outside[near] = np.inf
        yield near, float(outside.min())
        size *= 3


def round_vertex(market: Market, objective: Objective, relaxed: Relaxed, run: Run) -> Ints | None:
    """The best rounding at the prices of the totals. With no side limits it is a flow, and loses nothing at them."""
    program = CoreProgram(market, relaxed.options, integral=True)
    program.add_all_limits()
    gain = program.linear(objective.totals) * relaxed.prices.goal
    gain = replace(gain, constant=0 * gain.constant) * (100 / (np.abs(gain.value).max(initial=0.0) or 1.0))
    solution = backends.solve(program.program(gain), run, gap=1e-4, nodes=NODES[0])
    choice = None if solution.values is None else program.choice(solution.values)
    return choice if choice is not None and market.meets(choice) else None


def search(
    market: Market,
    objective: Objective,
    relaxed: Relaxed,
    run: Run,
    start: Ints | None,
    improved: Callable[[Found], None] = lambda found: None,
    rounds: int | None = None,
) -> Found:
    """Improve on `start` until the gap is closed, or close enough in a large market, or for so many rounds."""
    if objective.needs_positive:
        market = market.with_limits(Limit.floors(objective.positive_counts(), np.ones(len(objective))))
    state = _CoreSearch(market, objective, relaxed, run, improved)
    state.consider(start)
    patient = is_patient(market, run) and rounds is None
    first = max(2 * (len(relaxed.options) - len(market.start)), 150)
    for number, (core, left_out) in enumerate(cores(relaxed, state.window, first)):
        gap = state.found.bound - state.found.value
        close = any(number >= after and gap <= near * state.size for after, near in _CLOSE_ENOUGH)
        if state.done or run.expired or (close and not patient) or number == rounds:
            break
        complete = left_out > state.window() or left_out == np.inf
        last = complete and (patient or number >= len(NODES))
        run.progress(f"searching among {len(core) - len(market.start):,} near ties")
        finished = state.solve(core, left_out, None if last else NODES[min(number, len(NODES) - 1)])
        if last or (complete and finished):
            break
    return state.found


class _CoreSearch:
    """Reduced-cost fixing in a market: MILPs over ever more of the options, with the incumbent and the bound."""

    def __init__(
        self, market: Market, objective: Objective, relaxed: Relaxed, run: Run, improved: Callable[[Found], None]
    ) -> None:
        self.market, self.objective, self.relaxed, self.run, self.improved = market, objective, relaxed, run, improved
        self.found = Found(None, -np.inf, self._on_grid(relaxed.bound))
        self.size = objective.size(relaxed.bound) or float(objective.totals.unit.max())
        self.points: list[Floats] = []  # totals at which the curve has a tangent, beyond the first fan

    @property
    def done(self) -> bool:
        return self.found.is_optimal(self.objective, self.run.settings.gap)

    def window(self) -> float:
        """No option with a larger reduced cost is part of an allocation that beats the best by more than the gap."""
        return self.relaxed.bound - self.found.value - 0.9 * self._allowed()

    def _allowed(self) -> float:
        value = self.found.value if np.isfinite(self.found.value) else self.relaxed.bound
        return allowed_gap(self.objective, value, self.run.settings.gap)

    def _on_grid(self, bound: float) -> float:
        step = self.objective.step
        return float(np.floor(bound / step + 1e-6 + 1e-13 * abs(bound / step)) * step) if step else bound

    def consider(self, choice: Ints | None) -> None:
        if choice is not None and self.market.meets(choice):
            value = self.objective.value(self.objective.totals.at(choice))
            if value > self.found.value or self.found.choice is None:
                self.found = Found(choice, value, max(self.found.bound, value))
                self.improved(self.found)

    def solve(self, core: Ints, left_out: float, nodes: int | None) -> bool:
        """Search one core. Returns whether the solver finished."""
        for _ in range(_CUT_ROUNDS if nodes is None else 2):
            base = self.found.choice
            program = CoreProgram(self.market, core if base is None else union(core, base), base, integral=True)
            program.add_all_limits()
            gain, offset, unit = self._add_objective(program)
            solution = backends.solve(
                program.program(gain),
                self.run,
                absolute_gap=0.5 * self._allowed() / unit,
                start=None if base is None else np.zeros(len(program.moves)),
                nodes=nodes,
            )
            choice = None if solution.values is None else program.choice(solution.values)
            self.consider(choice)
            inside = np.inf if solution.bound is None else offset + solution.bound * unit
            if solution.status == "infeasible" and base is None:
                inside = -np.inf
            if self._well_scaled and inside >= self.found.value - self._allowed():
                trusted = max(inside, self.found.value + self._margin(), self.relaxed.bound - left_out)
                bound = max(self._on_grid(trusted), self.found.value)
                self.found = replace(self.found, bound=min(self.found.bound, bound))
            if solution.status != "optimal" or choice is None or self.objective.kind != "concave":
                break
            if self.done or inside - self.found.value <= self._allowed():
                break
            totals = self.objective.totals.at(choice)
            if any(np.array_equal(totals, point) for point in self.points):
                break
            self.points.append(totals)
        return solution.stop == "finished"

    def _margin(self) -> float:
        """How much the objective would gain, were each total as much higher as a solver may overlook."""
        if self.found.choice is None or not np.isfinite(self.found.value):
            return 0.0
        totals = self.objective.totals.at(self.found.choice)
        higher = totals + self._resolution.margin(totals)
        return self.objective.value(higher) - self.objective.value(totals)

    @cached_property
    def _resolution(self) -> Resolution:
        totals = self.objective.totals
        terms = totals.columns(self.relaxed.core) if totals.by_agent else totals.terms
        return Resolution.of(terms.value)

    @cached_property
    def _well_scaled(self) -> bool:
        """Whether a solver's tolerances, which go by the largest coefficients, cannot hide what matters."""
        totals = self.objective.totals
        return is_well_scaled(self.market) and (
            totals.range <= WIDEST_RANGE or bool(np.all(totals.unit <= 10 * np.abs(self.relaxed.totals)))
        )

    def _add_objective(self, program: CoreProgram) -> tuple[Linear, float, float]:
        """An expression for the solver, which is at least (objective - offset) / unit; the offset; the unit."""
        objective, unit = self.objective, self.size / _RESOLUTION
        totals, row_unit = program.linear(objective.totals), objective.totals.unit
        if objective.kind != "concave":
            on_grid = objective.step > 1e-4 * row_unit.max()
            unit, offset = objective.step if on_grid else min(unit, float(row_unit.min())), self.found.bound
            level = Linear.of(program.add_columns(1, lower=-np.inf, upper=0.0, integer=on_grid))
            program.add_rows((totals - offset) * (1 / unit) - level, lower=-1e-7 * on_grid)
            return level, offset, unit
        base = np.minimum(objective.least, 0.0)
        excess = np.maximum(self.relaxed.totals - base, 1e-9 * row_unit)
        centre = base + excess
        moved = Linear.of(program.add_columns(len(objective), lower=-np.inf), row_unit)
        program.add_rows((totals - centre - moved) * (1 / row_unit), 0.0, 0.0)
        fan = base + excess * np.exp(np.concatenate([-_TANGENTS, [0.0], _TANGENTS]))[:, None]
        known = [] if self.found.choice is None else [objective.totals.at(self.found.choice)]
        points = np.vstack([np.clip(fan, objective.least, objective.most), objective.least, *self.points, *known])
        at_centre, (value, slope) = objective.tangent(centre)[0], objective.tangent(points)
        usable = np.isfinite(value) & (slope * row_unit / unit < 1e9)
        total = np.nonzero(usable)[1]
        highest = (objective.tangent(objective.most)[0] - at_centre) / unit
        parts = Linear.of(program.add_columns(len(objective), lower=-np.inf, upper=highest + 1e-9))
        height = value[usable] - at_centre[total] + slope[usable] * (centre[total] - points[usable])
        program.add_rows(parts[total] - moved[total] * (slope[usable] / unit), upper=height / unit)
        return parts, float(at_centre.sum()), unit

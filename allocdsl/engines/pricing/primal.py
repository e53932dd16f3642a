"""From an LP's solution to good whole points: round it, walk, and search neighbourhoods until that stalls."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import chain
from typing import Protocol

import numpy as np

from allocdsl.engines.pricing.diving import by_lot, rounded
from allocdsl.engines.pricing.knapsacks import Knapsacks
from allocdsl.engines.pricing.lagrangian import Prices, Relaxation
from allocdsl.engines.pricing.large_neighbourhood import Point
from allocdsl.engines.pricing.lists import with_counts_chosen
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.neighbourhoods import Neighbourhoods
from allocdsl.engines.pricing.objective import Objective
from allocdsl.engines.pricing.sparse_program import HOPED, MET, SparseProgram
from allocdsl.engines.pricing.switches import SwitchSearch, are_unsettled
from allocdsl.engines.pricing.walking import WalkingDescent
from allocdsl.ir import Floats
from allocdsl.runtime.run import Run

_FOR_SWITCHES = 0.45  # of the time that is left
_PROGRESS = 0.8  # a round makes progress if it brings the distance from the bound below this share of the last mark
_PATIENCE = ((2e-4, 1), (1e-3, 2), (4e-3, 6), (math.inf, 25))  # rounds without progress, by the relative gap
_AFTER_WALKS = 0.25  # of that patience
_NEAR_A_PROOF = 1.1  # steps from the bound, at which it is worth a few more rounds
_FEW_TO_WALK = 10_000  # options; with fewer, MILPs are done before a walk's compiled code is loaded
_WORTH_A_WALK = 3e-3  # the least relative gap, after the first
_ROUGH, _UNEVEN = 20, 1.9  # rows, and the ratio of coefficients within each
_REPAIR_PATIENCE = 6
_FIRST_PATIENCE = 6, 60  # while there is no allocation: one more for each 1,000 options, from this to that
_DIVES = 25  # among knapsacks, in a row with no gain


class Keeper(Protocol):
    """Whoever keeps the best allocation: search.Search."""

    master: Master
    run: Run
    was_cut_short: bool

    @property
    def best(self) -> Floats | None: ...
    def relaxed(self, program: SparseProgram, cost: Floats, insist: bool = True) -> Relaxation: ...
    def consider(self, objective: Objective, point: Point) -> None: ...
    def is_done(self, objective: Objective) -> bool: ...


def improve(
    keeper: Keeper, objective: Objective, program: SparseProgram, cost: Floats, relaxation: Relaxation, may_pack: bool
) -> None:
    descent, aim = start(keeper, objective, program, cost, relaxation, objective.step / objective.unit)
    descend(keeper, objective, descent, None)
    if (best := keeper.best) is not None and (known := descent.judged(best)).beats(descent.point):
        descent.point = known
    knapsacks = Knapsacks.of(keeper.master, program) if may_pack else None
    if knapsacks is not None and not keeper.is_done(objective):
        _pack(keeper, objective, knapsacks, descent, relaxation.prices)
    elif descent.point.tier == MET:
        descend(keeper, objective, descent, aim)


def start(
    keeper: Keeper,
    objective: Objective,
    program: SparseProgram,
    cost: Floats,
    relaxation: Relaxation,
    step: float = 0.0,
) -> tuple[WalkingDescent, float]:
    """Rounds the relaxation. Returns a descent from there, and the worth to aim at."""
    master, fixed = keeper.master, program

    def begun(fixed: SparseProgram, relaxation: Relaxation) -> WalkingDescent:
        near, count = Neighbourhoods(master, program, relaxation.prices), program.option_count
        costs_beyond_options = cost[count:][(fixed.lower < fixed.upper)[count:]].any()
        may_walk = count >= _FEW_TO_WALK and relaxation.meets_rows and not costs_beyond_options
        if may_walk and _is_rough(program):
            taken = by_lot(master.options, relaxation.values)
        else:
            taken = rounded(master, fixed, cost, relaxation.values, near, keeper.run)
        descent = WalkingDescent(master, program, cost, step, near, taken)
        if may_walk:
            descent.guide = np.where(fixed.integer, np.rint(relaxation.values), relaxation.values)[count:]
        return descent

    def early(switches: SwitchSearch) -> WalkingDescent:
        """In case the search for better switches takes all the time."""
        descend(keeper, objective, descent := begun(switches.program, switches.relaxation), None, enough=HOPED)
        descent.walks = 0  # that one was short
        return descent

    if master.lists:
        fixed = with_counts_chosen(master, program, relaxation.values)
        relaxation = keeper.relaxed(fixed, cost, insist=False)
    if are_unsettled(master, program, cost, relaxation.values):
        if (best := keeper.best) is not None and any(each.is_charged for each in master.switches):
            kept = SwitchSearch(master, program, cost, replace(relaxation, values=best), keeper.run)
            if kept.relaxation.meets_rows:
                early(kept)
        switches = SwitchSearch(master, fixed, cost, relaxation, keeper.run)
        first = early(switches) if switches.relaxation.meets_rows and keeper.best is None else None
        is_better = switches.improve(run := keeper.run.part(keeper.run.remaining * _FOR_SWITCHES))
        keeper.was_cut_short |= run.expired
        if first is not None and not is_better:
            return first, switches.relaxation.prices.bound
        fixed, relaxation = switches.program, switches.relaxation
    return begun(fixed, relaxation), relaxation.prices.bound


def descend(
    keeper: Keeper,
    objective: Objective,
    descent: WalkingDescent,
    aim: float | None,
    patience: int = _REPAIR_PATIENCE,
    enough: int = MET,
) -> Point:
    """Improves a point until it stalls; with no `aim` for its worth, only until it reaches the tier `enough`."""

    def distance(point: Point) -> float:
        if point.tier < MET:
            return point.missed[point.tier]
        return 0.0 if aim is None else min(aim, descent.ceiling) - point.worth

    def gap(point: Point) -> float:
        size = objective.size or abs(objective.score(point.values)) or 1e-9
        return math.inf if point.tier < MET else distance(point) * objective.unit / size

    def is_enough(point: Point) -> bool:
        keeper.consider(objective, point)
        return (point.tier >= enough and (aim is None or distance(point) < 1e-6)) or keeper.is_done(objective)

    length = max(patience // 4, 1) if enough == MET else 0.25
    while descent.guide is not None and not is_enough(before := descent.point) and not keeper.run.expired:
        if descent.walks and gap(before) < _WORTH_A_WALK:
            break
        if descent.walks and not descent.has_bundled and descent.walk_by_bundles(keeper.run):
            continue
        point = descent.walk(keeper.run, length)
        is_stuck = point.tier == before.tier and distance(point) >= _PROGRESS * distance(before)
        if is_stuck and descent.has_bundled:
            break
    mark, idle = (-1, math.inf), 0
    for point in chain([descent.point], descent.rounds(keeper.run)):
        if is_enough(point):
            break
        if point.tier == MET and aim is not None:
            allowed = next(rounds for widest, rounds in _PATIENCE if gap(point) <= widest)
            allowed = math.ceil(allowed * _AFTER_WALKS) if descent.walks else allowed
            if distance(point) * objective.unit < _NEAR_A_PROOF * objective.step:
                allowed = max(allowed, _REPAIR_PATIENCE)
            allowed = allowed if keeper.run.settings.gap is None else 10**9
        else:
            allowed = min(patience, _REPAIR_PATIENCE) if descent.walks else patience
            if keeper.best is None:
                allowed = min(_FIRST_PATIENCE[0] + len(keeper.master.options) // 1000, _FIRST_PATIENCE[1])
        gained = point.tier > mark[0] or distance(point) < _PROGRESS * mark[1]
        mark, idle = ((point.tier, distance(point)), 0) if gained else (mark, idle + 1)
        if idle >= allowed:
            break
    return descent.point


def _is_rough(program: SparseProgram) -> bool:
    """Whether many rows have uneven coefficients, so that a dive would be long and end far from the LP."""
    sizes, starts = np.abs(program.matrix.data), program.matrix.indptr[:-1][np.diff(program.matrix.indptr) > 0]
    is_uneven = np.maximum.reduceat(sizes, starts) > _UNEVEN * np.minimum.reduceat(sizes, starts)
    return bool(np.count_nonzero(is_uneven) > _ROUGH)


def _pack(keeper: Keeper, objective: Objective, knapsacks: Knapsacks, descent: WalkingDescent, prices: Prices) -> None:
    objective.packing = knapsacks.bound(objective.cost(len(prices.reduced)), prices)
    objective.tighten(objective.proven_by(objective.packing.prices))
    random, idle = np.random.default_rng(0), 0
    patience = _DIVES * (1 if keeper.run.settings.gap is None else 10**6)
    while not keeper.is_done(objective) and not keeper.run.expired and idle < patience:
        before = descent.point
        descent.point = descent.judged(knapsacks.dive(before.values if idle % 4 else None, random, keeper.run))
        if descent.point.tier < MET and keeper.best is None:
            descend(keeper, objective, descent, None)
        keeper.consider(objective, descent.point)
        idle = 0 if descent.point.beats(before) else idle + 1
        descent.point = descent.point if descent.point.beats(before, -1e-9) else before

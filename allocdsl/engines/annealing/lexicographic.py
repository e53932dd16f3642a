"""The way into the engine: finds an allocation, pursues each goal in turn, and says what is proven."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from allocdsl.engines.annealing import aims, bounds
from allocdsl.engines.annealing.aims import Aim, Window
from allocdsl.engines.annealing.rules import network_of, require
from allocdsl.engines.annealing.search import Search
from allocdsl.ir import Allocation, FairGoal, Floats, Goal, GoalValue, Ints, MeasureGoal, Outcome, Problem
from allocdsl.ir.tolerances import ROUNDING, is_integer_step, relative_gap
from allocdsl.runtime.run import Run

_FOR_LATER_GOALS = 0.5  # of the time that is left
_TO_ANSWER = 0.03  # of the time, up to half a second
_GUARANTEE = "Every rule holds. The bounds come from counting, and from eigenvalues where they are tighter."


@dataclass
class _Standing:
    """A goal's bound in its own terms, and whether the best allocation is proven to reach it."""

    bound: GoalValue = None
    proven: bool = False
    known: GoalValue = None  # a relaxation's bound, which holds while the earlier goals are at theirs


def solve(problem: Problem, run: Run, start: Outcome | None = None, settled: int = 0, patience: float = 1.0) -> Outcome:
    """The best allocation found, beside bounds. Each better one is offered to `run`. It proves no infeasibility.

    `start` answers a relaxation of the problem with the same first `settled` goals. If it meets every rule, those are
    only held. `patience` scales the work after which a search that no longer gains gives up.
    """
    network, standings = network_of(problem), [_Standing() for _ in problem.goals]
    options, deadline = network.options, run.deadline - min(run.remaining * _TO_ANSWER, 0.5)
    if np.any(options.least > options.most) or not len(options):
        return Outcome("unknown")

    def outcome() -> Outcome:
        assert search.best is not None
        status = "optimal" if all(each.proven for each in standings) else "feasible"
        known = tuple(each.bound for each in standings)
        allocation = options.allocation(search.best.astype(np.float64))
        return Outcome(status, allocation, known, _GUARANTEE, timed_out=search.was_cut_short)  # type: ignore[arg-type]

    taken = None if start is None or start.allocation is None else _taken(options.pair_option, start.allocation)
    search = Search(network, run, taken, lambda: run.offer(outcome()), patience)
    if start is not None and taken is not None:
        for position, (goal, standing) in enumerate(zip(problem.goals[:settled], standings, strict=False)):
            standing.known = start.bounds[position] if position < len(start.bounds) else None
            if start.status == "optimal" and standing.known is None and aims.is_plain(goal):
                aim = next(aims.aims(own := network.copy(), goal))
                value = aim.score(own.columns(taken)) / aim.scale + 0.0
                standing.known = value if math.isfinite(value) else None
            if search.best is taken:
                standing.bound, standing.proven = standing.known, start.status == "optimal"
    settled = settled if search.best is taken else 0
    if not search.find(deadline):
        return Outcome("unknown", timed_out=search.was_cut_short)
    run.offer(outcome())
    for position, (goal, standing) in enumerate(zip(problem.goals, standings, strict=True)):
        if position >= settled and all(
            each.known is not None and each.bound == each.known and each.proven for each in standings[:position]
        ):
            standing.bound = standing.known
        run.progress(f"annealing: {goal.rule.text}")
        search.is_final = position + 1 == len(problem.goals)
        until = deadline - (deadline - time.monotonic()) * _FOR_LATER_GOALS * (not search.is_final)
        if run.expired or not _pursue(search, goal, standing, None if position < settled else until):
            search.was_cut_short |= run.expired
            break
    return outcome()


def _taken(pair_option: Ints, allocation: Allocation) -> Ints:
    taken = np.zeros(int(pair_option.max()) + 2, dtype=np.uint8)
    taken[pair_option[allocation.assigned]] = 1
    return taken[:-1]


def _pursue(search: Search, goal: Goal, standing: _Standing, until: float | None) -> bool:
    """Improve the goal until then, if at all, and hold it. Returns whether later goals can go on."""
    network = search.network
    if isinstance(goal, MeasureGoal) and goal.measure.kind == "mean":  # a null is the worst here, and not the best
        count = network.options.sums(goal.measure.rows)
        if not count.at(search.columns)[0]:
            return False
        require(network, count, 1.0, math.inf)
    listed = list(aims.aims(network, goal))
    is_list = isinstance(goal, FairGoal) and goal.combine in ("leximin", "leximax")
    for position, aim in enumerate(listed):
        if until is not None:
            share = 1.0 if position + 1 == len(listed) and not is_list else 0.5
            _raise(search, goal, aim, standing, until - (until - time.monotonic()) * (1 - share))
        aim.hold(network, search.columns)
        if is_list:
            assert isinstance(aim, Window)
            if until is not None:
                _even_out(search, aim, until)
            aims.hold_each(network, aim.totals, search.columns)
    return True


def _raise(search: Search, goal: Goal, aim: Aim, standing: _Standing, until: float) -> None:
    network, is_plain = search.network, aims.is_plain(goal)
    is_curved = isinstance(goal, FairGoal) and goal.combine in ("nash", "ces", "welfare")
    found = [math.inf if is_curved else bounds.counted(network, aim)]
    if is_plain and isinstance(standing.bound, float | int):
        found.append(standing.bound * aim.scale)
    gap = relative_gap(search.run.settings.gap, integral=is_integer_step(aim.step / abs(aim.scale)))

    def enough() -> float:
        bound = min(found)
        return bound - max(gap / (1 + gap), ROUNDING) * abs(bound) if math.isfinite(bound) else bound

    def tell() -> None:
        if math.isfinite(bound := min(found)) and is_plain:
            standing.bound = bound / aim.scale + 0.0
        elif math.isfinite(bound) and isinstance(aim, Window):
            standing.bound = [bound / aim.scale + 0.0]

    tell()
    if aim.score(search.columns) < enough():
        with _beside(search, aim, found, until, wait=bool(search.run.settings.gap)):
            search.improve(aim, enough, until)
    score = aim.score(search.columns)
    found[:] = [max(min(found), score)]  # they differ by arithmetic's noise at most
    tell()
    standing.proven = is_plain and score >= enough()


@contextmanager
def _beside(search: Search, aim: Aim, found: list[float], until: float, wait: bool) -> Iterator[None]:
    """Add better bounds to `found` while the body runs. With a gap they could end it sooner, so it must `wait`."""

    def stopped() -> bool:
        if is_late := search.run.expired or time.monotonic() > until:
            search.was_cut_short = True
        return is_late

    network = search.network.copy()
    worker = threading.Thread(target=lambda: found.extend(bounds.by_eigenvalues(network, aim, stopped)), daemon=True)
    worker.start()
    if wait:
        worker.join()
    yield
    worker.join()


def _even_out(search: Search, window: Window, until: float) -> None:
    """Improve the later entries of a leximin list, taking only what is better by the list itself."""

    def ranked(columns: Floats) -> list[float]:
        return [*np.sort(window.at(columns)).tolist(), math.inf]

    aim = aims.evening(search.network, window, search.columns)
    search.improve(aim, lambda: math.inf, until, lambda columns: ranked(columns) > ranked(search.columns))

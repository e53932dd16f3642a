"""The best whole allocation within the capacities, or within a limit on added seats."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from allocdsl.formulation import Concave
from allocdsl.ir import Curve, GoalValue, Ints, Outcome, Problem
from allocdsl.methods.base import stopped
from allocdsl.methods.groups import findings, seats
from allocdsl.methods.groups.market import Infeasible, Limit, Market, union
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.optimum import Level, Optimum, optimum_of
from allocdsl.methods.groups.relaxation import relax
from allocdsl.methods.groups.search import Found, allowed_gap, is_patient, round_vertex, search
from allocdsl.methods.groups.translate import allocation_of, choice_of
from allocdsl.runtime.run import OutOfTime, Run

_AT_MOST_ONE = Curve("min", (Curve("u"), Curve("number", number=1.0)))


@dataclass(frozen=True, eq=False)
class _Reached:
    """The best choice for one goal, and what is proven of it."""

    choice: Ints
    bound: GoalValue
    proven: bool
    all_positive: bool = True  # False: some total that fractions make positive is 0


def solve(problem: Problem, market: Market, run: Run) -> Outcome:
    """Raises Infeasible or OutOfTime if it has no allocation."""
    optima: list[Optimum] = []
    reached: list[_Reached] = []
    bounds: list[GoalValue] = []
    roundings: list[Ints] = []  # one for each level of a first goal that is leximin
    held, exactly_held, choice = market, True, None

    def offer(choice: Ints, bound: GoalValue) -> None:
        run.offer(Outcome("feasible", allocation_of(problem, market, choice), (*bounds, bound)[: len(problem.goals)]))

    def offer_rounded(so_far: Optimum) -> None:
        if choice is None and (rounded := _rounded(so_far, run)) is not None:
            roundings.append(rounded)
            offer(max(roundings, key=lambda each: _key(so_far.objective, each)), so_far.bound)

    for goal in problem.goals or (None,):
        try:
            optimum = optimum_of(problem, held, goal, run, choice, early=offer_rounded)
            step = _pursue(optimum, choice, run, offer if exactly_held else lambda choice, _: offer(choice, None))
        except (OutOfTime, Infeasible):
            if choice is None:
                raise
            break
        optima.append(optimum)
        reached.append(step if exactly_held else replace(step, bound=None, proven=False))
        bounds.append(reached[-1].bound)
        choice = step.choice
        held = held.with_limits(optimum.floors(optimum.objective.totals.at(choice)))
        # Other totals could tie on a concave or leximin goal, so to hold these is more than the model asks.
        exactly_held &= optimum.objective.kind != "concave" and not optimum.is_leximin
        if not exactly_held and is_patient(market, run):
            break
    assert choice is not None
    proven = len(reached) >= len(problem.goals) and all(step.proven for step in reached)
    if market.spare and optima[-1].vertex.prices.seat <= 0:
        choice = seats.fewer(held, optima[-1].vertex, choice, run)
    bounds = (bounds + [None] * len(problem.goals))[: len(problem.goals)]
    outcome = Outcome("optimal" if proven else "feasible", allocation_of(problem, market, choice), tuple(bounds))
    if not run.expired and is_patient(market, run) and (not proven or market.added_seats(choice).any()):
        outcome = _finish_exactly(problem, outcome, run)
        assert outcome.allocation is not None
        choice = choice_of(market, outcome.allocation)
    elif not proven and not run.expired:
        close = "close to its bound" if all(bound is not None for bound in bounds) else "short of a proof"
        outcome = replace(outcome, notes=(stopped(close),))
    certificate = findings.certificate(problem, optima[0]) if reached[0].all_positive else {}
    kept = "Every capacity holds" + (", with the seats allowed." if market.spare else ".")
    return replace(
        outcome,
        guarantee=kept + findings.BOUND * bool(certificate),
        certificate=certificate,
        sections=findings.sections(problem, market, optima, choice, run),
    )


def _finish_exactly(problem: Problem, outcome: Outcome, run: Run) -> Outcome:
    from allocdsl.engines.milp import lexicographic

    run.offer(outcome)
    finished = lexicographic.solve(problem, run, start=outcome.allocation, bounds=outcome.bounds)
    return (
        outcome
        if finished.allocation is None or (outcome.status, finished.status) == ("optimal", "feasible")
        else finished
    )


def _pursue(optimum: Optimum, start: Ints | None, run: Run, offer: Callable[[Ints, GoalValue], None]) -> _Reached:
    level = optimum.levels[0]
    market, objective, breaks_ties = level.market, level.objective, start is not None
    starts = [choice for choice in (_rounded(optimum, run), start) if choice is not None]
    start = max(starts, key=lambda choice: _key(objective, choice), default=None)
    if start is not None:
        offer(start, None if objective.needs_positive and not objective.totals.at(start).all() else optimum.bound)

    def improved(found: Found) -> None:
        assert found.choice is not None
        offer(found.choice, optimum.stated(found.bound))

    if objective.needs_positive and start is not None and not objective.totals.at(start).all():
        return _positive_first(optimum, start, run, improved)
    # A goal that only breaks ties has little room, and a long search in a large market seldom finds any.
    rounds = 1 if breaks_ties and not is_patient(market, run) else None
    found = search(market, objective, level.relaxed, run, start, improved, rounds)
    if found.choice is None and objective.needs_positive and not run.expired:
        return _positive_first(optimum, None, run, improved)
    choice = _choice(found, run)
    if optimum.is_leximin and len(objective) > 1:
        return _raise_the_rest(optimum, found, run)
    return _Reached(choice, optimum.stated(found.bound), found.is_optimal(objective, run.settings.gap))


def _rounded(optimum: Optimum, run: Run) -> Ints | None:
    return round_vertex(optimum.levels[0].market, optimum.levels[-1].objective, optimum.vertex, run)


def _choice(found: Found, run: Run) -> Ints:
    if found.choice is None:
        raise Infeasible if found.bound == -np.inf else OutOfTime
    return found.choice


def _key(objective: Objective, choice: Ints) -> tuple[float, ...]:
    totals = objective.totals.at(choice)
    return (objective.value(totals), *np.sort(totals))


def _positive_first(optimum: Optimum, start: Ints | None, run: Run, improved: Callable[[Found], None]) -> _Reached:
    """Fractions make every total positive, which whole choices may not. So first cover as many as can be."""
    market, objective, relaxed = optimum.levels[0].market, optimum.objective, optimum.vertex
    counts, rows = objective.positive_counts(), np.arange(len(objective))
    curve = Concave("curve", rows, np.ones(len(rows)), curve=_AT_MOST_ONE)
    coverage = replace(Objective.over(market, "concave", counts, curve), step=1.0)
    known = relaxed.options if start is None else union(start, relaxed.options)
    cover = search(market, coverage, relax(market, coverage, run, known), run.part(gap=0.0), start)
    choice = _choice(cover, run)
    covered = counts.at(choice) > 0
    if covered.all():
        found = search(market, objective, relaxed, run, choice, improved)
        return _Reached(_choice(found, run), optimum.stated(found.bound), found.is_optimal(objective, run.settings.gap))
    if covered.any():
        # Another set of as many totals may have a larger product, so this proves nothing.
        objective = objective.only(covered)
        market = market.with_limits(Limit.floors(counts.rows(covered), np.ones(len(objective))))
        relaxed = relax(market, objective, run, choice)
        rounded = round_vertex(market, objective, relaxed, run)
        start = choice if rounded is None else max(choice, rounded, key=lambda each: _key(objective, each))
        choice = _choice(search(market, objective, relaxed, run, start, rounds=2), run)
    return _Reached(choice, None, proven=False, all_positive=False)


def _raise_the_rest(optimum: Optimum, first: Found, run: Run) -> _Reached:
    """Leximin after its least total: hold each level's totals where they are, and raise the next."""
    objective, market, choice = optimum.objective, optimum.levels[0].market, _choice(first, run)
    earlier: Level = optimum.levels[0]
    for level in optimum.levels[1:]:
        least = earlier.objective.value(earlier.objective.totals.at(choice))
        kept = earlier.objective.totals.rows(earlier.held)
        market, earlier = market.with_limits(Limit.floors(kept, np.full(len(kept), least))), level
        better = search(market, level.objective, level.relaxed, run, choice, rounds=1).choice
        if better is not None:
            choice = max(choice, better, key=lambda each: _key(objective, each))
    best, reached = np.sort(optimum.totals), np.sort(objective.totals.at(choice))
    allowed = [min(allowed_gap(objective, value, run.settings.gap), 1e-6 * abs(value)) for value in reached]
    proven = all(level.is_precise for level in optimum.levels) and bool(np.all(np.abs(best - reached) <= allowed))
    return _Reached(choice, None if proven else optimum.stated(first.bound), proven)

"""Minimum-cost flow.

Fits when the rules only count pairs and nest on two sides, and each goal is a sum, a mean, changes, a rank profile, a
worst value, a fair goal on counts that nest too, or about the worst off where each agent gets at most one resource. The
constraints are then totally unimodular, so the flow is optimal: exactly for whole numbers and short decimals, and
otherwise within a bound that is proven and inside the gap.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from allocdsl.engines.flow import solver
from allocdsl.engines.flow.counts import Count, Counting
from allocdsl.engines.flow.face import Face, Infeasible
from allocdsl.engines.flow.levels import Profile, WorstOff
from allocdsl.engines.flow.loads import Loads, load_count
from allocdsl.engines.flow.network import Network, crossing
from allocdsl.ir import (
    Allocation,
    Changes,
    ChangesGoal,
    FairGoal,
    Floats,
    Goal,
    GoalValue,
    Ints,
    Measure,
    MeasureGoal,
    Outcome,
    Problem,
    ProfileGoal,
    Status,
    as_integers,
    features,
    measures_of,
)
from allocdsl.ir.tolerances import COST_PRECISION, ROUNDING, relative_gap
from allocdsl.runtime.run import Declined, OutOfTime, Run
from allocdsl.words import cite, some

_SMALL = 50_000  # pairs, up to which the gap is not worth using
_GUARANTEE = "The quotas nest on both sides, so a minimum-cost flow is optimal for each goal in turn."


@dataclass(frozen=True, eq=False)
class _Inexact:
    """A goal on values that are no short decimals: no allocation costs less than these shares do, less the error."""

    cost: Floats
    share: Floats
    error: float

    def shortfall(self, share: Floats) -> float:
        moved = np.flatnonzero(share != self.share)
        return max(0.0, math.fsum(self.cost[moved] * (share - self.share)[moved]) + self.error)


def misfit(problem: Problem) -> str | None:
    problem = _as_sums(problem)[0]
    for rule, measure in measures_of(problem):
        if measure.kind == "total":
            return f"{cite(rule)} is more than a sum over pairs"
    loads = _loads(problem)
    for goal in problem.goals:
        if isinstance(goal, MeasureGoal) and goal.measure.kind == ("max" if goal.maximize else "min"):
            return f"{cite(goal.rule)} is about the best single pair, and a flow can only improve the worst"
        if isinstance(goal, FairGoal) and goal not in loads and (reason := WorstOff.misfit(problem, goal)):
            return f"{cite(goal.rule)} {reason}"
    counting = _counting(problem, loads)
    if counting.others:
        return f"{cite(counting.others[0].rule)} does more than count pairs"
    plain = not problem.requirements and not loads and all(quota.per_member for quota in problem.quotas)
    if (plain and problem.allow.fractions is None) or Network.build(problem, counting) is not None:
        return None
    if blamed := crossing(counting.counts, problem.pair_count):
        return some((cite(count.source.rule) for count in blamed), len(blamed), 3) + " cannot nest with the rest"
    return "its bounds are not all short decimals or simple fractions"


def misfit_by_default(problem: Problem) -> str | None:
    goods = set(features(problem)) in ({"min"}, {"leximin"}) and np.all(problem.member_bounds("resource")[1] < 2)
    if goods and not _loads(problem):
        return "each resource goes to at most one agent, and the methods for goods do that faster"
    return None


def gives_way_to(problem: Problem) -> tuple[str, str] | None:
    """Results of `core` have keys, such as `fractional_optimum`, that users' scripts may read."""
    return ("core", "also reports what fairness costs") if _loads(problem) else None


def run(problem: Problem, run: Run) -> Outcome:
    problem, constants = _as_sums(problem)
    loads = _loads(problem)
    network = Network.build(problem, _counting(problem, loads))
    if network is None:
        raise Declined("the quotas overlap too much to be sorted into two sides")
    try:
        # Values that differ by rounding alone, such as 1/3 + 1/6 and 1/2, are a tie for the next goal.
        outcome = _solve(problem, network, loads, run, ROUNDING) or _solve(problem, network, loads, run, 0.0)
    except Infeasible:
        return Outcome("infeasible", guarantee="The quotas nest on both sides, and no flow meets them.")
    if outcome is None:
        raise Declined("rounding keeps it from proving the optimum within the gap")
    bounds = (
        bound + own if isinstance(bound, float) else bound
        for bound, own in zip(outcome.bounds, constants, strict=False)
    )
    return replace(outcome, bounds=tuple(bounds))


def _loads(problem: Problem) -> dict[Goal, Count]:
    """The fair goals that are met as convex costs on counts, each with its rows."""
    fair = (goal for goal in problem.goals if isinstance(goal, FairGoal) and WorstOff.misfit(problem, goal))
    return {goal: count for goal in fair if (count := load_count(problem, goal))}


def _counting(problem: Problem, loads: dict[Goal, Count]) -> Counting:
    counting = Counting.of(problem)
    return replace(counting, counts=(*counting.counts, *loads.values()))


def _solve(problem: Problem, network: Network, loads: dict[Goal, Count], run: Run, noise: float) -> Outcome | None:
    """None if taking `noise` for ties cost some goal more than the gap, as it can when the optimum is near 0."""

    def offer(flow: Ints) -> None:
        run.offer(Outcome("feasible", Allocation(network.shares(flow))))

    face, tickets = Face(network, lambda: run.expired, offer), _ticket_costs(problem)
    gap = relative_gap(run.settings.gap, integral=False)
    finished: list[_Inexact | None] = []
    leveled = [_leveled(problem, goal, network, loads.get(goal), run) for goal in problem.goals]
    notes, timed_out = [], False
    if len(network.tail) > solver.LARGE:
        offer(face.any_flow())
    try:
        for position, goal in enumerate(problem.goals):
            run.progress(f"flow: {goal.rule.name}")
            last = position == len(problem.goals) - 1 and tickets is None
            last_gap = (gap / 2 if problem.pair_count > _SMALL else 0.0) if last else None
            if (levels := leveled[position]) is not None:
                levels.optimize(face)
            finished.append(_optimize(face, goal, noise, last_gap) if levels is None else None)
            if not last and face.flow is not None:
                offer(face.flow)
        if tickets is not None:
            face.minimize(tickets, last_gap=0.0)
    except OutOfTime:
        timed_out = True
    share = network.shares(face.any_flow())
    shortfalls = [0.0 if each is None else each.shortfall(share) for each in finished]
    for position, each in enumerate(finished):
        size = 0.0 if each is None else abs(math.fsum((each.cost * share)[share > 0]))
        if shortfalls[position] <= COST_PRECISION * size:
            shortfalls[position] = 0.0
        elif shortfalls[position] > gap * size:
            return None
    optimal = len(finished) == len(problem.goals)
    bounds: list[GoalValue] = []
    if any(shortfalls) or not optimal:
        for goal, levels, short in zip(problem.goals, leveled, shortfalls, strict=False):
            bounds.append(_bound(goal, share, short) if levels is None else levels.value(share))
        if not optimal and (levels := leveled[len(finished)]) is not None:
            bounds.append(levels.bound(share))
        bounds += [None] * (len(problem.goals) - len(bounds))
    if problem.allow.fractions is not None and np.all(share == np.rint(share)):
        even = f"maximize leximin {'of count ' if problem.utility is None else ''}over each agent"
        notes.append(f"Every share is 0 or 1: the seed settled any ties. To spread the chances, add the goal `{even}`.")
    status: Status = "optimal" if optimal else "feasible"
    return Outcome(
        status, Allocation(share), tuple(bounds), _GUARANTEE if optimal else "", notes=tuple(notes), timed_out=timed_out
    )


def _leveled(
    problem: Problem, goal: Goal, network: Network, load: Count | None, run: Run
) -> Profile | WorstOff | Loads | None:
    if isinstance(goal, FairGoal) and load is not None:
        return Loads(goal, network.arcs_of(load), run)
    if isinstance(goal, ProfileGoal):
        assert problem.rank is not None
        return Profile(problem.rank, goal.maximize)
    return WorstOff(problem, goal, run) if isinstance(goal, FairGoal) else None


def _optimize(face: Face, goal: Goal, noise: float, last_gap: float | None) -> _Inexact | None:
    exact_gap = None if last_gap is None else 0.0
    if isinstance(goal, ChangesGoal):
        face.minimize(-goal.earlier.astype(np.float64), last_gap=exact_gap)
        return None
    assert isinstance(goal, MeasureGoal)
    cost = -goal.measure.values if goal.maximize else goal.measure.values
    decimals = as_integers(cost)
    if decimals is not None:
        cost, noise = decimals[0].astype(np.float64), 0.0
    if goal.measure.kind in ("min", "max"):
        pairs = goal.measure.rows[0]
        face.minimize_largest(pairs, cost[pairs], noise=noise)
        return None
    error = face.minimize(cost, noise=noise, last_gap=last_gap if decimals is None else exact_gap)
    return _Inexact(cost, face.network.shares(face.any_flow()), error) if decimals is None else None


def _ticket_costs(problem: Problem) -> Floats | None:
    """Where the goals leave open who gets one place and who none, the better ticket is served.

    The sets that can be served form a matroid, so these costs pick the best set in ticket order. Other ties fall to
    the solver, which knows agents and resources only by their lottery order, and so treats equals equally.
    """
    lower, upper = problem.member_bounds("agent")
    optional = (lower <= 0) & (upper < 2)
    if not optional.any():
        return None
    return np.where(optional, np.arange(len(optional)) - len(optional), 0.0)[problem.pair_agent]


def _bound(goal: Goal, share: Floats, shortfall: float) -> GoalValue:
    """The value of a finished goal, made better by the most that it may fall short."""
    if isinstance(goal, ChangesGoal):
        return goal.lost + math.fsum(1 - share[goal.earlier])
    assert isinstance(goal, MeasureGoal)
    measure = goal.measure
    pairs = measure.rows[0][share[measure.rows[0]] > 0]
    if measure.kind != "sum" and not len(pairs):
        return None
    if measure.kind in ("min", "max"):
        return float(measure.values[pairs].min() if measure.kind == "min" else measure.values[pairs].max())
    total = math.fsum(measure.values[pairs] * share[pairs]) + (shortfall if goal.maximize else -shortfall)
    return total if measure.kind == "sum" else total / math.fsum(share[pairs])


def _as_sums(problem: Problem) -> tuple[Problem, list[float]]:
    """The problem with each total of sums and changes as a plain sum, and the constant that each goal has lost."""
    found = [_as_sum(goal) for goal in problem.goals]
    goals = tuple(goal for goal, _ in found)
    return problem if goals == problem.goals else replace(problem, goals=goals), [constant for _, constant in found]


def _as_sum(goal: Goal) -> tuple[Goal, float]:
    if not isinstance(goal, MeasureGoal) or goal.measure.kind != "total":
        return goal, 0.0
    values, constant = np.zeros((len(goal.measure.terms), len(goal.measure.values))), 0.0
    for own, term in zip(values, goal.measure.terms, strict=True):
        if isinstance(part := term.part, Measure):
            own += term.factor * part.values
        elif isinstance(part, Changes):
            own[part.earlier.index] = -term.factor
            constant += term.factor * float(part.lost[0] + len(part.earlier.index))
        else:
            return goal, 0.0
    if (exact := as_integers(values.ravel())) is None:  # a gap would be relative to the wrong number
        return goal, 0.0
    summed = exact[0].reshape(values.shape).sum(axis=0) / exact[1]
    return replace(goal, measure=replace(goal.measure, kind="sum", values=summed)), constant

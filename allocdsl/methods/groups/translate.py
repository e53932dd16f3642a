"""Problem -> Market and Objectives, and choices and values back again."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from allocdsl.formulation import Concave, Linear
from allocdsl.ir import (
    Allocation,
    Bools,
    FairGoal,
    Floats,
    Goal,
    Ints,
    Measure,
    MeasureGoal,
    Problem,
    Quota,
    Ragged,
    Threshold,
    as_integers,
    scatter,
)
from allocdsl.ir.tolerances import COUNT_NOISE, LAST_BITS, extreme_noise, scaled_power
from allocdsl.methods.groups.market import Infeasible, Limit, Market, Totals
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.shape import integer_bounds
from allocdsl.runtime.run import Declined


def market_of(problem: Problem) -> Market:
    """The market of a problem that `shape.misfit` passes. Raises Infeasible if an agent has no option."""
    fewest, most = integer_bounds(problem, "agent")
    lower, upper = integer_bounds(problem, "resource")
    usable = _within_extremes(problem)
    if np.any(most < 1):
        usable &= (most >= 1)[problem.pair_agent]
    if problem.allow.extra_seats is None and np.any(upper < 1):
        usable &= (upper >= 1)[problem.pair_resource]
    pair = np.flatnonzero(usable)
    agent, resource = (member[pair].astype(np.intp) for member in (problem.pair_agent, problem.pair_resource))
    if len(free := np.flatnonzero(fewest <= 0)):
        at = np.searchsorted(agent, free, side="right")
        pair, agent, resource = np.insert(pair, at, -1), np.insert(agent, at, free), np.insert(resource, at, len(upper))
    start = np.flatnonzero(np.diff(agent, prepend=-1))
    if len(start) < len(problem.agents) or np.any(fewest > np.minimum(most, 1)):
        raise Infeasible
    if np.any(lower > upper):
        if problem.allow.extra_seats is None:
            raise Infeasible
        raise Declined("some resource must take more than its capacity")
    counts = Totals(Linear.of(np.arange(len(upper))), resource, len(upper) + 1, np.ones(len(pair)))
    loads = Limit(counts, np.where(lower > 0, lower, -np.inf), upper)
    market = Market(agent, start, pair, loads, spare=min(problem.allow.seat_limit or 0, len(start)))
    limits = [limit for quota in problem.quotas for limit in _quota_limits(problem, market, quota)]
    for requirement in problem.requirements:
        if isinstance(requirement, Threshold):
            limits += _threshold_limits(problem, market, requirement)
    return market.with_limits(*(limit for limit in limits if limit.row_count))


def _within_extremes(problem: Problem) -> Bools:
    """The pairs that no `min(E) >=` or `max(E) <=` rules out."""
    usable = np.ones(problem.pair_count, dtype=bool)
    for rule in problem.requirements:
        if isinstance(rule, Threshold) and rule.measure.kind in ("min", "max"):
            rows = rule.measure.rows
            value = rule.measure.values[rows.index]
            beyond = np.maximum(rule.lower[rows.row] - value, value - rule.upper[rows.row])
            usable[rows.index[beyond > extreme_noise(value) + LAST_BITS * np.abs(value)]] = False
    return usable


def _quota_limits(problem: Problem, market: Market, quota: Quota) -> Iterator[Limit]:
    if quota.plain and quota.per_member:
        return
    count = Linear.sums(quota.rows, quota.weight)
    missing = np.full(len(count), np.inf)
    lower, upper = -missing if quota.lower_percent else quota.lower, missing if quota.upper_percent else quota.upper
    if quota.weight is None:
        if problem.allow.fractions is None:
            lower, upper = np.ceil(lower - COUNT_NOISE), np.floor(upper + COUNT_NOISE)
        lower = np.where(lower > 0, lower, -np.inf)
    yield Limit(_over_pairs(problem, market, count), lower, upper, quota)
    for part, bound, percent in (
        ("lower", quota.lower, quota.lower_percent),
        ("upper", quota.upper, quota.upper_percent),
    ):
        if percent:
            whole = Linear.sums(quota.totals, quota.weight)[np.arange(len(count)) // max(quota.width, 1)]
            yield _ratio_limit(problem, market, count, whole, bound / 100, quota, part)


def _threshold_limits(problem: Problem, market: Market, threshold: Threshold) -> Iterator[Limit]:
    measure = threshold.measure
    if measure.kind == "sum":
        yield Limit(totals_of(problem, market, measure), threshold.lower, threshold.upper, threshold)
    elif measure.kind == "mean":
        total, count = Linear.sums(measure.rows, measure.values), Linear.sums(measure.rows)
        yield _ratio_limit(problem, market, total, count, threshold.lower, threshold, "lower")
        yield _ratio_limit(problem, market, total, count, threshold.upper, threshold, "upper")


def _ratio_limit(
    problem: Problem, market: Market, top: Linear, bottom: Linear, bound: Floats, source: Quota | Threshold, part: str
) -> Limit:
    """A bound on `top / bottom`, as one on `top - bound * bottom`."""
    stated, missing = np.isfinite(bound), np.full(len(bound), np.inf)
    margin = (top * stated - bottom * np.where(stated, bound, 0.0)).merged()
    cancelled = np.abs(margin.value) <= 1e-14 * np.abs(bound[margin.row])
    margin = replace(margin, value=np.where(cancelled, 0.0, margin.value))
    zero = np.where(stated, 0.0, np.inf)
    lower, upper = (-zero + 0.0, missing) if part == "lower" else (-missing, zero)
    return Limit(_over_pairs(problem, market, margin), lower, upper, source, part)


def _over_pairs(problem: Problem, market: Market, terms: Linear) -> Totals:
    option = scatter(market.pair, np.arange(market.option_count), problem.pair_count + 1, fill=-1)
    column = option[terms.column]
    kept = column >= 0
    over = Linear.entries(len(terms), terms.row[kept], column[kept], terms.value[kept])
    return Totals.over_options(over, market.option_count)


def totals_of(problem: Problem, market: Market, measure: Measure) -> Totals:
    """The sum of a measure's values in each of its rows."""
    members = None
    if not measure.sets:
        members = Ragged.single(np.arange(len(problem.agents)))
    elif all(selection.side == "agent" for selection in measure.sets):
        members = Ragged.stack([selection.members for selection in measure.sets])
    if members is None or not np.array_equal(members.sums(problem.agent_pairs.sizes), measure.rows.sizes):
        return _over_pairs(problem, market, Linear.sums(measure.rows, measure.values))
    values = np.append(measure.values, 0.0)[market.pair]
    return Totals(Linear.sums(members), market.agent, len(problem.agents), values, by_agent=True)


def measure_of(goal: Goal) -> Measure:
    assert isinstance(goal, FairGoal | MeasureGoal)
    return goal.measure


def factors(goal: Goal) -> Floats:
    """What turns each row's sum into the total of the objective; 0 for a null mean, which takes no part."""
    measure = measure_of(goal)
    factor = np.full(len(measure.rows), 1.0 if goal.maximize else -1.0)
    if measure.kind == "mean":
        assert measure.counts is not None
        factor = factor / np.where(measure.counts > 0, measure.counts, np.inf)
    return factor / goal.weight if is_extreme(goal) and isinstance(goal, FairGoal) else factor


def is_extreme(goal: Goal) -> bool:
    return isinstance(goal, FairGoal) and goal.combine not in ("nash", "ces", "welfare")


def is_leximin(goal: Goal) -> bool:
    return isinstance(goal, FairGoal) and goal.combine in ("leximin", "leximax")


def objective_of(problem: Problem, market: Market, goal: Goal | None) -> Objective:
    """A goal's objective, without the totals that can take no part. No goal is a total that is always 0."""
    if goal is None:
        nothing = Totals(Linear.constants(0.0), market.agent, len(market.start), np.zeros(market.option_count), True)
        return Objective.over(market, "sum", nothing)
    measure, factor = measure_of(goal), factors(goal)
    totals = totals_of(problem, market, measure).times(factor)
    if not isinstance(goal, FairGoal) or is_extreme(goal):
        objective = Objective.over(market, "min" if is_extreme(goal) else "sum", totals)
        return replace(objective, step=_step(problem, measure, factor)).only(factor != 0)
    rows = np.arange(len(totals))
    if goal.combine == "welfare":
        curve = Concave("curve", rows, goal.weight, curve=goal.curve)
        return Objective.over(market, "concave", totals, curve).only(factor != 0)
    curve = Concave("log" if goal.combine == "nash" else "power", rows, goal.weight, goal.exponent)
    objective = Objective.over(market, "concave", totals, curve)
    objective = objective.only(objective.most > 0)
    if goal.powers_fit or not len(objective):
        return objective
    base = float(objective.most.min())
    totals, least, most = objective.totals.times(1 / base), objective.least / base, objective.most / base
    return replace(objective, totals=totals, least=least, most=most, base=base)


def _step(problem: Problem, measure: Measure, factor: Floats) -> float:
    size = np.abs(factor[factor != 0])
    if problem.allow.fractions is not None or np.ptp(size) > 0 or (decimals := as_integers(measure.values)) is None:
        return 0.0
    return float(size[0]) * max(int(np.gcd.reduce(decimals[0])), 1) / decimals[1]


def stated_value(goal: Goal, objective: Objective, value: float) -> float:
    """An objective's value as the goal states it."""
    if objective.is_nash:
        return float(np.exp(min(value / objective.size(value), 700.0))) if len(objective) else 0.0
    value = scaled_power(value, objective.base, objective.exponent)
    return (value if goal.maximize else -value) + 0.0


def allocation_of(problem: Problem, market: Market, options: Ints, shares: Floats | float = 1.0) -> Allocation:
    share = scatter(market.pair[options], shares, problem.pair_count + 1)
    return Allocation(share[:-1])


def choice_of(market: Market, allocation: Allocation) -> Ints:
    """The options of a whole allocation that meets the market's rules."""
    return market.top(np.arange(market.option_count), np.append(allocation.share, 0.5)[market.pair])

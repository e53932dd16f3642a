"""Recomputes a bound on the first goal from prices, in one pass over the pairs.

At any weights on the totals and any prices on the resources and rules, no allocation's weighted totals exceed what the
agents would get if each took her best pair at those prices, plus the worth of the capacities.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from allocdsl import words
from allocdsl.audit.groups.named import by_row, finite, needed_seats
from allocdsl.audit.tally import Tally
from allocdsl.ir import Bools, Check, FairGoal, Floats, Ints, MeasureGoal, Problem, Quota, Ragged, Threshold
from allocdsl.ir.tolerances import COUNT_NOISE, LAST_BITS, ROW_PRECISION, extreme_noise
from allocdsl.words import some

NAME = "the bound by prices"


def first_goal(problem: Problem) -> FairGoal | MeasureGoal:
    goal = problem.goals[0]
    if not isinstance(goal, FairGoal | MeasureGoal) or goal.measure.kind not in ("sum", "mean"):
        raise ValueError("prices bound only a goal of sums or means")
    if problem.utility_cap or problem.value_function or problem.allow.transfers or problem.allow.poor:
        raise ValueError("prices do not bound this kind of model")
    return goal


def check_bound(tally: Tally, claims: Mapping[str, Any]) -> Check:
    problem, goal = tally.problem, first_goal(tally.problem)
    measure, sign = goal.measure, 1.0 if goal.maximize else -1.0
    weights = by_row(claims["weights"], measure.label, len(measure.rows), np.nan)
    listed, claimed = ~np.isnan(weights), finite(claims["bound"])
    factor = np.full(len(weights), sign)
    if measure.kind == "mean":
        if measure.counts is None:
            raise ValueError("no quota fixes the count of the mean")
        factor = np.where(measure.counts > 0, sign / np.maximum(measure.counts, COUNT_NOISE), 0.0)
    if np.any(weights < 0) or not listed.any() or np.any(listed & (factor == 0)):
        raise ValueError("weights must be at least 0, and on totals that take part")
    curved = isinstance(goal, FairGoal) and goal.combine in ("nash", "ces", "welfare")
    if isinstance(goal, FairGoal) and not curved:
        factor = factor / goal.weight
    weights = np.where(listed, weights, 0.0)
    usable = _usable(problem)
    score = measure.values * _spread(measure.rows, weights * factor, problem.pair_count)
    worth = _worth(problem, claims, score, usable)
    condition = ""
    if isinstance(goal, FairGoal) and curved:
        idle = np.flatnonzero(~listed & (factor != 0))
        if len(idle) and goal.combine == "welfare":
            raise ValueError("a total has no weight")
        if len(doubted := idle[measure.rows.take(idle).sums(usable & (measure.values > 0)) > 0]):
            condition = f", if {some(map(measure.label, doubted), len(doubted), 3)} can gain nothing"
            if not problem.allow.unlimited_seats and np.any(tally.measure(measure).values[doubted] > 0):
                return Check(NAME, None, False, "it leaves out a total that this allocation makes positive")
        if goal.combine != "welfare" and measure.values.min(initial=0.0) < 0:
            raise ValueError("prices bound nash and ces only where no value is negative")
        bound = _nash_bound(goal.weight[listed], weights[listed], worth) if goal.combine == "nash" else np.inf
        if not bound <= claimed * (1 + ROW_PRECISION):
            bound = _curved_bound(problem, goal, listed, weights[listed], factor[listed], worth)
    else:
        bound = sign * worth / float(weights.sum())
    noise = ROW_PRECISION * abs(bound) + 1e-11 * float(np.abs(measure.values).max(initial=0.0))
    holds = bool(np.isfinite(bound) and sign * (claimed - bound) >= -noise)
    within = " within the capacities" if problem.allow.unlimited_seats else ""
    within += f" and {words.counted(seats, 'more seat')}" if within and (seats := needed_seats(claims)) else ""
    detail = f"no allocation{within} beats {words.number(bound)}{condition}"
    return Check(
        NAME, None, holds, detail if holds else f"it claims {words.number(claimed)}, but proves only that {detail}"
    )


def _spread(rows: Ragged, numbers: Floats, pair_count: int) -> Floats:
    """For each pair, the sum of the numbers of its rows."""
    return np.bincount(rows.index, np.repeat(numbers, rows.sizes), pair_count).astype(np.float64, copy=False)


def _integral(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Bounds on a count, which round inward unless shares may be fractions."""
    return (lower, upper) if problem.allow.fractions else (np.ceil(lower - COUNT_NOISE), np.floor(upper + COUNT_NOISE))


def _usable(problem: Problem) -> Bools:
    """The pairs that no rule forbids outright."""
    usable = (_integral(problem, *problem.member_bounds("agent"))[1] > 0)[problem.pair_agent]
    if problem.allow.extra_seats is None:
        usable &= (_integral(problem, *problem.member_bounds("resource"))[1] > 0)[problem.pair_resource]
    for rule in problem.requirements:
        if isinstance(rule, Threshold) and rule.measure.kind in ("min", "max"):
            rows = rule.measure.rows
            value = rule.measure.values[rows.index]
            beyond = rule.lower[rows.row] - value if rule.measure.kind == "min" else value - rule.upper[rows.row]
            usable[rows.index[beyond > extreme_noise(value) + LAST_BITS * np.abs(value)]] = False
    return usable


def _bound_worth(prices: Floats, lower: Floats, upper: Floats) -> float:
    return float(prices[prices > 0] @ upper[prices > 0] + prices[prices < 0] @ lower[prices < 0])


def _worth(problem: Problem, claims: Mapping[str, Any], score: Floats, usable: Bools) -> float:
    """The most that the pairs' scores can add up to in any allocation."""
    resources = problem.resources
    prices = by_row(claims["prices"], resources.names.__getitem__, len(resources), 0.0)
    spare = (
        needed_seats(claims)
        if problem.allow.unlimited_seats
        else min(problem.allow.seat_limit or 0, len(problem.agents))
    )
    worth = _bound_worth(prices, *_integral(problem, *problem.member_bounds("resource")))
    worth += spare * float(prices.max(initial=0.0))
    score = score - prices[problem.pair_resource]
    for entry in claims.get("rule_prices", ()):
        charge, rule_worth = _priced_rule(problem, entry)
        score, worth = score - charge, worth + rule_worth
    fewest, most = _integral(problem, *problem.member_bounds("agent"))
    pairs = problem.agent_pairs
    if np.any(np.minimum(most, pairs.sizes) > 1) or np.any((fewest > 0) & (fewest < 1)):
        raise ValueError("prices bound only a model in which each agent gets one resource or none")
    best, filled = np.full(len(pairs), -np.inf), np.flatnonzero(pairs.sizes)
    best[filled] = np.maximum.reduceat(np.where(usable, score, -np.inf), pairs.start[filled])
    return worth + float(np.where(fewest > 0, best, np.maximum(best, 0.0)).sum())


def _priced_rule(problem: Problem, entry: Mapping[str, Any]) -> tuple[Floats, float]:
    """What a quota's or threshold's prices charge each pair, and what its bounds are worth at them."""
    rules: list[Quota | Threshold] = [rule for rule in problem.requirements if isinstance(rule, Threshold)]
    rules += problem.quotas
    named = [rule for rule in rules if rule.rule.name == entry["rule"]]
    rule = next((rule for rule in named if rule.rule.line == entry["line"]), None) or named[0]
    part, count, lower, upper = entry["part"], problem.pair_count, rule.lower, rule.upper
    if isinstance(rule, Quota):
        if rule.soft or rule.or_none or rule.is_capacity:
            raise ValueError(f"`{rule.rule.name}` cannot be priced")
        rows, label, weight = rule.rows, rule.label, np.ones(count) if rule.weight is None else rule.weight
        ratios = {"lower": rule.lower_percent, "upper": rule.upper_percent}
    else:
        if rule.measure.kind not in ("sum", "mean"):
            raise ValueError(f"`{rule.rule.name}` cannot be priced")
        rows, label, weight = rule.measure.rows, rule.measure.label, rule.measure.values
        ratios = dict.fromkeys(("lower", "upper"), rule.measure.kind == "mean")
    prices = by_row(entry["prices"], label, len(rows), 0.0)
    charge = weight * _spread(rows, prices, count)
    if not part:
        if isinstance(rule, Quota) and rule.weight is None:
            lower, upper = _integral(problem, lower, upper)
        return charge, _bound_worth(
            prices, lower - np.inf if ratios["lower"] else lower, upper + np.inf if ratios["upper"] else upper
        )
    bound = np.where(prices != 0, lower if part == "lower" else upper, 0.0)
    if not ratios[part] or np.any(prices > 0 if part == "lower" else prices < 0) or not np.isfinite(bound).all():
        raise ValueError(f"the prices of `{rule.rule.name}` do not fit its bounds")
    if isinstance(rule, Threshold):
        return charge - _spread(rows, prices * bound, count), 0.0
    by_set = (prices * bound / 100).reshape(len(rule.totals), rule.width).sum(axis=1)
    return charge - weight * _spread(rule.totals, by_set, count), 0.0


def agent_ranges(problem: Problem, rows: Ragged, values: Floats, usable: Bools) -> tuple[Ints, Floats, Floats]:
    """For each agent in each row: the row, and the least and the most that she can add to it. `values` are by entry."""
    kept = usable[rows.index]
    row, agent, values = rows.row[kept], problem.pair_agent[rows.index[kept]], values[kept]
    first = np.flatnonzero(np.diff(row * len(problem.agents) + agent, prepend=-1))
    least, most = np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
    outside = np.diff(first, append=len(agent)) < problem.agent_pairs.sums(usable)[agent[first]]
    outside |= problem.member_bounds("agent")[0][agent[first]] <= COUNT_NOISE
    return row[first], np.where(outside & (least > 0), 0.0, least), np.where(outside & (most < 0), 0.0, most)


def _nash_bound(weight: Floats, weights: Floats, worth: float) -> float:
    """Each total spends its part of the worth. A cheap form of `_curved_bound`, blind to the totals' ranges."""
    with np.errstate(all="ignore"):
        return float(np.exp(weight @ np.log(max(worth, 0.0) * weight / weight.sum() / weights) / weight.sum()))


def _curved_bound(
    problem: Problem, goal: FairGoal, listed: Bools, weights: Floats, factor: Floats, worth: float
) -> float:
    """The most that the goal can be when its weighted totals are at most `worth`."""
    rows, weight = goal.measure.rows, goal.weight[listed]

    def curve(totals: Floats) -> tuple[Floats, Floats]:
        if goal.curve is not None:
            return goal.curve.tangent(totals)
        if goal.combine == "nash":
            return np.log(totals), 1 / totals
        return np.sign(goal.exponent) * totals**goal.exponent, abs(goal.exponent) * totals ** (goal.exponent - 1)

    row, *ends = agent_ranges(problem, rows, goal.measure.values[rows.index], _usable(problem))
    low, high = (factor * np.bincount(row, end, len(rows))[listed] for end in ends)
    with np.errstate(all="ignore"):
        for _ in range(120):
            value, slope = curve(middle := (low + high) / 2)
            rising = ~np.isfinite(value) | ~(weight * slope <= weights)
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        bound = worth + float((weight * curve(high)[0] - weights * low).sum())
        return float(np.exp(bound / weight.sum())) if goal.combine == "nash" else bound

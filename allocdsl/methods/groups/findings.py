"""What a result shows beside the allocation: the certificate, and tables on groups, fairness and seats."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from allocdsl.ir import Certificate, FairGoal, Floats, Goal, Ints, Measure, Problem, Quota, Ragged, Section
from allocdsl.methods.groups import prices as price_method
from allocdsl.methods.groups.market import Infeasible, Market
from allocdsl.methods.groups.objective import Objective
from allocdsl.methods.groups.optimum import Optimum
from allocdsl.methods.groups.relaxation import LOW_DIMENSION, relax
from allocdsl.methods.groups.translate import factors, measure_of, stated_value, totals_of
from allocdsl.runtime.run import Declined, OutOfTime, Run
from allocdsl.words import counted

BOUND = " Prices on the groups and the resources bound what any allocation, even a fractional one, can reach."

_SEATS_SHOWN = 10


def short_capacities(seats: int) -> str:
    return (
        f"even fractions cannot meet the rules without {counted(seats, 'more seat')}, "
        "so the optimum to reach is the best with that many"
    )


def names(label: Callable[[int], str], count: int) -> list[str]:
    """The rows' names in a certificate. A name that comes again is numbered."""
    seen: Counter[str] = Counter()
    numbered = []
    for name in map(label, range(count)):
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return numbered


def _by_row(optimum: Optimum, numbers: Floats) -> dict[str, float]:
    assert optimum.goal is not None
    measure = measure_of(optimum.goal)
    known = names(measure.label, len(measure.rows))
    return {known[row]: float(number) + 0.0 for row, number in zip(optimum.objective.rows, numbers, strict=True)}


def _in_own_terms(optimum: Optimum, totals: Floats) -> Floats:
    """An objective's totals as the sums or means that the goal names."""
    assert optimum.goal is not None
    measure, rows = measure_of(optimum.goal), optimum.objective.rows
    sums = totals * optimum.objective.base / factors(optimum.goal)[rows]
    return sums if measure.kind == "sum" or measure.counts is None else sums / measure.counts[rows]


def targets(optimum: Optimum, due: Floats) -> dict[str, float]:
    return {} if optimum.goal is None else _by_row(optimum, _in_own_terms(optimum, due))


def certificate(problem: Problem, first: Optimum, **claims: Any) -> Certificate:
    """The claims, with the prices that bound the first goal where the audit can follow them."""
    market, relaxed = first.levels[0].market, first.levels[0].relaxed
    priced = [
        (limit, price) for limit, price in zip(market.side, relaxed.prices.limits[1:], strict=True) if price.any()
    ]
    in_own_units = first.objective.base == 1 and np.isfinite(relaxed.bound)
    if first.goal is not None and in_own_units and all(limit.source is not None for limit, _ in priced):
        loads, rules = relaxed.prices.limits[0], []
        for limit, price in priced:
            source = limit.source
            assert source is not None
            known = names(source.label if isinstance(source, Quota) else source.measure.label, len(price))
            rows = {known[row]: -float(price[row]) for row in np.flatnonzero(price)}
            rules.append({"rule": source.rule.name, "line": source.rule.line, "part": limit.part, "prices": rows})
        claims = {
            "bound": stated_value(first.goal, first.objective, relaxed.bound),
            "weights": _by_row(first, relaxed.prices.goal),
            "prices": {
                problem.resources.names[at]: -float(loads[at]) for at in problem.resources.input_order if loads[at]
            },
            **({"rule_prices": rules} if rules else {}),
            **claims,
        }
    return {"groups": claims} if claims else {}


def sections(
    problem: Problem,
    market: Market,
    optima: Sequence[Optimum],
    options: Ints,
    run: Run,
    shares: Floats | float = 1.0,
    owed: bool = False,
) -> tuple[Section, ...]:
    """`owed`: the allocation had to reach each fractional optimum."""
    fair = next((optimum for optimum in optima if isinstance(optimum.goal, FairGoal)), None)
    found: list[Section] = []
    if fair is not None and fair.goal is not None:
        found.append(_groups(fair, options, shares, owed))
        with suppress(OutOfTime, Infeasible, Declined):
            held = market if fair is optima[0] else fair.levels[0].market  # which keeps the earlier goals
            found += _price_of_fairness(problem, held, fair.goal, options, shares, run)
    return (*found, *_dearest_seats(problem, optima[0]))


def _digits(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def _groups(optimum: Optimum, options: Ints, shares: Floats | float, owed: bool) -> Section:
    assert optimum.goal is not None
    measure, objective = measure_of(optimum.goal), optimum.objective
    sharp = owed or objective.kind != "concave" or optimum.levels[0].market.dimension <= LOW_DIMENSION
    reached = _in_own_terms(optimum, objective.totals.at(options, shares))
    best = _in_own_terms(optimum, optimum.due(optimum.totals) if owed else optimum.totals)
    digits = 7 if sharp else 4
    rows = [
        (measure.label(row), _digits(value, 12) + 0.0, _digits(fractional, digits) + 0.0)
        for row, value, fractional in zip(objective.rows, reached, best, strict=True)
    ]
    text = f"{measure.text} here and in a best fractional allocation, which is known to about {digits} digits."
    if owed and objective.kind == "min" and not optimum.is_leximin:
        text = f"{measure.text} here, beside what the best fractional allocation secures for every group."
    if left_out := len(measure.rows) - len(objective):
        text += f" Left out: {left_out:,} that can gain nothing."
    return group_section(rows, text)


def group_section(rows: Sequence[tuple[str, float, float]], text: str) -> Section:
    return Section(
        "fractional_optimum",
        "Groups beside the fractional optimum",
        ("group", "value", "fractional"),
        sorted(rows),
        text,
    )


def _price_of_fairness(
    problem: Problem, market: Market, goal: Goal, options: Ints, shares: Floats | float, run: Run
) -> Iterator[Section]:
    values, utility = measure_of(goal).values, problem.utility
    is_utility = utility is not None and bool(np.all((values == utility) | (values == 0)))
    values = utility if utility is not None and is_utility else values
    measure = Measure("sum", "", values, Ragged.single(np.arange(problem.pair_count)))
    sign = 1.0 if goal.maximize else -1.0
    plain = Objective.over(market, "sum", totals_of(problem, market, measure).times(sign))
    reached, small = float(plain.totals.at(options, shares)[0]), market.dimension <= LOW_DIMENSION
    if run.expired or (not small and price_method.price_count(market) > price_method.MOST_PRICES):
        return
    best = relax(market, plain, run).bound if small else price_method.rough_bound(market, plain, run)
    exact = small and (not market.side or problem.allow.fractions is not None)
    lost = max(best - reached, 0.0) if best - reached > 1e-9 * abs(best) else 0.0
    percent = _digits(100 * lost / abs(best), 3) if abs(best) > 1e-9 * plain.totals.unit[0] else None
    row = (_digits(sign * reached, 12) + 0.0, _digits(sign * best, 8) + 0.0, percent, exact)
    what = "total utility" if is_utility else f"plain total behind {measure_of(goal).text}"
    rules = "rules" if goal is problem.goals[0] else "rules and earlier goals"
    text = f"The {what} here, and the best that the same {rules} allow when groups are ignored."
    if not exact:
        text += " That best is an upper estimate, so the true price is at most this."
    if problem.allow.unlimited_seats:
        text += " It is found without the seats that rounding added."
    yield Section("price_of_fairness", "Price of fairness", ("total", "best", "percent lost", "exact"), [row], text)


def _dearest_seats(problem: Problem, optimum: Optimum) -> Iterator[Section]:
    relaxed, goal = optimum.levels[0].relaxed, optimum.goal
    if goal is None or not np.isfinite(relaxed.bound) or optimum.objective.base != 1:
        return
    price, now = -relaxed.prices.limits[0], stated_value(goal, optimum.objective, relaxed.bound)
    dearest = np.argsort(-price, kind="stable")[:_SEATS_SHOWN]
    gains = [abs(stated_value(goal, optimum.objective, relaxed.bound + price[at]) - now) for at in dearest]
    rows = [
        (problem.resources.names[at], _digits(gain, 3))
        for at, gain in zip(dearest, gains, strict=True)
        if price[at] > 0 and gain > 1e-10 * abs(now)
    ]
    if rows:
        text = (
            f"By the prices, one more seat there improves the fractional optimum of `{goal.rule.text}` "
            "by at most about this much. With ties it can be less."
        )
        yield Section("seat_values", "Where a further seat would help most", ("resource", "gain"), rows, text)

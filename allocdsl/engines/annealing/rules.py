"""Quotas, requirements and measures as cells."""

from __future__ import annotations

from collections.abc import Iterator
from typing import assert_never

import numpy as np

from allocdsl.engines.annealing.cells import OR_NONE, RANGE, SQUARE, TABLE, Cells, Network
from allocdsl.engines.pricing.options import Options
from allocdsl.formulation import Linear
from allocdsl.formulation.linear import Numbers, spread
from allocdsl.formulation.scaling import ceil, difference, floor, scaled
from allocdsl.ir import Changes, Floats, Measure, Meetings, Part, Problem, Quota, Threshold, Used, Violation

_GIVE = 1e-10  # of the least coefficient: by which a total that lies on no grid may pass a bound


def network_of(problem: Problem) -> Network:
    """The hard rules. `require together` and the plain quotas on single agents have shaped the options."""
    options = Options.of(problem, [(problem.agent_pairs, None)])  # each agent's own total keeps her a unit apart
    network = Network(problem, options)
    for quota in problem.quotas:
        is_of_units = network.by_agents and quota.plain and quota.per_member and quota.first.side == "agent"
        if not quota.soft and not is_of_units:
            for rows, lower, upper, count in _ranges(network, quota):
                require(network, rows, lower, upper, count)
            if quota.listed is not None:
                require(network, _off_the_list(network, quota, False), -np.inf, 0.0)
    for each in problem.requirements:
        if isinstance(each, Threshold):
            _add_threshold(network, each.measure, each.lower, each.upper)
    return network


def require(network: Network, rows: Linear, lower: Numbers, upper: Numbers, unless_none: Linear | None = None) -> None:
    """Keep the expressions within bounds, as exactly as the audit judges them."""
    lower, upper = spread(lower, len(rows)) - rows.constant, spread(upper, len(rows)) - rows.constant
    units = scaled(rows - rows.constant, network.integral)
    lower, upper = lower * units.scale, upper * units.scale
    if step := units.step:
        give = 0.0 if units.integral else step / 4
        lower, upper = ceil(lower / step, units.scale) * step, floor(upper / step, units.scale) * step
    else:
        give = _GIVE * float(np.abs(units.rows.value).min(initial=units.scale))
    count = None if unless_none is None else scaled(unless_none, network.integral).rows
    network.require(Cells.of(0 if count is None else OR_NONE, units.rows, count, lower - give, upper + give))


def total(network: Network, measure: Measure) -> Linear:
    """A sum, or a total of terms, for each row."""
    if measure.kind == "total":
        terms = [_part(network, term.part) * term.factor for term in measure.terms]
        return sum(terms[1:], terms[0]).merged()
    problem, rows = network.problem, network.options.sums(measure.rows, measure.values)
    if not measure.is_utility or problem.utility_cap is None:
        return rows
    own = network.options.sums(problem.agent_pairs, measure.values)
    beyond = _distances(network, own, np.full(len(own), -np.inf), problem.utility_cap.limit, None, False)
    firsts = measure.rows.keep(np.diff(problem.pair_agent, prepend=-1) != 0)  # a row has all of her pairs or none
    return rows - beyond[problem.pair_agent[firsts.index]].grouped(firsts.row, len(firsts))


def violations(network: Network, quota: Quota, squared: bool = False) -> Linear:
    """By how much each row of a soft quota is missed."""
    sides = [_distances(network, *each, squared) for each in _ranges(network, quota)]
    return sum(sides, _off_the_list(network, quota, squared))


def _off_the_list(network: Network, quota: Quota, squared: bool) -> Linear:
    """For each row that lists its counts, the distance to the nearest, from a table; 0 for the other rows."""
    distances, rows = Linear.constants(np.zeros(len(quota.rows))), quota.listed_rows
    if quota.listed is not None:
        lists, kind = np.unique(quota.listed[rows], axis=0, return_inverse=True)
        for position, listed in enumerate(lists):
            own = rows[kind.ravel() == position]
            table = np.abs(np.arange(quota.rows.sizes[own].max() + 1)[:, None] - listed).min(axis=1)
            cells = Cells.of(TABLE | SQUARE * squared, network.options.sums(quota.rows.take(own)), None, 0, 1, table)
            distances += network.inner(cells, bool(np.all(table == np.rint(table)))).grouped(own, len(distances))
    return distances


def _part(network: Network, part: Part) -> Linear:
    options = network.options
    match part:
        case Measure():
            return total(network, part)
        case Meetings():
            one, other = options.pair_option[part.one], options.pair_option[part.other]
            can = np.flatnonzero((one >= 0) & (other >= 0))
            each = Linear.entries(len(one), can, network.products(one[can], other[can]), part.values[can])
            return each.added(part.rows)
        case Used():
            ones = Linear.constants(np.ones(len(part.pairs)))
            used = network.inner(Cells.of(RANGE | OR_NONE, options.sums(part.pairs), ones, upper=0.0), integral=True)
            return (used * part.cost).added(part.cells)
        case Violation():
            return violations(network, part.quota, part.squared).added(part.quota_rows)
        case Changes():
            return part.lost + part.earlier.sizes - options.sums(part.earlier)
    assert_never(part)


def _ranges(network: Network, quota: Quota) -> Iterator[tuple[Linear, Floats, Floats, Linear | None]]:
    """Expressions with their bounds, and the counts if `or none` excuses them. A percentage takes one of its own."""
    count = network.options.sums(quota.rows, quota.weight)
    excuse, endless = count if quota.or_none else None, np.full(len(count), np.inf)
    if not (quota.lower_percent or quota.upper_percent):
        lower, upper = quota.lower.copy(), quota.upper.copy()
        lower[quota.listed_rows], upper[quota.listed_rows] = -np.inf, np.inf
        yield count, lower, upper, excuse
        return
    totals = network.options.sums(quota.totals, quota.weight)[np.arange(len(count)) // max(quota.width, 1)]
    for sign, bound, percent in ((1.0, quota.lower, quota.lower_percent), (-1.0, quota.upper, quota.upper_percent)):
        if percent:
            yield (count - totals * (bound / 100)) * sign, np.zeros(len(count)), endless, excuse
        elif np.isfinite(bound).any():
            yield count * sign, bound * sign, endless, excuse


def _distances(
    network: Network, rows: Linear, lower: Floats, upper: Floats, unless_none: Linear | None, squared: bool
) -> Linear:
    ends = np.concatenate([lower, upper])
    others = [Linear.constants(ends[np.isfinite(ends)]), *([] if unless_none is None else [unless_none])]
    units = scaled(Linear.stack([rows, *others]), network.integral)

    def converted(each: Linear) -> Linear:
        each = (each * units.scale).merged()
        return Linear(each.row, each.column, np.rint(each.value), np.rint(each.constant)) if units.integral else each

    bounds = np.split(np.rint(ends * units.scale) if units.integral else ends * units.scale, 2)
    flags = RANGE | SQUARE * squared | OR_NONE * (unless_none is not None)
    cells = Cells.of(flags, converted(rows), None if unless_none is None else converted(unless_none), *bounds)
    return network.inner(cells, units.integral) * units.scale ** -(1.0 + squared)


def _add_threshold(network: Network, measure: Measure, lower: Floats, upper: Floats) -> None:
    if measure.kind in ("sum", "total"):
        require(network, total(network, measure), lower, upper)
        return
    rows = measure.rows
    for sign, bound in ((1.0, lower), (-1.0, upper)):
        bounded = np.isfinite(bound)[rows.row]
        row, pair = rows.row[bounded], rows.index[bounded]
        margin = sign * difference(measure.values[pair], bound[row])
        margins, bad, good = (
            network.options.lifted(Linear.entries(len(rows), row, pair, values))
            for values in (margin, margin < 0, margin >= 0)
        )
        if measure.kind == "mean":
            require(network, margins, 0.0, np.inf)
        elif (measure.kind == "min") == (sign > 0):
            require(network, bad, -np.inf, 0.0)
        else:
            require(network, good, 1.0, np.inf, bad)

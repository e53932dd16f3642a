"""Rounds an LP's solution: crossover to a vertex on a small core, and then fractional diving (Berthold 2006).

The dive makes the counts of rules whole first, since the options then mostly follow. A long row of uneven coefficients
never lets all options be whole, so it is tightened by a margin, which the last few split options may then use up.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.pricing import interior_point
from allocdsl.engines.pricing.lagrangian import penalties
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.neighbourhoods import INTEGRAL, Neighbourhoods
from allocdsl.engines.pricing.options import Options
from allocdsl.engines.pricing.sparse_program import RULE, SparseProgram
from allocdsl.errors import BackendError
from allocdsl.formulation import Program
from allocdsl.ir import Floats, Ints
from allocdsl.runtime.run import Run

_LOG = logging.getLogger(__name__)
_SETTLED = 2e-3  # an interior solution's value this close to a whole number is that
_CROWDED = 1_500  # split options; more are first thinned by an LP with random costs
_MOST_SPLIT = 12_000
_SPARE_MOVES, _MOVES_EACH = 1_500, 12  # in the core, at least and for each resource, beside the split options
_STRIDE = 0.25  # of the split columns, made whole in each step
_COUNT_STEPS = 24
_STALL = 4  # steps in which the split options must get a tenth fewer
_UNEVEN, _LONG = 3.0, 20  # a row gets a margin from this typical coefficient and this many options taken
_MARGIN_COST = 2.0  # of giving it up
_MANY = 50
_MARGIN = 0.7  # typical coefficients


def rounded(
    master: Master, program: SparseProgram, cost: Floats, values: Floats, near: Neighbourhoods, run: Run
) -> Floats:
    """Whole values for all columns. They may miss some rows, most of all if time runs out."""
    options, count, random = master.options, program.option_count, np.random.default_rng(0)
    values, penalty = _snapped(values, count), penalties(program)
    program, cost = _priced_out(program, cost, near.prices.rows)
    if len(_split(values[:count])) > _CROWDED:
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:count], upper[:count] = np.floor(values[:count]), np.ceil(values[:count])
        jitter = cost + 1e-2 * np.append(random.random(count), np.zeros(len(cost) - count))
        face = program.within(lower, upper)
        brief = run.part(run.remaining / 2)
        thinned = interior_point.solve(face, jitter, penalty / program.typical, lambda _: brief.expired, 1e-6).values
        values = values if brief.expired else _snapped(thinned, count)
    if (left := _MOST_SPLIT / max(len(_split(values[:count])), 1)) < 1:  # the LPs were cut short
        drawn = np.flatnonzero((random.random(program.unit_count) > left)[options.unit])
        values[drawn] = by_lot(options, values)[drawn]
    leeway = np.where((program.matrix.minimum(0).sum(axis=1) < 0) | (program.row_lower > 0), np.inf, 0.0)
    for is_wide in (True, False):
        split = _split(values[:count])
        units = np.bincount(options.unit[split], minlength=program.unit_count) > 0
        own = np.flatnonzero(units[options.unit] & (values[:count] > 0))
        if is_wide:
            heat = np.bincount(options.resource[split], minlength=len(master.problem.resources)).astype(np.float64)
            columns = near.around(
                values,
                heat,
                np.zeros(count, dtype=bool),
                max(_SPARE_MOVES, min(_MOVES_EACH * len(heat), program.unit_count // 8)) + len(split),
                random,
            )
            own = np.union1d(own, columns[columns < count])
        elif not len(split):
            break
        columns = near.with_auxiliary(values, own)
        margin = _margins(program, values) * is_wide
        rows = replace(program, row_lower=program.row_lower + margin, row_upper=program.row_upper - margin)
        dear = np.where(margin > 0, _MARGIN_COST + 3 * np.abs(near.prices.rows) * program.typical, penalty)
        part = rows.part(values, columns, cost, dear, np.maximum(leeway, rows.misses(rows.matrix @ values)))
        is_count = master.is_count[columns[len(own) :]] & is_wide
        found = _dive(part.program, options.unit[own], len(own) + np.flatnonzero(is_count), is_wide, run)
        if found is not None:
            values[columns] = found[: len(columns)]
    return master.completed(by_lot(options, values))


def _priced_out(program: SparseProgram, cost: Floats, prices: Floats) -> tuple[SparseProgram, Floats]:
    """Floors under many small totals would each keep options split. Their prices stand in for them here."""
    is_floor = (program.priority > RULE) & (np.diff(program.matrix.indptr) < program.option_count / _MANY)
    if np.count_nonzero(is_floor & (prices != 0)) < _MANY:
        return program, cost
    free = replace(program, row_lower=np.where(is_floor, -np.inf, program.row_lower))
    return free, cost - program.by_column.T @ (prices * is_floor)


def _snapped(values: Floats, count: int) -> Floats:
    whole = np.rint(values[:count])
    return np.append(np.where(np.abs(values[:count] - whole) < _SETTLED, whole, values[:count]), values[count:])


def _split(values: Floats) -> Ints:
    return np.flatnonzero(np.abs(values - np.rint(values)) > INTEGRAL)


def _margins(program: SparseProgram, values: Floats) -> Floats:
    taken = np.append(values[: program.option_count], np.zeros(len(values) - program.option_count))
    is_long = abs(program.matrix).sign() @ taken >= _LONG
    is_uneven = (program.typical >= _UNEVEN) & (program.priority == RULE)
    return np.minimum(_MARGIN * program.typical, (program.row_upper - program.row_lower) / 2) * (is_long & is_uneven)


def _dive(program: Program, unit: Ints, counts: Ints, may_stall: bool, run: Run) -> Floats | None:
    """Bounds the split columns that are nearest to a whole number, and solves again. The first columns are options."""
    lp, solution, values, steps, history = program.relaxed(), None, None, 0, list[int]()
    while not run.expired:
        try:
            solution = backends.solve(lp, run, warm=solution)
        except BackendError:
            break
        if solution.values is None:
            break
        values = solution.values
        split, uneven = _split(values[: len(unit)]), counts[_split(values[counts])]
        _LOG.log(4, "%d options and %d counts are split, worth %.3f", len(split), len(uneven), solution.objective)
        uneven = uneven[: len(uneven) * (steps < _COUNT_STEPS)]
        steps, history = steps + 1, [] if len(uneven) else [*history, len(split)]
        if not len(split) or (may_stall and len(history) > _STALL and len(split) > 0.9 * history[-1 - _STALL]):
            break
        lp = _nearest(lp, uneven, values, counts) if len(uneven) else _raised(lp, split, values, unit)
    _LOG.debug("dive on %d columns", lp.column_count)
    return values


def _apart(lp: Program, columns: Ints, wanted: int) -> Ints:
    """The first few columns, less those that share a short row with an earlier one."""
    rows, columns = lp.rows, columns[:wanted]
    place = np.full(lp.column_count, wanted)
    place[columns] = np.arange(len(columns))
    entries = np.flatnonzero(place[rows.column] < wanted)
    entries = entries[np.bincount(rows.row[entries])[rows.row[entries]] <= max(4, wanted // 20)]
    first = np.full(lp.row_count, wanted)
    np.minimum.at(first, rows.row[entries], place[rows.column[entries]])
    later = rows.column[entries[place[rows.column[entries]] > first[rows.row[entries]]]]
    return columns[~np.isin(columns, later)]


def _nearest(lp: Program, split: Ints, values: Floats, counts: Ints) -> Program:
    """Rounds counts to the nearest whole number, or the other way if the other counts of a rule could not follow."""
    order = np.argsort(np.abs(values[split] - np.rint(values[split])), kind="stable")
    chosen, rows = _apart(lp, split[order], max(int(len(split) * 2 * _STRIDE), 1)), lp.rows
    whole, low, high = np.rint(values[chosen]), values.copy(), values.copy()
    low[counts], high[counts] = lp.lower[counts], lp.upper[counts]
    low[chosen] = high[chosen] = whole
    ends = rows.value * low[rows.column], rows.value * high[rows.column]
    is_lost = (rows.row_sums(np.minimum(*ends)) > lp.row_upper + INTEGRAL) | (
        rows.row_sums(np.maximum(*ends)) < lp.row_lower - INTEGRAL
    )
    is_turned = np.isin(chosen, rows.column[(is_lost & (lp.row_lower < lp.row_upper))[rows.row]])
    is_up = (whole > values[chosen]) ^ is_turned
    lower, upper = lp.lower.copy(), lp.upper.copy()
    lower[chosen[is_up]], upper[chosen[~is_up]] = np.ceil(values[chosen[is_up]]), np.floor(values[chosen[~is_up]])
    return replace(lp, lower=lower, upper=upper)


def _raised(lp: Program, split: Ints, values: Floats, unit: Ints) -> Program:
    """Raises options' lower bounds, in order. Where an upper limit has no room left, it lowers the upper bound."""
    chosen = _apart(lp, split[np.argsort(-(values[split] % 1), kind="stable")], max(int(len(split) * _STRIDE), 1))
    chosen = chosen[np.sort(np.unique(unit[chosen], return_index=True)[1])]
    rows, lower, upper = lp.rows, lp.lower.copy(), lp.upper.copy()
    is_firm = rows.row_sums(rows.value.clip(max=0)) == 0
    room = np.where(is_firm, lp.row_upper - rows.at(lower), np.inf)
    entries = np.flatnonzero(np.isin(rows.column, chosen))
    for column, wanted in zip(chosen.tolist(), np.ceil(values[chosen]).tolist(), strict=True):
        own = entries[rows.column[entries] == column]
        needed = rows.value[own] * (wanted - lower[column])
        if np.all(needed <= room[rows.row[own]] + INTEGRAL):
            room[rows.row[own]] -= needed
            lower[column] = wanted
        else:
            upper[column] = wanted - 1
    full = rows.column[(rows.value > room[rows.row] + INTEGRAL) & (rows.column < len(unit))]
    upper[full] = lower[full]
    return replace(lp, lower=lower, upper=upper)


def by_lot(options: Options, values: Floats) -> Floats:
    """Rounds what is still split by systematic sampling, which keeps each unit's total to within one."""
    random = np.random.default_rng(1)
    whole = np.floor((values := _snapped(values, len(options))[: len(options)]) + INTEGRAL)
    running = np.cumsum(rest := np.where(values - whole > INTEGRAL, values - whole, 0.0))
    before = np.append(0.0, running)[options.by_unit.start[:-1]]
    running += (random.uniform(0.01, 0.99, len(before)) - before)[options.unit]
    return whole + (np.floor(running) > np.floor(running - rest))

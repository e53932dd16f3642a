"""Totals of terms in the master: `used` as switches with a cost, and squared violations as convex segments."""

from __future__ import annotations

from collections.abc import Iterator
from typing import assert_never

import numpy as np

from allocdsl.engines.pricing import rules
from allocdsl.engines.pricing.master import Master, Switches, Tag
from allocdsl.engines.pricing.options import Reading
from allocdsl.formulation import Linear
from allocdsl.formulation.distances import OPPOSITE, Grid, gaps_of_pairs
from allocdsl.formulation.model import Push
from allocdsl.formulation.terms import threshold_push
from allocdsl.ir import (
    Bools,
    Changes,
    FairGoal,
    Floats,
    Measure,
    Meetings,
    Part,
    Problem,
    Ragged,
    Threshold,
    Used,
    Violation,
    measures_of,
)
from allocdsl.ir.reach import count_range


def readings(problem: Problem) -> Iterator[Reading]:
    """Every total that a term reads."""
    for _, measure in measures_of(problem):
        for part in measure.parts() if measure.kind == "total" else ():
            yield from _readings(problem, part)


def goals_audited(problem: Problem) -> int:
    """How many goals the audit can read prices for: it knows no total of terms, spread, or mean whose count varies."""
    unread = {rule for rule, measure in measures_of(problem) if measure.features}
    if any(each.rule in unread for each in problem.requirements):
        return 0
    unread |= {goal.rule for goal in problem.goals if isinstance(goal, FairGoal) and goal.combine == "spread"}
    return next((at for at, goal in enumerate(problem.goals) if goal.rule in unread), len(problem.goals))


def add_thresholds(master: Master) -> None:
    for each in master.problem.requirements:
        if isinstance(each, Threshold) and each.measure.kind == "total":
            totals = total(master, each.measure, threshold_push(each.measure, each.lower, each.upper))
            master.tags.append(Tag(None, "count", master.require(totals, each.lower, each.upper)))


def total(master: Master, measure: Measure, push: Push) -> Linear:
    """A sum or a total. It is exact when pushed as `push` says, and at every point that the master has completed."""
    if measure.kind != "total":
        return master.options.sums(measure.rows, measure.values)
    parts = [
        _part(master, each.part, push if each.factor >= 0 else OPPOSITE[push]) * each.factor for each in measure.terms
    ]
    return sum(parts[1:], parts[0]).merged()


def typical_worth(master: Master, measure: Measure) -> float:
    """What one option typically adds to a total, which sets the scale of prices."""
    worth = []
    for term in measure.terms:
        numbers = term.part.numbers if isinstance(term.part, Measure | Used) else None
        size = float(np.abs(numbers[numbers != 0]).mean()) if numbers is not None and numbers.any() else 1.0
        if isinstance(term.part, Used):
            size /= max(
                float(count_range(master.problem, term.part.pairs)[1].sum()) / max(len(term.part.pairs), 1), 1.0
            )
        worth.append(abs(term.factor) * size)
    return max(worth) or 1.0


def _readings(problem: Problem, part: Part) -> Iterator[Reading]:
    match part:
        case Measure():
            yield part.rows, part.values
        case Used():
            is_single = count_range(problem, part.pairs)[1] <= 1
            yield part.pairs.take(np.flatnonzero(~is_single)), None
            yield _of_single_cells(problem, part, is_single)
        case Violation():
            yield from ((rows, part.quota.weight) for rows in (part.quota.rows, part.quota.totals))
        case Changes():
            yield part.earlier, None
        case Meetings():
            raise ValueError(f"`{part.text}` has no prices: see HONOURS")
        case _:
            assert_never(part)


def _part(master: Master, part: Part, push: Push) -> Linear:
    match part:
        case Measure():
            return total(master, part, push)
        case Meetings():
            raise ValueError(f"`{part.text}` has no prices: see HONOURS")
        case Used():
            return _used(master, part, push)
        case Violation():
            assert push == "down"
            each = _squares(master, part) if part.squared else rules.distances(master, part.quota)
            return each.added(part.quota_rows)
        case Changes():
            return part.lost + part.earlier.sizes - master.options.sums(part.earlier)
    assert_never(part)


def _of_single_cells(problem: Problem, part: Used, is_single: Bools) -> tuple[Ragged, Floats]:
    """A member that can hold one pair is used as often as it has one, so its cost is a value on its pairs."""
    cells = part.cells.keep(is_single)
    pairs, values = part.pairs.take(cells.index), np.zeros(problem.pair_count)
    values[pairs.index] = part.cost[cells.index][pairs.row]
    return Ragged(pairs.start[cells.start], pairs.index), values


def _used(master: Master, part: Used, push: Push) -> Linear:
    problem, most = master.problem, count_range(master.problem, part.pairs)[1]
    linear = master.options.sums(*_of_single_cells(problem, part, most <= 1))
    if not len(several := np.flatnonzero(most > 1)):
        return linear
    sums, cost = master.options.sums(part.pairs.take(several)), part.cost[several]
    count = master.add_columns(0.0, most[several], sums.at, integer=True)
    master.is_count[count.column] = True
    master.tags.append(Tag(None, "count", rows := master.require(sums - count, 0.0, 0.0, every=True)))
    is_open = master.add_columns(0.0, np.ones(len(several)), lambda at: np.minimum(count.at(at), 1.0), integer=True)
    wants_less = np.ones(len(cost), bool) if push == "both" else (cost > 0) == (push == "down")
    master.require((is_open * most[several] - count)[wants_less], lower=0.0)
    master.require((count - is_open)[~wants_less | (push == "both")], lower=0.0)
    if wants_less.any():
        master.switches.append(
            Switches(is_open.column[wants_less], rows.index[wants_less], np.zeros(wants_less.sum()), True)
        )
    return linear + (is_open * cost).grouped(several, len(most)).added(part.cells)


def _squares(master: Master, part: Violation) -> Linear:
    """Each row's squared distance. At most one of its two gaps is positive, as `fit` has seen to."""
    if part.quota.weight is None:
        short, over = rules.Counted.of(master, part.quota).misses()
    else:  # a column for a weighted count would hide the grid that it lies on
        short, over = (master.options.lifted(gap).merged() for gap in gaps_of_pairs(part.quota)[0])
    return _square(master, short) + _square(master, over)


def _square(master: Master, gap: Linear) -> Linear:
    grid = Grid.of(gap, master.integer)
    assert grid is not None
    row, steps, rise = grid.segments(np.ceil(master.extent(grid.steps.merged())[1].clip(0)))
    taken = master.add_columns(
        0.0, np.ones(len(row)), lambda at: grid.steps.at(at)[row] - steps + 1, True, segments=True
    )
    master.require(taken.grouped(row, len(gap)) - grid.steps, lower=0.0)
    return (taken * rise).grouped(row, len(gap))

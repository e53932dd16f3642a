"""Any measure that is a sum, or a total of terms, as expressions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import assert_never

import numpy as np

from allocdsl.formulation.distances import OPPOSITE, Grid, distances, distances_at, gaps_of_pairs
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation, Push
from allocdsl.formulation.scaling import floor
from allocdsl.formulation.totals import Sums, sums
from allocdsl.ir import Changes, Floats, Measure, Meetings, Part, Problem, Ragged, Used, Violation
from allocdsl.ir.reach import count_range
from allocdsl.ir.tolerances import Resolution, add_up, misses, noise_floor


def misfit(problem: Problem, measure: Measure, relaxed: bool) -> str | None:
    """Why no program says the measure, if none does. `relaxed`: shares may be fractions."""
    if relaxed and measure.free:
        return (
            f"with fractions, `{measure.text}` needs quotas that fix its counts: any share, however small, has a mean"
        )
    for part in measure.parts():
        if relaxed and isinstance(part, Used):
            return f"with fractions, `{part.text}` turns on shares however small, so none is best"
        if isinstance(part, Violation) and part.squared:
            if relaxed:
                return f"with fractions, `{part.text}` is not linear; use the plain violation"
            integral = np.ones(problem.pair_count, dtype=bool)
            if any(Grid.of(gap, integral) is None for both in gaps_of_pairs(part.quota) for gap in both):
                return f"`{part.text}` needs weights and percentages with few decimals; round them"
    return None


def threshold_push(measure: Measure, lower: Floats, upper: Floats) -> Push:
    """Which way bounds push a total. Violations are never below 0, so `== 0` only pushes them down."""
    never_negative = all(isinstance(term.part, Violation) and term.factor > 0 for term in measure.terms)
    if np.all(lower <= (0.0 if never_negative else -np.inf)):
        return "down"
    return "up" if np.isinf(upper).all() else "both"


def total(model: Formulation, measure: Measure, push: Push) -> Sums:
    """A sum or a total. It is exact when pushed as `push` says."""
    if measure.kind != "total":
        return sums(model, measure, push)
    parts = [
        _part(model, term.part, push if term.factor >= 0 else OPPOSITE[push]).times(term.factor)
        for term in measure.terms
    ]
    rows = sum((each.rows for each in parts[1:]), parts[0].rows)
    hidden = None
    if known := [each.hidden for each in parts if each.hidden]:
        numbers = measure.numbers
        own = Resolution.of(np.append(rows.value if numbers is None else numbers, [each.largest for each in known]))
        crowded, faint = any(each.crowded for each in (own, *known)), any(each.faint for each in (own, *known))
        capped = any(isinstance(part, Measure) and part.is_utility for part in measure.parts())
        hidden = replace(own, step=0.0 if numbers is None or capped else own.step, crowded=crowded, faint=faint)

    def at(share: Floats) -> Floats:
        terms = np.concatenate([each.at(share) for each in parts])
        return add_up(np.tile(np.arange(len(rows)), len(parts)), terms, len(rows))[0]

    return Sums(rows, at, hidden)


@dataclass(frozen=True, eq=False)
class TotalGuard:
    """Bounds on totals, judged from the allocation itself: a solver keeps their rows only to within its tolerance."""

    at: Callable[[Floats], Floats]
    lower: Floats
    upper: Floats

    def cuts(self, share: Floats, fractions: bool = False) -> Linear:
        """A no-good cut, as an expression that must be at least 1, if a whole allocation breaks a bound."""
        totals = self.at(share)
        noise = add_up(np.arange(len(totals)), totals, len(totals), noise_floor(totals))[1]
        if fractions or not misses(totals, np.maximum(noise, noise_floor(totals)), self.lower, self.upper).any():
            return Linear.constants([])
        return Linear.entries(1, 0, np.arange(len(share)), 1 - 2 * share) + share.sum()


def _part(model: Formulation, part: Part, push: Push) -> Sums:
    match part:
        case Measure():
            return sums(model, part, push)
        case Meetings():
            return meetings(model, part, push)
        case Used():
            return _used(model, part, push)
        case Violation():
            return _violation(model, part, push)
        case Changes():
            return Sums.of_pairs(part.lost + part.earlier.sizes - Linear.sums(part.earlier))
    assert_never(part)


def _used(model: Formulation, part: Used, push: Push) -> Sums:
    """A binary column for each cell that can hold several pairs, linked to each pair as in facility location."""
    pairs, count = part.pairs, Linear.sums(part.pairs)
    most = count_range(model.problem, pairs, model.seats is not None)[1]
    several = np.flatnonzero(most > 1)
    is_open, cost, own = model.add_binaries(len(several)), part.cost[several], pairs.take(several)
    wants_less = np.ones(len(cost), bool) if push == "both" else (cost > 0) == (push == "down")
    wants_more = ~wants_less | (push == "both")
    model.add_rows((is_open[own.row] - Linear.of(own.index))[wants_less[own.row]], lower=0.0)
    crowded = wants_less & (most[several] < own.sizes)
    model.add_rows((is_open * most[several] - count[several])[crowded], lower=0.0)
    model.add_rows((count[several] - is_open)[wants_more], lower=0.0)
    used = count * (most <= 1) + is_open.grouped(several, len(pairs))
    rows = (used * part.cost).added(part.cells)
    return Sums(rows, lambda share: part.cells.sums(part.cost * (pairs.sums(share) > 0)))


def _violation(model: Formulation, part: Violation, push: Push) -> Sums:
    own, ranges = part.quota_rows, gaps_of_pairs(part.quota)
    rows = distances(model, part.quota, part.squared, push).added(own)
    numbers = np.concatenate([each for both in ranges for gap in both for each in (gap.value, gap.constant)])
    hidden = None if model.relaxed or model.integer[rows.column].all() else Resolution.of(numbers)
    return Sums(rows, lambda share: own.sums(np.round(distances_at(ranges, share), 13) ** (1 + part.squared)), hidden)


def meetings(model: Formulation, part: Meetings, push: Push) -> Sums:
    """`together(L)`: a column for each product of two pairs (the linearization of Glover and Woolsey).

    A column is bounded only on the side toward which it is pushed. The two links of a mutual wish share theirs.
    """
    count = max(len(model.pairs), 1)
    keys, product = np.unique(part.one.astype(np.int64) * count + part.other, return_inverse=True)
    one, other = np.divmod(keys, count)
    gains, loses = (np.bincount(product, side, len(keys)) > 0 for side in (part.values > 0, part.values < 0))
    rises, falls = {"up": (gains, loses), "down": (loses, gains), "both": (gains | loses,) * 2}[push]
    both = model.add_binaries(len(keys))
    for end in (one, other):
        model.add_rows((Linear.of(end) - both)[rises], lower=0.0)
    model.add_rows((Linear.of(one) + Linear.of(other) - both)[falls], upper=1.0)
    if model.seats is None:  # a holder shares a resource with fewer others than it has room for
        around = Ragged.group(np.concatenate([one[rises], other[rises]]), count, np.tile(both.column[rises], 2))
        problem = model.problem
        room = np.maximum(floor(problem.member_bounds("resource")[1])[problem.pair_resource] - 1, 0.0)
        crowded = np.flatnonzero(around.sizes[: len(room)] > room)
        model.add_rows(Linear.sums(around.take(crowded)) - Linear.of(crowded, room[crowded]), upper=0.0)
    rows = part.rows
    totals = Linear.entries(len(rows), rows.row, both.column[product[rows.index]], part.values[rows.index])
    return Sums(totals.merged(), lambda share: rows.sums(part.values * share[part.one] * share[part.other]))

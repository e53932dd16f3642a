"""Which agents a model cannot tell apart.

A *unit* is one agent, or a set such as a household. Two units can trade places if each row of pairs that a rule reads
either treats them alike, or lies within one of them and has its mirror image within the other.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from allocdsl.ir.arrays import Ints, Ragged, mixed
from allocdsl.ir.features import BASIC_GOALS, Feature, features
from allocdsl.ir.goals import ChangesGoal, FairGoal, MeasureGoal, ProfileGoal
from allocdsl.ir.measures import Changes, Measure, Used, Violation
from allocdsl.ir.problem import Problem
from allocdsl.ir.requirements import Axiom, ShareCap, Threshold, Together
from allocdsl.ir.rules import Quota

Hashes: TypeAlias = NDArray[np.uint64]

# The kinds of statement that `_readings` knows in full. With any other, all agents count as different.
READ: frozenset[Feature] = frozenset(
    {
        *("side quota", "weighted quota", "percent quota", "or none", "listed counts", "soft quota"),
        *("total", "used", "violation term", "squared violation"),
        *("threshold", "signature", "together", "share cap", "no_worse"),
        *("envy_free", "ef1", "efx", "ef11"),
        *BASIC_GOALS,
        *("utility cap", "fractions", "lottery"),
    }
)


class _Reading(NamedTuple):
    """The rows of pairs that one rule or goal reads, and the numbers by which it tells them apart."""

    rows: Ragged
    values: tuple[NDArray[Any], ...] = ()  # each has a number for every entry of the rows
    terms: tuple[NDArray[Any], ...] = ()  # each has a number for every row, such as its bound


def fingerprints(problem: Problem, unit: Ints, position: Ints) -> Hashes:
    """A hash of all that the model says of each agent, given her unit and her position in it.

    Units whose agents have the same hashes, position by position, can trade places.
    """
    if not features(problem).keys() <= READ:
        return np.arange(len(problem.agents), dtype=np.uint64)
    prints = np.zeros(len(problem.agents), dtype=np.uint64)
    for number, (rows, values, terms) in enumerate(_readings(problem)):
        filled = np.flatnonzero(rows.sizes)
        if not len(filled):
            continue
        agent, start = problem.pair_agent[rows.index], rows.start[filled]
        entry = hashed(problem.pair_resource[rows.index], *values)
        inside = np.minimum.reduceat(unit[agent], start) == np.maximum.reduceat(unit[agent], start)
        content = np.add.reduceat(hashed(entry, position[agent]), start)
        label = hashed(np.where(inside, content, hashed(filled)), np.array([number]), *(each[filled] for each in terms))
        np.add.at(prints, agent, hashed(entry, label.repeat(rows.sizes[filled])))
    return prints


def hashed(*columns: NDArray[Any]) -> Hashes:
    """One hash for each row of these columns of numbers, by the finalizer of SplitMix64."""
    state = np.zeros(1, dtype=np.uint64)
    for column in columns:
        bits = column if column.dtype == np.uint64 else (column.astype(np.float64) + 0.0).view(np.uint64)
        state = mixed(state + bits + np.uint64(0x9E3779B97F4A7C15))
    return state


def _readings(problem: Problem) -> Iterator[_Reading]:
    own = problem.agent_pairs
    yield _Reading(own, terms=() if problem.utility_cap is None else (problem.utility_cap.limit,))
    yield from (_of_quota(problem, quota) for quota in problem.quotas)
    for each in problem.requirements:
        if isinstance(each, Threshold):
            yield from _of_measure(problem, each.measure, each.lower, each.upper)
        elif isinstance(each, ShareCap):
            yield _Reading(own, (each.upper,))
        elif isinstance(each, Axiom):
            yield _Reading(own, tuple(getattr(problem, name) for name in each.traits.needs))
        elif isinstance(each, Together) and each.sets.side == "agent":
            sets = each.sets.members.take(np.flatnonzero(each.sets.members.sizes > 1))
            pairs = own.take(sets.index)
            yield _Reading(Ragged(pairs.start[sets.start], pairs.index), terms=(sets.sizes,))
    for goal in problem.goals:
        if isinstance(goal, MeasureGoal | FairGoal):
            yield from _of_measure(problem, goal.measure, *([goal.weight] if isinstance(goal, FairGoal) else []))
        elif isinstance(goal, ChangesGoal):
            yield _Reading(own, (goal.earlier,))
        elif isinstance(goal, ProfileGoal) and problem.rank is not None:
            yield _Reading(own, (problem.rank,))


def _of_measure(problem: Problem, measure: Measure, *terms: NDArray[Any]) -> Iterator[_Reading]:
    """The parts of a total share its rows, and each adds a number for every pair."""
    values = [measure.values]
    for part in measure.parts() if measure.kind == "total" else ():
        values.append(own := np.zeros(problem.pair_count))
        if isinstance(part, Measure):
            own[part.rows.index] = part.values[part.rows.index]
        elif isinstance(part, Used):
            own[part.pairs.index] = part.cost[part.pairs.row]
        elif isinstance(part, Changes):
            own[part.earlier.index], terms = 1.0, (*terms, part.lost)
        else:
            assert isinstance(part, Violation)
            within = np.zeros(len(part.quota.rows), dtype=np.uint64)
            np.add.at(within, part.quota_rows.index, hashed(part.quota_rows.row))
            quota = _of_quota(problem, part.quota)
            yield quota._replace(terms=(*quota.terms, within))
            terms = (*terms, np.arange(len(measure.rows)))  # no row of it mirrors another
    yield _Reading(measure.rows, tuple(each[measure.rows.index] for each in values), terms)


def _of_quota(problem: Problem, quota: Quota) -> _Reading:
    rows, lower, upper = quota.rows, quota.lower, quota.upper
    values: tuple[NDArray[Any], ...] = ()
    if quota.plain:  # a row that nothing could break, as for a household of one, says nothing
        binding = np.flatnonzero((lower > 0) | (upper < rows.sizes))
        rows, lower, upper = rows.take(binding), lower[binding], upper[binding]
    elif quota.lower_percent or quota.upper_percent:
        counted = rows.row * problem.pair_count + rows.index
        rows = quota.totals.take(np.arange(len(rows)) // max(quota.width, 1))
        values = (np.isin(rows.row * problem.pair_count + rows.index, counted),)
    bounds = (lower, upper) if quota.listed is None else (lower, upper, *quota.listed.T)
    return _Reading(rows, values if quota.weight is None else (*values, quota.weight[rows.index]), bounds)

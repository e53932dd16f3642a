"""Resources that are alike, and rows that leave one of the allocations that differ only in their order.

Two resources are alike if swapping them leaves every rule and goal as it is, which is judged by a 64-bit hash of the
whole problem. Among those alike, each must have its first holder no later than the next has (a column ordering, as in
the orbitopes of Kaibel and Pfetsch). Both sides are in lottery order, so this gives nobody a better chance of any.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeAlias, assert_never

import numpy as np
from numpy.typing import NDArray

from allocdsl import ir
from allocdsl.engines.milp import lexicographic
from allocdsl.formulation import Formulation, Linear
from allocdsl.ir import Allocation, Floats, GoalValue, Ints, Outcome, Problem, Ragged
from allocdsl.ir.arrays import mixed
from allocdsl.runtime.run import Run

Hashes: TypeAlias = NDArray[np.uint64]

_HARD: frozenset[ir.Feature] = frozenset({"links", "spread", "free mean"})
_HASHED: frozenset[ir.Feature] = _HARD | {
    *("side quota", "weighted quota", "percent quota", "or none", "listed counts", "soft quota"),
    *("threshold", "signature", "together", "utility cap", "total", "used", "violation term", "squared violation"),
    *ir.BASIC_GOALS,
}
_MOST_WORK = 1_000_000  # pairs times resources
_ORDERED_AGENTS = 60  # the rows grow with the square of this, and the first agents decide the order


def solve(
    problem: Problem,
    run: Run,
    start: Allocation | None = None,
    bounds: Sequence[GoalValue] = (),
    nodes: int | None = None,
) -> Outcome:
    """`lexicographic.solve`, with the symmetry broken where the model is of a kind that suffers from it."""
    classes = alike(problem)

    def extend(model: Formulation) -> None:
        for resources in classes:
            _order(model, _pairs(problem, resources))

    if start is not None:
        share = start.share.copy()
        for pairs in (_pairs(problem, resources) for resources in classes):
            held = share[pairs]
            share[pairs] = held[np.argsort(np.where(held.any(axis=1), held.argmax(axis=1), np.inf), kind="stable")]
        start = Allocation(share)
    return lexicographic.solve(problem, run, start, bounds, extend=extend, nodes=nodes)


def needs_swaps(problem: Problem) -> bool:
    """Whether it has links, a spread or a mean of each resource, on which an LP says next to nothing."""
    means = (goal for goal in problem.goals if isinstance(goal, ir.FairGoal) and goal.measure.kind == "mean")
    sides = {sets.side for goal in means if goal.combine in ("min", "max") for sets in goal.measure.sets}
    return "resource" in sides or not _HARD.isdisjoint(ir.features(problem))


def alike(problem: Problem) -> list[Ints]:
    """Classes of resources that may be put in any order. Some may be missed, and all are in a large problem."""
    used, count = ir.features(problem).keys(), len(problem.resources)
    if not (needs_swaps(problem) and used <= _HASHED) or problem.pair_count * count > _MOST_WORK:
        return []
    own, similar = np.arange(count), defaultdict(list)
    for resource in np.flatnonzero(problem.resource_pairs.sizes).tolist():
        similar[_Labelled(problem, own == resource).hash()].append(resource)
    plain, classes = _Labelled(problem, own).hash(), []

    def can_swap(one: int, other: int) -> bool:
        return _Labelled(problem, np.where(own == one, other, np.where(own == other, one, own))).hash() == plain

    for candidates in similar.values():
        while len(candidates) > 1:
            first, *rest = candidates
            same = [resource for resource in rest[: 4 * _ORDERED_AGENTS] if can_swap(first, resource)]
            classes += [np.array([first, *same])] * bool(same)
            candidates = [resource for resource in rest if resource not in same] if same else []
    return classes


def _pairs(problem: Problem, resources: Ints) -> Ints:
    """A row for each resource, and a column for each agent who may have it."""
    return problem.resource_pairs.take(resources).index.reshape(len(resources), -1)


def _order(model: Formulation, pairs: Ints) -> None:
    pairs, problem = pairs[:, :_ORDERED_AGENTS], model.problem
    later, earlier = np.tril_indices(pairs.shape[1])
    single = problem.member_bounds("agent")[1][problem.pair_agent[pairs[0]]] < 2
    kept = (later != earlier) | ~single[later]
    for first, second in pairwise(pairs):
        model.add_rows(Linear.entries(len(first), later[kept], first[earlier[kept]]) - Linear.of(second), lower=0.0)


@dataclass(frozen=True, eq=False)
class _Labelled:
    """A problem whose resources are known only by labels. The order of a rule's rows is no part of its hash."""

    problem: Problem
    label: NDArray[np.generic]  # per resource

    def hash(self) -> tuple[int, ...]:
        pairs = _joined(self.problem.pair_agent, self.label[self.problem.pair_resource])
        return tuple(int(mixed(rows).sum()) for rows in self._rules(pairs))

    def _rules(self, pairs: Hashes) -> Iterator[Hashes]:
        problem = self.problem
        yield pairs
        yield from (_quota(quota, pairs) for quota in problem.quotas)
        for each in problem.requirements:
            if isinstance(each, ir.Threshold):
                yield _joined(_measure(each.measure, pairs), each.lower, each.upper)
            elif isinstance(each, ir.Together) and each.sets.side == "resource":
                yield _sums(each.sets.members, _joined(self.label))
        for goal in problem.goals:
            match goal:
                case ir.MeasureGoal():
                    yield _measure(goal.measure, pairs)
                case ir.FairGoal():
                    yield _joined(_measure(goal.measure, pairs), goal.weight)
                case ir.ProfileGoal():
                    yield _joined(pairs, problem.rank)
                case ir.ChangesGoal():
                    yield pairs[goal.earlier]
                case ir.ViolationGoal() | ir.BlockingGoal():
                    pass  # the one reads a quota of the problem, and the other is not in _HASHED
                case _:
                    assert_never(goal)


def _quota(quota: ir.Quota, pairs: Hashes) -> Hashes:
    weighed = _joined(pairs, quota.weight)
    totals = _sums(quota.totals, weighed).repeat(quota.width) if quota.lower_percent or quota.upper_percent else None
    listed = () if quota.listed is None else quota.listed.T
    return _joined(_sums(quota.rows, weighed), totals, quota.lower, quota.upper, *listed)


def _measure(measure: ir.Measure, pairs: Hashes) -> Hashes:
    if measure.kind != "total":
        return _sums(measure.rows, _joined(pairs, measure.values))
    return _joined(*(_part(part, pairs) for part in measure.parts()))


def _part(part: ir.Part, pairs: Hashes) -> Hashes:
    match part:
        case ir.Measure():
            return _measure(part, pairs)
        case ir.Meetings():
            return _sums(part.rows, _joined(pairs[part.one] + pairs[part.other], part.values))
        case ir.Used():
            return _sums(part.cells, _joined(_sums(part.pairs, pairs), part.cost))
        case ir.Violation():
            return _sums(part.quota_rows, _quota(part.quota, pairs))
        case ir.Changes():
            return _joined(_sums(part.earlier, pairs), part.lost)
    assert_never(part)


def _joined(first: NDArray[np.generic], *others: NDArray[np.generic] | Floats | None) -> Hashes:
    hashes = np.zeros(len(first), dtype=np.uint64)
    for each in (first, *others):
        if each is not None:
            bits: NDArray[Any] = each if each.dtype == np.uint64 else (each.astype(np.float64) + 0.0).view(np.uint64)
            hashes = mixed(mixed(hashes + np.uint64(1)) + bits)
    return hashes


def _sums(rows: Ragged, hashes: Hashes) -> Hashes:
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes[rows.index], dtype=np.uint64)])
    return np.diff(running[rows.start])

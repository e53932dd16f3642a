"""Priorities with one more key ahead of all that the model writes, such as holding a seat."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocdsl.compiler.levels import levels
from allocdsl.ir import Ints, Problem
from allocdsl.ir.problem import PrioritySource

Shown = Callable[[int], Mapping[str, float | str]]


def put_first(problem: Problem, key: NDArray[Any], shown: Shown) -> Problem:
    """The problem whose priorities follow `key` first, lowest first. `shown` gives a pair's key for people."""
    assert problem.priority is not None and problem.priority_source is not None
    key = key.astype(np.int64)
    priority = levels(
        problem.pair_resource, len(problem.resources), [key * (problem.pair_count + 1) + problem.priority]
    )
    return replace(problem, priority=priority, priority_source=_Preceded(problem, problem.priority_source, key, shown))


@dataclass(frozen=True, eq=False)
class _Preceded:
    """The PrioritySource of such a problem."""

    inner: Problem
    source: PrioritySource  # of `inner`
    key: Ints
    shown: Shown

    def standing(self) -> Ints:
        return _joined(self.key, self.source.standing())

    def keys(self, pair: int) -> dict[str, float | str]:
        return {**self.shown(pair), **self.source.keys(pair)}

    def before_lottery(self, resource: int) -> Ints | None:
        undrawn = self.source.before_lottery(resource)
        return None if undrawn is None else _joined(self.key[self.inner.resource_pairs[resource]], undrawn)


def _joined(first: Ints, second: Ints) -> Ints:
    return levels(np.zeros_like(first), 1, [first, second])

"""Quotas that nest, as a network whose circulations are exactly the allocations that meet them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from allocdsl.engines.flow.counts import Count, Counting, ceil_count, floor_count
from allocdsl.engines.flow.laminar import SINK, SOURCE, Bihierarchy, find_bihierarchy
from allocdsl.ir import Bools, Floats, Ints, Problem, Quota, Ragged, as_integers

_MOST_UNITS = 2**50  # over all pairs
_MOST_DENOMINATOR = 100_000
_MOST_FRACTIONS = 2_000
_NO_ARCS = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Network:
    """A flow network: arc p is pair p, then each row that can bind has an arc, and the last leads from sink to source.

    A flow of `unit` is one whole pair. It is 1, unless the model allows fractions and some bound is not whole.
    """

    tail: Ints
    head: Ints
    lower: Ints
    upper: Ints  # may be below `lower`, and there is then no flow
    node_count: int
    pair_count: int
    unit: int = 1
    # The rules behind the arcs, in a network that `build` has made.
    limited: Bools | bool = True  # per arc: whether `upper` is a rule, and not just the most that could pass anyway
    counts: tuple[Count, ...] = ()
    arc_count: Ints = field(default_factory=_NO_ARCS.copy)  # per arc of a row, its position in `counts`
    arc_row: Ints = field(default_factory=_NO_ARCS.copy)  # and the row within that

    @classmethod
    def build(cls, problem: Problem, counting: Counting | None = None) -> Network | None:
        """The network of the hard quotas and the requirements that count pairs; goals and allowances play no part.

        None if a hard rule does more than count, or they do not nest. To leave such rules out, or to change bounds,
        pass `dataclasses.replace(Counting.of(problem), others=(), ...)`.
        """
        counting = counting or Counting.of(problem)
        counts, pair_count = counting.counts, problem.pair_count
        if counting.others:
            return None
        rows, lower, upper, near_sink = stacked(counts)
        lower, upper, room = lower.clip(0, pair_count + 1), upper.clip(-1, pair_count + 1), counting.room.clip(-1)
        unit = 1
        if problem.allow.fractions is None:
            lower, upper = ceil_count(lower), floor_count(upper)
            room = room if np.all(room == 1) else floor_count(room)
        elif 0 < (unit := common_denominator(np.concatenate([lower, upper, room]))) * max(pair_count, 1) < _MOST_UNITS:
            lower, upper, room = np.rint(lower * unit), np.rint(upper * unit), np.rint(room * unit)
        else:
            return None
        span = rows.sizes * unit
        bihierarchy = find_bihierarchy(rows, (lower > 0) | (upper < span) | _has_goal(counts), pair_count, near_sink)
        if bihierarchy is None:
            return None
        kept = bihierarchy.rows
        lower, upper, span = lower[kept], upper[kept], np.maximum(span[kept], lower[kept])
        most = np.concatenate([room, np.minimum(upper, span), [0]]).astype(np.int64)
        most[-1] = max(0, min(most[bihierarchy.tail == SOURCE].sum(), most[bihierarchy.head == SINK].sum()))
        starts = np.cumsum([0, *(len(count.rows) for count in counts)])
        arc_count = np.searchsorted(starts, kept, side="right") - 1
        return cls(
            tail=bihierarchy.tail,
            head=bihierarchy.head,
            lower=np.concatenate([np.zeros(pair_count, np.int64), lower.astype(np.int64), [0]]),
            upper=most,
            limited=np.concatenate([np.ones(pair_count, bool), upper < rows.sizes[kept] * unit, [False]]),
            node_count=bihierarchy.node_count,
            pair_count=pair_count,
            unit=unit,
            counts=counts,
            arc_count=arc_count,
            arc_row=kept - starts[arc_count],
        )

    def arcs_of(self, count: Count) -> Ints:
        """The arc of each row of a count that has a goal."""
        arcs = np.flatnonzero(self.arc_count == self.counts.index(count))
        return self.pair_count + arcs[np.argsort(self.arc_row[arcs])]

    def shares(self, flow: Ints) -> Floats:
        return flow[: self.pair_count] / self.unit

    @cached_property
    def reach(self) -> int:
        """The most pairs that a simple cycle can add, or take away: each is at another node, on either side."""
        ends = (self.tail[: self.pair_count], self.head[: self.pair_count])
        return max(1, min(int(np.count_nonzero(np.bincount(end))) for end in ends))


def stacked(counts: Sequence[Count]) -> tuple[Ragged, Floats, Floats, Bools]:
    """All the rows, their bounds, and whether each most likely nests on the side of the sink."""
    nothing = np.zeros(0)
    rows = Ragged.stack([count.rows for count in counts] or [Ragged(np.zeros(1, np.int64), np.zeros(0, np.int64))])
    lower = np.concatenate([nothing, *(count.lower for count in counts)])
    upper = np.concatenate([nothing, *(count.upper for count in counts)])
    near_sink = np.repeat([count.side == "resource" for count in counts], [len(count.rows) for count in counts] or 0)
    return rows, lower, upper, near_sink.astype(bool)


def _has_goal(counts: Sequence[Count]) -> Bools:
    return np.repeat([count.has_goal for count in counts], [len(count.rows) for count in counts] or 0).astype(bool)


def bihierarchy_of(counts: Sequence[Count], pair_count: int) -> Bihierarchy | None:
    """The nesting of those rows that can bind."""
    rows, lower, upper, near_sink = stacked(counts)
    return find_bihierarchy(rows, (lower > 0) | (upper < rows.sizes) | _has_goal(counts), pair_count, near_sink)


def crossing(counts: Sequence[Count], pair_count: int) -> list[Count]:
    """Some counts without which the rest nest. Quotas on single agents and resources are the last to be blamed."""
    kept = [count for count in counts if isinstance(count.source, Quota) and count.source.per_member]
    blamed: list[Count] = []
    for count in counts:
        if count not in kept:
            (blamed if bihierarchy_of([*kept, count], pair_count) is None else kept).append(count)
    return blamed


def common_denominator(values: Floats) -> int:
    """The least whole number that makes all the values whole. 0 if they are no short decimals or simple fractions."""
    parts = np.unique(values[values != np.rint(values)])
    if (decimals := as_integers(parts)) is not None:
        return decimals[1] // math.gcd(int(np.gcd.reduce(decimals[0])), decimals[1])
    if len(parts) > _MOST_FRACTIONS:
        return 0
    fractions = [Fraction(part).limit_denominator(_MOST_DENOMINATOR) for part in parts.tolist()]
    if not np.allclose(np.array(fractions, dtype=np.float64), parts, rtol=4e-15, atol=0):
        return 0
    return math.lcm(*(fraction.denominator for fraction in fractions))

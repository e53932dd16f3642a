"""`priorities by ... with at least N% from G`: shares in every prefix of a list (the call order of Parcoursup)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from allocdsl.ir import Bools, Floats, Ints, Ragged


def call_order(resource: Ints, level: Ints, shares: Sequence[tuple[Floats, Bools]]) -> Ints:
    """Each pair's place on its resource's list, from 1. A share is a percentage per resource, and its group's pairs.

    Pairs with equal levels stay in their order, which is the lottery's.
    """
    from fractions import Fraction

    best_first = np.argsort(level, kind="stable")
    lists = Ragged.group(resource[best_first], len(shares[0][0]), best_first)
    pattern = sum((inside.astype(np.int64) << bit for bit, (_, inside) in enumerate(shares)), np.zeros_like(level))
    place = np.empty(len(level), dtype=np.int64)
    for each in np.flatnonzero(lists.sizes).tolist():
        pairs = lists[each]
        wanted = [(Fraction(f"{percent[each]:.12g}") / 100).as_integer_ratio() for percent, _ in shares]
        place[pairs[_called(pattern[pairs].tolist(), wanted)]] = np.arange(1, len(pairs) + 1)
    return place


def _called(patterns: list[int], shares: list[tuple[int, int]]) -> list[int]:
    """The positions on one list in the order of call. Bit g of a pattern says that its applicant is in group g."""
    queues: dict[int, list[int]] = {}  # by pattern, the best last
    for position in reversed(range(len(patterns))):
        queues.setdefault(patterns[position], []).append(position)
    clauses = [(group, 1 << group, *share) for group, share in enumerate(shares)]
    counts, called, left = [0] * len(shares), [], list(queues.values())
    for place in range(1, len(patterns) + 1):
        candidates = left
        for group, bit, numerator, denominator in clauses:
            if counts[group] * denominator < numerator * place:
                candidates = [queue for queue in candidates if patterns[queue[-1]] & bit] or candidates
        best = candidates[0]
        for queue in candidates:
            if queue[-1] < best[-1]:
                best = queue
        called.append(position := best.pop())
        if not best:
            left = [queue for queue in left if queue]
        for group, bit, _, _ in clauses:
            if patterns[position] & bit:
                counts[group] += 1
    return called

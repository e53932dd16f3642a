"""Two ways from a fractional flow to whole ones, in which every arc is rounded up or down.

Both are exact on whole numbers of 2^-52, and depend on no solver's choices, so a draw can be repeated years later.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from allocdsl.engines.flow.face import Face
from allocdsl.engines.flow.laminar import Bihierarchy
from allocdsl.engines.flow.network import Network
from allocdsl.ir import Bools, Floats, Ints, Ragged
from allocdsl.ir.arrays import components

_BITS = 52
_ONE = 1 << _BITS


def round_randomly(bihierarchy: Bihierarchy, rows: Ragged, share: Floats, coins: Callable[[int, int], Bools]) -> Bools:
    """Dependent rounding: pair p is chosen with chance `share[p]`, if `coins(bit, count)` are fair and independent.

    From the lowest bit up: the arcs whose flow has that bit meet each node an even number of times, so they form
    cycles. A coin sends one bit's worth along or against each cycle, which clears the bit and keeps every mean.
    """
    flow = _fractional_parts(bihierarchy, rows, share)
    ends = np.argsort(
        np.column_stack([bihierarchy.tail, bihierarchy.head]).ravel(), kind="stable"
    )  # arc k has 2k and 2k + 1
    for bit in range(_BITS):
        odd = (flow >> bit & 1).astype(bool)
        if not odd.any():
            continue
        met = ends[odd[ends >> 1]]
        met = 2 * (np.cumsum(odd) - 1)[met >> 1] + (met & 1)
        partner = np.empty_like(met)
        partner[met[::2]], partner[met[1::2]] = met[1::2], met[::2]
        # A walk that leaves one end of an arc goes on from the partner of its other end. Each cycle gives two walks.
        start = np.arange(len(met))
        walk = components(start, partner[start ^ 1], len(met))
        along, against = walk[::2], walk[1::2]
        up = coins(bit, len(along))[np.minimum(along, against) >> 1] == (along < against)
        flow[odd] += np.where(up, 1 << bit, -1 << bit)
    return flow[: len(share)] == _ONE


def decompose(bihierarchy: Bihierarchy, rows: Ragged, share: Floats) -> Iterator[tuple[float, Bools]]:
    """Birkhoff-von Neumann: outcomes with chances that add up to the shares, at most one more than there are pairs.

    Each is the whole flow that prefers the earliest pairs, of those that round what is left. It takes as much chance
    as it can, which leaves one more arc whole.
    """
    count = len(share)
    up = _fractional_parts(bihierarchy, rows, share)  # how much of the chance that is left must round each arc up
    units = np.rint(share * _ONE).astype(np.int64).tolist()
    sums = [sum(units[pair] for pair in rows[row]) for row in bihierarchy.rows]
    floor = np.array([total >> _BITS for total in (*units, *sums, sum(units))])
    earliest_first, left = np.ldexp(-np.ones(count), -np.arange(count)), _ONE
    while left:
        lower, upper = floor + (up == left), floor + (up > 0)
        face = Face(Network(bihierarchy.tail, bihierarchy.head, lower, upper, bihierarchy.node_count, count))
        face.minimize(earliest_first, last_gap=0.0)
        raised = face.any_flow() > floor
        chance = int(np.where(raised, up, left - up).min())
        yield chance / _ONE, face.any_flow()[:count] == 1
        up, left = up - chance * raised, left - chance


def _fractional_parts(bihierarchy: Bihierarchy, rows: Ragged, share: Floats) -> Ints:
    """The flow on each arc, less its whole part. Sums that wrap around lose only bits of the whole part."""
    units: NDArray[np.uint64] = np.rint(share * _ONE).astype(np.uint64)
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(units[rows.index])])
    flow = np.concatenate([units, np.diff(running[rows.start])[bihierarchy.rows], units.sum(keepdims=True)])
    return (flow & np.uint64(_ONE - 1)).astype(np.int64)

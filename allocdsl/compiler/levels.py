"""Sort keys -> levels: 1, 2, 3 within each owner, where equal keys share a level and the next is one more."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from allocdsl.ir import Ints, Ragged, mask_of, scatter


def levels(owner: Ints, owners: int, keys: Sequence[NDArray[Any]]) -> Ints:
    """Each item's level among its owner's items. Lower keys come first, and earlier keys count first."""
    if not len(owner):
        return np.zeros(0, dtype=np.int64)
    key, later = keys[0], list(keys[1:])
    while True:
        level = _by_counting(owner, owners, key)
        if level is None:
            level = _by_sorting(owner, owners, key)
        if not later or _all_differ(owner, owners, level):
            return level
        key = level * len(level) + np.unique(later.pop(0), return_inverse=True)[1]


def _all_differ(owner: Ints, owners: int, level: Ints) -> bool:
    """Levels without ties sum to 1 + 2 + ... + size at each owner; any tie makes the sum smaller."""
    sizes = np.bincount(owner, minlength=owners)
    return int(level.sum()) == int((sizes * (sizes + 1) // 2).sum())


def _by_counting(owner: Ints, owners: int, key: NDArray[Any]) -> Ints | None:
    """Without a sort, when the keys are whole numbers close together."""
    low, high = float(key.min()), float(key.max())
    if max(-low, high) > 2**52 or (high - low + 1) * owners > 4 * len(key) + 1000:
        return None
    integers = key.astype(np.int64)
    if np.any(integers != key):
        return None
    width = int(high - low) + 1
    slot = owner.astype(np.int64) * width + (integers - int(low))
    present = mask_of(slot, owners * width)
    return present.reshape(owners, width).cumsum(axis=1, dtype=np.int32).ravel()[slot].astype(np.int64)


def _by_sorting(owner: Ints, owners: int, key: NDArray[Any]) -> Ints:
    by_key = np.argsort(key)
    rows = Ragged.group(owner[by_key], owners, by_key)
    ordered = key[rows.index]
    steps = np.cumsum(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    firsts = steps[np.minimum(rows.start[:-1], len(key) - 1)]
    return scatter(rows.index, steps - np.repeat(firsts, rows.sizes) + 1, len(key), fill=0)

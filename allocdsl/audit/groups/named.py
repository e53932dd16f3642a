"""Reads a certificate's numbers by the names of their rows. Anything malformed raises ValueError or the like."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from allocdsl.ir import Floats


def finite(number: Any) -> float:
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        raise ValueError(f"{number!r} is not a finite number")
    return float(number)


def by_row(numbers: Mapping[str, Any], label: Callable[[int], str], count: int, missing: float) -> Floats:
    """The second row with a name is "name #2", and so on."""
    rows: dict[str, int] = {}
    times: dict[str, int] = {}
    for row in range(count):
        name = label(row)
        times[name] = times.get(name, 0) + 1
        rows[f"{name} #{times[name]}" if times[name] > 1 else name] = row
    found = np.full(count, missing)
    for name, number in numbers.items():
        found[rows[name]] = finite(number)
    return found


def needed_seats(claims: Mapping[str, Any]) -> int:
    seats = finite(claims.get("needed_seats", 0))
    if seats < 0 or not seats.is_integer():
        raise ValueError(f"{seats} is no number of seats")
    return int(seats)

"""Compiles an inner loop with numba, which keeps the machine code for later runs and lets threads run side by side."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

MULTIPLIER, INCREMENT = 6364136223846793005, 1442695040888963407  # of Knuth's linear congruential generator


def compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # there is no folder that a cache could be written to
        return cast(Function, numba.njit(**options)(function))

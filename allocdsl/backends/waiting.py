"""For solvers that cannot be interrupted, and may overrun their time limit."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from allocdsl.backends.base import Request
from allocdsl.formulation.program import Solution

_GRACE = 1.0  # seconds for a stopped solver to hand over what it has
_POLL = 0.05


def patiently(work: Callable[[float], Solution], request: Request) -> Solution:
    """Run `work(deadline)` on a thread of its own, and leave it behind soon after the deadline or an interrupt."""
    deadline = time.monotonic() + request.seconds
    outcome: Future[Solution] = Future()

    def attempt(until: float) -> None:
        try:
            outcome.set_result(work(until))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, args=(deadline,), name="allocdsl-solver", daemon=True).start()
    while not wait([outcome], _POLL).done:
        if request.interrupted():
            deadline = min(deadline, time.monotonic())
        if time.monotonic() > deadline + _GRACE:
            return Solution("unknown", "time")
    return outcome.result()

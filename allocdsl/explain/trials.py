"""Solves altered problems within a run's time, and remembers the allocations found, which often settle later ones."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from allocdsl import solving
from allocdsl.audit import audit
from allocdsl.errors import BackendError, MethodError
from allocdsl.ir import Allocation, Problem
from allocdsl.run import Run

Item = TypeVar("Item")
_SHARE_OF_TIME = 1 / 3  # of what remains, so that one hard trial leaves time for the others
LARGE = 20_000  # pairs, beyond which trials are rationed
_REMEMBERED = 6


@dataclass(frozen=True)
class Trial:
    """`feasible` is None when neither an allocation nor a proof was found; `excuse` then says why."""

    feasible: bool | None
    allocation: Allocation | None = None
    optimal: bool = False
    excuse: str = ""


class Trials:
    def __init__(self, run: Run) -> None:
        self.run = run
        self._known: deque[Allocation] = deque(maxlen=_REMEMBERED)

    def remember(self, allocation: Allocation) -> None:
        self._known.appendleft(allocation)

    def decide(self, problem: Problem) -> Trial:
        """Whether the problem is feasible."""
        if not problem.goals:
            for allocation in self._known:
                if audit(problem, allocation).holds:
                    return Trial(True, allocation, optimal=True)
        trial = self.solve(problem)
        if trial.allocation is not None:
            self.remember(trial.allocation)
        return trial

    def solve(self, problem: Problem, seconds: float | None = None) -> Trial:
        if self.run.expired:
            return Trial(None, excuse="time ran out")
        seconds = self.run.remaining * _SHARE_OF_TIME if seconds is None else seconds
        try:
            answer = solving.solve(
                problem, self.run.part(seconds, method=None, gap=None, unanimous=False, perturbation=None)
            )
        except (MethodError, BackendError):
            return Trial(None, excuse="no method fitted")
        if answer.status in ("optimal", "feasible"):
            return Trial(True, answer.outcome.allocation, answer.status == "optimal")
        return Trial(False) if answer.status == "infeasible" else Trial(None, excuse="time ran out")


def shrink(items: Sequence[Item], enough: Callable[[list[Item]], bool], most_tests: int) -> list[Item]:
    """A part of `items` that is still `enough`, by leaving out ever smaller runs of them.

    If `enough` is monotone and the tests suffice, no single item can be left out of it.
    """
    kept, length = list(items), (len(items) + 1) // 2
    while length:
        start = 0
        while start < len(kept):
            if not most_tests:
                return kept
            most_tests -= 1
            rest = kept[:start] + kept[start + length :]
            if rest and enough(rest):
                kept = rest
            else:
                start += length
        length = 0 if length == 1 else (min(length, len(kept)) + 1) // 2
    return kept

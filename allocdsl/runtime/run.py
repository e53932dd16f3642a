"""One run of the solver: its settings, its clock, and the best answer so far."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from allocdsl.config import Settings
from allocdsl.ir import Outcome, Problem


class Declined(Exception):
    """Raised by a running method that finds it cannot answer after all. The planner goes on to the next that fits."""


class OutOfTime(Exception):
    """Raised within a method or an engine when the run expires before the work in hand has an answer."""


class Run:
    """What a method needs beside the problem. Long loops `check_time`, and `offer` each better answer."""

    def __init__(self, settings: Settings, progress: Callable[[str], None] | None = None) -> None:
        self.settings = settings
        self.deadline = time.monotonic() + settings.time_limit
        self.progress = progress or (lambda message: None)
        self.interrupted = threading.Event()  # set by Ctrl-C
        self.backends_used: list[str] = []  # each back end adds its name when it first solves a program
        self.proven: dict[Any, Any] = {}  # verdicts of costly searches, so that none is run twice
        self.best: Outcome | None = None
        self.watch: Callable[[Outcome], None] = lambda outcome: None  # is shown each offer

    @property
    def remaining(self) -> float:
        """Seconds left; 0 after an interrupt."""
        return 0.0 if self.interrupted.is_set() else max(0.0, self.deadline - time.monotonic())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def patient(self) -> bool:
        """Whether a search goes on when it no longer gains much, which the user asks for by naming a gap."""
        return self.settings.gap is not None

    def check_time(self) -> None:
        if self.expired:
            raise OutOfTime

    def offer(self, outcome: Outcome) -> None:
        """Keep an answer that meets every rule, to be audited and returned should the method not end in time."""
        self.best = outcome
        self.watch(outcome)

    def attempt(self, work: Callable[[Problem, Run], Outcome], problem: Problem) -> Outcome:
        """The work's answer, or its last offer if it raises OutOfTime."""
        try:
            return work(problem, self)
        except OutOfTime:
            return replace(self.best or Outcome("unknown"), timed_out=True)

    def part(self, seconds: float | None = None, **settings: Any) -> Run:
        """A run for a sub-problem: at most `seconds` of this one's time, perhaps other settings, and its own offers."""
        limit = self.remaining if seconds is None else min(seconds, self.remaining)
        part = Run(replace(self.settings, time_limit=limit, **settings), self.progress)
        part.interrupted, part.backends_used, part.proven = self.interrupted, self.backends_used, self.proven
        return part

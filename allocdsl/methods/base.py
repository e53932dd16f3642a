"""The contract of a method."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module

from allocdsl.ir import Feature, Outcome, Problem
from allocdsl.run import Run


class Declined(Exception):
    """Raised by a running method that finds it cannot answer after all. The planner goes on to the next that fits."""


@dataclass(frozen=True)
class Method:
    """A registry line. The module, imported only when the features fit, has two functions:

    fits(problem) -> str | None     why it does not fit, as a clause: "some agent can get more than one resource"
    run(problem, run) -> Outcome
    """

    name: str
    module: str
    summary: str  # what it is for, as a clause; results show it as the reason for the choice
    honours: frozenset[Feature] = frozenset()  # a model with any other feature does not fit
    needs: frozenset[Feature] = frozenset()  # a model with none of these does not fit
    automatic: bool = True  # False: it runs only when asked for by name
    baseline: bool = False  # True: it is there for comparison, and its answer may break the model's rules

    def fits(self, problem: Problem) -> str | None:
        return import_module(self.module).fits(problem)

    def run(self, problem: Problem, run: Run) -> Outcome:
        return import_module(self.module).run(problem, run)

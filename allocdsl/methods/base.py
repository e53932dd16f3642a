"""The contract of a method."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol, cast

from allocdsl.ir import Feature, Outcome, Problem, features
from allocdsl.ir.order import in_lottery_order
from allocdsl.runtime.run import Run


class Algorithm(Protocol):
    """A method's module.

    It may add `misfit_by_default`, like `misfit`: why it should run only when it is named. It may also add
    `gives_way_to`: the name of a later method that the planner should prefer if it fits, and a clause that says why.
    """

    def misfit(self, problem: Problem) -> str | None:
        """Why it does not fit, as a clause ("some agent can get more than one resource"), or None if it does."""

    def run(self, problem: Problem, run: Run) -> Outcome:
        """Its answer. It may raise Declined, or OutOfTime to leave the last answer that it offered."""


@dataclass(frozen=True)
class Method:
    """A line of the registry. Its module, an Algorithm, is imported only when the features fit."""

    name: str
    module: str
    summary: str  # what it is for, as a clause; results show it as the reason for the choice
    honours: frozenset[Feature] = frozenset()  # a model with any other feature does not fit
    needs: frozenset[Feature] = frozenset()  # a model with none of these does not fit
    automatic: bool = True  # False: it runs only when asked for by name
    baseline: bool = False  # True: it is there for comparison, and its answer may break the model's rules
    implies_fractions: bool = False  # True: its shares pass the audit of a model without `allow fractions`

    def __post_init__(self) -> None:
        if "threshold" in self.honours:  # `no_worse` compiles to one
            object.__setattr__(self, "honours", self.honours | {"no_worse"})

    @property
    def algorithm(self) -> Algorithm:
        return cast(Algorithm, import_module(self.module))

    def misfit(self, problem: Problem, named: bool) -> str | None:
        reason, by_default = self.algorithm.misfit(problem), getattr(self.algorithm, "misfit_by_default", None)
        return by_default(problem) if reason is None and not named and by_default else reason

    def gives_way_to(self, problem: Problem) -> tuple[str, str] | None:
        ask = getattr(self.algorithm, "gives_way_to", None)
        return ask(problem) if ask else None

    def run(self, problem: Problem, run: Run) -> Outcome:
        return run.attempt(self.algorithm.run, in_lottery_order(problem))


def stopped(why: str = "when it no longer gained much") -> str:
    """The note of a search that ended by itself with no proof. See `Run.patient`."""
    return f"the search stopped {why}; to make it go on, name a gap, such as --gap 1e-6"


def fitting(methods: Iterable[Method], problem: Problem) -> Iterator[Method]:
    """Those that would run if named, for a method that hands a part of its work to another."""
    used = features(problem).keys()
    for method in methods:
        is_its_kind = not method.needs or used & method.needs
        if is_its_kind and used <= method.honours and method.misfit(problem, named=True) is None:
            yield method

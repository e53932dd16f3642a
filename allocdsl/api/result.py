"""The Result: an audited answer in the user's names, and every way to take it away."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from allocdsl.api.source import ModelSource
from allocdsl.compiler import Compiled
from allocdsl.config import Settings
from allocdsl.ir import Allocation, Certificate, Check, GoalValue, Ints, Problem, Section, Status, mask_of
from allocdsl.solve.pipeline import Answer, proves_only_seats

if TYPE_CHECKING:
    from allocdsl.api.comparison import Comparison
    from allocdsl.api.reasons import Explained
    from allocdsl.explain.conflict import Conflict
    from allocdsl.explain.reasons.goals import Claims
    from allocdsl.explain.reasons.telling import Reason
    from allocdsl.explain.reasons.waiting import Waiting
    from allocdsl.report.letters import Letters


class GoalResult(NamedTuple):
    """A goal's text, with the value that the audit recomputed and a bound on it."""

    goal: str
    value: GoalValue
    bound: GoalValue  # proven; None if none is known


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An audited answer: its `status`, who gets what (`assignment`), the `goals` and `checks`, or else a `conflict`.

    The examples of its methods use this `model` and `result`:

    >>> import allocdsl
    >>> model = allocdsl.compile("agents ann, bob\\nresources bike\\nquota bike takes at most 1\\nmaximize count")
    >>> result = model.verify({"ann": "bike"})
    >>> result.holds, result.assignment, result.unassigned
    (True, {'ann': ['bike'], 'bob': []}, ['bob'])
    """

    source: ModelSource
    compiled: Compiled
    answer: Answer
    settings: Settings
    backend: str | None
    conflict: Conflict | None = None  # why the model is infeasible
    requested: tuple[Section, ...] = ()  # the sections that took a search
    explained: Explained | None = None  # the reasons, if its reports are to have them
    stated: Claims | None = None  # for a stored result, what it says of itself that an audit cannot confirm

    @property
    def status(self) -> Status:
        """ "optimal", "feasible", "violated", "infeasible" or "unknown"."""
        return self.answer.status

    @property
    def holds(self) -> bool:
        """Whether there is an allocation, and every check on it holds."""
        return self.status in ("optimal", "feasible")

    @property
    def headline(self) -> str:
        """What the status means here, in a few words."""
        from allocdsl.report.wording import headline

        return headline(self)

    @property
    def method(self) -> str | None:
        return self.answer.method.name if self.answer.method else None

    @property
    def reason(self) -> str:
        """Why that method was used."""
        if self.answer.method is None:
            return ""
        return "asked for by name" if self.settings.method else self.problem.vocabulary.say(self.answer.method.summary)

    @property
    def seed(self) -> int:
        return self.problem.seed

    @property
    def problem(self) -> Problem:
        return self.compiled.problem

    @property
    def allocation(self) -> Allocation | None:
        """The answer as arrays, over the pairs of `problem`."""
        return self.answer.outcome.allocation

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        words, checks = self.problem.vocabulary, self.answer.audit.checks if self.answer.audit else ()
        return words.retell(tuple(each if each.line else replace(each, rule=words.say(each.rule)) for each in checks))

    @property
    def extra_seats(self) -> dict[str, int]:
        return dict(self.answer.audit.extra_seats) if self.answer.audit else {}

    @property
    def guarantee(self) -> str:
        return self.problem.vocabulary.say(self.answer.outcome.guarantee)

    @property
    def certificate(self) -> Certificate:
        return self.answer.outcome.certificate

    @property
    def notes(self) -> tuple[str, ...]:
        return self.problem.vocabulary.retell(self.answer.outcome.notes)

    @cached_property
    def goals(self) -> list[GoalResult]:
        goals = self.problem.goals
        values = self.answer.audit.values if self.answer.audit else [None] * len(goals)
        bounds = [*self.answer.outcome.bounds, *[None] * len(goals)]
        proven = self.status == "optimal" and not (proves_only_seats(self.problem, self.answer) or self.problem.stages)
        return [
            GoalResult(goal.rule.text, value, value if proven and _is_met(bound, value) else bound)
            for goal, value, bound in zip(goals, values, bounds, strict=False)
        ]

    @cached_property
    def pairs(self) -> Ints:
        """The assigned pairs, in the order of the input."""
        if self.allocation is None:
            return np.zeros(0, dtype=np.intp)
        problem, assigned = self.problem, self.allocation.assigned
        agent = problem.agents.input_position[problem.pair_agent[assigned]]
        resource = problem.resources.input_position[problem.pair_resource[assigned]]
        return assigned[np.argsort(agent * len(problem.resources) + resource)]

    @cached_property
    def shares(self) -> dict[str, dict[str, float]]:
        """For each agent, her share of each resource that she has any of."""
        agents = self.problem.agents
        if self.allocation is None:
            return {}
        shares: dict[str, dict[str, float]] = {name: {} for name in agents.named(agents.input_order)}
        for agent, resource, share in self.triples():
            shares[agent][resource] = share
        return shares

    @cached_property
    def assignment(self) -> dict[str, list[str]]:
        """For each agent, her resources; an empty list if she is unplaced."""
        return {agent: list(shares) for agent, shares in self.shares.items()}

    @cached_property
    def unassigned(self) -> list[str]:
        agents = self.problem.agents
        placed = mask_of(self.problem.pair_agent[self.pairs], len(agents))
        return [] if self.allocation is None else agents.named(agents.input_order[~placed[agents.input_order]])

    @cached_property
    def sections(self) -> tuple[Section, ...]:
        """The tables beside the allocation: rank profile, totals, cut-offs, envy, and the method's own."""
        from allocdsl.report.sections import sections

        common = () if self.allocation is None else sections(self.problem, self.allocation, self.settings)
        reasons = () if self.explained is None else self.explained.sections()
        return self.problem.vocabulary.retell((*common, *self.answer.outcome.sections, *self.requested, *reasons))

    @property
    def reasons(self) -> list[Reason]:
        """(agent, kind, text) for each agent who is unplaced or has less than her best; none unless it `holds`."""
        return self._explained.reasons

    @property
    def waiting_lists(self) -> list[Waiting]:
        """(resource, position, agent, block) for all who wait, under `require stable` or `satisfactory`."""
        return self._explained.waiting or []

    @cached_property
    def _explained(self) -> Explained:
        from allocdsl.api.reasons import Explained

        return self.explained or Explained.of(self)

    def _brief_reasons(self) -> list[Reason]:
        from allocdsl.api.reasons import brief

        return brief(self)

    def summary(self, *, details: bool = False) -> str:
        """What the terminal shows, as does `str`. `details` adds prices and fractional optima.

        >>> "Status: optimal" in model.solve().summary(details=True)
        True
        """
        from allocdsl.report.terminal import summary

        return summary(self, details=details)

    def with_reasons(self) -> Result:
        """The same result, whose JSON, files and frames also have `reasons` and `waiting_lists`.

        >>> result.with_reasons().to_dict()["reasons"][0]["agent"]
        'bob'
        """
        if self.explained is not None or not self.holds:
            return self
        result = replace(self, explained=self._explained)
        return result.noting(note) if (note := self._explained.note) else result

    def letters(self) -> Letters:
        """A letter for each agent, with her outcome, its reason and her waiting positions; `write` makes the file.

        >>> result.letters().write("letters.html")
        """
        from allocdsl.report.letters import Letters

        return Letters.of(self)

    def noting(self, note: str) -> Result:
        """The same result with one more note."""
        return replace(
            self, answer=replace(self.answer, outcome=replace(self.answer.outcome, notes=(*self.notes, note)))
        )

    def triples(self) -> list[tuple[str, str, float]]:
        """(agent, resource, share) for each assigned pair. A whole share is the integer 1."""
        if self.allocation is None:
            return []
        problem, share = self.problem, self.allocation.share[self.pairs]
        shares = [1] * len(share) if np.all(share == 1) else [1 if each == 1 else each for each in share.tolist()]
        agents = problem.agents.named(problem.pair_agent[self.pairs])
        return list(zip(agents, problem.resources.named(problem.pair_resource[self.pairs]), shares, strict=True))

    def draw(self, seed: int | None = None) -> Result:
        """One whole allocation, drawn so that each pair's chance is its share here.

        `seed` decides the draw, and the same one repeats it. With none, the result's own seed does.

        >>> shared = "agents ann, bob\\nresources bike\\nquota bike takes exactly 1\\nallow fractions"
        >>> len(allocdsl.compile(shared).solve().draw(seed=7).unassigned)
        1
        """
        from allocdsl.api.draw import draw

        return draw(self, seed)

    def compare(self, before: Result) -> Comparison:
        """Who gains and who loses, in all and in each group, in going from the result `before` to this one.

        >>> [(each.agent, each.after) for each in result.compare(model.verify({"bob": "bike"})).changes]
        [('ann', {'bike': 1}), ('bob', {})]
        """
        from allocdsl.api.comparison import compare

        return compare(before, self)

    def to_dict(self) -> dict[str, Any]:
        """The JSON result.

        >>> result.to_dict()["unassigned"]
        ['bob']
        """
        from allocdsl.report.document import document

        return document(self)

    def to_polars(self) -> Any:
        """A polars frame with a row for each assigned pair and each unplaced agent.

        >>> result.to_polars()["resource"].to_list()
        ['bike', None]
        """
        from allocdsl.report import frames

        return frames.to_polars(self)

    def to_pandas(self) -> Any:
        """The rows of `to_polars` as a pandas frame.

        >>> result.to_pandas()["agent"].tolist()
        ['ann', 'bob']
        """
        from allocdsl.report import frames

        return frames.to_pandas(self)

    def to_bytes(self, kind: str) -> bytes:
        """What `write` puts in a file of that `kind`: "csv", "json", "xlsx" or "html".

        >>> b"ann,bike" in result.to_bytes("csv")
        True
        """
        from allocdsl import report

        return report.render(self, kind)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a .csv, .json, .xlsx or .html file, as `path` ends: whole or not at all, and never over an input.

        >>> result.write("result.xlsx")
        """
        from allocdsl import report

        report.write(self, Path(path))

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return f"<Result {self.status}, by {self.method}: {len(self.pairs):,} pairs>"

    def _repr_html_(self) -> str:
        from allocdsl.report.page import notebook

        return notebook(self)


def _is_met(bound: GoalValue, value: GoalValue) -> bool:
    """Whether an optimal value is its own bound: the method gave no other, or one that differs by rounding alone."""
    if isinstance(bound, float) and isinstance(value, float):
        return math.isclose(bound, value, rel_tol=1e-13, abs_tol=0.0 if value else 1e-11)
    return bound is None

"""Proven bounds on the worst-off agent's total, and the Outcome that states them for the audit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from allocdsl.ir import Floats, Ints, Outcome, Problem, Section
from allocdsl.ir.tolerances import SOLVER_NOISE, relative_gap
from allocdsl.methods.goods.division import Division, allocation_of, first_goal
from allocdsl.runtime.run import Run


@dataclass(frozen=True, eq=False)
class Bound:
    """No division gives all but `dropped` agents more than `value`, for one of these reasons:

    weights     the goods are not worth enough, when each agent's values are multiplied by her weight
    crowd       these agents together like too few goods
    singles     these agents cannot each have one good worth more than `value` / (m - n + 1)
    everything  these agents have no more even with all the goods
    """

    value: float
    reason: Literal["weights", "crowd", "singles", "everything"]
    agents: Ints
    weights: Floats | None = None  # per agent, of all the agents
    dropped: int = 0

    def stated(self, problem: Problem, division: Division) -> dict[str, Any]:
        names = [problem.agents.names[agent] for agent in self.agents]
        agents = names if self.weights is None else dict(zip(names, self.weights[self.agents].tolist(), strict=True))
        return {"value": division.real(self.value), "reason": self.reason, "agents": agents, "dropped": self.dropped}


def everything_bound(most: Floats, dropped: int = 0) -> Bound:
    """From what each agent would have with all the goods."""
    poorest = np.argsort(most, kind="stable")[: dropped + 1]
    return Bound(float(most[poorest[-1]]), "everything", poorest, dropped=dropped)


def meets(division: Division, value: float, bound: float, run: Run) -> bool:
    """Whether a value is optimal, to the run's gap."""
    integral = division.step[1] == 1 if division.step else bool(np.all(division.value % 1 == 0))
    return bound - value <= relative_gap(run.settings.gap, integral) * value


def promised(division: Division, level: float, divisor: float) -> str:
    """A fractional division's level over a divisor, as the least total that it ensures."""
    if division.integral and level * SOLVER_NOISE < 1:
        return amount(division, math.ceil(level / divisor))
    return f"{division.real(level / divisor):,.6g}"


def amount(division: Division, value: float) -> str:
    return f"{division.real(value):,.12g}"


def certificate(problem: Problem, division: Division, bounds: Sequence[Bound], **claims: Any) -> dict[str, Any]:
    stated = [bound.stated(problem, division) for bound in bounds]
    return {"goods": {"step": division.real(1) if division.integral else None, "bounds": stated, **claims}}


def poor_section(problem: Problem, division: Division, totals: Floats) -> tuple[Section, ...]:
    """Names the agents whom `allow poor` leaves out of the minimum."""
    poor = np.argsort(totals, kind="stable")[: first_goal(problem).dropped]
    if not len(poor):
        return ()
    rows = [(problem.agents.names[agent], division.real(totals[agent])) for agent in poor]
    text = "The minimum does not count these agents, the worst off."
    return (Section("left_out", "Left out of the minimum", ("agent", "total"), rows, text),)


def conclude(
    problem: Problem, division: Division, run: Run, owner: Ints, bounds: Sequence[Bound], guarantee: str, **claims: Any
) -> Outcome:
    """The outcome of a method for `maximize min`, once the goods that it left over are handed out."""
    owner, dropped = division.hand_out(owner), first_goal(problem).dropped
    totals = division.totals(owner)
    bound, optimal = None, True
    if dropped < division.agents:
        least = min(each.value for each in bounds if each.dropped >= dropped)
        bound, optimal = division.real(least), meets(division, np.sort(totals)[dropped], least, run)
    return Outcome(
        "optimal" if optimal else "feasible",
        allocation_of(problem, owner),
        (bound,),
        guarantee,
        certificate(problem, division, bounds, **claims),
        poor_section(problem, division, totals),
    )


def unfinished(problem: Problem, division: Division, run: Run) -> Outcome:
    """A greedy division, for when time ends before a method has anything to round."""
    dropped = min(first_goal(problem).dropped, division.agents - 1)
    nothing = division.owners(np.zeros(0, dtype=np.intp))
    outcome = conclude(problem, division, run, nothing, [everything_bound(division.most, dropped)], "")
    return replace(outcome, notes=("the method was cut short, so this is a greedy division without its guarantee",))

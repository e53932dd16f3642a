"""The numbers that claims about a division of goods refer to."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from allocdsl.audit.tally import totals
from allocdsl.ir import Allocation, Bools, FairGoal, Floats, Ints, Problem, mask_of


def goods_misfit(problem: Problem, allocation: Allocation) -> str | None:
    goal, allow = problem.goals[0] if problem.goals else None, problem.allow
    if not isinstance(goal, FairGoal) or not goal.maximize or goal.measure.kind != "sum":
        return "the first goal does not maximize fair totals"
    sets = goal.measure.sets
    singles = sets and all(each.side == "agent" and each.singles for each in sets)
    if not singles or not np.array_equal(np.sort(_row_agents(goal)), np.arange(len(problem.agents))):
        return "the first goal is not over each agent"
    if np.any((problem.member_bounds("resource")[1] >= 2) & (problem.resource_pairs.sizes > 1)):
        return "some resource can go to more than one agent"
    if allow.fractions or allow.extra_seats or allow.transfers or np.any(allocation.share[allocation.assigned] != 1):
        return "goods can be cut or copied here"
    return None


class Values:
    """Totals as the first goal compares them: within any cap, and over the agent's weight unless it is an exponent."""

    def __init__(self, problem: Problem, allocation: Allocation) -> None:
        goal = problem.goals[0]
        assert isinstance(goal, FairGoal)
        self.problem, self.allocation, self.goal = problem, allocation, goal
        self.agents, self.goods = len(problem.agents), len(problem.resources)
        self._row = np.argsort(_row_agents(goal))
        self.divisor = np.ones(self.agents) if goal.combine == "nash" else goal.weight[self._row]
        self.function = problem.value_function if goal.measure.is_utility else None
        capped = problem.utility_cap if goal.measure.is_utility else None
        self.cap = np.full(self.agents, np.inf) if capped is None else capped.limit / self.divisor
        self.usable = (problem.member_bounds("resource")[1] >= 1)[problem.pair_resource]

    @cached_property
    def totals(self) -> Floats:
        return self.totals_of(self.allocation)

    def totals_of(self, allocation: Allocation) -> Floats:
        return totals(self.problem, self.goal.measure, allocation)[self._row] / self.divisor

    @cached_property
    def single(self) -> Floats:
        """Per pair, what the good alone is worth to the agent; 0 if nobody may take it."""
        problem, worth = self.problem, self.goal.measure.values
        if self.function is not None:
            pairs = problem.named(np.arange(problem.pair_count))
            worth = np.array([self.function.worth(agent, frozenset([good])) for agent, good in pairs])
        return np.minimum(worth / self.divisor[problem.pair_agent], self.cap[problem.pair_agent]) * self.usable

    def named(self, names: Iterable[str]) -> Bools:
        return mask_of([self.problem.agents.index[name] for name in names], self.agents)

    def count_goods(self, pairs: Bools) -> int:
        return int(np.count_nonzero(np.bincount(self.problem.pair_resource[pairs])))


def _row_agents(goal: FairGoal) -> Ints:
    return np.concatenate([each.members.index for each in goal.measure.sets])

"""A problem seen as indivisible goods: each has at most one owner, and an agent may own any number.

A division of the goods is an array `owner`, with an agent or NOBODY for each good.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from allocdsl.ir import Allocation, Bools, FairGoal, Floats, Ints, Problem, Ragged, as_integers, max_by, scatter

NOBODY = -1
_LARGEST_WHOLE_TOTAL = 2.0**50


@dataclass(frozen=True, eq=False)
class Division:
    """The pairs of positive value. Short decimals are held as whole numbers of one step, their greatest divisor."""

    agents: int
    goods: int
    agent: Ints  # per pair, ascending
    good: Ints
    value: Floats
    cap: Floats  # per agent: the most that counts; infinite if all does
    step: tuple[int, int] | None = (1, 1)  # as a fraction; None if the values are no whole numbers of any step

    @classmethod
    def of(cls, problem: Problem) -> Division:
        goal, agents = first_goal(problem), len(problem.agents)
        value, cap = pair_values(problem), np.full(agents, np.inf)
        if problem.utility_cap is not None and goal.measure.is_utility:
            cap = problem.utility_cap.limit / (1.0 if goal.combine == "nash" else agent_weights(problem))
            value = np.minimum(value, cap[problem.pair_agent])
        kept = np.flatnonzero((value > 0) & usable_pairs(problem))
        agent, good, value = problem.pair_agent[kept], problem.pair_resource[kept], value[kept]
        most = np.bincount(agent, value, agents)
        binding = cap < most
        cap, step = np.where(binding, cap, np.inf), None
        decimals = as_integers(np.concatenate([value, cap[binding]]))
        if decimals is not None and most.max(initial=0) * decimals[1] <= _LARGEST_WHOLE_TOTAL:
            step = max(int(np.gcd.reduce(decimals[0])), 1), decimals[1]
            counted = (decimals[0] // step[0]).astype(np.float64)
            value, cap[binding] = counted[: len(kept)], counted[len(kept) :]
        return cls(agents, len(problem.resources), agent.astype(np.intp), good.astype(np.intp), value, cap, step)

    @property
    def integral(self) -> bool:
        return self.step is not None

    @cached_property
    def matrix(self) -> Floats:
        """The values, agents by goods."""
        matrix = np.zeros((self.agents, self.goods))
        matrix[self.agent, self.good] = self.value
        return matrix

    @cached_property
    def good_pairs(self) -> Ragged:
        return Ragged.group(self.good, self.goods)

    @cached_property
    def most(self) -> Floats:
        """What each agent would have with all the goods."""
        return np.minimum(np.bincount(self.agent, self.value, self.agents), self.cap)

    @cached_property
    def best_good(self) -> Floats:
        """The value of each agent's favourite."""
        return max_by(self.agent, self.value, self.agents)

    def real(self, amount: float) -> float:
        """An amount in the model's own units."""
        return float(amount) if self.step is None else float(amount) * self.step[0] / self.step[1]

    def above(self, amount: float) -> float:
        """The least amount that counts as more."""
        return amount + 1 if self.integral else max(amount * (1 + 1e-9), float(self.value.min(initial=np.inf)))

    def sums(self, owner: Ints) -> Floats:
        """The value of each agent's goods, before her cap."""
        held = owner[self.good] == self.agent
        return np.bincount(self.agent[held], self.value[held], self.agents).astype(np.float64)

    def totals(self, owner: Ints) -> Floats:
        return np.minimum(self.sums(owner), self.cap)

    def owners(self, pairs: Ints | Bools) -> Ints:
        """The division in which just these pairs are assigned."""
        return scatter(self.good[pairs], self.agent[pairs], self.goods, fill=NOBODY)

    def among(self, members: Ints) -> Division:
        """The same goods for only these agents, who must be ascending and are numbered anew."""
        kept = np.isin(self.agent, members)
        agent = np.searchsorted(members, self.agent[kept])
        return Division(
            len(members), self.goods, agent, self.good[kept], self.value[kept], self.cap[members], self.step
        )

    def hand_out(self, owner: Ints) -> Ints:
        """Give each good that no owner values, dearest first, to the worst off of those who gain from it."""
        owner = self.owners(owner[self.good] == self.agent)
        total, dearest = self.sums(owner), max_by(self.good, self.value, self.goods)
        left = np.flatnonzero((owner == NOBODY) & (dearest > 0))
        for good in left[np.argsort(-dearest[left], kind="stable")]:
            pairs = self.good_pairs[good]
            takers = self.agent[pairs]
            pair = pairs[np.lexsort((-self.value[pairs], total[takers], total[takers] >= self.cap[takers]))[0]]
            owner[good] = self.agent[pair]
            total[owner[good]] += self.value[pair]
        return owner


def first_goal(problem: Problem) -> FairGoal:
    goal = problem.goals[0]
    assert isinstance(goal, FairGoal)
    return goal


def agent_weights(problem: Problem) -> Floats:
    goal = first_goal(problem)
    return scatter(_row_agents(goal), goal.weight, len(problem.agents))


def pair_values(problem: Problem) -> Floats:
    """What each pair adds to the total that the goal compares. A weight divides it, except in `nash`."""
    goal = first_goal(problem)
    if goal.combine == "nash":
        return goal.measure.values
    return goal.measure.values / agent_weights(problem)[problem.pair_agent]


def usable_pairs(problem: Problem) -> Bools:
    """The pairs whose good may be taken at all."""
    return (problem.member_bounds("resource")[1] >= 1)[problem.pair_resource]


def allocation_of(problem: Problem, owner: Ints) -> Allocation:
    """The owners' pairs. A good that must be taken, though nobody owns it, goes to an agent who may have it."""
    owned = np.flatnonzero(owner != NOBODY)
    left = np.flatnonzero((owner == NOBODY) & (problem.member_bounds("resource")[0] > 0))
    assigned = [problem.find_pairs(owner[owned], owned)]
    if len(left):
        pairs = problem.resource_pairs
        assigned.append(pairs.index[pairs.start[left] + np.arange(len(left)) % pairs.sizes[left]])
    return Allocation.of(problem.pair_count, np.concatenate(assigned))


def owners_of(problem: Problem, allocation: Allocation) -> Ints:
    held = allocation.assigned
    return scatter(problem.pair_resource[held], problem.pair_agent[held], len(problem.resources), NOBODY)


def goal_misfit(problem: Problem) -> str | None:
    """Why the first goal does not compare one sum for each agent, over goods that have one owner each."""
    goal = problem.goals[0] if problem.goals else None
    if not isinstance(goal, FairGoal) or goal.combine not in ("min", "leximin", "nash"):
        return "the first goal is not min, leximin or nash"
    sets = goal.measure.sets
    if not sets or not all(each.side == "agent" and each.singles for each in sets):
        return "the goal is not over each agent"
    if not len(problem.agents) or not np.array_equal(np.sort(_row_agents(goal)), np.arange(len(problem.agents))):
        return "the goal does not count every agent once"
    if goal.measure.kind != "sum":
        return "the goal's measure is not a sum"
    lower, upper = problem.member_bounds("resource")
    most = np.minimum(np.floor(upper), np.bincount(problem.pair_resource, minlength=len(upper)))
    if np.any(most > 1):
        return "some resource can go to more than one agent"
    if np.any(lower > most):
        return "some resource cannot take as many as its quota asks"
    return None


def goods_misfit(problem: Problem, least_each: int = 0) -> str | None:
    """Why the problem is no division of goods. A quota may ask up to `least_each` goods for an agent."""
    if reason := goal_misfit(problem):
        return reason
    lower, upper = problem.member_bounds("agent")
    if np.any(lower > least_each) or np.any(upper < np.bincount(problem.pair_agent, minlength=len(upper))):
        return "a quota limits how many resources an agent gets"
    if np.any(first_goal(problem).measure.values < 0):
        return "some value is negative"
    if problem.utility_cap is not None and np.any(problem.utility_cap.limit < 0):
        return "some agent's utility is capped below zero"
    return None


def _row_agents(goal: FairGoal) -> Ints:
    return np.concatenate([each.members.index for each in goal.measure.sets])

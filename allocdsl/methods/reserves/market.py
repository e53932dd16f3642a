"""A reserve system as arrays, and how a Problem is read as one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from allocdsl.ir import Allocation, Bools, Ints, Problem, Ragged, max_by, scatter
from allocdsl.ir.tolerances import COUNT_NOISE

NOBODY = -1  # in place of a pair, for an agent who is not served


@dataclass(frozen=True, eq=False)
class ReserveSystem:
    """A reserve system's eligible pairs, by agent. An answer is `held`: each agent's position among them, or NOBODY."""

    agent_count: int
    quota: Ints  # per category
    agent: Ints
    category: Ints
    rank: Ints  # from 1, lower is better
    pair: Ints  # the same pair's index in the Problem
    barred: int = 0  # agents who may get nothing: they have no pairs here, so they leave gaps among the ranks

    @property
    def outside(self) -> int:
        """The node, after those of the categories, that stands for not being served."""
        return len(self.quota)

    @cached_property
    def lists(self) -> Ragged:
        """Each category's pairs, in agent order."""
        return Ragged.group(self.category, len(self.quota))

    @cached_property
    def ordered_lists(self) -> list[Ints]:
        """Each category's pairs, best first, and in agent order within a tier."""
        lists = (self.lists[category] for category in range(len(self.quota)))
        return [pairs[np.argsort(self.rank[pairs], kind="stable")] for pairs in lists]

    @cached_property
    def by_rank(self) -> Ints:
        """All of `ordered_lists`, one after another."""
        return np.concatenate([np.zeros(0, dtype=np.int64), *self.ordered_lists])

    @cached_property
    def options(self) -> Ragged:
        """Each agent's pairs."""
        return Ragged.group(self.agent, self.agent_count)

    @cached_property
    def depth(self) -> Ints:
        """For each pair, how many agents the category ranks at least as high, counting this one."""
        tiers = max_by(self.category, self.rank, len(self.quota))
        tier = (np.cumsum(tiers) - tiers)[self.category] + self.rank
        return np.cumsum(np.bincount(tier))[tier] - self.lists.start[self.category]

    def keep(self, wanted: Bools) -> ReserveSystem:
        kept = np.flatnonzero(wanted)
        if len(kept) == len(wanted):
            return self
        return replace(
            self, agent=self.agent[kept], category=self.category[kept], rank=self.rank[kept], pair=self.pair[kept]
        )

    def shortlisted(self) -> ReserveSystem:
        """Without the pairs that rank too low to be served even if all the units were that category's.

        A list that is cut keeps one tier more than there are units, so it still has someone who is not served.
        """
        return self.keep(self.rank <= self.quota.sum() + 1 + self.barred)

    def nodes(self, held: Ints) -> Ints:
        """Each agent's category, or `outside`."""
        return np.append(self.category, self.outside)[held]

    def loads(self, held: Ints) -> Ints:
        return np.bincount(self.category[held[held != NOBODY]], minlength=len(self.quota))

    def cutoffs(self, pairs: Ints | Bools) -> Ints:
        """Each category's worst rank among these pairs, or 0."""
        return max_by(self.category[pairs], self.rank[pairs], len(self.quota))

    def held(self, assigned: Ints) -> Ints:
        return scatter(self.agent[assigned], assigned, self.agent_count, fill=NOBODY)

    def allocation(self, problem: Problem, held: Ints) -> Allocation:
        return Allocation.of(problem.pair_count, self.pair[held[held != NOBODY]])

    def contested(self, held: Ints) -> Bools:
        """The categories that some unserved agent could enter, once others move along to make way.

        When `held` serves as many as can be, these are full in every allocation that does, and are a minimum cut.
        """
        moves = Ragged.group(self.nodes(held)[self.agent], self.outside + 1, self.category)
        reached = np.zeros(len(self.quota), dtype=bool)
        waiting = [self.outside]
        while waiting:
            heads = moves[waiting.pop()]
            new = np.unique(heads[~reached[heads]])
            reached[new] = True
            waiting += new.tolist()
        return reached


def reserves_misfit(problem: Problem) -> str | None:
    """Why the problem is no reserve system."""
    most = problem.member_bounds("agent")[1]
    if most.max(initial=0) > 1 and np.any(np.minimum(most, problem.agent_pairs.sizes) >= 2 - COUNT_NOISE):
        return "some agent can get more than one resource; reserves need `quota each agent gets at most 1`"
    if problem.allow.fractions is not None:
        limits = np.concatenate([np.minimum(most, problem.agent_pairs.sizes), problem.member_bounds("resource")[1]])
        if np.any(limits != np.floor(limits)):
            return "with `allow fractions`, its quotas must be whole numbers"
    return None


def read(problem: Problem) -> ReserveSystem:
    """The market of a problem that fits. An agent whose quota is 0 is eligible nowhere."""
    agent_count = len(problem.agents)
    quota = np.clip(np.floor(problem.member_bounds("resource")[1] + COUNT_NOISE), 0, agent_count).astype(np.int64)
    rank = np.ones(problem.pair_count, dtype=np.int64) if problem.priority is None else problem.priority
    agent, category, rank = (np.asarray(each, np.int64) for each in (problem.pair_agent, problem.pair_resource, rank))
    market = ReserveSystem(agent_count, quota, agent, category, rank, np.arange(problem.pair_count))
    barred = problem.member_bounds("agent")[1] < 1 - COUNT_NOISE
    return replace(market.keep(~barred[agent]), barred=int(barred.sum())) if barred.any() else market

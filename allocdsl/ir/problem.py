"""The compiled model."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from allocdsl.errors import ModelError
from allocdsl.ir.arrays import Bools, Floats, Ints, Ragged
from allocdsl.ir.axioms import AxiomName
from allocdsl.ir.couples import Joint
from allocdsl.ir.goals import Goal
from allocdsl.ir.holdings import Holdings
from allocdsl.ir.requirements import Axiom, Requirement
from allocdsl.ir.reserves import Reserves
from allocdsl.ir.rules import Allowances, Quota, Rule
from allocdsl.ir.sets import Selection, Side, SideName
from allocdsl.ir.stages import Stages
from allocdsl.ir.vocabulary import Vocabulary


@dataclass(frozen=True, eq=False)
class UtilityCap:
    """`cap utility at`: an agent's total counts only up to her limit."""

    rule: Rule
    limit: Floats  # per agent


@dataclass(frozen=True)
class ValueFunction:
    """What a bundle is worth, in place of the sum of its utilities: `value(agent name, resource names)`.

    It must be monotone. Say `submodular=True` only if an item never adds more to a larger bundle.

    >>> import allocdsl
    >>> text = "agents ann, bob\\nresources x, y\\nquota each resource takes exactly 1\\nmaximize min over each agent"
    >>> allocdsl.compile(text, value=ValueFunction(lambda agent, items: len(items) ** 0.5)).solve().goals[0].value
    1.0
    """

    value: Callable[[str, frozenset[str]], float]
    submodular: bool = False

    def worth(self, agent: str, bundle: frozenset[str]) -> float:
        """The caller's value, or an error that says for which bundle it failed."""
        try:
            if math.isfinite(worth := float(self.value(agent, bundle))):
                return worth
            raise ValueError(f"it returned {worth}")
        except Exception as error:
            message = f"the value function failed for {agent} with {{{', '.join(sorted(bundle))}}}: {error!r}"
            raise ModelError(message, hint="it must return a finite number for every agent and bundle") from error


class PrioritySource(Protocol):
    """What the priorities were made from. Each answer is computed when it is asked for."""

    def standing(self) -> Ints:
        """Per pair, a level that compares across resources: the rank as written, or by the keys of its line."""

    def keys(self, pair: int) -> dict[str, float | str]:
        """The values of one pair's keys, such as {"risk": 4}, without the lottery."""

    def before_lottery(self, resource: int) -> Ints | None:
        """For a resource's pairs, their levels by the keys ahead of the lottery; None if it draws none."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Allowed pairs, sorted by agent and then resource, with the rules and goals over them."""

    agents: Side
    resources: Side
    pair_agent: Ints
    pair_resource: Ints
    utility: Floats | None = None  # per pair
    rank: Ints | None = None  # per pair, from 1; may have gaps; 0 for a pinned pair that has none
    priority: Ints | None = None  # per pair, from 1 at each resource, without gaps; 0 likewise
    priority_source: PrioritySource | None = None
    quotas: tuple[Quota, ...] = ()
    requirements: tuple[Requirement, ...] = ()
    goals: tuple[Goal, ...] = ()
    allow: Allowances = field(default_factory=Allowances)
    utility_cap: UtilityCap | None = None
    value_function: ValueFunction | None = None
    groups: tuple[Selection, ...] = ()  # every declared group and family, for reports
    seed: int = 0
    stages: Stages | None = None
    holdings: Holdings | None = None
    # Where `no_worse` has put the held pairs first: the priorities and their source as they would be without it.
    unprotected: tuple[Ints | None, PrioritySource | None] | None = None
    vocabulary: Vocabulary = field(default_factory=Vocabulary)  # for sentences alone
    unlisted: Bools | None = None  # per pair: its rank is only the table's `default`; for sentences alone
    forced: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # the pairs that only a pin allows

    @property
    def pair_count(self) -> int:
        return len(self.pair_agent)

    @cached_property
    def agent_pairs(self) -> Ragged:
        return Ragged.group(self.pair_agent, len(self.agents))

    @cached_property
    def resource_pairs(self) -> Ragged:
        return Ragged.group(self.pair_resource, len(self.resources))

    def side(self, name: SideName) -> Side:
        return self.agents if name == "agent" else self.resources

    def pair_member(self, name: SideName) -> Ints:
        return self.pair_agent if name == "agent" else self.pair_resource

    def singles(self, side: SideName, members: Ints) -> Selection:
        """A set for each of these members."""
        return Selection(side, self.side(side).named(members), Ragged.each(members))

    def named(self, pairs: Ints) -> list[tuple[str, str]]:
        """The names of each pair's agent and resource."""
        agents, resources = self.agents.named(self.pair_agent[pairs]), self.resources.named(self.pair_resource[pairs])
        return list(zip(agents, resources, strict=True))

    def allowing(self, **allowances: Any) -> Problem:
        """The same problem with these fields of `allow` changed."""
        return replace(self, allow=replace(self.allow, **allowances))

    def find_pairs(self, agent: Ints, resource: Ints) -> Ints:
        """The index of each (agent, resource) pair, or -1 where it is not allowed."""
        wanted = np.asarray(agent, dtype=np.int64) * len(self.resources) + resource
        if not self.pair_count:
            return np.full(len(wanted), -1)
        keys = self.pair_agent.astype(np.int64) * len(self.resources) + self.pair_resource
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[found] == wanted, found, -1)

    @cached_property
    def pinned(self) -> Ints:
        """The pairs that `pin` statements assign."""
        rows = [quota.pinned for quota in self.quotas if quota.pins]
        return np.unique(np.concatenate(rows)) if rows else np.zeros(0, dtype=np.int64)

    @cached_property
    def wishes(self) -> Ints:
        """The ranks as stability reads them."""
        assert self.rank is not None
        return self.pins_first(self.rank)

    @cached_property
    def listed(self) -> Bools:
        """Per pair, whether its agent ranked it: its rank is neither a `default` nor missing."""
        assert self.rank is not None
        return self.rank > 0 if self.unlisted is None else (self.rank > 0) & ~self.unlisted

    def pins_first(self, level: Ints) -> Ints:
        """Ranks or priorities in which a pinned pair is ahead of all others, at 0, since it is never displaced."""
        if len(self.pinned):
            level = level.copy()
            level[self.pinned] = 0
        return level

    @property
    def axioms(self) -> list[Axiom]:
        return [each for each in self.requirements if isinstance(each, Axiom)]

    def axiom(self, name: AxiomName) -> Axiom | None:
        return next((each for each in self.axioms if each.name == name), None)

    @property
    def reserves(self) -> Reserves | None:
        return next((each.reserves for each in self.axioms if each.reserves), None)

    @property
    def best_for(self) -> str | None:
        """The side of `require stable best for`: "agents" or "resources"."""
        return next((each.best_for for each in self.axioms if each.best_for), None)

    @property
    def joints(self) -> list[Joint]:
        return [each for each in self.requirements if isinstance(each, Joint)]

    @property
    def is_joint(self) -> Bools:
        """Per pair, whether its agent has joint preferences, and so never blocks alone."""
        member = np.zeros(len(self.agents), dtype=bool)
        for joint in self.joints:
            member[joint.sets.members.index] = True
        return member[self.pair_agent]

    def settled(self, assigned: Ints, last: int | None = None) -> Problem:
        """The problem as it reads once `placed` counts these pairs. See `Placements.settle`."""
        if self.stages is None or self.stages.placements is None:
            return self
        return self.stages.placements.settle(self, assigned, len(self.stages) if last is None else last)

    def barring(self, rule: Rule, pairs: Ints) -> Quota:
        """A limit of 0 on these pairs, under which they cannot block either."""
        agents, rows = Ragged.single(np.unique(self.pair_agent[pairs])), Ragged.single(pairs)
        barred = Selection("agent", ["the pairs that it rules out"], agents, place=rule.place)
        return Quota(rule, barred, None, rows, rows, np.full(1, -np.inf), np.zeros(1))

    def beyond_capacities(self) -> Rule | None:
        """A rule by which resources do more than choose by one order, each within a fixed capacity of its own."""
        for quota in self.quotas:
            limits = quota.weight is None and not (quota.soft or quota.upper_percent or quota.per_member)
            if quota.pins or (limits and np.any((quota.upper >= 1) & (quota.upper < quota.rows.sizes))):
                return quota.rule
            if quota.per_member and quota.weight is None and not (quota.plain or quota.soft or quota.upper_percent):
                return quota.rule
        settled = [
            each.reserves.rules[0] if each.reserves else each.rule
            for each in self.axioms
            if each.reserves or each.best_for
        ]
        return next(filter(None, [*settled, self.allow.extra_seats, self.allow.transfers]), None)

    def member_bounds(self, name: SideName) -> tuple[Floats, Floats]:
        """The least and most pairs of each agent or resource, by the plain quotas that count all of its pairs."""
        count = len(self.side(name))
        lower, upper = np.zeros(count), np.full(count, np.inf)
        for quota in self.quotas:
            if quota.plain and quota.per_member and quota.first.side == name:
                np.maximum.at(lower, quota.first.members.index, quota.lower)
                np.minimum.at(upper, quota.first.members.index, quota.upper)
        return lower, upper

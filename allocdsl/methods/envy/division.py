"""Recognises a division: every agent may have every item, and all have the same bounds on the same categories."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from allocdsl.formulation.scaling import ceil, floor
from allocdsl.ir import Allocation, Bools, Floats, Ints, Problem, Quota, scatter

NO_CATEGORY = -1
_MOST_ROWS = 200_000


class NoDivision(Exception):
    """The problem is no division under category caps; the message says why, as a clause."""


@dataclass(eq=False)
class Category:
    """Resources of which every agent gets `lower` to `upper`."""

    resources: Ints
    lower: float = 0.0
    upper: float = np.inf
    parent: int = NO_CATEGORY  # the smallest category around it
    # By agent, the quota row that sets each bound. There is none for "one copy each", which no quota states.
    lower_rows: dict[int, tuple[Quota, int]] = field(default_factory=dict)
    upper_rows: dict[int, tuple[Quota, int]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Division:
    """Items in a laminar family of categories, in which each comes after those around it.

    A resource that several agents can take is that many items, in a category of their own with a cap of 1.
    An item's owner is an agent, or `agent_count` for nobody.
    """

    agent_count: int
    categories: list[Category]
    resource_category: Ints  # the smallest one
    least_takers: Ints  # per resource
    most_takers: Ints

    @property
    def item_resource(self) -> Ints:
        return np.repeat(np.arange(len(self.most_takers)), self.most_takers)

    @property
    def optional(self) -> Bools:
        """Which items may go to nobody."""
        return self._copy_number() >= self.least_takers[self.item_resource]

    @property
    def is_flat(self) -> bool:
        """Whether no resource has two takers, and no category lies in another."""
        return bool(np.all(self.most_takers <= 1)) and all(each.parent == NO_CATEGORY for each in self.categories)

    def _copy_number(self) -> Ints:
        resource = self.item_resource
        return np.arange(len(resource)) - np.searchsorted(resource, resource)

    def allocation(self, owner: Ints) -> Allocation:
        given, count = owner < self.agent_count, len(self.most_takers)
        return Allocation.of(self.agent_count * count, owner[given] * count + self.item_resource[given])

    def takers(self) -> Ints:
        """As many takers for each resource as the bounds allow. Raises NoDivision if they allow no allocation."""
        count = len(self.categories)
        holder = np.where(self.resource_category == NO_CATEGORY, count, self.resource_category)
        least = np.bincount(holder, self.least_takers, count + 1)
        most = np.bincount(holder, self.most_takers, count + 1)
        takers = self.most_takers.copy()
        floors = self.least_takers.copy()
        for position in reversed(range(count)):
            category = self.categories[position]
            least[position] = max(least[position], category.lower * self.agent_count)
            most[position] = min(most[position], category.upper * self.agent_count)
            if least[position] > most[position]:
                raise NoDivision("its quotas cannot all be met")
            inside = category.resources
            # What an inner category needs is already in `floors`, so cutting down to them keeps every inner bound.
            takers[inside] -= _shared_out(takers[inside].sum() - most[position], takers[inside] - floors[inside])
            floors[inside] += _shared_out(least[position] - floors[inside].sum(), takers[inside] - floors[inside])
            least[category.parent] += least[position]
            most[category.parent] += most[position]
        return takers

    def deal(self) -> Ints:
        """Owners within all bounds: dealt out like cards, each category's items split as evenly as they can be."""
        free = [0] * (len(self.categories) + 1)  # the next unused place in each category; the last is for the top
        for position, category in enumerate(self.categories):
            free[position] = free[category.parent]
            free[category.parent] += len(category.resources)
        key = np.array(free)[self.resource_category]
        resource = self.item_resource
        given = np.flatnonzero(self._copy_number() < self.takers()[resource])
        given = given[np.argsort(key[resource[given]], kind="stable")]
        return scatter(given, np.arange(len(given)) % self.agent_count, len(resource), self.agent_count)


def _shared_out(amount: float, room: Ints) -> Ints:
    """Takes `amount` from `room`, from the end."""
    after = room.sum() - np.cumsum(room)
    return np.clip(int(amount) - after, 0, room)


def recognise(problem: Problem, every_pair: bool = True) -> Division:
    """Raises NoDivision. Without `every_pair`, the caller sees to the pairs that are missing."""
    agents, resources = len(problem.agents), len(problem.resources)
    if problem.utility is None:
        raise NoDivision("it has no utilities")
    if not agents or not resources:
        raise NoDivision("there is nothing to divide")
    if every_pair and problem.pair_count != agents * resources:
        raise NoDivision("some agent is not allowed some item")
    least, most = problem.member_bounds("resource")
    least, most = ceil(least), np.minimum(floor(most), problem.resource_pairs.sizes)
    if np.any(least > most):
        raise NoDivision("its quotas cannot all be met")
    found = _categories(problem)
    for resource in np.flatnonzero(most > 1):
        alone = np.array([resource], dtype=np.int64)
        category = found.setdefault(alone.tobytes(), Category(alone))
        category.upper = min(category.upper, 1.0)
    categories = sorted(found.values(), key=lambda category: (-len(category.resources), category.resources[0]))
    smallest = np.full(resources, NO_CATEGORY)
    for position, category in enumerate(categories):
        category.parent = int(smallest[category.resources[0]])
        if np.any(smallest[category.resources] != category.parent):
            raise NoDivision("two of its categories overlap, and neither lies in the other")
        smallest[category.resources] = position
    division = Division(agents, categories, smallest, least.astype(np.int64), most.astype(np.int64))
    division.takers()
    return division


def _categories(problem: Problem) -> dict[bytes, Category]:
    agents = len(problem.agents)
    found: dict[bytes, Category] = {}
    bounds: dict[bytes, tuple[Floats, Floats]] = {}
    for quota, row, least, most in _binding_rows(problem):
        pairs = quota.rows[row]
        if not len(pairs):
            raise NoDivision("its quotas cannot all be met")
        agent = int(problem.pair_agent[pairs[0]])
        if problem.pair_agent[pairs[-1]] != agent:
            raise NoDivision(f"`{quota.rule.text}` counts the items of several agents together")
        inside = problem.pair_resource[pairs].astype(np.int64)
        key = inside.tobytes()
        if key not in found:
            found[key], bounds[key] = Category(inside), (np.zeros(agents), np.full(agents, np.inf))
        lower, upper = bounds[key]
        if least > lower[agent]:
            lower[agent], found[key].lower_rows[agent] = least, (quota, row)
        if most < min(upper[agent], len(pairs)):
            upper[agent], found[key].upper_rows[agent] = most, (quota, row)
    for key, (lower, upper) in bounds.items():
        if np.any(lower != lower[0]) or np.any(upper != upper[0]):
            raise NoDivision("the agents' quotas differ")
        found[key].lower, found[key].upper = float(lower[0]), float(upper[0])
    return found


def _binding_rows(problem: Problem) -> Iterator[tuple[Quota, int, float, float]]:
    for quota in problem.quotas:
        if quota.is_capacity:
            continue
        least, most = ceil(np.maximum(quota.lower, 0.0)), floor(quota.upper)
        rows = np.flatnonzero((least > 0) | (most < quota.rows.sizes))
        if len(rows) > _MOST_ROWS:
            raise NoDivision("it has too many agents and categories")
        yield from ((quota, row, least[row], most[row]) for row in rows.tolist())

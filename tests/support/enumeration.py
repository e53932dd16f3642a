"""Every whole allocation of a small Problem, and the best for its goals: the yardstick for methods and reasons."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from allocdsl.audit import audit, compare_keys, goal_key, goal_value, totals
from allocdsl.ir import Allocation, Axiom, Measure, ProfileGoal, Proportional

MOST_CANDIDATES = 300_000
NOISE = 1e-10


@dataclass(frozen=True)
class Best:
    allocations: list  # every optimum
    values: tuple  # per goal
    keys: tuple  # per goal

    def includes(self, allocation):
        return any(np.array_equal(allocation.share, each.share) for each in self.allocations)


def within_quotas(problem):
    """The allocations that meet the hard quotas, by arithmetic of its own. Capacities give way as `allow` says."""
    shares = _candidates(problem)
    for quota in problem.quotas:
        if not quota.soft:
            shares = shares[_meets(problem, quota, shares)]
    allow = problem.allow
    if _elastic(problem) and (allow.extra_seats is None or allow.seat_limit is not None):
        capacity = np.floor(problem.member_bounds("resource")[1] + NOISE)
        beyond = (shares @ _matrix(problem.resource_pairs, problem.pair_count) - capacity)[:, np.isfinite(capacity)]
        added = beyond.sum(axis=1) if allow.transfers else np.maximum(beyond, 0).sum(axis=1)
        shares = shares[added <= (allow.seat_limit or 0)]
    return [Allocation(share) for share in shares]


def feasible(problem):
    """The allocations that meet every rule. Pareto optimality and proportionality are decided by comparing them all."""
    everything = allocations = within_quotas(problem)
    audited = []
    for requirement in problem.requirements:
        if isinstance(requirement, Proportional):
            allocations = _proportional(problem, requirement.measure, allocations, everything)
        elif isinstance(requirement, Axiom) and requirement.name == "pareto_optimal":
            allocations = _undominated(problem, allocations, everything)
        else:
            audited.append(requirement)
    if not audited:
        return allocations
    rules = replace(problem, requirements=tuple(audited), goals=())
    return [allocation for allocation in allocations if _passes(rules, allocation)]


def best(problem, allocations=None):
    """The optima for the goals in order, among `allocations` (by default the feasible ones); None if there is none."""
    allocations = feasible(problem) if allocations is None else allocations
    if not allocations:
        return None
    tops = []
    for goal in problem.goals:
        keys = [goal_key(problem, goal, allocation) for allocation in allocations]
        top = keys[0]
        for key in keys:
            top = key if compare_keys(key, top) > 0 else top
        tops.append(top)
        allocations = [each for each, key in zip(allocations, keys, strict=True) if compare_keys(key, top) == 0]
    return Best(allocations, tuple(goal_value(problem, goal, allocations[0]) for goal in problem.goals), tuple(tops))


def is_best(problem, allocation, optimum, tolerance=1e-6):
    """Whether the allocation ties with the `Best` on every goal."""
    return all(
        compare_keys(goal_key(problem, goal, allocation), key, tolerance) == 0
        for goal, key in zip(problem.goals, optimum.keys, strict=True)
    )


def _candidates(problem):
    """One row for each way to give every agent a bundle of a size that her plain quotas allow."""
    lower, upper = problem.member_bounds("agent")
    room = np.full(len(problem.resources), np.inf) if _elastic(problem) else problem.member_bounds("resource")[1]
    loads = _matrix(problem.resource_pairs, problem.pair_count)
    shares = np.zeros((1, problem.pair_count))
    for agent in range(len(problem.agents)):
        pairs = problem.agent_pairs[agent]
        sizes = [size for size in range(len(pairs) + 1) if lower[agent] - NOISE <= size <= upper[agent] + NOISE]
        bundles = [list(bundle) for size in sizes for bundle in combinations(pairs, size)]
        assert len(shares) * len(bundles) <= MOST_CANDIDATES, "too large to enumerate"
        choices = np.zeros((len(bundles), problem.pair_count))
        for row, bundle in enumerate(bundles):
            choices[row, bundle] = 1
        shares = (shares[:, None] + choices).reshape(len(shares) * len(bundles), problem.pair_count)
        shares = shares[(shares @ loads <= room + NOISE).all(axis=1)]
    return shares


def _elastic(problem):
    return problem.allow.extra_seats is not None or problem.allow.transfers is not None


def _matrix(rows, pair_count):
    matrix = np.zeros((pair_count, len(rows)))
    matrix[rows.index, rows.row] = 1
    return matrix


def _unit(values):
    """Tiny numbers need a tiny tolerance."""
    return 1.0 if values is None else min(np.abs(values).max(initial=0.0), 1.0)


def _meets(problem, quota, shares):
    weighted = shares if quota.weight is None else shares * quota.weight
    counts = weighted @ _matrix(quota.rows, problem.pair_count)
    noise = NOISE * _unit(quota.weight)
    hundredth = np.repeat(weighted @ _matrix(quota.totals, problem.pair_count), quota.width, axis=1) / 100
    with np.errstate(invalid="ignore"):
        lower = quota.lower * hundredth if quota.lower_percent else quota.lower
        upper = quota.upper * hundredth if quota.upper_percent else quota.upper
    meets = np.isinf(quota.lower) & (quota.lower < 0) | (counts >= lower - noise)
    if not (quota.is_capacity and _elastic(problem)):
        meets &= np.isinf(quota.upper) & (quota.upper > 0) | (counts <= upper + noise)
    if quota.listed is not None:
        allowed = quota.listed * (hundredth[:, :, None] if quota.lower_percent else 1)
        meets[:, quota.listed_rows] &= (np.abs(counts[:, :, None] - allowed) <= noise).any(axis=2)[:, quota.listed_rows]
    if quota.or_none:
        meets |= np.abs(counts) <= noise
    return meets.all(axis=1)


def _passes(problem, allocation):
    verdicts = [check.holds for check in audit(problem, allocation).checks]
    if all(verdict is None or verdict for verdict in verdicts):
        assert None not in verdicts, "the audit leaves a rule of this model undecided"
        return True
    return False


def _proportional(problem, measure, allocations, everything):
    if not allocations:
        return []
    due = np.max([totals(problem, measure, each) for each in everything], axis=0) / max(len(measure.rows), 1)
    return [
        each for each in allocations if np.all(totals(problem, measure, each) >= due - NOISE * _unit(measure.values))
    ]


def _undominated(problem, allocations, everything):
    """By utility; a model with only ranks compares each agent's sorted ranks, where a missing one is worst."""

    def welfare(allocation):
        if problem.utility is not None or problem.value_function is not None:
            values = np.zeros(problem.pair_count) if problem.utility is None else problem.utility
            return totals(problem, Measure("sum", "", values, problem.agent_pairs, is_utility=True), allocation)
        levels = range(1, problem.rank.max(initial=1) + 1)
        return np.concatenate([problem.agent_pairs.sums(allocation.share * (problem.rank <= at)) for at in levels])

    others = np.array([welfare(each) for each in everything])

    def dominated(own):
        noise = NOISE * _unit(problem.utility)
        return np.any((others >= own - noise).all(axis=1) & (others > own + noise).any(axis=1))

    return [each for each in allocations if not dominated(welfare(each))]


def beats(goal, value, bound):
    """Whether a value is better than a bound on it."""
    if value is None or bound is None:
        return False
    value, bound = np.atleast_1d(value), np.atleast_1d(bound)
    if isinstance(goal, ProfileGoal) and not goal.maximize:
        value, bound = value[::-1], bound[::-1]
    for own, limit in zip(value, bound, strict=False):
        if not np.isclose(own, limit, rtol=1e-9, atol=0):
            return (own > limit) == goal.maximize
    return False

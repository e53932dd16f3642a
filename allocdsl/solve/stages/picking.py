"""Serial dictatorship: stages of one agent each, who take their best in turn with no solver."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from allocdsl.engines.flow.counts import ceil_count, floor_count
from allocdsl.ir import Bools, ChangesGoal, Floats, Goal, Ints, MeasureGoal, Problem, ProfileGoal, Quota, Ragged


@dataclass(frozen=True, eq=False)
class Wishes:
    """Each agent's pairs from best to worst for the goals. Ties go by the resources' lottery."""

    lists: Ragged
    welcome: Bools  # per pair: the goals would sooner have it than nothing, or do not mind

    @classmethod
    def of(cls, problem: Problem) -> Wishes | None:
        """None unless every goal adds up a gain for each pair."""
        gains = [_gains(problem, goal) for goal in problem.goals]
        keys = [-each for each in gains if each is not None]
        if len(keys) < len(gains) or problem.utility_cap or problem.value_function:
            return None
        welcome = np.ones(problem.pair_count, dtype=bool)
        for key in reversed(keys):
            welcome = np.where(key == 0, welcome, key < 0)
        order = np.lexsort((*reversed(keys), problem.pair_agent))
        return cls(Ragged(problem.agent_pairs.start, order), welcome)


def is_greedy(problem: Problem) -> bool:
    """Whether an agent gets her best within the upper limits by going down her list."""
    counted = all(quota.per_member and quota.weight is None for quota in _limits(problem))
    return not problem.axioms and (counted or bool(np.all(problem.member_bounds("agent")[1] < 2)))


def pick(problem: Problem, wishes: Wishes, agents: Ints, assigned: Ints) -> Ints:
    """The pairs that these agents take in turn after `assigned`, within the upper limits on counts alone."""
    limits = _limits(problem)
    taken = np.zeros(problem.pair_count)
    taken[assigned] = 1
    rows = Ragged.stack([quota.rows for quota in limits] or [Ragged.single(assigned[:0])])
    room = (np.concatenate([floor_count(quota.upper) for quota in limits] or [np.ones(1)]) - rows.sums(taken)).tolist()
    under = rows.transpose(problem.pair_count)
    start, limit = under.start.tolist(), under.index.tolist()
    ends, pairs, welcome = wishes.lists.start.tolist(), wishes.lists.index.tolist(), wishes.welcome.tolist()
    lower, upper = problem.member_bounds("agent")
    least, most, picked = ceil_count(lower).tolist(), floor_count(upper).tolist(), []
    for agent in agents.tolist():
        count = 0
        for pair in pairs[ends[agent] : ends[agent + 1]]:
            if count >= most[agent] or (count >= least[agent] and not welcome[pair]):
                break
            hers = limit[start[pair] : start[pair + 1]]
            if all(room[row] >= 1 for row in hers):
                for row in hers:
                    room[row] -= 1
                picked.append(pair)
                count += 1
    return np.array(picked, dtype=np.int64)


def _limits(problem: Problem) -> list[Quota]:
    return [quota for quota in problem.quotas if quota.weight is None and not (quota.soft or quota.upper_percent)]


def _gains(problem: Problem, goal: Goal) -> Floats | None:
    if isinstance(goal, ChangesGoal):
        return goal.earlier.astype(np.float64)
    if isinstance(goal, ProfileGoal):
        assert problem.rank is not None
        return np.asarray(1 / problem.rank.clip(1) if goal.maximize else -problem.rank, dtype=np.float64)
    if isinstance(goal, MeasureGoal) and goal.measure.kind == "sum":
        return goal.measure.values * (1.0 if goal.maximize else -1.0)
    return None

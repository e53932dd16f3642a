"""Serial dictatorship under minimums: an agent may take a seat only if those after her can still be placed.

A *completion* is one way to place them all. She can have another resource exactly when a chain of later agents, each
moving to another on her list, makes up for it: a path in the residual graph on the resources. That graph's strong
components only ever split as agents are fixed, so each search that fails is remembered and none fails twice.
"""

from __future__ import annotations

from collections import defaultdict, deque

import numpy as np

from allocdsl.engines.flow.counts import ceil_count, floor_count
from allocdsl.ir import Ints, Problem, scatter
from allocdsl.runtime.run import Run
from allocdsl.solve.stages.picking import Wishes


def fits(problem: Problem) -> bool:
    """Whether the only rules are bounds on each resource, and one resource at most for each agent."""
    simple = all(quota.plain and quota.per_member for quota in problem.quotas) and not problem.requirements
    return simple and bool(np.all(problem.member_bounds("agent")[1] < 2))


def pick_completing(problem: Problem, wishes: Wishes, agents: Ints, later: Ints, start: Ints, run: Run) -> Ints:
    """The pairs that `agents` take in turn. `start` meets every rule; only they and the `later` agents may move."""
    completion = _Completion(problem, wishes, np.concatenate([agents, later]), start)
    for agent in agents.tolist():
        run.check_time()
        completion.fix(agent)
    resource = np.array(completion.at)[agents]
    return problem.find_pairs(agents, resource)[resource < len(problem.resources)]


class _Completion:
    """The nodes are the resources, then one for getting nothing, and a hub through which loads rise and fall."""

    def __init__(self, problem: Problem, wishes: Wishes, free: Ints, start: Ints) -> None:
        nothing = len(problem.resources)
        self.hub = nothing + 1
        at = scatter(problem.pair_agent[start], problem.pair_resource[start], len(problem.agents), fill=nothing)
        lower, upper = problem.member_bounds("resource")
        self.at: list[int] = at.tolist()
        self.load: list[int] = np.bincount(at, minlength=self.hub).tolist()
        self.least, self.most = [*ceil_count(lower).tolist(), 0], [*floor_count(upper).tolist(), np.inf]
        self.part = [0] * (self.hub + 1)  # nodes of different parts are in different strong components
        self.lists: dict[int, list[int]] = {}  # of the agents who may still move
        self.movers: list[dict[int, list[int]]] = [defaultdict(list) for _ in range(self.hub)]  # some have since left
        ends, listed = wishes.lists.start.tolist(), problem.pair_resource[wishes.lists.index].tolist()
        welcome = wishes.lists.sums(wishes.welcome).astype(np.int64).tolist()
        least, most = (each.tolist() for each in problem.member_bounds("agent"))
        for agent in free.tolist():
            self.lists[agent] = listed[ends[agent] : ends[agent + 1]] if most[agent] >= 1 else []
            if least[agent] <= 0:
                self.lists[agent].insert(welcome[agent], nothing)
            self._arrive(agent)

    def fix(self, agent: int) -> None:
        home = self.at[agent]
        for wanted in self.lists.pop(agent):
            if wanted == home:
                return
            if self.part[wanted] == self.part[home] and (moves := self._chain(wanted, home)) is not None:
                for mover, target in [(agent, wanted), *moves]:
                    self.load[self.at[mover]] -= 1
                    self.load[target] += 1
                    self.at[mover] = target
                    self._arrive(mover)
                return

    def _arrive(self, agent: int) -> None:
        movers = self.movers[self.at[agent]]
        for target in self.lists.get(agent, ()):
            movers[target].append(agent)

    def _mover(self, node: int, target: int) -> int | None:
        agents = self.movers[node].get(target, [])
        while agents and (self.at[agents[-1]] != node or agents[-1] not in self.lists):
            agents.pop()
        return agents[-1] if agents else None

    def _chain(self, source: int, goal: int) -> list[tuple[int, int]] | None:
        """The moves that make up for one more at `source` and one fewer at `goal`, by breadth-first search."""
        part, hub = self.part, self.hub
        came: dict[int, tuple[int, int | None]] = {source: (source, None)}
        queue = deque([source])
        while queue and goal not in came:
            node = queue.popleft()
            if node == hub:
                spare = [goal] if self.load[goal] > self.least[goal] else range(hub)
                steps = {each: None for each in spare if self.load[each] > self.least[each]}
            elif self.load[node] < self.most[node] and hub not in came and part[hub] == part[goal]:
                came[hub] = node, None
                queue.extendleft([node, hub])
                continue
            else:
                steps = dict.fromkeys([goal] if self._mover(node, goal) is not None else self.movers[node])
            for target in steps:
                if target not in came and part[target] == part[goal]:
                    mover = None if node == hub else self._mover(node, target)
                    if node == hub or mover is not None:
                        came[target] = node, mover
                        queue.append(target)
        if goal not in came:
            fresh = max(part) + 1
            for node in came:
                part[node] = fresh
            return None
        moves = []
        while goal != source:
            previous, mover = came[goal]
            moves += [] if mover is None else [(mover, goal)]
            goal = previous
        return moves

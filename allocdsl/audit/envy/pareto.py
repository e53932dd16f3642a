"""Pareto optimality where each agent gets one seat, which needs no search; and the witness against it anywhere."""

from __future__ import annotations

from collections import deque

import numpy as np

from allocdsl.audit.envy.weights import integer_bounds
from allocdsl.audit.tally import totals
from allocdsl.ir import Allocation, Check, Floats, Ints, Measure, Problem, Ragged, scatter
from allocdsl.ir.tolerances import SHARE_NOISE
from allocdsl.ir.utilities import ScaledUtilities
from allocdsl.words import counted, number, plain, some

_FEW_NODES = 64  # up to here, squaring a matrix is quicker than loading scipy
_MOST_TOLD = 3


def pareto_check(problem: Problem, allocation: Allocation) -> Check:
    if not _one_seat_each(problem, allocation):
        return Check("", None, None, "not established: it takes a certificate or a search")
    better = _improving_cycle(problem, allocation)
    if better is None:
        return Check("", None, True, "no chain or cycle of moves helps someone and harms no one")
    return dominated(problem, allocation, better)


def dominated(problem: Problem, allocation: Allocation, better: Allocation) -> Check:
    """The failed check, with the allocation that is better for someone and worse for no one."""
    names, before, after = problem.agents.names, _utilities(problem, allocation), _utilities(problem, better)
    gainers = np.flatnonzero(after > before)
    gainers = gainers if len(gainers) else np.array([np.argmax(after - before)])
    shown = gainers[:_MOST_TOLD].tolist()
    gain = [f"{names[agent]} ({number(before[agent])} to {number(after[agent])})" for agent in shown]
    detail = f"{some(gain, len(gainers), _MOST_TOLD)} would be better off, and no one worse, if "
    detail += changes_in_words(problem, allocation, better)
    witness = {
        "better_off": {names[agent]: [plain(before[agent]), plain(after[agent])] for agent in gainers.tolist()},
        "allocation": by_name(problem, better),
    }
    return Check("", None, False, detail, witness)


def changes_in_words(problem: Problem, allocation: Allocation, better: Allocation) -> str:
    """What the first few agents would get and give up, to follow an "if"."""
    changed = np.unique(problem.pair_agent[np.abs(allocation.share - better.share) > SHARE_NOISE])
    told = [_change(problem, allocation, better, agent) for agent in changed[:_MOST_TOLD]]
    if len(changed) > _MOST_TOLD:
        told.append(f"things changed for {counted(len(changed) - _MOST_TOLD, 'more agent')}")
    return "; ".join(told)


def by_name(problem: Problem, allocation: Allocation) -> dict[str, list[str] | dict[str, float]]:
    """Each agent's resources; with their shares, if any share is a fraction."""
    held: dict[str, dict[str, float]] = {name: {} for name in problem.agents.names}
    for pair in allocation.assigned.tolist():
        agent, resource = problem.pair_agent[pair], problem.pair_resource[pair]
        held[problem.agents.names[agent]][problem.resources.names[resource]] = plain(allocation.share[pair])
    integral = allocation.is_whole
    return {name: list(shares) if integral else shares for name, shares in held.items()}


def _utilities(problem: Problem, allocation: Allocation) -> Floats:
    values = np.zeros(problem.pair_count) if problem.utility is None else problem.utility
    return totals(problem, Measure("sum", "", values, problem.agent_pairs, is_utility=True), allocation)


def _change(problem: Problem, allocation: Allocation, better: Allocation, agent: int) -> str:
    pairs = problem.agent_pairs[agent]
    more = better.share[pairs] - allocation.share[pairs]
    part = "" if allocation.is_whole and better.is_whole else "some of "
    clauses = [
        f"{verb} {part}{some((problem.resources.names[each] for each in problem.pair_resource[moved]), len(moved), 4)}"
        for verb, moved in (("got", pairs[more > SHARE_NOISE]), ("gave up", pairs[more < -SHARE_NOISE]))
        if len(moved)
    ]
    return f"{problem.agents.names[agent]} {' and '.join(clauses)}"


def _one_seat_each(problem: Problem, allocation: Allocation) -> bool:
    """Whether the hard quotas only count each member's pairs, allow an agent one at most, and are met."""
    allow = problem.allow
    if problem.value_function is not None or allow.fractions or allow.seat_limit is not None:
        return False
    if not allocation.is_whole or not all(each.soft or (each.plain and each.per_member) for each in problem.quotas):
        return False
    for side in ("resource", "agent"):
        least, most = integer_bounds(*problem.member_bounds(side))
        count = np.bincount(problem.pair_member(side)[allocation.assigned], minlength=len(least))
        if np.any((count < least) | (count > most)):
            return False
    return bool(np.all(most <= 1))


def _improving_cycle(problem: Problem, allocation: Allocation) -> Allocation | None:
    """An allocation is dominated exactly if some cycle of moves that harm no one holds a move that helps.

    The nodes are the resources and "outside". An agent who would move from one to another is an arc. So is a free
    seat, from its resource to outside, and a seat that may be left empty, from outside to its resource.
    """
    worth, outside, agents = ScaledUtilities.of(problem), len(problem.resources), np.arange(len(problem.agents))
    held = scatter(problem.pair_agent[allocation.assigned], allocation.assigned, len(agents), fill=-1)
    may_leave, may_take = integer_bounds(*problem.member_bounds("agent"))
    offered = np.flatnonzero((may_take[problem.pair_agent] >= 1) & (allocation.share == 0))
    leaving = agents[(may_leave == 0) & (held >= 0)]
    mover = np.concatenate([problem.pair_agent[offered], leaving])
    target = np.concatenate([offered, np.full(len(leaving), -1)])  # the pair that she would take, or -1 for none
    value = np.append(worth.value, 0)[target]
    value = value if worth.cap is None else np.minimum(value, worth.cap[mover])
    gain = value - worth.totals(problem, allocation.assigned)[mover]
    mover, target, gain = mover[gain >= 0], target[gain >= 0], gain[gain >= 0]

    node = np.append(problem.pair_resource, outside)
    least, most = integer_bounds(*problem.member_bounds("resource"))
    load = np.bincount(node[allocation.assigned], minlength=outside)
    free, spare = np.flatnonzero(load < most), np.flatnonzero(load > least)
    tail = np.concatenate([node[held[mover]], free, np.full(len(spare), outside)])
    head = np.concatenate([node[target], np.full(len(free), outside), spare])
    component = _strong_components(tail, head, outside + 1)
    helpful = np.flatnonzero((gain > 0) & (component[tail] == component[head])[: len(gain)])
    if not len(helpful):
        return None
    arcs = np.array([helpful[0], *_path(tail, head, outside + 1, int(head[helpful[0]]), int(tail[helpful[0]]))])
    moves = arcs[arcs < len(mover)]
    held[mover[moves]] = target[moves]
    return Allocation.of(problem.pair_count, held[held >= 0])


def _strong_components(tail: Ints, head: Ints, count: int) -> Ints:
    if count > _FEW_NODES:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        return connected_components(coo_array((np.ones(len(tail)), (tail, head)), (count, count)), True, "strong")[1]
    reaches = np.eye(count, dtype=bool)
    reaches[tail, head] = True
    for _ in range(count.bit_length()):
        reaches = reaches @ reaches
    return (reaches & reaches.T).argmax(axis=1)


def _path(tail: Ints, head: Ints, count: int, source: int, goal: int) -> list[int]:
    """The arcs of a shortest path, which must exist."""
    leaving = Ragged.group(tail, count)
    entered_by = np.full(count, -1)
    queue = deque([source])
    while goal != source and entered_by[goal] < 0:
        arcs = leaving[queue.popleft()]
        arcs = arcs[(entered_by[head[arcs]] < 0) & (head[arcs] != source)]
        entered_by[head[arcs]] = arcs
        queue.extend(np.unique(head[arcs]).tolist())
    path = []
    while goal != source:
        path.append(int(entered_by[goal]))
        goal = int(tail[path[-1]])
    return path

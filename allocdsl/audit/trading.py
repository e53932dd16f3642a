"""Finds categories that could each swap an agent whom they serve for one whom they rank higher, around a cycle.

The graph has a node for each served agent, and one for each category and rank, which stands for "this rank or better".
An agent leads to the rank just above hers where she is served; a rank leads to its agents, and to the next rank up.
"""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Bools, Ints, Problem, Ragged, mask_of, max_by, scatter

_FEW_ARCS = 100_000  # so few that loading scipy takes longer than doing without


def trading_cycle(problem: Problem, rank: Ints, assigned: Ints, above: Ints) -> list[tuple[int, int]]:
    """For each category on a cycle, its assigned pair and the pair that it would rather have; empty if there is none.

    `above` holds the pairs that rank above the worst whom their category serves.
    """
    agent, category = problem.pair_agent, problem.pair_resource
    count = len(problem.resources)
    served = mask_of(agent[assigned], len(problem.agents))
    node, first_tier = np.cumsum(served) - 1, int(served.sum())
    above, leaving = above[served[agent[above]]], assigned[rank[assigned] > 1]
    tiers = max_by(category[leaving], rank[leaving].astype(np.int64) - 1, count)
    top = first_tier + np.cumsum(tiers) - tiers  # each category's node for rank 1
    nodes = first_tier + int(tiers.sum())
    lower = np.ones(nodes, dtype=bool)
    lower[:first_tier] = lower[top[tiers > 0]] = False
    chain = np.flatnonzero(lower)
    next_up = top[category[leaving]] + rank[leaving] - 2
    tail = np.concatenate([node[agent[leaving]], top[category[above]] + rank[above] - 1, chain])
    head = np.concatenate([next_up, node[agent[above]], chain - 1])
    alive = _on_cycles(tail, head, nodes) if len(tail) > _FEW_ARCS else _before_cycles(tail, head, nodes)
    if not alive.any():
        return []

    # Every live node leads to another. Going always to a category's best live agent, no category comes twice.
    live = above[alive[node[agent[above]]]]
    live = live[np.argsort(rank[live], kind="stable")]
    categories, first = np.unique(category[live], return_index=True)
    wanted = dict(zip(categories.tolist(), live[first].tolist(), strict=True))
    holding = scatter(agent[leaving[alive[next_up]]], leaving[alive[next_up]], len(served), fill=-1)
    entered: dict[int, int] = {}
    pair = int(holding[agent[live[0]]])
    while (at := int(category[pair])) not in entered:
        entered[at] = pair
        pair = int(holding[agent[wanted[at]]])
    entered[at] = pair
    path = list(entered)
    return [(entered[each], wanted[each]) for each in path[path.index(at) :]]


def _on_cycles(tail: Ints, head: Ints, nodes: int) -> Bools:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    graph = csr_array((np.ones(len(tail)), (tail.astype(np.int32), head.astype(np.int32))), shape=(nodes, nodes))
    component = connected_components(graph, connection="strong")[1]
    return np.bincount(component)[component] > 1


def _before_cycles(tail: Ints, head: Ints, nodes: int) -> Bools:
    """The nodes that are left once dead ends are taken away, again and again."""
    entering = Ragged.group(head, nodes, tail)
    start, sources = entering.start.tolist(), entering.index.tolist()
    exits = np.bincount(tail, minlength=nodes).tolist()
    dead = [node for node, count in enumerate(exits) if not count]
    for node in dead:
        for source in sources[start[node] : start[node + 1]]:
            exits[source] -= 1
            if not exits[source]:
                dead.append(source)
    return np.array(exits) > 0

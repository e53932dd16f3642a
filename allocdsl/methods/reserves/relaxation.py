"""Relaxations of a reserve system with further rules: flows for bounds, and linear programs for refutations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.flow.counts import Count, Counting
from allocdsl.engines.flow.network import Network, crossing
from allocdsl.formulation import Linear, Program
from allocdsl.formulation.builder import Builder
from allocdsl.ir import Bools, Ints, Problem, Ragged, Threshold, mask_of, max_by, scatter
from allocdsl.methods.reserves.contest import within_quota
from allocdsl.methods.reserves.market import ReserveSystem
from allocdsl.methods.reserves.side_rows import SideRows, alike
from allocdsl.runtime.run import Run

_ROUNDS = 10
_BLOCKS = (4, 16, 64, 256)  # into which the reach of each list is cut
_SLACK = 0.25  # on rows of whole numbers, so that no proof rests on a solver's tolerances


def relaxed_networks(problem: Problem, market: ReserveSystem, served: int) -> list[Network]:
    """Networks that each hold every satisfactory allocation that meets the rules. Their pairs are the market's.

    The first has as many of the counting rules as nest. Each other has one that crosses those.
    """
    counting, certain = Counting.of(problem), within_quota(market)
    listed = mask_of(market.pair, problem.pair_count)
    room = np.minimum(counting.room[market.pair], _within_reach(market, certain, served))
    counts = [replace(count, rows=count.rows.renumbered(listed)) for count in counting.counts]
    ones = np.ones(np.count_nonzero(certain))
    sure = Count(problem.quotas[0], "agent", market.options.take(np.flatnonzero(certain)), ones, ones)
    part = replace(problem, pair_agent=market.agent, pair_resource=market.category)
    blamed = crossing(counts, part.pair_count)
    own = [count for count in counts if not isinstance(count.source, Threshold) and count.source.per_member]
    networks = []
    for kept in ([count for count in counts if count not in blamed], *([*own, count] for count in blamed)):
        network = Network.build(part, Counting((*kept, sure), room, ())) or Network.build(
            part, Counting(tuple(kept), room, ())
        )
        if network is not None:
            lower, upper = np.append(network.lower[:-1], served), np.append(network.upper[:-1], served)
            networks.append(replace(network, lower=lower, upper=upper))
    return networks


def is_refuted(market: ReserveSystem, side: SideRows, served: int, run: Run, most_columns: int) -> bool:
    """Whether a linear program proves that the rows cannot be met with the priorities respected and no unit wasted.

    Each list is cut into a few blocks, and only priority between blocks counts. Agents who are then alike are merged.
    The blocks get finer for as long as the program has at most `most_columns` for pairs.
    """
    for blocks in _BLOCKS:
        if run.expired or (program := _by_blocks(market, side, served, blocks, most_columns)) is None:
            break
        if backends.solve(program, run).status == "infeasible":
            return True
    return False


def _by_blocks(market: ReserveSystem, side: SideRows, served: int, blocks: int, most_columns: int) -> Program | None:
    certain = within_quota(market)
    live = np.flatnonzero(_within_reach(market, certain, served))
    deepest = max_by(market.category[live], market.depth[live], len(market.quota), 1)
    block = market.category * blocks + (market.depth - 1) * blocks // deepest[market.category]
    options = Ragged.group(
        market.agent[live], market.agent_count, (side.kind * len(market.quota) * blocks + block)[live]
    )
    _, first, count = np.unique(alike(options, certain.astype(np.int64)), return_index=True, return_counts=True)
    size = scatter(first, count, market.agent_count)
    pairs = live[size[market.agent[live]] > 0]
    if len(pairs) > most_columns:
        return None
    agents, agent = np.unique(market.agent[pairs], return_inverse=True)

    builder = Builder()
    share = builder.add_columns(len(pairs), upper=1.0)  # of the agents who are alike
    passed = builder.add_columns(len(market.quota) * blocks, upper=1.0)  # someone in a later block is served there
    many, block, got = size[market.agent[pairs]], block[pairs], Linear.entries(len(agents), agent, share)
    builder.add_rows(got, 1.0 * certain[agents], 1.0)
    builder.add_rows((got * size[agents]).sum(), served, served)
    builder.add_rows(Linear.entries(len(market.quota), market.category[pairs], share, many), upper=market.quota)
    later, lower = passed[np.arange(len(passed)) % blocks > 0], np.flatnonzero(block % blocks)
    builder.add_rows(Linear.of(later - 1) - Linear.of(later), lower=0.0)
    builder.add_rows(Linear.of(passed[block[lower] - 1]) - Linear.of(lower), lower=0.0)
    builder.add_rows(got[agent] - Linear.of(passed[block]), lower=0.0)
    rows = side.on(pairs, np.zeros(len(market.agent), dtype=bool))
    builder.add_rows(replace(rows, value=rows.value * many[rows.column]), side.lower - _SLACK, side.upper + _SLACK)
    return builder.program()


def _within_reach(market: ReserveSystem, certain: Bools, served: int) -> Bools:
    """The pairs that are not so far down a list that those above could not all be served."""
    order = market.by_rank
    category, agent = market.category[order], market.agent[order]
    key = category * (int(market.rank.max(initial=0)) + 1) + market.rank[order]
    tier_start, list_start = np.searchsorted(key, key), np.searchsorted(category, category)

    def above(marked: Bools) -> Ints:
        total = np.append(0, np.cumsum(marked))
        return total[tier_start] - total[list_start]

    live = above(~certain[agent]) + ~certain[agent] <= served - np.count_nonzero(certain)
    for _ in range(_ROUNDS):
        elsewhere = np.bincount(agent[live], minlength=market.agent_count)[agent] > live
        live &= above(~elsewhere) < market.quota[category]
    return scatter(order, live, len(order), fill=False)

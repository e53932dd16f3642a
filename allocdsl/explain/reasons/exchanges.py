"""Which pairs some exchange of places could bring in, and at a cost to which goal; for all pairs at once.

Any other flow differs from this one by cycles of the residual network. So a pair can be brought in exactly when its arc
lies in a strongly connected component; and at no cost, when it does so among the arcs of zero reduced cost.

`relaxed` leaves out the rules that a network cannot carry, so what it rules out is ruled out. `restricted` keeps every
count that those rules read as it is, so what it finds is possible. Where all quotas nest, the first is exact by itself.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from allocdsl.engines.flow.counts import Counting, ceil_count, floor_count
from allocdsl.engines.flow.laminar import SOURCE
from allocdsl.engines.flow.network import Network
from allocdsl.engines.flow.solver import NotCheapest, cheapest_flow, potentials
from allocdsl.ir import (
    Allocation,
    Bools,
    Changes,
    FairGoal,
    Floats,
    Goal,
    Ints,
    Measure,
    MeasureGoal,
    Problem,
    Quota,
    Ragged,
    ShareCap,
    Threshold,
    Together,
    Used,
    Violation,
    ViolationGoal,
)

_LARGEST_COST = 2**28
_MOST_LAYERS = 40  # rows around one pair, over all rules; each takes a sort


@dataclass(frozen=True, eq=False)
class Exchanges:
    """A flow, in a network whose arcs are fixed unless some exchange that is still allowed would change them."""

    network: Network
    flow: Ints

    def offers(self, pairs: Ints) -> Bools:
        """Whether some exchange brings in each of these unassigned pairs."""
        return self.network.upper[pairs] > 0

    def keeping(self, costs: Sequence[Ints]) -> Exchanges | None:
        """The exchanges that raise none of these costs on pairs; None if one would lower them."""
        kept = self
        for cost in costs:
            network, on_arcs = kept.network, np.zeros(len(self.flow), dtype=np.int64)
            on_arcs[: len(cost)] = cost
            try:
                price = potentials(network, on_arcs, self.flow)
            except NotCheapest:
                return None
            assert price is not None
            kept = kept._fixing(on_arcs + price[network.tail] != price[network.head]).on_cycles()
        return kept

    def not_losing(self, gain: Floats) -> Exchanges:
        """At least those exchanges that do not lower a sum of gains on pairs, which some may raise.

        They leave alone each arc whose reduced cost exceeds all that the best exchange could add.
        """
        network, cost = self.network, np.zeros(len(self.flow), dtype=np.int64)
        cost[: len(gain)] = np.rint(gain * (-_LARGEST_COST / np.abs(gain).max()))
        best = cheapest_flow(network, cost)
        assert best is not None
        price = potentials(network, cost, best)
        assert price is not None
        reduced = cost + price[network.tail] - price[network.head]
        rounding = 2 * int(network.upper[-1])  # less than 1 for each pair of either allocation
        return self._fixing(np.abs(reduced) > cost @ (self.flow - best) + rounding).on_cycles()

    def on_cycles(self) -> Exchanges:
        from scipy.sparse import coo_array, csgraph

        network = self.network
        forward, backward = np.flatnonzero(self.flow < network.upper), np.flatnonzero(self.flow > network.lower)
        tail = np.concatenate([network.tail[forward], network.head[backward]])
        head = np.concatenate([network.head[forward], network.tail[backward]])
        graph = coo_array((np.ones(len(tail)), (tail, head)), (network.node_count, network.node_count))
        component = csgraph.connected_components(graph, connection="strong")[1]
        return self._fixing(component[network.tail] != component[network.head])

    def _fixing(self, arcs: Bools) -> Exchanges:
        lower, upper = (np.where(arcs, self.flow, bound) for bound in (self.network.lower, self.network.upper))
        return Exchanges(replace(self.network, lower=lower, upper=upper), self.flow)


def relaxed(problem: Problem, allocation: Allocation) -> tuple[Exchanges, bool] | None:
    """The exchanges within the rules that nest, and whether those are all the rules."""
    counting = Counting.of(problem)
    own = tuple(each for each in counting.counts if isinstance(each.source, Quota) and each.source.per_member)
    for counts in dict.fromkeys([counting.counts, own]):
        if (network := Network.build(problem, replace(counting, counts=counts, others=()))) is not None:
            taken = np.concatenate([np.zeros(0), *(count.rows.sums(allocation.share) for count in counts)])
            first_row = np.cumsum([0, *(len(count.rows) for count in counts)])
            on_rows = taken[first_row[network.arc_count] + network.arc_row]
            flow = np.concatenate([allocation.share, on_rows, [0]]).astype(np.int64)
            flow[-1] = flow[network.tail == SOURCE].sum()
            return Exchanges(network, flow).on_cycles(), counts is counting.counts and not counting.others
    return None


def restricted(problem: Problem, allocation: Allocation, goals: Sequence[Goal]) -> Exchanges | None:
    """The exchanges of like for like, which change nothing that a rule or one of these goals reads.

    Pairs are alike if they lie in the same rows with the same values. None if some requirement reads more than rows.
    """
    read: list[tuple[Ragged, Floats | None]] = []
    fixed = np.zeros(problem.pair_count, dtype=bool)
    for quota in problem.quotas:
        if not (quota.plain and quota.per_member and quota.first.side == "agent"):
            read += [(quota.rows, quota.weight)]
            read += [(quota.totals, quota.weight)] if quota.lower_percent or quota.upper_percent else []
    for each in (*problem.requirements, *goals):
        if isinstance(each, Threshold | MeasureGoal | FairGoal) and each.measure.kind == "total":
            for part in each.measure.parts():
                if isinstance(part, Measure):
                    read.append((part.rows, part.values))
                elif isinstance(part, Used | Changes):
                    read.append((part.pairs if isinstance(part, Used) else part.earlier, None))
                elif not isinstance(part, Violation):  # whose quota is read above
                    return None
        elif isinstance(each, Threshold | MeasureGoal | FairGoal):
            read.append((each.measure.rows, each.measure.values))
        elif isinstance(each, Together):
            tied = each.sets.members.take(np.flatnonzero(each.sets.members.sizes > 1)).index
            fixed |= np.isin(problem.pair_member(each.sets.side), tied)
        elif isinstance(each, ShareCap):
            fixed |= each.upper < 1
        elif not isinstance(each, ViolationGoal):
            return None
    if (kind := _alike(problem.pair_count, read)) is None:
        return None
    count, taken = len(problem.agents), allocation.share.astype(np.int64)
    least, most = problem.member_bounds("agent")
    network = Network(
        tail=np.concatenate([1 + problem.pair_agent, np.zeros(count, dtype=np.int64)]),
        head=np.concatenate([1 + count + kind, 1 + np.arange(count)]),
        lower=np.concatenate([taken * fixed, ceil_count(least).astype(np.int64)]),
        upper=np.concatenate([np.where(fixed, taken, 1), floor_count(most.clip(max=len(taken))).astype(np.int64)]),
        node_count=2 + count + int(kind.max(initial=0)),
        pair_count=len(taken),
    )
    totals = np.bincount(problem.pair_agent[allocation.assigned], minlength=count)
    return Exchanges(network, np.concatenate([taken, totals])).on_cycles()


def _alike(pair_count: int, read: list[tuple[Ragged, Floats | None]]) -> Ints | None:
    """A number for each pair, equal just for those that are alike; None if the rows overlap too much."""
    kind: Ints = np.zeros(pair_count, dtype=np.int64)
    for layers, mark in enumerate(_marks(pair_count, read)):
        if layers == _MOST_LAYERS:
            return None
        kind = np.unique(kind * (int(mark.max(initial=0)) + 1) + mark, return_inverse=True)[1]
    return kind


def _marks(pair_count: int, read: list[tuple[Ragged, Floats | None]]) -> Iterator[Ints]:
    """For each pair, its first row in each family of rows, then its second and so on, and its value."""
    for rows, values in read:
        around = rows.transpose(pair_count)
        for depth in range(int(around.sizes.max(initial=0))):
            yield np.where(around.sizes > depth, around.index.take(around.start[:-1] + depth, mode="clip") + 1, 0)
        if values is not None:
            yield np.unique(np.where(around.sizes > 0, values, 0), return_inverse=True)[1]

"""Exchanges that help someone and harm no one, and rows that no such exchange is left open.

An exchange takes some pairs away and adds others. It improves every allocation that has the former, lacks the latter,
and has room for it in each quota; so its row cuts off far more than the one allocation in which it was found.
"""

from __future__ import annotations

import numpy as np

from allocdsl.formulation.axioms.envy.values import Values, shifted
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation
from allocdsl.formulation.program import Program
from allocdsl.ir import Allocation, Ints, Ragged
from allocdsl.ir.arrays import components

_MOST_CANDIDATES = 400_000  # of each kind
_MOST_TRIED = 20_000
_MOST_CUTS = 400


class Exchanges:
    """Pareto-improving exchanges, as expressions over the pairs: 1 for a pair that is added, -1 for one taken away."""

    def __init__(self, values: Values, quotas: Program) -> None:
        self.values, self.quotas = values, quotas
        self.entries_of_pair = Ragged.group(quotas.rows.column, quotas.column_count)

    @staticmethod
    def apply_to(values: Values, quotas: Program) -> bool:
        """Whether gains add up, and the quotas are rows of whole numbers over the pairs alone."""
        allow, entries = values.problem.allow, quotas.rows.value
        if values.cap is not None or allow.extra_seats or allow.transfers or not quotas.integer.all():
            return False
        integral = bool(np.all(entries == np.rint(entries)) and np.abs(entries).max(initial=0) < 1e4)
        return integral and quotas.column_count == values.problem.pair_count

    def simple(self, allocation: Allocation) -> Linear:
        """The adds, drops, moves and swaps that improve an allocation which is within the quotas."""
        found = []
        for exchanges in self._candidates(allocation):
            change = self._changes(exchanges)
            after = self.quotas.rows.at(allocation.share)[change.column] + change.value
            outside = (after < self.quotas.row_lower[change.column]) | (after > self.quotas.row_upper[change.column])
            open_ones = np.flatnonzero(np.bincount(change.row[outside], minlength=len(exchanges)) == 0)
            found.append(exchanges[open_ones[:: 1 + len(open_ones) // _MOST_CUTS]])
        return Linear.stack(found)

    def between(self, allocation: Allocation, better: Allocation) -> Linear:
        """The parts of an improvement that share no agent and no resource, each of which helps someone."""
        problem = self.values.problem
        pairs = np.flatnonzero(allocation.share != better.share)
        ends = problem.pair_agent[pairs], len(problem.agents) + problem.pair_resource[pairs]
        part = components(*ends, len(problem.agents) + len(problem.resources))
        change = (better.share - allocation.share)[pairs]
        parts = Linear.entries(len(part), part[ends[0]], pairs, change)
        helped = np.unique(part[np.flatnonzero(self.values.totals(better) > self.values.totals(allocation))])
        return Linear.stack([parts[helped], Linear.entries(1, 0, pairs, change)])

    def close(self, model: Formulation, exchanges: Linear, offset: int) -> None:
        """For each exchange: a pair is not as it needs, or a quota row has no room for it."""
        quotas, change = self.quotas, self._changes(exchanges)
        least, most = (side[change.column] for side in quotas.rows.extent())
        lower, upper = quotas.row_lower[change.column], quotas.row_upper[change.column]
        rising = change.value > 0
        # A row blocks when `sign * row >= edge`. It is never below `floor`, and a row that cannot block is left out.
        sign = np.where(rising, 1.0, -1.0)
        edge = np.where(rising, upper, -lower) - np.abs(change.value) + 1
        floor = np.where(rising, np.maximum(least, lower), -np.minimum(most, upper))
        can = np.flatnonzero(edge <= np.where(rising, most, -least))
        keys = np.column_stack([change.column[can], change.value[can]])
        _, first, shared = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        each = can[first]
        blocked = model.add_binaries(len(each))
        rows = shifted(quotas.rows[change.column[each]], offset) * sign[each]
        model.add_rows(rows - blocked * np.maximum(edge - floor, 0.0)[each], lower=floor[each])
        unlike = shifted(exchanges, offset) + exchanges.row_sums(np.maximum(-exchanges.value, 0.0))
        model.add_rows(unlike + blocked[shared.ravel()].grouped(change.row[can], len(exchanges)), lower=1.0)

    def _changes(self, exchanges: Linear) -> Linear:
        """What each exchange adds to each quota row (as its column)."""
        met = self.entries_of_pair.take(exchanges.column)
        amount = exchanges.value[met.row] * self.quotas.rows.value[met.index]
        return Linear.entries(len(exchanges), exchanges.row[met.row], self.quotas.rows.row[met.index], amount).merged()

    def _candidates(self, allocation: Allocation) -> list[Linear]:
        problem, value = self.values.problem, self.values.worth.value
        agent, resource, held = problem.pair_agent, problem.pair_resource, allocation.assigned
        free = np.append(allocation.share == 0, False)  # the last is for a pair that is not allowed
        kinds = [_listed([], [np.flatnonzero(free[:-1] & (value > 0))]), _listed([held[value[held] < 0]], [])]

        out, into = _beside(held, problem.agent_pairs.keep(free), agent)
        better, as_good = value[into] > value[out], value[into] >= value[out]
        kinds.append(_listed([out[better]], [into[better]]))

        # She takes a resource that she likes as much, and one of its holders takes hers.
        out, into = out[as_good], into[as_good]
        wish, other_out = _beside(np.arange(len(into)), problem.resource_pairs.keep(~free), resource[into])
        out, into = out[wish], into[wish]
        other_into = problem.find_pairs(agent[other_out], resource[out])
        gain, other_gain = value[into] - value[out], value[other_into] - value[other_out]
        good = free[other_into] & (other_gain >= 0) & (gain + other_gain > 0) & (out < other_out)
        kinds.append(_listed([out[good], other_out[good]], [into[good], other_into[good]]))

        out, into = _beside(held[value[held] <= 0], problem.resource_pairs.keep(free), resource)
        good = (value[into] >= 0) & (value[into] > value[out])
        kinds.append(_listed([out[good]], [into[good]]))
        return kinds


def _beside(firsts: Ints, rows: Ragged, row_of: Ints) -> tuple[Ints, Ints]:
    """Each first with each entry of its row, as far as that stays a modest number."""
    firsts = firsts[np.cumsum(rows.sizes[row_of[firsts]]) <= _MOST_CANDIDATES]
    entries = rows.take(row_of[firsts])
    return firsts[entries.row], entries.index


def _listed(taken: list[Ints], added: list[Ints]) -> Linear:
    pairs = np.column_stack([*taken, *added])
    pairs = pairs[:: 1 + len(pairs) // _MOST_TRIED]
    count, width = pairs.shape
    signs = np.tile([-1.0] * len(taken) + [1.0] * len(added), count)
    return Linear.entries(count, np.repeat(np.arange(count), width), pairs.ravel(), signs)

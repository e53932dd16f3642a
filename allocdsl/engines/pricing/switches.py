"""Decides which sets are open, under `or none` or `used`: the drop and add heuristics of facility location, on LPs.

All sets that the relaxation uses start open. Its prices then estimate what closing or opening each one would gain. The
most promising are switched together, and kept if the LP improves; if not, fewer are tried.

Under `used` the relaxation opens a part of nearly every set, so a dive first settles them, a few at a time.
"""

from __future__ import annotations

import logging

import numpy as np
from scipy import sparse

from allocdsl.engines.pricing.lagrangian import Relaxation, relax
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.options import Options
from allocdsl.engines.pricing.sparse_program import SparseProgram
from allocdsl.ir import Bools, Floats, Ints
from allocdsl.runtime.run import Run

_LOG = logging.getLogger(__name__)
_PRECISION = 1e-5
_MOST_TRIES = 24
_MOST_FAILURES = 3  # in a row; one fewer in a program of many units
_SLIGHT = 2e-3  # of the LP's value: a gain that is not worth another LP
_LARGE = 100_000  # options, from which the LPs have only each unit's best few
_MANY_UNITS = 30_000
_USED = 1e-2
_STRIDE = 0.4  # of the partly open sets, settled in each step of a dive
_FOR_THE_DIVE = 0.5  # of the time


def are_unsettled(master: Master, program: SparseProgram, cost: Floats, values: Floats) -> bool:
    """Whether opening all sets that a relaxation uses would miss a row, or cost more than it paid."""
    if not master.switches:
        return False
    whole = master.completed(values)
    unpaid = sum(float(cost[own.columns] @ (values - whole)[own.columns]) for own in master.switches if own.is_charged)
    return unpaid > 1e-2 or _misses_rows(master, program, values)


def _misses_rows(master: Master, program: SparseProgram, values: Floats) -> bool:
    return bool(program.misses(program.matrix @ master.completed(values)).max() > 1e-2)


class SwitchSearch:
    """`program` has every switch fixed, and `relaxation` is its LP."""

    def __init__(self, master: Master, program: SparseProgram, cost: Floats, free: Relaxation, run: Run) -> None:
        self._master, self._free, self._cost, self._run, values = master, program, cost, run, free.values
        parts = [(each.columns, each.rows, each.least) for each in master.switches]
        self._columns, self._rows, self._least = map(np.concatenate, zip(*parts, strict=True))
        self._members = program.matrix[self._rows][:, : program.option_count]
        closed: Ints = np.zeros(0, dtype=np.int64)
        if len(charged := [each.columns for each in master.switches if each.is_charged]):
            values, closed = self._dived(np.concatenate(charged), values)
        self._open = self._members @ values[: program.option_count] > _USED * np.maximum(self._least, 1.0)
        self._open &= ~np.isin(self._columns, closed)
        self._typical_exit = 1.0
        taken = values[: program.option_count]
        is_needed = (taken > _USED) | (self._members.T @ (self._members @ taken < self._least) > 0)
        self._free = program.within(program.lower, _kernel(master.options, program, free.prices.reduced, is_needed))
        self.program, self.relaxation = self._tried(self._open)
        if not self.relaxation.meets_rows and not np.array_equal(self._free.upper, program.upper):
            self._free = program
            self.program, self.relaxation = self._tried(self._open)

    def improve(self, run: Run) -> bool:
        """Whether it found better switches."""
        first, failures, self._run = self.relaxation, 0, run
        share, shunned = 0.5, np.zeros(len(self._open))
        most_failures = _MOST_FAILURES - (self._free.unit_count > _MANY_UNITS)
        for _ in range(_MOST_TRIES):
            gain = self._gains() * 0.3**shunned
            order = np.argsort(-gain, kind="stable")[: np.count_nonzero((gain > 1e-3) & (shunned < 3))]
            is_slight = gain[order].sum() < _SLIGHT * abs(self.relaxation.merit)
            if not len(order) or is_slight or failures == most_failures or run.expired:
                break
            flipped = self._apart(order)[: max(int(share * len(order)), 1)]
            trial = self._open.copy()
            trial[flipped] ^= True
            program, relaxation = self._tried(trial)
            gained = relaxation.merit - self.relaxation.merit
            _LOG.debug("switching %d of %d: %.2f, of %.2f hoped", len(flipped), len(order), gained, gain[flipped].sum())
            if gained > 1e-3 and not run.expired:
                self._open, self.program, self.relaxation, failures = trial, program, relaxation, 0
                share, shunned[flipped] = min(share * 1.5, 1.0), 2
            else:
                shunned[flipped] += 3 if len(flipped) == 1 else self._blame(flipped, relaxation)
                share, failures = share / 2, failures + 1
        return self.relaxation is not first

    def _dived(self, columns: Ints, values: Floats) -> tuple[Floats, Ints]:
        """The LP's values once the emptiest of these sets are closed and the fullest opened, step by step.

        If the dive ends early, it also names sets to close, if the rows allow no more to be open than in the LP.
        """
        run = self._run.part(self._run.remaining * _FOR_THE_DIVE)
        lower, upper = self._free.lower.copy(), self._free.upper.copy()
        while len(split := columns[(values[columns] > _USED) & (values[columns] < 1 - _USED)]) and not run.expired:
            if len(split) == 1 and not _misses_rows(self._master, self._free, values):
                break
            split = split[np.argsort(values[split], kind="stable")]
            opened = int(_STRIDE * values[split].sum())
            closed = max(int(_STRIDE * (1 - values[split]).sum()), int(not opened))
            upper[columns[values[columns] <= _USED]] = 0.0
            steps = [(split[:closed], split[len(split) - opened :]), (split[: closed // 4 + 1], split[:0])]
            for off, on in [*steps, (split[:0], split[:1])]:
                least, most = lower.copy(), upper.copy()
                least[on], most[off] = 1.0, 0.0
                trial = self._relaxed(self._free.within(least, most), run)
                if trial.meets_rows or run.expired:
                    break
            _LOG.debug("closing %d and opening %d of %d: %.2f", len(off), len(on), len(split), trial.merit)
            if not trial.meets_rows:
                break
            lower, upper, values = least, most, trial.values
        surplus = int(np.ceil((1 - values[split]).sum() - _USED)) * _misses_rows(self._master, self._free, values)
        return values, split[np.argsort(values[split], kind="stable")[:surplus]]

    def _relaxed(self, program: SparseProgram, run: Run) -> Relaxation:
        return relax(program, self._master.options, self._cost, lambda: run.expired, _PRECISION, insist=False)

    def _tried(self, is_open: Bools) -> tuple[SparseProgram, Relaxation]:
        lower, upper = self._free.lower.copy(), self._free.upper.copy()
        lower[self._columns] = upper[self._columns] = is_open
        program = self._free.within(lower, upper)
        return program, self._relaxed(program, self._run)

    def _blame(self, flipped: Ints, failed: Relaxation) -> Floats:
        """Of switches that failed together, those whose agents were left dearest off are tried last."""
        count = self._free.option_count
        dearer = (self.relaxation.prices.rows - failed.prices.rows)[self._master.options.unit]
        loss = self._members[flipped] @ (self.relaxation.values[:count] * dearer)
        return np.where(loss >= np.median(loss), 1.5, 0.0)

    def _apart(self, order: Ints) -> Ints:
        """The switches in order, without those whose agents would fall back on an earlier one's set."""
        options, count = self._master.options, self._free.option_count
        near = np.exp(np.minimum(self.relaxation.prices.reduced[:count], 0.0) / self._typical_exit)
        by_unit = sparse.csr_array((near, options.unit, np.arange(count + 1)), shape=(count, len(options.copies)))
        members = self._members[order] @ by_unit
        overlap = (members @ members.T).toarray()
        size, kept = np.sqrt(overlap.diagonal()) + 1e-300, list[int]()
        for each in range(len(order)):
            if (overlap[each, kept] / size[kept]).sum() < 0.05 * size[each]:
                kept.append(each)
        return order[kept or [0]]

    def _gains(self) -> Floats:
        """What each switch would gain if all other prices stayed as they are."""
        options, prices, count = self._master.options, self.relaxation.prices, self._free.option_count
        values, reduced, members = self.relaxation.values[:count], prices.reduced[:count], self._members
        is_open_option = (abs(members).T @ ~self._open == 0) & (self._free.upper[:count] > 0)
        rival = np.where(self._free.row_lower[: len(options.copies)] > 0, -1e3, -prices.rows[: len(options.copies)])
        np.maximum.at(rival, options.unit, np.where(is_open_option & (values < 0.5), reduced, -np.inf))
        exit_cost = np.maximum(reduced - rival[options.unit], 0.0)
        self._typical_exit = float(np.median(exit_cost[values > 0.5])) / 2 + 1e-6 if values.max() > 0.5 else 1.0
        price, own = prices.rows[self._rows], self._cost[self._columns]
        gains = -price * (members @ values) - own - abs(members).sign() @ (values * exit_cost)
        for closed in np.flatnonzero(~self._open).tolist():
            entries = slice(*members.indptr[closed : closed + 2])
            option, weight = members.indices[entries], members.data[entries]
            gain = np.where(self._free.upper[option] > 0, reduced[option] + price[closed] * weight, -1e3)
            best = np.argsort(-gain)
            needed = np.cumsum(weight[best]) - weight[best] < self._least[closed]
            enough = weight.sum() >= self._least[closed]
            gains[closed] = gain[best][needed | (gain[best] > 0)].sum() + own[closed] if enough else -np.inf
        return gains


def _kernel(options: Options, program: SparseProgram, reduced: Floats, is_needed: Bools) -> Floats:
    """Upper bounds that leave each unit of a large program its best few options, and those that are needed."""
    upper, count = program.upper.copy(), len(options)
    if count > _LARGE:
        worth, start = np.where(upper > 0, reduced, -np.inf)[:count], options.by_unit.start
        last = np.minimum(start[:-1] + 5 * options.most**1.5, start[1:]).astype(np.int64) - 1
        least = worth[np.lexsort((-worth, options.unit))][last]
        upper[:count][(worth < least[options.unit]) & ~is_needed] = 0.0
    return upper

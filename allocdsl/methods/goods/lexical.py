"""The leximin matching of a matrix of ranks, without weights.

Theorem 7 of Golovin 2005 gives each value a weight of up to n^(n^2), which floating point cannot tell apart from
about n = 6. A heaviest matching under those weights has as few pairs as can be at the lowest value, then at the next,
and so on. That is done here directly, as one assignment problem with costs 0 and 1 for each value in turn. Its duals
say which pairs can be in a best matching, and only those go on to the next value.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from allocdsl.ir import Bools, Ints

FORBIDDEN = -1
_FREE = -1


class Unmatchable(Exception):
    """No matching gives every row a column and uses every required column."""


def leximin_columns(rank: Ints, required: Bools, stop: Callable[[], bool] = lambda: False) -> tuple[Ints, bool]:
    """A column for each row, such that the sorted ranks are the highest; and False if `stop` came first."""
    matching = _Matching(rank, required)
    matching.complete(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))
    order = np.argsort(rank, axis=None, kind="stable")
    starts = np.searchsorted(rank.ravel()[order], np.arange(int(rank.max()) + 2))
    rows, open_pairs, level = np.arange(len(rank)), matching.tight.reshape(-1), FORBIDDEN
    while True:
        column = matching.columns()
        held = rank[rows, column]
        if held.max() <= level or stop():
            return column, bool(held.max() <= level)
        lowest = int(held[held > level].min())
        tied = order[starts[lowest] : starts[lowest + 1]]
        tied = tied[open_pairs[tied]]
        open_pairs[order[starts[level + 1] : starts[lowest + 1]]] = False
        matching.owner[column[held == lowest]] = _FREE
        matching.complete(*np.divmod(tied, rank.shape[1]))
        level = lowest


class _Matching:
    """A matching within the `tight` pairs. One more row, the pool, holds all the columns that no other does."""

    def __init__(self, rank: Ints, required: Bools) -> None:
        self.pool, width = rank.shape
        if width < self.pool:
            raise Unmatchable
        self.rank = np.vstack([rank, np.full(width, np.iinfo(rank.dtype).max, dtype=rank.dtype)])
        self.tight = np.vstack([rank != FORBIDDEN, ~required])
        self.wanted = np.append(np.ones(self.pool, dtype=np.intp), width - self.pool)
        self.owner = np.full(width, _FREE)
        for row in np.argsort(rank.max(axis=1), kind="stable"):
            offers = np.where(self.owner == _FREE, rank[row], FORBIDDEN)
            if offers.max() != FORBIDDEN:
                self.owner[offers.argmax()] = row
        self.owner[np.flatnonzero((self.owner == _FREE) & ~required)[: width - self.pool]] = self.pool

    def columns(self) -> Ints:
        column = np.empty(self.pool + 1, dtype=np.intp)
        column[self.owner] = np.arange(len(self.owner))
        return column[:-1]

    def complete(self, rows: Ints, columns: Ints) -> None:
        """Fill the matching by the Hungarian method, with as few as can be of the given pairs, which cost 1."""
        slack = np.ones(len(rows), dtype=np.intp)
        while len(short := np.flatnonzero(np.bincount(self.owner + 1, minlength=self.pool + 2)[1:] < self.wanted)):
            blocked = self._augment(short)
            if blocked is None:
                continue
            inside, reached = blocked
            change = reached[columns].astype(np.intp) - inside[rows]
            if not np.any(change < 0):
                raise Unmatchable
            rise = slack[change < 0].min()
            slack += rise * change
            self.tight[rows[slack == 0], columns[slack == 0]] = True
            others, dearer = np.flatnonzero(~inside), np.flatnonzero(reached)
            row, column = np.nonzero(self.tight[np.ix_(others, dearer)])
            row, column, waiting = others[row], dearer[column], slack > 0
            self.tight[row, column] = False
            rows, columns = np.concatenate([rows[waiting], row]), np.concatenate([columns[waiting], column])
            slack = np.concatenate([slack[waiting], np.full(len(row), rise)])

    def _augment(self, short: Ints) -> tuple[Bools, Bools] | None:
        """Give one short row a column along a shortest path, or else return the rows and columns within reach."""
        inside, unseen = np.zeros(self.pool + 1, dtype=bool), np.ones(len(self.owner), dtype=bool)
        held = np.full(self.pool + 1, _FREE)  # the column through which each row was reached
        free, layers = np.flatnonzero(self.owner == _FREE), [short]
        while len(layers[-1]):
            inside[layers[-1]] = True
            if self.tight[layers[-1][:, None], free].any():
                self._shift(layers, free, held)
                return None
            columns = np.flatnonzero(self.tight[layers[-1]].any(axis=0) & unseen)
            unseen[columns] = False
            columns = columns[~inside[self.owner[columns]]]
            rows = self.owner[columns]
            held[rows] = columns
            layers.append(rows[held[rows] == columns])  # the pool once, however many of its columns were reached
        return inside, ~unseen

    def _shift(self, layers: list[Ints], columns: Ints, held: Ints) -> None:
        """Walk back from one of the free columns, by the best ranks, so that few of the new pairs must go again."""
        for layer in reversed(layers):
            pairs = layer[:, None], columns
            row, column = divmod(int(np.where(self.tight[pairs], self.rank[pairs], FORBIDDEN).argmax()), len(columns))
            self.owner[columns[column]] = layer[row]
            columns = held[layer[row : row + 1]]

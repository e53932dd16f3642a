"""That a matching is leximin: for each value from the lowest, no exchange leaves fewer agents with it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from allocdsl.audit.goods.values import Values
from allocdsl.ir import Bools, Check, Floats, Ints, as_integers
from allocdsl.words import number

_TITLE = "Theorem 7: leximin among matchings"


def check_matching(values: Values, matching: Mapping[str, str]) -> Check:
    """An agent who may go without has a column of her own, and a last row holds every column that is not in use."""
    problem, agents, goods = values.problem, values.agents, values.goods
    matched = np.array([problem.agents.index[name] for name in matching], dtype=np.intp)
    taken = np.array([problem.resources.index[name] for name in matching.values()], dtype=np.intp)
    pairs = problem.find_pairs(matched, taken)
    if np.any(pairs < 0) or not values.allocation.share[pairs].all() or len(set(taken.tolist())) < len(taken):
        return Check(_TITLE, None, False, "the matching is not a part of the allocation")
    lower, upper = problem.member_bounds("agent")
    optional = np.union1d(np.flatnonzero(lower <= 0), np.setdiff1d(np.arange(agents), matched))
    usable, width = values.usable & (upper >= 1)[problem.pair_agent], goods + len(optional)
    row = np.concatenate([problem.pair_agent[usable], optional])
    column = np.concatenate([problem.pair_resource[usable], np.arange(goods, width)])
    worth = np.concatenate([values.single[usable], np.zeros(len(optional))])
    holder = np.full(width, agents)
    holder[goods:] = np.where(np.isin(optional, matched), agents, optional)
    holder[taken] = matched
    alive = np.zeros((agents + 1, width), dtype=bool)
    alive[row, column] = alive[agents] = True
    if np.all(upper < 2):
        alive[agents, :goods] = problem.member_bounds("resource")[0] <= 0

    order = np.argsort(worth)
    row, column, worth = row[order], column[order], worth[order]
    starts = _level_starts(worth)
    passed = 0
    for level in np.unique(np.searchsorted(starts, np.flatnonzero(holder[column] == row), side="right")):
        first, end = starts[level - 1], starts[level]
        alive[row[passed:first], column[passed:first]] = False
        tied = first + np.flatnonzero(alive[row[first:end], column[first:end]])
        if not _keep_the_best(alive, holder, row[tied], column[tied]):
            return Check(_TITLE, None, False, f"another matching leaves fewer agents with only {number(worth[first])}")
        passed = end
    return Check(_TITLE, None, True, "no exchange of goods helps the worst off, or then the next, and so on")


def _level_starts(ascending: Floats) -> Ints:
    decimals = as_integers(ascending)
    rises = np.diff(decimals[0]) > 0 if decimals else np.diff(ascending) > 1e-15 * np.abs(ascending[1:])
    return np.concatenate([[0], 1 + np.flatnonzero(rises), [len(ascending)]])


def _keep_the_best(alive: Bools, holder: Ints, row: Ints, column: Ints) -> bool:
    """Whether the matching has the fewest of the given pairs. If so, `alive` is cut down to those that do as well.

    Those pairs cost 1 and the others 0. By Bellman and Ford, `saving[r]` becomes the most that can be saved by a chain
    of exchanges that ends with row r losing its column. It grows past every limit just if a cycle saves something.
    """
    alive[row, column] = False
    cost = np.zeros(len(holder), dtype=np.intp)
    cost[column[holder[column] == row]] = 1
    saving, limit = np.zeros(len(alive), dtype=np.intp), cost.sum()
    dear = np.flatnonzero(cost)
    offer = np.full(len(holder), -1)  # the best saving of a row that can take the column, less its cost there
    offer[dear[alive[:, dear].any(axis=0)]] = 0
    while len(gaining := np.flatnonzero(offer + cost > saving[holder])):
        np.maximum.at(saving, holder[gaining], (offer + cost)[gaining])
        if saving.max() > limit:
            return False
        raised = np.unique(holder[gaining])
        for amount in np.unique(saving[raised]):
            np.maximum(offer, np.where(alive[raised[saving[raised] == amount]].any(axis=0), amount, -1), out=offer)
        np.maximum.at(offer, column, saving[row] - 1)
    price = saving[holder] - cost
    savers, changed = np.flatnonzero(saving), np.flatnonzero(price)
    alive[savers] &= saving[savers, None] == price
    alive[np.ix_(np.flatnonzero(saving == 0), changed)] = False
    tight = saving[row] - 1 == price[column]
    alive[row[tight], column[tight]] = True
    return True

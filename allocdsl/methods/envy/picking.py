"""Agents take turns to pick the best item that is left."""

from __future__ import annotations

import numpy as np

from allocdsl.ir import Ints


class Picks:
    """Picks among the columns of a table of values. Of equal items, the better lottery ticket goes first."""

    def __init__(self, table: Ints) -> None:
        self.table = table
        self.wishes = np.argsort(-table, axis=1, kind="stable")
        self.seen = [0] * len(table)  # how many of her wishes each agent knows to be taken
        self.owner = np.full(table.shape[1], -1)

    def favourite(self, agent: int) -> int | None:
        window = len(self.table) + 8
        while len(wishes := self.wishes[agent, self.seen[agent] : self.seen[agent] + window]):
            left = np.flatnonzero(self.owner[wishes] < 0)
            if len(left):
                self.seen[agent] += int(left[0])
                return int(wishes[left[0]])
            self.seen[agent] += window
        return None

    def in_turn(self, order: list[int], turns: range) -> None:
        """Turn t is that of `order[t % len(order)]`."""
        for turn in turns:
            agent = order[turn % len(order)]
            self.owner[self.favourite(agent)] = agent

    def while_wanted(self, order: list[int]) -> None:
        """Round after round; an agent drops out once nothing that is left is worth anything to her."""
        while order:
            staying = []
            for agent in order:
                item = self.favourite(agent)
                if item is not None and self.table[agent, item] > 0:
                    self.owner[item] = agent
                    staying.append(agent)
            order = staying

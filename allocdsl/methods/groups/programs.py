"""The program over a core: a few options of each agent, and for most agents only one."""

from __future__ import annotations

import numpy as np

from allocdsl.formulation import Builder, Linear
from allocdsl.ir import Floats, Ints
from allocdsl.ir.tolerances import LEAST_SHARE
from allocdsl.methods.groups.market import Limit, Market, Totals


class CoreProgram(Builder):
    """Each agent holds her option in `base` unless a column moves her, so an agent with two options needs no row."""

    def __init__(self, market: Market, core: Ints, base: Ints | None = None, integral: bool = False) -> None:
        super().__init__()
        self.market = market
        self.base = market.top(core, np.zeros(len(core))) if base is None else base
        self.moves = core[self.base[market.agent[core]] != core]
        self.mover = market.agent[self.moves]
        columns = self.add_columns(len(self.moves), upper=1.0, integer=integral)
        several = market.undecided(self.moves)
        agents, row = np.unique(self.mover[several], return_inverse=True)
        self.add_rows(Linear.entries(len(agents), row, columns[several]), upper=1.0)
        self.seats = Linear.constants(np.zeros(len(market.loads.upper)))
        self.integral = integral

    def linear(self, totals: Totals) -> Linear:
        """The totals as expressions in the columns."""
        return (totals.columns(self.moves) - totals.columns(self.base[self.mover]) + totals.at(self.base)).merged()

    def add_all_limits(self) -> list[Ints]:
        """The rows of each of the market's limits."""
        return [self.add_loads(self.market.spare), *map(self.add_limit, self.market.side)]

    def add_loads(self, spare: float, give: Linear | float = 0.0) -> Ints:
        """The resources' bounds, with up to `spare` added seats in all. Returns their rows."""
        loads = self.market.loads
        if spare:
            room = np.where(np.isfinite(loads.upper), spare, 0.0)
            self.seats = Linear.of(self.add_columns(len(room), upper=room, integer=self.integral))
            self.add_rows(self.seats.sum(), upper=spare)
        return self.add_limit(loads, give - self.seats)

    def add_limit(self, limit: Limit, give: Linear | float = 0.0) -> Ints:
        """A limit's rows, each in its own unit and with `give` added."""
        scale = 1 / limit.totals.unit
        return self.add_rows(self.linear(limit.totals) * scale + give, limit.lower * scale, limit.upper * scale)

    def add_give(self, limit: Limit, most: Floats | float = np.inf) -> tuple[Linear, Linear]:
        """Columns by which a limit's rows may miss: what to add to the rows, and the sum of the misses."""
        up, down = (
            Linear.of(self.add_columns(len(bound), upper=np.where(np.isfinite(bound), most, 0.0)))
            for bound in (limit.lower, limit.upper)
        )
        return up - down, (up + down).sum()

    def shares(self, values: Floats) -> tuple[Ints, Floats]:
        """The options with a positive share in a solution, ascending, and their shares."""
        moved = values[: len(self.moves)]
        options = np.concatenate([self.base, self.moves])
        shares = np.concatenate([1 - np.bincount(self.mover, moved, len(self.base)), moved])
        order = np.flatnonzero(shares > LEAST_SHARE)
        order = order[np.argsort(options[order], kind="stable")]
        return options[order], np.where(self.market.undecided(options[order]), shares[order], 1.0)

    def choice(self, values: Floats) -> Ints:
        """Each agent's option in a whole solution."""
        choice, moved = self.base.copy(), values[: len(self.moves)] > 0.5
        choice[self.mover[moved]] = self.moves[moved]
        return choice

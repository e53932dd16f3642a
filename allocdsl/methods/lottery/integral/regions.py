"""Two sets of chances over which to solve linear programs: those of all lotteries, and a larger one that is quicker."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.formulation import Builder, Linear, Program, Solution
from allocdsl.ir import Floats, Ints
from allocdsl.ir.tolerances import LEAST_GAP, ROW_PRECISION
from allocdsl.methods.lottery.integral.equals import Equals, distinct
from allocdsl.methods.lottery.integral.outcomes import Outcomes
from allocdsl.runtime.run import OutOfTime, Run

_SMOOTHING = 0.8  # the part of the best prices so far in those that are tried next


class Empty(Exception):
    """No point of the region meets the rows."""


class Region:
    """A convex set, whose first columns are the types' chances. Rows added to `held` narrow it for good."""

    def __init__(self, equals: Equals, run: Run) -> None:
        self.equals, self.run, self.held = equals, run, Builder()
        self.chance: Floats | None = None  # at the last solution
        self.proven = True  # whether every optimum so far is within a solver's precision of its bound

    def maximize(self, trial: Builder, objective: Linear, warm: Solution | None = None) -> Solution:
        """The optimum of a copy of `held` with more rows and columns. Raises Empty or OutOfTime."""
        return self._solve(trial.program(objective), warm)

    def _solve(self, program: Program, warm: Solution | None) -> Solution:
        found = backends.solve(program, self.run, warm=warm, duals=True)
        if found.status == "infeasible":
            raise Empty
        if found.status != "optimal" or found.values is None:
            raise OutOfTime
        self.chance = found.values[: len(self.equals)]
        return found


class Relaxation(Region):
    """The chances that meet the rules on average. Those of every lottery do."""

    def __init__(self, equals: Equals, rules: Program, caps: Floats, run: Run) -> None:
        super().__init__(equals, run)
        pairs, upper = len(equals.pair_type), caps.copy()
        np.minimum.at(upper, equals.pair_type, rules.upper[:pairs])
        self.held.add_columns(len(equals), upper=upper)
        self.held.add_columns(rules.column_count - pairs, rules.lower[pairs:], rules.upper[pairs:])
        rows = equals.lifted(rules.rows)
        kept = distinct(rows, rules.row_lower, rules.row_upper)[0]
        self.held.add_rows(rows[kept], rules.row_lower[kept], rules.row_upper[kept])


class Hull(Region):
    """The chances of lotteries, by column generation: an outcome joins the program once the duals call for it.

    After Flanigan, Gölz, Gupta, Hennig and Procaccia (2021), with Wentges's smoothing of the duals.
    """

    def __init__(self, equals: Equals, search: Outcomes, run: Run) -> None:
        super().__init__(equals, run)
        self.search = search
        self.outcomes: list[Ints] = []
        self.odds: Floats = np.zeros(0)  # of the first outcomes, at the last solution
        self._columns: list[tuple[Ints, Floats]] = []
        self._known: set[bytes] = set()
        count = len(equals)
        self.held.add_rows(Linear.of(self.held.add_columns(count, lower=-np.inf)), 0.0, 0.0)
        self.held.add_rows(Linear.constants(0.0), -1.0, -1.0)

    def add(self, outcome: Ints) -> bool:
        """Whether it is new, trades among equals aside."""
        chances = np.append(self.equals.chances(outcome), 1.0)
        rows = np.flatnonzero(chances)
        if (key := rows.tobytes() + chances[rows].tobytes()) in self._known:
            return False
        self._known.add(key)
        self.outcomes.append(outcome)
        self._columns.append((rows, -chances[rows]))
        return True

    def maximize(self, trial: Builder, objective: Linear, warm: Solution | None = None) -> Solution:
        equals, centre = self.equals, None
        while True:
            found = self._solve(self._program(trial, objective), warm)
            assert found.values is not None and found.duals is not None and found.objective is not None
            self.odds, warm = found.values[trial.column_count :], found
            duals, noise = found.duals[: len(equals) + 1], LEAST_GAP * max(abs(found.objective), 1.0)
            tried = [duals] if centre is None else [_SMOOTHING * centre + (1 - _SMOOTHING) * duals, duals]
            for prices in tried:
                priced = self.search.best((prices[:-1] / equals.sizes)[equals.pair_type])
                gains = [duals[:-1] @ equals.chances(outcome) + duals[-1] for outcome in priced.outcomes]
                new = [self.add(outcome) for outcome, gain in zip(priced.outcomes, gains, strict=True) if gain > noise]
                if any(new):
                    centre = prices
                    break
            else:
                left = max(float(priced.bound + duals[-1]), 0.0)
                self.proven &= bool(priced.outcomes) and left <= 2 * ROW_PRECISION * max(abs(found.objective), 1.0)
                return replace(found, bound=found.objective + left)

    def _program(self, trial: Builder, objective: Linear) -> Program:
        whole = trial.copy()
        odds = whole.add_columns(len(self.outcomes))
        program = whole.program(objective)
        rows, values = zip(*self._columns, strict=True)
        column = odds.repeat([len(each) for each in rows])
        links = Linear.entries(program.row_count, np.concatenate(rows), column, np.concatenate(values))
        return replace(program, rows=(program.rows + links).merged())

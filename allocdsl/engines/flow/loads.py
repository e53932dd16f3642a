"""Fair goals on loads: min, max, leximin, leximax, nash, ces and welfare, where each total is a count of pairs.

Each count is the flow on one arc, and each goal is a convex cost on those arcs. For leximin that cost is
lexicographic, with a level for each value. On an M-convex set only the order of the steps' costs matters, so one solve
does for all levels (Frank and Murota, "Decreasing minimization on M-convex sets"). Elsewhere it goes level by level.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from allocdsl.engines.flow.convex import Steps, is_m_convex, minimize_convex, tightened
from allocdsl.engines.flow.counts import Count
from allocdsl.engines.flow.face import Face
from allocdsl.engines.flow.network import Network
from allocdsl.engines.flow.solver import feasible_flow
from allocdsl.ir import Bools, FairGoal, Floats, GoalValue, Ints, Problem, Threshold, dense_ranks, max_by
from allocdsl.ir.tolerances import ROUNDING
from allocdsl.runtime.run import OutOfTime, Run

_FOR_THE_REST = 0.2  # of the time


def load_count(problem: Problem, goal: FairGoal) -> Count | None:
    """The rows that the network needs for this goal. None unless its totals are whole counts of pairs."""
    measure = goal.measure
    counted = measure.values == 1
    if measure.kind != "sum" or measure.is_utility or not np.all(counted | (measure.values == 0)):
        return None
    if problem.allow.fractions is not None or not measure.sets or not goal.powers_fit:
        return None
    unbounded = np.full(len(measure.rows), np.inf)
    source = Threshold(goal.rule, measure, -unbounded, unbounded)
    return Count(source, measure.sets[0].side, measure.rows.keep(counted), -unbounded, unbounded, has_goal=True)


class Loads:
    """One such goal. `arcs` carry its totals."""

    def __init__(self, goal: FairGoal, arcs: Ints, run: Run) -> None:
        self.goal, self.arcs, self.run = goal, arcs, run
        self.sign = 1 if goal.maximize else -1
        self._settled = -math.inf  # the counts of the signed values up to this one are the best

    def optimize(self, face: Face) -> None:
        face.any_flow()
        face.network = tightened(face.network, self.arcs)
        if not len(self.arcs):
            return
        if self.goal.combine in ("min", "max"):
            self._lift_worst(face)
        elif self.goal.combine in ("leximin", "leximax"):
            self._leximin(face)
        else:
            self._concave(face)

    def value(self, share: Floats) -> GoalValue:
        goal = self.goal
        totals = goal.measure.rows.sums(goal.measure.values * share)
        if goal.combine in ("min", "max", "leximin", "leximax"):
            entries = (self.sign * np.sort(self.sign * totals / goal.weight) + 0.0).tolist()
            return entries if goal.combine in ("leximin", "leximax") else next(iter(entries), None)
        total = math.fsum(self._terms(np.arange(len(totals)), totals))
        if goal.combine == "nash":
            return math.exp(total / goal.weight[totals > 0].sum()) if totals.any() else 0.0
        return total if math.isfinite(total) else None

    def bound(self, share: Floats) -> GoalValue:
        """As far as the search came."""
        if not isinstance(entries := self.value(share), list):
            return None
        return [entry for entry in entries if self.sign * entry <= self._settled] or None

    def _terms(self, row: Ints, count: Ints | Floats) -> Floats:
        """What each count adds to a sum that is to be largest."""
        goal, totals = self.goal, count.astype(np.float64)
        if goal.curve is not None:
            return goal.weight[row] * goal.curve.value(totals)
        positive = np.maximum(totals, 1)
        terms = np.log(positive) if goal.combine == "nash" else np.sign(goal.exponent) * positive**goal.exponent
        return goal.weight[row] * terms * (totals > 0)

    def _concave(self, face: Face) -> None:
        goal, arcs, rows = self.goal, self.arcs, np.arange(len(self.arcs))
        steps = Steps.of(face.network, arcs)
        if goal.curve is not None and goal.curve.value(np.zeros(1))[0] == -np.inf:
            if not face.network.upper[arcs].all() or not self._force(face, steps, steps.count == 0):
                return  # every allocation is worth minus infinity
        elif goal.combine == "nash" or (goal.combine == "ces" and goal.exponent < 0):
            # Most positive totals first. A total that may then still be 0 is at most 1, so the rest is convex.
            minimize_convex(face, arcs, steps, -1.0 * (steps.count == 0))
        steps = Steps.of(face.network, arcs)
        cost = self._terms(steps.row, steps.count) - self._terms(steps.row, steps.count + 1)
        minimize_convex(face, arcs, steps, cost, lambda counts: ROUNDING * np.abs(self._terms(rows, counts)).max())

    def _levels(self, network: Network) -> tuple[Steps, Ints, Ints, Ints, Floats]:
        """The open steps; the levels of the worse and the better end of each; each row's best; each level's value."""
        steps, weight = Steps.of(network, self.arcs), self.sign * self.goal.weight
        best = (network.upper if self.goal.maximize else network.lower)[self.arcs]
        ends = [steps.count / weight[steps.row], (steps.count + 1) / weight[steps.row]][:: self.sign]
        values = np.concatenate([*ends, best / weight])
        levels = dense_ranks(values)
        value = max_by(levels, values, levels.max() + 1, -np.inf)
        worse, better, top = np.split(levels, [len(steps.row), 2 * len(steps.row)])
        return steps, worse, better, top, value

    def _lift_worst(self, face: Face) -> None:
        steps, worse, _, top, _ = self._levels(face.network)
        self._lift(face, steps, np.where(worse < top.min(), worse, -1))

    def _leximin(self, face: Face) -> None:
        if is_m_convex(face.network, self.arcs):
            self._by_order(face)
            return
        late = self.run.remaining * _FOR_THE_REST
        self._guess(face)
        while True:
            steps, worse, better, _, value = self._levels(face.network)
            done = int(np.searchsorted(value, self._settled, side="right")) - 1
            if not np.any(better > done):
                return
            if self.run.remaining < late:
                self._guess(face)
                raise OutOfTime
            # A row that may stop at a settled level has just one step, and the level where that ends must be judged.
            last = better[(worse <= done) & (better > done)].min(initial=len(value) - 1)
            level = self._lift(face, steps, np.where((worse > done) & (worse < last), worse, -1))
            threshold = value[last if level is None else level]
            steps, worse, better, _, value = self._levels(face.network)
            crosses = (value[worse] <= threshold) & (value[better] > threshold)
            minimize_convex(face, self.arcs, steps, -1.0 * self.sign * crosses)
            self._settled = threshold

    def _by_order(self, face: Face) -> None:
        """A step is worth more the worse the level that it leaves, and then the better the one that it reaches."""
        steps, worse, better, _, value = self._levels(face.network)
        gain = 1.0 + np.unique(better - worse * len(value), return_inverse=True)[1]
        minimize_convex(face, self.arcs, steps, -self.sign * gain)

    def _guess(self, face: Face) -> None:
        """Move to a flow of the face that is nearly even."""
        trial = Face(face.network, face.expired)
        self._by_order(trial)
        face.flow = face.flow if trial.flow is None else trial.flow

    def _lift(self, face: Face, steps: Steps, level: Ints) -> int | None:
        """Make all the steps below some level go the better way, by bisection. Steps at level -1 take no part.

        Returns the first level whose steps cannot join those, or None if all can.
        """
        levels = np.unique(level[level >= 0])
        failed, stride = len(levels) + 1, 1

        def first_missed() -> int:
            missed = (steps.count < face.any_flow()[self.arcs][steps.row]) != self.goal.maximize
            return int(np.searchsorted(levels, level[missed & (level >= 0)].min(initial=level.max(initial=0) + 1)))

        def below(position: int) -> Bools:
            return (level >= 0) & (level <= levels[position - 1]) if position else level < -1

        while failed - (reached := first_missed()) > 1:
            if face.expired():
                raise OutOfTime
            middle, stride = min(reached + stride, (reached + failed) // 2), 4 * stride
            failed = failed if self._force(face, steps, below(middle)) else middle
        face.network = self._forced(face.network, steps, below(reached))
        return int(levels[reached]) if reached < len(levels) else None

    def _force(self, face: Face, steps: Steps, chosen: Bools) -> bool:
        """Whether these steps can all go the better way. If so, the face keeps them there."""
        network = self._forced(face.network, steps, chosen)
        if (flow := feasible_flow(network)) is not None:
            face.network, face.flow = network, flow
        return flow is not None

    def _forced(self, network: Network, steps: Steps, chosen: Bools) -> Network:
        lower, upper, arcs = network.lower.copy(), network.upper.copy(), self.arcs[steps.row[chosen]]
        if self.goal.maximize:
            np.maximum.at(lower, arcs, steps.count[chosen] + 1)
        else:
            np.minimum.at(upper, arcs, steps.count[chosen])
        return replace(network, lower=lower, upper=upper)

"""Large-neighbourhood search among stable matchings: each step is a flow with the cut-offs held."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl.engines.flow.convex import Steps, minimize_convex
from allocdsl.engines.flow.face import COST_BITS, Face, Infeasible
from allocdsl.engines.flow.goals import LEAST_GAIN, FlowGoal, Pursuit
from allocdsl.engines.flow.network import Network
from allocdsl.ir import Bools, Ints, ProfileGoal
from allocdsl.methods.stable.cutoffs import CutoffNetworks
from allocdsl.runtime.run import OutOfTime, Run

_WINDOW_PAIRS = 1_500_000  # the steps of a window, times the pairs
_WINDOW_STEPS = (4, 200)  # at least, and at most
_NOISE, _PUSH = 4, 16  # the costs that steer: at random for each pair, and for those at a cut-off


class CutoffSearch:
    """The pursuit's best is a stable matching that meets every rule."""

    def __init__(self, networks: CutoffNetworks, pursuit: Pursuit, run: Run) -> None:
        self.networks, self.pursuit, self.run, size = networks, pursuit, run, len(networks.market)
        self._window = int(np.clip(_WINDOW_PAIRS // (size + 1), _WINDOW_STEPS[0], min(_WINDOW_STEPS[1], size + 4)))
        self._random = np.random.default_rng(0)  # the pairs are in lottery order, so the seed has its say already

    def start(self, held: Bools) -> bool:
        """Begin at a stable matching, and mend the other rules that it breaks. False if that stalls or time ends."""
        whole = self.networks.whole
        arcs = np.flatnonzero(whole.lower)
        least, idle = np.inf, 0
        while miss := int(np.abs((flow := self.networks.flow(held)) - flow.clip(whole.lower, whole.upper)).sum()):
            least, idle = min(least, miss), 0 if miss < least else idle + 1
            if idle > 2 * self._window:
                return False
            self.run.progress(f"stable: the other rules are missed by {miss:,}")
            face = Face(self._around(held, with_lower=False), lambda: self.run.expired)
            steps = Steps.of(face.network, arcs)
            try:
                minimize_convex(face, arcs, steps, np.where(steps.count < whole.lower[arcs][steps.row], -1.0, 0.0))
                face.minimize(self._steering(held).astype(np.float64), last_gap=0.0)
                held = face.any_flow()[: len(held)] > 0
            except Infeasible:
                continue
            except OutOfTime:
                return False
        if np.any(whole.lower > whole.upper):
            return False
        self.pursuit.accept(held)
        return True

    def pursue(self, patient: bool) -> None:
        """Bound and improve each goal in turn. Raises OutOfTime."""
        pursuit, relaxed, exact = self.pursuit, self.networks.whole, True
        for position, goal in enumerate(pursuit.goals):
            face = Face(relaxed, lambda: pursuit.run.expired)
            face.flow = self.networks.flow(pursuit.best)
            if not (goal.is_count and face.flow[-1] == relaxed.upper[-1]):
                goal.optimize(face)
            pursuit.bound(position, face)
            pursuit.show_progress(position)
            self._improve(position, patient)
            if exact and goal.is_count:
                relaxed = replace(relaxed, lower=np.append(relaxed.lower[:-1], np.count_nonzero(pursuit.best)))
            exact &= goal.key(pursuit.best) == pursuit.ceilings[position]
            if exact and not goal.is_count:
                relaxed = face.network

    def _improve(self, position: int, patient: bool) -> None:
        """Improve one goal, at no cost to those before it, until it stalls or is proven."""
        pursuit = self.pursuit
        held, goals = pursuit.best, pursuit.goals[: position + 1]
        while True:
            before = np.concatenate([goal.key(pursuit.best) for goal in goals])
            for _ in range(self._window):
                if pursuit.is_proven(position):
                    return
                self.run.check_time()
                held = self._step(held, goals)
                if pursuit.key(held) > pursuit.key(pursuit.best):
                    pursuit.accept(held)
                    pursuit.show_progress(position)
            after = np.concatenate([goal.key(pursuit.best) for goal in goals])
            if not patient and np.all(after - before <= LEAST_GAIN * np.abs(after)):
                return

    def _around(self, held: Bools, with_lower: bool = True) -> Network:
        part = self._random.random()
        loose = [self._random.random(len(layer.room)) < part for layer in self.networks.market.shared_layers]
        return self.networks.around(held, loose, with_lower)

    def _steering(self, held: Bools) -> Ints:
        """Small costs by which each limit, at random, shuns or seeks the pairs at its cut-off.

        That moves the cut-offs, and so leads on to other neighbourhoods.
        """
        steer = self._random.integers(_NOISE, size=len(held))
        for layer, marginal in self.networks.margins(held):
            steer += _PUSH * marginal * self._random.integers(-1, 2, size=len(layer.room))[layer.row_of]
        return steer

    def _step(self, held: Bools, goals: list[FlowGoal]) -> Bools:
        """The best matching around `held`, and among equals the one that is steered to."""
        face = Face(self._around(held), lambda: self.run.expired)
        face.flow, steer = self.networks.flow(held), self._steering(held)
        *earlier, last = goals
        for goal in earlier:
            goal.optimize(face)
        weight = 2 * face.reach * int(np.abs(steer).max(initial=0)) + 1  # more than a cycle can gain by steering
        if isinstance(last.goal, ProfileGoal) or weight * int(np.abs(last.gain).max(initial=0)) >> COST_BITS:
            last.optimize(face)
        else:
            steer -= weight * last.gain
        face.minimize(steer.astype(np.float64), last_gap=0.0)
        return face.any_flow()[: len(held)] > 0

"""The best lottery over whole allocations, each of which meets every rule.

Agents who can trade places have one chance, so the programs have a column for each type of pair. The goals are first
met by chances that keep the rules on average. No lottery does better, so one that has those chances is optimal: where
the quotas nest there always is one, and elsewhere herding mostly finds one. Failing that, column generation finds the
best lottery. Out of time, the answer is the best lottery so far.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from allocdsl.engines.milp import lexicographic
from allocdsl.errors import BackendError
from allocdsl.formulation import Linear, formulate
from allocdsl.ir import (
    Allocation,
    FairGoal,
    Floats,
    GoalValue,
    Ints,
    MeasureGoal,
    Outcome,
    Problem,
    Ragged,
    ShareCap,
    ViolationGoal,
)
from allocdsl.ir.arrays import sum_by
from allocdsl.ir.lottery import DISTRIBUTION, Distribution, as_shares, each_outcome
from allocdsl.ir.tolerances import LEAST_SHARE, ROW_PRECISION
from allocdsl.methods import flow
from allocdsl.methods.base import fitting
from allocdsl.methods.lottery import shares
from allocdsl.methods.lottery.integral import goals, herding
from allocdsl.methods.lottery.integral.equals import Equals
from allocdsl.methods.lottery.integral.outcomes import Outcomes
from allocdsl.methods.lottery.integral.regions import Empty, Hull, Region, Relaxation
from allocdsl.methods.lottery.lottery import tidy
from allocdsl.runtime.run import Declined, OutOfTime, Run

_FEW_TYPES = 12  # left to chance, up to which column generation is as quick as herding
_FIRST_OFFER = 100  # herded outcomes
_GUARANTEE = (
    "The shares are the chances of a lottery in which every outcome meets every rule. "
    "Agents whom the model cannot tell apart have equal chances."
)
_SOFT = "A soft quota is judged by the chances: one outcome may miss it by more."
_IMPRECISE = "not proven: the last digits are beyond the solver's precision"


def misfit(problem: Problem) -> str | None:
    for goal in problem.goals:
        if isinstance(goal, MeasureGoal | FairGoal) and goal.measure.kind == "total":
            return f"`{goal.rule.text}` is not made of sums of chances; a `require` line can bound it in every outcome"
        if isinstance(goal, ViolationGoal) and (goal.quota.or_none or goal.quota.listed is not None):
            return f"`{goal.rule.text}` reads the chances, and `or none` or a list of counts has no meaning for those"
    if (nested := as_shares(problem)) is not None:
        return shares.misfit(nested)
    return goals.misfit(problem) or lexicographic.misfit(each_outcome(problem))


def run(problem: Problem, run: Run) -> Outcome:
    equals = Equals.of(problem)
    if (nested := as_shares(problem)) is not None:
        by_flow = next(fitting(flow.METHODS, nested), None)
        if by_flow is not None or goals.misfit(problem) or len(equals) > herding.MOST_TYPES:
            return _evened(nested, equals, run)
    search = _Search(problem, equals, run)
    linear = not any(isinstance(goal, FairGoal | ViolationGoal) for goal in problem.goals)
    return search.single() if linear and np.all(search.caps == 1) else search.solve(nested=nested is not None)


def _evened(nested: Problem, equals: Equals, run: Run) -> Outcome:
    """The shares that `allow fractions` gives, averaged among equals. Goals are concave, so that costs them nothing."""
    own, found = run.part(), None
    for method in fitting(flow.METHODS, nested):
        with suppress(Declined):
            found = found or method.run(nested, own)
    found = found or own.attempt(shares.run, nested)
    if found.allocation is None:
        return found
    share = Allocation(tidy(equals.mean(found.allocation.share))[equals.pair_type])
    notes = (*found.notes, *_notes(nested))
    return Outcome(found.status, share, found.bounds, _GUARANTEE, notes=notes, timed_out=found.timed_out)


def _notes(problem: Problem) -> tuple[str, ...]:
    return (_SOFT,) if any(quota.soft for quota in problem.quotas) else ()


class _Search:
    """The search for the best lottery over whole allocations, with the outcomes and the bound found so far."""

    def __init__(self, problem: Problem, equals: Equals, run: Run) -> None:
        self.problem, self.equals, self.run = problem, equals, run
        self.outcomes = Outcomes(problem, run)
        self.hull = Hull(equals, self.outcomes, run)
        self.caps = np.ones(len(equals))
        for cap in problem.requirements:
            if isinstance(cap, ShareCap):
                np.minimum.at(self.caps, equals.pair_type, cap.upper)
        self.bound: GoalValue = None  # on the first goal
        self.positive: int | None = None  # under nash, how many positive totals that bound is for
        self.herd: herding.Herd | None = None

    def single(self) -> Outcome:
        """For linear goals and no caps, one best allocation is a best lottery. Only its trades are left to chance."""
        found = self.run.part().attempt(lexicographic.solve, replace(self.outcomes.problem, goals=self.problem.goals))
        if found.allocation is None or (lottery := self._lottery([found.allocation.assigned], np.ones(1))) is None:
            return found
        return replace(lottery, status=found.status, bounds=found.bounds, notes=found.notes, timed_out=found.timed_out)

    def solve(self, nested: bool) -> Outcome:
        relaxation = Relaxation(self.equals, self.outcomes.model.program(), self.caps, self.run)
        try:
            relaxation.maximize(relaxation.held, Linear.constants(0.0))
            if not nested:
                if not (first := self.outcomes.best(np.zeros(self.problem.pair_count)).outcomes):
                    raise Empty
                self.hull.add(first[-1])
                self._offer(first[-1:], np.ones(1))
        except Empty:
            return Outcome("infeasible")
        try:
            if nested:
                return self._ended(self._outcome(self._pursue(relaxation)), relaxation)
            return self._listed(relaxation)
        except (OutOfTime, Empty, BackendError) as error:
            if nested and relaxation.chance is not None:
                self._keep(self._outcome(relaxation.chance))
            elif len(self.hull.odds):
                self._offer(self.hull.outcomes, self.hull.odds)
            else:
                known = self.herd.outcomes if self.herd and self.herd.outcomes else self.hull.outcomes
                self._offer(known, np.ones(len(known)))
            if isinstance(error, Empty):
                return replace(self.run.best or Outcome("unknown"), notes=(_IMPRECISE,))
            raise

    def _listed(self, relaxation: Relaxation) -> Outcome:
        chance, hull = tidy(self._pursue(relaxation)), self.hull
        if (herd := self._herded(chance)) is not None:
            if herd.odds is not None and (found := self._lottery(herd.outcomes, herd.odds)) is not None:
                return self._ended(found, relaxation)
            self._offer(herd.outcomes, np.ones(len(herd.outcomes)))
            for outcome in herd.outcomes:
                hull.add(outcome)
        self.run.progress("lottery: generating outcomes")
        try:
            goals.keep_caps(hull, self.caps)
        except Empty:
            return Outcome("infeasible") if hull.proven else Outcome("unknown", notes=(_IMPRECISE,))
        self._pursue(hull)
        found = self._lottery(hull.outcomes, hull.odds if len(hull.odds) else np.ones(1))
        return Outcome("unknown", notes=(_IMPRECISE,)) if found is None else self._ended(found, hull)

    def _pursue(self, region: Region) -> Floats:
        """Meet the goals in order, and return the types' chances."""
        for position, goal in enumerate(self.problem.goals):
            self.run.progress(f"lottery: {goal.rule.text}")
            for bound in goals.pursue(region, self.problem, goal):
                if position == 0 and region.chance is not None and np.all(np.isfinite(bound or 0.0)):
                    self.bound, self.positive = bound, self._positive(tidy(region.chance))
        return np.zeros(len(self.equals)) if region.chance is None else region.chance

    def _positive(self, chance: Floats) -> int | None:
        goal = self.problem.goals[0] if self.problem.goals else None
        if not isinstance(goal, FairGoal) or goal.combine != "nash":
            return None
        return int(goals.merit(self.problem, chance[self.equals.pair_type])[0])

    def _herded(self, chance: Floats) -> herding.Herd | None:
        """None where the rules are not rows over the pairs alone, or there are too few types or too many."""
        integral = self.outcomes.problem
        if integral.axioms or not _FEW_TYPES < np.count_nonzero((chance > 0) & (chance < 1)) <= herding.MOST_TYPES:
            return None
        rules = self.outcomes.model.program()
        if rules.column_count > integral.pair_count:
            rules = formulate(integral, relaxed=True).program()
        if rules.column_count > integral.pair_count:
            return None
        self.run.progress("lottery: finding outcomes with the best chances")
        face = herding.Face(rules, chance[self.equals.pair_type], self.run)
        self.herd = herd = herding.Herd(face, self.equals, chance, self.problem.seed)
        next_offer = _FIRST_OFFER
        for outcome in herd.grow():
            if rules.violation(Allocation.of(integral.pair_count, outcome).share) < LEAST_SHARE / 1000:
                herd.outcomes += [outcome] * self.outcomes.passes_guards(outcome)
            if len(herd.outcomes) > next_offer:
                self._offer(herd.outcomes, np.ones(len(herd.outcomes)))
                next_offer *= 2
        return herd

    def _offer(self, outcomes: list[Ints], odds: Floats) -> None:
        if outcomes and (found := self._lottery(outcomes, odds)) is not None:
            self._keep(found)

    def _keep(self, found: Outcome) -> None:
        """Offer the better of this and the last offer, with the bound as it now stands."""
        assert found.allocation is not None
        if (last := self.run.best) is not None and last.allocation is not None:
            chance = self.equals.mean(last.allocation.share)
            if goals.merit(self.problem, last.allocation.share) > goals.merit(self.problem, found.allocation.share):
                found = replace(last, bounds=self._outcome(chance).bounds)
        self.run.offer(found)

    def _lottery(self, outcomes: list[Ints], odds: Floats) -> Outcome | None:
        """The lottery with these odds for the first outcomes. None if a chance is above its cap."""
        used = np.flatnonzero(odds > LEAST_SHARE / 1000)
        odds, listed = odds[used] / odds[used].sum(), Ragged.stack([Ragged.single(outcomes[at]) for at in used])
        chance = self.equals.mean(sum_by(listed.index, odds[listed.row], self.problem.pair_count))
        if np.any(chance > self.caps + 2 * ROW_PRECISION):
            return None
        uses = np.bincount(self.equals.pair_type[listed.index], minlength=len(chance))
        chance[uses == self.equals.sizes * len(odds)] = 1.0
        if np.all((uses == 0) | (chance == 1)):
            return self._outcome(chance)
        record = Distribution(odds, listed, self.equals.rounds).record(self.problem)
        found = replace(self._outcome(chance), certificate={DISTRIBUTION: record})
        return replace(found, allocation=Allocation(chance.clip(max=1.0)[self.equals.pair_type]))

    def _outcome(self, chance: Floats) -> Outcome:
        chance = tidy(chance)
        bounds = (self.bound if self._positive(chance) == self.positive else None, *[None] * len(self.problem.goals))
        share = Allocation(chance[self.equals.pair_type])
        return Outcome("feasible", share, bounds[:-1], _GUARANTEE, notes=_notes(self.problem))

    def _ended(self, found: Outcome, region: Region) -> Outcome:
        if not region.proven and self.problem.goals:
            return replace(found, notes=(*found.notes, _IMPRECISE))
        return replace(found, status="optimal", bounds=found.bounds if self.positive else ())

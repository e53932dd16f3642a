"""Fix what the prices decide, and solve the small remainder exactly.

It fits where each agent gets at most one resource and the goals are concave in a few totals. With no allowance every
capacity holds, and the value stands beside a bound. With `allow extra_seats` every total gets its fractional optimum,
with no more seats than `gap` or `frosting` would add.
"""

from __future__ import annotations

from allocdsl.errors import BackendError
from allocdsl.ir import FairGoal, Outcome, Problem
from allocdsl.methods.groups import shape
from allocdsl.runtime.run import Declined, Run

_FEW_PAIRS = 1_000

misfit = shape.misfit


def misfit_by_default(problem: Problem) -> str | None:
    if problem.allow.unlimited_seats:
        return None
    fair = [goal.measure for goal in problem.goals if isinstance(goal, FairGoal)]
    if any(
        sets.side == "agent" and len(sets) == len(problem.agents) > 1 and sets.singles and not sets.family
        for each in fair
        for sets in each.sets
    ):
        return "its goal is over single agents, so prices on groups save nothing"
    if not fair and problem.pair_count <= _FEW_PAIRS:
        return "with no goal over groups, a model this small is solved as well by the exact method"
    return None


def run(problem: Problem, run: Run) -> Outcome:
    from allocdsl.methods.groups import integral
    from allocdsl.methods.groups.entry import on_market
    from allocdsl.methods.groups.min_extra_seats import solve

    if problem.allow.unlimited_seats:
        return solve(problem, run, patient=False)
    try:
        return on_market(problem, run, lambda market, run: integral.solve(problem, market, run))
    except BackendError as error:
        if run.best is not None:
            raise
        if run.settings.method is None:  # numbers of very different sizes can defeat its programs, and not others
            raise Declined(error.message) from error
    except Declined:
        if run.settings.method is None:
            raise
    from allocdsl.engines.milp import lexicographic

    return lexicographic.solve(problem, run)

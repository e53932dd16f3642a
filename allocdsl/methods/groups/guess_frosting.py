"""Frosting after guessing the heaviest pairs, so that each requirement is missed by at most a fraction epsilon.

Santhini, Munagala, Nasre and Sankar (2025), Corollary 13. Guesses are made one pair at a time, heaviest first, and only
while frosting falls short; the relaxation prunes them. It needs a whole allocation that meets the requirements within
the capacities: a fractional one, which is all that the corollary asks for, is not enough.
"""

from __future__ import annotations

import numpy as np

from allocdsl.errors import MethodError
from allocdsl.formulation import Linear
from allocdsl.ir import Floats, Ints, Outcome, Problem, Threshold
from allocdsl.methods.groups import extra, rounding, theorems
from allocdsl.methods.groups.entry import on_market
from allocdsl.methods.groups.market import Infeasible, Limit, Market, Totals, union
from allocdsl.methods.groups.relaxation import relax
from allocdsl.methods.groups.translate import objective_of
from allocdsl.runtime.run import Run

MOST_PAIRS = 500
MOST_GUESSES = 2_000

_OTHER_METHODS = "use a larger epsilon, or the method frosting, whose slack is additive"


def misfit(problem: Problem) -> str | None:
    if problem.allow.slack is None:
        return "it misses requirements by up to epsilon, and the model does not say `allow slack`"
    if problem.pair_count > MOST_PAIRS:
        return f"{problem.pair_count:,} pairs are too many for its exponential search, which takes at most {MOST_PAIRS}"
    for rule in problem.requirements:
        if (
            isinstance(rule, Threshold)
            and rule.measure.kind in ("sum", "mean")
            and (rule.measure.kind == "mean" or np.any(rule.measure.values < 0))
        ):
            return f"`{rule.rule.text}` is not a sum of values that are at least 0, so a relative slack means nothing"
    return theorems.misfit(problem)


def run(problem: Problem, run: Run) -> Outcome:
    def solve(market: Market, run: Run) -> Outcome:
        aim = extra.Aim.of(problem, market, run)
        choice = _guess(aim, run)
        return aim.outcome(choice, "guess-frosting", aim.market.spare, run, epsilon=run.settings.epsilon)

    return on_market(problem, run, solve)


def _relative_slack(limit: Limit, epsilon: float) -> Floats | float:
    if not limit.may_miss:
        return 0.0
    smaller = np.minimum(np.abs(limit.lower), np.abs(limit.upper))
    return epsilon * np.where(np.isfinite(smaller), smaller, 0.0)


def _guess(aim: extra.Aim, run: Run) -> Ints:
    market = aim.floored
    slack = [_relative_slack(limit, run.settings.epsilon) for limit in market.side]
    nothing = objective_of(aim.problem, market, None)
    guesses: list[Ints] = [np.zeros(0, dtype=np.intp)]  # each is the options that it rules out
    for _ in range(MOST_GUESSES):
        if not guesses:
            raise MethodError(
                "guess-frosting found no allocation: no whole one within the capacities meets the requirements"
                + (" and reaches the fractional optimum" if aim.problem.goals else ""),
                hint=_OTHER_METHODS,
            )
        ruled_out, vertex = guesses.pop(), aim.vertex
        if len(ruled_out):
            used = Totals.over_options(Linear.entries(1, 0, ruled_out), market.option_count)
            try:
                relaxed = relax(market.with_limits(Limit(used, np.array([-np.inf]), np.zeros(1))), nothing, run)
            except Infeasible:
                continue
            vertex = rounding.Vertex(relaxed.options, relaxed.shares)
        if (choice := rounding.round_frosting(market, vertex, aim.rows, slack, run)) is not None:
            return choice
        if len(split := vertex.options[market.undecided(vertex.options)]):
            heaviest = split[np.argmax(_weights(market, split))]
            others = np.setdiff1d(np.flatnonzero(market.agent == market.agent[heaviest]), [heaviest])
            guesses += [np.append(ruled_out, heaviest), union(ruled_out, others)]
    raise MethodError(
        f"this model is too large for guess-frosting: {MOST_GUESSES:,} guesses were not enough", hint=_OTHER_METHODS
    )


def _weights(market: Market, options: Ints) -> Floats:
    """The largest part of a requirement's bound that each option makes up."""
    weight = np.zeros(len(options))
    for limit in market.side:
        if limit.may_miss:
            bound = np.maximum(_relative_slack(limit, 1.0), 1e-9 * limit.totals.unit)
            parts = limit.totals.columns(options) * (1 / bound)
            np.maximum.at(weight, parts.column, parts.value)
    return weight

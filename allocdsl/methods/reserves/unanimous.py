"""Who is served in every satisfactory allocation (Banerjee, Eichhorn and Kempe, Lemma 13)."""

from __future__ import annotations

import numpy as np

from allocdsl.errors import LimitError, MethodError
from allocdsl.ir import Bools, Ints, Problem, Section, features
from allocdsl.methods.reserves.contest import FEW_CATEGORIES, Contest, contested_part, needed, needed_by, within_quota
from allocdsl.methods.reserves.market import ReserveSystem, read, reserves_misfit
from allocdsl.methods.reserves.matching import least_rank_sum
from allocdsl.runtime.run import OutOfTime, Run

_TESTS_PER_SWEEP = 4  # a sweep for all whom the mended allocation settles costs about this many tests
_LARGEST_COUNTED_SET = 32


def section(problem: Problem, run: Run) -> Section:
    rows = [(name,) for name in names(problem, run)]
    text = "These agents are served in every satisfactory allocation for these priorities, whatever the goal."
    return Section("unanimous", "Unanimous agents", ("agent",), rows, text)


def names(problem: Problem, run: Run) -> list[str]:
    """The unanimous agents, in the order of the input."""
    check(problem)
    try:
        found = unanimous(read(problem).shortlisted(), run)
    except OutOfTime:
        raise LimitError("the time limit passed before all unanimous agents were found", hint="raise it") from None
    order = problem.agents.input_order
    return [problem.agents.names[agent] for agent in order[found[order]].tolist()]


def check(problem: Problem) -> None:
    """Raise MethodError unless the axioms alone say which allocations the model allows."""
    axiom = problem.axiom("satisfactory")
    if axiom is None:
        raise MethodError("unanimous agents are defined only for a model with `require satisfactory`")
    if reason := reserves_misfit(problem):
        raise MethodError(f"unanimous agents cannot be found: {reason}", axiom.rule.place)
    hard = (quota for quota in problem.quotas if not quota.soft)
    others = [quota.rule for quota in hard if not (quota.plain and quota.per_member) or np.any(quota.lower > 0)]
    others += [each.rule for each in problem.requirements if each.feature != "satisfactory"]
    others += [rule for kind, rule in features(problem).items() if kind in ("transfers", "extra_seats", "seat limit")]
    if others:
        message = f"unanimous agents cannot be found under `{others[0].text}`"
        raise MethodError(message, others[0].place, "they are defined by eligibility, capacities and priorities alone")


def unanimous(market: ReserveSystem, run: Run) -> Bools:
    """Only agents whom one satisfactory allocation serves are in question, and most are settled by a count."""
    part, holder, certain = contested_part(market, least_rank_sum(market, run))
    if len(part.quota) <= FEW_CATEGORIES:
        return certain | needed(part, holder >= 0, run)
    return certain | _by_mending(part, holder, run)


def _by_mending(part: ReserveSystem, holder: Ints, run: Run) -> Bools:
    """For many categories. Either outcome of one agent's test settles many other agents too."""
    found = within_quota(part)
    contest = Contest(part, holder)
    undecided = ~found & (holder >= 0)
    counted = set()
    tests = 0
    for agent in _alike_together(part, undecided).tolist():
        run.check_time()
        if not undecided[agent]:
            continue
        undecided[agent] = False
        if contest.turn_away(agent, for_good=False):
            tests += 1
            if tests % _TESTS_PER_SWEEP == 0:
                undecided &= ~contest.rightly_unserved()
            continue
        found[agent] = True
        if len(contest.short_set) <= _LARGEST_COUNTED_SET and frozenset(contest.short_set) not in counted:
            counted.add(frozenset(contest.short_set))
            others = needed_by(part, contest.short_set, undecided)
            found[others], undecided[others] = True, False
    return found


def _alike_together(market: ReserveSystem, asked: Bools) -> Ints:
    """These agents by the list on which each stands highest, from the top down, so that tests have little to mend."""
    pairs = np.flatnonzero(asked[market.agent])
    height = market.depth[pairs] / np.maximum(market.quota[market.category[pairs]], 0.5)
    pairs = pairs[np.lexsort((height, market.agent[pairs]))]
    highest = pairs[np.unique(market.agent[pairs], return_index=True)[1]]
    return market.agent[highest[np.lexsort((market.depth[highest], market.category[highest]))]]

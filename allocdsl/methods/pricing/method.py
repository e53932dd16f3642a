"""The pricing engine as a method. In a model of modest size it takes turns with branching, which alone proves more."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.milp import lexicographic as branching
from allocdsl.engines.pricing import HONOURS, fit
from allocdsl.ir import Allocation, Outcome, Problem, features
from allocdsl.methods.base import stopped
from allocdsl.runtime.run import Declined, Run

_FEW_PAIRS, _FEW_PAIRS_IN_KNAPSACKS = 5_000, 800  # up to which prices are of no help
_MODEST_AGENTS, _MODEST_PAIRS = 1_500, 100_000
_BEFORE_PRICES, _BEFORE_BRANCHING = 0.25, 0.7  # of the time that is left


def misfit(problem: Problem) -> str | None:
    return fit.misfit(problem)


def misfit_by_default(problem: Problem) -> str | None:
    has_knapsacks = any(each.weight is not None and each.first.side == "resource" for each in problem.quotas)
    if has_knapsacks and _FEW_PAIRS_IN_KNAPSACKS < problem.pair_count <= _FEW_PAIRS:
        return None
    is_small = problem.pair_count <= _FEW_PAIRS or _is_modest(problem)
    return "a model this small goes straight to the exact method" if is_small else None


def run(problem: Problem, run: Run) -> Outcome:
    return _improved(problem, run, None)


def _improved(problem: Problem, run: Run, start: Allocation | None) -> Outcome:
    from allocdsl.engines.pricing import lexicographic

    if not backends.abilities(run).integers:
        raise Declined("the back end cannot keep variables whole")
    share = _BEFORE_BRANCHING if _is_modest(problem) else None
    return then_branch(problem, run, lambda part: lexicographic.solve(problem, part, start), share, branching.solve)


def then_branch(
    problem: Problem, run: Run, search: Callable[[Run], Outcome], share: float | None, branch: Callable[..., Outcome]
) -> Outcome:
    """A search for a `share` of the time, and then branching from its answer; with no share, only if it found none."""
    first = run.part(share and run.remaining * share)
    first.watch = run.offer
    found = search(first)
    if found.status in ("optimal", "infeasible") or run.expired:
        return found
    if found.allocation is None:
        return branch(problem, run)
    if share is None:
        return found if found.timed_out else replace(found, notes=(stopped(),))
    second = run.part()
    second.watch = lambda better: run.offer(_merged(found, better))
    return _merged(found, branch(problem, second, found.allocation, found.bounds))


def after(branch: Callable[[Run], Outcome], problem: Problem, run: Run) -> Outcome:
    """Branching, which mostly proves a model of modest size at once; and prices, if it has not done so early on."""
    helps = problem.pair_count > _FEW_PAIRS and _is_modest(problem) and run.settings.method is None
    if not helps or not features(problem).keys() <= HONOURS or misfit(problem) is not None:
        return branch(run)
    first = run.part(run.remaining * _BEFORE_PRICES)
    first.watch = run.offer
    found = branch(first)
    if found.status in ("optimal", "infeasible") or first.remaining > first.settings.time_limit / 2 or run.expired:
        return found
    return replace(_improved(problem, run, found.allocation), timed_out=True)


def _is_modest(problem: Problem) -> bool:
    return len(problem.agents) <= _MODEST_AGENTS and problem.pair_count <= _MODEST_PAIRS


def _merged(first: Outcome, second: Outcome) -> Outcome:
    """The second, with the first's bounds where it has none: all if the allocation is the same, and else the first two.

    The second is at least as good on the first goal, but may be worse on a later one that further bounds count on.
    """
    if first.allocation is None or second.allocation is None:
        return first
    is_same = np.array_equal(first.allocation.share, second.allocation.share)
    known = first.bounds if is_same else (*first.bounds[:2], *[None] * len(first.bounds[2:]))
    bounds = tuple(old if new is None else new for old, new in zip(known, second.bounds, strict=True))
    return replace(
        second,
        bounds=second.bounds if second.status == "optimal" else bounds,
        certificate=first.certificate if is_same else {},
        timed_out=first.timed_out or second.timed_out,
    )

"""What priorities say of the wanted pairs: explain/standing.py, for all of them at once."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from allocdsl.explain.reasons import blocks
from allocdsl.explain.reasons.findings import BELOW, DRAWN, LEVEL, UNKNOWN, Finding, Findings
from allocdsl.explain.reasons.goals import UNDERSTOOD as BY_GOALS
from allocdsl.explain.standing import limits_by_priority
from allocdsl.ir import Allocation, Bools, Feature, Ints, Problem, Quota, Rule, features, mask_of, max_by, scatter
from allocdsl.ir.tolerances import COUNT_NOISE

UNDERSTOOD: frozenset[Feature] = BY_GOALS | {
    "reserve",
    "stable pin",
    "best side",
    "extra_seats",
    "seat limit",
    "transfers",
    "fractions",
}

_FULL = "No place is left at {any}"
_LIMIT = "At {all}, {rule} is reached"
_TIED = LEVEL + ", but there was not room for all who have it."


def applies(problem: Problem) -> bool:
    """Whether resources fill by priority, with no statement that could make a cut-off mean something else."""
    return _by_priority(problem) and beyond_priorities(problem) is None


def beyond_priorities(problem: Problem) -> Rule | None:
    """The first such statement, in a model whose resources fill by priority."""
    used = features(problem) if _by_priority(problem) else {}
    return next((rule for feature, rule in used.items() if feature not in UNDERSTOOD), None)


def _by_priority(problem: Problem) -> bool:
    return problem.priority is not None and bool(problem.axiom("stable") or problem.axiom("satisfactory"))


def explain(findings: Findings, allocation: Allocation, wanted: Ints, optimal: bool) -> None:
    """A finding for each agent all of whose wanted pairs lie under a limit that is full of agents not behind her."""
    problem = findings.problem
    if problem.reserves is not None:
        blocks.explain(findings, problem.reserves, allocation, wanted, optimal)
    else:
        for quota in limits_by_priority(problem):
            _explain_limit(findings, allocation, quota, wanted, optimal)
    in_doubt = mask_of(problem.pair_agent[findings.open_among(wanted)], len(problem.agents))
    findings.of_pair[wanted[in_doubt[problem.pair_agent[wanted]]]] = UNKNOWN


def _explain_limit(findings: Findings, allocation: Allocation, quota: Quota, wanted: Ints, optimal: bool) -> None:
    problem, asked = findings.problem, mask_of(findings.open_among(wanted), findings.problem.pair_count)
    assert problem.priority is not None
    is_full = np.rint(quota.rows.sums(allocation.share)) + 1 > quota.upper + COUNT_NOISE
    rows = quota.rows.take(np.flatnonzero(is_full | (problem.allow.transfers is not None)))
    resource = problem.pair_resource[rows.index]
    local = (np.bincount(rows.row, resource != resource[rows.start[rows.row]], len(rows)) == 0)[rows.row]
    level = problem.priority[rows.index].astype(np.int64)
    if not local.all() and problem.priority_source is not None:
        level = np.where(local, level, problem.priority_source.standing()[rows.index])
    level[np.isin(rows.index, problem.pinned)] = 0

    admitted = np.flatnonzero(allocation.share[rows.index] > 0)
    cutoff = max_by(rows.row[admitted], level[admitted], len(rows), -1)
    lowest = admitted[level[admitted] == cutoff[rows.row[admitted]]]
    last = scatter(rows.row[lowest], rows.index[lowest], len(rows), fill=-1)
    behind = np.flatnonzero(asked[rows.index] & (level >= cutoff[rows.row]))
    behind = behind[np.unique(rows.index[behind], return_index=True)[1]]  # the first row of each pair
    pairs, rival = rows.index[behind], last[rows.row[behind]]
    closed, tied = (rival < 0) | np.isin(rival, problem.pinned), level[behind] == cutoff[rows.row[behind]]
    drawn = local[behind] & ~closed & ~tied
    drawn[drawn] = _level_but_for_lottery(problem, pairs[drawn], rival[drawn])

    start, rule = (_FULL, "") if quota.is_capacity else (_LIMIT, findings.cite("limit", quota.rule))
    none = (
        f"There are no places{' to apply for' * bool(len(problem.pinned))} at {{any}}."
        if quota.is_capacity
        else "At {all}, {rule} leaves no place for {who}."
    )
    by_lot = optimal and problem.axiom("stable") is not None and not problem.goals  # deferred acceptance draws lots
    for which, finding in (
        (~(closed | tied | drawn), Finding("cutoff", start + BELOW)),
        (drawn, Finding("lottery" if optimal else "cutoff", start + DRAWN)),
        (tied, Finding("lottery", start + DRAWN) if by_lot else Finding("tied", start + _TIED)),
        (closed, Finding("no_seats", none)),
    ):
        findings.record(pairs[which], finding._replace(says_full=True, quoted=rule))


def _level_but_for_lottery(problem: Problem, pairs: Ints, rivals: Ints) -> Bools:
    """For pairs beside a rival at the same resource, whether the keys ahead of the lottery are equal."""
    same, source = np.zeros(len(pairs), dtype=bool), problem.priority_source
    order = np.argsort(problem.pair_resource[pairs], kind="stable")
    resources, starts = np.unique(problem.pair_resource[pairs[order]], return_index=True)
    for resource, (start, end) in zip(resources.tolist(), pairwise([*starts.tolist(), len(pairs)]), strict=True):
        if source is not None and (undrawn := source.before_lottery(resource)) is not None:
            there, at = problem.resource_pairs[resource], order[start:end]
            same[at] = undrawn[np.searchsorted(there, pairs[at])] == undrawn[np.searchsorted(there, rivals[at])]
    return same

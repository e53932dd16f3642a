"""What the rules and goals say of the wanted pairs: ruled out, to be had only at a cost, or as good as the result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from allocdsl.explain.reasons.findings import UNKNOWN, Finding, Findings
from allocdsl.ir import Allocation, Bools, Certificate, Feature, Goal, Ints, Problem, features, mask_of
from allocdsl.ir.tolerances import COUNT_NOISE

if TYPE_CHECKING:
    from allocdsl.explain.reasons.aims import Aim

# Each of these only narrows the whole allocations within the quotas, or compares all of them by one value.
UNDERSTOOD: frozenset[Feature] = frozenset(
    {
        *("side quota", "weighted quota", "percent quota", "or none", "soft quota"),
        *("threshold", "signature", "together", "proportional", "share cap", "no_worse"),
        *("stable", "satisfactory", "pareto_optimal", "envy_free", "ef1", "efx", "ef11", "near_envy_free"),
        *("sum goal", "mean goal", "min goal", "max goal", "profile", "violation", "changes", "second goal"),
        *("min", "max", "leximin", "leximax", "nash", "ces", "welfare", "spread"),
        *("listed counts", "total", "used", "violation term", "squared violation", "free mean"),
    }
)

_IMPOSSIBLE = Finding("impossible", "No allocation that keeps to all the rules could give {who} {any}.")
_LOTTERY = Finding(
    "lottery",
    "{who} could have had {any} only if another agent had gone without. The rules and aims do not choose between "
    "the two allocations, so a lottery did.",
)
_POSSIBLE = Finding(
    "possible",
    "Another allocation would give {who} {any}, and is just as good by the rules and aims. None asks for it.",
)


@dataclass(frozen=True, eq=False)
class Claims:
    """What a result says of itself."""

    optimal: bool
    within_gap: bool  # optimal only up to a gap that the user has set
    certificate: Certificate

    @property
    def proven(self) -> bool:
        """Whether no allocation is better at all."""
        return self.optimal and not self.within_gap


def explain(findings: Findings, allocation: Allocation, wanted: Ints, claims: Claims) -> None:
    problem = findings.problem
    if not len(wanted) or not features(problem).keys() <= UNDERSTOOD:
        return
    from allocdsl.audit.prices import priced_out
    from allocdsl.audit.tally import Tally
    from allocdsl.explain.reasons.aims import aims

    listed = list(aims(Tally(problem, allocation), claims.proven))
    is_best = _by_flow(findings, allocation, wanted, listed, claims.proven)
    if not is_best and len(findings.open_among(wanted)):
        for position, pairs in priced_out(problem, allocation, claims.certificate, claims.proven):
            left = findings.open_among(wanted)
            findings.record(left[pairs[left]], _outweighed(findings, problem.goals[: position + 1], exact=False))
    if not len(left := findings.open_among(wanted)):
        return
    ties = left if is_best else _like_for_like(problem, allocation, left, listed)
    # It is a lottery if she can have nothing of this without someone else's losing a place.
    free = mask_of(problem.pair_agent[left[~_is_crowded(problem, allocation)[left]]], len(problem.agents))
    drawn = ~free[problem.pair_agent[ties]] & (claims.proven or (claims.optimal and is_best))
    findings.record(ties[drawn], _LOTTERY)
    findings.record(ties[~drawn], _POSSIBLE)
    if claims.proven and problem.goals:
        no_better = "The result is proven best for the aims, so no allocation that gives {who} {any} is better. "
        findings.record(findings.open_among(wanted), Finding("unknown", no_better + findings.listed[UNKNOWN].sentence))


def _by_flow(findings: Findings, allocation: Allocation, wanted: Ints, listed: list[Aim], proven: bool) -> bool:
    """Record what a flow's prices rule out. True if they prove the result best, and each pair that is left a tie."""
    from allocdsl.explain.reasons.exchanges import relaxed

    if (found := relaxed(findings.problem, allocation)) is None:
        return False
    exchanges, exact = found
    findings.record(wanted[~exchanges.offers(wanted)], _IMPOSSIBLE)
    for position, aim in enumerate(listed):
        left, goals = findings.open_among(wanted), findings.problem.goals[: position + 1]
        if aim.slope is not None and len(left):
            exchanges = exchanges.not_losing(aim.slope)
            findings.record(left[~exchanges.offers(left)], _outweighed(findings, goals, exact))
        if (kept := None if aim.costs is None else exchanges.keeping(aim.costs)) is not None:
            exchanges = kept
            findings.record(left[~exchanges.offers(left)], _outweighed(findings, goals, exact))
        elif proven:  # no allocation is better on this goal, so one that a later goal rules out is still worse
            exact = False
        else:
            return False
    return exact


def _outweighed(findings: Findings, goals: tuple[Goal, ...], exact: bool) -> Finding:
    """`exact`: the pair can be had, at no cost to the goals ahead of the last."""
    from allocdsl.explain.reasons.aims import in_words

    aim, rule = in_words(findings, goals[-1])
    if exact:
        return Finding("outweighed", f"Giving {{who}} {{any}} would have been worse for {aim}.", quoted=rule)
    earlier = ", or for an aim that comes before it" if len(goals) > 1 else ""
    sentence = f"Giving {{who}} {{any}} would have broken a rule, or been worse for {aim}{earlier}."
    return Finding("outweighed", sentence, quoted=rule)


def _like_for_like(problem: Problem, allocation: Allocation, pairs: Ints, listed: list[Aim]) -> Ints:
    """Those of these pairs that some exchange brings in, keeping every rule and every goal's value."""
    from allocdsl.explain.reasons.exchanges import restricted

    exchanges = restricted(problem, allocation, [aim.goal for aim in listed if aim.costs is None])
    kept = exchanges and exchanges.keeping([cost for aim in listed for cost in aim.costs or ()])
    return pairs[:0] if kept is None else pairs[kept.offers(pairs)]


def _is_crowded(problem: Problem, allocation: Allocation) -> Bools:
    """Per pair, whether it lies under a limit that is full, and in which its agent has no place to give up."""
    crowded, count = np.zeros(problem.pair_count, dtype=bool), len(problem.agents)
    for quota in problem.quotas:
        own = quota.first.side == "agent" and quota.per_member
        if quota.weight is None and not (quota.soft or quota.upper_percent or own):
            rows = quota.rows.take(np.flatnonzero(quota.rows.sums(allocation.share) + 1 > quota.upper + COUNT_NOISE))
            key = rows.row * count + problem.pair_agent[rows.index]  # ascending, as pairs are sorted by agent
            run = np.cumsum(np.diff(key, prepend=-1) > 0)
            crowded[rows.index[np.bincount(run, allocation.share[rows.index])[run] == 0]] = True
    return crowded

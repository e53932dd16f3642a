"""A certificate of `near_envy_free`: the contested items, and each agent's reallocation of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from allocdsl.audit.envy.bundles import envy_of
from allocdsl.audit.envy.pareto import pareto_check
from allocdsl.audit.envy.weights import flaw_in_weights
from allocdsl.audit.quotas import added_seats, check_quota, check_seats
from allocdsl.audit.tally import Tally
from allocdsl.ir import Allocation, Allowances, Check, Problem, mask_of
from allocdsl.words import counted

_TITLE = "the certificate of near envy-freeness"


def near_check(problem: Problem, allocation: Allocation, claims: Mapping[str, Any]) -> Check:
    """It is left open if all is well, except that a reallocation's Pareto optimality takes a search."""
    contested = mask_of([problem.resources.index[name] for name in claims["contested"]], len(problem.resources))
    count, most = int(contested.sum()), len(problem.agents) * (len(problem.agents) - 1)
    if count > most:
        return Check(_TITLE, None, False, f"it has {counted(count, 'contested item')}, and may have {most:,}")
    verdicts: dict[bytes, tuple[bool | None, str]] = {}  # agents often share a reallocation
    for agent, name in enumerate(problem.agents.names):
        claim = claims["reallocations"][name]
        other = read_allocation(problem, claim["assignment"])
        if other is None:
            return Check(_TITLE, None, False, f"the reallocation for {name} has a pair that is not allowed")
        moved = problem.pair_resource[other.share != allocation.share]
        if len(stray := moved[~contested[moved]]):
            flaw = f"moves {problem.resources.names[stray[0]]}, which is not contested"
        elif (rival := envy_of(problem, other, agent)) is not None:
            flaw = f"leaves envy of {problem.agents.names[rival]}"
        else:
            key = other.assigned.tobytes()
            if verdicts.get(key, (None, ""))[0] is None:
                verdicts[key] = _efficient(problem, other, claim.get("pareto"))
            flaw = verdicts[key][1]
        if flaw:
            return Check(_TITLE, None, False, f"the reallocation for {name} {flaw}")
    if not all(holds for holds, _ in verdicts.values()):
        return Check(_TITLE, None, None, "not established: it takes a search to show the reallocations Pareto optimal")
    if not count:
        return Check(_TITLE, None, True, "no one envies anyone, and the allocation is Pareto optimal")
    detail = f"{counted(count, 'item')} contested, of at most {most:,}; each agent has a Pareto-optimal reallocation"
    return Check(_TITLE, None, True, detail + " of them in which she envies no one")


def read_allocation(problem: Problem, held: Mapping[str, Sequence[str]]) -> Allocation | None:
    """The allocation in which each agent has these resources; None if a pair is not allowed."""
    agents = [problem.agents.index[name] for name, resources in held.items() for _ in resources]
    resources = [problem.resources.index[name] for names in held.values() for name in names]
    pairs = problem.find_pairs(np.array(agents, dtype=np.int64), np.array(resources, dtype=np.int64))
    return None if np.any(pairs < 0) else Allocation.of(problem.pair_count, pairs)


def broken_quota(problem: Problem, allocation: Allocation) -> Check | None:
    """The first hard quota or limit on seats that the allocation breaks. Only a limited number of seats count."""
    allow = problem.allow if problem.allow.seat_limit is not None else Allowances()
    problem = replace(problem, allow=replace(allow, transfers=None))
    tally = Tally(problem, allocation)
    checks = [check_quota(tally, quota) for quota in problem.quotas if not quota.soft]
    checks += check_seats(problem, *added_seats(tally))
    return next((check for check in checks if check.holds is False), None)


def _efficient(problem: Problem, other: Allocation, proof: Mapping[str, Any] | None) -> tuple[bool | None, str]:
    """Whether a reallocation is within the hard quotas and Pareto optimal, and the flaw if it is not."""
    if (broken := broken_quota(problem, other)) is not None:
        return False, f"breaks `{broken.rule}`: {broken.detail}"
    if proof is None:
        check = pareto_check(problem, other)
        return check.holds, f"is not Pareto optimal: {check.detail}" if check.holds is False else ""
    flaw = flaw_in_weights(problem, other, proof)
    return (True, "") if flaw is None else (False, f"is not shown to be Pareto optimal: {flaw}")

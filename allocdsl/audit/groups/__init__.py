"""Proportional shares, and what the group-fair methods claim: a bound by prices, targets, seats and slack."""

from __future__ import annotations

from collections.abc import Iterator

from allocdsl.audit.groups.bound import check_bound
from allocdsl.audit.groups.proportional import check_proportional
from allocdsl.audit.groups.rounding import check_seats, check_targets, slack
from allocdsl.audit.tally import Tally
from allocdsl.ir import Allocation, Certificate, Check, Problem, Proportional

__all__ = ["checks", "slack"]


def checks(problem: Problem, allocation: Allocation, certificate: Certificate) -> Iterator[Check]:
    tally, claims = Tally(problem, allocation), certificate.get("groups", {})
    for requirement in problem.requirements:
        if isinstance(requirement, Proportional):
            yield check_proportional(tally, requirement)
    if claims.keys() & {"weights", "bound"}:
        yield check_bound(tally, claims)
    if "targets" in claims:
        yield from check_targets(tally, claims)
    if "rounding" in claims:
        yield check_seats(tally, claims)

"""A drawn outcome, against the lottery that its certificate describes.

"chances" lists [agent, resource, chance] for the pairs left to chance; every other pair was certain to be as it is.
"outcomes", if present, lists [chance, positions in "chances"] for all outcomes, and "seed" picks one of them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from hashlib import sha256
from typing import Any

import numpy as np

from allocdsl import words
from allocdsl.audit.distribution import chances_of
from allocdsl.audit.quotas import check_quota
from allocdsl.audit.requirements import check_share_cap
from allocdsl.audit.tally import Tally
from allocdsl.ir import Allocation, Certificate, Check, Floats, Ints, Problem, ShareCap
from allocdsl.ir.lottery import DISTRIBUTION, Distribution
from allocdsl.ir.tolerances import SHARE_NOISE


def checks(problem: Problem, allocation: Allocation, certificate: Certificate) -> Iterator[Check]:
    if "lottery" not in certificate:
        return
    claims = certificate["lottery"]
    pairs, chance = _read_chances(problem, claims["chances"])
    outcome = Tally(problem, allocation)
    yield Check("the outcome is whole", None, outcome.integral)
    if not outcome.integral:
        return
    chances = _with(problem, allocation, pairs, chance)
    for cap in problem.requirements:
        if isinstance(cap, ShareCap):
            check = check_share_cap(chances, cap)
            yield Check.of(cap.rule, check.holds, check.detail or "it holds for the lottery's chances", check.witness)
    broken = _broken_quota(chances)
    yield Check("the chances meet the quotas", None, not broken, broken)
    if "outcomes" in claims:
        yield from _check_outcomes(problem, allocation, pairs, chance, claims)


def shares_behind(problem: Problem, outcome: Allocation, certificate: Certificate) -> Allocation:
    """The shares that the outcome is said to be drawn from."""
    if problem.allow.lottery is not None and DISTRIBUTION in certificate:
        return Allocation(chances_of(problem, Distribution.read(problem, certificate[DISTRIBUTION])))
    return _with(problem, outcome, *_read_chances(problem, certificate["lottery"]["chances"])).allocation


def _read_chances(problem: Problem, listed: Any) -> tuple[Ints, Floats]:
    agent = np.array([problem.agents.index[name] for name, _, _ in listed], dtype=np.int64)
    resource = np.array([problem.resources.index[name] for _, name, _ in listed], dtype=np.int64)
    pairs, chance = problem.find_pairs(agent, resource), np.array([float(each) for _, _, each in listed])
    if np.any(pairs < 0) or len(np.unique(pairs)) < len(pairs):
        raise ValueError("a pair is not allowed, or is listed twice")
    if not np.all((chance > 0) & (chance < 1)):
        raise ValueError("a listed chance is not between 0 and 1")
    return pairs, chance


def _with(problem: Problem, allocation: Allocation, pairs: Ints, shares: Floats) -> Tally:
    share = allocation.share.copy()
    share[pairs] = shares
    return Tally(problem, Allocation(share))


def _broken_quota(tally: Tally) -> str:
    found = (check_quota(tally, quota) for quota in tally.problem.quotas)
    return next((f"`{check.rule}`: {check.detail}" for check in found if not check.holds), "")


def _check_outcomes(
    problem: Problem, allocation: Allocation, pairs: Ints, chance: Floats, claims: Mapping[str, Any]
) -> Iterator[Check]:
    odds = np.array([float(each) for each, _ in claims["outcomes"]])
    chosen = np.zeros((len(odds), len(pairs)))
    for row, (_, positions) in zip(chosen, claims["outcomes"], strict=True):
        row[np.array(positions, dtype=np.int64)] = 1
    off = max(abs(odds.sum() - 1), np.abs(odds @ chosen - chance).max(initial=0))
    adds_up = bool(np.all(odds > 0) and off <= SHARE_NOISE)
    yield Check("the outcomes add up to the chances", None, adds_up, "" if adds_up else f"off by {words.number(off)}")

    faults = ((k, _broken_quota(_with(problem, allocation, pairs, row))) for k, row in enumerate(chosen, 1))
    broken = next((f"outcome {k} breaks {fault}" for k, fault in faults if fault), "")
    yield Check("every outcome keeps the quotas", None, not broken, broken)

    seed = int(claims["seed"])
    number = int(sha256(f"{seed}:draw".encode()).hexdigest()[:16], 16) / 16**16
    picked = int(np.count_nonzero(np.cumsum(odds)[:-1] <= number))
    is_drawn = np.array_equal(chosen[picked], allocation.share[pairs])
    detail = f"seed {seed} picks outcome {picked + 1}" + ("" if is_drawn else ", and this is another")
    yield Check("the seed picks this outcome", None, is_drawn, detail)

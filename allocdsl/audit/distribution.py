"""The rules of a model with `allow lottery`, checked in each outcome; and the chances, recomputed from the outcomes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from hashlib import sha256

import numpy as np

from allocdsl import words
from allocdsl.audit.quotas import check_quota
from allocdsl.audit.requirements import MALFORMED, check_rules, check_share_cap
from allocdsl.audit.tally import Tally
from allocdsl.ir import Allocation, Certificate, Check, Floats, Ints, Problem, ShareCap
from allocdsl.ir.lottery import DISTRIBUTION, Distribution, as_shares, each_outcome
from allocdsl.ir.symmetry import fingerprints
from allocdsl.ir.tolerances import LEAST_SHARE

IS_LOTTERY = "the shares are the chances of a lottery"
_NESTED = "the rules only count pairs, in sets that nest on each side"
_UNLISTED = "not established: that takes the list of outcomes, which is in the JSON result"


def check_lottery(tally: Tally, certificate: Certificate) -> list[Check]:
    """The checks on all rules. The allocation is the chances, or one drawn outcome."""
    problem, integral = tally.problem, each_outcome(tally.problem)
    chances, drawn = tally, "lottery" in certificate
    if DISTRIBUTION not in certificate:
        if (nested := as_shares(problem)) is not None:
            checks = check_rules(Tally(nested, tally.allocation), certificate)
            return [*checks, Check(IS_LOTTERY, None, True, _NESTED)] if all(each.holds for each in checks) else checks
        checks = _unlisted(tally, integral)
        checks += [Check("the certificate", None, False, "a draw must list its outcomes")] if drawn else []
    else:
        try:
            lottery = Distribution.read(problem, certificate[DISTRIBUTION])
            checks = [*_in_each_outcome(integral, lottery), equals := _check_equals(integral, lottery)]
            if equals.holds:
                chances = Tally(problem, Allocation(chances_of(problem, lottery)))
                checks.append(_check_chances(lottery, chances, chances if drawn else tally))
                checks += [_check_draw(tally, lottery, certificate["lottery"]["seed"])] if drawn else []
        except MALFORMED as error:
            detail = f'its "{DISTRIBUTION}" part is malformed ({type(error).__name__}: {str(error)[:200]})'
            checks = [*_unlisted(tally, integral), Check("the certificate", None, False, detail)]
    checks += [check_quota(tally, quota) for quota in problem.quotas if quota.soft]
    return checks + [check_share_cap(chances, cap) for cap in problem.requirements if isinstance(cap, ShareCap)]


def chances_of(problem: Problem, lottery: Distribution) -> Floats:
    """Each pair's chance. Equals must have the same resources to choose from."""
    outcomes, own = lottery.outcomes, problem.agent_pairs
    chance = np.bincount(outcomes.index, lottery.odds[outcomes.row], problem.pair_count).astype(np.float64)
    certain = np.bincount(outcomes.index, minlength=problem.pair_count) == len(outcomes)
    for classes in lottery.rounds:
        for units in classes:
            pairs = own.take(units.ravel()).index.reshape(len(units), -1)
            chance[pairs], certain[pairs] = chance[pairs].mean(axis=0), certain[pairs].all(axis=0)
    return np.where(certain, 1.0, chance)


def _rules(integral: Problem, allocation: Allocation) -> list[Check]:
    return check_rules(Tally(integral, allocation), {})


def _unlisted(tally: Tally, integral: Problem) -> list[Check]:
    """A whole allocation is a lottery of one outcome. Other shares can only be refuted, by a plain quota."""
    if tally.integral:
        return _rules(integral, tally.allocation)
    broken = [check for quota in integral.quotas if quota.plain and not (check := check_quota(tally, quota)).holds]
    return [*broken, Check(IS_LOTTERY, None, None, _UNLISTED)]


def _in_each_outcome(integral: Problem, lottery: Distribution) -> Iterator[Check]:
    """For each rule, its worst verdict."""
    worst: dict[tuple[str, int | None], Check] = {}
    everywhere = f"it holds in {words.counted(len(lottery.odds), 'listed outcome')}"
    for at in range(len(lottery.odds)):
        for check in _rules(integral, Allocation.of(integral.pair_count, lottery.outcomes[at])):
            known = worst.get(key := (check.rule, check.line))
            if check.holds and known is None:
                worst[key] = Check(*key, True, everywhere)
            elif not check.holds and (known is None or known.holds or (known.holds is None and check.holds is False)):
                worst[key] = replace(check, detail=f"in outcome {at + 1:,}: {check.detail}")
    yield from worst.values()


def _check_equals(integral: Problem, lottery: Distribution) -> Check:
    name, count = "no rule tells apart the agents who trade places", len(integral.agents)
    for classes in filter(None, lottery.rounds):
        unit, position = np.arange(count), np.zeros(count, dtype=np.int64)
        for units in classes:
            unit[units], position[units] = units[:, :1], np.arange(units.shape[1])
        prints = fingerprints(integral, unit, position)
        for units in classes:
            if len(unlike := np.argwhere(prints[units] != prints[units[0]])):
                row, column = unlike[0]
                one, other = integral.agents.named(units[[0, row], column])
                return Check(name, None, False, f"the rules treat {one} and {other} differently")
    return Check(name, None, True)


def _check_chances(lottery: Distribution, chances: Tally, stated: Tally) -> Check:
    problem, odds = chances.problem, lottery.odds
    if not (np.all(odds > 0) and abs(odds.sum() - 1) <= LEAST_SHARE):
        return Check(IS_LOTTERY, None, False, "the odds of the outcomes must be positive and add up to 1")
    if len(wrong := np.flatnonzero(~(np.abs(chances.share - stated.share) <= LEAST_SHARE))):
        pair = wrong[0]
        agent, to = problem.agents.names[problem.pair_agent[pair]], problem.resources.names[problem.pair_resource[pair]]
        detail = f"the outcomes give {agent} {to} with chance {chances.share[pair]:.10g}, not {stated.share[pair]:.10g}"
        return Check(IS_LOTTERY, None, False, detail)
    return Check(IS_LOTTERY, None, True, f"recomputed from {words.counted(len(odds), 'listed outcome')}")


def _check_draw(outcome: Tally, lottery: Distribution, seed: int) -> Check:
    problem = outcome.problem

    def digits(*parts: object) -> str:
        return sha256(":".join(map(str, (seed, "draw", *parts))).encode("utf-8", "surrogatepass")).hexdigest()

    picked = int(np.count_nonzero(np.cumsum(lottery.odds)[:-1] <= int(digits()[:16], 16) / 16**16))
    pairs: Ints = lottery.outcomes[picked]
    held = list(zip(problem.pair_agent[pairs].tolist(), problem.pair_resource[pairs].tolist(), strict=True))
    for number, classes in enumerate(lottery.rounds, 1):
        heirs: dict[int, int] = {}
        for units in classes:
            tickets = [(digits(number, problem.agents.names[unit[0]]), unit) for unit in units.tolist()]
            for giver, (_, taker) in zip(units.tolist(), sorted(tickets), strict=True):
                heirs.update(zip(giver, taker, strict=True))
        held = [(heirs.get(agent, agent), resource) for agent, resource in held]
    given = problem.pair_agent[outcome.assigned].tolist(), problem.pair_resource[outcome.assigned].tolist()
    is_drawn = outcome.integral and sorted(held) == list(zip(*given, strict=True))
    is_drawn = is_drawn and all(each.holds for each in _rules(each_outcome(problem), outcome.allocation))
    detail = f"seed {seed} picks outcome {picked + 1:,}" + (
        "" if is_drawn else ", and this is another or breaks a rule"
    )
    return Check("the seed picks this outcome", None, is_drawn, detail)

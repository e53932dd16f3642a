"""Recomputes Lagrangian bounds from the prices in a certificate, in one pass over the pairs for each.

Put any price on each count that a rule reads. Let every agent take what is best for her at those prices, and let every
rule pick the counts that it allows and that are dearest. No allocation that meets the rules is worth more than the sum.
An earlier objective enters with a weight, so the bound is among allocations that are at least as good on it.

The certificate lists `objectives` in order. Each has its `goal`'s position, a `form` and perhaps a `level` (see
objectives.py). One with a `bound` also has `rules`, the prices of their counts; `weights`, of earlier objectives by
their number; and `sets`, the prices of a fair goal's totals, by the number of its objective. Once an objective is
`held`, the pairs whose reduced cost exceeds its gap take no part in later bounds (reduced-cost fixing). One that is
`packed` has a price on each agent, at which a weighted quota picks its own pairs. From a `worst` objective on, pairs
take no part that alone make a total worse than the allocation's worst.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from allocdsl import words
from allocdsl.audit.prices.agents import Agents
from allocdsl.audit.prices.knapsacks import packed
from allocdsl.audit.prices.objectives import Objective
from allocdsl.audit.prices.rules import by_name, rule_terms
from allocdsl.audit.tally import Tally
from allocdsl.ir import Allocation, Bools, Certificate, Check, Floats, Problem, Quota, Threshold, as_integers
from allocdsl.ir.tolerances import SUM_NOISE


def checks(problem: Problem, allocation: Allocation, certificate: Certificate) -> Iterator[Check]:
    found: dict[int, list[tuple[bool, str]]] = {}
    for objective, claim, bound, _, size in _bounds(problem, allocation, certificate):
        if bound is not None:
            holds = bool(bound <= float(claim["bound"]) + SUM_NOISE * size)
            found.setdefault(objective.position, []).append((holds, objective.says(bound, size)))
    for position, verdicts in found.items():
        name, failed = f"the prices for `{problem.goals[position].rule.name}`", [v for v in verdicts if not v[0]]
        said = words.joined([sentence for _, sentence in failed or verdicts])
        yield Check(name, None, not failed, f"they prove {'only ' if failed else ''}{said}")


def priced_out(
    problem: Problem, allocation: Allocation, certificate: Certificate, proven: bool
) -> Iterator[tuple[int, Bools]]:
    """A goal's position, with pairs that only allocations have which are worse on the goals up to that one.

    An allocation that is better on an earlier goal escapes the bound. So unless this one is `proven` best, each earlier
    goal must be a total that its own prices prove best.
    """
    best_so_far = 0  # goals
    for objective, _, bound, beyond, size in _bounds(problem, allocation, certificate):
        if not (proven or (objective.position == best_so_far and objective.form in ("total", "worst", "welfare"))):
            return
        if bound is not None and beyond is not None:
            yield objective.position, beyond
            whole = None if objective.quota or objective.pairs is None else as_integers(objective.pairs)
            best_so_far += whole is not None and bound + SUM_NOISE * size < objective.reached + 1 / whole[1]


def _bounds(
    problem: Problem, allocation: Allocation, certificate: Certificate
) -> Iterator[tuple[Objective, Mapping[str, Any], float | None, Bools | None, float]]:
    """Each objective and its claim; the recomputed bound; the pairs whose reduced cost exceeds the gap; and a size."""
    if "prices" not in certificate:
        return
    allow = problem.allow
    if any((allow.extra_seats, allow.transfers, allow.fractions, allow.slack, allow.poor)):
        raise ValueError("prices do not bound a model with an allowance")
    if problem.utility_cap or problem.value_function:
        raise ValueError("prices do not bound utilities that are not sums")
    tally, agents = Tally(problem, allocation), Agents(problem)
    earlier: list[Objective] = []
    for claim in certificate["prices"]["objectives"]:
        objective, bound, beyond, size = Objective.read(tally, claim), None, None, 0.0
        if "bound" in claim and not objective.follows(ruled := agents.ruled_out_by):
            raise ValueError(f"its objectives are out of order after {len(ruled)}")
        if objective.form == "worst" and (hopeless := objective.hopeless()).any():
            agents.rule_out(objective, hopeless)
        if "bound" in claim:
            bound, regret, size = _bound(problem, agents, objective, earlier, claim)
            if objective.is_implied:
                beyond = regret > bound - objective.reached + SUM_NOISE * size
            if claim["held"] and beyond is not None and objective.pairs is not None:
                agents.rule_out(objective, beyond)
        earlier.append(objective)
        yield objective, claim, bound, beyond, size


def _bound(
    problem: Problem, agents: Agents, objective: Objective, earlier: list[Objective], claim: Mapping[str, Any]
) -> tuple[float, Floats, float]:
    """The bound; by how much taking each pair would lower it; and the size of the numbers that went into it."""
    weights = {earlier[int(number)]: float(weight) for number, weight in claim["weights"].items()}
    sets = {[*earlier, objective][int(number)]: prices for number, prices in claim["sets"].items()}
    weights = dict.fromkeys(sets, 0.0) | weights | {objective: 1.0}
    score, terms = np.zeros(problem.pair_count), list[float]()
    costs: dict[Quota, float] = {}
    scale = 1.0
    for each, weight in weights.items():
        if not weight >= 0 or (each is not objective and not (each.is_implied and objective.follows([each]))):
            raise ValueError("a weight must be at least 0, and on an earlier objective")
        own, constant, total_weight = each.terms(weight, sets.get(each, {}))
        score += own
        terms += [constant] if each is objective else [constant, -total_weight * each.reached]
        scale = total_weight if each is objective else scale
        if each.quota is not None:
            costs[each.quota] = costs.get(each.quota, 0.0) + weight
    rules: list[Quota | Threshold] = [*problem.quotas, *(r for r in problem.requirements if isinstance(r, Threshold))]
    if unknown := claim["rules"].keys() - {rule.rule.text for rule in rules}:
        raise ValueError(f"there is no rule `{min(unknown)}`")
    for rule in rules:
        cost = costs.get(rule, 0.0) if isinstance(rule, Quota) else 0.0
        if cost or rule.rule.text in claim["rules"]:
            charge, worth = rule_terms(problem, rule, claim["rules"].get(rule.rule.text, {}), cost)
            score -= charge
            terms.append(worth)
    if "packed" in claim:
        price = by_name(claim["packed"]["agents"], problem.agents.names)[problem.pair_agent]
        (quota,) = (each for each in problem.quotas if each.rule.text == claim["packed"]["rule"])
        score, terms = price, [*terms, packed(quota, score - price, agents.usable)]
    best, regret, size = agents.choose(score)
    return (best + sum(terms)) / scale, regret / scale, (size + sum(map(abs, terms))) / scale

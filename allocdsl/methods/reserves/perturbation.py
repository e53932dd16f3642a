"""Perturbation profiles: a caller's own, checked and made whole, and one that selects a given allocation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from numbers import Rational, Real
from typing import Any

import numpy as np

from allocdsl.errors import ConfigError, MethodError
from allocdsl.ir import Allocation, Ints, Problem
from allocdsl.methods.reserves.cycles import examine
from allocdsl.methods.reserves.market import NOBODY, ReserveSystem, read, reserves_misfit
from allocdsl.methods.reserves.turns import turns

_FORM = "give a mapping from (agent, resource) to a number, or a function of agent, resource and priority"


def integer_costs(problem: Problem, market: ReserveSystem, given: Any) -> Ints:
    """A valid perturbation (Definition 2) over its common denominator, as Python integers.

    Agents who are tied in a category may differ, as no profile could otherwise select some allocations.
    """
    if not isinstance(given, Mapping) and not callable(given):
        raise ConfigError(f"a perturbation cannot be of type {type(given).__name__}", hint=_FORM)
    pairs = problem.named(market.pair)
    values = [_value(given, pair, rank) for pair, rank in zip(pairs, market.rank.tolist(), strict=True)]
    denominator = math.lcm(*{value.denominator for value in values})
    cost = np.array([value.numerator * (denominator // value.denominator) for value in values], dtype=object)
    if 3 * cost.sum() >= denominator:
        raise ConfigError("the perturbation must add up to less than 1/3", hint="divide all values by one large number")
    order = np.lexsort((cost.argsort(kind="stable").argsort(), market.rank, market.category))
    above, below = order[:-1], order[1:]
    between_tiers = (market.category[above] == market.category[below]) & (market.rank[above] < market.rank[below])
    for wrong in np.flatnonzero(between_tiers & (cost[above] >= cost[below]))[:1]:
        (higher, category), (lower, _) = pairs[above[wrong]], pairs[below[wrong]]
        message = f"{category} ranks {higher} above {lower}, so the perturbation of {higher} there must be the smaller"
        raise ConfigError(message)
    return cost // (math.gcd(*cost) or 1)


def _value(given: Any, pair: tuple[str, str], rank: int) -> Fraction:
    try:
        value = given[pair] if isinstance(given, Mapping) else given(*pair, rank)
    except KeyError:
        raise ConfigError(f"the perturbation has no value for {pair[0]} at {pair[1]}", hint=_FORM) from None
    except TypeError as error:
        raise ConfigError(f"the perturbation failed for {pair[0]} at {pair[1]}: {error}", hint=_FORM) from error
    if isinstance(value, Rational) and int(value.numerator) > 0:
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal) and value.is_finite() and value > 0:
        return Fraction(value)
    if isinstance(value, Real) and 0 < float(value) < math.inf:
        return Fraction(float(value))
    raise ConfigError(f"the perturbation of {pair[0]} at {pair[1]} must be a positive number, not {value!r}")


def selecting(problem: Problem, allocation: Allocation) -> dict[tuple[str, str], Fraction]:
    """A valid perturbation under which this satisfactory allocation is the only optimum (Theorem 9).

    Each agent has a turn at which a serial dictatorship picks her, and the unserved come last. Her own pair costs that
    turn; each other pair costs a little more than the latest turn among her and all who rank above her there. So
    every other allocation of that size costs more. Unlike the paper's, these values grow only polynomially.
    """
    if reason := reserves_misfit(problem) or (
        None if problem.axiom("satisfactory") else "it has no `require satisfactory`"
    ):
        raise MethodError(f"this model has no perturbations: {reason}")
    market = read(problem)
    assigned = np.flatnonzero(allocation.share[market.pair] == 1)
    held = market.held(assigned)
    integral = np.count_nonzero(held != NOBODY) == len(allocation.assigned)
    turn = turns(market, held) if integral and np.all(market.loads(held) <= market.quota) else None
    cost = None if turn is None else _costs(market, assigned, turn)
    if cost is None or examine(market, held, cost).thresholds is None:
        hint = "`verify` shows which axiom it breaks"
        raise MethodError("no perturbation selects this allocation: it is not whole and satisfactory", hint=hint)
    denominator = 4 * sum(cost.tolist())
    return {
        pair: Fraction(each, denominator) for pair, each in zip(problem.named(market.pair), cost.tolist(), strict=True)
    }


def _costs(market: ReserveSystem, assigned: Ints, turn: Ints) -> Ints:
    step = int(market.rank.max(initial=0)) + 1
    cost = np.zeros(len(market.agent), dtype=np.int64)
    for pairs in market.ordered_lists:
        ranks, times = market.rank[pairs], turn[market.agent[pairs]]
        latest_above = np.append(0, np.maximum.accumulate(times))[np.searchsorted(ranks, ranks)]
        cost[pairs] = step * np.maximum(times, latest_above) + ranks
    cost[assigned] = step * turn[market.agent[assigned]]
    return cost

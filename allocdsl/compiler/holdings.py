"""`holdings` and `require no_worse` -> the held pairs, a threshold for each holder, and priorities that protect her."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl import ir
from allocdsl.compiler.precedence import put_first
from allocdsl.compiler.references import PAIR_VALUES
from allocdsl.compiler.rows import Rows
from allocdsl.errors import ModelError
from allocdsl.ir import Floats, Ints, Ragged


def no_worse(rows: Rows, rule: ir.Rule) -> ir.NoWorse:
    """By rank for those who get one resource at most, and in a stable matching; otherwise by total utility."""
    problem = rows.problem
    if problem.holdings is None:
        raise ModelError("`no_worse` needs an earlier allocation to compare with", rule.place, PAIR_VALUES["held"])
    held = np.flatnonzero(problem.holdings.held)
    earlier = rows.context.data.held
    assert earlier is not None
    agent, resource = np.divmod(earlier.keys, len(problem.resources))
    if len(moved := agent[problem.find_pairs(agent, resource) < 0]):  # a reserve system has dropped her other pairs
        message = f"{problem.agents.names[moved[0]]} is pinned, and so has given up the place that this would protect"
        raise ModelError(message, rule.place, "remove the pin, or that row of the holdings")
    holders = np.unique(problem.pair_agent[held])
    one_each = bool(np.all(problem.member_bounds("agent")[1][holders] <= 1)) and len(holders) == len(held)
    has_utility = problem.utility is not None or problem.value_function is not None
    if problem.rank is not None and (one_each or rows.context.is_two_sided or not has_utility):
        level = np.where(problem.rank > 0, problem.rank, problem.rank.max(initial=0) + 1)  # a pin may lack a rank
        return _by_order(rows, rule, held, level, "count of choices as good as the one held")
    if not has_utility:
        raise ModelError("`no_worse` needs a rank or a utility for each pair", rule.place, PAIR_VALUES["rank"])
    plain = problem.utility_cap is None and problem.value_function is None and problem.allow.fractions is None
    if one_each and plain and problem.utility is not None and np.all(problem.utility[held] > 0):
        order = ir.dense_ranks(-problem.utility) if len(held) else held
        return _by_order(rows, rule, held, order, "count of choices worth as much as the one held")
    measure = rows.measure(rows.utility_measure(rule.place, "`no_worse`"), [problem.singles("agent", holders)])
    return ir.NoWorse(rule, measure, _worth(problem, held, holders), np.full(len(holders), np.inf))


def protected(problem: ir.Problem) -> ir.Problem:
    """The problem in which each held pair comes first at its resource."""
    assert problem.holdings is not None
    held = problem.holdings.held
    ahead = put_first(problem, ~held, lambda pair: {"held": "yes"} if held[pair] else {})
    return replace(ahead, unprotected=(problem.priority, problem.priority_source))


def _by_order(rows: Rows, rule: ir.Rule, held: Ints, level: Ints, text: str) -> ir.NoWorse:
    """Who holds k pairs of some level or better must get k such pairs. Her rows nest, so that a flow can keep them."""
    problem = rows.problem
    span = int(level.max(initial=0)) + 1
    keys = np.sort(problem.pair_agent[held].astype(np.int64) * span + level[held])
    distinct = np.unique(keys)
    agent, worst = np.divmod(distinct, span)
    least = np.searchsorted(keys, distinct, side="right") - np.searchsorted(keys, agent * span)
    hers = problem.agent_pairs.take(agent)
    rows.spend(len(hers.index), rule.place)
    good = level[hers.index] <= worst[hers.row]
    counted = Ragged.group(hers.row[good], len(agent), hers.index[good])
    values = ir.scatter(counted.index, 1.0, problem.pair_count)
    measure = ir.Measure("sum", text, values, counted, (problem.singles("agent", agent),))
    return ir.NoWorse(rule, measure, least.astype(np.float64), np.full(len(agent), np.inf))


def _worth(problem: ir.Problem, held: Ints, holders: Ints) -> Floats:
    bundles = Ragged.group(problem.pair_agent[held], len(problem.agents), held).take(holders)
    if (function := problem.value_function) is not None:
        owned = (frozenset(problem.resources.named(problem.pair_resource[bundles[at]])) for at in range(len(holders)))
        return np.array(list(map(function.worth, problem.agents.named(holders), owned)), dtype=np.float64)
    assert problem.utility is not None
    totals = bundles.sums(problem.utility)
    return totals if problem.utility_cap is None else np.minimum(totals, problem.utility_cap.limit[holders])

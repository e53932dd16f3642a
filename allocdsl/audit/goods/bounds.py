"""Four short proofs that no allocation gives every agent, or all but a few, more than some amount."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from allocdsl.audit.goods.values import Values
from allocdsl.ir import Allocation, Bools, Check, max_by, scatter
from allocdsl.words import counted, number

_LAST_BITS = 1 + 4e-15


def check_bound(values: Values, claim: Mapping[str, Any], step: float | None) -> Check:
    bound, dropped, reason = float(claim["value"]), claim["dropped"], claim["reason"]
    if not 0 <= bound < math.inf or not isinstance(dropped, int) or not 0 <= dropped < values.agents:
        raise ValueError("a bound is out of range")
    members, function = values.named(claim["agents"]), values.function
    group = counted(members.sum(), "agent")
    if np.any(values.single < 0):
        holds, why = False, "it takes no value to be negative, and one is"
    elif reason == "everything":
        holds, why = _everything(values, members, bound, dropped), f"{group} would have no more with all the goods"
    elif reason == "singles":
        holds = not dropped and (function is None or function.submodular) and _singles(values, members, bound)
        why = f"{group} cannot each have one good worth enough, and nobody has more than m - n + 1 goods"
    elif reason == "crowd":
        holds = not dropped and function is None and _crowd(values, members, bound)
        why = f"the goods that {group} value are too few for each to have more"
    elif reason == "weights":
        holds = function is None and _weights(values, claim["agents"], bound, dropped, step)
        why = "with each agent's values times her weight, the goods are worth too little in all"
    else:
        raise ValueError(f"no proof is called {reason!r}")
    if function is not None:
        why += f", if the value function is {'submodular' if reason == 'singles' else 'monotone'} as its caller says"
    who = f"all but {counted(dropped, 'agent')}" if dropped else "everyone"
    return Check(f"no allocation gives {who} over {number(bound)}", None, holds, why if holds else f"not shown: {why}")


def _everything(values: Values, members: Bools, bound: float, dropped: int) -> bool:
    most = values.totals_of(Allocation((values.usable & members[values.problem.pair_agent]).astype(np.float64)))
    return bool(members.sum() > dropped and np.all(most[members] <= bound * (1 + 1e-12)))


def _singles(values: Values, members: Bools, bound: float) -> bool:
    """If everyone has something, nobody has over m - n + 1 goods, and so each has one worth her total over that."""
    enough = values.single * max(values.goods - values.agents + 1, 1) > bound * _LAST_BITS
    return bool(values.count_goods(enough & members[values.problem.pair_agent]) < members.sum())


def _crowd(values: Values, members: Bools, bound: float) -> bool:
    """To pass the bound, a member needs one good that does so alone, or else a certain number of the others."""
    agent = values.problem.pair_agent
    big = members[agent] & (values.single > bound * _LAST_BITS)
    small = members[agent] & (values.single > 0) & ~big
    needed = math.floor(bound * _LAST_BITS / values.single[small].max()) + 1 if small.any() else 1
    has_enough = np.bincount(agent[small], minlength=values.agents) >= needed
    return bool(values.count_goods(big) + values.count_goods(small & has_enough[agent]) // needed < members.sum())


def _weights(values: Values, named: Mapping[str, float], bound: float, dropped: int, step: float | None) -> bool:
    """To pass the bound is to reach some level. Goods cut off at that level must then cover the weighted levels."""
    problem, single = values.problem, values.single
    weight = scatter([problem.agents.index[name] for name in named], list(named.values()), values.agents)
    if not np.all((weight >= 0) & (weight < np.inf)):
        return False
    if not single.any():
        return True
    level = max(bound, single[single > 0].min())
    if step is not None:
        steps = single / step
        if not step > 0 or not np.all(np.abs(steps - np.rint(steps)) <= np.minimum(1e-14 * steps, 0.25)):
            return False
        level = max(level, (math.floor(bound / step * _LAST_BITS) + 1) * step)
    price = max_by(problem.pair_resource, weight[problem.pair_agent] * np.minimum(single, level), values.goods)
    return math.fsum(price) * (1 + 1e-13) < level * math.fsum(np.sort(weight)[: values.agents - dropped])

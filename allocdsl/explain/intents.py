"""Rules that ask what no pair can give, with the statement that the writer was probably after."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from allocdsl import words
from allocdsl.errors import Diagnostic
from allocdsl.ir import Problem, Quota, Selection, SideName
from allocdsl.syntax.near_misses import AMONG_THEMSELVES, SEVERAL_UNITS


def unsayable(problem: Problem) -> Iterator[Diagnostic]:
    """Quotas that no allocation meets since they stand for a pin, or count one pair several times."""
    for quota in filter(_counts_pairs, problem.quotas):
        other: SideName = "resource" if quota.first.side == "agent" else "agent"
        if _is_by_pair(quota) and len(rows := np.flatnonzero(quota.lower > 1)):
            message = f"{quota.label(rows[0])} is one pair, which counts 1 at most"
            yield Diagnostic(message, quota.rule.place, SEVERAL_UNITS)
        elif _is_by_pair(quota) and len(rows := np.flatnonzero((quota.lower > 0) & (quota.rows.sizes == 0))):
            if len(quota.rows) == 1:
                agent, resource = (_written(problem, quota, side) for side in ("agent", "resource"))
                hint = f"to assign it whatever the tables and `eligible` lines say, write `pin {agent} to {resource}`"
                yield Diagnostic(
                    "this quota asks for a pair that is not allowed", quota.rule.place, hint + " in its place"
                )
        elif quota.per_member and len(rows := np.flatnonzero(quota.lower > len(problem.side(other)))):
            others = words.counted(len(problem.side(other)), other)
            message = f"{quota.label(rows[0])} needs {words.number(quota.lower[rows[0]])}, and the model has {others}"
            yield Diagnostic(message, quota.rule.place, "if several units of one pair are meant: " + SEVERAL_UNITS)


def doubts(problem: Problem) -> Iterator[Diagnostic]:
    """Those, and the signs of the same wishes in a model that may well be feasible."""
    yield from unsayable(problem)
    for quota in filter(_counts_pairs, problem.quotas):
        single = quota.second is not None and all(each.place is None for each in (quota.first, quota.second))
        if (
            single
            and _is_by_pair(quota)
            and len(quota.rows)
            and np.all((quota.upper >= 2) & np.isfinite(quota.upper) & (quota.lower <= 0))
        ):
            yield Diagnostic(
                "this quota limits nothing, since one pair counts 1 at most", quota.rule.place, SEVERAL_UNITS
            )
    agents, resources = problem.agents, problem.resources
    if (
        len(agents) == len(resources) > 2
        and agents.index.keys() == resources.index.keys()
        and not any(map(str.isdigit, agents.names))
    ):
        one, other = agents.named(agents.input_order[:2])
        message = f"both sides have the same names, but giving {other} to {one} does not give {one} to {other}"
        yield Diagnostic(message, hint=AMONG_THEMSELVES)


def _counts_pairs(quota: Quota) -> bool:
    return quota.plain and not quota.pins and bool(quota.rule.line)


def _is_by_pair(quota: Quota) -> bool:
    return quota.second is not None and quota.first.singles and quota.second.singles


def _written(problem: Problem, quota: Quota, side: SideName) -> str:
    sets: Selection | None = quota.first if quota.first.side == side else quota.second
    assert sets is not None
    name = problem.side(side).names[sets.members.index[0]]
    return name if name.isidentifier() else '"' + name.replace('"', '""') + '"'

"""What `allow lottery` asks for, and the record of a lottery whose outcomes are listed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from allocdsl.ir.arrays import Floats, Ints, Ragged, positions_in
from allocdsl.ir.features import features
from allocdsl.ir.problem import Problem
from allocdsl.ir.requirements import Requirement, ShareCap, Threshold
from allocdsl.ir.rules import Quota
from allocdsl.ir.symmetry import READ
from allocdsl.ir.tolerances import COUNT_NOISE

Counted = TypeVar("Counted", Quota, Threshold)
DISTRIBUTION = "distribution"  # its key in a certificate


def each_outcome(problem: Problem) -> Problem:
    """The rules that every outcome must meet, as a problem about one whole allocation."""
    return replace(
        problem,
        quotas=tuple(quota for quota in problem.quotas if not quota.soft),
        requirements=tuple(each for each in problem.requirements if not isinstance(each, ShareCap)),
        goals=(),
        allow=replace(problem.allow, fractions=None, lottery=None, poor=None, poor_divisor=None),
    )


def as_shares(problem: Problem) -> Problem | None:
    """The same problem under `allow fractions`, if all its shares are some lottery's chances; else None.

    They are if the rules only count pairs, between whole bounds, in sets that nest on each side (Budish, Che, Kojima
    and Milgrom 2013).
    """
    if not features(problem).keys() <= READ or not all(quota.plain or quota.soft for quota in problem.quotas):
        return None
    sides: dict[str, list[Ragged]] = {"agent": [], "resource": []}
    for quota in problem.quotas:
        sides[quota.first.side] += [] if quota.soft else [quota.rows]
    requirements: list[Requirement] = []
    for each in problem.requirements:
        if isinstance(each, Threshold) and _is_count(problem, each):
            sides[each.measure.sets[0].side if each.measure.sets else "resource"].append(each.measure.rows)
            requirements.append(_rounded(each))
        elif isinstance(each, ShareCap):
            requirements.append(each)
        else:
            return None
    if not all(_nest(Ragged.stack(rows)) for rows in sides.values() if rows):
        return None
    quotas = tuple(quota if quota.soft else _rounded(quota) for quota in problem.quotas)
    return replace(problem, quotas=quotas, requirements=tuple(requirements), allow=replace(problem.allow, lottery=None))


def _is_count(problem: Problem, threshold: Threshold) -> bool:
    measure = threshold.measure
    capped = measure.is_utility and problem.utility_cap is not None
    return measure.kind == "sum" and not capped and bool(np.all(measure.values[measure.rows.index] == 1))


def _rounded(rule: Counted) -> Counted:
    return replace(rule, lower=np.ceil(rule.lower - COUNT_NOISE) + 0.0, upper=np.floor(rule.upper + COUNT_NOISE))


def _nest(rows: Ragged) -> bool:
    """Whether any two rows are disjoint or one holds the other: then a row's pairs all have the same next larger."""
    rows = rows.take(np.argsort(-rows.sizes, kind="stable"))
    order = np.argsort(rows.index, kind="stable")
    larger = np.empty(len(order), dtype=np.int64)
    larger[order] = np.where(np.diff(rows.index[order], prepend=-1) == 0, np.roll(rows.row[order], 1), -1)
    return bool(np.all(larger == larger[rows.start[rows.row]]))


@dataclass(frozen=True, eq=False)
class Distribution:
    """A lottery in two steps: pick one of the outcomes by its odds, and then let equals trade places at random.

    There are two rounds of trades, first of single agents and then of sets such as households. A round is a list of
    classes. A class has a row of agents for each unit, and its rows are shuffled.
    """

    odds: Floats
    outcomes: Ragged  # of pairs
    rounds: tuple[list[Ints], list[Ints]]

    def record(self, problem: Problem) -> dict[str, Any]:
        """As JSON. Each outcome has the `common` pairs, and those at its positions in `pairs`."""
        agents, resources = problem.agents, problem.resources
        uses = np.bincount(self.outcomes.index, minlength=problem.pair_count)
        order = np.lexsort((resources.input_position[problem.pair_resource], agents.input_position[problem.pair_agent]))
        common, varying = (
            order[uses[order] == len(self.odds)],
            order[(uses[order] > 0) & (uses[order] < len(self.odds))],
        )
        position = positions_in(varying, problem.pair_count)

        def named(pairs: Ints) -> list[list[str]]:
            names = agents.named(problem.pair_agent[pairs]), resources.named(problem.pair_resource[pairs])
            return list(map(list, zip(*names, strict=True)))

        rest = self.outcomes.keep(position >= 0)
        return {
            "common": named(common),
            "pairs": named(varying),
            "outcomes": [
                [odds, " ".join(map(str, np.sort(position[rest[at]]).tolist()))]
                for at, odds in enumerate(self.odds.tolist())
            ],
            "equals": [agents.named(units[:, 0]) for units in self.rounds[0]],
            "equal_sets": [list(map(agents.named, units)) for units in self.rounds[1]],
        }

    @classmethod
    def read(cls, problem: Problem, record: Mapping[str, Any]) -> Distribution:
        """Raises a LookupError, TypeError, ValueError or AttributeError if the record is malformed."""
        index = problem.agents.index

        def found(named: Any) -> Ints:
            agent = np.array([index[name] for name, _ in named], dtype=np.int64)
            pairs = problem.find_pairs(agent, np.array([problem.resources.index[name] for _, name in named], np.int64))
            if np.any(pairs < 0):
                raise ValueError("a pair is not allowed")
            return pairs

        common, varying, outcomes = found(record["common"]), found(record["pairs"]), []
        for _, text in record["outcomes"]:
            positions = np.array(text.split(), dtype=np.int64)
            pairs = np.sort(np.concatenate([common, varying[positions]]))
            if np.any(positions < 0) or np.any(pairs[1:] == pairs[:-1]):
                raise ValueError("an outcome has a negative position, or a pair twice")
            outcomes.append(Ragged.single(pairs))
        if not outcomes:
            raise ValueError("it lists no outcome")
        rounds = (
            [np.array([[index[name]] for name in names]) for names in record["equals"]],
            [np.array([[index[name] for name in unit] for unit in units]) for units in record["equal_sets"]],
        )
        for classes in rounds:
            listed = [agent for units in classes for agent in units.ravel().tolist()]
            if len(set(listed)) < len(listed) or not all(units.size for units in classes):
                raise ValueError("a list of equals is empty, or repeats a name")
        return cls(np.array([float(odds) for odds, _ in record["outcomes"]]), Ragged.stack(outcomes), rounds)

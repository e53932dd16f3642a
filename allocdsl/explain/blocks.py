"""Where an agent stands against the cut-off of each block of seats that she could have filled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from allocdsl.audit.choice import Choice, Filling, Role, among_holders
from allocdsl.explain.standing import Kind, Standing, shown
from allocdsl.ir import Allocation, Ints, Problem
from allocdsl.words import counted, joined, number

_ROLES: dict[Role, str] = {
    "open": "",
    "guarantee": ", a guarantee that fills before the open seats",
    "on top": ", which comes on top of the open seats",
    "passed on": ", left unused and passed on",
}


@dataclass(frozen=True)
class Missed:
    """A block that she is eligible for, and whose seats all went to agents ahead of her."""

    block: str
    role: Role
    line: int | None
    seats: int
    kind: Kind
    priority: int
    cutoff: int
    keys: Mapping[str, float | str]
    cutoff_keys: Mapping[str, float | str]

    def sentence(self, agent: str) -> str:
        line = f", line {self.line}" if self.line else ""
        block = f'the block "{self.block}" ({counted(self.seats, "seat")}{line}{_ROLES[self.role]})'
        if not self.cutoff:
            return f"{block} went to those who already held a place, or were pinned"
        return (
            f"{block} has its cut-off at priority {self.cutoff:,}{shown(self.cutoff_keys)}, "
            f"and {agent} has priority {self.priority:,}{shown(self.keys)}, {self._gap()}"
        )

    def _gap(self) -> str:
        if self.kind != "below":
            return "level but for the lottery"
        key = next(key for key in self.keys if self.keys[key] != self.cutoff_keys[key])
        hers, theirs = self.keys[key], self.cutoff_keys[key]
        if key == "rank" or isinstance(hers, str) or isinstance(theirs, str):
            return f"{counted(self.priority - self.cutoff, 'rank')} behind"
        return f"which misses it by {number(round(abs(hers - theirs), 9))} in {key}"


@dataclass(frozen=True)
class BlockStanding(Standing):
    """A standing at a resource with reserves. Its own figures are those of the block that she came nearest to."""

    blocks: tuple[Missed, ...] = ()
    not_eligible: tuple[str, ...] = ()  # the other blocks that have seats there
    stopped_by: str = ""  # a full limit that kept her from a seat that she would otherwise have had

    def sentence(self, agent: str) -> str:
        parts = [each.sentence(agent) for each in self.blocks]
        parts += [f"the limit on {self.stopped_by} is full"] if self.stopped_by else []
        names = joined([f'"{name}"' for name in self.not_eligible], "or")
        parts += [f"{agent} is not eligible for {names}"] if names else []
        return f"At {self.resource}, {'; '.join(parts)}." if parts else f"{self.resource} has no seat for {agent}."


def standings(problem: Problem, allocation: Allocation, pairs: Ints) -> list[Standing] | None:
    """One for each of these pairs; None if some resource would take her."""
    assert problem.reserves is not None
    choice = among_holders(problem, problem.reserves, allocation)
    found = [_standing(choice, pair) for pair in pairs.tolist()]
    return None if None in found else list(filter(None, found))


def _standing(choice: Choice, pair: int) -> Standing | None:
    problem, kind = choice.problem, choice.reserves.kinds[pair]
    resource = int(problem.pair_resource[pair])
    name, there = problem.resources.names[resource], [each for each in choice.fillings if each.seats[resource]]
    line = choice.reserves.rules[0].line
    if not choice.seating.usable[pair]:
        return BlockStanding(name, name, line, "closed", 0, None, 0, {}, {})
    tried = [_missed(choice, each, pair, resource) for each in there if each.admits[kind]]
    missed, stopped_by = tuple(filter(None, tried)), ""
    kinds = {each.kind for each in missed}
    if len(missed) < len(tried):
        holders = np.flatnonzero(choice.taken & (problem.pair_resource == resource))
        if Choice(problem, choice.reserves, np.union1d(holders, [pair]), choice.seating).taken[pair]:
            return None
        limits = choice.seating.limits
        limit = next((each for each in limits.row[limits.index == pair].tolist() if not choice.room[each]), None)
        if limit is None:
            return None
        quota, row = choice.seating.origins[limit]
        stopped_by = f"{quota.label(row)} ({counted(choice.seating.room[limit], 'seat')}, line {quota.rule.line})"
        *rivals, hers = choice.reserves.root.order.keys(np.append(np.intersect1d(holders, limits[limit]), pair))
        kinds.add("drawn" if hers in rivals else "below")
    overall: Kind = "drawn" if kinds - {"below"} else "below" if kinds else "closed"
    others = tuple(each.name for each in there if not each.admits[kind])
    near = min(missed, key=lambda each: (each.kind == "below", each.priority - each.cutoff), default=None)
    if near is None:
        return BlockStanding(name, name, line, overall, 0, None, 0, {}, {}, missed, others, stopped_by)
    figures = near.priority, near.cutoff, near.seats, near.keys, near.cutoff_keys
    return BlockStanding(name, near.block, near.line or line, overall, *figures, missed, others, stopped_by)


def _missed(choice: Choice, filling: Filling, pair: int, resource: int) -> Missed | None:
    """None if she would get one of its seats."""
    order, last = filling.block.order, int(filling.last[resource])
    level = choice.reserves.level(order)
    if last < 0 or (level[pair], pair) <= (level[last], last):
        return None
    keys, cutoff_keys = order.keys(np.array([pair, last]))
    kind: Kind = (
        "below" if keys != cutoff_keys or not level[last] else "tied" if level[pair] == level[last] else "drawn"
    )
    line = filling.block.rule.line if filling.block.rule else None
    seats = int(filling.seats[resource])
    return Missed(filling.name, filling.role, line, seats, kind, int(level[pair]), int(level[last]), keys, cutoff_keys)

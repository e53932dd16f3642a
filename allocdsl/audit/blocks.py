"""Stability under reserves: each resource, shown its holders and all who would rather be there, chooses its holders."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from allocdsl.audit.choice import Choice
from allocdsl.ir import Allocation, Bools, Check, Ints, Problem, Rule, mask_of
from allocdsl.ir.reserves import Reserves
from allocdsl.ir.seating import Seating, faults
from allocdsl.words import counted

_MOST_WITNESSES = 10


def waiting(problem: Problem, allocation: Allocation) -> Bools:
    """The pairs that their agents like more than what they have."""
    has = np.full(len(problem.agents), np.iinfo(np.int64).max)
    has[problem.pair_agent[allocation.assigned]] = problem.wishes[allocation.assigned]
    return (problem.wishes < has[problem.pair_agent]) & (allocation.share == 0)


def checks(problem: Problem, reserves: Reserves, allocation: Allocation, rules: list[Rule]) -> Iterator[Check]:
    """A check for each `require stable`, and one for each `reserve`."""
    share = allocation.share
    fault = next(faults(problem, reserves), None)
    if fault is not None or np.any(share[allocation.assigned] != 1):
        verdict = (None, fault.message) if fault else (False, "reserves fill whole seats, and these are shares")
        yield from (Check.of(rule, *verdict) for rule in [*rules, *reserves.rules])
        return
    choice = Choice(problem, reserves, np.flatnonzero(waiting(problem, allocation) | (share > 0)))
    blocking, dropped = np.flatnonzero(choice.taken & (share == 0)), np.flatnonzero(~choice.taken & (share > 0))
    missed: dict[Rule | None, str] = {}
    for filling in choice.fillings:
        if len(wronged := filling.chosen[share[filling.chosen] == 0]):
            missed.setdefault(filling.block.rule, _told(problem, int(wronged[0]), filling.name, dropped))
    if len(blocking):
        detail = f"{counted(len(blocking), 'blocking pair')}: {next(iter(missed.values()))}"
    elif len(dropped):
        agent, resource = problem.named(dropped[:1])[0]
        detail = f"{resource} holds {agent}, but has no seat that {agent} may fill"
    else:
        detail = "no blocking pair"
    shown = [{"agent": agent, "resource": resource} for agent, resource in problem.named(blocking[:_MOST_WITNESSES])]
    witness = {"blocking": shown, "count": len(blocking)}
    holds = not (len(blocking) or len(dropped))
    yield from (Check.of(rule, holds, detail, None if holds else witness) for rule in rules)
    intruders = dropped[~np.isin(problem.pair_resource[dropped], problem.pair_resource[blocking])]
    for block in reserves.blocks:
        if block.rule and block.keeps and len(there := intruders[block.applies[problem.pair_resource[intruders]]]):
            agent, resource = problem.named(there[:1])[0]
            missed.setdefault(block.rule, f"{resource} holds {agent}, although unused seats must stay empty")
    yield from (
        Check.of(rule, rule not in missed, missed.get(rule, reserves.meanings[rule])) for rule in reserves.rules
    )


def best_for_agents(problem: Problem, reserves: Reserves) -> Ints:
    """The pairs of the stable matching that agents like best, by rounds of proposals to the audit's own choice."""
    seating, lists = Seating.of(problem), np.lexsort((problem.wishes, problem.pair_agent))
    start = problem.agent_pairs.start
    pointer, held = start[:-1].copy(), np.zeros(0, dtype=np.int64)
    moving: Ints = np.arange(len(pointer))
    while len(moving := moving[pointer[moving] < start[moving + 1]]):
        new = lists[pointer[moving]]
        rivals = mask_of(problem.pair_resource[new], len(problem.resources))[problem.pair_resource[held]]
        shown = np.sort(np.concatenate([held[rivals], new]))
        taken = Choice(problem, reserves, shown, seating).taken[shown]
        held, moving = np.concatenate([held[~rivals], shown[taken]]), problem.pair_agent[shown[~taken]]
        pointer[moving] += 1
    return held


def _told(problem: Problem, pair: int, block: str, dropped: Ints) -> str:
    agent, resource = problem.named(np.array([pair]))[0]
    others = dropped[problem.pair_resource[dropped] == problem.pair_resource[pair]]
    instead = f", and turn down {problem.agents.names[problem.pair_agent[others[0]]]}" if len(others) else ""
    return f'{agent} would rather be at {resource}, which would give {agent} a seat in the block "{block}"{instead}'

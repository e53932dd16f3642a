"""Nearly envy-free division on made-up utilities: all nine families, growth, and two agents beside fairpyx.

Times are within one process, from the model's text to the audited result, except where a row says "whole command".
"""

from __future__ import annotations

import json
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import allocdsl
from benchmarks import harness
from benchmarks.divisions import FAMILIES, Division, division
from benchmarks.harness import Figure

NEAR = "require pareto_optimal\nrequire near_envy_free"
EF11 = "require pareto_optimal\nrequire ef11"
FAIRPYX = "fairpyx==0.1"
PEER = Path(__file__).parent / "peers" / "two_agents_by_fairpyx.py"


def measure(quick: bool) -> Iterator[Figure]:
    _certified(division("goods", 2, 10), NEAR)  # so that no figure pays for imports
    items, seeds = (30, 1) if quick else (100, 10)
    for agents in (2, 3) if quick else (2, 3, 4, 5, 6):
        yield _families(agents, items, seeds)
    yield from _growth([(3, 30), (4, 60)] if quick else [(6, 100), (6, 1_000), (12, 100), (12, 300), (12, 1_000)])
    for items in (20,) if quick else (100, 1_000):
        yield from _two_agents(items, seeds=2 if items == 100 else 1)


def _certified(case: Division, rules: str) -> float | None:
    """The seconds to an answer whose certificate the audit accepts with no solver; None if there was none."""
    text = case.text(rules)
    seconds, result = harness.timed(lambda: allocdsl.compile(text).solve())
    certified = result.status == "optimal" and result.method == "weight-walk" and result.to_dict()["backend"] is None
    return seconds if certified else None


def _families(agents: int, items: int, seeds: int) -> Figure:
    times = [_certified(division(family, agents, items, seed), NEAR) for family in FAMILIES for seed in range(seeds)]
    solved = [seconds for seconds in times if seconds is not None]
    note = "the baseline is the number of instances"
    if solved:
        note += f"; median {statistics.median(solved):.3f} s, worst {max(solved):.2f} s"
    name = f"{agents} agents, {items} items, nine families: solved and certified"
    return Figure(name, len(solved), len(times), target=1, note=note, unit="", at_least=True)


def _growth(sizes: list[tuple[int, int]]) -> Iterator[Figure]:
    baseline = None
    for agents, items in sizes:
        times = {family: _certified(division(family, agents, items), NEAR) for family in FAMILIES}
        solved = {family: seconds for family, seconds in times.items() if seconds is not None}
        total = sum(solved.values()) if len(solved) == len(times) else None
        if (agents, items) == sizes[0]:
            baseline = total
            continue
        note = f"the baseline is {sizes[0][0]} agents and {sizes[0][1]} items; {len(solved)} of 9 certified"
        if solved:
            slowest = max(solved, key=solved.__getitem__)
            note += f"; median {statistics.median(solved.values()):.2f} s, worst {solved[slowest]:.2f} s ({slowest})"
        yield Figure(f"{agents} agents, {items:,} items: one of each family, in all", total, baseline, note=note)


def _two_agents(items: int, seeds: int) -> Iterator[Figure]:
    cases = [division(family, 2, items, seed) for family in FAMILIES for seed in range(seeds)]
    ours = [_certified(case, EF11) for case in cases]
    with harness.workspace() as folder:
        (folder / "all.json").write_text(json.dumps(list(map(_for_fairpyx, cases))))
        theirs = harness.peer([FAIRPYX], PEER, folder / "all.json").json
        (folder / "one.json").write_text(json.dumps([_for_fairpyx(cases[0])]))
        (folder / "one.alloc").write_text(cases[0].text(EF11))
        command = harness.command("solve", folder / "one.alloc", "--json", repeats=3)
        peer = harness.peer([FAIRPYX], PEER, folder / "one.json", repeats=3)
    holds = [
        answer["bundles"] is not None and allocdsl.compile(case.text(EF11)).verify(answer["bundles"]).holds
        for case, answer in zip(cases, theirs, strict=True)
    ]
    missing = sum(answer["bundles"] is None for answer in theirs)
    yield Figure(
        f"2 agents, {items:,} items, EF[1,1] and Pareto optimal: {len(cases)} instances in all",
        None if None in ours else sum(seconds or 0.0 for seconds in ours),
        sum(answer["seconds"] for answer in theirs),
        note=f"fairpyx on ready dictionaries, stopped at 5 s; it gave no answer to {missing}, and {sum(holds)} of its "
        "answers pass our audit. Ours includes parsing and the audit",
    )
    name = f"2 agents, {items:,} items, mixed signs: whole command"
    answered = peer.json[0]["bundles"] is not None
    note = "a script that calls fairpyx" + ("" if answered else ", which gave no answer in 5 s")
    yield Figure(name, command.seconds, peer.seconds if answered else None, note=note)


def _for_fairpyx(case: Division) -> dict[str, Any]:
    items = [f"i{item}" for item in range(len(case.category))]
    return {
        "valuations": {f"a{at}": dict(zip(items, row, strict=True)) for at, row in enumerate(case.utility.tolist())},
        "item_categories": {item: f"k{kind}" for item, kind in zip(items, case.category, strict=True)},
        "category_capacities": {f"k{kind}": int(case.cap[kind]) for kind in set(case.category.tolist())},
    }


if __name__ == "__main__":
    harness.main(measure)

"""Reserve systems, as whole commands on the made-up workload reserve(n)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks import harness, workloads
from benchmarks.harness import BenchmarkError, Figure


def measure(quick: bool) -> Iterator[Figure]:
    yield from _least_rank_sum(20_000 if quick else 1_000_000, 1 if quick else 2, None if quick else 3)
    yield from _other_questions(4_000 if quick else 100_000, 1 if quick else 3)


def _least_rank_sum(agents: int, repeats: int, target: float | None) -> Iterator[Figure]:
    data = workloads.reserve(agents)
    seconds, assigned = harness.bare_flow(data.agent, data.category, data.priority, data.capacity, repeats)
    with harness.workspace() as folder:
        ours = harness.command("solve", data.write(folder), "--json", repeats=repeats)
    result, least = _optimal(ours), int(data.priority[assigned].sum())
    harness.agree("the number served", len(result["assignment"]), len(assigned), 0)
    harness.agree("the rank sum", result["goals"][0]["value"], least, 0)
    name = f"reserve({agents:,}), least rank sum"
    yield Figure(name, ours.seconds, seconds, target, f"the bare flow; both give {least:,}")
    yield Figure(f"{name}, memory", ours.peak_mb, 3000, 1, "the limit of 3 GB", unit="MB")


def _other_questions(agents: int, repeats: int) -> Iterator[Figure]:
    data = workloads.reserve(agents)
    with harness.workspace() as folder:
        model = data.write(folder)
        plain = harness.command("solve", model, "--json", repeats=repeats)
        unanimous = harness.command("solve", model, "--json", "--unanimous", repeats=repeats)
        model = data.write(folder, "require satisfactory\nminimize max(priority)")
        leximax = harness.command("solve", model, "--json", repeats=repeats)

    most, worst = len(_optimal(plain)["assignment"]), _optimal(leximax)["goals"][0]["value"]
    if not _most_served(data, data.priority < worst) < _most_served(data, data.priority <= worst) == most:
        raise BenchmarkError(f"the bare flow does not confirm {worst} as the best worst rank")
    note = f"our rank-sum run; the bare flow confirms the worst rank, {worst:,}"
    yield Figure(f"reserve({agents:,}), leximax", leximax.seconds, plain.seconds, 10, note)

    found = {row["agent"] for row in _optimal(unanimous)["unanimous"]}
    served = {row["agent"] for row in plain.json["assignment"]}
    sample = _hardest(data, found, last=True) + _hardest(data, served - found, last=False)
    for agent in sample:
        if (_most_served(data, _without(data, agent)) < most) != (f"a{agent}" in found):
            raise BenchmarkError(f"the bare flow disagrees on whether a{agent} is unanimous")
    note = f"our rank-sum run; {len(found):,} agents, and a flow confirms each of {len(sample)} at the margin"
    yield Figure(f"reserve({agents:,}), unanimous agents", unanimous.seconds, plain.seconds, 10, note)


def _optimal(timing: harness.Timing) -> dict:
    result = timing.json
    if result["status"] != "optimal":
        raise BenchmarkError(f"the status is {result['status']}")
    return result


def _most_served(data: workloads.Reserve, kept: np.ndarray) -> int:
    return len(harness.bare_flow(data.agent[kept], data.category[kept], 0 * data.agent[kept], data.capacity)[1])


def _hardest(data: workloads.Reserve, names: set[str], last: bool, count: int = 10) -> list[int]:
    """Those of these agents whose best rank is the last, or the first."""
    best = np.minimum.reduceat(data.priority, np.flatnonzero(np.diff(data.agent, prepend=-1)))
    return sorted((int(name[1:]) for name in names), key=lambda agent: (best[agent], agent), reverse=last)[:count]


def _without(data: workloads.Reserve, agent: int) -> np.ndarray:
    """The pairs that are left once she, and all below her on her lists, are struck."""
    cut = np.full(len(data.capacity), np.inf)
    cut[data.category[data.agent == agent]] = data.priority[data.agent == agent]
    return data.priority < cut[data.category]


if __name__ == "__main__":
    harness.main(measure)

"""An infeasible city, explained with its repairs, against solving the feasible one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks import harness, workloads


def measure(quick: bool) -> Iterator[harness.Figure]:
    name, size = ("town", workloads.TOWN) if quick else ("city", workloads.CITY)
    feasible, repeats = workloads.district(*size), 1 if quick else 3
    with harness.workspace() as folder:
        solved = harness.command("solve", feasible.write(folder), "--json", repeats=repeats)
        for kind, district in (("everywhere", _short_everywhere(feasible)), ("in one part", _short_locally(feasible))):
            explained = harness.command("solve", district.write(folder), "--json", repeats=repeats, statuses=(3,))
            explanation = explained.json["explanation"]
            _, placed = harness.bare_flow(district.student, district.school, 0 * district.school, district.capacity)
            short = size[0] - len(placed)
            moved = [
                sum(abs(row["to"] - row["from"]) for change in repair["changes"] for row in change["rows"])
                for repair in explanation["repairs"]
            ]
            harness.agree("the seats to add, and the students to leave out", moved, [short, short])
            harness.agree("whether the conflict is minimal", explanation["minimal"], True)
            note = f"whole commands; the baseline solves the feasible {name}; {short:,} short, as a bare flow confirms"
            yield harness.Figure(f"{name}, short of seats {kind}", explained.seconds, solved.seconds, 2, note)


def _short_everywhere(district: workloads.District) -> workloads.District:
    return replace(district, capacity=district.capacity * 9 // 10)


def _short_locally(district: workloads.District) -> workloads.District:
    """Seats are enough in all, but many students list only the popular schools, which have few."""
    listed = np.bincount(district.school)
    popular = listed >= np.quantile(listed, 0.2)
    capacity = np.where(popular, district.capacity // 10, 20 * district.capacity)
    return replace(district, capacity=capacity)


if __name__ == "__main__":
    harness.main(measure)

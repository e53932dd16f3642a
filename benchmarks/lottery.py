"""Finding shares and drawing from them, against the bare flow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks import harness, workloads
from benchmarks.harness import Figure


def measure(quick: bool) -> Iterator[Figure]:
    name, size = ("town", workloads.TOWN) if quick else ("city", workloads.CITY)
    district = workloads.district(*size)
    cost = -np.rint(district.utility * 10**workloads.DECIMALS)
    bare, _ = harness.bare_flow(district.student, district.school, cost, district.capacity, repeats=2)
    for what, statements in (
        ("shares capped at 1/3", "require share <= 1/3\nmaximize sum(utility)"),
        ("max-min shares for groups", f"maximize min of mean(utility) over {district.groups}"),
    ):
        with harness.workspace() as folder:
            ours = harness.command("draw", district.write(folder, f"allow fractions\n{statements}"), "--json")
        result = ours.json
        if not result["holds"] or len(result["assignment"]) != size[0]:
            raise harness.BenchmarkError(f"the draw from {what} does not place everyone within the rules")
        note = f"against the bare flow; {len(result.get('chances', ())):,} pairs left to chance"
        yield Figure(f"{name}, {what} and a draw, whole command", ours.seconds, bare, note=note)


if __name__ == "__main__":
    harness.main(measure)

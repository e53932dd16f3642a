"""A sweep on two cores, against the same sweep on one."""

from __future__ import annotations

from collections.abc import Iterator

from benchmarks import harness, workloads
from benchmarks.harness import Figure

STATEMENTS = "param floor = 0\neligible where utility >= floor * 0.001\nmaximize sum(utility)"


def measure(quick: bool) -> Iterator[Figure]:
    name, size, floors = ("town", workloads.TOWN, 8) if quick else ("city", workloads.CITY, 24)
    with harness.workspace() as folder:
        model = workloads.district(*size).write(folder, STATEMENTS)
        grid = ["--set", "floor=" + ",".join(map(str, range(floors))), "--json", "-o", folder / "rows.csv"]
        one, two = (harness.command("sweep", model, *grid, "--jobs", jobs) for jobs in "12")
    if one.json != two.json or any(row["status"] != "optimal" for row in one.json["rows"]):
        raise harness.BenchmarkError("the two sweeps differ, or a scenario has no proven optimum")
    note = f"against --jobs 1; {one.seconds / two.seconds:.2f} times as fast, and the target is 1.6; same rows"
    yield Figure(
        f"{name}, sweep of {floors} scenarios, --jobs 2", two.seconds, one.seconds, None if quick else 1 / 1.6, note
    )


if __name__ == "__main__":
    harness.main(measure)

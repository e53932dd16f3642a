"""Stable matching on made-up strict lists, beside the libraries algmatch and matching."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import allocdsl
from benchmarks import harness, workloads
from benchmarks.harness import BenchmarkError, Figure

PEERS = ("algmatch==1.5.2", "matching==1.4.3")
SCRIPT = Path(__file__).parent / "peers" / "stable_by_libraries.py"
MODEL = """
resources from schools
preferences from wishes
priorities from orders
quota each agent gets at most 1
quota each resource takes at most resource.capacity
require stable
"""
SUPERVISORS = """
groups supervisor = resources by supervisor from staff
quota each supervisor takes at most supervisor.load
"""


def measure(quick: bool) -> Iterator[Figure]:
    students, schools = (500, 20) if quick else (10_000, 100)
    yield _compare(students, schools, "algmatch", target=None if quick else 50)
    yield _compare(students, schools, "matching")
    yield _compare(students // 5, schools, "algmatch", proposing="resources")
    for proposing in ("agents", "resources"):
        yield _compare(students // 5, schools, "algmatch", supervised=True, proposing=proposing)


def _compare(
    students: int,
    schools: int,
    library: str,
    supervised: bool = False,
    proposing: str = "agents",
    target: float | None = None,
) -> Figure:
    """How many times as long the library takes from its lists as we take from a compiled model, audit included."""
    tables, instance = _market(students, schools, supervised)
    timings = []
    for _ in range(3):  # compiled anew, so that no run gains from what an earlier one has cached
        model = allocdsl.compile(MODEL + SUPERVISORS * supervised, data=tables)
        timings.append(harness.timed(lambda model=model: model.solve(proposing=proposing)))
    seconds, result = min(timings, key=lambda timing: timing[0])
    with harness.workspace() as folder:
        (folder / "instance.json").write_text(json.dumps(instance))
        theirs = harness.peer(PEERS, SCRIPT, library, folder / "instance.json", proposing).json
    if {student: int(got[0]) for student, got in result.assignment.items() if got} != theirs["matching"]:
        raise BenchmarkError(f"{library} gives another matching")
    name = (
        f"stable, {students:,} x {schools}{' with supervisors' * supervised}, {proposing} propose: speed over {library}"
    )
    note = f"the same matching; our solve and audit take {seconds:.3g} s, and {library} {theirs['seconds']:.3g} s"
    return Figure(name, 1 / seconds, 1 / theirs["seconds"], target, note, unit="solves/s", at_least=True)


def _market(students: int, schools: int, supervised: bool) -> tuple[dict, dict]:
    """Six choices each. Every school, or every supervisor of four, has its own random order of students."""
    district = workloads.district(students, schools, 1, 6)
    student, school, capacity = district.student, district.school, district.capacity
    supervisor = np.arange(schools) // (4 if supervised else 1)
    merit = np.random.default_rng(1).permuted(np.tile(np.arange(students), (supervisor[-1] + 1, 1)), axis=1)
    lists = school[np.lexsort((-district.utility, student))].reshape(students, 6)
    applicants = [np.unique(student[supervisor[school] == each]) for each in range(len(merit))]
    instance = {
        "lists": lists.tolist(),
        "orders": [some[np.argsort(order[some])].tolist() for some, order in zip(applicants, merit, strict=True)],
        "capacity": capacity.tolist(),
    }
    tables = {
        "schools": {"name": np.arange(schools), "capacity": capacity, "supervisor": supervisor},
        "wishes": {"student": student, "school": lists.ravel(), "rank": np.tile(np.arange(1, 7), students)},
        "orders": {"school": school, "student": student, "rank": merit[supervisor[school], student] + 1},
    }
    if supervised:
        load = (np.bincount(supervisor, capacity) * 0.85).astype(np.int64)
        instance |= {"supervisor": supervisor.tolist(), "load": load.tolist()}
        tables["staff"] = {"name": np.arange(len(load)), "load": load}
    return {name: {key: column.tolist() for key, column in table.items()} for name, table in tables.items()}, instance


if __name__ == "__main__":
    harness.main(measure)

"""Total utility and rank profiles: against the bare flow, against start-up, and against two peers."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import harness, workloads
from benchmarks.harness import Figure

PEERS = Path(__file__).parent / "peers"
FAIRPYX = "fairpyx==0.1"
MATCHINGPROBLEMS = "matchingproblems==" + ("1.4" if sys.version_info >= (3, 12) else "1.2")  # the latest for each

SMALL_MODEL = """
preferences {
  ann: north > south
  bob: north > east > south
  cy: south = east
}
quota each agent gets exactly 1
quota each resource takes at most 1
maximize top_ranks
"""

PROJECTS_MODEL = """
resources from "projects.csv"
preferences from "choices.csv"
groups supervisor = resources by supervisor
quota each agent gets at most 1
quota each resource takes at most resource.places
quota each supervisor takes at most {load}
maximize count
{goal}
"""


def measure(quick: bool) -> Iterator[Figure]:
    yield from _start_up(3 if quick else 10)
    yield from _total(*(("town", workloads.TOWN, 1) if quick else ("city", workloads.CITY, 3)))
    yield from _fairpyx((1_000, 20, 1, 6) if quick else workloads.TOWN)
    for students in (100,) if quick else (100, 2_000):
        yield from _matchingproblems(students)


def _start_up(repeats: int) -> Iterator[Figure]:
    with harness.workspace() as folder:
        (folder / "small.alloc").write_text(SMALL_MODEL)
        ours = harness.command("solve", folder / "small.alloc", repeats=repeats)
    bare = harness.process([sys.executable, "-c", "import numpy, highspy"], repeats)
    yield Figure("small inline model, whole command", ours.seconds, bare.seconds, 3, "against `import numpy, highspy`")


def _total(name: str, size: tuple[int, int, int, int], repeats: int) -> Iterator[Figure]:
    district = workloads.district(*size)
    cost = -np.rint(district.utility * 10**workloads.DECIMALS)
    bare, assigned = harness.bare_flow(district.student, district.school, cost, district.capacity, repeats)
    with harness.workspace() as folder:
        ours = harness.command("solve", district.write(folder), "--json", repeats=repeats)
    harness.agree("the total utility", _optimum(ours), district.utility[assigned].sum(), 1e-12)
    target = 3 if name == "city" else None
    yield Figure(
        f"{name}, total utility, whole command", ours.seconds, bare, target, "against the bare flow; same total"
    )
    yield Figure(f"{name}, total utility, peak memory", ours.peak_mb, 1000, 1, "against 1 GB", unit="MB")


def _fairpyx(size: tuple[int, int, int, int]) -> Iterator[Figure]:
    with harness.workspace() as folder:
        ours = harness.command("solve", workloads.district(*size).write(folder), "--json", repeats=2)
        theirs = harness.peer([FAIRPYX], PEERS / "utilitarian_by_fairpyx.py", folder)
    harness.agree("the total utility", _optimum(ours), theirs.json, 1e-12)
    note = f"against {FAIRPYX.replace('==', ' ')}; same total"
    yield Figure(f"total utility, {size[0]:,} students and {size[1]} schools", ours.seconds, theirs.seconds, 1, note)


def _matchingproblems(students: int) -> Iterator[Figure]:
    for goal, flag in (("maximize top_ranks", "-gre"), ("minimize bottom_ranks", "-gen")):
        with harness.workspace() as folder:
            ours = harness.command("solve", _projects(folder, students, goal), "--json", repeats=3)
            script = PEERS / "profile_by_matchingproblems.py"
            repeats = 3 if students < 1_000 else 1
            theirs = harness.peer([MATCHINGPROBLEMS], script, folder / "instance.txt", flag, repeats=repeats)
        harness.agree("the profile", _optimum(ours), theirs.json, 0)
        note = f"against {MATCHINGPROBLEMS.replace('==', ' ')}; same profile"
        yield Figure(f"`{goal}`, {students:,} students with supervisors", ours.seconds, theirs.seconds, 1, note)


def _projects(folder: Path, students: int, goal: str) -> Path:
    """Students rank six projects of three places; a supervisor has five projects and takes eleven students."""
    projects, places, each, load = students // 2, 3, 5, 11
    district = workloads.district(students, projects, 1, 6)
    ranked = np.take_along_axis(district.school.reshape(-1, 6), np.argsort(-district.utility.reshape(-1, 6)), 1) + 1
    choices = (f"{s},{project},{rank}" for s, row in enumerate(ranked, 1) for rank, project in enumerate(row, 1))
    files = {
        "choices.csv": ["student,project,rank", *choices],
        "projects.csv": ["project,places,supervisor", *(f"{p + 1},{places},{p // each + 1}" for p in range(projects))],
        "instance.txt": [
            f"{students} {projects} {projects // each}",
            *(f"{s}: {' '.join(map(str, row))}" for s, row in enumerate(ranked, 1)),
            *(f"{p + 1}: 0: {places}: {p // each + 1}" for p in range(projects)),
            *(f"{supervisor + 1}: 0: {load}: {load}:" for supervisor in range(projects // each)),
        ],
        "projects.alloc": [PROJECTS_MODEL.format(load=load, goal=goal)],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n")
    return folder / "projects.alloc"


def _optimum(timing: harness.Timing) -> float | list[float]:
    result = timing.json
    if result["status"] != "optimal":
        raise harness.BenchmarkError(f"the status is {result['status']}")
    return result["goals"][-1]["value"]


if __name__ == "__main__":
    harness.main(measure)

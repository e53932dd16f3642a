"""The exact method: mixed teams beside a hand-written PuLP model, and leximin beside cvxpy-leximin."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import allocdsl
from benchmarks import harness, workloads
from benchmarks.harness import Figure

PEERS = Path(__file__).parent / "peers"
SHARED = harness.ROOT.parent / "shared"
PULP_SECONDS = 90

MIXED_TEAMS = """\
agents from "student_info.csv"
resources from "project_capacity.csv"
utility matrix from "student_preference.csv"
groups gender = agents by gender
quota each agent gets exactly 1
quota seats: each resource takes 4 to resource.capacity or none
quota mixed: each resource takes at least 35% from each gender
maximize sum(utility)
"""


def measure(quick: bool) -> Iterator[Figure]:
    yield mixed_teams(quick)
    agents, items = (4, 10) if quick else (6, 15)
    utility = workloads.goods(agents, items).utility
    yield leximin_of_goods(utility, whole=True)
    yield leximin_of_goods(workloads.goods(*((4, 10) if quick else (15, 45))).utility, whole=False)
    yield leximin_of_places(6 if quick else 15)


def mixed_teams(quick: bool) -> Figure:
    """On the WPI project-centre data where that is beside the project, and else on made-up data like it."""
    with harness.workspace() as folder:
        name, model, tables = "wpi-mixed", SHARED / "models/wpi-mixed.alloc", SHARED / "data/wpi/2019"
        if quick or not model.is_file():
            students = 100 if quick else 1100
            name, model, tables = (
                f"mixed teams, {students:,} made-up students",
                _made_up_teams(folder, students),
                folder,
            )
        ours = harness.command("solve", model, "--json")
        theirs = harness.peer(["pulp==3.3.2"], PEERS / "mixed_by_pulp.py", tables, str(PULP_SECONDS))
    value, proven = ours.json["goals"][0]["value"], ours.json["status"] == "optimal"
    if proven and theirs.json["proven"]:
        harness.agree(name, value, theirs.json["value"])
    elif proven and (theirs.json["value"] or 0) > value + 1e-6:
        raise harness.BenchmarkError(f"{name}: PuLP found {theirs.json['value']}, above our optimum of {value}")
    state = "proven" if theirs.json["proven"] else f"not proven at its limit of {PULP_SECONDS} s"
    note = f"whole command, {value} {ours.json['status']}; hand-written PuLP with CBC: {theirs.json['value']}, {state}"
    return Figure(name, ours.seconds if proven else None, theirs.seconds, 1.0, note)


def leximin_of_goods(utility: np.ndarray, whole: bool) -> Figure:
    agent, resource = np.indices(utility.shape).reshape(2, -1)
    case = {"agent": agent, "resource": resource, "utility": utility.ravel(), "capacity": np.ones(utility.shape[1])}
    with harness.workspace() as folder:
        goal = "maximize leximin over each agent" + ("" if whole else "\nallow fractions")
        model = allocdsl.load(workloads.Goods(utility).write(folder, goal))
    return _leximin(f"leximin, goods{utility.shape}{'' if whole else ' in fractions'}", model, case, whole, False)


def leximin_of_places(students: int) -> Figure:
    district = workloads.district(students, 8, 1, 4)
    district = replace(district, utility=np.ceil(district.utility * 10))
    case = {"agent": district.student, "resource": district.school, "utility": district.utility}
    with harness.workspace() as folder:
        model = allocdsl.load(district.write(folder, "maximize leximin over each agent"))
    return _leximin(f"leximin, {students} students", model, case | {"capacity": district.capacity}, True, True)


def _leximin(name: str, model: allocdsl.Model, case: dict[str, np.ndarray], whole: bool, one_each: bool) -> Figure:
    seconds, result = harness.timed(lambda: model.solve(method="exact").to_dict(), repeats=2)
    with harness.workspace() as folder:
        data = {key: array.tolist() for key, array in case.items()} | {"whole": whole, "one_each": one_each}
        (folder / "case.json").write_text(json.dumps(data))
        packages = ["cvxpy-leximin==0.5", "highspy"]
        theirs = harness.peer(packages, PEERS / "leximin_by_cvxpy.py", folder / "case.json").json
    harness.agree(name, result["goals"][0]["value"], theirs["values"], 1e-5)
    note = "the solve alone; cvxpy-leximin's ordered outcomes over HiGHS, with the same values"
    return Figure(name, seconds if result["status"] == "optimal" else None, theirs["seconds"], 1.0, note)


def _made_up_teams(folder: Path, students: int) -> Path:
    random, centres = np.random.default_rng(0), students // 20
    liking = random.random((students, centres)) * random.uniform(0.7, 1.2, centres)
    utility = (liking > 0.75) * 0.5 + (liking > 0.9) * 0.5
    tables = {
        "student_info": ["student,gender", *(f"s{at},{'fm'[int(random.random() > 0.44)]}" for at in range(students))],
        "project_capacity": ["centre,capacity", *(f"c{at},{random.choice([20, 24, 26])}" for at in range(centres))],
        "student_preference": [
            ",".join(["student", *(f"c{at}" for at in range(centres))]),
            *(",".join([f"s{at}", *map(str, row)]) for at, row in enumerate(utility.tolist())),
        ],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    (folder / "mixed.alloc").write_text(MIXED_TEAMS, encoding="utf-8")
    return folder / "mixed.alloc"


if __name__ == "__main__":
    harness.main(measure)

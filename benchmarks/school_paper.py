"""The experiments of Santhini, Munagala, Nasre and Sankar (2025), beside their published figures.

Table 1 counts the seats added to reach the fractional Nash optimum; Appendix C, to meet a signature. The instances are
made up as in their Section 4.1. It gives the capacities in two ways, "equal capacity 100" and "set by an LP"; every
school has 100 here. An instance in which those cannot seat everyone is drawn again.

The published figures are a yardstick and no check. The number of seats depends on how exactly the optimum is found,
since that decides how many students its vertex splits, and on the capacities.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

import allocdsl
from benchmarks import harness
from benchmarks.harness import Figure

STUDENTS, SCHOOLS, GROUPS, CAPACITY, RANKS = 1_000, 10, 7, 100, 8

RULES = f"""
quota each agent gets exactly 1
quota each resource takes at most {CAPACITY}
allow extra_seats
"""
# The published mean and range, and the most that our mean may be as a multiple of that.
TABLE_1 = {
    "core": (0.66, "0 to 1", 1),
    "min-extra-seats": (0.66, "0 to 1", None),
    "gap": (2.3, "0 to 6", None),
    "frosting": (1.24, "0 to 6", None),
}
APPENDIX_C = {"gap": (0.53, "at most 4"), "frosting": (0.07, "at most 2"), "core": (0.07, "frosting's")}


def measure(quick: bool) -> Iterator[Figure]:
    count = 4 if quick else 100
    yield from _table_1(count, None if quick else 1)
    yield from _appendix_c(count)


def _matched(student: np.ndarray, school: np.ndarray) -> int:
    """The size of a largest matching on these pairs."""
    source, sink = STUDENTS + SCHOOLS, STUDENTS + SCHOOLS + 1
    tail = np.concatenate([student, np.full(STUDENTS, source), STUDENTS + np.arange(SCHOOLS)])
    head = np.concatenate([STUDENTS + school, np.arange(STUDENTS), np.full(SCHOOLS, sink)])
    room = np.concatenate([np.ones(len(student) + STUDENTS), np.full(SCHOOLS, CAPACITY)]).astype(np.int32)
    graph = csr_array((room, (tail.astype(np.int32), head.astype(np.int32))), shape=(sink + 1, sink + 1))
    return int(maximum_flow(graph, source, sink).flow_value)


def _pairs(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    while True:
        listed = random.random((STUDENTS, SCHOOLS)) < 3 / SCHOOLS
        alone = np.flatnonzero(~listed.any(axis=1))
        listed[alone, random.integers(SCHOOLS, size=len(alone))] = True
        student, school = np.nonzero(listed)
        if _matched(student, school) == STUDENTS:
            return student, school


def _table(student: np.ndarray, school: np.ndarray, value: np.ndarray) -> dict[str, list[Any]]:
    return {"agent": [f"s{at}" for at in student], "resource": [f"c{at}" for at in school], "value": value.tolist()}


def nash_instance(seed: int) -> allocdsl.Model:
    random = np.random.default_rng([1, seed])
    student, school = _pairs(random)
    utility = random.random(len(student)) * random.random(SCHOOLS)[school]
    member = random.random((GROUPS, STUDENTS)) < random.random((GROUPS, 1))
    students = {"name": [f"s{at}" for at in range(STUDENTS)]}
    students |= {f"in_g{group}": row.astype(int).tolist() for group, row in enumerate(member)}
    groups = "\n".join(f"group g{group} = agents where in_g{group} == 1" for group in range(GROUPS))
    goal = "maximize nash over " + ", ".join(f"g{group}" for group in range(GROUPS))
    text = f"agents from students\nutility from values\n{groups}{RULES}{goal}"
    return allocdsl.compile(text, data={"students": students, "values": _table(student, school, utility)})


def signature_instance(seed: int) -> allocdsl.Model:
    random = np.random.default_rng([2, seed])
    student, school = _pairs(random)
    rank = np.empty(len(student), dtype=int)
    rank[np.lexsort((random.random(len(student)), student))] = np.arange(len(student)) - np.searchsorted(
        student, student
    )
    most = [_matched(student[rank <= level], school[rank <= level]) for level in range(RANKS)]
    signature = [int(random.integers(np.ceil(0.9 * most[0]), most[0] + 1))]
    for reachable in most[1:]:
        signature.append(int(random.integers(reachable - sum(signature) + 1)))
    text = f"preferences from ranks{RULES}require signature {', '.join(map(str, signature))}"
    return allocdsl.compile(text, data={"ranks": _table(student, school, rank + 1)})


def _solved(model: allocdsl.Model, method: str) -> tuple[int, dict[str, Any]]:
    result = model.solve(method=method).to_dict()
    if result["status"] not in ("optimal", "feasible"):
        raise harness.BenchmarkError(f"{method} ended {result['status']}")
    return sum(result["extra_seats"].values()), result


def _table_1(count: int, target: float | None) -> Iterator[Figure]:
    added: dict[str, list[int]] = {method: [] for method in TABLE_1}
    proven = dict.fromkeys(TABLE_1, 0)
    for seed in range(count):
        model = nash_instance(seed)
        for method, seats in added.items():
            number, result = _solved(model, method)
            seats.append(number)
            proven[method] += result["status"] == "optimal"
        if not added["min-extra-seats"][-1] <= added["core"][-1] <= min(added["gap"][-1], added["frosting"][-1]):
            raise harness.BenchmarkError(f"instance {seed}: the methods are out of order")
    for method, seats in added.items():
        published, spread, bounded = TABLE_1[method]
        note = f"against the published mean; from {min(seats)} to {max(seats)} (published: {spread}); "
        note += f"proven fewest in {proven[method]} of {count}"
        yield Figure(f"Table 1, {method}", float(np.mean(seats)), published, bounded and target, note, "seats")


def _appendix_c(count: int) -> Iterator[Figure]:
    """Seats are averaged over the instances whose relaxation is feasible within the capacities."""
    added: dict[str, list[int]] = {method: [] for method in APPENDIX_C}
    for seed in range(count):
        model = signature_instance(seed)
        for method, seats in added.items():
            number, result = _solved(model, method)
            if result["certificate"]["groups"]["needed_seats"]:
                break
            seats.append(number)
    feasible = len(added["gap"])
    yield Figure("Appendix C, feasible relaxations", 100 * feasible / count, 79, None, "against the published", "%")
    for method, seats in added.items():
        published, spread = APPENDIX_C[method]
        note = f"against the published mean; at most {max(seats, default=0)} (published: {spread}), over {feasible}"
        yield Figure(f"Appendix C, {method}", float(np.mean(seats)) if seats else None, published, None, note, "seats")


if __name__ == "__main__":
    harness.main(measure)

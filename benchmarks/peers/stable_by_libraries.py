"""Solves a stable matching with algmatch or matching, and prints it with the seconds that the library took.

Usage: stable_by_libraries.py algmatch|matching INSTANCE.json agents|resources
The instance has `lists` (each student's schools), `orders` (each school's students) and `capacity`. With `supervisor`
(of each school) and `load`, `orders` are the supervisors'. Everyone is a number from 0.
"""

import json
import sys
import threading
import time
from pathlib import Path


def by_algmatch(instance, agents_propose):
    import algmatch

    lists, orders = dict(enumerate(instance["lists"])), instance["orders"]
    limits = instance.get("load", instance["capacity"])
    ranking = {at: {"capacity": limit, "preferences": orders[at]} for at, limit in enumerate(limits)}
    if "load" in instance:
        pairs = zip(instance["capacity"], instance["supervisor"], strict=True)
        projects = {at: {"capacity": places, "lecturer": who} for at, (places, who) in enumerate(pairs)}
        kind, key, sides = algmatch.SPAS, "student_sided", ("lecturers", "students")
        given = {"students": lists, "projects": projects, "lecturers": ranking}
    else:
        kind, key, sides = algmatch.HR, "resident_sided", ("hospitals", "residents")
        given = {"residents": lists, "hospitals": ranking}
    started = time.perf_counter()
    found = kind(dictionary=given, optimised_side=sides[agents_propose]).get_stable_matching()[key]
    return time.perf_counter() - started, {student[1:]: int(school[1:]) for student, school in found.items() if school}


def by_matching(instance, agents_propose):
    from matching.games import HospitalResident

    given = [dict(enumerate(instance[key])) for key in ("lists", "orders", "capacity")]
    started = time.perf_counter()
    found = HospitalResident.create_from_dictionaries(*given).solve("resident" if agents_propose else "hospital")
    seconds = time.perf_counter() - started
    return seconds, {str(student.name): school.name for school, students in found.items() for student in students}


def main():
    library, path, proposing = sys.argv[1:]
    solve = {"algmatch": by_algmatch, "matching": by_matching}[library]
    seconds, matching = solve(json.loads(Path(path).read_text()), proposing == "agents")
    print(json.dumps({"seconds": seconds, "matching": matching}))


if __name__ == "__main__":
    # matching copies its players recursively, so it needs a far deeper stack than the default.
    sys.setrecursionlimit(1_000_000)
    threading.stack_size(512 * 2**20)
    threading.Thread(target=main).start()

"""Mixed teams as one would write them by hand in PuLP. Arguments: the folder of tables, and a time limit."""

import csv
import json
import sys
from pathlib import Path

import pulp


def rows(name):
    with open(Path(sys.argv[1]) / name, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))[1:]


gender = [row[1] for row in rows("student_info.csv")]
capacity = [float(row[1]) for row in rows("project_capacity.csv")]
utility = [[float(cell) for cell in row[1:]] for row in rows("student_preference.csv")]
students, centres = range(len(gender)), range(len(capacity))

problem = pulp.LpProblem("mixed", pulp.LpMaximize)
placed = [[problem.add_variable(f"x_{student}_{centre}", cat="Binary") for centre in centres] for student in students]
problem += pulp.lpSum(utility[student][centre] * placed[student][centre] for student in students for centre in centres)
for student in students:
    problem += pulp.lpSum(placed[student]) == 1
for centre in centres:
    running = problem.add_variable(f"running_{centre}", cat="Binary")
    size = pulp.lpSum(placed[student][centre] for student in students)
    problem += size >= 4 * running
    problem += size <= capacity[centre] * running
    for each in sorted(set(gender)):
        problem += pulp.lpSum(placed[student][centre] for student in students if gender[student] == each) >= 0.35 * size

problem.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=float(sys.argv[2])))
found = problem.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
value = pulp.value(problem.objective) if found else None
print(json.dumps({"value": value, "proven": problem.sol_status == pulp.LpSolutionOptimal}))

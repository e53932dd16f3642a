"""The greatest total utility of a district, by fairpyx. The argument is the folder of its tables."""

import csv
import json
import sys
from pathlib import Path

import fairpyx

SCALE = 10**6  # its flow solver needs whole numbers

folder = Path(sys.argv[1])
with open(folder / "schools.csv") as file:
    capacity = {row["school"]: int(row["capacity"]) for row in csv.DictReader(file)}
values = {}
with open(folder / "utilities.csv") as file:
    for row in csv.DictReader(file):
        if row["student"] not in values:
            values[row["student"]] = dict.fromkeys(capacity, -1)  # a negative value bars the pair
        values[row["student"]][row["school"]] = round(float(row["utility"]) * SCALE)

instance = fairpyx.Instance(valuations=values, agent_capacities=1, item_capacities=capacity)
bundles = fairpyx.divide(fairpyx.algorithms.utilitarian_matching, instance=instance)
print(json.dumps(sum(values[student][school] for student, bundle in bundles.items() for school in bundle) / SCALE))

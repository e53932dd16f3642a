"""EF[1,1] divisions between two agents, by fairpyx. The argument is a JSON file of instances; each is timed alone."""

import json
import signal
import sys
import time

import fairpyx
from fairpyx.algorithms.shoshan_hazon_segalhalevi import Nearly_Fair_Division

MOST_SECONDS = 5


def give_up(*_):
    raise TimeoutError


signal.signal(signal.SIGALRM, give_up)
answers = []
with open(sys.argv[1]) as file:
    cases = json.load(file)
for case in cases:
    started = time.perf_counter()
    signal.alarm(MOST_SECONDS)
    try:
        instance = fairpyx.Instance(item_capacities=dict.fromkeys(case["item_categories"], 1), **case)
        bundles = fairpyx.divide(Nearly_Fair_Division, instance=instance)
    except Exception:
        bundles = None
    signal.alarm(0)
    answers.append({"seconds": time.perf_counter() - started, "bundles": bundles})
print(json.dumps(answers))

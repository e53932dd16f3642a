"""Leximin over agents by cvxpy-leximin, with HiGHS. The argument is a JSON file of pairs and bounds."""

import json
import sys
import time
from pathlib import Path

import cvxpy
import numpy as np
from cvxpy_leximin import Leximin, Problem

data = json.loads(Path(sys.argv[1]).read_text())
agent, resource, utility = (np.array(data[name]) for name in ("agent", "resource", "utility"))

started = time.perf_counter()
share = cvxpy.Variable(len(agent), boolean=data["whole"])
own = [np.flatnonzero(agent == each) for each in range(agent.max() + 1)]
totals = [utility[pairs] @ share[pairs] for pairs in own]
rules = [share >= 0, share <= 1]
rules += [cvxpy.sum(share[np.flatnonzero(resource == each)]) <= most for each, most in enumerate(data["capacity"])]
rules += [cvxpy.sum(share[pairs]) == 1 for pairs in own if data["one_each"]]
problem = Problem(Leximin(list(totals)), rules)
problem.solve(method="ordered_outcomes", solver="HIGHS", mip_rel_gap=0)
seconds = time.perf_counter() - started
print(json.dumps({"seconds": seconds, "values": sorted(float(total.value) for total in totals)}))

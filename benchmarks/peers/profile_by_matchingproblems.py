"""The rank profile of a largest matching, by matchingproblems. Arguments: its instance file, and -gre or -gen."""

import json
import re
import sys

from matchingproblems import solver

run = solver.Solver(["-f", sys.argv[1], "-na", "3", "-maxsize", "1", sys.argv[2], "2"])
run.solve(msg=False, timeLimit=None, threads=None, write=False)
print(json.dumps([int(count) for count in re.search(r"profile: <(.*)>", run.get_results())[1].split()]))

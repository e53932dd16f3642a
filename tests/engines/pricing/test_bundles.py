"""Students who take a few courses each, under limits on credits and hours that shares can bend."""

import numpy as np
import pytest

import allocdsl
from allocdsl.audit import audit
from allocdsl.config import Settings
from allocdsl.engines.pricing import bundles, lexicographic, primal, walking
from allocdsl.runtime.run import Run

MODEL = """resources from courses
utility from bids
groups hour = resources by hours split ";"
quota each agent gets at most 3
quota each agent gets at most 8 weighted by resource.credits
quota each agent gets at most 1 from each hour
quota each resource takes at most 9
maximize sum(utility)
"""


def electives(seed):
    random = np.random.default_rng(seed)
    hours = [";".join(f"h{each}" for each in random.choice(9, 2, replace=False)) for _ in range(10)]
    courses = [{"name": f"c{at}", "credits": 2 + at % 3, "hours": each} for at, each in enumerate(hours)]
    bids = [
        {"student": f"s{student}", "course": f"c{course}", "points": int(random.integers(1, 100))}
        for student in range(40)
        for course in random.choice(10, 7, replace=False)
    ]
    return allocdsl.compile(MODEL, data={"courses": courses, "bids": bids})


@pytest.mark.parametrize("seed", range(2))
def test_bundles_keep_their_own_rows_and_reach_the_optimum(monkeypatch, seed):
    model, made, worths = electives(seed), [], []
    of, walk = bundles.Bundles.of, walking.WalkingDescent.walk_by_bundles

    def recorded(program, *others):
        made.append((program, of(program, *others)))
        return made[-1][1]

    def walked(descent, run):
        gained = walk(descent, run)
        worths.append(descent.point.values)
        return gained

    monkeypatch.setattr(primal, "_FEW_TO_WALK", 0)
    monkeypatch.setattr(bundles.Bundles, "of", recorded)
    monkeypatch.setattr(walking.WalkingDescent, "walk_by_bundles", walked)
    found = lexicographic.solve(model.problem, Run(Settings()))
    program, listed = made[0]
    own = np.flatnonzero(bundles._owners(program) >= 0)
    assert len(own) > program.unit_count
    assert np.all((program.matrix[own] @ listed.members).toarray() <= program.row_upper[own, None])
    optimum = model.solve(method="exact").goals[0].value
    assert worths[0] @ model.problem.utility == audit(model.problem, found.allocation).values[0] == optimum

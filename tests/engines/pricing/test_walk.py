"""The priced walk alone, from an LP's solution rounded by lot."""

from itertools import chain

import numpy as np
import pytest

from allocdsl.config import Settings
from allocdsl.engines.pricing import goals, rules
from allocdsl.engines.pricing.diving import by_lot
from allocdsl.engines.pricing.lagrangian import relax
from allocdsl.engines.pricing.large_neighbourhood import Point
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.sparse_program import MET
from allocdsl.engines.pricing.walk import Walk
from allocdsl.runtime.run import Run
from tests.support.pricing import district


@pytest.mark.parametrize(
    "rule",
    [
        "quota each resource takes 30% to 40% from poor",
        "require mean(agent.score) for each resource >= 70",
        "require together for each family\nquota each resource takes 25% to 45% from poor",
    ],
)
def test_a_walk_mends_the_rows_near_the_bound_and_repeats(rule):
    problem = district(rule + "\nmaximize sum(utility)").problem
    master = Master(problem, chain(rules.readings(problem), goals.readings(problem)))
    rules.add_rules(master)
    program, measure = master.program(), problem.goals[0].measure
    cost = master.options.sums(measure.rows, measure.values).combined(1.0, len(program.lower))
    relaxed = relax(program, master.options, cost, lambda: False)
    start = Point.of(master, program, cost, by_lot(master.options, relaxed.values))
    walk = Walk(program, relaxed.prices, start.values, 1.0)
    first, second = (walk.cooled(Run(Settings()), 1, 1.0, 1.0, 7) for _ in range(2))
    end = Point.of(master, program, cost, first)
    assert start.tier < MET == end.tier
    assert 0.99 * relaxed.prices.bound < end.worth <= relaxed.prices.bound
    assert np.array_equal(first, second)

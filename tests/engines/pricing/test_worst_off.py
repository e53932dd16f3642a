"""Bounds on the worst total that shares alone would not give."""

from random import Random

import allocdsl
from allocdsl.audit import audit
from allocdsl.config import Settings
from allocdsl.engines.pricing import lexicographic
from allocdsl.runtime.run import Run
from tests.support.enumeration import best, feasible, is_best

MODEL = """resources from sessions
pairs from costs
groups slot = resources by slot
quota each agent gets exactly 1 from each slot
quota each resource takes at most resource.seats
minimize max of sum(pair.cost) over each agent
"""


def solved(costs, seats):
    """Each agent has a row of costs. Even resources are early, and odd ones late."""
    data = {
        "sessions": [{"name": f"r{at}", "slot": f"t{at % 2}", "seats": each} for at, each in enumerate(seats)],
        "costs": [
            {"agent": f"a{agent}", "resource": f"r{at}", "cost": cost}
            for agent, row in enumerate(costs)
            for at, cost in enumerate(row)
        ],
    }
    problem = allocdsl.compile(MODEL, data=data).problem
    outcome = lexicographic.solve(problem, Run(Settings()))
    checked = audit(problem, outcome.allocation, outcome.certificate, outcome.bounds)
    assert checked.holds
    return problem, outcome, checked


def test_a_level_that_only_shares_reach_is_refuted():
    _, outcome, checked = solved([[1, 1, 7, 7]] * 3, [2, 2, 3, 3])  # shares give everyone 6
    assert (outcome.status, checked.values[0], outcome.bounds[0]) == ("optimal", 8, 8)


def test_a_pair_that_alone_passes_the_worst_total_takes_no_part_in_the_prices():
    """Shares would move a little of the first agent to the dear resource, for a worst total of 23."""
    _, _, checked = solved([[1, 0, 50, 0], [1, 0, 40, 0]], [1, 2, 2, 2])
    (prices,) = (check for check in checked.checks if check.rule.startswith("the prices"))
    assert (checked.values[0], prices.detail) == (40, "they prove at least 40")


def test_random_costs_with_outliers_against_enumeration():
    for random in map(Random, range(12)):
        costs = [[random.choice([1, 2, 3, 5, 8, 30]) for _ in range(4)] for _ in range(3)]
        problem, outcome, _ = solved(costs, [1, 2, 2, 1])
        optimum = best(problem, feasible(problem))
        assert outcome.status == "optimal"
        assert is_best(problem, outcome.allocation, optimum)

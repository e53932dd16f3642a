"""`core` within the capacities, against enumeration."""

from random import Random

import numpy as np
import pytest
from hypothesis import assume, given, reject

import allocdsl
from allocdsl.methods.groups import integral, search
from allocdsl.solve import planner
from tests.support.districts import block, fair_goal, fair_model, large, seats, small, value
from tests.support.enumeration import best, is_best
from tests.support.small import fewer, seeds
from tests.support.strategies import model_text


def agrees_with_enumeration(text):
    model = allocdsl.compile(text)
    measure = model.problem.goals[0].measure
    assume(measure.kind != "mean" or len(measure.rows.index))  # means over empty groups alone go to `exact`
    result = model.solve(method="core")
    optimum = best(result.problem)
    assert result.status == ("infeasible" if optimum is None else "optimal"), text
    assert optimum is None or is_best(result.problem, result.allocation, optimum, 1e-5), text
    return result


@given(seeds)
def test_it_is_optimal_or_proves_there_is_nothing(seed):
    agrees_with_enumeration(fair_model(seed, spare=(-1, 0, 0, 1, 2)))


@fewer
@given(seeds)
def test_side_quotas_and_requirements(seed):
    agrees_with_enumeration(fair_model(seed, rules=2, spare=(0, 1, 3)))


@fewer
@given(seeds)
def test_utilities_from_a_millionth_to_a_million(seed):
    agrees_with_enumeration(fair_model(seed, utilities=("tiny", "huge", "wide")))


@fewer
@given(seeds)
def test_a_limit_on_seats(seed):
    limit = seed % 2 + 1
    result = agrees_with_enumeration(
        fair_model(seed, rules=1, spare=(-2, -1, 0)) + f"allow extra_seats at most {limit}"
    )
    assert seats(result) <= limit


@fewer
@given(seeds)
def test_goals_in_order(seed):
    random = Random(seed)
    text, kind, fixed = small(random, spare=(-1, 0, 1))
    goals = [fair_goal(random, kind, fixed), random.choice(("maximize count\n", "minimize sum(rank)\n"))]
    agrees_with_enumeration(text + "".join(random.sample(goals, 2)))


@fewer
@given(seeds)
def test_any_model_that_it_fits(seed):
    random = Random(seed)
    for _ in range(30):
        text = model_text(random)
        if next(planner.candidates(allocdsl.compile(text).problem, "core")).reason is None:
            agrees_with_enumeration(text)
            return
    reject()  # so that the test fails if no model ever fits


@pytest.mark.parametrize("backend", ["pulp", "cvxpy"])
@pytest.mark.parametrize("allow", ["", "allow extra_seats"])
def test_back_ends_agree(backend, allow):
    pytest.importorskip(backend)
    model = large("maximize nash over GROUPS\n" + allow, size=(30, 4, 3, 3), seed=2)
    ours, theirs = model.solve(), model.solve(backend=backend)
    assert (theirs.status, seats(theirs)) == ("optimal", seats(ours))
    assert allow or value(theirs) == pytest.approx(value(ours), rel=2e-6)


@given(seed=seeds)
def test_the_route_of_large_markets_claims_no_more_than_it_has(seed):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "SMALL", -1)
        patch.setattr(integral, "_finish_exactly", None)
        result = allocdsl.compile(fair_model(seed, rules=1, spare=(-1, 0, 1))).solve(method="core")
    optimum = best(result.problem)
    assert (result.status == "infeasible") == (optimum is None)
    if optimum is not None:
        assert result.status == "feasible" or is_best(result.problem, result.allocation, optimum, 1e-5)
        bound, goal = result.to_dict()["goals"][0]["bound"], result.problem.goals[0]
        if bound is not None and optimum.values[0] is not None and np.size(bound):
            shortfall = (np.ravel(optimum.values[0])[0] - np.ravel(bound)[0]) * (1 if goal.maximize else -1)
            assert shortfall <= 1e-5 * abs(np.ravel(bound)[0]) + 1e-9


def test_nash_counts_positive_totals_of_whole_allocations():
    """Fractions would share the one good seat among all three teams. Whole seats cannot, and ann gains most."""
    rows = [
        ("ann", "good", 5),
        ("bob", "good", 3),
        ("cy", "good", 1),
        *((name, "bad", 0) for name in ("ann", "bob", "cy")),
    ]
    text = f"""
        {block("agents", "name, team", [("ann", "x"), ("bob", "y"), ("cy", "z")])}
        {block("utility", "agent, resource, value", rows)}
        groups team = agents by team
        quota each agent gets exactly 1
        quota good takes at most 1
        maximize nash over each team
    """
    result = allocdsl.compile(text).solve()
    assert (result.to_dict()["method"], result.status, result.assignment["ann"]) == ("core", "optimal", ["good"])
    assert value(result) == pytest.approx(5)


def test_a_large_search_stops_by_itself_and_a_named_gap_takes_it_further():
    model = large("maximize min of mean(utility) over GROUPS")
    stopped = model.solve()
    goal = stopped.to_dict()["goals"][0]
    assert stopped.to_dict()["assignment"] == model.solve().to_dict()["assignment"]
    assert goal["bound"] * (1 - 1e-3) <= goal["value"] <= goal["bound"]
    assert (stopped.status == "optimal") == (goal["value"] >= goal["bound"] * (1 - 1e-6))
    assert model.solve(gap=1e-3).status == "optimal"


def test_wpi_nash(shared):
    result = allocdsl.load(shared / "models" / "wpi-nash.alloc").solve()
    goal = result.to_dict()["goals"][0]
    assert (result.to_dict()["method"], seats(result)) == ("core", 0)
    assert 7.10086 <= goal["value"] <= goal["bound"] <= 7.100868

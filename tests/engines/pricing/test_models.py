"""The engine on made-up districts and knapsacks of some size, beside the exact method."""

from itertools import pairwise

import numpy as np
import pytest

import allocdsl
from allocdsl.audit import audit, goal_key
from allocdsl.config import Settings
from allocdsl.engines.pricing import central_path, lexicographic, schur
from allocdsl.engines.pricing.master import Master
from allocdsl.engines.pricing.rules import readings
from allocdsl.runtime.run import Run
from tests.support.pricing import TOTAL, district, knapsacks

METHOD = "price-and-search"
SHARES = "quota each resource takes 25% to 45% from poor\n"


def values(result):
    return [goal.value for goal in result.goals]


def priced(result):
    return [check.rule for check in result.checks if check.rule.startswith("the prices") and check.holds]


@pytest.mark.parametrize(
    "ending",
    [
        SHARES + TOTAL,
        "require sum(agent.score * rank) <= 27000\n" + TOTAL,
        "require mean(agent.score) for each resource >= 67\n" + TOTAL,
        "require together for each family\n" + TOTAL,
        "quota each resource takes at least 24 or none\n" + TOTAL,
        "soft quota mix: each resource takes 30% to 40% from poor\nminimize violation of mix\nmaximize count",
        SHARES + "maximize count\nmaximize top_ranks",
        SHARES + "maximize count\nminimize max(rank)",
    ],
)
def test_the_optimum_lies_between_value_and_bound_and_near_both(ending):
    model = district(ending)
    found, exact = lexicographic.solve(model.problem, Run(Settings())), model.solve(method="exact")
    checked = audit(model.problem, found.allocation, found.certificate, found.bounds)
    assert exact.status == "optimal"
    assert checked.holds
    assert any(check.rule.startswith("the prices") for check in checked.checks)
    for goal, value, bound, best in zip(model.problem.goals, checked.values, found.bounds, values(exact), strict=True):
        sign, (value, bound, best) = 1 if goal.maximize else -1, (np.ravel(each)[0] for each in (value, bound, best))
        assert sign * value <= sign * best <= sign * bound
        assert value == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("goal", ["min", "leximin", "nash", "ces(-2)", "welfare(sqrt(u))"])
def test_fair_goals_come_near_their_bounds(goal):
    problem = district(f"{SHARES}maximize {goal} over each area", pupils=200).problem
    found = lexicographic.solve(problem, Run(Settings(gap=0.02)))
    checked = audit(problem, found.allocation, found.certificate, found.bounds)
    assert checked.holds
    assert np.ravel(checked.values[0])[0] == pytest.approx(np.ravel(found.bounds[0])[0], rel=0.021)


def test_offers_only_improve_and_a_second_run_repeats_the_first():
    problem, offers = district("require mean(agent.score) for each resource >= 68\n" + TOTAL).problem, []
    run = Run(Settings())
    run.watch = offers.append
    first, second = lexicographic.solve(problem, run), lexicographic.solve(problem, Run(Settings()))
    keys = [[goal_key(problem, goal, each.allocation) for goal in problem.goals] for each in offers]
    assert keys
    assert all(earlier <= later for earlier, later in pairwise(keys))
    assert all(audit(problem, each.allocation, bounds=each.bounds).holds for each in offers)
    assert not first.timed_out
    assert np.array_equal(first.allocation.share, second.allocation.share)


def test_a_large_model_goes_to_the_engine_and_its_result_verifies(tmp_path):
    model = district(SHARES + TOTAL, pupils=1_600, schools=20)
    result = model.solve()
    result.write(tmp_path / "result.json")
    assert (result.method, result.goals[0].value) == (METHOD, 1_600)
    assert result.goals[1].value <= 1.005 * result.goals[1].bound
    assert priced(model.verify(tmp_path / "result.json")) == priced(result) != []


def test_prices_prove_that_no_allocation_exists():
    problem = district("quota each agent gets exactly 1\nquota each resource takes at least 60% from poor").problem
    assert lexicographic.solve(problem, Run(Settings())).status == "infeasible"


def test_a_count_that_cannot_be_reached_is_given_up_before_the_next_bound():
    model = district("quota each resource takes at least 50% from poor\n" + TOTAL)
    found = model.solve(method=METHOD)
    assert found.goals[0].value < 300
    assert values(found) == values(model.solve(method="exact"))


def test_agents_who_are_alike_are_merged_and_served_in_ticket_order():
    names = ", ".join(f"a{number}" for number in range(40))
    rules = "quota each agent gets at most 1\nquota each resource takes 5 to 7 or none\nmaximize count"
    problem = allocdsl.compile(f"agents {names}\nresources x, y\n{rules}").problem
    assert Master(problem, readings(problem)).options.copies.tolist() == [40]
    found = lexicographic.solve(problem, Run(Settings()))
    assert problem.pair_agent[found.allocation.assigned].tolist() == list(range(14))


def test_packing_knapsacks_beats_the_lp_bound():
    model = knapsacks(5, 18)
    found, best = lexicographic.solve(model.problem, Run(Settings())), model.solve(method="exact").goals[0].value
    packed, plain = found.certificate["prices"]["objectives"]
    assert -plain["bound"] + 1 < -packed["bound"] <= found.bounds[0] <= best
    assert audit(model.problem, found.allocation, found.certificate).holds


@pytest.mark.parametrize(
    "module, name", [(central_path, "_LEAST_SIFTED"), (schur, "_SMALL"), (schur, "_WORTH_COMPILING")]
)
def test_the_steps_for_large_programs_reach_the_same_bound(monkeypatch, module, name):
    problem = district(SHARES + TOTAL).problem
    plain = lexicographic.solve(problem, Run(Settings(gap=0.5)))
    monkeypatch.setattr(module, name, 0)
    assert lexicographic.solve(problem, Run(Settings(gap=0.5))).bounds == plain.bounds


def test_a_start_is_never_made_worse():
    model = district(SHARES + TOTAL)
    start = model.solve(method="exact").answer.outcome.allocation
    found = lexicographic.solve(model.problem, Run(Settings(time_limit=1e-9)), start)
    assert audit(model.problem, found.allocation).values == audit(model.problem, start).values

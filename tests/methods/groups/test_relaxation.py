"""The price method against an LP and against the convex program, on data that is hard for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from allocdsl.config import Settings
from allocdsl.methods.groups import fractional, prices, relaxation
from allocdsl.methods.groups.optimum import optimum_of
from allocdsl.methods.groups.translate import market_of
from allocdsl.runtime.run import Run
from allocdsl.solve.pipeline import judge
from tests.support.districts import large, value

SIZE = (700, 10, 3, 5)
HARD = {
    "plain": {},
    "heavy ties": {"utility": lambda utility: np.ceil(3 * utility)},
    "all tied": {"utility": np.ones_like},
    "mostly zero": {"utility": lambda utility: (utility > 0.6) * 1.0},
    "a millionth to a million": {"utility": lambda utility: 10 ** (12 * utility / utility.max() - 6)},
    "tight": {"capacity": lambda seats: np.diff(np.rint(np.cumsum([0, *seats]) * SIZE[0] / seats.sum()))},
    "short": {"capacity": lambda seats: seats // 2, "gets": "at most 1"},
}


def optimum(model, **settings):
    problem = model.problem
    market = market_of(problem)
    assert market.dimension > relaxation.LOW_DIMENSION
    return optimum_of(problem, market, problem.goals[0], Run(Settings(**settings)), sharp=True)


def most_by_lp(problem, score):
    """The most that any fractional allocation scores, by an LP that shares nothing with the method."""
    pairs, ones = np.arange(problem.pair_count), np.ones(problem.pair_count)
    by_agent, by_resource = (
        sparse.csr_array((ones, (problem.pair_member(side), pairs))) for side in ("agent", "resource")
    )
    lower, upper = problem.member_bounds("agent")
    limits = np.concatenate([upper, -lower, problem.member_bounds("resource")[1]])
    scale = 1e4 / score.max()
    return -linprog(-score * scale, sparse.vstack([by_agent, -by_agent, by_resource]), limits).fun / scale


@pytest.mark.parametrize("case", HARD)
def test_nash_ends_at_a_vertex_that_meets_equation_1(case):
    model = large("maximize nash over GROUPS", SIZE, **HARD[case])
    found, measure = optimum(model), model.problem.goals[0].measure
    relative = np.bincount(measure.rows.index, 1 / found.totals[measure.rows.row], model.problem.pair_count)
    assert most_by_lp(model.problem, measure.values * relative) == pytest.approx(SIZE[2], rel=1e-6)
    assert len(found.vertex.options) - SIZE[0] <= SIZE[1] + SIZE[2]


@pytest.mark.parametrize(
    "goal",
    [
        "nash over GROUPS",
        "nash of mean(utility) over GROUPS weighted by 3",
        "ces(-1) of mean(utility) over GROUPS",
        "ces(0.5) over GROUPS",
        "welfare(log(1 + u)) over GROUPS",
        "min of mean(utility) over GROUPS",
        "leximin over GROUPS",
    ],
)
def test_the_two_routes_agree(goal, monkeypatch):
    pytest.importorskip("cvxpy")
    model = large("maximize " + goal, SIZE)
    tuned = optimum(model)
    monkeypatch.setattr(prices, "MOST_PRICES", 0)
    general = optimum(model, backend="cvxpy")
    assert np.sort(general.due(general.totals)) == pytest.approx(np.sort(tuned.due(tuned.totals)), rel=1e-5)


def test_cvxpy_is_given_the_convex_program_itself():
    pytest.importorskip("cvxpy")
    found = optimum(large("maximize nash over GROUPS", SIZE))
    market = found.levels[0].market
    options, shares = relaxation._solve_concave(market, found.objective, Run(Settings(backend="cvxpy")))
    assert found.objective.totals.at(options, shares) == pytest.approx(found.totals, rel=1e-3)


def test_the_prices_leave_few_agents_undecided():
    found = optimum(large("maximize nash over GROUPS", (4_000, 10, 3, 5)))
    assert len(found.vertex.core) < 4_000 + 600


def test_options_that_were_wrongly_set_aside_come_back(monkeypatch):
    model = large("maximize nash over GROUPS", SIZE)
    right, guess = optimum(model), prices.guess
    monkeypatch.setattr(
        prices, "guess", lambda *given: replace(found := guess(*given), reduced_cost=_reversed(given[0], found))
    )
    assert optimum(model).totals == pytest.approx(right.totals, rel=1e-6)


def _reversed(market, guess):
    return market.reduced_cost(guess.reduced_cost)


@pytest.mark.parametrize("most_prices", [prices.MOST_PRICES, 15, 0])
def test_side_quotas_within_and_beyond_the_price_method(most_prices, monkeypatch):
    monkeypatch.setattr(prices, "MOST_PRICES", most_prices)
    model = large("quota mix: each resource takes at most 52% from half\n" + HALF + "allow fractions", SIZE)
    run = Run(Settings())
    answer = judge(model.problem, fractional.solve(model.problem, run), run)
    assert answer.status == "optimal"
    assert answer.outcome.certificate["groups"]["rule_prices"][0]["rule"] == "mix"
    assert answer.audit.values[0] == pytest.approx(answer.outcome.certificate["groups"]["bound"], rel=1e-7)


HALF = f"group half = agents {', '.join(f's{at}' for at in range(0, SIZE[0], 2))}\nmaximize nash over GROUPS\n"


def test_groups_that_are_empty_or_can_gain_nothing_take_no_part():
    plain = large("maximize nash over GROUPS", SIZE, utility=_nothing_for_the_first).solve()
    statements = (
        "group nobody = agents where in_g0 == 2\ngroup first = agents s0\nmaximize nash over GROUPS, nobody, first"
    )
    assert value(large(statements, SIZE, utility=_nothing_for_the_first).solve()) == pytest.approx(
        value(plain), rel=1e-5
    )


def _nothing_for_the_first(utility):
    return np.where(np.arange(len(utility)) < SIZE[3], 0.0, utility)


def test_too_few_seats_are_proven_infeasible():
    assert (
        large("maximize nash over GROUPS", SIZE, capacity=lambda seats: seats * 9 // 10).solve().status == "infeasible"
    )

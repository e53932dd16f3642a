"""The engine alone, on random small models that mix everything: what it claims is true, and the audit confirms it."""

from random import Random
from unittest import mock

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import allocdsl
from allocdsl.audit import audit, compare_keys, goal_key, goal_value
from allocdsl.config import Settings
from allocdsl.engines import pricing
from allocdsl.engines.pricing import fit, lexicographic, primal
from allocdsl.ir import features
from allocdsl.runtime.run import Run
from tests.support.enumeration import beats, best, feasible, is_best
from tests.support.strategies import extreme_text, models


def examples(factor):
    return settings(max_examples=int(settings().max_examples * factor))


def is_sound(text, backend="highs"):
    """Returns the outcome, and whether it is an optimum."""
    problem = allocdsl.compile(text).problem
    assume(features(problem).keys() <= pricing.HONOURS and fit.misfit(problem) is None)
    outcome, rivals = lexicographic.solve(problem, Run(Settings(backend=backend))), feasible(problem)
    if outcome.allocation is None:
        assert outcome.status == "unknown" or not rivals
        return outcome, not rivals
    optimal = outcome.status == "optimal"
    checks = audit(problem, outcome.allocation, outcome.certificate, outcome.bounds, optimal=optimal).checks
    assert [check for check in checks if not check.holds] == []
    is_optimum = is_best(problem, outcome.allocation, best(problem, rivals))
    assert is_optimum or not optimal
    for goal, bound in zip(problem.goals, outcome.bounds, strict=True):
        own = goal_key(problem, goal, outcome.allocation)
        keys = [goal_key(problem, goal, each) for each in rivals]
        counts_first = getattr(goal, "combine", "") == "nash" or getattr(goal, "exponent", 1) < 0
        for each, key in zip(rivals, keys, strict=True):
            assert (counts_first and key[0] < own[0]) or not beats(goal, goal_value(problem, goal, each), bound)
        rivals = [
            each
            for each, key in zip(rivals, keys, strict=True)
            if all(compare_keys((one,), (other,)) >= 0 for one, other in zip(key, own, strict=False))
        ]
    return outcome, is_optimum


@examples(2)
@given(models(allowances=False))
def test_any_mix(text):
    is_sound(text)


@given(models(quotas=1, requirements=0, goals=3, allowances=False))
def test_many_goals(text):
    is_sound(text)


@examples(0.3)
@given(models(allowances=False))
def test_with_walks(text):
    with (
        mock.patch.multiple(primal, _FEW_TO_WALK=0, _ROUGH=-1),
        mock.patch(f"{pricing.__name__}.walk._LEAST_CHAINS", 0),
    ):
        is_sound(text)


@examples(0.5)
@given(st.integers(0, 2**32))
def test_large_tiny_and_nearly_equal_numbers(seed):
    is_sound(extreme_text(Random(seed)))


@pytest.mark.parametrize("backend", ["pulp", "cvxpy"])
@examples(0.1)
@given(models(allowances=False))
def test_other_back_ends(backend, text):
    is_sound(text, backend)


@given(st.permutations("ab"))
def test_an_agent_with_no_option_is_no_copy_of_one_who_takes_several(names):
    _, is_optimum = is_sound(f"""
        preferences {{
          {names[0]}: top > r > s
          {names[1]}: top
        }}
        quota each resource takes at most 1
        require min(rank) for each agent >= 2
        maximize count
    """)
    assert is_optimum

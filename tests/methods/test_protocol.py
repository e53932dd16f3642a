"""The registry imports each method by name, where mypy cannot follow. So mypy reads this file, which lists them all."""

from typing import get_type_hints

from allocdsl.methods import METHODS
from allocdsl.methods.annealing import method as annealing
from allocdsl.methods.base import Algorithm
from allocdsl.methods.envy import category_round_robin, double_round_robin, most_utility, weight_walk
from allocdsl.methods.exact import method as exact
from allocdsl.methods.flow import method as flow
from allocdsl.methods.goods import (
    allocate,
    bicriteria,
    big_small,
    binary_flow,
    enumeration,
    leximin_matching,
    submodular_matching,
    tree_rounding,
)
from allocdsl.methods.goods.search import method as maxmin_search
from allocdsl.methods.groups import core, frosting, gap, guess_frosting, min_extra_seats
from allocdsl.methods.lottery import shares
from allocdsl.methods.lottery.integral import method as lottery
from allocdsl.methods.mechanisms import (
    efficiency_adjusted,
    immediate_acceptance,
    probabilistic_serial,
    serial_dictatorship,
    top_trading_cycles,
)
from allocdsl.methods.pricing import method as pricing
from allocdsl.methods.reserves import flow as reserve_flow
from allocdsl.methods.reserves import perturbed_lp, reverse_rejecting, sequential, serial, side_quotas, simultaneous
from allocdsl.methods.stable import couples, deferred, ties
from allocdsl.solve.stages import method as stages

TYPED: list[list[Algorithm]] = [
    [annealing, exact, flow, pricing, stages],
    [category_round_robin, double_round_robin, most_utility, weight_walk],
    [allocate, bicriteria, big_small, binary_flow, enumeration, leximin_matching, submodular_matching, tree_rounding],
    [maxmin_search],
    [core, frosting, gap, guess_frosting, min_extra_seats],
    [shares, lottery],
    [efficiency_adjusted, immediate_acceptance, probabilistic_serial, serial_dictatorship, top_trading_cycles],
    [reserve_flow, perturbed_lp, reverse_rejecting, sequential, serial, side_quotas, simultaneous],
    [couples, deferred, ties],
]


def test_mypy_sees_every_method() -> None:
    assert [method.module for method in METHODS if not any(method.algorithm in row for row in TYPED)] == []


def test_the_optional_functions_have_their_types() -> None:
    """A protocol cannot say that a member is optional."""
    misfit = get_type_hints(Algorithm.misfit)
    expected = {"misfit_by_default": misfit, "gives_way_to": misfit | {"return": tuple[str, str] | None}}
    for method in METHODS:
        for name, hints in expected.items():
            if hasattr(method.algorithm, name):
                assert get_type_hints(getattr(method.algorithm, name)).items() >= hints.items(), method.name

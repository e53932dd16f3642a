from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocdsl.engines.flow.laminar import find_bihierarchy
from allocdsl.engines.flow.network import Network, common_denominator
from allocdsl.engines.flow.solver import cheapest_flow, feasible_flow, potentials, shortage
from allocdsl.errors import InternalError
from allocdsl.ir.arrays import components
from tests.support.enumeration import within_quotas
from tests.support.flows import bare, each, quota, ragged, random_quotas
from tests.support.small import seeds


def laminar(sets):
    return all(not one & other or one <= other or other <= one for one, other in combinations(sets, 2))


@given(st.lists(st.frozensets(st.integers(0, 5)), max_size=7), st.randoms(use_true_random=False))
def test_sets_nest_exactly_when_some_split_is_laminar(sets, random):
    splits = product([False, True], repeat=len(sets))
    possible = any(
        all(laminar([one for one, at in zip(sets, split, strict=True) if at == side]) for side in (False, True))
        for split in splits
    )
    guess = np.array([random.random() < 0.5 for _ in sets], dtype=bool)
    bihierarchy = find_bihierarchy(ragged(sets), np.ones(len(sets), bool), 6, guess)
    assert (bihierarchy is not None) == possible
    for pair in range(6 if possible else 0):
        flow = np.array([*(k == pair for k in range(6)), *(pair in sets[row] for row in bihierarchy.rows), True], float)
        count = bihierarchy.node_count
        assert np.array_equal(np.bincount(bihierarchy.tail, flow, count), np.bincount(bihierarchy.head, flow, count))


@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=14))
def test_components_are_named_by_their_least_node(edges):
    expected = list(range(12))
    for _, (one, other) in product(range(12), edges):
        expected[one] = expected[other] = min(expected[one], expected[other])
    one, other = np.array(edges, dtype=int).reshape(-1, 2).T
    assert components(one, other, 12).tolist() == expected


@given(seeds)
def test_there_is_a_flow_or_a_cut_of_rules_that_forbids_one(seed):
    random = np.random.default_rng(seed)
    for _ in range(5):
        problem = bare(random.random((3, 3)) < 0.8)
        problem = replace(problem, quotas=random_quotas(random, problem))
        if (network := Network.build(problem)) is None:
            continue
        allowed, flow, cut = within_quotas(problem), feasible_flow(network), shortage(network)
        assert (flow is not None) == (cut is None) == bool(allowed)
        if cut is None:
            assert any(np.array_equal(network.shares(flow), one.share) for one in allowed)
        else:
            assert network.lower[cut.asking].sum() > network.upper[cut.giving].sum()
            assert network.limited[cut.giving].all()


def test_a_cut_names_the_rows_of_a_shortage():
    problem = bare([[1, 0, 0], [1, 0, 0], [0, 1, 1]])
    wants, seats = each(problem, "agent", 1, 1), each(problem, "resource", 0, 1)
    network = Network.build(replace(problem, quotas=(wants, seats)))
    cut = shortage(network)
    rows = [(network.counts[at].source, row) for at, row in zip(network.arc_count, network.arc_row, strict=True)]
    assert {rows[arc - network.pair_count] for arc in cut.asking} == {(wants, 0), (wants, 1)}
    assert [rows[arc - network.pair_count] for arc in cut.giving] == [(seats, 0)]


def test_a_row_goes_to_whichever_side_it_fits():
    problem = bare(np.ones((3, 3)))
    on_agents = quota(problem, "agent", [[0, 1]], 0, 1, [[0], [1], [2]])
    quotas = (each(problem, "agent", 0, 1), each(problem, "resource", 0, 2), on_agents)
    assert Network.build(replace(problem, quotas=quotas)) is not None


def test_the_order_of_statements_does_not_show_in_the_network():
    problem = bare(np.ones((3, 2)))
    quotas = (*(quota(problem, "agent", [[k]], 0, 1) for k in range(3)), each(problem, "resource", 0, 1))
    one, other = (Network.build(replace(problem, quotas=order)) for order in (quotas, quotas[::-1]))
    assert np.array_equal(one.tail, other.tail) and np.array_equal(one.head, other.head)


def test_potentials_prove_a_cheapest_flow_and_expose_any_other():
    random = np.random.default_rng(0)
    problem = bare(random.random((60, 40)) < 0.3)
    network = Network.build(replace(problem, quotas=(each(problem, "agent", 1, 2), each(problem, "resource", 0, 2))))
    cost = random.integers(-50, 50, len(network.tail))
    flow = cheapest_flow(network, cost)
    potential = potentials(network, cost, flow)
    reduced = cost + potential[network.tail] - potential[network.head]
    assert np.array_equal(flow[reduced > 0], network.lower[reduced > 0])
    assert np.array_equal(flow[reduced < 0], network.upper[reduced < 0])
    with pytest.raises(InternalError):
        potentials(network, -cost, flow)


@pytest.mark.parametrize(("values", "unit"), [([2, 1], 1), ([0.5, 0.2], 10), ([1 / 3, 0.5], 6), ([2**0.5], 0)])
def test_common_denominator(values, unit):
    assert common_denominator(np.array(values, dtype=float)) == unit

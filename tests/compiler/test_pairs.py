import hashlib
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import allocdsl
from allocdsl.compiler.levels import levels

SIDES = """
agents {
  name, score, level, extra
  ann,  9,     high,  1
  bob,  7,     low,
  cy,   7,     low,   3
}
resources {
  name, miles
  x,    1
  y,    2
}
"""


def table(text, what, **options):
    problem = allocdsl.compile(SIDES + text, **options).problem
    pairs = zip(problem.agents.named(problem.pair_agent), problem.resources.named(problem.pair_resource), strict=True)
    return {f"{agent}-{to}": value for (agent, to), value in zip(pairs, getattr(problem, what).tolist(), strict=True)}


@given(st.lists(st.tuples(st.integers(0, 3), *[st.sampled_from([0, 1, 2, 0.5, -3, 1e9])] * 2), max_size=12))
def test_levels_are_dense_ranks_within_each_owner(items):
    owner, *keys = (np.array([item[at] for item in items]) for at in range(3))
    expected = [1 + len({each[1:] for each in items if each[0] == item[0] and each < item}) for item in items]
    assert levels(owner.astype(int), 4, keys).tolist() == expected


def test_priority_counts_among_the_allowed_agents_and_at_overrides():
    text = "priorities at y by score\npriorities by score desc\neligible at x where score < 9"
    assert table(text, "priority") == {"bob-x": 1, "cy-x": 1, "ann-y": 2, "bob-y": 1, "cy-y": 1}


def test_a_listed_rank_keeps_its_number_and_a_listed_priority_does_not():
    text = "preferences { ann: x > y\n bob: y = x }\npriorities { y: cy > bob > ann }\neligible where rank < 5"
    assert table(text, "rank") == {"ann-y": 2, "bob-y": 1}
    assert table(text, "priority") == {"ann-y": 2, "bob-y": 1}


def test_statements_mean_the_same_in_any_order():
    lines = [
        "eligible where not is_blank(extra)",
        "eligible where utility > 1",
        "utility = extra * miles",
        "preferences by utility desc",
        "eligible where rank == 1",
    ]
    for order in list(permutations(lines))[::7]:
        assert table("\n".join(order), "utility") == {"ann-y": 2, "cy-y": 6}


def test_a_definition_may_refine_a_table_but_not_ignore_it():
    listed = "priorities { x: ann = bob > cy }\n"
    assert table(listed + "priorities by priority, score", "priority") == {"bob-x": 1, "ann-x": 2, "cy-x": 3}
    with pytest.raises(allocdsl.ModelError, match="already gives the priority"):
        table(listed + "priorities by score", "priority")


def test_anyone_can_recompute_the_lottery():
    for seed in range(5):
        drawn = sorted(["ann", "bob", "cy"], key=lambda name: hashlib.sha256(f"{seed}:agent:{name}".encode()).digest())
        expected = {f"{name}-{to}": at for at, name in enumerate(drawn, 1) for to in "xy"}
        assert table("priorities by lottery", "priority", seed=seed) == expected


def test_lottery_each_draws_anew_at_each_resource():
    draws = [table("priorities by lottery each", "priority", seed=seed) for seed in range(12)]
    assert any(draw["ann-x"] != draw["ann-y"] for draw in draws)
    assert all(sorted(draw.values()) == [1, 1, 2, 2, 3, 3] for draw in draws)


def test_the_source_of_priorities():
    problem = allocdsl.compile(SIDES + "priorities by level, score desc, lottery").problem
    source, ann, x = problem.priority_source, problem.agents.index["ann"], problem.resources.index["x"]
    assert source.keys(problem.find_pairs([ann], [x])[0]) == {"level": "high", "score": 9}
    assert sorted(source.before_lottery(x).tolist()) == [1, 2, 2]
    assert source.standing().tolist() == problem.priority.tolist()


def test_why_a_pair_is_not_allowed():
    compiled = allocdsl.compile(SIDES + "eligible at y where score > 8").compiled
    agents, y = compiled.problem.agents.index, compiled.problem.resources.index["y"]
    assert compiled.why_not_allowed(agents["bob"], y).place.line == 13
    assert compiled.why_not_allowed(agents["ann"], y) is None

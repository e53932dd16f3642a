"""A listed lottery and its draw: what `verify` accepts, each way to make it fail, and `why`."""

import json
from collections import Counter

import pytest

import allocdsl
from allocdsl.errors import MethodError
from allocdsl.methods.lottery.lottery import draw_listed
from tests.support.lotteries import CROSSING

TEXT = CROSSING.format("at least").replace("  dee,", "  eve, no, yes, no\n  fay, no, no, no\n  dee,")
TEXT += "allow lottery\nmaximize leximin of count over each agent"
# Two equal households of two, and two equal agents. Published once, so its draws must never change.
HOMES = """
agents {
  name, home, age
  a1, a, 1
  a2, a, 2
  b1, b, 1
  b2, b, 2
  s, s, 1
  t, t, 1
}
resources r
groups home = agents by home
group old = agents where age == 2
quota r takes exactly 2
quota r takes at most 1 from old
quota r takes at most 1 from each home
allow lottery
"""
PUBLISHED = {
    "common": [],
    "pairs": [["a1", "r"], ["b2", "r"], ["s", "r"]],
    "outcomes": [[0.75, "0 1"], [0.25, "1 2"]],
    "equals": [["s", "t"]],
    "equal_sets": [[["a1", "a2"], ["b1", "b2"]]],
}
CHANCES = {"a1": 0.375, "b1": 0.375, "a2": 0.5, "b2": 0.5, "s": 0.125, "t": 0.125}


@pytest.fixture(scope="module")
def model():
    return allocdsl.compile(TEXT)


@pytest.fixture(scope="module")
def solved(model):
    return json.dumps(model.solve().to_dict())


def published(**changes):
    rows = [{"agent": agent, "resource": "r", "share": share} for agent, share in CHANCES.items()]
    document = {"format": 1, "assignment": rows, "certificate": {"distribution": PUBLISHED | changes}}
    return allocdsl.compile(HOMES).verify(document)


def failures(result):
    return " | ".join(f"{check.rule}: {check.detail}" for check in result.checks if check.holds is False)


def test_a_result_and_its_draw_verify_with_no_part_of_the_lottery_unchecked(model, solved):
    shares = model.verify(json.loads(solved))
    drawn = model.verify(json.loads(json.dumps(shares.draw(7).to_dict())), seed=7)
    assert shares.holds and drawn.holds and "the draw repeats" in [check.rule for check in drawn.checks]
    assert not any("certificate" in note or "chances" in note for note in shares.notes + drawn.notes)


def test_a_published_draw_repeats():
    shares = published()
    assert shares.holds
    drawn = [" ".join(each[0] for each in shares.draw(seed).triples()) for seed in range(6)]
    assert drawn == ["b2 s", "a1 b2", "a1 b2", "a2 b1", "a2 b1", "a2 b1"]


def test_draws_come_with_the_stated_chances():
    shares, seen = published(), Counter()
    for seed in range(1000):
        pairs = draw_listed(shares.problem, shares.allocation, PUBLISHED, seed).allocation.assigned
        seen.update(shares.problem.agents.named(shares.problem.pair_agent[pairs]))
    assert {name: count / 1000 for name, count in seen.items()} == pytest.approx(CHANCES, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"outcomes": [[0.75, "0 1"], [0.25, "0 1 2"]]}, "exactly 2: in outcome 2"),
        ({"outcomes": [[0.5, "0 1"], [0.5, "1 2"]]}, "the outcomes give"),
        ({"outcomes": [[0.75, "0 1"], [0.5, "1 2"], [-0.25, "1 2"]]}, "must be positive"),
        ({"outcomes": [[0.75, "0 1"], [0.25, "1 -1"]]}, "malformed"),
        ({"outcomes": [[0.75, "0 1"], [0.25, "1 9"]]}, "malformed"),
        ({"outcomes": []}, "malformed"),
        ({"equals": [["s", "a1"]]}, "treat s and a1 differently"),
        ({"equals": [["a1", "b1"]]}, "treat a1 and b1 differently"),
        ({"equals": [["s", "t"], ["t", "s"]]}, "malformed"),
        ({"equals": []}, "the outcomes give"),
        ({"equal_sets": [[["a1", "a2"], ["b2", "b1"]]]}, "differently"),
        ({"equal_sets": 3}, "malformed"),
    ],
)
def test_a_wrong_lottery_fails_and_is_not_drawn(changes, fault):
    result = published(**changes)
    assert fault in failures(result)
    with pytest.raises(MethodError, match="cannot draw"):
        result.draw(1)


def test_another_seed_s_outcome_fails():
    shares, homes = published(), allocdsl.compile(HOMES)
    drawn = shares.draw(0).to_dict()
    other = next(each for seed in range(1, 9) if (each := shares.draw(seed).to_dict())["chances"] != drawn["chances"])
    assert "the seed picks" in failures(homes.verify(drawn | {"assignment": other["assignment"]}))
    assert "chances[" in failures(homes.verify(drawn | {"chances": other["chances"]}))
    assert "must list" in failures(homes.verify(drawn | {"certificate": {"lottery": {"seed": 0}}}))


def test_shares_without_their_outcomes_are_neither_confirmed_nor_drawn(model):
    halves = model.verify({name: {"jury": 0.5} for name in ("ann", "bob", "cy", "dee")})
    assert halves.status == "unknown"
    with pytest.raises(MethodError, match="without the list"):
        halves.draw(1)
    assert model.verify({"ann": {"jury": 0.5}}).status == "violated"
    assert model.verify({"ann": "jury", "bob": "jury"}).holds
    assert not model.verify({"cy": "jury", "bob": "jury"}).holds


def test_why_tells_a_lost_draw_from_having_no_chance(model, solved):
    drawn = model.verify(json.loads(solved)).draw(7)
    loser = model.why(drawn.unassigned[0], result=drawn)
    assert loser.verdict == "lottery" and "a chance of 0.2 for jury" in loser.text
    barred = allocdsl.compile(TEXT.replace("at least 1 from north", "exactly 2 from north"))
    assert barred.why("cy").verdict == "impossible"
    greedy = allocdsl.compile(TEXT.replace("allow lottery", "allow lottery\nmaximize count for old"))
    passed_over = greedy.why("bob", result=greedy.draw())
    assert passed_over.verdict == "possible" and "no chance" in passed_over.text and passed_over.costs

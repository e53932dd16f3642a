"""Statements that are each right alone, in twos and threes. All data is made up."""

import itertools

import highspy
import numpy as np
import pytest

import allocdsl
from allocdsl.ir import Allocation
from tests.support import enumeration

LISTS = """
agents a, b, c
resources x, y, z
preferences {
  a: x > y
  b: x > y > z
  c: x > z
}
quota each agent gets at most 1
quota each resource takes at most 1
"""
HOLDS_X = "holdings {\nagent, resource\na, x\n}\nrequire no_worse\n"
STABLE = "priorities by agent.name desc\nrequire stable\n"
REPEAT = "repeat each topic for slot in m, n\n"
FRIENDS = """
agents {
  name, age, friends
  a,    1,   b;c
  b,    2,   a
  c,    2,   d
  d,    3,   a;b
}
resources x, y
links friend by friends split ";"
utility = agent.age * (1 + contains(resource.name, "x"))
quota each agent gets exactly 1
quota each resource takes at most 2
"""
EQUALS = "agents a, b, c\nresources x, y\nquota each agent gets at most 1\nallow lottery\nmaximize count\n"
ONE_SEAT = "quota each resource takes at most 1\n"


def repairs(text):
    return [each.text for each in allocdsl.compile(text).solve().conflict.repairs]


@pytest.mark.parametrize("rest", ["maximize count", STABLE])
@pytest.mark.parametrize("resource", ["y", "z"])
def test_a_pin_to_a_worse_place_breaks_no_worse_listed_or_not(resource, rest):
    model = allocdsl.compile(f"{LISTS}{HOLDS_X}pin a to {resource}\n{rest}")
    assert "exempt a from `require no_worse` (line 15)" in [each.text for each in model.solve().conflict.repairs]
    assert not model.verify({"a": [resource], "c": ["x"]}).holds


def test_a_reserve_system_does_not_forget_what_a_pinned_agent_held():
    text = f"{LISTS}{HOLDS_X}priorities by lottery\nrequire satisfactory\n"
    assert allocdsl.compile(text + "pin a to x").solve().holds
    with pytest.raises(allocdsl.ModelError, match="a is pinned, and so has given up"):
        allocdsl.compile(text + "pin a to y")


@pytest.mark.parametrize("line", ["holdings", "minimize changes", "pin"])
def test_a_row_that_names_no_one_copy_is_not_skipped(line):
    with pytest.raises(allocdsl.DataError, match='name one copy, such as "x/m"'):
        allocdsl.compile(f"{LISTS}{REPEAT}{line} {{\nagent, resource\na, x\n}}")


def test_held_is_an_ordinary_name_without_holdings():
    assert allocdsl.compile(LISTS + "param held = 2\nrequire count <= held\nmaximize count").solve().goals[0].value == 2
    with pytest.raises(allocdsl.ModelError, match="a param cannot be called"):
        allocdsl.compile(LISTS + HOLDS_X + "param held = 2")


@pytest.mark.parametrize(
    "method",
    [
        "top-trading-cycles",
        "immediate-acceptance",
        "serial-dictatorship",
        "efficiency-adjusted",
        "probabilistic-serial",
    ],
)
@pytest.mark.parametrize(("pin", "expected"), [("a to x", "xyz"), ("a to z", "zyx")])
def test_a_named_mechanism_shares_out_what_the_pins_leave(method, pin, expected):
    lists = LISTS.replace("b: x > y > z", "b: y > x")
    result = allocdsl.compile(f"{lists}priorities by agent.name desc\npin {pin}").solve(method=method)
    assert result.holds and result.shares == {agent: {got: 1} for agent, got in zip("abc", expected, strict=True)}


@pytest.mark.parametrize(
    ("rules", "chances"),
    [
        (ONE_SEAT + "require used for resources <= 1", [1, 1, 1]),
        ("quota x takes exactly 0 or 2\nquota y takes at most 0", [2, 2, 2]),
        ("soft quota s: each resource takes at most 0\nrequire squared violation of s <= 2", [2, 2, 2]),
        (ONE_SEAT + 'require used(agent.name == "a") for agents >= 1', [3, 1.5, 1.5]),
        (ONE_SEAT + "require changes {\nagent, resource\na, x\n} <= 0", [3, 1.5, 1.5]),
        (ONE_SEAT + "soft quota s: each agent gets at least 1\nrequire violation of s for a <= 0", [3, 1.5, 1.5]),
    ],
)
def test_equals_get_equal_chances_beside_any_total(rules, chances):
    model = allocdsl.compile(EQUALS + rules)
    result = model.solve()
    assert [3 * sum(result.shares[agent].values()) for agent in "abc"] == pytest.approx(chances)
    assert all(model.verify(result.draw(seed=seed)).holds for seed in range(3))


@pytest.mark.parametrize("bound", ["exactly 2 or none", "exactly 0 or 2"])
def test_a_lottery_refuses_a_violation_that_chances_do_not_have(bound):
    text = f"agents a, b\nresources x, y\n{ONE_SEAT}allow lottery\nsoft quota s: each agent gets {bound}\n"
    with pytest.raises(allocdsl.MethodError, match="has no meaning for those"):
        allocdsl.compile(text + "maximize count\nminimize violation of s").solve()


def test_a_draw_from_a_file_says_in_words_what_is_not_checked():
    model = allocdsl.compile(EQUALS + ONE_SEAT)
    notes = " ".join(model.verify(model.solve()).draw(seed=1).notes)
    assert "not solved again" in notes and "goals[]" not in notes


def test_the_goal_that_stages_cannot_take_is_named():
    with pytest.raises(allocdsl.MethodError, match=r"model\. stages: it cannot honour `minimize spread"):
        allocdsl.compile(LISTS + "stages by lottery\nminimize spread of count over each resource").solve()


def test_a_repair_leaves_a_model_that_compiles():
    odd = "agents {\nname, friends\na, b\nb, c\nc, a\n}\nresources x, y\n" + 'links f by friends split ";"\n'
    odd += "quota each agent gets exactly 1\nquota each resource takes at most 1 from each f\n"
    assert any("allow fractions" in text for text in repairs(odd))
    assert not any("allow fractions" in text for text in repairs(odd + "maximize together(f)"))
    whole = "group k = agents b, c\njoint preferences for k\nquota b gets exactly 1\n"
    assert any("allow fractions" in text for text in repairs(LISTS + whole))
    assert allocdsl.compile(LISTS + whole + "allow fractions").solve().holds
    couple = "group couple = agents a, b\njoint preferences for couple {\ngroup, rank, agent, resource\n"
    couple += "couple, 1, a, x\ncouple, 1, b, y\n}\nquota c gets at least 2\n"
    assert repairs(LISTS + couple) and not any("gets at most 2" in text for text in repairs(LISTS + couple))
    reserved = LISTS + STABLE + 'reserve 1 at y for agents where agent.name == "a"\nquota a gets exactly 1 from x'
    assert "drop `require stable` (line 12) with its reserves (line 13)" in repairs(reserved)


@pytest.mark.parametrize("axiom", ["stable", "satisfactory"])
def test_the_reason_of_a_pinned_agent_is_her_pin(axiom):
    result = allocdsl.compile(f"{LISTS}priorities by agent.name\nrequire {axiom}\npin a to y").solve()
    assert (
        result.reasons[0].text == "a was placed directly, by the pin on line 13 of the rules, and so could not get x."
    )


def test_a_cutoff_does_not_hide_that_a_pin_took_the_place():
    text = LISTS + STABLE + 'reserve 1 at x for agents where agent.name == "c"\npin a to x'
    (reason,) = [each for each in allocdsl.compile(text).solve().reasons if each.agent == "c"]
    assert "At x, a place that the rules give to someone directly comes before any priority." in reason.text


@pytest.mark.parametrize(
    ("extra", "goal"),
    list(
        itertools.product(
            ["pin c to x", REPEAT + 'pin a to "y/m"\nrequire used for resources >= 3'],
            ["maximize sum(utility) + 2 * together(friend)", "maximize leximin of together(friend) over each agent"],
        )
    ),
)
def test_pins_and_copies_beside_links_agree_with_enumeration(extra, goal, tmp_path):
    model = allocdsl.compile(f"{FRIENDS}{extra}\n{goal}")
    best, result = enumeration.best(model.problem), model.solve(reasons=True)
    assert result.status == "optimal" and best.includes(result.allocation) and model.verify(result).holds
    for form in ("lp", "mps"):
        (path := tmp_path / f"model.{form}").write_text(model.export(form), encoding="ascii")
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.readModel(str(path))
        solver.run()
        share = np.zeros(model.problem.pair_count)
        for name, value in zip(solver.getLp().col_names_, solver.getSolution().col_value, strict=True):
            if name.startswith("x"):
                share[int(name[1:].partition("_")[0])] = round(value)
        assert best.includes(Allocation(share))

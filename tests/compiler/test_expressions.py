import pytest

import allocdsl

PEOPLE = """
param bonus = 2
param home = "North"
agents {
  name, age, Home Town, sibling, born,       count, grade, income
  ann,  7,   north,     yes,     2019-03-01, 1,     K,     0.29
  bob,  9,   South ,    No,      2017-11-20, 2,     2,
  007,  8,   NORTH,     y,       2018-01-05, 3,     1,     1.1
}
resources {
  name, age, kind
  x,    8,   big
}
group young = agents where agent.age < 9
groups town = agents by home_town {
  name,  tax
  north, 10
  south, 20
}
"""


def utilities(formula):
    problem = allocdsl.compile(f"{PEOPLE}utility = {formula}").problem
    by_name = dict(zip(problem.agents.named(problem.pair_agent), problem.utility.tolist(), strict=True))
    return [by_name[name] for name in ("ann", "bob", "007")]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 + 2 * 3 - 4 / 2 - 1", [4, 4, 4]),
        ("-agent.age + resource.age + bonus", [3, 1, 2]),
        ("agent.count + count", [2, 4, 6]),
        ('agent."home town" == home', [1, 0, 1]),
        ('HOME_TOWN in ("south", "east")', [0, 1, 0]),
        ("count not in (1, 3)", [0, 1, 0]),
        ("10 * sibling + (not sibling)", [10, 1, 10]),
        ('sibling == "yes"', [1, 0, 1]),
        ('born < "2018-06-01"', [0, 1, 1]),
        ('born == "2018-01-05"', [0, 0, 1]),
        ('grade == 1 or grade == "k"', [1, 0, 1]),
        ("agent.name == 7", [0, 0, 1]),
        ('contains(agent.name, "B") and kind != "small"', [0, 1, 0]),
        ("(agent in young) + town.tax + town.size", [13, 21, 13]),
        ('town.name == "south"', [0, 1, 0]),
        ("if is_blank(income) then -1 else floor(income * 100)", [29, -1, 110]),
        ("not is_blank(income) and income - 1 == 0.1", [0, 0, 1]),
        ("if count == 2 then 0 else 1 / (count - 2)", [-1, 0, 1]),
        ('(if count > 1 then "a" else "b") == "A"', [0, 1, 1]),
        ("min(count, 2) + max(count, 2, 2.5) + abs(-1) + ceil(0.1) + sqrt(4) + log(1)", [7.5, 8.5, 9]),
    ],
)
def test_value(formula, expected):
    assert utilities(formula) == expected


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("income", ["blank", "income", ":7"]),
        ("grade + 1", ['"K"', "grade"]),
        ("grade > 1", ['"K"']),
        ("age", ["agent.age or resource.age"]),
        ("agent.agee", ['did you mean "age"']),
        ("kind == big", ['text goes in quotes: "big"']),
        ("1 / (count - 2)", ["division by zero for bob at x"]),
        ("log(count - 1)", ["not positive for ann"]),
        ("1e300 * 1e300", ["too large"]),
        ("1e16", ["beyond"]),
        ("sqr(4)", ['did you mean "sqrt"']),
        ("min(4)", ["two or more"]),
        ("if count then 1 else 0", ["neither yes nor no"]),
        ('count + 1 == "a"', ["number with text"]),
        ('agent.name == "anne"', ['did you mean "ann"']),
        ("resource in young", ["group of agents"]),
        ("agent in town", ["family"]),
        ("rank", ["gives no rank", "preferences"]),
        ("utility + 1", ["gives no utility"]),
        ("is_blank(1)", ["needs a column"]),
    ],
)
def test_error(formula, words):
    with pytest.raises(allocdsl.AllocError) as caught:
        utilities(formula)
    assert caught.value.place is not None
    for word in words:
        assert word in str(caught.value)


def test_text_that_no_cell_has_gets_a_note():
    (note,) = allocdsl.compile(PEOPLE + 'group g = agents where home_town == "nroth"').notes
    assert "nroth" in note.message
    assert "did you mean" in note.hint


def test_a_code_that_looks_like_a_date_compares_as_text():
    text = "agents {\n name, code\n a, 10.11.12\n b, 3.1.12\n}\nresources x\neligible where code == "
    problem = allocdsl.compile(text + '"10.11.12"').problem
    assert problem.agents.named(problem.pair_agent) == ["a"]
    with pytest.raises(allocdsl.ModelError, match="year first"):
        utilities('born == "01/05/2018"')

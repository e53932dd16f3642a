"""What the data statements mean, alone and together."""

import pickle
from hashlib import sha256

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from allocdsl.compiler.data import bind, family_columns
from allocdsl.compiler.data.bound import Inputs
from allocdsl.errors import AllocError
from tests.support.reading import Bound, cells, from_file, refusal

PAIRS = st.dictionaries(
    st.tuples(st.sampled_from("abcd"), st.sampled_from("xyz")), st.none() | st.integers(-3, 3), min_size=1
)


def block(header, rows):
    return (
        "{\n"
        + "\n".join(", ".join("" if cell is None else str(cell) for cell in row) for row in [header, *rows])
        + "\n}"
    )


@given(PAIRS, PAIRS, st.booleans(), st.booleans(), st.randoms())
def test_each_pair_table_removes_what_it_does_not_give(utility, minutes, first_default, second_default, random):
    def table(values, title, default):
        rows = [(*pair, value) for pair, value in values.items()]
        random.shuffle(rows)
        return block(["agent", "resource", title], rows) + (" default 9" if default else "")

    bound = Bound(
        "agents a, b, c, d\nresources x, y, z\n"
        f"utility {table(utility, 'value', first_default)}\npairs {table(minutes, 'minutes', second_default)}"
    )

    def value(values, pair, default):
        return 9 if default and values.get(pair) is None else values.get(pair)

    both = {
        (a, r): (value(utility, (a, r), first_default), value(minutes, (a, r), second_default))
        for a in "abcd"
        for r in "xyz"
    }
    kept = {pair: values for pair, values in both.items() if None not in values}
    assert bound.listed("utility") == {pair: values[0] for pair, values in kept.items()}
    assert bound.column("minutes", "pairs") == {pair: values[1] for pair, values in kept.items()}
    assert np.all(np.diff(bound.data.pair_agent * 3 + bound.data.pair_resource) > 0)


@given(st.permutations([("ann", "x", 1), ("bob", "x", 2), ("bob", "y", 3), ("cy", "z", 4)]), st.integers(0, 9))
def test_sides_are_in_lottery_order_whatever_the_order_of_rows(rows, seed):
    bound = Bound("utility " + block("aru", rows), seed=seed)
    drawn = sorted(["ann", "bob", "cy"], key=lambda name: sha256(f"{seed}:agent:{name}".encode()).digest())
    assert bound.data.agents.side.names == drawn
    assert bound.names("agents") == list(dict.fromkeys(row[0] for row in rows))


def test_rankings_share_a_rank_when_tied():
    bound = Bound(
        'preferences {\n  ann: north > "a > b" = far east > C# # her list\n  bob:\n}\n'
        "priorities {\n north: ann } default 2"
    )
    assert bound.listed("rank") == {("ann", "north"): 1, ("ann", "a > b"): 2, ("ann", "far east"): 2, ("ann", "C#"): 3}
    assert bound.listed("priority")["ann", "north"] == 1
    assert bound.names("agents") == ["ann", "bob"] and 'who can get nothing: "bob"' in bound.said


def test_cells_of_a_block_have_their_line_and_column():
    with pytest.raises(AllocError) as caught:
        Bound('utility {\n  a, r, u  # header\n\n  "x, y", north,  oops\n  z, north, “no”\nv,n,1\nw,n,2\n}')
    places = [each.place for each in caught.value.diagnostics]
    assert [(place.line, place.column, place.width) for place in places] == [(4, 19, 4), (5, 13, 4)]
    assert "m.alloc:1:24" in refusal(Bound, "preferences { ann: a > > b }")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("preferences {\nann: a, b\n}", "expected > or ="),
        ("preferences {\nann: a\nbob a\n}", "expected a colon"),
        ("preferences {\nann: a > a\n}", "listed again"),
        ("preferences {\nann: a\nann: b\n}", 'agent "ann" is listed again'),
        ("preferences {\na,r,k\nann,x,0\n}", "0 cannot be a rank"),
        ("preferences {\na,r,k\nann,x,1.5\n}", "1.5 cannot be a rank"),
        ("utility {\na,r,u\nann,x,1e16\n}", "cannot be a utility"),
        ("utility {\na,r,u\nann,x\n}", "this row has 2 cells"),
        ("utility {\na,r,u\nann,x,1\nann,x,1\n}", "repeats last"),
        ("utility {\na,r,u\nann,x,1\nbob,y,1\n} default none", 'the default "none" is not a number'),
        ("utility {\na,r,u\nann,x,1\n}\nutility {\na,r,u\nann,x,1\n}", "already has a table of utility"),
        ("utility {\na,r,u\nann,North,1\nbob,north,1\n}", "could be one resource or two"),
        ("utility matrix {\na,x,x\nann,1,2\n}", 'resource "x" is listed again'),
        ("utility matrix {\na,x,,y\nann,1,2,3\n}", "this column has no header"),
        ("utility {}", "this block is empty"),
        ("agents a, a\nresources r", "listed twice"),
        ("agents a", "the model has no resources"),
        ('agents from "t.csv" shet "x"', 'did you mean "sheet"'),
        ('agents from "t.csv" default 1 default 2', "given twice"),
        ('agents from "t.csv" decimal ";"', 'decimal ","'),
        ('agents from "t.csv" encoding "zlib"', "`encoding` cannot be"),
        ('agents from "t.csv" choices "a"', "does not apply"),
        ('utility from "t.csv" key "a"', "does not apply"),
        ('agents {\nname\nann\n} sheet "x"', "does not apply to an inline block"),
        ("resources r\nagents {\nname\nann\n} unknown skip", "does not apply"),
        ('agents {\nname, capacity\nann, 1\n} key "nmae"', 'did you mean "name"'),
        ("agents from students", "--data students=PATH"),
    ],
)
def test_refusals(text, wanted):
    assert wanted in refusal(Bound, text)


def test_faults_of_several_statements_come_at_once():
    error = refusal(
        Bound, "agents ann\nresources north\nutility {\na,r,u\nanne,north,1\nann,nort,2\n}\npreferences {\ncy: north\n}"
    )
    assert all(text in error for text in ('no agent "anne"', 'did you mean "north"', 'no agent "cy"'))


def test_names_match_after_folding_with_one_note():
    bound = Bound(
        'agents "007", "Zoë"\nresources x\nutility {\na,r,u\n7.0,x,1\nZOË,x,2\n}\npairs {\na,r\n7.0,x\nZOË,x\n}'
    )
    assert bound.listed("utility") == {("007", "x"): 1, ("Zoë", "x"): 2}
    assert bound.said.count("despite their spelling") == 1
    assert bound.data.agents.find("07", None) == bound.data.agents.side.index["007"]
    assert bound.data.agents.find("8", None) is None


def test_a_name_that_could_be_two_is_an_error_even_when_skipping():
    assert "more than one agent" in refusal(Bound, 'agents "07", "007"\nutility {\na,r,u\n7,x,1\n} unknown skip')


def test_a_second_table_joins_columns():
    bound = Bound("resources r\nagents {\nname, Home Town\nann, Leeds\nbob, York\n}\nagents {\nname, age\nBob, 3\n}")
    assert bound.column("home_town") == {"ann": "Leeds", "bob": "York"}
    assert bound.column("age") == {"ann": None, "bob": 3}
    ann = np.array([bound.data.agents.side.index["ann"]])
    assert 'agent "ann" has no row' in str(bound.data.agents.columns["age"].fault(ann, "number"))


def test_a_column_of_two_tables_is_an_error_only_when_read():
    bound = Bound("resources r\nagents {\nname, age\nann, 1\n}\nagents {\nname, age, x\nann, 2, 3\n}")
    assert bound.column("x") == {"ann": 3}
    assert "a column of both" in refusal(bound.column, "age")


def test_key_columns_transposed_and_a_param_as_default(tmp_path):
    bound = from_file(tmp_path, "age,id,x\n3,ann,1\n", options='key "ID" columns "age"')
    assert set(bound.data.agents.columns) == {"id", "age"}
    bound = Bound("utility matrix {\nitem, ann, bob\nx, 1,\n} transposed default low", params={"low": -2.0})
    assert bound.listed("utility") == {("ann", "x"): 1, ("bob", "x"): -2}
    bound = from_file(tmp_path, "u,r,junk,a\n5,x,?,ann\n", "utility", 'columns "a", 2, "u"')
    assert bound.listed("utility") == {("ann", "x"): 5}


def test_headers_that_name_the_sides_settle_their_order():
    sides = "agents {\npupil\n1\n2\n}\nresources {\nschool\n1\n2\n}\n"
    bound = Bound(sides + "priorities {\npupil, school, rank\n1, 2, 1\n}")
    assert bound.pairs == [("1", "2")] and "by their headers" in bound.said
    assert Bound("utility {\nresource, agent, note, value\nx, ann, hi, 2\n}").listed("utility") == {("ann", "x"): 2}


def test_why_a_pair_is_absent():
    data = Bound("agents ann, bob\nresources x, y\nutility matrix {\nwho, x, y\nann, 1,\n}").data
    blank = data.why_absent(data.agents.side.index["ann"], data.resources.side.index["y"])
    unlisted = data.why_absent(data.agents.side.index["bob"], data.resources.side.index["x"])
    assert ("blank" in blank.message, blank.place.line) == (True, 5)
    assert ("does not list" in unlisted.message, unlisted.place.line) == (True, 3)


def test_a_family_table_is_lined_up_with_its_groups():
    bound = Bound("agents a\nresources r\ngroups s = resources by s {\nname, load\nDR LEE, 2\nspare, 9\n7, 1\n}")
    names = ["Dr Lee", "Dr Roy", "007"]
    load = family_columns(bound.statements[2].source, names, Inputs(bound.loader, {}, []))["load"]
    assert cells(load, names) == {"Dr Lee": 2, "Dr Roy": None, "007": 1}
    assert 'group "Dr Roy" has no row' in str(load.fault(np.array([1]), "number"))


def test_a_used_loader_pickles_and_reads_nothing_again(tmp_path):
    content = b"a,r,u\nann,x,1\nbob,x,2\n"
    (tmp_path / "t.csv").write_bytes(content)
    text = 'utility from "t.csv"\npairs matrix m from m\npreferences {\nann: x\nbob: x\n}'
    bound = Bound(text, tmp_path, m={"ann": {"x": 1}, "bob": {"x": 2}})
    (tmp_path / "t.csv").unlink()
    loader = pickle.loads(pickle.dumps(bound.loader))
    assert sorted(bind(bound.statements, Inputs(loader, {}, []), 5).utility.values) == [1, 2]
    assert loader.paths == [str((tmp_path / "t.csv").resolve())]
    assert loader.hashes()["t.csv"] == sha256(content).hexdigest()
    assert (
        loader.hashes()["m"]
        != Bound("pairs matrix m from m", m={"ann": {"x": 1}, "bob": {"x": 3}}).loader.hashes()["m"]
    )

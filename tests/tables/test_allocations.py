"""Reading someone's allocation."""

import pytest

import allocdsl
from allocdsl.compiler.data import read_allocation
from allocdsl.compiler.data.bound import Inputs
from allocdsl.errors import Place
from allocdsl.syntax.tree import Source
from allocdsl.tables import Loader
from tests.support.reading import Bound, refusal


def read(folder, given, strict=True):
    if isinstance(given, str):
        (folder / "a.csv").write_text(given)
        given = folder / "a.csv"
    data, notes = Bound("agents ann, bob, cy\nresources x, y").data, []
    source = Source("table", "given", (), Place("m.alloc"))
    stated = read_allocation(source, data, Inputs(Loader(folder, {"given": given}, "none"), {}, notes), strict)
    rows = zip(stated.agent, stated.resource, stated.share, strict=True)
    return {(data.agents.side.names[a], data.resources.side.names[r]): share for a, r, share in rows}, stated, notes


@pytest.mark.parametrize(
    "given",
    [
        "agent,resource\nann,x\nbob,x\nbob,y\ncy,\n",
        "pupil;school;rank\nANN;x;3\nbob;x;1\nbob;y;2\n",
        "resource,note,agent,share\nx,hi,ann,1\nx,,bob,\ny,,bob,1\ny,,cy,0\n",
        {"ann": "x", "bob": ["x", "y"], "cy": None},
        {"ann": {"x": 1}, "bob": {"x", "y"}, "cy": []},
        {"agent": ["ann", "bob", "bob"], "resource": ["x", "x", "y"]},
        [("ann", "x"), ("bob", "x"), ("bob", "y")],
    ],
)
def test_forms_of_an_allocation(tmp_path, given):
    assert read(tmp_path, given)[0] == {("ann", "x"): 1, ("bob", "x"): 1, ("bob", "y"): 1}


@pytest.mark.parametrize("given", ["agent,resource\n", {}, [], {"status": "infeasible", "assignment": []}])
def test_the_empty_allocation(tmp_path, given):
    assert read(tmp_path, given)[0] == {}


def test_a_result_comes_with_its_document(tmp_path):
    document = {"format": 1, "assignment": [{"agent": "ann", "resource": "x", "share": 0.5}]}
    shares, stated, _ = read(tmp_path, document)
    assert shares == {("ann", "x"): 0.5} and stated.document == document


def test_names_that_left_the_model_are_counted_unless_strict(tmp_path):
    given = "agent,resource\nann,x\ndee,x\nbob,z\n"
    shares, stated, notes = read(tmp_path, given, strict=False)
    assert (shares, stated.unknown, len(notes)) == ({("ann", "x"): 1}, 2, 2)
    error = refusal(read, tmp_path, given)
    assert 'no agent "dee"' in error and 'no resource "z"' in error


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ("ann,x\nbob,y\n", "not a header"),
        ("agent,resource\nann,x\nann,x\n", "listed again"),
        ("agent,resource,share\nann,x,2\n", "2 cannot be a share"),
        ("agent,resource,share\nann,x,half\n", "not a number"),
        ("agent,resource,share\nann,x,0.5\nann,y,\n", "is blank"),
        ("agent\nann\n", "should have the columns agent, resource"),
    ],
)
def test_refusals(tmp_path, given, wanted):
    assert wanted in refusal(read, tmp_path, given)


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_awkward_names_come_back_from_every_output(tmp_path, suffix):
    names = [
        "=1+1",
        "'=1+1",
        "'t Hooft",
        "-5",
        "@x",
        "007",
        "7",
        'a "b", c',
        "Total",
        "NA",
        "x\ny",
        "agent",
        "Zoe\u0308",
    ]
    text = (
        "agents from names\nresources from names\nquota each agent gets exactly 1\nquota each resource takes exactly 1"
    )
    model = allocdsl.compile(text, data={"names": names})
    result = model.solve()
    result.write(tmp_path / f"out.{suffix}")
    assert model.verify(tmp_path / f"out.{suffix}").assignment == result.assignment

import pytest

MODEL = """param seats = 1
agents from "pupils.csv"
preferences from "pupils.csv" choices "first", "second"
group young = agents where age < 12
quota each agent gets at most 1
quota seats: each resource takes at most seats
quota young gets at least 1
maximize count
minimize sum(rank)
"""
PUPILS = """name,age,first,second
ann,11,north,south
bob,11,north,south
=cy,12,north,south
<b>dee,12,north,south
eve,13,east,north
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A made-up model, in the working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pupils.csv").write_text(PUPILS)
    (tmp_path / "m.alloc").write_text(MODEL)
    return tmp_path / "m.alloc"

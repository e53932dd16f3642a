"""Names stay text in every output."""

import csv
import io
import json
import re
import zipfile

import pytest
from python_calamine import CalamineWorkbook

import allocdsl

NAMES = [
    "=1+1",
    "+x",
    "-2",
    "@a",
    "'q",
    "<script>alert(1)</script>",
    "[red]b",
    "\x1b[2Jc",
    "<r>&</r>",
    "007",
    'a,"b"',
    "李",
]
TEXT = "utility from values\nquota each agent gets exactly 1\nquota each resource takes at most 1\n"
DATA = {"values": [{"agent": name, "resource": to, "value": int(name == to)} for name in NAMES for to in NAMES]}


@pytest.fixture(scope="module")
def result():
    return allocdsl.compile(TEXT + "maximize sum(utility)", data=DATA).solve()


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
def test_files_read_back_through_verify_and_changes(result, tmp_path, suffix):
    path = tmp_path / f"out.{suffix}"
    result.write(path)
    same = {name: [name] for name in NAMES}
    model = allocdsl.compile(TEXT + "minimize changes from last", data=DATA | {"last": path})
    assert model.verify(path).assignment == same
    assert model.solve().assignment == same


def test_no_formula_in_csv_or_xlsx(result, tmp_path):
    result.write(tmp_path / "out.csv")
    cells = [cell for row in csv.reader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))) for cell in row]
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    result.write(tmp_path / "out.xlsx")
    with zipfile.ZipFile(tmp_path / "out.xlsx") as book:
        assert not [name for name in book.namelist() if b"<f>" in book.read(name)]
    sheets = CalamineWorkbook.from_path(tmp_path / "out.xlsx")
    assert sheets.sheet_names[:4] == ["By agent", "By resource", "By group", "Checks"]
    assert [row[0] for row in sheets.get_sheet_by_index(0).to_python()[1:]] == NAMES


def test_no_markup_or_control_code_in_terminal_html_or_json(result, tmp_path):
    result.write(tmp_path / "out.html")
    result.write(tmp_path / "out.json")
    page, document = (tmp_path / "out.html").read_text("utf-8"), (tmp_path / "out.json").read_text()
    for text in (str(result), page, document, result._repr_html_()):
        assert not re.search("[\x00-\x09\x0b-\x1f]", text)
    assert "<script>alert" not in page + result._repr_html_()
    assert "[red]b" in str(result)
    assert [row["agent"] for row in json.loads(document)["assignment"]] == NAMES


def test_no_control_code_in_an_error():
    with pytest.raises(allocdsl.AllocError) as caught:
        allocdsl.compile(TEXT + 'quota "\x1b[2Jd" gets at most 1', data=DATA)
    assert "\x1b" not in str(caught.value)

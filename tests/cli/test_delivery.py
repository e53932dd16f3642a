"""No failure to write loses a result, cuts it, or reads as a broken rule."""

import errno
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from python_calamine import CalamineWorkbook

import allocdsl
from allocdsl.api.model import Model
from allocdsl.report import files, workbook
from allocdsl.sweep import runner

MODEL = "agents ann, bob, cy\nresources x, y\nquota each agent gets at most 1\nmaximize count\n"
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "temp").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    Path("m.alloc").write_text(MODEL)
    Path("full").mkdir()


@pytest.fixture
def fill(monkeypatch):
    """Makes the disk full in the folders of the given names, once the checks before solving have passed."""

    def filled(*names):
        def draft(path):
            drafts.append(real(path))
            return drafts[-1]

        def sync(handle):
            if drafts[-1].parent.name in names:
                raise OSError(errno.ENOSPC, "No space left on device")

        real, drafts = files._draft, []
        monkeypatch.setattr(files, "_draft", draft)
        monkeypatch.setattr(os, "fsync", sync)

    return filled


def kept(said):
    return Path(re.search(r"kept as JSON in (.*)", said)[1])


def process(arguments, **streams):
    environment = {"PYTHONPATH": str(Path(allocdsl.__file__).parents[1]), "TMPDIR": tempfile.tempdir}
    command = [sys.executable, "-m", "allocdsl", *arguments.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run(command, env=os.environ | environment, text=True, **pipes)


@pytest.mark.parametrize("command", ["solve", "sweep"])
def test_each_output_is_tried(cli, fill, command):
    fill("full")
    ran = cli(command, "m.alloc", "-o", "here.html", "-o", "full/a.csv", "-o", "here.json", "-o", "full/b.xlsx")
    assert (ran.status, ran.err.count("the disk is full"), os.listdir("full")) == (2, 2, [])
    assert "optimal" in ran.out and "optimal" in Path("here.json").read_text()
    assert "kept as JSON" not in ran.err and not os.listdir("temp")


@pytest.mark.parametrize("full", [["full"], ["full", "temp"]])
def test_with_no_output_written_the_json_is_kept(cli, fill, full):
    fill(*full)
    ran = cli("solve", "m.alloc", "-o", "full/a.csv")
    assert ran.status == 2 and kept(ran.err).parent.name not in full
    assert len(os.listdir("temp")) == ("temp" not in full)
    assert os.name == "nt" or kept(ran.err).stat().st_mode & 0o077 == 0
    assert cli("verify", "m.alloc", kept(ran.err)).status == 0


def test_with_no_room_anywhere_that_is_said(cli, fill):
    fill("full", "temp", Path.cwd().name)
    ran = cli("solve", "m.alloc", "-o", "full/a.csv", "--json")
    assert (ran.status, ran.json["status"]) == (2, "optimal") and "could not be kept" in ran.err
    assert sorted(os.listdir()) == ["full", "m.alloc", "temp"]


def test_a_bug_in_one_format_loses_no_other(cli, monkeypatch):
    monkeypatch.setattr(workbook, "render", lambda result: 1 / 0)
    assert cli("solve", "m.alloc", "-o", "a.xlsx", "-o", "a.json").status == 70
    assert json.loads(Path("a.json").read_text())["holds"]


def test_a_journal_on_a_full_disk(cli, monkeypatch):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("allocdsl.sweep.journal.open", full, raising=False)
    ran = cli("sweep", "m.alloc", "--resume", "kept.jsonl")
    assert ran.status == 2 and "cannot keep the journal here: the disk is full" in ran.err


@needs_full_device
def test_a_full_standard_output_keeps_the_result():
    with open("/dev/full", "w") as full:
        ran = process("solve m.alloc --json", stdout=full)
        for asked in ("--version", "--version solve", "--help", "solve -h"):
            told = process(asked, stdout=full)
            assert told.returncode == 2 and "cannot write to standard output: the disk is full" in told.stderr
    assert ran.returncode == 2 and "the disk is full" in ran.stderr
    assert json.loads(kept(ran.stderr).read_text())["holds"]


@needs_full_device
def test_a_full_standard_error_changes_no_status():
    Path("noted.alloc").write_bytes(MODEL.replace("ann", "zoë").encode("cp1252"))
    with open("/dev/full", "w") as full:
        ran = process("solve noted.alloc --json", stderr=full)
        assert [process(wrong, stderr=full).returncode for wrong in ("solve absent.alloc", "--wrong")] == [2, 2]
    assert (ran.returncode, json.loads(ran.stdout)["status"]) == (0, "optimal")


@pytest.mark.parametrize(
    ("arguments", "model", "said"),
    [
        ("solve", MODEL.replace("cy", "cy, dee, eve, fay"), "too many rows for a worksheet: 6"),
        ("solve", MODEL.replace("at most 1", "at least 2"), "too many rows for a worksheet: 6"),
        ("solve", MODEL.replace("cy", '"' + "\U0001f600" * 17_000 + '"'), "too many characters for a cell"),
        ("sweep --seeds 2 --method auto,exact", MODEL, "too many rows for a worksheet: 6"),
    ],
    ids=["agents", "pairs", "name", "chances"],
)
def test_what_no_workbook_can_hold_is_refused_before_solving(cli, monkeypatch, arguments, model, said):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 5)
    monkeypatch.setattr(Model, "solve", None)
    monkeypatch.setattr(runner, "sweep", None)
    Path("m.alloc").write_text(model, encoding="utf-8")
    ran = cli(*arguments.split(), "m.alloc", "-o", "a.xlsx")
    assert (ran.status, ran.out) == (2, "") and said in ran.err and "a.xlsx" in ran.err


def test_too_many_rows_that_only_the_answer_shows(cli, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 5)
    Path("m.alloc").write_text(MODEL.replace("at most 1", "at most 2"))
    ran = cli("solve", "m.alloc", "-o", "a.xlsx")
    assert ran.status == 2 and len(json.loads(kept(ran.err).read_text())["assignment"]) == 6


@pytest.mark.parametrize("cell", [list(range(20_000)), "\U0001f600" * 17_000], ids=["list", "wide characters"])
def test_a_long_cell_goes_on_in_another_sheet(cell):
    Path("a.xlsx").write_bytes(workbook.to_xlsx({"Summary": (("item", "value"), [("goal", cell)])}))
    book = CalamineWorkbook.from_path("a.xlsx")
    first, _, remark = book.get_sheet_by_name("Summary").to_python()[1][1].partition(" [continued")
    rest = book.get_sheet_by_name("Long cells").to_python()[1:]
    assert "Long cells" in remark and {tuple(row[:2]) for row in rest} == {("Summary", "B2")}
    assert first + "".join(row[2] for row in rest) == (cell if isinstance(cell, str) else str(cell)[1:-1])


@pytest.mark.parametrize("failing", [1, 2])
def test_a_failed_init_leaves_nothing(cli, monkeypatch, failing):
    def sync(handle):
        calls.append(handle)
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")

    calls = []
    monkeypatch.setattr(os, "fsync", sync)
    ran = cli("init", "school", "full/new/deeper")
    assert (ran.status, os.listdir("full")) == (2, []) and "the disk is full" in ran.err

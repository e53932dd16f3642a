import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from allocdsl import __version__
from allocdsl.cli.init import init, templates
from allocdsl.ir import Allocation, Outcome
from allocdsl.solve import pipeline

MODEL = """param seats = 1
agents ann, bob, cy
utility {
  agent, resource, value
  ann, north, 3
  ann, south, 2
  bob, north, 2
  cy,  south, 0.5
}
quota each agent gets at most 1
quota seats: each resource takes at most seats
maximize sum(utility)
maximize count
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.alloc").write_text(MODEL)
    return Path("m.alloc")


def test_the_json_of_the_contract(cli, model):
    ran = cli("solve", model, "--json")
    expected = {
        "format": 1,
        "status": "optimal",
        "method": "flow",
        "backend": None,
        "seed": 0,
        "assignment": [
            {"agent": "ann", "resource": "south", "share": 1},
            {"agent": "bob", "resource": "north", "share": 1},
        ],
        "unassigned": ["cy"],
        "goals": [
            {"goal": "maximize sum(utility)", "value": 4, "bound": 4},
            {"goal": "maximize count", "value": 2, "bound": 2},
        ],
        "extra_seats": {},
        "conflict": [],
    }
    assert ran.status == 0
    assert {key: ran.json[key] for key in expected} == expected
    assert {"rule": "seats", "line": 11, "holds": True}.items() <= ran.json["checks"][1].items()
    assert isinstance(ran.json["certificate"], dict)


def test_the_summary(cli, model):
    out = cli("solve", model).out
    assert out.startswith("Status: optimal (proven best)\n\nPlaced 2 of 3 agents\n") and "\nMethod: flow (" in out
    assert "  maximize sum(utility)      4      4\n" in out
    assert "Placed 2 of 3 agents\n  ann  south\n  bob  north\n  Unplaced: cy\n" in out


def test_flags_beat_variables_which_beat_the_file(cli, model, monkeypatch):
    Path("allocdsl.toml").write_text('seed = 1\nmethod = "exact"\ntime-limit = 5')
    assert cli("solve", model, "--json").json["seed"] == 1
    monkeypatch.setenv("ALLOCDSL_SEED", "2")
    assert cli("solve", model, "--json").json["seed"] == 2
    result = cli("solve", model, "--json", "--seed", "0").json
    assert (result["seed"], result["method"], result["backend"], result["settings"]["time_limit"]) == (
        0,
        "exact",
        "highs",
        5,
    )
    Path("other.toml").write_text("gap = 0.1")
    assert cli("solve", model, "--json", "--config", "other.toml").json["method"] == "flow"


def test_set_and_data(cli, model):
    assert cli("solve", model, "--json", "--set", "seats=2").json["unassigned"] == []
    Path("named.alloc").write_text("utility from values\nmaximize sum(utility)")
    Path("v.csv").write_text("a,r,v\nann,x,5\n")
    assert cli("solve", "named.alloc", "--data", "values=v.csv", "--json").json["goals"][0]["value"] == 5


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "seat=2"], 'did you mean "seats"'),
        (["--set", "seats=nan"], "is a number"),
        (["--set", "seats"], "NAME=VALUE"),
        (["--data", "x=y.csv"], "reads no table"),
        (["--method", "flwo"], 'did you mean "flow"'),
        (["--backend", "gurobbi"], "gurobbi"),
        (["--time-limit", "-1"], "positive"),
        (["--gap", "5"], "0.01 for 1%"),
        (["--seed", "1.5"], "whole number"),
        (["--config", "none.toml"], "none.toml"),
        (["-o", "out.txt"], ".csv or .json"),
        (["-o", "missing/out.csv"], "make its folder"),
        (["--nonsense"], "--nonsense"),
    ],
)
def test_bad_usage(cli, model, arguments, words):
    ran = cli("solve", model, *arguments)
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err


def test_a_bad_settings_file_names_its_line(cli, model):
    Path("allocdsl.toml").write_text("seed = 1\nbakend = 'highs'")
    ran = cli("solve", model)
    assert ran.status == 2
    assert "allocdsl.toml:2" in ran.err
    assert 'did you mean "backend"' in ran.err


def test_infeasible(cli, model):
    model.write_text(MODEL.replace("at most 1", "exactly 1"))
    ran = cli("solve", model, "--json", "-o", "out.html", "-o", "out.xlsx", "-o", "out.csv")
    assert (ran.status, ran.json["status"], ran.json["assignment"]) == (3, "infeasible", [])
    assert ran.json["conflict"] == [
        {"rule": "quota each agent gets exactly 1", "line": 10},
        {"rule": "seats", "line": 11},
    ]
    assert "Why no allocation exists" in Path("out.html").read_text()
    assert "These rules conflict\n  line 10: quota each agent gets exactly 1\n" in cli("solve", model).out


def test_why_explains_a_stored_result_until_its_inputs_change(cli, model):
    cli("solve", model, "--set", "seats=2", "--seed", "3", "-o", "out.json")
    assert cli("why", model, "cy", "south", "--result", "out.json", "--json").json["verdict"] == "assigned"
    assert cli("why", model, "cy", "south", "--json").json["verdict"] != "assigned"
    assert "param seats" in cli("why", model, "cy", "--result", "out.json", "--set", "seats=1").err
    assert "the seed" in cli("why", model, "cy", "--result", "out.json", "--seed", "4").err
    model.write_text(MODEL.replace("0.5", "0.6"))
    ran = cli("why", model, "cy", "--result", "out.json")
    assert ran.status == 2
    assert "changed since this result was made: the model" in ran.err


def test_nothing_in_time(cli, model, monkeypatch):
    monkeypatch.setattr(pipeline, "_run", lambda *_: Outcome("unknown"))
    ran = cli("solve", model, "--json")
    assert (ran.status, ran.json["status"]) == (4, "unknown")


def test_an_answer_that_fails_its_audit_is_never_printed(cli, model, monkeypatch):
    real = pipeline._run
    monkeypatch.setattr(pipeline, "_run", lambda *given: replace(real(*given), allocation=Allocation.of(4, range(4))))
    ran = cli("solve", model, "-o", "out.csv")
    assert (ran.status, ran.out, Path("out.csv").exists()) == (70, "", False)
    assert "failed its audit" in ran.err


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx"])
def test_what_solve_writes_verifies(cli, model, suffix):
    assert cli("solve", model, "-o", f"out.{suffix}").status == 0
    ran = cli("verify", model, f"out.{suffix}", "--json")
    assert (ran.status, ran.json["goals"][0]["value"], ran.json["unassigned"]) == (0, 4, ["cy"])


def test_verify_names_what_is_broken(cli, model):
    Path("theirs.csv").write_text("agent,resource\nann,north\nbob,north\ncy,north\n")
    ran = cli("verify", model, "theirs.csv")
    assert ran.status == 1
    assert "BROKEN: seats (line 11)" in ran.out
    assert "cy may not get north" in ran.out


def test_verify_does_not_take_params_from_the_result(cli, model):
    cli("solve", model, "--set", "seats=2", "-o", "out.json")
    ran = cli("verify", model, "out.json")
    assert ran.status == 1
    assert "made with seats=2" in ran.out
    assert cli("verify", model, "out.json", "--set", "seats=2").status == 0


def test_an_input_is_never_overwritten(cli, model):
    cli("solve", model, "-o", "last.csv")
    before = Path("last.csv").read_bytes()
    Path("link.csv").symlink_to("last.csv")
    model.write_text(MODEL + 'minimize changes from "last.csv"')
    for arguments in (["solve", "-o", "last.csv"], ["solve", "-o", "link.csv"], ["compile", "--to", "ir", "-o", model]):
        ran = cli(arguments[0], model, *arguments[1:])
        assert ran.status == 2
        assert "this file is an input" in ran.err
    assert Path("last.csv").read_bytes() == before


def test_a_failed_write_leaves_the_old_file_and_still_shows_the_result(cli, model, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    ran = cli("solve", model, "-o", "out.csv")
    assert (ran.status, Path("out.csv").read_text(), sorted(os.listdir())) == (2, "old", ["m.alloc", "out.csv"])
    assert "the disk is full" in ran.err
    assert "Status: optimal" in ran.out


def test_check_and_compile(cli, model):
    out = cli("check", model).out
    assert out.startswith("3 agents, 2 resources, 4 allowed pairs")
    assert "Plan: flow" in out
    assert cli("compile", model, "--to", "mps", "-o", "m.mps").status == 0
    assert "ENDATA" in Path("m.mps").read_text()
    problem = json.loads(cli("compile", model, "--to", "ir").out)
    assert (sorted(problem["agents"]), problem["quotas"][1]["rule"]["name"]) == (["ann", "bob", "cy"], "seats")


def test_listings(cli):
    assert {"flow", "exact"} <= {line.split(" ")[0] for line in cli("methods").out.splitlines()}
    assert "highs" in cli("backends").out
    assert cli("--version").out == f"allocdsl {__version__}\n"


@pytest.mark.parametrize("name", templates())
def test_each_template_solves_and_init_overwrites_nothing(cli, tmp_path, name):
    assert name in init.help
    assert cli("init", name, tmp_path / "new").status == 0
    for path in (tmp_path / "new").glob("*.alloc"):
        assert "made up" in path.read_text().replace("made-up", "made up").lower()
        ran = cli("solve", path, "-o", tmp_path / "report.html", "-o", tmp_path / "result.xlsx")
        assert ran.status == 0, ran.err
    main = tmp_path / "new" / f"{name}.alloc"
    main.write_text("mine")
    assert cli("init", name, tmp_path / "new").status == 2
    assert main.read_text() == "mine"


@pytest.mark.parametrize(
    ("command", "unwanted", "most"), [("--version", "numpy", 4), ("check", "highspy", 192), ("solve", "rich", 203)]
)
def test_small_work_loads_few_modules_and_nothing_heavy(model, command, unwanted, most):
    arguments = [command] if command == "--version" else [command, str(model)]
    script = (
        f"import sys; from allocdsl.cli import run; assert run({arguments}) == 0; print(*sys.modules, file=sys.stderr)"
    )
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, env=environment)
    modules = set(loaded.stderr.split())
    assert not {"cvxpy", "polars", "pandas", "scipy", "numpy.ma", "numpy.random", unwanted} & modules
    ours = sorted(name.removeprefix("allocdsl.") for name in modules if name.startswith("allocdsl."))
    assert len(ours) <= most, f"every run pays for these; `python -X importtime` shows who imports each: {ours}"


def test_a_model_in_a_windows_code_page_gets_a_note(cli, model):
    model.write_bytes(MODEL.replace("ann", "zoë").replace("\n", "\r\n").encode("cp1252"))
    ran = cli("solve", model)
    assert "Windows-1252" in ran.err
    assert "zoë" in ran.out


def test_verify_notes_a_misstated_value_and_refuses_a_later_format(cli, model):
    result = cli("solve", model, "--json").json
    result["goals"][0]["value"] = 9
    Path("edited.json").write_text(json.dumps(result))
    assert "states another value for `maximize sum(utility)`;" in cli("verify", model, "edited.json").out
    Path("edited.json").write_text(json.dumps(result | {"format": 2}))
    assert "upgrade allocdsl" in cli("verify", model, "edited.json").err


def test_a_setting_for_another_method_gets_a_note(cli, model):
    assert "order is for method serial or sequential" in cli("solve", model, "--order", "north,south").out

"""Every example in the README and docs/ runs, from a copy of the examples.

- ```alloc is a whole model that must solve; ```alloc fragment need only parse.
- ```alloc recipe must solve when added to the page's ```alloc base.
- Each line of ```alloc from=NAME stands in the template NAME.
- ```python is run; the blocks of a page share their variables.
- In ```console, each `$ allocdsl` line is run, and must print just the lines below it, spaces aside. `...` stands
  for any text. Standard error comes first.
- A block marked `file=NAME` is saved under that name for the blocks after it.
"""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest

import allocdsl
from allocdsl.sweep import Sweep
from allocdsl.syntax import parse

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def squeezed(text):
    return " ".join(text.split())


def shows(block, printed):
    """Whether the block is all that was printed, but for what it marks as left out."""
    pattern = ".*".join(re.escape(part.strip()) for part in squeezed(block).split("..."))
    return re.fullmatch(pattern, squeezed(printed)) is not None


@each_page
def test_examples(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    variables, base = {}, ""
    for info, body in re.findall(r"^```(.*?)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        if saved := re.search(r"file=(\S+)", info):
            Path(saved[1]).write_text(body, encoding="utf-8")
        elif info == "alloc base":
            base = body
        elif info in ("alloc", "alloc recipe"):
            assert allocdsl.compile(body if info == "alloc" else base + body).solve().holds, body
        elif info == "alloc fragment":
            assert parse(body)
        elif info.startswith("alloc from="):
            name = info.removeprefix("alloc from=")
            template = Path("examples", name, f"{name}.alloc").read_text(encoding="utf-8").splitlines()
            assert [line for line in body.splitlines() if line and line not in template] == []
        elif info == "python":
            exec(compile(body, page.name, "exec"), variables)
        elif info == "console":
            for command, expected in re.findall(r"^\$ allocdsl (.*)\n((?:(?!\$ ).*\n)*)", body, re.M):
                ran = cli(*shlex.split(command, comments=True))
                assert ran.status == 0 or (ran.status != 70 and expected.strip(".\n")), ran.err
                assert shows(expected, ran.err + ran.out), f"{command}\n{ran.err}{ran.out}"


def test_a_console_block_must_mark_what_it_leaves_out():
    assert shows("one\n...\nthree", "one\ntwo\nthree\n")
    assert not shows("one\nthree", "one\ntwo\nthree\n")
    assert not shows("one\ntwo", "one\ntwo\nthree\n")


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_index_links_every_page():
    index = ROOT / "docs" / "README.md"
    linked = {index.parent / path for path in re.findall(r"\]\(([^)#]+)", index.read_text(encoding="utf-8"))}
    assert set(PAGES) - linked == {ROOT / "README.md", index}


@pytest.mark.parametrize(
    ("heading", "owner"), [("Making a model", allocdsl), ("Model", allocdsl.Model), ("Result", allocdsl.Result)]
)
def test_the_signatures_are_the_real_ones(heading, owner):
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    stated = re.findall(r"`(\w+)(\(.*?\))`", " ".join(re.findall(r"(?m)^\|(.*?)\|", section)))
    assert stated
    for name, signature in stated:
        real = inspect.signature(getattr(owner, name)).parameters.values()
        bare = [each.replace(annotation=each.empty) for each in real if each.name != "self"]
        assert signature == str(inspect.Signature(bare)), name


@pytest.mark.parametrize(
    "owner", [allocdsl.load, allocdsl.compile, allocdsl.Model, allocdsl.Result, allocdsl.ValueFunction, Sweep]
)
def test_the_examples_in_docstrings(monkeypatch, tmp_path, owner):
    """Those of a class run as one session, since a method's example may go on from the class's own."""
    shutil.copytree(ROOT / "examples/workshops", tmp_path / "examples/workshops")
    monkeypatch.chdir(tmp_path)
    text = "\n\n".join(
        inspect.getdoc(each) or "" for each in [owner, *filter(inspect.isfunction, vars(owner).values())]
    )
    names = {name: getattr(allocdsl, name) for name in allocdsl.__all__}
    session = doctest.DocTestParser().get_doctest(text, names, owner.__name__, None, None)
    failed, attempted = doctest.DocTestRunner().run(session)
    assert attempted and not failed


@pytest.mark.parametrize("owner", [allocdsl.Model, allocdsl.Result])
def test_each_public_method_has_an_example(owner):
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    public = [each for name, each in vars(owner).items() if f"`{name}(" in page]
    assert public and [each.__name__ for each in public if ">>>" not in each.__doc__] == []

"""One self-contained HTML page for a committee, and a short version for notebooks."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from allocdsl.errors import printable
from allocdsl.ir import Check, Rule
from allocdsl.report.cells import headings, is_number, shown, verdict
from allocdsl.report.charts import charts
from allocdsl.report.frames import by_agent
from allocdsl.report.terms import meanings
from allocdsl.report.wording import goal_in_words, headline
from allocdsl.syntax import tree
from allocdsl.version import __version__
from allocdsl.words import NOT_LISTED

if TYPE_CHECKING:
    from markupsafe import Markup

    from allocdsl.api.result import Result

_SETUP = (tree.Repeat, tree.UtilityFormula, tree.CapUtility, tree.Group, tree.Family, tree.Allow, tree.Links)


def render_page(template: str, **values: Any) -> str:
    """A file of templates/, with every value escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"headings": headings, "shown": shown, "verdict": verdict, "with_code": _with_code}
    environment.tests["numeric"] = is_number
    return environment.get_template(template).render(version=__version__, **values)


def render(result: Result) -> bytes:
    columns = _people(result)
    if all(share in (1, None) for share in columns["share"]):
        del columns["share"]
    people = [["" if cell is None else printable(shown(cell)) for cell in column] for column in columns.values()]
    rules = _rules(result)
    beside_rules = {id(check) for _, _, check in rules}
    return render_page(
        "report.html",
        **_common(result, columns),
        title=result.problem.vocabulary.title or "Allocation: " + Path(result.source.file).stem.strip("<>"),
        rules=rules,
        claims=[check for check in result.checks if id(check) not in beside_rules],
        setup=[statement.rule for statement in result.source.statements if isinstance(statement, _SETUP)],
        inputs=result.source.hashes(),
        people=list(zip(*people, strict=True)),
    ).encode()


def notebook(result: Result) -> str:
    columns = _people(result)
    people = list(zip(*(column[:20] for column in columns.values()), strict=True))
    return render_page("notebook.html", **_common(result, columns), people=people, people_count=len(columns["agent"]))


def _people(result: Result) -> dict[str, list[Any]]:
    columns = by_agent(result)
    if "rank" in columns:  # the rows with a resource are the assigned pairs, in their order
        placed = [row for row, resource in enumerate(columns["resource"]) if resource is not None]
        for at in np.flatnonzero(~result.problem.listed[result.pairs]).tolist():
            columns["rank"][placed[at]] = NOT_LISTED
    return columns


def _with_code(sentence: str) -> Markup:
    """A sentence in which each formula between backquotes is set as code."""
    from markupsafe import Markup

    parts = enumerate(re.split(r"`([^`]*)`", printable(sentence)))
    return Markup().join(Markup("<code>%s</code>") % part if at % 2 else part for at, part in parts)


def _common(result: Result, people_columns: Iterable[str]) -> dict[str, Any]:
    words = result.problem.vocabulary
    drawn = charts({section.key: section for section in result.sections})
    return {
        "result": result,
        "vocabulary": words,
        "people_columns": list(map(words.word, people_columns)),
        "headline": headline(result),
        "goals": list(zip(map(words.say, map(goal_in_words, result.problem.goals)), result.goals, strict=True)),
        "charts": [chart._replace(title=words.say(chart.title), caption=words.say(chart.caption)) for chart in drawn],
    }


def _rules(result: Result) -> list[tuple[str, Rule, Check | None]]:
    problem = result.problem
    said = meanings(problem, result.source.statements)
    checks = {check.line: check for check in sorted(result.checks, key=lambda check: not check.holds)}
    return [
        (problem.vocabulary.say(said[rule]), rule, checks.get(rule.line))
        for rule in sorted(said, key=lambda rule: rule.line)
    ]

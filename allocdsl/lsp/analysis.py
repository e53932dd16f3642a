"""What an editor is told of one text: its faults, the model that its sound statements make, and their meaning."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from allocdsl.api.model import Model, load
from allocdsl.errors import AllocError, Diagnostic, Place
from allocdsl.report.terms import meanings
from allocdsl.report.wording import goal_in_words
from allocdsl.syntax.lines import ModelText
from allocdsl.words import counted, some

Level = Literal["error", "warning", "note"]
_MOST_TRIES = 4
_MOST_NAMES = 8


class Finding(NamedTuple):
    """A diagnostic at a stretch of the model. Lines and columns count characters from 0."""

    level: Level
    text: str
    start: tuple[int, int]
    end: tuple[int, int]


class Analysis(NamedTuple):
    """`model` lacks the statements that have errors, and is None if the rest do not compile either."""

    findings: list[Finding]
    model: Model | None


def analyse(text: str, path: Path) -> Analysis:
    """All that `allocdsl check` would say, if the file at `path` held `text`."""
    source, model = ModelText(text, str(path)), None
    said: list[tuple[Level, Diagnostic]] = []
    try:
        model = load(path, text=source.text)
        said += [("note", each) for each in model.notes]
        said += [("warning", each) for each in model.warnings]
        model.plan()
    except AllocError as error:
        said += [("error", each) for each in error.diagnostics]
        model = model or _without_faults(source, error)
    return Analysis([_finding(level, diagnostic, source) for level, diagnostic in said], model)


def statement_at(source: ModelText, line: int) -> tuple[int, int] | None:
    """The start and end of the statement that covers a line, counted from 1."""
    return next((each for each in _stretches(source) if _line(source, each[0]) <= line <= _line(source, each[1])), None)


def position(source: ModelText, offset: int) -> tuple[int, int]:
    place = source.place(offset, offset)
    return place.line - 1, place.column - 1


def _line(source: ModelText, offset: int) -> int:
    return source.place(offset, offset).line


def _stretches(source: ModelText) -> Iterator[tuple[int, int]]:
    return (each for each in source.statements() if not isinstance(each, Diagnostic))


def _without_faults(source: ModelText, error: AllocError) -> Model | None:
    """While someone types, a line is always unfinished. The other lines still name the tables and groups."""
    for _ in range(_MOST_TRIES):
        lines = source.text.split("\n")
        for place in (each.place for each in error.diagnostics if each.place and each.place.file == source.file):
            stretch = statement_at(source, place.line)
            first, last = (_line(source, at) for at in stretch) if stretch else (place.line, place.line)
            lines[first - 1 : last] = [""] * len(lines[first - 1 : last])
        if (text := "\n".join(lines)) == source.text:
            break
        source = ModelText(text, source.file)
        try:
            return load(source.file, text=text)
        except AllocError as again:
            error = again
    return None


def _finding(level: Level, diagnostic: Diagnostic, source: ModelText) -> Finding:
    place = diagnostic.place or Place(source.file)
    text = diagnostic.message + (f"\nhint: {diagnostic.hint}" if diagnostic.hint else "")
    lines = source.text.split("\n")
    if place.file != source.file:  # a cell of a table is shown at the line that reads the table
        named = re.compile(rf"(?<![\w.-]){re.escape(Path(place.file).name)}")
        readers = (_line(source, each[0]) for each in _stretches(source) if named.search(source.wording(*each)))
        text, place = f"{place}: {text}", Place(source.file, next(readers, 1))
    line = min(max(place.line, 1), len(lines)) - 1
    if not place.column:
        return Finding(level, text, (line, 0), (line, len(lines[line])))
    start = min(place.column - 1, len(lines[line]))
    end = min(start + place.width, len(lines[line]))
    start -= start == end > 0  # a fault at the end of a line marks its last character
    return Finding(level, text, (line, start), (line, end))


def in_plain_words(model: Model, line: int) -> str:
    """The report's sentence for the rule or goal that starts on a line (from 1), or what was read for data; or ""."""
    return "\n".join(map(model.problem.vocabulary.say, _sentences(model, line)))


def _sentences(model: Model, line: int) -> Iterator[str]:
    problem = model.problem
    yield from (text for rule, text in meanings(problem, model.source.statements).items() if rule.line == line)
    yield from (goal_in_words(goal) for goal in problem.goals if goal.rule.line == line)
    yield from (text for table in model.tables if table.line == line for text in table.lines())
    for sets in problem.groups:
        if sets.place is None or sets.place.line != line:
            continue
        if sets.family:
            yield f"{counted(len(sets), 'group')} of {sets.side}s: {some(sets.names, len(sets), _MOST_NAMES)}."
        else:
            side, members = problem.agents if sets.side == "agent" else problem.resources, sets.members.index
            names = some(side.named(members[:_MOST_NAMES]), len(members), _MOST_NAMES)
            yield f"A group of {counted(len(members), sets.side)}" + (f": {names}." if len(members) else ".")

"""why and letters: the reason for what one agent got, and a letter with it for each."""

from __future__ import annotations

import textwrap
from pathlib import Path

import click

from allocdsl.cli.session import FILE, Session, json_flag, model_command
from allocdsl.errors import Diagnostic, printable

_WIDTH = 100


@model_command
@click.argument("agent")
@click.argument("resource", required=False)
@click.option("--result", type=FILE, metavar="FILE", help="Explain this stored JSON result, not a new one.")
@json_flag
def why(session: Session, agent: str, resource: str | None, result: Path | None, as_json: bool) -> None:
    """Say why an agent is unplaced, or not at a resource."""
    from allocdsl.report.document import to_json

    model = session.load()
    answer = model.why(agent, resource, result, **session.limits(model))
    wrapped = textwrap.fill(printable(answer.text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    session.show(to_json(answer.to_dict()) if as_json else wrapped)
    raise SystemExit(4 if answer.verdict == "unknown" else 0)


@model_command
@click.option("--result", type=FILE, required=True, metavar="FILE", help="The JSON result that solve or draw wrote.")
@click.option(
    "--output",
    "-o",
    "outputs",
    type=FILE,
    multiple=True,
    required=True,
    metavar="FILE",
    help="A .html file to print, or a .csv or .xlsx file for a mail merge.",
)
def letters(session: Session, result: Path, outputs: tuple[Path, ...]) -> None:
    """Write a letter to each agent.

    A letter has her outcome, its reason and her waiting positions. It names nobody else.
    """
    from allocdsl.report.letters import SUFFIXES
    from allocdsl.words import counted, some

    model = session.load()
    session.check_outputs(model, outputs, SUFFIXES, result)
    session.progress("auditing")
    written = model.letters(result, **session.limits(model))
    for path in outputs:
        session.progress(f"writing {path.name}")
        written.write(path)
    if unknown := [letter.agent for letter in written if letter.kind == "unknown"]:
        message = f"the reason is not known in {counted(len(unknown), 'letter')}: {some(unknown, len(unknown), 5)}"
        session.tell("warning", [Diagnostic(message, hint="ask `allocdsl why` with the same --result for each")])
    session.show(printable(f"Wrote {counted(len(written), 'letter')} to {', '.join(map(str, outputs))}"))

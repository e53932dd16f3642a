"""why."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from allocdsl.cli.session import AsJson, Session, with_model
from allocdsl.errors import printable

_WIDTH = 100


@with_model
def why(
    session: Session,
    agent: Annotated[str, typer.Argument(metavar="AGENT", help="The agent's name.")],
    resource: Annotated[str | None, typer.Argument(metavar="[RESOURCE]", help="The place in question.")] = None,
    result: Annotated[
        Path | None, typer.Option("--result", metavar="FILE", help="Explain this stored JSON result, not a new one.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Say why an agent is unplaced, or not at a resource."""
    from allocdsl.report.document import to_json

    model = session.load()
    answer = model.why(agent, resource, result, **session.limits(model))
    wrapped = textwrap.fill(printable(answer.text), _WIDTH, break_long_words=False, break_on_hyphens=False)
    session.show(to_json(answer.to_dict()) if as_json else wrapped)
    raise typer.Exit(4 if answer.verdict == "unknown" else 0)

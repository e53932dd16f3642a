"""solve and verify."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from allocdsl.cli.session import AsJson, Outputs, Session, with_model
from allocdsl.report import FORMATS


@with_model
def solve(session: Session, as_json: AsJson = False, outputs: Outputs = None) -> None:
    """Find the best allocation, and audit it."""
    model = session.load()
    session.check_outputs(model, outputs, FORMATS)
    session.tell("warning", model.warnings)
    session.finish(model, model.solve(**session.limits(model)), as_json, outputs)


@with_model
def verify(
    session: Session,
    allocation: Annotated[str, typer.Argument(help="A result's JSON, or a table of agent, resource.")],
    as_json: AsJson = False,
) -> None:
    """Audit anyone's allocation against a model."""
    model = session.load()
    session.finish(model, model.verify(Path(allocation), **session.limits(model)), as_json)

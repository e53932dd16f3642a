"""check and compile: looking at a model without solving it."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from allocdsl.cli.session import Session, with_model
from allocdsl.report.files import write_whole


class Target(StrEnum):
    IR = "ir"
    LP = "lp"
    MPS = "mps"


@with_model
def check(session: Session) -> None:
    """Read everything, and show sizes, warnings and the plan."""
    from allocdsl.report.overview import overview

    model = session.load()
    session.tell("warning", model.warnings)
    session.show(overview(model.problem, model.plan()))


@with_model
def compile(
    session: Session,
    to: Annotated[Target, typer.Option("--to", help="ir is JSON; lp and mps are for any solver.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it here.")] = None,
) -> None:
    """Print the compiled model."""
    model = session.load()
    session.check_outputs(model, [output] if output else [], ())
    text = model.export(to.value, **session.limits(model))
    if output is None:
        session.show(text)
    else:
        write_whole(output, text.encode())

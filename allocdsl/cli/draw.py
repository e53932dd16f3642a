"""draw."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from allocdsl.cli.session import AsJson, Outputs, Session, with_model
from allocdsl.report import FORMATS

Published = Annotated[
    Path | None,
    typer.Option("--result", metavar="FILE", help="Draw from these published shares, in place of solving."),
]


@with_model
def draw(session: Session, published: Published = None, as_json: AsJson = False, outputs: Outputs = None) -> None:
    """Find the best shares, and draw one allocation with exactly those chances."""
    from allocdsl import config, drawing
    from allocdsl.report.files import check_output

    # Published shares are read back with their own seed, which their priorities may depend on.
    seed = config.checked({"seed": session.options.pop("seed")}).get("seed") if published else None
    model = session.load()
    session.check_outputs(model, outputs, FORMATS)
    if published:
        for path in outputs or ():
            check_output(path, [published])
        shares = model.verify(published, **session.limits(model))
    else:
        shares = model.solve(**session.limits(model))
    session.progress("drawing")
    session.finish(model, drawing.draw(shares, model.settings.seed if seed is None else seed), as_json, outputs)

"""solve, verify and draw: the commands that give a result."""

from __future__ import annotations

from pathlib import Path

import click

from allocdsl.cli.session import FILE, Session, details_flag, json_flag, model_command, output_flag
from allocdsl.report import FORMATS

reasons_flag = click.option(
    "--reasons", is_flag=True, help="Add a reason for each agent who has less than her best, and waiting lists."
)


@model_command
@reasons_flag
@details_flag
@json_flag
@output_flag
def solve(session: Session, reasons: bool, details: bool, as_json: bool, outputs: tuple[Path, ...]) -> None:
    """Find the best allocation, and audit it."""
    model = session.load()
    session.check_outputs(model, outputs, FORMATS)
    session.tell("warning", model.warnings)
    session.finish(model, model.solve(reasons=reasons, **session.limits(model)), as_json, details, outputs)


@model_command
@click.argument("allocation", type=FILE)
@details_flag
@json_flag
@output_flag
def verify(session: Session, allocation: Path, details: bool, as_json: bool, outputs: tuple[Path, ...]) -> None:
    """Audit anyone's allocation.

    ALLOCATION is a result's JSON, or a table of agent, resource. Each field of a result is recomputed, or named
    as not checked. With --seed, it must have been made with that seed; a draw, drawn with it.
    """
    model = session.load()
    session.check_outputs(model, outputs, FORMATS, allocation)
    session.progress("auditing")
    checked = model.verify(allocation, seed=session.options["seed"], **session.limits(model))
    session.finish(model, checked, as_json, details, outputs)


@model_command
@click.option(
    "--result", "published", type=FILE, metavar="FILE", help="Draw from these published shares, in place of solving."
)
@reasons_flag
@details_flag
@json_flag
@output_flag
def draw(
    session: Session, published: Path | None, reasons: bool, details: bool, as_json: bool, outputs: tuple[Path, ...]
) -> None:
    """Carry out a lottery.

    Find the best shares, and draw one allocation with exactly those chances.
    """
    from allocdsl import config

    # Published shares are read back with their own seed, which their priorities may depend on.
    seed = config.checked({"seed": session.options.pop("seed")}).get("seed") if published else None
    model = session.load()
    session.check_outputs(model, outputs, FORMATS, published)
    shares = model.verify(published, **session.limits(model)) if published else model.solve(**session.limits(model))
    session.progress("drawing")
    drawn = shares.draw(model.settings.seed if seed is None else seed)
    session.finish(model, drawn.with_reasons() if reasons else drawn, as_json, details, outputs)

"""The list of commands."""

from __future__ import annotations

from typing import Annotated

import typer

from allocdsl.cli import draw, init, inspection, listing, solve, sweep, why
from allocdsl.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"allocdsl {__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Decide who gets what, by rules that a committee can read.

    Exit status: 0 an audited allocation; 1 a broken rule; 2 bad input; 3 infeasible; 4 out of time; 70 our bug.
    """


for _command in (
    solve.solve,
    inspection.check,
    inspection.compile,
    solve.verify,
    why.why,
    draw.draw,
    sweep.sweep,
    init.init,
    listing.methods,
    listing.backends,
):
    app.command()(_command)

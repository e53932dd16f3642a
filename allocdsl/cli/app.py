"""The list of commands. Each is imported only when it is used."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import click

from allocdsl.cli.streams import PIPE_CLOSED, show
from allocdsl.errors import did_you_mean, printable
from allocdsl.shell import command
from allocdsl.version import __version__

_MODULES = {
    "solve": "solve",
    "check": "inspection",
    "compile": "inspection",
    "verify": "solve",
    "why": "why",
    "letters": "why",
    "draw": "solve",
    "sweep": "sweep",
    "init": "init",
    "open": "open",
    "fmt": "editing",
    "lsp": "editing",
    "methods": "listing",
    "backends": "listing",
}


class _Commands(click.Group):
    """The group of commands, which imports each on first use."""

    def list_commands(self, context: click.Context) -> list[str]:
        return list(_MODULES)

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except BrokenPipeError:  # click would exit with 1, which here means a broken rule
            raise SystemExit(PIPE_CLOSED) from None

    def get_command(self, context: click.Context, name: str) -> click.Command:
        if name.endswith(".alloc"):
            context.fail(f"a command comes before the model, as in: {printable(command('solve', name))}")
        if name not in _MODULES:
            context.fail(
                f"there is no command {name!r}; {did_you_mean(name, _MODULES, 'they are ' + ', '.join(_MODULES))}"
            )
        return _with_our_help(getattr(import_module(f"{__package__}.{_MODULES[name]}"), name), context)

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        _with_our_help(self, context)
        return super().parse_args(context, args)


def _with_our_help(found: click.Command, context: click.Context) -> click.Command:
    if option := found.get_help_option(context):
        option.callback = _tell
    return found


def _tell(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    """Print the help or the version through `show`, since click takes a failed write for a crash."""
    if wanted:
        show(f"allocdsl {__version__}" if option.name == "version" else context.get_help())
        context.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.option("--version", is_flag=True, expose_value=False, is_eager=True, callback=_tell, help="Show the version.")
def app() -> None:
    """Decide who gets what, by rules that a committee can read.

    To begin: allocdsl init school, and then allocdsl solve school.alloc

    Exit status: 0 an audited allocation; 1 a broken rule; 2 bad input; 3 infeasible; 4 out of time; 70 our bug.
    """

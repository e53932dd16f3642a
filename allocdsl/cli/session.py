"""What the commands that read a model share: their flags, progress, and the way a result goes out."""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from allocdsl.cli.progress import Progress
from allocdsl.errors import ConfigError, Diagnostic

if TYPE_CHECKING:
    from allocdsl.api import Model
    from allocdsl.result import Result

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of the summary.")]
Outputs = Annotated[
    list[Path] | None,
    typer.Option("--output", "-o", metavar="FILE", help="Also write a .csv, .json, .xlsx or .html file."),
]
EXIT_STATUS = {"optimal": 0, "feasible": 0, "violated": 1, "infeasible": 3, "unknown": 4}

# Each flag: its type, what its value is called, and its help. Values stay text, for config.py to judge.
_FLAGS: dict[str, tuple[Any, str | None, str]] = {
    "set": (list[str], "NAME=VALUE", "Override a param."),
    "data": (list[str], "NAME=PATH", "Give the table that the model reads with `from NAME`."),
    "method": (str, "NAME", "Use this method; see `allocdsl methods`."),
    "backend": (str, "NAME", "highs, pulp[:SOLVER] or cvxpy[:SOLVER]."),
    "time_limit": (str, "SECONDS", "For all stages together.  [default: 60]"),
    "gap": (str, "FRACTION", "Call an answer optimal within this relative gap."),
    "seed": (str, "N", "The seed of the lottery that breaks ties.  [default: 0]"),
    "config": (str, "FILE", "Settings, in place of the allocdsl.toml beside the model."),
    "files": (str, "FOLDER", 'Let the model read files only in this folder, or "none".'),
    "epsilon": (str, "E", "The loss that guess-frosting may accept.  [default: 0.1]"),
    "order": (str, "A,B,C", "The order of resources for a reserve baseline."),
    "proposing": (str, "SIDE", "Who proposes in deferred-acceptance: agents or resources."),
    "unanimous": (bool, None, "Show who is served in every satisfactory allocation."),
    "envy": (bool, None, "Show the envy matrix."),
}


@dataclass
class Session:
    """One command's model path and shared flags."""

    path: str
    params: dict[str, str]
    data: dict[str, str]
    options: dict[str, Any]
    started: float
    progress: Progress

    def load(self) -> Model:
        """The model, with its notes on standard error."""
        from allocdsl.api import load

        self.progress("reading the model")
        model = load(
            self.path, params=self.params, data={name: Path(at) for name, at in self.data.items()}, **self.options
        )
        self.tell("note", model.notes)
        return model

    def tell(self, level: str, diagnostics: Iterable[Diagnostic]) -> None:
        for diagnostic in diagnostics:
            self.progress.say(diagnostic.render(level))

    def check_outputs(self, model: Model, outputs: list[Path] | None, suffixes: Collection[str]) -> None:
        from allocdsl.report.files import check_output

        for path in outputs or ():
            check_output(path, model.recipe.input_files, suffixes)

    def limits(self, model: Model) -> dict[str, Any]:
        """Arguments for the API call: progress, and the time that reading has left."""
        left = model.settings.time_limit - (time.monotonic() - self.started)
        return {"progress": self.progress, "time_limit": max(left, 1e-3)}

    def show(self, text: str) -> None:
        self.progress.stop()
        try:
            sys.stdout.write(text if text.endswith("\n") else text + "\n")
            sys.stdout.flush()
        except BrokenPipeError:
            raise typer.Exit(141) from None

    def finish(self, model: Model, result: Result, as_json: bool, outputs: list[Path] | None = None) -> NoReturn:
        """Write the files, print the result, and exit with its status. A file that fails does not lose the result."""
        from allocdsl.report.document import to_json

        result = replace(result, settings=replace(result.settings, time_limit=model.settings.time_limit))
        self.tell("note", (note for note in result.compiled.notes if note not in model.notes))
        try:
            for path in outputs or ():
                self.progress(f"writing {path.name}")
                result.write(path)
        finally:
            self.show(to_json(result.to_dict()) if as_json else str(result))
        raise typer.Exit(EXIT_STATUS[result.status])


def with_model(command: Callable[..., None]) -> Callable[..., None]:
    """Turn `command(session, ...)` into a command that takes MODEL, its own arguments, and the shared flags."""

    def wrapped(context: typer.Context, model: str, **arguments: Any) -> None:
        flags = {name: arguments.pop(name) or None for name in _FLAGS}
        params, data = _assignments(flags.pop("set"), "--set"), _assignments(flags.pop("data"), "--data")
        with Progress() as progress:
            command(Session(model, params, data, flags, context.obj or time.monotonic(), progress), **arguments)

    def parameter(name: str, annotation: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
        return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)

    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    parameters = [
        parameter("context", typer.Context),
        parameter("model", str, typer.Argument(metavar="MODEL", help="A .alloc file.")),
        *(each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in own),
        *(
            parameter(name, kind, typer.Option(None, "--" + name.replace("_", "-"), metavar=value, help=text))
            for name, (kind, value, text) in _FLAGS.items()
        ),
    ]
    wrapped.__name__, wrapped.__doc__ = command.__name__, command.__doc__
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapped


def _assignments(given: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or ():
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise ConfigError(f'{flag} needs a name and a value, not "{text}"', hint=f"write: {flag} NAME=VALUE")
        if found.setdefault(name.strip(), value) != value:
            raise ConfigError(f'{flag} gives "{name.strip()}" twice', hint="keep one")
    return found

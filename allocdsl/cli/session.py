"""What the commands that read a model share: their flags, progress, and the way a result goes out."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from allocdsl.cli import BAD_INPUT
from allocdsl.cli.progress import Progress
from allocdsl.cli.streams import show
from allocdsl.errors import AllocError, ConfigError, Diagnostic, Place, printable

if TYPE_CHECKING:
    from allocdsl.api.model import Model
    from allocdsl.api.result import Result
    from allocdsl.sweep import Sweep

FILE = click.Path(path_type=Path, readable=False)  # we check files ourselves, and say more
json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON in place of the summary.")
details_flag = click.option("--details", is_flag=True, help="Add prices and fractional optima to the summary.")
output_flag = click.option(
    "--output",
    "-o",
    "outputs",
    type=FILE,
    multiple=True,
    metavar="FILE",
    help="Also write a .csv, .json, .xlsx or .html file.",
)
_DATA_ENDINGS = (".csv", ".tsv", ".xlsx", ".ods", ".parquet", ".json", ".soc", ".soi", ".toc", ".toi", ".cat")
EXIT_STATUS = {"optimal": 0, "feasible": 0, "violated": 1, "infeasible": 3, "unknown": 4}

# Each flag: what its value is called, if it has one, and its help. Values stay text, for config.py to judge.
_FLAGS: dict[str, tuple[str | None, str]] = {
    "set": ("NAME=VALUE", "Override a param."),
    "data": ("NAME=PATH", "Give the table that the model reads with `from NAME`."),
    "method": ("NAME", "Use this method; see `allocdsl methods`."),
    "backend": ("NAME", "highs, pulp[:SOLVER] or cvxpy[:SOLVER]."),
    "time_limit": ("SECONDS", "For all stages together.  [default: 60]"),
    "gap": ("FRACTION", "Call an answer optimal within this relative gap."),
    "seed": ("N", "The seed of the lottery that breaks ties.  [default: 0]"),
    "config": ("FILE", "Settings, in place of the allocdsl.toml beside the model."),
    "files": ("FOLDER", 'Let the model read files only in this folder, or "none".'),
    "epsilon": ("E", "The loss that guess-frosting may accept.  [default: 0.1]"),
    "order": ("A,B,C", "The order of resources for a reserve baseline."),
    "proposing": ("SIDE", "Who proposes in deferred-acceptance: agents or resources."),
    "unanimous": (None, "Show who is served in every satisfactory allocation."),
    "envy": (None, "Show the envy matrix."),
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
        from allocdsl.api.model import load

        self.progress("reading the model")
        _check_is_model(Path(self.path))
        model = load(
            self.path, params=self.params, data={name: Path(at) for name, at in self.data.items()}, **self.options
        )
        self.tell("note", model.notes)
        return model

    def tell(self, level: str, diagnostics: Iterable[Diagnostic]) -> None:
        for diagnostic in diagnostics:
            self.progress.say(diagnostic.render(level))

    def check_outputs(
        self, model: Model, outputs: Iterable[Path], suffixes: Collection[str], given: Path | None = None
    ) -> None:
        """`given` is an input beside the model's own."""
        from allocdsl.report import FORMATS
        from allocdsl.report.files import check_output

        for path in outputs:
            check_output(path, [*model.source.input_files, *filter(None, [given])], suffixes)
            if suffixes is FORMATS and path.suffix.lower() == ".xlsx":
                from allocdsl.report.workbook import check_fits

                check_fits(model.problem, path)

    def limits(self, model: Model) -> dict[str, Any]:
        """Arguments for the API call: progress, and the time that reading has left."""
        left = model.settings.time_limit - (time.monotonic() - self.started)
        return {"progress": self.progress, "time_limit": max(left, 1e-3)}

    def show(self, text: str) -> None:
        self.progress.stop()
        show(text)

    def deliver(
        self,
        writers: Mapping[Path, Callable[[Path], None]],
        result: Result | Sweep,
        as_json: bool,
        summary: Callable[[], str] | None = None,
    ) -> None:
        """Try each file, and then standard output, so that no one failure loses the result.

        If something fails and no file is written, keep the JSON and say where. Returns only if all went well.
        """
        from allocdsl.report.document import to_json
        from allocdsl.report.files import rescue

        failures: list[BaseException] = []

        def attempt(step: Callable[[], None]) -> bool:
            try:
                step()
            except (Exception, SystemExit) as failure:
                failures.append(failure)
                return False
            return True

        written = False
        for path, write in writers.items():
            self.progress(f"writing {path.name}")
            written |= attempt(partial(write, path))
        attempt(lambda: self.show(to_json(result.to_dict()) if as_json else summary() if summary else str(result)))
        errors = [failure for failure in failures if not isinstance(failure, SystemExit)]  # a closed pipe is no error
        for error in errors:
            if isinstance(error, AllocError):
                self.progress.say(str(error))
        if errors and not written:
            self.progress.say(rescue(to_json(result.to_dict()).encode()).render("note"))
        if errors:
            raise next((error for error in errors if not isinstance(error, AllocError)), SystemExit(BAD_INPUT))
        if failures:
            raise failures[0]

    def finish(self, model: Model, result: Result, as_json: bool, details: bool, outputs: Iterable[Path]) -> NoReturn:
        """Write the files, print the result, and exit with its status. A file that fails does not lose the result."""
        result = replace(result, settings=replace(result.settings, time_limit=model.settings.time_limit))
        self.tell("note", (note for note in result.compiled.notes if note not in model.notes))
        written: list[str] = []

        def write(path: Path) -> None:
            result.write(path)
            written.append(str(path))

        def summary() -> str:
            from allocdsl.report import terminal

            return terminal.summary(result, details=details, written=written)

        self.deliver(dict.fromkeys(outputs, write), result, as_json, summary)
        raise SystemExit(EXIT_STATUS[result.status])


def model_command(function: Callable[..., None]) -> click.Command:
    """Turn `function(session, ...)` into a command that takes MODEL, its own arguments, and the shared flags."""
    command = click.command()(function)

    def call(model: str, verbose: bool, **arguments: Any) -> None:
        # An empty flag is one that is not given, except where that would silently lift a confinement.
        flags = {name: arguments.pop(name) if name == "files" else arguments.pop(name) or None for name in _FLAGS}
        params, data = _assignments(flags.pop("set"), "--set"), _assignments(flags.pop("data"), "--data")
        started = click.get_current_context().obj
        with Progress() as progress, _logged(progress) if verbose else nullcontext():
            function(Session(model, params, data, flags, started, progress), **arguments)

    shared = [
        click.Option(
            ["--" + name.replace("_", "-")],
            metavar=value,
            is_flag=None if value else True,
            multiple=name in ("set", "data"),
            help=text,
        )
        for name, (value, text) in _FLAGS.items()
    ]
    shared.append(click.Option(["--verbose", "-v"], is_flag=True, help="Log each stage's time, and retries."))
    command.params, command.callback = [click.Argument(["model"]), *command.params, *shared], call
    return command


@contextmanager
def _logged(progress: Progress) -> Iterator[None]:
    """Print the log on standard error, above any spinner."""
    handler, log = logging.Handler(), logging.getLogger("allocdsl")
    handler.emit = lambda record: progress.say(f"log: {printable(record.getMessage())}")  # type: ignore[method-assign]
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(logging.NOTSET)


def _check_is_model(path: Path) -> None:
    """Data or a folder in the model's place gets one error, and not one for each line."""
    if os.path.isdir(path):
        inside = next(iter(sorted(path.glob("*.alloc"))), path / "NAME.alloc")
        raise ConfigError("this is a folder, not a model", Place(str(path)), f"name the model's file, such as {inside}")
    if path.suffix.lower() in _DATA_ENDINGS:
        hint = "the model, a .alloc file, comes right after the command; `allocdsl init` writes one to start from"
        raise ConfigError("this is a data file, not a model", Place(str(path)), hint)


def _assignments(given: Iterable[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or ():
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise ConfigError(f'{flag} needs a name and a value, not "{text}"', hint=f"write: {flag} NAME=VALUE")
        if found.setdefault(name.strip(), value) != value:
            raise ConfigError(f'{flag} gives "{name.strip()}" twice', hint="keep one")
    return found

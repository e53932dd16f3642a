"""load, compile and Model: the way in from Python, and for the command line too."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from allocdsl import config as configuration
from allocdsl.api import tasks
from allocdsl.api.result import Result
from allocdsl.api.source import ModelSource
from allocdsl.compiler import Compiled
from allocdsl.config import Settings
from allocdsl.errors import ConfigError, DataError, Diagnostic
from allocdsl.ir import Check, Problem, ValueFunction
from allocdsl.runtime.run import Run
from allocdsl.solve import planner
from allocdsl.tables import read_model

if TYPE_CHECKING:
    from concurrent.futures import Executor
    from fractions import Fraction
    from threading import Event

    from allocdsl.api.export import Exported
    from allocdsl.api.saved import SavedResult
    from allocdsl.explain.why import Why
    from allocdsl.report.letters import Letters
    from allocdsl.sweep import Sweep
    from allocdsl.tables.summary import TableSummary

__all__ = ["Check", "Model", "Result", "ValueFunction", "compile", "load"]

PathLike = str | os.PathLike[str]
Progress = Callable[[str], None]


class Options(TypedDict, total=False):
    """The settings, as keyword arguments. None leaves one as it is."""

    method: str | None
    backend: str | None
    time_limit: float | None
    gap: float | None
    seed: int | None
    epsilon: float | None
    order: Sequence[str] | str | None
    proposing: Literal["agents", "resources"] | None
    unanimous: bool | None
    envy: bool | None
    perturbation: Any
    files: PathLike | None


def load(
    path: PathLike,
    *,
    text: str | None = None,
    params: Mapping[str, Any] | None = None,
    data: Mapping[str, Any] | None = None,
    value: ValueFunction | None = None,
    config: PathLike | None = None,
    **options: Unpack[Options],
) -> Model:
    """Read and compile the .alloc file at `path`. Its paths, and its allocdsl.toml, are relative to its folder.

    `text` is compiled in place of what the file holds, as for an editor. The other arguments are those of `compile`.

    >>> load("examples/workshops/workshops.alloc", seed=7).solve().holds
    True
    """
    file = Path(path)
    settings = configuration.resolve(options, file.parent, config)
    own = (file, configuration.named_file(config) or file.parent / configuration.CONFIG_NAME)
    notes: list[Diagnostic] = []
    text = read_model(file, notes) if text is None else text
    source = _source(text, str(path), file.parent, settings, params, data, value)
    source = replace(source, own_files=tuple(str(each.absolute()) for each in own), notes=tuple(notes))
    return Model(source, settings, options.get("seed") is not None)


def compile(
    text: str,
    *,
    params: Mapping[str, Any] | None = None,
    data: Mapping[str, Any] | None = None,
    value: ValueFunction | None = None,
    folder: PathLike = ".",
    config: PathLike | None = None,
    **options: Unpack[Options],
) -> Model:
    """Compile a model's `text`. Raises an AllocError that names each fault's place.

    `params` overrides its params, and `data` gives the tables that it reads with `from name`. `value` replaces the sum
    of utilities. Paths start at `folder`. `config` names a settings file, and `options` are settings, such as `seed`.

    >>> text = "param seats = 1\\nagents ann, bob\\nresources north\\nquota north takes exactly seats"
    >>> compile(text, params={"seats": 2}).solve().assignment
    {'ann': ['north'], 'bob': ['north']}
    """
    if not isinstance(text, str) or (text.endswith(".alloc") and "\n" not in text and "#" not in text):
        raise ConfigError(
            f"compile takes a model's text, and not {text!r:.80}", hint="for a file, use allocdsl.load(path)"
        )
    settings = configuration.resolve(options, None, config)
    source = _source(text, "<model>", Path(folder), settings, params, data, value)
    return Model(source, settings, options.get("seed") is not None)


def _source(text: str, file: str, folder: Path, settings: Settings, params: Any, data: Any, value: Any) -> ModelSource:
    for name, given in (("params", params), ("data", data)):
        if given is not None and not isinstance(given, Mapping):
            raise ConfigError(f"{name} maps names to values, and cannot be a {type(given).__name__}")
    if value is not None and not isinstance(value, ValueFunction):
        raise ConfigError("value must be a ValueFunction", hint="pass value=allocdsl.ValueFunction(your_function)")
    return ModelSource.read(
        text, file, folder, dict(data or {}), settings.files, params=dict(params or {}), value_function=value
    )


class Model:
    """A compiled model. Solving never changes it, so threads may share one.

    In each method, `options` are settings for that call alone, and `progress` is called with a line on each step.
    Setting the event `stop`, from another thread, ends the call as its time limit would.

    >>> model = compile("preferences { ann: north > east }\\nquota each agent gets exactly 1\\nminimize sum(rank)")
    >>> model.solve(time_limit=5).assignment, model.verify({"ann": "east"}).goals[0].value
    ({'ann': ['north']}, 2.0)
    """

    _solver = staticmethod(tasks.solve)  # what a sweep, which is a layer below, calls for each scenario

    def __init__(self, source: ModelSource, settings: Settings, seed_given: bool = True) -> None:
        self.source, self.settings, self._seed_given = source, settings, seed_given
        self.compiled = source.compile(settings.seed)

    def __repr__(self) -> str:
        problem = self.problem
        return f"<Model {self.source.file}: {len(problem.agents):,} agents, {len(problem.resources):,} resources>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.source, self.settings, self._seed_given)

    @property
    def problem(self) -> Problem:
        return self.compiled.problem

    @property
    def params(self) -> dict[str, float | str]:
        """The value of each param, in the order of the model's lines."""
        return dict(self.compiled.params)

    @property
    def notes(self) -> tuple[Diagnostic, ...]:
        """How the input was read, where a person would want to know: a name matched loosely, a choice repeated."""
        return self.compiled.notes

    @property
    def tables(self) -> list[TableSummary]:
        """How each table was read: its header, its columns of names, the counts, and a few names from each side."""
        return self.source.loader.tables

    @property
    def warnings(self) -> list[Diagnostic]:
        """What looks wrong before solving, such as more demand than seats."""
        from allocdsl.explain.warnings import warnings

        return warnings(self.compiled)

    def with_params(self, params: Mapping[str, Any]) -> Model:
        """The same model and data with other params. Nothing is read again.

        `params` maps names to new values; the others keep theirs.

        >>> load("examples/workshops/workshops.alloc").with_params({"least": 3}).params
        {'least': 3.0}
        """
        return Model(replace(self.source, params={**self.source.params, **params}), self.settings, self._seed_given)

    def plan(self, method: str | None = None) -> list[planner.Candidate]:
        """The methods that the planner asks, each with why it does not fit. The last one fits.

        With `method`, only that one is asked. Raises MethodError if none fits.

        >>> load("examples/workshops/workshops.alloc").plan()[-1].method.name
        'exact'
        """
        return planner.plan(self.problem, self._settings({"method": method}).method)

    def solve(
        self,
        *,
        reasons: bool = False,
        progress: Progress | None = None,
        stop: Event | None = None,
        **options: Unpack[Options],
    ) -> Result:
        """Find an allocation and audit it. An infeasible model gives a result that says why.

        With `reasons`, its reports have a reason for everyone, as after `Result.with_reasons`.

        >>> load("examples/workshops/workshops.alloc").solve(time_limit=30).status
        'optimal'
        """
        result = tasks.solve(self.source, *self._start(options, progress, stop))
        return result.with_reasons() if reasons else result

    def draw(self, *, progress: Progress | None = None, **options: Unpack[Options]) -> Result:
        """Solve for shares, and draw one whole allocation with exactly those chances.

        >>> text = "agents ann, bob\\nresources bike\\nquota bike takes exactly 1\\nallow fractions"
        >>> len(compile(text + "\\nmaximize leximin of count over each agent").draw(seed=7).unassigned)
        1
        """
        return self.solve(progress=progress, **options).draw()

    def verify(self, allocation: Any, *, progress: Progress | None = None, **options: Unpack[Options]) -> Result:
        """Audit anyone's allocation: a mapping from agents to resources, a table or its path, or a result.

        >>> compile("agents ann, bob\\nresources bike\\nquota bike takes exactly 2").verify({"ann": "bike"}).status
        'violated'
        """
        return tasks.verify(self.source, *self._read_back(allocation, options, progress))

    def why(
        self,
        agent: str,
        resource: str | None = None,
        result: Result | Mapping[str, Any] | PathLike | None = None,
        *,
        progress: Progress | None = None,
        stop: Event | None = None,
        **options: Unpack[Options],
    ) -> Why:
        """Why an agent is unplaced, or not at a resource: in `result` if given, whose inputs must not have changed.

        `agent` and `resource` are names. With no `resource`, it is about whatever she would rather have. `result` is a
        Result, its `to_dict()` or the path of its JSON; with none, the model is solved first.

        >>> compile("agents ann\\nresources bike\\nquota bike takes at most 0").why("ann", "bike").verdict
        'impossible'
        """
        if result is None:
            (compiled, run), ask = self._start(options, progress, stop), partial(tasks.why_anew)
        else:
            found, compiled, run = self._read_back(result, options, progress, stop)
            if params := found.params_beyond(self.source, compiled):
                return self.with_params(params).why(agent, resource, result, progress=progress, stop=stop, **options)
            ask = partial(tasks.why_saved, self.source, found)
        with (words := compiled.problem.vocabulary).in_errors():
            return words.retell(ask(compiled, run, str(agent), None if resource is None else str(resource)))

    def letters(
        self,
        result: Result | Mapping[str, Any] | PathLike,
        *,
        progress: Progress | None = None,
        **options: Unpack[Options],
    ) -> Letters:
        """A letter for each agent, from a stored result. It must pass `verify`, with the same inputs.

        `result` is a Result, its `to_dict()` or the path of its JSON.

        >>> model = load("examples/workshops/workshops.alloc")
        >>> model.letters(model.solve()).write("letters.html")
        """
        from allocdsl.api import reasons, saved

        found, compiled, run = self._read_back(result, options, progress)
        if params := found.params_beyond(self.source, compiled):
            return self.with_params(params).letters(result, progress=progress, **options)
        saved.require_same_inputs(found, self.source, compiled)
        if not found.has_allocation:
            raise DataError(
                "this result has no allocation to write letters about", found.place, "solve the model again"
            )
        return reasons.as_stated(tasks.verify(self.source, found, compiled, run), found).letters()

    def sweep(
        self,
        *,
        params: Mapping[str, Any] | None = None,
        methods: Iterable[str] | str | None = None,
        seeds: int | Iterable[int] | None = None,
        jobs: int = 1,
        executor: Executor | None = None,
        scheduler: str | None = None,
        resume: PathLike | None = None,
        progress: Progress | None = None,
        **options: Unpack[Options],
    ) -> Sweep:
        """Solve for every combination of `params` (lists of values), `methods` and `seeds` (a count or a list).

        The work is done in `jobs` local processes, by an `executor`, or by the Dask `scheduler` at that address. Each
        row goes to the journal `resume` as it ends, and is not solved again. The time limit is for each scenario.

        >>> [row.params for row in load("examples/workshops/workshops.alloc").sweep(params={"least": [1, 2]}).rows]
        [{'least': 1}, {'least': 2}]
        """
        from allocdsl.sweep import sweep

        where: dict[str, Any] = {"jobs": jobs, "executor": executor, "scheduler": scheduler, "resume": resume}
        return sweep(self, params=params, methods=methods, seeds=seeds, progress=progress, **where, **options)

    def unanimous(self, **options: Unpack[Options]) -> list[str]:
        """For reserves: the agents who are served in every satisfactory allocation.

        >>> text = "priorities { unit: ann > bob }\\nquota unit takes at most 1\\nquota each agent gets at most 1"
        >>> compile(text + "\\nrequire satisfactory").unanimous()
        ['ann']
        """
        from allocdsl.methods.reserves import unanimous

        compiled, run = self._start(options)
        return unanimous.names(compiled.problem, run)

    def perturbation_for(self, allocation: Any, **options: Unpack[Options]) -> dict[tuple[str, str], Fraction]:
        """For reserves: a `perturbation` setting under which this satisfactory allocation is chosen.

        `allocation` takes any of the forms that `verify` does. Pass the answer on as `solve(perturbation=...)`.

        >>> text = "priorities { unit: ann = bob }\\nquota unit takes at most 1\\nquota each agent gets at most 1"
        >>> model = compile(text + "\\nrequire satisfactory")
        >>> model.solve(perturbation=model.perturbation_for({"bob": "unit"})).unassigned
        ['ann']
        """
        from allocdsl.methods.reserves.perturbation import selecting

        found, compiled, _ = self._read_back(allocation, options, None)
        if not found.allowed.holds:
            raise DataError(found.allowed.detail, found.place, "give a satisfactory allocation")
        return selecting(compiled.problem, found.allocation)

    def export(self, to: str, *, progress: Progress | None = None, **options: Unpack[Options]) -> str:
        """The compiled model as text: "ir" (JSON), "lp" or "mps".

        `to` names the form.

        >>> "ann" in compile("agents ann\\nresources bike\\nmaximize count").export("ir")
        True
        """
        compiled, run = self._start(options, progress)
        if to in ("lp", "mps"):
            from allocdsl.api import export

            return export.to_text(compiled.problem, "lp" if to == "lp" else "mps", run)
        if to == "ir":
            from allocdsl.report.overview import ir_json

            return ir_json(compiled.problem)
        raise ConfigError(f'cannot compile to "{to}"', hint="choose ir, lp or mps")

    def to_cvxpy(self, **options: Unpack[Options]) -> Exported:
        """The cvxpy problem, and its variable for each (agent, resource), to extend by hand.

        >>> problem, pairs = compile("agents ann\\nresources bike\\nmaximize count").to_cvxpy()
        >>> round(problem.solve()), round(float(pairs["ann", "bike"].value))
        (1, 1)
        """
        from allocdsl.api import export

        compiled, run = self._start(options)
        return export.to_cvxpy(compiled.problem, run)

    def to_pulp(self, **options: Unpack[Options]) -> Exported:
        """The PuLP problem, and its variable for each (agent, resource), to extend by hand.

        >>> problem, pairs = compile("agents ann\\nresources bike\\nmaximize count").to_pulp()
        >>> problem += pairs["ann", "bike"] == 0
        """
        from allocdsl.api import export

        compiled, run = self._start(options)
        return export.to_pulp(compiled.problem, run)

    def _settings(self, options: Mapping[str, Any]) -> Settings:
        given = configuration.checked(options)
        if given.get("files", self.settings.files) != self.settings.files:
            raise ConfigError("the model's files are already read", hint="pass `files` to load or compile")
        settings = replace(self.settings, **given)
        if settings.perturbation is not None:
            if settings.method not in (None, "perturbed-lp"):
                raise ConfigError(f"method {settings.method} takes no perturbation", hint='use method="perturbed-lp"')
            settings = replace(settings, method="perturbed-lp")
        if settings.backend is not None:
            from allocdsl import backends

            backends.check(settings.backend)
        return settings

    def _start(
        self, options: Mapping[str, Any], progress: Progress | None = None, stop: Event | None = None
    ) -> tuple[Compiled, Run]:
        run = Run(self._settings(options), progress)
        run.interrupted = stop or run.interrupted
        seed = run.settings.seed
        return self.compiled if seed == self.settings.seed else self.source.compile(seed), run

    def _read_back(
        self, given: Any, options: Mapping[str, Any], progress: Progress | None, stop: Event | None = None
    ) -> tuple[SavedResult, Compiled, Run]:
        """A result is read with its own seed, which its tickets depend on, unless the caller names one.

        For a draw, a seed in `options` is the one that drew it, which need not be that of the tickets.
        """
        from allocdsl.api import saved

        given = given.to_dict() if isinstance(given, Result) else given
        compiled, run = self._start(options, progress, stop)
        found = saved.read(given, compiled)
        published = None if options.get("seed") is None else run.settings.seed
        by_its_own = not self._seed_given if published is None else found.is_draw
        if type(seed := found.document.get("seed")) is int and seed != run.settings.seed and by_its_own:
            compiled, run = self._start({**options, "seed": seed}, progress, stop)
            found = saved.read(given, compiled)
        return replace(found, published_seed=published), compiled, run

"""The back end for any solver of PuLP 3.3 or 4."""

from __future__ import annotations

import inspect
import math
import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from allocdsl.backends.base import Abilities, Backend, Request
from allocdsl.errors import BackendError, ConfigError, did_you_mean
from allocdsl.formulation.program import Program, Solution, SolutionStatus, Stop

_ALIASES = {"cbc": "coin_cmd", "coin": "coin_cmd", "pulp_cbc_cmd": "coin_cmd", "cplex": "cplex_py", "glpk": "glpk_cmd"}
_LINEAR_ONLY = {"clarabel", "glop", "yaposib"}
_WITH_DUALS = {"coin_cmd", "highs", "cplex_cmd", "cplex_py", "gurobi", "xpress_py", "copt"}
_NO_VERTICES = {"clarabel", "cuopt"}
_PROVING = {"coin_cmd", "highs", "cplex_py", "gurobi", "scip_py", "xpress_py"}  # those that we have tested
# Without these, a solver may say "infeasible or unbounded", which PuLP passes on as no answer.
_CAREFUL = {"gurobi": {"DualReductions": 0}, "cplex_py": {"preprocessing.presolve": 0}}
_STATUS_4: dict[str, tuple[SolutionStatus, Stop]] = {
    "Optimal": ("optimal", "finished"),
    "GapLimit": ("optimal", "finished"),
    "Infeasible": ("infeasible", "finished"),
    "Unbounded": ("unbounded", "finished"),
    "TimeLimit": ("unknown", "time"),
    "Interrupted": ("unknown", "effort"),
    **dict.fromkeys(("NodeLimit", "IterationLimit", "SolutionLimit", "Stopped"), ("unknown", "effort")),
}


def backend(solver: str | None) -> Backend:
    if solver is None and not _available("coin_cmd"):  # PuLP 4 comes without CBC
        solver = "highs"
    asked = (solver or "cbc").lower()
    name, kinds = _ALIASES.get(asked, asked), _kinds()
    if name not in kinds:
        hint = did_you_mean(asked, ["cbc", *kinds], "the installed ones are " + ", ".join(installed()))
        raise ConfigError(f'PuLP has no solver "{solver}"', hint=hint)
    if not _available(name):
        hint = 'pip install "pulp[cbc]"' if name == "coin_cmd" else "install it, or use: " + ", ".join(installed())
        raise BackendError(f"PuLP cannot find the solver {asked}", hint=hint)
    able = Abilities(integers=name not in _LINEAR_ONLY, duals=name in _WITH_DUALS, vertices=name not in _NO_VERTICES)
    called = f"pulp:{asked}" if solver else "pulp"
    return Backend(called, able, partial(_solve, name), isolated=True, proves=name in _PROVING)


def installed() -> list[str]:
    return ["cbc" if name == "coin_cmd" else name for name in _kinds() if name not in _ALIASES and _available(name)]


def native(
    program: Program, column_names: Sequence[str] | None = None, row_names: Sequence[str] | None = None
) -> tuple[Any, list[Any], list[tuple[int, Any]]]:
    """The LpProblem, its variables, and its constraints, each after the index of its row. A range makes two."""
    import pulp

    problem = pulp.LpProblem("allocation", pulp.LpMaximize if program.maximize else pulp.LpMinimize)
    names = column_names or [f"x{column}" for column in range(program.column_count)]
    columns = zip(names, program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), strict=True)
    variables = [
        problem.add_variable(name, _finite(lower), _finite(upper), "Integer" if integral else "Continuous")
        for name, lower, upper, integral in columns
    ]
    expression = getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)
    problem.setObjective(expression(list(zip(variables, program.cost.tolist(), strict=True))) + program.offset)
    start = np.searchsorted(program.rows.row, np.arange(program.row_count + 1)).tolist()
    terms = list(
        zip(map(variables.__getitem__, program.rows.column.tolist()), program.rows.value.tolist(), strict=True)
    )
    constraints = []
    for row, (lower, upper) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        entries, name = terms[start[row] : start[row + 1]], row_names[row] if row_names else f"r{row}"
        if not entries and lower <= 0 <= upper:
            continue
        sides = [expression(entries) == lower] if lower == upper else []
        sides += [expression(entries) >= lower] if -math.inf < lower != upper else []
        sides += [expression(entries) <= upper] if lower != upper < math.inf else []
        for side, suffix in zip(sides, ("", "_most"), strict=False):
            stored = problem.addConstraint(side, name + suffix)
            constraints.append((row, side if stored is None else stored))
    return problem, variables, constraints


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _kinds() -> dict[str, Any]:
    """PuLP's own solver classes, by name. Nothing else can be named."""
    import pulp

    members = vars(pulp).values()
    kinds: list[Any] = [kind for kind in members if isinstance(kind, type) and issubclass(kind, pulp.LpSolver)]
    return {kind.name.lower(): kind for kind in kinds if not kind.name.startswith("LpSolver")}


def _available(name: str) -> bool:
    try:
        return bool(_solver(name, {}).available())
    except Exception:  # a commercial solver's wrapper raises its own errors for a missing library or licence
        return False


def _solver(name: str, options: dict[str, Any]) -> Any:
    import pulp

    kind = _kinds()[name]
    bundled = getattr(getattr(pulp, "PULP_CBC_CMD", None), "pulp_cbc_path", None)
    if name == "coin_cmd" and bundled and shutil.which(bundled):
        options = options | {"path": os.path.normpath(bundled)}
    taken = inspect.signature(kind.__init__).parameters
    own = _CAREFUL.get(name, {}) if options.get("careful") else {}
    return kind(**{key: value for key, value in (options | {"msg": False}).items() if key in taken}, **own)


def _solve(name: str, program: Program, request: Request) -> Solution:
    deadline = time.monotonic() + request.seconds
    # Solvers disagree on the signs of a maximized program's duals, so each is given a minimized one.
    sign = -1.0 if program.maximize else 1.0
    problem, variables, constraints = native(replace(program, cost=program.cost * sign, maximize=False, offset=0.0))
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return Solution("unknown", "time")
    # These solvers measure a relative gap without the offset, so with one it would mean something else.
    options = {"gapRel": 0.0 if program.offset else request.gap, "gapAbs": request.absolute_gap}
    options |= {"timeLimit": seconds if name in ("coin_cmd", "highs") else math.ceil(seconds)}
    solver = _solver(name, options | _hints(name, program, request, variables))
    with _own_folder(solver):
        status, stop = _status(problem, problem.solve(solver))
    if time.monotonic() > deadline - 0.02 * seconds:  # out of time, CBC may say "infeasible", and others "optimal"
        status, stop = "feasible" if status in ("optimal", "feasible") else "unknown", "time"
    elif stop == "time":
        stop = "effort"
    if status not in ("optimal", "feasible"):
        return Solution(status, stop)
    values = np.array([variable.varValue for variable in variables], dtype=np.float64)
    values = np.where(np.isnan(values), np.clip(0.0, program.lower, program.upper), values)
    duals = None
    if name in _WITH_DUALS and status == "optimal" and not program.is_mixed_integer:
        prices = np.array([constraint.pi for _, constraint in constraints], dtype=np.float64) * sign
        rows = np.array([row for row, _ in constraints], dtype=np.int64)
        duals = None if np.isnan(prices).any() else np.bincount(rows, prices, program.row_count).astype(np.float64)
    return Solution(status, stop, values, duals=duals)


@contextmanager
def _own_folder(solver: Any) -> Iterator[None]:
    """A folder for the solver's files. PuLP splits a command line at spaces, so one with a space is entered instead."""
    with tempfile.TemporaryDirectory(prefix="allocdsl-", ignore_cleanup_errors=True) as folder:
        entered = hasattr(solver, "tmpDir") and any(map(str.isspace, folder))
        solver.tmpDir = os.curdir if entered else folder
        with chdir(folder) if entered else nullcontext():
            yield


def _hints(name: str, program: Program, request: Request, variables: list[Any]) -> dict[str, Any]:
    hints: dict[str, Any] = {"maxNodes": request.nodes, "mip": program.is_mixed_integer, "careful": request.careful}
    start = request.start
    if start is not None and program.is_mixed_integer and os.name != "nt" and program.violation(start) <= 1e-9:
        for variable, value in zip(variables, start.tolist(), strict=True):
            variable.varValue = value
        hints["warmStart"] = True
    if name == "scip_py":
        hints["options"] = ["misc/usesymmetry=0"]  # or a tied LP ends between its vertices
    if name == "coin_cmd":
        hints["options"] = [f"increment {min(request.absolute_gap, 1e-5):.3g}", "integerTolerance 1e-8"]
        if request.careful:
            hints["options"] += ["preprocess off", "presolve off", "cuts off", "primalTolerance 1e-9"]
    return hints


def _status(problem: Any, returned: Any) -> tuple[SolutionStatus, Stop]:
    import pulp

    if hasattr(returned, "has_solution"):
        status, stop = _STATUS_4.get(returned.status_str, ("unknown", "finished"))
        return "feasible" if stop != "finished" and returned.has_solution else status, stop
    if returned == pulp.LpStatusOptimal:  # PuLP 3 says so after a time-out too
        return ("optimal", "finished") if problem.sol_status == pulp.LpSolutionOptimal else ("feasible", "time")
    if returned == pulp.LpStatusNotSolved:
        return "unknown", "time"
    settled: dict[int, SolutionStatus] = {pulp.LpStatusInfeasible: "infeasible", pulp.LpStatusUnbounded: "unbounded"}
    return settled.get(returned, "unknown"), "finished"

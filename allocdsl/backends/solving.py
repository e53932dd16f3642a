"""The one way to call a solver. No solver's word is taken for a solution: each is checked against the program."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from allocdsl.backends.base import Abilities, Backend, Request
from allocdsl.backends.registry import DEFAULT, find
from allocdsl.errors import BackendError
from allocdsl.formulation.program import Program, Solution, Stop
from allocdsl.ir import Floats
from allocdsl.runtime.log import log
from allocdsl.runtime.run import Run

_TOLERANCE = 1e-5
_MOSTLY_FIXED = 0.5  # with fewer open columns than this, a MILP is handed over without the rest
_OTHER_BACKEND = "try another back end; `allocdsl backends` lists them"


def abilities(run: Run) -> Abilities:
    """What the run's back end can do."""
    return find(run.settings.backend).abilities


def solve(
    program: Program,
    run: Run,
    *,
    seconds: float | None = None,
    gap: float = 0.0,
    absolute_gap: float = 1e-6,
    start: Floats | None = None,
    warm: Solution | None = None,
    improved: Callable[[Floats], None] | None = None,
    enough: Callable[[], bool] | None = None,
    nodes: int | None = None,
    algorithm: Literal["simplex", "primal", "interior"] | None = None,
    duals: bool = False,
    vertex: bool = False,
    careful: bool = False,
    quick: bool = False,
) -> Solution:
    """Solve with the run's back end, in at most `seconds` of the time that the run has left.

    Say `duals` or `vertex` if you rely on them. `warm` is the solution of an earlier LP, from which this one differs
    in costs, bounds, or rows and columns added at the end. `enough` ends the time early once it says so.
    For the other hints, see Request.
    Raises BackendError if the solver does not fit the program, or fails twice.
    """
    backend = find(run.settings.backend)
    _check_fit(backend, program, duals, vertex)
    if start is not None:
        start = np.concatenate([start, np.full(program.column_count - len(start), np.nan)])
    whole_program, open_ = program, program.lower != program.upper
    if (program.integer & open_).any() and open_.mean() < _MOSTLY_FIXED:
        program, start = program.restricted(open_), None if start is None else start[open_]

    def in_full(values: Floats) -> Floats:
        if program is whole_program:
            return values
        full = whole_program.lower.copy()
        full[open_] = values
        return full

    seconds = run.remaining if seconds is None else min(seconds, run.remaining)
    if (plain := _without_solver(program)) is not None:
        return plain
    if seconds <= 0:
        return Solution("unknown", _why_stopped(run))
    if backend.name not in run.backends_used:
        run.backends_used.append(backend.name)

    def stopped() -> bool:
        return run.interrupted.is_set() or (enough is not None and enough())

    def pass_on(values: Floats) -> None:
        if improved is not None and program.violation(values) <= _TOLERANCE:
            improved(in_full(_rounded(program, values)))

    request = Request(
        *(seconds, stopped, gap, absolute_gap, run.settings.seed, start),
        *(None if warm is None else warm.basis, None if improved is None else pass_on, nodes, algorithm, careful),
        quick=quick,
    )
    deadline = time.monotonic() + seconds
    try:
        found = _attempt(backend, program, request, run, duals)
    except BackendError as error:
        if (left := min(deadline - time.monotonic(), run.remaining)) <= 0:
            return Solution("unknown", _why_stopped(run))
        log.info("retrying with other settings: %s", error.message)
        second = replace(request, seconds=left, basis=None, algorithm=None, careful=not careful)
        found = _attempt(backend, program, second, run, duals)
    return found if found.values is None else replace(found, values=in_full(found.values))


def _check_fit(backend: Backend, program: Program, duals: bool, vertex: bool) -> None:
    able, integral, curved = backend.abilities, program.is_mixed_integer, bool(program.concave)
    for unfit, why in (
        (integral and not able.integers, "it cannot keep variables whole"),
        (curved and not able.concave, "it cannot take a concave objective"),
        (curved and integral, "it cannot take a concave objective over whole numbers"),
        (duals and not able.duals, "it gives no dual values"),
        (vertex and not integral and not able.vertices, "its solutions are not vertices"),
    ):
        if unfit:
            raise BackendError(f"back end {backend.name} does not fit this model: {why}", hint=_OTHER_BACKEND)


def _without_solver(program: Program) -> Solution | None:
    """Settles what solvers and their file formats stumble on: crossed bounds, empty rows, no columns."""
    empty = np.bincount(program.rows.row, minlength=program.row_count) == 0
    slack = 1e-7  # as a solver would allow
    lower = np.where(program.integer, np.ceil(program.lower - slack), program.lower)
    if (
        np.any(lower > program.upper + slack)
        or np.any(program.row_lower > program.row_upper + slack)
        or np.any(empty & ((program.row_lower > slack) | (program.row_upper < -slack)))
    ):
        return Solution("infeasible")
    if program.column_count:
        return None
    nothing = np.zeros(0)
    return Solution("optimal", "finished", nothing, program.offset, program.offset, np.zeros(len(empty)), nothing)


def _attempt(backend: Backend, program: Program, request: Request, run: Run, duals: bool) -> Solution:
    try:
        found = backend.solve(program, request) if backend.proves else _seconded(backend, program, request, run)
    except BackendError as error:
        raise BackendError(error.message, hint=error.hint or _OTHER_BACKEND) from error
    except Exception as error:
        raise BackendError(f"back end {backend.name} failed: {error!r}", hint=_OTHER_BACKEND) from error
    stop = _why_stopped(run) if found.stop in ("time", "interrupt") else found.stop
    if found.status in ("infeasible", "unbounded", "unknown"):
        if stop != "finished":
            return Solution("unknown", stop, bound=found.bound)
        if found.status == "unknown":
            raise BackendError(f"back end {backend.name} stopped with no answer and no reason", hint=_OTHER_BACKEND)
        if found.status == "infeasible" and request.start is not None and program.violation(request.start) == 0:
            raise BackendError(f"back end {backend.name} called a feasible program infeasible", hint=_OTHER_BACKEND)
        return Solution(found.status)
    if found.values is None or program.violation(found.values) > _TOLERANCE:
        if stop != "finished":
            return Solution("unknown", stop)
        raise BackendError(f"back end {backend.name} gave a solution that breaks its program", hint=_OTHER_BACKEND)
    values = _rounded(program, found.values)
    objective = program.objective(values)
    status: Literal["optimal", "feasible"] = (
        "optimal" if (found.status, stop) == ("optimal", "finished") else "feasible"
    )
    bound, sign = found.bound, 1.0 if program.maximize else -1.0
    if bound is None and status == "optimal":
        allowed = max(request.absolute_gap, request.gap * abs(objective)) if program.is_mixed_integer else 0.0
        bound = objective + sign * allowed
    if bound is not None:
        bound = sign * max(sign * bound, sign * objective)
    prices = found.duals if status == "optimal" and not program.is_mixed_integer else None
    if duals and status == "optimal" and not program.is_mixed_integer and prices is None:
        raise BackendError(f"back end {backend.name} gave no dual values", hint=_OTHER_BACKEND)
    reduced = None if prices is None else program.cost - program.rows.combined(prices, program.column_count)
    return Solution(status, stop, values, objective, bound, prices, reduced, found.basis)


def _seconded(backend: Backend, program: Program, request: Request, run: Run) -> Solution:
    """The answer of HiGHS, started from the solution of a solver whose own word proves nothing.

    That one may have solved another program than it was given, as CP-SAT does by making every column whole.
    """
    deadline = time.monotonic() + request.seconds
    said = backend.solve(program, request)
    values = said.values if said.values is not None and program.violation(said.values) <= _TOLERANCE else None
    proposed = Solution("unknown" if values is None else "feasible", "effort", values)
    if said.stop in ("time", "interrupt") or request.interrupted() or (left := deadline - time.monotonic()) <= 0:
        return replace(proposed, stop="time")
    if program.concave:
        return proposed
    if DEFAULT not in run.backends_used:
        run.backends_used.append(DEFAULT)
    start = request.start if values is None else values
    found = find(DEFAULT).solve(program, replace(request, seconds=left, start=start))
    if found.values is None and values is not None and found.status != "unbounded":
        return proposed if found.stop == "finished" else replace(proposed, stop=found.stop)
    return found


def _rounded(program: Program, values: Floats) -> Floats:
    values = np.clip(values, program.lower, program.upper)
    return np.where(program.integer, np.rint(values), values) + 0.0


def _why_stopped(run: Run) -> Stop:
    return "interrupt" if run.interrupted.is_set() else "time"

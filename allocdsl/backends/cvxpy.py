"""The back end for any solver of CVXPY. It alone takes concave terms."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from allocdsl.backends.base import Abilities, Backend, Request
from allocdsl.errors import BackendError, ConfigError, did_you_mean
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.program import Concave, Program, Solution
from allocdsl.ir import Curve, Ints

_CONIC = {"CLARABEL", "SCS", "ECOS", "MOSEK", "COPT"}
_NO_DUALS = {"GLPK_MI", "SCIP"}  # those that come from SCIP are wrong
_WITH_VERTICES = {"HIGHS", "SCIPY", "GLOP", "GLPK", "CBC", "GUROBI", "CPLEX", "XPRESS", "MOSEK", "COPT", "SCIP"}
# Tested, and exact enough. The optima of Clarabel, SCS, OSQP and PDLP are too rough to hold a goal at.
_PROVING = {"HIGHS", "SCIPY", "GLOP", "GLPK", "GLPK_MI", "SCIP", "GUROBI", "CPLEX", "XPRESS"}

# Each solver's words for the time limit and the gaps. One that is not here is stopped from outside.
_OPTIONS: dict[str, Callable[[float, Request], dict[str, Any]]] = {
    "HIGHS": lambda seconds, request: {
        "time_limit": seconds,
        "mip_rel_gap": request.gap,
        "mip_abs_gap": request.absolute_gap,
        "small_matrix_value": 1e-12,
        **({} if request.nodes is None else {"mip_max_nodes": request.nodes}),
        **({"presolve": "off", "mip_feasibility_tolerance": 1e-9} if request.careful else {}),
    },
    "SCIPY": lambda seconds, request: {
        "scipy_options": {"method": "highs", "time_limit": seconds, "mip_rel_gap": 0.0, "presolve": not request.careful}
    },
    "CLARABEL": lambda seconds, request: {"time_limit": seconds, "max_step_fraction": 0.8 if request.careful else 0.99},
    "SCS": lambda seconds, request: {"time_limit_secs": seconds, "eps_abs": 1e-9, "eps_rel": 1e-9},
    "OSQP": lambda seconds, request: {"time_limit": seconds, "eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 10**6},
    "GLOP": lambda seconds, request: {"time_limit_sec": seconds},
    "PDLP": lambda seconds, request: {"time_limit_sec": seconds},
    "GLPK": lambda seconds, request: {"glpk": {"tm_lim": _milliseconds(seconds)}},
    "GLPK_MI": lambda seconds, request: {"tm_lim": _milliseconds(seconds), "mip_gap": 0.0},
    "XPRESS": lambda seconds, request: {
        "timelimit": seconds,
        "miprelstop": 0.0,
        "miprelcutoff": 0.0,
        "mipaddcutoff": 0.0,
    },
    "GUROBI": lambda seconds, request: {"TimeLimit": seconds, "MIPGap": 0.0, "MIPGapAbs": request.absolute_gap},
    "CPLEX": lambda seconds, request: {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": 0.0}},
    "SCIP": lambda seconds, request: {
        "scip_params": {"limits/time": seconds, "limits/gap": 0.0, "misc/usesymmetry": 0}
    },
    "MOSEK": lambda seconds, request: {
        "mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds, "MSK_DPAR_MIO_TOL_REL_GAP": 0.0},
        "bfs": True,
    },
}


def backend(solver: str | None) -> Backend:
    import cvxpy
    from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS, INSTALLED_SOLVERS

    name = None if solver is None else solver.upper()
    if name is None:
        able = Abilities(integers=True, concave=True, duals=True, vertices=True)
    elif name in INSTALLED_SOLVERS:
        able = Abilities(name in INSTALLED_MI_SOLVERS, name in _CONIC, name not in _NO_DUALS, name in _WITH_VERTICES)
    elif name in cvxpy.settings.SOLVERS:
        hint = "install it, or use: " + ", ".join(installed())
        raise BackendError(f"CVXPY cannot find the solver {name.lower()}", hint=hint)
    else:
        known = [each.lower() for each in cvxpy.settings.SOLVERS]
        hint = did_you_mean(name, known, "the installed ones are " + ", ".join(installed()))
        raise ConfigError(f'CVXPY has no solver "{solver}"', hint=hint)
    called = f"cvxpy:{name.lower()}" if name else "cvxpy"
    return Backend(called, able, partial(_solve, name), isolated=True, proves=name is None or name in _PROVING)


def installed() -> list[str]:
    from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS

    return [name.lower() for name in INSTALLED_SOLVERS]


def native(program: Program) -> tuple[Any, Any, list[tuple[Ints, float, Any]]]:
    """The cvxpy Problem, the vector of its columns, and its constraints, each after its rows and its dual's sign."""
    import cvxpy
    from scipy.sparse import csr_array

    parts = [np.flatnonzero(program.integer), np.flatnonzero(~program.integer)]
    variables = [
        cvxpy.Variable(len(part), integer=integral, bounds=[program.lower[part], program.upper[part]])
        for part, integral in zip(parts, (True, False), strict=True)
        if len(part)
    ]
    columns = variables[0] if len(variables) == 1 else cvxpy.hstack(variables)[np.argsort(np.concatenate(parts))]
    entries, lower, upper = program.rows, program.row_lower, program.row_upper
    matrix = csr_array((entries.value, (entries.row, entries.column)), shape=(program.row_count, program.column_count))
    idle = (np.bincount(entries.row, minlength=program.row_count) == 0) & (lower <= 0) & (upper >= 0)
    lower, upper = np.where(idle, -np.inf, lower), np.where(idle, np.inf, upper)  # SCIP's interface trips on empty rows
    sign = 1.0 if program.maximize else -1.0
    constraints: list[tuple[Ints, float, Any]] = []
    if len(rows := np.flatnonzero(lower == upper)):
        constraints.append((rows, sign, matrix[rows] @ columns == lower[rows]))
    if len(rows := np.flatnonzero(np.isfinite(lower) & (lower != upper))):
        constraints.append((rows, -sign, matrix[rows] @ columns >= lower[rows]))
    if len(rows := np.flatnonzero(np.isfinite(upper) & (lower != upper))):
        constraints.append((rows, sign, matrix[rows] @ columns <= upper[rows]))
    objective = program.cost @ columns + program.offset
    for term in program.concave:
        objective += term.weight @ _concave(term, columns[term.columns])
    sense = cvxpy.Maximize if program.maximize else cvxpy.Minimize
    return cvxpy.Problem(sense(objective), [constraint for _, _, constraint in constraints]), columns, constraints


def _concave(term: Concave, totals: Any) -> Any:
    import cvxpy

    if term.kind == "log":
        return cvxpy.log(totals)
    if term.curve is None:
        return np.sign(term.exponent) * cvxpy.power(totals, term.exponent)
    formula = _formula(term.curve, totals) + np.zeros(totals.shape)
    if not formula.is_concave():
        raise BackendError("CVXPY cannot tell from its form that the welfare function is concave")
    return formula


def _formula(curve: Curve, totals: Any) -> Any:
    import cvxpy

    if curve.op in ("u", "number"):
        return totals if curve.op == "u" else cvxpy.Constant(curve.number)
    operations: dict[str, Callable[..., Any]] = {
        "+": lambda left, right: left + right,
        "-": lambda left, right: left - right,
        "*": cvxpy.multiply,
        "/": lambda left, right: left / right if right.is_constant() else cvxpy.multiply(left, cvxpy.inv_pos(right)),
        **{"abs": cvxpy.abs, "sqrt": cvxpy.sqrt, "log": cvxpy.log, "min": cvxpy.minimum, "max": cvxpy.maximum},
    }
    if curve.op not in operations:
        raise BackendError(f"CVXPY has no form for `{curve.op}` in a welfare function")
    return operations[curve.op](*(_formula(part, totals) for part in curve.args))


def _solve(name: str | None, program: Program, request: Request) -> Solution:
    import cvxpy

    deadline = time.monotonic() + request.seconds
    name = name or ("CLARABEL" if program.concave else "HIGHS")
    problem, columns, constraints = native(_bounds_as_rows(program) if name == "PDLP" else program)
    # The steps of `problem.solve`, which would print warnings and hide what the solver knows of its bound.
    data, chain, inverse = problem.get_problem_data(name, solver_opts={})
    seconds = deadline - time.monotonic()
    if seconds <= 0:
        return Solution("unknown", "time")
    options = _OPTIONS[name](seconds, request) if name in _OPTIONS else {}
    hidden_offset = abs(program.offset) > 0  # the solver measures a relative gap without it
    if name == "HIGHS" and hidden_offset:
        options["mip_rel_gap"] = 0.0
    if name == "SCIPY" and not program.is_mixed_integer:
        del options["scipy_options"]["mip_rel_gap"]
    found = chain.invert(chain.solve_via_data(problem, data, False, False, options), inverse)
    late = time.monotonic() > deadline - 0.02 * seconds
    either = cvxpy.INFEASIBLE if name == "GLOP" else cvxpy.settings.INFEASIBLE_OR_UNBOUNDED
    if found.status == either and not late:
        return _infeasible_or_unbounded(name, program, replace(request, seconds=deadline - time.monotonic()))
    if found.status in (cvxpy.INFEASIBLE, cvxpy.UNBOUNDED) and not late:
        return Solution("infeasible" if found.status == cvxpy.INFEASIBLE else "unbounded")
    if found.status not in cvxpy.settings.SOLUTION_PRESENT:
        if late:
            return Solution("unknown", "time")
        raise BackendError(f"CVXPY's solver {name.lower()} failed: {found.status}")
    problem.unpack(found)
    values = np.array(columns.value, dtype=np.float64)
    bound = _bound(name, program, found)
    if found.status != cvxpy.OPTIMAL:
        return Solution("feasible", "time" if late else "effort", values, bound=bound)
    if program.is_mixed_integer or name in _NO_DUALS or any(each.dual_value is None for _, _, each in constraints):
        return Solution("optimal", values=values, bound=bound)
    duals = np.zeros(program.row_count + program.column_count)
    for rows, sign, constraint in constraints:
        duals[rows] += sign * constraint.dual_value
    return Solution("optimal", values=values, duals=duals[: program.row_count])


def _infeasible_or_unbounded(name: str, program: Program, request: Request) -> Solution:
    """Which of the two it is, for a solver that does not say: with no objective, a program cannot be unbounded."""
    if not program.cost.any() and not program.concave:
        return Solution("infeasible")
    found = _solve(name, replace(program, cost=np.zeros(program.column_count), concave=()), request)
    return Solution("unbounded") if found.status == "optimal" else Solution(found.status, found.stop, found.values)


def _bounds_as_rows(program: Program) -> Program:
    """The same program over free columns. CVXPY's interface to PDLP raises an error at bounded ones."""
    free = np.full(program.column_count, np.inf)
    return replace(
        program,
        lower=-free,
        upper=free,
        rows=Linear.stack([program.rows, Linear.of(np.arange(program.column_count))]),
        row_lower=np.concatenate([program.row_lower, program.lower]),
        row_upper=np.concatenate([program.row_upper, program.upper]),
    )


def _milliseconds(seconds: float) -> int:
    return math.ceil(min(seconds * 1000, 2**31 - 1))


def _bound(name: str, program: Program, found: Any) -> float | None:
    """HiGHS's bound. It was given a minimized program without the offset."""
    bound = getattr(found.attr.get("solver_specific_stats"), "mip_dual_bound", np.inf)
    if name != "HIGHS" or not program.is_mixed_integer or not np.isfinite(bound):
        return None
    return float(-bound if program.maximize else bound) + program.offset

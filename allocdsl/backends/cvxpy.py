"""Any solver of CVXPY. It alone takes concave terms."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from allocdsl.backends.base import Abilities, Backend, Request
from allocdsl.backends.waiting import patiently
from allocdsl.errors import BackendError, ConfigError, did_you_mean
from allocdsl.formulation.program import Concave, Program, Solution
from allocdsl.ir import Curve, Ints

_CONIC = {"CLARABEL", "SCS", "ECOS", "MOSEK", "COPT"}
_WITH_VERTICES = {"HIGHS", "SCIPY", "GLOP", "GLPK", "CBC", "GUROBI", "CPLEX", "XPRESS", "MOSEK", "COPT", "SCIP"}

# Each solver's words for the time limit and the gaps. One that is not here proves nothing about whole numbers.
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
    "GUROBI": lambda seconds, request: {"TimeLimit": seconds, "MIPGap": 0.0, "MIPGapAbs": request.absolute_gap},
    "CPLEX": lambda seconds, request: {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": 0.0}},
    "SCIP": lambda seconds, request: {"scip_params": {"limits/time": seconds, "limits/gap": 0.0}},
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
        able = Abilities(name in INSTALLED_MI_SOLVERS, name in _CONIC, name != "GLPK_MI", name in _WITH_VERTICES)
    elif name in cvxpy.settings.SOLVERS:
        hint = "install it, or use: " + ", ".join(installed())
        raise BackendError(f"CVXPY cannot find the solver {name.lower()}", hint=hint)
    else:
        known = [each.lower() for each in cvxpy.settings.SOLVERS]
        hint = did_you_mean(name, known, "the installed ones are " + ", ".join(installed()))
        raise ConfigError(f'CVXPY has no solver "{solver}"', hint=hint)
    return Backend(
        f"cvxpy:{name.lower()}" if name else "cvxpy",
        able,
        lambda program, request: patiently(partial(_solve, name, program, request), request),
    )


def installed() -> list[str]:
    from cvxpy.reductions.solvers.defines import INSTALLED_SOLVERS

    return [name.lower() for name in INSTALLED_SOLVERS]


def native(program: Program) -> tuple[Any, Any, list[tuple[Ints, float, Any]]]:
    """The cvxpy Problem, the vector of its columns, and its constraints, each after its rows and its dual's sign."""
    import cvxpy
    from scipy.sparse import csr_array

    parts = [np.flatnonzero(program.integer), np.flatnonzero(~program.integer)]
    variables = [
        cvxpy.Variable(len(part), integer=whole, bounds=[program.lower[part], program.upper[part]])
        for part, whole in zip(parts, (True, False), strict=True)
        if len(part)
    ]
    columns = variables[0] if len(variables) == 1 else cvxpy.hstack(variables)[np.argsort(np.concatenate(parts))]
    entries, lower, upper = program.rows, program.row_lower, program.row_upper
    matrix = csr_array((entries.value, (entries.row, entries.column)), shape=(program.row_count, program.column_count))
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


def _solve(name: str | None, program: Program, request: Request, deadline: float) -> Solution:
    import cvxpy

    name = name or ("CLARABEL" if program.concave else "HIGHS")
    problem, columns, constraints = native(program)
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
    if found.status in (cvxpy.INFEASIBLE, cvxpy.UNBOUNDED) and not late:
        return Solution("infeasible" if found.status == cvxpy.INFEASIBLE else "unbounded")
    if found.status not in cvxpy.settings.SOLUTION_PRESENT:
        if late:
            return Solution("unknown", "time")
        raise BackendError(f"CVXPY's solver {name.lower()} failed: {found.status}")
    problem.unpack(found)
    values = np.array(columns.value, dtype=np.float64)
    bound = _bound(name, program, found)
    if found.status != cvxpy.OPTIMAL or (program.is_mixed_integer and name not in _OPTIONS):
        return Solution("feasible", "time" if late else "effort", values, bound=bound)
    if program.is_mixed_integer or any(constraint.dual_value is None for _, _, constraint in constraints):
        return Solution("optimal", values=values, bound=bound)
    duals = np.zeros(program.row_count)
    for rows, sign, constraint in constraints:
        duals[rows] += sign * constraint.dual_value
    return Solution("optimal", values=values, duals=duals)


def _bound(name: str, program: Program, found: Any) -> float | None:
    """HiGHS's bound. It was given a minimized program without the offset."""
    bound = getattr(found.attr.get("solver_specific_stats"), "mip_dual_bound", np.inf)
    if name != "HIGHS" or not program.is_mixed_integer or not np.isfinite(bound):
        return None
    return float(-bound if program.maximize else bound) + program.offset

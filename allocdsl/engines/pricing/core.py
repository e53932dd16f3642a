"""The core problem: an allocation better than one in hand differs only in columns of small reduced cost.

Where those are few, one MILP over them is both the search and the proof (reduced-cost fixing).
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.engines.pricing.objective import Objective
from allocdsl.engines.pricing.sparse_program import SparseProgram
from allocdsl.errors import BackendError
from allocdsl.ir import Floats
from allocdsl.ir.tolerances import ROW_PRECISION, relative_gap
from allocdsl.runtime.run import Run

_LOG = logging.getLogger(__name__)
_MOST_OPTIONS, _NODES = 4_000, 300
_MOST_DECIDED, _FEW_NODES = 40_000, 20  # where any point will do


def solve_core(program: SparseProgram, objective: Objective, best: Floats, run: Run) -> tuple[Floats, float] | None:
    """The best point found, and a bound. None if the core is large, or its numbers too fine for a solver's proof."""
    if (prices := objective.prices) is None:
        return None
    cost, score = objective.cost(len(best)) * objective.unit, objective.score(best)
    room = (objective.proven_by(prices) - score) / objective.unit + 1e-6
    free = (program.lower < program.upper) & (~program.integer | (np.abs(prices.reduced) <= room))
    count, units = program.option_count, program.unit_count
    is_full = (np.abs(prices.rows) > room)[:units] | (program.row_lower == program.row_upper)[:units]
    unit = program.unit[:count]
    free[:count] &= ~(is_full & (np.bincount(unit, free[:count], units) == 1))[unit]
    if np.count_nonzero(free[:count]) > _MOST_OPTIONS or _is_fine(program, cost / (objective.step or objective.unit)):
        return None
    firm = np.zeros(program.row_count)
    part = program.part(best, np.flatnonzero(free), cost / objective.unit, firm, firm)
    core = replace(part.program, offset=score / objective.unit - part.program.objective(part.start))
    gap, step = relative_gap(run.settings.gap, objective.is_whole), objective.step / objective.unit
    try:
        found = backends.solve(core, run, start=part.start, gap=0.9 * gap, absolute_gap=0.9 * step, nodes=_NODES)
    except BackendError:
        return None
    _LOG.debug("core of %d columns: %s", core.column_count, found.status)
    if found.values is None or found.bound is None:
        return None
    values = best.copy()
    values[part.columns] = found.values
    return values, (found.bound + ROW_PRECISION) * objective.unit


def decide(program: SparseProgram, run: Run) -> tuple[Floats | None, bool]:
    """A point that meets all rows, or else whether there is none. A solver's cuts see what shares hide."""
    free, firm = np.flatnonzero(program.lower < program.upper), np.zeros(program.row_count)
    values, nothing = program.lower.copy(), np.zeros(len(program.lower))
    if not 0 < len(free) <= _MOST_DECIDED or _is_fine(program, nothing):
        return None, False
    try:
        found = backends.solve(program.part(values, free, nothing, firm, firm).program, run, nodes=_FEW_NODES)
    except BackendError:
        return None, False
    _LOG.debug("decision on %d columns: %s", len(free), found.status)
    if found.values is None:
        return None, found.status == "infeasible"
    values[free] = found.values
    return np.where(program.integer, np.rint(values), values), False


def _is_fine(program: SparseProgram, cost: Floats) -> bool:
    return bool(np.abs(np.append(program.matrix.data, cost)).max(initial=0.0) * ROW_PRECISION > 0.1)

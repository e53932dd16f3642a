"""The best shares, for a model that allows fractions.

Fits every rule and goal that means something for shares. The answer is best among all fractional allocations.
"""

from __future__ import annotations

from allocdsl.ir import AxiomName, Outcome, Problem
from allocdsl.methods.flow.counts import cited
from allocdsl.methods.general import exact
from allocdsl.run import Run

_ABOUT_ITEMS: tuple[AxiomName, ...] = ("ef1", "efx", "ef11", "near_envy_free")


def fits(problem: Problem) -> str | None:
    for axiom in filter(None, map(problem.axiom, _ABOUT_ITEMS)):
        return f"{cited(axiom.rule)} is about whole items, and has no meaning for shares; `envy_free` has"
    return exact.fits(problem)


def run(problem: Problem, run: Run) -> Outcome:
    return exact.run(problem, run)

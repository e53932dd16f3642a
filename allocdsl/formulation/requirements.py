"""The requirements that are plain arithmetic, as rows."""

from __future__ import annotations

from typing import assert_never

import numpy as np

from allocdsl.formulation.couples import add_joint
from allocdsl.formulation.guards import SumGuard
from allocdsl.formulation.linear import Linear
from allocdsl.formulation.model import Formulation, Push
from allocdsl.formulation.quotas import formulate_quotas
from allocdsl.formulation.scaling import difference, floor
from allocdsl.formulation.terms import TotalGuard, threshold_push, total
from allocdsl.formulation.together import together_pairs
from allocdsl.formulation.totals import sum_guard, sums
from allocdsl.ir import Axiom, Floats, Joint, Measure, Problem, Proportional, ShareCap, Threshold, Together


def formulate(problem: Problem, relaxed: bool = False, seats: bool = False) -> Formulation:
    """Hard quotas, thresholds, signatures, `together` and share caps. Not `proportional` or axioms, which need more."""
    model = formulate_quotas(problem, relaxed, seats)
    for requirement in problem.requirements:
        model.begin(requirement.rule)
        match requirement:
            case Threshold():
                add_threshold(model, requirement.measure, requirement.lower, requirement.upper)
            case Together():
                lone, leader, follower = together_pairs(problem, requirement)
                model.add_rows(Linear.of(lone), upper=0.0)
                model.add_rows(Linear.of(follower) - Linear.of(leader), 0.0, 0.0)
            case Joint():
                add_joint(model, requirement)
            case ShareCap():
                most = requirement.upper if relaxed else floor(requirement.upper)
                model.upper[model.pairs] = np.clip(most, 0.0, model.upper[model.pairs])
                model.add_rows(Linear.of(model.pairs[most < 0]), upper=most[most < 0])
            case Proportional() | Axiom():
                model.origins.pop()  # these may take a solver to state, so engines/milp/rules.py adds them
            case _:
                assert_never(requirement)
    return model


def add_threshold(model: Formulation, measure: Measure, lower: Floats, upper: Floats) -> None:
    if measure.kind == "total":
        totals = total(model, measure, threshold_push(measure, lower, upper))
        model.require(totals.rows, lower, upper)
        model.guard(TotalGuard(totals.at, lower, upper))
        return
    if measure.kind == "sum":
        push: Push = "both" if np.isfinite(upper).any() else "up"
        model.require(sums(model, measure, push).rows, lower, upper)
        model.guard(sum_guard(model.problem, measure, lower, upper))
        return
    rows = measure.rows
    if measure.kind == "mean":
        model.guard(SumGuard(Linear.sums(rows, measure.values), lower, upper, mean=True))
    for sign, bound in ((1.0, lower), (-1.0, upper)):
        bounded = np.isfinite(bound)
        if not bounded.any():
            continue
        row, pair = rows.row[bounded[rows.row]], rows.index[bounded[rows.row]]
        margin = sign * difference(measure.values[pair], bound[row])
        bad = margin < 0
        if measure.kind == "mean":
            model.require(Linear.entries(len(rows), row, pair, margin)[bounded], lower=0.0)
        elif (measure.kind == "min") == (sign > 0):
            model.add_rows(Linear.entries(len(rows), row[bad], pair[bad])[np.unique(row[bad])], upper=0.0)
            model.upper[pair[bad]] = 0.0
        else:
            offset = model.add_binaries(len(rows))  # whether a pair within the bound is assigned
            model.add_rows(offset - Linear.entries(len(rows), row[~bad], pair[~bad]), upper=0.0)
            model.add_rows(Linear.of(pair[bad]) - offset[row[bad]], upper=0.0)

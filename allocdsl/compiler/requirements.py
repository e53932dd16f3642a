"""`require` and `allow` statements -> the IR's requirements and allowances."""

from __future__ import annotations

from collections.abc import Sequence
from typing import assert_never

import numpy as np

from allocdsl import ir
from allocdsl.compiler.context import Scope
from allocdsl.compiler.couples import build_joint
from allocdsl.compiler.holdings import no_worse
from allocdsl.compiler.measures import build_measure, difference
from allocdsl.compiler.rows import Rows
from allocdsl.compiler.terms import split
from allocdsl.compiler.together import with_links
from allocdsl.errors import ModelError
from allocdsl.syntax import tree


def build_requirement(rows: Rows, requirement: tree.Requirement) -> ir.Requirement:
    rule = requirement.rule
    match requirement:
        case tree.Threshold():
            return _threshold(rows, requirement)
        case tree.Signature():
            return _signature(rows, requirement)
        case tree.Together():
            return ir.Together(rule, rows.groups.pick(requirement.selector).sets)
        case tree.Proportional():
            sets = [each.sets for each in rows.groups.pick_all(requirement.over)]
            return ir.Proportional(rule, rows.measure(rows.utility_measure(rule.place, "`proportional`"), sets))
        case tree.ShareCap():
            if rows.problem.allow.fractions is None:
                raise ModelError("only a lottery has shares to cap", rule.place, "add the line: allow fractions")
            evaluator = rows.evaluator(rows.scope)
            upper = evaluator.amounts(requirement.limit)
            evaluator.reject((upper < 0) | (upper > 1), requirement.limit, "a share is from 0 to 1, but this is not")
            return ir.ShareCap(rule, upper)
        case tree.Joint():
            return build_joint(rows, requirement)
        case tree.NoWorse():
            return no_worse(rows, rule)
        case tree.Axiom():
            for name in ir.AXIOMS[requirement.name].needs:
                rows.need(name, rule.place, f"`{requirement.name}`")
            return ir.Axiom(rule, requirement.name, requirement.best_for)
    assert_never(requirement)


def _threshold(rows: Rows, threshold: tree.Threshold) -> ir.Threshold:
    sets, scope = [], Scope()
    if threshold.measure.selector is not None:
        picked = rows.groups.pick(threshold.measure.selector)
        right = [each for _, each in split(rows, threshold.value, picked.scope).terms if each.selector is None]
        picked = with_links(rows, picked, [threshold.measure, *right])
        sets, scope = [picked.sets], picked.scope
    terms, rest = split(rows, threshold.value, scope)
    if terms:
        measure = difference(rows, threshold.measure, sets, terms)
    else:
        measure = build_measure(rows, threshold.measure, sets)
    value = sum((factor * rows.evaluator(scope).amounts(each) for factor, each in rest), np.zeros(scope.size))
    lower = np.full(scope.size, -np.inf) if threshold.comparison == "<=" else value
    upper = np.full(scope.size, np.inf) if threshold.comparison == ">=" else value
    return ir.Threshold(threshold.rule, measure, lower, upper)


def _signature(rows: Rows, signature: tree.Signature) -> ir.Signature:
    place, rank = signature.rule.place, rows.problem.rank
    rows.need("rank", place, "`signature`")
    assert rank is not None
    least = np.cumsum([rows.evaluator().integer(count, 0) for count in signature.counts], dtype=np.float64)
    within = []
    for worst in range(1, len(least) + 1):
        within.append(ir.Ragged.single(np.flatnonzero((rank <= worst) & (rank > 0))))
        rows.spend(len(within[-1].index), place)
    names = ["first choices", *(f"the first {worst} choices" for worst in range(2, len(least) + 1))]
    everyone = ir.Ragged.single(np.arange(len(rows.problem.agents)))
    sets = tuple(ir.Selection("agent", [name], everyone) for name in names)
    measure = ir.Measure(
        "sum", "count", ((rank <= len(least)) & (rank > 0)).astype(np.float64), ir.Ragged.stack(within), sets
    )
    return ir.Signature(signature.rule, measure, least, np.full(len(least), np.inf))


def build_allowances(rows: Rows, statements: Sequence[tree.Allow]) -> ir.Allowances:
    given: dict[str, tree.Allow] = {}
    for statement in statements:
        if (first := given.setdefault(statement.what, statement)) is not statement:
            raise ModelError(f"line {first.rule.line} already allows {first.what}", statement.rule.place, "keep one")

    def amount(what: str, least: int) -> int | None:
        expression = given[what].amount if what in given else None
        return None if expression is None else rows.evaluator().integer(expression, least)

    rules = {what: statement.rule for what, statement in given.items()}
    if "lottery" in rules and rules.setdefault("fractions", rules["lottery"]) is not rules["lottery"]:
        message = f"this keeps the rules on average, and line {rules['lottery'].line} keeps them in every outcome"
        raise ModelError(message, rules["fractions"].place, "keep one")
    return ir.Allowances(seat_limit=amount("extra_seats", 0), poor_divisor=amount("poor", 1), **rules)

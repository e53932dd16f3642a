"""The F of `welfare(F)` -> a Curve, checked to be concave and non-decreasing."""

from __future__ import annotations

import numpy as np

from allocdsl.compiler.expressions import Evaluator, check_call
from allocdsl.errors import ModelError
from allocdsl.ir import Curve, Floats
from allocdsl.ir.curve import COMPARISONS
from allocdsl.syntax.tree import Call, Expression, Membership, Operation, Reference

_POINTS = 4096


def build_curve(expression: Expression, constants: Evaluator, low: float, high: float) -> Curve:
    """`low` and `high` bound every total."""
    curve = _curve(expression, constants)
    totals = _grid(low, max(high, low + 1), _numbers(curve))
    values, slopes = curve.tangent(totals)
    hint = f"F must be concave and never fall, for every total from {low:g} to {high:g}, like log(1 + u)"

    def reject(wrong: np.ndarray, fault: str) -> None:
        if wrong.any():
            raise ModelError(f"this {fault} at u = {totals[wrong.argmax()]:g}", expression.place, hint)

    reject(np.isnan(values) | (values == np.inf) | ((values == -np.inf) & (totals > low)), "has no value")
    finite = np.isfinite(values)
    totals, values, slopes = totals[finite], values[finite], slopes[finite]
    rise, step = np.diff(values), np.diff(totals)
    noise = 1e-12 * (np.abs(values[1:]) + np.abs(values[:-1]) + 1e-3)
    reject(rise < -noise, "falls")
    # A concave function lies under its tangents, on both sides of each point.
    with np.errstate(invalid="ignore"):
        reject(
            (rise > slopes[:-1] * step * (1 + 1e-9) + noise) | (rise < slopes[1:] * step * (1 - 1e-9) - noise),
            "is not concave",
        )
    return curve


def _grid(low: float, high: float, landmarks: list[float]) -> Floats:
    """Even steps, ever finer ones toward the least total, and points around every number that the formula names."""
    near = np.outer(landmarks, [1 - 1e-6, 1, 1 + 1e-6]).ravel()
    totals = np.concatenate(
        [np.linspace(low, high, _POINTS), low + (high - low) * np.geomspace(1e-9, 1, _POINTS), near]
    )
    return np.unique(totals[(totals >= low) & (totals <= high)])


def _numbers(curve: Curve) -> list[float]:
    return [curve.number] if curve.op == "number" else [number for arg in curve.args for number in _numbers(arg)]


def _reads_total(expression: Expression) -> bool:
    if isinstance(expression, Reference):
        return expression.owner is None and expression.name.text == "u"
    return isinstance(expression, Operation | Call) and any(map(_reads_total, expression.args))


def _curve(expression: Expression, constants: Evaluator) -> Curve:
    if isinstance(expression, Membership) or not _reads_total(expression):
        return Curve("number", number=float(constants.amounts(expression)[0]))
    if not isinstance(expression, Operation | Call):
        return Curve("u")
    if isinstance(expression, Call):
        check_call(expression)
    op = expression.function.text if isinstance(expression, Call) else expression.op
    args = [_curve(arg, constants) for arg in expression.args]
    if op == "neg":
        return Curve("-", (Curve("number"), *args))
    if op == "not":
        return Curve("==", (Curve("number"), *args))
    if op == "+":
        while len(args) > 1:  # by halves, so that a long sum stays shallow
            args = [
                Curve("+", tuple(args[at : at + 2])) if at + 1 < len(args) else args[at]
                for at in range(0, len(args), 2)
            ]
        return args[0]
    op = {"and": "min", "or": "max"}.get(op, op)
    if op not in ("*", "/", "if", "abs", "min", "max", "sqrt", "log", *COMPARISONS):
        raise ModelError(f'"{op}" of u is not concave', expression.place, "use + - * /, if, abs, min, max, sqrt or log")
    return Curve(op, tuple(args))

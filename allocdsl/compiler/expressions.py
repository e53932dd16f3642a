"""Evaluates an expression for all items of a scope at once.

`if`, `and` and `or` evaluate each part only for the items that reach it, which is how `is_blank` guards a cell.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from allocdsl import limits
from allocdsl.compiler.context import Context, Scope
from allocdsl.compiler.lists import contains, has
from allocdsl.compiler.pins import Lacking
from allocdsl.compiler.references import ENDS, Cells, Computed, Names, resolve
from allocdsl.errors import AllocError, ModelError, did_you_mean
from allocdsl.ir import Bools, Floats, Ints, mask_of, scatter
from allocdsl.ir.curve import COMPARISONS
from allocdsl.syntax.tree import Call, Expression, Membership, Number, Operation, Reference, Text
from allocdsl.tables import date_number, fold_text, truth_number
from allocdsl.tables.column import Kind

_UNARY: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sqrt": np.sqrt,
    "log": np.log,
}
FUNCTIONS: dict[str, int | None] = dict.fromkeys(_UNARY, 1) | {
    "min": None,
    "max": None,
    "contains": 2,
    "has": 2,
    "is_blank": 1,
}
_CALLED = {"number": "number", "truth": "condition", "date": "date that can be read in only one way"}
_CONDITIONS = {"and", "or", "not", "in", *COMPARISONS}


class Evaluator:
    """The evaluator of expressions in one scope: an array with a value for each item."""

    def __init__(self, context: Context, scope: Scope) -> None:
        self.context, self.scope = context, scope

    def amounts(self, expression: Expression) -> Floats:
        """Numbers that will reach a solver."""
        values = self.numbers(expression)
        self.reject(
            np.abs(values) > limits.MAGNITUDE, expression, f"this is beyond {limits.MAGNITUDE:g}", "scale it down"
        )
        return values

    def integer(self, expression: Expression, least: int) -> int:
        """One whole number."""
        values = self.amounts(expression)
        self.reject(
            (values != np.rint(values)) | (values < least), expression, f"this must be a whole number from {least}"
        )
        return int(values[0])

    def reject(self, wrong: Bools, expression: Expression, message: str, hint: str = "") -> None:
        """Raise an error if any item is wrong, naming the first and, for a plain column, its cell."""
        if not wrong.any():
            return
        item, count = int(wrong.argmax()), int(wrong.sum())
        who = self.context.describe(self.scope, item)
        if who and count > 1:
            who = (
                ""
                if count == self.scope.size and self._constant(expression) is not None
                else f"{who} and {count - 1:,} more"
            )
        if cells := self._cells(expression):
            who += f" (see {cells.attribute.place(int(cells.items(self.scope)[item]))})"
        raise ModelError(message + who, expression.place, hint)

    def kind(self, expression: Expression) -> Kind:
        if (constant := self._constant(expression)) is not None:
            return "text" if isinstance(constant, str) else "number"
        if cells := self._cells(expression):
            return cells.attribute.kind()
        match expression:
            case Operation("if", (_, then, otherwise)):
                kinds = {self.kind(then), self.kind(otherwise)}
                return kinds.pop() if len(kinds) == 1 else "text" if "text" in kinds else "number"
            case Call(function, args) if function.text in ("min", "max") and self.kind(args[0]) == "date":
                return "date"
        return "truth" if _is_condition(expression) else "number"

    def numbers(self, expression: Expression, wanted: Kind = "number") -> Floats:
        """A condition or a yes/no column counts as 1 or 0. Dates count only where `wanted`."""
        if (constant := self._constant(expression)) is not None:
            return np.full(self.scope.size, _constant_number(constant, wanted, expression))
        if _is_condition(expression):
            return self.truths(expression).astype(np.float64)
        match expression:
            case Reference():
                return self._read(expression, wanted)
            case Operation("if", (condition, then, otherwise)):
                values = np.empty(self.scope.size)
                for items, part, branch in self._branches(condition, then, otherwise):
                    values[items] = part.numbers(branch, wanted)
                return values
            case Operation():
                with np.errstate(all="ignore"):
                    return self._finite(self._arithmetic(expression), expression, "this is too large")
        assert isinstance(expression, Call)
        if expression.function.text == "placed":
            if self.context.placed is None:
                hint = "say who is placed first, as in: stages by agent.grade desc"
                raise ModelError("`placed` counts earlier stages, and the model has none", expression.place, hint)
            return self.context.placed(expression, self.scope)
        check_call(expression)
        name, args = expression.function.text, [self.numbers(arg, wanted) for arg in expression.args]
        if name in ("min", "max"):
            return reduce(np.minimum if name == "min" else np.maximum, args)
        with np.errstate(all="ignore"):
            fault = "the log of a number that is not positive" if name == "log" else "the root of a negative number"
            return self._finite(_UNARY[name](args[0]), expression, fault)

    def truths(self, expression: Expression) -> Bools:
        match expression:
            case Operation("not", (arg,)):
                return ~self.truths(arg)
            case Operation("and" | "or" as op, args):
                values = self.truths(args[0]).copy()
                for arg in args[1:]:
                    undecided = np.flatnonzero(values == (op == "and"))
                    values[undecided] = self._part(undecided).truths(arg)
                return values
            case Operation("in", (value, *options)):
                return reduce(np.logical_or, (self._compare("==", value, option) for option in options))
            case Operation(op, (left, right)) if op in COMPARISONS:
                return self._compare(op, left, right)
            case Membership():
                return self._membership(expression)
            case Call() if _is_condition(expression):
                check_call(expression)
                if expression.function.text == "is_blank":
                    return self._is_blank(*expression.args)
                return (self._has if expression.function.text == "has" else self._contains)(*expression.args)
        numbers = self.numbers(expression, "number" if self.kind(expression) == "number" else "truth")
        self.reject(
            (numbers != 0) & (numbers != 1), expression, "this is neither yes nor no", "compare it, as in: x > 0"
        )
        return numbers == 1

    def texts(self, expression: Expression) -> tuple[Ints, list[str]]:
        """Each item's position in a list of folded texts, which may repeat."""
        if isinstance(constant := self._constant(expression), str):
            return np.zeros(self.scope.size, dtype=np.intp), [fold_text(constant)]
        if cells := self._cells(expression):
            items, (codes, labels) = cells.items(self.scope), cells.attribute.texts()
            if len(blank := np.flatnonzero(codes[items] < 0)):
                raise self._fault(cells, blank, "text")
            return codes[items], [fold_text(label) for label in labels]
        if isinstance(expression, Operation) and expression.op == "if":
            codes, labels = np.empty(self.scope.size, dtype=np.intp), []
            for items, part, branch in self._branches(*expression.args):
                part_codes, part_labels = part.texts(branch)
                codes[items] = part_codes + len(labels)
                labels += part_labels
            return codes, labels
        distinct, codes = np.unique(self.numbers(expression), return_inverse=True)
        return codes, [f"{number:.15g}" for number in distinct]

    def shown(self, expression: Expression) -> float | str:
        """The first item's value, as a person would publish it."""
        kind = self.kind(expression)
        if kind == "truth":
            return "yes" if self.truths(expression)[0] else "no"
        if kind == "number":
            return float(self.numbers(expression)[0])
        if cells := self._cells(expression):
            codes, labels = cells.attribute.texts()
            return labels[codes[cells.items(self.scope)[0]]]
        if kind == "date":
            return str(np.datetime64(int(self.numbers(expression, kind)[0]), "D"))
        codes, labels = self.texts(expression)
        return labels[codes[0]]

    def sort_keys(self, *expressions: Expression) -> list[Floats]:
        """Numbers that order as the values do: numbers, dates, no before yes, or text by the alphabet."""
        kinds = {self.order_kind(expression) for expression in expressions}
        if kinds != {"text"}:
            return [self.numbers(expression, "date" if "date" in kinds else "number") for expression in expressions]
        hint = 'for another order, give numbers: if level == "high" then 1 else 2'
        self.context.note("this is text, so it is ordered by the alphabet", expressions[0].place, hint)
        return self._text_codes(*expressions)

    def order_kind(self, expression: Expression) -> Kind:
        """A column of numbers or dates with a stray word in it must be an error, never sorted as text."""
        kind, constant = self.kind(expression), self._constant(expression)
        if isinstance(constant, str) and date_number(constant) is not None:
            return "date"
        if kind == "text" and (cells := self._cells(expression)):
            candidates: tuple[Kind, ...] = ("number", "date")
            return next((each for each in candidates if not np.isnan(cells.attribute.read(each)).all()), "text")
        return kind

    def _constant(self, expression: Expression) -> float | str | None:
        if isinstance(expression, Number | Text):
            return expression.value
        found = resolve(self.context, expression, self.scope) if isinstance(expression, Reference) else None
        return found if isinstance(found, float | str) else None

    def _cells(self, expression: Expression) -> Cells | None:
        found = resolve(self.context, expression, self.scope) if isinstance(expression, Reference) else None
        return found if isinstance(found, Cells) else None

    def _part(self, items: Ints) -> Evaluator:
        return self if len(items) == self.scope.size else Evaluator(self.context, self.scope.take(items))

    def _branches(self, condition: Expression, *branches: Expression) -> list[tuple[Ints, Evaluator, Expression]]:
        holds = self.truths(condition)
        chosen = zip((np.flatnonzero(holds), np.flatnonzero(~holds)), branches, strict=True)
        return [(items, self._part(items), branch) for items, branch in chosen]

    def _read(self, reference: Reference, wanted: Kind) -> Floats:
        found = resolve(self.context, reference, self.scope)
        if isinstance(found, Computed):
            return found.read(self.scope)
        assert isinstance(found, Cells)
        attribute, items = found.attribute, found.items(self.scope)
        values = attribute.read("truth" if wanted == "number" and attribute.kind() == "truth" else wanted)[items]
        if len(unread := np.flatnonzero(np.isnan(values))):
            raise self._fault(found, unread, wanted)
        return values

    def _finite(self, values: Floats, expression: Expression, fault: str) -> Floats:
        self.reject(~np.isfinite(values), expression, fault, "guard it with `if`")
        return values

    def _arithmetic(self, operation: Operation) -> Floats:
        left = self.numbers(operation.args[0])
        if operation.op == "neg":
            return 0.0 - left
        for arg in operation.args[1:]:
            right = self.numbers(arg)
            if operation.op == "/":
                self.reject(right == 0, arg, "division by zero", "guard it with `if`")
            exact = left + right if operation.op == "+" else left * right if operation.op == "*" else left / right
            left = _as_written(exact, np.abs(left) + np.abs(right) if operation.op == "+" else np.abs(exact))
        return left

    def _compare(self, op: str, left: Expression, right: Expression) -> Bools:
        if op not in ("==", "!="):
            return COMPARISONS[op](*self.sort_keys(left, right))
        if self._constant(left) is not None:
            left, right = right, left
        return self._equal(left, right) == (op == "==")

    def _equal(self, left: Expression, right: Expression) -> Bools:
        constant, cells, kinds = self._constant(right), self._cells(left), {self.kind(left), self.kind(right)}
        if constant is not None and cells and isinstance(names := cells.attribute, Names) and names.side:
            name = constant if isinstance(constant, str) else f"{constant:.15g}"
            if (member := self.context.roster(names.side).find(name, right.place)) is None:
                raise ModelError(f'there is no {names.side} "{name}"', right.place, did_you_mean(name, names.names))
            return cells.items(self.scope) == member
        if isinstance(constant, str):
            # A code such as 10.11.12 looks like a date, so a text that is no certain date may match as it stands.
            as_date = "date" in kinds and (date_number(constant) is not None or not (cells and _says(cells, constant)))
            if as_date or ("truth" in kinds and truth_number(constant) is not None):
                kinds.remove("text")
            elif cells:
                self._note_if_absent(cells, constant, right)
            elif "text" not in {self.kind(left)}:
                raise ModelError("this compares a number with text", right.place, "remove the quotes")
        if "text" in kinds:
            return np.equal(*self._text_codes(left, right))
        wanted: Kind = "date" if "date" in kinds else "truth" if kinds == {"truth"} else "number"
        return self.numbers(left, wanted) == self.numbers(right, wanted)

    def _note_if_absent(self, cells: Cells, text: str, expression: Expression) -> None:
        if not _says(cells, text):
            message = f'no cell of column "{cells.attribute.title}" says "{text}"'
            self.context.note(message, expression.place, did_you_mean(text, cells.attribute.texts()[1]))

    def _text_codes(self, *expressions: Expression) -> list[Floats]:
        read = [self.texts(expression) for expression in expressions]
        code = {text: at for at, text in enumerate(sorted({text for _, labels in read for text in labels}))}
        return [np.array([code[text] for text in labels], dtype=np.float64)[codes] for codes, labels in read]

    def _has(self, cell: Expression, item: Expression) -> Bools:
        """A blank cell is a list with no items."""
        filled = np.flatnonzero(~self._is_blank(cell)) if self._cells(cell) else np.arange(self.scope.size)
        part = self._part(filled)
        return scatter(filled, has(part.texts(cell), part.texts(item)), self.scope.size, fill=False)

    def _contains(self, whole: Expression, part: Expression) -> Bools:
        found, doubt = contains(self.texts(whole), self.texts(part))
        if doubt:
            self.context.warn(doubt, whole.place, "to match whole items only, write `has` in place of `contains`")
        return found

    def _fault(self, cells: Cells, unread: Ints, wanted: Kind) -> AllocError:
        items = cells.items(self.scope)[unread]
        if self.scope.pair is not None and self.context.data.pins:
            Lacking.check(self.context, self.scope.pair[unread[cells.attribute.blanks()[items]]], cells.attribute.title)
        return cells.attribute.fault(np.unique(items), wanted)

    def _is_blank(self, expression: Expression) -> Bools:
        if cells := self._cells(expression):
            return cells.attribute.blanks()[cells.items(self.scope)]
        raise ModelError("is_blank needs a column", expression.place, "write it as: is_blank(agent.income)")

    def _membership(self, test: Membership) -> Bools:
        group, member = self.context.groups.group(test.group), test.member
        word = member.name.text if isinstance(member, Reference) and member.owner is None else ""
        if word in ENDS and group.side == "agent" and self.scope.ends is not None:
            return np.isin(getattr(self.scope.ends, word), group.members.index)
        if word != group.side:
            hint = f"write: {group.side} in {test.group.text}; a list of values goes in brackets"
            raise ModelError(f'"{test.group.text}" is a group of {group.side}s', test.place, hint)
        if group.side not in self.scope.members:
            raise ModelError(f"there is no single {group.side} here", member.place)
        inside = mask_of(group.members.index, len(self.context.roster(group.side).side))
        return inside[self.scope.members[group.side]]


def check_call(call: Call) -> None:
    name = call.function
    if name.text not in FUNCTIONS:
        hint = did_you_mean(name.text, FUNCTIONS, "the functions are " + ", ".join(sorted(FUNCTIONS)))
        if name.text in ("count", "sum", "mean", "used"):
            hint = f"it is a measure, for a goal or a requirement: require count for each agent >= {name.text}(...)"
        if name.text in ("includes", "include", "member", "is_in", "listed", "in_list", "split"):
            hint = 'to look for an item in a cell, write: has(resource.open_to, "x")'
        raise ModelError(f'there is no function "{name.text}"', name.place, hint)
    wanted = FUNCTIONS[name.text]
    if len(call.args) != wanted if wanted else len(call.args) < 2:
        count = {None: "two or more values", 1: "one value", 2: "two values"}[wanted]
        raise ModelError(f"{name.text} takes {count} here", call.place)


def _says(cells: Cells, text: str) -> bool:
    return fold_text(text) in map(fold_text, cells.attribute.texts()[1])


def _is_condition(expression: Expression) -> bool:
    if isinstance(expression, Call):
        return expression.function.text in ("contains", "has", "is_blank")
    return isinstance(expression, Membership) or (isinstance(expression, Operation) and expression.op in _CONDITIONS)


def _constant_number(constant: float | str, wanted: Kind, expression: Expression) -> float:
    if not isinstance(constant, str) and wanted != "date":
        return constant
    readers: dict[str, Callable[[Any], float | None]] = {"date": date_number, "truth": truth_number}
    if isinstance(constant, str) and wanted in readers and (number := readers[wanted](constant)) is not None:
        return number
    hint = {"date": 'write it year first: "2026-01-31"', "truth": "compare it with something"}.get(
        wanted, "text has no size"
    )
    raise ModelError(f"this is not a {_CALLED[wanted]}", expression.place, hint)


def _as_written(values: Floats, size: Floats) -> Floats:
    """Undo the rounding of binary arithmetic on decimals, so that floor(0.29 * 100) is 29, as on paper."""
    scale = np.where(size < 1e6, 1e9, 1e3)
    decimal = np.rint(values * scale) / scale
    return np.where((np.abs(decimal - values) <= 4e-16 * size) & (size < 1e12), decimal, values)

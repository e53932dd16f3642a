"""A linear Program in the LP and free MPS file formats. Names must be safe already; comments are made so here."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from allocdsl.formulation.program import Program
from allocdsl.ir import Ragged

_COMMENT_WIDTH = 200
_TERMS_PER_LINE = 2
_SENSES = {"E": "=", "G": ">=", "L": "<="}


def lp_text(program: Program, columns: Sequence[str], rows: Sequence[str], comments: Iterable[str]) -> str:
    program, columns = _without_offset(program, columns)

    def expression(column: Sequence[int], value: Sequence[float]) -> str:
        terms = [f"{'-' if v < 0 else '+'} {_number(abs(v))} {columns[c]}" for c, v in zip(column, value, strict=True)]
        lines = (" ".join(terms[at : at + _TERMS_PER_LINE]) for at in range(0, len(terms), _TERMS_PER_LINE))
        return "\n   ".join(lines) or f"0 {columns[0]}"

    used = np.bincount(program.rows.column, minlength=program.column_count) > 0
    listed = np.flatnonzero((program.cost != 0) | ~used)
    lines = [*_comments("\\", comments), "Maximize" if program.maximize else "Minimize"]
    lines += [f" goal: {expression(listed.tolist(), program.cost[listed].tolist())}", "Subject To"]
    entries = program.rows.by_row
    for row, sense, bound, name in _sides(program, rows):
        terms = expression(program.rows.column[entries[row]].tolist(), program.rows.value[entries[row]].tolist())
        lines.append(f" {name}: {terms} {_SENSES[sense]} {_number(bound)}")
    lines.append("Bounds")
    for name, lower, upper in zip(columns, program.lower.tolist(), program.upper.tolist(), strict=True):
        lines.append(f" {_number(lower)} <= {name} <= {'+inf' if upper == math.inf else _number(upper)}")
    if program.is_mixed_integer:
        lines += ["General", *(f" {columns[column]}" for column in np.flatnonzero(program.integer).tolist())]
    return "\n".join([*lines, "End", ""])


def mps_text(program: Program, columns: Sequence[str], rows: Sequence[str], comments: Iterable[str]) -> str:
    program, columns = _without_offset(program, columns)
    warning = ["The objective is maximized. Some readers pass over OBJSENSE: give CBC `-max`."] * program.maximize
    sides = list(_sides(program, rows))
    names: list[list[str]] = [[] for _ in rows]
    for row, _, _, name in sides:
        names[row].append(name)
    lines = [*_comments("*", [*warning, *comments]), "NAME allocation FREE"]
    lines += ["OBJSENSE", "    MAX"] * program.maximize
    lines += ["ROWS", " N goal", *(f" {sense} {name}" for _, sense, _, name in sides), "COLUMNS"]
    entries, integral = Ragged.group(program.rows.column, program.column_count), False
    for column, (name, cost) in enumerate(zip(columns, program.cost.tolist(), strict=True)):
        if integral != program.integer[column]:
            integral = not integral
            lines.append(f" MARKER 'MARKER' '{'INTORG' if integral else 'INTEND'}'")
        lines.append(f" {name} goal {_number(cost)}")
        own = zip(program.rows.row[entries[column]].tolist(), program.rows.value[entries[column]].tolist(), strict=True)
        lines += [f" {name} {side} {_number(value)}" for row, value in own for side in names[row]]
    lines += [" MARKER 'MARKER' 'INTEND'"] * integral
    lines += ["RHS", *(f" rhs {name} {_number(bound)}" for _, _, bound, name in sides), "BOUNDS"]
    for name, lower, upper in zip(columns, program.lower.tolist(), program.upper.tolist(), strict=True):
        lines.append(f" MI bound {name}" if lower == -math.inf else f" LO bound {name} {_number(lower)}")
        lines.append(f" PL bound {name}" if upper == math.inf else f" UP bound {name} {_number(upper)}")
    return "\n".join([*lines, "ENDATA", ""])


def _without_offset(program: Program, columns: Sequence[str]) -> tuple[Program, Sequence[str]]:
    """Readers disagree about a constant in the objective, so it becomes the cost of a column that is always 1."""
    if not program.offset and program.column_count:
        return program, columns
    cost, integer = np.append(program.cost, program.offset), np.append(program.integer, False)
    lower, upper = np.append(program.lower, 1.0), np.append(program.upper, 1.0)
    return replace(program, cost=cost, lower=lower, upper=upper, integer=integer, offset=0.0), [*columns, "one"]


def _sides(program: Program, names: Sequence[str]) -> Iterator[tuple[int, str, float, str]]:
    """Each row's index, sense, bound and name. A range makes two."""
    for row, (lower, upper) in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
        if lower > -math.inf:
            yield row, "E" if lower == upper else "G", lower, names[row]
        if lower != upper < math.inf:
            yield row, "L", upper, names[row] + ("_most" if lower > -math.inf else "")


def _comments(mark: str, comments: Iterable[str]) -> Iterator[str]:
    for comment in comments:
        plain = "".join(each if " " <= each <= "~" else each.encode("unicode_escape").decode() for each in comment)
        yield from (f"{mark} {plain[at : at + _COMMENT_WIDTH]}" for at in range(0, len(plain), _COMMENT_WIDTH))


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")

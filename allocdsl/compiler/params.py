"""`param` statements, and the values that override them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from allocdsl.compiler.references import PAIR_VALUES
from allocdsl.errors import ConfigError, ModelError, did_you_mean
from allocdsl.syntax import tree


def bind_params(statements: Sequence[tree.Statement], given: Mapping[str, Any]) -> dict[str, float | str]:
    """Each param's value. A given value keeps the declared type, so `--set code=007` stays text where it was text."""
    declared: dict[str, tree.Param] = {}
    taken = {*PAIR_VALUES, "agent", "resource", "pair"}
    if not any(isinstance(statement, tree.Holdings) for statement in statements):
        taken.remove("held")  # it is an ordinary name in any other model
    for param in (statement for statement in statements if isinstance(statement, tree.Param)):
        name = param.name
        if name.text in taken:
            raise ModelError(f'a param cannot be called "{name.text}"', name.place, "choose another name")
        if (first := declared.setdefault(name.text, param)) is not param:
            raise ModelError(f'param "{name.text}" is already set on line {first.rule.line}', name.place, "keep one")
    for unknown in given.keys() - declared.keys():
        hint = did_you_mean(str(unknown), declared, f"declare it in the model: param {unknown} = ...")
        raise ConfigError(f'the model has no param "{unknown}"', hint=hint)
    return {name: _converted(param, given[name]) if name in given else param.value for name, param in declared.items()}


def _converted(param: tree.Param, value: Any) -> float | str:
    if isinstance(param.value, str):
        return str(value)
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    message = f'param "{param.name.text}" is a number, so it cannot be {value!r}'
    raise ConfigError(message, param.name.place, "give a finite number, with a point for decimals")

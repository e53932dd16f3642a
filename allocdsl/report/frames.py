"""The allocation as one table: a row for each assigned pair, and one with no resource for each unplaced agent."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from allocdsl.audit.choice import block_names
from allocdsl.errors import ConfigError

if TYPE_CHECKING:
    from allocdsl.api.result import Result

_TEXTS = ("agent", "resource", "block", "reason")


def by_agent(result: Result) -> dict[str, list[Any]]:
    """The columns agent, resource and share, and those of rank, priority, utility and block that the model has.

    A result with reasons has a last column, reason, which is the same in all the rows of an agent.
    """
    problem, pairs = result.problem, result.pairs
    placed = problem.pair_agent[pairs]
    unplaced = np.flatnonzero(np.bincount(placed, minlength=len(problem.agents)) == 0)
    agent = placed if result.allocation is None else np.concatenate([placed, unplaced])
    order = np.argsort(problem.agents.input_position[agent], kind="stable")

    def column(values: Any) -> list[Any]:
        cells = np.full(len(agent), None, dtype=object)
        cells[: len(pairs)] = values
        return cells[order].tolist()

    columns = {
        "agent": problem.agents.named(agent[order]),
        "resource": column(problem.resources.named(problem.pair_resource[pairs])),
    }
    share = np.zeros(0) if result.allocation is None else result.allocation.share
    per_pair = {"share": share, "rank": problem.rank, "priority": problem.priority, "utility": problem.utility}
    for name, values in per_pair.items():
        if values is not None:
            chosen = values[pairs]
            columns[name] = column(chosen.astype(np.int64) if np.all(chosen == np.rint(chosen)) else chosen)
            if name in ("rank", "priority") and not chosen.all():  # a pin that has none
                columns[name] = [cell or None for cell in columns[name]]
    if result.allocation is not None and (blocks := block_names(problem, result.allocation, pairs)) is not None:
        columns["block"] = column(blocks)
    if result.explained is not None:
        texts = {reason.agent: reason.text for reason in result.reasons}
        columns["reason"] = list(map(texts.get, columns["agent"]))
    return columns


def to_polars(result: Result) -> Any:
    import polars as pl

    types = dict.fromkeys(_TEXTS, pl.String) | {"rank": pl.Int64, "priority": pl.Int64}
    columns = by_agent(result)
    return pl.DataFrame(columns, schema={name: types.get(name, pl.Float64) for name in columns})


def to_pandas(result: Result) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise ConfigError("pandas is not installed", hint="run: pip install pandas, or use to_polars()") from None
    types = dict.fromkeys(_TEXTS, "string") | {"rank": "Int64", "priority": "Int64"}
    columns = by_agent(result)
    return pd.DataFrame({name: pd.Series(cells, dtype=types.get(name, "float64")) for name, cells in columns.items()})

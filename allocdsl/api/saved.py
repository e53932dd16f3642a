"""Saved results: an allocation from outside (a JSON result, a table or a mapping), read back against a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from allocdsl.api.source import ModelSource
from allocdsl.compiler import Compiled
from allocdsl.compiler.data import read_allocation
from allocdsl.compiler.data.bound import Inputs
from allocdsl.errors import DataError, Diagnostic, Place
from allocdsl.ir import Allocation, Check, scatter
from allocdsl.report.document import FORMAT
from allocdsl.syntax.tree import Source
from allocdsl.tables import Loader

STATED_FIELDS = "what the result states"  # the check on every field but the allocation itself
NOT_CHECKED = "not checked, and so only the result's own word: "  # before a list of fields
_MOST_NAMED = 5


@dataclass(frozen=True, eq=False)
class SavedResult:
    """An allocation from outside, with the JSON result that it came in. Nothing in it has been verified yet."""

    allocation: Allocation  # its allowed pairs
    allowed: Check  # whether it has no others
    document: Mapping[str, Any]  # empty for a table or a mapping
    notes: tuple[Diagnostic, ...]
    place: Place
    published_seed: int | None = None  # the seed that the caller knows it to have been made with, or drawn with

    def mapping(self, key: str) -> Mapping[str, Any]:
        value = self.document.get(key)
        return value if isinstance(value, Mapping) else {}

    def records(self, key: str) -> list[Mapping[str, Any]]:
        """The list under this key, with an empty record for anything in it that is none."""
        value = self.document.get(key)
        return [each if isinstance(each, Mapping) else {} for each in value] if isinstance(value, list) else []

    @property
    def is_draw(self) -> bool:
        """Whether any part of it says that it is an outcome of `draw`."""
        tables = self.records("chances") + self.records("decomposition")
        return "lottery" in self.mapping("certificate") or any("drawn" in row for row in tables)

    @property
    def has_allocation(self) -> bool:
        """False for a result that says that there is none, or that none was found."""
        return self.document.get("status") not in ("infeasible", "unknown") or bool(self.document["assignment"])

    def params_beyond(self, source: ModelSource, compiled: Compiled) -> dict[str, Any]:
        """The params that the result was made with, where they differ and the caller has set none."""
        then = self.mapping("params")
        unset = (name for name in compiled.params if name in then and name not in source.params)
        return {name: then[name] for name in unset if then[name] != compiled.params[name]}

    def changed_inputs(self, source: ModelSource, compiled: Compiled) -> list[str]:
        """The model, tables and params that differ from those that the result records, by name."""
        changed = []
        if "inputs" in self.document:
            then, now = self.mapping("inputs"), source.hashes()
            tables = then["data"] if isinstance(then.get("data"), Mapping) else {}
            changed += [] if then.get("model") == now["model"] else ["the model"]
            changed += [name for name, digest in now["data"].items() if tables.get(name) != digest]
        params = self.mapping("params")
        return changed + [
            f"param {name}" for name, value in compiled.params.items() if params.get(name, value) != value
        ]


def read(given: Any, compiled: Compiled) -> SavedResult:
    """Read a path, table, mapping or JSON result. Raises a DataError for an unknown name or a later format."""
    place = Place(str(given) if isinstance(given, str | Path) else "the allocation")
    inputs = Inputs(Loader(Path(), {"allocation": given}, "none"), {}, [])
    stated = read_allocation(Source("table", "allocation", (), place), compiled.data, inputs, strict=True)
    if (version := (stated.document or {}).get("format", FORMAT)) != FORMAT:
        raise DataError(f"this result has format {version}, and this release reads {FORMAT}", place, "upgrade allocdsl")
    problem = compiled.problem
    pairs = problem.find_pairs(stated.agent, stated.resource)
    share = scatter(pairs[pairs >= 0], stated.share[pairs >= 0], problem.pair_count)
    barred = np.flatnonzero((pairs < 0) & (stated.share != 0))
    named = [(problem.agents.names[stated.agent[at]], problem.resources.names[stated.resource[at]]) for at in barred]
    reasons = []
    for at, (agent, resource) in zip(barred[:_MOST_NAMED], named, strict=False):
        reason = compiled.why_not_allowed(int(stated.agent[at]), int(stated.resource[at]))
        assert reason is not None
        reasons.append(f"{agent} may not get {resource}: {reason.message} ({reason.place})")
    if len(barred) > _MOST_NAMED:
        reasons.append(f"and {len(barred) - _MOST_NAMED:,} more")
    witness = {"pairs": [{"agent": agent, "resource": resource} for agent, resource in named]} if named else None
    allowed = Check("allowed pairs", None, not named, "; ".join(reasons), witness)
    return SavedResult(Allocation(share), allowed, stated.document or {}, tuple(inputs.notes), place)


def require_same_inputs(saved: SavedResult, source: ModelSource, compiled: Compiled) -> None:
    """Raises a DataError unless the result records this model, data, params and seed."""
    hint = "restore the inputs that it was made from, or solve again"
    if "inputs" not in saved.document:
        raise DataError(
            "this is not a result with a record of its inputs", saved.place, "give the JSON that solve wrote"
        )
    changed = saved.changed_inputs(source, compiled)
    changed += [f"param {name}" for name in compiled.params if name not in saved.mapping("params")]
    changed += ["the seed"] if saved.document.get("seed") != compiled.problem.seed else []
    if changed:
        raise DataError(f"changed since this result was made: {', '.join(changed)}", saved.place, hint)

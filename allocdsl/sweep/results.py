"""A finished sweep: its rows, each applicant's chances, and every way to take them away."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from allocdsl.config import Settings
from allocdsl.ir import Ints
from allocdsl.report.cells import plain
from allocdsl.sweep.scenarios import Assigned, Case, Fault, Row
from allocdsl.version import __version__

if TYPE_CHECKING:
    from allocdsl.api.model import Model

_WHOLE = 10**12  # shares are added as whole numbers, so that the order in which runs end cannot show
_SHIFT = 32


class Chance(NamedTuple):
    """An agent's chance of a place, and of each resource, over the `runs` seeds that gave an allocation."""

    params: dict[str, float | str]
    asked: str
    agent: str
    runs: int
    placed: float
    resources: dict[str, float]


class Wins:
    """The allocations of one case, added up."""

    def __init__(self) -> None:
        self.runs = 0
        self.pairs: Ints = np.zeros(0, np.int64)  # agent and resource in one number, ascending
        self.won: Ints = np.zeros(0, np.int64)
        self.placed: Ints = np.zeros(0, np.int64)

    def add(self, assigned: Assigned) -> None:
        pairs = assigned.agent.astype(np.int64) << _SHIFT | assigned.resource
        self.pairs, position = np.unique(np.concatenate([self.pairs, pairs]), return_inverse=True)
        won = np.zeros(len(self.pairs), np.int64)
        np.add.at(won, position, np.concatenate([self.won, np.rint(assigned.share * _WHOLE).astype(np.int64)]))
        held = np.bincount(assigned.agent, assigned.share, len(self.placed))
        placed = np.rint(np.minimum(held, 1) * _WHOLE).astype(np.int64)
        placed[: len(self.placed)] += self.placed
        self.runs, self.won, self.placed = self.runs + 1, won, placed


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The result of a sweep: a row for each scenario, and the chances over its seeds.

    >>> import allocdsl
    >>> sweep = allocdsl.compile("agents ann, bob\\nresources bike\\nquota bike takes exactly 1").sweep(seeds=4)
    >>> len(sweep.rows), sum(chance.placed for chance in sweep.chances), sweep.to_dict()["rows"][0]["status"]
    (4, 1.0, 'optimal')
    >>> sweep.write("sweep.xlsx")
    >>> sweep.write_chances("chances.csv")
    """

    model: Model
    settings: Settings
    rows: tuple[Row, ...]  # one per scenario, in the order given
    wins: Mapping[Case, Wins]
    resumed: int = 0  # how many rows came from a journal
    faults: tuple[Fault, ...] = ()  # one for each row whose work was lost, or that met a bug

    @cached_property
    def chances(self) -> list[Chance]:
        """For each combination of params and method, each agent in the order of the input. Empty with one seed."""
        problem, found = self.model.problem, []
        agents, resources = (side.named(side.input_order) for side in (problem.agents, problem.resources))
        for case, wins in self.wins.items():
            if not wins.runs:
                continue
            whole, params = wins.runs * _WHOLE, plain(dict(case.params))
            got: list[dict[str, float]] = [{} for _ in agents]
            for pair, won in zip(wins.pairs.tolist(), wins.won.tolist(), strict=True):
                got[pair >> _SHIFT][resources[pair & (1 << _SHIFT) - 1]] = won / whole
            placed = np.pad(wins.placed, (0, len(agents) - len(wins.placed))).tolist()
            found += [
                Chance(params, case.method, agent, wins.runs, times / whole, each)
                for agent, times, each in zip(agents, placed, got, strict=True)
            ]
        return found

    def to_dict(self) -> dict[str, Any]:
        """The JSON result. It is the same wherever the scenarios were solved."""
        swept = self.rows[0].params
        unused = ("perturbation", "method", "seed")
        return {
            "format": 1,
            "rows": [plain(vars(row)) for row in self.rows],
            "chances": [chance._asdict() for chance in self.chances],
            "version": __version__,
            "settings": plain({name: value for name, value in vars(self.settings).items() if name not in unused}),
            "params": plain({name: value for name, value in self.model.compiled.params.items() if name not in swept}),
            "inputs": self.model.source.hashes(),
        }

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write `path`, a .csv (the rows alone), .json, .xlsx or .html: whole or not at all, never over an input."""
        from allocdsl.sweep import output

        output.write(self, Path(path), output.FORMATS)

    def write_chances(self, path: str | os.PathLike[str]) -> None:
        """Write the chances to `path`, a .csv file."""
        from allocdsl.sweep import output

        output.write(self, Path(path), output.CHANCE_FORMATS)

    def __str__(self) -> str:
        from allocdsl.sweep import output

        return output.summary(self)

    def __repr__(self) -> str:
        return f"<Sweep of {self.model.source.file}: {len(self.rows):,} scenarios>"

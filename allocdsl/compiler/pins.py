"""Pinned pairs: the quotas that assign them, and the values that they may lack."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from allocdsl.compiler.context import Context, Scope
from allocdsl.compiler.data.bound import Pins
from allocdsl.errors import ModelError, Place
from allocdsl.ir import Bools, Floats, Ints, Problem, Quota, Ragged, scatter
from allocdsl.words import some

_WIDTH = 64  # resources in one quota, which has a row for each of them with each agent that it names


class Lacking(ModelError):
    """An expression has read a value that some pinned pairs lack. Whoever can leave those out tries again."""

    pairs: Ints

    @classmethod
    def check(cls, context: Context, pairs: Ints, what: str) -> None:
        """Raises it for those of these listed pairs that are pinned."""
        if len(pinned := np.intersect1d(pairs, context.data.pinned)):
            pin = next(each for each in context.data.pins if pinned[0] in context.data.positions(each))
            error = cls(f"there is no {what} for {_named(context, pinned)}", pin.rule.place, "give it in the table")
            error.pairs = pinned
            raise error


def where_known(context: Context, scope: Scope, read: Callable[[Scope], Floats | Bools], place: Place | None) -> Floats:
    """An expression's values, with NaN for each pinned pair that lacks something that it reads, and a note of those."""
    known: Bools | None = None
    while True:
        try:
            found = read(scope if known is None else scope.take(np.flatnonzero(known)))
            break
        except Lacking as lacking:
            assert scope.pair is not None
            others = ~np.isin(scope.pair, lacking.pairs)
            if not np.any(~others if known is None else known & ~others):
                raise
            known = others if known is None else known & others
            if place is not None:
                context.note(f"{lacking.message}, so this leaves it out", place)
    if known is None:
        return found.astype(np.float64, copy=False)
    return scatter(known, found, scope.size, fill=np.nan)


def _named(context: Context, pairs: Ints) -> str:
    data = context.data
    agents, resources = data.agents.side, data.resources.side
    pairs = pairs[
        np.lexsort((resources.input_position[data.pair_resource[pairs]], agents.input_position[data.pair_agent[pairs]]))
    ]
    names = (f"{agents.names[data.pair_agent[each]]} to {resources.names[data.pair_resource[each]]}" for each in pairs)
    return f"the pin{'s' if len(pairs) > 1 else ''} of {some(names, len(pairs), 3)}"


def pin_quotas(problem: Problem, pins: Pins, sole: bool) -> Iterator[Quota]:
    """At least one from that resource; or just at least one, where pinned agents have no other pairs (`sole`)."""
    agent, resource = np.divmod(pins.keys, len(problem.resources))
    batch = np.zeros_like(agent) if sole else np.unique(resource, return_inverse=True)[1] // _WIDTH
    for own in (batch == each for each in np.unique(batch)):
        agents, row = np.unique(agent[own], return_inverse=True)
        first, totals = problem.singles("agent", agents), problem.agent_pairs.take(agents)
        second, rows, lower = None, totals, totals.sizes.astype(np.float64)
        if not sole:
            resources, column = np.unique(resource[own], return_inverse=True)
            second, lower = problem.singles("resource", resources), np.full(len(agents) * len(resources), -np.inf)
            lower[row * len(resources) + column] = 1.0
            pairs = problem.find_pairs(np.repeat(agents, len(resources)), np.tile(resources, len(agents)))
            rows = Ragged(np.append(0, np.cumsum(pairs >= 0)), pairs[pairs >= 0])
        yield Quota(pins.rule, first, second, rows, totals, lower, np.full(len(lower), np.inf), pins=True)

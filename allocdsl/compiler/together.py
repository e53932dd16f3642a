"""`together(L)` -> the meetings of links: for each link, the resources that both its ends may hold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from allocdsl import ir, limits
from allocdsl.compiler.context import Ends, Family, Scope
from allocdsl.compiler.groups import Picked
from allocdsl.compiler.rows import Rows
from allocdsl.errors import ModelError, Place
from allocdsl.ir import Floats, Ints, Ragged, Selection
from allocdsl.syntax import tree
from allocdsl.words import listing


def build_meetings(
    rows: Rows, measure: tree.Measure, sets: Sequence[Selection], within: Selection | None
) -> ir.Meetings:
    """Only for the links that some row counts, and whose value is not 0."""
    assert measure.name is not None
    problem, place, (family, ends) = rows.problem, measure.place, rows.groups.links(measure.name)
    if problem.allow.fractions is not None:
        hint = f"remove line {problem.allow.fractions.line}, or use a quota, which shares can meet"
        raise ModelError(
            f"shares do not say how often two agents are together, so `{measure.text}` has no value", place, hint
        )
    of_sets = [_links_of(rows, family, ends, each, place) if each.side == "agent" else None for each in sets]
    wanted = np.full(len(ends.one), not sets or any(each is None for each in of_sets))
    for each in of_sets:
        wanted[[] if each is None else each.index] = True
    if within is not None and within.side == "agent":
        wanted &= np.bincount(_links_of(rows, family, ends, within, place).index, minlength=len(wanted)) > 0
    link, one, other, values = _meetings(rows, measure, ends, np.flatnonzero(wanted), within)
    by_link, by_resource = (
        Ragged.group(link, len(wanted)),
        Ragged.group(problem.pair_resource[one], len(problem.resources)),
    )
    parts = [
        _gathered(by_resource, each.members) if links is None else _gathered(by_link, links)
        for each, links in zip(sets, of_sets, strict=True)
    ]
    counted = Ragged.stack(parts) if parts else Ragged.single(np.arange(len(link)))
    rows.spend(len(counted.index), place)
    return ir.Meetings(measure.text, counted, np.minimum(one, other), np.maximum(one, other), values)


def with_links(rows: Rows, picked: Picked, measures: Iterable[tree.Measure]) -> Picked:
    """Without the sets of agents that have no link for some `together` to count. A note says which."""
    for measure in measures:
        if measure.kind != "together" or picked.sets.side != "agent":
            continue
        assert measure.name is not None
        sets, (family, ends) = picked.sets, rows.groups.links(measure.name)
        has_link = _links_of(rows, family, ends, sets, measure.place).sizes > 0
        if not has_link.all():
            kept, names = np.flatnonzero(has_link), sorted(map(sets.label, np.flatnonzero(~has_link).tolist()))
            verb = "has no link `{}`, and takes" if len(names) == 1 else "have no link `{}`, and take"
            message = f"{listing(names, str)} {verb.format(measure.name.text)} no part in this line"
            rows.context.note(message, measure.place)
            sets = replace(sets, names=[sets.names[each] for each in kept.tolist()], members=sets.members.take(kept))
            picked = Picked(sets, picked.scope.take(kept))
    return picked


def _links_of(rows: Rows, family: Family, ends: Ends, sets: Selection, place: Place) -> Ragged:
    """The links that each set of agents named, or is in where nobody names. A link of the family has only itself."""
    count = len(ends.one)
    if sets is family.sets:
        return Ragged.each(np.arange(count))
    owner = ends.one if ends.directed else np.concatenate([ends.one, ends.other])
    own = Ragged.group(owner, family.side_size, np.arange(len(owner)) % max(count, 1))
    rows.spend(int(own.sizes[sets.members.index].sum()), place)
    return _gathered(own, sets.members)


def _gathered(own: Ragged, sets: Ragged) -> Ragged:
    """For each set, the indices in the rows of its members, each once."""
    found, width = own.take(sets.index), int(own.index.max(initial=0)) + 1
    keys = sets.row[found.row].astype(np.int64) * width + found.index
    row, index = np.divmod(keys if np.all(keys[1:] > keys[:-1]) else np.unique(keys), width)
    return Ragged.group(row, len(sets), index)


def _meetings(
    rows: Rows, measure: tree.Measure, ends: Ends, links: Ints, within: Selection | None
) -> tuple[Ints, Ints, Ints, Floats]:
    """For each meeting its link, its two pairs and its value."""
    assert measure.name is not None
    problem, name = rows.problem, measure.name.text

    def evaluated(links: Ints, members: dict[ir.SideName, Ints]) -> Floats:
        scope = Scope(len(links), members, groups={name: links}, ends=ends.take(links))
        return np.ones(len(links)) if measure.of is None else rows.evaluator(scope).amounts(measure.of)

    worth = None
    with suppress(ModelError):  # it may read the resource, and is then evaluated for each meeting
        worth = evaluated(links, {})
        links, worth = links[worth != 0], worth[worth != 0]
    own = problem.agent_pairs
    if within is not None and within.side == "resource":
        own = own.keep(rows.groups.covered(within)[problem.pair_resource])
    hint = "give fewer links a value, as with `where`; to limit how many share a resource, use a quota on a group"
    limits.check(int(own.sizes[ends.one[links]].sum()), limits.MEETINGS, "links times resources", measure.place, hint)
    tried = own.take(ends.one[links])
    other = problem.find_pairs(ends.other[links][tried.row], problem.pair_resource[tried.index])
    at, one, other = tried.row[other >= 0], tried.index[other >= 0], other[other >= 0]
    values = evaluated(links[at], {"resource": problem.pair_resource[one]}) if worth is None else worth[at]
    return links[at][values != 0], one[values != 0], other[values != 0], values[values != 0]

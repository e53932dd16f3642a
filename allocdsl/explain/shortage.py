"""Hall violators, the conflicts that counting shows: some sets ask for more pairs than the sets around them can give.

A minimum cut finds them. Every number in the story is then counted again from the rules.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from allocdsl import words
from allocdsl.audit.tally import Tally
from allocdsl.engines.flow.counts import Count, Counting, ceil_count, floor_count
from allocdsl.engines.flow.network import Network, crossing
from allocdsl.engines.flow.solver import shortage
from allocdsl.explain import phrases
from allocdsl.explain.changes import End, row_label
from allocdsl.explain.edits import Constraint
from allocdsl.explain.narrowing import Story
from allocdsl.explain.repairs import Leads
from allocdsl.ir import Allocation, Bools, Floats, Ints, Problem, Quota, Ragged, SideName
from allocdsl.ir.arrays import components, scatter
from allocdsl.ir.tolerances import COUNT_NOISE
from allocdsl.runtime.run import Declined, Run
from allocdsl.words import counted, number

_MOST_STORIES = 3


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of one rule, with what each asks or gives."""

    count: Count
    rows: Ints
    amounts: Floats

    @cached_property
    def pairs(self) -> Ragged:
        return self.count.rows.take(self.rows)

    def members(self, side: SideName) -> Ints | None:
        """Who they are, if each row is all the pairs of one member of that side."""
        quota = self.count.source
        if isinstance(quota, Quota) and quota.per_member and quota.first.side == side:
            return quota.first.members.index[self.rows]
        return None


@dataclass(frozen=True, eq=False)
class HallViolator:
    """Rows whose lower bounds add up to more than the upper bounds of the rows that hold their pairs."""

    problem: Problem
    asking: list[Rows]
    giving: list[Rows]
    room: Floats  # per pair
    barring: list[Constraint]  # the rules that leave some pair less room than 1
    nearly: Allocation | None = None  # a maximum flow

    @property
    def need(self) -> float:
        return float(sum(each.amounts.sum() for each in self.asking))

    @cached_property
    def loose_pairs(self) -> tuple[Ints, Floats]:
        """The pairs that count toward the need and that no giving row limits, each with the most that it adds."""
        times = np.zeros(self.problem.pair_count, dtype=np.int64)
        for sign, part in ((1, self.asking), (-1, self.giving)):
            for each in part:
                times += sign * np.bincount(each.pairs.index, minlength=len(times))
        pairs = np.flatnonzero(times > 0)
        return pairs, times[pairs] * self.room[pairs]

    @property
    def short(self) -> float:
        return self.need - float(sum(each.amounts.sum() for each in self.giving) + self.loose_pairs[1].sum())

    def leads(self) -> Leads:
        ends: dict[Constraint, set[End]] = defaultdict(set)
        for each in self.asking:
            ends[each.count.source].add("lower")
        for each in self.giving:
            ends[each.count.source].add("upper")
        ends.update({rule: {"lower", "upper"} for rule in self.barring})
        nearly = [] if self.nearly is None else [self.nearly, *self._topped_up(self.nearly)]
        return Leads(dict(ends), self.short, nearly if self.problem.allow.extra_seats is None else [])

    def story(self) -> Story:
        part, short = self._parts()
        largest = np.argsort(-short, kind="stable")[: np.count_nonzero(short > COUNT_NOISE)]
        texts = [self._only(part == each)._sentence(short[each]) for each in largest[:_MOST_STORIES]]
        if len(rest := largest[_MOST_STORIES:]):
            texts.append(f"Elsewhere, {counted(len(rest), 'such shortage')} of {number(short[rest].sum())} in all.")
        involved = self._only(short[part] > COUNT_NOISE)
        return Story(" ".join(texts), involved._members("agent"), involved._members("resource"))

    def _members(self, side: SideName) -> Ints:
        found = (each.members(side) for each in (*self.asking, *self.giving))
        return np.concatenate([np.zeros(0, np.int64), *(members for members in found if members is not None)])

    def _only(self, kept: Bools) -> HallViolator:
        """`kept` runs over the asking rows, then the giving ones."""
        everything = [*self.asking, *self.giving]
        masks = np.split(kept, np.cumsum([len(each.rows) for each in everything])[:-1])
        left = [
            Rows(each.count, each.rows[mask], each.amounts[mask]) for each, mask in zip(everything, masks, strict=True)
        ]
        asking, giving = left[: len(self.asking)], left[len(self.asking) :]
        return replace(
            self, asking=[each for each in asking if len(each.rows)], giving=[each for each in giving if len(each.rows)]
        )

    def _topped_up(self, nearly: Allocation) -> list[Allocation]:
        """Each asking row filled regardless of other rules, from the partners that most of them share."""
        problem, share = self.problem, nearly.share.copy()
        for each in self.asking:
            rows = each.pairs
            missing = np.ceil(each.amounts - Tally(problem, Allocation(share)).count(rows).values - COUNT_NOISE)
            rows, missing = (
                rows.take(np.flatnonzero(missing > 0)).keep((share == 0) & (self.room >= 1)),
                missing[missing > 0],
            )
            partner = problem.pair_member("resource" if each.count.side == "agent" else "agent")[rows.index]
            order = np.lexsort((partner, -np.bincount(partner)[partner], rows.row))
            share[rows.index[order[np.arange(len(order)) - rows.start[rows.row] < missing[rows.row]]]] = 1
        return [Allocation(share)]

    def _parts(self) -> tuple[Ints, Floats]:
        """Each row's part, and each part's shortage. Parts share no pair; the lone rows of a rule make one."""
        everything = [*self.asking, *self.giving]
        rows = Ragged.stack([each.pairs for each in everything])
        starts = np.cumsum([0, *(len(each.rows) for each in everything)])
        asked = rows.start[starts[len(self.asking)]]
        asker = scatter(rows.index[:asked], rows.row[:asked], self.problem.pair_count, fill=-1)
        linked = (asker[rows.index] >= 0) & (asker[rows.index] != rows.row)
        roots, part = np.unique(components(rows.row[linked], asker[rows.index[linked]], len(rows)), return_inverse=True)
        count = len(roots)
        signed = [each.amounts for each in self.asking] + [-each.amounts for each in self.giving]
        pairs, most = self.loose_pairs
        short = np.bincount(part, np.concatenate(signed), count) - np.bincount(part[asker[pairs]], most, count)
        alone = (np.bincount(part)[part] == 1) & (short[part] > COUNT_NOISE)
        source = np.repeat(np.arange(len(everything)), np.diff(starts))
        sizes = np.concatenate(
            [
                np.where(np.bincount(part) == 1, 0, short),
                np.bincount(source[alone], short[part[alone]], len(everything)),
            ]
        )
        part = np.where(alone, count + source, part)
        return part, sizes

    def _sentence(self, short: float) -> str:
        pairs, most = self.loose_pairs
        asked, loose = " and ".join(map(self._need, self.asking)), float(most.sum())
        barred = ""
        if np.any(self.room[pairs] < 1):
            barred = f" under {words.joined([words.cite(each.rule) for each in self.barring])}"
        if not self.giving:
            allowed = f"only {counted(loose, 'pair is', 'pairs are')}" if loose else "no pair is"
            return f"{asked}, but {allowed} allowed{barred}."
        given = None if loose else self._bottleneck(barred)
        if given is None:
            given = ", and ".join(map(self._gives, self.giving))
            if loose or barred:
                given += f", and the other allowed pairs add {f'at most {number(loose)}' if loose else 'none'}{barred}"
        return f"{asked}, but {given}. That is {number(short)} short."

    def _bottleneck(self, barred: str) -> str | None:
        """The usual case: members of one side have too few partners on the other."""
        side = self.asking[0].count.side
        other: SideName = "resource" if side == "agent" else "agent"
        partners = self.giving[0].members(other)
        if len(self.asking) > 1 or len(self.giving) > 1 or partners is None or self.asking[0].members(side) is None:
            return None
        names = words.joined(phrases.names(self.problem.side(other), partners), "or")
        total, many = float(self.giving[0].amounts.sum()), len(partners) > 1
        ending = (" between them" if many else "") + words.lines([self.giving[0].count.source.rule])
        can = f"{barred} can only".lstrip()
        if side == "agent":
            return f"{can} go to {names}, which {'have' if many else 'has'} {counted(total, 'seat')}{ending}"
        return f"{can} take {names}, who may get {counted(total, 'place')}{ending}"

    def _who(self, rows: Rows) -> tuple[str, str]:
        """The rows' names; and if they all count pairs with one set, " from" that set."""
        source = rows.count.source
        if not isinstance(source, Quota):
            return words.joined(sorted(row_label(source, row) for row in rows.rows.tolist())), ""
        ordered = phrases.in_order(self.problem, source, rows.rows)
        if source.second is None or np.ptp(ordered % source.width):
            return words.listing(ordered.tolist(), source.label), ""
        firsts = words.listing((ordered // source.width).tolist(), source.first.label)
        return firsts, f" from {source.second.label(ordered[0] % source.width)}"

    def _need(self, rows: Rows) -> str:
        source, many = rows.count.source, len(rows.rows) > 1
        (who, whence), total = self._who(rows), float(rows.amounts.sum())
        if not isinstance(source, Quota):
            whose = f" for {who}" if source.measure.sets else ""
            return f"{words.cite(source.rule)} asks for {counted(total, 'pair')}{whose}"
        if len(rows.rows) > words.MOST_NAMED and source.per_member:
            who = f"{len(rows.rows):,} {source.first.side}s ({who})"
        wanted = f"must take {number(total)}"
        if source.first.side == "agent":
            wanted = f"{'need' if many else 'needs'} {counted(total, 'place')}"
        return f"{who} {wanted}{whence}{' between them' if many else ''}{words.lines([source.rule])}"

    def _gives(self, rows: Rows) -> str:
        source, total, (who, whence) = rows.count.source, number(rows.amounts.sum()), self._who(rows)
        if not isinstance(source, Quota):
            return f"{words.cite(source.rule)} allows at most {total}{f' for {who}' if source.measure.sets else ''}"
        verb, between = "get" if source.first.side == "agent" else "take", " between them" if len(rows.rows) > 1 else ""
        return f"{who} may {verb} at most {total}{whence}{between}{words.lines([source.rule])}"


def hall_violator(problem: Problem, run: Run) -> HallViolator | None:
    """A violator that proves the problem infeasible, among those of its rules that count pairs and nest."""
    allow = problem.allow
    if allow.transfers is not None or run.expired:
        return None
    counting = Counting.of(problem)
    counted_rules = {*counting.others, *(count.source for count in counting.counts)}
    barring: list[Constraint] = [each for each in problem.requirements if each not in counted_rules]
    counting = replace(counting, others=())
    spare = allow.seat_limit or 0
    if spare >= problem.pair_count:
        spare, counting = 0, replace(counting, counts=tuple(map(_without_capacity, counting.counts)))
    network = Network.build(problem, counting)
    if network is None:
        left_out = crossing(counting.counts, problem.pair_count)
        network = Network.build(
            problem, replace(counting, counts=tuple(each for each in counting.counts if each not in left_out))
        )
    if network is None or np.any(network.lower > network.upper):
        return None
    try:
        found = shortage(network)
    except Declined:
        return None
    if found is None:
        return None
    integral = allow.fractions is None
    room = floor_count(counting.room) if integral else counting.room
    asking, giving = _rows(network, found.asking, "lower", integral), _rows(network, found.giving, "upper", integral)
    cut = HallViolator(problem, asking, giving, room, [])
    if not any(_is_capacity(each.count) for each in cut.giving):
        spare = 0
    if not cut.asking or cut.short <= spare + COUNT_NOISE:
        return None
    nearly = None if found.flow is None else Allocation(network.shares(found.flow))
    return replace(cut, barring=barring if np.any(room[cut.loose_pairs[0]] < 1) else [], nearly=nearly)


def _is_capacity(count: Count) -> bool:
    return isinstance(count.source, Quota) and count.source.is_capacity


def _without_capacity(count: Count) -> Count:
    return replace(count, upper=np.full(len(count.upper), np.inf)) if _is_capacity(count) else count


def _rows(network: Network, arcs: Ints, end: End, integral: bool) -> list[Rows]:
    arcs = arcs[(arcs >= network.pair_count) & (arcs < len(network.tail) - 1)] - network.pair_count
    found = []
    for position in np.unique(network.arc_count[arcs]).tolist():
        count, rows = network.counts[position], network.arc_row[arcs[network.arc_count[arcs] == position]]
        amounts = (count.lower if end == "lower" else count.upper)[rows]
        found.append(
            Rows(count, rows, (ceil_count if end == "lower" else floor_count)(amounts) + 0.0 if integral else amounts)
        )
    return found

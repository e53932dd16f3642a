"""What every outcome of a lottery must keep, and which rules its shares could meet only on average."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from allocdsl.engines.flow.counts import Count, Counting, ceil_count, floor_count
from allocdsl.engines.flow.laminar import Bihierarchy, find_bihierarchy
from allocdsl.engines.flow.network import crossing, stacked
from allocdsl.errors import Diagnostic, MethodError
from allocdsl.ir import (
    Axiom,
    Bools,
    Floats,
    Ints,
    Problem,
    Proportional,
    Quota,
    Ragged,
    Requirement,
    Rule,
    Threshold,
    Together,
)
from allocdsl.ir.tolerances import COUNT_NOISE, SHARE_NOISE
from allocdsl.words import cite

_HINT = "write `allow lottery` in place of `allow fractions`, and every outcome will keep it"


@dataclass(frozen=True, eq=False)
class Promises:
    """Sets of the undecided pairs, by their positions, and how many of each an outcome must assign."""

    rows: Ragged
    lower: Floats
    upper: Floats
    bihierarchy: Bihierarchy

    def kept_by(self, chosen: Bools) -> bool:
        counts = self.rows.sums(chosen)
        return bool(np.all((counts >= self.lower) & (counts <= self.upper)))


def promises(problem: Problem, share: Floats, undecided: Ints) -> Promises:
    """Raises a MethodError that names each rule that some outcome might break."""
    shares, counting = _Shares(problem, share, undecided), Counting.of(problem)
    counts, faults = list(counting.counts), []
    for other in counting.others:
        if isinstance(other, Quota) and other.weight is None:
            counts += _as_counts(shares, other)
        elif not _is_safe(shares, other):
            faults.append(_fault(other.rule, "it does more than count pairs"))
    needed = []
    for count in counts:
        if (narrowed := _narrow(shares, count)) is None:
            why = "the shares need a count that no whole number within its bounds can match"
            faults.append(_fault(count.source.rule, why))
        else:
            needed.append(narrowed)
    found = _nest(shares, needed, members=True)
    if found is None and problem.axiom("satisfactory") is None:
        found = _nest(shares, needed, members=False)
    if found is None:
        blamed = crossing(needed, len(undecided)) or [count for count in needed if not _per_member(count)]
        faults += [_fault(count.source.rule, "its sets cross those of the other quotas") for count in blamed]
    if faults or found is None:
        raise MethodError(sorted(dict.fromkeys(faults), key=lambda fault: fault.place.line if fault.place else 0))
    return found


def at_risk(problem: Problem) -> list[Rule]:
    """The rules for which `promises` may refuse some shares, known before there are any."""
    counting = Counting.of(problem)
    safe = (each for each in problem.axioms if each.traits.shares == "every draw")
    rules = [each.rule for each in set(counting.others).difference(safe)]
    for count in counting.counts:
        bounds = np.concatenate([count.lower.clip(min=0), np.minimum(count.upper, count.rows.sizes)])
        rules += [count.source.rule] if np.any(np.abs(bounds - np.rint(bounds)) > COUNT_NOISE) else []
    if not all(map(_per_member, counting.counts)):
        needed = [*counting.counts]
        rows, lower, upper, near_sink = stacked(needed)
        binding = (rows.sizes > 1) & ((lower > 0) | (upper < rows.sizes))
        rows, binding = Ragged.stack([rows, Ragged.single(np.arange(problem.pair_count))]), np.append(binding, True)
        if find_bihierarchy(rows, binding, problem.pair_count, np.append(near_sink, False)) is None:
            blamed = crossing(needed, problem.pair_count) or [count for count in needed if not _per_member(count)]
            rules += [count.source.rule for count in blamed]
    return sorted(dict.fromkeys(rules), key=lambda rule: rule.line)


class _Shares:
    """Shares, split into the pairs that are sure and those left to chance."""

    def __init__(self, problem: Problem, share: Floats, undecided: Ints) -> None:
        self.problem, self.share, self.undecided = problem, share, undecided
        self.sure = (share == 1).astype(np.float64)
        self.open = (share > 0) & (share < 1)
        self.position = np.cumsum(self.open) - 1
        self.position[undecided] = np.arange(len(undecided))

    def open_part(self, rows: Ragged) -> Ragged:
        """The rows with just their undecided pairs, by position."""
        kept = rows.keep(self.open)
        count = max(len(self.undecided), 1)
        return Ragged(kept.start, np.sort(kept.row * count + self.position[kept.index]) % count)


def _fault(rule: Rule, why: str) -> Diagnostic:
    return Diagnostic(f"cannot draw: {cite(rule)} could hold only on average, because {why}", rule.place, _HINT)


def _per_member(count: Count) -> bool:
    return isinstance(count.source, Quota) and count.source.per_member


def _around(total: Floats) -> tuple[Floats, Floats]:
    """The whole numbers on either side of each total; one number for a total that is whole but for noise."""
    return np.floor(total + COUNT_NOISE), np.ceil(total - COUNT_NOISE)


def _as_counts(shares: _Shares, quota: Quota) -> Iterator[Count]:
    """Plain bounds that imply a quota with percentages or `or none`, given what the shares add up to."""
    lower, upper = quota.lower, quota.upper
    if quota.lower_percent or quota.upper_percent:
        least, most = _around(quota.totals.sums(shares.share))
        yield Count(quota, quota.first.side, quota.totals, least, most)
        if quota.lower_percent:
            lower = lower.clip(min=0) * np.repeat(most, quota.width) / 100
        if quota.upper_percent:
            upper = upper.clip(max=100) * np.repeat(least, quota.width) / 100
            upper = np.where(quota.upper >= 100, np.inf, upper)
    if quota.listed is not None:  # each count, and for a percentage its whole, must stay just as the shares have it
        lower = upper = quota.rows.sums(shares.share)
        if quota.lower_percent:
            whole = quota.totals.sums(shares.share)
            yield Count(quota, quota.first.side, quota.totals, whole, whole)
    if quota.or_none:
        none = quota.rows.sums(shares.share) == 0
        lower, upper = np.where(none, 0, lower), np.where(none, 0, upper)
    yield Count(quota, quota.first.side, quota.rows, lower, upper)


def _narrow(shares: _Shares, count: Count) -> Count | None:
    """The rows that an outcome could break, over the undecided pairs. None if rounding their totals can break one."""
    rows, sure, allow = shares.open_part(count.rows), count.rows.sums(shares.sure), shares.problem.allow
    total = rows.sums(shares.share[shares.undecided])
    least, most = _around(total)
    lower, upper = ceil_count(count.lower) - sure, floor_count(count.upper) - sure
    if isinstance(count.source, Quota) and count.source.is_capacity and (allow.extra_seats or allow.transfers):
        upper = np.maximum(upper, most)
    if np.any((total < lower - SHARE_NOISE) | (total > upper + SHARE_NOISE) | (lower > upper)):
        return None
    at_risk = np.flatnonzero((lower > 0) | (upper < rows.sizes))
    least, most = least.clip(lower, upper), most.clip(lower, upper)
    return Count(count.source, count.side, rows.take(at_risk), least[at_risk], most[at_risk])


def _nest(shares: _Shares, needed: list[Count], members: bool) -> Promises | None:
    """The needed rows and the grand total; with `members`, also the total of each agent and resource."""
    problem, count = shares.problem, len(shares.undecided)
    rows, lower, upper, near_sink = stacked(needed)
    extra = [(Ragged.single(np.arange(count)), False)]
    if members:
        extra += [(shares.open_part(problem.agent_pairs), False), (shares.open_part(problem.resource_pairs), True)]
    for more, side in extra:
        more = more.take(np.flatnonzero(more.sizes > 1))
        least, most = _around(more.sums(shares.share[shares.undecided]))
        rows, near_sink = Ragged.stack([rows, more]), np.append(near_sink, np.full(len(more), side))
        lower, upper = np.append(lower, least), np.append(upper, most)
    bihierarchy = find_bihierarchy(rows, rows.sizes > 1, count, near_sink)
    return None if bihierarchy is None else Promises(rows, lower, upper, bihierarchy)


def _is_safe(shares: _Shares, rule: Quota | Requirement) -> bool:
    """Whether a rule that the shares meet holds however the undecided pairs fall."""
    problem = shares.problem
    if isinstance(rule, Axiom):
        return rule.traits.shares == "every draw" or not len(shares.undecided)
    if isinstance(rule, Together):
        member = problem.pair_member(rule.sets.side)[shares.undecided]
        return not np.isin(member, rule.sets.members.take(np.flatnonzero(rule.sets.members.sizes > 1)).index).any()
    if isinstance(rule, Quota):
        assert rule.weight is not None
        if rule.lower_percent or rule.upper_percent:
            return not shares.open[rule.totals.index].any()
        return _sums_are_safe(shares, rule.rows, rule.weight, rule.lower, rule.upper)
    if not isinstance(rule, Threshold | Proportional):
        return not len(shares.undecided)
    measure = rule.measure
    if measure.kind == "total":
        return not len(shares.undecided)
    if isinstance(rule, Threshold) and not (measure.is_utility and (problem.utility_cap or problem.value_function)):
        if measure.kind == "sum":
            return _sums_are_safe(shares, measure.rows, measure.values, rule.lower, rule.upper)
        row, pair = measure.rows.row, measure.rows.index
        outside = (measure.values[pair] < rule.lower[row]) | (measure.values[pair] > rule.upper[row])
        return not np.isin(row[outside & (shares.share[pair] > 0)], row[shares.open[pair]]).any()
    return not shares.open[measure.rows.index].any()


def _sums_are_safe(shares: _Shares, rows: Ragged, values: Floats, lower: Floats, upper: Floats) -> bool:
    sure = rows.sums(values * shares.sure)
    least, most = (sure + rows.sums(part * shares.open) for part in (values.clip(max=0), values.clip(min=0)))
    return bool(np.all((least == most) | ((least >= lower) & (most <= upper))))

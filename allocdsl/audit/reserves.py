"""The axioms of a reserve system, on whole allocations or shares, and the claims in a reserve certificate.

They are those of Banerjee, Eichhorn and Kempe, "Fair and Efficient Allocation with Quotas", and concern eligibility,
capacities and priorities alone. Every check takes time near-linear in the pairs.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from allocdsl.audit.trading import trading_cycle
from allocdsl.ir import Allocation, Bools, Certificate, Check, Ints, Problem, Ragged, mask_of, max_by
from allocdsl.ir.tolerances import COUNT_NOISE, SHARE_NOISE
from allocdsl.words import counted, number, plain

_LONGEST_TOLD = 8
_LEAST_SUM = "the sum of priority ranks is the least possible"


class _Fault(NamedTuple):
    """An axiom that an allocation breaks, with the witness."""

    axiom: str
    detail: str
    witness: Any


def checks(problem: Problem, allocation: Allocation, certificate: Certificate) -> Iterator[Check]:
    system = _System(problem, allocation)
    rules = [each.rule for each in problem.axioms if each.name == "satisfactory"]
    claims = list(_claims(system, certificate["reserves"])) if "reserves" in certificate else []
    if system.unit_demand:
        waste = system.waste()
        if rules:
            faults = [each for each in (system.overdrawn(), system.passed_over(), waste) if each]
            # Trading around a cycle would lower the sum of ranks, so a proof that it is least spares the search.
            if faults or not any(claim.rule == _LEAST_SUM and claim.holds for claim in claims):
                faults += filter(None, [system.cycle()])
            detail = "; ".join(f"breaks {fault.axiom}: {fault.detail}" for fault in faults)
            witness = {fault.axiom.replace(" ", "_"): fault.witness for fault in faults}
            sound = "priorities are respected, no unit is wasted, and no categories can trade up"
            yield from (Check.of(rule, not faults, detail or sound, witness or None) for rule in rules)
        if problem.allow.transfers is not None:
            detail = waste.detail if waste else f"{counted(system.moved, 'unit')} moved, and no fewer would do"
            yield Check("transfers are complete and least", None, not waste, detail, waste.witness if waste else None)
    else:
        reason = "some agent can get more than one resource; reserves need `quota each agent gets at most 1`"
        yield from (Check.of(rule, None, reason) for rule in rules)
    yield from claims


class _System:
    """An allocation read as one of units from categories."""

    def __init__(self, problem: Problem, allocation: Allocation) -> None:
        self.problem, self.assigned = problem, allocation.assigned
        self.agent, self.category = problem.pair_agent, problem.pair_resource
        self.rank = np.ones(problem.pair_count, dtype=np.int64) if problem.priority is None else problem.priority
        most, capacity = problem.member_bounds("agent")[1], problem.member_bounds("resource")[1]
        if problem.allow.fractions is None:
            most, capacity = np.floor(most + COUNT_NOISE), np.floor(capacity + COUNT_NOISE)
        self.demand = np.clip(np.minimum(most, np.bincount(self.agent, minlength=len(most))), 0, None)
        self.unit_demand = bool(np.all(self.demand <= 1))
        self.capacity = np.maximum(capacity, 0)
        share = allocation.share[self.assigned]
        self.integral = bool(np.all(share == 1))
        self.total = np.bincount(self.agent[self.assigned], share, len(most))
        self.load = np.bincount(self.category[self.assigned], share, len(capacity))
        self.waiting = (self.total < self.demand - SHARE_NOISE)[self.agent]  # per pair
        self.transfers = problem.allow.transfers is not None
        self.moved = float(np.maximum(self.load - self.capacity, 0).sum()) if self.transfers else 0.0
        self.cutoff = np.zeros(len(capacity), dtype=self.rank.dtype)  # the worst rank that each category serves
        np.maximum.at(self.cutoff, self.category[self.assigned], self.rank[self.assigned])
        self.above = np.flatnonzero(self.rank < self.cutoff[self.category])

    def names(self, pair: int) -> tuple[str, str]:
        return self.problem.agents.names[self.agent[pair]], self.problem.resources.names[self.category[pair]]

    def overdrawn(self) -> _Fault | None:
        for agent in np.flatnonzero(self.total > self.demand + SHARE_NOISE)[:1]:
            name, total = self.problem.agents.names[agent], self.total[agent]
            return _Fault("quotas", f"{name} gets {number(total)}", {"agent": name, "gets": plain(total)})
        if self.problem.allow.extra_seats is not None:
            return None  # the capacities are then those with the added seats, which have a check of their own
        if self.transfers and self.load.sum() <= self.capacity.sum() + SHARE_NOISE:
            return None
        for category in np.flatnonzero(self.load > self.capacity + SHARE_NOISE)[:1]:
            name, load = self.problem.resources.names[category], self.load[category]
            detail = f"{name} gives {number(load)} of its {counted(self.capacity[category], 'unit')}"
            return _Fault("quotas", detail, {"category": name, "gives": plain(load)})
        return None

    def passed_over(self) -> _Fault | None:
        wronged = self.above[self.waiting[self.above]]
        if not len(wronged):
            return None
        pair = wronged[np.argmin(self.rank[wronged])]
        served = self.assigned[self.category[self.assigned] == self.category[pair]]
        (agent, category), (other, _) = self.names(pair), self.names(served[np.argmax(self.rank[served])])
        count = len(np.unique(self.agent[wronged]))
        more = f" ({count:,} agents are passed over)" if count > 1 else ""
        detail = f"{agent} is passed over at {category}, which ranks {other} lower and serves {other}{more}"
        return _Fault("priorities", detail, {"agent": agent, "category": category, "served": other, "count": count})

    def waste(self) -> _Fault | None:
        """A unit that could serve one more agent, or under transfers a unit that need not have moved."""
        names = self.problem.resources.names
        spare = self.load < self.capacity - SHARE_NOISE
        if not spare.any():
            return None
        entries = np.flatnonzero(self.waiting)
        if self.transfers and len(entries) and self.load.sum() < self.capacity.sum() - SHARE_NOISE:
            (agent, category), unused = self.names(entries[np.argmin(self.rank[entries])]), names[int(spare.argmax())]
            detail = f"{unused} leaves a unit unused, which could serve {agent} through {category}"
            return _Fault("efficiency", detail, {"unused": unused, "moves": [_move(agent, None, category)]})
        over = (self.load > self.capacity + SHARE_NOISE) & self.transfers
        moves = self._chain(entries, np.flatnonzero(over), spare)
        if not moves:
            return None
        unused = moves[-1]["to"]
        steps = [
            f"{move['agent']} could move from {move['from']} to {move['to']}"
            if move["from"] is not None
            else f"{move['agent']} could be served at {move['to']}"
            for move in reversed(moves)
        ]
        gain = "a unit was moved needlessly" if self.moved else f"a unit of {unused} is wasted"
        return _Fault("efficiency", f"{gain}: {_told(steps, ', then ')}", {"unused": unused, "moves": moves})

    def _chain(self, entries: Ints, overfull: Ints, spare: Bools) -> list[dict[str, Any]]:
        """The shortest chain of moves from a waiting agent, or from an overfull category, into a spare unit."""
        if not len(entries) and not len(overfull):
            return []
        holders = Ragged.group(self.category[self.assigned], len(spare), self.agent[self.assigned])
        entry, source = np.full(len(spare), -1), np.full(len(spare), -1)
        reached, tried = np.zeros(len(spare), dtype=bool), np.zeros(len(self.total), dtype=bool)
        reached[overfull] = True
        pairs, origin, frontier = entries, np.full(len(entries), -1), overfull
        while len(pairs) or len(frontier):
            new = np.flatnonzero(~reached[self.category[pairs]])
            best = np.full(len(spare) if len(new) > len(spare) else 0, np.iinfo(np.int64).max)
            if len(best):  # only each category's best candidates need sorting
                np.minimum.at(best, self.category[pairs[new]], self.rank[pairs[new]].astype(np.int64))
                new = new[self.rank[pairs[new]] == best[self.category[pairs[new]]]]
            new = new[np.argsort(self.rank[pairs[new]], kind="stable")]
            found, first = np.unique(self.category[pairs[new]], return_index=True)
            reached[found], entry[found], source[found] = True, pairs[new[first]], origin[new[first]]
            for category in found[spare[found]][:1]:
                return self._moves(category, entry, source)
            frontier = np.concatenate([frontier, found])
            held = holders.take(frontier)
            fresh = ~tried[held.index]
            tried[held.index] = True
            options = self.problem.agent_pairs.take(held.index[fresh])
            pairs, origin, frontier = options.index, frontier[held.row[fresh]][options.row], frontier[:0]
        return []

    def _moves(self, category: int, entry: Ints, source: Ints) -> list[dict[str, Any]]:
        moves = []
        while category >= 0 and entry[category] >= 0:
            agent, to = self.names(entry[category])
            category = source[category]
            moves.append(_move(agent, self.problem.resources.names[category] if category >= 0 else None, to))
        return moves[::-1]

    def cycle(self) -> _Fault | None:
        trades = trading_cycle(self.problem, self.rank, self.assigned, self.above)
        witness = [
            {"category": self.names(held)[1], "serves": self.names(held)[0], "prefers": self.names(wanted)[0]}
            for held, wanted in trades
        ]
        steps = [f"{each['category']} serves {each['serves']} but ranks {each['prefers']} higher" for each in witness]
        return _Fault("no trading cycle", _told(steps, ", and "), witness) if trades else None


def _move(agent: str, source: str | None, to: str) -> dict[str, Any]:
    return {"agent": agent, "from": source, "to": to}


def _told(steps: list[str], joint: str) -> str:
    more = f", and {len(steps) - _LONGEST_TOLD:,} more such steps" if len(steps) > _LONGEST_TOLD else ""
    return joint.join(steps[:_LONGEST_TOLD]) + more


def _claims(system: _System, claims: Mapping[str, Any]) -> Iterator[Check]:
    """Both claims are about allocations that serve as many as this one, and move no more units."""
    served, moved = len(system.assigned), round(system.moved)
    quota = np.minimum(np.ceil(system.capacity), len(system.total)).astype(np.int64).tolist()
    open_pairs = (system.demand > 0)[system.agent]
    integral = system.unit_demand and system.integral
    if "worst_rank" in claims:
        worst = _integral(claims["worst_rank"])
        full = mask_of([system.problem.resources.index[name] for name in claims["bottleneck"]], len(quota))
        better = open_pairs & (system.rank < worst)
        within = sum(quota[category] for category in np.flatnonzero(full)) + moved
        most = min(within + _agents(system, better & ~full[system.category]), _agents(system, better))
        holds = integral and system.cutoff.max(initial=0) == worst and (most < served or not served)
        detail = f"ranks better than {worst:,} can serve at most {most:,}, and {served:,} are served"
        yield Check("the worst priority rank is the best possible", None, bool(holds), detail)
        open_pairs &= system.rank <= worst
    if "thresholds" in claims:
        thresholds = [_integral(claims["thresholds"][name]) for name in system.problem.resources.names]
        gain = np.array(thresholds, dtype=np.int64)[system.category] - system.rank
        gaining = np.flatnonzero(open_pairs & (gain > 0))
        surplus = max_by(system.agent[gaining], gain[gaining], len(system.total))
        top = max(thresholds, default=0)
        bound = top * served - sum(units * (top - each) for units, each in zip(quota, thresholds, strict=True))
        bound -= moved * (top - min(thresholds, default=0)) + sum(surplus[surplus > 0].tolist())
        total = int(system.rank[system.assigned].sum(dtype=np.int64))
        detail = f"it is {total:,}, and the thresholds prove at least {bound:,}"
        yield Check(_LEAST_SUM, None, bool(integral and total == bound), detail)


def _agents(system: _System, pairs: Bools) -> int:
    return int(np.count_nonzero(np.bincount(system.agent[pairs])))


def _integral(value: Any) -> int:
    if type(value) is not int or abs(value) >= 2**62:
        raise ValueError(f"{value!r} is no whole number of a usable size")
    return value

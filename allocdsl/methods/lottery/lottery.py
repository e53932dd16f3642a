"""A lottery that carries out shares.

Each pair's chance is its share, and every outcome keeps the quotas that nest on both sides (Budish, Che, Kojima and
Milgrom 2013). An outcome depends only on the shares by name, the rules and the seed.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from hashlib import sha256, shake_256
from typing import Any

import numpy as np

from allocdsl.errors import MethodError
from allocdsl.ir import Allocation, Bools, Floats, Ints, Outcome, Problem, Section, Side
from allocdsl.ir.lottery import DISTRIBUTION, Distribution
from allocdsl.ir.tolerances import LEAST_SHARE
from allocdsl.methods.lottery.promises import promises
from allocdsl.methods.lottery.rounding import decompose, round_randomly
from allocdsl.words import counted

MOST_LISTED = 100  # undecided pairs, up to which all outcomes are listed
_MOST_MISS = 1e-4  # by which the shares may miss the quotas, in all
_ATTEMPTS = 20
_GUARANTEE = (
    "One outcome of a lottery in which each pair's chance is its share, and every outcome keeps the quotas. "
    "Goals apply to the chances: one outcome may do better or worse."
)
_LISTED = (
    "One outcome of a lottery in which each pair's chance is its share, and every outcome meets every rule. "
    "Goals apply to the chances: one outcome may do better or worse."
)


class Lottery:
    """A lottery with given shares as its chances. Raises a MethodError that names rules that hold only on average."""

    def __init__(self, problem: Problem, shares: Allocation) -> None:
        self.problem, self.share = problem, tidy(shares.share)
        self.undecided = _by_name(problem, np.flatnonzero((self.share > 0) & (self.share < 1)))
        self.promises = kept = promises(problem, self.share, self.undecided)
        chance = self.share[self.undecided]
        total = kept.rows.sums(chance)
        self.miss = float(np.abs(total - total.clip(kept.lower, kept.upper)).sum())
        if self.miss > _MOST_MISS:
            raise _too_rough(self.miss)
        self.outcomes: list[tuple[float, Bools]] | None = None
        if len(chance) <= MOST_LISTED:
            # A solver's noise in the shares shows as outcomes of next to no chance, some of which break a quota.
            outcomes = decompose(kept.bihierarchy, kept.rows, chance)
            real = [(odds, chosen) for odds, chosen in outcomes if odds > LEAST_SHARE / 1000 and kept.kept_by(chosen)]
            whole = sum(odds for odds, _ in real)
            self.outcomes = [(odds / whole, chosen) for odds, chosen in real]

    def choose(self, seed: int) -> Bools:
        """Which of the undecided pairs are assigned."""
        if self.outcomes is not None:
            return self.outcomes[self._pick(seed)][1]
        kept, chance = self.promises, self.share[self.undecided]
        for attempt in range(_ATTEMPTS):  # a second is needed with a chance of at most `miss`
            chosen = round_randomly(kept.bihierarchy, kept.rows, chance, partial(_coins, seed, attempt))
            if kept.kept_by(chosen):
                return chosen
        raise _too_rough(self.miss)

    def draw(self, seed: int) -> Outcome:
        chosen, share = self.choose(seed), self.share.copy()
        share[self.undecided] = chosen
        problem, chance = self.problem, self.share[self.undecided].tolist()
        agents = problem.agents.named(problem.pair_agent[self.undecided])
        resources = problem.resources.named(problem.pair_resource[self.undecided])
        claims: dict[str, Any] = {"seed": seed, "chances": list(map(list, zip(agents, resources, chance, strict=True)))}
        shown = _as_input(problem, self.undecided).tolist()
        sections = [chances_section(problem, self.undecided, self.share[self.undecided], chosen)]
        if self.outcomes is not None:
            claims["outcomes"] = [[odds, np.flatnonzero(pairs).tolist()] for odds, pairs in self.outcomes]
            drawn = self._pick(seed)
            listed = [
                (k + 1, odds, k == drawn, [f"{agents[each]}: {resources[each]}" for each in shown if pairs[each]])
                for k, (odds, pairs) in enumerate(self.outcomes)
            ]
            text = f"The seed gives the number {_number(seed):.9f}. Add up the chances from the top until they pass it."
            columns = ("outcome", "chance", "drawn", "pairs")
            sections.append(Section("decomposition", "All outcomes of the lottery", columns, listed, text))
        notes = []
        if not len(chosen):
            sections, notes = [], ["Every share is 0 or 1, so the lottery has a single outcome."]
        if self.miss > LEAST_SHARE * max(1, len(chosen) / 1000):
            notes.append(f"The shares miss the quotas by {self.miss:.1g} in all, so a chance may be that far off.")
        return Outcome(
            "feasible", Allocation(share), (), _GUARANTEE, {"lottery": claims}, tuple(sections), tuple(notes)
        )

    def _pick(self, seed: int) -> int:
        assert self.outcomes is not None
        return pick(np.array([odds for odds, _ in self.outcomes]), seed)


def pick(odds: Floats, seed: int) -> int:
    """The outcome at which the odds, added up from the first, pass the seed's number."""
    return int(np.searchsorted(np.cumsum(odds)[:-1], _number(seed), side="right"))


def chances_section(problem: Problem, pairs: Ints, chance: Floats, drawn: Bools) -> Section:
    shown = _as_input(problem, pairs)
    agents = problem.agents.named(problem.pair_agent[pairs[shown]])
    resources = problem.resources.named(problem.pair_resource[pairs[shown]])
    rows = list(zip(agents, resources, chance[shown].tolist(), drawn[shown].tolist(), strict=True))
    text = "Each pair that was left to chance. Every other pair of the outcome was certain."
    return Section("chances", "Chances", ("agent", "resource", "chance", "drawn"), rows, text)


def tidy(share: Floats) -> Floats:
    """The shares without a solver's noise around 0 and 1."""
    return np.where(share < LEAST_SHARE, 0.0, np.where(share > 1 - LEAST_SHARE, 1.0, share))


def _number(seed: int) -> float:
    """The first 64 bits of the SHA-256 of "SEED:draw", as a fraction of 1. No ticket is made from that text."""
    return int.from_bytes(sha256(f"{seed}:draw".encode()).digest()[:8]) / 2**64


def _coins(seed: int, attempt: int, bit: int, count: int) -> Bools:
    stream = shake_256(f"{seed}:draw:{attempt}:{bit}".encode()).digest(count // 8 + 1)
    return np.unpackbits(np.frombuffer(stream, np.uint8))[:count].astype(bool)


def _by_name(problem: Problem, pairs: Ints) -> Ints:
    """The pairs in an order that owes nothing to the seed, the order of rows or the alphabet: by hashes of names."""

    def keys(side: Side, member: Ints) -> Ints:
        members, which = np.unique(member, return_inverse=True)
        names = (side.names[each].encode("utf-8", "surrogatepass") for each in members.tolist())
        digests = np.array([sha256(name).digest() for name in names], dtype="S32")
        return np.argsort(np.argsort(digests))[which]

    resource = keys(problem.resources, problem.pair_resource[pairs])
    return pairs[np.lexsort((resource, keys(problem.agents, problem.pair_agent[pairs])))]


def _as_input(problem: Problem, pairs: Ints) -> Ints:
    """The positions of the pairs, in the order of the input."""
    resource = problem.resources.input_position[problem.pair_resource[pairs]]
    return np.lexsort((resource, problem.agents.input_position[problem.pair_agent[pairs]]))


def _too_rough(miss: float) -> MethodError:
    return MethodError(
        f"cannot draw: the shares miss the quotas by {miss:.2g} in all, so the chances could not equal them",
        hint="give the shares with all their digits, or solve with the default back end",
    )


def draw_listed(problem: Problem, shares: Allocation, record: Mapping[str, Any], seed: int) -> Outcome:
    """A draw from a lottery whose outcomes are listed. It depends only on that list, the names and the seed."""
    lottery, names = Distribution.read(problem, record), problem.agents.names
    picked = pick(lottery.odds, seed)
    pairs = lottery.outcomes[picked]
    agent = problem.pair_agent[pairs]
    for number, classes in enumerate(lottery.rounds, 1):
        heir = np.arange(len(names))
        for units in classes:
            texts = (f"{seed}:draw:{number}:{names[first]}" for first in units[:, 0].tolist())
            tickets = [sha256(text.encode("utf-8", "surrogatepass")).digest() for text in texts]
            heir[units] = units[sorted(range(len(units)), key=tickets.__getitem__)]
        agent = heir[agent]
    drawn = Allocation.of(problem.pair_count, problem.find_pairs(agent, problem.pair_resource[pairs]))
    undecided = np.flatnonzero((shares.share > 0) & (shares.share < 1))
    section = chances_section(problem, undecided, shares.share[undecided], drawn.share[undecided] > 0)
    note = f"The seed picks number {picked + 1:,} of {counted(len(lottery.odds), 'listed outcome')}"
    note += ", and then shuffles the agents whom the model cannot tell apart." if any(lottery.rounds) else "."
    return Outcome(
        "feasible", drawn, (), _LISTED, {"lottery": {"seed": seed}, DISTRIBUTION: record}, (section,), (note,)
    )

"""The fewest added seats with which a whole choice meets every limit: the ILP of the paper's Section 4, on cores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from allocdsl import backends
from allocdsl.formulation import Linear, Solution
from allocdsl.ir import Floats, Ints
from allocdsl.methods.groups.market import Limit, Market, union
from allocdsl.methods.groups.programs import CoreProgram
from allocdsl.methods.groups.relaxation import Relaxed
from allocdsl.methods.groups.search import NODES, cores, is_well_scaled
from allocdsl.runtime.run import Run

_ROUNDS = 2  # of a search that need not end in a proof
_COST_OF_A_MISS = 1e4  # in seats, for each unit: seats are added before a requirement is missed


@dataclass(frozen=True, eq=False)
class Fewest:
    """The choice with the fewest seats that was found, and how many any needs; infinity if none exists."""

    choice: Ints | None
    least: float


def seat_count(market: Market, choice: Ints) -> int:
    return int(market.added_seats(choice).sum())


def keeps(market: Market, choice: Ints, slack: Sequence[Floats | float] | None = None) -> bool:
    """Whether a choice meets all limits but the capacities, each within its slack."""
    allowed = [0.0] * len(market.side) if slack is None else slack
    return bool(np.all(market.loads.totals.at(choice) >= market.loads.lower)) and all(
        np.all(limit.misses(choice) <= np.multiply(most, 1 + 1e-12))
        for limit, most in zip(market.side, allowed, strict=True)
    )


def solve_core(
    market: Market,
    core: Ints,
    run: Run,
    least: float,
    most: float,
    nodes: int | None,
    start: Ints | None = None,
    slack: Sequence[Floats | float] | None = None,
) -> tuple[Ints | None, Solution]:
    """The choice within a core that adds the fewest seats, from `least` to `most`, and the solver's verdict."""
    program = CoreProgram(market, core if start is None else union(core, start), start, integral=True)
    program.add_loads(most)
    program.add_rows(program.seats.sum(), lower=least if most else 0.0)
    cost = [program.seats]
    for position, limit in enumerate(market.side):
        if slack is not None and np.any(slack[position]):
            give, miss = program.add_give(limit, slack[position] / limit.totals.unit)
            program.add_limit(limit, give)
            cost.append(miss * _COST_OF_A_MISS)
        else:
            program.add_limit(limit)
    for careful in (False, True):
        solution = backends.solve(
            program.program(Linear.stack(cost), maximize=False),
            run,
            absolute_gap=0.99,
            start=None if start is None else np.zeros(len(program.moves)),
            nodes=nodes,
            careful=careful,
        )
        if solution.values is None or keeps(market, choice := program.choice(solution.values), slack):
            return None if solution.values is None else choice, solution
    return None, solution


def fewest(
    market: Market,
    vertex: Relaxed,
    room: float,
    run: Run,
    start: Ints | None,
    most: float,
    patient: bool,
    improved: Callable[[Ints], None] = lambda choice: None,
) -> Fewest:
    """Look for a choice with at most `most` seats, and fewer than `start`. No choice has fewer than `market.spare`.

    With that many, the reduced costs of a choice add up to at most `room`; each further seat adds the dearest price.
    """
    best, least, trusted = start, float(market.spare), is_well_scaled(market)
    most = most if best is None else seat_count(market, best) - 1

    def window(seats: float) -> float:
        return room + (seats - market.spare) * vertex.prices.seat

    first = max(2 * (len(vertex.options) - len(market.start)), 100)
    # With no seat to spare the window is tiny, so this settles the commonest question at once.
    if least <= most and trusted:
        core, left_out = next(cores(vertex, lambda: window(least), 3 * first))
        choice, solution = solve_core(market, core, run, least, least, NODES[1])
        if choice is not None:
            return Fewest(choice, least)
        least += solution.status == "infeasible" and left_out > window(least)
    growing = cores(vertex, lambda: window(most), first)
    for number, (core, left_out) in enumerate(growing):
        if least > most or run.expired or (number >= _ROUNDS and not patient and best is not None):
            break
        complete = left_out > window(most) or left_out == np.inf
        last = complete and (patient or best is None)
        run.progress(f"saving seats among {len(core) - len(market.start):,} near ties")
        nodes = None if last else NODES[min(number, len(NODES) - 1)]
        choice, solution = solve_core(market, core, run, least, most + (best is not None), nodes, best)
        if complete and trusted and (solution.status == "infeasible" or solution.bound is not None):
            least = max(least, min(most + 1, np.inf if solution.bound is None else np.ceil(solution.bound - 1e-6)))
        if choice is not None and seat_count(market, choice) <= most:
            best, most = choice, seat_count(market, choice) - 1
            improved(best)
        if last or (complete and solution.stop == "finished"):
            break
    return Fewest(best, np.inf if least > len(market.start) else least)


def fewer(market: Market, vertex: Relaxed, choice: Ints, run: Run) -> Ints:
    """Give back spare seats that the limits do not need, as far as a short search finds."""
    if used := seat_count(market, choice):
        core = union(vertex.core, vertex.options)
        better, _ = solve_core(market, core, run, 0, used, NODES[0], choice)
        if better is not None and seat_count(market, better) < used:
            return better
    return choice


def lowered(limit: Limit, reached: Floats) -> Limit:
    """A limit, widened by the solver's noise to take in the totals that a vertex reached."""
    return Limit(limit.totals, np.minimum(limit.lower, reached), np.maximum(limit.upper, reached))

"""perturbed-lp: the linear program of Banerjee, Eichhorn and Kempe (Theorem 3), solved by the back end.

Its objective is scaled to whole numbers, and the back end's vertex is confirmed in exact arithmetic. Where rounding hid
a better allocation, exact exchanges reach it. A goal whose weights no double can hold is refused.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from allocdsl import backends
from allocdsl.errors import BackendError, ConfigError, MethodError
from allocdsl.formulation import Builder, Linear
from allocdsl.ir import Ints, Outcome, Problem
from allocdsl.limits import MAGNITUDE
from allocdsl.methods.reserves import rules
from allocdsl.methods.reserves.cycles import examine
from allocdsl.methods.reserves.market import ReserveSystem, read, reserves_misfit
from allocdsl.methods.reserves.perturbation import integer_costs
from allocdsl.runtime.run import OutOfTime, Run

_COEFFICIENT_BITS = 30  # solvers stall or fail on larger objectives, so those are divided by a power of two


def misfit(problem: Problem) -> str | None:
    if rules.has_lower_bounds(problem):
        return "a quota has a lower bound"
    if rules.rank_rule(problem) not in ("least rank sum", "leximax"):
        return "its goal is `minimize mean(priority)` or `minimize max(priority)`"
    return reserves_misfit(problem)


def run(problem: Problem, run: Run) -> Outcome:
    return _by_rank(problem, run) if run.settings.perturbation is None else _by_profile(problem, run)


def _by_rank(problem: Problem, run: Run) -> Outcome:
    rule = rules.rank_rule(problem)
    assert rule is not None
    market = read(problem).shortlisted()
    base = len(market.quota) + 2  # no exchange moves this many agents, so it serves as the n + 1 of Lemma 17
    worst = int(market.rank.max(initial=0))
    if (base ** min(worst, 64) if rule == "leximax" else worst) * market.agent_count * base > MAGNITUDE:
        message = (
            f"method perturbed-lp cannot be exact here: its weights for {worst:,} priority ranks pass {MAGNITUDE:g}"
        )
        raise MethodError(message, hint="method reserve-flow computes the same rule with unbounded whole numbers")
    held, outcome = _solve(problem, market, base**market.rank if rule == "leximax" else market.rank, run)
    certificate = rules.certificate(problem, market, held, rule, run)
    return replace(outcome, guarantee=rules.guarantee(problem, rule), certificate=certificate)


def _by_profile(problem: Problem, run: Run) -> Outcome:
    if problem.goals:
        message = "a perturbation chooses among the satisfactory allocations, and so does this goal"
        raise ConfigError(message, problem.goals[0].rule.place, "leave out one of the two")
    market = read(problem)
    _, outcome = _solve(problem, market, integer_costs(problem, market, run.settings.perturbation), run)
    return replace(outcome, guarantee="Satisfactory, as an exact optimum of the given perturbation (Theorem 3).")


def _solve(problem: Problem, market: ReserveSystem, cost: Ints, run: Run) -> tuple[Ints, Outcome]:
    cost = cost * market.agent_count + market.agent  # ties go to earlier agents
    held = _vertex(market, cost, run) if len(cost) else market.held(market.agent)
    exchanges = 0
    while (better := examine(market, held, cost).better) is not None:
        run.check_time()
        held, exchanges = better, exchanges + 1
    notes = (f"the back end's answer was off by rounding; exact exchanges ({exchanges:,}) put it right",)
    return held, Outcome("optimal", market.allocation(problem, held), notes=notes if exchanges else ())


def _vertex(market: ReserveSystem, cost: Ints, run: Run) -> Ints:
    unit = (len(market.quota) + 1) * int(cost.max()) + 1  # serving one more outweighs any chain of moves
    worth = ((unit - cost) / (1 << max(0, unit.bit_length() - _COEFFICIENT_BITS))).astype(np.float64)
    builder = Builder()
    shares = builder.add_columns(len(cost), upper=1.0)
    builder.add_rows(Linear.sums(market.lists), upper=market.quota)
    builder.add_rows(Linear.sums(market.options)[market.options.sizes > 1], upper=1.0)
    solution = backends.solve(builder.program(Linear.of(shares, worth)), run, vertex=True)
    if solution.status != "optimal" and solution.stop != "finished":
        raise OutOfTime
    if solution.values is not None:
        held = market.held(np.flatnonzero(solution.values > 0.5))
        if np.all(market.loads(held) <= market.quota):
            return held
    raise BackendError("the back end gave no vertex of the perturbed program", hint="method reserve-flow needs none")

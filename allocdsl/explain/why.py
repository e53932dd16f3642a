"""Why an agent is unplaced, or not where she wanted to be. Each claim is computed, by forcing the pair if need be."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from allocdsl import words
from allocdsl.audit import compare_keys, goal_key, goal_value
from allocdsl.audit.choice import block_names
from allocdsl.audit.goals import beyond_range, goal_unit
from allocdsl.audit.tally import Tally
from allocdsl.errors import DataError, Diagnostic, Place, did_you_mean
from allocdsl.explain import blocks, phrases, turns
from allocdsl.explain.conflict import Conflict, explain
from allocdsl.explain.forcing import Move, added_seats, first_difference, force, forced, moves
from allocdsl.explain.oracle import FeasibilityOracle, Trial
from allocdsl.explain.reasons import wishes
from allocdsl.explain.standing import Standing, standings
from allocdsl.ir import Allocation, FairGoal, Goal, GoalValue, Ints, Problem, Rule, SideName
from allocdsl.ir.tolerances import ROUNDING, SUM_NOISE
from allocdsl.runtime.run import Run
from allocdsl.words import some

if TYPE_CHECKING:
    from allocdsl.compiler import Compiled

Verdict: TypeAlias = Literal[
    "assigned", "not_allowed", "impossible", "cutoff", "lottery", "possible", "has_better", "unknown"
]
_AFFORDABLE = 5_000  # pairs, up to which a cut-off is also tested by forcing
_MOST_REASONS = 5


@dataclass(frozen=True)
class Cost:
    """A goal whose value differs once the pair is forced."""

    goal: str
    line: int
    now: GoalValue
    forced: GoalValue


@dataclass(frozen=True, eq=False)
class Why:
    """The answer to one agent's question: a verdict, its sentences, and the evidence for it."""

    agent: str
    resource: str | None  # as asked
    verdict: Verdict
    text: str
    has: tuple[str, ...] = ()
    wanted: tuple[str, ...] = ()  # the verdict is about getting any one of these
    barred: tuple[Diagnostic, ...] = ()  # not_allowed: the lines or cells
    rules: tuple[Rule, ...] = ()  # impossible: the rules that stand in the way
    cutoffs: tuple[Standing, ...] = ()
    costs: tuple[Cost, ...] = ()
    moves: tuple[Move, ...] = ()  # from the result to an allocation in which she has it
    proven: bool = True  # False: a cheaper way, or a smaller set of rules, may exist

    def __str__(self) -> str:
        return self.text

    def to_dict(self) -> dict[str, Any]:
        return {
            "agent": self.agent,
            "resource": self.resource,
            "verdict": self.verdict,
            "text": self.text,
            "has": list(self.has),
            "wanted": list(self.wanted),
            "barred": [{"reason": each.message, "place": str(each.place or "")} for each in self.barred],
            "rules": [{"rule": rule.name, "line": rule.line} for rule in self.rules],
            "cutoffs": [each.to_dict() for each in self.cutoffs],
            "costs": [asdict(cost) for cost in self.costs],
            "moves": [
                {"agent": move.agent, "loses": list(move.loses), "gains": list(move.gains)} for move in self.moves
            ],
            "proven": self.proven,
        }


def why(
    compiled: Compiled,
    run: Run,
    agent: str,
    resource: str | None,
    allocation: Allocation,
    *,
    optimal: bool = False,
    chances: Allocation | None = None,
) -> Why:
    """The reason in `allocation`, which is proven best for the goals if `optimal`, or was drawn with `chances`."""
    who = _find(compiled, "agent", agent)
    problem, barred = turns.as_seen_by(compiled.problem, who, allocation)
    own = problem.agent_pairs[who]
    name, held = problem.agents.names[who], own[allocation.share[own] > 0]
    where = None if resource is None else _find(compiled, "resource", resource)
    asked = None if where is None else problem.resources.names[where]
    answer = Why(name, asked, "assigned", _lot(problem, allocation, name, held), tuple(_resources(problem, held)))
    sought = wishes.wanted_pairs(problem, allocation) if where is None else problem.resource_pairs[where]
    wanted = sought[problem.pair_agent[sought] == who]
    if not len(own) or (where is not None and not len(wanted)):
        return _not_allowed(compiled, answer, who, where)
    if len(pins := [each.rule for each in problem.quotas if each.pins and np.isin(held, each.pinned).any()]):
        answer = _saying(
            answer, f"{name} is placed by {words.joined([words.cite(rule) for rule in dict.fromkeys(pins)])}."
        )
    if not len(wanted):
        ranked = problem.rank is not None or problem.utility is not None
        # With part of a good place and part of a worse one, more of the good one would be better.
        rest = "Nothing" if np.all(allocation.share[held] == 1) else "Nothing else"
        return _saying(answer, f"{rest} that {name} may get is better for {name}." if ranked else "")
    if where is not None and allocation.share[wanted[0]] > 0:
        return answer
    answer = replace(answer, wanted=tuple(_resources(problem, wanted)))
    if chances is not None and len(lost := wanted[chances.share[wanted] > 0]):
        names, odds = problem.resources.named(problem.pair_resource[lost]), chances.share[lost]
        had = words.joined([f"{chance:.4g} for {each}" for each, chance in zip(names, odds, strict=True)])
        return _saying(replace(answer, verdict="lottery"), f"{name} had a chance of {had}, and lost the draw.")
    if chances is not None:
        answer, allocation = _saying(answer, f"The lottery gave {name} no chance of {_either(answer)}."), chances
    if reasons := [barred[pair] for pair in wanted.tolist() if pair in barred]:
        shut = words.joined(_resources(problem, np.intersect1d(wanted, list(barred))), "or")
        answer = _saying(answer, f"Given who was placed before, {name} is not allowed {shut}: {reasons[0].message}.")
        if not len(wanted := np.setdiff1d(wanted, list(barred))):
            return replace(answer, verdict="not_allowed", barred=tuple(dict.fromkeys(reasons)))
        answer = replace(answer, wanted=tuple(_resources(problem, wanted)))
    answer = _saying(answer, turns.sentence(compiled.problem, who))
    if joint := turns.jointly(problem, allocation, who, wanted):
        return _saying(replace(answer, verdict=joint[0]), joint[1])
    return _contested(problem, FeasibilityOracle(run), answer, allocation, who, wanted, optimal)


def without_result(compiled: Compiled, agent: str, resource: str | None, conflict: Conflict | None) -> Why:
    """The answer when there is no allocation: the model has this conflict, or else none was found in time."""
    problem = compiled.problem
    who, where = _find(compiled, "agent", agent), None if resource is None else _find(compiled, "resource", resource)
    asked = None if where is None else problem.resources.names[where]
    text = "No allocation was found in the time." if conflict is None else "The model is infeasible: nobody is placed."
    answer = Why(problem.agents.names[who], asked, "unknown", text, proven=False)
    allowed = problem.pair_resource[problem.agent_pairs[who]]
    if not len(allowed) or (where is not None and where not in allowed):
        return _not_allowed(compiled, replace(answer, proven=True), who, where)
    if conflict is None:
        return answer
    return _saying(replace(answer, verdict="impossible", rules=conflict.rules, proven=conflict.minimal), conflict.story)


def _contested(
    problem: Problem,
    oracle: FeasibilityOracle,
    answer: Why,
    allocation: Allocation,
    who: int,
    wanted: Ints,
    optimal: bool,
) -> Why:
    name = answer.agent
    proposing = problem.axiom("stable") is not None and not problem.goals
    content = _is_content(problem, allocation, who, wanted)
    if content:
        answer = _saying(answer, f"{name} puts {_either(answer)} below {'that' if len(answer.has) == 1 else 'those'}.")
    best_first = wanted[np.argsort(-wishes.liking(problem)[wanted], kind="stable")]
    against = (
        None if content else (blocks.standings if problem.reserves else standings)(problem, allocation, best_first)
    )
    kinds = {each.kind for each in against or ()} - {"closed"}
    if against:
        behind = "with no seat for" if problem.reserves else "with nobody who ranks behind"
        shown = sorted(against, key=lambda each: each.kind not in ("drawn", "tied"))[:_MOST_REASONS]
        rest = len(against) - len(shown)
        more = f"{rest:,} more {'is' if rest == 1 else 'are'} full too, {behind} {name}." if rest else ""
        answer = _saying(replace(answer, cutoffs=tuple(against)), *(each.sentence(name) for each in shown), more)
    elif len(wanted) == 1:
        answer = _saying(answer, _holders(problem, allocation, int(wanted[0])))
    if optimal and ("drawn" in kinds or ("tied" in kinds and proposing)):
        return _saying(replace(answer, verdict="lottery"), f"{name} lost a lottery among equals (seed {problem.seed}).")
    below = bool(kinds) and "tied" not in kinds
    costly = problem.pair_count > _AFFORDABLE
    if below:
        answer = _saying(replace(answer, verdict="cutoff"), f"So {name} is below the cut-off.")
        if proposing or costly:
            return answer
    elif content and proposing and costly:
        return replace(answer, verdict="has_better")

    rule = Rule(f"{name} gets {_either(answer)}", Place("<question>"))
    oracle.run.progress(f"solving again, so that {rule.text}")
    trial = force(problem, allocation, who, wanted, rule, oracle)
    if trial.feasible is None:
        found = _saying(
            replace(answer, verdict="unknown", proven=False),
            f"Whether any allocation gives {name} {_either(answer)} is not established: {trial.excuse}.",
        )
    elif trial.feasible:
        found = _possible(problem, answer, allocation, trial, optimal and not proposing)
    else:
        found = _impossible(forced(problem, who, wanted, rule), oracle.run, answer, rule)
    return replace(found, verdict="cutoff") if below and found.verdict != "lottery" else found


def _impossible(problem: Problem, run: Run, answer: Why, question: Rule) -> Why:
    conflict = explain(problem, run, question=question)
    rules = tuple(rule for rule in conflict.rules if rule != question)
    certain = " for certain" if problem.allow.fractions is not None else ""
    because = f", because of {words.joined([words.cite(rule) for rule in rules])}" if rules else ""
    text = f"No allocation could give {answer.agent} {_either(answer)}{certain}{because}."
    return _saying(
        replace(answer, verdict="impossible", rules=rules, proven=conflict.minimal),
        text,
        "" if answer.verdict == "cutoff" else conflict.story,
    )


def _possible(problem: Problem, answer: Why, result: Allocation, trial: Trial, optimal: bool) -> Why:
    other, name = trial.allocation, answer.agent
    assert other is not None
    moved = sorted(moves(problem, result, other), key=lambda move: move.agent != name)
    gained = words.joined([each for each in moved[0].gains if each in answer.wanted])
    values = [(goal, goal_value(problem, goal, result), goal_value(problem, goal, other)) for goal in problem.goals]
    changed = [each for each in values if first_difference(replace(problem, goals=each[:1]), other, result)[1]]
    costs = tuple(Cost(goal.rule.name, goal.rule.line, now, then) for goal, now, then in changed)
    goal, order = first_difference(problem, other, result)
    seats = added_seats(problem, other) - added_seats(problem, result)
    allow = problem.allow
    rounded = allow.slack is not None or allow.unlimited_seats
    answer = replace(answer, verdict="possible", costs=costs, moves=tuple(moved))
    if goal is not None:
        change = _change(problem, goal, result, other)
        if order > 0:
            texts = [f"{name} could get {gained}, and {words.cite(goal.rule)} would even gain: {change}."]
        else:
            least = trial.optimal and not rounded
            answer = replace(answer, proven=least)
            texts = [
                f"{name} could get {gained}, at a cost to {words.cite(goal.rule)}: {change}.",
                "" if least else "A cheaper way may exist.",
            ]
    elif optimal and seats <= 0 and allow.fractions is None and any(move.loses for move in moved[1:]):
        answer = replace(answer, verdict="lottery")
        as_good = " and is as good for every goal" if problem.goals else ", and no goal chooses between them"
        texts = [
            f"Another allocation gives {name} {gained}; it meets every rule{as_good}.",
            f"That is a tie among equals, and the model leaves ties to the lottery (seed {problem.seed}).",
        ]
    else:
        texts = [f"{name} could get {gained} within the rules{', at no cost to any goal' if problem.goals else ''}."]
        if problem.axiom("stable") and not problem.goals:
            texts.append("With no goal, the stable allocation is the one that proposals lead to.")
        elif not optimal:
            texts.append("This result is not proven optimal, so that need not be a tie among the best.")
        else:
            texts.append("No goal of the model asks for it.")
    if seats > 0:
        texts.append(f"It needs {words.counted(seats, 'more added seat')}.")
    return _saying(answer, *texts, _moving(moved))


def _change(problem: Problem, goal: Goal, result: Allocation, other: Allocation) -> str:
    now, then = goal_value(problem, goal, result), goal_value(problem, goal, other)
    if isinstance(goal, FairGoal):
        before, after = goal_key(problem, goal, result), goal_key(problem, goal, other)
        if goal.combine in ("nash", "ces") and len(before) == 2 and before[0] != after[0]:
            return f"the number of positive totals goes from {before[0]:,} to {after[0]:,}"
        spelled = [beyond_range(Tally(problem, each), goal) for each in (result, other)]
        if any(spelled):
            return (
                f"its value goes from {spelled[0] or words.goal_value(now)} to {spelled[1] or words.goal_value(then)}"
            )
    if isinstance(now, list) and isinstance(then, list):
        noise = (ROUNDING, 0.0) if problem.allow.fractions is None else (SUM_NOISE, goal_unit(goal) / 100)
        differing = [
            at for at, pair in enumerate(zip(now, then, strict=False)) if compare_keys(pair[:1], pair[1:], *noise)
        ]
        if not differing:
            return f"the number of totals goes from {len(now):,} to {len(then):,}"
        at = differing[0] if isinstance(goal, FairGoal) or goal.maximize else differing[-1]
        what = f"the number at rank {at + 1}"
        if isinstance(goal, FairGoal):
            what = f"total number {at + 1:,} from the worst" if at else "the worst total"
        return f"{what} goes {_from_to(now[at], then[at])}"
    assert not isinstance(now, list) and not isinstance(then, list)
    return f"its value goes {_from_to(now, then)}"


def _from_to(now: float | None, then: float | None) -> str:
    if now is not None and then is not None and abs(now - then) > 1e-4 * abs(now):
        now, then = (value if value.is_integer() else float(f"{value:.7g}") for value in (now, then))
    if words.goal_value(now) == words.goal_value(then):
        return f"from {now!r} to " + (repr(then) if now != then else "a number that differs only in later digits")
    return f"from {words.goal_value(now)} to {words.goal_value(then)}"


def _moving(moved: list[Move]) -> str:
    def clause(move: Move) -> str:
        loses, gains = words.joined(move.loses), words.joined(move.gains)
        if loses and gains:
            return f"{move.agent} goes from {loses} to {gains}"
        return f"{move.agent} loses {loses}" if loses else f"{move.agent} gets {gains}"

    if len(moved) == 1:
        return f"Nobody else has to move: {clause(moved[0])}."
    more = f"; and {len(moved) - words.MOST_NAMED:,} more move" if len(moved) > words.MOST_NAMED else ""
    return f"The moves: {'; '.join(map(clause, moved[: words.MOST_NAMED]))}{more}."


def _not_allowed(compiled: Compiled, answer: Why, who: int, where: int | None) -> Why:
    problem = compiled.problem
    resources = problem.resources.input_order[:_MOST_REASONS].tolist() if where is None else [where]
    barred = [reason for each in resources if (reason := compiled.why_not_allowed(who, each)) is not None]
    barred = list(dict.fromkeys(barred))
    reasons = "; ".join(f"{each.message}{f' ({each.place})' if each.place else ''}" for each in barred)
    text = f"{answer.agent} is not allowed {'any resource' if where is None else answer.resource}: {reasons}."
    more = len(problem.resources) - len(resources) if where is None else 0
    rest = f"Name a resource to see the reason for any of the other {more:,}." if more else ""
    return _saying(replace(answer, verdict="not_allowed", barred=tuple(barred)), text, rest)


def _find(compiled: Compiled, side: SideName, name: str) -> int:
    roster = compiled.data.agents if side == "agent" else compiled.data.resources
    found = roster.find(str(name), None)
    if found is None:
        names, order = roster.side.names, roster.side.input_order
        listed = f"the {side}s are {some((names[each] for each in order), len(order), 5)}"
        raise DataError(f'there is no {side} "{name}"', hint=did_you_mean(str(name), names, listed))
    return found


def _is_content(problem: Problem, allocation: Allocation, agent: int, wanted: Ints) -> bool:
    """Whether she has all that she may take, and likes all of it more."""
    own, liking = problem.agent_pairs[agent], wishes.liking(problem)
    held = own[allocation.share[own] > 0]
    full = allocation.share[held].sum() + 1 > problem.member_bounds("agent")[1][agent]
    return bool(len(held) and full and liking[held].min() > liking[wanted].max())


def _lot(problem: Problem, allocation: Allocation, name: str, held: Ints) -> str:
    if not len(held):
        return f"{name} is unplaced."

    def described(pair: int) -> str:
        share = "" if allocation.share[pair] == 1 else f"{allocation.share[pair]:.4g} of "
        rank = "" if problem.rank is None else f" ({words.choice(problem, pair)})"
        (block,) = block_names(problem, allocation, np.array([pair])) or [None]
        seat = f', in the block "{block}"' if block else ""
        return f"{share}{problem.resources.names[problem.pair_resource[pair]]}{rank}{seat}"

    order = np.argsort(problem.resources.input_position[problem.pair_resource[held]])
    return f"{name} has {words.joined([described(pair) for pair in held[order].tolist()])}."


def _holders(problem: Problem, allocation: Allocation, pair: int) -> str:
    resource = problem.pair_resource[pair]
    held = allocation.assigned[problem.pair_resource[allocation.assigned] == resource]
    name, holders = problem.resources.names[resource], phrases.names(problem.agents, problem.pair_agent[held])
    if len(held) == 1 and problem.utility is not None:
        theirs, hers = (words.number(problem.utility[each]) for each in (held[0], pair))
        asker = problem.agents.names[problem.pair_agent[pair]]
        return f"{name} went to {holders[0]}, who values it at {theirs}, against {hers} for {asker}."
    return f"{name} went to {words.joined(holders)}." if holders else f"Nobody has {name}."


def _resources(problem: Problem, pairs: Ints) -> list[str]:
    return phrases.names(problem.resources, problem.pair_resource[pairs])


def _either(answer: Why) -> str:
    return words.joined(answer.wanted, "or")


def _saying(answer: Why, *sentences: str) -> Why:
    return replace(answer, text=" ".join([answer.text, *filter(None, sentences)]))

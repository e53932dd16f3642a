"""Asks each method whether it fits, and keeps the reasons."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from allocdsl.errors import ConfigError, MethodError, Place, did_you_mean
from allocdsl.ir import Feature, Problem, Rule, features
from allocdsl.methods import METHODS
from allocdsl.methods.base import Method
from allocdsl.words import lines


@dataclass(frozen=True)
class Candidate:
    """A method that the planner asked, with the reason why it does not fit, or None if it does."""

    method: Method
    reason: str | None
    place: Place | None = None
    relevant: bool = True  # False: the model is not of this method's kind at all


def find_method(name: str) -> Method:
    for method in METHODS:
        if method.name == name:
            return method
    hint = did_you_mean(name, (method.name for method in METHODS), "`allocdsl methods` lists them")
    raise ConfigError(f'there is no method "{name}"', hint=hint)


def candidates(problem: Problem, named: str | None = None) -> Iterator[Candidate]:
    """A candidate for the named method, or else for each automatic one in turn. Lazy: stop at the first that fits."""
    used = features(problem)
    for method in [find_method(named)] if named else [each for each in METHODS if each.automatic]:
        yield _judge(method, problem, used, bool(named))


def plan(problem: Problem, named: str | None = None) -> list[Candidate]:
    """The candidates up to the first method that fits, which comes last. Raises MethodError if none does."""
    asked = []
    for candidate in candidates(problem, named):
        asked.append(candidate)
        if candidate.reason is None:
            return asked
    raise refusal(asked, named)


def refusal(asked: list[Candidate], named: str | None) -> MethodError:
    if named:
        hint = "leave the method out, and the planner picks one that fits"
        return MethodError(f"method {named} does not fit: {asked[-1].reason}", asked[-1].place, hint)
    relevant = [candidate for candidate in asked if candidate.relevant]
    # The closest is the most general method that honours every kind of statement, and so looked at the data.
    # Failing that, it is the last, unless the model is one that a single method is there for.
    last = next((candidate for candidate in relevant if candidate.method.needs & {"lottery", "stages"}), asked[-1])
    closest = next((candidate for candidate in reversed(relevant) if candidate.place is None), last)
    hint = "; ".join(
        f"{candidate.method.name}: {candidate.reason}" for candidate in relevant if candidate is not closest
    )
    message = f"no method can honour this model. {closest.method.name}: {closest.reason}"
    return MethodError(message, closest.place or asked[-1].place, hint)


def _judge(method: Method, problem: Problem, used: dict[Feature, Rule], named: bool) -> Candidate:
    if method.needs and method.needs.isdisjoint(used):
        return Candidate(method, "it is for models with " + " or ".join(sorted(method.needs)), relevant=False)
    for feature, rule in used.items():
        if feature not in method.honours:
            return Candidate(method, f"it cannot honour `{rule.text}`{lines([rule])}", rule.place)
    reason = method.misfit(problem, named)
    if reason is None and not named and (preferred := method.gives_way_to(problem)):
        name, merit = preferred
        if _judge(find_method(name), problem, used, named).reason is None:
            reason = f"`{name}` fits too, and {merit}"
    return Candidate(method, reason)

"""The rules that an allocation's pairs rest on, in plain words: who is eligible or pinned, and each side's order."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from allocdsl import phrasing, words
from allocdsl.ir import Ints, Problem, Rule
from allocdsl.report.wording import quota_in_words
from allocdsl.syntax import tree

_MOST_PINS = 20
_CONDITION = re.compile(r'eligible\s+(?:at\b(?:[^"]|"[^"]*")+?)?\bwhere\b(.*)', re.DOTALL)


def meanings(problem: Problem, statements: Sequence[tree.Statement]) -> dict[Rule, str]:
    """A sentence for every rule of a model, before it is put into the model's words."""
    said = {each.rule: quota_in_words(each) for each in problem.quotas}
    said |= {each.rule: each.in_words() for each in problem.requirements}
    said |= problem.reserves.meanings if problem.reserves else {}
    return said | {rule: sentence for sentence, rule in terms(statements)} | pins(problem)


def terms(statements: Sequence[tree.Statement]) -> Iterator[tuple[str, Rule]]:
    special = any(isinstance(each, tree.Ordering) and each.at for each in statements)
    for statement in statements:
        if isinstance(statement, tree.Eligible) and (found := _CONDITION.match(statement.rule.text)):
            where = "a resource" if statement.at is None else _place(statement.at)
            yield f"An agent may get {where} only if {phrasing.condition(found[1])}.", statement.rule
        elif isinstance(statement, tree.Ordering):
            yield _order(statement, special), statement.rule
        elif isinstance(statement, tree.PairTable) and statement.role == "priorities":
            table = "the table in the model" if statement.source.kind == "block" else f'"{statement.source.text}"'
            yield f"The order of priority at each resource is read from {table}.", statement.rule


def pins(problem: Problem) -> dict[Rule, str]:
    parts: dict[Rule, list[Ints]] = {}
    for quota in (each for each in problem.quotas if each.pins):
        parts.setdefault(quota.rule, []).append(quota.pinned)
    sentences = {}
    for rule, pairs in ((rule, np.concatenate(each)) for rule, each in parts.items()):
        first = pairs[np.argsort(problem.agents.input_position[problem.pair_agent[pairs]], kind="stable")][:_MOST_PINS]
        sentences[rule] = words.some(words.pinned(problem, first), len(pairs), _MOST_PINS) + "."
    return sentences


def _place(selector: tree.Selector) -> str:
    if selector.name is None:
        return "any resource"
    name = selector.name.text
    return {"family": f"a resource of any {name}", "each": f"a resource in {name}"}.get(selector.kind, name)


def _order(line: tree.Ordering, special: bool) -> str:
    keys = "; then ".join(map(_key, line.keys))
    if line.role == "preferences":
        return f"Each agent's order of preference goes {keys}."
    where = f"At {_place(line.at)}, priority" if line.at else "Elsewhere, priority" if special else "Priority"
    shares = ", with the least shares that this line gives" if line.shares else ""
    return f"{where} goes {keys}{shares}."


def _key(key: tree.Key) -> str:
    if isinstance(key.by, str):
        lottery = "by lottery" if key.by == "once" else "by a separate lottery for each pair"
        return lottery + ", with weighted chances" * (key.weight is not None)
    if name := phrasing.value(key.text):
        return f"by {name}, {'from high to low' if key.descending else 'from low to high'}"
    if test := phrasing.simple_test(key.text):
        return f"{'first' if key.descending else 'last'} to cases where {test}"
    return f"by the {phrasing.amount(key.text)}, {'from high to low' if key.descending else 'from low to high'}"

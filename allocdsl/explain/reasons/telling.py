"""From findings on pairs to one record for each agent, in the model's words and with no other agent's name."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from allocdsl.explain.reasons import cutoffs, goals
from allocdsl.explain.reasons.findings import KINDS, Finding, Findings, Kind
from allocdsl.explain.reasons.goals import Claims
from allocdsl.explain.reasons.wishes import liking, wanted_pairs
from allocdsl.ir import Allocation, Floats, Ints, Problem, Rule, Vocabulary, mask_of
from allocdsl.ir.tolerances import COUNT_NOISE
from allocdsl.words import joined

if TYPE_CHECKING:
    from allocdsl.compiler import Compiled

_CHOICE = re.compile(r"\[(\w*)\|(\w*)\]")
_FULL = Finding("unknown", "No place is left at {any}.")
_SOME_PINNED = Finding(
    "unknown", "At {all}, a place that the rules give to someone directly comes before any priority."
)
_PINNED = "{who} was placed directly, by {rule}, and so could not get {any}."
_NO_ANSWER = Finding("no_answer", "No choices were received for {who}.")
_NOT_LISTED = Finding("not_allowed", "No resource is open to {who}, by the lists on which this allocation rests.")
_NOT_DRAWN = Finding("lottery", "{who} had a chance of {any} in the lottery, and was not drawn for [it|them].", True)

_Said = tuple[Kind, str]


class Reason(NamedTuple):
    """Why an agent is unplaced, or has less than her best. The text names no other agent."""

    agent: str
    kind: Kind
    text: str


def reasons(compiled: Compiled, allocation: Allocation, claims: Claims, *, brief: bool = False) -> list[Reason]:
    """For an allocation that passes its audit, in the order of the input.

    A `brief` one leaves out what the goals say, which takes scipy: of kind "unknown", it says only what is full.
    """
    problem = compiled.problem
    findings, wanted = Findings(problem), wanted_pairs(problem, allocation)
    if "lottery" in claims.certificate:
        from allocdsl.audit.lottery import shares_behind

        chance = shares_behind(problem, allocation, claims.certificate).share
        findings.record(wanted[chance[wanted] > 0], _NOT_DRAWN)
    else:
        if cutoffs.applies(problem):
            cutoffs.explain(findings, allocation, wanted, claims.optimal)
        _explain_pinned(findings, wanted)
        if brief:
            findings.record(findings.open_among(wanted), Finding("unknown", ""))
        else:
            goals.explain(findings, allocation, findings.open_among(wanted), claims)
    said: dict[int, list[_Said]] = {}
    for agent, sentence in (*_barred(compiled, findings, allocation), *_contested(findings, allocation, wanted)):
        said.setdefault(agent, []).append(sentence)
    names, rank = problem.agents.names, {kind: at for at, kind in enumerate(KINDS)}
    return [
        Reason(names[agent], min((kind for kind, _ in own), key=rank.__getitem__), " ".join(text for _, text in own))
        for agent in problem.agents.input_order.tolist()
        if (own := said.get(agent))
    ]


def _explain_pinned(findings: Findings, wanted: Ints) -> None:
    """For those whose pins take all the places that they may have."""
    problem = findings.problem
    pins = np.bincount(problem.pair_agent[problem.pinned], minlength=len(problem.agents))
    left = findings.open_among(wanted[(pins + 1 > problem.member_bounds("agent")[1])[problem.pair_agent[wanted]]])
    for quota in (each for each in problem.quotas if each.pins):
        theirs = left[np.isin(problem.pair_agent[left], problem.pair_agent[quota.pinned])]
        findings.record(theirs, Finding("impossible", _PINNED, True, findings.cite("pin", quota.rule)))


class _Sentence:
    """A finding's sentence in the model's words, ready to be filled in. What is filled in is never read as a form."""

    def __init__(self, finding: Finding, words: Vocabulary) -> None:
        text, self._finding = words.say(finding.sentence), finding
        self._forms = _CHOICE.sub(r"\1", text), _CHOICE.sub(r"\2", text)

    def __call__(self, who: str, resources: list[str]) -> _Said:
        several = len(resources) != 1
        every, either = (joined(resources), joined(resources, "or")) if several else resources * 2
        return self._finding.kind, self._forms[several].format(
            who=who, all=every, any=either, rule=self._finding.quoted
        )


def _contested(findings: Findings, allocation: Allocation, wanted: Ints) -> Iterator[tuple[int, _Said]]:
    """For each agent, what is full, and then a sentence for each finding, starting from her best choice."""
    problem = findings.problem
    names, sentences = problem.agents.names, [_Sentence(each, problem.vocabulary) for each in findings.listed]
    wanted = _best_first(problem, problem.pair_agent, problem.pair_resource, liking(problem), wanted)
    taken = np.bincount(problem.pair_resource, allocation.share, len(problem.resources))
    is_full = (taken > 0) & (taken + COUNT_NOISE >= problem.member_bounds("resource")[1])
    unsaid = np.array([not each.says_full for each in findings.listed])[findings.of_pair[wanted]]
    full, say_full = wanted[unsaid & is_full[problem.pair_resource[wanted]]], _Sentence(_FULL, problem.vocabulary)
    for agent, _, resources in _groups(problem, problem.pair_agent[full], problem.pair_resource[full], 0 * full):
        yield agent, (KINDS[-1], say_full(names[agent], resources)[1])
    pairs = problem.pair_agent[wanted], problem.pair_resource[wanted]
    for agent, finding, resources in _groups(problem, *pairs, findings.of_pair[wanted]):
        yield agent, sentences[finding](names[agent], resources)
    by_priority = np.array([each.says_full and each.kind in ("cutoff", "lottery", "tied") for each in findings.listed])
    has_pin = np.isin(pairs[1], problem.pair_resource[problem.pinned])
    at, say = (
        np.flatnonzero(by_priority[findings.of_pair[wanted]] & has_pin),
        _Sentence(_SOME_PINNED, problem.vocabulary),
    )
    for agent, _, resources in _groups(problem, pairs[0][at], pairs[1][at], 0 * at):
        yield agent, (KINDS[-1], say(names[agent], resources)[1])


def _barred(compiled: Compiled, findings: Findings, allocation: Allocation) -> Iterator[tuple[int, _Said]]:
    """Those who gave no answer or may have nothing, and choices that an `eligible` line rules out."""
    problem, data = compiled.problem, compiled.data
    names, words, count = problem.agents.names, problem.vocabulary, len(problem.agents)
    stated = data.rank or data.utility
    silent = mask_of(stated.silent if stated else [], count)
    has_none = problem.agent_pairs.sizes == 0
    unlisted = has_none & ~silent & (np.bincount(data.pair_agent, minlength=count) == 0)
    for which, finding in ((has_none & silent, _NO_ANSWER), (unlisted, _NOT_LISTED)):
        say = _Sentence(finding, words)
        yield from ((agent, say(names[agent], [])) for agent in np.flatnonzero(which).tolist())
    if not any(len(pairs) for _, pairs in compiled.removed):
        return
    liked = np.zeros(len(data.pair_agent)) if stated is None else stated.values * (-1 if data.rank else 1)
    held = problem.find_pairs(data.pair_agent, data.pair_resource)
    held = np.flatnonzero(np.append(allocation.share, 0)[held] > 0)
    worst = np.full(count, np.inf)
    np.fmin.at(worst, data.pair_agent[held], liked[held])
    if stated is None:  # she asked for nothing in particular, so only one who may have nothing needs to be told
        worst[has_none] = -np.inf
    else:
        worst[np.isinf(worst)] = -np.inf
    worst[silent] = np.inf
    for rule, pairs in compiled.removed:
        pairs = _best_first(problem, data.pair_agent, data.pair_resource, liked, pairs)
        pairs = pairs[liked[pairs] > worst[data.pair_agent[pairs]]]
        is_pin = any(pins.rule is rule for pins in data.pins)
        pinned = Finding("not_allowed", _PINNED, quoted=findings.cite("pin", rule))
        say = _Sentence(pinned if is_pin else _not_eligible(findings, rule), words)
        for agent, _, resources in _groups(problem, data.pair_agent[pairs], data.pair_resource[pairs], 0 * pairs):
            yield agent, say(names[agent], resources)


def _not_eligible(findings: Findings, rule: Rule) -> Finding:
    """The condition is quoted unless it could single someone out, by a name or by any other text in quotes."""
    condition = " ".join(re.split(r"\bwhere\b", rule.text, maxsplit=1)[-1].split())
    cited = findings.cite("condition", rule)
    if not re.search("[\"'#]", condition) and not findings.is_private(condition):
        cited = f'the condition "{condition}" (line {rule.line} of the rules)'
    return Finding("not_allowed", "{all} [is|are] not open to {who}, because of {rule}.", quoted=cited)


def _best_first(problem: Problem, agent: Ints, resource: Ints, liked: Floats, pairs: Ints) -> Ints:
    return pairs[np.lexsort((problem.resources.input_position[resource[pairs]], -liked[pairs], agent[pairs]))]


def _groups(problem: Problem, agent: Ints, resource: Ints, finding: Ints) -> list[tuple[int, int, list[str]]]:
    """Each agent and finding with its resources. Both the groups and their members keep the order that they have."""
    key = agent.astype(np.int64) * (int(finding.max(initial=0)) + 1) + finding
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    order = np.argsort(first[group], kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    names, heads = problem.resources.named(resource[order]), order[starts]
    members = (names[start:end] for start, end in pairwise([*starts.tolist(), len(key)]))
    return list(zip(agent[heads].tolist(), finding[heads].tolist(), members, strict=True))

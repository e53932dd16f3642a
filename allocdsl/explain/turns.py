"""What `why` must know of an agent who does not choose alone, or not among everyone: her stage, and her joint list."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from allocdsl import words
from allocdsl.audit import couples
from allocdsl.errors import Diagnostic
from allocdsl.ir import Allocation, Ints, Problem
from allocdsl.solve.stages.one_stage import one_stage

_MOST_COMBINATIONS = 3


def as_seen_by(problem: Problem, agent: int, allocation: Allocation) -> tuple[Problem, dict[int, Diagnostic]]:
    """The problem that her stage had to solve, and those of her pairs that `placed` ruled out."""
    if problem.stages is None:
        return problem, {}
    stage = int(problem.stages.stage[agent])
    settled = problem.settled(allocation.assigned, stage)
    barred = {
        pair: Diagnostic(f"the pair fails `{quota.rule.text}`", quota.rule.place)
        for quota in settled.quotas[len(problem.quotas) :]
        for pair in np.intersect1d(quota.rows.index, problem.agent_pairs[agent]).tolist()
    }
    return one_stage(settled, stage, allocation.assigned) if problem.goals else replace(settled, stages=None), barred


def sentence(problem: Problem, agent: int) -> str:
    if (stages := problem.stages) is None:
        return ""
    stage, name = int(stages.stage[agent]), problem.agents.names[agent]
    keys = f" ({label})" if (label := stages.label(stage)) else ""
    return f"{name} is in stage {stage + 1:,} of {len(stages):,}{keys}, and each stage is fixed before the next."


def jointly(
    problem: Problem, allocation: Allocation, agent: int, wanted: Ints
) -> tuple[Literal["cutoff", "has_better", "not_allowed"], str] | None:
    """For a member of a set in a stable matching with no goal: why no combination gave her one of these pairs."""
    joint = next((each for each in problem.joints if agent in each.sets.members.index), None)
    if joint is None or problem.axiom("stable") is None or problem.goals:
        return None
    label = joint.sets.label(joint.set_of(len(problem.agents))[agent])
    having = np.unique(joint.combinations.row[np.isin(joint.combinations.index, wanted)])
    if not len(having):
        return "not_allowed", f"No allowed combination of {label} has that{words.lines([joint.rule])}."
    if not len(better := having[couples.better(problem, allocation, joint)[having]]):
        return "has_better", f"The members of {label} choose as one, and rank no combination with that above theirs."
    refused = couples.refusals(problem, allocation, joint)[better]
    if np.any(refused < 0):
        return None
    shown = "; ".join(
        f"for {couples.placing(problem, joint.combinations[combination])}, {where} has no seat for {who}"
        for combination, (who, where) in zip(better, problem.named(refused[:_MOST_COMBINATIONS]), strict=False)
    )
    rest = f"; and so for {len(better) - _MOST_COMBINATIONS:,} more" if len(better) > _MOST_COMBINATIONS else ""
    return "cutoff", f"The members of {label} choose as one, and each must make a cut-off: {shown}{rest}."

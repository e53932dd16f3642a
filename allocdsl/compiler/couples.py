"""`joint preferences` -> each set's combinations of pairs, best first."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from allocdsl import ir
from allocdsl.compiler.data.bound import JointRows
from allocdsl.compiler.rows import Rows
from allocdsl.errors import DataError, ModelError, did_you_mean
from allocdsl.ir import Bools, Ints, Ragged, Selection, mask_of
from allocdsl.syntax import tree
from allocdsl.tables import fold_text
from allocdsl.words import counted


def build_joint(rows: Rows, statement: tree.Joint) -> ir.Joint | ir.Together:
    """With no table and no stability to judge, it only keeps each set together, which more methods can do."""
    problem, rule = rows.problem, statement.rule
    sets = rows.groups.pick(
        statement.selector, "agent", "joint preferences are for sets of agents, such as: each couple"
    ).sets
    rows.need("rank", rule.place, "`joint preferences`")
    assert problem.rank is not None
    most = problem.member_bounds("agent")[1]
    if len(several := np.flatnonzero(most[sets.members.index] >= 2)):
        name = problem.agents.names[sets.members.index[several[0]]]
        message = f"a combination gives each member one place, but {name} may get more"
        raise ModelError(message, rule.place, "add the line: quota each agent gets at most 1")
    if problem.allow.fractions is not None and (statement.source is not None or rows.context.is_two_sided):
        raise ModelError("a combination is taken whole, but the model allows fractions", rule.place, "remove one")
    if statement.source is not None:
        joint = _listed(rows, sets, next(each for each in rows.context.data.joint if each.rule == rule))
    elif rows.context.is_two_sided:
        joint = ir.Joint.at_one_resource(rule, sets, problem.agent_pairs, problem.pair_resource, problem.rank)
    else:
        return ir.Together(rule, sets)
    return joint.within(most[problem.pair_agent] >= 1)


def check_joints(problem: ir.Problem, is_two_sided: bool) -> None:
    """Refuses what leaves it open when a set blocks."""
    members = np.concatenate([joint.sets.members.index for joint in problem.joints])
    first = problem.joints[0].rule
    if len(twice := np.flatnonzero(np.bincount(members) > 1)):
        message = f"{problem.agents.names[twice[0]]} is in two sets with joint preferences"
        raise ModelError(message, problem.joints[-1].rule.place, "make them one set")
    for each in problem.requirements:
        if isinstance(each, ir.NoWorse) and len(holders := np.intersect1d(each.measure.sets[0].members.index, members)):
            message = f"{problem.agents.names[holders[0]]} ranks combinations, so no place is worse for her alone"
            raise ModelError(message, each.rule.place, "leave the sets out of the holdings")
    if is_two_sided and (clash := problem.beyond_capacities()) is not None:
        message = f"for the joint preferences of line {first.line}, a resource needs one order and one fixed capacity"
        raise ModelError(
            message, clash.place, "remove this line, or split each resource into several with their own seats"
        )


def _listed(rows: Rows, sets: Selection, table: JointRows) -> ir.Joint:
    problem, names = rows.problem, rows.problem.agents.names

    def reject(wrong: Bools, message: Callable[[int], str], hint: str) -> None:
        if wrong.any():
            raise DataError(message(row := int(wrong.argmax())), table.place(row), hint)

    known = {fold_text(name): at for at, name in enumerate(sets.names)}
    owner = np.array([known.get(fold_text(name), -1) for name in table.groups], dtype=np.int64)[table.group]
    stray = table.groups[table.group[np.argmin(owner)]] if len(owner) else ""
    hint = (
        did_you_mean(stray, sets.names, "the first column names the groups of the statement's selector")
        if np.any(owner < 0)
        else ""
    )
    reject(owner < 0, lambda row: f'there is no set "{table.groups[table.group[row]]}" here', hint)
    inside = np.isin(owner * len(names) + table.agent, sets.members.row * len(names) + sets.members.index)
    reject(~inside, lambda row: f"{names[table.agent[row]]} is not in {sets.label(owner[row])}", "check the group")

    span = int(table.rank.max(initial=0)) + 1
    keys, combination, present = np.unique(owner * span + table.rank, return_inverse=True, return_counts=True)
    again = ~mask_of(np.unique(combination * len(names) + table.agent, return_index=True)[1], len(owner))
    hint = "give each combination a rank of its own"
    reject(again, lambda row: f"{names[table.agent[row]]} has two rows of rank {table.rank[row]}", hint)
    reject(
        present[combination] < sets.members.sizes[owner],
        lambda row: f"rank {table.rank[row]} of {sets.label(owner[row])} leaves out a member",
        "give each member a row; for one who is to be unplaced, leave the resource blank",
    )
    placed = np.flatnonzero(table.resource >= 0)
    placed = placed[np.argsort(table.agent[placed], kind="stable")]
    listed = Ragged.group(
        combination[placed], len(keys), problem.find_pairs(table.agent[placed], table.resource[placed])
    )
    joint = ir.Joint(table.rule, sets, listed, *np.divmod(keys, span))
    barred = np.bincount(listed.row[listed.index < 0], minlength=len(keys)) > 0
    place = table.rule.place
    if barred.any():
        rows.context.note(
            f"{counted(int(barred.sum()), 'combination')} left out, for a pair that is not allowed", place
        )
    if len(silent := np.setdiff1d(np.flatnonzero(sets.members.sizes), owner)):
        rows.context.note(
            f"nothing is listed for {counted(len(silent), 'set')}, such as {sets.label(silent[0])}",
            place,
        )
    return joint.only(~barred & _are_new(listed, joint.owner.tolist()))


def _are_new(combinations: Ragged, owners: Sequence[int]) -> Bools:
    """Of a repeated combination the best rank counts, and none counts from the one that places nobody."""
    pairs: Ints = combinations.index
    flat, seen, new = pairs.tolist(), set[tuple[int, ...]](), []
    for owner, (first, end) in zip(owners, pairwise(combinations.start.tolist()), strict=True):
        key = (owner, *flat[first:end])
        new.append(first < end and key not in seen and (owner,) not in seen)
        seen.add(key)
    return np.array(new, dtype=bool)

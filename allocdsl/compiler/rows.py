"""Sets of agents or resources -> rows of allowed pairs, and measures over them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from allocdsl import limits
from allocdsl.compiler.context import Context, Scope
from allocdsl.compiler.data.mentions import walk
from allocdsl.compiler.expressions import Evaluator
from allocdsl.compiler.groups import Groups
from allocdsl.compiler.pins import where_known
from allocdsl.compiler.references import PAIR_VALUES
from allocdsl.errors import ModelError, Place
from allocdsl.ir import Floats, Measure, Problem, Ragged, Selection, mask_of, scatter
from allocdsl.syntax import tree


@dataclass(eq=False)
class Rows:
    """What quotas, requirements and goals are built from. `problem` has its pairs, and no rules yet."""

    context: Context
    groups: Groups
    problem: Problem
    scope: Scope  # of the allowed pairs
    entries: int = 0

    def evaluator(self, scope: Scope | None = None) -> Evaluator:
        return Evaluator(self.context, scope or Scope())

    def need(self, name: str, place: Place, what: str) -> None:
        if getattr(self.problem, name) is None and not (name == "utility" and self.problem.value_function):
            raise ModelError(f"{what} needs a {name} for each pair", place, PAIR_VALUES[name])

    def spend(self, entries: int, place: Place) -> None:
        self.entries += entries
        limits.check(self.entries, limits.RULE_ENTRIES, "pairs counted by all rules", place, "allow fewer pairs")

    def of(self, sets: Selection, place: Place) -> Ragged:
        """The pairs of each set."""
        problem, members = self.problem, sets.members
        own = problem.agent_pairs if sets.side == "agent" else problem.resource_pairs
        self.spend(int(own.sizes[members.index].sum()), place)
        if sets.singles:
            return own if np.array_equal(members.index, np.arange(len(own))) else own.take(members.index)
        pairs = own.take(members.index)
        rows = Ragged(pairs.start[members.start], pairs.index)
        if sets.side == "agent":  # pairs are sorted by agent, so each row is in order already
            return rows
        return Ragged(rows.start, np.sort(rows.row * problem.pair_count + rows.index) % max(1, problem.pair_count))

    def between(self, first: Ragged, second: Selection, place: Place) -> Ragged:
        """Each row of `first`, cut up by the sets of `second`."""
        count = len(first) * len(second)
        limits.check(count, limits.QUOTA_ROWS, "pairs of sets in one quota", place, "use fewer or larger groups")
        sets_of = second.members.transpose(len(self.problem.side(second.side)))
        member = self.problem.pair_member(second.side)[first.index]
        self.spend(int(sets_of.sizes[member].sum()), place)
        hits = sets_of.take(member)
        return Ragged.group(first.row[hits.row] * len(second) + hits.index, count, first.index[hits.row])

    def values(self, expression: tree.Expression, rows: Ragged, condition: bool = False) -> Floats:
        """An expression's value for the pairs in `rows`. Others are not read, so their cells may be blank."""
        found = self._values(expression, rows, condition)
        return np.nan_to_num(found) if self.context.data.pins else found

    def _values(self, expression: tree.Expression, rows: Ragged, condition: bool) -> Floats:
        """NaN where a pinned pair lacks what the expression reads."""

        def read(scope: Scope) -> Floats:
            evaluator = self.evaluator(scope)
            return evaluator.truths(expression).astype(np.float64) if condition else evaluator.amounts(expression)

        inside = mask_of(rows.index, self.problem.pair_count)
        everywhere = bool(inside.all())
        scope = self.scope if everywhere else self.scope.take(np.flatnonzero(inside))
        found = where_known(self.context, scope, read, expression.place)
        return found if everywhere else scatter(inside, found, self.problem.pair_count)

    def pairs(self, sets: Sequence[Selection], place: Place, within: Selection | None = None) -> Ragged:
        """One row for each of the sets (or a single row), keeping only the pairs of `within`."""
        if sets:
            rows = Ragged.stack([self.of(each, place) for each in sets])
        else:
            self.spend(self.problem.pair_count, place)
            rows = Ragged.single(np.arange(self.problem.pair_count))
        return rows if within is None else rows.keep(self.groups.covered(within)[self.problem.pair_member(within.side)])

    def measure(self, measure: tree.Measure, sets: Sequence[Selection], within: Selection | None = None) -> Measure:
        """A count, sum, mean, min or max over those pairs."""
        assert measure.kind in ("count", "sum", "mean", "min", "max")
        problem, place = self.problem, measure.place
        rows = self.pairs(sets, place, within)
        sides = {each.side for each in [*sets, within] if each is not None}
        is_utility = measure.kind == "sum" and _is_utility(measure.of) and "resource" not in sides
        self._check_bundles(measure, is_utility)
        if measure.of is None:
            values = scatter(rows.index, 1.0, problem.pair_count)
        elif is_utility and problem.utility is None and problem.value_function:
            values = np.zeros(problem.pair_count)
        elif measure.kind in ("sum", "count") or not self.context.data.pins:
            values = self.values(measure.of, rows, condition=measure.kind == "count")
        else:
            found = self._values(measure.of, rows, condition=False)
            values, rows = np.nan_to_num(found), rows.keep(~np.isnan(found))
        kind = "sum" if measure.kind == "count" else measure.kind
        return Measure(kind, measure.text, values, rows, tuple(sets), is_utility)

    def utility_measure(self, place: Place, what: str) -> tree.Measure:
        """The `sum(utility)` that a statement means when it names no measure."""
        self.need("utility", place, what)
        return tree.Measure(
            "sum", tree.Reference(None, tree.Name("utility", place), place), None, "sum(utility)", place
        )

    def _check_bundles(self, measure: tree.Measure, is_utility: bool) -> None:
        """A cap or value function acts on an agent's whole bundle, so a total that cuts across it would ignore it."""
        cap = self.problem.utility_cap
        if is_utility or measure.kind not in ("sum", "mean") or not (cap or self.problem.value_function):
            return
        if measure.of is not None and any(map(_is_utility, walk(measure.of))):
            source = f"the cap on line {cap.rule.line}" if cap else "the value function"
            hint = "use plain sum(utility) over sets of agents, or read the uncapped column by its own name"
            raise ModelError(f"{source} acts on an agent's total, so it cannot apply here", measure.place, hint)


def _is_utility(expression: tree.Expression | None) -> bool:
    return isinstance(expression, tree.Reference) and expression.owner is None and expression.name.text == "utility"

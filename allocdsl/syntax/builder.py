"""Lark's tree of one statement -> ours. Each method is named after a rule of the grammar, and gets its children.

A rule needs no method if its node in tree.py has its name (`cap_utility`, CapUtility), and takes the children in order.
Nor does a rule in `_OPERATORS`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, cast

from lark import Token, Tree

from allocdsl.errors import ParseError, Place
from allocdsl.ir import Rule, SideName, Vocabulary
from allocdsl.syntax import tree
from allocdsl.syntax.lines import ModelText
from allocdsl.syntax.near_misses import FOR_EACH
from allocdsl.syntax.tree import Amount, Expression, Name, Operation, Selector, Source

Bounds = tuple[Amount | None, Amount | None]
_CALLED_MEASURES = ("count", "sum", "mean", "min", "max", "used")
_OPERATORS = {"conditional": "if", "disjunction": "or", "conjunction": "and", "opposite": "not", "negative": "neg"}
_MOST_SHARES = 60


class Builder:
    """Builds the nodes of one statement. It is no Lark Transformer, which would wrap our errors in its own."""

    def __init__(self, model: ModelText, offset: int, wording: str, place: Place, words: Vocabulary) -> None:
        self._model, self._offset = model, offset
        self._sides = {words.agent: "agent", words.resource: "resource"}
        self._rule = Rule(wording, place)
        self._span = (0, 0)  # of the node being built
        self._calls: dict[Place, str] = {}  # the text of each call so far

    def build(self, node: Any) -> Any:
        if not isinstance(node, Tree):
            return node
        children = [self.build(child) for child in node.children]
        self._span = (self._offset + node.meta.start_pos, self._offset + node.meta.end_pos)
        if node.data in _OPERATORS:
            return Operation(_OPERATORS[node.data], tuple(children), self._here)
        if hasattr(self, node.data):
            return getattr(self, node.data)(*children)
        return getattr(tree, node.data.title().replace("_", ""))(self._rule, *children)

    @property
    def _here(self) -> Place:
        return self._model.place(*self._span)

    def _place(self, token: Token) -> Place:
        start = self._offset + cast(int, token.start_pos)
        return self._model.place(start, start + len(token))

    def _gather(self, *children: Any) -> tuple[Any, ...]:
        return children

    names = keys = group_keys = shares = selectors = arguments = between = _gather

    def _pass_on(self, child: Any) -> Any:
        return child

    option_word = demand = _pass_on

    def name(self, token: Token) -> Name:
        if token[0] == '"':
            return Name(token[1:-1].replace('""', '"'), self._place(token), quoted=True)
        quoted = token[0] in "“”„"
        return Name(token[1:-1] if quoted else str(token), self._place(token), quoted)

    label = verb = profile = name

    def side(self, token: Token) -> SideName:
        return "agent" if token.type.startswith("AGENT") else "resource"

    member = side

    # Data

    def literal(self, *parts: Any) -> Name:
        return parts[0] if len(parts) == 1 else Name("-" + parts[1], self._here)

    def param(self, name: Name, value: Name) -> tree.Param:
        is_number = not value.quoted and value.text[0] in "-.0123456789"
        return tree.Param(self._rule, name, _finite(value.text, value.place) if is_number else value.text)

    def span(self, first: Name, last: Name) -> tree.Span:
        return tree.Span(first, last, self._here)

    def option(self, word: Token, *values: Name | tree.Span) -> tree.Option:
        if word in ("by", "per", "each"):
            raise ParseError(f'a source has no option "{word}"', self._place(word), FOR_EACH)
        return tree.Option(self.name(word), values)

    def source(self, token: Token, *options: tree.Option) -> Source:
        if token.type == "BLOCK":
            return Source("block", token[1:-1], options, replace(self._place(token), width=1))
        name = self.name(token)
        return Source("path" if name.quoted else "table", name.text, options, name.place)

    def members(self, side: SideName, given: Source | tuple[Name, ...]) -> tree.Members:
        if isinstance(given, Source):
            return tree.Members(self._rule, side, (), given)
        return tree.Members(self._rule, side, given, None)

    def pair_table(self, role: Token, *rest: Any) -> tree.PairTable:
        attribute = rest[1] if len(rest) == 3 else None
        return tree.PairTable(self._rule, cast(Any, str(role)), rest[-1], len(rest) > 1, attribute)

    def grouped_table(self, table: tree.PairTable, family: Name) -> tree.PairTable:
        return table._replace(family=family)

    def repeat(self, original: Name, value: Name, *values: Name | tree.Span) -> tree.Repeat:
        return tree.Repeat(self._rule, original, value, values)

    def listed_pin(self, label: Name | None, agents: tuple[Name, ...], to: tuple[Name, ...]) -> tree.Pin:
        return tree.Pin(self._labelled(label), agents, to, None)

    def table_pin(self, label: Name | None, source: Source) -> tree.Pin:
        return tree.Pin(self._labelled(label), (), (), source)

    def key(self, by: Expression, direction: Token | None) -> tree.Key:
        text = self._model.wording(*self._span).removesuffix(direction or "").strip()
        return tree.Key(by, direction == "desc", text)

    def lottery(self, _: Token, each: Token | None, weight: Expression | None) -> tree.Key:
        return tree.Key("each" if each else "once", False, self._model.wording(*self._span), weight)

    def who(self, selector: Selector, condition: Expression | None) -> tree.Who:
        plain = selector.name is not None and selector.kind == "named" and condition is None
        text = selector.name.text if plain and selector.name else self._model.wording(*self._span)
        return tree.Who(selector, condition, text.split(None, 2)[2] if condition and selector.kind == "all" else text)

    def list_share(self, percent: Expression, _: Token, who: tree.Who) -> tree.ListShare:
        return tree.ListShare(percent, who)

    def preferences_by(self, keys: tuple[tree.Key, ...]) -> tree.Ordering:
        return tree.Ordering(self._rule, "preferences", None, keys)

    def priorities_by(
        self, at: Selector | None, keys: tuple[tree.Key, ...], shares: tuple[tree.ListShare, ...] | None
    ) -> tree.Ordering:
        if shares and len(shares) > _MOST_SHARES:
            raise ParseError(f"a list can keep at most {_MOST_SHARES} shares", shares[_MOST_SHARES].percent.place)
        return tree.Ordering(self._rule, "priorities", at, keys, shares or ())

    # Groups

    def listed_group(self, name: Name, side: SideName, names: tuple[Name, ...] | None) -> tree.Group:
        return tree.Group(self._rule, name, side, names or (), None)

    def filtered_group(self, name: Name, side: SideName, condition: Expression) -> tree.Group:
        return tree.Group(self._rule, name, side, (), condition)

    def key_value(self, value: Token | Expression) -> Name | Expression:
        """A word, number or quoted text that stands alone is a column."""
        if isinstance(value, Token):
            return self.name(value)
        if isinstance(value, tree.Text):
            return Name(value.value, value.place, quoted=True)
        if isinstance(value, tree.Number):
            return Name(self._model.wording(*self._span), value.place)
        return value.name if isinstance(value, tree.Reference) and value.owner is None else value

    def group_key(self, value: Name | Expression, split: Name | None) -> tree.GroupKey:
        return tree.GroupKey(value, split)

    def time_key(self, start: Name | Expression, end: Name | Expression) -> tree.GroupKey:
        return tree.GroupKey(start, end=end)

    def links_by(self, name: Name, columns: tuple[Name, ...], *options: tree.Option) -> tree.Links:
        return tree.Links(self._rule, name, columns, options)

    def links_from(self, name: Name, matrix: Token | None, source: Source) -> tree.Links:
        return tree.Links(self._rule, name, source=source, matrix=matrix is not None)

    def links_all(self, name: Name, condition: Expression | None) -> tree.Links:
        return tree.Links(self._rule, name, condition=condition)

    def each_member(self, side: SideName, group: Name | None) -> Selector:
        return Selector("each", side, group, self._here)

    def each_group(self, family: Name) -> Selector:
        return Selector("family", None, family, self._here)

    def whole_side(self, side: SideName) -> Selector:
        return Selector("all", side, None, self._here)

    def one_member(self, side: SideName, name: Name) -> Selector:
        return Selector("member", side, name, self._here)

    def named(self, name: Name) -> Selector:
        return Selector("named", None, name, self._here)

    # Quotas

    def amount(self, value: Expression, percent: Token | None) -> Amount:
        return Amount(value, percent is not None)

    def exactly(self, amount: Amount, *others: Amount) -> Bounds | list[Amount]:
        return [amount, *others] if others else (amount, amount)

    def at_most(self, amount: Amount) -> Bounds:
        return None, amount

    def at_least(self, amount: Amount) -> Bounds:
        return amount, None

    def quota(
        self,
        soft: Token | None,
        label: Name | None,
        first: Selector,
        verb: Name,
        bounds: Bounds | list[Amount],
        second: Selector | None,
        weight: Expression | None,
        or_none: Token | None,
    ) -> tree.Quota:
        ends, listed = ((None, None), tuple(bounds)) if isinstance(bounds, list) else (bounds, ())
        rule = self._labelled(label)
        return tree.Quota(rule, bool(soft), first, verb, *ends, second, weight, bool(or_none), listed)

    def _labelled(self, label: Name | None) -> Rule:
        return replace(self._rule, label=label.text) if label else self._rule

    # Reserves

    def rounding(self, _: Token, direction: Token) -> Name:
        return self.name(direction)

    def reserve(
        self,
        label: Name | None,
        amount: Amount,
        rounding: Name | None,
        at: Selector | None,
        who: tree.Who,
        within: tuple[Name, ...] | None,
        after: Name | None,
        keys: tuple[tree.Key, ...] | None,
        *heirs: tree.Who,
    ) -> tree.Reserve:
        if amount.percent and rounding is None:
            hint = "write `rounded up` or `rounded down` after the share"
            raise ParseError("a share of the seats may not be a whole number", amount.value.place, hint)
        if rounding and not amount.percent:
            hint = "write it with %, or round a number with floor() or ceil()"
            raise ParseError("only a share of the seats is rounded", rounding.place, hint)
        ends = [heir.text == "nobody" and not (heir.selector.name and heir.selector.name.quoted) for heir in heirs]
        if any(ends[:-1]):
            place = heirs[ends.index(True) + 1].selector.place
            raise ParseError("`else nobody` leaves no seat for this group", place, "put `else nobody` last")
        direction, rule = cast(Any, rounding and rounding.text), self._labelled(label)
        heirs, keeps = heirs[: len(heirs) - sum(ends)], any(ends)
        return tree.Reserve(rule, amount.value, direction, at, who, within or (), after, keys or (), heirs, keeps)

    # Goals

    def sense(self, token: Token) -> bool:
        return token == "maximize"

    def fair(self, word: Token, *bracketed: Any) -> tuple[Name, Expression | None]:
        return self.name(word), bracketed[1] if bracketed else None

    def _measure(self, kind: str, of: Expression | None = None, **more: Any) -> tree.Measure:
        return tree.Measure(cast(Any, kind), of, None, self._model.wording(*self._span), self._here, **more)

    def whole_aggregate(self, word: Token, *bracketed: Any) -> tree.Measure:
        return self._measure(str(word), bracketed[1] if bracketed else None)

    def meetings(self, *parts: Any) -> tree.Measure:
        links, *rest = (part for part in parts if not isinstance(part, Token))
        return self._measure("together", rest[0] if rest else None, name=links)

    def violation(self, *parts: Any) -> tree.Measure:
        return self._measure("squared violation" if parts[0] == "squared" else "violation", name=parts[-1])

    def changes(self, _: Token, source: Source) -> tree.Measure:
        return self._measure("changes", source=source)

    def measure(self, aggregate: tree.Measure, selector: Selector | None) -> tree.Measure:
        return aggregate._replace(selector=selector, text=self._model.wording(*self._span), place=self._here)

    def measure_goal(self, maximize: bool, total: tree.Total) -> tree.MeasureGoal:
        if isinstance(total, tree.Reference) and total.name.text in ("utility", "rank", "priority"):
            hint = "a goal needs a measure, such as sum(utility) or max(rank)"
            raise ParseError(f'"{total.name.text}" is a value of one pair', total.place, hint)
        return tree.MeasureGoal(self._rule, maximize, total, self._rule.text[len("maximize") :].strip())

    def right_violation(self, *parts: Any) -> tree.Measure:
        if list(parts[:-1]) not in (["violation"], ["squared", "violation"]):
            raise ParseError(
                "this is no measure", self._here, "write: violation of LABEL, or squared violation of LABEL"
            )
        return self.violation(*parts)

    def right_changes(self, word: Token, source: Source) -> tree.Measure:
        if word != "changes":
            raise ParseError("this is no measure", self._here, 'to count only some pairs, write "for" and a group')
        return self.changes(word, source)

    def narrowed(self, written: tree.Total, selector: Selector) -> tree.Measure:
        if isinstance(written, tree.Reference) and written.owner is None and written.name.text in ("count", "used"):
            written = self._measure(written.name.text)
        if not isinstance(written := self._with_measures(written), tree.Measure):
            hint = "it follows the measure, as in: require count for each resource <= 30"
            raise ParseError('only a measure can have a "for"', selector.place, hint)
        return self.measure(written, selector)

    def _with_measures(self, node: Any) -> tree.Total:
        """Arithmetic in which each call such as `sum(x)` has become the measure that it spells."""
        if isinstance(node, tree.Call) and len(node.args) == 1 and node.function.text in _CALLED_MEASURES:
            return tree.Measure(cast(Any, node.function.text), node.args[0], None, self._calls[node.place], node.place)
        if isinstance(node, tree.Call) and node.function.text == "together":
            links, *of = node.args
            if not isinstance(links, tree.Reference) or links.owner or len(of) > 1:
                raise ParseError("this is no measure", node.place, "write: together(LINKS), or together(LINKS, VALUE)")
            return tree.Measure(
                "together", of[0] if of else None, None, self._calls[node.place], node.place, links.name
            )
        if isinstance(node, Operation | tree.Call):
            return node._replace(args=tuple(map(cast(Any, self._with_measures), node.args)))
        return cast(tree.Total, node)

    def fair_goal(
        self,
        maximize: bool,
        fair: tuple[Name, Expression | None],
        measure: tree.Measure | None,
        over: tuple[Selector, ...],
        weight: Expression | None,
    ) -> tree.FairGoal:
        return tree.FairGoal(self._rule, maximize, *fair, measure, over, weight)

    # Requirements and allowances

    def requirement(self, label: Name | None, demand: tree.Requirement) -> tree.Requirement:
        return demand._replace(rule=self._labelled(label))

    def threshold(self, measure: tree.Measure, comparison: Token, value: tree.Total) -> tree.Threshold:
        if comparison not in (">=", "<=", "=="):
            raise ParseError(f'a requirement cannot use "{comparison}"', self._place(comparison), "use >=, <= or ==")
        return tree.Threshold(self._rule, measure, str(comparison), self._with_measures(value))

    def signature(self, *counts: Expression) -> tree.Signature:
        return tree.Signature(self._rule, counts)

    def share_cap(self, comparison: Token, limit: Expression) -> tree.ShareCap:
        if comparison != "<=":
            raise ParseError("a share can only be capped", self._place(comparison), "write: require share <= 0.5")
        return tree.ShareCap(self._rule, limit)

    def axiom(self, token: Token) -> tree.Axiom:
        return tree.Axiom(self._rule, cast(Any, str(token)))

    def stable_best(self, side: SideName) -> tree.Axiom:
        return tree.Axiom(self._rule, "stable", "agents" if side == "agent" else "resources")

    def allow(self, _: Token, what: Token, *rest: Any) -> tree.Allow:
        if what == "poor" and rest[0] != "1":
            raise ParseError("the poor are one in K", self._place(rest[0]), "write it as 1/K, such as: allow poor 1/10")
        return tree.Allow(self._rule, cast(Any, str(what)), rest[-1] if rest else None)

    # Expressions

    def comparison(self, left: Expression, op: Token, right: Expression) -> Operation:
        return Operation(str(op), (left, right), self._here)

    product = term = right_term = comparison

    def sum(self, first: Expression, *rest: Any) -> Operation:
        """One flat sum, so that a long one does not count as deep."""
        signed = zip(rest[::2], rest[1::2], strict=True)
        terms = (term if sign == "+" else Operation("neg", (term,), term.place) for sign, term in signed)
        return Operation("+", (first, *terms), self._here)

    total = right_total = sum

    def in_list(self, value: Expression, negated: Token | None, options: tuple[Expression, ...]) -> Operation:
        test = Operation("in", (value, *options), self._here)
        return Operation("not", (test,), self._here) if negated else test

    def in_group(self, member: Expression, negated: Token | None, group: Name) -> Expression:
        if isinstance(member, tree.Reference) and member.owner is None:
            member = member._replace(name=self._standard(member.name))
        test = tree.Membership(member, group, self._here)
        return Operation("not", (test,), self._here) if negated else test

    def number(self, token: Token) -> tree.Number:
        return tree.Number(_finite(token, self._here), self._here)

    def text(self, token: Token) -> tree.Text:
        return tree.Text(self.name(token).text, self._here)

    def bare(self, token: Token) -> tree.Reference:
        return tree.Reference(None, self.name(token), self._here)

    def qualified(self, owner: Token, name: Name) -> tree.Reference:
        return tree.Reference(self._standard(self.name(owner)), name, self._here)

    def _standard(self, owner: Name) -> Name:
        """The `agent` that `pupil` stands for."""
        return owner if owner.quoted else owner._replace(text=self._sides.get(owner.text, owner.text))

    def call(self, function: Token, args: tuple[Expression, ...]) -> tree.Call:
        self._calls[self._here] = self._model.wording(*self._span)
        return tree.Call(self.name(function), args, self._here)


def _finite(text: str, place: Place) -> float:
    if not math.isfinite(number := float(text)):
        raise ParseError("this number is too large", place, "for no limit, leave the bound out")
    return number

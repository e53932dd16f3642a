"""What may be typed next: the keywords that the parser would accept there, and names from the model and its tables."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Literal, NamedTuple

from lark import Token, UnexpectedInput

from allocdsl.api.model import Model
from allocdsl.compiler.data.attribute import Attribute
from allocdsl.compiler.expressions import FUNCTIONS
from allocdsl.compiler.groups import declarations
from allocdsl.compiler.references import ENDS, PAIR_VALUES
from allocdsl.errors import AllocError, Diagnostic
from allocdsl.ir import Vocabulary
from allocdsl.syntax.lines import ModelText
from allocdsl.syntax.parser import lark_parser, own_words, tokens_of
from allocdsl.tables import OPTIONS

Kind = Literal["keyword", "column", "group", "param", "function", "member"]
_MOST_MEMBERS = 200
# A text is cut into comments, finished quotations and the rest, so as to find the name that is begun at its end.
_PIECE = re.compile(r'#.*|"[^"]*"|(?P<begun>"[^"]*$|\w+$)|\w+|.')


class Suggestion(NamedTuple):
    """`text` is what is typed, with quotes if it needs them."""

    text: str
    kind: Kind
    detail: str = ""


def complete(text: str, line: int, column: int, model: Model | None) -> tuple[int, list[Suggestion]]:
    """The column at which the word under the cursor starts, and what may stand there. Both count from 0."""
    source = ModelText(text, "")
    lines = source.text.split("\n")
    typed = lines[line][:column] if line < len(lines) else ""
    last = [None, *_PIECE.finditer(typed)][-1]
    start = last.start() if last and last["begun"] else len(typed)
    begun = _statement_so_far("\n".join([*lines[:line], typed[:start]]))
    if begun is None:
        return start, []
    words = model.problem.vocabulary if model else Vocabulary()
    with suppress(AllocError):
        words = own_words(source)
    parser = lark_parser().parse_interactive(begun)
    try:
        tokens = list(tokens_of(parser, words))
    except UnexpectedInput:
        return start, []
    accepted = parser.accepts()
    found = [*_keywords(accepted, words), *(_names(tokens, accepted, words, model) if "WORD" in accepted else ())]
    return start, list({each.text: each for each in found}.values())


def _statement_so_far(before: str) -> str | None:
    """None inside a comment or a block. A word and closing brackets are added, to see which statement takes them."""
    padded = ModelText(before + " x" + ")" * before.count("("), "")
    last = [None, *padded.statements()][-1]
    if last is None or isinstance(last, Diagnostic) or last[1] < len(padded.text):
        return None
    return before[last[0] :]


def _keywords(accepted: set[str], words: Vocabulary) -> Iterator[Suggestion]:
    for terminal in sorted(lark_parser().terminals, key=lambda each: each.name):
        spelled = terminal.pattern.value.replace(r"\s+", " ").removesuffix(r"\b")
        if terminal.name in accepted and re.fullmatch(r"\w[\w ]*", spelled):
            yield Suggestion(words.word(spelled), "keyword")


def _names(tokens: list[Token], accepted: set[str], words: Vocabulary, model: Model | None) -> Iterator[Suggestion]:
    if "TRANSPOSED" in accepted:  # after a source, a word is an option
        yield from (Suggestion(option, "keyword") for option in OPTIONS)
        return
    owners = _columns(model, words) if model else {}
    if tokens[-1] == ".":
        yield from owners.get(tokens[-2], ())
        return
    if in_expression := "LPAR" in accepted:
        yield from (Suggestion(name, "keyword") for name in (words.agent, words.resource, "pair", *PAIR_VALUES))
        yield from (Suggestion(name, "function") for name in FUNCTIONS)
    if model is None:
        return
    for declared in declarations(model.source.statements):
        yield Suggestion(_written(declared.name.text), "group", declared.rule.text)
    if tokens[-1].type == "EACH":
        return
    yield from (column for columns in owners.values() for column in columns)
    if in_expression:
        yield from (Suggestion(_written(name), "param", f"param = {value}") for name, value in model.params.items())
        return
    problem = model.problem
    yield from (Suggestion(_written(q.rule.label), "group", q.rule.text) for q in problem.quotas if q.rule.label)
    for side, word in ((problem.resources, words.resource), (problem.agents, words.agent)):
        if len(side) <= _MOST_MEMBERS:
            yield from (Suggestion(_written(name), "member", word) for name in side.named(side.input_order))


def _columns(model: Model, words: Vocabulary) -> dict[str, list[Suggestion]]:
    """By each word that may stand before a dot."""

    def listed(columns: Mapping[str, Attribute], *built_in: str) -> list[Suggestion]:
        own = [Suggestion(_written(each.title), "column", f"column of {each.origin}") for each in columns.values()]
        return [*(Suggestion(name, "column") for name in built_in), *own]

    data = model.compiled.data
    owners = {
        **{name: listed(columns, "name", "size") for name, columns in model.compiled.family_columns.items()},
        **dict.fromkeys(("agent", words.agent, *ENDS), listed(data.agents.columns, "name")),
        **dict.fromkeys(("resource", words.resource), listed(data.resources.columns, "name")),
    }
    return owners | {"pair": listed(data.pair_columns, *PAIR_VALUES)}


def _written(name: str) -> str:
    return name if name.isidentifier() else '"' + " ".join(name.replace('"', '""').split()) + '"'

"""Runs Lark over each statement, and gathers all the errors."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedInput
from lark.lark import PostLex

from allocdsl import limits
from allocdsl.errors import Diagnostic, ParseError, Place
from allocdsl.syntax import tree
from allocdsl.syntax.builder import Builder
from allocdsl.syntax.lines import ModelText

_MOST_ERRORS = 20


def parse(text: str, file: str = "<model>") -> tuple[tree.Statement, ...]:
    """The statements of a model. Raises ParseError with one diagnostic for each that is wrong."""
    limits.check(len(text), limits.MODEL_BYTES, "characters in the model", Place(file), "move its data to files")
    model = ModelText(text, file)
    statements: list[tree.Statement] = []
    errors: list[Diagnostic] = []
    for stretch in model.statements():
        if isinstance(stretch, Diagnostic):
            errors.append(stretch)
            continue
        hint = "one statement can cover many: use `each`, a family of groups, or a table"
        limits.check(len(statements) + 1, limits.STATEMENTS, "statements", model.place(*stretch), hint)
        try:
            statements.append(_statement(model, *stretch))
        except ParseError as error:
            errors += error.diagnostics
        if len(errors) >= _MOST_ERRORS:
            break
    if errors:
        raise ParseError(errors)
    return tuple(statements)


def grammar_path() -> Path:
    """The grammar: beside this module in a wheel, under grammars/ in a checkout."""
    here = Path(__file__).parent
    return here / "alloc.lark" if (here / "alloc.lark").exists() else here.parents[1] / "grammars" / "alloc.lark"


class _WholeWords(PostLex):
    """Makes the lexer read a whole word everywhere, so that `format` is never `for mat`."""

    always_accept = ("WORD",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        return stream


@cache
def lark_parser() -> Lark:
    # Building the tables takes longer than solving a small model. They are kept beside our bytecode, where only
    # someone who could change our code can write; Lark's default is the shared temporary folder.
    folder = Path(__file__).parent / "__pycache__"
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    kept = str(folder / f"alloc.{sys.implementation.cache_tag}.lark") if folder.is_dir() else False
    grammar = grammar_path().read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", propagate_positions=True, postlex=_WholeWords(), cache=kept)


def _statement(model: ModelText, start: int, end: int) -> tree.Statement:
    place = model.place(start, end)
    wording = model.wording(start, end)
    limits.check(len(wording), limits.STATEMENT_CHARACTERS, "characters in one statement", place, "use a table")
    try:
        parsed = lark_parser().parse(model.text[start:end])
    except UnexpectedInput as error:
        from allocdsl.syntax.hints import diagnose

        raise ParseError([diagnose(error, lark_parser(), model, start, end)]) from None
    limits.check(_depth(parsed), limits.NESTING_DEPTH, "levels of nesting", place, "put the cases in a table")
    return Builder(model, start, wording, place).build(parsed)


def _depth(parsed: Tree[Token]) -> int:
    level, depth = [parsed], 0
    while level:
        level, depth = [child for node in level for child in node.children if isinstance(child, Tree)], depth + 1
    return depth

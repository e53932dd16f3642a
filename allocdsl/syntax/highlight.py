"""A Pygments lexer for .alloc files. grammars/alloc.tmLanguage.json does the same for editors."""

from __future__ import annotations

from typing import Any, ClassVar

from pygments.lexer import RegexLexer, words
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text, Whitespace

STATEMENTS = (
    "param agents resources utility pairs preferences priorities eligible cap group groups soft quota maximize "
    "minimize require allow"
)
CONNECTIVES = (
    "from matrix by at where asc desc lottery each agent resource split gets takes exactly most least to weighted none "
    "of over for if then else and or not in"
)
BUILT_IN = (
    "count sum mean min max leximin leximax nash ces welfare top_ranks bottom_ranks violation changes together "
    "signature proportional share satisfactory stable pareto_optimal envy_free ef1 efx ef11 near_envy_free extra_seats "
    "slack transfers poor fractions rank priority pair abs floor ceil sqrt log contains is_blank"
)
OPTIONS = "sheet key columns choices transposed default blank encoding decimal header separator dates repeats unknown"

_STRING = r'"(?:[^"\n]|"")*"|[“”„][^“”„\n]*[“”]'


class AllocLexer(RegexLexer):  # type: ignore[misc]
    name = "allocdsl"
    aliases = ("alloc", "allocdsl")
    filenames = ("*.alloc",)

    tokens: ClassVar[dict[str, list[Any]]] = {
        "root": [
            (r"\s+", Whitespace),
            (r"#.*", Comment.Single),
            (_STRING, String),
            (r"\{", Punctuation, "block"),
            (r"(?<=\.)\w+", Name.Attribute),
            (r"\w+(?=\s*:)", Name.Label),
            (words(STATEMENTS.split(), suffix=r"\b"), Keyword.Declaration),
            (words(f"{CONNECTIVES} {OPTIONS}".split(), suffix=r"\b"), Keyword),
            (words(BUILT_IN.split(), suffix=r"\b"), Name.Builtin),
            (r"\d[\d_]*(?:\.\d+)?(?:[eE][-+]?\d+)?", Number),
            (r"\w+", Name),
            (r"[-+*/%<>=!]+", Operator),
            (r"[(),.:]", Punctuation),
            (r".", Text),
        ],
        "block": [
            (r"\}", Punctuation, "#pop"),
            (r"#.*", Comment.Single),
            (r'"[^"\n]*"', String),
            (r'[^}"#]+|"', Text),
        ],
    }

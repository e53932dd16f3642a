"""Lark's syntax error -> a message and a hint that a person can act on."""

from __future__ import annotations

import re
import unicodedata

from lark import Lark, UnexpectedInput, UnexpectedToken

from allocdsl.errors import Diagnostic, did_you_mean
from allocdsl.syntax.lines import ModelText
from allocdsl.syntax.near_misses import meant

_DESCRIBED = {
    "WORD": "a name",
    "STRING": '"quoted text"',
    "NUMBER": "a number",
    "BLOCK": "a { block }",
    "COMPARISON": "a comparison",
    "OR_NONE": '"or none"',
    "$END": "the end of the line",
}
_REPLACEMENTS = {"≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "×": "*", "÷": "/"}
_REPLACEMENTS |= {"[": "(", "]": ")", "&": "and", "|": "or", "!": "not", "％": "%", "，": ",", "：": ":", "（": "("}
_GOAL_WORDS = ["count", "sum", "mean", "min", "max", "used", "violation", "squared", "changes", "top_ranks"]
_GOAL_WORDS += ["bottom_ranks", "leximin", "leximax", "nash", "ces", "welfare", "spread"]
_OPERATORS = {"+", "-", "*", "/", ".", "(", "and", "or", "not", "in"}

# Common slips: how the statement reads up to the fault, how it goes on, and what to say.
_SLIPS = [
    (r"", r"['‘’`«]", 'text goes between double quotes: "like this"'),
    (r"", r'["“”„](?![^"“”\n]*["“”])', "this quote is never closed on its line"),
    (r"", r'"[^"\n]*[“”]|[“”„][^“”\n]*"', 'use a straight quote " at both ends'),
    (r"", r";", "write one statement a line, with no semicolon"),
    (r"^$", r"//|/\*|--", "a comment starts with #"),
    (r"^$", r"\{", "a block opens on the line of its statement"),
    (r"\d$", r",\d", "write numbers without separators (30000), and decimals with a point"),
    (r"^quota|^soft", r"[<>=]", "a bound is: exactly 1, at most 1, at least 1, or 1 to 3"),
    (r"^(?:soft )?quota.*\b(?:gets|takes) [^ ]+$", r"$|from|weighted", "say exactly, at most or at least before it"),
    (r"\bat (?:least|most) ", r"(?:and )?at (?:least|most)", "give both bounds as a range, such as: 2 to 4"),
    (r"^(?:soft )?quota.*(?:each \w+|agents|resources)$", r"where", "name the group first: group g = agents where ..."),
    (r"^m..imize (?:spread|range|variance|std\w*|deviation|difference|gap|imbalance)\b(?!.*\bover\b)", r"",
     "to even out totals, write: minimize spread of MEASURE over each resource"),
    (r"^require\b.*\b(?:spread|range)$|^require$", r"spread|range",
     "spread is a goal: minimize spread of count over each resource"),
    (r"\bviolation of \w+$", r"\^|\*\*|squared?\b", "write: squared violation of LABEL"),
    (r"\bviolation of \w+ ?\*$", r"\*", "write: squared violation of LABEL"),
    (r"^m..imize.* squares?d?$", r"", "write: squared violation of LABEL"),
    (r"^(?:m..imize|require).* (?:violations?|penalty)$", r"", "name a soft quota by its label: violation of LABEL"),
    (r"^(?:m..imize|require).* (?:used|opened|open)$", r"agents|resources|each|of", "write: used for resources"),
    (r"^require (?!.*[<>=]=.*\)$)[^<>=]*$|^require .*\)$", r"[-+*/]",
     "the left side is one measure; put the rest on the right, as in: require count(A) >= 2 * count(B) + 1"),
    (r"^m..imize .*[-+*/].*", r"over\b", "a goal with `over` takes one measure: maximize min of count over each agent"),
    (r"", r"=[<>]", 'write "<=" or ">="'),
    (r"\b(?:where|if|require|count\()", r"=[^=]", 'compare with "=="'),
    (r"[<>]=? ?[\w.]+$", r"[<>]", 'join two comparisons with "and"'),
    (r"\*$|[\w)]$", r"\^|\*", "there is no power operator: multiply, or use sqrt"),
    (r"^pairs matrix$", r"\{", 'name the attribute first, as in: pairs matrix score { ... }'),
    (r"^pairs matrix from$", r"", 'name the attribute first, as in: pairs matrix score from "scores.csv"'),
    (r"\bfrom \w+$", r"[./\\-]", 'a path goes between double quotes: from "students.csv"'),
    (r'^(?:agents|resources|group .*=) (?!from|.*\bwhere\b).*[\w"]$', r"[-.'\w]",
     'put commas between names, and quotes around a name with spaces or punctuation: "Ann Lee"'),
    (r"^m..imize (?:min|leximin|nash|max|leximax)$", r"$", "say among whom, such as: over each agent"),
    (r"\bif\b.*\bthen\b(?!.*\belse\b)", r"$|\)", 'every "if" needs an "else"'),
    (r",$", r"$", "remove the last comma"),
]  # fmt: skip


def diagnose(error: UnexpectedInput, parser: Lark, model: ModelText, start: int, end: int) -> Diagnostic:
    """The diagnostic for a fault in the statement between `start` and `end`."""
    at_end = isinstance(error, UnexpectedToken) and error.token.type == "$END"
    at = end if at_end else start + (error.pos_in_stream or 0)
    after = model.text[at : min(end, at + 200)]
    found = next(re.finditer(r'(?s)\w+|"[^"\n]*"|[<>=!]+|.|$', after)).group()
    expected = _expected(error, parser)
    keywords = [word.strip('"') for word in expected if re.fullmatch(r'"\w+"', word)]
    if at_end:
        message = "this statement ends too soon"
    elif at == start:
        message = f"no statement starts with {_shown(found)}"
    else:
        message = f"did not expect {_shown(found)} here"
    before = model.wording(start, at).strip()
    ends = before[:300] + before[300:][-300:]
    if (misspelt := re.fullmatch(r"m..imize (\w+)", before)) and misspelt[1] not in _GOAL_WORDS:
        keywords, mistaken = _GOAL_WORDS, misspelt[1]  # it was read as a factor's name
    else:
        mistaken = found
    hint = (
        (found in _REPLACEMENTS and f'write "{_REPLACEMENTS[found]}" in its place')
        or (mistaken.lower() in keywords and f'keywords are in lower case: "{mistaken.lower()}"')
        or meant(model.wording(start, end))
        or did_you_mean(mistaken, keywords)
        or next((slip for lead, rest, slip in _SLIPS if re.match(rest, after) and re.search(lead, ends)), "")
        or _listing(expected)
    )
    return Diagnostic(message, model.place(at, at + max(1, len(found))), hint)


def _expected(error: UnexpectedInput, parser: Lark) -> list[str]:
    patterns = {terminal.name: terminal.pattern.value for terminal in parser.terminals}
    accepted = error.interactive_parser.accepts() - {"LABEL"}
    return sorted(_DESCRIBED.get(name) or f'"{patterns[name]}"' for name in accepted)


def _listing(expected: list[str]) -> str:
    if '"*"' in expected:
        expected = [*(each for each in expected if each.strip('"') not in _OPERATORS), "an operator"]
    return "expected " + (expected[0] if len(expected) == 1 else f"{', '.join(expected[:-1])} or {expected[-1]}")


def _shown(found: str) -> str:
    if len(found) == 1 and not (found.isascii() and found.isprintable()) and not found.isalnum():
        return f"the character U+{ord(found):04X} ({unicodedata.name(found, 'unnamed').lower()})"
    return found if found.startswith('"') and len(found) > 1 else f'"{found}"'

"""Random models: statements drawn from the grammar, and the examples with a few words changed."""

import re
from collections import defaultdict
from functools import cache
from pathlib import Path

from allocdsl.syntax.parser import lark_parser
from allocdsl.tables import OPTIONS

SIDES = """
param k = 2
param word = "x"
agents {
  name, age, town, born,       local
  ann,  30,  x,    2001-02-03, yes
  bob,  0,   x;y,  1999-12-31, no
  cy,   -4,  ,     2010-01-01, no
}
resources {
  name,  seats, kind
  north, 2,     day
  south, 1,     night
}
group old = agents where age > 1
group nobody = agents where age > 99
groups town = agents by town split ";"
groups kind = resources by kind {
  name,  most
  day,   1
  night, 2
}
"""
EXTRAS = [
    "utility matrix {\nwho, north, south\nann, 1, 2.5\nbob, 0,\ncy, 3, 1\n}",
    "preferences {\nann: north > south\nbob: north = south\ncy: south\n}",
    "priorities by age desc, lottery",
    "pairs {\na, r, minutes\nann, north, 5\nbob, south, -1\n} default 0",
    "quota each agent gets at most 1",
    "quota each resource takes at most seats",
    "soft quota mix: each resource takes 40% to 60% from old\nminimize violation of mix",
]
TABLES = {"t": [("ann", "north", 1), ("bob", "south", 2)], "people": {"name": ["ann", "bob"], "height": [1.5, None]}}

_NUMBERS = ["0", "1", "1", "2", "3", "0.5", "100", "1e15", "1e-300", "1e308", "1e999", "99999999999999999999", "007"]
_VALUES = ["age", "seats", "k", "utility", "rank", "priority", "minutes", "town", "born", "local", "word", "u", "name"]
_SETS = ["old", "nobody", "town", "kind", "ann", "north", "mix"]
_STRINGS = ['""', '"x"', '"ann"', '"2001-02-03"', '"yes"', '";"', '"1"', '"a ""b"""', "“day”", '"t.csv"']
_BLOCKS = [
    "{}",
    "{ ann: north }",
    "{\nagent, resource\nann, north\n}",
    "{\nname, most\nx, 1\n}",
    "{\na,r,v\ncy,south,1\n}",
]
_WORDS = {
    "call": ["abs", "min", "max", "floor", "ceil", "sqrt", "log", "contains", "is_blank", "nope"],
    "qualified": ["agent", "resource", "pair", "kind", "town"],
    "bare": [*_VALUES[:7] * 3, *_VALUES, "agent", "resource"],
    "source": list(TABLES),
}
_SAMPLES = {
    "NUMBER": _NUMBERS,
    "STRING": _STRINGS,
    "BLOCK": _BLOCKS,
    "COMPARISON": ["<=", ">=", "==", "!=", "<", ">"],
    "OR_NONE": ["or none"],
    "LABEL": ["mix", "seats", '"a label"', "7"],
}
_NESTING = ("value", "expression", "disjunction", "conjunction", "negation", "comparison", "sum", "product", "factor")
_NOISE = [*'{}()",.:#%=<>-/\\\n\t\0', "“", "\xa0", "\u202e", "\ud800", "٣", "²", "İ", "💥"]


@cache
def _grammar():
    rules = defaultdict(list)
    for rule in lark_parser().rules:
        rules[str(rule.origin.name)].append(rule)
    return rules, {terminal.name: terminal.pattern.value for terminal in lark_parser().terminals}


def statement(random):
    return " ".join(_expand("start", random, 0, ""))


def _expand(name, random, depth, context):
    rules, literals = _grammar()
    if name == "WORD":
        inside = list(OPTIONS) if "option" in context else _WORDS.get(context)
        return [random.choice(inside or ([*_VALUES, "most"] if context == "attribute" else _SETS * 8 + _VALUES))]
    if name not in rules:
        return [random.choice(_SAMPLES[name]) if name in _SAMPLES else literals[name]]
    # Short expansions grow likelier with depth, so that a statement ends, and often means something.
    weights = [_weight(rule, depth) for rule in rules[name]]
    rule = random.choices(rules[name], weights)[0]
    if name != "name":
        context = str(rule.alias or name)
    elif context == "qualified":
        context = "attribute"
    return [word for symbol in rule.expansion for word in _expand(str(symbol.name), random, depth + 1, context)]


def _weight(rule, depth):
    first = rule.expansion[0].name if rule.expansion else ""
    if rule.origin.name in ("start", "name", "atom"):
        return {
            "quota": 6,
            "goal": 8,
            "requirement": 5,
            "WORD": 4,
            "NUMBER": 6 if rule.origin.name == "atom" else 0.3,
        }.get(first, 0.5) / len(rule.expansion)
    return 1 / max(1, len(rule.expansion)) ** min(depth, 3 if rule.origin.name in _NESTING else 0.5)


def from_grammar(random):
    lines = [extra for extra in EXTRAS if random.random() < 0.7]
    lines += [statement(random) for _ in range(random.choice([1, 1, 2]))]
    random.shuffle(lines)
    return SIDES + "\n".join(lines)


@cache
def examples():
    """Each example's folder and text."""
    found = sorted((Path(__file__).parents[2] / "examples").glob("*/*.alloc"))
    return [
        (Path(__file__).parent, SIDES + "\n".join(EXTRAS)),
        *((file.parent, file.read_text("utf-8")) for file in found),
    ]


def mutated(text, random):
    pieces = re.findall(r'"[^"\n]*"|[\w.]+|\s+|.', re.sub(r"(?m)^#.*\n", "", text))
    for _ in range(random.choice([1, 1, 2, 4])):
        at = random.choice([at for at, piece in enumerate(pieces) if piece.strip(" ")] or [0])
        pool = random.choice([_NUMBERS, _STRINGS, _NOISE, pieces, pieces, [""], [f"\n{statement(random)}\n"]])
        pieces[at] = random.choice(pool) + (pieces[at] if random.random() < 0.2 else "")
    return "".join(pieces)

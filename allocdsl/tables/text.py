"""Text normalisation: the foldings under which two texts mean the same thing, and their spelling in messages."""

from __future__ import annotations

import re
from unicodedata import normalize

SPACES = (
    " \t\n\r\v\f\x85\xa0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a"
    "\u200b\u200e\u200f\u2028\u2029\u202f\u205f\u2060\u3000\ufeff"
)
_WHOLE_WITH_POINT = re.compile(r"(-?[0-9]+)\.0+")
_YES = ("yes", "y", "true", "t", "1", "on", "ja", "wahr", "oui", "vrai", "si", "sí", "sì", "verdadero", "vero", "sim")
_NO = ("no", "n", "false", "f", "0", "off", "nein", "falsch", "non", "faux", "falso", "não", "nee", "nej")
_TRUTHS = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
_TICKS = ("ok", "x", "✓", "✔", "✔️", "☑", "✅", "available")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SPELLED = re.compile(r"\\(?:[nrt]|x(?:[0189][0-9a-f]|7f)|u202[89a-e]|u206[6-9])")
_LONGEST_SHOWN = 60


def fold_text(text: str) -> str:
    """`text` without regard to case, outer spaces, Unicode form, or the `.0` after a whole number."""
    text = _fold(text)
    integral = _WHOLE_WITH_POINT.fullmatch(text) if "." in text else None
    return integral[1] if integral else text


def fold_name(text: str) -> str:
    """As `fold_text`, and without a whole number's leading zeros."""
    text = fold_text(text)
    return text.lstrip("0") or "0" if text.isdigit() else text


def fold_column(text: str) -> str:
    """A header without regard to case or control characters, even as messages spell them. A space matches `_`."""
    if "\\" in text:
        text = _SPELLED.sub(lambda match: match[0].encode().decode("unicode_escape"), text)
    if not text.isprintable():
        text = _CONTROL.sub("", " ".join(text.split()))
    return "_".join(_fold(text).split())


def composed(text: str) -> str:
    """`text` with accents joined to their letters and plain spaces, so that how a file was saved decides no lottery."""
    return text if text.isascii() else normalize("NFC", text).replace("\xa0", " ")


def truth_number(text: str) -> float | None:
    """1 for a spelling of yes, 0 for one of no, and None for anything else."""
    return _TRUTHS.get(fold_text(text))


def is_tick(text: str) -> bool:
    """Whether `text` is a mark such as OK, which is text, but counts as yes where a condition is wanted."""
    return fold_text(text) in _TICKS


def number_text(number: float) -> str:
    """A number as a spreadsheet shows it: 7.0 is "7"."""
    return str(int(number)) if abs(number) < 1e16 and number == int(number) else repr(number)


def quoted(text: str) -> str:
    """`text` in quotes, cut short enough for a message."""
    return f'"{text}"' if len(text) <= _LONGEST_SHOWN else f'"{text[: _LONGEST_SHOWN - 3]}..."'


def _fold(text: str) -> str:
    if text.isascii():
        return text.strip().lower()
    return normalize("NFKC", normalize("NFKC", text).casefold()).strip(SPACES)

"""Cuts a formula into numbers, names and symbols. What is out of place is the grammar's concern."""

from __future__ import annotations

import re
from itertools import accumulate

from qnopt.errors import ProblemError
from qnopt.language.syntax import Span, Text

KEYWORDS = frozenset({"for", "in", "if", "and", "or", "not"})
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ"
END = ""  # the token after the last

# The point of `1..N` does not belong to the 1.
NUMBER = r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

# Unicode counts ² and ½ among the characters of words, and leaves out the bar of x̄.
_NOT_IN_NAMES = SUPERSCRIPTS + "¼-¾⅐-⅞"
_LETTERS = rf"(?:[^\W{_NOT_IN_NAMES}]|[\u0300-\u036f])"
_NAME = rf"[^\W\d{_NOT_IN_NAMES}]{_LETTERS}*(?:\.{_LETTERS}+)*"  # R writes Solar.R
_QUOTED = r"""(?:"[^"]*"|(?<![\w)\]])'[^']*')"""  # after a name, ' was meant as a transpose
_SYMBOL = r"\.\.\.?|\*\*|[<>=!]=|=[<>]|<>|\.(?:inf|Inf|INF)\b"
_TOKEN = re.compile(rf"({_NAME}|{_SYMBOL}|{NUMBER}|{_QUOTED}|\S)")
_IS_NAME = re.compile(_NAME).fullmatch
_IS_NUMBER = re.compile(NUMBER).fullmatch

# One character for one, so that offsets stay true. The last three are invisible.
_PASTED = str.maketrans("−×·⋅∗“”„‘’\u200b\u2060\ufeff", '-****"""\'\'   ')
_SPELLINGS = {
    **{"**": "^", "=": "==", "≤": "<=", "≥": ">=", "⩽": "<=", "⩾": ">=", "≠": "!="},
    **{".Inf": ".inf", ".INF": ".inf"},
}


def is_name(word: str) -> bool:
    return word not in KEYWORDS and _IS_NAME(word) is not None


def is_number(word: str) -> bool:
    return _IS_NUMBER(word) is not None


def is_quoted(word: str) -> bool:
    return len(word) > 1 and word[0] in "\"'"


class Tokens:
    """The words of a text in their standard spelling, then END, with the offsets of each.

    Parallel lists, because an object for each token would double the time that parsing takes.
    """

    def __init__(self, text: Text, length: int | None = None) -> None:
        string = text.string[:length]
        if not string.isascii():
            string = string.translate(_PASTED)
        gaps_and_words = _TOKEN.split(string)
        offsets = list(accumulate(map(len, gaps_and_words)))
        written = gaps_and_words[1::2]
        last = len(string.rstrip())
        self.text = text
        self.words: list[str] = [*map(_SPELLINGS.get, written, written), END]
        self.starts = [*offsets[:-1:2], last]
        self.ends = [*offsets[1::2], last]

    def span(self, first: int, last: int) -> Span:
        return Span(self.text, self.starts[first], self.ends[last])

    def written(self, at: int) -> str:
        """A token as the user spelt it."""
        return self.text.string[self.starts[at] : self.ends[at]]

    def refusal(self, at: int, cause: str, hint: str | None = None) -> ProblemError:
        return ProblemError(cause, self.span(at, at).place, hint)

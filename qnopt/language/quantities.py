"""Reads the unit that follows a number, as in 9.81 m/s^2. It has no blanks in it.

unit   = (factor | "1") {("*" | "/") factor}
factor = (name | "(" unit ")") ["^" exponent]
"""

from __future__ import annotations

from qnopt.errors import ProblemError
from qnopt.language.syntax import Quantity, Span, Text
from qnopt.language.tokens import END, KEYWORDS, Tokens, is_name, is_number
from qnopt.language.units import CURRENCY_SIGNS, Powers, Unit, hint_for_unknown, is_unit, unit_of

Reading = tuple[Powers, int]  # the words with their exponents, and the token after them

_SIGNS = {"*": 1, "/": -1}
_DEGREES = {"C": "degC", "F": "degF"}
_DEEPEST = 3  # brackets


def quantity_at(tokens: Tokens, at: int, magnitude: float) -> tuple[Quantity, int] | None:
    """Read the number at this token with its unit, if one follows. Return the next token too."""
    following = tokens.words[at + 1]
    if following == "(" or (following != "%" and _touches(tokens, at + 1)):
        return None
    if not (found := _product(tokens, at + 1)):
        return None
    words, after = found
    unit = _unit(words, tokens.span(at + 1, after - 1))
    return Quantity(
        tokens.span(at, after - 1), unit.to_si(magnitude), magnitude, unit, words
    ), after


def parse_unit(text: Text) -> Unit:
    return closing_unit(Tokens(text), 0)


def closing_unit(tokens: Tokens, at: int) -> Unit:
    """Read the rest of the tokens as a unit."""
    words, after = _product(tokens, at) or ((), at)
    if words and tokens.words[after] == END:
        return _unit(words, tokens.span(at, after - 1))
    for k, word in enumerate(tokens.words[after:-1], after):
        if (is_name(word) or word in ("in", *CURRENCY_SIGNS)) and not is_unit(word):
            raise tokens.refusal(k, f"'{word}' is not a unit", hint_for_unknown(word))
    hint = "write it without blanks, as in kN*m, kg/m^3 or J/(mol*K)"
    raise tokens.refusal(after, "a unit cannot be read here", hint)


def _unit(words: Powers, span: Span) -> Unit:
    try:
        return unit_of(words)
    except ValueError as error:
        raise ProblemError(str(error), span.place, "write a plain number") from None


def _touches(tokens: Tokens, at: int) -> bool:
    return tokens.words[at] != END and tokens.ends[at - 1] == tokens.starts[at]


def _product(tokens: Tokens, at: int, depth: int = 0) -> Reading | None:
    """Take as many factors as are units. In 2 mm*x, the x is left to the formula."""
    is_inverse = tokens.words[at : at + 2] == ["1", "/"]
    if not (found := ((), at + 1) if is_inverse else _factor(tokens, at, depth)):
        return None
    words, at = found
    while (sign := _SIGNS.get(tokens.words[at])) and _touches(tokens, at):
        if not (_touches(tokens, at + 1) and (found := _factor(tokens, at + 1, depth))):
            break
        words, at = words + tuple((word, sign * power) for word, power in found[0]), found[1]
    return (words, at) if words else None


def _factor(tokens: Tokens, at: int, depth: int) -> Reading | None:
    word, after = tokens.words[at], at + 1
    if word == END or word in KEYWORDS:
        return None
    words: Powers = ((word, 1.0),)
    following = tokens.words[after]
    if word == "(":
        inner = _product(tokens, after, depth + 1) if depth < _DEEPEST else None
        if not inner or tokens.words[inner[1]] != ")":
            return None
        words, after = inner[0], inner[1] + 1
    elif word == "°":
        is_temperature = following in _DEGREES and _touches(tokens, after)
        words = ((_DEGREES[following] if is_temperature else "deg", 1.0),)
        after += is_temperature
    elif following in ("(", "["):  # a call, or an entry
        return None
    elif word == "%":
        if is_number(following) or (is_name(following) and following not in ("then", "else")):
            return None  # a remainder was meant
    elif not (is_name(word) and word not in ("then", "else") and is_unit(word)):
        return None
    if tokens.words[after] != "^":
        return words, after
    if not (exponent := _exponent(tokens, after + 1)):
        return None
    return tuple((word, power * exponent[0]) for word, power in words), exponent[1]


def _exponent(tokens: Tokens, at: int) -> tuple[float, int] | None:
    """Read 2, -1, 0.5, (-1) or (1/2)."""
    words = tokens.words
    at += (is_bracketed := words[at] == "(")
    at += (is_negative := words[at] == "-")
    if not is_number(words[at]):
        return None
    power, at = float(words[at]) * (-1 if is_negative else 1), at + 1
    if is_bracketed and words[at] == "/" and is_number(words[at + 1]) and float(words[at + 1]):
        power, at = power / float(words[at + 1]), at + 2
    if not 0 < abs(power) < 100 or (is_bracketed and words[at] != ")"):
        return None
    return power, at + is_bracketed

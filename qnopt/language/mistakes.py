"""Says what the writer of a formula probably meant, once the grammar has stopped at a token."""

from __future__ import annotations

import re
import unicodedata

from qnopt.errors import ProblemError
from qnopt.language.syntax import Call, Formula
from qnopt.language.tokens import END, KEYWORDS, SUPERSCRIPTS, Tokens, is_name, is_number, is_quoted
from qnopt.language.units import CURRENCY_SIGNS, hint_for_unknown, is_unit

_CLOSER_OF = {"(": ")", "[": "]"}
_RANGE_HINT = "a range is written 1..N, and includes both ends"
_FROM_SUPERSCRIPT = str.maketrans(SUPERSCRIPTS, "0123456789+-n")

# Symbols of other notations, with what this one has for them.
_FOREIGN = {
    symbol: hint
    for symbols, hint in {
        "%": "write mod(a, b) for a remainder; a percentage follows a number, as in 5%",
        "{ }": "group with ( ), and write an index as x[1]",
        "|": "write abs(x) for |x|, norm(x) for a length, and 'or' between conditions",
        "&": "write 'and' between conditions",
        "!": "write gamma(n + 1) for n!, and 'not' before a condition",
        "?": "write if(condition, a, b)",
        ";": "separate with commas; a matrix is [[1, 2], [3, 4]]",
        ":": "a range is written 1..N; after a key, a colon needs a space: 'x: 1'",
        "... …": _RANGE_HINT,
        "\\ $": "formulas are not LaTeX: write a/b, sqrt(x), alpha",
        "' ′": "a label needs both its quotes; for a transpose, write transpose(A)",
        '" `': 'a label needs both its quotes, as in Vm["treated"]',
        ".": "write exp(x), not np.exp(x); * / and ^ already act entry by entry",
        "#": "a comment needs a space before its #, and cannot stand inside a formula",
        "~": "OBSERVED ~ MODEL belongs under 'fit', with one ~",
        "=<": "write <=",
        "=>": "write >=",
        "<>": "write !=",
        "– — ‐ ‑": "this is a dash; write - for a minus",
        "÷": "write /",
        "√": "write sqrt(x)",
        "∞": "write inf",
        "∑": "write sum(x[i] for i in 1..N)",
        "∏": "write prod(x[i] for i in 1..N)",
        "∈": "write 'in'",
        "°": "put a blank before a unit: 30 deg, or 20 degC",
        "½ ¼ ¾ ⅓ ⅔": "write a fraction as 1/2",
    }.items()
    for symbol in symbols.split()
}


def instead_of_operand(tokens: Tokens, at: int) -> ProblemError:
    """A number, a name or an opening bracket should have come."""
    word = tokens.words[at]
    if refusal := _foreign_symbol(tokens, at):
        return refusal
    if word == END and at == 0:
        return tokens.refusal(at, "a formula is missing here")
    if word == END:
        cause = f"the formula ends after '{tokens.written(at - 1)}'"
        return tokens.refusal(at - 1, cause, "to go on in the next line, indent that line")
    if word == "if":
        return tokens.refusal(at, "'if' needs brackets", "write if(condition, a, b)")
    if word in KEYWORDS:
        return tokens.refusal(at, f"a value is missing before '{word}', which is a reserved word")
    if at and _CLOSER_OF.get(tokens.words[at - 1]) == word:
        return tokens.refusal(at - 1, "these brackets are empty")
    hint = None
    if ".." in (word, tokens.words[at - 1]):
        hint = "a range needs both its ends, as in 2..N"
    elif word == tokens.words[at - 1] == "/":
        hint = "write floor(a/b) for a whole quotient; a comment starts with #"
    return tokens.refusal(at, f"a value is missing before '{tokens.written(at)}'", hint)


def after_operand(tokens: Tokens, at: int) -> ProblemError:
    """An operator, a closing bracket or the end should have come."""
    word = tokens.words[at]
    if word in ("in", *CURRENCY_SIGNS) and is_number(tokens.words[at - 1]):
        return tokens.refusal(at, f"'{word}' is not a unit", hint_for_unknown(word))
    if refusal := _foreign_symbol(tokens, at):
        return refusal
    if word in (END, ")", "]"):
        return _unbalanced(tokens, at)
    if word == ",":
        return _stray_comma(tokens, at)
    if word in ("if", "else"):
        return tokens.refusal(at, f"'{word}' cannot follow a value", "write if(condition, a, b)")
    if word == "for":
        hint = "write sum(f for i in 1..N) for a sum, or [f for i in 1..N] for an array"
        return tokens.refusal(at, "a loop cannot stand here", hint)
    if word in ("..", "in"):
        hint = "write x[2..N] for a slice, or [i for i in 1..N] for the numbers 1 to N"
        return tokens.refusal(at, "a range belongs in a loop or between an array's brackets", hint)
    if is_quoted(word):
        hint = "compare with a label, as in state == " + word + ", or pick its entry with [...]"
        return tokens.refusal(at, "an operator is missing before this label", hint)
    if word == "(" or is_name(word) or is_number(word):
        return _missing_operator(tokens, at)
    return tokens.refusal(at, f"'{tokens.written(at)}' cannot stand here")


def instead_of_range(tokens: Tokens, at: int, low: Formula) -> ProblemError:
    """The two points of a range should have come after `low`."""
    if refusal := _foreign_symbol(tokens, at):
        return refusal
    hint = _RANGE_HINT
    if tokens.words[at] == "==":
        hint = "name an index with 'in': i in 1..N"
    elif not isinstance(low, Call) or low.function != "range":
        size = low.span.excerpt
        hint = f"write 1..{size} for that many entries, or 1..len(y) to run along an array y"
    return ProblemError(f"'{low.span.excerpt}' is not a range", low.span.place, hint)


def _foreign_symbol(tokens: Tokens, at: int) -> ProblemError | None:
    word = tokens.words[at]
    if word == END:
        return None
    before, rest = tokens.words[at - 1], tokens.text.string[tokens.starts[at] :]
    hint = _FOREIGN.get(word)
    if raised := re.match(f"[{SUPERSCRIPTS}]+", rest):
        base = before if is_name(before) or is_number(before) else "(...)"
        hint = f"write {base}^{raised[0].translate(_FROM_SUPERSCRIPT)}"
    elif before.endswith("_") and (lowered := re.match(r"\{([^{}]{1,30})\}", rest)):
        hint = f"write {before[:-1]}[{lowered[1]}]"
    elif word == "{" and before == "^":
        hint = "write an exponent in round brackets: x^(n + 1)"
    elif rest[:4].lower() == ".nan":
        return tokens.refusal(at, "a value cannot be NaN")
    if hint:
        return tokens.refusal(at, f"{word!r} has no meaning here", hint)
    if len(word) == 1 and not word.isascii() and not is_name(word):
        character = unicodedata.name(word, f"U+{ord(word):04X}").lower()
        return tokens.refusal(at, f"{word!r} ({character}) has no meaning in a formula")
    return None


def _innermost_opener(tokens: Tokens, at: int) -> int | None:
    openers = []
    for position, word in enumerate(tokens.words[:at]):
        if word in _CLOSER_OF:
            openers.append(position)
        elif word in (")", "]"):
            openers.pop()
    return openers[-1] if openers else None


def _unbalanced(tokens: Tokens, at: int) -> ProblemError:
    word, opener = tokens.words[at], _innermost_opener(tokens, at)
    if opener is None:
        return tokens.refusal(at, f"this '{word}' closes no bracket", "remove it, or open one")
    bracket = tokens.words[opener]
    fate = "is never closed" if word == END else f"is closed by '{word}'"
    return tokens.refusal(opener, f"this '{bracket}' {fate}", f"it needs a '{_CLOSER_OF[bracket]}'")


def _stray_comma(tokens: Tokens, at: int) -> ProblemError:
    before, after = tokens.words[at - 1], tokens.words[at + 1]
    hint = "an array is written in square brackets: [a, b]"
    touching = tokens.ends[at - 1] + 1 == tokens.starts[at + 1]
    if touching and before.isdigit() and after[:1].isdigit() and tokens.words[at + 2] != ",":
        hint = f"write decimals with a point, {before}.{after}, and thousands without a comma"
    elif "==" in tokens.words or "<=" in tokens.words or ">=" in tokens.words:
        hint = "give each constraint a line of its own"
    return tokens.refusal(at, "a comma cannot stand here", hint)


def _missing_operator(tokens: Tokens, at: int) -> ProblemError:
    before, word = tokens.words[at - 1], tokens.words[at]
    touching = tokens.ends[at - 1] == tokens.starts[at]
    left = {")": "(...)", "]": "x[...]"}.get(before, before)
    right = "(...)" if word == "(" else word + "(...)" * (tokens.words[at + 1] == "(")
    hint = f"write {left}*{right}"
    if is_number(before) and touching and re.fullmatch(r"(_[0-9]+)+", word):
        hint = f"write {before}{word.replace('_', '')}"
    elif is_number(before) and touching and re.fullmatch(r"[dD][0-9]+", word):
        hint += f", or {before}e{word[1:]} for a power of ten"
    elif is_number(before) and word in ("i", "j", "I", "im"):
        hint = f"write {before}j for an imaginary number, or {before}*{word} for a product"
    elif is_number(before) and touching and word[0] == "j" and is_name(word[1:]):
        hint += f", or {before}j*{word[1:]} if it is imaginary"
    elif before == "j" and at > 1 and is_number(tokens.words[at - 2]):
        before = tokens.words[at - 2] + before
        hint = f"write {before}*{right}" + _as_a_unit(tokens, at, before)
    elif is_number(before) and is_number(word):
        hint = "a number has one point and no spaces; a list has commas: [1, 2, 3]"
    elif word == "mod":
        hint = "write mod(a, b)"
    elif is_name(before) and not (is_number(tokens.words[at - 2]) and is_unit(before)):
        is_constant = before in ("pi", "e", "inf")
        hint += "" if is_constant else f", or {before}({word}) if {before} is a function"
        hint += _as_a_unit(tokens, at, left) if is_constant else ""
    elif not is_name(before):
        hint += _as_a_unit(tokens, at, left)
    return tokens.refusal(at, f"an operator is missing between '{before}' and '{word}'", hint)


def _as_a_unit(tokens: Tokens, at: int, left: str) -> str:
    """Return the rest of a hint, for a word after a value that may have been meant as its unit."""
    word = tokens.words[at]
    if not is_name(word) or tokens.words[at + 1] in ("(", "[") or word in ("pi", "e"):
        return ""
    if is_unit(word) and tokens.words[at + 1] == "^" and tokens.ends[at - 1] < tokens.starts[at]:
        exponent = f"A unit's exponent is a number below 100, as in {word}^2"
        return f" if {word} is a name of yours. {exponent}"
    if is_unit(word):
        quantity = f"{left} {word}" if is_number(left) else f"{left}*(1 {word})"
        return f" if {word} is a name of yours, or {quantity} for the unit"
    if len(word) > 1 and is_number(left) and tokens.ends[at - 1] < tokens.starts[at]:
        return f" if {word} is a name of yours. It is not a unit; {hint_for_unknown(word)}"
    return ""

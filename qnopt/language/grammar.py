"""Recursive descent over the formula language. From the loosest binding to the tightest:

    constraint = "if" formula "then" constraint ["else" constraint] | formula
    formula    = negation {("and" | "or") negation}          `and` binds tighter
    negation   = {"not"} sum {comparator sum}
    sum        = ["+" | "-"] product {("+" | "-") product}
    product    = factor {("*" | "/" | "@") factor}
    factor     = ("+" | "-") factor | operand {"[" indices "]"} ["(" time ")"] ["^" factor]
    operand    = number | label | name | name "(" items ")" | "[" items "]" | "(" formula ")"
    items      = formula {"," formula} | formula "for" loop
    loop       = range {"," range} ["if" formula] ["for" loop]
    range      = name "in" sum [".." sum]                    without `..`, a set or a column

A level of nesting costs at most eight Python frames in arithmetic, so the deepest formula that is
allowed fits under the default recursion limit.
"""

from __future__ import annotations

import math
from itertools import count, pairwise

from qnopt.errors import ProblemError
from qnopt.language import mistakes
from qnopt.language.labels import Labels
from qnopt.language.quantities import quantity_at
from qnopt.language.syntax import (
    BINDERS,
    BOUND,
    ArrayLiteral,
    At,
    Call,
    Comparison,
    Formula,
    Generator,
    Imaginary,
    Logic,
    Loop,
    Name,
    Number,
    Over,
    Power,
    Product,
    Quantity,
    Range,
    Span,
    Subscript,
    Sum,
    Words,
    renamed,
)
from qnopt.language.tokens import END, Tokens, is_name, is_number, is_quoted
from qnopt.limits import MAX_NESTING

COMPARATORS = frozenset({"==", "!=", "<", "<=", ">", ">="})
_CONNECTIVES = COMPARATORS | {"and", "or"}
_SIGNS = {"+": 1, "-": -1}
_MULTIPLIERS = frozenset({"*", "/", "@"})
_AFTER_A_RANGE = frozenset({",", "if", "for", ")", "]", END})
_NO_UNITS = _AFTER_A_RANGE | _CONNECTIVES | _MULTIPLIERS | {*_SIGNS, "^", ".."}


def _may_be_labels(formula: Formula) -> bool:
    if isinstance(formula, Call):
        return formula.function == "unique"
    return isinstance(formula, Name | Subscript | ArrayLiteral)


_bindings = count()


class Grammar:
    """A cursor over tokens, with a method for each rule."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.words = self.tokens.words
        self.at = 0
        self._depth = 0
        self.takes_entries = False  # whether a lone index may stand for a range, as in h[1]

    def take(self, word: str) -> bool:
        found = self.words[self.at] == word
        self.at += found
        return found

    def close(self, word: str) -> None:
        """Pass a closing bracket or END, which must come next."""
        if self.words[self.at] != word:
            raise mistakes.after_operand(self.tokens, self.at)
        self.at += word != END

    def span_from(self, first: int) -> Span:
        tokens = self.tokens
        return Span(tokens.text, tokens.starts[first], tokens.ends[self.at - 1])

    def implication(self) -> Formula:
        first = self.at
        if self.words[first] != "if" or self._calls_if():
            return self.formula()
        self._descend()
        operands = [self.formula()]
        if not self.take("then"):
            hint = "write: if CONDITION then CONSTRAINT; a value is chosen by if(condition, a, b)"
            raise self.tokens.refusal(self.at, "'then' should come here", hint)
        operands.append(self.implication())
        if self.take("else"):
            operands.append(self.implication())
        self._depth -= 1
        return Logic(self.span_from(first), "then", tuple(operands))

    def _calls_if(self) -> bool:
        """Tell if(c, a, b) from `if (c) then`. Only the keyword `then` can follow an operand."""
        rest = self.words[self.at + 1 :]
        has_then = any(
            word == "then" and (is_name(last) or is_number(last) or last in (")", "]"))
            for last, word in pairwise(rest)
        )
        return rest[0] == "(" and not has_then

    def formula(self) -> Formula:
        first = self.at
        if self.words[first] == "not":
            return self._condition(first, None)
        value = self.sum()
        return self._condition(first, value) if self.words[self.at] in _CONNECTIVES else value

    def sum(self) -> Formula:
        first, words = self.at, self.words
        sign = _SIGNS.get(words[first], 0)
        self.at += sign != 0
        term = self._product()
        if words[self.at] not in _SIGNS:
            return self._negated(term, first) if sign < 0 else term
        if sign < 0 and isinstance(term, Quantity):  # -5 degC is not -(5 degC)
            term, sign = self._negated(term, first), 1
        terms, signs = [term], [sign or 1]
        while words[self.at] in _SIGNS:
            signs.append(_SIGNS[words[self.at]])
            self.at += 1
            terms.append(self._product())
        return Sum(self.span_from(first), tuple(terms), tuple(signs))

    def factor(self) -> Formula:
        first, words = self.at, self.words
        if words[first] in _SIGNS:
            signed = self._inner_factor()
            return self._negated(signed, first) if words[first] == "-" else signed
        value = self._operand()
        if words[self.at] == "[":
            value = self._subscripts(value, first)
            if words[self.at] == "(" and is_name(words[first]):
                value = self._at_a_time(value, first)
        if words[self.at] != "^":
            return value
        exponent = self._inner_factor()
        return Power(self.span_from(first), value, exponent)

    def loop(self, *, needs_indices: bool = True) -> Loop:
        first = self.at
        ranges: list[Range | Over] = []
        filters = []
        while not ranges or self.take("for"):
            ranges.append(self._range(needs_indices, ranges))
            while self.take(","):
                ranges.append(self._range(needs_indices, ranges))
            filters += [self.formula()] if self.take("if") else []
        condition = self._joined("and", filters, first) if filters else None
        return Loop(self.span_from(first), tuple(ranges), condition)

    def too_deep(self) -> ProblemError:
        cause = f"this formula is nested too deeply: the cap is {MAX_NESTING} levels"
        return self.tokens.refusal(self.at, cause, "give inner parts a name under 'define'")

    def _descend(self) -> None:
        """Pass the token that opens a level of nesting."""
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.too_deep()
        self.at += 1

    def _condition(self, first: int, leading_sum: Formula | None) -> Formula:
        alternatives, all_of = [], [self._negation(first, leading_sum)]
        group_start = first
        while self.words[self.at] in ("and", "or"):
            if self.words[self.at] == "or":
                alternatives.append(self._joined("and", all_of, group_start))
                all_of, group_start = [], self.at + 1
            self.at += 1
            all_of.append(self._negation(self.at, None))
        alternatives.append(self._joined("and", all_of, group_start))
        return self._joined("or", alternatives, first)

    def _joined(self, operator: str, operands: list[Formula], first: int) -> Formula:
        if len(operands) == 1:
            return operands[0]
        return Logic(self.span_from(first), operator, tuple(operands))

    def _negation(self, first: int, leading_sum: Formula | None) -> Formula:
        if leading_sum is None and self.words[first] == "not":
            self._descend()
            denied = self._negation(self.at, None)
            self._depth -= 1
            return Logic(self.span_from(first), "not", (denied,))
        operands, operators = [leading_sum or self.sum()], []
        while self.words[self.at] in COMPARATORS:
            operators.append(self.words[self.at])
            self.at += 1
            operands.append(self.sum())
        if not operators:
            return operands[0]
        return Comparison(self.span_from(first), tuple(operands), tuple(operators))

    def _negated(self, value: Formula, first: int) -> Formula:
        if isinstance(value, Quantity):
            span, magnitude, unit = self.span_from(first), -value.magnitude, value.unit
            return Quantity(span, unit.to_si(magnitude), magnitude, unit, value.words)
        if isinstance(value, Number):
            return Number(self.span_from(first), -value.value)
        return Sum(self.span_from(first), (value,), (-1,))

    def _product(self) -> Formula:
        first, words = self.at, self.words
        factor = self.factor()
        if words[self.at] not in _MULTIPLIERS:
            return factor
        factors, operators = [factor], []
        while words[self.at] in _MULTIPLIERS:
            operators.append(words[self.at])
            self.at += 1
            factors.append(self.factor())
        return Product(self.span_from(first), tuple(factors), tuple(operators))

    def _inner_factor(self) -> Formula:
        """The factor after a sign or a `^`."""
        self._descend()
        value = self.factor()
        self._depth -= 1
        return value

    def _operand(self) -> Formula:
        first = self.at
        word = self.words[first]
        if word == "(":
            self._descend()
            inner = self.formula()
            self.close(")")
            self._depth -= 1
            return inner
        if is_name(word) or (word == "if" and self.words[first + 1] == "("):
            self.at += 1
            if self.words[self.at] != "(":
                return Name(self.span_from(first), word)
            arguments = self._items(")")
            if word in BINDERS and len(arguments) > 2 and isinstance(unknown := arguments[1], Name):
                own = f"{unknown.name}{BOUND}{next(_bindings)}"
                arguments = (
                    *(renamed(a, unknown.name, own) for a in arguments[:2]),
                    *arguments[2:],
                )
            return Call(self.span_from(first), word, arguments)
        if word == "[":
            items = self._items("]")
            return ArrayLiteral(self.span_from(first), items)
        if is_quoted(word):
            self.at += 1
            labels = Labels.of_text(self.tokens.written(first)[1:-1])
            return Words(self.span_from(first), labels, labels.keys.reshape(()))
        return self._number()

    def _number(self) -> Formula:
        first = self.at
        word = self.words[first]
        if is_number(word):
            value = float(word)
            if value == math.inf:
                cause = f"{word} is too large: numbers end at 1.8e308"
                raise self.tokens.refusal(first, cause, "for infinity, write inf")
        elif word == ".inf":
            value = math.inf
        else:
            raise mistakes.instead_of_operand(self.tokens, first)
        self.at += 1
        if self.words[self.at] == "j" and self.tokens.ends[first] == self.tokens.starts[self.at]:
            self.at += 1
            return Imaginary(self.span_from(first), value)
        following = self.words[self.at]
        if following not in _NO_UNITS and (found := quantity_at(self.tokens, first, value)):
            quantity, self.at = found
            return quantity
        return Number(self.span_from(first), value)

    def _items(self, closer: str) -> tuple[Formula, ...]:
        self._descend()
        first = self.at
        items = [self.formula()]
        if self.take("for"):
            loop = self.loop()
            items = [Generator(self.span_from(first), items[0], loop)]
        while self.take(","):
            items.append(self.formula())
        self.close(closer)
        self._depth -= 1
        return tuple(items)

    def _subscripts(self, array: Formula, first: int) -> Formula:
        depth = self._depth
        while self.words[self.at] == "[":
            self._descend()  # each subscript of a chain puts the array one level deeper
            indices = [self.index()]
            while self.take(","):
                indices.append(self.index())
            self.close("]")
            array = Subscript(self.span_from(first), array, tuple(indices))
        self._depth = depth
        return array

    def _at_a_time(self, state: Formula, first: int) -> At:
        self._descend()
        time = self.formula()
        self.close(")")
        self._depth -= 1
        return At(self.span_from(first), state, time)

    def index(self) -> Formula:
        first = self.at
        index = self.sum()
        if not self.take(".."):
            return index
        last = self.sum()
        return Range(self.span_from(first), None, index, last)

    def _range(self, needs_index: bool, outer: list[Range | Over]) -> Range | Over:
        first, index = self.at, None
        if is_name(self.words[first]) and self.words[first + 1] == "in":
            index = self.words[first]
            if any(each.index == index for each in outer):
                raise self.tokens.refusal(first, f"the index '{index}' is used twice in this loop")
            self.at += 2
        elif needs_index:
            hint = "a loop reads: for i in 1..N, j in 1..M"
            raise self.tokens.refusal(first, "an index and 'in' should come here", hint)
        low = self.sum()
        if not self.take(".."):
            is_entry = self.takes_entries and not index
            if (is_entry or _may_be_labels(low)) and self.words[self.at] in _AFTER_A_RANGE:
                return Over(self.span_from(first), index, low)
            raise mistakes.instead_of_range(self.tokens, self.at, low)
        high = self.sum()
        return Range(self.span_from(first), index, low, high)

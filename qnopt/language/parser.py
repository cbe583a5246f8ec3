"""The ways into the grammar: one function for each kind of text that a user writes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from qnopt.errors import ProblemError, out_of_memory
from qnopt.language.grammar import Grammar
from qnopt.language.quantities import closing_unit
from qnopt.language.syntax import (
    ArrayLiteral,
    Call,
    Comparison,
    Formula,
    Generator,
    Logic,
    Loop,
    Name,
    Number,
    Range,
    Span,
    Subscript,
    Text,
)
from qnopt.language.tokens import END, KEYWORDS, Tokens, is_name
from qnopt.language.units import Unit

_Parsed = TypeVar("_Parsed")

_RELATIONS = {("==",), ("<=",), (">=",), ("<=", "<="), (">=", ">=")}
_FIRST_PREFIX, _GROWTH = 20_000, 8  # characters of the first prefix, and each next one's factor
_LOOKAHEAD = 5  # tokens


def parse_formula(text: Text) -> Formula:
    """A formula whose value is a number or an array."""
    return read_by_rule(text, _value)


def parse_condition(text: Text) -> Formula:
    return read_by_rule(text, Grammar.formula)


def parse_generator(text: Text) -> ArrayLiteral:
    """`f for i in 1..N`, whose square brackets YAML has taken for those of a list."""
    return read_by_rule(text, _generator)


def has_trailing_loop(text: Text) -> bool:
    """Whether a `for` stands outside all brackets."""
    depth = 0
    for word in Tokens(text).words if "for" in text.string else ():
        depth += (word in ("(", "[")) - (word in (")", "]"))
        if word == "for" and depth == 0:
            return True
    return False


def parse_constraint(text: Text) -> tuple[Comparison | Logic, Loop | None]:
    """Read `a <= b` and its like, or logic made of those, and the loop of a trailing `for`."""
    relation, loop = read_by_rule(text, _constraint)
    return _checked_relation(relation), loop


def parse_key(text: Text) -> tuple[Name, Loop | None]:
    """What is declared: `x`, `x[1..N]` or `z[i in 0..N, j in 0..i if i != j]`."""
    return read_by_rule(text, _key)


def parse_report_key(text: Text) -> tuple[Name, Loop | None, Unit | None]:
    """A key that may end in a unit: `stress in MPa`."""
    return read_by_rule(text, _report_key)


def parse_piece_key(text: Text) -> tuple[Name, Loop]:
    """One of several keys of an array, in which an index may be a single entry: `x[s in S, 1]`."""
    return read_by_rule(text, _piece_key)


def array_in_key(text: Text) -> str | None:
    words = Tokens(text).words if "[" in text.string else [END]
    return words[0] if is_name(words[0]) and words[1] == "[" else None


def parse_signature(text: Text) -> tuple[Name, tuple[str, ...]] | None:
    """`hill(x, half, n)`. None for a key of any other form."""
    words = Tokens(text).words
    return read_by_rule(text, _signature) if is_name(words[0]) and words[1] == "(" else None


def parse_members(text: Text) -> Formula:
    """A set that is no YAML list: `2020..2025`, or a formula such as unique(state)."""
    return read_by_rule(text, _members)


def parse_fit(text: Text) -> tuple[Formula, Formula]:
    """`OBSERVED ~ MODEL`."""
    return read_by_rule(text, _fit)


def parse_target(text: Text) -> Formula:
    """What is given a value: `x` or `x[2]`."""
    return read_by_rule(text, _target)


def parse_assignment(text: Text) -> tuple[Formula, Formula]:
    """`TARGET=VALUE`."""
    return read_by_rule(text, _assignment)


def read_by_rule(text: Text, rule: Callable[[Grammar], _Parsed]) -> _Parsed:
    try:
        if len(text.string) > _GROWTH * _FIRST_PREFIX:
            _try_openings(text, rule)
        return _follow(Grammar(Tokens(text)), rule)
    except MemoryError:
        pass  # the traceback holds the tokens in memory until this clause is left
    raise out_of_memory(text.place(0, 1))


def _try_openings(text: Text, rule: Callable[[Grammar], object]) -> None:
    """Finds an early fault in a huge text without cutting all of it into tokens."""
    length = _FIRST_PREFIX
    while _GROWTH * length < len(text.string):
        grammar = Grammar(Tokens(text, length))
        try:
            _follow(grammar, rule)
        except ProblemError:
            if grammar.at + _LOOKAHEAD < len(grammar.words):  # else the cut may be the cause
                raise
        length *= _GROWTH


def _follow(grammar: Grammar, rule: Callable[[Grammar], _Parsed]) -> _Parsed:
    try:
        parsed = rule(grammar)
    except RecursionError:  # conditions within conditions, or a caller that is itself deep
        raise grammar.too_deep() from None
    grammar.close(END)
    return parsed


def _value(grammar: Grammar) -> Formula:
    formula = grammar.formula()
    if not isinstance(formula, Comparison | Logic):
        return formula
    text, start, end = formula.span
    hint = f"write if({formula.span.excerpt}, 1, 0); a relation belongs under 'constraints'"
    is_equation = isinstance(formula, Comparison) and formula.operators == ("==",)
    if is_equation and "==" not in text.string[start:end]:
        hint = (
            f"write only the formula, without '{formula.parts()[0].span.excerpt} ='; a relation "
            "belongs under 'constraints'; if(condition, 1, 0) makes a number of it"
        )
    raise ProblemError("this is a condition, where a value is needed", formula.span.place, hint)


def _generator(grammar: Grammar) -> ArrayLiteral:
    body = _value(grammar)
    grammar.close("for")
    loop = grammar.loop()
    span = grammar.span_from(0)
    return ArrayLiteral(span, (Generator(span, body, loop),))


def _constraint(grammar: Grammar) -> tuple[Formula, Loop | None]:
    relation = grammar.implication()
    return relation, grammar.loop() if grammar.take("for") else None


def _checked_relation(relation: Formula) -> Comparison | Logic:
    span = relation.span
    if isinstance(relation, Logic):
        if relation.operator == "not":
            hint = "write the opposite relation: x >= 2 for 'not x <= 2'"
            raise ProblemError("a constraint cannot use 'not'", span.place, hint)
        for each in relation.operands[relation.operator == "then" :]:
            _checked_relation(each)
        return relation
    if not isinstance(relation, Comparison):
        hint = f"for example: {span.excerpt} == 0"
        raise ProblemError("a constraint needs ==, <= or >=", span.place, hint)
    if relation.operators in _RELATIONS:
        return relation
    for position, operator in enumerate(relation.operators):
        if operator in ("<", ">", "!="):
            raise _open_relation(relation, position)
    hint = "write lo <= a <= hi, or one constraint for each relation"
    raise ProblemError("these relations cannot be chained in one constraint", span.place, hint)


def _open_relation(relation: Comparison, position: int) -> ProblemError:
    operator = relation.operators[position]
    text, _, after_left = relation.operands[position].span
    gap = text.string[after_left : relation.operands[position + 1].span.start]
    start = after_left + len(gap) - len(gap.lstrip(") \t\n"))
    hint = f"write {operator}=, with a small margin if the two sides must stay apart"
    if operator == "!=":
        hint = "keep the sides apart by a margin, as in a <= b - 1 or a >= b + 1"
    cause = f"a constraint cannot use '{operator}': the optimum may lie just where it is excluded"
    return ProblemError(cause, Span(text, start, start + len(operator)).place, hint)


def _key(grammar: Grammar, last: str = END) -> tuple[Name, Loop | None]:
    word = grammar.words[0]
    if word in KEYWORDS:
        cause = f"'{word}' is a reserved word, and cannot be a name"
        raise grammar.tokens.refusal(0, cause, f"call it {word}_ instead")
    if not is_name(word) or grammar.words[1] not in ("[", END, last):
        raise _not_a_name(grammar)
    grammar.take(word)
    name = Name(grammar.span_from(0), word)
    if not grammar.take("["):
        return name, None
    loop = grammar.loop(needs_indices=False)
    grammar.close("]")
    return name, loop


def _report_key(grammar: Grammar) -> tuple[Name, Loop | None, Unit | None]:
    name, loop = _key(grammar, "in")
    if not grammar.take("in"):
        return name, loop, None
    unit = closing_unit(grammar.tokens, grammar.at)
    grammar.at = len(grammar.words) - 1
    return name, loop, unit


def _piece_key(grammar: Grammar) -> tuple[Name, Loop]:
    grammar.takes_entries = True
    name, loop = _key(grammar)
    if not loop:
        raise grammar.tokens.refusal(0, "a piece of an array needs an index, as in h[1]")
    return name, loop


def _signature(grammar: Grammar) -> tuple[Name, tuple[str, ...]]:
    call = grammar.factor()
    if not isinstance(call, Call):
        raise _not_a_name(grammar)
    names: list[str] = []
    for argument in call.arguments:
        if not isinstance(argument, Name) or argument.name in names:
            cause = "the arguments of a function must be names, all different"
            hint = "write f(x, y); an array is declared as x[i in 1..N]"
            raise ProblemError(cause, argument.span.place, hint)
        names.append(argument.name)
    return Name(grammar.tokens.span(0, 0), call.function), tuple(names)


def _members(grammar: Grammar) -> Formula:
    first = grammar.sum()
    if not grammar.take(".."):
        return first
    last, span = grammar.sum(), grammar.span_from(0)
    loop = Loop(span, (Range(span, "member", first, last),), None)
    return ArrayLiteral(span, (Generator(span, Name(span, "member"), loop),))


def _not_a_name(grammar: Grammar) -> ProblemError:
    span = grammar.tokens.span(0, -1)
    hint = "a name is a letter followed by letters, digits and _; an array is x[1..N]"
    if ":" in grammar.words:
        hint = f"put a space after the colon: {span.excerpt.replace(':', ': ', 1)}"
    elif "==" in grammar.words:
        hint = "give a value with a colon: 'x: 1'"
    elif "(" in grammar.words:
        hint = "a function belongs under 'define'; an array is declared as x[i in 1..N]"
    elif "," in grammar.words:
        hint = "declare one name at a time"
    elif grammar.words[0][:1].isdigit():
        hint = "a name starts with a letter; if this is part of a number, write 1.5, not 1,5"
    return ProblemError(f"'{span.excerpt}' is not a valid name", span.place, hint)


def _fit(grammar: Grammar) -> tuple[Formula, Formula]:
    observed = grammar.formula() if "~" in grammar.words else grammar.sum()
    if isinstance(observed, Comparison | Logic):  # an outcome: 1 where it holds
        values = (Number(observed.span, each) for each in (1.0, 0.0))
        observed = Call(observed.span, "if", (observed, *values))
    if grammar.words[grammar.at] in (END, "=="):
        cause = "a fit is written OBSERVED ~ MODEL"
        raise grammar.tokens.refusal(grammar.at, cause, "for example: y ~ a*exp(-b*t)")
    grammar.close("~")
    return observed, _value(grammar)


def _target(grammar: Grammar) -> Formula:
    target = grammar.factor() if is_name(grammar.words[0]) else None
    if target is None or not isinstance(_array_of(target), Name):
        place = grammar.tokens.span(0, -1).place
        raise ProblemError("a name should come first, such as x or x[2]", place)
    return target


def _array_of(target: Formula) -> Formula:
    return target.array if isinstance(target, Subscript) else target


def _assignment(grammar: Grammar) -> tuple[Formula, Formula]:
    target = _target(grammar)
    if not grammar.take("==") or grammar.words[grammar.at] == END:
        hint = f"for example: {target.span.excerpt}=1.5"
        raise grammar.tokens.refusal(grammar.at, "write NAME=VALUE", hint)
    return target, _value(grammar)

"""The keys of the section `odes`: dS/dt, dA[s in Subject]/dt, S(0), y[2](0), A(s in times)."""

from __future__ import annotations

from typing import NamedTuple

from qnopt.errors import ProblemError
from qnopt.language.grammar import COMPARATORS, Grammar
from qnopt.language.parser import read_by_rule
from qnopt.language.syntax import Comparison, Formula, Loop, Name, Span, Subscript, Text
from qnopt.language.tokens import END, Tokens, is_name


class RateKey(NamedTuple):
    name: Name
    loop: Loop | None
    time: Name


class ConditionKey(NamedTuple):
    state: Formula  # a Name, or a Subscript of one
    loop: Loop | None  # over its entries, then over its times
    time: Formula  # or, after `when`, a Comparison or a Logic


def parse_ode_key(text: Text) -> RateKey | ConditionKey | None:
    """None for the key of a named formula."""
    words = Tokens(text).words
    if len(words) > 3 and words[-3] == "/":
        return read_by_rule(text, _rate)
    return read_by_rule(text, _condition) if len(words) > 3 and words[-2] == ")" else None


def _rate(grammar: Grammar) -> RateKey:
    name, loop = _differential(grammar), None
    if grammar.take("["):
        loop = grammar.loop(needs_indices=False)
        grammar.close("]")
    grammar.close("/")
    return RateKey(name, loop, _differential(grammar))


def _differential(grammar: Grammar) -> Name:
    word, at = grammar.words[grammar.at], grammar.at
    if not (word.startswith("d") and is_name(word[1:])):
        hint = "a second derivative takes two: dx/dt: v, and dv/dt: ..."
        raise grammar.tokens.refusal(at, "a rate is written dS/dt", hint)
    grammar.take(word)
    text, start, end = grammar.span_from(at)
    return Name(Span(text, start + 1, end), word[1:])


def _condition(grammar: Grammar) -> ConditionKey:
    if not is_name(word := grammar.words[0]):
        raise grammar.tokens.refusal(0, "a state's name should come first, as in S(0)")
    grammar.take(word)
    state: Formula = Name(grammar.span_from(0), word)
    loops: list[Loop] = []
    if grammar.take("["):
        indices = _indices_or_loop(grammar, loops)
        grammar.close("]")
        state = Subscript(grammar.span_from(0), state, indices)
    grammar.close("(")
    times = (_event(grammar),) if _is_an_event(grammar) else _indices_or_loop(grammar, loops)
    if len(times) > 1:
        hint = f"for several, write {word}(s in [12, 24])"
        raise grammar.tokens.refusal(grammar.at - 1, "a condition holds at one time", hint)
    grammar.close(")")
    grammar.close(END)
    if len(loops) == 2:
        if loops[0].condition and loops[1].condition:
            raise grammar.tokens.refusal(0, "this has two filters", "join them with 'and'")
        test = loops[0].condition or loops[1].condition
        loops = [Loop(grammar.span_from(0), loops[0].ranges + loops[1].ranges, test)]
    return ConditionKey(state, loops[0] if loops else None, times[0])


def _is_an_event(grammar: Grammar) -> bool:
    """Tell `when h <= 0` from a time that the user has called `when`."""
    rest = grammar.words[grammar.at :]
    return rest[0] == "when" and not COMPARATORS.isdisjoint(rest)


def _event(grammar: Grammar) -> Formula:
    grammar.take("when")
    condition = grammar.formula()
    if isinstance(condition, Comparison) and not {"==", "!="}.isdisjoint(condition.operators):
        hint = "say from which side it comes, as in: when h <= 0"
        raise ProblemError("an event cannot wait for an equality", condition.span.place, hint)
    return condition


def _indices_or_loop(grammar: Grammar, loops: list[Loop]) -> tuple[Formula, ...]:
    if grammar.words[grammar.at + 1 : grammar.at + 2] == ["in"]:
        loops.append(loop := grammar.loop())
        return tuple(Name(each.span, each.index or "") for each in loop.ranges)
    indices = [grammar.index()]
    while grammar.take(","):
        indices.append(grammar.index())
    return tuple(indices)

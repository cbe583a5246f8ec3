"""What each opcode of a .nl file means in our operations."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from qnopt.graph.operations import WHOLE_POWERS
from qnopt.problem.nl.terms import Expression, TermTable

COUNTED = 0  # operands: their number follows the opcode
PIECEWISE_LINEAR = 64

_POWER_NAMES = {float(exponent): name for name, exponent in WHOLE_POWERS.items()} | {0.5: "sqrt"}


class Operator(NamedTuple):
    operands: int
    combine: Callable[..., Expression]  # of the table, and the operands


def _plain(name: str, operands: int = 1) -> Operator:
    return Operator(operands, lambda table, *each: table.apply(name, *each))


def _subtract(table: TermTable, left: Expression, right: Expression) -> Expression:
    return table.add([left, table.multiply(-1.0, right)])


def _power(table: TermTable, base: Expression, exponent: Expression) -> Expression:
    """A usual exponent belongs to the shape."""
    if isinstance(exponent, float) and exponent in _POWER_NAMES:
        return table.apply(_POWER_NAMES[exponent], base)
    return base if exponent == 1.0 else table.apply("power", base, exponent)


def _extreme(name: str) -> Operator:
    def in_pairs(table: TermTable, *each: Expression) -> Expression:
        if len(each) == 1:
            return each[0]
        half = len(each) // 2
        return table.apply(name, in_pairs(table, *each[:half]), in_pairs(table, *each[half:]))

    return Operator(COUNTED, in_pairs)


def _all(table: TermTable, *each: Expression) -> Expression:
    return reduce(
        lambda a, b: table.select(a, b, 0.0, is_logic=True), map(table.as_condition, each)
    )


def _any(table: TermTable, *each: Expression) -> Expression:
    return reduce(
        lambda a, b: table.select(a, 1.0, b, is_logic=True), map(table.as_condition, each)
    )


def piecewise_linear(table: TermTable, *operands: Expression) -> Expression:
    """Slopes with the breakpoints between them, then the variable. It is 0 at 0."""
    *numbers, x = operands
    values = [each for each in numbers if isinstance(each, float)]
    slopes, total = values[::2], [table.multiply(values[0], x)]
    for before, point, after in zip(slopes, values[1::2], slopes[1:], strict=False):
        beyond = table.apply("max", table.add([x, -point]), 0.0)
        total += [table.multiply(after - before, beyond), (before - after) * max(-point, 0.0)]
    return table.add(total)


_FUNCTIONS = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh atan2 atan asinh asin acosh acos"

OPERATORS = {
    0: Operator(2, lambda table, a, b: table.add([a, b])),
    1: Operator(2, _subtract),
    2: Operator(2, TermTable.multiply),
    3: _plain("divide", 2),
    5: Operator(2, _power),
    6: Operator(2, lambda table, a, b: table.apply("max", _subtract(table, a, b), 0.0)),  # less
    11: _extreme("min"),
    12: _extreme("max"),
    15: _plain("abs"),
    16: Operator(1, lambda table, a: table.multiply(-1.0, a)),
    20: Operator(2, _any),
    21: Operator(2, _all),
    22: _plain("less", 2),
    23: _plain("at_most", 2),
    24: _plain("equal", 2),
    28: Operator(2, lambda table, a, b: table.apply("at_most", b, a)),
    29: Operator(2, lambda table, a, b: table.apply("less", b, a)),
    30: _plain("unequal", 2),
    34: Operator(1, lambda table, a: table.select(a, 0.0, 1.0, is_logic=True)),
    35: Operator(3, TermTable.select),
    **{37 + k: _plain(name, 1 + (name == "atan2")) for k, name in enumerate(_FUNCTIONS.split())},
    54: Operator(COUNTED, lambda table, *each: table.add(each)),
    70: Operator(COUNTED, _all),
    71: Operator(COUNTED, _any),
}

# As in our own language, what jumps at every whole number takes constants only.
OF_CONSTANTS: dict[int, tuple[str, int, Callable[..., float]]] = {
    4: ("mod", 2, math.fmod),
    13: ("floor", 1, math.floor),
    14: ("ceil", 1, math.ceil),
    55: ("div", 2, lambda a, b: math.trunc(a / b)),
}

REFUSED = {
    56: "precision",
    57: "round",
    58: "trunc",
    59: "count",
    60: "numberof",
    61: "numberof",
    62: "atleast",
    63: "atmost",
    65: "if, of strings",
    66: "exactly",
    67: "not atleast",
    68: "not atmost",
    69: "not exactly",
    72: "==>",
    73: "<==>",
    74: "alldiff",
    75: "not alldiff",
}

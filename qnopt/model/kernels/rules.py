"""SymPy's derivatives of each single operation, in terms of its operands and its value."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import sympy

Expression = Any  # SymPy has no type annotations

OPERANDS = a, b, c = sympy.symbols("a b c")
VALUE = sympy.Symbol("value", positive=True)  # positive only so that sqrt(value²) is value


class Opaque(sympy.Expr):  # type: ignore[misc]
    """A call that SymPy can neither simplify nor regroup."""

    is_commutative = True


def call(function: str, *operands: Expression) -> Expression:
    return Opaque(sympy.Symbol(function), *operands)


class Sigmoid(sympy.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> Expression:
        return Sigmoid(self.args[0]) * Sigmoid(-self.args[0])  # no 1 - σ, which cancels


class Softplus(sympy.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> Expression:
        return Sigmoid(self.args[0])


class Tanh(sympy.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> Expression:
        return Sech(self.args[0]) ** 2  # 1 - tanh² is exactly 0 from 19 on: a false plateau


class Sech(sympy.Function):  # type: ignore[misc]
    def fdiff(self, argindex: int = 1) -> Expression:
        return -Sech(self.args[0]) * Tanh(self.args[0])


def _whole_exponent(operation: str) -> int:
    """2 for power2 and -3 for power_3; 0 for any other operation."""
    return int(operation[5:].replace("_", "-") or 0) if operation.startswith("power") else 0


def _smooth_form(operation: str) -> Expression:
    if exponent := _whole_exponent(operation):
        return a**exponent
    forms: dict[str, Callable[[], Expression]] = {
        "multiply": lambda: a * b,
        "times_log": lambda: a * b,
        "divide": lambda: a / b,
        "power": lambda: a**b,
        "atan2": lambda: sympy.atan2(a, b),
        "expm1": lambda: sympy.exp(a) - 1,
        "log1p": lambda: sympy.log(1 + a),
        "log2": lambda: sympy.log(a, 2),
        "log10": lambda: sympy.log(a, 10),
        "softplus": lambda: Softplus(a),
        "tanh": lambda: Tanh(a),
    }
    return forms[operation]() if operation in forms else getattr(sympy, operation)(a)


def _slopes_of_pieces(operation: str) -> tuple[Expression, ...] | None:
    """An operation that is linear on each of its pieces has these slopes, and no curvature."""
    match operation:
        case "abs":
            return (call("sign", a),)
        case "max":
            return call("at_most", b, a), call("less", a, b)
        case "min":
            return call("at_most", a, b), call("less", b, a)
        case "choose":
            return sympy.S.Zero, a, 1 - a
        case "sign" | "less" | "at_most" | "equal" | "unequal":
            return sympy.S.Zero, sympy.S.Zero
    return None


@cache
def partial(operation: str, operands: tuple[int, ...], careful: bool) -> Expression:
    """The derivative by one or two operands.

    The careful form of a power, b·a^(b-1), has the right limit at a = 0. The quick one,
    b·value/a, saves a call to pow.
    """
    if slopes := _slopes_of_pieces(operation):
        return slopes[operands[0]] if len(operands) == 1 else sympy.S.Zero
    result = form = _smooth_form(operation)
    for operand in operands:
        result = result.diff(OPERANDS[operand])
        if operation == "power":
            result = sympy.powsimp(result) if careful else sympy.factor_terms(result)
    if operation == "sqrt":
        result = result.xreplace({a: VALUE**2})
    elif operation == "divide":
        result = result.xreplace({a: VALUE * b})  # b² may overflow where b does not
    elif not _whole_exponent(operation):
        result = result.xreplace({form: VALUE})
    return result.replace(
        lambda part: part.is_Function,
        lambda part: call(type(part).__name__.lower(), *part.args),
    )

"""SymPy's derivatives of each single operation, for the solver and for `show`."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from functools import partial as bind
from typing import Any

import sympy

from qnopt.graph.operations import OPERATIONS, WHOLE_POWERS

Expression = Any  # SymPy has no type annotations

OPERANDS = a, b, c = sympy.symbols("a b c")
VALUE = sympy.Symbol("value", positive=True)  # positive only so that sqrt(value²) is value


class Opaque(sympy.Expr):  # type: ignore[misc]
    """A call that SymPy can neither simplify nor regroup."""

    is_commutative = True


def call(function: str, *operands: Expression) -> Expression:
    return Opaque(sympy.Symbol(function), *operands)


class Ruled(sympy.Function):  # type: ignore[misc]
    """An operation that states its own slopes. A subclass bears the operation's name."""

    is_number = False  # or SymPy would try to evaluate it

    def fdiff(self, argindex: int = 1) -> Expression:
        slopes = OPERATIONS[type(self).__name__].slopes
        assert slopes
        return sympy.sympify(slopes(NAMES, *self.args)[argindex - 1])


@cache
def symbolic(name: str) -> Callable[..., Expression]:
    """The operation as a function of SymPy expressions."""
    operation = OPERATIONS[name]
    if operation.slopes:
        return type(name, (Ruled,), {})
    return bind(operation.form, NAMES) if operation.form else getattr(sympy, name)


class _Names:
    def __getattr__(self, name: str) -> Any:
        return symbolic(name) if name in OPERATIONS else getattr(sympy, name)


NAMES = _Names()


def _form(name: str) -> Expression:
    return symbolic(name)(*OPERANDS[: OPERATIONS[name].operands])


def derivative(name: str, by: tuple[int, ...], careful: bool) -> Expression:
    """By one or two operands, in terms of OPERANDS.

    The careful form of a power, b·a^(b-1), has the right limit at a = 0. The quick one,
    b·a^b/a, saves a call to pow.
    """
    result = _form(name)
    if name == "choose" and len(by) > 1:  # a condition is constant on each piece
        return sympy.S.Zero
    for operand in by:
        result = result.diff(OPERANDS[operand])
        if name == "power":
            result = sympy.powsimp(result) if careful else sympy.factor_terms(result)
    return result


@cache
def partial(name: str, by: tuple[int, ...], careful: bool) -> Expression:
    """The derivative for a kernel: it uses the operation's VALUE, and calls only by `call`."""
    result = derivative(name, by, careful)
    if name == "sqrt":
        result = result.xreplace({a: VALUE**2})
    elif name == "divide":
        result = result.xreplace({a: VALUE * b})  # b² may overflow where b does not
    elif name not in WHOLE_POWERS:
        result = result.xreplace({_form(name): VALUE})
    return result.replace(
        lambda part: part.is_Function, lambda part: call(type(part).__name__, *part.args)
    )

"""The SymPy expressions that `show` works with, and their text in the formula language."""

from __future__ import annotations

import re
from functools import reduce
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from qnopt.graph.functions import OF_ANY_NUMBER
from qnopt.graph.operations import OPERATIONS, SPELLINGS
from qnopt.tape.kernels.rules import OPERANDS, derivative, symbolic

Expression = Any  # SymPy has no type annotations

LARGEST_EXACT = 1000  # SymPy would work out a power of larger integers digit by digit


class Entry(sympy.Expr):  # type: ignore[misc]
    """Entry(name, *indices): a declared scalar, or one entry of an array."""

    is_real = True
    is_commutative = True

    @classmethod
    def class_key(cls) -> Any:
        """Printed where a symbol would be: before brackets and calls."""
        return sympy.Symbol.class_key()


class IndexedSum(sympy.Expr):  # type: ignore[misc]
    """Of (term, index, first, last, condition). Unlike SymPy's Sum, it never rewrites itself."""

    is_real = True
    is_commutative = True
    word = "sum"


class IndexedProduct(IndexedSum):
    word = "prod"


class LastOf(sympy.Symbol):  # type: ignore[misc]
    """The end of a range over labels, which bears the name of their set or column."""


class HeldPower(sympy.Function):  # type: ignore[misc]
    """Stands in for Pow, whose derivative a*x^a/x is undefined at 0."""

    is_number = False

    def fdiff(self, argindex: int = 1) -> Expression:
        rule = derivative("power", (argindex - 1,), careful=True)
        return rule.xreplace(dict(zip(OPERANDS, self.args, strict=False)))


def constant(value: float) -> Expression:
    exact = value.is_integer() and abs(value) <= LARGEST_EXACT
    return sympy.Integer(int(value)) if exact else sympy.Float(value)


def applied(function: str, *operands: Expression) -> Expression:
    """A function of the formula language, in any of its spellings."""
    if function == "if":
        condition, then, otherwise = operands
        return sympy.Piecewise((then, condition), (otherwise, True))
    if function in OF_ANY_NUMBER:
        return reduce(symbolic(OF_ANY_NUMBER[function]), operands)
    return symbolic(SPELLINGS.get(function, function))(*operands)


def as_text(expression: Expression) -> str:
    return re.sub(r'("[^"]*")|\*\*', lambda found: found[1] or "^", _Printer().doprint(expression))


class _Printer(StrPrinter):  # type: ignore[misc]
    """SymPy finds these methods by the name of the class to print."""

    def _print_Entry(self, entry: Expression) -> str:
        name, *indices = entry.args
        return f"{name.name}[{self.stringify(indices, ', ')}]" if indices else str(name.name)

    def _print_IndexedSum(self, total: Expression) -> str:
        term, index, first, last, condition = map(self._print, total.args)
        only = "" if total.args[-1] is sympy.true else f" if {condition}"
        extent = last if isinstance(total.args[3], LastOf) else f"{first}..{last}"
        return f"{total.word}({term} for {index} in {extent}{only})"

    def _print_Dummy(self, index: Expression) -> str:
        return str(index.name)

    def _print_Float(self, number: Expression) -> str:
        return f"{float(number):.15g}"

    def _print_Infinity(self, _: Expression) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: Expression) -> str:
        return "-inf"

    def _print_Function(self, call: Expression) -> str:
        name, operands = type(call).__name__, [self._print(each) for each in call.args]
        written = OPERATIONS[name].written
        return written.format(*operands) if written else f"{name}({', '.join(operands)})"

    def _print_Piecewise(self, choice: Expression) -> str:
        *branches, (otherwise, _) = choice.args
        opened = (f"if({self._print(when)}, {self._print(then)}, " for then, when in branches)
        return f"{''.join(opened)}{self._print(otherwise)}{')' * len(branches)}"

    def _print_Relational(self, relation: Expression) -> str:
        if isinstance(relation.rhs, LastOf):
            return f"{self._print(relation.lhs)} in {relation.rhs.name}"
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, both: Expression) -> str:
        return " and ".join(sorted(map(self._print, both.args), reverse=True))

    def _print_Or(self, either: Expression) -> str:
        return f"({self.stringify(either.args, ' or ')})"

    def _print_ITE(self, choice: Expression) -> str:
        return f"({self._print(choice.to_nnf(simplify=False))})"

    def _print_Not(self, negation: Expression) -> str:
        return f"not ({self._print(negation.args[0])})"

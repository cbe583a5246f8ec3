"""The SymPy expressions that `show` works with, and their text in the formula language."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import chain, count
from typing import Any

import numpy as np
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
        """Sort an entry where a symbol would be: before brackets and calls."""
        return sympy.Symbol.class_key()


class IndexedSum(sympy.Expr):  # type: ignore[misc]
    """A sum of (term, index, first, last, condition) that, unlike SymPy's, stays as it is."""

    is_real = True
    is_commutative = True
    word, combine = "sum", sympy.Add
    short = 3  # so many terms are written out

    @property
    def free_symbols(self) -> set[Expression]:
        return set(super().free_symbols) - {self.args[1]}


class IndexedProduct(IndexedSum):
    word, combine = "prod", sympy.Mul
    short = 8  # more than of a sum, since the general derivative divides by a factor


class Given(sympy.logic.boolalg.Boolean):  # type: ignore[misc]
    """The condition that an array has an entry."""

    def _sympystr(self, printer: Any) -> str:
        return f"given({printer.doprint(self.args[0])})"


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
    """Apply a function of the formula language, in any of its spellings."""
    if function == "if":
        condition, then, otherwise = operands
        return sympy.Piecewise((then, condition), (otherwise, True))
    if function in OF_ANY_NUMBER:
        return reduce(symbolic(OF_ANY_NUMBER[function]), operands)
    return symbolic(SPELLINGS.get(function, function))(*operands)


def power(base: Expression, exponent: Expression) -> Expression:
    """Take powers of numbers in doubles, as the model takes them."""
    if base.is_Number and exponent.is_Number:
        with np.errstate(all="ignore"):
            return constant(float(np.power(float(base), float(exponent))))
    return base**exponent


def substituted(expression: Expression, values: Mapping[Expression, Expression]) -> Expression:
    """Replace indices as `xreplace` does, but never work out a huge power exactly."""
    if expression.is_Dummy:
        return values.get(expression, expression)
    return rebuilt(expression, [substituted(part, values) for part in expression.args])


def rebuilt(expression: Expression, parts: Sequence[Expression]) -> Expression:
    """Return the expression with these parts in place of its own."""
    if all(new is old for new, old in zip(parts, expression.args, strict=True)):
        return expression
    if isinstance(expression, IndexedSum) and parts[-1] is sympy.false:
        return expression.combine()
    return power(*parts) if expression.is_Pow and parts[1] != -1 else expression.func(*parts)


def new_index(taken: set[str], preferred: str | None = None, letters: str = "ijklpq") -> Expression:
    """Make an index whose name hides no other, and add that name to `taken`."""
    preferred = preferred and preferred.partition("′")[0]  # the parser would refuse a renamed one
    names = chain(filter(None, [preferred]), letters, (f"{letters[0]}{n}" for n in count(1)))
    name = next(name for name in names if name not in taken)
    taken.add(name)
    return sympy.Dummy(name, integer=True)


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

    def _print_Mod(self, remainder: Expression) -> str:
        return f"mod({self.stringify(remainder.args, ', ')})"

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

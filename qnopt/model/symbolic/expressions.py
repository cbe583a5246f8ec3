"""The SymPy expressions that `show` works with, and their text in the formula language."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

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


class _Function(sympy.Function):  # type: ignore[misc]
    is_number = False  # SymPy's Max refuses a number that it cannot evaluate


class Exp(_Function):
    """SymPy's own would turn exp(t - 2011.5) into 2.6e-874*exp(t)."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return self


class Abs(_Function):
    """SymPy's own takes log(x) for a complex number, and differentiates its two parts."""

    def fdiff(self, argindex: int = 1) -> Expression:
        return Sign(*self.args)


class Sign(_Function):
    def fdiff(self, argindex: int = 1) -> Expression:
        return sympy.S.Zero


class HeldPower(_Function):
    """Stands in for Pow, whose derivative a*x^a/x is undefined at 0."""

    def fdiff(self, argindex: int = 1) -> Expression:
        base, exponent = self.args
        return exponent * base ** (exponent - 1) if argindex == 1 else self * sympy.log(base)


def constant(value: float) -> Expression:
    exact = value.is_integer() and abs(value) <= LARGEST_EXACT
    return sympy.Integer(int(value)) if exact else sympy.Float(value)


_SAME_NAME = "log sqrt sin cos tan atan2 sinh cosh tanh erf erfc gamma loggamma"
_INVERTED = ("sin", "cos", "tan", "sinh", "cosh", "tanh")

FUNCTIONS: dict[str, Callable[..., Expression]] = {
    **{name: getattr(sympy, name) for name in _SAME_NAME.split()},
    **{arc + name: getattr(sympy, "a" + name) for name in _INVERTED for arc in ("a", "arc")},
    **{
        name: type(name, (_Function,), {}) for name in ("floor", "ceil", "mod")
    },  # of constants only
    "arctan2": sympy.atan2,
    "exp": Exp,
    "expm1": lambda x: Exp(x) - 1,
    "ln": sympy.log,
    "log1p": lambda x: sympy.log(1 + x),
    "log2": lambda x: sympy.log(x) / sympy.log(2),
    "log10": lambda x: sympy.log(x) / sympy.log(10),
    "lgamma": sympy.loggamma,
    "abs": Abs,
    "sign": Sign,
    "min": lambda *operands: sympy.Min(*operands, evaluate=False),
    "max": lambda *operands: sympy.Max(*operands, evaluate=False),
    "if": lambda condition, then, otherwise: sympy.Piecewise((then, condition), (otherwise, True)),
}


def as_text(expression: Expression) -> str:
    return str(_Printer().doprint(expression)).replace("**", "^")


class _Printer(StrPrinter):  # type: ignore[misc]
    """SymPy finds these methods by the name of the class to print."""

    def _print_Entry(self, entry: Expression) -> str:
        name, *indices = entry.args
        return f"{name.name}[{self.stringify(indices, ', ')}]" if indices else str(name.name)

    def _print_IndexedSum(self, total: Expression) -> str:
        term, index, first, last, condition = map(self._print, total.args)
        only = "" if total.args[-1] is sympy.true else f" if {condition}"
        return f"{total.word}({term} for {index} in {first}..{last}{only})"

    def _print_Dummy(self, index: Expression) -> str:
        return str(index.name)

    def _print_Float(self, number: Expression) -> str:
        return f"{float(number):.15g}"

    def _print_Infinity(self, _: Expression) -> str:
        return "inf"

    def _print_NegativeInfinity(self, _: Expression) -> str:
        return "-inf"

    def _print_Function(self, call: Expression) -> str:
        return f"{call.func.__name__.lower()}({self.stringify(call.args, ', ')})"

    _print_Min = _print_Max = _print_Function

    def _print_Heaviside(self, step: Expression) -> str:
        return f"if({self._print(step.args[0])} > 0, 1, 0)"

    def _print_Piecewise(self, choice: Expression) -> str:
        *branches, (otherwise, _) = choice.args
        opened = (f"if({self._print(when)}, {self._print(then)}, " for then, when in branches)
        return f"{''.join(opened)}{self._print(otherwise)}{')' * len(branches)}"

    def _print_Relational(self, relation: Expression) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, both: Expression) -> str:
        return " and ".join(sorted(map(self._print, both.args), reverse=True))

    def _print_Or(self, either: Expression) -> str:
        return f"({self.stringify(either.args, ' or ')})"

    def _print_ITE(self, choice: Expression) -> str:
        return f"({self._print(choice.to_nnf(simplify=False))})"

    def _print_Not(self, negation: Expression) -> str:
        return f"not ({self._print(negation.args[0])})"

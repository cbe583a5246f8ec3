"""SymPy expressions as NumPy source. Only slot names and our own functions appear in it."""

from __future__ import annotations

from functools import reduce
from typing import Any

from qnopt.tape.kernels.rules import Expression, Opaque

INFIX = {"multiply": " * ", "divide": " / "}


def source(expression: Expression, careful: bool) -> str:
    if expression.is_Symbol:
        return str(expression.name)
    if expression.is_Atom:
        return f"({float(expression)!r})"
    if isinstance(expression, Opaque):
        name, *operands = (source(each, careful) for each in expression.args)
        if name[0] in "+-":
            terms = " ".join(map("".join, zip(name, operands, strict=True)))
            return f"({terms.removeprefix('+')})"
        if name in INFIX:
            return f"({INFIX[name].join(operands)})"
        return f"{name}({', '.join(operands)})"
    if expression.is_Add:
        added = [source(term, careful) for term in expression.args if not _is_negated(term)]
        taken = [source(-term, careful) for term in expression.args if _is_negated(term)]
        return f"({' - '.join([' + '.join(added), *taken])})"  # a pass fewer than a + -1*b
    return _product(expression.args if expression.is_Mul else [expression], careful)


def _is_negated(term: Expression) -> bool:
    return bool(term.is_Mul and term.args[0] == -1)


def _product(factors: Any, careful: bool) -> str:
    above: list[str] = []
    below: list[str] = []
    for factor in factors:
        if not factor.is_Pow:
            above.append(source(factor, careful))
        elif factor.exp.is_Rational and factor.exp.q <= 2:
            base, count = source(factor.base, careful), abs(factor.exp.p)
            base = base if factor.exp.q == 1 else f"sqrt({base})"
            text = base if count == 1 else f"whole_power({base}, {count})"
            (above if factor.exp.p > 0 else below).append(text)
        else:
            above.append(f"pow({source(factor.base, careful)}, {source(factor.exp, careful)})")
    if careful:
        return reduce("times({}, {})".format, above + [f"(1.0 / {each})" for each in below])
    return f"({' / '.join([' * '.join(above) or '1.0', *below])})"

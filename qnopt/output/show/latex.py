"""A syntax tree as LaTeX (with amsmath), in the order and grouping in which it was written."""

from __future__ import annotations

import re

import numpy as np

from qnopt.arrays import Array
from qnopt.language import syntax
from qnopt.language.syntax import Formula
from qnopt.problem.document import OF_TIME

# Precedence levels. A formula is bracketed where its context needs a higher one.
LOGIC, RELATION, SUM, BIG_OPERATOR, PRODUCT, POWER, ATOM = range(7)

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
SYMBOLS = {
    spelling: "\\" + name
    for name, letter in zip(_GREEK.split(), _LETTERS, strict=True)
    for spelling in (name, letter)
} | {"inf": r"\infty"}
OPERATORS = {"exp", "log", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max"}
RELATIONS = {"==": "=", "!=": r"\ne", "<=": r"\le", ">=": r"\ge"}
ENCLOSING = {"sqrt": r"\sqrt{%s}", "abs": r"\left|%s\right|", "norm": r"\left\|%s\right\|"}
ESCAPES = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
}
IN_UNITS = str.maketrans(
    {"*": r"\,", "%": r"\%", "_": r"\_", "°": r"{}^\circ ", "Å": r"\mathring{A}"}
    | {"µ": r"\mu ", "μ": r"\mu ", "Ω": r"\Omega ", "Δ": r"\Delta "}
)
MOST_ITEMS = 10  # of a list of numbers


def latex(formula: Formula, tightness: int = LOGIC) -> str:
    text, own = _with_tightness(formula)
    return text if own >= tightness else _bracketed(text)


def latex_name(name: str) -> str:
    name = name.removesuffix(OF_TIME)
    name = name.partition(syntax.BOUND)[0]
    if "′" in name:  # an index that was renamed, since a function's own names would clash
        return f"{{{latex_name(name.partition('′')[0])}'}}"
    stem = name.rstrip("0123456789")
    if stem != name and (len(stem) == 1 or stem in SYMBOLS):
        return f"{{{latex_name(stem)}_{{{name[len(stem) :]}}}}}"
    if name in SYMBOLS or len(name) == 1:
        return SYMBOLS.get(name, name)
    return r"\mathit{" + name.replace("_", r"\_") + "}"


def latex_label(text: str) -> str:
    return r"\text{" + "".join(ESCAPES.get(letter, letter) for letter in text) + "}"


def latex_unit(symbol: str) -> str:
    """What follows a number: a thin space and the unit, upright."""
    braced = re.sub(r"\^([-0-9.]+)", r"^{\1}", symbol)
    return rf"\,\mathrm{{{braced.translate(IN_UNITS)}}}" if symbol else ""


def latex_number(value: float | Array) -> str:
    """A number, or a list of them."""
    if isinstance(value, np.ndarray) and value.ndim:
        items = [*map(latex_number, value[:MOST_ITEMS]), *[r"\dots"] * (len(value) > MOST_ITEMS)]
        return rf"\left[{', '.join(items)}\right]"
    digits, _, exponent = f"{value:.15g}".replace("inf", r"\infty").partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits


def _with_tightness(formula: Formula) -> tuple[str, int]:
    match formula:
        case syntax.WithFactor() | syntax.WithOffset():
            return _with_tightness(formula.parts()[0])
        case syntax.Quantity():
            text = latex_number(formula.magnitude) + latex_unit(formula.unit.symbol)
            return text, SUM if formula.magnitude < 0 else PRODUCT
        case syntax.Number():
            text = latex_number(formula.value)
            return text, SUM if formula.value < 0 else PRODUCT if "cdot" in text else ATOM
        case syntax.Imaginary():
            unit = r"\mathrm{j}"
            return (
                (unit, ATOM)
                if formula.value == 1
                else (latex_number(formula.value) + unit, PRODUCT)
            )
        case syntax.Numbers():
            return latex_number(formula.values), ATOM
        case syntax.Name():
            return latex_name(formula.name), ATOM
        case syntax.Sum():
            return _sum(formula), SUM
        case syntax.Product():
            return _product(formula), PRODUCT
        case syntax.Power():
            return f"{latex(formula.base, ATOM)}^{{{latex(formula.exponent)}}}", POWER
        case syntax.Call():
            return _call(formula)
        case syntax.Subscript():
            return f"{{{latex(formula.array, ATOM)}}}_{{{_listed(formula.indices)}}}", ATOM
        case syntax.At():
            when = r"\text{when }" * isinstance(formula.time, syntax.Comparison | syntax.Logic)
            return latex(formula.state, ATOM) + _bracketed(when + latex(formula.time)), ATOM
        case syntax.Comparison():
            return _comparison(formula), RELATION
        case syntax.Logic(operator="not"):
            return rf"\lnot {latex(formula.operands[0], ATOM)}", RELATION
        case syntax.Logic(operator="then"):
            parts = zip(("if", "then", "else"), formula.operands, strict=False)
            return r"\ ".join(rf"\text{{{word} }} {latex(each)}" for word, each in parts), LOGIC
        case syntax.Logic():
            operands = (latex(operand, RELATION) for operand in formula.operands)
            return rf" \l{formula.operator} ".join(operands), LOGIC
        case syntax.Range():
            index = f"{latex_name(formula.index)} = " if formula.index else ""
            return rf"{index}{latex(formula.first)}, \dots, {latex(formula.last)}", RELATION
        case syntax.Over():
            index = rf"{latex_name(formula.index)} \in " if formula.index else ""
            return index + latex(formula.labels), RELATION
        case syntax.Words():
            names = [formula.labels.name_of(key) for key in formula.keys.flat[:MOST_ITEMS]]
            return ", ".join(map(latex_label, names)), ATOM
        case syntax.Loop():
            return r";\ ".join(map(latex, formula.parts())), RELATION
        case syntax.Generator():
            return rf"{latex(formula.body)} \mid {latex(formula.loop)}", LOGIC
    return rf"\left[{_listed(formula.parts())}\right]", ATOM


def _bracketed(text: str) -> str:
    return rf"\left({text}\right)"


def _listed(formulas: tuple[Formula, ...]) -> str:
    return ", ".join(map(latex, formulas))


def _sum(formula: syntax.Sum) -> str:
    signed = zip(formula.signs, formula.terms, strict=True)
    text = " ".join(f"{'+' if s > 0 else '-'} {latex(term, BIG_OPERATOR)}" for s, term in signed)
    return text.removeprefix("+ ")


def _product(formula: syntax.Product) -> str:
    first, *rest = formula.factors
    text = latex(first, LOGIC if formula.operators[0] == "/" else PRODUCT)
    for operator, factor in zip(formula.operators, rest, strict=True):
        if operator == "/":
            text = rf"\frac{{{text}}}{{{latex(factor)}}}"
        else:
            right = latex(factor, POWER)
            text += rf" \cdot {right}" if right[0].isdigit() else rf" \, {right}"
    return text


def _comparison(formula: syntax.Comparison) -> str:
    first, *rest = (latex(operand, SUM) for operand in formula.operands)
    links = zip(formula.operators, rest, strict=True)
    return first + "".join(f" {RELATIONS.get(sign, sign)} {side}" for sign, side in links)


def _call(call: syntax.Call) -> tuple[str, int]:
    match call.function, call.arguments:
        case "sum" | "prod", (syntax.Generator() as generator,):
            return _big_operator(call.function, generator), BIG_OPERATOR
        case "sum" | "prod", (array,):
            return rf"\{call.function} {latex(array, PRODUCT)}", BIG_OPERATOR
        case "if", (condition, then, otherwise):
            rows = rf"{latex(then)} & {latex(condition)} \\ {latex(otherwise)} & \text{{otherwise}}"
            return rf"\begin{{cases}} {rows} \end{{cases}}", SUM
        case "integral", (body, x, low, high):
            ends = f"_{{{latex(low)}}}^{{{latex(high)}}}"
            return rf"\int{ends} {latex(body, PRODUCT)} \, d{latex(x)}", SUM
        case "inv", (matrix,):
            return rf"{latex(matrix, ATOM)}^{{-1}}", POWER
        case "transpose", (matrix,):
            return rf"{latex(matrix, ATOM)}^\top", POWER
        case name, (argument,) if name in ENCLOSING:
            return ENCLOSING[name] % latex(argument), ATOM
    name = call.function
    operator = "\\" + name if name in OPERATORS else rf"\operatorname{{{name}}}"
    return operator + _bracketed(_listed(call.arguments)), ATOM


def _big_operator(function: str, generator: syntax.Generator) -> str:
    loop, signs = generator.loop, []
    for each in loop.ranges:
        below, above = latex(each), ""
        if isinstance(each, syntax.Range):
            below = f"{latex_name(each.index or '')} = {latex(each.first)}"
            above = f"^{{{latex(each.last)}}}"
        if loop.condition and each is loop.ranges[-1]:
            below = rf"\substack{{{below} \\ {latex(loop.condition)}}}"
        signs.append(rf"\{function}_{{{below}}}{above}")
    return " ".join([*signs, latex(generator.body, BIG_OPERATOR)])

"""The dimension of a formula. Sums, comparisons and functions give equations, or a refusal."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph.operations import SPELLINGS
from qnopt.graph.scope import BUILT_IN
from qnopt.language import syntax
from qnopt.language.syntax import BINDERS, BOUND, Formula, Loop, Name, Quantity
from qnopt.language.units import long_name, product_text
from qnopt.problem.units import temperatures
from qnopt.problem.units.dimensions import (
    PURE,
    Dimension,
    Unknowns,
    dimension_of,
    in_words,
    is_known,
    raised,
    si_unit,
    times,
)
from qnopt.problem.units.function_rules import OF_UNKNOWN_POWER, RULES

Bound = Mapping[str, Dimension]  # the indices of the loops around a formula
Exponent = Mapping[str | int, float]  # a sum: the coefficient of each text, and of "" for a number


class Inference:
    def __init__(self, own_names: Collection[str], constants: Mapping[str, Formula]) -> None:
        """`own_names` cannot be units in a formula. `constants` may be looked up in exponents."""
        self.equations = Unknowns()
        self.names: dict[str, Dimension] = {}
        self.levels: dict[str, temperatures.Level] = {}
        self.time = self.equations.unknown()
        self.exponents: set[str] = set()  # the constants on which a dimension depends
        self._own_names, self._constants = own_names, constants
        self._powers: list[tuple[syntax.Power, Dimension, Exponent, Dimension]] = []
        self._products: list[tuple[Dimension, Dimension]] = []

    def of(self, formula: Formula, bound: Bound) -> Dimension:
        match formula:
            case Quantity():
                self._refuse_own_names(formula, bound)
                return dimension_of(formula.unit)
            case syntax.Number(value=values) | syntax.Numbers(values=values):
                is_free = np.all((values == 0) | np.isinf(values))
                return self.equations.unknown() if is_free else PURE
            case Name(name=name):
                for known in (bound, self.names):
                    if name in known:
                        return known[name]
                return PURE if name in ("pi", "e") else self.equations.unknown()
            case syntax.Sum():
                temperatures.check_sum(formula, self.levels)
                return self.common(formula.terms, bound)
            case syntax.Product():
                result = self.of(formula.factors[0], bound)
                for operator, factor in zip(formula.operators, formula.factors[1:], strict=True):
                    result = times(result, self.of(factor, bound), -1 if operator == "/" else 1)
                return result
            case syntax.Power():
                return self._power(formula, bound)
            case syntax.Call():
                return self._call(formula, bound)
            case syntax.Comparison():
                self.compared(formula, bound)
            case syntax.ArrayLiteral() | syntax.Labelled() | syntax.Pieces():
                return self.common(formula.parts(), bound)
            case syntax.Generator():
                return self.of(formula.body, self.inside(formula.loop, bound))
            case syntax.Subscript():
                for index in formula.indices:
                    found = self.of(index, bound)
                    if not isinstance(index, Name | syntax.Subscript):  # which may hold labels
                        self.require(index, found, PURE, "an index")
                return self.of(formula.array, bound)
            case syntax.At():
                self.require(
                    formula.time, self.of(formula.time, bound), self.time, "a time of these 'odes'"
                )
                return self.of(formula.state, bound)
            case syntax.Range():
                for end in formula.parts():
                    self.require(end, self.of(end, bound), PURE, "the end of a range")
            case _:
                for part in formula.parts():
                    self.of(part, bound)
                if not isinstance(formula, syntax.Imaginary | syntax.Logic):
                    return self.equations.unknown()
        return PURE

    def of_value(self, formula: Formula, bound: Bound) -> Dimension:
        """In a declared value, 2 m is a length even if the user has an m."""
        if isinstance(formula, Quantity):
            return dimension_of(formula.unit)
        if isinstance(formula, syntax.Generator):
            return self.of_value(formula.body, self.inside(formula.loop, bound))
        if isinstance(formula, syntax.ArrayLiteral | syntax.Labelled | syntax.Pieces):
            items = formula.parts()
            return self._agreed(items, [self.of_value(each, bound) for each in items])
        return self.of(formula, bound)

    def inside(self, loop: Loop | None, outer: Bound) -> Bound:
        bound = dict(outer)
        for each in loop.ranges if loop else ():
            is_over = isinstance(each, syntax.Over)
            dimension = self.of(each.parts()[0] if is_over else each, bound)
            bound[each.index or ""] = dimension
        if loop and loop.condition:
            self.of(loop.condition, bound)
        return bound

    def compared(self, comparison: syntax.Comparison, bound: Bound) -> Dimension:
        first, *others = comparison.operands
        for other in others:
            temperatures.check_alike(temperatures.level_of(first, self.levels), other, self.levels)
        return self.common(comparison.operands, bound)

    def common(self, formulas: tuple[Formula, ...], bound: Bound) -> Dimension:
        return self._agreed(formulas, [self.of(each, bound) for each in formulas])

    def _agreed(self, formulas: tuple[Formula, ...], found: list[Dimension]) -> Dimension:
        for formula, dimension in zip(formulas[1:], found[1:], strict=True):
            self.require(formula, dimension, found[0], f"'{formulas[0].span.excerpt}'")
        return found[0]

    def require(self, formula: Formula, found: Dimension, wanted: Dimension, what: str) -> None:
        """Refuse the formula unless it has the dimension of `what`."""
        if self.equations.equate(found, wanted):
            return
        found, wanted = map(self.equations.reduced, (found, wanted))
        text, hint = formula.span.excerpt, None
        if isinstance(formula, syntax.Numbers):
            text = "this list"
        if not found and (symbol := si_unit(wanted).symbol):
            is_number = isinstance(formula, syntax.Number)
            hint = f"write its unit, as in {text if is_number else 2} {symbol}"
            if isinstance(formula, Name):
                hint = f"give {text} a unit where it is declared, such as {symbol}"
        elif not wanted and (symbol := si_unit(found).symbol):
            hint = (
                f"a unit may be missing; to get a pure number, divide by one such as (1 {symbol})"
            )
            if isinstance(formula, Quantity) and what == "an exponent":
                hint = f"the unit belongs to the exponent; write 1e3 {symbol}, or 10^3*(1 {symbol})"
        verb = "is" if what.startswith("'") else "must be"
        cause = f"'{text}' is {in_words(found)}, but {what} {verb} {in_words(wanted)}"
        raise ProblemError(f"the units do not match: {cause}", formula.span.place, hint)

    def _refuse_own_names(self, quantity: Quantity, bound: Bound) -> None:
        def spelt_out(word: str) -> str:
            names = (word, long_name(word), f"{long_name(word)}s")
            return str(next((n for n in names if n not in taken), word))

        taken = {w for w, _ in quantity.words if w in self._own_names or w in bound}
        if not taken:
            return
        number, (first, _) = quantity.span.excerpt.split()[0], quantity.words[0]
        word = next(word for word, _ in quantity.words if word in taken)
        unit = product_text((spelt_out(each), power) for each, power in quantity.words)
        cause = f"'{word}' is a unit, but also a name of yours"
        hint = f"put blanks around the operator before your {word}"
        if word == first:
            cause = f"an operator is missing between '{number}' and '{word}'"
            hint = f"write {number}*{word}"
        raise ProblemError(cause, quantity.span.place, f"{hint}; for the unit, {number} {unit}")

    def _call(self, call: syntax.Call, bound: Bound) -> Dimension:
        name = SPELLINGS.get(call.function, call.function)
        match call.arguments:
            case (body, Name() as unknown, *values) if name in BINDERS and BOUND in unknown.name:
                return self._root_or_integral(name, body, unknown, values, bound)
        found = [self.of(each, bound) for each in call.arguments]
        if not (rule := RULES.get(name)):
            result = self.equations.unknown()
            if name in OF_UNKNOWN_POWER:
                self._products.append((found[0], result))
            return result
        letters = {"1": (f"the argument of {call.function}", PURE)}
        for k, (argument, dimension) in enumerate(zip(call.arguments, found, strict=True)):
            letter = rule.arguments[min(k, len(rule.arguments) - 1)]
            what, wanted = letters.setdefault(letter, (f"'{argument.span.excerpt}'", dimension))
            self.require(argument, dimension, wanted, what)
        result = PURE
        for letter in rule.result.keys() & letters.keys():
            result = times(result, letters[letter][1], rule.result[letter])
        return result

    def _root_or_integral(
        self, function: str, body: Formula, unknown: Name, values: list[Formula], bound: Bound
    ) -> Dimension:
        """The `values` are the guess or the ends, and have the dimension of the bound name."""
        own, written = self.equations.unknown(), unknown.name.partition(BOUND)[0]
        hidden = {} if written in self.names else {written: own}  # nor is it a unit in there
        inner = self.of(body, {**hidden, **bound, unknown.name: own})
        for value in values:
            self.require(value, self.of(value, bound), own, f"'{written}'")
        return own if function == "root" else times(inner, own)

    def _power(self, power: syntax.Power, bound: Bound) -> Dimension:
        base = self.equations.reduced(self.of(power.base, bound))
        self.require(power.exponent, self.of(power.exponent, bound), PURE, "an exponent")
        if not base:
            return PURE
        exponent = self._exponent(power.exponent, {*bound})
        if set(exponent) <= {""}:
            return raised(base, exponent.get("", 0))
        if is_known(base):
            return _to_the(base, exponent)
        self._powers.append((power, base, exponent, result := self.equations.unknown()))
        return result

    def _exponent(self, formula: Formula, hidden: set[str]) -> Exponent:
        match formula:
            case syntax.Number() if math.isfinite(formula.value):
                return {"": formula.value}
            case Name(name=name) if name in self._constants and name not in hidden:
                self.exponents.add(name)
                return self._exponent(self._constants[name], hidden | {name})
            case Name(name=name) if name not in BUILT_IN:
                return {name: 1}
            case syntax.Sum():
                total = PURE
                for sign, term in zip(formula.signs, formula.terms, strict=True):
                    total = times(total, self._exponent(term, hidden), sign)
                return total
            case syntax.Product():
                product, *others = (self._exponent(each, hidden) for each in formula.factors)
                for operator, other in zip(formula.operators, others, strict=True):
                    if set(other) == {""}:
                        product = raised(product, 1 / other[""] if operator == "/" else other[""])
                    elif set(product) <= {""} and operator == "*":
                        product = raised(other, product.get("", 0))
                    else:
                        break
                else:
                    return product
        return {f"({''.join(formula.span.excerpt.split())})": 1}

    def settle(self) -> None:
        """Take up the powers whose base was unknown when they were met."""
        reduced = self.equations.reduced
        for argument, result in self._products:
            if not reduced(argument):
                self.equations.equate(result, PURE)
        waiting, count = self._powers, math.inf
        while len(waiting) < count:
            count, powers, waiting = len(waiting), waiting, []
            for each in powers:
                power, base, exponent, result = each
                if is_known(reduced(result)):  # as the K of K^n + x^n is found from x
                    self.equations.equate(base, _root(reduced(result), exponent))
                if is_known(reduced(base)):
                    self.require(power, _to_the(reduced(base), exponent), result, "here it")
                else:
                    waiting.append(each)


def _to_the(base: Dimension, exponent: Exponent) -> Dimension:
    """Take length^n for a base of its own, since n may be any number."""
    result = PURE
    for text, coefficient in exponent.items():
        part: Dimension = {f"{key}^{text}" if text else key: k for key, k in base.items()}
        result = times(result, part, coefficient)
    return result


def _root(power: Dimension, exponent: Exponent) -> Dimension:
    text, coefficient = next(each for each in exponent.items() if each[0])
    ends = {str(key): k for key, k in power.items() if str(key).endswith(f"^{text}")}
    return {key.removesuffix(f"^{text}"): k / coefficient for key, k in ends.items()}

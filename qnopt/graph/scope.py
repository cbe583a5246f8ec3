"""Syntax trees to tensors: names and arithmetic here, the rest handed on."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, MutableMapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError, did_you_mean, out_of_memory
from qnopt.graph import complex_values, functions, make, tensors, text
from qnopt.graph.axes import of_table
from qnopt.graph.evaluator import Offered
from qnopt.graph.frames import OUTSIDE, Frame, Site
from qnopt.graph.loops import comprehension
from qnopt.graph.matrix_products import matrix_product, passes_for_matrix_power
from qnopt.graph.nodes import Constant
from qnopt.graph.nodes.complex_pair import ComplexPair
from qnopt.graph.sizes import Tally, check_shape
from qnopt.graph.tensors import Tensor, aligned, at_site, describe, values_of
from qnopt.language import syntax
from qnopt.language.labels import Labels
from qnopt.language.other_names import IMAGINARY_HINT, IMAGINARY_UNITS
from qnopt.language.syntax import Formula
from qnopt.language.units import hint_for_stray

BUILT_IN = {"pi": math.pi, "e": math.e, "inf": math.inf}


@dataclass
class Scope:
    names: MutableMapping[str, Tensor] = field(default_factory=dict)
    suggestions: Iterable[str] = ()  # further names that a misspelt one may have meant
    own_functions: Collection[str] = ()  # for hints only, as are the labels
    of_time: Collection[str] = ()
    known_labels: Collection[Labels] = ()
    read: Callable[[Tensor, Tensor, syntax.At], Tensor] | None = None  # a state at some times
    bind: Callable[[Scope, syntax.Call, Frame], Tensor] | None = None  # a root or an integral
    remembered: dict[Formula, Tensor] | None = None  # parts that no index reaches
    tally: Tally = field(default_factory=Tally)
    offered: Offered | None = None

    def tensor(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor:
        """Real numbers. Only what knows of text or of complex numbers asks for those."""
        result = self.anything(formula, frame)
        if result.words and result.is_text:
            raise text.not_a_number(result, formula)
        if result.is_complex:
            raise complex_values.not_real(formula)
        return result

    def real_or_complex(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor:
        result = self.anything(formula, frame)
        if result.words and result.is_text:
            raise text.not_a_number(result, formula)
        return result

    def text_or_numbers(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor:
        result = self.anything(formula, frame)
        if result.is_complex:
            raise complex_values.not_real(formula)
        return result

    def anything(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor:
        if self.remembered and formula in self.remembered:
            return self.remembered[formula]
        held = self.tally.constant
        try:
            result = self._tensor(formula, frame)
        except MemoryError:
            raise out_of_memory(formula.span.place) from None
        if result.shape or result.frame:
            self._count(result, formula, held)
        elif isinstance(result.node, Constant):
            self.tally.constant = held
        if self.remembered is not None and not (result.frame or frame.reaches(formula)):
            self.remembered[formula] = result
        return result

    def _count(self, array: Tensor, formula: Formula, held_before: int) -> None:
        check_shape(array.shape, formula.span)
        if isinstance(formula, syntax.Name):
            return
        parts = array.node.operands if array.is_complex else (array.node,)
        if isinstance(parts[0], Constant) and isinstance(parts[-1], Constant):
            self.tally.constant = held_before + len(parts) * array.node.size  # operands are let go
        else:
            self.tally.varying += len(parts) * array.node.size
        self.tally.check(formula.span)

    def _tensor(self, formula: Formula, frame: Frame) -> Tensor:
        match formula:
            case syntax.Number():
                return Tensor(Constant(np.array([formula.value], float)))
            case syntax.Name():
                return self._named(formula, frame)
            case syntax.Subscript():
                from qnopt.graph.subscripts import subscript

                return subscript(self, formula, frame)
            case syntax.Product():
                return self._product(formula, frame)
            case syntax.Sum():
                parts = [self.real_or_complex(term, frame) for term in formula.terms]
                terms, site = aligned(parts, formula.span)
                if ComplexPair in map(type, terms):
                    return complex_values.add(terms, formula.signs, site)
                total = at_site(make.add(terms, formula.signs, site), site)
                return total._replace(power=parts[0].power) if len(parts) == 1 else total
            case syntax.Power():
                parts = [self.real_or_complex(part, frame) for part in formula.parts()]
                (base, exponent), site = aligned(parts, formula.span)
                if parts[0].is_complex or parts[1].is_complex:
                    power = complex_values.operate("^", base, exponent, site)
                else:
                    power = at_site(make.power(base, exponent, site), site)
                is_suspect = passes_for_matrix_power(*parts)
                return power._replace(power=formula.span) if is_suspect else power
            case syntax.Call() if self.offered and formula.function in self.offered.functions:
                return self.offered.call(self, formula, frame)
            case syntax.Call():
                return functions.call(self, formula, frame)
            case syntax.Imaginary():
                return complex_values.imaginary(formula, frame)
            case syntax.Numbers():
                return _numbers(formula)
            case syntax.ArrayLiteral(items=[syntax.Generator() as generator]):
                return comprehension(self, generator, frame)
            case syntax.ArrayLiteral():
                items = [self.anything(item, frame) for item in formula.items]
                if any(item.is_text for item in items):
                    return text.listed_labels(items, formula.span)
                return tensors.stacked(items, formula.span)
            case syntax.At():
                state, time = (self.tensor(part, frame) for part in formula.parts())
                if self.read:
                    return self.read(state, time, formula)
                raise not_a_state(formula)
            case syntax.Words():
                return text.of_words(formula)
            case syntax.Labelled():
                items = [self.real_or_complex(item, frame) for item in formula.items]
                array = tensors.stacked(items, formula.span)
                return array._replace(axes=(formula.labels, *array.axes[1:]))
            case syntax.Generator():
                cause, hint = "a loop cannot stand here", "put it in sum(...), prod(...) or [...]"
            case syntax.Range():
                cause, hint = "a range cannot stand here", "write [i for i in 1..N] for a vector"
            case _:
                cause, hint = "a condition is not a number", "write if(condition, 1, 0)"
        raise ProblemError(cause, formula.span.place, hint)

    def bound(self, call: syntax.Call, frame: Frame) -> Tensor:
        assert self.bind
        return self.bind(self, call, frame)

    def constant(self, formula: Formula, what: str, frame: Frame = OUTSIDE) -> Array:
        """The formula's values, with the frame's points along axis 0."""
        return values_of(self.tensor(formula, frame), formula, what)

    def number(self, formula: Formula, what: str) -> float:
        values = self.constant(formula, what)
        if values.ndim > 1:
            cause = f"{what} must be one number, but this is {describe(values.shape[1:])}"
            raise ProblemError(cause, formula.span.place)
        return float(values[0])

    def _named(self, formula: syntax.Name, frame: Frame) -> Tensor:
        name = formula.name
        if name in frame.indices:
            keys, labels = frame.indices[name], frame.labels.get(name)
            words = None if labels is None else syntax.Words(formula.span, labels, keys)
            return Tensor(Constant(keys), frame=frame, words=words)
        if name in self.names:
            return self.names[name]
        if name in BUILT_IN:
            return Tensor(make.constant(BUILT_IN[name]))
        raise self.unknown(formula, frame.indices)

    def unknown(self, formula: syntax.Name, indices: Iterable[str] = ()) -> ProblemError:
        name = formula.name
        own = [each.partition("(")[0] for each in self.of_time]
        hint = did_you_mean(
            name,
            [*indices, *self.names, *filter(str.isidentifier, self.suggestions), *BUILT_IN, *own],
        )
        if any(labels.positions(Labels.of_text(name).keys)[0] >= 0 for labels in self.known_labels):
            hint = f'a label is written in quotes: "{name}"'
        if name in functions.NAMES or name in self.own_functions:
            hint = f"{name} is a function: write {name}(...)"
        if name in own:
            state = own[1] if name == own[0] else name  # the first is the time
            hint = (
                f"{name} belongs to 'odes': move this formula there, "
                f"or read a state at a time, as in {state}(5)"
            )
        if headers := [
            h
            for h in self.suggestions
            if name.lower() in h.lower() and not (h.isidentifier() or h in self.of_time)
        ]:
            hint = f"name that column under data, as {name}: {{file: ..., column: {headers[0]}}}"
        if not hint:
            declare = "declare it under variables, parameters, data or define"
            hint = "; ".join(filter(None, (declare, hint_for_stray(name))))
        if name in IMAGINARY_UNITS:
            hint = f"{hint} ({IMAGINARY_HINT})"
        return ProblemError(f"unknown name '{name}'", formula.span.place, hint)

    def _product(self, formula: syntax.Product, frame: Frame) -> Tensor:
        result = self.real_or_complex(formula.factors[0], frame)
        steps = zip(formula.operators, formula.factors[1:], _stretches(formula), strict=True)
        for operator, factor, span in steps:
            right = self.real_or_complex(factor, frame)
            if operator == "@":
                result = matrix_product(result, right, span)
                continue
            (a, b), site = aligned((result, right), span)
            scaled = None if result.shape and right.shape else result.power or right.power
            if result.is_complex or right.is_complex:
                result = complex_values.operate(operator, a, b, site)
            elif operator == "*":
                result = at_site(make.multiply(a, b, site), site)
            else:
                result = at_site(make.apply("divide", a, b, site=site), site)
            if scaled:
                result = result._replace(power=scaled)
        return result


def not_a_state(reading: syntax.At) -> ProblemError:
    state = reading.state.span.excerpt
    cause = f"an operator is missing after {state}, which is no state of 'odes'"
    return ProblemError(cause, reading.span.place, f"write {state}*(...)")


def _stretches(product: syntax.Product) -> Iterator[syntax.Span]:
    """The product up to its second factor, up to its third, and so on."""
    written, start, _ = product.span
    for factor, following in pairwise(product.factors[1:]):
        # A factor's own span leaves out the brackets around it.
        bracket = written.string.rfind(")", factor.span.end, following.span.start)
        yield syntax.Span(written, start, max(factor.span.end, bracket + 1))
    yield product.span


def _numbers(formula: syntax.Numbers) -> Tensor:
    node, shape = make.constant(formula.values), formula.values.shape
    if not np.isfinite(node.values).all():
        node.origin = make.constant(node.values)
        node.origin.site = Site(formula.span, None, shape, (1,) * len(shape))
    return Tensor(node, shape, of_table(formula.headings, shape))

"""Turns a call of an offered function into a node."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.errors import ProblemError
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import Frame, Site
from qnopt.graph.functions import NAMES
from qnopt.graph.nodes import Constant, Node, Variable, evaluate, in_order
from qnopt.graph.nodes.base import folded
from qnopt.graph.own.function import OwnFunction
from qnopt.graph.own.node import OwnCall, Shape
from qnopt.graph.ranges import Interval, Ranges
from qnopt.graph.tensors import Tensor, at_site, frame_of, spread
from qnopt.language.syntax import Call, Formula, walk


@dataclass(frozen=True)
class Offer:
    functions: Mapping[str, OwnFunction]
    fields: dict[str, tuple[Array, Array, Array]]  # each variable's start and bounds
    whole_names: Collection[str]

    def call(self, scope: Evaluator, formula: Call, frame: Frame) -> Tensor:
        name, place = formula.function, formula.span.place
        if name in NAMES:
            cause = f"{name} is a function of the language, and one of your own too"
            raise ProblemError(cause, place, "give yours another name")
        given = [scope.tensor(each, frame) for each in formula.arguments]
        loop = frame_of(given)
        operands = [spread(each, loop, each.shape) for each in given]
        variables = [each for each in in_order(operands) if isinstance(each, Variable)]
        if whole := [each.name for each in variables if each.name in self.whole_names]:
            cause = f"{name} cannot take the whole variable {whole[0]}: differences need fractions"
            raise ProblemError(cause, place, f"make {whole[0]} a parameter, and sweep over it")
        if loop and not loop.size:
            return Tensor(Constant(np.empty(0)), frame=loop)
        points, shapes = loop.size if loop else 1, [each.shape for each in given]
        shape = self._shape(formula, operands, shapes, variables)
        axes = next((each.axes for each in given if each.shape == shape), (1,) * len(shape))
        site = Site(formula.span, loop, shape, axes)
        ranges = Ranges({each.name: self._bounds(each) for each in variables})
        lower, upper = (_by_point([ranges[each][k] for each in operands], points) for k in (0, 1))
        varying = np.asarray(_by_point(_varying(operands), points).any(axis=0))
        limits = lower.max(axis=0), upper.min(axis=0)
        node = OwnCall(self.functions[name], operands, shapes, site, varying, limits)
        return at_site(folded(node), site)

    def refuse_within(self, what: str, formulas: Iterable[Formula], used: Iterable[Node]) -> None:
        """A system, root or integral takes its formulas' derivatives as exact, so refuse these."""
        calls = (each for formula in formulas for each in walk(formula) if isinstance(each, Call))
        spans = [each.span for each in calls if each.function in self.functions]
        spans += [n.site.span for n in in_order(used) if isinstance(n, OwnCall) and n.site]
        if spans:
            cause = f"{what} cannot use {spans[0].excerpt}, whose derivatives are only differences"
            raise ProblemError(cause, spans[0].place, "do that work inside your Python function")

    def _bounds(self, variable: Variable) -> Interval:
        if variable.name in self.fields:
            return Interval(*self.fields[variable.name][1:])
        return Interval(np.full(variable.size, -np.inf), np.full(variable.size, np.inf))

    def _shape(
        self, formula: Call, operands: list[Node], shapes: list[Shape], variables: list[Variable]
    ) -> Shape:
        """Return the shape of the result, which a call at the start tells."""
        function, key = self.functions[formula.function], (formula.span.excerpt, *shapes)
        start = {v.name: np.clip(*self.fields[v.name]) for v in variables if v.name in self.fields}
        if len(start) < len(variables):  # a parameter's shift has no start
            if key in function.shapes or not any(shapes):
                return function.shapes.get(key, ())
            start = {each.name: np.ones(each.size) for each in variables} | start
        values = evaluate(operands, start)
        first = [values[n][: prod(s)].reshape(s) for n, s in zip(operands, shapes, strict=True)]
        outcome: Array | str = "its arguments are not finite"
        if all(np.isfinite(each).all() for each in first):
            outcome = function.at([first])[0]
        if not isinstance(outcome, str):
            function.shapes[key] = outcome.shape
        elif any(shapes) and key not in function.shapes:
            cause = f"{formula.span.excerpt} is undefined at the start: {outcome}"
            hint = "this call tells the size of its result, so it must work at the file's start"
            raise ProblemError(cause, formula.span.place, hint)
        return function.shapes.get(key, ())


def _by_point(operands: Sequence[Array], points: int) -> Array:
    return np.hstack([np.empty((points, 0)), *(each.reshape(points, -1) for each in operands)])


def _varying(operands: Sequence[Node]) -> list[Mask]:
    """Mark the entries that read a variable, as the second of [1, x] does."""
    marks: dict[Node, Array] = {}
    for node in in_order(operands):
        if isinstance(node, Variable | Constant):
            marks[node] = np.full(node.size, float(isinstance(node, Variable)))
        else:
            marks[node] = node.greatest_read([marks[each] for each in node.operands])
    return [np.broadcast_to(marks[each] > 0, each.size) for each in operands]

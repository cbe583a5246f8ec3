"""The functions of the formula language, and conditions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import pairwise
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Indices
from qnopt.errors import ProblemError, did_you_mean
from qnopt.graph import make, tensors
from qnopt.graph.frames import OUTSIDE, Frame, Site, check_size
from qnopt.graph.nodes import Constant, Node, Total
from qnopt.graph.operations import CONSTANTS_ONLY, KINKED, SMOOTH
from qnopt.graph.tensors import Tensor, aligned, at_site, describe, values_of
from qnopt.language import syntax
from qnopt.language.syntax import Call, Formula, Span

if TYPE_CHECKING:
    from qnopt.graph.scope import Scope

SPELLINGS = {"ln": "log", "lgamma": "loggamma"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
REDUCTIONS = ("sum", "prod", "mean", "norm", "min", "max")
ARGUMENTS = {"atan2": 2, "mod": 2, "dot": 2, "if": 3}  # the others take one
NAMES = {*SMOOTH, *KINKED, *CONSTANTS_ONLY, *SPELLINGS, *REDUCTIONS, *ARGUMENTS, "len", "transpose"}
RELATIONS = {"<": "less", "<=": "at_most", "==": "equal", "!=": "unequal"}

Branch = Callable[[Frame], Tensor]


def call(scope: Scope, formula: Call, frame: Frame) -> Tensor:
    name, span, given = _checked_name(scope, formula, frame), formula.span, formula.arguments
    if name in REDUCTIONS and len(given) == 1:
        return _reduction(scope, name, formula, frame)
    if name == "if":
        yes, no = (_branch(scope.tensor, argument) for argument in given[1:])
        return _choice(condition(scope, given[0], frame), yes, no, frame, span)
    if exponent := _softplus_argument(name, given[0]):
        name, given = "softplus", (exponent,)
    arguments = [scope.tensor(argument, frame) for argument in given]
    if name in ("len", "transpose", "dot"):
        return _array_function(name, arguments, span)
    if name in CONSTANTS_ONLY:
        for argument, written in zip(arguments, given, strict=True):
            values_of(argument, written, f"the argument of {name}")
    nodes, site = aligned(arguments, span)
    if name in ("min", "max"):
        return at_site(reduce(lambda a, b: make.apply(name, a, b, site=site), nodes), site)
    return at_site(make.apply(name, *nodes, site=site), site)


def _checked_name(scope: Scope, formula: Call, frame: Frame) -> str:
    written, count = formula.function, len(formula.arguments)
    if written not in NAMES:
        hint = did_you_mean(written, NAMES)
        if written in scope.names or written in frame.indices:
            hint = f"write {written}*(...) for a product, or {written}[...] for an entry"
        raise ProblemError(f"unknown function '{written}'", formula.span.place, hint)
    name = SPELLINGS.get(written, written)
    wanted = max(count, 1) if name in ("min", "max") else ARGUMENTS.get(name, 1)
    if count != wanted:
        cause = f"{written} takes {wanted} argument{'s' * (wanted > 1)}, not {count}"
        hints = {"if": "write if(condition, a, b)", "log": "for another base: log(x)/log(base)"}
        hint = f"write {written}([a, b])" if name in REDUCTIONS else hints.get(name)
        raise ProblemError(cause, formula.span.place, hint)
    return name


def _softplus_argument(name: str, argument: Formula) -> Formula | None:
    """The z of log(1 + exp(z))."""
    match name, argument:
        case (
            ("log1p", Call(function="exp", arguments=[z]))
            | ("log", syntax.Sum(_, [syntax.Number(_, 1), Call(_, "exp", [z])], (1, 1)))
            | ("log", syntax.Sum(_, [Call(_, "exp", [z]), syntax.Number(_, 1)], (1, 1)))
        ):
            return z
    return None


def _array_function(name: str, arguments: Sequence[Tensor], span: Span) -> Tensor:
    array = arguments[0]
    if name == "transpose":
        return tensors.transposed(array)
    if name == "len":
        if not array.shape:
            raise ProblemError("len needs an array, but this is a single number", span.place)
        return Tensor(make.constant(array.shape[0]))
    other = arguments[1]
    if len(array.shape) != 1 or array.shape != other.shape:
        shapes = f"{describe(array.shape)} and {describe(other.shape)}"
        raise ProblemError(f"dot needs two vectors of one length, not {shapes}", span.place)
    return tensors.matrix_product(array, other, span)


def _reduction(scope: Scope, name: str, formula: Call, frame: Frame) -> Tensor:
    (argument,) = formula.arguments
    if isinstance(argument, syntax.Generator):
        # A loop that uses no outer index is run once, not once for each outer point.
        outer = frame if frame.reaches(argument) else None
        inner, parents = scope.unroll(argument.loop, outer or OUTSIDE)
        body = scope.tensor(argument.body, inner)
        width = prod(body.shape)
        check_size(inner.size * width, formula.span)
        terms = tensors.spread(body, inner, body.shape)
        site = Site(formula.span, outer, body.shape, body.first)
        groups = (parents[:, None] * width + np.arange(width)).ravel()
    else:
        array = scope.tensor(argument, frame)
        terms, site = array.node, Site(formula.span, array.frame)
        groups = np.broadcast_to(0, terms.size)
        if array.frame:
            groups = np.repeat(np.arange(array.points), prod(array.shape))
    return at_site(_reduced(name, terms, groups, site), site)


def _reduced(name: str, terms: Node, groups: Indices, site: Site) -> Node:
    size = site.size
    if name == "prod":
        return make.product(terms, groups, size, site)
    if name == "norm":
        squares = make.total(make.apply("power2", terms), groups, size, site)
        return make.apply("sqrt", squares, site=site)
    if name in ("min", "max"):
        return _extremes(name, terms, groups, site)
    total = make.total(terms, groups, size, site)
    if name == "sum":
        return total
    counts = make.constant(np.bincount(groups, minlength=size))
    return make.apply("divide", total, counts, site=site)


def _extremes(name: str, terms: Node, groups: Indices, site: Site) -> Node:
    if not isinstance(terms, Constant):
        bound = ">=" if name == "max" else "<="
        hint = f"add a variable t with the constraint t {bound} each entry, and use t"
        raise ProblemError(f"{name} of a whole array takes constants only", site.span.place, hint)
    extremes = np.full(site.size, np.inf if name == "min" else -np.inf)
    (np.minimum if name == "min" else np.maximum).at(extremes, groups, terms.values)
    if np.isfinite(extremes).all():
        return Constant(extremes)
    return Constant(extremes, origin=Total(terms, groups, site.size, site))


def condition(scope: Scope, formula: Formula, frame: Frame) -> Tensor:
    """1 where the condition holds, 0 where it does not."""
    span = formula.span
    true, false = Tensor(make.constant(1.0)), Tensor(make.constant(0.0))
    if isinstance(formula, syntax.Comparison):
        return _comparison(scope, formula, frame)
    if not isinstance(formula, syntax.Logic):
        hint = f"compare it with something, as in {span.excerpt} > 0"
        raise ProblemError("a condition is needed here", span.place, hint)
    result = condition(scope, formula.operands[0], frame)
    if formula.operator == "not":
        return result._replace(node=make.subtract(true.node, result.node))
    for operand in formula.operands[1:]:
        other = _branch(lambda part, inner: condition(scope, part, inner), operand)
        if formula.operator == "and":
            result = _choice(result, other, lambda _: false, frame, span)
        else:
            result = _choice(result, lambda _: true, other, frame, span)
    return result


def _comparison(scope: Scope, formula: syntax.Comparison, frame: Frame) -> Tensor:
    nodes, site = aligned([scope.tensor(side, frame) for side in formula.operands], formula.span)
    links = []
    for operator, (a, b) in zip(formula.operators, pairwise(nodes), strict=True):
        if operator not in RELATIONS:
            operator, a, b = operator.replace(">", "<"), b, a
        links.append(make.apply(RELATIONS[operator], a, b, site=site))
    holds = reduce(lambda a, b: make.apply("multiply", a, b), links)
    return at_site(make.filled(holds, site.size), site)


def _branch(evaluate: Callable[[Formula, Frame], Tensor], formula: Formula) -> Branch:
    return lambda frame: evaluate(formula, frame)


def _choice(truth: Tensor, yes: Branch, no: Branch, frame: Frame, span: Span) -> Tensor:
    """A constant condition keeps each branch to its own points: if(i > 1, x[i-1], 0) is fine."""
    if not isinstance(truth.node, Constant) or truth.shape or truth.node.origin:
        nodes, site = aligned([truth, yes(frame), no(frame)], span)
        return at_site(make.apply("choose", *nodes, site=site), site)
    holds = truth.node.values == 1
    if not truth.frame:
        return yes(frame) if holds[0] else no(frame)
    points = [np.flatnonzero(holds), np.flatnonzero(~holds)]
    frames = [frame.at(each) for each in points]
    branches = [yes(frames[0]), no(frames[1])]
    site = tensors.common_site(branches, span)
    parts = [tensors.spread(b, f, site.shape) for b, f in zip(branches, frames, strict=True)]
    order = np.empty(frame.size, int)
    order[np.concatenate(points)] = np.arange(frame.size)
    width = prod(site.shape)
    node = make.pick(make.join(parts), (order[:, None] * width + np.arange(width)).ravel())
    return Tensor(node, site.shape, site.first, frame)

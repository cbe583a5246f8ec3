"""Conditions, and the choice between two branches."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from math import prod

import numpy as np

from qnopt.errors import ProblemError
from qnopt.graph import complex_values, keyed, make, tensors, text
from qnopt.graph.evaluator import Evaluator
from qnopt.graph.frames import Frame
from qnopt.graph.nodes import Constant
from qnopt.graph.nodes.complex_pair import ComplexPair
from qnopt.graph.tensors import Tensor, aligned, at_site
from qnopt.language import syntax
from qnopt.language.syntax import Formula, Span

RELATIONS = {"<": "less", "<=": "at_most", "==": "equal", "!=": "unequal"}

Branch = Callable[[Frame], Tensor]


def condition(scope: Evaluator, formula: Formula, frame: Frame) -> Tensor:
    """1 where the condition holds, 0 where it does not."""
    span = formula.span
    true, false = Tensor(make.constant(1.0)), Tensor(make.constant(0.0))
    if isinstance(formula, syntax.Comparison):
        return _comparison(scope, formula, frame)
    if keyed.is_given(scope, formula):
        return keyed.given(scope, formula, frame)
    if not isinstance(formula, syntax.Logic):
        hint = f"compare it with something, as in {span.excerpt} > 0"
        raise ProblemError("a condition is needed here", span.place, hint)
    result = condition(scope, formula.operands[0], frame)
    if formula.operator == "not":
        return result._replace(node=make.subtract(true.node, result.node))
    for operand in formula.operands[1:]:
        other = branch(lambda part, inner: condition(scope, part, inner), operand)
        if formula.operator == "and":
            result = choice(result, other, lambda _: false, frame, span)
        else:
            result = choice(result, lambda _: true, other, frame, span)
    return result


def _comparison(scope: Evaluator, formula: syntax.Comparison, frame: Frame) -> Tensor:
    sides = [scope.text_or_numbers(side, frame) for side in formula.operands]
    if any(side.is_text for side in sides):
        sides = text.comparable(sides, formula.operands, formula.operators[0] in ("==", "!="))
    nodes, site = aligned(sides, formula.span)
    links = []
    for operator, (a, b) in zip(formula.operators, pairwise(nodes), strict=True):
        if operator not in RELATIONS:
            operator, a, b = operator.replace(">", "<"), b, a
        links.append(make.apply(RELATIONS[operator], a, b, site=site))
    holds = reduce(lambda a, b: make.apply("multiply", a, b), links)
    return at_site(make.filled(holds, site.size), site)


def branch(evaluate: Callable[[Formula, Frame], Tensor], formula: Formula) -> Branch:
    return lambda frame: evaluate(formula, frame)


def choice(truth: Tensor, yes: Branch, no: Branch, frame: Frame, span: Span) -> Tensor:
    """A constant condition keeps each branch to its own points: if(i > 1, x[i-1], 0) is fine."""
    if not isinstance(truth.node, Constant) or truth.shape or truth.node.origin:
        nodes, site = aligned([truth, yes(frame), no(frame)], span)
        if ComplexPair in map(type, nodes):
            return complex_values.chosen(nodes[0], nodes[1], nodes[2], site)
        return at_site(make.apply("choose", *nodes, site=site), site)
    holds = truth.node.values == 1
    if not truth.frame:
        return yes(frame) if holds[0] else no(frame)
    points = [np.flatnonzero(holds), np.flatnonzero(~holds)]
    frames = [frame.at(each) for each in points]
    branches = [yes(frames[0]), no(frames[1])]
    site = tensors.common_site(branches, span)
    parts = [
        tensors.at_each_entry(each, site._replace(frame=own))
        for each, own in zip(branches, frames, strict=True)
    ]
    order = np.empty(frame.size, int)
    order[np.concatenate(points)] = np.arange(frame.size)
    width = prod(site.shape)
    node = make.pick(make.join(parts), (order[:, None] * width + np.arange(width)).ravel())
    return Tensor(node, site.shape, site.axes, frame)

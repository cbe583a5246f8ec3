"""Which entries of a graph are convex or concave by their form (Grant, Boyd and Ye, 2006)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, add_up
from qnopt.graph.kinks import squared_terms
from qnopt.graph.make import applies
from qnopt.graph.nodes import (
    Add,
    Apply,
    Constant,
    Join,
    MatrixProduct,
    Node,
    Pick,
    Total,
    Variable,
    in_order,
)
from qnopt.graph.operations import OPERATIONS, WHOLE_POWERS
from qnopt.graph.pressure import slope_signs
from qnopt.graph.ranges import Interval


class Shape(NamedTuple):
    is_convex: Mask
    is_concave: Mask
    degree: Array  # as a polynomial; infinite if it is none


def shapes(
    nodes: Sequence[Node], ranges: Mapping[Node, Interval], known: dict[Node, Shape] | None = None
) -> dict[Node, Shape]:
    """`known` may give variables a degree of 0: they are held, anywhere in their ranges."""
    found = {} if known is None else known
    for node in nodes:
        if node not in found:
            shape = _shape(node, [found[each] for each in node.operands], ranges, found)
            found[node] = Shape(*(np.broadcast_to(each, node.size) for each in shape))
    return found


def _shape(
    node: Node, operands: list[Shape], ranges: Mapping[Node, Interval], found: dict[Node, Shape]
) -> Shape:
    yes, no = np.ones(1, bool), np.zeros(1, bool)
    if isinstance(node, Constant | Variable):
        return Shape(yes, yes, np.array([float(isinstance(node, Variable))]))
    if isinstance(node, Pick | Join):
        return Shape(*(_picked(node, parts) for parts in zip(*operands, strict=True)))
    if isinstance(node, Total):
        groups = np.zeros(node.operands[0].size, int) if node.groups is None else node.groups
        degree, (convex, concave, degrees) = np.zeros(node.size), operands[0]
        np.maximum.at(degree, groups, degrees)
        return Shape(
            add_up(groups, ~convex, node.size) == 0,
            add_up(groups, ~concave, node.size) == 0,
            degree,
        )
    if isinstance(node, MatrixProduct):
        (convex, concave, degrees), up, down = operands[0], node.matrix > 0, node.matrix < 0
        return Shape(
            ~(up @ ~convex | down @ ~concave),
            ~(up @ ~concave | down @ ~convex),
            degrees.max(keepdims=True),
        )
    if isinstance(node, Add):
        signed = [
            each
            if sign > 0
            else each._replace(is_convex=each.is_concave, is_concave=each.is_convex)
            for sign, each in zip(node.signs, operands, strict=True)
        ]
        convexes, concaves, all_degrees = (
            np.array(np.broadcast_arrays(*parts)) for parts in zip(*signed, strict=True)
        )
        return Shape(*map(np.asarray, (convexes.all(0), concaves.all(0), all_degrees.max(0))))
    if not isinstance(node, Apply):
        return Shape(no, no, np.array([np.inf]))
    if node.operation == "sqrt" and _is_norm_of_linear(node, ranges, found):
        return Shape(yes, no, np.array([np.inf]))
    convex, concave, degree = _composed(node, operands, [ranges[each] for each in node.operands])
    for rule in (_entropy, _geometric_mean, _quadratic_over_linear, _linear_fraction):
        if known := rule(node, ranges, found):
            convex, concave = convex | known[0], concave | known[1]
    return Shape(convex | (degree == 0), concave | (degree == 0), degree)


def _picked(node: Pick | Join, parts: Sequence[Array]) -> Array:
    return np.asarray(parts[0][node.index] if isinstance(node, Pick) else np.concatenate(parts))


def _is_norm_of_linear(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Shape]
) -> bool:
    terms = [each.node for each in squared_terms(node.operands[0]) or ()]
    new = [each for each in in_order(terms) if each not in found]
    anything = Interval(np.array([-np.inf]), np.array([np.inf]))
    known = shapes(new, {**dict.fromkeys(new, anything), **ranges}, dict(found))
    return bool(terms) and all((known[each].degree <= 1).all() for each in terms)


def _composed(node: Apply, operands: list[Shape], ranges: list[Interval]) -> Shape:
    """A convex function stays so if it rises with convex operands and falls with concave ones."""
    convex, concave = _outer_shape(node, operands, ranges)
    for (rises, falls), inner in zip(slope_signs(node, ranges), operands, strict=True):
        rises, falls = np.asarray(rises), np.asarray(falls)
        convex = convex & (inner.is_convex | ~rises) & (inner.is_concave | ~falls)
        concave = concave & (inner.is_concave | ~rises) & (inner.is_convex | ~falls)
    return Shape(convex, concave, _degree(node, [each.degree for each in operands]))


def _outer_shape(node: Apply, operands: list[Shape], ranges: list[Interval]) -> tuple[Mask, Mask]:
    name, is_constant = node.operation, [each.degree == 0 for each in operands]
    if curvature := OPERATIONS[name].curvature:
        return np.array([curvature > 0]), np.array([curvature < 0])
    if name in ("multiply", "times_log"):
        return (is_constant[0] | is_constant[1],) * 2
    is_positive = ranges[0].low >= 0
    if name == "divide":
        above = is_constant[0] & (ranges[1].low >= 0)
        return is_constant[1] | above & is_positive, is_constant[1] | above & (ranges[0].high <= 0)
    if name in WHOLE_POWERS:
        return is_positive, np.zeros(1, bool)
    if name == "power":
        (low, high), is_power = ranges[1], is_constant[1] & is_positive
        is_exponential = is_constant[0] & (ranges[0].low > 0)
        is_convex = is_power & ((low >= 1) | (high <= 0)) | is_exponential
        return is_convex, is_power & (low >= 0) & (high <= 1)
    return (is_constant[0] & (name == "choose"),) * 2


def _degree(node: Apply, degrees: list[Array]) -> Array:
    name = node.operation
    if name == "multiply":
        return degrees[0] + degrees[1]
    if name == "divide":
        return np.where(degrees[1] == 0, degrees[0], np.inf)
    if WHOLE_POWERS.get(name, 0) > 0:
        return WHOLE_POWERS[name] * degrees[0]
    return np.where(np.max(np.broadcast_arrays(*degrees), axis=0) == 0, 0.0, np.inf)


# Composition cannot tell the shape of these (Boyd and Vandenberghe, 2004, section 3.1.5).

_Known = tuple[Mask, Mask] | None  # where it is convex, and where concave


def _entropy(node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Shape]) -> _Known:
    """u·log(u)."""
    if node.operation != "times_log" or not applies(logarithm := node.operands[1], "log"):
        return None
    factor, argument = _line(node.operands[0]), _line(logarithm.operands[0])
    if not _are_same(factor.of, argument.of):
        return None
    holds = (found[factor.of].degree <= 1) & (factor.offset == 0) & (argument.offset == 0)
    way = factor.slope * argument.slope
    return holds & (way > 0), holds & (way < 0)


def _geometric_mean(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Shape]
) -> _Known:
    """sqrt(u·v)."""
    if node.operation != "sqrt" or not applies(product := node.operands[0], "multiply"):
        return None
    u, v = (found[each].is_concave & (ranges[each].low >= 0) for each in product.operands)
    return np.zeros(1, bool), u & v


def _quadratic_over_linear(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Shape]
) -> _Known:
    """u²/v."""
    if node.operation != "divide":
        return None
    above, below = _line(node.operands[0]), node.operands[1]
    if not applies(above.of, "power2"):
        return None
    holds = (found[above.of.operands[0]].degree <= 1) & (above.offset == 0)
    holds = holds & found[below].is_concave & (ranges[below].low >= 0)
    return holds & (above.slope >= 0), holds & (above.slope <= 0)


def _linear_fraction(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Shape]
) -> _Known:
    """(a·u + b)/(c·u + d), whose second derivative is 2c(bc - ad)/(c·u + d)³."""
    if node.operation != "divide":
        return None
    (u, a, b), (other, c, d) = map(_line, node.operands)
    if not _are_same(u, other):
        return None
    holds = (found[u].degree <= 1) & (ranges[node.operands[1]].low >= 0)
    second = c * (b * c - a * d)
    return holds & (second >= 0), holds & (second <= 0)


class _Line(NamedTuple):
    of: Node
    slope: Array
    offset: Array


def _line(node: Node) -> _Line:
    """The node as slope·u + offset, with constant sums and factors taken off."""
    slope, offset = np.ones(1), np.zeros(1)
    while len(varying := [n for n in node.operands if not isinstance(n, Constant)]) == 1:
        if isinstance(node, Add):
            zeros = [n.values if isinstance(n, Constant) else np.zeros(1) for n in node.operands]
            offset = offset + slope * node.compute(zeros)
            slope = slope * node.signs[list(node.operands).index(varying[0])]
        elif applies(node, "multiply"):
            slope = slope * next(n.values for n in node.operands if isinstance(n, Constant))
        else:
            break
        node = varying[0]
    return _Line(node, slope, offset)


def _are_same(one: Node, other: Node) -> bool:
    if isinstance(one, Pick) and isinstance(other, Pick):
        return one.operands[0] is other.operands[0] and np.array_equal(one.index, other.index)
    return one is other

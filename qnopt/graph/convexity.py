"""Which entries of a graph are convex or concave by their form (Grant, Boyd and Ye, 2006)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask, stretched, unrepeated
from qnopt.graph.curvature import Curvature
from qnopt.graph.intervals import Interval
from qnopt.graph.kinks import squared_terms
from qnopt.graph.make import applies
from qnopt.graph.nodes import Add, Apply, Constant, Node, Pick, in_order

__all__ = ["Curvature", "curvatures"]


def curvatures(
    nodes: Sequence[Node],
    ranges: Mapping[Node, Interval],
    known: dict[Node, Curvature] | None = None,
) -> dict[Node, Curvature]:
    """Return the curvature of every node, given operands first.

    `known` may give variables a degree of 0: they are held, anywhere in their ranges.
    """
    found = {} if known is None else known
    for node in nodes:
        if node not in found:
            curvature = _composed(node, ranges, found)
            found[node] = Curvature(*(stretched(each, (node.size,)) for each in curvature))
    return found


def _composed(
    node: Node, ranges: Mapping[Node, Interval], found: dict[Node, Curvature]
) -> Curvature:
    operands = [found[each] for each in node.operands]
    if isinstance(node, Add | Apply):  # what holds for all entries alike is worked out once
        operands = [Curvature(*map(unrepeated, each)) for each in operands]
    curvature = node.composed_curvature(operands, _OnDemand(node.operands, ranges))
    if isinstance(node, Apply) and not (curvature.is_convex | curvature.is_concave).all():
        return _with_known_forms(node, curvature, ranges, found)
    return curvature


class _OnDemand(Sequence[Interval]):
    """The operands' ranges. Most rules never look, which spares a pass over long data."""

    def __init__(self, nodes: Sequence[Node], ranges: Mapping[Node, Interval]) -> None:
        self.nodes, self.ranges = nodes, ranges

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _OnDemand(self.nodes[index], self.ranges)
        return self.ranges[self.nodes[index]]


def _with_known_forms(
    node: Apply, curvature: Curvature, ranges: Mapping[Node, Interval], found: dict[Node, Curvature]
) -> Curvature:
    """Add what is known of forms that span several nodes, such as a norm."""
    if node.operation == "sqrt" and _is_norm_of_linear(node, ranges, found):
        return Curvature(np.ones(1, bool), np.zeros(1, bool), np.array([np.inf]))
    convex, concave, degree = curvature
    for rule in (_entropy, _geometric_mean, _quadratic_over_linear, _linear_fraction):
        if known := rule(node, ranges, found):
            convex, concave = convex | known[0], concave | known[1]
    return Curvature(convex, concave, degree)


def _is_norm_of_linear(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Curvature]
) -> bool:
    terms = [each.node for each in squared_terms(node.operands[0]) or ()]
    new = [each for each in in_order(terms) if each not in found]
    known = curvatures(new, ranges, dict(found))
    return bool(terms) and all((known[each].degree <= 1).all() for each in terms)


# Composition cannot tell the curvature of these (Boyd and Vandenberghe, 2004, section 3.1.5).

_Known = tuple[Mask, Mask] | None  # where it is convex, and where concave


def _entropy(node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Curvature]) -> _Known:
    """Recognise u·log(u)."""
    if node.operation != "times_log" or not applies(logarithm := node.operands[1], "log"):
        return None
    factor, argument = _line(node.operands[0]), _line(logarithm.operands[0])
    if not _are_same(factor.of, argument.of):
        return None
    holds = (found[factor.of].degree <= 1) & (factor.offset == 0) & (argument.offset == 0)
    way = factor.slope * argument.slope
    return holds & (way > 0), holds & (way < 0)


def _geometric_mean(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Curvature]
) -> _Known:
    """Recognise sqrt(u·v)."""
    if node.operation != "sqrt" or not applies(product := node.operands[0], "multiply"):
        return None
    u, v = (found[each].is_concave & (ranges[each].low >= 0) for each in product.operands)
    return np.zeros(1, bool), u & v


def _quadratic_over_linear(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Curvature]
) -> _Known:
    """Recognise u²/v."""
    if node.operation != "divide":
        return None
    above, below = _line(node.operands[0]), node.operands[1]
    if not applies(above.of, "power2"):
        return None
    holds = (found[above.of.operands[0]].degree <= 1) & (above.offset == 0)
    holds = holds & found[below].is_concave & (ranges[below].low >= 0)
    return holds & (above.slope >= 0), holds & (above.slope <= 0)


def _linear_fraction(
    node: Apply, ranges: Mapping[Node, Interval], found: dict[Node, Curvature]
) -> _Known:
    """Recognise (a·u + b)/(c·u + d), whose second derivative is 2c(bc - ad)/(c·u + d)³."""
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
    """Write the node as slope·u + offset, with constant sums and factors taken off."""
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

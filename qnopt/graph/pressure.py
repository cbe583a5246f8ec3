"""Which way a problem pushes each entry of its graph, by the signs of the slopes above it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Mask, add_up
from qnopt.graph.implicit import Implicit
from qnopt.graph.nodes import Add, Apply, Constant, Join, MatrixProduct, Node, Pick, Total
from qnopt.graph.operations import OPERATIONS, WHOLE_POWERS, Trend
from qnopt.graph.ranges import Interval


class Pressure(NamedTuple):
    down: Mask  # a lower value may help the objective or some constraint
    up: Mask

    def is_only(self, sense: int) -> Mask:
        """Down for a sense of +1, as a maximum must be pushed to be convex; up for -1."""
        return self.down & ~self.up if sense > 0 else self.up & ~self.down


class Slope(NamedTuple):
    """The signs that a derivative may have."""

    rises: Any
    falls: Any


RISES, FALLS, EITHER = Slope(True, False), Slope(False, True), Slope(True, True)


def pressures(
    nodes: Sequence[Node],
    on_outputs: Sequence[tuple[Node, Pressure]],
    ranges: Mapping[Node, Interval],
    senses: Mapping[Node, int],
) -> dict[Node, Pressure]:
    """`senses` names the maxima (+1) and minima (-1).

    One that is pushed the wrong way is solved piece by piece. Its terms then stand in
    constraints, which push them both ways.
    """
    found = {node: Pressure(np.zeros(node.size, bool), np.zeros(node.size, bool)) for node in nodes}
    for node, pressure in on_outputs:
        _add(found[node], pressure)
    for node in reversed(nodes):
        own = found[node]
        if node in senses:
            is_mixed = (own.down | own.up) & ~own.is_only(senses[node])
            own = Pressure(own.down | is_mixed, own.up | is_mixed)
        for operand, passed in zip(node.operands, _passed_on(node, own, ranges), strict=True):
            if not isinstance(operand, Constant):
                _add(found[operand], passed)
    return found


def _add(total: Pressure, more: Pressure) -> None:
    for own, other in zip(total, more, strict=True):
        own |= other.any() if own.size == 1 else other


def _passed_on(node: Node, own: Pressure, ranges: Mapping[Node, Interval]) -> Iterator[Pressure]:
    if isinstance(node, Add | Apply):
        for rises, falls in slope_signs(node, [ranges[each] for each in node.operands]):
            yield Pressure(own.down & rises | own.up & falls, own.up & rises | own.down & falls)
    elif isinstance(node, Pick):
        yield Pressure(*(add_up(node.index, each, node.operands[0].size) > 0 for each in own))
    elif isinstance(node, Total):
        yield own if node.groups is None else Pressure(own.down[node.groups], own.up[node.groups])
    elif isinstance(node, Join):
        ends = np.cumsum([part.size for part in node.operands[:-1]], dtype=int)
        yield from map(Pressure, np.split(own.down, ends), np.split(own.up, ends))
    elif isinstance(node, Implicit):
        is_pushed = np.array([(own.down | own.up).any()])
        yield from [Pressure(is_pushed, is_pushed)] * len(node.operands)
    elif isinstance(node, MatrixProduct):
        (down, up), rises, falls = own, node.matrix > 0, node.matrix < 0
        yield Pressure(
            down @ rises | up @ falls,
            up @ rises | down @ falls,
        )


def slope_signs(node: Add | Apply, operands: list[Interval]) -> list[Slope]:
    if isinstance(node, Add):
        return [RISES if sign > 0 else FALLS for sign in node.signs]
    name, signs = node.operation, [Slope(each.high > 0, each.low < 0) for each in operands]
    if trend := OPERATIONS[name].trend:
        by_trend = {Trend.RISING: RISES, Trend.FALLING: FALLS, Trend.VALLEY: signs[0]}
        return [EITHER if name == "sign" else by_trend[trend]] * len(operands)
    if name in ("multiply", "times_log"):
        return signs[::-1]
    if name == "divide":
        return [signs[1], _unless_across_a_pole(_times(FALLS, signs[0]), signs[1])]
    if name in WHOLE_POWERS:  # a negative one
        slope = FALLS if WHOLE_POWERS[name] % 2 else _times(FALLS, signs[0])
        return [_unless_across_a_pole(slope, signs[0])]
    if name == "power":
        is_open, base = signs[0].falls, operands[0]
        by_exponent = Slope(is_open | (base.high > 1), base.low < 1)
        return [Slope(is_open | signs[1].rises, is_open | signs[1].falls), by_exponent]
    if name == "choose" and isinstance(condition := node.operands[0], Constant):
        return [EITHER, Slope(condition.values == 1, False), Slope(condition.values == 0, False)]
    return [EITHER] * len(operands)


def _times(one: Slope, other: Slope) -> Slope:
    rises = one.rises & other.rises | one.falls & other.falls
    return Slope(rises, one.rises & other.falls | one.falls & other.rises)


def _unless_across_a_pole(slope: Slope, divisor: Slope) -> Slope:
    has_pole = divisor.rises & divisor.falls
    return Slope(slope.rises | has_pole, slope.falls | has_pole)

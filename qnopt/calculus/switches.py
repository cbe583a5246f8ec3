"""Where an integrand has a kink or a jump. The integral is cut there into smooth parts."""

from __future__ import annotations

from collections.abc import Iterator

from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Add, Node, Pick, Variable, in_order
from qnopt.graph.replication import depending_on

JUMPS, KINKS = ("less", "at_most", "sign"), ("abs", "min", "max")
MOST_CUTS = 8


def switching_points(
    formula: Node, x: Variable, site: Site, has_moving_ends: bool
) -> Iterator[Node]:
    """Yield the x of each switch that is linear in x. Refuse any other jump that can move."""
    nodes = in_order([formula])
    moving, count = depending_on(nodes, x), 0
    for node in nodes:
        if node not in moving or not make.applies(node, *JUMPS, *KINKS):
            continue
        term = node.operands[0] if len(node.operands) == 1 else make.add(node.operands, [1, -1])
        is_by_entry = node.size == 1 or (
            node.site and node.site.frame is site.frame and node.site.shape == site.shape
        )
        line = _line(term, x, moving | {term}) if is_by_entry and count < MOST_CUTS else None
        if line:
            count += 1
            yield make.add([make.apply("divide", *line)], [-1])
        elif make.applies(node, *JUMPS) and (has_moving_ends or _varies(term, x)):
            cause = "this integrand jumps at a place that moves with the variables"
            hint = "write an integral for each side, and find their common end by root(...)"
            raise ProblemError(cause, (node.site or site).span.place, hint)


def _varies(term: Node, x: Variable) -> bool:
    return any(isinstance(each, Variable) and each is not x for each in in_order([term]))


def _line(node: Node, x: Variable, moving: set[Node]) -> tuple[Node, Node] | None:
    """Return a and b, if the node is a + b·x."""
    if node is x or node not in moving:
        return (make.constant(0.0), make.constant(1.0)) if node is x else (node, make.constant(0.0))
    if isinstance(node, Pick) and node.operands[0].size == 1:
        return _line(node.operands[0], x, moving)
    lines = [line for each in node.operands if (line := _line(each, x, moving))]
    if len(lines) < len(node.operands):
        return None
    if isinstance(node, Add):
        offsets, slopes = zip(*lines, strict=True)
        return make.add(offsets, node.signs), make.add(slopes, node.signs)
    for place, operations in enumerate([("multiply",), ("multiply", "divide")]):
        if make.applies(node, *operations) and (factor := node.operands[place]) not in moving:
            operation = "divide" if make.applies(node, "divide") else "multiply"
            offset, slope = (make.apply(operation, each, factor) for each in lines[1 - place])
            return offset, slope
    return None


def in_order_between(
    points: list[Node], low: Node | None, high: Node | None, site: Site
) -> list[Node]:
    """Bring the points within the ends, of which None is infinite, and sort them."""

    def extreme(name: str, a: Node, b: Node | None) -> Node:
        return make.apply(name, a, b, site=site) if b else a

    if low and high:
        low, high = extreme("min", low, high), extreme("max", low, high)
    points = [extreme("min", extreme("max", each, low), high) for each in points]
    for last in range(len(points) - 1, 0, -1):
        for k in range(last):
            a, b = points[k : k + 2]
            points[k : k + 2] = extreme("min", a, b), extreme("max", a, b)
    return points

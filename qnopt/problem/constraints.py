"""Relations to rows: lower <= body <= upper."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.graph import make, tensors
from qnopt.graph.declarations import Layout
from qnopt.graph.frames import OUTSIDE, Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.scope import Scope
from qnopt.problem.document import ConstraintDeclaration
from qnopt.problem.problem import Block, Constraints, Rows


class Sides(NamedTuple):
    nodes: list[Node]
    site: Site
    entries: Array | None = None


def build_constraints(scope: Scope, declared: tuple[ConstraintDeclaration, ...]) -> Constraints:
    blocks, values, rows, entry_of_row, offset = [], [], [], [np.empty(0, int)], 0
    for constraint in declared:
        nodes, site, entries = _sides(scope, constraint)
        block = Block(constraint.name, offset, site.shape, site.first, entries)
        value = nodes[1] if len(nodes) == 3 else make.subtract(nodes[0], nodes[1], site)
        for each in _rows(constraint, nodes, value, site):
            _check(each, block, constraint)
            rows.append(each)
            entry_of_row.append(offset + np.arange(block.size))
        blocks.append(block)
        values.append(value)
        offset += block.size
    joined = Rows(
        make.join([each.body for each in rows]),
        np.concatenate([np.empty(0), *(each.lower for each in rows)]),
        np.concatenate([np.empty(0), *(each.upper for each in rows)]),
    )
    return Constraints(tuple(blocks), make.join(values), joined, np.concatenate(entry_of_row))


def _sides(scope: Scope, constraint: ConstraintDeclaration) -> Sides:
    """Each side with as many entries as the constraint."""
    relation = constraint.relation
    layout = Layout(scope, constraint.loop) if constraint.loop else None
    if layout and not layout.frame.reaches(relation):
        sides = [layout.tensor(side) for side in relation.operands]
        return Sides([side.node for side in sides], layout.site, layout.entries)
    sides = [scope.tensor(side, layout.frame if layout else OUTSIDE) for side in relation.operands]
    _, site = tensors.aligned(sides, relation.span)
    frame = layout.frame if layout else None
    nodes = [tensors.spread(side, frame, site.shape) for side in sides]
    if not layout:
        return Sides(nodes, site)
    outer = layout.site
    site = Site(relation.span, None, outer.shape + site.shape, outer.first + site.first)
    return Sides(nodes, site, layout.entries if site.shape == outer.shape else None)


def _limit(node: Node) -> Array | None:
    """A side that can serve as a limit. An undefined one stays in the body, to be reported."""
    return node.values if isinstance(node, Constant) and not np.isnan(node.values).any() else None


def _rows(
    constraint: ConstraintDeclaration, sides: list[Node], value: Node, site: Site
) -> Iterator[Rows]:
    operator = constraint.relation.operators[0]
    zero, infinite = np.zeros(site.size), np.full(site.size, np.inf)
    if len(sides) == 2:
        limit = _limit(sides[1])
        body, limit = (value, zero) if limit is None else (sides[0], limit)
        lower, upper = (
            -infinite if operator == "<=" else limit,
            infinite if operator == ">=" else limit,
        )
        yield Rows(body, lower, upper)
        return
    low, middle, high = sides if operator == "<=" else sides[::-1]
    least, most = _limit(low), _limit(high)
    if least is not None or most is not None:
        yield Rows(
            middle, -infinite if least is None else least, infinite if most is None else most
        )
    if least is None:
        yield Rows(make.subtract(middle, low, site), zero, infinite)
    if most is None:
        yield Rows(make.subtract(middle, high, site), -infinite, zero)


def _check(rows: Rows, block: Block, constraint: ConstraintDeclaration) -> None:
    empty = (rows.lower > rows.upper) | (rows.lower == np.inf) | (rows.upper == -np.inf)
    if empty.any():
        k = int(empty.argmax())
        cause = f"no value meets {block.label(k)}: it must lie from {rows.lower[k]:g} to {rows.upper[k]:g}"
        raise ProblemError(cause, constraint.relation.span.place)

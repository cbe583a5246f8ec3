"""Relations to rows: lower <= body <= upper."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import ProblemError
from qnopt.graph import make, tensors
from qnopt.graph.blocks import Block
from qnopt.graph.declarations import DeclaredEntries
from qnopt.graph.frames import OUTSIDE, Frame, Site
from qnopt.graph.memory import memory_for
from qnopt.graph.nodes import Constant, Node, Parameter, substituted
from qnopt.graph.scope import Scope
from qnopt.graph.sizes import ARRAYS_PER_CONSTRAINT, check_size
from qnopt.language.syntax import Comparison, Logic
from qnopt.problem.document import ConstraintDeclaration
from qnopt.problem.joining import memory_to_join
from qnopt.problem.logic import (
    Unless,
    comparisons_in,
    miss_of,
    switches_of,
    without_conditions,
    written_sides,
)
from qnopt.problem.look_ups import require_whole
from qnopt.problem.problem import Constraints, Rows
from qnopt.problem.switches import ALWAYS, SwitchBoard

AS_ALTERNATIVE = "write it as an alternative: x <= 0 or y == 1, for 'if x > 0 then y == 1'"


class Sides(NamedTuple):
    nodes: list[Node]  # of all the constraint's comparisons
    site: Site
    entries: Frame | None = None

    def of_each(self, declared: ConstraintDeclaration) -> Iterator[tuple[Comparison, list[Node]]]:
        nodes = iter(self.nodes)
        for comparison in comparisons_in(without_conditions(declared.relation)):
            yield comparison, [next(nodes) for _ in comparison.operands]


class MovingBounds(NamedTuple):
    """A constraint of which a side is a Parameter, so that its rows' bounds must follow that."""

    declared: ConstraintDeclaration
    block: Block
    sides: Sides


def build_constraints(
    scope: Scope, declared: tuple[ConstraintDeclaration, ...], whole: Collection[str]
) -> tuple[Constraints, list[MovingBounds]]:
    """Return the constraints, and those of them whose bounds hold parameters."""
    moving, board, switch_of_row = [], SwitchBoard(), [np.empty(0, int)]
    blocks, values, rows, entry_of_row, offset = [], [], [], [np.empty(0, int)], 0
    for constraint in declared:
        with memory_for(constraint.place):
            sides = sides_of(scope, constraint)
            relation, site = without_conditions(constraint.relation), sides.site
            scope.tally.constant += ARRAYS_PER_CONSTRAINT * site.size
            scope.tally.check(relation.span)
            block = Block(constraint.name, offset, site.shape, site.axes, sides.entries)
            switches = switches_of(relation, np.full(site.size, ALWAYS), board)
            for (comparison, nodes), own in zip(sides.of_each(constraint), switches, strict=True):
                if isinstance(comparison, Unless):
                    require_whole(nodes[0], whole, "the condition", comparison.span, AS_ALTERNATIVE)
                    board.has_conditions = True
                value = nodes[1] if len(nodes) == 3 else make.subtract(nodes[0], nodes[1], site)
                for each in _rows(comparison.operators[0], nodes, value, site):
                    _check(each, block, constraint)
                    rows.append(each)
                    entry_of_row.append(offset + np.arange(block.size))
                    switch_of_row.append(own)
            if isinstance(relation, Logic):
                value = miss_of(relation, (nodes for _, nodes in sides.of_each(constraint)))
        if any(isinstance(node, Parameter) for node in sides.nodes):
            moving.append(MovingBounds(constraint, block, sides._replace(entries=None)))
        blocks.append(block)
        values.append(value)
        offset += block.size
    with memory_to_join(declared, blocks, ARRAYS_PER_CONSTRAINT):
        joined = Rows(
            make.join([each.body for each in rows]),
            np.concatenate([np.empty(0), *(each.lower for each in rows)]),
            np.concatenate([np.empty(0), *(each.upper for each in rows)]),
        )
        entries, logic = np.concatenate(entry_of_row), board.finished(np.concatenate(switch_of_row))
        return Constraints(tuple(blocks), make.join(values), joined, entries, logic), moving


def rebound_constraints(
    old: Constraints, moving: Sequence[MovingBounds], new: dict[Node, Node]
) -> Constraints:
    """Substitute finite constants for parameters, in the rows and in their bounds."""
    lower, upper = old.rows.lower.copy(), old.rows.upper.copy()
    # A constraint's rows are together, and the first of them is for its first entry.
    furthest = np.maximum.accumulate(old.entry_of_row)
    for declared, block, sides in moving:
        row = furthest.searchsorted(block.offset)
        for comparison, old_nodes in sides.of_each(declared):
            nodes = [substituted(each, new) for each in old_nodes]
            for each in _rows(comparison.operators[0], nodes, nodes[0], sides.site):
                _check(each, block, declared)
                stretch, row = slice(row, row + block.size), row + block.size
                lower[stretch], upper[stretch] = each.lower, each.upper
    rows = Rows(substituted(old.rows.body, new), lower, upper)
    return replace(old, values=substituted(old.values, new), rows=rows)


def sides_of(scope: Scope, constraint: ConstraintDeclaration) -> Sides:
    """Return each side with as many entries as the constraint."""
    relation, operands = constraint.relation, written_sides(constraint.relation)
    layout = DeclaredEntries(scope, constraint.loop) if constraint.loop else None
    if layout and not layout.frame.reaches(relation):
        sides = [layout.tensor(side) for side in operands]
        return Sides([side.node for side in sides], layout.site, layout.entries(layout.site.shape))
    sides = [scope.tensor(side, layout.frame if layout else OUTSIDE) for side in operands]
    frame = layout.frame if layout else None
    site = tensors.common_site(sides, relation.span)._replace(frame=frame)
    check_size(site.size, relation.span)
    nodes = [tensors.at_each_entry(side, site) for side in sides]
    if not layout:
        return Sides(nodes, site)
    outer = layout.site
    site = Site(relation.span, None, outer.shape + site.shape, outer.axes + site.axes)
    return Sides(nodes, site, layout.entries(site.shape))


def _bound(node: Node) -> Array | None:
    """Return a side's values if it can be a bound. An undefined one stays in the body."""
    if not isinstance(node, Constant) or np.isnan(node.provisional()).any():
        return None
    return node.provisional()


def _rows(operator: str, sides: list[Node], value: Node, site: Site) -> Iterator[Rows]:
    if len(sides) == 2:
        yield _two_sided(operator, sides, value, site)
        return
    zero, infinite = np.zeros(site.size), np.full(site.size, np.inf)
    low, middle, high = sides if operator == "<=" else sides[::-1]
    least, most = _bound(low), _bound(high)
    if least is not None or most is not None:
        lower = -infinite if least is None else least
        upper = infinite if most is None else most
        yield Rows(middle, lower, upper)
    if least is None:
        yield Rows(make.subtract(middle, low, site), zero, infinite)
    if most is None:
        yield Rows(make.subtract(middle, high, site), -infinite, zero)


def _two_sided(operator: str, sides: list[Node], difference: Node, site: Site) -> Rows:
    """The body rises with the left side, which settles the sign of the multiplier."""
    left, right = map(_bound, sides)
    if right is not None:
        body, bound = sides[0], right
    elif left is not None and np.isinf(left).any():  # the difference would be infinite
        body, bound = make.add([sides[1]], [-1], site), -left
    else:
        body, bound = difference, np.zeros(site.size)
    lower = np.full(site.size, -np.inf) if operator == "<=" else bound
    upper = np.full(site.size, np.inf) if operator == ">=" else bound
    return Rows(body, lower, upper)


def _check(rows: Rows, block: Block, constraint: ConstraintDeclaration) -> None:
    empty = (rows.lower > rows.upper) | (rows.lower == np.inf) | (rows.upper == -np.inf)
    if empty.any():
        k = int(empty.argmax())
        bounds = f"from {rows.lower[k]:g} to {rows.upper[k]:g}"
        cause = f"no value meets {block.label(k)}: it must lie {bounds}"
        raise ProblemError(cause, constraint.relation.span.place)

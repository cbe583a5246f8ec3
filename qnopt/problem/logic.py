"""A constraint with `and`, `or` or `if ... then`, as comparisons that switches turn on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce

from qnopt.arrays import Indices
from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.language.syntax import Call, Comparison, Formula, Logic, Number
from qnopt.problem.switches import SwitchBoard


class Unless(Comparison):
    """if(condition, 1, 0) <= 1/2, which holds with room to spare where the condition fails."""

    __slots__ = ()


def without_conditions(relation: Formula) -> Comparison | Logic:
    """Write `if c then a else b` as (not c or a) and (c or b)."""
    if isinstance(relation, Comparison):
        return relation
    assert isinstance(relation, Logic)
    span, operands = relation.span, relation.operands
    if relation.operator != "then":
        return Logic(span, relation.operator, tuple(map(without_conditions, operands)))
    conditions = operands[0], Logic(operands[0].span, "not", operands[:1])
    cases = [
        Logic(span, "or", (_unless(condition), without_conditions(consequence)))
        for condition, consequence in zip(conditions, operands[1:], strict=False)
    ]
    return Logic(span, "and", tuple(cases))


def _unless(condition: Formula) -> Unless:
    span = condition.span
    truth = Call(span, "if", (condition, Number(span, 1.0), Number(span, 0.0)))
    return Unless(span, (truth, Number(span, 0.5)), ("<=",))


def comparisons_in(relation: Formula) -> list[Comparison]:
    """List the comparisons of a relation without conditions, in reading order."""
    if isinstance(relation, Comparison):
        return [relation]
    return [each for part in relation.parts() for each in comparisons_in(part)]


def written_sides(relation: Formula) -> list[Formula]:
    return [side for each in comparisons_in(without_conditions(relation)) for side in each.operands]


def switches_of(relation: Formula, own: Indices, board: SwitchBoard) -> Iterator[Indices]:
    """Yield each comparison's switches. `own` are those of the whole relation."""
    if not isinstance(relation, Logic):
        yield own
        return
    of_parts = [own] * len(relation.operands)
    if relation.operator == "or":
        of_parts = [board.new(len(own)) for _ in relation.operands]
        board.require([(-1, own), *((1, each) for each in of_parts)], 0)
    for part, switches in zip(relation.operands, of_parts, strict=True):
        yield from switches_of(part, switches, board)


def miss_of(relation: Formula, sides: Iterator[Sequence[Node]]) -> Node:
    """Return by how much the relation is missed, which is at most 0 where it holds."""
    if isinstance(relation, Logic):
        operation = "fmin" if relation.operator == "or" else "max"  # it passes over NaN
        parts = [miss_of(each, sides) for each in relation.operands]
        return reduce(lambda a, b: make.apply(operation, a, b), parts)
    assert isinstance(relation, Comparison)
    nodes, operator = next(sides), relation.operators[0]
    if isinstance(relation, Unless):
        return make.apply("choose", nodes[0], make.constant(float("inf")), make.constant(0.0))
    nodes = nodes[::-1] if operator == ">=" else nodes
    miss = make.subtract(nodes[0], nodes[1])
    if len(nodes) == 3:
        return make.apply("max", miss, make.subtract(nodes[1], nodes[2]))
    return make.apply("abs", miss) if operator == "==" else miss

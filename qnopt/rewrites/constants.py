"""Rows in which the parts that only held variables enter are computed once, as constants."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Mask
from qnopt.graph.nodes import Constant, Node, Pick, Variable
from qnopt.graph.nodes.base import folded
from qnopt.graph.nodes.walks import with_references
from qnopt.problem.problem import Problem


@np.errstate(all="ignore")
def with_held_parts_folded(problem: Problem, held: Mask) -> Problem:
    """Fold them at the start. Otherwise M·(1 - y) would count as terms of size M where it is 0."""
    if problem.systems or not held.any():
        return problem
    rows, new = problem.constraints.rows, dict[Node, Node]()
    values, is_held = problem.by_name(problem.start), problem.by_name(held)
    for node in with_references(rows.body):
        source, index = (node.operands[0], node.index) if isinstance(node, Pick) else (node, ...)
        if isinstance(source, Variable) and is_held[source.name][index].all():
            new[node] = Constant(values[source.name][index])
        elif all(new[each] is each for each in node.references):
            new[node] = node
        else:
            new[node] = folded(node.rebuilt(new))
    rows = replace(rows, body=new[rows.body])
    return replace(problem, constraints=replace(problem.constraints, rows=rows))

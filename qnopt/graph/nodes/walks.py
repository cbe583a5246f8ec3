"""Loops over a whole graph."""

from __future__ import annotations

from collections.abc import Container, Iterable

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.nodes.base import Constant, Node, Variable


def in_order(outputs: Iterable[Node]) -> list[Node]:
    """List every node that the outputs depend on, operands first."""
    pending = list(outputs)
    seen = set(pending)
    while pending:
        for operand in pending.pop().operands:
            if operand not in seen:
                seen.add(operand)
                pending.append(operand)
    return sorted(seen, key=lambda node: node.number)


def with_references(output: Node, known: Container[Node] = ()) -> list[Node]:
    """List in order the nodes that a substitution must follow, down to the known ones."""
    pending, seen = [output], {output}
    while pending:
        if (node := pending.pop()) not in known:
            unseen = [each for each in node.references if each not in seen]
            seen.update(unseen)
            pending += unseen
    return sorted((each for each in seen if each not in known), key=lambda node: node.number)


def substituted(output: Node, new: dict[Node, Node]) -> Node:
    """Return the output with some nodes replaced. `new` learns the others, to share them."""
    for node in with_references(output, new):
        is_same = all(new[each] is each for each in node.references)
        new[node] = node if is_same else node.rebuilt(new)
    return new[output]


def with_origins(outputs: Iterable[Node]) -> list[Node]:
    """List the nodes as `in_order` does, and also those that explain constants."""
    nodes = set(found := in_order(outputs))
    while origins := {n.origin for n in found if isinstance(n, Constant) and n.origin} - nodes:
        nodes.update(found := in_order(origins))
    return sorted(nodes, key=lambda node: node.number)


def evaluate(outputs: Iterable[Node], variables: dict[str, Array]) -> dict[Node, Array]:
    """Return the entries of every node. This is the plain way, for reports and diagnoses."""
    values: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in in_order(outputs):
            if isinstance(node, Variable):
                values[node] = variables[node.name]
            else:
                values[node] = node.compute([values[operand] for operand in node.operands])
    return values

"""Differential equations as graphs over two placeholders: the states, and the time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.frames import Site
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Add, Apply, Join, MatrixProduct, Node, Pick, Total, Variable, in_order

STEPS = ("less", "at_most", "sign", "floor", "ceil")  # constant between their switches
CORNERS = ("abs", "max", "min")


class Conditions(NamedTuple):
    """Each gives one state a value at one time."""

    entries: Indices
    times: Node
    values: Node

    @staticmethod
    def joined(parts: Sequence[Conditions]) -> Conditions:
        entries = np.concatenate([np.zeros(0, int), *(each.entries for each in parts)])
        return Conditions(
            entries, make.join([p.times for p in parts]), make.join([p.values for p in parts])
        )

    def only(self, which: Indices) -> Conditions:
        return Conditions(
            self.entries[which], entries_of(self.times, which), entries_of(self.values, which)
        )


@dataclass(frozen=True)
class Odes:
    state: Variable
    time: Variable
    rates: Node
    start: Conditions  # one for each state, in order, all at one time
    jumps: Conditions  # whose values use the states just before
    blocks: tuple[Block, ...]  # the states' names
    sites: tuple[Site, ...]  # of each block's rate
    time_name: str

    @cached_property
    def variables(self) -> list[Variable]:
        nodes = [self.rates, *self.start[1:], *self.jumps[1:]]
        return variables_in(nodes, unless=(self.state, self.time))

    @cached_property
    def switches(self) -> list[Apply]:
        """The operations that switch with the time alone."""
        nodes = in_order([self.rates])
        inputs = depending_on(nodes, self.time) - depending_on(nodes, self.state)
        return [
            n
            for n in nodes
            if n in inputs and isinstance(n, Apply) and n.operation in STEPS + CORNERS
        ]

    @cached_property
    def has_events(self) -> bool:
        """Whether a rate may jump when a state crosses a threshold."""
        nodes = depending_on(in_order([self.rates]), self.state)
        return any(isinstance(node, Apply) and node.operation in STEPS for node in nodes)


def depending_on(nodes: Sequence[Node], source: Node) -> set[Node]:
    found = {source}
    for node in nodes:
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def entries_of(node: Node, which: Indices) -> Node:
    """As `make.pick`, but from a Join it takes only the parts that are needed."""
    if not isinstance(node, Join):
        return make.pick(node, which)
    ends = np.cumsum([part.size for part in node.operands])
    part_of = ends.searchsorted(which, "right")
    parts = [
        make.pick(node.operands[k], which[part_of == k] - ends[k] + node.operands[k].size)
        for k in np.unique(part_of)
    ]
    return make.pick(make.join(parts), np.argsort(np.argsort(part_of, kind="stable")))


def replicated(output: Node, count: int, given: Mapping[Node, Node]) -> Node:
    """The formula at so many points, end to end. `given` has some of its nodes at those points."""
    new, points = dict(given), np.arange(count)[:, None]

    def at_each_point(node: Node, size: int) -> Node:
        if node not in new:
            return node if node.size == 1 else make.pick(node, np.tile(np.arange(size), count))
        return new[node] if node.size == size else make.pick(new[node], np.repeat(points, size))

    def whole(node: Node) -> Node:
        return make.filled(at_each_point(node, node.size), count * node.size)

    for node in in_order([output]):
        if node in new or new.keys().isdisjoint(node.operands):
            continue
        source = node.operands[0]
        if isinstance(node, Apply):
            new[node] = make.apply(
                node.operation, *(at_each_point(each, node.size) for each in node.operands)
            )
        elif isinstance(node, Add):
            new[node] = make.add(
                [at_each_point(each, node.size) for each in node.operands], node.signs
            )
        elif isinstance(node, Pick):
            new[node] = make.pick(new[source], (points * source.size + node.index).ravel())
        elif isinstance(node, Join):
            sizes = [part.size for part in node.operands]
            starts = count * np.cumsum([0, *sizes[:-1]])
            order = np.hstack(
                [k + points * n + np.arange(n) for k, n in zip(starts, sizes, strict=True)]
            )
            new[node] = make.pick(make.join(list(map(whole, node.operands))), order.ravel())
        elif isinstance(node, Total):
            groups = np.zeros(source.size, int) if node.groups is None else node.groups
            new[node] = make.total(
                new[source], (points * node.size + groups).ravel(), count * node.size
            )
        else:
            assert isinstance(node, MatrixProduct)
            rows, columns = np.nonzero(node.matrix)
            factors = make.pick(new[source], (points * source.size + columns).ravel())
            terms = make.apply(
                "multiply", make.constant(np.tile(node.matrix[rows, columns], count)), factors
            )
            new[node] = make.total(terms, (points * node.size + rows).ravel(), count * node.size)
    return whole(output)

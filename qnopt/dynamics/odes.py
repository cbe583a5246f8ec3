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
from qnopt.graph.nodes import Apply, Join, Node, Variable, in_order
from qnopt.graph.nodes.entrywise import EntrywiseNode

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
    triggers: Conditions  # jumps at events; their `times` are 1 while the condition holds
    trigger_texts: tuple[str, ...]  # of each one's condition

    @cached_property
    def variables(self) -> list[Variable]:
        nodes = [self.rates, *self.start[1:], *self.jumps[1:], *self.triggers[1:]]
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
    def all_jumps(self) -> Conditions:
        """Those at given times, and then those at events."""
        return Conditions.joined([self.jumps, self.triggers])


def depending_on(nodes: Sequence[Node], source: Node) -> set[Node]:
    found = {source}
    for node in nodes:
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


def entries_of(node: Node, which: Indices) -> Node:
    """Pick these entries. From a Join, take only the parts that are needed."""
    return node.gathered(which, make.pick) if isinstance(node, Join) else make.pick(node, which)


def replicated(output: Node, count: int, given: Mapping[Node, Node]) -> Node:
    """Return the formula at so many points, end to end, given some of its nodes at those points."""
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
        if isinstance(node, EntrywiseNode):  # a single number can still broadcast
            operands = [at_each_point(each, node.size) for each in node.operands]
        else:
            operands = list(map(whole, node.operands))
        new[node] = node.replicated(operands, count)
    return whole(output)

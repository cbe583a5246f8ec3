"""Differential equations as graphs over two placeholders: the states, and the time."""

from __future__ import annotations

from collections.abc import Sequence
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
from qnopt.graph.replication import depending_on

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


def entries_of(node: Node, which: Indices) -> Node:
    """Pick these entries. From a Join, take only the parts that are needed."""
    return node.gathered(which, make.pick) if isinstance(node, Join) else make.pick(node, which)

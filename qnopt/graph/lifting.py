"""Recurrences laid open: their steps and their kinks, in terms of their nodes' operands."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.implicit import Implicit
from qnopt.graph.kinks import Kink, find_kinks
from qnopt.graph.nodes import Node, Variable, in_order, substituted
from qnopt.graph.recurrent import Recurrent

_Key = tuple[Recurrent, tuple[Node, ...]]


class RecurrenceCall:
    """A recurrence at given operands: `solution` is the `unknown` that equals `right`."""

    def __init__(self, system: Recurrent, operands: tuple[Node, ...]) -> None:
        self.system, self.operands = system, operands
        self.unknown = Variable(system.unknown.name, system.unknown.size)
        new: dict[Node, Node] = dict(zip(system.inputs, operands, strict=True))
        self.right = substituted(system.right, new | {system.unknown: self.unknown})
        self.solution = make.join(
            [Implicit(system, k, b.size, None, operands) for k, b in enumerate(system.blocks)]
        )


def recurrence_calls(outputs: Iterable[Node]) -> list[RecurrenceCall]:
    """List the calls in a graph and in their own steps. Each comes after those that it reads."""
    found: dict[_Key, RecurrenceCall] = {}

    def visit(nodes: Iterable[Node]) -> None:
        for node in in_order(nodes):
            if (key := _key(node)) and key not in found:
                call = RecurrenceCall(*key)
                visit([call.right])
                found[key] = call

    visit(outputs)
    return list(found.values())


def inner_kinks(calls: Sequence[RecurrenceCall]) -> list[Kink]:
    """Return the kinks inside recurrences, with their terms as functions of the variables."""
    new: dict[Node, Node] = {call.unknown: call.solution for call in calls}
    kinks = find_kinks([call.right for call in calls])
    return [replace(kink, terms=substituted(kink.terms, new)) for kink in kinks]


class Lifting:
    """Puts new variables in the place of the entries of these calls.

    `blocks` names the new variables, with offsets from 0. `steps` is zero where they obey the
    recurrences, and `solution` gives their values there as a function of the old variables.
    """

    def __init__(self, calls: Sequence[RecurrenceCall]) -> None:
        self.blocks: list[Block] = []
        self._arrays: dict[_Key, list[Variable]] = {}
        self._new: dict[Node, Node] = {}
        earlier, offset = Counter[Recurrent](), 0
        for call in calls:
            primes = "'" * earlier[call.system]  # one recurrence may be called on several operands
            blocks = [
                replace(block, name=block.name + primes, offset=offset + block.offset)
                for block in call.system.blocks
            ]
            arrays = [Variable(block.name, block.size) for block in blocks]
            self._arrays[call.system, call.operands] = arrays
            self._new[call.unknown] = make.join(arrays)
            self.blocks += blocks
            earlier[call.system] += 1
            offset += call.unknown.size
        self.steps = make.join(
            [make.subtract(self._new[call.unknown], self.lifted(call.right)) for call in calls]
        )
        self.solution = make.join([call.solution for call in calls])

    def lifted(self, output: Node) -> Node:
        """Return the output with the new variables in it."""
        for node in in_order([output]):
            if isinstance(node, Implicit) and (key := _key(node)) and key in self._arrays:
                self._new[node] = self._arrays[key][node.part]
        return substituted(output, self._new)


def _key(node: Node) -> _Key | None:
    if isinstance(node, Implicit) and isinstance(node.system, Recurrent):
        return node.system, tuple(node.operands)
    return None

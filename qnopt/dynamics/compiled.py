"""A formula of the time, the states and the modes, as a Python function of one point."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.nodes import Add, Apply, Join, Node, Pick, Variable, evaluate, in_order
from qnopt.graph.operations import OPERATIONS
from qnopt.graph.replication import depending_on

INFIX = {"multiply": "*", "divide": "/"}

AtPoint = Callable[[float, Array, Array], Array]


class Compiled:
    def __init__(self, output: Node, time: Variable, state: Variable, modes: Variable) -> None:
        self.output, self.arguments, nodes = output, (time, state, modes), in_order([output])
        moving = set[Node]().union(*(depending_on(nodes, each) for each in self.arguments))
        used = {each for node in moving for each in node.operands} | {output}
        self.constants = [node for node in nodes if node in used and node not in moving]
        self.steps, self.twins = _without_repeats([n for n in nodes if n in moving and n.operands])
        self.code = compile("\n".join(self._source()), "<rates>", "exec")

    def _source(self) -> Iterator[str]:
        """Single numbers stay scalars, which are ten times quicker than arrays of one."""
        time, state, modes = self.arguments
        yield f"def formula(v{time.number}, y, modes):"
        yield f"    v{state.number} = y{'[0]' * (state.size == 1)}"
        yield f"    v{modes.number} = modes{'[0]' * (modes.size == 1)}"
        for node in self.steps:
            yield f"    v{node.number} = {_expression(node, self.twins)}"
        yield f"    return np.atleast_1d(v{self.twins.get(self.output, self.output).number})"

    def given(self, variables: dict[str, Array]) -> tuple[AtPoint, AtPoint]:
        """Return the function at these variables, and one that takes many rows of states."""
        known = evaluate(self.constants, variables)
        names: dict[str, Any] = {name: each.value for name, each in OPERATIONS.items()}
        names |= {f"v{n.number}": known[n][0] if n.size == 1 else known[n] for n in self.constants}
        names |= {f"n{node.number}": node for node in self.steps}
        exec(self.code, names | {"np": np}, found := dict[str, Any]())  # only our own names

        def in_batch(time: float, states: Array, modes: Array) -> Array:
            values = known | dict(
                zip(self.arguments, (np.array([time]), states, modes), strict=True)
            )
            for node in self.steps:
                operands = [values[self.twins.get(each, each)] for each in node.operands]
                values[node] = node.compute_batch(operands)
            output = values[self.twins.get(self.output, self.output)]
            return np.broadcast_to(output, (len(states), self.output.size))

        return found["formula"], in_batch


def _without_repeats(steps: list[Node]) -> tuple[list[Node], dict[Node, Node]]:
    """A flux is written in each rate that it enters. Return the distinct steps, and each one's."""
    first: dict[str | bytes, Node] = {}
    twins: dict[Node, Node] = {}
    for node in steps:
        if isinstance(node, Pick):
            source = twins.get(node.operands[0], node.operands[0])
            twins[node] = first.setdefault(np.append(source.number, node.index).tobytes(), node)
        else:
            twins[node] = first.setdefault(_expression(node, twins), node)
    return list(first.values()), twins


def _expression(node: Node, twins: dict[Node, Node]) -> str:
    names = [f"v{twins.get(each, each).number}" for each in node.operands]
    if isinstance(node, Add):
        return " ".join(
            f"{'+' if sign > 0 else '-'} {name}"
            for sign, name in zip(node.signs, names, strict=True)
        ).removeprefix("+ ")
    if isinstance(node, Apply):
        sign = INFIX.get(node.operation)
        return f" {sign} ".join(names) if sign else f"{node.operation}({', '.join(names)})"
    if isinstance(node, Pick) and node.operands[0].size > 1:
        return f"{names[0]}[{int(node.index[0]) if node.size == 1 else f'n{node.number}.index'}]"
    if isinstance(node, Join) and all(each.size == 1 for each in node.operands):
        return f"np.array([{', '.join(names)}])"
    arrays = ", ".join(
        name if each.size > 1 else f"np.atleast_1d({name})"
        for each, name in zip(node.operands, names, strict=True)
    )
    return f"n{node.number}.compute([{arrays}]){'[0]' * (node.size == 1)}"

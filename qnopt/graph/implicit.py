"""A node whose entries solve a system of equations: a recurrence, or differential equations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.frames import Site
from qnopt.graph.nodes import (
    Answer,
    BlackBox,
    Node,
    Pick,
    Variable,
    evaluate,
    in_order,
    substituted,
)

Part = int | tuple[int, ...]  # several are joined, for a system that can
AGREEMENT = 1e-6  # relative: six digits


class System:
    """Equations that are solved for each x, which is `inputs` end to end.

    Several nodes may be parts of one system, and share each solve.
    """

    inputs: Sequence[Variable] = ()  # what its nodes read, unless they are given other operands

    joins_parts = False  # whether `answer` takes several at once, which then share each derivative

    def answer(self, x: Array, part: Any) -> Answer:
        """Solve at x, and return one part of the solution."""
        raise NotImplementedError

    @property
    def work(self) -> int:
        """The unknowns of one solve, where they are too many to be solved for often."""
        return 0

    def reach(self, x: Array) -> float:
        """Return how far a solution that fails gets, such as the time of a blow-up, or -inf."""
        return -np.inf

    def failure(self, x: Array) -> tuple[Site, str] | None:
        """Say where and why there is no finite solution, if that is known."""
        return None

    def disagreement(self, x: Array) -> float:
        """Return the relative difference from an independent method, or 0 if none is needed."""
        return 0.0

    def tighten(self) -> bool:
        """Ask for more accuracy from now on, and return False if there is none to be had."""
        return False


class Implicit(BlackBox):
    """One part of a system's solution, at the values of any operands."""

    __slots__ = ("part", "system")

    def __init__(
        self,
        system: System,
        part: int,
        size: int,
        site: Site | None,
        operands: Sequence[Node] | None = None,
    ) -> None:
        super().__init__(size, system.inputs if operands is None else operands, site)
        self.system, self.part = system, part

    def answer(self, x: Array) -> Answer:
        return self.system.answer(x, self.part)

    def failure(self, entry: int, operands: Sequence[Array]) -> tuple[Site | None, str] | None:
        return self.system.failure(joined(operands))


class JoinedParts(Implicit):
    """Several parts of a system's solution, end to end. Only a tape has these."""

    __slots__ = ("parts",)

    parts: tuple[int, ...]

    def answer(self, x: Array) -> Answer:
        return self.system.answer(x, self.parts)


def with_parts_joined(outputs: Sequence[Node]) -> list[Node]:
    """Return the outputs with one node for all the parts of a system that share their operands."""
    together: dict[tuple[System, tuple[Node, ...]], list[Implicit]] = {}
    for node in in_order(outputs):
        if isinstance(node, Implicit) and node.system.joins_parts:
            together.setdefault((node.system, tuple(node.operands)), []).append(node)
    new: dict[Node, Node] = {}
    for (system, operands), nodes in together.items():
        if len(nodes) > 1 and not systems_in(operands):
            ends = np.cumsum([each.size for each in nodes])
            whole = JoinedParts(system, 0, int(ends[-1]), nodes[0].site, operands)
            whole.parts = tuple(each.part for each in nodes)
            new |= {
                n: Pick(whole, np.arange(end - n.size, end))
                for n, end in zip(nodes, ends, strict=True)
            }
    return [substituted(each, new) for each in outputs] if new else list(outputs)


def confirm(system: System, x: Array) -> bool:
    """Ask for more accuracy until the independent method agrees, and return whether it does."""
    while not system.disagreement(x) <= AGREEMENT:
        if not system.tighten():
            return False
    return True


def systems_at(outputs: Iterable[Node], values: dict[str, Array]) -> list[tuple[System, Array]]:
    """List the systems that the outputs read, each with its operands' values end to end."""
    calls = {
        (n.system, tuple(n.operands)): None for n in in_order(outputs) if isinstance(n, Implicit)
    }
    known = evaluate([each for _, operands in calls for each in operands], values)
    return [(system, joined(known[each] for each in operands)) for system, operands in calls]


def joined(operands: Iterable[Array]) -> Array:
    return np.concatenate([np.empty(0), *operands])


def variables_in(outputs: Iterable[Node], unless: Iterable[Node] = ()) -> list[Variable]:
    others = set(unless)
    return [n for n in in_order(outputs) if isinstance(n, Variable) and n not in others]


def systems_in(outputs: Iterable[Node]) -> list[System]:
    return list(
        {id(n.system): n.system for n in in_order(outputs) if isinstance(n, Implicit)}.values()
    )

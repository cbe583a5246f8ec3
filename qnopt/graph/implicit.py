"""A node whose entries solve a system of equations: a recurrence, or differential equations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Answer, BlackBox, Node, Variable, evaluate, in_order

AGREEMENT = 1e-6  # relative: six digits


class System:
    """Equations that are solved for each x, which is `inputs` end to end.

    Several nodes may be parts of one system, and share each solve.
    """

    inputs: Sequence[Variable] = ()  # what its nodes read, unless they are given other operands

    def answer(self, x: Array, part: int) -> Answer:
        """Solve at x, and return one part of the solution."""
        raise NotImplementedError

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

"""A node whose entries solve a system of equations: a recurrence, or differential equations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Node, Variable, in_order

AGREEMENT = 1e-6  # relative: six digits


class Answer(Protocol):
    """One node's entries at one x, and their exact derivatives by that x."""

    @property
    def values(self) -> Array: ...

    @property
    def term_sizes(self) -> Array:
        """Each entry's error, over ε."""

    def tangent(self, direction: Array) -> Array: ...

    def adjoint(self, weights: Array) -> Array: ...

    def jacobian(self) -> Array: ...

    def hessian(self, weights: Array) -> Array: ...


class System(Protocol):
    """Several nodes may be parts of one, and share each solve. Its x is `inputs` end to end."""

    @property
    def inputs(self) -> Sequence[Variable]: ...

    def answer(self, x: Array, part: int) -> Answer: ...

    def failure(self, x: Array) -> tuple[Site, str] | None:
        """Where and why it has no finite solution."""

    def disagreement(self, x: Array) -> float:
        """The relative difference from an independent method; 0 if there is no approximation."""

    def tighten(self) -> bool:
        """Asks for more accuracy from now on. False if there is none to be had."""


class Implicit(Node):
    __slots__ = ("part", "system")

    def __init__(self, system: System, part: int, size: int, site: Site | None) -> None:
        super().__init__(size, system.inputs, site)
        self.system, self.part = system, part

    def compute(self, operands: Sequence[Array]) -> Array:
        if operands and operands[0].ndim > 1:  # a column for each of several points
            return np.column_stack([self.compute([x]) for x in np.concatenate(operands).T])
        return self.system.answer(joined(operands), self.part).values


def confirm(system: System, x: Array) -> bool:
    """Asks for more accuracy until the independent method agrees."""
    while not system.disagreement(x) <= AGREEMENT:
        if not system.tighten():
            return False
    return True


def joined(operands: Iterable[Array]) -> Array:
    return np.concatenate([np.empty(0), *operands])


def variables_in(outputs: Iterable[Node], unless: Iterable[Node] = ()) -> list[Variable]:
    others = set(unless)
    return [n for n in in_order(outputs) if isinstance(n, Variable) and n not in others]


def systems_in(outputs: Iterable[Node]) -> list[System]:
    return list(
        {id(n.system): n.system for n in in_order(outputs) if isinstance(n, Implicit)}.values()
    )

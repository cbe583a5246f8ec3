"""An integral over a fixed range of s, whose derivatives are integrals over the same panels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from qnopt.arrays import Array, quietly
from qnopt.calculus.inner import AtPoints, Inner, Part
from qnopt.calculus.pointwise import InnerFunction, PointAnswer
from qnopt.calculus.quadrature import NEGLIGIBLE, ORDER, TEN_DIGITS, Integrals, integrate
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Answer, Node, Variable, substituted

# No edge is at a round share of the range, where a formula may well have a singular point.
FINITE_EDGES = np.array([0.0, 0.3183, 0.6719, 1.0])
OPEN_EDGES = np.linspace(-7.17, 7.21, 21)  # distances from 10⁻²⁸² to 10²⁹³
ROUGHLY = 1e-4


class Integral(InnerFunction):
    __slots__ = ("is_open", "last")

    FAILURE, COST = "the integral diverges, or its formula is undefined within the range", 200

    def __init__(self, part: Part, start: Node, end: Node | int, site: Site) -> None:
        """Integrate from `start` to a node, or over all that lies to the side ±1 of it."""
        ends = [start, *([end] if isinstance(end, Node) else [])]
        s, slots = Variable("s", 1), [Variable(name, 1) for name in ("start", "end")[: len(ends)]]
        x, slope = _between(s, *slots) if isinstance(end, Node) else _outwards(s, slots[0], end)
        output = make.apply("multiply", substituted(part.output, {part.slots[0]: x}), slope)
        inner = Inner(output, [s, *part.slots[1:], *slots])
        super().__init__(inner, [*part.operands, *ends], site, len(part.entries))
        self.is_open = len(ends) == 1
        self.last: _Integrated | None = None

    def __getstate__(self) -> object:
        self.last = None  # it holds tapes
        return super().__getstate__()

    def with_operands(self, operands: Sequence[Node]) -> Integral:
        other = super().with_operands(operands)
        other.last = None
        return other

    def integrals(self, rows: Array, tolerance: float) -> Integrals:
        edges = OPEN_EDGES if self.is_open else FINITE_EDGES
        return integrate(self.inner, rows, edges, tolerance, self.is_open)

    def roughly(self, rows: Array) -> Array:
        return self.integrals(rows, ROUGHLY).values

    @quietly
    def answer(self, x: Array) -> Answer:
        last, rows = self.last, x.reshape(self.points, -1)
        if not (last and np.array_equal(last.rows, rows)):
            self.last = last = _Integrated(self, rows.copy())
        return last


def _times(factor: float, node: Node) -> Node:
    return make.apply("multiply", make.constant(factor), node)


def _between(s: Node, start: Node, end: Node) -> tuple[Node, Node]:
    """Return x = a + (b − a)·sin²(πs/2) and its slope, which cancels 1/√ at either end."""
    length, share = (
        make.subtract(end, start),
        make.apply("power2", make.apply("sin", _times(np.pi / 2, s))),
    )
    x = make.add([start, make.apply("multiply", length, share)], [1, 1])
    return x, make.apply("multiply", length, _times(np.pi / 2, make.apply("sin", _times(np.pi, s))))


def _outwards(s: Node, start: Node, side: int) -> tuple[Node, Node]:
    """Return x = a ± exp(sinh s) and the size of its slope, which reach every scale of doubles."""
    distance = make.apply("exp", make.apply("sinh", s))
    return make.add([start, distance], [1, side]), make.apply(
        "multiply", distance, make.apply("cosh", s)
    )


class _Integrated(PointAnswer):
    def __init__(self, node: Integral, rows: Array) -> None:
        super().__init__(node, rows)
        self._found = node.integrals(rows, TEN_DIGITS)
        self.values = self._found.values

    def _integrated(self, samples_of: Callable[[AtPoints], Array], shape: tuple[int, ...]) -> Array:
        """Where a derivative overflows beside a negligible value, it is negligible too."""
        total = np.zeros((len(self.rows), *shape))
        for panels in self._found.panels.in_parts():
            there = self.node.inner.at(panels.points(self.rows))
            samples, sizes = samples_of(there), np.repeat(self._found.sizes[panels.owners], ORDER)
            is_faint = ~(np.isfinite(there.values) & (np.abs(there.values) > NEGLIGIBLE * sizes))
            samples[is_faint] = np.nan_to_num(samples[is_faint], posinf=0.0, neginf=0.0)
            np.add.at(total, panels.owners, panels.integrals(samples))
        total[np.isnan(self.values)] = np.nan
        return total

    @cached_property
    def slopes(self) -> Array:  # type: ignore[override]
        return self._integrated(lambda at: at.slopes[:, 1 + self.varying], self.varying.shape)

    @cached_property
    def curvatures(self) -> Array:  # type: ignore[override]
        return self._integrated(lambda at: at.hessians(1 + self.varying), self.varying.shape * 2)

    @property
    def term_sizes(self) -> Array:
        return ORDER * self._found.sizes

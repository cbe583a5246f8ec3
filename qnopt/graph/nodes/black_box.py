"""Nodes that compute their own derivatives, which the tape takes as they are."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.nodes.base import (
    Node,
    Sampling,
    Unrolling,
    first_fault,
)
from qnopt.graph.nodes.linear import join, pick

if TYPE_CHECKING:
    from qnopt.graph.frames import Site


class Answer(Protocol):
    """One node's entries at one x, and their exact derivatives by that x.

    For a node of several points, the matrices are stacked: one for each point.
    """

    @property
    def values(self) -> Array: ...

    @property
    def term_sizes(self) -> Array:
        """Each entry's error, over ε."""

    def tangent(self, direction: Array) -> Array: ...

    def adjoint(self, weights: Array) -> Array: ...

    def jacobian(self) -> Array: ...

    def hessian(self, weights: Array) -> Array:
        """Return the Hessian of the weighted sum of the entries."""


class BlackBox(Node):
    """A smooth function whose inside the graph does not see.

    Each operand holds its entries for `points` separate uses of the function, end to end, and so
    does the node. Its x has a stretch for each point: that point's entries of every operand.
    """

    __slots__ = ("points",)

    is_exact: ClassVar[bool] = True  # in its derivatives
    has_cheap_slopes = False  # then its rounding error takes in that of its operands

    def __init__(
        self, size: int, operands: Sequence[Node], site: Site | None, points: int = 1
    ) -> None:
        super().__init__(size, operands, site)
        self.points = points

    def answer(self, x: Array) -> Answer:
        """Return the entries at x, with their derivatives."""
        raise NotImplementedError

    def arguments(self, operands: Sequence[Array]) -> Array:
        """Arrange the operands' entries, or their addresses, in a row for each point."""
        return np.hstack([each.reshape(self.points, -1) for each in operands] or [np.empty((1, 0))])

    def compute(self, operands: Sequence[Array]) -> Array:
        if operands and operands[0].ndim > 1:  # a column for each of several trials
            return self.compute_batch([each.T for each in operands]).T
        return self.answer(self.arguments(operands).ravel()).values

    def tangent(self, operands: Sequence[Array], tangents: Sequence[Array]) -> Array:
        answer = self.answer(self.arguments(operands).ravel())
        return answer.tangent(self.arguments(tangents).ravel())

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        rows = [np.arange(each.size).reshape(count, -1) for each in operands]
        return join(
            [self.with_operands(list(map(pick, operands, own))) for own in zip(*rows, strict=True)]
        )

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        return steps.calls(lambda x: self.answer(x).values, self.arguments(operands), self.size)


class ArrayFunction(BlackBox):
    """The base of a new function of arrays, such as a determinant or a root.

    A subclass gives `value`, `jacobian` and `hessian` for one point, whose x is the operands end
    to end. It returns NaN where it is undefined, and is not called with an x that is not finite.
    It may also override `value_range`, `slope_signs`, `curvature` and `failure`.
    """

    __slots__ = ()

    def __init__(
        self, size: int, operands: Sequence[Node], site: Site | None = None, points: int = 1
    ) -> None:
        """Make a node with `size` entries at each point."""
        super().__init__(size * points, operands, site, points)

    def value(self, x: Array) -> Array:
        """Return the entries."""
        raise NotImplementedError

    def jacobian(self, x: Array) -> Array:
        """Return the first derivatives, with a row for each entry."""
        raise NotImplementedError

    def hessian(self, x: Array, weights: Array) -> Array:
        """Return the Hessian of the weighted sum of the entries."""
        raise NotImplementedError

    def answer(self, x: Array) -> Answer:
        return Pointwise(self, x.reshape(self.points, -1))

    def suspects(
        self, entry: int, checked: Mapping[Node, Array], values: Mapping[Node, Array]
    ) -> list[tuple[Node, int]]:
        point = entry // (self.size // self.points)
        return [
            (each, point * (each.size // self.points) + k)
            for each in self.operands
            for k in first_fault(checked[each].reshape(self.points, -1)[point])
        ]

    def sampled(self, index: Indices, sampling: Sampling) -> Node:
        size = self.size // self.points
        points, back = np.unique(index // size, return_inverse=True)
        operands = [
            sampling.entries(each, np.arange(each.size).reshape(self.points, -1)[points].ravel())
            for each in self.operands
        ]
        return pick(self.at_points(operands, len(points)), back * size + index % size)

    def replicated(self, operands: Sequence[Node], count: int) -> Node:
        return self.at_points(operands, count * self.points)

    def unrolled(self, operands: Sequence[Indices], steps: Unrolling) -> Indices:
        size = self.size // self.points
        return steps.calls(
            lambda x: _defined(self.value, x, (size,)), self.arguments(operands), size
        )

    def at_points(self, operands: Sequence[Node], points: int) -> Self:
        other = self.with_operands(operands)
        other.size, other.points = self.size // self.points * points, points
        return other


class Pointwise:
    """The Answer of an ArrayFunction. Derivatives are computed when they are first asked for."""

    def __init__(self, node: ArrayFunction, x: Array) -> None:
        self.node, self.x, self.size = node, x, node.size // node.points
        self.values = np.concatenate([_defined(node.value, each, (self.size,)) for each in x])

    @cached_property
    def _jacobians(self) -> Array:
        shape = self.size, self.x.shape[1]
        return np.array([_defined(self.node.jacobian, each, shape) for each in self.x])

    @property
    def term_sizes(self) -> Array:
        inherited = np.abs(self._jacobians) @ np.abs(self.x)[..., None]
        return np.asarray(np.abs(self.values) + np.nan_to_num(inherited.ravel(), posinf=0.0))

    def tangent(self, direction: Array) -> Array:
        terms = _products(self._jacobians, direction.reshape(len(self.x), 1, -1))
        return np.ravel(terms.sum(axis=2))

    def adjoint(self, weights: Array) -> Array:
        terms = _products(self._jacobians, weights.reshape(len(self.x), -1, 1))
        return np.ravel(terms.sum(axis=1))

    def jacobian(self) -> Array:
        return self._jacobians

    def hessian(self, weights: Array) -> Array:
        width = self.x.shape[1]
        hessians = np.zeros((len(self.x), width, width))
        for k, own in enumerate(weights.reshape(len(self.x), -1)):
            if own.any():
                hessians[k] = _defined(self.node.hessian, self.x[k], (width, width), own)
        return hessians


def _defined(
    function: Callable[..., Array], x: Array, shape: tuple[int, ...], *more: Array
) -> Array:
    """Call the function, unless x is not finite: LAPACK and root finders would raise."""
    if not np.isfinite(x).all():
        return np.full(shape, np.nan)
    return np.asarray(function(x, *more), float).reshape(shape)


def _products(slopes: Array, factors: Array) -> Array:
    """Multiply with 0·∞ = 0, so that a point which nothing uses cannot spoil the others."""
    return np.where((slopes == 0) | (factors == 0), 0.0, slopes * factors)

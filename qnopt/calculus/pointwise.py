"""What roots and integrals share: one number at each of many points, all computed together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.calculus.inner import Inner
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.nodes.black_box import ArrayFunction
from qnopt.tape.products import times


class InnerFunction(ArrayFunction):
    __slots__ = ("inner",)

    has_cheap_slopes = True
    FAILURE, COST = "", 1  # why it is undefined, and the evaluations of its formula for one entry

    def __init__(self, inner: Inner, operands: Sequence[Node], site: Site, points: int) -> None:
        super().__init__(1, operands, site, points)
        self.inner = inner

    @property
    def varying(self) -> Indices:
        """The columns of a point's arguments that are no constants."""
        marks = [not isinstance(each, Constant) for each in self.operands]
        return np.flatnonzero(
            np.repeat(marks, [each.size // self.points for each in self.operands])
        )

    @property
    def work(self) -> int:
        return self.size * self.COST

    def roughly(self, rows: Array) -> Array:
        """Return values that are good enough to choose a start."""
        raise NotImplementedError

    def value(self, x: Array) -> Array:
        """Serve a recurrence, which calls one point at a time."""
        return self.at_points([make.constant(x)], 1).answer(x).values

    def compute_batch(self, operands: Sequence[Array]) -> Array:
        trials = np.broadcast_shapes(*(each.shape[:-1] for each in operands))
        parts = [np.broadcast_to(each, (*trials, each.shape[-1])) for each in operands]
        count = self.points * int(np.prod(trials))
        return self.roughly(np.hstack([each.reshape(count, -1) for each in parts])).reshape(
            *trials, -1
        )

    def failure(self, entry: int, operands: Sequence[Array]) -> tuple[Site | None, str] | None:
        assert self.site
        return None, self.FAILURE + self.site.describe(entry).removeprefix(self.site.span.excerpt)


class PointAnswer:
    """An Answer, given `slopes` and `curvatures` by the varying arguments of each point."""

    values: Array
    slopes: Array
    curvatures: Array

    def __init__(self, node: InnerFunction, rows: Array) -> None:
        self.node, self.rows, self.varying = node, rows, node.varying

    def jacobian(self) -> Array:
        whole = np.zeros(self.rows.shape)
        whole[:, self.varying] = self.slopes
        return whole[:, None]

    def tangent(self, direction: Array) -> Array:
        return np.asarray(
            times(self.slopes, direction.reshape(self.rows.shape)[:, self.varying]).sum(axis=1)
        )

    def adjoint(self, weights: Array) -> Array:
        return np.ravel(times(self.jacobian()[:, 0], weights[:, None]))

    def hessian(self, weights: Array) -> Array:
        whole = np.zeros((*self.rows.shape, self.rows.shape[1]))
        whole[:, self.varying[:, None], self.varying] = times(
            self.curvatures, weights[:, None, None]
        )
        return whole

"""A call of one of the user's own functions, as a node."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from math import prod

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, quietly
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Answer, ArrayFunction, Node
from qnopt.graph.nodes.black_box import Pointwise
from qnopt.graph.own.differences import Differences
from qnopt.graph.own.function import Outcome, OwnFunction, digest

Shape = tuple[int, ...]

MOST_CHARTS = 16  # that are kept, beside two for each point of a loop


class OwnCall(ArrayFunction):
    """Of each point's x, only the entries that are `varying` get differences."""

    __slots__ = ("function", "lower", "shape", "shapes", "upper", "varying")

    is_exact = False

    def __init__(
        self,
        function: OwnFunction,
        operands: Sequence[Node],
        shapes: Sequence[Shape],
        site: Site,
        varying: Mask,
        limits: tuple[Array, Array],
    ) -> None:
        super().__init__(prod(site.shape), operands, site, site.frame.size if site.frame else 1)
        self.function, self.shapes, self.shape = function, shapes, site.shape
        self.varying, (self.lower, self.upper) = varying, limits

    def answer(self, x: Array) -> Answer:
        rows = x.reshape(self.points, -1)
        self.values_at(rows[np.isfinite(rows).all(axis=1)])  # all at once, for the workers
        return _WithNoise(self, rows)

    def values_at(self, rows: Array) -> Array:
        outcomes = self._outcomes(rows)
        nowhere = np.full(self.shape, np.nan)
        values = [nowhere if self._fault(each) else each for each in outcomes]
        return np.array(values, float).reshape(len(rows), nowhere.size)

    def value(self, x: Array) -> Array:
        return np.asarray(self.values_at(x[None])[0])

    @quietly
    def jacobian(self, x: Array) -> Array:
        jacobian = np.zeros((prod(self.shape), len(x)))
        if differences := self._differences(x):
            jacobian[:, self.varying] = differences.slopes(x[self.varying]).T
        return jacobian

    @quietly
    def hessian(self, x: Array, weights: Array) -> Array:
        hessian = np.zeros((len(x), len(x)))
        if differences := self._differences(x):
            own = differences.hessians(x[self.varying]) @ weights
            hessian[np.ix_(self.varying, self.varying)] = own
        return hessian

    @quietly
    def noise(self, x: Array) -> Array:
        differences = self._differences(x)
        return differences.noise(x[self.varying]) if differences else np.zeros(prod(self.shape))

    @quietly
    def hessian_error(self, x: Array) -> float:
        differences = self._differences(x)
        return differences.hessian_error(x[self.varying]) if differences else 0.0

    def failure(self, entry: int, operands: Sequence[Array]) -> tuple[Site | None, str] | None:
        x = self.arguments(operands)[entry // prod(self.shape)]
        if not (self.site and np.isfinite(x).all()):
            return None
        why = self._fault(self._outcomes(x[None])[0]) or "it returned a value that is not finite"
        given = [f"{each:.6g}" if not each.ndim else "[...]" for each in split(x, self.shapes)]
        where = self.site.describe(entry).removeprefix(self.site.span.excerpt)
        return None, f"given {', '.join(given) or 'nothing'}{where}, {why}"

    def _outcomes(self, rows: Array) -> list[Outcome]:
        return self.function.at([split(row, self.shapes) for row in rows])

    def _fault(self, outcome: Outcome) -> str | None:
        if isinstance(outcome, str):
            return outcome
        if outcome.shape != self.shape:
            return f"it returned the shape {outcome.shape}, where {self.shape} was expected"
        return None

    def _differences(self, x: Array) -> Differences | None:
        """Return None where nothing varies, or where the function has no value."""
        if not (self.varying.any() and np.isfinite(x).all() and np.isfinite(self.value(x)).all()):
            return None
        charts = self.function.charts.setdefault(digest([x[~self.varying], self.varying]), [])
        del charts[: -(MOST_CHARTS + 2 * self.points)]
        # A sensitivity or a prediction may move an argument beyond the range that it first had.
        is_within = (self.lower <= x) & (x <= self.upper) & (self.lower < self.upper)
        lower = np.where(is_within, self.lower, -np.inf)[self.varying]
        upper = np.where(is_within, self.upper, np.inf)[self.varying]
        return Differences(partial(self._with_varying, x), lower, upper, charts)

    def _with_varying(self, x: Array, moved: Array) -> Array:
        rows = np.tile(x, (len(moved), 1))
        rows[:, self.varying] = moved
        return self.values_at(rows)


class _WithNoise(Pointwise):
    node: OwnCall

    @cached_property
    def term_sizes(self) -> Array:
        return np.concatenate([self.node.noise(each) / EPSILON for each in self.x])


def split(x: Array, shapes: Sequence[Shape]) -> list[Array]:
    ends = np.cumsum([prod(shape) for shape in shapes], dtype=int)
    return [
        x[end - prod(shape) : end].reshape(shape) for end, shape in zip(ends, shapes, strict=True)
    ]

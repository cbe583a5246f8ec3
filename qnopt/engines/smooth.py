"""The smooth functions, written in the few that SCIP can relax."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.engines.affine import Affine, interleaved
from qnopt.engines.builder import Builder, Untranslatable
from qnopt.graph.operations import WHOLE_POWERS


class Atoms:
    """Each public method is the operation of that name."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder

    def of(self, operation: str) -> Callable[..., Affine] | None:
        if operation in WHOLE_POWERS:
            return lambda u: self._raised(u, WHOLE_POWERS[operation])
        return getattr(self, operation, None)

    def _raised(self, u: Affine, exponents: Array | float) -> Affine:
        return self._builder.atom("power", u, exponents=exponents + np.zeros(u.size))

    def _equate(
        self, w: Affine, left: Affine, right: Affine, is_partial: Mask | bool = False
    ) -> Affine:
        """Return w, which this equation defines. It may be undefined wherever the sides are."""
        columns, difference = self._builder.columns, left.minus(right)
        self._builder.require(difference, 0.0, 0.0)
        is_total = difference.has_only(~columns["is_partial"][difference.columns])
        columns["is_partial"][w.columns] |= ~is_total | is_partial
        return w

    def multiply(self, u: Affine, v: Affine) -> Affine:
        return self._raised(u, 2) if u is v else self._builder.atom("multiply", u, v)

    def times_log(self, u: Affine, v: Affine) -> Affine:
        """Recognise u·log(c·u), which is convex and defined at 0."""
        last = self._builder.atoms[-1] if self._builder.atoms else None
        if last and last.kind == "log" and np.array_equal(last.columns, v.columns):
            (argument,) = last.arguments
            is_plain = (v.slopes == 1).all() and not v.offset.any() and len(v.rows) == v.size
            if is_plain and all(map(np.array_equal, argument, u)):
                return self._builder.atom("entropy", u).times(-1.0)
        return self.multiply(u, v)

    def divide(self, u: Affine, v: Affine) -> Affine:
        reciprocal, is_constant = self._raised(v, -1), u.is_constant
        plain = reciprocal.where(is_constant).times(u.offset[is_constant])
        product = self.multiply(u.where(~is_constant), reciprocal.where(~is_constant))
        return interleaved(
            [plain, product], [np.flatnonzero(is_constant), np.flatnonzero(~is_constant)]
        )

    def power(self, u: Affine, v: Affine) -> Affine:
        if v.is_constant.all():
            return self._raised(u, v.offset)
        if not (self._builder.range_of(u).low > 0).all():
            raise Untranslatable
        if u.is_constant.all():
            return self.exp(v.times(np.log(u.offset)))
        return self.exp(self.multiply(v, self.log(u)))

    def sqrt(self, u: Affine) -> Affine:
        return self._raised(u, 0.5)

    def exp(self, u: Affine) -> Affine:
        """Take out the part that is certain, so that the atom is near 1 somewhere."""
        certain = np.clip(np.clip(0.0, *self._builder.range_of(u)), -500, 500)
        return self._builder.atom("exp", u.plus(-certain)).times(np.exp(certain))

    def log(self, u: Affine) -> Affine:
        return self._builder.atom("log", u)

    def sin(self, u: Affine) -> Affine:
        return self._builder.atom("sin", u)

    def cos(self, u: Affine) -> Affine:
        return self._builder.atom("cos", u)

    def tan(self, u: Affine) -> Affine:
        return self.divide(self.sin(u), self.cos(u))

    def expm1(self, u: Affine) -> Affine:
        return self.exp(u).plus(-1.0)

    def log1p(self, u: Affine) -> Affine:
        return self.log(u.plus(1.0))

    def log2(self, u: Affine) -> Affine:
        return self.log(u).times(1 / np.log(2))

    def log10(self, u: Affine) -> Affine:
        return self.log(u).times(1 / np.log(10))

    def softplus(self, u: Affine) -> Affine:
        return self.log1p(self.exp(u))

    def logaddexp(self, u: Affine, v: Affine) -> Affine:
        return u.plus(self.softplus(v.minus(u)))

    def sinh(self, u: Affine) -> Affine:
        return self.exp(u).minus(self.exp(u.times(-1.0))).times(0.5)

    def cosh(self, u: Affine) -> Affine:
        return self.exp(u).plus(self.exp(u.times(-1.0))).times(0.5)

    def tanh(self, u: Affine) -> Affine:
        return self._raised(self.exp(u.times(2.0)).plus(1.0), -1).times(-2.0).plus(1.0)

    def asinh(self, u: Affine) -> Affine:
        w = self._builder.new(*map(np.arcsinh, self._builder.range_of(u)))
        return self._equate(w, self.sinh(w), u)

    def acosh(self, u: Affine) -> Affine:
        return self.log(u.plus(self.sqrt(self._raised(u, 2).plus(-1.0))))

    def atanh(self, u: Affine) -> Affine:
        return self.log1p(u).minus(self.log1p(u.times(-1.0))).times(0.5)

    def asin(self, u: Affine) -> Affine:
        low, high = self._builder.range_of(u)
        w = self._builder.new(*np.arcsin(np.clip([low, high], -1, 1)))
        return self._equate(w, self.sin(w), u, (low < -1) | (high > 1))

    def acos(self, u: Affine) -> Affine:
        return self.asin(u).taken_from(np.pi / 2)

    def atan(self, u: Affine) -> Affine:
        w = self._builder.new(*map(np.arctan, self._builder.range_of(u)))
        return self._equate(w, self.sin(w), self.multiply(u, self.cos(w)))

    def atan2(self, y: Affine, x: Affine) -> Affine:
        radius = self.sqrt(self._raised(x, 2).plus(self._raised(y, 2)))
        w = self._builder.new(np.full(x.size, -np.pi), np.full(x.size, np.pi))
        self._equate(w, self.multiply(radius, self.cos(w)), x)
        return self._equate(w, self.multiply(radius, self.sin(w)), y)

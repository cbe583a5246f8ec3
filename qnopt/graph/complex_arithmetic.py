"""Complex arithmetic, entry by entry, written out in real nodes.

A part that is known to be zero is None, and leaves no term in the graph. So 1j*w has no real part
whose product with an infinite slope could be NaN. Branches are the principal ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.graph import make
from qnopt.graph.frames import Site
from qnopt.graph.nodes import Constant, Node
from qnopt.graph.nodes.base import folded
from qnopt.graph.nodes.complex_pair import ComplexPair, Modulus

LARGEST_BY_SQUARING = 1024  # a whole exponent; up to here the power is smooth at 0

Part = Node | None


class Complex(NamedTuple):
    real: Part
    imag: Part = None


def parts_of(node: Node) -> Complex:
    return Complex(*map(_unless_zero, node.operands if isinstance(node, ComplexPair) else [node]))


def _unless_zero(node: Node) -> Part:
    """A Parameter is kept, since it may get another value."""
    return None if type(node) is Constant and not node.values.any() else node


def _or_zero(part: Part) -> Node:
    return part or make.constant(0.0)


def _one() -> Complex:
    return Complex(make.constant(1.0))


class Arithmetic:
    """Its nodes belong to one site, which messages name."""

    def __init__(self, site: Site | None, size: int | None = None) -> None:
        self.site, self.size = site, site.size if site else size or 0

    def node(self, part: Part) -> Node:
        return make.filled(_or_zero(part), self.size)

    def pair(self, z: Complex) -> ComplexPair:
        return ComplexPair(*map(self.node, z))

    # Real parts

    def _of(self, operation: str, *parts: Part) -> Node:
        return make.apply(operation, *map(_or_zero, parts), site=self.site)

    def _odd(self, operation: str, part: Part) -> Part:
        return part and self._of(operation, part)

    def _times(self, a: Part, b: Part) -> Part:
        for one, other in ((a, b), (b, a)):
            if type(one) is Constant and one.size == 1 and one.values[0] == 1:
                return other
        return a and b and self._of("multiply", a, b)

    def _scaled(self, factor: float, part: Part) -> Part:
        return self._times(make.constant(factor), part)

    def _over(self, a: Part, b: Part) -> Part:
        """0/b stays in the graph only where b is 0 too. The other part is undefined with b."""
        return None if b and not a else self._of("divide", a, b)

    def _sum(self, parts: Sequence[Part], signs: Sequence[int] = (1, 1)) -> Part:
        kept = [(part, sign) for part, sign in zip(parts, signs, strict=True) if part]
        if len(kept) == 1 and kept[0][1] > 0:
            return kept[0][0]
        return make.add([k[0] for k in kept], [k[1] for k in kept], self.site) if kept else None

    def _minus(self, part: Part) -> Part:
        return self._sum([part], [-1])

    def _squared_modulus(self, z: Complex) -> Part:
        return self._sum([self._odd("power2", part) for part in z])

    # Operators

    def add(self, terms: Sequence[Complex], signs: Sequence[int]) -> Complex:
        return Complex(*(self._sum(parts, signs) for parts in zip(*terms, strict=True)))

    def multiply(self, z: Complex, w: Complex) -> Complex:
        (a, b), (c, d), times = z, w, self._times
        return Complex(
            self._sum([times(a, c), times(b, d)], (1, -1)), self._sum([times(a, d), times(b, c)])
        )

    def divide(self, z: Complex, w: Complex) -> Complex:
        if not w.imag:
            real = self._over(z.real, w.real) if z.imag else self._of("divide", z.real, w.real)
            return Complex(real, self._over(z.imag, w.real))
        if not w.real:
            return self.divide(self._turned_back(z), Complex(w.imag))
        square = self._squared_modulus(w)
        inverse = Complex(*(self._over(part, square) for part in self.conj(w)))
        return self.multiply(z, inverse)

    def power(self, z: Complex, w: Complex) -> Complex:
        if w.imag:
            return self.exp(self.multiply(w, self.log(z)))
        exponent = _or_zero(w.real)
        if isinstance(exponent, Constant):
            n = exponent.values
            if ((n == np.rint(n)) & (np.abs(n) <= LARGEST_BY_SQUARING)).all():
                return self._whole_power(z, n)
        if z.real and z.imag:
            radius = self._of("power", self._squared_modulus(z), self._scaled(0.5, exponent))
        else:
            radius = self._of("power", self.abs(z), exponent)
        return self._polar(radius, self._times(exponent, self._inner_angle(z)))

    def _whole_power(self, z: Complex, exponents: Array) -> Complex:
        """By repeated squaring."""
        result, left = _one(), np.abs(exponents).astype(int)
        if (is_negative := exponents < 0).any():
            z = self.divide(
                self._where(is_negative, _one(), z), self._where(is_negative, z, _one())
            )
        while left.any():
            result = self.multiply(result, self._where(left % 2 == 1, z, _one()))
            left //= 2
            z = self.multiply(z, z) if left.any() else z
        return result

    def _where(self, holds: Mask, yes: Complex, no: Complex) -> Complex:
        if holds.all() or not holds.any():
            return yes if holds.all() else no
        return self.choose(make.constant(1.0 * holds), yes, no)

    def choose(self, condition: Node, yes: Complex, no: Complex) -> Complex:
        both = zip(yes, no, strict=True)
        return Complex(*((a or b) and self._of("choose", condition, a, b) for a, b in both))

    def _polar(self, radius: Part, angle: Part) -> Complex:
        cosine, sine = self._of("cos", angle), self._odd("sin", angle)
        return Complex(self._times(radius, cosine), self._times(radius, sine))

    def _turned(self, z: Complex) -> Complex:
        """Return 1j*z."""
        return Complex(self._minus(z.imag), z.real)

    def _turned_back(self, z: Complex) -> Complex:
        """Return z/1j."""
        return Complex(z.imag, self._minus(z.real))

    # Functions with real values

    def real(self, z: Complex) -> Part:
        return z.real

    def imag(self, z: Complex) -> Part:
        return z.imag

    def abs(self, z: Complex) -> Part:
        if square := z.real and z.imag and self._squared_modulus(z):
            return folded(Modulus("sqrt", [square], self.site))
        return folded(Modulus("abs", [_or_zero(z.real or z.imag)], self.site))

    def angle(self, z: Complex) -> Part:
        """In (-π, π]. Its jumps are comparisons, which the verdict finds as kinks."""
        if not z.imag:
            return z.real and self._scaled(math.pi, self._of("less", z.real, None))
        if not z.real:
            return self._scaled(math.pi / 2, self._of("sign", z.imag))
        zero, one = make.constant(0.0), make.constant(1.0)
        is_left = _unless_zero(make.apply("less", z.real, zero))
        # The left half is turned onto the right, so that the cut is a comparison of its own.
        turn = self._sum([one, self._scaled(-2, is_left)])
        across, up = (self._times(turn, part) for part in z)
        across = make.add([_or_zero(across), zero], [1, 1])  # which turns -0 into 0
        side = self._sum([one, self._scaled(-2, self._of("less", z.imag, None))])
        half_turn = self._scaled(math.pi, self._times(is_left, side))
        return self._sum([self._of("atan2", up, across), half_turn])

    def _inner_angle(self, z: Complex) -> Part:
        """The angle in a power or a logarithm. Its step at 0 is no kink beside that of |z|."""
        angle = (self if z.real and z.imag else Arithmetic(None)).angle(z)
        return angle and _unless_zero(angle)

    # Functions with complex values

    def conj(self, z: Complex) -> Complex:
        return Complex(z.real, self._minus(z.imag))

    def exp(self, z: Complex) -> Complex:
        return self._polar(self._of("exp", z.real), z.imag)

    def log(self, z: Complex) -> Complex:
        if z.real and z.imag:
            size = self._scaled(0.5, self._of("log", self._squared_modulus(z)))
        else:
            size = self._of("log", self.abs(z))
        return Complex(size and _unless_zero(size), self._inner_angle(z))

    def log10(self, z: Complex) -> Complex:
        return self.divide(self.log(z), Complex(make.constant(math.log(10))))

    def sqrt(self, z: Complex) -> Complex:
        return self.power(z, Complex(make.constant(0.5)))

    def sinh(self, z: Complex) -> Complex:
        a, b = z
        real = self._times(self._odd("sinh", a), self._of("cos", b))
        return Complex(real, self._times(self._of("cosh", a), self._odd("sin", b)))

    def cosh(self, z: Complex) -> Complex:
        a, b = z
        real = self._times(self._of("cosh", a), self._of("cos", b))
        return Complex(real, self._times(self._odd("sinh", a), self._odd("sin", b)))

    def tanh(self, z: Complex) -> Complex:
        """(sinh a cosh a + j sin b cos b)/(sinh² a + cos² b), with both divided by cosh² a."""
        a, b = z
        if not (a and b):
            return Complex(self._odd("tanh", a), self._odd("tan", b))
        tanh, sech = self._of("tanh", a), self._of("sech", a)
        cosine, sine = (self._times(self._of(name, b), sech) for name in ("cos", "sin"))
        below = self._squared_modulus(Complex(tanh, cosine))
        return Complex(self._over(tanh, below), self._over(self._times(sine, cosine), below))

    def sin(self, z: Complex) -> Complex:
        return self._turned_back(self.sinh(self._turned(z)))

    def cos(self, z: Complex) -> Complex:
        return self.cosh(self._turned(z))

    def tan(self, z: Complex) -> Complex:
        return self._turned_back(self.tanh(self._turned(z)))

    def function(self, name: str) -> Callable[[Complex], Complex | Part]:
        method: Callable[[Complex], Complex | Part] = getattr(self, name)
        return method

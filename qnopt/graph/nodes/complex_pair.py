"""Complex values, which exist only while a graph is built."""

from __future__ import annotations

from qnopt.graph.nodes.base import Node
from qnopt.graph.nodes.entrywise import Apply


class ComplexPair(Node):
    """A real and an imaginary part of one size. It has no values, and no node reads it."""

    __slots__ = ()

    def __init__(self, real: Node, imag: Node) -> None:
        super().__init__(real.size, (real, imag))


class Modulus(Apply):
    """|z|: the root of a sum of squares, or `abs` of z's only part. Its square is smooth."""

    __slots__ = ()

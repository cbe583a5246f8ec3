"""The functions of whole arrays. The module of each is imported when a formula calls it."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple

from qnopt.graph.tensors import Tensor
from qnopt.language.syntax import Call


class ArrayForm(NamedTuple):
    """`maker` is MODULE.FUNCTION under `graph`, which takes the call and then its arguments."""

    maker: str
    usages: tuple[str, ...]  # the lists of arguments that it takes

    def make(self, call: Call, arguments: Sequence[Tensor]) -> Tensor:
        module, _, function = self.maker.rpartition(".")
        result: Tensor = getattr(import_module(f"qnopt.graph.{module}"), function)(call, *arguments)
        return result


ARRAY_FUNCTIONS = {
    name: ArrayForm(maker, tuple(usages))
    for name, maker, *usages in (
        ("transpose", "matrices.shapes.transpose", "A"),
        ("dot", "matrices.shapes.dot", "a, b"),
        ("eye", "matrices.shapes.eye", "n"),
        ("diag", "matrices.shapes.diag", "v"),
        ("trace", "matrices.shapes.trace", "A"),
        ("solve", "matrices.functions.solve", "A, b"),
        ("inv", "matrices.functions.inv", "A"),
        ("det", "matrices.functions.det", "A"),
        ("logdet", "matrices.functions.logdet", "A"),
        ("eigenvalues", "matrices.functions.eigenvalues", "A", "K, M"),
        ("cumsum", "sequences.cumsum", "v"),
        ("convolve", "sequences.convolve", "a, b"),
        ("interp", "sequences.interp", "x, xs, ys"),
        ("spline", "tables.spline", "x, xs, ys"),
        ("interp2", "tables.interp2", "x, y, xs, ys, Z", "x, y, Z"),
        ("spline2", "tables.spline2", "x, y, xs, ys, Z", "x, y, Z"),
    )
}

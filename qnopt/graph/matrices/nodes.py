"""The node of a function of matrices."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.frames import Site
from qnopt.graph.matrices.factors import Pattern
from qnopt.graph.matrices.rules import Eigenpairs, MatrixRule
from qnopt.graph.nodes import Answer, Node
from qnopt.graph.nodes.black_box import ArrayFunction

CALL = 3000  # operations on numbers that take as long as the calls of a small solve
WIDE = 40  # entries of the arguments; with more, a Hessian by all of them is too dear


class MatrixFunction(ArrayFunction):
    """Its operands are the entries of matrices that the pattern lists, and any right side."""

    __slots__ = ("kind", "pattern")

    has_cheap_slopes = True

    def __init__(
        self,
        kind: Any,
        pattern: Pattern,
        size: int,
        operands: Sequence[Node],
        site: Site,
        points: int,
    ) -> None:
        super().__init__(size, operands, site, points)
        self.kind, self.pattern = kind, pattern

    @property
    def is_wide(self) -> bool:
        return self.points == 1 and sum(each.size for each in self.operands) > WIDE

    @property
    def work(self) -> int:
        return self.points * (CALL + self.pattern.order**2)

    @property
    def has_hidden_kinks(self) -> bool:
        return self.kind is Eigenpairs and self.pattern.order > 1

    def rule(self, entries: Array) -> MatrixRule:
        if np.isfinite(entries).all():
            try:
                rule: MatrixRule = self.kind(self.pattern, entries)
                return rule
            except np.linalg.LinAlgError:
                pass
        return _Undefined(self.size // self.points, len(entries))

    def value(self, x: Array) -> Array:
        return self.rule(x).values

    def answer(self, x: Array) -> Answer:
        return _ByEntries(self, x.reshape(self.points, -1))

    def failure(self, entry: int, operands: Sequence[Array]) -> tuple[Site | None, str] | None:
        where = (
            self.site._replace(shape=(), axes=()).entry(entry * self.points // self.size)
            if self.site
            else ""
        )
        line = self.site and self.site.span.place.line
        place = ", ".join(filter(None, [f"line {line}" * bool(line), where]))
        return None, self.kind.FAILURE + f" ({place})" * bool(place)


class _Undefined:
    def __init__(self, size: int, width: int) -> None:
        self.values, self.width = np.full(size, np.nan), width

    def push(self, changes: Array) -> Array:
        return np.full((len(self.values), changes.shape[1]), np.nan)

    def pull(self, weights: Array) -> Array:
        return np.full(self.width, np.nan if weights.any() else 0.0)

    def bend(self, weights: Array, changes: Array) -> Array:
        return np.full((changes.shape[1],) * 2, np.nan if weights.any() else 0.0)

    def error(self, errors: Array) -> Array:
        return self.values


class _ByEntries:
    """The Answer at each point, with derivatives by all the entries of its arguments."""

    def __init__(self, node: MatrixFunction, x: Array) -> None:
        self.x, self.rules = x, [node.rule(each) for each in x]
        self.values = np.concatenate([each.values for each in self.rules])

    @cached_property
    def _each_entry(self) -> Array:
        return np.eye(self.x.shape[1])

    def _with(self, vector: Array) -> zip[tuple[MatrixRule, Array]]:
        return zip(self.rules, vector.reshape(len(self.x), -1), strict=True)

    @property
    def term_sizes(self) -> Array:
        inherited = [rule.error(each) for rule, each in self._with(np.abs(self.x))]
        return np.asarray(np.abs(self.values) + np.ravel(inherited))

    def tangent(self, direction: Array) -> Array:
        return np.ravel([rule.push(each[:, None]) for rule, each in self._with(direction)])

    def adjoint(self, weights: Array) -> Array:
        return np.ravel([rule.pull(each) for rule, each in self._with(weights)])

    def jacobian(self) -> Array:
        return np.array([rule.push(self._each_entry) for rule in self.rules])

    def hessian(self, weights: Array) -> Array:
        return np.array([rule.bend(each, self._each_entry) for rule, each in self._with(weights)])

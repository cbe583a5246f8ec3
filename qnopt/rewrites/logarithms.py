"""The same problem in the logarithms of some of its variables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.implicit import variables_in
from qnopt.graph.nodes import Node, Variable, substituted
from qnopt.problem.problem import Problem
from qnopt.rewrites.rewrite import Rewrite


class InLogarithms(Rewrite):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        blocks = problem.variables
        self.mask = np.repeat(
            [b.name in problem.logarithmic for b in blocks], [b.size for b in blocks]
        )

    def _rewritten(self) -> Problem:
        old, rows = self.old, self.old.constraints.rows
        new: dict[Node, Node] = {
            each: make.apply("exp", Variable(each.name, each.size))
            for each in variables_in([old.objective, rows.body, old.report_values])
            if each.name in old.logarithmic
        }
        return replace(
            old.mapped(lambda node: substituted(node, new)),
            lower=self.forward(old.lower),
            upper=self.forward(old.upper),
            logarithmic=(),
            is_in_logarithms=bool(self.mask[old.lower < old.upper].all()),
        )

    def forward(self, x: Array) -> Array:
        return np.where(self.mask, np.log(x), x)

    def back(self, x: Array) -> Array:
        """A logarithm that is on its bound gives that bound itself."""
        own = np.where(self.mask, np.exp(x), x)
        for bound in (self.old.lower, self.old.upper):
            own = np.where(x == self.forward(bound), bound, own)
        return own

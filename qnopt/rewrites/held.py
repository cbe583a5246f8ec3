"""Holds a formula at a value, as a profile interval does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.problem.problem import Problem, Rows
from qnopt.rewrites.rewrite import Rewrite


class FixedFormula(Rewrite):
    """Adds the row `formula == value`, where the formula is one of the old problem's nodes."""

    added_rows = 1

    def __init__(self, problem: Problem, formula: Node, value: float) -> None:
        super().__init__(problem)
        self.formula, self.value = formula, value

    def _rewritten(self) -> Problem:
        old, rows, formula = self.old.constraints, self.old.constraints.rows, self.formula
        ends = (np.append(each, self.value) for each in (rows.lower, rows.upper))
        added = Rows(make.join([rows.body, formula]), *ends)
        return replace(self.old, constraints=replace(old, rows=added))

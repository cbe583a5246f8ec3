"""Holds a formula at a value, as a profile interval does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from qnopt.arrays import Array
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.nodes import Node
from qnopt.problem.problem import Constraints, Problem, Rows
from qnopt.rewrites.chain import Rewrite


class Held(Rewrite):
    """Adds the row `formula == value`."""

    def __init__(self, problem: Problem, formula: Node, value: float) -> None:
        old, rows = problem.constraints, problem.constraints.rows
        block = Block("profile", old.values.size, (), ())
        ends = (np.append(each, value) for each in (rows.lower, rows.upper))
        constraints = Constraints(
            (*old.blocks, block),
            make.join([old.values, formula]),
            Rows(make.join([rows.body, formula]), *ends),
            np.append(old.entry_of_row, block.offset),
        )
        super().__init__(replace(problem, constraints=constraints))

    def multipliers_forward(self, y: Array) -> Array:
        return np.append(y, 0.0)

    def multipliers_back(self, y: Array) -> Array:
        return y[:-1]

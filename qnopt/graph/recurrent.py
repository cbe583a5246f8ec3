"""A recurrence as a graph: z = F(z, x), in which no entry needs itself."""

from __future__ import annotations

from collections.abc import Sequence

from qnopt.arrays import Indices
from qnopt.graph.blocks import Block, label
from qnopt.graph.frames import Site
from qnopt.graph.implicit import System, variables_in
from qnopt.graph.nodes import Node, Variable
from qnopt.language.syntax import Span


class Recurrent(System):
    """The steps of a recurrence, which a subclass solves.

    z is the arrays `blocks` end to end, and each is a part of the system. `right` is written in
    `inputs`, for which a node may have other operands: see `graph/lifting.py`.
    """

    def __init__(
        self,
        right: Node,
        unknown: Variable,
        blocks: tuple[Block, ...],
        formulas: Sequence[Span],
        formula_of_entry: Indices,
    ) -> None:
        self.right, self.unknown, self.blocks = right, unknown, blocks
        self.formulas, self.formula_of_entry = formulas, formula_of_entry
        self.inputs = variables_in([right], unless=[unknown])

    def label(self, entry: int) -> str:
        return label(self.blocks, entry)

    def site(self, entry: int) -> Site:
        return Site(self.formulas[self.formula_of_entry[entry]])

"""Declared names of which some can be substituted after the graph is built."""

from __future__ import annotations

from collections.abc import Collection

from qnopt.graph.nodes import Constant, Parameter
from qnopt.graph.nodes.base import Commitment
from qnopt.graph.tensors import Tensor
from qnopt.problem.document import Assignment, Declaration, Document, VariableDeclaration
from qnopt.problem.names import Names


class OpenNames(Names):
    """The declared names, of which the chosen ones are Parameter nodes."""

    def __init__(
        self, document: Document, settings: tuple[Assignment, ...], chosen: Collection[str]
    ) -> None:
        self.chosen, self.commitment, self.moves_variables = chosen, Commitment(), False
        super().__init__(document, settings)

    def _formula(self, entry: Declaration) -> Tensor:
        tensor = super()._formula(entry)
        if entry.name not in self.chosen:
            return tensor
        assert isinstance(tensor.node, Constant)
        return tensor._replace(node=Parameter(tensor.node.values, self.commitment))

    def _variable(self, entry: VariableDeclaration) -> Tensor:
        """Let starts and bounds read parameters freely, since they are computed again."""
        was_made, self.commitment.is_made = self.commitment.is_made, False
        tensor = super()._variable(entry)
        self.moves_variables |= self.commitment.is_made
        self.commitment.is_made = was_made
        return tensor

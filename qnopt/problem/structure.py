"""What a problem's graph is, whatever its bounds and its start. It is worked out once."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, cast

from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.implicit import System, systems_in, with_parts_joined
from qnopt.graph.kinks import Kink, find_kinks
from qnopt.graph.lifting import RecurrenceCall, inner_kinks, recurrence_calls
from qnopt.graph.nodes import BlackBox, Node, in_order
from qnopt.tape.sweep import Tape

if TYPE_CHECKING:
    from qnopt.graph.own.node import OwnCall


class Structure:
    """Problems that differ only in their numbers share one, and with it their compiled tape."""

    def __init__(
        self, variables: tuple[Block, ...], objective: Node, rows: Node, residuals: Node | None
    ) -> None:
        self.variables, self.objective, self.rows = variables, objective, rows
        self.residuals = residuals
        self._template: tuple[Structure, dict[Node, Node]] | None = None

    def is_same_graph(self, other: Structure) -> bool:
        parts = ("variables", "objective", "rows", "residuals")
        return all(getattr(self, name) is getattr(other, name) for name in parts)

    def take_tape_from(self, template: Structure, new: dict[Node, Node]) -> None:
        """Note that this graph is the template's, with `new` substituted for its parameters."""
        if template is not self:  # else no parameter reaches the graph
            self._template = template, new

    @cached_property
    def tape(self) -> Tape:
        """The tape whose outputs are the objective, the rows and the residuals."""
        if self._template:
            template, new = self._template
            return template.tape.rebound(new)
        outputs = [self.objective, self.rows, self.residuals or make.join([])]
        return Tape(with_parts_joined(outputs) if self.systems else outputs, self.variables)

    @cached_property
    def nodes(self) -> list[Node]:
        """The nodes of the objective and the rows, with operands before their uses."""
        return in_order([self.objective, self.rows])

    @cached_property
    def kinks(self) -> list[Kink]:
        """The kinks that lie open in the objective and the rows."""
        return find_kinks([self.objective, self.rows])

    @cached_property
    def systems(self) -> list[System]:
        """The recurrences and differential equations that the objective and the rows read."""
        return systems_in([self.objective, self.rows])

    @cached_property
    def recurrences(self) -> list[RecurrenceCall]:
        return recurrence_calls([self.objective, self.rows]) if self.systems else []

    @cached_property
    def inner_kinks(self) -> list[Kink]:
        """The kinks in the steps of recurrences, with terms that depend on the variables alone."""
        return inner_kinks(self.recurrences)

    @cached_property
    def own_calls(self) -> list[OwnCall]:
        """The calls of the user's own functions, whose derivatives are differences."""
        boxes = (each for each in self.nodes if isinstance(each, BlackBox))
        return [cast("OwnCall", each) for each in boxes if not each.is_exact]

    @property
    def is_smooth(self) -> bool:
        return not (self.kinks or self.inner_kinks)

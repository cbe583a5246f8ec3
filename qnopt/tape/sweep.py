"""The tape, and the sweeps over it that need no matrix: values, J·v, Jᵀ·y and H·v."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.blocks import Block
from qnopt.graph.collector import collector_paused
from qnopt.graph.nodes import Node, in_order
from qnopt.tape.layout import Layout
from qnopt.tape.products import Multiply, times
from qnopt.tape.stages import Address, Slopes, Stage, TemplateStage, scatter, spelt_out


class Tape:
    """It begins with all the variables, fixed or not, and so holds for any bounds."""

    @collector_paused()
    def __init__(self, outputs: list[Node], variables: tuple[Block, ...]) -> None:
        self.nodes, self.variables = outputs, variables[-1].stretch.stop
        addresses: dict[str, Address] = {
            block.name: slice(block.offset, block.stretch.stop, 1) for block in variables
        }
        if any(node.is_wide for node in in_order(outputs)):
            from qnopt.tape.enclosed import with_wide_nodes_enclosed

            outputs = with_wide_nodes_enclosed(outputs, lambda *of: partial(TapeValues, Tape(*of)))
        layout = Layout(outputs, addresses, self.variables)
        self.stages, self.size = layout.stages, layout.size
        self.outputs = [layout.stretch(node) for node in outputs]
        self._rebindings = layout.rebindings

    def rebound(self, new: Mapping[Node, Node]) -> Tape:
        """Return the tape of the graph in which constants have been substituted for parameters.

        `new` is what `substituted` left. Only the stages that hold a parameter are made again.
        """
        tape, changed = copy.copy(self), self._rebindings
        vars(tape).pop("curved", None)
        tape.nodes, tape._rebindings = [new.get(node, node) for node in self.nodes], {}
        tape.stages = [changed[each](new) if each in changed else each for each in self.stages]
        return tape

    @cached_property
    def curved(self) -> list[TemplateStage]:
        return [s for s in self.stages if isinstance(s, TemplateStage) and s.pairs]

    def reaching(self, addresses: Sequence[Address]) -> list[Stage]:
        """The stages that these entries depend on."""
        needed = np.zeros(self.size, bool)
        for address in addresses:
            needed[address] = True
        stages = []
        for stage in reversed(self.stages):
            if needed[stage.rows].any():
                stages.append(stage)
                for address in stage.inputs:
                    needed[address] = True
        return stages[::-1]


def curved_slots(stages: Sequence[TemplateStage]) -> Iterator[Address]:
    for stage in stages:
        yield from (stage.slots[k] for k in {k for pair in stage.pairs for k in pair})


class SecondDerivatives(NamedTuple):
    """Each curved template's own, times the adjoints of its entries."""

    terms: dict[Stage, Slopes]
    multiply: Multiply


class TapeValues:
    """Values and local slopes at one point, from one pass."""

    def __init__(self, tape: Tape, x: Array) -> None:
        self.tape = tape
        self.values = self._started(x, 1.0)
        self.slopes: dict[Stage, Slopes] = {}
        self.regular = True
        for stage in tape.stages:
            self.slopes[stage] = slopes = stage.evaluate(self.values)
            if not slopes.finite:
                self.regular = False
        self.multiply: Multiply = np.multiply if self.regular else times

    def _started(self, variables: Array, one: float) -> Array:
        entries = np.empty(self.tape.size)
        entries[: self.tape.variables], entries[self.tape.variables] = variables, one
        return entries

    def columns(self, output: slice | Indices, free: slice | Indices) -> list[Array] | None:
        """A curve with scalar variables is one template, whose slopes are Φ's columns."""
        for stage, slopes in self.slopes.items():
            is_output = isinstance(output, slice) and stage.rows == output
            if is_output and isinstance(stage, TemplateStage) and all(stage.broadcast):
                by_slot = dict(zip(stage.slots, slopes.values, strict=True))
                wanted = spelt_out(free, len(by_slot)) if isinstance(free, slice) else free
                if len(stage.slots) == len(wanted) and by_slot.keys() == set(wanted):
                    return [by_slot[j] for j in wanted]
        return None

    def tangent(self, direction: Array) -> Array:
        tangent = self._started(direction, 0.0)
        for stage, slopes in self.slopes.items():
            tangent[stage.rows] = stage.forward(slopes, tangent, self.multiply)
        return tangent

    def adjoint(self, *seeds: tuple[Address, Any]) -> Array:
        """The derivative of Σ weights·entries by every entry of the tape."""
        adjoint = np.zeros(self.tape.size)
        for address, weights in seeds:
            scatter(adjoint, address, weights)
        for stage, slopes in reversed(self.slopes.items()):
            if stage.size > 1 or (stage.size and adjoint[stage.rows.start]):
                stage.backward(slopes, adjoint, self.multiply)
        return adjoint

    def second_derivatives(self, adjoint: Array) -> SecondDerivatives:
        terms: dict[Stage, Slopes] = {
            s: s.curvature(self.slopes[s], self.values, adjoint) for s in self.tape.curved
        }
        regular = self.regular and all(each.finite for each in terms.values())
        return SecondDerivatives(terms, np.multiply if regular else times)

    def hessian_times(self, second: SecondDerivatives, direction: Array) -> Array:
        """Forward over reverse: the change of the adjoints along the direction."""
        tangent, change = self.tangent(direction), np.zeros(self.tape.size)
        for stage, slopes in reversed(self.slopes.items()):
            if change[stage.rows].any():
                stage.backward(slopes, change, second.multiply)
            if isinstance(stage, TemplateStage) and stage in second.terms:
                stage.bend(second.terms[stage], tangent, change, second.multiply)
        return change[: self.tape.variables]

    def rounding(self) -> Array:
        """For each entry, the size of the terms that it is made of."""
        errors = self._started(np.abs(self.values[: self.tape.variables]), 1.0)
        for stage in self.tape.stages:
            errors[stage.rows] = stage.rounding(self.values, errors)
        return errors

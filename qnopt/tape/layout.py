"""Gives every node its place on the tape, and batches recipes of one shape into stages."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.graph.nodes import (
    BlackBox,
    Constant,
    Join,
    MatrixProduct,
    Node,
    Parameter,
    Pick,
    Variable,
)
from qnopt.tape.data_sum import DataSumStage
from qnopt.tape.recipes import LONG, Cutter, LinearRecipe, Recipe, TemplateRecipe
from qnopt.tape.scalar import MOST_TERMS, ScalarSumStage, ScalarTemplateStage
from qnopt.tape.stages import (
    Address,
    LinearStage,
    MatrixStage,
    Stage,
    TemplateStage,
    spelt_out,
)

Rebinding = Callable[[Mapping[Node, Node]], Stage]  # gives a stage again, with constants replaced


class Layout:
    """The tape holds the variables, the number 1, then each stage's entries."""

    def __init__(self, outputs: Sequence[Node], variables: dict[str, Address], one: int) -> None:
        self.variables, self.one, self.size = variables, one, one + 1
        self.stages: list[Stage] = []
        self.rebindings: dict[Stage, Rebinding] = {}  # for the stages that hold a Parameter
        self.addresses: dict[Node | None, Address] = {None: one}
        self.recipes = Cutter(outputs).recipes(outputs)
        for nodes in self._batches():
            recipe = self.recipes[nodes[0]]
            if isinstance(recipe, TemplateRecipe):
                self.stages.append(self._template_stage(nodes))
            elif isinstance(recipe, LinearRecipe):
                self.stages.append(self._linear_stage(nodes))
            elif isinstance(nodes[0], MatrixProduct):
                source = self.stretch(nodes[0].operands[0])
                self.stages.append(MatrixStage(self._allocate(nodes), nodes[0].matrix, source))
            elif isinstance(nodes[0], BlackBox):
                parts = [spelt_out(self.addresses[each], each.size) for each in nodes[0].operands]
                arguments = nodes[0].arguments(parts)
                from qnopt.tape.black_box import BlackBoxStage

                self.stages.append(BlackBoxStage(self._allocate(nodes), nodes[0], arguments))
            else:
                self.addresses.update((node, self._view(node)) for node in nodes)

    def stretch(self, node: Node) -> slice | Indices:
        """An address that gives an array with all of the node's entries."""
        address = _compact(self.addresses[node])
        return spelt_out(address, node.size) if isinstance(address, int) else address

    def _batches(self) -> list[list[Node]]:
        """Nodes of one level need only earlier levels. Views come last in theirs, in order."""
        levels: dict[Node | None, int] = {None: 0}
        batches: dict[tuple[int, bool, Any], list[Node]] = {}
        for node, recipe in self.recipes.items():
            is_view = isinstance(node, Variable | Pick | Join)
            inputs = recipe.inputs if recipe else node.operands
            level = max([levels[each] for each in inputs], default=0)
            levels[node] = level if is_view else level + 1
            shape = None if is_view else _shape(node, recipe)
            batches.setdefault((levels[node], is_view, shape), []).append(node)
        return [batches[key] for key in sorted(batches, key=lambda key: key[:2])]

    def _view(self, node: Node) -> Address:
        if isinstance(node, Variable):
            address = self.variables[node.name]
            return int(spelt_out(address, 1)[0]) if node.size == 1 else address
        if isinstance(node, Join):
            parts = node.operands
            return _joined([self.addresses[part] for part in parts], [part.size for part in parts])
        assert isinstance(node, Pick)
        source, index = self.addresses[node.operands[0]], node.index
        if isinstance(source, int):
            return source
        picked = source.start + source.step * index if isinstance(source, slice) else source[index]
        return int(picked[0]) if node.size == 1 else picked

    def _allocate(self, nodes: list[Node]) -> slice:
        first = self.size
        for node in nodes:
            end = self.size + node.size
            self.addresses[node] = self.size if node.size == 1 else slice(self.size, end, 1)
            self.size = end
        return slice(first, self.size, 1)

    def _template_stage(self, nodes: list[Node]) -> Stage:
        recipes = [r for node in nodes if isinstance(r := self.recipes[node], TemplateRecipe)]
        counts = [recipe.count for recipe in recipes]
        slots = [
            _compact(_joined([self.addresses[each] for each in inputs], counts))
            for inputs in zip(*(recipe.inputs for recipe in recipes), strict=True)
        ]
        columns = list(zip(*(recipe.constants for recipe in recipes), strict=True))

        def constants(new: Mapping[Node, Node]) -> list[Any]:
            return [
                _constant([_values(each, new) for each in column], counts) for column in columns
            ]

        template, summed = recipes[0].template, recipes[0].summed
        kind: type[TemplateStage] = TemplateStage
        if all(isinstance(slot, int) for slot in slots) and (summed or counts == [1]):
            kind = DataSumStage if summed else ScalarTemplateStage
        stage = kind(self._allocate(nodes), template, slots, constants({}), sum(counts), summed)
        if any(isinstance(each, Parameter) for column in columns for each in column):
            self.rebindings[stage] = lambda new: replace(stage, constants=constants(new))
        return stage

    def _linear_stage(self, nodes: list[Node]) -> Stage:
        targets: list[Address] = []
        sources: list[Address] = []
        signs, factors = list[int](), list[Constant]()
        counts: list[int] = []
        row = 0
        for node in nodes:
            recipe = self.recipes[node]
            assert isinstance(recipe, LinearRecipe)
            rows: Address = row if node.size == 1 else row + np.arange(node.size)
            count = node.size
            if recipe.targets is not None:
                rows, count = row + recipe.targets, len(recipe.targets)
            targets += [rows] * len(recipe.inputs)
            counts += [count] * len(recipe.inputs)
            sources += [self.addresses[each] for each in recipe.inputs]
            signs += recipe.signs
            factors += recipe.weights
            row += node.size

        def weights(new: Mapping[Node, Node]) -> Array:
            values = (_values(each, new) for each in factors)
            plain = [each.item() if each.size == 1 else each for each in values]
            signed = [each if sign > 0 else -each for sign, each in zip(signs, plain, strict=True)]
            return _end_to_end(signed, counts)

        ends = _end_to_end(targets, counts), _end_to_end(sources, counts)
        kind = ScalarSumStage if row == 1 and sum(counts) <= MOST_TERMS else LinearStage
        stage = kind(self._allocate(nodes), *ends, weights({}))
        if any(isinstance(each, Parameter) for each in factors):
            self.rebindings[stage] = lambda new: replace(stage, weights=weights(new))
        return stage


def _values(constant: Constant, new: Mapping[Node, Node]) -> Array:
    present = new.get(constant, constant)
    assert isinstance(present, Constant)
    return present.provisional()


def _shape(node: Node, recipe: Recipe) -> Any:
    """What the nodes of one batch have in common."""
    if isinstance(recipe, TemplateRecipe) and recipe.count < LONG:
        return recipe.template
    return "linear" if isinstance(recipe, LinearRecipe) else node


def _end_to_end(items: Sequence[Any], counts: Sequence[int]) -> Array:
    if all(isinstance(item, int | float) for item in items):
        return np.repeat(items or np.empty(0, int), counts or 0)
    return np.concatenate(list(map(spelt_out, items, counts)))


def _joined(addresses: Sequence[Address], counts: Sequence[int]) -> Address:
    return addresses[0] if len(addresses) == 1 else _end_to_end(addresses, counts)


def _constant(values: Sequence[Array], counts: Sequence[int]) -> Any:
    if len(values) == 1:
        return values[0][0] if values[0].size == 1 else values[0]
    return _end_to_end([each.item() if each.size == 1 else each for each in values], counts)


def _compact(address: Address) -> Address:
    """Regular indices as a slice, which needs no gather; equal ones as a single entry."""
    if not isinstance(address, np.ndarray) or not len(address):
        return address
    first, step = int(address[0]), int(address[1] - address[0]) if len(address) > 1 else 0
    if step < 0 or (np.diff(address) != step).any():
        return address
    return slice(first, first + step * len(address), step) if step else first

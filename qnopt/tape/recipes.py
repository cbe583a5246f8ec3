"""Cuts a graph into templates and the linear maps between them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Indices
from qnopt.graph.nodes import Add, Apply, Constant, Node, Parameter, Pick, Total, in_order
from qnopt.tape.kernels.templates import Template

# SymPy's work on a template grows with its steps times the square of its variable slots.
MOST_STEPS = 32
MOST_SLOTS = 10
MOST_SCALAR_SLOTS = 5  # written-out formulas vary in shape: small pieces repeat, large ones do not
MOST_TERMS = 12  # a longer written-out sum of arrays is a linear map
LONG = 2048  # shorter arrays are batched with others of the same template

ONE = Constant(np.ones(1))


class TemplateRecipe(NamedTuple):
    template: Template
    inputs: Sequence[Node]
    constants: Sequence[Constant]
    count: int  # type: ignore[assignment]
    summed: bool


class LinearRecipe(NamedTuple):
    """Σ sign·weight·input. An input of None is the number 1. With `targets` there is one input."""

    signs: Sequence[int]
    weights: Sequence[Constant]
    inputs: Sequence[Node | None]
    targets: Indices | None = None


Recipe = TemplateRecipe | LinearRecipe | None  # None: the node itself says how it is made


class Cutter:
    def __init__(self, outputs: Sequence[Node]) -> None:
        self.nodes = in_order(outputs)
        self.uses = Counter([*outputs, *(each for node in self.nodes for each in node.operands)])
        self.inlined: set[Node] = set()
        extents: dict[Node, tuple[int, int]] = {}
        for node in self.nodes:
            if _is_entrywise(node):
                extents[node] = self._inline_operands(node, extents)

    def recipes(self, outputs: Sequence[Node]) -> dict[Node, Recipe]:
        """For every node that needs a place on the tape, operands first."""
        needed: set[Node | None] = set(outputs)
        found = {}
        for node in reversed(self.nodes):
            if node in needed:
                recipe = found[node] = self._recipe(node)
                needed.update(recipe.inputs if recipe else node.operands)
        return dict(reversed(found.items()))

    def _inline_operands(self, node: Node, extents: dict[Node, tuple[int, int]]) -> tuple[int, int]:
        """Takes in as many operands as the caps allow. Gives the steps and slots then held."""
        steps, slots = 1, sum(not isinstance(each, Constant) for each in node.operands)
        most_slots = MOST_SCALAR_SLOTS if node.size == 1 else MOST_SLOTS
        for operand in node.operands:
            if operand in extents and self.uses[operand] == 1:
                more_steps, more_slots = extents[operand]
                if steps + more_steps <= MOST_STEPS and slots + more_slots - 1 <= most_slots:
                    steps, slots = steps + more_steps, slots + more_slots - 1
                    self.inlined.add(operand)
        return steps, slots

    def _recipe(self, node: Node) -> Recipe:
        if isinstance(node, Constant):
            return LinearRecipe([1], [node], [None])
        if isinstance(node, Total):
            return self._total(node)
        if isinstance(node, Add) and (node.size == 1 or not _is_entrywise(node)):
            return self._written_sum(node)
        if node.size == 1 and (term := _weighted(node)):
            return LinearRecipe([1], [term[0]], [term[1]])
        return self._template(node, True, False) if _is_entrywise(node) else None

    def _total(self, node: Total) -> Recipe:
        (source,) = node.operands
        own = self.uses[source] == 1
        if node.groups is None and source.size >= LONG:
            return self._template(source, own and _is_entrywise(source), True)
        weight, term = self._split(source)
        groups = np.zeros(source.size, int) if node.groups is None else node.groups
        return LinearRecipe([1], [weight], [term], groups)

    def _written_sum(self, node: Add) -> Recipe:
        signs, weights = list[int](), list[Constant]()
        inputs: list[Node | None] = []
        for sign, term in self._spliced(node):
            weight, factor = (term, None) if isinstance(term, Constant) else self._split(term)
            signs.append(sign)
            weights.append(weight)
            inputs.append(factor)
        return LinearRecipe(signs, weights, inputs)

    def _split(self, term: Node) -> tuple[Constant, Node]:
        """A term of a sum as a weight and a factor. One with other uses is left whole."""
        weighted = _weighted(term) if self.uses[term] == 1 else None
        return weighted or (ONE, term)

    def _spliced(self, node: Add) -> list[tuple[int, Node]]:
        """Signs and terms. A bracket among the first two is added first anyway, so it is opened."""
        terms = list(zip(node.signs, node.operands, strict=True))
        while True:
            for k, (sign, term) in enumerate(terms[:2]):
                if isinstance(term, Add) and self.uses[term] == 1:
                    del terms[k]
                    terms[:0] = zip([sign * s for s in term.signs], term.operands, strict=True)
                    break
            else:
                return terms

    def _template(self, root: Node, inline: bool, summed: bool) -> TemplateRecipe:
        steps: dict[tuple[str, ...], str] = {}
        inputs: list[Node] = []
        constants: list[Constant] = []

        def name(node: Node) -> str:
            if isinstance(node, Constant):
                for slot, known in enumerate(constants if node.size >= LONG else ()):
                    if _are_equal(known, node):
                        return f"c{slot}"  # so that y/a is computed once, however often written
                constants.append(node)
                return f"c{len(constants) - 1}"
            is_step = inline if node is root else node in self.inlined
            if is_step:
                step = (_operation(node), *map(name, node.operands))
                return steps.setdefault(step, f"s{len(steps)}")
            for slot, other in enumerate(inputs):
                if _same(node, other):
                    return f"v{slot}"
            inputs.append(node)
            return f"v{len(inputs) - 1}"

        name(root)
        template = Template(tuple(steps), len(inputs), len(constants))
        return TemplateRecipe(template, inputs, constants, root.size, summed)


def _is_entrywise(node: Node) -> bool:
    """Whether it can be a step of a template. A sum of scalars is a linear map instead."""
    if not isinstance(node, Add):
        return isinstance(node, Apply)
    if node.size != 1:
        return len(node.operands) <= MOST_TERMS
    return len(node.operands) <= 2 and sum(not isinstance(t, Constant) for t in node.operands) == 1


def _operation(node: Node) -> str:
    if isinstance(node, Add):
        return "".join("+" if sign > 0 else "-" for sign in node.signs)
    assert isinstance(node, Apply)
    return node.operation


def _weighted(node: Node) -> tuple[Constant, Node] | None:
    """The weight and the other factor, if the node is a constant times something."""
    if isinstance(node, Apply) and node.operation == "multiply":
        left, right = node.operands
        if isinstance(left, Constant):
            return left, right
        if isinstance(right, Constant):
            return right, left
    return None


def _same(one: Node, other: Node) -> bool:
    if not (isinstance(one, Pick) and isinstance(other, Pick)):
        return one is other
    if one.operands[0] is not other.operands[0] or one.size != other.size:
        return False
    return bool(
        one.index[0] == other.index[0] if one.size == 1 else (one.index == other.index).all()
    )


def _are_equal(one: Constant, other: Constant) -> bool:
    """Tell whether two constants are equal, and will remain so for other values of parameters."""
    if isinstance(one, Parameter) or isinstance(other, Parameter):
        return one is other
    a, b = one.values, other.values
    return a is b or (bool(a[-1] == b[-1]) and np.array_equal(a, b))

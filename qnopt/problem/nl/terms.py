"""Expressions cut into small terms, which are listed by shape so that many make one array.

Every variable, term and sum has a number, the variables first. A term's leaves are such numbers,
and constants.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qnopt.graph.operations import COMPARISONS, OPERATIONS

LEAF, CONSTANT, SUM = 0, 1, -1  # shapes
LOGIC = "logic"  # a choice between two conditions, which is one itself
MOST_PARTS = 40  # of a term: larger ones seldom repeat, and each shape costs a pass of the graph
MOST_ADDED = 6  # in a sum that stays inside a term


class NlTerm(NamedTuple):
    shape: int
    parts: int
    leaves: tuple[int, ...] = ()
    constants: tuple[float, ...] = ()


@dataclass(slots=True)
class WeightedSum:
    terms: list[tuple[float, NlTerm]]
    constant: float = 0.0


Expression = float | NlTerm | WeightedSum


@dataclass
class TermBatch:
    """Terms of one shape, or sums, that need only those of lower levels."""

    numbers: list[int] = field(default_factory=list)
    owners: list[int] = field(default_factory=list)  # the constraint or objective of each
    leaves: list[tuple[int, ...]] = field(default_factory=list)
    constants: list[tuple[float, ...]] = field(default_factory=list)  # a sum's weights, its offset


def leaf(number: int) -> NlTerm:
    return NlTerm(LEAF, 1, (number,))


class TermTable:
    def __init__(self, variables: int) -> None:
        self.levels, self.owner = [0] * variables, 0
        self.shapes: dict[tuple[str | int, ...], int] = {("leaf",): LEAF, ("constant",): CONSTANT}
        self.batches: dict[tuple[int, int], TermBatch] = defaultdict(
            TermBatch
        )  # by level and shape
        self._conditions: set[int] = set()  # shapes

    def apply(self, operation: str, *operands: Expression) -> Expression:
        if isinstance(operands[0], float) and all(isinstance(each, float) for each in operands):
            return float(np.ravel(OPERATIONS[operation].value(*np.array(operands)))[0])
        return self._term(operation, map(self._as_term, operands))

    def add(self, operands: Iterable[Expression]) -> Expression:
        total = WeightedSum([])
        for each in operands:
            if isinstance(each, float):
                total.constant += each
            elif isinstance(each, NlTerm):
                total.terms.append((1.0, each))
            else:  # the shorter joins the longer, so that a long chain of additions is cheap
                total, each = (each, total) if len(each.terms) > len(total.terms) else (total, each)
                total.terms += each.terms
                total.constant += each.constant
        return total if total.terms else total.constant

    def multiply(self, left: Expression, right: Expression) -> Expression:
        weight, other = (right, left) if isinstance(right, float) else (left, right)
        if not isinstance(weight, float) or isinstance(other, float):
            return self.apply("multiply", left, right)
        if isinstance(other, WeightedSum) and len(other.terms) == 1 and not other.constant:
            return WeightedSum([(weight * other.terms[0][0], other.terms[0][1])])
        return WeightedSum([(weight, self._as_term(other))])

    def select(
        self, condition: Expression, yes: Expression, no: Expression, is_logic: bool = False
    ) -> Expression:
        if isinstance(condition, float):
            return yes if condition else no
        return self.apply(LOGIC if is_logic else "choose", self.as_condition(condition), yes, no)

    def as_condition(self, expression: Expression) -> Expression:
        """1 or 0. Any number but 0 is true."""
        if isinstance(expression, NlTerm) and expression.shape in self._conditions:
            return expression
        return self.apply("unequal", expression, 0.0)

    def number_of(self, expression: Expression) -> int:
        """Lists it, unless it is listed already."""
        if isinstance(expression, NlTerm):
            shape, _, leaves, constants = expression
            return leaves[0] if shape == LEAF else self._listed(shape, leaves, constants)
        total = WeightedSum([], expression) if isinstance(expression, float) else expression
        weights, terms = zip(*total.terms, strict=True) if total.terms else ((), ())
        return self._listed(SUM, tuple(map(self.number_of, terms)), (*weights, total.constant))

    def _listed(self, shape: int, leaves: tuple[int, ...], constants: tuple[float, ...]) -> int:
        level = 1 + max(map(self.levels.__getitem__, leaves), default=0)
        batch, number = self.batches[level, shape], len(self.levels)
        self.levels.append(level)
        batch.numbers.append(number)
        batch.owners.append(self.owner)
        batch.leaves.append(leaves)
        batch.constants.append(constants)
        return number

    def _as_term(self, expression: Expression) -> NlTerm:
        if isinstance(expression, NlTerm):
            return expression
        if isinstance(expression, float):
            return NlTerm(CONSTANT, 1, (), (expression,))
        if len(expression.terms) > MOST_ADDED:
            return leaf(self.number_of(expression))
        signs, terms = "", []
        for weight, term in expression.terms:
            signs += "-" if weight == -1 else "+"
            is_plain = abs(weight) == 1
            terms.append(
                term if is_plain else self._term("multiply", [self._as_term(weight), term])
            )
        if expression.constant:
            signs, terms = signs + "+", [*terms, self._as_term(expression.constant)]
        return terms[0] if signs == "+" else self._term(signs, terms)

    def _term(self, operation: str, operands: Iterable[NlTerm]) -> NlTerm:
        """The operation is a name, or the signs of a sum."""
        key: list[str | int] = [operation]
        leaves: tuple[int, ...] = ()
        constants: tuple[float, ...] = ()
        parts = 1
        for shape, own_parts, own_leaves, own_constants in operands:
            key.append(shape)
            parts += own_parts
            leaves += own_leaves
            constants += own_constants
        shape = self.shapes.setdefault(tuple(key), len(self.shapes))
        term = NlTerm(shape, parts, leaves, constants)
        if operation in COMPARISONS or operation == LOGIC:
            self._conditions.add(term.shape)
        return term if parts <= MOST_PARTS else leaf(self.number_of(term))

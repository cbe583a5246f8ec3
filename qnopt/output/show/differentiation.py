"""Derivatives of indexed sums by a general entry of an array.

The derivative of sum(f(x[i + 1]) for i in 1..N) by x[m] is f'(x[m]) if 2 <= m <= N + 1: the index
is solved for, and its range becomes a condition. So the work does not grow with N.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import sympy

from qnopt.graph.axes import first_index
from qnopt.graph.blocks import Block
from qnopt.output.show.expressions import (
    Entry,
    Expression,
    HeldPower,
    IndexedProduct,
    IndexedSum,
)


@dataclass(frozen=True)
class Term:
    """What is added to the derivative by the entry at `indices`, where `conditions` hold."""

    indices: tuple[Expression, ...]
    value: Expression
    conditions: frozenset[Expression] = frozenset()


@dataclass(frozen=True)
class Differentiator:
    variable: Block
    general: tuple[Expression, ...]  # the indices of the general entry, one for each axis
    scalars: Mapping[Expression, Expression]  # the values of the parameters, such as N

    def terms(self, expression: Expression) -> list[Term]:
        merged: dict[tuple[tuple[Expression, ...], frozenset[Expression]], Expression] = {}
        for term in self._by_chain_rule(expression):
            key = term.indices, term.conditions
            merged[key] = merged.get(key, 0) + term.value
        return [
            Term(indices, value, conditions - {sympy.true})
            for (indices, conditions), value in merged.items()
            if value != 0 and sympy.false not in conditions
        ]

    def _by_chain_rule(self, expression: Expression) -> Iterator[Term]:
        """SymPy sees each entry and each sum as a plain symbol."""
        slots = {part: sympy.Dummy(real=True) for part in _outermost_parts(expression)}
        parts = {slot: part for part, slot in slots.items()}
        outer = expression.xreplace(slots)
        for part, slot in slots.items():
            if inner := self._of_part(part):
                slope = _slope(outer, slot).xreplace(parts)
                yield from (replace(term, value=slope * term.value) for term in inner)

    def _of_part(self, part: Expression) -> list[Term]:
        if isinstance(part, Entry):
            name, *indices = part.args
            return [Term(tuple(indices), sympy.S.One)] if name.name == self.variable.name else []
        body, *loop = part.args
        if isinstance(part, IndexedProduct):
            of_logarithm = self._of_part(IndexedSum(sympy.log(body, evaluate=False), *loop))
            return [replace(term, value=part * term.value) for term in of_logarithm]
        return [self._summed(term, *loop) for term in self.terms(body)]

    def _summed(
        self, term: Term, index: Expression, first: Expression, last: Expression, only: Expression
    ) -> Term:
        term = replace(term, conditions=term.conditions | {only})
        for axis, position in enumerate(term.indices):
            for direction in (1, -1):
                if not (position - direction * index).has(index):
                    ends = [position.xreplace({index: end}) for end in (first, last)]
                    return self._solved(term, axis, index, direction, *ends[::direction])
        return self._left_as_sum(term, index, first, last)

    def _solved(
        self,
        term: Term,
        axis: int,
        index: Expression,
        direction: int,
        lowest: Expression,
        highest: Expression,
    ) -> Term:
        """Replace the index by the one value at which it reaches the general entry."""
        general = self.general[axis]
        solution = {index: index + direction * (general - term.indices[axis])}
        first = first_index(self.variable.axes[axis])
        last = first + self.variable.shape[axis] - 1
        limits = (general >= lowest, first), (general <= highest, last)
        binding = {
            limit for limit, end in limits if not self._holds(limit.xreplace({general: end}))
        }
        return Term(
            tuple(position.xreplace(solution) for position in term.indices),
            term.value.xreplace(solution),
            frozenset(binding | {condition.xreplace(solution) for condition in term.conditions}),
        )

    def _left_as_sum(
        self, term: Term, index: Expression, first: Expression, last: Expression
    ) -> Term:
        """Keep the sum, for a scalar variable or an index with no solution, as in mu[group[i]]."""
        pairs = list(zip(term.indices, self.general, strict=True))
        inside = {condition for condition in term.conditions if condition.has(index)}
        matches = [sympy.Eq(at, general) for at, general in pairs if at.has(index)]
        return Term(
            tuple(general if at.has(index) else at for at, general in pairs),
            IndexedSum(term.value, index, first, last, sympy.And(*inside, *matches)),
            term.conditions - inside,
        )

    def _holds(self, condition: Expression) -> bool:
        return condition.xreplace(self.scalars) is sympy.true


def _slope(expression: Expression, slot: Expression) -> Expression:
    """Differentiate as a textbook does, away from any kink."""

    def needs_power_rule(part: Expression) -> bool:
        if not part.is_Pow or part.exp.is_Integer or not part.base.has(slot):
            return False
        # By x, (t/x)^k is better left as -k*(t/x)^k/x, which is defined where t is 0.
        return bool(part.base.as_independent(slot, as_Add=False)[1] != 1 / slot)

    held = expression.replace(needs_power_rule, lambda part: HeldPower(*part.args))
    return held.diff(slot).replace(HeldPower, sympy.Pow)


def _outermost_parts(expression: Expression) -> list[Expression]:
    parts = set()
    walk = sympy.preorder_traversal(expression)
    for node in walk:
        if isinstance(node, Entry | IndexedSum):
            parts.add(node)
            walk.skip()
    return sorted(parts, key=sympy.default_sort_key)

"""A problem with kinks as a smooth one, in the manner of Griewank and Walther's abs-normal form.

An entry of a kink is lifted: a new variable t takes its place, and new rows tie t to its terms.

    maximum, pushed down   terms - t <= 0: the epigraph, which holds all its pieces
    maximum, otherwise     the same, with equality for the one term that is chosen
    switch                 t is fixed at one of its two values, and the term keeps that sign
    tip of a norm          terms = t·direction with t >= 0: a ray from the tip, or the tip itself

Entries that are not lifted stay as they were written, and a method may cross them freely.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices, Mask
from qnopt.graph import make
from qnopt.graph.blocks import Block
from qnopt.graph.kinks import Form, Kink
from qnopt.graph.monotonicity import Monotonicity, monotonicities
from qnopt.graph.nodes import Apply, Node, Variable, evaluate, substituted
from qnopt.graph.ranges import Interval, Ranges
from qnopt.problem.observations import Fit
from qnopt.problem.problem import Constraints, Problem, Rows
from qnopt.rewrites.rewrite import Rewrite

AS_WRITTEN, EPIGRAPH = -2, -1  # an entry's choice, unless that is a term or a side
ADDED = "<kinks>"  # the name of the new variables


@dataclass(frozen=True)
class Piece:
    choices: Mapping[Kink, Indices]  # for each entry
    directions: Mapping[Kink, Array] = field(default_factory=dict)  # for each term of a norm
    rounding: float = 0.0  # δ² of √(‖u‖² + δ²), which stands in for a norm that is not lifted

    def with_choices(self, changes: Mapping[tuple[Kink, int], int]) -> Piece:
        choices = dict(self.choices)
        for kink in {kink for kink, _ in changes}:
            choices[kink] = choices[kink].copy()
        for (kink, entry), choice in changes.items():
            choices[kink][entry] = choice
        return replace(self, choices=choices)

    def lifts_as(self, other: Piece) -> bool:
        return all(
            ((own == AS_WRITTEN) == (other.choices[kink] == AS_WRITTEN)).all()
            for kink, own in self.choices.items()
        )

    def key(self) -> bytes:
        return b"".join(each.tobytes() for each in self.choices.values())


class LiftedKink(NamedTuple):
    """One kink's share of the new variables and rows."""

    entries: Indices
    terms: Indices
    variables: slice  # among all the variables
    rows: slice  # among all the rows


def convex_entries(problem: Problem, kinks: Sequence[Kink]) -> dict[Kink, Mask]:
    """Return the entries whose epigraph has the same optima: nothing gains from a larger t."""
    rows = problem.constraints.rows
    nodes = problem.structure.nodes
    bounds = {
        b.name: Interval(problem.lower[b.stretch], problem.upper[b.stretch])
        for b in problem.variables
    }
    on_outputs = [
        (problem.objective, Monotonicity(np.ones(1, bool), np.zeros(1, bool))),
        (rows.body, Monotonicity(np.isfinite(rows.upper), np.isfinite(rows.lower))),
    ]
    senses = {kink.node: kink.sense for kink in kinks if kink.form is Form.MAXIMUM}
    found = monotonicities(nodes, on_outputs, Ranges(bounds), senses)
    return {kink: found[kink.node].is_only(kink.sense) & (kink.node in senses) for kink in kinks}


class SmoothPiece(Rewrite):
    """One smooth piece of a problem with kinks."""

    smooths_kinks = True

    def __init__(self, problem: Problem, piece: Piece) -> None:
        super().__init__(problem)
        self.piece = piece
        self.lifted = dict(self._layout())
        count = sum(len(each.entries) for each in self.lifted.values())
        self.added_rows = sum(len(each.terms) for each in self.lifted.values())
        self.block = Block(f"{ADDED} {len(problem.variables)}", len(problem.start), (count,), (1,))

    def _rewritten(self) -> Problem:
        problem, block = self.old, self.block
        new, rows = self.lift({kink: kink for kink in self.lifted})
        lower, upper = zip(
            (problem.lower, problem.upper), *map(self._bounds, self.lifted), strict=True
        )
        residuals = problem.fit and substituted(problem.fit.residuals, new)
        return replace(
            problem,
            variables=(*problem.variables, block),
            lower=np.concatenate(lower),
            upper=np.concatenate(upper),
            objective=substituted(problem.objective, new),
            fit=Fit(residuals, residuals) if residuals else None,
            constraints=_with_rows(problem.constraints, new, rows),
        )

    def lift(self, twins: Mapping[Kink, Kink]) -> tuple[dict[Node, Node], list[Rows]]:
        """Return the kinks' replacements and the new rows. A twin may be in another graph."""
        added, new, rows = Variable(self.block.name, self.block.size), dict[Node, Node](), []
        for kink, twin in twins.items():
            stretch = self.lifted[kink].variables
            t = make.pick(added, np.arange(stretch.start, stretch.stop) - self.block.offset)
            terms = substituted(twin.terms, new)
            rows.append(self._rows(kink, terms, t))
            new[twin.node] = self._in_place_of(kink, twin.node, terms, t, new)
        return new, rows

    def _layout(self) -> list[tuple[Kink, LiftedKink]]:
        layout, variable, row = [], len(self.old.start), self.old.constraints.rows.body.size
        for kink, choices in self.piece.choices.items():
            is_lifted = choices != AS_WRITTEN
            entries, terms = np.flatnonzero(is_lifted), np.flatnonzero(is_lifted[kink.groups])
            stretches = slice(variable, variable + len(entries)), slice(row, row + len(terms))
            layout.append((kink, LiftedKink(entries, terms, *stretches)))
            variable, row = variable + len(entries), row + len(terms)
        return layout

    def _rows(self, kink: Kink, every_term: Node, t: Node) -> Rows:
        entries, which, _, _ = self.lifted[kink]
        terms, groups = make.pick(every_term, which), kink.groups[which]
        own_t, choices = (
            make.pick(t, entries.searchsorted(groups)),
            self.piece.choices[kink][groups],
        )
        zero = np.zeros(len(which))
        if kink.form is Form.SWITCH:
            return Rows(terms, np.where(choices, 0, -np.inf), np.where(choices, np.inf, 0))
        if kink.form is Form.TIP:
            along = make.apply("multiply", make.constant(self._directions(kink)[which]), own_t)
            return Rows(make.subtract(terms, along), zero, zero)
        return Rows(make.subtract(terms, own_t), np.where(choices == which, 0, -np.inf), zero)

    def _bounds(self, kink: Kink) -> tuple[Array, Array]:
        entries = self.lifted[kink].entries
        if kink.form is Form.SWITCH:
            value = kink.values_by_side[self.piece.choices[kink][entries]]
            return value, value
        if kink.form is Form.TIP:
            is_ray = kink.count(self._directions(kink) != 0)[entries] > 0
            return np.zeros(len(entries)), np.where(is_ray, np.inf, 0.0)
        return np.full(len(entries), -np.inf), np.full(len(entries), np.inf)

    def _directions(self, kink: Kink) -> Array:
        return self.piece.directions.get(kink, np.zeros(len(kink.groups)))

    def _in_place_of(
        self, kink: Kink, node: Node, terms: Node, t: Node, new: dict[Node, Node]
    ) -> Node:
        """Return the kink's replacement. It has no site, so it is not found as a kink again."""
        entries = self.lifted[kink].entries
        rest = np.flatnonzero(self.piece.choices[kink] == AS_WRITTEN)
        parts = [t]
        if len(rest) and kink.form is Form.MAXIMUM:
            kept = np.flatnonzero(self.piece.choices[kink][kink.groups] == AS_WRITTEN)
            groups = rest.searchsorted(kink.groups[kept])
            parts.append(make.pairwise("max", -np.inf, make.pick(terms, kept), groups, len(rest)))
        elif len(rest):
            assert isinstance(node, Apply)
            operands = [substituted(each, new) for each in node.operands]
            operands = [make.pick(each, rest) if each.size > 1 else each for each in operands]
            if kink.form is Form.TIP and self.piece.rounding:
                operands = [make.add([*operands, make.constant(self.piece.rounding)], [1, 1])]
            parts.append(make.filled(make.apply(node.operation, *operands), len(rest)))
        whole = make.pick(make.join(parts), np.argsort(np.concatenate([entries, rest])))
        return whole if kink.sense > 0 else make.add([whole], [-1])

    def forward(self, x: Array) -> Array:
        """Return the point with each t as tight as it can be."""
        values = evaluate([kink.node for kink in self.lifted], self.old.by_name(x))
        parts = [x]
        for kink, lifted in self.lifted.items():
            tight = kink.sense * values[kink.node][lifted.entries]
            parts.append(np.clip(tight, *self._bounds(kink)))
        return np.concatenate(parts)


def _with_rows(old: Constraints, new: dict[Node, Node], added: list[Rows]) -> Constraints:
    """Append the rows. They belong to no block, so no diagnosis names them."""
    every = [replace(old.rows, body=substituted(old.rows.body, new)), *added]
    rows = Rows(
        make.join([each.body for each in every]),
        np.concatenate([each.lower for each in every]),
        np.concatenate([each.upper for each in every]),
    )
    return replace(old, rows=rows)

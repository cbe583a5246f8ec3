"""A smooth piece that has been solved, and what it tells about the kinks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.graph.kinks import Form, Kink
from qnopt.graph.nodes import Node, evaluate
from qnopt.rewrites.pieces import EPIGRAPH, Piece, SmoothPiece
from qnopt.runs.solvers.ranking import Mark
from qnopt.runs.solvers.solution import Solution
from qnopt.status import Status
from qnopt.verdict.measures import Measures

LOOSE = 1e-6  # of a kink's terms: a t that is further above them does not stand for their maximum
SURELY_POSITIVE = 1e-7  # of the largest multiplier or slope


@dataclass(frozen=True)
class SolvedPiece:
    rewrite: SmoothPiece
    solution: Solution
    crossed: Mapping[Kink, Mask]  # entries, not lifted, across which the method went to and fro

    @property
    def piece(self) -> Piece:
        return self.rewrite.piece

    @property
    def is_optimal(self) -> bool:
        return self.solution.status is Status.OPTIMAL

    @property
    def measures(self) -> Measures:
        assert self.solution.measures
        return self.solution.measures

    @cached_property
    def x(self) -> Array:
        """The values of the user's variables, without those that lifting added."""
        return self.rewrite.back(self.lifted_x)

    @cached_property
    def lifted_x(self) -> Array:
        return self.solution.x

    @cached_property
    def values(self) -> dict[Node, Array]:
        """The values of the kinks and their terms, as written."""
        outputs = [node for kink in self.piece.choices for node in (kink.node, kink.terms)]
        return evaluate(outputs, self.rewrite.old.by_name(self.x))

    @property
    def doubt(self) -> float:
        """The largest change of the objective that the solve cannot resolve."""
        if not self.is_optimal:
            return 0.0
        return self.measures.noise + self.measures.tolerance * self.measures.magnitude

    def improves_on(self, other: SolvedPiece) -> bool:
        """Tell whether this is better than the other, by more than the doubt in either."""
        own, old = Mark.of(self.solution.point), Mark.of(other.solution.point)
        if not (self.is_optimal or other.is_optimal):
            return own.improves_on(old)
        is_feasible = self.is_optimal or not own.violation
        is_lower = own.objective < old.objective - max(self.doubt, other.doubt)
        return is_feasible and (is_lower or bool(old.violation and not other.is_optimal))

    def touching(self, kink: Kink) -> Mask:
        """Return the terms whose rows hold the point."""
        point, lifted = self.solution.point, self.rewrite.lifted[kink]
        found = np.zeros(len(kink.groups), bool)
        if self.solution.measures:
            found[lifted.terms] = self.measures.active.touching[point.model.size :][lifted.rows]
        return found | (self._excess(kink) > 0)

    def _excess(self, kink: Kink) -> Array:
        lifted, excess = self.rewrite.lifted[kink], np.zeros(len(kink.groups))
        excess[lifted.terms] = np.abs(self.solution.point.excess[lifted.rows])
        return excess

    def violated(self, kink: Kink) -> Mask:
        """Return the lifted entries whose rows are not met."""
        return np.asarray(kink.count(self._excess(kink) > 0) > 0)

    def tied(self, kink: Kink) -> Mask:
        """Return the lifted entries that are on their kink."""
        return np.asarray(kink.count(self.touching(kink)) > (kink.form is Form.MAXIMUM))

    def loose(self, kink: Kink) -> Mask:
        """Return the entries of an epigraph whose t is not their value."""
        lifted, gaps = self.rewrite.lifted[kink], np.zeros(kink.node.size)
        if kink.form is not Form.MAXIMUM:
            return gaps > 0
        values = kink.sense * self.values[kink.node][lifted.entries]
        gaps[lifted.entries] = self.lifted_x[lifted.variables] - values
        is_free = (gaps > LOOSE * largest(values)) & (kink.count(self.touching(kink)) == 0)
        return np.asarray(is_free & (self.piece.choices[kink] == EPIGRAPH))

    def multipliers(self, kink: Kink) -> Array:
        """Return the multiplier of each term's row."""
        lifted, y = self.rewrite.lifted[kink], np.zeros(len(kink.groups))
        y[lifted.terms] = self.measures.active.y[lifted.rows]
        return y

    def is_held_by_its_multiplier(self, kink: Kink, entry: int) -> bool:
        """Tell whether the chosen term would stay the greatest of its own accord.

        Then no other piece leads down. This is Griewank and Walther's normal growth.
        """
        if kink.form is not Form.MAXIMUM or not self.is_optimal:
            return False
        own = self.multipliers(kink)[self.piece.choices[kink][entry]]
        return bool(own > SURELY_POSITIVE * self._force)

    def pulled_off_the_tip(self, kink: Kink) -> Mask:
        """Return the norms whose terms are pulled harder than the norm's price holds them."""
        lifted, prices = self.rewrite.lifted[kink], np.full(kink.node.size, np.inf)
        slopes = self.solution.point.evaluation.adjoint(1.0, self.measures.active.y)
        prices[lifted.entries] = slopes[lifted.variables]
        pull = np.sqrt(kink.count(self.multipliers(kink) ** 2))
        return np.asarray(pull >= prices - SURELY_POSITIVE * self._force)

    @cached_property
    def _force(self) -> float:
        return max(largest(self.measures.active.y), largest(self.solution.point.gradient))

"""What each independent block of variables gains or loses, from one evaluation of them all."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.arrays import Array, Mask
from qnopt.graph.separation import Separation
from qnopt.model.form import ranges_within
from qnopt.numerics import matrices
from qnopt.verdict.measures import ROUNDING, Measures, lagrangian_terms
from qnopt.verdict.restoration import MET, ROW_FLOOR

if TYPE_CHECKING:
    from qnopt.model.model import Point


class Changes(NamedTuple):
    """Each block's part of the Lagrangian, against that at the origin."""

    value: Array  # infinite where it is not defined
    doubt: Array  # the least change that counts

    @property
    def falls(self) -> Mask:
        return self.value < -self.doubt

    @property
    def rises(self) -> Mask:
        return self.value > self.doubt


class BlockValues:
    """Compares points with the origin, block by block. A change counts above `threshold`."""

    def __init__(self, measures: Measures, threshold: float) -> None:
        assert measures.local
        self.measures, self.threshold, self.strong = measures, threshold, measures.local.strong
        self.origin, self.model = measures.point, measures.point.model
        model, problem = self.model, self.model.problem
        places = problem.by_name(model.fixed.among(np.arange(model.size, dtype=float), -1.0))
        self.blocks = Separation(
            problem.objective, problem.constraints.rows.body, places, model.size
        )
        self.y = measures.active.y * self.strong.rows
        self._terms = self.blocks.terms(model.by_name(self.origin.x))
        self.hessian = matrices.finite_part(self.origin.hessian(self.y))
        # A point lies on the floor of a valley only as exactly as its last digits allow.
        digits = MET * np.abs(self.origin.x)
        misplaced = digits * (matrices.absolute(self.hessian) @ digits)
        self._doubt = threshold + self.blocks.total(self.blocks.of_variable, misplaced)

    def changes(self, trial: Point) -> Changes:
        """What is left of a violation is paid for at the multipliers."""
        blocks, origin = self.blocks, self.origin
        if blocks.count == 1:
            change = np.array([trial.objective - origin.objective])
            sizes = np.array([abs(trial.objective)])
        else:
            terms = blocks.terms(self.model.by_name(trial.x))
            change = blocks.total(blocks.of_term, terms - self._terms)
            sizes = blocks.total(blocks.of_term, np.abs(terms))
        change += blocks.total(blocks.of_row, self.y * (trial.constraints - origin.constraints))
        is_defined = np.isfinite(change)
        doubt = np.where(is_defined, self._doubt + ROUNDING * sizes, 0.0)
        return Changes(np.where(is_defined, change, np.inf), doubt)

    def misses(self, trial: Point, residuals: Array) -> Mask:
        """Tell for each block whether one of these residuals of its rows is more than rounding."""
        if not self.model.rows:
            return np.zeros(self.blocks.count, bool)
        allowed = MET * (trial.row_terms + ROW_FLOOR * self.measures.sizes.rows)
        return self.blocks.total(self.blocks.of_row, 1.0 * ~(np.abs(residuals) <= allowed)) > 0

    def most_gains(self) -> Array:
        """Bound what each block can gain anywhere within the bounds."""
        problem = self.model.problem
        least = self.blocks.least_terms(ranges_within(problem, problem.lower, problem.upper))
        return self.blocks.total(self.blocks.of_term, self._terms - least)

    def mixed(self, chosen: Mask, x: Array, others: Array) -> Array:
        """Return x in the chosen blocks, and `others` elsewhere."""
        return np.where(chosen[self.blocks.of_variable], x, others)

    def if_lower(self, x: Array) -> Point | None:
        """Return the point if the whole objective confirms that it is lower, beyond rounding."""
        if (x == self.origin.x).all() or not (trial := self.model.at(x)).is_defined:
            return None
        doubt = max(self.threshold, ROUNDING * lagrangian_terms(trial, self.measures.active))
        paid = max(0.0, float(self.y @ (trial.constraints - self.origin.constraints)))
        return trial if trial.objective + paid < self.origin.objective - doubt else None

"""A fit at its estimate: the value and error of any formula, and the noise of a row."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import DEAD_ENDS, Array, quietly
from qnopt.graph import make
from qnopt.graph.nodes import Node, evaluate
from qnopt.language.distributions import NORMAL_QUARTILE
from qnopt.model.model import Model, Point
from qnopt.model.residual_models import point_of
from qnopt.numerics.matrices import Matrix, SparseMatrix
from qnopt.problem.observations import Fit
from qnopt.statistics.covariance import (
    Covariance,
    information,
    of_likelihood,
    of_residuals,
    sandwich,
    with_matrix,
)
from qnopt.statistics.uncertainty import MOST_IN_COVARIANCE
from qnopt.verdict.effort import Effort
from qnopt.verdict.measures import measure
from qnopt.verdict.sizes import Standard

if TYPE_CHECKING:
    from qnopt.statistics.sparse_covariance import SparseCovariance

LEAST_FREEDOM = 1e-10  # of 1 - leverage: with less the curve must pass through the row
MOST_AT_ONCE = 10_000_000  # rows times variables


class FittedModel:
    """Least squares. `freedom` is None where the run gave no errors, and then all are NaN.

    `given` is the covariance of all the variables, where the rows' own law does not give it.
    """

    def __init__(
        self,
        model: Model,
        x: Array,
        freedom: float | None,
        standard: Standard,
        given: Array | None = None,
    ) -> None:
        assert model.problem.observations
        self.model, self.observations, self.x = model, model.problem.observations, x
        self.freedom, self._standard, self._given = freedom, standard, given

    @property
    def fit(self) -> Fit:
        assert self.model.problem.fit
        return self.model.problem.fit

    @property
    def residual_name(self) -> str:
        if self.fit.known_variance:
            return "(observed − fitted) / sigma"
        return "observed − fitted" if self.fit.weights is None else "observed − fitted, weighted"

    def residuals(self) -> Array:
        assert self.fit.observed and self.fit.curve
        return self.values(self.fit.observed) - self.values(self.fit.curve)

    def weighted_residuals(self) -> Array:
        """Return residuals that have one variance in all rows, if the model is right."""
        return -self.values(self.fit.weighted)

    @property
    def curve_names(self) -> list[str]:
        """What each formula observes, with the formula's number where that does not tell."""
        names = [block.name for block in self.observations.curves]
        return [f"{n} ({k})" if names.count(n) > 1 else n for k, n in enumerate(names, 1)]

    def values(self, formula: Node) -> Array:
        return evaluate([formula], self.model.problem.by_name(self.x))[formula]

    def errors(self, formula: Node) -> Array:
        """By the delta method. Variables on a bound count as held."""
        return self._errors(formula, self._covariance)

    def quantile(self, level: float) -> float:
        """Student's where the variance is estimated."""
        from scipy.special import ndtri, stdtrit

        share = (1 + level) / 2
        if self.fit.known_variance and not (self.fit.loss or self.fit.errors):
            return float(ndtri(share))
        return float(stdtrit(self.freedom or math.nan, share))

    @cached_property
    @quietly
    def row_variances(self) -> Array:
        """Relative to `variance`; infinite for a weight of 0."""
        weights = np.ones(1) if self.fit.weights is None else self.fit.weights
        own = np.diag(np.linalg.inv(weights)) if weights.ndim == 2 else 1 / weights
        return np.broadcast_to(own, self.fit.weighted.size)

    @cached_property
    def variance(self) -> float:
        """Of a row of weight 1. With a loss, that of the ordinary rows: outliers do not count."""
        if self.fit.known_variance:
            return 1.0
        if not self.freedom or self.freedom < 0:
            return math.nan
        residuals = self.values(self.fit.weighted)[np.isfinite(self.row_variances)]
        if self.fit.loss:
            return float(np.median(np.abs(residuals)) / NORMAL_QUARTILE) ** 2
        return float(residuals @ residuals) / self.freedom

    @quietly
    def standardised(self, residuals: Array) -> Array:
        """Each over its own standard deviation, which its leverage makes less than the noise's."""
        assert self.fit.curve and self.fit.observed
        own, both = self.row_variances, make.subtract(self.fit.curve, self.fit.observed)
        left = own - self._errors(both, self._unit_covariance, held=0.0) ** 2
        spread = np.sqrt(self.variance * left)
        return np.where((left > LEAST_FREEDOM * own) & (spread > 0), residuals / spread, np.nan)

    @property
    def why_no_error(self) -> str:
        return self._obstacle or "the data do not determine the model there, or a bound holds it"

    @property
    def why_not_standardised(self) -> str:
        return self._obstacle or "the curve has to pass through the data there"

    @property
    def _obstacle(self) -> str | None:
        unit = self._unit_covariance
        if unit is None:
            return "the variables have no standard errors"
        if self._covariance is None or math.isnan(self.variance):
            return "no degrees of freedom are left"
        if not isinstance(unit, Covariance):
            return f"a sparse fit of over {MOST_IN_COVARIANCE:,} variables has them for few rows"
        return None

    @cached_property
    def _point(self) -> Point:
        return self.model.at(self.model.fixed.forward(self.x))

    @cached_property
    def _weighted(self) -> Point:
        return point_of(self.fit.weighted, self._point) if self.fit.loss else self._point

    @cached_property
    def _unit_covariance(self) -> Covariance | SparseCovariance | None:
        if self.freedom is None:
            return None
        model = self.model
        measures = measure(self._point, self._standard, Effort(), only_if_certified=True)
        try:
            if model.problem.likelihood:
                return of_likelihood(measures)
            if model.is_dense or model.size <= MOST_IN_COVARIANCE or self.fit.loss:
                return of_residuals(measures, self._weighted)
            from qnopt.statistics.sparse_covariance import SparseCovariance

            return SparseCovariance(measures, information(measures, self._weighted))
        except DEAD_ENDS:
            return None

    @cached_property
    def _covariance(self) -> Covariance | SparseCovariance | None:
        unit = self._unit_covariance
        if self._given is not None and isinstance(unit, Covariance):
            return with_matrix(unit, self._given[np.ix_(self.model.free, self.model.free)])
        if self.model.problem.with_true_x or self.observations.errors:
            return None
        if unit is None or not (self.model.problem.fit and self.fit.loss):
            return unit and unit.times(self.variance)
        if not self.freedom:
            return None
        assert isinstance(unit, Covariance)
        robust = sandwich(unit, self._weighted, self.fit).covariance
        return robust.times((self.freedom + unit.rank) / self.freedom)

    @quietly
    def _errors(
        self, formula: Node, of: Covariance | SparseCovariance | None, held: float = math.nan
    ) -> Array:
        """`held` is given to an entry that depends only on variables on their bounds."""
        if of is None:
            return np.full(formula.size, np.nan)
        slopes = point_of(formula, self._point).residual_jacobian
        if not isinstance(of, Covariance):
            return of.errors(slopes)[0]
        step = max(MOST_AT_ONCE // max(self.model.size, 1), 1)
        parts = (of.errors(_rows(slopes, k, k + step)) for k in range(0, formula.size, step))
        errors, undetermined = map(np.concatenate, zip(*parts, strict=True))
        return np.where(np.isnan(errors) & ~undetermined, held, errors)


def _rows(matrix: Matrix, first: int, stop: int) -> Matrix:
    if not isinstance(matrix, SparseMatrix):
        return matrix[first:stop]
    kept = (first <= matrix.rows) & (matrix.rows < stop)
    return replace(
        matrix,
        rows=matrix.rows[kept] - first,
        columns=matrix.columns[kept],
        values=matrix.values[kept],
        shape=(min(stop, matrix.shape[0]) - first, matrix.shape[1]),
        structures={},
    )

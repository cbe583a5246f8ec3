"""A fit of distributions at its estimate: deviance residuals, and the range of a new row."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from qnopt.arrays import Array, quietly
from qnopt.graph import make
from qnopt.graph.densities import Sample
from qnopt.language.distributions import Distribution
from qnopt.statistics.fitted_model import LEAST_FREEDOM, FittedModel


class FittedDistribution(FittedModel):
    @property
    def samples(self) -> tuple[Sample, ...]:
        assert self.model.problem.likelihood
        return self.model.problem.likelihood.samples

    @property
    def residual_name(self) -> str:
        return "deviance residual"

    @cached_property
    def variance(self) -> float:
        return 1.0

    def quantile(self, level: float) -> float:
        from scipy.special import ndtri

        return float(ndtri((1 + level) / 2))

    def arguments(self, sample: Sample) -> dict[str, Array]:
        """Return the values of the distribution's arguments in each row."""
        return {name: self.values(sample.node(name)) for name in sample.distribution.arguments}

    @quietly
    def residuals(self) -> Array:
        deviances = np.concatenate([self._deviance_residuals(each) for each in self.samples])
        return np.asarray(deviances * np.sqrt(self.observations.row_weights))

    def weighted_residuals(self) -> Array:
        return self.residuals()

    def _deviance_residuals(self, sample: Sample) -> Array:
        """Return ±√(2·what the row's own best location would gain), after McCullagh and Nelder."""
        location, best = sample.distribution.location, sample.node(sample.distribution.saturated)
        saturated = self.values(sample.with_values(**{location: best}).log_likelihoods())
        gain = np.where(sample.is_censored, 0.0, saturated) - self.values(sample.log_likelihoods())
        side = np.sign(self.values(make.subtract(best, sample.node(location))))
        return np.asarray(
            np.where(sample.is_censored, 1.0, side) * np.sqrt(2 * np.maximum(gain, 0))
        )

    @quietly
    def standardised(self, residuals: Array) -> Array:
        """Each over √(1 − leverage), where that is the share of its location's information."""
        shares = []
        for sample in self.samples:
            name = sample.distribution.location
            k = list(sample.distribution.arguments).index(name)
            errors = self._errors(sample.node(name), self._unit_covariance, held=0.0)
            shares.append(errors**2 * sample.information(self.arguments(sample))[:, k, k])
        left = 1 - np.concatenate(shares) * self.observations.row_weights
        return np.where(left > LEAST_FREEDOM, residuals / np.sqrt(left), np.nan)


def range_of_a_row(
    distribution: Distribution,
    arguments: Mapping[str, Array],
    mean: Array,
    doubt: Array,
    level: float,
) -> Array:
    """Return the distribution's central quantiles, each widened by the `doubt` about its mean."""
    from scipy import stats

    law, support = distribution.scipy(stats, **arguments), distribution.support
    low, high = (law.ppf((1 + side * level) / 2) for side in (-1, 1))
    low, high = mean - np.hypot(mean - low, doubt), mean + np.hypot(high - mean, doubt)
    ends = np.clip([low, high], *law.support()).T
    return np.asarray(np.rint(ends) if support.is_whole else ends)

"""How well a model fits: its criteria, and tests of its residuals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.errors import Notice

Statistics = dict[str, Any]  # numbers; `lack_of_fit` is a mapping of them

CLEAR = 1e-3  # the chance below which a test gives a warning
CLEAR_SCORE = 3.3  # the same, in deviations of a normal variate
STRONG_CORRELATION = 0.4  # between neighbours; it makes the errors a third too small
EXACT = 1e-16  # of the data's sum of squares: what is left is rounding, or the data's last digit


class Residuals(NamedTuple):
    """Those of a least-squares fit, without the rows of weight 0."""

    weighted: Array
    weights: Array | None = None  # the diagonal of W, or W itself
    observed: Array | None = None
    settings: Array | None = None  # equal in the rows that repeat each other
    known_variance: bool = False
    is_normal: bool = True  # whether the fit is the likelihood of normal noise


def of_likelihood(log_likelihood: float, parameters: int, rows: int | None) -> Statistics:
    statistics = {"log_likelihood": log_likelihood, "aic": 2 * (parameters - log_likelihood)}
    if rows:
        statistics["bic"] = parameters * math.log(rows) - 2 * log_likelihood
    return statistics


def of_least_squares(residuals: Residuals, rank: int) -> Statistics:
    r, weights = residuals.weighted, residuals.weights
    squares, count = float(r @ r), len(r)
    statistics: Statistics = {
        "sum_of_squares": squares,
        "degrees_of_freedom": count - rank,
        "reduced_chi_squared": squares / (count - rank) if count > rank else np.nan,
    }
    if residuals.observed is not None:
        total = _spread(residuals.observed, weights)
        statistics["r_squared"] = 1 - squares / total if total else np.nan
    if not (residuals.is_normal and count):
        return statistics
    # As in R, a variance that is estimated counts as a parameter.
    parameters = rank + (not residuals.known_variance)
    statistics |= of_likelihood(_log_likelihood(residuals, squares), parameters, count)
    changes = r[1:] - r[:-1]
    statistics["durbin_watson"] = float(changes @ changes) / squares if squares else np.nan
    if residuals.settings is not None and (test := _lack_of_fit(residuals, squares, rank)):
        statistics["lack_of_fit"] = test
    return statistics


def _log_likelihood(residuals: Residuals, squares: float) -> float:
    weights, count = residuals.weights, len(residuals.weighted)
    twice = -count * math.log(2 * math.pi)
    if weights is not None:
        twice += np.linalg.slogdet(weights)[1] if weights.ndim == 2 else np.log(weights).sum()
    if residuals.known_variance:
        return float(twice - squares) / 2
    return float(twice - count * (1 + math.log(squares / count))) / 2 if squares else math.inf


def _spread(observed: Array, weights: Array | None) -> float:
    """Return the weighted sum of squares about the weighted mean."""
    if weights is None:
        centred = observed - observed.sum() / max(len(observed), 1)
        return float(centred @ centred)

    def product(a: Array, b: Array) -> float:
        return float(a @ (weights @ b if weights.ndim == 2 else weights * b))

    ones = np.ones(len(observed))
    centred = observed - product(ones, observed) / (product(ones, ones) or 1.0)
    return product(centred, centred)


def _lack_of_fit(residuals: Residuals, squares: float, rank: int) -> dict[str, float] | None:
    """Hold the misfit of the means of repeated rows against the scatter within them."""
    assert residuals.settings is not None
    r, weights = residuals.weighted, residuals.weights
    group = np.unique(residuals.settings, return_inverse=True)[1]
    within, between = len(r) - int(group.max()) - 1, int(group.max()) + 1 - rank
    if min(within, between) <= 0 or (weights is not None and weights.ndim == 2):
        return None
    roots = np.ones(len(r)) if weights is None else np.sqrt(weights)
    means = np.bincount(group, r * roots) / np.bincount(group, roots**2)
    pure = float(np.sum((r - roots * means[group]) ** 2))
    if not pure > EXACT * squares:
        return None
    from scipy.special import fdtrc

    ratio = max(squares - pure, 0.0) / between / (pure / within)
    return {"f": ratio, "p": float(fdtrc(between, within, ratio))}


def doubts_about(residuals: Residuals, statistics: Statistics) -> Iterator[Notice]:
    """Warn of patterns in the residuals that are too clear to be chance."""
    observed = residuals.observed
    if observed is None or statistics.get("r_squared", 0) > 1 - EXACT**0.75:
        return
    if (test := statistics.get("lack_of_fit")) and test["p"] < CLEAR:
        text = (
            "the model misses the means of repeated rows by more than their scatter allows "
            f"(F = {test['f']:.3g}, p = {test['p']:.1g}): try another model"
        )
        yield Notice("lack_of_fit", text)
        return
    correlation = 1 - statistics.get("durbin_watson", 2.0) / 2
    if correlation > max(STRONG_CORRELATION, CLEAR_SCORE / math.sqrt(len(observed))):
        text = (
            f"neighbouring rows have like residuals (Durbin-Watson {2 - 2 * correlation:.2f}): "
            "the model misses a pattern, or the noise is correlated and the errors are too small"
        )
        yield Notice("autocorrelation", text)

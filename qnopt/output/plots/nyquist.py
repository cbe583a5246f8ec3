"""A fit to complex observations in their plane."""

from __future__ import annotations

import numpy as np

from qnopt.output.plots.curve import Curve
from qnopt.output.plots.fit_view import FitView, Plotted
from qnopt.problem.problem import Problem
from qnopt.problem.reading.complex_fits import part_of


def nyquist_views(problem: Problem, views: list[FitView]) -> list[FitView]:
    """Join the views of the two parts of each complex formula, where there are curves to draw."""
    assert problem.document.objective
    parts = [part_of(observed) for observed, _ in problem.document.objective.sides]
    if len(parts) != len(views):
        return []
    pairs = (views[k : k + 2] for k, part in enumerate(parts) if part == "real")
    return [_joined(*pair) for pair in pairs if _share_their_curves(*pair)]


def _share_their_curves(real: FitView, imag: FitView) -> bool:
    return len(real.series) == len(imag.series) and all(
        a.curve and b.curve and np.array_equal(a.curve.x, b.curve.x)
        for a, b in zip(real.series, imag.series, strict=True)
    )


def _joined(real: FitView, imag: FitView) -> FitView:
    """Data that lie mostly below the real axis are drawn upside down, as impedances are."""
    name, values, _ = imag.observed
    sign = -1 if np.count_nonzero(values < 0) > np.count_nonzero(values > 0) else 1
    series = [
        a._replace(curve=Curve(a.curve.y, sign * b.curve.y, None))
        for a, b in zip(real.series, imag.series, strict=True)
        if a.curve and b.curve
    ]
    up = Plotted("−" * (sign < 0) + name, sign * values)
    return real._replace(x=real.observed, observed=up, series=series, sigma=None)

"""Samples against their distributions: a histogram, a survival curve and a normal Q–Q plot."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from qnopt.arrays import Array, Mask
from qnopt.output.plots import canvas
from qnopt.output.plots.fit_view import FitView
from qnopt.output.plots.thinning import MOST_ON_LINE, drawable, evenly

FEWEST_BINS, MOST_BINS, FINE_POINTS = 6, 60, 400
HEADROOM = 1.5  # times the highest bar, since a density may be infinite at 0
TAIL_POINTS = 50  # at each end of a long Q–Q plot, all of which are drawn


def draw_sample(axes: Axes, view: FitView, of: str) -> None:
    """Draw observations that share one distribution."""
    values = view.observed.values
    if view.is_censored is not None and view.is_censored.any():
        key, title, up = (
            _survival(axes, view, view.is_censored),
            "Survival",
            "share that lasts longer",
        )
    else:
        key, title, up = _histogram(axes, view, values[np.isfinite(values)]), "Histogram", "density"
    canvas.describe(axes, f"{title} and fit{of}", view.observed.name, up)
    canvas.legend(axes, key)


def line_of_sample(view: FitView) -> tuple[Array, Array]:
    """Return the fitted density over the range of the data, or the survival if any are censored."""
    x = np.linspace(np.nanmin(view.observed.values), np.nanmax(view.observed.values), FINE_POINTS)
    if is_whole := hasattr(view.law.dist, "pmf"):
        x = np.unique(np.rint(x))
    if view.is_censored is not None and view.is_censored.any():
        return x, view.law.sf(x)
    return x, drawable(view.law.pmf(x) if is_whole else view.law.pdf(x))


def _histogram(axes: Axes, view: FitView, values: Array) -> canvas.Key:
    middle = np.ptp(np.quantile(values, [0.25, 0.75])) or np.inf
    wanted = np.ptp(values) / (2 * middle) * len(values) ** (1 / 3)  # Freedman and Diaconis
    count = int(np.clip(wanted, FEWEST_BINS, MOST_BINS))
    if is_whole := hasattr(view.law.dist, "pmf"):
        width = np.ceil((np.ptp(values) + 1) / MOST_BINS)
        edges = np.arange(values.min(), values.max() + width + 1, width) - 0.5
    else:
        edges = np.histogram_bin_edges(values, count)
    heights = np.histogram(values, edges, density=True)[0]
    bars = axes.stairs(heights, edges, fill=True, color=canvas.SKY, alpha=0.7)
    x, y = line_of_sample(view)
    (line,) = axes.plot(x, y, "o-" if is_whole and len(x) <= MOST_BINS else "-", color=canvas.RED)
    axes.set_ylim(0, min(axes.get_ylim()[1], HEADROOM * heights.max()))
    return {"data": bars, "fit": line}


def _survival(axes: Axes, view: FitView, is_censored: Mask) -> canvas.Key:
    """Draw the estimate of Kaplan and Meier (1958), since a histogram would hide the censoring."""
    order = np.lexsort((is_censored, view.observed.values))
    times, at_risk = view.observed.values[order], np.arange(len(order), 0, -1)
    shares = np.cumprod(1 - ~is_censored[order] / at_risk)
    (steps,) = axes.step([times[0], *times], [1, *shares], where="post", color=canvas.BLUE)
    (line,) = axes.plot(*line_of_sample(view), color=canvas.RED)
    axes.set_ylim(0, 1.03)
    return {"data (Kaplan–Meier)": steps, "fit": line}


def draw_quantiles(axes: Axes, views: Sequence[FitView]) -> None:
    """Draw the residuals against normal quantiles, each formula's over their own spread."""
    from scipy.special import ndtri

    residuals = np.sort(np.concatenate([_exact_residuals(view) for view in views]))
    count = len(residuals)
    canvas.describe(axes, "Normal Q–Q", "normal quantile", "residual, centred and scaled")
    if not count:
        canvas.remark(axes, "no residuals")
        return
    quantiles = ndtri((np.arange(count) + 0.625) / (count + 0.25))  # Blom's positions
    ends = np.arange(min(TAIL_POINTS, count))
    shown = np.union1d(evenly(count, MOST_ON_LINE // 4), [*ends, *(count - 1 - ends)])
    axes.plot(quantiles[[0, -1]], quantiles[[0, -1]], color=canvas.RED, linewidth=1)
    axes.plot(quantiles[shown], residuals[shown], "o", color=canvas.BLUE, mew=0)


def _exact_residuals(view: FitView) -> Array:
    """Leave out censored rows, whose residuals are only bounds."""
    values = view.residuals.values[view.counted]
    values = values if view.is_censored is None else values[~view.is_censored[view.counted]]
    values = values[np.isfinite(values)]
    return np.asarray((values - values.mean()) / (values.std() or 1.0)) if len(values) else values

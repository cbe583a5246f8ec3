"""Dolan and Moré's performance profiles."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from qnopt.output.plots import canvas
from qnopt.runs.studies.benchmark import Benchmark


def draw_profile(axes: Axes, benchmark: Benchmark, cost: str, noun: str) -> canvas.Key:
    """For each factor, the share of the problems that a method solved within it."""
    table = {method: np.sort(ratios) for method, ratios in benchmark.ratios(cost).items()}
    worst = max((r for ratios in table.values() for r in ratios[np.isfinite(ratios)]), default=1)
    end, count = max(2.0, 1.1 * worst**1.1), len(benchmark.comparisons)
    key: canvas.Key = {}
    for place, (method, ratios) in enumerate(table.items()):
        solved = ratios[np.isfinite(ratios)]
        # Markers go at staggered factors, so that curves that coincide can still be told apart.
        marked = end ** ((np.arange(5) + (place + 0.5) / len(table)) / 5)
        factors = np.unique([1, *solved, *marked, end])
        shares = np.searchsorted(solved, factors, side="right") / max(count, 1)
        style = canvas.line_style(place, 0)
        style["markevery"] = list(np.searchsorted(factors, marked))
        name = f"{method} ({len(solved)} of {count})"
        (key[name],) = axes.plot(factors, shares, drawstyle="steps-post", **style)
    axes.set_xscale("log", base=2)
    axes.set(xlim=(1, end), ylim=(-0.02, 1.03))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    across = f"{noun}, relative to the best method"
    canvas.describe(axes, f"By {noun}", across, "problems solved")
    return key

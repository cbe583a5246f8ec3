"""A fitted model as a function of its one predictor, for each group, with a confidence band."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array, Indices
from qnopt.errors import ProblemError
from qnopt.graph import make
from qnopt.graph.nodes import Node
from qnopt.output.plots.thinning import MOST_ON_LINE, drawable, evenly, spans_decades
from qnopt.statistics.fitted_model import FittedModel
from qnopt.statistics.new_rows import RowFunction

FINE_POINTS, FEWEST_POINTS = 600, 200  # on a curve alone, and on one among many


class Curve(NamedTuple):
    x: Array
    y: Array
    half_width: Array | None  # of the pointwise band


class Course(NamedTuple):
    """Where each curve is drawn, and the model there, end to end."""

    xs: list[Array]
    model: Node


def on_fine_grids(function: RowFunction, predictor: str, rows: Sequence[Indices]) -> Course | None:
    """Each over the range of its own rows."""
    data, points = function.data, max(FINE_POINTS // len(rows), FEWEST_POINTS)
    column = data[predictor]
    spaced = np.geomspace if spans_decades(column) else np.linspace
    xs = [spaced(column[each].min(), column[each].max(), points) for each in rows]
    like = np.repeat([each[0] for each in rows], points)
    columns = {name: values[like] for name, values in data.items()}
    try:
        return Course(xs, function.at(columns | {predictor: np.concatenate(xs)}, len(like)))
    except ProblemError:  # such as an index that is no longer whole
        return None


def through_the_data(model: Node, column: Array, rows: Sequence[Indices]) -> Course:
    ascending = (each[np.argsort(column[each], kind="stable")] for each in rows)
    kept = [each[evenly(len(each), MOST_ON_LINE)] for each in ascending]
    return Course([column[each] for each in kept], make.pick(model, np.concatenate(kept)))


def fitted_curves(estimate: FittedModel, course: Course, level: float | None) -> list[Curve]:
    """With no level, no bands."""
    ends = np.cumsum([len(x) for x in course.xs])[:-1]
    ys = np.split(drawable(estimate.values(course.model)), ends)
    widths = np.full(course.model.size, np.nan)
    if level:
        widths = drawable(estimate.quantile(level) * estimate.errors(course.model))
    return [
        Curve(x, y, None if np.isnan(width).all() else width)
        for x, y, width in zip(course.xs, ys, np.split(widths, ends), strict=True)
    ]

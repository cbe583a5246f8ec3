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
OF_TRAJECTORY = 5  # times as many, for one curve that may oscillate
BESIDE_JUMP = 1e-6  # of the whole time


class Curve(NamedTuple):
    x: Array
    y: Array
    half_width: Array | None  # of the pointwise band


class Course(NamedTuple):
    """Where each curve is drawn, and the model there, end to end."""

    xs: list[Array]
    model: Node


def on_fine_grids(
    function: RowFunction, predictor: str, rows: Sequence[Indices], times: Array | None
) -> Course | None:
    """Each over the range of its own rows, or from the start of the trajectory with these times."""
    data, points = function.data, max(FINE_POINTS // len(rows), FEWEST_POINTS)
    column = data[predictor]
    spaced = np.geomspace if spans_decades(column) else np.linspace
    xs = [spaced(column[each].min(), column[each].max(), points) for each in rows]
    if times is not None and len(times) and function.is_the_time(predictor):
        along = _beside_jumps(times, points * (OF_TRAJECTORY if len(rows) == 1 else 1))
        first = column.min() if spans_decades(column) else times[0]
        xs = [np.union1d(x[-1], along[(first <= along) & (along < x[-1])]) for x in xs]
    like = np.repeat([each[0] for each in rows], [len(x) for x in xs])
    columns = {name: values[like] for name, values in data.items()}
    try:
        return Course(xs, function.at(columns | {predictor: np.concatenate(xs)}, len(like)))
    except ProblemError:  # such as an index that is no longer whole
        return None


def _beside_jumps(times: Array, most: int) -> Array:
    """A jump may move with the variables, so at its very time there is no band."""
    jumps, gap = times[1:][np.diff(times) == 0], BESIDE_JUMP * np.ptp(times)
    smooth = np.setdiff1d(times[evenly(len(times), most)], jumps)
    return np.concatenate([smooth, jumps - gap, jumps + gap])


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

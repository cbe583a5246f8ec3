"""Line-search methods for no constraints or bounds only: a direction, then a search along it."""

from __future__ import annotations

import math
from dataclasses import replace

from qnopt.arrays import Array
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.methods.quasi_newton import Bfgs, Inverse, LimitedMemory, Steepest
from qnopt.methods.steps.bounds import step_within_bounds
from qnopt.methods.steps.line_search import SEARCHES, Line
from qnopt.model.model import Point

# With many variables a direction costs several evaluations, so a closer search pays: on the
# extended Rosenbrock function it halves the iterations.
MANY_VARIABLES, CLOSE_SEARCH = 10_000, 0.3
MOST_C1 = 0.1  # the Wolfe conditions need c₁ < c₂, so a larger c₁ keeps the usual c₂


def gradient_descent(point: Point, options: Options) -> Iterates:
    guarded = not options.textbook and options.line_search != "fixed"
    return descend(point, Steepest(guarded), options)


def bfgs(point: Point, options: Options) -> Iterates:
    return descend(point, Bfgs(guarded=not options.textbook), options)


def lbfgs(point: Point, options: Options) -> Iterates:
    if (
        point.model.size >= MANY_VARIABLES
        and not (options.textbook or options.c2)
        and options.c1 < MOST_C1
    ):
        options = replace(options, c2=CLOSE_SEARCH)
    inverse = LimitedMemory(point.model.size, options.memory, guarded=not options.textbook)
    return descend(point, inverse, options)


def descend(point: Point, inverse: Inverse, options: Options) -> Iterates:
    search = SEARCHES[options.line_search or ("halving" if options.textbook else "wolfe")]
    length = None
    while True:
        direction = _direction(point, inverse, options.textbook)
        yield Iterate(point, length, direction)
        line = Line(point, direction, bends=not options.textbook)
        if is_finished(line, options) or not (trial := search(line, options)):
            return
        inverse.update(trial.point.x - point.x, trial.point.gradient - point.gradient)
        point, length = trial.point, trial.length


def _direction(point: Point, inverse: Inverse, textbook: bool) -> Array:
    if textbook:
        return -inverse.times(point.gradient, None)
    return step_within_bounds(point, lambda free: -inverse.times(point.gradient, free))


def is_finished(line: Line, options: Options) -> bool:
    """The textbook stops on a small decrement |∇fᵀd|; otherwise only when d leads nowhere."""
    if not math.isfinite(line.slope):
        return True
    return abs(line.slope) < options.tolerance if options.textbook else line.slope >= 0

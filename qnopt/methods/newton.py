"""Newton's method, dense or sparse."""

from __future__ import annotations

from functools import partial

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.methods.descent import is_finished
from qnopt.methods.iterate import Iterate, Iterates
from qnopt.methods.options import Options
from qnopt.model.model import Point
from qnopt.numerics import matrices
from qnopt.numerics.bounds import step_within_bounds
from qnopt.numerics.kkt import NONE, Convexifier
from qnopt.numerics.line_search import SEARCHES, Line, Trial, armijo
from qnopt.numerics.matrices import Matrix

LONGEST_STEP = 1e3  # in multiples of the point's size; a nearly singular Hessian asks for more


def newton(point: Point, options: Options) -> Iterates:
    return _textbook(point, options) if options.textbook else _safeguarded(point, options)


def _textbook(point: Point, options: Options) -> Iterates:
    search = SEARCHES[options.line_search or "halving"]
    yield Iterate(point)
    while True:
        try:
            direction = -np.linalg.solve(matrices.dense(point.hessian()), point.gradient)
        except np.linalg.LinAlgError:
            return
        line = Line(point, direction, bends=False)
        if is_finished(line, options) or not (trial := search(line, options)):
            return
        point = trial.point
        yield Iterate(point, trial.length)


def _safeguarded(point: Point, options: Options) -> Iterates:
    search = SEARCHES[options.line_search] if options.line_search else _stretching
    convexifier = Convexifier()
    length, details = None, {}
    while True:
        hessian = matrices.finite_part(point.hessian())
        direction = step_within_bounds(point, partial(_newton_step, point, hessian, convexifier))
        yield Iterate(point, length, direction, details=details)
        direction = direction / max(1, largest(direction) / (LONGEST_STEP * (1 + largest(point.x))))
        line = Line(point, direction)
        if is_finished(line, options) or not (trial := search(line, options)):
            return
        point, length, details = trial.point, trial.length, {"shift": convexifier.shift}


def _newton_step(
    point: Point, hessian: Matrix, convexifier: Convexifier, free: Mask | None
) -> Array:
    """(H + μI)d = -∇f in the free variables, with μ = 0 where H is positive definite."""
    moves = np.ones(point.model.size) if free is None else free.astype(float)
    hessian = hessian if free is None else matrices.scaled(hessian, None, moves)
    kkt = convexifier.factor(hessian, None, 1 - moves, NONE)
    return kkt.solve(-point.gradient * moves, NONE).step if kkt else 0 * moves


def _stretching(line: Line, options: Options) -> Trial | None:
    """Armijo's search, which goes further where the full step leaves f still falling steeply."""
    best = armijo(line, options)
    while best and best.length >= 1 and line.slope_at(best) < 0.33 * line.slope / best.length**2:
        trial = line.at(2 * best.length)
        if not trial.value < best.value or best.length > 1e3:
            break
        best = trial
    return best

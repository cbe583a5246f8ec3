"""SciPy's LSODA over one smooth stretch, up to its end or to the first surface that it meets."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.integrate import LSODA, OdeSolution
from scipy.optimize import brentq

from qnopt.arrays import EPSILON, Array, Mask
from qnopt.budget import check_time

HUGE = 1e150  # its square overflows
SHORTEST = 64 * EPSILON  # of the time: shorter steps mean that the solution ends here
BLOWN_UP = 1e6  # times its size at the last mark
INSIDE = 1e-12  # of a segment: how far from its marks the rates are taken, to be on their side
LOOKS = np.array([0.25, 0.5, 0.75, 1.0])  # in each step, for a surface that is only grazed
TOO_QUICK, LOST = "changes too quickly to be followed", "cannot be followed"


class Breakdown(Exception):
    def __init__(self, time: float, state: int, what: str) -> None:
        super().__init__(time, state, what)
        self.time, self.state, self.what = time, state, what


class VectorField(Protocol):
    """The rates between two marks."""

    has_surfaces: bool

    def rates(self, time: float, y: Array) -> Array: ...

    def jacobian(self, time: float, y: Array) -> Array: ...

    def margins(self, time: float, y: Array) -> tuple[Array, Mask]:
        """Return how far each surface is, and whether it is clearly crossed."""


class Segment(NamedTuple):
    steps: Array  # their times since the mark
    solution: Callable[[Array], Array]  # a column for each such time
    end: Array
    crossed: int | None = None  # the surface at which it ends early


def at_rest(y: Array, length: float = 0.0, crossed: int | None = None) -> Segment:
    return Segment(
        np.array([0.0, length]), lambda times: np.outer(y, np.ones(len(times))), y, crossed
    )


def integrated(
    field: VectorField,
    span: tuple[float, float],
    start: Array,
    tolerances: tuple[float, Array],
    restarts: Array,
    most_steps: int,
) -> Segment:
    """Count the time from the mark, so that a quick transient after a late jump is resolved."""
    first, last = span
    rounding = SHORTEST * max(abs(first), abs(last))
    if last - first <= 4 * rounding:
        return at_rest(start, last - first)
    margin = INSIDE * (last - first) + rounding

    def clock(elapsed: float) -> float:
        return np.float64(min(max(first + elapsed, first + margin), last - margin))

    def rates(elapsed: float, y: Array) -> Array:
        return field.rates(clock(elapsed), y)

    steps, pieces, y = [0.0], [], start
    for end in [
        *(restarts[(first + margin < restarts) & (restarts < last - margin)] - first),
        last - first,
    ]:
        solver = LSODA(
            rates,
            steps[-1],
            y,
            end,
            rtol=tolerances[0],
            atol=tolerances[1],
            jac=lambda t, y: field.jacobian(clock(t), y),
        )
        while solver.status == "running":
            check_time()
            solver.step()
            is_short = solver.status == "running" and solver.t - steps[-1] <= SHORTEST * solver.t
            if solver.status == "failed" or is_short or not np.abs(solver.y).max() < HUGE:
                raise _breakdown(first + steps[-1], y, rates(steps[-1], y), start, solver.y)
            y = solver.y
            if len(steps) > most_steps:
                speeds = np.abs(rates(solver.t, y)) / (np.abs(y) + tolerances[1])
                raise Breakdown(first + solver.t, int(speeds.argmax()), TOO_QUICK)
            pieces.append(piece := solver.dense_output())
            steps.append(solver.t)
            if field.has_surfaces and (
                met := _first_crossing(lambda t: field.margins(clock(t), piece(t)), *steps[-2:])
            ):  # noqa: B023
                solution, time = OdeSolution(steps, pieces), met[0]
                return Segment(np.array([*steps[:-1], time]), solution, piece(time), met[1])
    return Segment(np.array(steps), OdeSolution(steps, pieces), y)


def _first_crossing(
    margins: Callable[[float], tuple[Array, Mask]], begin: float, end: float
) -> tuple[float, int] | None:
    """Return the time and the surface of the first crossing in one step, if there is one."""
    for look in begin + LOOKS * (end - begin):
        if (is_crossed := margins(look)[1]).any():
            return min(
                (_root(margins, k, begin, look), int(k))
                for k in np.flatnonzero(is_crossed).tolist()
            )
    return None


def _root(
    margins: Callable[[float], tuple[Array, Mask]], k: int, begin: float, end: float
) -> float:
    """A step that begins on the surface may leave it and come back, so look from the end."""

    def margin(time: float) -> float:
        return float(margins(time)[0][k])

    for time in [*(begin + (end - begin) * 0.5 ** np.arange(1, 30)), begin]:
        if margin(time) > 0:
            return float(
                brentq(margin, time, end, xtol=np.finfo(float).tiny, rtol=4 * EPSILON, disp=False)
            )
        end = time
    return begin


def _breakdown(time: float, y: Array, rates: Array, start: Array, after: Array) -> Breakdown:
    growth = np.abs(y) / (np.abs(start) + np.abs(start).max() * EPSILON + np.finfo(float).tiny)
    if (
        np.isfinite(rates).all()
        and growth.max() > BLOWN_UP
        and np.abs(y).max() > np.abs(start).max()
    ):
        return Breakdown(time, int(np.abs(rates).argmax()), "blows up")
    is_lost = ~np.isfinite(rates) if not np.isfinite(rates).all() else ~np.isfinite(after)
    state = is_lost.argmax() if is_lost.any() else np.abs(rates).argmax()
    return Breakdown(time, int(state), "has no finite rate")

"""Derivatives by differences, from as few calls as will do.

A chart holds what central differences have shown at one point: the noise, a step that suits each
argument, the slopes and the curvatures. Away from it, slopes are forward differences with steps in
proportion. Close to it they are corrected for its curvature, and its Hessian serves again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qnopt.arrays import EPSILON, Array, Mask, largest
from qnopt.graph.own.noise import noise_of

CENTRAL = 3.0  # a central step is CENTRAL·∛(relative noise) lengths, and a forward one √ of it
LARGEST_LENGTH = 100.0  # a larger argument may be an offset, as a date is
LAST_DIGITS = 1e4 * EPSILON  # of an argument: the shortest step
NOISE_SPACING, WIDEST_SPACING = 1e-6, 0.02  # in lengths
MOST_NOISE = 1e-4  # relative; more would make a step as long as the function's features
VISIBLE = 100.0  # times the noise: a second difference that has two digits
LOST = 6.0  # times the noise: a second difference that may be nothing else
TOO_LARGE = 100.0  # times the second difference that is aimed at
MOST_TRIES, GROWTH = 5, 100.0
SAME_HESSIAN = 1e-3  # in lengths
HESSIAN_ERROR, MOST_HESSIAN_ERROR = 30.0, 0.2  # the first is for each length of a central step
MISFIT = 0.05  # of the second-order terms: with more, a Hessian no longer holds
LONG = 1e-4  # of an argument: a step that is too long for a one-sided mixed difference
STALE, FAR = 1e6, 300.0  # a function and an argument that have changed so much need a new chart
KEPT = 0.01  # of a length, as its argument goes to 0


@dataclass
class Chart:
    x: Array
    value: Array
    noise: Array  # of each entry
    precision: float  # the noise, over the function's size
    steps: Array  # signed: to the side that was evaluated, where only one is open
    slopes: Array  # a row for each argument
    bends: Array  # the second derivatives along each argument
    anchor: tuple[Array, Array]  # the last point nearby at which slopes were measured, and those
    least: Array  # the lengths that arguments keep at 0, from the first chart
    floor: Array  # the noise that entries keep at 0, likewise
    hessians: Array | None = None  # arguments by arguments by entries

    @property
    def lengths(self) -> Array:
        """The distances over which the function changes."""
        return np.asarray(np.abs(self.steps) / _central(self.precision))

    def lengths_at(self, x: Array) -> Array:
        kept = KEPT * self.lengths
        grown = self.lengths * (np.abs(x) + kept) / (np.abs(self.x) + kept)
        return np.asarray(np.minimum(grown, np.maximum(self.lengths, np.abs(x))))

    def is_stale(self, x: Array, value: Array) -> bool:
        """Tell whether the function and an argument have both changed by many decades."""
        now, then = (largest(each) + largest(self.floor) for each in (value, self.value))
        growth = (np.abs(x) + self.least) / (np.abs(self.x) + self.least)
        is_far = largest(np.log(growth)) > np.log(FAR)
        return bool(is_far and not then / STALE <= now <= then * STALE)

    def covers(self, x: Array, value: Array) -> bool:
        """Tell whether x is close, and the chart's quadratic foretells the value there."""
        move = x - self.x
        if self.hessians is None:
            return not move.any()
        reach = np.maximum(np.abs(self.steps) / 10, SAME_HESSIAN * self.lengths)
        misfit = value - self.value - move @ (self.slopes + move @ self.hessians / 2)
        allowed = LOST * largest(self.noise) + MISFIT * largest(move**2 @ np.abs(self.bends))
        return bool((np.abs(move) <= reach).all() and largest(misfit) <= allowed)


@dataclass
class Differences:
    """Of a function of a vector, which is never called outside `lower` and `upper`."""

    values_at: Callable[[Array], Array]  # a row for each point; NaN where it is undefined
    lower: Array
    upper: Array
    charts: list[Chart]

    def noise(self, x: Array) -> Array:
        value = self._value(x)
        return np.asarray(np.maximum(self._chart_for(x).noise, EPSILON * np.abs(value)))

    def slopes(self, x: Array) -> Array:
        """Return a row for each argument."""
        chart = self._chart_for(x)
        if (x == chart.x).all():
            return chart.slopes
        if chart.hessians is None or not chart.covers(x, self._value(x)):
            return self._forward(x, chart.precision**0.5 * chart.lengths_at(x))[0]
        if (np.abs(x - chart.anchor[0]) > np.abs(chart.steps)).any():
            slopes, steps = self._forward(x, np.abs(chart.steps))
            chart.anchor = x, slopes - steps[:, None] * chart.bends / 2
        return np.asarray(chart.anchor[1] + (x - chart.anchor[0]) @ chart.hessians)

    def hessians(self, x: Array) -> Array:
        """Return the second derivatives, with the entries along the last axis."""
        chart = self._nearest(x)
        if not (chart and chart.covers(x, self._value(x))):
            chart = self._new_chart(x, chart)
        if chart.hessians is None:
            chart.hessians = self._mixed(chart)
        return chart.hessians

    def hessian_error(self, x: Array) -> float:
        """Return the relative error of the second derivatives."""
        return min(HESSIAN_ERROR * _central(self._chart_for(x).precision), MOST_HESSIAN_ERROR)

    def _value(self, x: Array) -> Array:
        return np.asarray(self.values_at(x[None])[0])

    def _nearest(self, x: Array) -> Chart | None:
        def distance(chart: Chart) -> float:
            return largest((x - chart.x) / (np.abs(x) + np.abs(chart.x) + chart.lengths))

        return min(reversed(self.charts), key=distance, default=None)

    def _chart_for(self, x: Array) -> Chart:
        if (chart := self._nearest(x)) and not chart.is_stale(x, self._value(x)):
            return chart
        return self._new_chart(x, chart)

    def _inwards(self, x: Array, steps: Array) -> Array:
        """Return steps that stay within the bounds, and that doubles hold exactly."""
        above, below = self.upper - x, x - self.lower
        steps = np.maximum(steps, LAST_DIGITS * np.abs(x))
        steps = np.where(above >= np.minimum(2 * steps, below), np.minimum(steps, above / 2),
                         -np.minimum(steps, below / 2))  # fmt: skip
        return np.asarray((x + steps) - x)

    def _along_axes(self, x: Array, steps: Array, which: Mask) -> Array:
        """Return the values a step along each chosen argument, and NaN for the others."""
        which = which & (self.lower <= x + steps) & (x + steps <= self.upper)
        values = np.full((len(x), len(self._value(x))), np.nan)
        if which.any():
            values[which] = self.values_at((x + np.diag(steps))[which])
        return values

    def _forward(self, x: Array, steps: Array) -> tuple[Array, Array]:
        """Return the slopes and the steps, which go backwards at the edge of the domain."""
        steps = self._inwards(x, steps)
        values = self._along_axes(x, steps, np.ones(len(x), bool))
        failed = _is_undefined(values)
        steps = np.where(failed, -steps, steps)
        values[failed] = self._along_axes(x, steps, failed)[failed]
        return (values - self._value(x)) / steps[:, None], steps

    def _parabolas(self, x: Array, steps: Array) -> tuple[Array, Array, Array]:
        """Return slopes, bends and steps. Where one side is closed, two steps go to the other."""
        every, value = np.ones(len(x), bool), self._value(x)
        steps = self._inwards(x, steps)
        near, far = (self._along_axes(x, side * steps, every) for side in (1, -1))
        turned = _is_undefined(near)
        steps, near[turned], far[turned] = np.where(turned, -steps, steps), far[turned], np.nan
        closed = _is_undefined(far)
        far[closed] = self._along_axes(x, 2 * steps, closed)[closed]
        a, b = steps[:, None], ((x + np.where(closed, 2, -1) * steps) - x)[:, None]
        bends = 2 * ((near - value) / a - (far - value) / b) / (a - b)
        return (near - value) / a - a * bends / 2, bends, steps

    def _new_chart(self, x: Array, near: Chart | None) -> Chart:
        value = self._value(x)
        guess = np.minimum(np.where(x == 0, 1.0, np.abs(x)), self.upper - self.lower)
        lengths = near.lengths_at(x) if near else guess
        least = np.maximum(np.minimum(np.abs(x), LARGEST_LENGTH), near.least if near else 0.0)
        noise = self._measured_noise(x, np.maximum(lengths, least), near)
        size = largest(value) + (largest(near.bends * lengths[:, None] ** 2) if near else 0)
        precision = float(np.clip(largest(noise) / (size or np.inf), EPSILON, MOST_NOISE))
        steps = _central(precision) * lengths
        shortest = np.minimum(steps, _central(EPSILON) * least)
        for _ in range(MOST_TRIES):
            slopes, bends, taken = self._parabolas(x, steps)
            terms = np.abs(value) + np.abs(x) @ np.nan_to_num(np.abs(slopes), posinf=0.0)
            error = np.maximum(noise, EPSILON * terms)
            better = steps * _step_factors(slopes, bends, taken, error, precision)
            better = np.clip(better, shortest, np.maximum(steps, (self.upper - self.lower) / 4))
            if not (is_off := np.abs(np.log2(better / steps)) > 1).any():
                break
            steps = np.where(is_off, better, steps)
        bends = np.where(np.abs(bends) * taken[:, None] ** 2 > LOST * error, bends, 0.0)
        # As a function goes to 0 so does its rounding, but the error of its differences does not.
        if near:
            least, floor = near.least, near.floor
        else:
            least = KEPT * np.minimum(np.abs(taken) / _central(precision), 1.0)
            floor = _unresolved(least, bends) + KEPT**2 * EPSILON * np.minimum(np.abs(value), 1.0)
        error = error + floor + _unresolved(x, bends)
        chart = Chart(x, value, error, precision, taken, slopes, bends, (x, slopes), least, floor)
        self.charts.append(chart)
        return chart

    def _measured_noise(self, x: Array, lengths: Array, near: Chart | None) -> Array:
        shares = np.random.default_rng(0).uniform(0.5, 1, len(x))
        spacing = NOISE_SPACING * shares * np.minimum(lengths, LARGEST_LENGTH)
        spacing = np.maximum(spacing, LAST_DIGITS * shares * np.abs(x))
        room = np.maximum(self.upper - x, x - self.lower) / 8
        spacing = np.minimum(spacing, room) * np.where(self.upper - x >= x - self.lower, 1, -1)
        widest = WIDEST_SPACING * np.maximum(np.minimum(lengths, 1.0), np.abs(x))
        most = float(np.min(np.minimum(room, widest) / np.abs(spacing)))
        negligible = near.floor + _unresolved(x, near.bends) if near else 0.0
        was_noisy = bool(near and near.precision > VISIBLE * EPSILON)
        return noise_of(self.values_at, x, spacing, most, was_noisy, negligible)

    def _mixed(self, chart: Chart) -> Array:
        """Complete the Hessians with a call for each pair of arguments, or two for long steps."""
        x, steps, n = chart.x, chart.steps, len(chart.x)
        hessians = np.zeros((n, n, len(chart.value)))
        hessians[np.arange(n), np.arange(n)] = chart.bends
        (i, j), moves = np.triu_indices(n, 1), np.diag(steps)
        if n > 1:
            second = self._across(chart, moves)
            is_long = np.abs(steps) > LONG * np.maximum(np.abs(x), chart.least / KEPT)
            if is_long.any() and ((self.lower <= x - steps) & (x - steps <= self.upper)).all():
                other = self._across(chart, -moves)
                second = np.where(np.isfinite(other), (second + other) / 2, second)
            second[np.abs(second) <= LOST * chart.noise] = 0.0
            hessians[i, j] = hessians[j, i] = second / steps[i, None] / steps[j, None]
        return np.asarray(np.nan_to_num(hessians, posinf=0.0, neginf=0.0))

    def _across(self, chart: Chart, moves: Array) -> Array:
        """Return the mixed second difference for each pair of moves."""
        i, j = np.triu_indices(len(moves), 1)
        single = self.values_at(chart.x + moves) - chart.value
        both = self.values_at(chart.x + moves[i] + moves[j]) - chart.value
        return np.asarray(both - single[i] - single[j])


def _central(precision: float) -> float:
    """Return the step of a central difference, in lengths."""
    return float(CENTRAL * precision ** (1 / 3))


def _unresolved(x: Array, bends: Array) -> Array:
    """Return the gain that the error of differences can hide, among arguments of this size."""
    return np.asarray(KEPT * EPSILON * np.minimum(np.abs(x), LARGEST_LENGTH) ** 2 @ np.abs(bends))


def _is_undefined(values: Array) -> Mask:
    return np.asarray(~np.isfinite(values).all(axis=1))


def _step_factors(
    slopes: Array, bends: Array, steps: Array, noise: Array, precision: float
) -> Array:
    """Return the factor by which each central step should change.

    Its second difference should stand well clear of the noise, and no more than that (Gill, Murray,
    Saunders and Wright, 1983). One that is lost is accepted if the first difference is large.
    """
    floor, aim = largest(noise) or np.finfo(float).tiny, CENTRAL**2 / precision ** (1 / 3)
    first = np.abs(slopes * steps[:, None]).max(axis=1) / floor
    second = np.abs(bends * steps[:, None] ** 2).max(axis=1) / floor
    to_aim = np.clip(np.sqrt(aim / second), GROWTH**-2, GROWTH)
    is_lost = (second < VISIBLE) & (first < aim)
    factors = np.where(is_lost | (second > TOO_LARGE * aim), to_aim, 1.0)
    return np.where(np.isfinite(second), factors, 1 / GROWTH)

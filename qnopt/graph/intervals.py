"""Interval arithmetic for the entrywise operations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from qnopt.arrays import Array
from qnopt.graph.operations import COMPARISONS, OPERATIONS, WHOLE_POWERS, Operation, Trend


class Interval(NamedTuple):
    low: Array
    high: Array


ANYTHING = Interval(np.array([-np.inf]), np.array([np.inf]))


def operation_range(operation: Operation, operands: Sequence[Interval]) -> Interval:
    """Return bounds on the operation's values. An end that is NaN is unknown."""
    name, first = operation.name, operands[0]
    if operation.trend:
        return _with_trend(operation, operands)
    if name == "multiply" and first is operands[1]:
        return _with_trend(OPERATIONS["power2"], [first])
    if name in ("multiply", "times_log"):
        return _product(first, operands[1])
    if name == "divide":
        return _product(first, _reciprocal(operands[1]))
    if name in WHOLE_POWERS:  # a negative one
        positive = OPERATIONS.get(name.replace("_", ""))
        return _reciprocal(_with_trend(positive, operands) if positive else first)
    if name == "power":
        return _power(first, operands[1])
    if name == "choose":
        low = np.minimum(
            *(np.where(is_out, np.inf, each.low) for is_out, each in _branches(operands))
        )
        high = np.maximum(
            *(np.where(is_out, -np.inf, each.high) for is_out, each in _branches(operands))
        )
        return Interval(low, high)
    if name in COMPARISONS:
        return _truth(name, first, operands[1])
    return _wave(operation, first) if name in ("sin", "cos") else ANYTHING


def _wave(operation: Operation, angle: Interval) -> Interval:
    crest = np.pi / 2 if operation.name == "sin" else 0.0

    def reaches(phase: float) -> Array:
        low, high = ((each - phase) / (2 * np.pi) for each in angle)
        return np.asarray(~(np.ceil(low) > high))

    low, high = _hull([operation.value(each) for each in angle])
    return Interval(
        np.where(reaches(crest + np.pi), -1.0, low), np.where(reaches(crest), 1.0, high)
    )


def _truth(name: str, a: Interval, b: Interval) -> Interval:
    """Return whether the comparison must hold, and whether it can."""
    if name in ("less", "at_most"):
        test = COMPARISONS[name].value
        return Interval(test(a.high, b.low), test(a.low, b.high))
    must, can = (a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high)
    return Interval(1.0 * must, 1.0 * can) if name == "equal" else Interval(1.0 - can, 1.0 - must)


def _branches(operands: Sequence[Interval]) -> list[tuple[Array, Interval]]:
    """Return each branch of a choice, with the entries at which it is never taken."""
    condition, yes, no = operands
    return [(condition.high == 0, yes), (condition.low == 1, no)]


def _with_trend(operation: Operation, operands: Sequence[Interval]) -> Interval:
    lows = [np.clip(each.low, *operation.domain) for each in operands]
    highs = [np.clip(each.high, *operation.domain) for each in operands]
    at_low, at_high = operation.value(*lows), operation.value(*highs)
    if operation.trend is Trend.VALLEY:
        return Interval(operation.value(np.clip(0, lows[0], highs[0])), np.maximum(at_low, at_high))
    is_rising = operation.trend is Trend.RISING
    return Interval(at_low, at_high) if is_rising else Interval(at_high, at_low)


def _product(one: Interval, other: Interval) -> Interval:
    corners = [np.where((a == 0) | (b == 0), 0.0, a * b) for a in one for b in other]
    return _hull(corners)


def _reciprocal(of: Interval) -> Interval:
    spans_zero = (of.low < 0) & (of.high > 0)
    low = np.where(spans_zero | (of.high == 0), -np.inf, 1 / of.high)
    return Interval(low, np.where(spans_zero | (of.low == 0), np.inf, 1 / of.low))


def _power(base: Interval, exponent: Interval) -> Interval:
    """Bound a power. A negative base has one only if the exponent can be whole."""
    is_open = (base.low < 0) & (np.ceil(exponent.low) <= exponent.high)
    low, high = _hull([np.maximum(a, 0) ** b for a in base for b in exponent])
    return Interval(np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high))


def _hull(values: list[Array]) -> Interval:
    return Interval(reduce(np.minimum, values), reduce(np.maximum, values))

"""The signs of slopes, and how monotonicity passes through them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from qnopt.arrays import Mask
from qnopt.graph.intervals import Interval
from qnopt.graph.operations import OPERATIONS, WHOLE_POWERS, Trend


class Monotonicity(NamedTuple):
    """Marks the entries that the problem may gain by lowering, and those by raising."""

    down: Mask  # a lower value may help the objective or some constraint
    up: Mask

    def is_only(self, sense: int) -> Mask:
        """Mark where only lowering can gain (+1), as for a convex maximum, or only raising (-1)."""
        return self.down & ~self.up if sense > 0 else self.up & ~self.down

    def through(self, slope: Slope) -> Monotonicity:
        """Return the monotonicity in an operand, by which the entries have this slope."""
        (down, up), (rises, falls) = self, slope
        return Monotonicity(down & rises | up & falls, up & rises | down & falls)


class Slope(NamedTuple):
    """The signs that a derivative may have."""

    rises: Any
    falls: Any


RISES, FALLS, EITHER = Slope(True, False), Slope(False, True), Slope(True, True)


def operation_slopes(name: str, operands: Sequence[Interval]) -> list[Slope]:
    """Return the signs of the operation's slope by each operand, within these ranges."""
    signs = [Slope(each.high > 0, each.low < 0) for each in operands]
    if trend := OPERATIONS[name].trend:
        by_trend = {Trend.RISING: RISES, Trend.FALLING: FALLS, Trend.VALLEY: signs[0]}
        return [EITHER if name in ("sign", "floor", "ceil") else by_trend[trend]] * len(operands)
    if name in ("multiply", "times_log"):
        return signs[::-1]
    if name == "divide":
        return [signs[1], _unless_across_a_pole(_times(FALLS, signs[0]), signs[1])]
    if name in WHOLE_POWERS:  # a negative one
        slope = FALLS if WHOLE_POWERS[name] % 2 else _times(FALLS, signs[0])
        return [_unless_across_a_pole(slope, signs[0])]
    if name == "power":
        is_open, base = signs[0].falls, operands[0]
        by_exponent = Slope(is_open | (base.high > 1), base.low < 1)
        return [Slope(is_open | signs[1].rises, is_open | signs[1].falls), by_exponent]
    return [EITHER] * len(operands)


def _times(one: Slope, other: Slope) -> Slope:
    rises = one.rises & other.rises | one.falls & other.falls
    return Slope(rises, one.rises & other.falls | one.falls & other.rises)


def _unless_across_a_pole(slope: Slope, divisor: Slope) -> Slope:
    has_pole = divisor.rises & divisor.falls
    return Slope(slope.rises | has_pole, slope.falls | has_pole)

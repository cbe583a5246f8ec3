"""The methods' options, with their valid ranges."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from qnopt.arrays import Array

LINE_SEARCHES = ("wolfe", "armijo", "halving", "fixed")
MOST_COUNT = 1e15  # counts are read as doubles, which are exact up to 2⁵³


@dataclass(frozen=True)
class Options:
    tolerance: float = 1e-8
    max_iterations: int | None = None  # None: the method's own limit
    time_limit: float = math.inf
    gap: float = 1e-6
    global_: bool = False
    textbook: bool = False
    line_search: str | None = None  # None: the method's own
    step: float = 1.0
    c1: float = 1e-4
    c2: float | None = None  # None: 0.9, but see methods/descent.py
    memory: int | None = 10  # None: all pairs
    gerschgorin_margin: float = 0.01
    multipliers: Array | None = field(default=None, compare=False)  # of the rows, for a warm start


class Option(NamedTuple):
    help: str
    default: str
    valid: str
    read: Callable[[str], Any]  # raises ValueError or KeyError


def _between(low: float, high: float, closed: bool = False) -> Callable[[str], float]:
    def read(text: str) -> float:
        value = float(text.replace("−", "-"))
        if not (low < value < high or (closed and value == low)):
            raise ValueError(text)
        return value

    return read


def _count(text: str, least: int = 0) -> int:
    value = _between(least, MOST_COUNT, closed=True)(text)
    if value != int(value):
        raise ValueError(text)
    return int(value)


_TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_FRACTION = "a number between 0 and 1", _between(0, 1)

OPTIONS = {
    "tolerance": Option("relative accuracy of the variables and constraints", "1e-8", *_FRACTION),
    "max_iterations": Option("steps before giving up", "3000", "a whole number, 0 or more", _count),
    "time_limit": Option(
        "seconds before giving up",
        "none",
        "a number of seconds above 0, or none",
        lambda text: math.inf if text in ("none", "inf") else _between(0, math.inf)(text),
    ),
    "gap": Option("in a search: stop this close to the bound, relatively", "1e-6", *_FRACTION),
    "global": Option("search all of the bounds", "false", "true or false", _TRUTHS.__getitem__),
    "textbook": Option(
        "the plain algorithm, with no safeguards", "false", "true or false", _TRUTHS.__getitem__
    ),
    "line_search": Option(
        "wolfe, armijo, halving or fixed",
        "the method's own",
        "wolfe, armijo, halving or fixed",
        lambda text: LINE_SEARCHES[LINE_SEARCHES.index(text)],
    ),
    "step": Option(
        "the length for fixed: ODA's damping factor", "1", "a number above 0", _between(0, math.inf)
    ),
    "c1": Option("sufficient decrease, for armijo and wolfe", "1e-4", *_FRACTION),
    "c2": Option("the curvature condition, for wolfe", "0.9", *_FRACTION),
    "memory": Option(
        "pairs that L-BFGS keeps, or all",
        "10",
        "a whole number, 1 or more, or all",
        lambda text: None if text == "all" else _count(text, 1),
    ),
    "gerschgorin_margin": Option(
        "how far the shift exceeds Gerschgorin's bound",
        "0.01",
        "a number, 0 or more",
        _between(0, math.inf, closed=True),
    ),
}

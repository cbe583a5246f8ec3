"""A template's derivatives as NumPy functions, compiled once for each shape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qnopt.graph.operations import OPERATIONS, special, whole_power
from qnopt.model.kernels import side_process
from qnopt.model.kernels.templates import Kind, Pair, Template
from qnopt.model.tape.products import times

NAMESPACE = OPERATIONS | {
    "times": times,
    "whole_power": whole_power,
    "pow": np.power,
    "sigmoid": lambda z: 1 / (1 + np.exp(-z)),
    "sech": lambda z: 1 / np.cosh(z),
    "polygamma": special("polygamma"),
}


class Kernel(NamedTuple):
    """function(*variable slots, *constant slots) gives, by kind:

    first     the value, then its derivative by each variable slot
    second    the second derivative by each of `pairs`; the others are 0
    both      those of first, to the last digit, then those of second
    rounding  the running bound on the rounding error, in units of ε; it takes the slots' last
    """

    function: Callable[..., Sequence[Any]]
    pairs: tuple[Pair, ...]


@cache
def kernel(template: Template, kind: Kind, careful: bool, /) -> Kernel:
    """In a careful kernel 0·∞ is 0. It is slower, and only used where the quick one fails."""
    source, pairs = side_process.differentiate(template, kind, careful)
    defined: dict[str, Any] = {}
    exec(source, dict(NAMESPACE), defined)  # slots and our own functions: nothing of the user's
    (function,) = defined.values()
    return Kernel(function, pairs)

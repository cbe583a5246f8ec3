"""A template's derivatives as NumPy functions, compiled once for each shape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qnopt.graph.operations import OPERATIONS, whole_power
from qnopt.tape.kernels import disk_cache, side_process
from qnopt.tape.kernels.templates import Kind, Pair, Template
from qnopt.tape.products import times

NAMESPACE = {name: operation.value for name, operation in OPERATIONS.items()} | {
    "times": times,
    "whole_power": whole_power,
    "pow": np.power,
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
    code = disk_cache.read(template, kind, careful)
    if not code:
        code = side_process.differentiate(template, kind, careful)
        disk_cache.write(template, kind, careful, code)
    defined: dict[str, Any] = {}
    exec(code.source, dict(NAMESPACE), defined)  # slots and our functions: nothing of the user's
    (function,) = defined.values()
    return Kernel(function, code.pairs)

"""What a method yields. A method is a generator: it moves, and the driver judges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from qnopt.arrays import Array

if TYPE_CHECKING:
    from qnopt.model.model import Point


@dataclass(eq=False, repr=False)
class Iterate:
    """The first is the start. The generator ends when the method can find no better point."""

    point: Point
    length: float | None = None  # of the step that led here, as a multiple of the direction
    proposal: Array | None = None  # the next step; a short one makes the driver ask for a verdict
    multipliers: Array | None = None
    details: dict[str, float] = field(default_factory=dict)
    gap: float | None = None  # the duality gap, from a method whose steps may stay long to the end
    bound_forces: Array | None = None  # a barrier's multipliers of the bounds, summed by variable
    is_on_trial: bool = False  # a watchdog's step, which is shown and counted, but not judged
    undoes: int = 0  # if not 0, this is no step: the method takes back so many of its last ones


Iterates = Iterator[Iterate]

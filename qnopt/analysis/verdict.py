"""The verdict on a point, from the model and the points visited, never from the method."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.analysis.kinks import has_kinks, kink_at
from qnopt.analysis.measures import Measures
from qnopt.analysis.probes import Prober
from qnopt.analysis.trail import Trail
from qnopt.arrays import Array, largest
from qnopt.errors import Notice, listed

if TYPE_CHECKING:
    from qnopt.model.point import Point

CLAIMS = ("optimal", "asymptotic")  # the statuses that say that nothing is left to gain
FAR = 1e6  # in typical sizes: how far a drift is followed


class Verdict(NamedTuple):
    status: str
    message: str
    code: str = ""  # of the diagnosis, if it is not the status
    names: tuple[str, ...] = ()
    way_down: Point | None = None

    @property
    def diagnosis(self) -> Notice | None:
        return (
            None
            if self.status == "optimal"
            else Notice(self.code or self.status, self.message, self.names)
        )


def judge(measures: Measures, trail: Trail) -> Verdict | None:
    """None if the point is no solution of any kind."""
    if not (measures.local and measures.is_exhausted) or measures.is_unbalanced:
        return None
    point, prober = measures.point, Prober(measures)
    if point.model.problem.kind == "equations":
        return Verdict("optimal", "all constraints are met") if measures.is_stationary else None
    if measures.is_stationary and (lower := prober.way_down()):
        text = (
            "the gradient vanishes here, but this is no optimum: there is a way to a better value"
        )
        return Verdict("saddle", text, way_down=lower)
    if drifting := _drifting(measures, prober, trail):
        verb = "keeps" if len(drifting) == 1 else "keep"
        text = (
            f"there is no finite optimum this way: {listed(drifting)} {verb} drifting, "
            "while the objective has next to nothing left to gain"
        )
        return Verdict("asymptotic", text, names=drifting)
    if not measures.is_stationary or measures.is_on_a_valley_wall:
        return None
    if kink := kink_at(measures):
        return Verdict("stalled", kink.text, kink.code, kink.names)
    optimum = "minimum" if point.model.problem.sign > 0 else "maximum"
    texts = {
        "strict": f"a strict local {optimum}",
        "flat": f"a local {optimum}, flat in some direction: it may not be unique",
        "unchecked": "stationary, and no better point was found nearby; curvature is unchecked",
    }
    return Verdict("optimal", texts[measures.local.curvature])


def _drifting(measures: Measures, prober: Prober, trail: Trail) -> tuple[str, ...]:
    """The variables of a direction that the run came along, and that stays level for ever."""
    point, local, typical = measures.point, prober.local, measures.sizes.typical
    candidates = []
    if not measures.is_accurate:
        large = np.abs(local.step) > measures.tolerance**0.5 * measures.sizes.scale
        candidates.append(local.step * large)
    if local.curvature == "flat" and measures.is_stationary and not has_kinks(point.model.problem):
        # The slope has underflowed. A hinge such as max(0, 1 - x)^2 looks the same, but is met.
        travelled = point.x - trail.start
        candidates += [
            travelled,
            *(
                each.vector * np.sign(each.vector / typical @ (travelled / typical))
                for each in local.directions[:2]
            ),
        ]
    for direction in candidates:
        outwards = (direction / typical) @ (point.x / typical) > 0
        if outwards and _levels_off(prober, direction):
            moving = np.abs(direction / typical) > 1e-3 * largest(direction / typical)
            return point.model.labels(moving)
    return ()


def _levels_off(prober: Prober, direction: Array) -> bool:
    if prober.walk(direction, 1e-2, FAR).outcome != "level":
        return False
    return prober.walk(-direction, 1 / 64, 8).outcome == "rises"

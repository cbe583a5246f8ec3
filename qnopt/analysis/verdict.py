"""The verdict on a point, from the model and the points visited, never from the method."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qnopt.analysis.kinks import has_kinks, kink_at
from qnopt.analysis.measures import Measures
from qnopt.analysis.probes import Prober
from qnopt.analysis.trail import Trail
from qnopt.arrays import Array, largest
from qnopt.errors import Notice, listed
from qnopt.graph.nodes import Constant

if TYPE_CHECKING:
    from qnopt.model.point import Point

CLAIMS = ("optimal", "asymptotic")  # the statuses that say that nothing is left to gain
UPHILL = 1e-8  # in scales: far beyond the last digits of x, yet well inside any real valley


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
    if measures.is_stationary and (
        lower := prober.way_down(point.x - trail.start) or _off_a_pinch(measures)
    ):
        return _saddle(lower)
    if drifting := _drifting(measures, prober, trail):
        return asymptotic(drifting)
    if not measures.is_stationary or measures.is_on_a_valley_wall or _is_on_a_precipice(measures):
        return None
    if plateau := _plateau(measures, prober, trail):
        return plateau
    if kink := kink_at(measures):
        return Verdict("stalled", kink.text, kink.code, kink.names)
    if lower := prober.way_down_after_a_shake():  # the costliest check comes last
        return _saddle(lower)
    optimum = "minimum" if point.model.problem.sign > 0 else "maximum"
    texts = {
        "strict": f"a strict local {optimum}",
        "flat": f"a local {optimum}, flat in some direction: it may not be unique",
        "unchecked": "stationary, and no better point was found nearby; curvature is unchecked",
    }
    return Verdict("optimal", texts[measures.local.curvature])


def _saddle(lower: Point) -> Verdict:
    text = "the gradient vanishes here, but this is no optimum: there is a way down"
    return Verdict("saddle", text, way_down=lower)


def asymptotic(drifting: tuple[str, ...]) -> Verdict:
    verb = "keeps" if len(drifting) == 1 else "keep"
    text = (
        f"there is no finite optimum this way: {listed(drifting)} {verb} drifting, "
        "while the objective has next to nothing left to gain"
    )
    return Verdict("asymptotic", text, names=drifting)


def _off_a_pinch(measures: Measures) -> Point | None:
    """Where a row's gradient vanishes, as for two circles on one spot, probes cannot follow it.

    Its multiplier then gives the Lagrangian a curvature far beyond the objective's scale. If that
    is negative the point is not trusted, and any point close by breaks the symmetry.
    """
    point, typical = measures.point, measures.sizes.typical
    if not (measures.local and measures.face.y.any()):
        return None
    scale = max(largest(point.gradient * typical), point.objective_terms)
    if not measures.least_curvature < -1e6 * scale:
        return None
    model, shake = point.model, np.random.default_rng(0).uniform(0, 0.1, len(typical))
    near = model.at(point.x + np.where(point.x >= model.upper, -shake, shake) * typical)
    return near if near.is_defined else None


def _is_on_a_precipice(measures: Measures) -> bool:
    """Next to a pole, or to the edge of sqrt(u), steps are short and rounding looks large.

    Uphill from a minimum the function stays above its tangent. From there it does not.
    """
    point, y, scale = measures.point, measures.face.y, measures.sizes.scale
    if not measures.slope > abs(point.objective):
        return False
    gradient = point.lagrangian_gradient(y) + measures.face.z
    uphill = point.model.at(point.x + UPHILL * scale * (gradient * scale / measures.slope))
    rise = uphill.objective - point.objective + y @ (uphill.constraints - point.constraints)
    return bool(rise + measures.noise < gradient @ (uphill.x - point.x) / 2)


def _plateau(measures: Measures, prober: Prober, trail: Trail) -> Verdict | None:
    """Variables that have stopped mattering, to the last digit, as where exp(-k·t) underflows."""
    point, model, typical = measures.point, measures.point.model, measures.sizes.typical
    if prober.local.curvature != "flat" or model.rows or has_kinks(model.problem):
        return None
    effect = (np.abs(point.gradient) + prober.local.stiffness * typical) * typical
    idle = (effect <= measures.noise) & ~measures.face.held
    if prober.nearest_rise < 0.5 and idle.all():  # as for x⁴ at 0
        return None
    if (gone := idle & (np.abs(point.x) > 1e3 * np.abs(trail.start)) & (trail.start != 0)).any():
        return asymptotic(model.labels(gone))
    if not idle.all() or isinstance(model.problem.objective, Constant):
        return None
    text = "the objective is level to its last digit here, which hides any way down"
    return Verdict("stalled", f"{text}. Try another start", "plateau", model.labels(idle))


def _drifting(measures: Measures, prober: Prober, trail: Trail) -> tuple[str, ...]:
    """The variables of a direction that the run came along, and that stays level for ever."""
    point, model, typical = measures.point, measures.point.model, measures.sizes.typical
    for heading in _possible_drifts(measures, prober, point.x - trail.start):
        direction = heading * np.isinf(np.where(heading > 0, model.upper, model.lower))
        outwards = (direction / typical) @ (point.x / typical) > 0
        if outwards and prober.levels_off(direction):
            return model.labels(np.abs(direction / typical) > 1e-3 * largest(direction / typical))
    # No probe follows a curve far. But the run did, until rounding hid the rest of the way.
    last_gain = trail.dwindling_gain(2)
    goes_on = last_gain <= 1e4 * measures.noise or (last_gain < np.inf and measures.step > 0.1)
    if goes_on and measures.is_stationary and not measures.is_on_a_valley_wall:
        grown = np.abs(point.x) > 1e-2 * largest(point.x)
        if any(largest((each.vector / typical)[grown]) > 0.1 for each in prober.doubtful):
            return model.labels(grown)
    return ()


def _possible_drifts(measures: Measures, prober: Prober, travelled: Array) -> Iterator[Array]:
    step, typical = prober.local.step, measures.sizes.typical
    if not measures.is_accurate:
        yield step * (np.abs(step) > measures.tolerance**0.5 * measures.sizes.scale)
    # The slope may have underflowed. A hinge such as max(0, 1 - x)^2 looks the same, but is met.
    if not measures.is_stationary or has_kinks(measures.point.model.problem):
        return
    if prober.local.curvature == "flat":
        yield travelled
    for look in prober.doubtful:
        if look.is_soft or not measures.is_accurate:
            main = look.vector * (np.abs(look.vector / typical) > 1e-4)  # the rest is felt far out
            yield main * np.sign(main / typical @ (travelled / typical))

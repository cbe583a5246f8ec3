"""The tests of a feasible point of a smooth problem, in the order of docs/verdict.md."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Mask, largest
from qnopt.errors import listed
from qnopt.model.form import ranges_within
from qnopt.status import Status
from qnopt.verdict.beneath_noise import fall_beneath_noise, is_swamped
from qnopt.verdict.effort import Effort
from qnopt.verdict.kinks import has_corners, has_one_tip, kink_at
from qnopt.verdict.measures import Measures, measure
from qnopt.verdict.neighbourhood import LONG_STEP, Neighbourhood
from qnopt.verdict.recession import receding
from qnopt.verdict.valley import End, Valley, ValleyProfile
from qnopt.verdict.verdict import Verdict

if TYPE_CHECKING:
    from qnopt.model.model import Point

CLEARLY = 10.0  # a fall counts if it is so many times what the quadratic model accounts for
MOST_NAMED = 8  # flat directions
UPHILL = 1e-8  # in scales: far beyond the last digits of x, yet well inside any real valley
AT_THE_ASYMPTOTE = 1e-10  # of the value that a drift tends to
TENDS_TO_ZERO = 1e-6  # of the objective: an asymptote below it counts as 0
FOLLOWED = 0.5  # of its size: a shorter move along a valley is left to the method


def judge_stationary(measures: Measures, effort: Effort) -> Verdict | None:
    """From the problem and the point alone. None if it is no solution of any kind."""
    if not measures.local or not measures.is_stationary or _is_unbalanced(measures):
        return None
    if measures.point.model.rows and not measures.point.model.problem.has_objective:
        return Verdict(Status.OPTIMAL, "all constraints are met")
    if measures.is_proof:
        return Verdict(Status.OPTIMAL, "the multipliers leave no duality gap", measures=measures)
    if lower := fall_beneath_noise(measures):
        return _unfinished(lower)
    around = Neighbourhood(measures, CLEARLY * measures.gain + measures.noise, effort)
    if lower := around.way_down():
        text = "the gradient vanishes here, but this is no optimum: there is a way down"
        return Verdict(Status.SADDLE, text, way_down=lower)
    if _is_near_singularity(measures) or is_swamped(measures):
        return None
    # A hinge such as max(0, 1 - x)^2 is level for ever too, but its least value is attained.
    if not has_corners(measures.point.model.problem):
        if drift := _drift(around):
            return drift
        if (level := _plateau(around)).any():
            text = "the objective is level to its last digit here, which hides any way down"
            names = measures.point.model.labels(level)
            return Verdict(Status.STALLED, f"{text}. Try another start", "plateau", names)
    if not (around.is_sharp and has_one_tip(measures.point.model.problem)) and (
        kink := kink_at(measures)
    ):
        return Verdict(Status.STALLED, kink.text, kink.code, kink.names)
    if measures.point.model.problem.structure.own_calls and (unsure := _unsure(around)):
        return unsure
    if (beside := around.beside_bounds()).any():
        pinned = measure(measures.point, measures.standard, effort, measures.active.y, beside)
        measures = pinned if pinned.local and pinned.is_stationary else measures
    return _optimal(measures, around)


def judge_drift(measures: Measures, negligible: float, effort: Effort) -> Verdict | None:
    """For a point that is not stationary, where a run has all but stopped gaining.

    Where the objective tends to 0, only the run can say what is `negligible`.
    """
    point, local = measures.point, measures.local
    if not local or not point.model.problem.has_objective:
        return None
    moves = local.step / measures.sizes.typical
    outwards = moves * np.sign(point.x)
    if not LONG_STEP < largest(moves) < np.inf:
        return None
    pivot = int(outwards.argmax() if outwards.max() > LONG_STEP else np.abs(moves).argmax())
    side = float(np.sign(moves[pivot]))
    ahead = Valley(measures, pivot, side, measures.noise, effort).profile()
    asymptote = ahead.lowest.value
    if abs(asymptote) > TENDS_TO_ZERO * abs(point.objective):
        negligible = AT_THE_ASYMPTOTE * abs(asymptote)
    negligible += measures.noise + ahead.lowest.noise
    if ahead.end is not End.OPEN or not _levels_off(ahead, negligible):
        return _further_down(measures, pivot, ahead.lowest.point)
    if point.objective > asymptote + negligible:
        near = next(each for each in ahead.points if each.value <= asymptote + negligible / 2)
        return _asymptotic(point, ahead.running_away)._replace(way_down=near.point)
    around = Neighbourhood(measures, CLEARLY * negligible, effort)
    around.profiles[pivot, side] = ahead
    if lower := around.way_down():
        return _unfinished(lower)
    return _drift(around)


def _drift(around: Neighbourhood) -> Verdict | None:
    if not ((drifting := around.drifting()).any() or (drifting := receding(around)).any()):
        return None
    lower = around.way_down_beyond_infinity()
    return _unfinished(lower) if lower else _asymptotic(around.point, drifting)


def _unsure(around: Neighbourhood) -> Verdict | None:
    """Differences are too rough for the benefit of the doubt: each valley must show its end."""
    lost = [k for k in around.pivots if End.LOST in around.ends(k) or _is_one_way(around, k)]
    if not (lost or around.is_cut_short):
        return None
    model = around.point.model
    names = model.labels(np.isin(np.arange(model.size), lost or around.pivots))
    text = (
        f"the objective is all but level along {listed(names)}, and differences cannot tell a "
        "minimum here from a saddle or a drift. Try another start, or bounds"
    )
    return Verdict(Status.STALLED, text, "level", names)


def _is_one_way(around: Neighbourhood, pivot: int) -> bool:
    """Whether the valley is open on one side only, for every variable that runs along it."""
    if around.ends(pivot) != {End.RISES, End.OPEN}:
        return False
    running = np.any([around.profile(pivot, side).running_away for side in (-1.0, 1.0)], axis=0)
    return all(End.RISES in around.ends(k) for k in around.pivots if running[k])


def _levels_off(profile: ValleyProfile, negligible: float) -> bool:
    """Whether the profile reached its asymptote before its end."""
    last, lowest = profile.points[-1], profile.lowest
    return lowest is not last or profile.points[-2].value - last.value <= negligible / 2


def _further_down(measures: Measures, pivot: int, lowest: Point) -> Verdict | None:
    before, after = measures.point.x[pivot], lowest.x[pivot]
    is_far = abs(after - before) > FOLLOWED * min(abs(before), abs(after))
    is_lower = lowest.objective < measures.point.objective - CLEARLY * measures.noise
    return _unfinished(lowest) if is_far and is_lower else None


def _unfinished(lower: Point) -> Verdict:
    text = "the method has all but stopped, but a valley leads further down"
    return Verdict(Status.STALLED, text, way_down=lower)


def _optimal(measures: Measures, around: Neighbourhood) -> Verdict:
    assert measures.local
    local = measures.local._replace(curvature="strict") if around.is_sharp else measures.local
    if measures.point.model.problem.structure.own_calls and any(
        each.end is End.OPEN for each in around.profiles.values()
    ):
        local = local._replace(curvature="flat")  # what seemed curvature was the differences' error
    optimum = "minimum" if measures.point.model.problem.sign > 0 else "maximum"
    text = {
        "strict": f"a strict local {optimum}",
        "flat": f"a local {optimum}, flat in some direction: it may not be unique",
        "unchecked": "stationary, and no better point was found nearby; curvature is unchecked",
    }[local.curvature]
    if local.curvature == "flat":
        text += open_directions(measures)
    if around.is_cut_short:
        text = "the look around this point was cut short. It is stationary, and may be a saddle"
        local = local._replace(curvature="unchecked")
    return Verdict(Status.OPTIMAL, text, measures=replace(measures, local=local))


def open_directions(measures: Measures) -> str:
    """Name the variables of each flat direction, in a sentence that follows the verdict."""
    model = measures.point.model
    groups = measures.local.find_open() if measures.local and model.size > 1 else []
    names = [listed(each) for group in groups if (each := model.labels(group))]
    more = f"; and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return f". Left open: {'; '.join(names[:MOST_NAMED])}{more}" if names else ""


def _asymptotic(point: Point, drifting: Mask) -> Verdict:
    names = point.model.labels(drifting)
    text = (
        f"there is no finite optimum this way: {listed(names)} "
        f"{'keeps' if len(names) == 1 else 'keep'} drifting, "
        "while the objective has next to nothing left to gain"
    )
    return Verdict(Status.ASYMPTOTIC, text, names=names)


def _is_unbalanced(measures: Measures) -> bool:
    """Where a row's gradient vanishes, its huge multiplier makes any step look short."""
    forces = max(measures.magnitude, largest(measures.point.gradient * measures.sizes.scale))
    unexplained = max(measures.tolerance**0.5 * forces, measures.noise / measures.tolerance**0.5)
    return bool(measures.active.y.any()) and measures.slope > unexplained


def _is_near_singularity(measures: Measures) -> bool:
    """Next to a pole, or to the edge of sqrt(u), huge curvature makes Newton's step short.

    Uphill from a minimum the function stays above its tangent. Near a singularity it does not.
    """
    point, y, scale = measures.point, measures.active.y, measures.sizes.scale
    if not measures.slope > abs(point.objective):
        return False
    gradient = point.lagrangian_gradient(y) + measures.active.z
    uphill = point.model.at(point.x + UPHILL * scale * (gradient * scale / measures.slope))
    rise = uphill.objective - point.objective + y @ (uphill.constraints - point.constraints)
    return bool(rise + measures.noise < gradient @ (uphill.x - point.x) / 2)


def _plateau(around: Neighbourhood) -> Mask:
    """The blocks where no variable matters, here or far off: exp(-(x - 777)^2) underflows."""
    model = around.point.model
    is_all_idle = not model.rows and model.size and around.idle.all() and around.pivots
    if is_all_idle and not any(End.RISES in around.ends(pivot) for pivot in around.pivots):
        problem = model.problem
        least = ranges_within(problem, problem.lower, problem.upper)[problem.objective].low[0]
        if least >= around.point.objective:  # as where a held 0 multiplies all else
            return ~around.idle
        return around.idle
    return around.idle_scan.plateau

"""Whether the objective is unbounded."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from qnopt.arrays import Array, Mask, largest
from qnopt.errors import listed
from qnopt.status import Status
from qnopt.verdict.path import RunPath
from qnopt.verdict.sizes import find_sizes, relative_violation
from qnopt.verdict.verdict import Verdict

if TYPE_CHECKING:
    from qnopt.model.model import Point

GROWN = 1e6  # times its start: a variable that may be running away
BEYOND_DOUBT = 1e20  # where the way is curved and cannot be followed; IPOPT's threshold too
FEASIBLE = 1e-8  # of a row's size
LEADING = 1e-3  # of the largest growth or slope: a variable that is named
AT_A_POLE = 1e-9  # of a variable's size on the way: so near to 0 or a bound, it is tried there


def runaway(point: Point, path: RunPath, has_ended: bool) -> Verdict | None:
    """A far optimum is no runaway, so the way is followed until the numbers overflow."""
    if not (point.objective < path.start_objective and _is_feasible(point)):
        return None
    first = np.where(path.start == 0, 1.0, np.abs(path.start))
    growth = np.abs(point.x - path.start) / first
    running = growth > max(100 if has_ended else GROWN, LEADING * largest(growth))
    vast = path.gained(point) > BEYOND_DOUBT * (
        max(abs(path.start_objective), float(path.first_slopes @ first)) or 1.0
    )
    if running.any():
        ray = _follow(point, (point.x - path.start) * running)
        # From a start of 1e-30 every ordinary point is far; so here no start counts as below 1.
        far = largest(growth * np.minimum(first, 1)) > (GROWN if has_ended else BEYOND_DOUBT)
        if ray == "falls" or (ray == "unclear" and vast and far):
            return _verdict(point, running, "runs away", "run away")
    return _pole(point, path, vast) if has_ended else None


def along_a_ray(point: Point, ray: Array) -> Verdict | None:
    """Return the verdict on a linear problem that has this ray, if the point is feasible."""
    return _verdict(point, ray != 0, "runs away", "run away") if _is_feasible(point) else None


def _is_feasible(point: Point) -> bool:
    return not point.violation or relative_violation(point, find_sizes(point)) <= FEASIBLE


def _follow(point: Point, ray: Array) -> str:
    """'falls' if by steps that do not shrink, 'stops' if it levels off or turns, else 'unclear'."""
    values = [point.objective]
    for power in range(4, 300, 4):
        x = point.x + 10.0**power * ray
        if not np.isfinite(x).all():
            break
        trial = point.model.at(x)
        if (trial.x != x).any():
            return "stops"
        if not trial.is_defined:
            break
        if not _is_feasible(trial):
            return "unclear"
        values.append(trial.objective)
        falls = [before - after for before, after in pairwise(values[-3:])]
        if falls[-1] <= 0 or falls[-1] < 0.9 * falls[0]:
            return "stops" if len(values) > 2 else "unclear"
    return "falls" if len(values) > 2 or trial.objective == -np.inf else "unclear"


def _pole(point: Point, path: RunPath, vast: bool) -> Verdict | None:
    """log(x) as x goes to 0: a finite point where the objective is -∞."""
    model, typical = point.model, path.typical(point)
    x = np.where(np.abs(point.x) < AT_A_POLE * typical, 0.0, point.x)
    for bound in (model.lower, model.upper):
        x = np.where(np.abs(x - bound) < AT_A_POLE * typical, bound, x)
    if (x != point.x).any() and model.at(x).objective == -np.inf:
        return _verdict(point, x != point.x, "nears a pole", "near a pole")
    slopes = np.abs(point.gradient * typical)
    if vast and point.objective < -(BEYOND_DOUBT**2) * abs(path.start_objective):
        return _verdict(point, slopes >= LEADING * largest(slopes), "runs on", "run on")
    return None


def _verdict(point: Point, variables: Mask, one: str, several: str) -> Verdict:
    names = point.model.labels(variables)
    verb = one if len(names) == 1 else several
    text = f"the objective improves without limit as {listed(names)} {verb}"
    return Verdict(Status.UNBOUNDED, f"{text}; is a bound or a constraint missing?", names=names)

"""Last small moves that a method cannot make, since the objective no longer shows their gain."""

from __future__ import annotations

import numpy as np

from qnopt.verdict.examiner import Examiner
from qnopt.verdict.measures import Measures

NO_WORSE = 10.0  # times the doubt in the objective
LESS_SLOPE = 0.9  # of the slope before: a correction that leaves more is not worth a step
CHEAP_FIT = 100_000  # entries of the Jacobian
LAST_DIGITS = 1e-13  # a relative step below it changes nothing that is printed
OF_THE_GAIN = 100  # times what the run gained: the size of an accurate objective that is near 0


def snapped(measures: Measures, examiner: Examiner) -> Measures | None:
    """Measure the point with the variables that are all but at 0, or a bound, exactly there.

    The verdict knows no path, and so cannot tell that 1e-9 is 0 for a variable that began at 1e9.
    """
    point, model = measures.point, measures.point.model
    negligible = measures.tolerance * examiner.path.typical(point)
    x = np.where(np.abs(point.x) <= negligible, 0.0, point.x)
    if model.has_bounds:
        for bound in (model.lower, model.upper):
            x = np.where(np.abs(point.x - bound) <= negligible, bound, x)
    if (x == point.x).all():
        return None
    with model.uncounted():
        tidy = model.at(x)
    if not tidy.is_defined or (measures.local and not _is_no_worse(tidy.objective, measures)):
        return None
    after = examiner.measure(tidy, measures.active.y)
    return after if after.is_stationary else None


def corrected(measures: Measures, examiner: Examiner) -> Measures | None:
    """Measure the point after a last Newton step, which takes out the slope across a valley."""
    finish = measures.local.finish if measures.local else None
    point, model = measures.point, measures.point.model
    value = max(
        abs(point.objective), OF_THE_GAIN * examiner.path.gained(point) * measures.is_accurate
    )
    # Gauss-Newton converges only linearly, and the errors of a close fit need every digit.
    is_cheap_fit = (
        0 < model.residual_count * model.size <= CHEAP_FIT and measures.step > LAST_DIGITS
    )
    if not (finish and (is_cheap_fit or measures.slope > measures.tolerance * value)):
        return None
    closer = model.at(point.x + finish())
    if not (closer.is_defined and _is_no_worse(closer.objective, measures)):
        return None
    after = examiner.measure(closer, measures.active.y)
    keeps_up = after.is_stationary if measures.is_stationary else after.is_feasible
    return after if keeps_up and after.slope < LESS_SLOPE * measures.slope else None


def _is_no_worse(objective: float, measures: Measures) -> bool:
    return objective <= measures.point.objective + NO_WORSE * (measures.noise + measures.gain)

"""The rate of convergence that a run showed in its last steps.

The error of a step is taken to be the larger of its gradient and its violation, which near a
regular solution is proportional to the distance from it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qnopt.runs.result import Result
from qnopt.status import Status

ROUNDING = 1e-13  # of the largest error: below it, errors are noise
QUADRATIC_ORDER = 1.7  # 2 is reached only asymptotically; the secant method's 1.62 must not pass
SPEEDING_UP = 1.5  # digits per step at the end, over those before
FAST = 1 / 5  # the largest factor per step that can pass for more than linear
LAST_STEPS, EARLIER_STEPS = 3, 8  # the two stretches whose gains in digits are compared


@dataclass(frozen=True)
class Convergence:
    kind: str  # quadratic, superlinear or linear
    factor: float  # by which a step shrank the error, on average, towards the end


def observed_convergence(result: Result) -> Convergence | None:
    """Return the rate at which the run converged, or None if it reached no optimum."""
    if result.status != Status.OPTIMAL:
        return None
    return rate_of([max(step.projected_gradient, step.feasibility) for step in result.history])


def rate_of(errors: Sequence[float]) -> Convergence | None:
    """Return the rate at which the errors fell, or None if they are too few or did not fall."""
    values = np.array([error for error in errors if np.isfinite(error)])
    digits = -np.diff(np.log10(values[values > ROUNDING * values.max(initial=0)]))  # per step
    if digits.size < LAST_STEPS:
        return None
    last = min(LAST_STEPS, digits.size // 2)
    lately, before = digits[-last:].mean(), digits[:-last][-EARLIER_STEPS:].mean()
    if lately > -np.log10(FAST) and lately > SPEEDING_UP * before:
        doubling = digits[-3] > 0 and (digits[-2:] > QUADRATIC_ORDER * digits[-3:-1]).all()
        return Convergence("quadratic" if doubling else "superlinear", float(10**-lately))
    steadily = digits[digits.size // 2 :].mean()
    return Convergence("linear", float(10**-steadily)) if steadily > 0 else None

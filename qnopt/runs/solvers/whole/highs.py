"""Linear programs, with or without whole numbers, by HiGHS through SciPy."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from qnopt.arrays import Array, Mask
from qnopt.budget import current_budget

SOLVED, STOPPED, INFEASIBLE = 0, 1, 2  # SciPy's statuses
STEEPEST = 1e3
LEAST_SECONDS = 0.01

_one_at_a_time = threading.Lock()


def solve_linear(
    cost: Array,
    rows: tuple[Any, Array, Array],
    box: tuple[Array, Array],
    is_whole: Mask,
    **options: float,
) -> Any:
    """The tolerances of HiGHS are absolute, so each row's largest slope is put in [1, STEEPEST]."""
    matrix, lower, upper = rows
    constraints = []
    if matrix.shape[0]:
        sizes = abs(matrix).max(axis=1).toarray().ravel()
        scale = 1 / np.where(sizes > 0, np.minimum(sizes, np.maximum(1, sizes / STEEPEST)), 1.0)
        constraints = [
            LinearConstraint(matrix.multiply(scale[:, None]).tocsr(), lower * scale, upper * scale)
        ]
    with _silenced():
        return milp(
            cost,
            integrality=is_whole,
            bounds=Bounds(*box),
            constraints=constraints,
            options={"time_limit": max(current_budget().seconds_left, LEAST_SECONDS)} | options,
        )


@contextmanager
def _silenced() -> Iterator[None]:
    """Some versions print a line of their own, which would spoil JSON on standard output."""
    with _one_at_a_time, open(os.devnull, "wb") as nowhere:
        kept = None
        with suppress(OSError):
            kept = os.dup(1)
            os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            if kept is not None:
                os.dup2(kept, 1)
                os.close(kept)

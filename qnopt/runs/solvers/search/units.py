"""The units that suit a search, whose tolerances and those of HiGHS are absolute.

Capacitors listed in farads would all pass for 0. A variable's unit is only taken from what the
bounds and the linear rows allow, never from a start, so it cannot be too small.
"""

from __future__ import annotations

import numpy as np

from qnopt.arrays import Array
from qnopt.rewrites.units import InUnits
from qnopt.runs.solvers.search.form import ProblemForm
from qnopt.runs.solvers.search.tightening import Box, Tightener

SMALL = 1e-2  # a variable or a row that can be no larger gets a unit of its own
LEAST_UNIT = 1e-100


def in_search_units(form: ProblemForm) -> InUnits:
    """Return the rewrite that gives small quantities units, which are powers of 2 and so exact."""
    problem = form.problem
    tightener, box = Tightener(form, least_terms=0.0), Box(problem.lower, problem.upper)
    box = tightener.implied if tightener.by_linear_rows(box) else box
    return InUnits(problem, _variable_units(form, box), _row_units(form, box))


def _variable_units(form: ProblemForm, box: Box) -> Array:
    discrete = form.problem.discrete
    assert discrete
    sizes = np.where(discrete.mask, 1.0, np.abs(box).max(axis=0))
    for stretch, values in discrete.lists:  # a list may span decades, and its least values count
        own = np.abs(values[values != 0])
        sizes[stretch] = np.sqrt(own.min() * own.max()) if len(own) else 1.0
    return _units(sizes)


def _row_units(form: ProblemForm, box: Box) -> Array:
    """Return each row's unit. A row that is small because its terms cancel keeps their unit."""
    if not form.model.rows:
        return np.empty(0)
    x = np.clip(form.point.x, *box)
    reach = np.maximum(np.abs(x), 1.0)  # of a variable on a side where it has no bound
    lower = np.where(np.isfinite(box.lower), box.lower, x - reach)
    upper = np.where(np.isfinite(box.upper), box.upper, x + reach)
    low, high = form.ranges(lower, upper)[form.problem.constraints.rows.body]
    return _units(np.maximum(np.maximum(np.abs(low), np.abs(high)), form.point.row_terms))


def _units(sizes: Array) -> Array:
    is_small = (sizes > LEAST_UNIT) & (sizes < SMALL)
    return np.asarray(np.exp2(np.rint(np.log2(np.where(is_small, sizes, 1.0)))))

"""The tables that need the problem's own text: fitted values, predictions and the trajectory."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qnopt.arrays import quietly
from qnopt.budget import GRACE, STOPS, current_budget, why_cut
from qnopt.errors import Notice, ProblemError, listed
from qnopt.methods.options import Options
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.runs.request import Request
from qnopt.runs.result import Result
from qnopt.runs.settings import DEFAULT_LEVEL, Settings

if TYPE_CHECKING:
    from qnopt.runs.followups.predictions import Predictor
    from qnopt.statistics.fitted_model import FittedModel


class Tables:
    """Adds the tables that were asked for to a result.

    Make it before the solve: it refuses at once what could not be done afterwards.
    """

    def __init__(self, problem: Problem, request: Request) -> None:
        fitted, new_rows, level = request.fitted, request.predict, request.level
        self._problem, self._fitted, self._trajectory = problem, fitted, request.trajectory
        self._predictor: Predictor | None = None
        self._level = None if level is None else Settings().with_intervals(True, level).level
        if (fitted or new_rows is not None) and problem.kind != "fit":
            what = "fitted values" if fitted else "predictions"
            declared = problem.document.objective
            has = f"'{problem.kind}'" if declared else "no objective"
            hint = "write fit: OBSERVED ~ MODEL, or put the formula that you want under 'report'"
            cause = f"{what} need a 'fit', and this problem has {has}"
            raise ProblemError(cause, declared.place if declared else None, hint)
        if new_rows is not None:
            from qnopt.runs.followups.predictions import Predictor

            self._predictor = Predictor(problem, new_rows)
        if request.trajectory:
            from qnopt.runs.followups.trajectory import require_odes

            require_odes(problem)

    def added_to(self, result: Result, settings: Settings) -> Result:
        """Return the result with its tables. Whatever stops those, the result is kept."""
        if self._problem.kind == "fit" and self._level:
            result = replace(result, level=self._level)  # a plot's band has it too
        with current_budget().extended(GRACE).in_force():
            if self._fitted or self._predictor:
                result = self._with_fitted_rows(result, settings.options)
            if self._trajectory:
                from qnopt.runs.followups.trajectory import with_trajectory

                result = with_trajectory(self._problem, result)
        return result

    def _with_fitted_rows(self, result: Result, options: Options) -> Result:
        try:
            from qnopt.runs.followups.estimate import fitted_model

            estimate = fitted_model(Model(self._problem), result, options)
            if self._fitted:
                fitted, warnings = _fitted_values(estimate)
                result = replace(result.warned(*warnings), fitted=fitted)
            if self._predictor:
                level = self._level or DEFAULT_LEVEL
                predictions, warnings = self._predictor.predict(estimate, level)
                result = replace(result.warned(*warnings), predictions=predictions, level=level)
        except (*STOPS, MemoryError, ProblemError) as error:
            what = "fitted values" if self._fitted and not result.fitted else "predictions"
            return result.warned(Notice("predictions_unfinished", f"no {what}: {why_cut(error)}"))
        return result


@quietly
def _fitted_values(estimate: FittedModel) -> tuple[dict[str, Any], list[Notice]]:
    fit = estimate.observations
    assert fit.curve and fit.observed
    values = estimate.values(fit.curve).copy()  # not the problem's own array, if it is constant
    residuals = estimate.residuals()
    standardised = estimate.standardised(residuals)
    fitted: dict[str, Any] = {
        "value": values,
        "residual": residuals,
        "standardised_residual": standardised,
    }
    if len(fit.curves) > 1:
        named = zip(estimate.curve_names, fit.curves, strict=True)
        fitted["curve"] = [name for name, block in named for _ in range(block.size)]
    lacking = np.flatnonzero(np.isnan(standardised) & (fit.row_weights > 0)) + 1
    if not len(lacking):
        return fitted, []
    rows = f" for row{'s' * (len(lacking) > 1)} {listed(map(str, lacking))}"
    text = f"no standardised residual{rows * (len(lacking) < len(values))}, since "
    return fitted, [Notice("no_standardised_residual", text + estimate.why_not_standardised)]

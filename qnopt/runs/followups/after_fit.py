"""What is asked of a fit once it is solved: its fitted values, and predictions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qnopt.arrays import quietly
from qnopt.errors import Notice, ProblemError, listed
from qnopt.methods.options import Options
from qnopt.model.model import Model
from qnopt.problem.problem import Problem
from qnopt.runs.result import Result
from qnopt.runs.settings import DEFAULT_LEVEL, Settings

if TYPE_CHECKING:
    from qnopt.runs.followups.predictions import Predictor
    from qnopt.statistics.fitted_model import FittedModel


class AfterFit:
    """It is made before the solve, and refuses then what could not be done afterwards."""

    def __init__(
        self, problem: Problem, fitted: bool, new_rows: object, level: str | float | None
    ) -> None:
        self._fitted = fitted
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

    def add_to(self, result: Result, model: Model, options: Options) -> None:
        """Whatever happens here, the result is kept."""
        if model.problem.kind == "fit" and self._level:
            result.level = self._level  # a plot's band has it too
        if not (self._fitted or self._predictor):
            return
        try:
            from qnopt.runs.followups.estimate import fitted_model

            estimate, level = fitted_model(model, result, options), self._level or DEFAULT_LEVEL
            if self._fitted:
                result.fitted, warnings = _fitted_values(estimate)
                result.warnings += warnings
            if self._predictor:
                result.predictions, warnings = self._predictor.predict(estimate, level)
                result.level = level
                result.warnings += warnings
        except (KeyboardInterrupt, MemoryError, ProblemError) as error:
            what = "fitted values" if self._fitted and not result.fitted else "predictions"
            why = "memory ran out" if isinstance(error, MemoryError) else "stopped by Ctrl-C"
            text = f"no {what}: {error.cause if isinstance(error, ProblemError) else why}"
            result.warnings.append(Notice("predictions_unfinished", text))


@quietly
def _fitted_values(estimate: FittedModel) -> tuple[dict[str, Any], list[Notice]]:
    fit = estimate.fit
    assert fit.curve and fit.observed
    values = estimate.values(fit.curve).copy()  # not the problem's own array, if it is constant
    residuals = estimate.values(fit.observed) - values
    standardised = estimate.standardised(residuals)
    fitted: dict[str, Any] = {
        "value": values,
        "residual": residuals,
        "standardised_residual": standardised,
    }
    if len(fit.curves) > 1:
        named = zip(estimate.curve_names, fit.curves, strict=True)
        fitted["curve"] = [name for name, block in named for _ in range(block.size)]
    lacking = np.flatnonzero(np.isnan(standardised) & np.isfinite(estimate.row_variances)) + 1
    if not len(lacking):
        return fitted, []
    rows = f" for row{'s' * (len(lacking) > 1)} {listed(map(str, lacking))}"
    text = f"no standardised residual{rows * (len(lacking) < len(values))}, since "
    return fitted, [Notice("no_standardised_residual", text + estimate.why_not_standardised)]

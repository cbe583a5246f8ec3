"""From the result of a fit back to its model."""

from __future__ import annotations

import math

from qnopt.methods.options import Options
from qnopt.model.model import Model
from qnopt.runs.result import Result, point_of
from qnopt.statistics.fitted_model import FittedModel
from qnopt.status import Status
from qnopt.verdict.sizes import Standard

WITHOUT_ERRORS = ("not_optimal", "too_many_variables")  # warnings
DEFAULTS = Options()


def fitted_model(model: Model, result: Result, options: Options = DEFAULTS) -> FittedModel:
    """Return the model at the result's estimate, with errors only if the result has them."""
    has_errors = result.status == Status.OPTIMAL and not any(
        warning.code in WITHOUT_ERRORS for warning in result.warnings
    )
    problem, standard = model.problem, Standard.of(options.tolerance, options.textbook)
    assert problem.observations
    given = result.covariance if problem.observations.errors or problem.with_true_x else None
    if problem.likelihood:
        from qnopt.statistics.fitted_distribution import FittedDistribution

        freedom = math.inf if has_errors else None
        return FittedDistribution(model, point_of(result), freedom, standard, given)
    freedom = (result.statistics or {}).get("degrees_of_freedom") if has_errors else None
    return FittedModel(model, point_of(result), freedom, standard, given)

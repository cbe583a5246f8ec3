"""`scale: log` changes the search, and nothing that is reported."""

import numpy as np
import pytest

import qnopt


def test_the_standard_error_is_that_of_the_variable_itself():
    """A line through the origin has a closed form."""
    x = np.arange(1.0, 7.0)
    y = 3e-4 * x + 2e-5 * np.cos(9 * x)
    slope = x @ y / (x @ x)
    error = np.sqrt(((y - slope * x) ** 2).sum() / 5 / (x @ x))
    problem = {"data": {"x": x, "y": y}, "variables": {"k": {"scale": "log"}}, "fit": "y ~ k*x"}
    result = qnopt.solve(problem)
    assert result.status == "optimal"
    assert result.variables["k"] == pytest.approx(slope)
    assert result.standard_errors["k"] == pytest.approx(error)


def test_prices_are_by_the_variable_itself():
    variables = {"k": {"start": 900, "lower": 50, "scale": "log"}, "c": {"scale": "log"}}
    problem = {"variables": variables, "minimize": "k^2 + 1/c", "constraints": {"cap": "c <= 0.1"}}
    result = qnopt.solve(problem)
    assert result.status == "optimal" and result.variables["k"] == 50
    assert abs(result.multipliers["cap"]) == pytest.approx(1 / 0.1**2)
    assert abs(result.bound_multipliers["k"]) == pytest.approx(2 * 50)


@pytest.mark.parametrize("fields", [{"start": 0}, {"start": -1}, {"lower": -1}, {"upper": -1}])
def test_a_variable_that_is_not_positive_is_refused(fields):
    with pytest.raises(qnopt.ProblemError, match="k has a log scale"):
        qnopt.load({"variables": {"k": fields | {"scale": "log"}}, "minimize": "k"})

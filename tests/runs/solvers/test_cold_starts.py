"""Large models as modelling systems send them: with no start, and often with no real objective."""

import pytest

import qnopt


def test_a_start_at_which_no_row_has_a_slope():
    result = qnopt.solve(
        {
            "variables": {"x[1..100]": 0, "y[1..100]": 0},
            "minimize": "sum(x^2 + 4*y^2)",
            "constraints": ["x*y == 2"],
        }
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(800))
    assert result.iterations < 50


def test_a_stationary_start_does_not_blow_the_objective_up():
    result = qnopt.solve(
        {
            "variables": {"x[1..400]": {"lower": -1}},
            "minimize": "1 + sum(x^2)",
            "constraints": ["x[2*i] + x[2*i-1] == 10 for i in 1..200"],
        }
    )
    assert result.objective == pytest.approx(1 + 400 * 25) and result.iterations < 15


@pytest.mark.parametrize("objective", ["z", "0"])
def test_equations_in_the_guise_of_an_optimisation(objective):
    n = 2000
    result = qnopt.solve(
        {
            "variables": {f"u[0..{n}]": 0, "z": 0},
            "minimize": objective,
            "constraints": [
                f"2*u[i] - u[i-1] - u[i+1] == 2/{n}^2 + 0*u[i]^3 for i in 1..{n - 1}",
                *("u[0] == 0", f"u[{n}] == 0", "z == 0"),
            ],
        }
    )
    assert result.global_ and result.iterations < 10
    assert result.variables["u"][n // 2] == pytest.approx(0.25, 1e-3)

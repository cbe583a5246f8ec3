"""A drift is told from a flat minimum, also where the two are mixed."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from regressions import regression

import qnopt

DIODE = Path(__file__).parents[1] / "cases" / "claims" / "diode-implicit-fit.yaml"


@settings(max_examples=16, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6))
def test_a_likelihood_has_a_maximum_unless_a_linear_program_separates_its_rows(seed):
    known = regression(seed)
    result = qnopt.solve(known.problem)
    assert result.status == ("asymptotic" if known.is_separated else "optimal")
    if not known.is_separated:
        assert result.checks.curvature == ("flat" if known.is_redundant else "strict")
        assert result.checks.stationarity <= 1e-8


@pytest.mark.parametrize(
    ("formula", "constraints", "status"),
    [
        ("exp(a + b) + (a + c - 1)^2", [], "asymptotic"),
        ("exp(a + b) + (a + c - 1)^2", ["d == a + 2*c"], "asymptotic"),
        ("exp(a + b) + (a + c - 1)^2", ["a + b >= -3"], "optimal"),
        ("cosh(a + b) + (a + c - 1)^2", [], "optimal"),
        ("(a + b - 5)^20 + (a + c - 1)^2", [], "optimal"),
        ("(a + b - 1)^2 + (c - d)^2", ["a >= 0", "c >= a"], "optimal"),
        ("(a*exp(-b))^2 + (a*exp(-2*b))^2 + a^2 + (c + d - 1)^2", [], "optimal"),
    ],
)
def test_a_flat_direction_neither_hides_a_drift_nor_makes_one(formula, constraints, status):
    start = {"a": 0.5, "b": 2, "c": -1, "d": 3}
    problem = {"variables": start, "minimize": f"1 + {formula} + 0*d", "constraints": constraints}
    assert qnopt.solve(problem).status == status


def test_an_implicit_fit_that_degenerates_into_rounding_is_not_optimal():
    result = qnopt.solve(DIODE, "gauss-newton", start={"Is": -320, "n": 3.07e14, "Rs": 2.48e10})
    assert result.objective < 1e-8 and result.status != "optimal"


def test_a_logarithm_of_several_exponentials_does_not_overflow():
    formula = "log(exp(x) + 1 + exp(2*x)) + (x - 1000)^2"
    result = qnopt.solve({"variables": {"x": 900}, "minimize": formula})
    assert np.allclose([result.variables["x"], result.objective], [999, 1999], rtol=1e-12)

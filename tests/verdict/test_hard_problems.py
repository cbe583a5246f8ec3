"""The verdict from careless starts, on the dense and the sparse path."""

import hard_problems as hard
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from model_paths import taking

import qnopt
from qnopt.budget import OutOfTime
from qnopt.verdict import effort

few = settings(
    max_examples=3, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
)
seeds = st.integers(0, 2**32)
each_path = pytest.mark.parametrize("path", hard.PATHS)
each_kind = pytest.mark.parametrize("kind", hard.KINDS)


@each_kind
@each_path
@few
@given(seeds)
def test_auto_is_right_and_accepts_its_optimum_back(kind, path, seed):
    known, result = hard.solved(kind, seed, path, by_auto=True)
    assert hard.grade(known, result) == "right", result.message
    if known.status == "optimal":
        with taking(path):
            again = qnopt.solve(known.problem, from_=result)
        assert (again.status, again.iterations) == ("optimal", 0)


@each_kind
@each_path
@few
@given(seeds)
def test_no_method_makes_a_false_claim(kind, path, seed):
    assert hard.grade(*hard.solved(kind, seed, path, by_auto=False)) != "false"


@each_path
def test_a_drift_along_a_wave_is_seen_from_far_out(path):
    problem = {"variables": {"x": 59, "y": 0.5}, "minimize": "8 + exp(-x) + (y - sin(x))^2"}
    with taking(path):
        assert qnopt.solve(problem).status == "asymptotic"


@each_path
def test_a_way_down_a_valley_stops_where_doubles_still_resolve_it(path):
    problem = {
        "parameters": {"c": 12.645843142372541, "k": 1.222312718536726},
        "variables": {"x": 0.46006266082256964, "y": -1.4701450625084154},
        "minimize": "c + exp(-k*x)/(1 + exp(-k*x)) + (y - x^3/10)^2",
    }
    with taking(path):
        result = qnopt.solve(problem)
    assert result.status == "asymptotic" and result.variables["x"] < 1e3


@each_path
@pytest.mark.parametrize("x", [4.02e4, 165432.1, 3.29e6])
def test_a_drift_is_seen_from_a_start_where_rounding_swamps_the_valley(path, x):
    start = {"x": x, "y": x**3 / 10}
    problem = {"variables": start, "minimize": "3 + exp(-x) + (y - x^3/10)^2"}
    with taking(path):
        assert qnopt.solve(problem).status == "asymptotic"


def test_a_variance_beyond_doubles_is_not_blamed_on_a_bound():
    years = np.arange(1831.0, 1846)
    counts = 8 * np.exp(0.205 * (years - 1831)) + 0.3 * (-1) ** years
    result = qnopt.solve(
        {
            "data": {"t": years, "y": counts},
            "fit": "y ~ a*exp(b*t)",
            "variables": {"a": 1, "b": 0.03},
        }
    )
    assert result.variables["b"] == pytest.approx(0.205, rel=0.01)
    assert [(each.code, each.names) for each in result.warnings] == [("no_standard_error", ("a",))]


@each_path
def test_a_valley_that_comes_back_from_infinity_is_no_drift(path):
    """From the wrong sign the fit tends to a straight line, with a at -∞ and k at -0."""
    problem = {
        "data": {"x": np.arange(1.0, 9), "y": 5 * (1 - np.exp(-0.1 * np.arange(1, 9)))},
        "variables": {"a": -1e3, "k": -4e-4},
        "fit": "y ~ a*(1 - exp(-k*x))",
    }
    with taking(path):
        result = qnopt.solve(problem, "gauss-newton")
    assert (result.status, result.variables) == ("optimal", pytest.approx({"a": 5, "k": 0.1}))


@each_path
@few
@given(seeds)
def test_a_variable_that_belongs_on_its_bound_is_reported_there(path, seed):
    _, result = hard.solved(hard.belongs_on_its_bound, seed, path, by_auto=True)
    assert result.variables["y"] == pytest.approx(0, abs=1e-2)
    assert result.variables["x"] == pytest.approx(1 + result.variables["y"])


@each_path
def test_the_tip_of_a_norm_is_a_strict_minimum(path):
    with taking(path):
        result = qnopt.solve({"variables": {"x[1..3]": [1, -2, 3]}, "minimize": "norm(x)"})
    assert (result.status, result.checks.curvature) == ("optimal", "strict")
    assert result.objective < 1e-12


def test_so_is_the_tip_of_a_long_norm():
    result = qnopt.solve({"variables": {"x[i in 1..3000]": "sin(i)"}, "minimize": "norm(x)"})
    assert (result.status, result.checks.curvature) == ("optimal", "strict")


def test_a_spike_of_a_mixture_on_one_row_is_no_optimum():
    problem = {
        "data": {"w": [50, 52, 54, 56, 58, 76, 78, 80, 82, 84]},
        "variables": {"p": 0.1, "m[1..2]": [50, 67], "s[1..2]": [1e-20, 12.77]},
        "define": {"bell[k in 1..2, i in 1..10]": "exp(-(w[i] - m[k])^2/(2*s[k]^2))/s[k]"},
        "maximize": "sum(log(p*bell[1] + (1 - p)*bell[2]))",
    }
    assert qnopt.solve(problem, "newton", max_iterations=30).status not in hard.CLAIMS


def test_an_optimum_with_dust_in_it_is_accepted_at_once():
    problem = {"variables": {"x": 4e-31, "y": 2}, "minimize": "1 + x^2 + (y - 2)^2"}
    result = qnopt.solve(problem | {"constraints": ["x + y == 2"]}, "interior-point")
    assert (result.status, result.iterations) == ("optimal", 0)


def test_a_verdict_that_runs_out_of_time_says_what_is_unchecked(monkeypatch):
    def late(self, share=1.0):
        raise OutOfTime

    monkeypatch.setattr(effort.Effort, "take_step", late)
    result = qnopt.solve({"variables": ["x", "y"], "minimize": "1 + (x + y - 1)^2"})
    assert result.status == "time_limit" and "unfinished" in result.message
    assert np.isclose(result.objective, 1)

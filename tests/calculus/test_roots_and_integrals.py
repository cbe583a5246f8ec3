"""Roots and integrals where they are hard, and among the other features."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt
from qnopt.model.model import Model


def value(formula, a=1.0):
    model = Model(qnopt.load({"variables": {"a": a}, "minimize": formula}))
    return model.at(model.start).objective


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(-9, 9), st.floats(-5, 0), st.booleans())
def test_a_peak_of_any_width_and_place_is_not_missed(decades, narrowness, is_finite):
    centre = 10**decades
    width = centre * 10**narrowness
    ends = f"{-40 * centre}, {70 * centre}" if is_finite else "-inf, inf"
    found = value(f"integral(exp(-((x - a)/{width})^2), x, {ends})", centre)
    assert found == pytest.approx(width * np.sqrt(np.pi), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("integral(a*x^4*exp(x)/(exp(x) - 1)^2, x, 0, inf)", 4 * np.pi**4 / 15),
        ("integral(a*x^4*exp(x)/(exp(x) - 1)^2, x, 0, 2000)", 4 * np.pi**4 / 15),
        ("integral(a*log(x), x, 0, 1)", -1),
        ("integral(a*x^-0.8, x, 0, 1)", 5),
        ("integral(a*x^-1.2, x, inf, 1)", -5),
        ("integral(sin(200*a*x)^2, x, 0, pi)", np.pi / 2),
        ("integral(abs(sin(a*x)), x, 0, 3*pi)", 6),
        ("integral(interp(x, [0, 1, 3], [0, a, 0]), x, 0, 5)", 1.5),
        ("integral(2, x, a, 4)", 6),
        ("root(u^3 - 3*u + 18*a == 0, u, 1)", -3),
        ("root(log(u) == -30*a, u, 0)", np.exp(-30)),
        ("root(tanh(u - 1e6) == 0.5*a, u, 0)", 1e6 + np.arctanh(0.5)),
        ("root(u - a, u, 5) + root(a == 2*u, u, a)", 1.5),
    ],
)
def test_hard_values(formula, wanted):
    assert value(formula) == pytest.approx(wanted, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "formula",
    [
        "integral(a/x, x, 0, 1)",
        "integral(a/x, x, 1, inf)",
        "integral(a/(x - 0.5)^2, x, 0, 1)",
        "integral(a/(x - 0.5), x, 0, 1)",
        "integral(exp(a*x), x, 0, inf)",
        "integral(sin(a*x), x, 0, inf)",
        "integral(sqrt(a - x), x, 0, 2)",
        "root(u^2 + a == 0, u, 1)",
        "root(a/(u - 2) == 0, u, 1)",
        "root(sign(u - a) == 0.5, u, 0)",
    ],
)
def test_what_does_not_exist_is_undefined(formula):
    assert np.isnan(value(formula))


def test_the_message_at_the_start_names_the_formula_and_the_row():
    problem = {"data": {"c": [1, 4, -1]}, "variables": {"a": {"start": 1, "lower": 0.5}}}
    result = qnopt.solve(problem | {"minimize": "sum(root(u^2 == a*c, u, 1))"})
    assert result.status == "undefined"
    assert "root(u^2 == a*c, u, 1) is undefined" in result.message and "row 3" in result.message


def test_a_root_follows_its_branch():
    """Newton's method from 0.5 would leave for another root of sin(u − a)."""
    model = Model(qnopt.load({"variables": {"a": 0.5}, "minimize": "root(sin(u - a), u, 0.5)"}))
    for a in np.linspace(0.5, 9, 20):
        assert model.at(np.array([a])).objective == pytest.approx(a)


def test_a_bound_name_hides_a_column_and_the_users_own_root_wins():
    problem = {
        "data": {"t": [1, 2, 3], "y": [1, 4, 9]},
        "define": {"root(a, b, c)": "a + b*c", "area(t)": "integral(k*t, t, 0, t)"},
        "fit": "y ~ root(0, t, 0) + area(t)",
    }
    result = qnopt.solve(problem, predict={"t": [5]})
    assert result.predictions["value"] == pytest.approx([25])


def test_they_serve_recurrences_differential_equations_and_workers():
    problem = {
        "variables": {"k": {"start": 1, "lower": 0.1}},
        "define": {"z[1]": 8, "z[i in 2..3]": "root(k*u^3 == z[i-1], u, 1)"},
        "odes": {"dy/dt": "-root(u + u == k*y, u, 0)", "y(0)": "integral(x, x, 0, 2)"},
        "minimize": "(y(1) - 2/e)^2",
        "report": {"last": "z[3]"},
    }
    loaded = qnopt.load(problem)
    result = qnopt.solve(loaded)
    assert result.variables["k"] == pytest.approx(2)
    assert result.report["last"] == pytest.approx((4 ** (1 / 3) / 2) ** (1 / 3))
    assert qnopt.solve(pickle.loads(pickle.dumps(loaded))).variables == pytest.approx({"k": 2})


def test_starts_are_searched_and_sensitivities_pass_through():
    x = np.linspace(1e-4, 5e-3, 25)
    problem = {
        "parameters": {"c": 2},
        "data": {"x": x, "y": 7 * (1 - np.exp(-900 * x)) / 900},
        "fit": "c*y ~ root(u == c*a*integral(exp(-k*t), t, 0, x), u, 0)*c/2",
    }
    result = qnopt.solve(problem, sensitivity=True)
    assert result.variables == pytest.approx({"a": 7, "k": 900})
    assert result.sensitivities["c"].variables == pytest.approx({"a": -3.5, "k": 0}, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("root(a == 1, u, 0)", "does not have u"),
        ("root(u <= a, u, 0)", "needs an equation"),
        ("root(u == a, 2, 0)", "is its unknown"),
        ("integral(x, x, 0)", "takes 4 arguments"),
        ("integral(if(x^2 < a, 1, 0), x, 0, 3)", "jumps at a place that moves"),
    ],
)
def test_refusals(formula, cause):
    with pytest.raises(qnopt.ProblemError, match=cause):
        qnopt.load({"variables": {"a": 1, "u": 1, "x": 1}, "minimize": formula})

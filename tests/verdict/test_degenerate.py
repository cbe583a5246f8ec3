"""The verdict where the Hessian says too little. What is right follows from the formulas' form."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt

METHODS = ["newton", "bfgs", "lbfgs", "sr1", "oda-sqp", "oda-bfgs", "interior-point"]


def minimize(formula, variables, method=None, constraints=(), large=False, **options):
    if large:
        formula, variables = f"{formula} + sum((q - 1)^2)", {**variables, "q[1..400]": 0}
    problem = {"variables": variables, "minimize": formula, "constraints": list(constraints)}
    return qnopt.solve(problem, method, **{"max_iterations": 40, **options})


@st.composite
def powers_in_bent_coordinates(draw, first_powers):
    """(x, y, z) -> (u, v, w) is one to one, so an odd power of one leaves no local minimum."""
    bend = st.sampled_from(["", " - 1", " + 2*{}", " - {}^2", " - sin({})"])
    coordinates = ["x + 0.7", "y" + draw(bend).format("x"), "z" + draw(bend).format("y")]
    powers = [draw(st.sampled_from(each)) for each in (first_powers, [2, 4], [2, 4])]
    terms = [
        f"{draw(st.sampled_from([0.01, 1, 100]))}*({u})^{power}"
        for u, power in zip(draw(st.permutations(coordinates)), powers, strict=True)
    ]
    start = {name: draw(st.sampled_from([0, 1, -1, 2.7])) for name in "xyz"}
    return " + ".join([*terms, draw(st.sampled_from(["0", "2", "1000"]))]), start


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(powers_in_bent_coordinates([3, 5]), st.sampled_from(METHODS))
def test_an_odd_power_is_never_at_its_optimum(problem, method):
    assert minimize(*problem, method).status not in ("optimal", "asymptotic")


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(powers_in_bent_coordinates([2, 4]))
def test_even_powers_are(problem):
    result = minimize(*problem, max_iterations=300)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(float(problem[0].split()[-1]), abs=1e-8)


NO_MINIMUM = {
    "beside a stiff variable": ("y^3 + 100*(x - 1)^2", {"x": 0.3, "y": 2.7}, []),
    "beside an unused one": ("(y - 1)^3 + 1000", {"x": -1, "y": 2.7}, []),
    "in a bent quartic valley": ("(x - sin(y))^3 + y^4", {"x": 1, "y": 0}, []),
    "on the inflection itself": ("100*(x - 1)^3 + 0.01*(y + 0.7)^4 + 1000", {"x": 1, "y": 1}, []),
    "only along the constraint": ("x*y + 2", {"x": 1, "y": 1}, ["y == x^2"]),
    "on a line that pushes": ("(x + 0.7)^5 + (y - x) + 2", {"x": 2.7, "y": -1}, ["y == x"]),
    "beside a level line": ("(z + 2*x)^3 + y^4", {"x": 0.3, "y": 2.7, "z": 1}, []),
    "a multiplier of rounding": (
        "(x - 1 + 2*y)^3 + y^2",
        {"x": 0, "y": 1},
        ["x - 1 + 2*y <= 0"],
    ),
}


@pytest.mark.parametrize(
    ("method", "large"), [("auto", False), ("interior-point", False), ("interior-point", True)]
)
@pytest.mark.parametrize("case", NO_MINIMUM)
def test_an_inflection_is_no_optimum(case, method, large):
    formula, start, constraints = NO_MINIMUM[case]
    result = minimize(formula, start, method, constraints, large)
    assert result.status in ("unbounded", "iteration_limit", "stalled")


@pytest.mark.parametrize(
    ("formula", "method"),
    [
        ("100*log(1 + exp(y)) + 2", "lbfgs"),
        ("exp(y - 1) + 100*x^4 + 1000", "lbfgs"),
        ("100*exp(-(y + 0.7)^2) + x^2 + 2", "oda-sqp"),
    ],
)
def test_a_tail_beside_other_variables_is_asymptotic(formula, method):
    result = minimize(formula, {"x": 0.3, "y": 0.3, "z": 1}, method, max_iterations=200)
    assert (result.status, result.diagnosis.names) == ("asymptotic", ("y",))


def test_an_unused_variable_makes_no_drift():
    result = minimize("0.01*(x + 0.7)^2 + 2", {"x": 1, "y": 0.3}, "bfgs")
    assert (result.status, result.variables["x"]) == ("optimal", pytest.approx(-0.7))


@pytest.mark.parametrize("ulps", [-8, 8])
@pytest.mark.parametrize("formula", ["1/(x - 2.5)", "log(abs(x - 2.5))", "1/log(x/2.5)"])
def test_the_last_digits_before_a_pole_are_no_optimum(formula, ulps):
    result = minimize(formula, {"x": 2.5 + ulps * math.ulp(2.5)}, "newton", max_iterations=0)
    assert result.status != "optimal"


def test_a_narrow_well_far_from_zero_is_one():
    result = minimize("-exp(-(t - 1700000000.3)^2)", {"t": 1.7e9})
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1))


def test_a_constraint_that_is_only_met_by_rounding_holds_nothing_back():
    assert minimize("x^2", {"x": 19}, None, ["tanh(x) >= 1"]).status != "optimal"


def test_huge_slopes_do_not_excuse_a_violation():
    variables = {"x": {"start": 1, "lower": 0}, "y": {"start": 0.3, "lower": 0}}
    result = minimize("x + y", variables, None, ["sqrt(y)/x <= 2"])
    x, y = result.variables.values()
    assert result.status != "optimal" or math.sqrt(y) / x <= 2 + 1e-6


@pytest.mark.parametrize(
    ("formula", "start", "constraints"),
    [
        ("x^2 + exp(x) + cos(atan(y)^2)", {"x": 2.7, "y": 10}, ["exp(y + 3) >= 1"]),
        ("x^2 - x*y", {"x": 0.3, "y": 0.3}, ["exp(y) >= 2"]),
        ("tanh(atan(y^0.5)) + y^4 + sin(y)", {"x": 0.3, "y": 1}, []),
        ("3*x^3 + x - y", {"x": 10, "y": {"start": 2.7, "lower": 0}}, ["(y + 3)*y^2 == 0"]),
    ],
)
def test_overflow_ends_in_a_verdict(formula, start, constraints):
    result = minimize(formula, start, None, constraints, max_iterations=150)
    assert result.status != "optimal" or result.checks.feasibility <= 1e-8


def test_a_residual_with_an_infinite_slope_has_no_standard_errors():
    variables = {"x": {"start": 0, "lower": -2, "upper": 3}, "y": {"start": 10, "lower": 0}}
    result = qnopt.solve({"variables": variables, "residuals": ["1000 + tanh(y)", "sqrt(x + y)"]})
    assert all(math.isnan(error) for error in result.standard_errors.values())
    assert result.warnings


def fit(model, t, y, method="auto", **variables):
    problem = {"data": {"t": t, "y": y}, "variables": variables, "fit": f"y ~ {model}"}
    return qnopt.solve(problem, method=method)


def test_a_fit_that_drifts_along_a_curve_is_asymptotic():
    """A sine comes ever closer to a parabola as a grows and b shrinks."""
    t = np.linspace(-2, 2, 21)
    result = fit("a*cos(b*t) + d", t, t**2 + 0.02 * t**4, a=-1, b=1, d=1)
    assert (result.status, set(result.diagnosis.names)) == ("asymptotic", {"a", "d"})


def test_a_drift_along_a_bent_valley_is_followed_to_its_limit():
    """As b goes to 0 the curve becomes a parabola, which bends less than any cosine."""
    t = np.linspace(-2, 2, 21)
    problem = {"data": {"t": t, "y": t**2 + 0.02 * t**4}, "variables": {"a": -1, "b": 1, "d": 1}}
    result = qnopt.solve(problem | {"minimize": "sum((a*cos(b*t) + d - y)^2)"})
    _, (parabola,), *_ = np.polyfit(t**2, problem["data"]["y"], 1, full=True)
    assert (result.status, result.objective) == ("asymptotic", pytest.approx(parabola, rel=1e-4))


@pytest.mark.parametrize("start", [2, 2.3])
@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "oda-bfgs", "newton"])
def test_a_drift_ends_on_the_floor_of_its_valley(method, start):
    """b hardly matters far out. The line's residuals must still meet the normal equations."""
    t = np.linspace(1, 3, 21)
    y = t + 0.1 * t**2
    result = fit("a*t + d + sqrt(1 + t/b)", t, y, method, a=1, b=start, d=1)
    a, b, d = (result.variables[name] for name in "abd")
    residuals = a * t + d + np.sqrt(1 + t / b) - y
    assert result.status == "asymptotic"
    assert [residuals.sum(), residuals @ t] == pytest.approx([0, 0], abs=1e-11)


def test_a_crawl_along_a_drift_is_not_optimal():
    """Rounding decides whether SR1 gets far enough for the drift to show."""
    t = np.linspace(1, 3, 21)
    result = fit("a*t + d + sqrt(1 + t/b)", t, t + 0.1 * t**2, "sr1", a=1, b=2, d=1)
    assert result.status in ("asymptotic", "iteration_limit") and result.variables["b"] > 1e3


def test_a_fit_whose_optimum_is_far_and_ill_determined_is_not():
    t = np.linspace(0.1, 5, 30)
    result = fit("a*t/(b + t)", t, 1e5 * t / (1e5 + t), a=1, b=1)
    assert (result.status, result.variables["b"]) == ("optimal", pytest.approx(1e5, rel=1e-3))


def test_a_peak_of_no_height_does_not_drift():
    t = np.linspace(0, 4, 21)
    height = {"start": 1, "lower": 0}
    result = fit("a*exp(-(t - b)^2) + d", t, (t - 2) ** 2, a=height, b=2.1, d=0)
    assert result.status == "optimal"

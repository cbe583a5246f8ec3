"""Differential equations, against closed forms."""

import math

import numpy as np
import pytest
from command_line import example, run
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

import qnopt
from qnopt.dynamics.trajectories import Trajectories
from qnopt.model.model import Model

DECAY = {"dy/dt": "-k*y", "y(0)": 1}


def point_of(odes, formula, starts=None, **sections):
    problem = {"variables": starts or {"k": 0.5}, "odes": odes, "minimize": formula}
    model = Model(qnopt.load(problem | sections))
    return model.at(model.start)


@pytest.mark.parametrize(
    ("odes", "formula", "exact"),
    [
        (DECAY, "y(3) + y(0)", "exp(-3*k) + 1"),
        (DECAY, "sum(log(y([9, 1, 1, 20])))", "-31*k"),
        (DECAY, "y(4*k)", "exp(-4*k^2)"),
        (DECAY, "y(2*k)*y(1) + y(k)", "exp(-2*k^2 - k) + exp(-k^2)"),
        (DECAY | {"flow": "k*y + t"}, "flow(2)", "k*exp(-2*k) + 2"),
        ({"dy/dx": "k*y*(1 - y)", "y(-1)": "k/5"}, "y(6)", "1/(1 + (5/k - 1)*exp(-7*k))"),
        ({"dy/dt": "-y", "y(k)": 2}, "y(3)", "2*exp(k - 3)"),
        ({"dx/dt": "v", "dv/dt": "-k^2*x", "x(0)": 1, "v(0)": 0}, "x(60)", "cos(60*k)"),
        ({"dy/dt": "-1e7*(y - sin(k*t)) + k*cos(k*t)", "y(0)": 1}, "y(5)", "sin(5*k)"),
        (DECAY | {"y(2)": "y + k"}, "y(2) + 3*y(1.9)", "exp(-2*k) + k + 3*exp(-1.9*k)"),
        (
            DECAY | {"y(s in [0, 1])": "y + s + 1", "y(1)": "y + 2"},
            "y(2)",
            "2*exp(-2*k) + 4*exp(-k)",
        ),
        (DECAY | {"y(3*k)": "2*y + t"}, "y(4)", "2*exp(-4*k) + 3*k*exp(-k*(4 - 3*k))"),
        ({"dy/dt": "if(t < 2, k, 0) - y", "y(0)": 0}, "y(3)", "k*(1 - exp(-2))*exp(-1)"),
        ({"dy/dt": "if(t < 3*k, t, 0)", "y(0)": 0}, "y(3)", "4.5*k^2"),
        ({"dy/dt": "if(mod(t, 24) < 2, k, 0)", "y(0)": 0}, "y(73)", "7*k"),
        ({"dy/dt": "k*max(sin(t), 0)", "y(0)": 0}, "y(5*pi)", "6*k"),
        ({"dy/dt": "interp(t, [1, 2, 4], [0, k^2, 1])", "y(0)": 0}, "y(5)", "1.5*k^2 + 2"),
        ({"dy/dt": "-min(y, k)", "y(0)": 1}, "y(3)", "k*exp(-(3 - (1 - k)/k))"),
        (
            {"dy[i in 1..3]/dt": "if(i > 1, k*y[i-1], 0) - k*y[i]", "y(0)": [1, 0, 0]},
            "y[3](2) + sum(y(1))",
            "2*k^2*exp(-2*k) + (1 + k + k^2/2)*exp(-k)",
        ),
        (
            {"dy[1..2]/dt": "[y[2], -k^2*y[1]]", "y[1](0)": 0, "y[2](0)": "k"},
            "sum(y[1](i) for i in 1..2)",
            "sin(k) + sin(2*k)",
        ),
        (
            {"dy[s in ['a', 'b']]/dt": "-k*y[s]", "y(0)": {"b": 2, "a": 1}, "y['b'](1)": 5},
            "sum(y[['b', 'a', 'b']]([0.5, 2, 2]))",
            "2*exp(-k/2) + exp(-2*k) + 5*exp(-k)",
        ),
    ],
)
def test_value_slope_and_curvature(odes, formula, exact):
    found, wanted = point_of(odes, formula), point_of(DECAY, exact)
    is_smooth = "min(" not in str(odes)  # a kink in a state is resolved by the mesh alone
    assert found.objective == pytest.approx(wanted.objective, rel=1e-6)
    assert_allclose(found.gradient, wanted.gradient, rtol=1e-6 if is_smooth else 1e-3, atol=1e-12)
    if is_smooth:
        assert_allclose(found.hessian(), wanted.hessian(), rtol=1e-6, atol=1e-6)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_a_linear_system_agrees_with_the_matrix_exponential(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(3, 3)) - np.diag(10 ** random.uniform(-1, 4, 3))
    start, weights, time = random.normal(size=3), random.normal(size=3), random.uniform(0.1, 5)
    point = point_of(
        {"dy[1..3]/dt": "A @ y", "y(0)": "x"},
        f"dot(w, y({time}))",
        {"x": start},
        parameters={"A": matrix, "w": weights},
    )
    slopes = weights @ expm(matrix * time)
    assert_allclose(point.gradient, slopes, atol=1e-7 * np.abs(slopes).max() + 1e-12)
    assert point.objective == pytest.approx(slopes @ start, abs=1e-6 * np.abs(slopes).sum() + 1e-12)


def test_a_fit_has_the_errors_and_intervals_of_its_closed_form():
    t = np.array([3, 0.5, 1, 1, 2, 5, 8])
    shared = {
        "data": {"t": t, "y": 4 * np.exp(-0.4 * t) + 0.1 * np.cos(9 * t)},
        "parameters": {"scale": 1},
        "variables": {"k": 1, "a": 1},
    }
    odes = {"dy/dt": "-scale*k*y", "y(0)": "a"}
    found, wanted = (
        qnopt.solve(shared | each, intervals=True, sensitivity=True)
        for each in (
            {"odes": odes, "fit": "y ~ y(t)", "report": {"late": "y(10)"}},
            {"fit": "y ~ a*exp(-scale*k*t)", "report": {"late": "a*exp(-10*scale*k)"}},
        )
    )
    assert found.status == "optimal"
    for field in ("variables", "report", "standard_errors"):
        assert getattr(found, field) == pytest.approx(getattr(wanted, field), rel=1e-6)
    for name, ends in wanted.intervals.items():
        assert_allclose(found.intervals[name], ends, rtol=1e-5)
    assert found.sensitivities["scale"].variables["k"] == pytest.approx(-found.variables["k"])


def test_the_shortest_time_with_a_free_switch():
    """Full thrust and then full brake cover 4 in the time 4."""
    odes = {"dx/dt": "v", "dv/dt": "if(t < turn, 1, -1)", "x(0)": 0, "v(0)": 0}
    problem = {
        "variables": {"turn": {"start": 1, "lower": 0}, "T": {"start": 3, "lower": 0}},
        "odes": odes,
        "minimize": "T",
        "constraints": ["x(T) == 4", "v(T) == 0"],
    }
    assert qnopt.solve(problem).variables == pytest.approx({"turn": 2, "T": 4})
    assert qnopt.solve(problem, multistart=2, jobs=2).objective == pytest.approx(4)


@pytest.mark.parametrize(
    ("odes", "formula", "words"),
    [
        ({"dy/dt": "-k*y"}, "y(1)", r"y has no value at the start.*\n.*y\(0\)"),
        (DECAY | {"dz/dt": "y", "z(1)": 0}, "z(2)", r"z has no value at the start.*\n.*z\(0\)"),
        ({"dy[1..2]/dt": "-y", "y[1](0)": 1}, "y[1](1)", r"y\[2\] has no value"),
        (DECAY, "sum(y([1, -2]))", r"y is read at t = -2 \(row 2\), before the start at 0"),
        (DECAY, "y", "read a state at a time"),
        (DECAY, "y(1, 2)", "takes one time"),
        (DECAY, "[k][1](2)", "operator is missing"),
        (DECAY | {"dz/dx": 1}, "y(1)", "the time is t in the first rate, but x"),
        (DECAY | {"z(0)": 1}, "y(1)", "'z' is not a state"),
        (DECAY | {"y(y)": 1}, "y(1)", "cannot depend on y"),
        (DECAY | {"a": "b", "b": "a"}, "y(1)", "defined through itself"),
        ({"dy/dt": "-y(t - 1)", "y(0)": 1}, "y(1)", "delays are not taken"),
        ({"dy/dt": "[y, y]", "y(0)": 1}, "y(1)", "its rate is a vector"),
        ({"d2y/dt2": "-y"}, "k", "second derivative"),
        ({"dy/dt": "-c*y", "y(0)": 1}, "y(1)", "unknown name 'c'"),
    ],
)
def test_refusal(odes, formula, words):
    with pytest.raises(qnopt.ProblemError, match=words):
        point_of(odes, formula)


@pytest.mark.parametrize(
    ("rate", "words"),
    [("k*y^2", "y blows up at t = 2"), ("-1 + 0*k*sqrt(y)", "y has no finite rate at t = ")],
)
def test_a_solution_that_ends_names_the_state_and_the_time(rate, words):
    odes = {"dy/dt": rate, "y(0)": 1}
    result = qnopt.solve(
        {"variables": {"k": 0.5}, "odes": odes, "minimize": "y(9)"}, fix={"k": 0.5}
    )
    assert result.status == "undefined" and words in result.message


def test_an_answer_that_the_other_integrator_does_not_confirm_is_refined_or_not_claimed(
    monkeypatch,
):
    problem = {"variables": {"k": 1}, "odes": DECAY, "minimize": "(y(2) - 0.5)^2"}
    monkeypatch.setattr(Trajectories, "disagreement", lambda self, x: 1e-3 * (self.level == 0))
    assert qnopt.solve(problem).variables["k"] == pytest.approx(math.log(2) / 2)
    monkeypatch.setattr(Trajectories, "disagreement", lambda self, x: 1e-3)
    assert qnopt.solve(problem).diagnosis.code == "unconfirmed"


def test_chaos_is_not_claimed():
    lorenz = {"dx/dt": "10*(y - x)", "dy/dt": "x*(28 - z) - y", "dz/dt": "x*y - 8/3*z"}
    odes = lorenz | {"x(0)": 1, "y(0)": 1, "z(0)": 20}
    result = qnopt.solve({"variables": {"a": 0}, "odes": odes, "minimize": "(a - x(45))^2"})
    assert result.status != "optimal" and "six digits" in result.message


def test_a_refined_mesh_keeps_the_steps_that_came_before():
    result = run("solve", example("steering"), "--json").json
    assert result["history"][0]["objective"] == 0  # at the start, with no force
    assert len(result["history"]) == result["iterations"] + 1 > 1
    assert "shift" in result["history"][1]

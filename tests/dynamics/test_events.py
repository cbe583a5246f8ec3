"""State events, sliding and steady states, against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnopt
from qnopt.model.model import Model

DECAY = {"dy/dt": "-k*y", "y(0)": 1}
BALL = {"dh/dt": "v", "dv/dt": -2, "h(0)": 1, "v(0)": 0, "v(when h <= 0)": "-k*v"}
FILLING = {"dy/dt": "if(t < 0, 1, 3) - k*y", "y(-inf)": 0}


def point_of(odes, formula):
    model = Model(qnopt.load({"variables": {"k": 0.5}, "odes": odes, "minimize": formula}))
    return model.at(model.start)


def assert_has_closed_form(odes, formula, exact):
    found, wanted = point_of(odes, formula), point_of(DECAY, exact)
    assert found.objective == pytest.approx(wanted.objective, rel=1e-6)
    assert_allclose(found.gradient, wanted.gradient, rtol=1e-6, atol=1e-9)
    assert_allclose(found.hessian(), wanted.hessian(), rtol=1e-6, atol=1e-6)


def held(odes, formula):
    problem = {"variables": {"k": 0.5}, "odes": odes, "minimize": formula}
    return qnopt.solve(problem, fix={"k": 0.5})


@pytest.mark.parametrize(
    ("odes", "formula", "exact"),
    [
        (BALL, "h(1.7)", "2*k*0.7 - 0.7^2"),
        (BALL, "h(2.2)", "2*k^2*(1.2 - 2*k) - (1.2 - 2*k)^2"),
        (DECAY | {"y(when y <= 0.5)": 1}, "y(5)", "8*exp(-5*k)"),
        (DECAY | {"y(when y <= k)": "y + t"}, "y(2)", "(1 - log(k)/k^2)*exp(-2*k)"),
        (DECAY | {"y(when t >= 4*k)": "y + 1"}, "y(3)", "exp(-3*k) + exp(-k*(3 - 4*k))"),
        (DECAY | {"y(when y <= 0.5 and t > 2)": 1}, "y(3)", "exp(-k)"),
        (DECAY | {"y(when y <= 2)": 7}, "y(3)", "exp(-3*k)"),
        (DECAY | {"y(1)": "y + 2", "y(when y > 2)": "y*k"}, "y(2)", "k*(exp(-k) + 2)*exp(-k)"),
        ({"dy/dt": "if(y < 1, k, k^2)", "y(0)": 0}, "y(5)", "1 + k^2*(5 - 1/k)"),
        (
            {"dy[i in 1..2]/dt": "i*k", "y(0)": [0, 0], "y[i in 1..2](when y[i] >= 1)": 0},
            "y[1](2.7) + y[2](2.7)",
            "8.1*k - 3",
        ),
    ],
)
def test_derivatives_pass_through_the_time_of_an_event(odes, formula, exact):
    assert_has_closed_form(odes, formula, exact)


def test_jumps_at_one_event_use_the_values_before_it():
    """Two equal masses collide at t = 1/(k + 1), and exchange their speeds."""
    odes = {"da/dt": "u", "db/dt": "w", "du/dt": 0, "dw/dt": 0}
    odes |= {"a(0)": 0, "b(0)": 1, "u(0)": "k", "w(0)": -1}
    odes |= {"u(when a >= b)": "w", "w(when b <= a)": "u"}
    assert_has_closed_form(odes, "a(3) + b(3)^2", "-2 + 9*k^2")


def test_events_that_pile_up_name_their_condition():
    """The bounces end at t = 1 + 2k/(1 - k)."""
    result = held(BALL, "h(5)")
    assert result.status == "undefined"
    assert "h <= 0 pile up" in result.message and "t = 3" in result.message


@pytest.mark.parametrize(
    ("odes", "formula", "exact"),
    [
        ({"dx/dt": "v", "dv/dt": "-k*sign(v)", "x(0)": 0, "v(0)": 1}, "x(9) + v(9)", "0.5/k"),
        ({"dv/dt": "t - k*sign(v)", "v(0)": 0}, "v(0.3) + v(2)", "(2 - k)^2/2"),
        ({"dy/dt": "if(y < k*t, 2, -1)", "y(0)": 1}, "y(4)", "4*k"),
        # Each swing is shorter by 2k, until the spring is weaker than the friction.
        (
            {"dx/dt": "v", "dv/dt": "-x - k*sign(v)", "x(0)": 3.2, "v(0)": 0},
            "x(4) + x(20)",
            "-k + (3.2 - 3*k)*cos(4) + 6*k - 3.2",
        ),
    ],
)
def test_dry_friction_sticks_and_slides(odes, formula, exact):
    assert_has_closed_form(odes, formula, exact)


HEATER = {"heat": "if(y < 1, 5, 0)", "dy/dt": "heat - k^2*y", "y(0)": 0}
BLOCK = {"friction": "2*sign(v)", "dv/dt": "k*t - friction", "v(0)": 0}


@pytest.mark.parametrize(
    ("odes", "formula", "exact"),
    [
        (HEATER, "heat(0.1) + heat(9)", "5 + k^2"),
        (HEATER, "heat(inf)", "k^2"),
        (HEATER | {"is_off": "if(2*y >= 2, 1, 0)"}, "is_off(9)", "1 - k^2/5"),
        (HEATER | {"dy/dt": "heat - k^2*min(y, 3)"}, "heat(9)", "k^2"),
        (HEATER | {"y(9)": 0}, "heat(8) + heat(9)", "k^2 + 5"),
        (BLOCK, "friction(3) + friction(6)", "3*k + 2"),
        (BLOCK | {"dx/dt": "v", "x(0)": 0, "dc/dt": 1, "c(0)": 0}, "friction(3) + x(3)", "3*k"),
        (BLOCK | {"dc/dt": "-k*c", "c(0)": 1e-20}, "friction(3)*c(3)*1e20", "3*k*exp(-3*k)"),
        (BLOCK | {"dv/dt": "k + t - friction"}, "friction(0) + friction(1)", "2*k + 1"),
    ],
)
def test_a_formula_that_slides_reads_the_mixture(odes, formula, exact):
    assert_has_closed_form(odes, formula, exact)


def test_the_friction_of_a_body_that_sticks_is_optimised_and_tabulated():
    problem = {"variables": {"k": 0.2}, "odes": BLOCK, "report": {"late": "v(8)"}}
    result = qnopt.solve(problem | {"minimize": "(friction(3) - 1.5)^2"}, trajectory=True)
    assert result.status == "optimal" and result.variables["k"] == pytest.approx(0.5)
    course = result.trajectory
    assert_allclose(course["friction"], np.minimum(course["t"] / 2, 2), atol=1e-6)


def test_a_trajectory_ends_soon_after_the_states_rest():
    """The state is within a millionth of its rest at t = 27.6."""
    problem = {"variables": {"k": 1}, "odes": DECAY, "minimize": "(k - 0.5)^2 + y(inf)"}
    assert 27 < qnopt.solve(problem, trajectory=True).trajectory["t"][-1] < 32


@pytest.mark.parametrize(
    ("odes", "formula", "exact"),
    [
        (FILLING, "y(-5) + y(2)", "(4 - 2*exp(-2*k))/k"),
        (FILLING, "y(inf)", "3/k"),
        ({"dy/dt": "1 - k*y", "y(-inf)": 0, "y(1)": "y + 1"}, "y(3)", "1/k + exp(-2*k)"),
        ({"dy/dt": "1e-6*y*(k - y^2)", "y(0)": 0.01}, "y(inf)", "sqrt(k)"),
        ({"dy/dt": "y*(k - y^2)", "y(0)": -3}, "y(inf)", "-sqrt(k)"),
        (
            {"da/dt": "b - k*a", "db/dt": "k*a - b", "a(0)": "k", "b(0)": 2},
            "a(inf)",
            "(k + 2)/(k + 1)",
        ),
        (DECAY | {"dz/dt": "y^2", "z(0)": 0}, "z(inf)", "0.5/k"),
        ({"dx/dt": "v", "dv/dt": "-k*sign(v)", "x(0)": 0, "v(0)": 1}, "x(inf)", "0.5/k"),
    ],
)
def test_a_state_at_rest(odes, formula, exact):
    assert_has_closed_form(odes, formula, exact)


@pytest.mark.parametrize(
    ("odes", "formula"),
    [
        ({"dy/dt": "k", "y(0)": 0}, "y(inf)"),
        ({"dy/dt": "k/(1 + t)", "y(0)": 0}, "y(inf)"),
        ({"dy/dt": "k*y", "y(-inf)": 1}, "y(1)"),
        ({"dy/dt": "v", "dv/dt": "-k*y", "y(0)": 1, "v(0)": 0}, "y(inf)"),
    ],
)
def test_where_there_is_no_rest_the_message_says_so(odes, formula):
    result = held(odes, formula)
    assert result.status == "undefined" and "does not come to rest" in result.message


def test_a_fit_of_states_at_rest_has_the_errors_of_its_closed_form():
    dose = np.array([0.1, 0.3, 1, 3, 10, 30])
    shared = {
        "data": {"dose": dose, "bound": 2 * dose / (1.5 + dose) + 0.03 * np.cos(9 * dose)},
        "variables": {"total": 1, "off": {"start": 1, "lower": 0.01}},
    }
    odes = {"dy[i in 1..6]/dt": "dose[i]*(total - y[i]) - off*y[i]", "y[i in 1..6](0)": 0}
    found = qnopt.solve(shared | {"odes": odes, "fit": "bound ~ y(inf)"})
    wanted = qnopt.solve(shared | {"fit": "bound ~ total*dose/(off + dose)"})
    assert found.status == "optimal"
    assert found.variables == pytest.approx(wanted.variables, rel=1e-6)
    assert found.standard_errors == pytest.approx(wanted.standard_errors, rel=1e-5)


def test_a_start_at_which_the_solution_blows_up_is_left():
    """The solution 1/(1 - kt) reaches t = 2 only with k < 1/2."""
    odes = {"dy/dt": "k*y^2", "y(0)": 1}
    result = qnopt.solve({"variables": {"k": 2}, "odes": odes, "minimize": "(y(2) - 4)^2"})
    assert result.status == "optimal" and math.isclose(result.variables["k"], 3 / 8, rel_tol=1e-6)
    assert any("blows up" in each.text for each in result.warnings)

"""Optima on kinks, against closed forms, linear programs and a search for a way down."""

import numpy as np
import pytest
from command_line import run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from kinked_problems import fault_of_linear, outcome_of_nonconvex
from numpy.testing import assert_allclose

import qnopt
from qnopt.graph.nodes import evaluate, in_order
from qnopt.graph.ranges import Interval, Ranges
from qnopt.rewrites.pieces import convex_entries

few = settings(max_examples=12, deadline=None, derandomize=True)
seeds = st.integers(0, 10**6)
LINE = {
    "data": {"t": [0, 1, 2, 3, 4], "y": [0, 1, 4, 9, 16]},
    "variables": {"a": 0, "b": 0},
    "minimize": "max(abs(y - (a + b*t)))",
}


def solve(formula, constraints=(), method=None, **starts):
    problem = {"variables": starts, "minimize": formula, "constraints": list(constraints)}
    return qnopt.solve(problem, method)


@few
@given(seeds)
def test_piecewise_linear_problems_agree_with_linprog(seed):
    assert fault_of_linear(seed) is None


@few
@given(seeds)
def test_there_is_no_way_down_from_an_optimum(seed):
    assert outcome_of_nonconvex(seed) in ("optimal", "infeasible")


@pytest.mark.parametrize(
    ("formula", "constraints", "starts", "objective"),
    [
        ("x^2 + y^2 - abs(x) - abs(y)", [], {"x": 0, "y": 0}, -0.5),
        ("abs(x) - 2*abs(x) + abs(x) + abs(x - 1)", [], {"x": -3}, 0),
        ("min(abs(x - 1), 2*abs(x + 4)) + 1", [], {"x": 0.3}, 1),
        ("abs(abs(x) - 1) + abs(y - abs(x))", [], {"x": 3, "y": -1}, 0),
        ("y + x/2", ["y == abs(x - 1)"], {"x": 4, "y": 0}, 0.5),
        ("x^2 + y^2", ["abs(x) + abs(y) == 2"], {"x": 3, "y": 0.1}, 2),
        ("max(0, 1 - x)", [], {"x": -7}, 0),
        ("max(0, 1 - x)^2 + abs(y)", [], {"x": -7, "y": 2}, 0),
        ("x*sign(x) + x/2", [], {"x": 2}, 0),
        ("if(x <= 1, -x, 0) + if(x > 1, 2*x - 3, 0)", [], {"x": -2}, -1),
        ("if(x > 0, abs(log(x)), 9)", [], {"x": 3}, 0),
        ("interp(x, [0, 1, 2, 5], [3, 1, 0.5, 4])", [], {"x": 0.2}, 0.5),
        ("sqrt(x^2 + y^2) + 0.6*x - 0.7*y", [], {"x": 1, "y": 2}, 0),
        ("sqrt(x^2 + y^2) + (x - 3)^2/2 + (y - 4)^2/2", [], {"x": 0, "y": 0}, 4.5),
        ("(x^2 + y^2)/2 - sqrt(x^2 + y^2)", [], {"x": 0, "y": 0}, -0.5),
        ("abs(x) - 2*x + x^2", [], {"x": {"start": 0, "lower": 0}}, -0.25),
        ("max(x, 0) - x/2 + x^2/4", [], {"x": {"start": 0, "upper": 0}}, 0),
        ("max(x, 0) + x + x^2", [], {"x": {"start": 0, "upper": 0}}, -0.25),
        ("y*abs(x) - y + y^2 + (x - 0.5)^2", [], {"x": 3, "y": {"start": 0, "lower": 0}}, -1 / 12),
    ],
)
def test_closed_form(formula, constraints, starts, objective):
    result = solve(formula, constraints, **starts)
    assert result.status == "optimal", result.message
    assert result.objective == pytest.approx(objective, abs=1e-8)


@pytest.mark.parametrize("constant", [1, 1e-12, 1e-24])
def test_a_norm_with_a_constant_term_has_no_tip(constant):
    """The least of √(u² + c) + s·u is √(c·(1 - s²))."""
    formula = f"sqrt((x - 1)^2 + (y - 2)^2 + {constant}) + 0.6*x"
    assert not qnopt.load({"variables": {"x": 0, "y": 0}, "minimize": formula}).kinks
    result = solve(formula, x=0, y=0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.6 + 0.8 * constant**0.5, abs=1e-13)


@pytest.mark.parametrize("gap", [1e-6, 1e-8])
def test_an_optimum_just_beside_a_tip_that_is_infeasible(gap):
    result = solve("sqrt((x - 1)^2 + y^2) + 0.6*x", x=0, y={"start": 1, "lower": gap})
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.6 + 0.8 * gap, abs=1e-10)


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("(x - 2)^2 + if(x > 1, 50, 0)", "x > 1"),
        ("(x - 2)^2 + if(x >= 1, 50, 0)", "x >= 1"),
        ("(x - 1)^2 + 30*(sign(x) + 1)", "sign(x)"),
    ],
)
def test_a_jump_is_named_and_is_no_optimum(formula, named):
    result = solve(formula, x=-1.5)
    assert result.status == "stalled" and "jump" in result.message and named in result.message
    assert result.objective < 1.001


def test_other_verdicts_speak_of_the_users_names():
    apart = solve("x + y", ["abs(x) + abs(y) <= 1", "x + y >= 3"], x=0.3, y=2)
    assert (apart.diagnosis.code, apart.diagnosis.names) == ("conflict", ("c1", "c2"))
    assert solve("abs(x - y) - x/2", x=1, y=0).status == "unbounded"
    one_side = solve("x", ["abs(x) >= 2"], x={"start": 0.5, "lower": -5, "upper": 1})
    assert one_side.status == "optimal" or one_side.diagnosis.code == "local_conflict"
    assert "<" + "kinks" not in repr([apart, one_side])


def test_the_rows_that_set_a_worst_case_error_are_named(tmp_path):
    """The best line for t² on 0..4 is 4t - 2, whose error alternates at the ends and the middle."""
    result = qnopt.solve(LINE)
    assert result.variables == pytest.approx({"a": -2, "b": 4})
    assert result.kinks[0].entries == ("row 1", "row 3", "row 5")
    assert result.history[-1].objective == pytest.approx(2) and len(result.history[-1].x) == 2
    assert qnopt.solve(LINE, from_=result).iterations == 0
    assert "at rows 1, 3, 5" in run("solve", write(tmp_path, repr(LINE))).words


def test_a_textbook_method_rewrites_nothing():
    assert qnopt.solve(LINE, "oda-sqp").status == "optimal"
    assert qnopt.solve(LINE, "oda-sqp", textbook=True, max_iterations=30).status != "optimal"


def test_an_inactive_kink_costs_no_step_and_keeps_the_errors():
    data = {"t": [1, 2, 3, 4], "y": [2.1, 3.9, 6.2, 7.8]}
    kinked, plain = (
        qnopt.solve({"data": data, "variables": {"a": 1}, "fit": f"y ~ {slope}*t"})
        for slope in ("abs(a)", "a")
    )
    assert kinked.iterations == plain.iterations and kinked.kinks is None
    assert kinked.standard_errors == pytest.approx(plain.standard_errors)


def test_standard_errors_are_withheld_on_a_kink():
    problem = {
        "data": {"y": [1, 2, 7, 9, 30]},
        "variables": {"mu": 0, "b": {"start": 1, "lower": 0}},
    }
    result = qnopt.solve(problem | {"loglikelihood": "sum(-log(2*b) - abs(y - mu)/b)"})
    assert result.variables == pytest.approx({"mu": 7, "b": 36 / 5})
    assert np.isnan(result.standard_errors["mu"]) and result.warnings[0].code == "on_kink"


def test_groups_of_coefficients_are_exactly_zero():
    """With an identity design the group lasso shrinks each group's norm by the penalty."""
    y = np.random.default_rng(1).normal(size=(12, 3))
    result = qnopt.solve(
        {
            "parameters": {"y": y, "penalty": 1.3},
            "variables": {"w": np.ones((12, 3))},
            "minimize": "sum((w - y)^2)/2 + penalty*sum(norm(w[g]) for g in 1..12)",
        },
        sensitivity=True,
    )
    lengths = np.linalg.norm(y, axis=1, keepdims=True)
    assert 2 < (lengths < 1.3).sum() == result.kinks[0].count < 10
    assert_allclose(result.variables["w"], y * np.maximum(1 - 1.3 / lengths, 0), rtol=1e-7)
    rates = result.sensitivities["penalty"].variables["w"]
    assert_allclose(rates, -y / lengths * (lengths > 1.3), atol=1e-7)


def test_sensitivities_on_a_kink_also_from_many_starts():
    problem = {
        "parameters": {"c": 0.5, "at": 2},
        "variables": {"x": 0, "y": 0},
        "minimize": "c*abs(x - 3) + 4*abs(y - at) + (x^2 + y^2)/2",
    }
    for starts in (0, 2):
        found = qnopt.solve(problem, sensitivity=True, multistart=starts).sensitivities
        assert found["c"].variables == pytest.approx({"x": 1, "y": 0})
        assert found["at"].variables == pytest.approx({"x": 0, "y": 1})
        assert [found["c"].objective, found["at"].objective] == pytest.approx([2.5, 2])


def test_a_broken_stick_through_many_rows():
    t = np.linspace(0, 10, 401)
    y = np.abs(t - 6) + 0.3 * np.cos(37 * t) - 3 * (t == 6)
    starts = {"a": 5, "b": -1, "c": 1, "knot": 4}
    fit = "y ~ a + b*t + c*max(t - knot, 0)"
    result = qnopt.solve({"data": {"t": t, "y": y}, "variables": starts, "fit": fit})

    def least(knot):
        columns = np.c_[np.ones_like(t), t, np.maximum(t - knot, 0)]
        return np.linalg.lstsq(columns, y)[1][0] / 2

    assert result.status == "optimal"
    assert result.objective <= min(map(least, np.linspace(5.5, 6.5, 201))) + 1e-9


@pytest.mark.parametrize(
    ("formula", "wanted"),
    [
        ("abs(x)", True),
        ("-abs(x)", False),
        ("-min(x, y)", True),
        ("exp(abs(x))^2", True),
        ("(abs(x) - 1)^2", False),
        ("abs(x)*y", True),
        ("abs(y)*x", False),
        ("-1/(1 + abs(x))", True),
        ("abs(x)/(y - 1)", False),
    ],
)
def test_which_kinks_are_pushed_the_convex_way(formula, wanted):
    problem = qnopt.load({"variables": {"x": 1, "y": {"lower": 0}}, "minimize": formula})
    assert [bool(each[0]) for each in convex_entries(problem, problem.kinks).values()] == [wanted]


@few
@given(st.lists(st.floats(-3, 3), min_size=6, max_size=6))
def test_a_range_holds_every_value(numbers):
    low, x, high = np.sort(np.reshape(numbers, (3, 2)), axis=0)
    formula = (
        "sum(x^2 - x^3 + x^-2 + x^-1 + 2^x + x^1.5 + x[1]^x[2] + x*x[1]/x[2] + log(x) + acos(x))"
        " + max(x) + if(x[1] > 0, sqrt(x[2]), cosh(x[1])) + sin(x[1]) + logsumexp(x)"
    )
    nodes = in_order([qnopt.load({"variables": {"x": [0, 0]}, "minimize": formula}).objective])
    found, values = Ranges({"x": Interval(low, high)}), evaluate(nodes, {"x": x})
    for node in nodes:
        is_outside = (values[node] < found[node].low) | (values[node] > found[node].high)
        assert not (is_outside & np.isfinite(values[node])).any()

"""Fits with no starting values. The data are exact, so the true values are the optimum."""

import numpy as np
import pytest
from command_line import run
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qnopt
from qnopt.graph.nodes import evaluate
from qnopt.starts.rows import Sampler
from qnopt.starts.search import Search

few = settings(max_examples=3, deadline=None, derandomize=True, database=None)
X = np.linspace(0.02, 1, 40)

# Each variable's value, and the powers of the units of x and y in it.
CURVES = {
    "a*exp(-(x/t)^b) + c": {"a": (1, 0, 1), "t": (0.2, 1, 0), "b": (0.7, 0, 0), "c": (0.1, 0, 1)},
    "v*x/(k + x + x^2/q)": {"v": (1, 0, 1), "k": (0.08, 1, 0), "q": (0.4, 1, 0)},
    "a*sin(w*x) + b*cos(w*x)": {"a": (1, 0, 1), "w": (31, -1, 0), "b": (0.5, 0, 1)},
    "a*w^2/((x - m)^2 + w^2)": {"a": (-1, 0, 1), "m": (0.6, 1, 0), "w": (0.05, 1, 0)},
    "a + b*max(0, x - m)": {"a": (1, 0, 1), "b": (2, -1, 1), "m": (0.41, 1, 0)},
}


def problem_for(formula, true, x=X, start=None):
    y = eval(formula.replace("^", "**").replace("max", "maximum"), vars(np) | true | {"x": x})
    return {"data": {"x": x, "y": y}, "variables": start or list(true), "fit": f"y ~ {formula}"}


def assert_finds(result, true):
    assert result.status == "optimal", result.message
    assert_allclose([result.variables[name] for name in true], list(true.values()), 1e-6)


@pytest.mark.parametrize("formula", CURVES)
@few
@given(st.integers(-3, 4), st.integers(-4, 5))
def test_a_curve_in_any_units_needs_no_start(formula, of_x, of_y):
    true = {k: v * 10.0 ** (i * of_x + j * of_y) for k, (v, i, j) in CURVES[formula].items()}
    assert_finds(qnopt.solve(problem_for(formula, true, X * 10.0**of_x)), true)


PEAKS = "a*exp(-((x - m)/s)^2) + b*exp(-((x - n)/w)^2)"
TRUE_PEAKS = {"a": 1, "m": 0.7, "s": -0.05, "b": 2, "n": 0.3, "w": 0.08}
WAVE = problem_for("a*sin(w*x)", {"a": 3, "w": 40}, start={"a": 1, "w": 1})


def test_a_good_start_keeps_its_signs_and_its_order():
    start = {name: 1.05 * value for name, value in TRUE_PEAKS.items()}
    result = qnopt.solve(problem_for(PEAKS, TRUE_PEAKS, start=start))
    assert_finds(result, TRUE_PEAKS)
    assert result.found_start is None and result.attempts is None


def test_the_result_says_when_another_start_won_and_is_repeatable():
    first, second = qnopt.solve(WAVE), qnopt.solve(WAVE)
    assert first.found_start == second.found_start == pytest.approx({"a": 3, "w": 40}, rel=1e-3)


def test_the_summary_and_the_json_say_so_too(tmp_path):
    file = tmp_path / "wave.yaml"
    data = {name: values.tolist() for name, values in WAVE["data"].items()}
    file.write_text(f"data: {data}\nvariables: [a, w]\nfit: y ~ a*sin(w*x)\n")
    assert "found by search" in run("solve", file, "--quiet").out
    assert run("solve", file, "--json").json["found_start"]["w"] == pytest.approx(40, rel=1e-3)


def test_a_named_method_a_saved_result_and_a_multistart_begin_where_they_are_told():
    local = qnopt.solve(WAVE, "gauss-newton")
    assert local.history[0].x.tolist() == [1, 1] and local.objective > 10
    assert qnopt.solve(WAVE, from_=local).objective == pytest.approx(local.objective)
    several = qnopt.solve(WAVE | {"starts": [{"w": 2}]})
    assert several.found_start is None and several.objective > 10


def test_bounds_fixed_variables_and_constraints_hold():
    start = {"a": {"upper": 0}, "w": {"lower": -100, "upper": 0}, "c": 0}
    problem = problem_for("a*sin(w*x) + c", {"a": 3, "w": 40, "c": 1}, start=start)
    assert_finds(qnopt.solve(problem, fix={"c": 1}), {"a": -3, "w": -40})
    assert abs(qnopt.solve(WAVE | {"constraints": ["w^2 <= 100"]}).variables["w"]) <= 10 + 1e-7


def test_arrays_of_variables_on_a_long_table():
    t = np.linspace(0, 500, 20_000)
    problem = {
        "data": {"t": t, "y": 5 * np.exp(-t / 10) + 2 * np.exp(-t / 150)},
        "variables": ["a[1..2]", "tau[1..2]"],
        "define": {"curve[i in 1..20000]": "sum(a[j]*exp(-t[i]/tau[j]) for j in 1..2)"},
        "fit": "y ~ curve",
    }
    assert sorted(qnopt.solve(problem).variables["tau"]) == pytest.approx([10, 150])


def test_a_likelihood_that_underflows_at_its_start():
    y = np.array([9021.0, 9034, 8990, 9008, 9012, 8985])
    density = "exp(-(y - m)^2/(2*s^2))/s"
    problem = {"data": {"y": y}, "variables": {"m": 1, "s": 1}}
    result = qnopt.solve(problem | {"loglikelihood": f"sum(log({density}))"})
    assert_finds(result, {"m": y.mean(), "s": y.std()})


@pytest.mark.parametrize(
    ("formula", "linear"),
    [
        ("a*exp(b*x) + c", "ac"),
        ("a + (b - a)/(1 + c*x)", "ab"),
        ("a*(b + c*x)", "bc"),
        ("a*a*x + b/c", "b"),
        ("if(x < c, a, b*x)", "ab"),
    ],
)
def test_the_linear_variables_are_read_from_the_formula(formula, linear):
    problem = {"data": {"x": X, "y": X}, "variables": list("abc"), "fit": f"y ~ {formula}"}
    assert "".join("abc"[k] for k in Search.of(qnopt.load(problem)).linear) == linear


@few
@given(st.lists(st.integers(0, 119), min_size=1, max_size=30))
def test_a_sample_of_a_graph_has_the_values_of_its_rows(rows):
    problem = {
        "data": {"x": X, "A": np.cos(np.outer(X, [1, 2, 3]))},
        "variables": {"b[1..3]": 0},
        "residuals": ["exp(A @ b) - x", "x*b[2]/sum(b[1]*x)", "sin(b[3] + x)"],
    }
    whole, at = qnopt.load(problem).fit.weighted, {"b": np.array([0.3, -1.1, 0.7])}
    part = Sampler().entries(whole, np.array(rows))
    assert_allclose(evaluate([part], at)[part], evaluate([whole], at)[whole][rows])


def test_fits_that_differ_in_a_variable_without_effect_are_one_optimum():
    y = 2 * X + 0.01 * np.cos(40 * X)
    problem = {"data": {"x": X, "y": y}, "variables": {"a": 1, "b": 1, "c": 0}}
    result = qnopt.solve(problem | {"fit": "y ~ a*b*x + c"}, multistart=6)
    assert len(result.optima) == 1 and result.optima[0].count > 1


def test_equations_that_seem_to_conflict_near_the_start_get_a_search_for_a_root():
    """The violation has a local minimum at x = 1, and the only root is -3."""
    result = qnopt.solve({"variables": {"x": 1}, "constraints": ["x^3 - 3*x + 18 == 0"]})
    assert result.status == "optimal" and result.found_start
    assert result.variables == pytest.approx({"x": -3})


def test_a_root_is_found_beyond_a_pole():
    """Three points of a + b*c^k; the start is on the far side of the pole at c = 1."""
    equations = [f"a + b*c^{k} == {0.01 + 0.02 * 1.5**k}" for k in (1, 2, 3)]
    problem = {"variables": {"a": 2, "b": -2, "c": 0.99}, "constraints": equations}
    result = qnopt.solve(problem)
    assert result.status == "optimal"
    assert result.variables == pytest.approx({"a": 0.01, "b": 0.02, "c": 1.5})


@pytest.mark.parametrize("centres", [(1350, 1580), (1580, 1350)])
def test_peaks_stay_at_their_starts_when_nothing_else_has_one(centres):
    x = np.linspace(1100, 1800, 200)
    y = 50 + 300 / (1 + ((x - 1350) / 40) ** 2) + 400 / (1 + ((x - 1585) / 20) ** 2)
    problem = {
        "data": {"x": x, "y": y + np.random.default_rng(0).normal(size=200)},
        "variables": {"b": 0, "g": 0, "h": 0, "v": 0, "w": 0, "m": centres[0], "n": centres[1]},
        "fit": "y ~ b + g/(1 + ((x - m)/v)^2) + h/(1 + ((x - n)/w)^2)",
    }
    found = qnopt.solve(problem).variables
    assert (found["m"], found["n"]) == pytest.approx(centres, abs=6)

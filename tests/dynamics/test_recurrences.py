"""Recurrences, held against closed forms and plain loops."""

import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import yaml
from command_line import example, run, write
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt
from qnopt.errors import ProblemError
from qnopt.graph.nodes import evaluate
from qnopt.model.model import Model

DIGITS = {"rel": 1e-6}
STEPS = np.arange(12)
DECAY = {
    "data": {"y": (5 * 0.8**STEPS + 0.05 * np.sin(3.0 * STEPS)).tolist()},
    "parameters": {"c": 1},
    "variables": {"a": 1, "r": 0.5},
}
STEPPED = {"define": {"m[1]": "c*a", "m[t in 2..12]": "r*m[t-1]"}, "fit": "y ~ m"}
CLOSED = {"define": {"m[t in 1..12]": "c*a*r^(t-1)"}, "fit": "y ~ m"}


def control(steps):
    """The best u is the same at each step: -1/(w + N)."""
    return {
        "parameters": {"N": steps, "w": 2},
        "variables": {"u[1..N]": 0},
        "define": {"x[0]": 1, "x[t in 1..N]": "x[t-1] + u[t]"},
        "minimize": "x[N]^2 + w*sum(u^2)",
    }


def entries(define, a=2.0, problem=None, **sections):
    sections |= {"variables": {"a": 2}, "define": define, "minimize": "a^2", "report": ["x"]}
    node = (problem or qnopt.load(sections)).report_values
    return evaluate([node], {"a": np.array([a])})[node].tolist()


@pytest.mark.parametrize(
    ("define", "expected"),
    [
        ({"x[1]": "a", "x[2..3]": 0, "x[4..5]": [7, 8]}, [2, 0, 0, 7, 8]),
        ({"x[N]": 1, "x[t in 1..N-1]": "a*x[t+1]"}, [4, 2, 1]),
        ({"x[t in 1..N]": "if(t > 1, a*x[t-1], 1)"}, [1, 2, 4]),
        ({"x[1]": "a", "x[t in 2..4]": "sum(x[j] for j in 1..t-1)"}, [2, 2, 4, 8]),
        ({"x[1]": "a", "x[t in 2..4]": "cumsum(x)[t-1]"}, [2, 2, 4, 8]),
        ({"x[1]": "a", "x[2..N]": "x[1..N-1]^2"}, [2, 4, 16]),
        ({"x[1]": 1, "x[t in 2..N]": "y[t-1]", "y[t in 1..N]": "a*x[t]"}, [1, 2, 4]),
        ({"d": "a*x", "x[1]": 1, "x[t in 2..N]": "d[t-1]"}, [1, 2, 4]),
        ({"f(v)": "a*v + N", "x[1]": 1, "x[N in 2..3]": "f(x[N-1])"}, [1, 5, 13]),
        ({"x[s in S, 1]": "k[s]", "x[s in S, t in 2..N]": "a*x[s, t-1]"}, [1, 2, 4, 3, 6, 12]),
        ({'x["p"]': 'a*x["q"]', 'x["q"]': 3}, [6, 3]),
        ({"x[0]": [1, 0], "x[t in 1..2]": "[[1, 0], [a, 1]] @ x[t-1]"}, [1, 0, 1, 2, 1, 4]),
        ({"x[t in 1..N if t != 2]": "a", "x[2]": "x[1] + x[3]"}, [2, 4, 2]),
        ({"x[1]": "a", "x[t in 2..1]": "x[t-1]"}, [2]),
        ({"y[t in 1..N]": "if(t > 1, a*y[t-1], 1)", "x[0]": 0, "x[t in 1..N]": "x[t-1] + y[t]"},
         [0, 1, 3, 7]),
    ],
)  # fmt: skip
def test_each_way_of_writing_one(define, expected):
    parameters = {"N": 3, "k[s in S]": {"p": 1, "q": 3}}
    assert entries(define, sets={"S": ["p", "q"]}, parameters=parameters) == expected


@pytest.mark.parametrize(
    ("lines", "line", "cause"),
    [
        (["x[1]: 1", "x[t in 3..5]: a"], 4, "no piece gives x[2]"),
        (["x[1..2]: 1", "x[t in 2..5]: a"], 4, "x[2] is given twice"),
        (["x[1]: x[3]", "x[t in 2..3]: x[t-1]"], 3, "x[1] -> x[3] -> x[2] -> x[1]"),
        (["x[t in 1..3]: x[t]"], 3, "x[1] needs itself"),
        (["x[1]: 1", "x[t in 2..3]: mean(x)"], 4, "x[2] needs itself"),
        (["x[t in 1..3]: x[t-1]"], 3, "index 0 is out of range"),
        (["x[5]: 1"], 3, "'5' is not a range"),
        (["x[1]: 1", "x[2, 1]: 1"], 4, "another number of indices"),
        (["x[1]: 1", "x[1.5]: 1"], 4, "whole number"),
        (["x[1]: 1", "x[a]: 1"], 4, "must be constant"),
        (["x[1]: 1", "x[1e12]: 1"], 3, "cap"),
        (["x[1]: 1", 'x["p"]: 1'], 3, "in another piece it is a label"),
        (["x[1]: 1", "x[t in 2..len(x)]: 1"], 3, "defined through itself"),
        (["x: 1", "x[1..2]: 1"], 4, "declared twice"),
    ],
)
def test_refusals_are_located(tmp_path, lines, line, cause):
    text = "\n  ".join(["variables: {a: 1}\ndefine:", *lines]) + "\nminimize: a^2"
    with pytest.raises(ProblemError) as refusal:
        qnopt.load(write(tmp_path, text))
    assert cause in refusal.value.cause
    assert refusal.value.place.line == line


RULES = {
    "a*x[t-1]/4 + x[t-2]/8 + 1": lambda a, p, q: a * p / 4 + q / 8 + 1,
    "a*x[t-1]/(1 + x[t-2]^2) + 1": lambda a, p, q: a * p / (1 + q * q) + 1,
    "a*x[t-1]*(1 - x[t-1])": lambda a, p, q: a * p * (1 - p),  # chaotic from a = 3.57 on
    "if(x[t-1] > 1, x[t-2]/a, x[t-1] + 0.3)": lambda a, p, q: q / a if p > 1 else p + 0.3,
}


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(RULES)),
    st.sampled_from([3, 40, 1500]),
    st.lists(st.sampled_from([0.5, 1.3, 2.8, 2.81, 3.3, 3.9]), min_size=1, max_size=3),
)
def test_values_are_those_of_a_loop(rule, length, points):
    define = {"x[1..2]": 0.3, f"x[t in 3..{length}]": rule}
    problem = qnopt.load(
        {"variables": {"a": 1}, "define": define, "minimize": "a^2", "report": ["x"]}
    )
    for a in points:
        x = [0.3, 0.3]
        while len(x) < length:
            x.append(RULES[rule](a, x[-1], x[-2]))
        assert entries(define, a, problem) == pytest.approx(x, rel=1e-9, abs=1e-12)


def test_a_fit_agrees_with_its_closed_form():
    stepped, closed = (
        qnopt.solve(DECAY | form, intervals=True, sensitivity=True) for form in (STEPPED, CLOSED)
    )
    assert stepped.status == "optimal"
    assert stepped.variables == pytest.approx(closed.variables, **DIGITS)
    assert stepped.standard_errors == pytest.approx(closed.standard_errors, **DIGITS)
    assert stepped.intervals["r"] == pytest.approx(closed.intervals["r"], **DIGITS)
    rate = stepped.sensitivities["c"].variables["a"]
    assert rate == pytest.approx(-closed.variables["a"], **DIGITS)


def test_derivatives_survive_pickling():
    problems = pickle.loads(pickle.dumps(qnopt.load(DECAY | STEPPED))), qnopt.load(DECAY | CLOSED)
    stepped, closed = (Model(each).at(each.start) for each in problems)
    assert stepped.gradient == pytest.approx(closed.gradient, rel=1e-12)
    assert stepped.hessian() == pytest.approx(closed.hessian(), rel=1e-12)


def test_a_parameter_follows_its_settings():
    problem = {
        "parameters": {"g": 2, "p[0]": 1, "p[t in 1..3]": "g*p[t-1]"},
        "variables": {"a": 0},
        "minimize": "(a - p[3])^2",
    }
    result = qnopt.solve(problem, set={"p[1]": 5}, sensitivity=True)
    assert result.variables["a"] == pytest.approx(20, **DIGITS)
    assert result.sensitivities["g"].variables["a"] == pytest.approx(20, **DIGITS)


@pytest.mark.parametrize("inputs", [1, 300])
def test_an_overflow_names_the_entry_and_the_formula(inputs):
    define = {"x[1]": "mean(a)", "x[t in 2..20]": "x[t-1]^2"}
    variables = {f"a[1..{inputs}]": 10}
    result = qnopt.solve({"variables": variables, "define": define, "minimize": "x[20]"})
    assert result.status == "undefined"
    assert "x[10] = x[t-1]^2 is infinite" in result.message


@pytest.mark.parametrize("steps", [10, 400])
def test_a_variable_for_each_step(steps):
    result = qnopt.solve(control(steps), sensitivity=True)
    assert (result.status, list(result.variables)) == ("optimal", ["u"])
    assert result.variables["u"] == pytest.approx(-1 / (2 + steps), **DIGITS)
    rates = result.sensitivities["w"].variables["u"]
    assert rates == pytest.approx(1 / (2 + steps) ** 2, **DIGITS)


def test_steps_that_magnify_rounding_give_no_false_optimum():
    define = {"x[0]": 1, "x[t in 1..N]": "1.5*x[t-1] + u[t]"}
    problem = control(300) | {"define": define, "minimize": "sum(x^2) + sum(u^2)"}
    result = qnopt.solve(problem, start={"u[1]": -1.5})
    assert result.status == "stalled"
    assert "magnify rounding" in result.message


def test_a_state_that_dies_away():
    """The cost from x = 1 is the root of Riccati's equation p = 1 + p/(4*(1 + p))."""
    define = {"x[0]": 1, "x[t in 1..N]": "x[t-1]/2 + u[t]"}
    result = qnopt.solve(control(300) | {"define": define, "minimize": "sum(x^2) + sum(u^2)"})
    assert result.status == "optimal"
    assert result.objective == pytest.approx((1 + 65**0.5) / 8, **DIGITS)


def test_memory_is_in_proportion_to_the_steps():
    steps = 10_000
    qnopt.solve(control(400))  # imports and kernels
    tracemalloc.start()
    try:
        assert qnopt.solve(control(steps)).status == "optimal"
        assert tracemalloc.get_traced_memory()[1] < 5000 * steps
    finally:
        tracemalloc.stop()


def test_standard_errors_with_a_variable_for_each_step():
    problem = {
        "data": {"y": np.sin(np.arange(250.0)).tolist()},
        "variables": {"u[1..250]": 0},
        "residuals": ["x - y", "u"],
    }
    stepped = qnopt.solve(problem | {"define": {"x[1]": "u[1]", "x[t in 2..250]": "x[t-1] + u[t]"}})
    closed = qnopt.solve(problem | {"define": {"x": "cumsum(u)"}})
    assert stepped.standard_errors["u"] == pytest.approx(closed.standard_errors["u"], **DIGITS)


KINKED = {
    "parameters": {"c": 1},
    "variables": {"a": 3},
    "define": {"s[0]": 0, "s[t in 1..3]": "s[t-1]/2 + abs(a - c)"},
    "minimize": "s[3] + (a - 1.5)^2",
}


def test_an_optimum_on_a_kink_inside_a_step():
    result = qnopt.solve(KINKED, sensitivity=True)
    assert (result.status, result.kinks[0].formula) == ("optimal", "abs(a - c)")
    assert result.variables["a"] == pytest.approx(1, **DIGITS)
    assert result.sensitivities["c"].variables["a"] == pytest.approx(1, **DIGITS)


def test_a_ridge_inside_a_step_is_no_optimum():
    ridge = KINKED | {"variables": {"a": 1}, "minimize": "(a - 1)^2 - s[3]"}
    for method in ("auto", "newton"):
        assert qnopt.solve(ridge, method).objective == pytest.approx(-(0.875**2), **DIGITS)


def test_a_method_without_constraints_claims_nothing_on_a_kink():
    assert qnopt.solve(KINKED, "newton", start={"a": 1}).status == "stalled"


def test_the_commands_take_one(tmp_path):
    file = write(tmp_path, yaml.safe_dump(DECAY | STEPPED))
    assert "m[1]: c*a m[t in 2..12]: r*m[t-1]" in run("show", file).words
    assert r"{m}_{1}\colon" in run("show", file, "--latex").out
    assert run("sweep", file, "--over", "c=1,2", "--jobs", 1).code == 0
    assert run("solve", file, "--fitted", tmp_path / "fitted.csv").code == 0
    assert run("solve", file, "--multistart", 3, "--jobs", 1).code == 0


def test_other_problems_do_not_import_sparse_solvers():
    code = "import qnopt, sys; qnopt.solve(sys.argv[1]); print('scipy.sparse' in sys.modules)"
    command = [sys.executable, "-c", code, str(example("rosenbrock"))]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "False\n"

"""The user's own Python functions: their calls, their differences and the verdict on them."""

import json
import math
import random
import subprocess
import sys

import numpy as np
import pytest
from command_line import run

import qnopt
from qnopt.graph.own.noise import noise_of

FILE = """
import os

print("loading")


def drag(a, b):
    print("meshing")
    os.write(1, b"solving")
    with open(os.path.join(os.path.dirname(__file__), f"{os.getpid()}.pid"), "w"):
        return (a - 1) ** 2 + (b - 2) ** 2


def broken(a):
    raise ValueError("no mesh")
"""


def noisy(function, size):
    return lambda *x: function(*x) + random.Random(repr(x)).uniform(-size, size)


def solve(function, variables, **sections):
    sections = sections or {"minimize": f"f({', '.join(variables)})"}
    return qnopt.solve({"variables": variables, **sections}, functions={"f": function})


def rosenbrock(x, y):
    return 100 * (y - x * x) ** 2 + (1 - x) ** 2


def files(folder, formula):
    (folder / "own.py").write_text(FILE)
    (folder / "p.yaml").write_text(f"variables: {{a: 3, b: 3}}\nminimize: {formula}\n")
    return ["solve", str(folder / "p.yaml"), "--functions", str(folder / "own.py"), "--json"]


def test_calls_are_counted_new_within_bounds_and_leave_constants_alone():
    seen = []

    def f(x, c):
        seen.append((*x, c))
        return (x[0] - c) ** 2 + math.cosh(x[2] - 0.5) + x[1]

    variables = {"a": {"start": 0, "lower": 0, "upper": 1}, "b": 2}
    result = solve(f, variables, minimize="f([a, 7, b], 3)")
    assert result.status == "optimal"
    assert [result.variables[name] for name in "ab"] == pytest.approx([1, 0.5], abs=1e-6)
    assert result.evaluations.calls == len(seen) == len(set(seen)) < 80
    assert all(0 <= a <= 1 and (seven, c) == (7, 3) for a, seven, _, c in seen)


@pytest.mark.parametrize("size", [1e-11, 1e-8, 1e-5])
def test_noise_is_found_within_a_small_factor(size):
    f = noisy(lambda x, y: math.exp(x) + y * y, size)

    def values_at(rows):
        return np.array([[f(*row)] for row in rows])

    level = noise_of(values_at, np.ones(2), np.full(2, 1e-6), 1e4, False, 0.0)[0]
    assert 1 / 4 < level / (size / math.sqrt(3)) < 4


@pytest.mark.parametrize(("unit", "weight"), [(1e-9, 1), (1e9, 1), (1, 1e-9), (1, 1e9)])
@pytest.mark.parametrize("start", [(-1.2, 1), (0, 0)])
def test_units_do_not_matter(unit, weight, start):
    variables = {"x": start[0] * unit, "y": start[1] * unit}
    result = solve(lambda x, y: weight * rosenbrock(x / unit, y / unit), variables)
    assert result.status == "optimal"
    assert result.variables["x"] / unit == pytest.approx(1, abs=1e-5)
    assert result.evaluations.calls < 400


@pytest.mark.parametrize("size", [0, 1e-9, 1e-6])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, y: x**3 + y * y,
        lambda x, y: 1 + (y - x * x) * (y - 2 * x * x),
        lambda x, y: 1 + math.exp(-x) + (y - 1) ** 2,
        lambda x, y: 1 / (1 + x * x) + y * y,
    ],
    ids=["inflection", "peano", "exponential", "reciprocal"],
)
def test_what_has_no_minimum_is_not_optimal(function, size):
    assert solve(noisy(function, size), {"x": 1, "y": 1}).status != "optimal"


@pytest.mark.parametrize("angle", [1, 2.765, 2.77])
def test_an_inflection_at_zero_in_huge_units_is_not_optimal(angle):
    def f(x, y):
        turned = complex(x, y) * complex(math.cos(angle), math.sin(angle)) / 1e6
        return 1e-6 * (turned.real**5 + turned.imag**2)

    assert solve(f, {"x": 0, "y": 0}).status != "optimal"


@pytest.mark.parametrize("size", [0, 1e-9])
def test_a_saddle_is_left(size):
    result = solve(noisy(lambda x, y: x * y + x**4 + y**4, size), {"x": 0, "y": 0})
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-1 / 8, abs=1e-7)


def test_a_constraint_in_a_loop_has_its_multipliers():
    variables = {"x[i in 1..3]": 0.5}
    rows = {"cap[i in 1..3]": "f(x[i]) <= i"}
    result = solve(lambda x: x * x, variables, maximize="sum(x)", constraints=rows)
    assert result.variables["x"] == pytest.approx(np.sqrt([1, 2, 3]))
    assert result.multipliers["cap"] == pytest.approx(0.5 / np.sqrt([1, 2, 3]))


@pytest.mark.parametrize(
    ("variables", "sections", "words"),
    [
        ({"n": {"integer": True}}, {"minimize": "f(n)"}, "whole variable n"),
        ({"a": 1}, {"minimize": "root(f(u) == a/2, u, 0)"}, "root cannot"),
        ({"a": 1}, {"minimize": "integral(f(a*u), u, 0, 1)"}, "integral cannot"),
        ({"k": 1}, {"odes": {"du/dt": "f(u*k)", "u(0)": 1}, "minimize": "u(1)"}, "'odes' cannot"),
        (
            {"k": 1},
            {
                "define": {"c": "f(k)", "u[0]": 1, "u[i in 1..3]": "c*u[i-1]"},
                "minimize": "u[3]",
            },
            "a recurrence cannot",
        ),
    ],
)
def test_what_differences_cannot_serve_is_refused(variables, sections, words):
    with pytest.raises(qnopt.ProblemError, match=words):
        solve(math.sin, variables, **sections)


def test_an_exception_at_the_start_is_told_with_its_place(tmp_path):
    result = run(*files(tmp_path, "b^2 + broken(a)")).json
    assert result["status"] == "undefined"
    assert "(line 2), it raised ValueError at line 15 of own.py: no mesh" in result["message"]


def test_without_the_flag_the_hint_names_it(tmp_path):
    finished = run(*files(tmp_path, "drag(a, b)")[:2])
    assert finished.code == 2
    assert "--functions" in finished.err


def test_workers_share_the_calls_and_prints_spare_the_json(tmp_path):
    command = [sys.executable, "-m", "qnopt", *files(tmp_path, "drag(a, b)"), "--jobs", "2"]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert json.loads(finished.stdout)["variables"] == pytest.approx({"a": 1, "b": 2})
    assert all(word in finished.stderr for word in ("loading", "meshing", "solving"))
    assert len(list(tmp_path.glob("*.pid"))) == 3


def test_a_lambda_reaches_the_workers():
    problem = {"variables": {"x": {"start": 1, "lower": -2, "upper": 2}}, "minimize": "f(x)"}
    functions = {"f": lambda x: (x * x - 1) ** 2 + (x + 1) ** 2 / 10}
    result = qnopt.solve(problem, functions=functions, multistart=4, jobs=2)
    assert result.variables["x"] == pytest.approx(-1)

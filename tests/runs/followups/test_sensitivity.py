"""Sensitivities against closed forms and against solving again."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_paths import taking

import qnopt

PATHS = ["small", "sparse", "auxiliaries", "dense"]
TIN = {
    "parameters": {"volume": 330, "lid": 1},
    "variables": {"r": {"start": 3, "lower": 0}, "h": {"start": 10, "lower": 0}},
    "minimize": "(1 + lid)*pi*r^2 + 2*pi*r*h",
    "constraints": {"holds": "pi*r^2*h == volume"},
    "report": {"shape": "h/(2*r)"},
}
DATA = {"t": [0, 1, 2, 3, 4, 5], "y": [5.2, 2.9, 2.1, 0.8, 1.9, 0.3]}
DECAY = {"data": DATA, "variables": {"a": 5, "k": 0.5}, "fit": "y ~ a*exp(-k*t) + c"}
PAIR = {"data": {"u": [1, 2], "v": [1, 3]}, "variables": {"a": 1}, "fit": "v ~ a*u"}


def problem(parameters, objective=None, *constraints, x=0.3, y=None, **sections):
    return {
        "parameters": parameters,
        "variables": {"x": x} | ({} if y is None else {"y": y}),
        **({"minimize": objective} if objective else {}),
        **({"constraints": list(constraints)} if constraints else {}),
        **sections,
    }


SMOOTH = {
    "tin": TIN,
    "through others": problem(
        {"p": 2, "q": "p^2", "w[i in 1..3]": "q*i"},
        "sum((x - w)^2) + f(y)",
        y=1,
        define={"d": "x*p", "f(u)": "(u - d)^2 + q*u^2"},
        report={"s": "x*y + q", "all": "w*x"},
    ),
    "bounds": problem(
        {"p": 2, "q": 0.5, "idle": 9},
        "(x - 5)^2 + (y - x)^2 + x*y^2",
        x={"start": "p/2", "upper": "sqrt(p)", "lower": "-idle"},
        y={"lower": "q^2"},
    ),
    "fixing bounds": problem({"p": 2}, "(y - x^2)^2 + y^2", x={"lower": "p", "upper": "p"}, y=0),
    "all held": problem({"p": 2}, "x^2*p", x={"lower": "p"}),
    "ranges": problem(
        {"p": 1, "q": 2, "s": 0.2},
        "(x - 5)^2 + (y + 4)^2",
        *("p <= x + y/9 <= q^2", "9 >= y >= s*x", "-p*x <= y <= 7*x", "q >= x - 90"),
        y=1,
    ),
    "maximize": problem({"p": 2, "m": 3}, None, "m >= p*x + y", y=1, maximize="log(x) + p*log(y)"),
    "vertex": problem({"p": 2, "q": 3}, "-x - p*y", "x + y <= q", "y - x <= p/2", y=0),
    "equations": problem({"p": 2, "q": 1}, None, "x^2 + y^2 == p", "y == q*x", x=2, y=1),
    "repeated": problem({"p": 2}, "x^2 + 2*y^2", "x + y == p", "2*x + 2*y == 2*p", y=0),
    "weak, unmoved": problem({"p": 2}, "x^2 + (y - p)^2", x={"lower": 0, "start": 1}, y=0),
    "weak, carried": problem({"p": 2}, "(x - p)^2 + (y - x)^2", "x >= p", x=3, y=0),
    "scaled": problem({"p": 2}, "p*(exp(x) - 2*x + y^2)", y={"lower": 0, "start": 1}),
    "steps": problem(
        {"p": 2.5, "q": 0.7}, "(x - floor(p) - mod(p, q))^2 + if(p > 1, q, 9)*x^2 + abs(p)*x"
    ),
    "exponent": problem({"p": 2.5, "q": 1}, "sum((x - q*[0, 1, 2]^p)^2) + x^p", x=1),
    "sigma": DECAY | {"parameters": {"c": 0.1, "s": 0.3}, "sigma": "1 + s*t"},
    "weights": DECAY | {"parameters": {"c": 0.1, "s": 0.3}, "weights": "t*exp(-s*t)"},
    "matrix": PAIR | {"parameters": {"s": 0.3}, "weights": "[[1, s], [s, 2]]"},
    "curves": PAIR | {"parameters": {"s": 2}, "fit": ["v ~ a*u", "u ~ a"], "sigma": ["s", 1]},
    **{
        loss: DECAY
        | {"parameters": {"c": 0.1, "s": 0.3, "w": 2}, "loss": loss, "loss_scale": "s"}
        | {"weights": "w + t"}
        for loss in ("huber", "soft_l1", "cauchy")
    },
}


def flat(each):
    values = [each.objective, *each.variables.values(), *each.report.values()]
    return np.concatenate(values, axis=None)


def check_by_solving_again(source, **flags):
    result = qnopt.solve(source, sensitivity=True, tolerance=1e-11, **flags)
    assert result.status == "optimal"
    assert result.sensitivities
    given = flags.pop("set", {})
    values, step = qnopt.load(source, set=given).reading.constants, 1e-4
    for name, rates in result.sensitivities.items():
        ahead, behind = (
            flat(qnopt.solve(source, set=given | {name: value}, tolerance=1e-11, **flags))
            for value in (float(values[name]) + step, float(values[name]) - step)
        )
        assert flat(rates) == pytest.approx((ahead - behind) / (2 * step), 1e-4, 1e-5), name
    return result


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_the_tin_has_its_closed_form(path, method):
    with taking(path):
        found = qnopt.solve(TIN, method, sensitivity=True).sensitivities
    r = (330 / (2 * np.pi)) ** (1 / 3)
    assert flat(found["volume"]) == pytest.approx([2 / r, r / 990, r / 495, 0], abs=1e-7)
    assert flat(found["lid"]) == pytest.approx([np.pi * r**2, -r / 6, 2 * r / 3, 0.5])


@pytest.mark.parametrize("path", PATHS[:3])
@pytest.mark.parametrize("name", SMOOTH)
def test_solving_again_agrees(name, path):
    with taking(path):
        result = check_by_solving_again(SMOOTH[name])
    assert "no_sensitivity" not in [each.code for each in result.warnings]


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.sampled_from(PATHS))
def test_random_convex_problems(seed, path):
    random = np.random.default_rng(seed)
    source = {
        "parameters": dict(zip("pqs", random.uniform(0.5, 2, 3).tolist(), strict=True)),
        "data": {"c": 2 * random.normal(size=5), "A": random.normal(size=(2, 5))},
        "variables": {"x[i in 1..5]": {"lower": "-p/i", "upper": "q"}},
        "minimize": "sum((x - p*c)^2) + log(sum(exp(s*x)))",
        "constraints": ["-s <= A @ x <= q/4", "sum(x^2) <= p + s", "sum(x) == s/10"],
        "report": {"size": "q*sum(x^2)"},
    }
    with taking(path):
        check_by_solving_again(source)


def test_set_and_fix():
    source = SMOOTH["through others"]
    check_by_solving_again(source, set={"q": 3})
    check_by_solving_again(source, set={"w[2]": "3*p"})
    check_by_solving_again(source, fix={"x": "p/3"})
    result = check_by_solving_again(SMOOTH["bounds"], fix={"x": 1})
    assert result.sensitivities["p"].variables["x"] == 0


def test_the_best_of_several_starts_is_the_one_that_moves():
    well = problem({"p": 0.3}, "(x^2 - 1)^2 + p*x", x={"start": 1, "lower": -2, "upper": 2})
    result = qnopt.solve(well, multistart=6, sensitivity=True)
    x = result.variables["x"]
    assert x < 0
    assert flat(result.sensitivities["p"]) == pytest.approx([x, -1 / (12 * x**2 - 4)])
    several = qnopt.solve(TIN, multistart=2, sensitivity=True).sensitivities
    assert several["lid"].report["shape"] == pytest.approx(0.5)


def test_sizes_indices_and_filters_are_left_out():
    source = {
        "parameters": {"M": 2, "N": "2*M", "h": "10/N", "k": 2, "cut": 1.5, "w": "[h, 1]"}
        | {"first": 1.5, "i": 3},
        "variables": {"x[i in 1..N]": 0},
        "minimize": "sum((x - h*i)^2) + x[k] + sum(x[i] for i in 1..len(w) if i > cut)"
        " + sum(if(j > first, x[j - 1], 0) for j in 1..N)",
    }
    assert list(check_by_solving_again(source).sensitivities) == ["h", "first", "i"]


AT_ZERO = {"start": 1, "lower": 0}
WITHOUT = {  # the objective's derivative, and a word of the warning
    "unbounded": (problem({"p": 1}, "p*x"), np.nan, "no optimum"),
    "valley": (problem({"p": 1}, "(x + y - p)^2 + 3*p", y=0), 3, "flat"),
    "quartic": (problem({"p": 0}, "x^4 - p*x"), None, "flat"),
    "one quartic": (problem({"p": 0}, "(x - 1)^4 - p*x + cosh(y - 2)", y=0), None, "flat"),
    "edge": (problem({"p": 1}, "x + p*y", "x + y >= 1", x=AT_ZERO, y=AT_ZERO), np.nan, "flat"),
    "weak bound": (problem({"p": 0}, "(x - p)^2 + p", x=AT_ZERO), 1, "weakly"),
    "weak row": (problem({"p": 2}, "(x - 1)^2 + (y - 1)^2", "x + y <= p", y=0), 0, "weakly"),
    "dependent": (problem({"p": 1}, "x^2 + y^2", "x + y == 1", "x + y == p", y=0), np.nan, "apart"),
    "row and bound": (problem({"p": 0}, "x", "x >= p", x=AT_ZERO), np.nan, "apart"),
    "closed": (problem({"p": 1}, "x*y + y^2", x={"lower": 1, "upper": "p"}, y=0), np.nan, "apart"),
    "floor": (problem({"p": 2}, "(x - floor(p))^2 + x"), np.nan, "step"),
    "mod": (problem({"p": 4}, "(x - mod(p, 2))^2 + x"), np.nan, "step"),
    "comparison": (problem({"p": 1}, "(x - if(p < 1, 2, 3))^2 + x"), np.nan, "step"),
    "abs": (problem({"p": 0}, "(x - abs(p))^2 + x"), np.nan, "kink"),
    "root": (problem({"p": 0}, "(x - 1)^2 + sqrt(p)*x"), np.nan, "finite"),
}


@pytest.mark.parametrize("path", PATHS[:2])
@pytest.mark.parametrize("method", ["auto", "interior-point"])
@pytest.mark.parametrize("name", WITHOUT)
def test_no_derivative_is_nan_with_a_warning(name, method, path):
    source, objective, word = WITHOUT[name]
    with taking(path):
        result = qnopt.solve(source, method, sensitivity=True)
    rates = result.sensitivities["p"]
    assert np.isnan(rates.variables["x"])
    if objective is not None:
        assert rates.objective == pytest.approx(objective, abs=1e-6, nan_ok=True)
    (warning,) = [each for each in result.warnings if each.code == "no_sensitivity"]
    assert warning.names == ("p",)
    assert word in warning.text


def test_one_parameter_spoils_no_other():
    source = problem(
        {"knot": 1, "whole": 2, "zero": 0, "shown": 3, "p": 2},
        "(x - p*interp(0.5, [0, knot], [0, 2]))^2 + floor(whole) + sqrt(zero)*x",
        report={"stepped": "ceil(shown)", "smooth": "shown*x"},
    )
    result = qnopt.solve(source, sensitivity=True)
    found = result.sensitivities
    assert flat(found["p"]) == pytest.approx([0, 1, 0, 3])
    assert flat(found["shown"]) == pytest.approx([0, 0, np.nan, 2], nan_ok=True)
    assert np.isnan([found[name].objective for name in ("knot", "whole", "zero")]).all()
    assert "sensitivity_not_computed" in [each.code for each in result.warnings]


@pytest.mark.parametrize("path", PATHS[:2])
def test_a_balanced_transport_model_has_dependent_rows(path):
    source = {
        "parameters": {"both": 1, "freight": 0.09, "demand": 1},
        "data": {"miles": [[2.5, 1.7, 1.8], [2.4, 1.8, 1.4]]},
        "variables": {"x[i in 1..2, j in 1..3]": {"lower": 0}},
        "minimize": "freight*sum(miles*x)",
        "constraints": {
            "out[i in 1..2]": "sum(x[i, j] for j in 1..3) <= both*300*i",
            "into[j in 1..3]": "sum(x[i, j] for i in 1..2) >= both*demand*[325, 300, 275][j]",
        },
    }
    with taking(path):
        result = qnopt.solve(source, sensitivity=True)
    found = result.sensitivities
    assert flat(found["both"]) == pytest.approx(flat(result), abs=1e-5)
    assert flat(found["freight"]) == pytest.approx([result.objective / 0.09, *[0] * 6], abs=1e-5)
    assert np.isnan(flat(found["demand"])).all()


def test_the_units_do_not_matter():
    source = problem({"C": 3e-9, "R": 2e6}, "(x/C - 1)^2 + (y/R - x/C)^2 + x/C", x=1e-9, y=1e6)
    found = qnopt.solve(source, sensitivity=True).sensitivities
    assert found["C"].variables["x"] == pytest.approx(0.5)
    assert found["R"].variables["y"] == pytest.approx(0.5)


def test_a_long_chain_stays_sparse():
    source = {
        "parameters": {"N": 20_000, "end": 2},
        "variables": {"x[i in 1..N]": 0},
        "minimize": "sum((x[i + 1] - x[i])^2 for i in 1..N - 1)",
        "constraints": ["x[1] == 0", "x[N] >= end"],
    }
    rates = qnopt.solve(source, sensitivity=True).sensitivities["end"]
    assert rates.variables["x"] == pytest.approx(np.linspace(0, 1, 20_000), abs=1e-6)


def test_nothing_to_vary_and_a_bad_keyword():
    result = qnopt.solve({"variables": {"x": 1}, "minimize": "x^2"}, sensitivity=True)
    assert result.sensitivities == {}
    assert [each.code for each in result.warnings] == ["no_parameters"]
    assert qnopt.solve(TIN).sensitivities is None
    with pytest.raises(qnopt.ProblemError, match="True or False"):
        qnopt.solve(TIN, sensitivity="volume")


def test_the_command_prints_a_table_and_writes_null(tmp_path):
    file, saved = tmp_path / "weak.yaml", tmp_path / "weak.json"
    file.write_text(json.dumps(WITHOUT["weak bound"][0]))
    command = [sys.executable, "-m", "qnopt", "solve", file, "--sensitivity", "-o", saved]
    assert "d/d p" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    found = json.loads(saved.read_text())["sensitivities"]["p"]
    assert found == {"objective": pytest.approx(1), "variables": {"x": None}, "report": {}}

"""`by`: each group must get what a fit of its rows alone gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt

CURVES = {
    "y ~ a*x/(k + x)": lambda x, u: 5 * x / (1 + 3 * u + x),
    "y ~ c + a*exp(-k*x)": lambda x, u: 1 + 4 * np.exp(-(0.2 + u) * x),
    "y ~ a*exp(-((x - m)/w)^2)": lambda x, u: 5 * np.exp(-((x - 2 - 6 * u) ** 2) / 2),
    "y ~ a + b*x": lambda x, u: u + 2 * x,
}


def table(curve, seed, groups=10, unit=1.0):
    """Groups of unequal sizes and noise, with their rows shuffled."""
    random = np.random.default_rng(seed)
    sizes = random.integers(14, 24, groups)
    x = np.concatenate([np.linspace(0.1, 10, size) for size in sizes])
    group = np.repeat(np.arange(groups), sizes)
    noise = random.uniform(0.01, 0.1, groups)[group] * random.normal(size=len(x))
    y, order = curve(x, random.random(groups)[group]) + noise, random.permutation(len(x))
    return {"g": group[order] + 1.0, "x": x[order] * unit, "y": y[order] / unit}


def alone(problem, label):
    data = {name: each[problem["data"]["g"] == label] for name, each in problem["data"].items()}
    return qnopt.solve({key: each for key, each in problem.items() if key != "by"} | {"data": data})


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(list(CURVES)), st.integers(0, 999), st.sampled_from([1e-8, 1, 1e8]))
def test_groups_that_go_together_get_their_own_fits(formula, seed, unit):
    data = table(CURVES[formula], seed, unit=unit)
    problem = {"data": data, "fit": formula, "by": "g", "report": {"twice": "2*a"}}
    fit = qnopt.solve(problem)
    assert fit.labels == list(dict.fromkeys(data["g"]))
    assert sum("together" in run.choice for run in fit.runs) >= 8
    for label, run in zip(fit.labels, fit.runs, strict=True):
        own = alone(problem, label)
        assert (run.status, run.global_) == (own.status, own.global_)
        for field in ("variables", "standard_errors", "report", "statistics"):
            assert getattr(run, field) == pytest.approx(getattr(own, field), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "more",
    [
        {"fit": "y ~ a + b*(x - mean(x))"},
        {"fit": "y ~ normal(a + b*x, s)"},
        {"sigma": "0.1*x"},
        {"weights": "if(x > 1, x, 0)"},
        {"variables": {"a": {"lower": 0.5}, "b": 1}},
        {"variables": {"a": {"lower": 0.5, "upper": 0.5}, "b": 1}},
        {"variables": {"a": {"lower": "min(y)"}, "b": 1}},
    ],
)
def test_what_a_file_says_holds_within_each_group(more):
    problem = {"data": table(CURVES["y ~ a + b*x"], 0), "fit": "y ~ a + b*x", "by": "g", **more}
    fit = qnopt.solve(problem)
    for label, run in zip(fit.labels, fit.runs, strict=True):
        own = alone(problem, label)
        assert run.status == "optimal" and run.variables == pytest.approx(own.variables)
        assert run.standard_errors == pytest.approx(own.standard_errors, nan_ok=True)
        assert run.bound_multipliers == pytest.approx(own.bound_multipliers, abs=1e-6)


def test_bad_groups_are_not_optimal_and_cost_the_others_nothing():
    data = table(CURVES["y ~ a*x/(k + x)"], 1, groups=12)
    data["y"] = np.where(data["g"] == 3, data["x"] + 0.01 * data["x"] ** 2, data["y"])
    data["y"] = np.where(data["g"] == 4, -data["y"], data["y"])
    variables = {"a": {"start": 1, "lower": 0}, "k": {"start": 1, "lower": 0}}
    fit = "log(y) ~ log(a*x/(k + x))"
    runs = qnopt.solve({"data": data, "variables": variables, "fit": fit, "by": "g"})
    statuses = {label: runs[label].status for label in runs.labels}
    assert statuses == dict.fromkeys(range(1, 13), "optimal") | {3: "asymptotic", 4: "undefined"}


def test_fitted_values_keep_the_order_of_the_table():
    data = table(CURVES["y ~ a + b*x"], 2)
    fit = qnopt.solve({"data": data, "fit": "y ~ a + b*x", "by": "g"}, fitted=True, jobs=1)
    for label in fit.labels:
        x, y = (data[name][data["g"] == label] for name in "xy")
        wanted = np.polyval(np.polyfit(x, y, 1), x)
        assert fit.fitted["value"][data["g"] == label] == pytest.approx(wanted)

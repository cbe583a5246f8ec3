"""Sandwich and bootstrap errors, errors in x, and the tests of residuals."""

import numpy as np
import pytest
from scipy import optimize, stats

import qnopt

X = np.linspace(1, 10, 80)


def codes(result):
    return [each.code for each in result.warnings]


def line(y, x=X, **more):
    return {"data": {"x": x, "y": y}, "fit": "y ~ a + b*x", **more}


@pytest.mark.parametrize("kind", ["sandwich", "bootstrap", "sigma_x"])
def test_intervals_cover_at_about_their_level(kind):
    """At 80%, 40 samples cover 32 times with a deviation of 2.5."""
    covered = 0
    for seed in range(40):
        noise = np.random.default_rng(seed).normal(size=(2, 80))
        problem = line(1 + 2 * X + X**2 * noise[0], errors=kind)
        if kind == "sigma_x":
            problem = line(1 + 2 * X + noise[0], X + noise[1], sigma=1, sigma_x={"x": 1})
        result = qnopt.solve(problem)
        covered += abs(result.variables["b"] - 2) < 1.2816 * result.standard_errors["b"]
    assert 26 <= covered <= 38


def test_the_sandwich_of_counts_is_hc1():
    y = np.random.default_rng(0).negative_binomial(2, 2 / (2 + np.exp(0.3 * X)))
    result = qnopt.solve(line(y, errors="sandwich") | {"fit": "y ~ poisson(exp(a + b*x))"})
    design = np.column_stack([np.ones(80), X])
    mean = np.exp(design @ list(result.variables.values()))
    bread = np.linalg.inv(design.T * mean @ design)
    wanted = bread @ (design.T * (y - mean) ** 2 @ design) @ bread * 80 / 78
    assert result.covariance == pytest.approx(wanted)


def test_a_bootstrap_under_constraints_is_that_of_a_mean():
    y = np.random.default_rng(0).exponential(size=80)
    more = {"variables": ["a", "b"], "constraints": ["a + b == 2*a"], "errors": "bootstrap"}
    result = qnopt.solve(line(y, np.ones(80), **more), predict={"x": [1]})
    assert 2 * result.standard_errors["a"] == pytest.approx(y.std() / 80**0.5, rel=0.15)
    assert result.predictions["standard_error"] == pytest.approx(2 * result.standard_errors["a"])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_errors_in_x_give_the_orthogonal_fit_of_a_curve(unit):
    noise = np.random.default_rng(0).normal(size=(2, 80))
    x, y = X + 0.2 * noise[0], 3 * np.exp(X / 4) + 0.5 * noise[1]

    def residuals(p):
        return np.append((p[0] * np.exp(p[1] * p[2:]) - y) / 0.5, (p[2:] - x) / 0.2)

    best = optimize.least_squares(residuals, [3, 0.25, *x], xtol=1e-14, ftol=1e-14)
    problem = line(y, x * unit, sigma=0.5, sigma_x={"x": 0.2 * unit}, define={"u": "b*x"})
    result = qnopt.solve(problem | {"fit": "y ~ a*exp(u)"}, intervals=True, fitted=True)
    assert result.variables == pytest.approx({"a": best.x[0], "b": best.x[1] / unit}, rel=1e-6)
    error = np.linalg.inv(best.jac.T @ best.jac)[0, 0] ** 0.5
    assert result.standard_errors["a"] == pytest.approx(error, rel=1e-4)
    assert np.ptp(result.intervals["a"]) == pytest.approx(2 * 1.96 * error, rel=0.02)


def test_criteria_with_weights_and_with_sigma():
    sigma = 0.1 * X
    y = 1 + 2 * X + sigma * np.random.default_rng(0).normal(size=80)
    mean = np.polyval(np.polyfit(X, y, 1, w=1 / sigma), X)
    known = stats.norm.logpdf(y, mean, sigma).sum()
    assert qnopt.solve(line(y, sigma=sigma)).statistics["aic"] == pytest.approx(4 - 2 * known)
    scaled = stats.norm.logpdf(y, mean, sigma * np.mean(((y - mean) / sigma) ** 2) ** 0.5).sum()
    assert qnopt.solve(line(y, weights=X**-2)).statistics["aic"] == pytest.approx(6 - 2 * scaled)


def test_patterns_in_the_residuals_get_a_warning_and_noise_gets_none():
    noise, twice = np.random.default_rng(0).normal(size=80), np.repeat(X[::2], 2)
    assert codes(qnopt.solve(line(X + noise))) == []
    assert codes(qnopt.solve(line(twice + noise, twice))) == []
    assert codes(qnopt.solve(line(X**2 + noise))) == ["autocorrelation"]
    assert codes(qnopt.solve(line(twice**2 + noise, twice))) == ["lack_of_fit"]


def test_a_grouped_fit_says_that_it_pools_its_variance():
    data = {"g": ["u", "v"] * 3, "y": [1, 10, 2, 14, 3, 18]}
    assert codes(qnopt.solve({"data": data, "fit": "y ~ m[g]"})) == ["pooled_variance"]
    assert codes(qnopt.solve({"data": data, "fit": "y ~ m[g]", "sigma": 1})) == []

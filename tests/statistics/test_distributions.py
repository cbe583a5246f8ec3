"""Fits of distributions, against SciPy's densities and closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats

import qnopt
from qnopt.methods.scoring import ExpectedInformation
from qnopt.model.model import Model

X = np.linspace(0, 2, 60)
# The right side, the true variables, and SciPy's form of the same law.
LAWS = {
    "normal": ("normal(a + b*x, s)", (1, 2, 0.5), lambda a, b, s, x: stats.norm(a + b * x, s)),
    "lognormal": (
        "lognormal(a + b*x, s)",
        (1, 0.7, 0.5),
        lambda a, b, s, x: stats.lognorm(s, scale=np.exp(a + b * x)),
    ),
    "student": ("student(a + b*x, s, 4)", (1, 2, 0.5), lambda a, b, s, x: stats.t(4, a + b * x, s)),
    "poisson": (
        "poisson(exp(a + b*x))",
        (1, 0.7),
        lambda a, b, x: stats.poisson(np.exp(a + b * x)),
    ),
    "binomial": (
        "binomial(12, 1/(1 + exp(-a - b*x)))",
        (-1, 1.2),
        lambda a, b, x: stats.binom(12, 1 / (1 + np.exp(-a - b * x))),
    ),
    "negative_binomial": (
        "negative_binomial(exp(a + b*x), s)",
        (2, 0.7, 2),
        lambda a, b, s, x: stats.nbinom(s, s / (s + np.exp(a + b * x))),
    ),
    "exponential": (
        "exponential(exp(a + b*x))",
        (1, 0.7),
        lambda a, b, x: stats.expon(scale=np.exp(a + b * x)),
    ),
    "weibull": (
        "weibull(s, exp(a + b*x))",
        (1, 0.7, 1.8),
        lambda a, b, s, x: stats.weibull_min(s, scale=np.exp(a + b * x)),
    ),
}


def drawn(name, seed=0, x=X):
    right, truth, law = LAWS[name]
    y = law(*truth, x).rvs(random_state=seed).astype(float)
    return {"data": {"x": x, "y": y}, "variables": list("abs"[: len(truth)]), "fit": f"y ~ {right}"}


def log_likelihood(law, y, is_censored=False):
    is_whole = hasattr(law.dist, "pmf")
    exact = law.logpmf(y) if is_whole else law.logpdf(y)
    return np.where(is_censored, law.logsf(y - is_whole), exact).sum()


@pytest.mark.parametrize("is_censored", [False, True])
@pytest.mark.parametrize("name", LAWS)
def test_it_maximises_scipys_likelihood_from_no_start(name, is_censored):
    problem, (_, truth, law) = drawn(name), LAWS[name]
    y, limit = problem["data"]["y"], np.inf
    if is_censored:
        limit = np.ceil(np.quantile(y, 0.7))
        problem["data"]["y"] = y = np.minimum(y, limit)
        problem["censored"] = f"y >= {limit}"
    best = optimize.minimize(
        lambda p: -log_likelihood(law(*p, X), y, y >= limit),
        truth,
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10},
    )
    result = qnopt.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-best.fun, rel=1e-9)
    assert list(result.variables.values()) == pytest.approx(best.x, rel=1e-4)
    assert result.statistics["bic"] == pytest.approx(2 * best.fun + len(truth) * np.log(60))


@pytest.mark.parametrize("name", LAWS)
def test_intervals_cover_at_about_their_level(name):
    """At 80%, 50 samples cover 40 times with a deviation of 2.8."""
    problem, (_, truth, law) = drawn(name), LAWS[name]
    loaded, covered = qnopt.load(problem), 0
    for seed in range(50):
        y = law(*truth, X).rvs(random_state=seed).astype(float)
        start = dict(zip("abs", truth, strict=False))
        result = qnopt.solve(loaded, "newton", set={"y": y}, start=start)
        covered += abs(result.variables["b"] - truth[1]) < 1.2816 * result.standard_errors["b"]
    assert 32 <= covered <= 47


@pytest.mark.parametrize("name", [each for each in LAWS if each != "negative_binomial"])
def test_the_expected_information_is_the_hessian_of_a_long_sample(name):
    truth = np.array(LAWS[name][1], float)
    model = Model(qnopt.load(drawn(name, x=np.linspace(0, 2, 40_000))))
    expected, observed = ExpectedInformation(model).at(model.at(truth)), model.at(truth).hessian()
    sizes = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert np.abs((expected - observed) / sizes).max() < 0.04


@pytest.mark.parametrize("name", LAWS)
def test_scoring_ends_where_newton_does(name):
    scored, exact = (qnopt.solve(drawn(name), method) for method in ("gauss-newton", "auto"))
    assert scored.status == "optimal" and scored.variables == pytest.approx(exact.variables)
    assert scored.evaluations.hessian < scored.iterations


@pytest.mark.parametrize(("unit", "origin"), [(1e-9, 0), (1e9, 0), (1, 1e7)])
def test_a_sample_in_any_unit_gives_its_mean_and_deviation(unit, origin):
    y = origin + unit * np.random.default_rng(1).normal(5, 2, 40)
    result = qnopt.solve({"data": {"y": y}, "fit": "y ~ normal(m, s)"})
    assert result.status == "optimal"
    assert result.variables == pytest.approx({"m": y.mean(), "s": y.std()}, rel=1e-6, abs=0)


def test_a_peak_of_counts_is_found_from_no_start():
    x = np.linspace(600, 700, 120)
    y = np.random.default_rng(2).poisson(4 + 60 * np.exp(-(((x - 661.7) / 2.5) ** 2) / 2))
    fit = "y ~ poisson(floor_ + h*exp(-((x - m)/w)^2/2))"
    result = qnopt.solve({"data": {"x": x, "y": y}, "fit": fit})
    assert result.status == "optimal" and result.variables["m"] == pytest.approx(661.7, abs=0.4)


def test_separated_outcomes_have_no_optimum():
    data = {"x": [1, 2, 3, 4, 5, 6], "y": [0, 0, 0, 1, 1, 1]}
    result = qnopt.solve({"data": data, "fit": "y ~ binomial(1, 1/(1 + exp(-a - b*x)))"})
    assert result.status == "asymptotic"


def test_deviance_residuals_and_predictions_of_counts():
    problem = drawn("poisson")
    result = qnopt.solve(problem, fitted=True, predict={"x": [1.0]})
    y, mean = problem["data"]["y"], result.fitted["value"]
    deviances = 2 * (stats.poisson.logpmf(y, y) - stats.poisson.logpmf(y, mean))
    assert result.fitted["residual"] == pytest.approx(np.sign(y - mean) * np.sqrt(deviances))
    root = np.sqrt(mean)[:, None] * np.column_stack([np.ones(60), X])
    left = 1 - np.diag(root @ np.linalg.pinv(root))
    wanted = result.fitted["residual"] / np.sqrt(left)
    assert result.fitted["standardised_residual"] == pytest.approx(wanted)
    (value,) = result.predictions["value"]
    assert result.predictions["prediction"][0] == pytest.approx(stats.poisson.interval(0.95, value))


def test_weights_count_rows():
    data = {"y": [0, 1, 2, 3], "n": [109, 65, 22, 4]}
    result = qnopt.solve({"data": data, "fit": "y ~ poisson(m)", "weights": "n"})
    assert result.variables["m"] == pytest.approx(121 / 200)


def test_groups_get_an_entry_each_without_being_declared():
    data = {"g": ["u", "v", "u", "v", "u", "v"], "y": [1, 10, 2, 14, 3, 18]}
    result = qnopt.solve({"data": data, "fit": "y ~ normal(m[g], s[g])"})
    assert result.variables["m"] == pytest.approx([2, 14])
    assert result.variables["s"] == pytest.approx(np.sqrt([2 / 3, 32 / 3]))


def test_effects_that_are_maximised_with_their_spread_get_a_warning():
    data = {"g": list("aabbccdd"), "y": [1, 1.2, 3, 3.3, 5, 4.6, 8, 8.1]}
    variables = {"u[k in g]": [1, 3, 5, 8], "m": 4, "tau": 2, "s": 0.2}
    fits = ["y ~ normal(u[g], s)", "u ~ normal(m, tau)"]
    written = "-sum((y - u[g])^2)/(2*s^2) - 8*log(s) - sum((u - m)^2)/(2*tau^2) - 4*log(tau)"
    for objective in ({"fit": fits}, {"loglikelihood": written}):
        result = qnopt.solve({"data": data, "variables": variables, **objective})
        assert [w.names for w in result.warnings if w.code == "random_effects"] == [("u", "tau")]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"fit": "y ~ poisson(m)"}, "must be a whole number of 0 or more, but is 1.5 in row 2"),
        ({"fit": "y - 1 ~ weibull(k, m)"}, "must be above 0, but is 0 in row 1"),
        ({"fit": "2*y ~ binomial(5, p)"}, "must be at most 5, but is 8 in row 3"),
        ({"fit": "y ~ normal(m)"}, "normal takes 2 arguments, not 1"),
        ({"fit": "y ~ normal(m, -1)"}, "the sd of normal must be above 0"),
        ({"fit": "y ~ 2*normal(m, s)"}, "unknown function 'normal'"),
        ({"fit": ["y ~ m", "y ~ normal(m, s)"]}, "so all must have one"),
        ({"fit": "y ~ normal(m, s)", "sigma": 1}, "states the noise itself"),
        ({"fit": "y ~ m", "censored": "y > 2"}, "needs a distribution"),
        ({"fit": "y ~ normal(m, s)", "censored": "y"}, "a condition is needed"),
        ({"fit": "z ~ m"}, "there is no column 'z'"),
        ({"fit": "y ~ 3"}, "there is nothing to fit"),
        ({"fit": "y ~ m[1]"}, "the size of m is unknown"),
    ],
)
def test_refusals(more, cause):
    with pytest.raises(qnopt.ProblemError, match=cause):
        qnopt.load({"data": {"y": [1, 1.5, 4]}, **more})


def test_a_start_that_nobody_gave_is_moved_without_a_warning():
    result = qnopt.solve({"data": {"x": [1, 2, 3], "y": [2, 5, 5]}, "fit": "y ~ poisson(a*x)"})
    assert result.variables == pytest.approx({"a": 2}) and not result.warnings

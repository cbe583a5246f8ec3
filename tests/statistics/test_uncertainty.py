"""Standard errors, statistics and intervals, against closed forms and simulation."""

import numpy as np
import pytest
from scipy import optimize, stats

import qnopt
from qnopt.output.terminal.estimates import to_match

T = np.arange(1.0, 11)
Y = np.array([2.9, 5.2, 6.8, 9.3, 10.7, 13.4, 14.6, 17.3, 19.1, 20.6])
X = np.c_[T, np.ones(10)]


def line(**more):
    return {"data": {"t": T, "y": Y}, "variables": ["a", "b"], "fit": "y ~ a*t + b"} | more


def warning(result, code):
    (found,) = [each for each in result.warnings if each.code == code]
    return found


def regression(design, observed, weights=None):
    w = np.eye(len(observed)) if weights is None else weights
    inverse = np.linalg.inv(design.T @ w @ design)
    estimate = inverse @ design.T @ w @ observed
    left = observed - design @ estimate
    return estimate, inverse, left @ w @ left


def test_a_line_has_the_textbook_covariance_and_statistics():
    result = qnopt.solve(line(report={"at_20": "20*a + b"}))
    _, inverse, squares = regression(X, Y)
    covariance = inverse * squares / 8
    assert result.covariance == pytest.approx(covariance)
    assert result.standard_errors["a"] == pytest.approx(stats.linregress(T, Y).stderr)
    assert result.standard_errors["at_20"] ** 2 == pytest.approx([20, 1] @ covariance @ [20, 1])
    misses = Y - np.polyval(np.polyfit(T, Y, 1), T)
    assert result.statistics == pytest.approx(
        {
            "sum_of_squares": squares,
            "degrees_of_freedom": 8,
            "reduced_chi_squared": squares / 8,
            "r_squared": stats.linregress(T, Y).rvalue ** 2,
            "log_likelihood": (best := stats.norm.logpdf(misses, 0, misses.std()).sum()),
            "aic": 6 - 2 * best,
            "bic": 3 * np.log(10) - 2 * best,
            "durbin_watson": np.sum(np.diff(misses) ** 2) / squares,
        }
    )


def test_weights_scale_the_covariance_and_sigma_does_not():
    _, inverse, squares = regression(X, Y, np.diag(T))
    assert qnopt.solve(line(weights="t")).covariance == pytest.approx(inverse * squares / 8)
    assert qnopt.solve(line(sigma="1/sqrt(t)")).covariance == pytest.approx(inverse)


def test_a_matrix_of_weights():
    weights = np.linalg.inv(0.6 ** np.abs(T[:, None] - T))
    _, inverse, squares = regression(X, Y, weights)
    result = qnopt.solve(line(weights=(weights + weights.T) / 2))
    assert result.covariance == pytest.approx(inverse * squares / 8)


def test_a_weight_of_zero_is_no_datum():
    result = qnopt.solve(line(weights=[1] * 7 + [0] * 3))
    assert result.statistics["degrees_of_freedom"] == 5
    assert result.standard_errors["a"] == pytest.approx(stats.linregress(T[:7], Y[:7]).stderr)


@pytest.mark.parametrize("relation", ["a + b == 3.5", "a + b >= 3.5"])
def test_an_active_constraint_is_like_eliminating_a_variable(relation):
    result = qnopt.solve(line(constraints=[relation]), intervals=True)
    (a,), inverse, squares = regression((T - 1)[:, None], Y - 3.5)
    error = np.sqrt(inverse[0, 0] * squares / 9)
    assert result.covariance == pytest.approx(error**2 * np.array([[1, -1], [-1, 1]]))
    assert result.intervals["a"][1] == pytest.approx(a + stats.t.ppf(0.975, 9) * error)


def test_a_variable_on_its_bound_has_no_error_and_its_interval_ends_there():
    result = qnopt.solve(line(variables={"a": 0, "b": {"upper": 0.5}}), intervals=True)
    _, inverse, squares = regression(T[:, None], Y - 0.5)
    assert np.isnan(result.standard_errors["b"]) and np.isnan(result.covariance[1]).all()
    assert result.standard_errors["a"] == pytest.approx(np.sqrt(inverse[0, 0] * squares / 9))
    assert warning(result, "on_bound").names == ("b",)
    low, high = result.intervals["b"]
    worst = squares * (1 + stats.f.ppf(0.95, 1, 9) / 9)
    assert high == 0.5 and regression(T[:, None], Y - low)[2] == pytest.approx(worst)


def test_a_fixed_variable_costs_no_degree_of_freedom():
    result = qnopt.solve(line(), fix={"b": 1})
    assert result.statistics["degrees_of_freedom"] == 9
    assert warning(result, "fixed").names == ("b",)


@pytest.mark.parametrize(
    "objective",
    [{"fit": "y ~ p*q*t + b", "sigma": 1}, {"loglikelihood": "-sum((p*q*t + b - y)^2)/2"}],
)
def test_only_a_product_is_known(objective):
    problem = {"data": {"t": T, "y": Y}, "variables": {"p": 1, "q": 3, "b": 0}}
    result = qnopt.solve(problem | objective | {"report": {"slope": "p*q"}}, intervals=True)
    errors, expected = result.standard_errors, np.sqrt(np.diag(regression(X, Y)[1]))
    assert warning(result, "not_identifiable").names == ("p", "q")
    assert np.isnan([errors["p"], errors["q"], result.intervals["p"][1]]).all()
    assert [errors["slope"], errors["b"]] == pytest.approx(expected)


def test_no_degrees_of_freedom():
    result = qnopt.solve(line(data={"t": T[:2], "y": Y[:2]}), intervals=True)
    assert np.isnan([result.standard_errors["a"], *result.intervals["a"]]).all()
    assert warning(result, "no_degrees_of_freedom").names == ("a", "b")


def test_no_errors_away_from_an_optimum():
    result = qnopt.solve(line(), max_iterations=0)
    assert np.isnan(result.standard_errors["a"]) and warning(result, "not_optimal")


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy"])
def test_a_robust_fit_agrees_with_scipy_and_has_a_sandwich_covariance(loss):
    y = Y + 9 * (T == 4)
    result = qnopt.solve(line(data={"t": T, "y": y}, loss=loss, loss_scale=0.3))
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    peer = optimize.least_squares(lambda p: X @ p - y, [2, 1], loss=loss, f_scale=0.3, **tight)
    assert list(result.variables.values()) == pytest.approx(peer.x, rel=1e-6)
    assert result.objective == pytest.approx(peer.cost)

    def psi(r):
        z = (r / 0.3) ** 2
        return (
            r
            * {"huber": np.minimum(1, z**-0.5), "soft_l1": (1 + z) ** -0.5, "cauchy": 1 / (1 + z)}[
                loss
            ]
        )

    r = X @ peer.x - y
    bread = np.linalg.inv(X.T * ((psi(r + 1e-6) - psi(r - 1e-6)) / 2e-6) @ X)
    assert result.covariance == pytest.approx(
        bread @ (X.T * psi(r) ** 2) @ X @ bread * 10 / 8, rel=1e-4
    )
    assert warning(result, "sandwich_covariance")


@pytest.mark.parametrize("level", [0.68, 0.99])
def test_intervals_of_a_line_are_students_or_the_normal_ones(level):
    estimate, inverse, squares = regression(X, Y)
    sides, unit = np.array([-1, 1]), np.sqrt(inverse[0, 0])
    estimated = qnopt.solve(line(report={"double": "2*a"}), intervals=True, level=level).intervals
    half = stats.t.ppf((1 + level) / 2, 8) * unit * np.sqrt(squares / 8)
    assert estimated["a"] == pytest.approx(estimate[0] + sides * half)
    assert estimated["double"] == pytest.approx(2 * estimated["a"])
    known = qnopt.solve(line(sigma=1), intervals=True, level=level).intervals
    assert known["a"] == pytest.approx(estimate[0] + sides * stats.norm.ppf((1 + level) / 2) * unit)


def test_the_interval_of_a_poisson_rate_solves_its_deviance():
    problem = {
        "variables": {"rate": {"start": 1, "lower": 0}},
        "loglikelihood": "2*log(rate) - rate",
    }
    result = qnopt.solve(problem, intervals=True)
    ends = result.intervals["rate"]
    assert 2 * (2 * np.log(2 / ends) - 2 + ends) == pytest.approx(stats.chi2.ppf(0.95, 1))
    assert result.statistics["aic"] == pytest.approx(2 - 2 * (2 * np.log(2) - 2))


@pytest.mark.parametrize("groups", [400, 1500])
def test_a_sparse_fit_has_errors_too(groups):
    y = np.random.default_rng(0).normal(size=(groups, 3))
    data = {"y": y.ravel(), "group": np.repeat(np.arange(1, groups + 1), 3)}
    problem = {"data": data, "variables": {f"mu[1..{groups}]": 0}, "fit": "y ~ mu[group]"}
    error = np.sqrt(y.var(axis=1, ddof=1).mean() / 3)
    assert qnopt.solve(problem).standard_errors["mu"] == pytest.approx(error)

    problem["variables"]["level"], problem["fit"] = 0, "y ~ level + mu[group]"
    problem["report"] = {"first": "level + mu[1]"}
    result = qnopt.solve(problem)
    assert warning(result, "not_identifiable").names == ("mu", "level")
    assert result.standard_errors["first"] == pytest.approx(error, rel=1e-3)

    result = qnopt.solve(problem | {"constraints": ["sum(mu) == 0"]})
    assert result.standard_errors["level"] == pytest.approx(error / groups**0.5, rel=1e-4)
    assert result.standard_errors["mu"] == pytest.approx(error * (1 - 1 / groups) ** 0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("keywords", "says"),
    [({"level": 0.9}, "--level is for"), ({"intervals": True, "level": 95}, "between 0 and 1")],
)
def test_a_wrong_level_is_refused(keywords, says):
    with pytest.raises(qnopt.ProblemError, match=says):
        qnopt.solve(line(), **keywords)


def test_intervals_need_a_fit():
    with pytest.raises(qnopt.ProblemError, match="fit or a likelihood"):
        qnopt.solve({"variables": ["x"], "minimize": "x^2"}, intervals=True)


def test_95_percent_intervals_cover_the_truth_95_percent_of_the_time():
    """With 4 degrees of freedom, so that a chi-squared threshold would cover only 88%."""
    random, t, truth = np.random.default_rng(1), np.arange(6.0), {"size": 10, "rate": 0.5}
    covered = []
    for _ in range(120):
        y = 10 * np.exp(-0.5 * t) + random.normal(0, 0.4, 6)
        problem = {"data": {"t": t, "y": y}, "variables": truth, "fit": "y ~ size*exp(-rate*t)"}
        ends = qnopt.solve(problem, intervals=True).intervals
        covered += [ends[name][0] < value < ends[name][1] for name, value in truth.items()]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.8900689, 0.66658, "1.890"),
        (2011.123456, 0.0012, "2011.12346"),
        (-0.00001, 12.3, "0.0"),
        (1.2345678e-8, 3.2e-11, "1.23457e-08"),
        (123456.0, 4567.0, "1.2346e+05"),
    ],
)
def test_an_estimate_is_printed_to_the_third_digit_of_its_error(value, error, text):
    assert to_match(value, error) == text

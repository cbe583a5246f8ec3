"""Long sums with scalar variables, whose Hessian may come from the pass that gives the value."""

import numpy as np
import pytest

import qnopt
from qnopt.model.model import Model
from qnopt.tape import stages
from qnopt.tape.data_sum import POINTS_AHEAD

Y = np.linspace(0, 3, 70_001)[1:]  # more than one block
WEIBULL = "sum(log(k/s) + (k - 1)*log(y/s) - (y/s)^k)"


def model_of(formula, y=Y):
    variables = {"s": 1, "k": 1}
    return Model(qnopt.load({"data": {"y": y}, "variables": variables, "minimize": formula}))


@pytest.fixture
def passes(monkeypatch):
    """The kind of each pass over the data."""
    kinds, run = [], stages.TemplateStage._run

    def recorded(stage, kind, *arguments):
        kinds.append(kind)
        return run(stage, kind, *arguments)

    monkeypatch.setattr(stages.TemplateStage, "_run", recorded)
    return kinds


def test_one_pass_gives_the_closed_form(passes):
    model = model_of(f"-3*{WEIBULL}")
    model.at(model.start).hessian()
    passes.clear()
    s, k, n = 1.7, 0.6, len(Y)
    point = model.at(np.array([s, k]))
    z = np.log(Y / s)
    p = np.exp(k * z)
    gradient = [k / s * (p.sum() - n), n / k + z.sum() - p @ z]
    mixed = (p.sum() - n + k * p @ z) / s
    hessian = [[k / s**2 * (n - (k + 1) * p.sum()), mixed], [mixed, -n / k**2 - p @ z**2]]
    assert point.objective == pytest.approx(-3 * (n * np.log(k / s) + np.sum((k - 1) * z - p)))
    np.testing.assert_allclose(point.gradient, -3 * np.array(gradient), rtol=1e-11)
    np.testing.assert_allclose(point.hessian(), -3 * np.array(hessian), rtol=1e-11)
    assert passes == ["both"]


@pytest.mark.parametrize(
    "formula", [WEIBULL, "sum(atan(s*y + k)*exp(-k*y/s) + sin(s*k*y)/(k + y))"]
)
def test_the_digits_do_not_depend_on_what_was_asked_before(formula):
    # Otherwise a start's result would depend on which worker had it.
    for x in np.random.default_rng(1).uniform(0.5, 2, (5, 2)):
        fresh, used = model_of(formula), model_of(formula)
        used.at(used.start).hessian()
        one, other = fresh.at(x), used.at(x)
        assert one.objective == other.objective
        np.testing.assert_array_equal(one.gradient, other.gradient)
        np.testing.assert_array_equal(one.hessian(), other.hessian())


def test_a_method_that_wants_no_more_hessians_stops_paying_for_them(passes):
    model = model_of(WEIBULL)
    model.at(model.start).hessian()
    passes.clear()
    for step in range(POINTS_AHEAD + 2):
        model.at(model.start + 0.1 * (step + 1))
    assert passes == ["both"] * POINTS_AHEAD + ["first"] * 2


def test_an_infinite_second_derivative_leaves_the_point_defined():
    y = np.append(Y + 2, 2.0)
    model = model_of("sum((y - s*k)^1.5)", y)
    model.at(model.start).hessian()
    point = model.at(np.array([2.0, 1.0]))
    assert point.is_defined
    np.testing.assert_allclose(point.gradient, -1.5 * np.sqrt(y - 2).sum() * np.array([1, 2]))
    assert not np.isfinite(point.hessian()).all()

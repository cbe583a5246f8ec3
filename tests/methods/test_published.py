"""The textbook modes follow the published iterates; the default modes reach the same answers."""

import numpy as np
import pytest
from command_line import example
from numpy.testing import assert_allclose

import qnopt
from qnopt.problem.examples import bundled
from qnopt.runs.studies.check import faults

WEIBULL_BFGS = [
    (1.615241, 0.4736904),
    (2.097571, 0.5295654),
    (1.918661, 0.5356343),
    (1.881726, 0.5375145),
    (1.890167, 0.5374986),
]
WEIBULL_NEWTON = [
    (1.7129449, 0.5328618),
    (1.8668318, 0.5375491),
    (1.8895728, 0.5375304),
    (1.8900687, 0.5375279),
]
CIRCLE = [
    (0.7875, 1.4625),
    (0.5090179, 1.0110630),
    (0.4508809, 0.9011974),
    (0.4472471, 0.8944433),
    (0.4472154, 0.8944263),
]


def textbook(name, method, **options):
    return qnopt.solve(example(name), method, textbook=True, **options)


def assert_visits(result, points):
    """To the seven digits that were published."""
    assert_allclose([step.x for step in result.history[1 : len(points) + 1]], points, rtol=4e-7)


@pytest.mark.parametrize("name", bundled())
def test_bundled_problem_meets_its_expectation(name):
    problem = qnopt.load(example(name))
    assert problem.expected and problem.document.description
    assert list(faults(problem, qnopt.solve(problem))) == []


@pytest.mark.parametrize(("method", "options"), [("bfgs", {}), ("lbfgs", {"memory": "all"})])
def test_weibull_by_bfgs_with_and_without_a_matrix(method, options):
    assert_visits(textbook("weibull", method, tolerance=1e-12, **options), WEIBULL_BFGS)


def test_weibull_by_newton_with_full_steps():
    result = textbook("weibull", "newton", line_search="fixed", tolerance=1e-12)
    assert_visits(result, WEIBULL_NEWTON)


@pytest.mark.parametrize(
    ("step", "point"), [(0.5, (2.0226707, 0.6153929)), (0.1, (1.7924334, 0.6051131))]
)
def test_gradient_descent_with_a_fixed_step_never_settles(step, point):
    options = {"line_search": "fixed", "step": step, "max_iterations": 30}
    result = textbook("weibull", "gradient-descent", **options)
    assert result.status == "iteration_limit"
    assert_allclose(result.history[30].x, point, rtol=2e-7)


def test_gradient_descent_with_a_line_search_converges():
    result = textbook("weibull", "gradient-descent", tolerance=1e-5)
    assert result.status == "optimal"
    assert_allclose(result.history[-1].x, (1.8900689, 0.5375279), rtol=1e-4)


def test_circle_by_gauss_newton():
    result = textbook("circle", "gauss-newton")
    assert_visits(result, CIRCLE)
    assert result.objective == pytest.approx(0.5)


def test_rosenbrock_by_gauss_newton():
    result = textbook("rosenbrock-least-squares", "gauss-newton")
    assert_visits(result, [(1, 0.36), (1, 1), (1, 1)])
    assert result.iterations == 3


def test_linear_least_squares_ends_in_one_step():
    result = textbook("linear-least-squares", "gauss-newton")
    assert_visits(result, [(1.165954416, 0.7713675214, 0.3027065527)])


@pytest.mark.parametrize(("margin", "steps"), [(0.01, 55), (0.1, 58)])
def test_powell_takes_the_published_steps(margin, steps):
    result = textbook("powell", "oda-sqp", tolerance=1e-6, gerschgorin_margin=margin)
    assert (result.status, result.iterations) == ("optimal", steps)
    assert result.objective == pytest.approx(0.05394985, rel=1e-6)
    assert np.prod(result.variables["x"]) < 0


def test_half_chain_multiplier():
    result = qnopt.solve(example("half-chain"))
    assert result.multipliers["span"] == pytest.approx(0.4031087, rel=1e-6)


def test_damped_steps_reach_the_minimum_on_the_ellipse():
    result = textbook("rosenbrock-ellipse", "oda-sqp", step=0.025, tolerance=1e-4)
    assert 1700 < result.iterations < 2100
    assert_allclose(result.history[-1].x, (0.9176424, 0.5873230), rtol=1e-2)


@pytest.mark.parametrize(
    ("name", "published"),
    [("half-chain", 7), ("rosenbrock-ellipse", 312), ("powell", 55), ("eigenvalue-1", 12)],
)
def test_default_mode_needs_no_more_steps_than_were_published(name, published):
    assert qnopt.solve(example(name)).iterations <= published

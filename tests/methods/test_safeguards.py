"""Each safeguard beside the same run without it, on a problem that needs it."""

import math

import daqp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qnopt
from qnopt.methods import newton
from qnopt.methods.interior import loop as interior_point
from qnopt.methods.interior.barrier_parameter import Barrier
from qnopt.methods.interior.system import Errors
from qnopt.methods.least_squares import levenberg_marquardt
from qnopt.methods.quasi_newton import rank_one_update
from qnopt.methods.sqp.step import Quadratic, sqp_step
from qnopt.methods.steps.filter import Candidate, Filter
from qnopt.model.model import Model
from qnopt.numerics import qp
from qnopt.numerics.oda import Decomposition
from qnopt.numerics.qp import Polyhedron, QpFailure, solve_qp

NARROW_VALLEY = {"variables": {"x": -1.2, "y": 1}, "residuals": ["1000*(y - x^2)", "1 - x"]}


def iterations(problem, method):
    result = qnopt.solve(problem, method)
    assert result.status == "optimal", result.message
    return result.iterations


def test_newtons_watchdog_crosses_a_curved_valley(monkeypatch):
    with_it = iterations(NARROW_VALLEY, "newton")
    monkeypatch.setattr(newton.NewtonSearch, "_watchdog", lambda *_: iter(()))
    assert 10 * with_it < iterations(NARROW_VALLEY, "newton")


def test_newtons_step_is_capped_where_the_hessian_all_but_vanishes():
    """f″ = sin(x) = 1e-12 at the start, so the plain step is 1e12 long."""
    result = qnopt.solve({"variables": {"x": 1e-12}, "minimize": "-sin(x)"}, "newton")
    assert result.objective == pytest.approx(-1) and abs(result.variables["x"]) < 1e4


def test_geodesic_acceleration_follows_a_curved_valley(monkeypatch):
    with_it = iterations(NARROW_VALLEY, "gauss-newton")
    monkeypatch.setattr(levenberg_marquardt, "_accelerated", lambda point, straight, *_: straight)
    assert 3 * with_it < iterations(NARROW_VALLEY, "gauss-newton")


def test_a_rank_one_update_meets_the_secant_equation_or_is_skipped():
    matrix, s = np.eye(2), np.array([1.0, 0.0])
    rank_one_update(matrix, s, np.array([1 + 1e-12, 5.0]))  # y - Bs is all but normal to s
    assert_array_equal(matrix, np.eye(2))
    rank_one_update(matrix, s, np.array([3.0, 5.0]))
    assert_allclose(matrix @ s, [3, 5])


def test_a_qp_takes_dependent_rows_that_all_but_agree():
    def nearest(disagreement):
        sums = [1, 1 + disagreement]
        region = Polyhedron(np.ones((2, 2)), np.array([-9, -9, *sums]), np.array([9, 9, *sums]))
        return solve_qp(np.eye(2), np.zeros(2), region)

    assert_allclose(nearest(1e-7).step, [0.5, 0.5], rtol=1e-6)
    assert nearest(1e-4) is QpFailure.INFEASIBLE


COUPLED = Quadratic(np.array([1.0, 1.0]), np.array([[2.0, 1.0], [1.0, 2.0]]))


def step_with_sum_above(least):
    region = Polyhedron(np.ones((1, 2)), np.array([-9, -9, least]), np.array([9, 9, np.inf]))
    return sqp_step(COUPLED, region, np.zeros(3, bool), np.ones(2), 0.01)


def test_an_empty_qp_is_relaxed():
    found = step_with_sum_above(5.0)
    assert found.is_relaxed and found.step.sum() > 1


def test_a_qp_that_cycles_keeps_its_constraints(monkeypatch):
    solve = daqp.solve

    def cycles_unless_diagonal(hessian, *rest, **settings):
        step, value, flag, found = solve(hessian, *rest, **settings)
        return step, value, -2 if hessian[0, 1] else flag, found

    monkeypatch.setattr(daqp, "solve", cycles_unless_diagonal)
    found = step_with_sum_above(1.0)
    assert not found.is_relaxed
    assert_allclose(found.step, [0.5, 0.5])


def test_a_qp_out_of_iterations_is_neither_repeated_nor_relaxed(monkeypatch):
    solve, flags = daqp.solve, []

    def with_one_iteration(*problem, **settings):
        result = solve(*problem, **settings | {"iter_limit": 1})
        flags.append(result[2])
        return result

    monkeypatch.setattr(daqp, "solve", with_one_iteration)
    assert step_with_sum_above(1.0) is None
    assert [qp.EXIT_FLAGS[flag] for flag in flags] == [QpFailure.ITERATION_LIMIT]


def test_rounding_does_not_choose_the_basis_of_the_null_space():
    random = np.random.default_rng(0)
    jacobian = random.normal(size=(3, 5))
    basis = Decomposition(jacobian).null_space
    for _ in range(30):
        nearby = jacobian * (1 + 1e-12 * random.normal(size=jacobian.shape))
        assert_allclose(Decomposition(nearby).null_space, basis, atol=1e-9)


def test_the_barrier_is_held_once_the_error_stops_falling():
    barrier = Barrier(1e-9)
    barrier.recent, barrier.least_mean = [1.0], 2e-3
    stuck = Errors(dual=1.0, primal=0.0, products=np.array([1e-3, 3e-3]), dual_scale=1.0)
    assert barrier.update(None, stuck, False, False) and barrier.value == pytest.approx(0.8 * 2e-3)
    assert not barrier.update(None, stuck, False, False)
    solved = stuck._replace(dual=0.0, products=np.full(2, barrier.value))
    barrier.recent = [1e-12]  # not yet a new best, so μ falls by the fixed rule
    assert barrier.update(None, solved, False, False) and barrier.value == pytest.approx(
        1.6e-3**1.5
    )


def test_damping_keeps_a_few_variables_from_holding_up_the_rest(monkeypatch):
    """A soap film over an obstacle: where it is steep, its curvature vanishes."""
    problem = {
        "parameters": {
            "edge[i in 0..40, j in 0..40]": "if(i == 0 or j == 0 or i == 40 or j == 40, 1, 0)"
        },
        "variables": {
            "z[i in 0..40, j in 0..40]": {
                "start": "0.4*(1 - edge[i, j])",
                "lower": "if(edge[i, j] == 1, 0, 0.3 - ((i - 20)^2 + (j - 20)^2)/400)",
                "upper": "if(edge[i, j] == 1, 0, inf)",
            }
        },
        "minimize": "sum(sqrt(1 + 1600*(z[i, j] - z[i-1, j])^2 + 1600*(z[i, j] - z[i, j-1])^2)"
        " for i in 1..40, j in 1..40)",
    }
    with_it = iterations(problem, "interior-point")
    monkeypatch.setattr(interior_point, "_next_radius", lambda *_: math.inf)
    assert with_it < iterations(problem, "interior-point")


def test_a_filter_that_only_creeps_calls_for_restoration():
    point = Model(qnopt.load(NARROW_VALLEY)).at(np.zeros(2))
    filter_, taken = Filter(1.0, most_short_steps=10), []
    for k in range(10):
        now = 1 - 1e-3 * k

        def at(length, now=now):
            return Candidate(point, now - 1e-3 if length < 1e-3 else 1e9, 0.0, length, None)

        taken.append(filter_.search(Candidate(point, now, 0.0, 0, None), 0.0, at, lambda _: None))
    assert [each is None for each in taken] == [False] * 9 + [True]


def test_no_evaluation_begins_long_after_the_time_limit(monkeypatch):
    """A clock that moves a second with each evaluation, on a ray that is followed for 75."""
    problem, clock, at = {"variables": {"x": 1}, "minimize": "x"}, [0.0], Model.at

    def slowly(model, x):
        clock[0] += 1
        return at(model, x)

    monkeypatch.setattr(Model, "at", slowly)
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    assert qnopt.solve(problem, time_limit=30).status == "time_limit"
    assert clock[0] <= 35

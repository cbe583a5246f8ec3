"""The methods' own promises: searches, rates of convergence, safeguards and the sparse paths."""

import math
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import qnopt
from qnopt.numerics.oda import triangle

ROSENBROCK = {"variables": {"x": -1.2, "y": 1}, "minimize": "100*(y - x^2)^2 + (1 - x)^2"}
BOWL = {
    "variables": {"x[1..30]": 0},
    "minimize": "sum(i*(x[i] - 1)^2/10 for i in 1..30) + sum((x[1..29] - x[2..30]/2)^4)",
}
SEARCHING = ["gradient-descent", "newton", "sr1", "bfgs", "lbfgs", "oda-sqp", "oda-bfgs"]


def solved(problem, method=None, **options):
    result = qnopt.solve(problem, method, **options)
    assert result.status == "optimal", result.message
    return result


def path(result):
    return np.array([step.x for step in result.history])


def of_x(formula, start):
    return {"variables": {"x": start}, "minimize": formula}


class TestLimitedMemory:
    @pytest.mark.parametrize("line_search", ["halving", "wolfe"])
    def test_all_pairs_give_the_iterates_of_bfgs(self, line_search):
        options = {"textbook": True, "line_search": line_search, "tolerance": 1e-12}
        stored = solved(BOWL, "bfgs", **options)
        assert stored.iterations > 16  # so the store of pairs has had to grow
        assert_allclose(path(solved(BOWL, "lbfgs", memory="all", **options)), path(stored), 1e-7)

    def test_short_memory_parts_from_bfgs_when_it_first_forgets(self):
        stored = path(solved(BOWL, "bfgs", textbook=True))
        short = path(solved(BOWL, "lbfgs", memory=3, textbook=True))
        assert_allclose(short[:5], stored[:5], 1e-10)
        assert not np.allclose(short[5], stored[5])


class TestLineSearches:
    @staticmethod
    def steps(**options):
        """f before and after each step on Rosenbrock's function, and its slope along the step."""
        for x, new in pairwise(path(qnopt.solve(ROSENBROCK, "bfgs", max_iterations=15, **options))):
            slopes = (optimize.rosen_der(each) @ (new - x) for each in (x, new))
            yield optimize.rosen(x), optimize.rosen(new), *slopes

    @pytest.mark.parametrize("method", SEARCHING)
    @pytest.mark.parametrize("line_search", ["wolfe", "armijo", "halving"])
    def test_every_search_serves_every_method(self, method, line_search):
        problem = {"variables": {"x": 2, "y": -1}, "minimize": "exp(x) - 2*x + cosh(y - x)"}
        result = solved(problem, method, line_search=line_search)
        assert_allclose(list(result.variables.values()), math.log(2), 1e-6)

    def test_fixed_takes_the_given_share_of_each_step(self):
        result = qnopt.solve(of_x("x^2", 1), "newton", step=0.25, max_iterations=4)
        assert_allclose(path(result).ravel(), 0.75 ** np.arange(5))

    def test_halving_takes_the_first_length_that_lowers_f(self):
        """The direction is -10: x = -9, -4 and -1.5 are all higher than 1."""
        first = qnopt.solve(of_x("5*x^2", 1), "bfgs", textbook=True).history[1]
        assert (first.step, first.x[0]) == (0.125, -0.25)

    def test_armijo_gives_sufficient_decrease(self):
        before, after, slope, _ = np.transpose(list(self.steps(line_search="armijo", c1=0.45)))
        assert (after <= before + 0.45 * slope).all()

    @pytest.mark.parametrize("c2", [0.9, 0.1])
    def test_wolfe_meets_the_strong_conditions(self, c2):
        before, after, slope, new_slope = np.transpose(list(self.steps(line_search="wolfe", c2=c2)))
        assert (after <= before + 1e-4 * slope).all() and (abs(new_slope) <= -c2 * slope).all()


class TestQuadraticConvergence:
    @staticmethod
    def assert_quadratic(result, solution):
        errors = np.linalg.norm(path(result) - solution, axis=1)
        close = [(old, new) for old, new in pairwise(errors) if 1e-8 < old < 0.1]
        assert len(close) >= 2, errors
        assert all(new <= 5 * old**2 + 1e-14 for old, new in close), errors

    def test_newton(self):
        self.assert_quadratic(solved(of_x("exp(x) - 2*x", 1), "newton"), [math.log(2)])

    @pytest.mark.parametrize("method", ["oda-sqp", "gauss-newton"])
    def test_active_inequality_and_bound(self, method):
        problem = {
            "variables": {"x": 1, "y": 0.2, "z": {"start": 1, "lower": 0}},
            "residuals": ["x - 3", "y - 4", "z + 1"],
            "constraints": ["x^2 + y^2 + z <= 1", "x + y >= -5"],
        }
        self.assert_quadratic(solved(problem, method), [0.6, 0.8, 0])

    def test_hessian_that_is_convex_only_along_the_active_constraints(self):
        problem = {
            "variables": {"x": 1.5, "y": 0.6, "z": {"start": 0.5, "lower": 0, "upper": 1}},
            "minimize": "-x*y - 5*z^2",
            "constraints": ["x^2 + y^2 <= 2"],
        }
        self.assert_quadratic(solved(problem, "oda-sqp"), [1, 1, 1])


class TestSafeguards:
    @pytest.mark.parametrize("method", ["newton", "interior-point"])
    def test_indefinite_hessian_is_shifted_and_a_definite_one_is_not(self, method):
        result = solved(of_x("x^4 - 2*x^2", 0.1), method)
        shifts = [step.details["shift"] for step in result.history if "shift" in step.details]
        assert shifts[0] > 0 and shifts[-1] == 0
        assert abs(result.variables["x"]) == pytest.approx(1)

    def test_newton_shortens_a_step_that_would_diverge(self):
        """The plain iteration is x ← -x³."""
        problem = of_x("sqrt(1 + x^2)", 2)
        plain = qnopt.solve(problem, "newton", textbook=True, step=1, max_iterations=2)
        assert_allclose(path(plain).ravel(), [2, -8, 512])
        assert solved(problem, "newton").variables["x"] == pytest.approx(0, abs=1e-8)

    def test_newton_stretches_a_step_that_is_too_short(self):
        """The plain iteration moves by 1 at a time."""
        assert solved(of_x("cosh(x)", 100), "newton").iterations < 30

    @pytest.mark.parametrize("method", [*SEARCHING, "interior-point"])
    def test_step_into_undefined_ground_is_shortened(self, method):
        assert solved(of_x("x - 0.1*log(x)", 0.9), method).variables["x"] == pytest.approx(0.1)

    def test_undefined_start_is_moved_with_a_warning(self):
        result = solved(of_x("x - log(x)", 0))
        assert [warning.code for warning in result.warnings] == ["start_moved"]
        assert result.variables["x"] == pytest.approx(1)

    @pytest.mark.parametrize("method", ["sr1", "bfgs", "lbfgs", "oda-bfgs"])
    def test_updates_survive_a_concave_stretch(self, method):
        result = solved(of_x("-exp(-(x - 3)^2)", 0.2), method, line_search="armijo")
        assert result.variables["x"] == pytest.approx(3)

    @pytest.mark.parametrize("method", ["oda-sqp", "interior-point"])
    def test_full_steps_are_kept_on_a_curved_constraint(self, method):
        """Maratos's effect: the full step raises both f and the violation."""
        problem = {
            "variables": {"x": math.cos(0.1), "y": math.sin(0.1)},
            "minimize": "2*(x^2 + y^2 - 1) - x",
            "constraints": ["x^2 + y^2 == 1"],
        }
        result = solved(problem, method)
        assert {step.step for step in result.history[1:]} == {1} and result.iterations <= 5

    @pytest.mark.parametrize("method", ["oda-sqp", "oda-bfgs", "interior-point"])
    def test_inconsistent_linearisations_are_restored(self, method):
        """Wächter and Biegler's example, on which line-search barrier methods jam."""
        problem = {
            "variables": {"x": -2, "s": {"start": 3, "lower": 0}, "t": {"start": 1, "lower": 0}},
            "minimize": "x",
            "constraints": ["x^2 - s == 1", "x - t == 0.5"],
        }
        assert solved(problem, method).variables == pytest.approx({"x": 1, "s": 0, "t": 0.5})

    def test_gauss_newton_solves_a_linear_problem_in_its_first_step(self):
        problem = {"variables": ["x", "y"], "residuals": ["x + 2*y - 500"]}
        assert_allclose(path(solved(problem, "gauss-newton"))[1], [100, 200])  # of minimum norm

    def test_gauss_newton_keeps_digits_that_normal_equations_lose(self):
        """Läuchli's matrix: ΦᵀΦ rounds to a singular one."""
        residuals = ["x + y - 3", "1e-8*(x - 1)", "1e-8*(y - 2)"]
        result = solved({"variables": ["x", "y"], "residuals": residuals}, "gauss-newton")
        assert result.variables == pytest.approx({"x": 1, "y": 2})

    def test_gauss_newton_converges_with_large_residuals(self):
        """Dennis and Schnabel's example, whose minimum repels the plain iteration."""
        problem = {"variables": {"x": 1}, "residuals": ["x + 1", "-4*x^2 + x - 1"]}
        result = solved(problem, "gauss-newton")
        assert result.variables["x"] == pytest.approx(0, abs=1e-8) and result.iterations < 20


class TestAuto:
    @pytest.mark.parametrize(
        ("size", "sections", "method"),
        [
            (2, {"minimize": "sum(cosh(x))"}, "newton"),
            (2, {"residuals": "x - 2"}, "gauss-newton"),
            (2, {"residuals": "x - 2", "constraints": ["sum(x) <= 1"]}, "gauss-newton"),
            (2, {"minimize": "sum(cosh(x))", "constraints": ["sum(x) >= 1"]}, "oda-sqp"),
            (900, {"minimize": "sum(cosh(x))", "constraints": ["sum(x) >= 1"]}, "interior-point"),
        ],
    )
    def test_picks_by_structure_and_size(self, size, sections, method):
        result = solved({"variables": {f"x[1..{size}]": 1}, **sections})
        assert (result.method, result.attempts) == (method, None) and result.choice

    def test_goes_on_with_other_methods_and_keeps_the_best(self):
        result = qnopt.solve(ROSENBROCK, max_iterations=2)
        assert len({attempt.method for attempt in result.attempts}) > 1
        assert result.objective == min(attempt.objective for attempt in result.attempts)


class TestSparse:
    N = 2000
    TARGET = np.sin(np.arange(1, N + 1))

    def problem(self, start=0, **sections):
        parameters = {"N": self.N, "t": self.TARGET}
        return {"parameters": parameters, "variables": {"x[i in 1..N]": start}, **sections}

    def solved_sparsely(self, problem, method):
        """In less memory than one dense matrix takes. The first run is for the imports."""
        qnopt.solve(problem, method, max_iterations=1)
        tracemalloc.start()
        try:
            result = solved(problem, method)
            assert tracemalloc.get_traced_memory()[1] < 8 * self.N**2 / 2
        finally:
            tracemalloc.stop()
        return result

    @pytest.mark.parametrize("method", ["newton", "lbfgs", "interior-point"])
    def test_sum_inside_a_function(self, method):
        problem = self.problem(minimize="sum((x - t)^2)/2 + exp(sum(x))")
        pull = optimize.brentq(lambda p: math.log(p) + self.N * p - self.TARGET.sum(), 1e-9, 1)
        x = self.solved_sparsely(problem, method).variables["x"]
        assert_allclose(x, self.TARGET - pull, atol=1e-7)

    def test_sum_inside_a_constraints_function(self):
        problem = self.problem(0.01, minimize="dot(t, x)", constraints=["norm(x) <= 1"])
        x = self.solved_sparsely(problem, "interior-point").variables["x"]
        assert_allclose(x, -self.TARGET / np.linalg.norm(self.TARGET), atol=1e-8)

    def test_dense_row_of_residuals(self):
        problem = self.problem(residuals=["x - t", "sum(x) - 5"])
        x = self.solved_sparsely(problem, "gauss-newton").variables["x"]
        assert_allclose(x, self.TARGET + (5 - self.TARGET.sum()) / (self.N + 1), atol=1e-8)

    def test_dense_row_with_bounds(self):
        """The projection on a simplex is max(t - level, 0)."""
        problem = self.problem(
            {"lower": 0}, minimize="sum((x - t)^2)/2", constraints={"total": "sum(x) == 100"}
        )
        level = optimize.brentq(lambda v: np.maximum(self.TARGET - v, 0).sum() - 100, 0, 1)
        result = self.solved_sparsely(problem, "interior-point")
        assert_allclose(result.variables["x"], np.maximum(self.TARGET - level, 0), atol=1e-8)
        assert_array_equal(result.variables["x"] == 0, level > self.TARGET)
        assert result.multipliers["total"] == pytest.approx(-level)

    @pytest.mark.parametrize("method", ["newton", "lbfgs", "gauss-newton", "interior-point"])
    def test_ends_exactly_on_the_active_bounds(self, method):
        problem = self.problem({"lower": -0.3, "upper": 0.7}, residuals="x - t")
        result, wanted = solved(problem, method), np.clip(self.TARGET, -0.3, 0.7)
        active = wanted != self.TARGET
        assert_array_equal(result.variables["x"][active], wanted[active])
        assert_allclose(result.bound_multipliers["x"], wanted - self.TARGET, atol=1e-8)

    @pytest.mark.parametrize("method", ["newton", "interior-point"])
    def test_fixed_variables(self, method):
        """A string held at both ends is straight."""
        problem = self.problem(minimize="sum((x[2..N] - x[1..N-1])^2)")
        result = solved(problem, method, fix={"x[1]": 1, f"x[{self.N}]": 3})
        assert_allclose(result.variables["x"], np.linspace(1, 3, self.N), 1e-7)

    def test_more_equations_than_unknowns(self):
        constraints = ["exp(x) == exp(t)", "x[2..N] - x[1..N-1] == t[2..N] - t[1..N-1]"]
        result = solved(self.problem(minimize="sum(x)", constraints=constraints), "interior-point")
        assert_allclose(result.variables["x"], self.TARGET, atol=1e-7)
        assert [warning.code for warning in result.warnings] == ["dependent_constraints"]

    @pytest.mark.parametrize("method", ["newton", "lbfgs", "interior-point"])
    def test_saddle_with_one_way_down_among_thousands(self, method):
        problem = self.problem(minimize="sum((x - t)^2) + (y^2 - 1)^2")
        problem["variables"]["y"] = 0
        assert abs(self.solved_sparsely(problem, method).variables["y"]) == pytest.approx(1)

    def test_saddle_on_a_constraint(self):
        """The start is the second eigenvector of a diagonal matrix."""
        problem = self.problem(
            "if(i == 2, 1, 0)",
            minimize="sum(i*x[i]^2 for i in 1..N)",
            constraints=["sum(x^2) == 1"],
        )
        assert solved(problem, "interior-point").objective == pytest.approx(1)

    def test_conflict_among_thousands_is_named(self):
        constraints = {"floor": "x >= t", "cap": "x[7] <= -2"}
        result = qnopt.solve(self.problem(minimize="sum(x^2)", constraints=constraints))
        assert (result.status, set(result.diagnosis.names)) == ("infeasible", {"floor[7]", "cap"})


def test_the_search_for_a_shift_ends_where_products_underflow():
    from qnopt.numerics.oda import convexifying_shift

    assert 1e-170 < convexifying_shift(np.diag([1e-170, -1e-170]), 0.0, 0.01) < 6e-170


@pytest.mark.parametrize("offset", [0, 1e6], ids=["well conditioned", "ill conditioned"])
def test_a_very_tall_triangle_gives_the_least_squares_solution(offset):
    t = np.linspace(0, 1, 120_000)
    columns, y = [np.ones_like(t), offset + t], 3 - 2 * t + np.cos(1e4 * t)
    factor, residual = triangle(columns, y)
    slope, intercept = np.polyfit(t, y, 1)
    found = np.linalg.solve(factor[:2], residual[:2])
    assert found == pytest.approx([intercept - slope * offset, slope], rel=1e-8)
    assert residual[2] ** 2 == pytest.approx(np.sum((y - intercept - slope * t) ** 2), rel=1e-8)

"""Functions of matrices: values against NumPy, and optima at which eigenvalues meet."""

import numpy as np
import pytest
from scipy import linalg, optimize

import qnopt
from qnopt.model.model import Model


def symmetric(random, order, count=1):
    matrices = random.normal(size=(count, order, order))
    return matrices + matrices.mT


@pytest.mark.parametrize("order", [3, 12, 230])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_values_in_any_units_of_the_rows(order, unit):
    random = np.random.default_rng(order)
    band = np.triu(np.tril(random.normal(size=(order, order)), 1), -1) + 4 * np.eye(order)
    units, b = np.where(np.arange(order) % 2, unit, 1 / unit), random.normal(size=order)
    problem = {
        "parameters": {"A": units[:, None] * band, "b": units * b},
        "variables": {"k": 1},
        "minimize": "(k - 2)^2",
        "report": {"z": "solve(k*A, b)", "size": "logdet(k*A)"},
    }
    report = qnopt.solve(problem).report
    assert report["z"] == pytest.approx(np.linalg.solve(2 * band, b))
    assert report["size"] == pytest.approx(np.linalg.slogdet(2 * band)[1] + np.log(units).sum())


def test_a_solve_matches_labels():
    rows = {"u": {"x": 2, "y": 1}, "v": {"y": 3, "x": 1}}
    problem = {"parameters": {"A": rows, "b": {"v": 10, "u": 5}}, "variables": {"k": 2}}
    report = {"x": 'z["x"]', "y": 'z["y"]'}
    more = {"define": {"z": "solve(k*A, b)"}, "minimize": "(k - 1)^2", "report": report}
    assert qnopt.solve(problem | more).report == pytest.approx({"x": 1, "y": 3})


def test_a_determinant_has_its_derivatives_where_it_is_zero():
    model = Model(qnopt.load({"variables": {"a": 2, "b": 2}, "minimize": "det([[a, 4], [1, b]])"}))
    point = model.at(model.start)
    assert point.gradient == pytest.approx([2, 2])
    assert point.hessian() == pytest.approx(np.array([[0, 1], [1, 0]]), abs=1e-12)


def test_a_singular_matrix_at_the_start_is_named_with_its_pass():
    objective = "sum(sum(solve([[k, i], [1, 1]], [1, 2])^2) for i in 1..3)"
    result = qnopt.solve({"variables": {"k": {"lower": 2, "upper": 2}}, "minimize": objective})
    assert result.status == "undefined" and "singular (line 1, i = 2)" in result.message


@pytest.mark.parametrize("seed", range(6))
def test_the_largest_eigenvalue_is_brought_to_its_least(seed):
    """The problem is convex, and the maximum of a smoothed spectrum bounds it from below."""
    random, unit = np.random.default_rng(seed), 10.0 ** (3 * seed - 6)
    fixed, *slopes = symmetric(random, 5, 4 + seed)
    slopes = np.array([each - np.trace(each) / 5 * np.eye(5) for each in slopes])
    x = np.zeros(len(slopes))
    for width in 10.0 ** -np.arange(7):

        def smoothed(x, width=width):
            values, vectors = np.linalg.eigh(fixed + np.tensordot(x, slopes, 1))
            shares = np.exp((values - values[-1]) / width)
            density = vectors * shares @ vectors.T / shares.sum()
            return values[-1] + width * np.log(shares.sum()), np.tensordot(slopes, density)

        x = optimize.minimize(smoothed, x, jac=True, tol=1e-12).x
    problem = {
        "parameters": {"A": unit * fixed, "B": unit * slopes},
        "variables": {"x": np.zeros(len(slopes))},
        "minimize": "max(eigenvalues(A + sum(x[i]*B[i] for i in 1..len(x))))",
    }
    result, values = qnopt.solve(problem), np.linalg.eigvalsh(fixed + np.tensordot(x, slopes, 1))
    assert result.status == "optimal" and bool(result.kinks) == (values[-1] - values[-2] < 1e-3)
    assert result.objective / unit == pytest.approx(smoothed(x)[0], abs=1e-5)


@pytest.mark.parametrize(
    "limit", ["eigenvalues(K, M)[1]", "eigenvalues(K, M)", "min(eigenvalues(K, M))"]
)
def test_a_design_whose_two_lowest_frequencies_meet(limit):
    """Three springs at 0°, 60° and 120° hold a mass. K = 3·I needs 2 of each."""
    angles = np.radians([0, 60, 120])
    problem = {
        "parameters": {"B": np.column_stack([np.cos(angles), np.sin(angles)]), "M": 3 * np.eye(2)},
        "variables": {"k": {"start": [9, 5, 3], "lower": 0}},
        "define": {"K": "transpose(B) @ diag(k) @ B"},
        "minimize": "dot([1, 1.1, 0.9], k)",
        "constraints": [f"{limit} >= 1"],
    }
    result = qnopt.solve(problem, sensitivity=True)
    assert result.status == "optimal" and result.variables["k"] == pytest.approx([2, 2, 2])


def test_eigenvalues_that_meet_are_no_optimum_if_parting_them_gains():
    matrix = "[[x, y], [y, -x]]"
    problem = {"variables": {"x": 0, "y": 0}, "minimize": f"eigenvalues({matrix})[1] + x^2 + y^2"}
    result = qnopt.solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(-0.25)


def test_eigenvalues_that_never_part_are_smooth():
    objective = "sum((eigenvalues([[2*k, k, k], [k, 2*k, k], [k, k, 2*k]]) - [1, 1, 4])^2)"
    result = qnopt.solve({"variables": {"k": 3}, "minimize": objective})
    assert result.status == "optimal" and not result.kinks
    assert result.variables["k"] == pytest.approx(1)


def test_eigenvalues_with_a_mass_matrix():
    stiffness, mass = symmetric(np.random.default_rng(0), 4, 2)
    problem = {"parameters": {"K": stiffness, "M": mass @ mass}, "variables": ["k"]}
    result = qnopt.solve(problem | {"minimize": "k^2", "report": {"w": "eigenvalues(K, M)"}})
    assert result.report["w"] == pytest.approx(linalg.eigvalsh(stiffness, mass @ mass))


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("eigenvalues([[k, 1], [2, k]])", "needs a symmetric matrix"),
        ("det([k, 1])", "needs a square matrix, not a vector of 2"),
        ("solve([[k, 1], [2, k]], [1, 2, 3])", "cannot solve a 2 by 2 matrix for a vector of 3"),
        ("eye(k)", "must be constant"),
        ("eye(1e6)", "cap"),
        ("eigenvalues(k, k, k)", "takes 1 or 2 arguments"),
    ],
)
def test_refusals(formula, cause):
    with pytest.raises(qnopt.ProblemError, match=cause):
        qnopt.load({"variables": {"k": 1}, "minimize": f"sum({formula})"})

"""Sparse KKT systems, against dense LAPACK and closed forms."""

import numpy as np
import pytest
from scipy import sparse

import qnopt
from qnopt import machine
from qnopt.numerics.kkt import ldl
from qnopt.numerics.kkt.sparse import SparseKkt
from qnopt.numerics.kkt.structure import KktPattern, Strategy
from qnopt.numerics.kkt.system import NONE, Inertia
from qnopt.numerics.matrices import SparseMatrix


def ours(matrix, symmetric=False):
    entries = sparse.coo_matrix(matrix)
    return SparseMatrix(entries.row, entries.col, entries.data, entries.shape, symmetric=symmetric)


def cube(side, shift):
    """The Laplacian of a cubic grid, less a shift, and its eigenvalues."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(side, side))
    own = 2 - 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    matrix = sparse.kronsum(sparse.kronsum(line, line), line) - shift * sparse.eye(side**3)
    return matrix.tocsc(), np.add.outer(np.add.outer(own, own), own).ravel() - shift


def test_a_grid_is_factored_by_fronts_with_the_true_inertia():
    kkt, pattern, cares = SparseKkt(), ours(cube(19, 0.0)[0], True), []
    for shift in (0.0, 0.0, 0.3):
        matrix, eigenvalues = cube(19, shift)
        inertia = kkt.factor(pattern, None, np.full(19**3, -shift), NONE)
        assert (inertia is Inertia.RIGHT) == (eigenvalues > 0).all()
        expected = np.cos(np.arange(len(eigenvalues)))
        assert kkt.solve(matrix @ expected, NONE).step == pytest.approx(expected, abs=1e-6)
        cares.append(kkt.strategy)
    assert cares == [Strategy.PLAIN, Strategy.PIVOTING, Strategy.PIVOTING]


def test_a_chain_stays_with_columns():
    kkt, chain = SparseKkt(), ours(sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (9000, 9000)), True)
    assert kkt.factor(chain, None, np.zeros(9000), NONE) is Inertia.RIGHT
    assert kkt.factor(chain, None, np.full(9000, -5.0), NONE) is Inertia.NOT_CONVEX
    assert kkt.strategy is Strategy.PLAIN


@pytest.mark.parametrize("is_exacting", [True, False])
def test_zeros_on_the_hessians_diagonal_leave_the_inertia_true(is_exacting):
    random, seen = np.random.default_rng(1), set()
    for _ in range(300):
        n = random.integers(4, 30)
        m = random.integers(n // 2, n)
        h = np.triu(random.normal(size=(n, n)) * (random.random((n, n)) < 0.1), 1)
        h = h + h.T + np.diag(random.uniform(0, 9, n) * (random.random(n) < 0.5))
        j = random.normal(size=(m, n)) * (random.random((m, n)) < 0.3)
        whole = np.block([[h, j.T], [j, np.zeros((m, m))]])
        if np.linalg.cond(whole) > 1e6:
            continue
        kkt, is_minimum = SparseKkt(is_exacting), (np.linalg.eigvalsh(whole) < 0).sum() == m
        inertia = kkt.factor(ours(h, True), ours(j), np.zeros(n), np.zeros(m))
        assert inertia is (Inertia.RIGHT if is_minimum else Inertia.NOT_CONVEX)
        expected = random.normal(size=n + m)
        solved = kkt.solve(*np.split(whole @ expected, [n]))
        assert np.concatenate(solved) == pytest.approx(expected, abs=1e-4)
        seen.add(inertia)
    assert len(seen) == 2


@pytest.mark.parametrize("by_fronts", [False, True])
def test_a_zero_pivot_is_reported(by_fronts):
    regular, singular = (sparse.csc_matrix([[1.0, 1.0], [0.0, last]]) for last in (3.0, 1.0))
    factors = ldl.ByFronts(regular, np.ones(2)) if by_fronts else ldl.ByColumns()
    assert [factors.factor(each) for each in (regular, singular, regular)] == [0, None, 0]


def test_fronts_that_do_not_fit_raise_instead_of_aborting(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 1e6)
    upper = sparse.triu(cube(3, 0.0)[0]).tocsc()
    with pytest.raises(MemoryError):
        ldl.ByFronts(upper, np.full(27, 1e4)).factor(upper)


def test_refinement_overcomes_eigenvalues_below_the_regularisation(monkeypatch):
    """Differences along a chain of n have singular values down to about 1/n."""
    monkeypatch.setattr(KktPattern, "ways", lambda self: [Strategy.PLAIN])
    n, kkt = 400_000, SparseKkt()
    differences = ours(sparse.diags([1.0, -1.0], [0, -1], shape=(n, n)))
    assert kkt.factor(ours(sparse.eye(n), True), differences, *np.zeros((2, n))) is Inertia.RIGHT
    step = kkt.solve(np.zeros(n), np.ones(n)).step
    assert np.abs(step / np.arange(1, n + 1) - 1).max() < 1e-3


def test_a_matrix_that_is_not_finite_gives_a_step_that_is_not():
    kkt, matrix = SparseKkt(), ours(sparse.diags([1.0, np.inf]), True)
    assert kkt.factor(matrix, None, np.zeros(2), NONE) is Inertia.NOT_CONVEX
    assert np.isnan(kkt.solve(np.ones(2), NONE).step).all()


def test_pivoting_takes_over_where_the_factors_are_no_good(monkeypatch):
    matrix, kkt = cube(4, 0.0)[0], SparseKkt()
    assert kkt.factor(ours(matrix, True), None, np.zeros(64), NONE) is Inertia.RIGHT
    monkeypatch.setattr(ldl.ByColumns, "solve", lambda self, right: np.roll(right, 17))
    expected = np.linalg.solve(matrix.toarray(), np.arange(64.0))
    assert kkt.solve(np.arange(64.0), NONE).step == pytest.approx(expected)


@pytest.mark.parametrize("constraints", [[], ["sum(z) == 1"]])
def test_regularisation_does_not_pass_for_curvature(constraints):
    variables = {"x[1..500]": 0.3, "y[1..500]": 1, "z[1..5]": 1}
    problem = {"variables": variables, "minimize": "sum((x + y - 1)^2) + sum(z^2)"}
    result = qnopt.solve({**problem, "constraints": constraints})
    assert (result.status, result.checks.curvature) == ("optimal", "flat")


def test_fronts_solve_a_bounded_problem_like_columns(monkeypatch):
    problem = {
        "variables": {"z[1..20, 1..20]": {"start": 1, "lower": 0}},
        "minimize": "sum((z[i, j] - z[i-1, j])^2 + (z[i, j] - z[i, j-1])^2"
        " + (z[i, j] - sin(i/3)*cos(j/4))^2 for i in 2..20, j in 2..20) + (z[1, 1] - 1)^2",
        "constraints": ["sum(z) == 50"],
    }
    expected = qnopt.solve(problem)
    monkeypatch.setattr(ldl.ByColumns, "is_heavy", property(lambda self: len(self.counts) > 0))
    result = qnopt.solve(problem)
    assert (result.status, expected.status) == ("optimal", "optimal")
    assert result.objective == pytest.approx(expected.objective, rel=1e-10)

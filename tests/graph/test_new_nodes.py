"""Kinds of node that only this file knows work in every pass. Expected values are closed forms."""

import pickle

import numpy as np
import pytest
from scipy.special import lambertw

import qnopt
from qnopt.graph import functions
from qnopt.graph.convexity import curvatures
from qnopt.graph.frames import Site
from qnopt.graph.implicit import Implicit, System, confirm
from qnopt.graph.intervals import Interval
from qnopt.graph.monotonicity import Monotonicity, monotonicities
from qnopt.graph.nodes import ArrayFunction, Variable, in_order
from qnopt.graph.ranges import Ranges
from qnopt.graph.slopes import RISES
from qnopt.graph.tensors import aligned, at_site
from qnopt.model.model import Model
from qnopt.starts.batch import Batch
from qnopt.starts.projection import linear_variables
from qnopt.starts.rows import Sampler
from qnopt.tape.sweep import Tape, TapeValues
from qnopt.verdict.undefined import explain_undefined


class LogDet(ArrayFunction):
    """The logarithm of a square matrix's determinant. It states no range or curvature."""

    def value(self, x):
        sign, logarithm = np.linalg.slogdet(square(x))
        return logarithm if sign > 0 else np.nan

    def jacobian(self, x):
        return np.linalg.pinv(square(x)).T

    def hessian(self, x, weights):
        inverse = np.linalg.pinv(square(x))
        return -weights[0] * np.einsum("jk,li->ijkl", inverse, inverse)

    def failure(self, entry, operands):
        return None, "the determinant is not positive"


class Lambert(ArrayFunction):
    """The root w of w·exp(w) = x, which rises and is concave."""

    def value(self, x):
        return np.where(x > -1 / np.e, lambertw(x).real, np.nan)

    def jacobian(self, x):
        w = self.value(x)
        return np.exp(-w) / (1 + w)

    def hessian(self, x, weights):
        w = self.value(x)
        return -weights * np.exp(-2 * w) * (2 + w) / (1 + w) ** 3

    def value_range(self, operands):
        return Interval(*map(self.value, operands[0]))

    def slope_signs(self, operands):
        return [RISES]

    def curvature(self, operands):
        return -1


class Logarithm(System):
    """Solves exp(z) = x, and has none of the methods that differential equations need."""

    def answer(self, x, part):
        return LogDet(1, [Variable("x", 1)]).answer(x)


def square(x):
    return x.reshape(round(len(x) ** 0.5), -1)


@pytest.fixture(autouse=True)
def new_functions(monkeypatch):
    known = functions.call

    def call(scope, formula, frame):
        if formula.function not in ("logdet", "lambert", "root"):
            return known(scope, formula, frame)
        argument = scope.tensor(formula.arguments[0], frame)
        if formula.function == "lambert":
            nodes, site = aligned([argument], formula.span)
            return at_site(Lambert(1, nodes, site, site.size), site)
        site = Site(formula.span, argument.frame)
        if formula.function == "root":
            return at_site(Implicit(Logarithm(), 0, 1, site, [argument.node]), site)
        return at_site(LogDet(1, [argument.node], site, argument.points), site)

    monkeypatch.setattr(functions, "call", call)


def solution(sections, method=None):
    result = qnopt.solve(sections, method)
    assert result.status == "optimal"
    return result.variables


COVARIANCE = np.array([[2.0, 0.6], [0.6, 1.0]])
PRECISION = {
    "parameters": {"S": COVARIANCE.tolist()},
    "variables": {"a": 1, "b": 0, "c": 1},
    "define": {"K": "[[a, b], [b, c]]"},
    "minimize": "sum(S*K) - logdet(K)",
}


@pytest.mark.parametrize("method", [None, "newton", "bfgs", "interior-point"])
def test_the_likeliest_precision_is_the_inverse_covariance(method):
    found = solution(PRECISION, method)
    expected = np.linalg.inv(COVARIANCE)[np.triu_indices(2)]
    assert [found[name] for name in "abc"] == pytest.approx(expected, rel=1e-6)


def test_derivatives_hold_for_operands_that_repeat_and_are_formulas():
    sections = {"variables": {"a": 2, "b": 0.5}, "minimize": "logdet([[a^2, b], [b, 3]])"}
    problem = pickle.loads(pickle.dumps(qnopt.load(sections)))
    tape = Tape([problem.objective], problem.variables)
    sweep, determinant = TapeValues(tape, problem.start), 3 * 2**2 - 0.5**2
    gradient = np.array([12, -1]) / determinant
    hessian = np.diag([6, -2]) / determinant - np.outer(gradient, gradient)
    adjoint = sweep.adjoint((tape.outputs[0], 1.0))
    second = sweep.second_derivatives(adjoint)
    assert adjoint[:2] == pytest.approx(gradient)
    assert np.array([sweep.hessian_times(second, v) for v in np.eye(2)]) == pytest.approx(hessian)


def test_it_may_stand_in_a_constraint():
    sections = {
        "variables": {"x[1..2]": {"start": 3, "lower": 0.01}},
        "minimize": "x[1] + 4*x[2]",
        "constraints": ["logdet([[x[1], 0], [0, x[2]]]) >= log(4)"],
    }
    assert solution(sections)["x"] == pytest.approx([4, 1], rel=1e-6)


LEVELS = np.linspace(0.1, 3, 600)
CURVE = {
    "data": {"t": (LEVELS * np.exp(LEVELS) / 2).tolist(), "y": (5 * LEVELS).tolist()},
    "variables": {"a": 1, "k": 1},
    "fit": "y ~ a*lambert(k*t)",
}


def test_a_curve_is_fitted():
    assert solution(CURVE) == pytest.approx({"a": 5, "k": 2}, rel=1e-6)


def test_a_sample_of_rows_is_computed_at_many_points():
    problem, rows = qnopt.load(CURVE), np.array([500, 3, 3, 77])
    sample = Sampler().entries(problem.fit.curve, rows)
    assert max(node.size for node in in_order([sample])) == len(rows)
    batch = Batch(sample, problem.variables, np.ones(2, bool))
    assert linear_variables(batch).tolist() == [0]
    assert batch.at(np.array([[1.0, 2], [3, 2]]))[:, 0] == pytest.approx(
        np.outer([1, 3], LEVELS[rows])
    )


def test_it_may_read_the_last_step_of_a_recurrence():
    sections = {  # the step is z -> a*z, in disguise
        "variables": {"a": 1},
        "define": {"z[0]": 1, "z[k in 1..3]": "a*lambert(z[k-1]*exp(z[k-1]))"},
        "minimize": "z[3] - 12*a",
    }
    assert solution(sections, "newton")["a"] == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize("disguised", ["lambert(u*exp(u))", "root(exp(u))"])
def test_it_may_stand_in_a_rate(disguised):
    times = np.array([0.5, 1.0, 2.0])
    sections = {
        "data": {"t": times.tolist(), "y": np.exp(-0.7 * times).tolist()},
        "variables": {"k": 1},
        "odes": {"du/dt": f"-k*{disguised}", "u(0)": 1},
        "fit": "y ~ u(t)",
    }
    assert solution(sections)["k"] == pytest.approx(0.7, rel=1e-5)


def test_a_system_takes_any_operands_and_needs_only_an_answer():
    sections = {"variables": {"a": 0.5}, "minimize": "a^2 - 4*root(1 + a)"}
    assert solution(sections)["a"] == pytest.approx(1, rel=1e-6)
    assert confirm(Logarithm(), np.ones(1))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("logdet([[a, 2], [2, a]])", "is undefined at the start: the determinant is not positive"),
        ("logdet([[log(-a), 0], [0, 1]])", "log(-a) is undefined at the start"),
        ("lambert(-a)", "lambert(-a) is undefined at the start"),
        ("lambert(sqrt(a - 1))", "sqrt(a - 1) has no finite derivative"),
    ],
)
def test_what_is_undefined_is_named(formula, expected):
    model = Model(qnopt.load({"variables": {"a": 1}, "minimize": formula}))
    assert expected in explain_undefined(model.at(model.start)).message


@pytest.mark.parametrize(
    ("formula", "low", "high", "is_concave", "may_fall"),
    [
        ("lambert(a)", 0, 1, True, False),
        ("lambert(a^2/e)", 0, 1, False, False),
        ("logdet([[a]])", -np.inf, np.inf, False, True),
    ],
)
def test_rules_are_as_stated_or_unknown(formula, low, high, is_concave, may_fall):
    output = qnopt.load({"variables": {"a": 1}, "minimize": formula}).objective
    nodes = in_order([output])
    found = Ranges({"a": Interval(np.zeros(1), np.full(1, np.e))})
    assert np.ravel(found[output]) == pytest.approx([low, high])
    curvature = curvatures(nodes, found)[output]
    assert (curvature.is_convex[0], curvature.is_concave[0]) == (False, is_concave)
    down = Monotonicity(np.ones(1, bool), np.zeros(1, bool))
    pushed = monotonicities(nodes, [(output, down)], found, {})[nodes[0]]
    assert (pushed.down[0], pushed.up[0]) == (True, may_fall)

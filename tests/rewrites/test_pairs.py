"""Any two rewrites compose. Each pair is held against the model written by hand, in SciPy."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import qnopt
from qnopt.graph import make
from qnopt.graph.nodes import Variable
from qnopt.model.model import Model
from qnopt.rewrites.elastic import Elastic
from qnopt.rewrites.held import FixedFormula
from qnopt.rewrites.pieces import EPIGRAPH, Piece, SmoothPiece
from qnopt.rewrites.states import LiftedStates
from qnopt.rewrites.units import InUnits
from qnopt.runs.pipeline import choose_solver
from qnopt.runs.settings import Settings
from qnopt.runs.solvers.job import Job

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # the pipeline silences NumPy

PROBLEM = qnopt.load(
    {
        "variables": {"u[1..3]": {"start": 0.4, "lower": 0, "upper": 2}, "w": 0.5},
        "define": {"h[0]": 0.3, "h[t in 1..3]": "0.5*h[t-1] + u[t] + 0.2*w"},
        "minimize": "sum((h[1..3] - 2)^2) + 0.3*abs(w - 3) + w^2 + 0.2*max(u) + 6*u[3]",
        "constraints": {"room": "h[2] + u[1] <= 2.5"},
    }
)


def by_hand(x):
    h = [0.3]
    for u in x[:3]:
        h.append(0.5 * h[-1] + u + 0.2 * x[3])
    smooth = ((np.array(h[1:]) - 2) ** 2).sum() + x[3] ** 2 + 6 * x[2]
    return smooth + 0.3 * abs(x[3] - 3) + 0.2 * max(x[:3]), h[2] + x[0]


def optimum(room=2.5):
    """The greatest u is a fifth variable, so that SLSQP sees a smooth problem."""

    def objective(z):
        return by_hand(z[:4])[0] + 0.2 * (z[4] - max(z[:3]))

    rows = {"type": "ineq", "fun": lambda z: [room - by_hand(z[:4])[1], *(z[4] - z[:3])]}
    bounds = [(0, 2)] * 3 + [(None, None)] * 2
    return minimize(objective, np.ones(5), bounds=bounds, constraints=rows, tol=1e-14)


def in_units(problem, random):
    count, rows = len(problem.start), problem.constraints.rows.body.size
    return InUnits(problem, *(2.0 ** random.integers(-4, 5, size) for size in (count, rows)))


def epigraph(problem, _):
    return SmoothPiece(problem, Piece({k: np.full(k.node.size, EPIGRAPH) for k in problem.kinks}))


def last_input_at_zero(problem, _):
    """It is there at the optimum anyway, in any unit."""
    return FixedFormula(problem, make.pick(Variable("u", 3), np.array([2])), 0.0)


REWRITES = {
    "units": in_units,
    "states": lambda problem, _: LiftedStates(problem),
    "pieces": epigraph,
    "held": last_input_at_zero,
}


def elastic(problem, random):
    return Elastic(problem, random.uniform(0.5, 2, problem.constraints.rows.body.size))


def composed(makers, random, problem=PROBLEM):
    rewrites = []
    for maker in makers:
        rewrites.append(maker(problem, random))
        problem = rewrites[-1].apply()
    return *rewrites, problem


@pytest.mark.parametrize("names", list(permutations(REWRITES, 2)), ids="-".join)
def test_two_rewrites_keep_the_objective_the_optimum_and_its_price(names):
    random = np.random.default_rng(0)
    first, second, new = composed([REWRITES[name] for name in names], random)
    for x in random.uniform(0, 2, (5, 4)):
        there = second.forward(first.forward(x))
        assert Model(new).at(there).objective == pytest.approx(by_hand(x)[0])
        assert_allclose(new.written_point(there), x)
    solution = (
        choose_solver(new, Settings()).solve(new, Job(new.start)).inverted(second).inverted(first)
    )
    price = (optimum(2.499).fun - optimum(2.501).fun) / 0.002
    assert solution.status == "optimal" and price > 0.1
    assert_allclose(solution.x, optimum().x[:4], atol=1e-5)
    assert_allclose(solution.multipliers, [price], rtol=1e-3)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("name", REWRITES)
def test_with_elastic_rows_a_feasible_problem_has_no_violation_left(name, order):
    far = replace(PROBLEM, start=np.array([2.0, 2.0, 0.0, 3.0]))
    *_, new = composed([REWRITES[name], elastic][::order], np.random.default_rng(1), far)
    x = new.written_point(choose_solver(new, Settings()).solve(new, Job(new.start)).x)
    assert by_hand(far.start)[1] > 3 and by_hand(x)[1] <= 2.5 + 1e-6

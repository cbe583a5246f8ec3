"""A Problem is numbers and graphs: it can be changed, pickled and rewritten."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from command_line import write
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import qnopt
from qnopt.graph.nodes import evaluate
from qnopt.model.model import Model
from qnopt.rewrites.elastic import Elastic
from qnopt.tape.kernels.compiled import kernel

BOWL = {"variables": {"x": {"start": 0, "lower": -5, "upper": 5}}, "minimize": "(x - 3)^2"}
CONSTRAINED = qnopt.load(
    {
        "variables": {"x[1..3]": 1, "y": 2},
        "minimize": "sum(x^2) + exp(y)",
        "constraints": ["sum(x) == y", "x[1]*y <= 1", "-1 <= x[2] - x[3] <= 1"],
    }
)

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
points = arrays(float, 4, elements=st.floats(-9, 9, width=16))
weights = arrays(float, 3, elements=st.floats(0.01, 100))


def fixed_at(x, is_fixed):
    lower, upper = np.where(is_fixed, x, -np.inf), np.where(is_fixed, x, np.inf)
    return replace(CONSTRAINED, start=x, lower=lower, upper=upper)


@pytest.mark.parametrize("upper", [2.0, -1.0])
def test_a_replaced_bound_holds_in_one_process_and_in_workers(upper):
    problem = replace(qnopt.load(BOWL), upper=np.array([upper]))
    here, there = (qnopt.solve(problem, multistart=2, jobs=jobs) for jobs in (1, 2))
    assert here.variables == there.variables == {"x": upper}
    assert here.attempts == there.attempts


def test_a_pickled_problem_needs_no_file(tmp_path):
    table = write(tmp_path, "t,y\n1,2\n2,4\n3,6\n", "t.csv")
    text = "parameters: {p: 1}\ndata: t.csv\nvariables: {a: 1}\nfit: y ~ p*a*t"
    file = write(tmp_path, text)
    packed = pickle.dumps(qnopt.load(file))
    table.unlink()
    file.unlink()
    problem = pickle.loads(packed)
    assert qnopt.solve(problem, start={"a": 5}).variables["a"] == pytest.approx(2)
    assert qnopt.solve(problem, set={"p": 2}).variables["a"] == pytest.approx(1)


@pytest.mark.parametrize(
    "sections",
    [
        {
            "define": {"d0": "x"} | {f"d{k + 1}": f"sin(d{k})" for k in range(2000)},
            "minimize": "d2000",
        },
        {"minimize": "sin(1 + 2*" * 95 + "x" + ")" * 95},
    ],
    ids=["definitions", "brackets"],
)
def test_a_deep_graph_pickles(sections):
    problem = qnopt.load({"variables": {"x": 1}} | sections)
    copy = pickle.loads(pickle.dumps(problem))
    one, other = (evaluate([p.objective], p.by_name(p.start))[p.objective] for p in (problem, copy))
    assert one == other


@quick
@given(points, weights)
def test_every_point_is_feasible_for_the_elastic_problem(x, weights):
    elastic = Elastic(CONSTRAINED, weights)
    problem = elastic.apply()
    rows, values = problem.constraints.rows, problem.by_name(elastic.forward(x))
    body = evaluate([rows.body], values)[rows.body]
    assert_allclose(np.clip(body, rows.lower, rows.upper), body, atol=1e-10)


@pytest.mark.parametrize("is_fixed", [[False] * 4, [False, True, False, False]])
def test_other_bounds_compile_nothing_again(is_fixed):
    def derivatives(model):
        point = model.at(model.start)
        return point.gradient, point.jacobian, point.hessian(np.ones(model.rows))

    first = Model(CONSTRAINED)
    derivatives(first)
    compiled = kernel.cache_info().misses
    problem = fixed_at(CONSTRAINED.start, is_fixed)
    problem = replace(problem, upper=np.minimum(problem.upper, 7))
    second = Model(problem)
    found = derivatives(second)
    assert second.functions.tape is first.functions.tape and kernel.cache_info().misses == compiled
    for reused, fresh in zip(found, derivatives(Model(problem)), strict=True):
        assert_array_equal(reused, fresh)

"""Shifting or scaling a variable, a row or the objective keeps the answer, or withdraws it."""

import pytest
from disguises import outcome
from hypothesis import given, settings
from hypothesis import strategies as st

import qnopt


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_no_claim_is_false_in_disguise(seed):
    word, _, document, result = outcome(seed)
    assert word != "false", (document, result.status)


@pytest.mark.parametrize("origin", [0, 1e3, 1.7e9, -1.7e9])
def test_a_conflict_is_one_at_any_origin(origin):
    problem = {"variables": {"t": origin, "s": origin}, "minimize": "t - s"}
    result = qnopt.solve(problem | {"constraints": ["t >= s + 5", "t <= s + 2"]})
    assert result.status == "infeasible"


@pytest.mark.parametrize("objective", ["sum(y)", "sum(y)^2 - 2", "sum(y) + 0*sin(x)"])
@pytest.mark.parametrize("budget", [1e8, 1e11, 1e13])
def test_a_budget_is_not_exceeded_by_one(objective, budget):
    row = f"{0.4 * budget + 1}*y[1] + {0.3 * budget}*(y[2] + y[3]) <= {budget}"
    variables = {"y[1..3]": {"binary": True}} | ({"x": 0} if "x" in objective else {})
    result = qnopt.solve({"variables": variables, "maximize": objective, "constraints": [row]})
    assert (result.status, result.objective) == ("optimal", 2)


@pytest.mark.parametrize(
    ("problem", "is_global"),
    [
        ({"minimize": "(x - 1)^2 + exp(y) - y"}, True),
        ({"minimize": "x^2 + x*y + y^2 - x"}, True),
        ({"maximize": "x + y", "constraints": ["x^2 + y^2 <= 1"]}, True),
        ({"minimize": "abs(x - 1) + max(y, -2*y)"}, True),
        ({"maximize": "x + y", "constraints": ["x^2 + y^2 == 1"]}, False),
        ({"minimize": "(x^2 - 1)^2 + x/10 + y^2"}, False),
        ({"minimize": "x^2 - 1e-14*(y - 1)^2", "constraints": ["-1e8 <= y <= 1e7"]}, False),
    ],
)
def test_only_a_convex_problem_is_called_global(problem, is_global):
    result = qnopt.solve({"variables": {"x": 0.5, "y": 0.5}} | problem)
    assert (result.status, result.global_) == ("optimal", is_global)
    assert ("global" if is_global else "local") in result.message

"""No `optimal` stands beside a check that fails."""

from dataclasses import replace

import pytest

import qnopt
from qnopt.runs.solvers.local.solver import Local

BOWL = {"variables": {"x": 3}, "minimize": "cosh(x - 1)"}


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        ({"step": 3e-3, "gain": 1e-10}, "stationarity"),
        ({"gain": 1e-3}, "stationarity"),
        ({"feasibility": 1e-5}, "feasibility"),
        ({"slack_gain": 1e-3}, "complementarity"),
    ],
)
def test_a_solver_cannot_claim_what_its_measures_deny(monkeypatch, fault, check):
    solve = Local.solve

    def overclaiming(*arguments):
        solution = solve(*arguments)
        return replace(solution, measures=replace(solution.measures, **fault))

    monkeypatch.setattr(Local, "solve", overclaiming)
    result = qnopt.solve(BOWL)
    assert (result.status, result.diagnosis.code) == ("stalled", "failed_check")
    assert check in result.message and getattr(result.checks, check) > 1e-8


@pytest.mark.parametrize("factor", [1e-9, 1, 1e20])
@pytest.mark.parametrize("formula", ["x^4 - 4*x^3 + 6*x^2 - 4*x + 1", "1e6 + (x - 1)^8"])
def test_a_minimum_that_only_rounding_blurs_passes_its_checks(formula, factor):
    result = qnopt.solve({"variables": {"x": 3.3}, "minimize": f"{factor}*({formula})"})
    assert result.status == "optimal" and result.checks.stationarity <= 1e-8

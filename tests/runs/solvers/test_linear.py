"""Linear problems go to HiGHS, and keep their prices, sensitivities and diagnoses."""

import pytest

import qnopt

WYNDOR = {  # Hillier and Lieberman's first example, whose shadow prices are 0, 1.5 and 1
    "parameters": {"hours": 18},
    "variables": {"x": {"lower": 0}, "y": {"lower": 0}},
    "maximize": "3*x + 5*y",
    "constraints": {"one": "x <= 4", "two": "2*y <= 12", "three": "3*x + 2*y <= hours"},
}


def test_prices_and_sensitivities():
    result = qnopt.solve(WYNDOR, sensitivity=True)
    assert (result.method, result.objective, result.global_) == ("highs", 36, True)
    assert result.multipliers == pytest.approx({"one": 0, "two": 1.5, "three": 1})
    assert result.sensitivities["hours"].variables == pytest.approx({"x": 1 / 3, "y": 0})


def test_a_named_method_runs_itself():
    assert qnopt.solve(WYNDOR, "interior-point").method == "interior-point"


def test_a_conflict_is_named():
    result = qnopt.solve(WYNDOR | {"constraints": WYNDOR["constraints"] | {"many": "y >= 7"}})
    assert (result.status, set(result.diagnosis.names)) == ("infeasible", {"two", "many"})


def test_a_ray_is_named():
    result = qnopt.solve(WYNDOR | {"constraints": ["x <= 4"]})
    assert result.status == "unbounded" and "y" in result.diagnosis.names


def test_a_large_problem_is_proved_by_its_multipliers():
    result = qnopt.solve(
        {
            "parameters": {"need": 2},
            "variables": {"x[1..800]": {"lower": 0}},
            "minimize": "sum(i*x[i] for i in 1..800)",
            "constraints": ["x[2*i-1] + x[2*i] >= need for i in 1..400"],
        },
        sensitivity=True,
    )
    assert (result.objective, result.global_) == (2 * 400**2, True)
    assert result.sensitivities["need"].objective == pytest.approx(400**2)

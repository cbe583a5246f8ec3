"""qnopt.load and qnopt.solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnopt

PROBLEM = {
    "parameters": {"target": [1, 2, 3]},
    "variables": {"x[1..3]": 0, "y": 1},
    "minimize": "sum((x - target)^2) + (y - x[1])^2",
}


def test_arrays_come_back_as_numpy_arrays():
    result = qnopt.solve(qnopt.load(PROBLEM))
    assert result.status == "optimal" and isinstance(result.variables["x"], np.ndarray)
    assert_allclose(result.variables["x"], [1, 2, 3])


def test_overrides_add_up_and_leave_the_problem_as_it_was():
    problem = qnopt.load(PROBLEM, set={"target": np.array([4.0, 5.0, 6.0])})
    result = qnopt.solve(problem, start={"x[2]": 9}, fix={"y": 0})
    assert_allclose(result.history[0].x, [0, 9, 0, 0])
    assert_allclose(result.variables["x"], [2, 5, 6])
    assert qnopt.solve(problem).variables["y"] == pytest.approx(4)


def test_keywords_are_options():
    result = qnopt.solve(PROBLEM, "gradient-descent", max_iterations=2, textbook=True)
    assert (result.status, result.iterations) == ("iteration_limit", 2)


@pytest.mark.parametrize(
    "keywords", [{"method": "nope"}, {"tolerence": 1}, {"start": {"z": 1}}, {"start": [1, 2]}]
)
def test_bad_input_raises_problem_error(keywords):
    with pytest.raises(qnopt.ProblemError):
        qnopt.solve(PROBLEM, **keywords)


def test_values_in_place_of_a_result_are_refused():
    with pytest.raises(qnopt.ProblemError, match="takes a result"):
        qnopt.solve({"variables": {"x": 1}, "minimize": "x^2"}, from_={"x": 2})


@pytest.mark.parametrize("value", [-1, 2.5, "many", [1, 2], np.ones(2), object()])
@pytest.mark.parametrize("keyword", ["multistart", "seed", "jobs", "level", "method", "from_"])
def test_a_bad_value_of_a_keyword_raises_problem_error(keyword, value):
    with pytest.raises(qnopt.ProblemError):
        qnopt.solve(PROBLEM, **{keyword: value})


@pytest.mark.parametrize("keyword", ["multistart", "level", "method", "from_"])
def test_true_is_refused_where_a_value_is_needed(keyword):
    with pytest.raises(qnopt.ProblemError):
        qnopt.solve(PROBLEM, **{keyword: True})


def test_loose_values_that_the_first_release_took():
    loose = {"seed": True, "jobs": True, "scheduler": False, "set": [], "start": (), "fix": False}
    result = qnopt.solve(PROBLEM, multistart=2, intervals=[], **loose)
    assert result.status == "optimal" and len(result.attempts) == 3


@pytest.mark.parametrize("value", [8786.0, 0.9, ["no"], np.ones(2)])
@pytest.mark.parametrize("keyword", ["intervals", "scheduler"])
def test_a_value_of_the_wrong_type_is_named(keyword, value):
    with pytest.raises(qnopt.ProblemError, match=f"'{keyword}' takes"):
        qnopt.solve(PROBLEM, **{keyword: value})


@pytest.mark.parametrize("value", ["yes", 2])
def test_a_word_or_a_whole_number_asks_for_intervals_as_in_the_first_release(value):
    fit = {"data": {"y": [1, 2, 4]}, "variables": {"mean": 0}, "fit": "y ~ mean"}
    low, high = qnopt.solve(fit, intervals=value).intervals["mean"]
    assert (low + high) / 2 == pytest.approx(7 / 3)

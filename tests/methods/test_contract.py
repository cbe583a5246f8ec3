"""What every method owes its user: the same statuses, the same refusals, and respect for bounds.

A newly registered method is held to all of this without a change here.
"""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qnopt
from qnopt.methods.registry import METHODS
from qnopt.model.model import Evaluation
from qnopt.runs.observer import Observer


def methods_that(condition):
    return [name for name, method in METHODS.items() if condition(method)]


def over(names):
    return pytest.mark.parametrize("method", names)


EVERY = ["auto", *METHODS]
GENERAL = ["auto", *methods_that(lambda method: not method.needs_residuals)]
CONSTRAINED = ["auto", *methods_that(lambda method: method.takes_constraints)]
TEXTBOOK = methods_that(lambda method: method.has_textbook)

# Residuals, so that every method takes them.
VALLEY = {"variables": {"x": -1.2, "y": 1}, "residuals": ["3*(y - x^2)", "1 - x"]}
SADDLE = {"variables": {"x": 0, "y": 1}, "residuals": ["x^2 - 1", "y - 2"]}


@over(EVERY)
def test_optimal(method):
    result = qnopt.solve(VALLEY, method)
    assert (result.status, result.checks.curvature, result.diagnosis) == ("optimal", "strict", None)
    assert result.variables == pytest.approx({"x": 1, "y": 1}, rel=1e-7)
    assert [step.iteration for step in result.history] == list(range(result.iterations + 1))
    assert_allclose(result.history[0].x, [-1.2, 1])


@over(EVERY)
def test_optimal_exactly_on_a_bound(method):
    result = qnopt.solve(VALLEY | {"variables": {"x": {"upper": 0.5}, "y": 1}}, method)
    assert (result.status, result.variables["x"]) == ("optimal", 0.5)
    assert result.variables["y"] == pytest.approx(0.25)
    assert result.bound_multipliers == pytest.approx({"x": -0.5})  # the slope of ½(1 - x)²


@over(CONSTRAINED)
def test_optimal_on_a_constraint(method):
    nearest = {"variables": ["x", "y"], "residuals": ["x - 3", "y - 4"]}
    result = qnopt.solve(nearest | {"constraints": {"disc": "x^2 + y^2 <= 1"}}, method)
    assert result.status == "optimal" and result.active["disc"]
    assert result.variables == pytest.approx({"x": 0.6, "y": 0.8})
    assert result.multipliers["disc"] == pytest.approx(-2)  # the slope of ½(5 - √b)² at 1


@over(EVERY)
def test_start_at_the_optimum_takes_no_step(method):
    result = qnopt.solve(VALLEY, method, start={"x": 1, "y": 1})
    assert (result.status, result.iterations) == ("optimal", 0)


@over(TEXTBOOK)
def test_textbook_mode_stops_on_a_saddle_and_says_so(method):
    result = qnopt.solve(SADDLE, method, start={"y": 2}, textbook=True)
    assert (result.status, result.checks.curvature) == ("saddle", "negative")
    assert result.variables == pytest.approx({"x": 0, "y": 2})


@over(EVERY)
def test_default_mode_leaves_a_saddle(method):
    result = qnopt.solve(SADDLE, method)
    assert result.status == "optimal"
    assert_allclose([abs(result.variables["x"]), result.variables["y"]], [1, 2])


@over(CONSTRAINED)
@pytest.mark.parametrize(
    ("constraints", "code"),
    [
        ({"a": "x + y == 1", "b": "x + y == 2"}, "conflict"),
        ({"a": "x + y <= 1", "b": "x + y >= 2"}, "conflict"),
        ({"a": "x^2 + y^2 <= 1", "b": "x + y >= 3"}, "local_conflict"),
    ],
)
def test_infeasible(method, constraints, code):
    result = qnopt.solve(VALLEY | {"constraints": constraints}, method)
    assert (result.status, result.diagnosis.code) == ("infeasible", code)
    assert set(result.diagnosis.names) == {"a", "b"}


@over(GENERAL)  # a sum of squares is bounded
def test_unbounded(method):
    result = qnopt.solve({"variables": {"x": 1, "y": 0}, "minimize": "(y - 1)^2 - x"}, method)
    assert (result.status, result.diagnosis.names) == ("unbounded", ("x",))


@over(EVERY)
def test_asymptotic(method):
    result = qnopt.solve({"variables": {"x": 0}, "residuals": ["exp(-x)"]}, method)
    assert (result.status, result.diagnosis.names) == ("asymptotic", ("x",))


@over(EVERY)
def test_undefined(method):
    result = qnopt.solve({"variables": {"x": 1}, "residuals": ["x + log(x - 50)"]}, method)
    assert (result.status, result.iterations) == ("undefined", 0)
    assert "log(x - 50)" in result.message


@over(EVERY)
def test_a_kink_is_taken_by_the_methods_that_take_constraints(method):
    result = qnopt.solve({"variables": {"x": 2.7}, "residuals": ["1 + abs(x - 1)"]}, method)
    if method == "auto" or METHODS[method].takes_constraints:
        assert result.status == "optimal" and result.kinks[0].formula == "abs(x - 1)"
    else:
        assert result.status == "stalled" and "abs(x - 1)" in result.message
    assert result.variables["x"] == pytest.approx(1)


@over(EVERY)
@pytest.mark.parametrize("limit", [0, 1])
def test_iteration_limit(method, limit):
    result = qnopt.solve(VALLEY, method, max_iterations=limit)
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert result.objective == min(step.objective for step in result.history)


@over(EVERY)
def test_time_limit(method):
    """The limit is too small to move a clock's reading, so it has passed on any machine."""
    result = qnopt.solve(VALLEY, method, time_limit=1e-300)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert result.variables == {"x": -1.2, "y": 1}


@over(EVERY)
def test_interrupted(method, monkeypatch):
    def interrupt(self, step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Observer, "step", interrupt)
    result = qnopt.solve(VALLEY, method)
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert result.objective == min(step.objective for step in result.history)


@over(methods_that(lambda method: not method.takes_constraints))
@pytest.mark.parametrize("constraint", ["x + y == 1", "x + y <= 100"])
def test_constraints_are_refused_not_ignored(method, constraint):
    with pytest.raises(qnopt.ProblemError, match="no constraints") as refusal:
        qnopt.solve(VALLEY | {"constraints": [constraint]}, method)
    assert all(name in refusal.value.hint for name in CONSTRAINED[1:])


@over(methods_that(lambda method: method.needs_residuals))
def test_plain_objective_is_refused_by_least_squares(method):
    with pytest.raises(qnopt.ProblemError, match="needs residuals") as refusal:
        qnopt.solve({"variables": ["x"], "minimize": "x^2"}, method)
    assert all(name in refusal.value.hint for name in GENERAL[1:])


@over([name for name in EVERY if name not in TEXTBOOK])
def test_missing_textbook_form_is_refused(method):
    with pytest.raises(qnopt.ProblemError, match="no textbook form"):
        qnopt.solve(VALLEY, method, textbook=True)


@over([name for name in CONSTRAINED if name in TEXTBOOK])
def test_textbook_form_refuses_inequalities(method):
    with pytest.raises(qnopt.ProblemError, match="no inequalities"):
        qnopt.solve(VALLEY | {"constraints": ["x <= y"]}, method, textbook=True)


@over(["sr1", "bfgs", "oda-sqp", "oda-bfgs"])
def test_dense_matrices_beyond_memory_are_refused(method, monkeypatch):
    monkeypatch.setattr("qnopt.machine.memory", lambda: 2**20)
    with pytest.raises(qnopt.ProblemError, match="memory") as refusal:
        qnopt.solve({"variables": {"x[1..1000]": 1}, "minimize": "sum(x^2)"}, method)
    assert "lbfgs" in refusal.value.hint and "interior-point" in refusal.value.hint


@over(EVERY)
@pytest.mark.parametrize(
    "option", [{"tolerance": 0}, {"max_iterations": 1.5}, {"time_limit": math.nan}, {"colour": 1}]
)
def test_bad_options_are_refused(method, option):
    with pytest.raises(qnopt.ProblemError, match=next(iter(option))):
        qnopt.solve(VALLEY, method, **option)


@over([name for name in EVERY if name != "lbfgs"])
def test_option_of_another_method_is_refused(method):
    with pytest.raises(qnopt.ProblemError, match="no option 'memory'"):
        qnopt.solve(VALLEY, method, memory=3)


@pytest.fixture
def evaluated(monkeypatch):
    """Every point at which the formulas are evaluated, by a method or by the verdict."""
    points, initialise = [], Evaluation.__init__

    def record(self, *arguments):
        initialise(self, *arguments)
        points.append(self.sweep.values[:2].copy())

    monkeypatch.setattr(Evaluation, "__init__", record)
    return points


@pytest.mark.parametrize(
    ("method", "options", "constraints"),
    [
        *((name, {}, []) for name in EVERY),
        *((name, {"textbook": True}, []) for name in TEXTBOOK),
        *((name, {"step": 3, "max_iterations": 20}, []) for name in TEXTBOOK),
        *((name, {}, ["x*y >= 0.5"]) for name in CONSTRAINED),
        *((name, {}, ["x*y >= 50"]) for name in CONSTRAINED),  # cannot be met in the box
    ],
    ids=str,
)
def test_no_formula_is_evaluated_outside_the_bounds(method, options, constraints, evaluated):
    problem = {
        "variables": {
            "x": {"start": 9, "lower": 0.1, "upper": 3},
            "y": {"start": 0.3, "lower": 0, "upper": 0.7},
        },
        "residuals": ["x + 2", "y - 5", "x*y"],
    }
    qnopt.solve(problem | ({"constraints": constraints} if constraints else {}), method, **options)
    points = np.array(evaluated)
    assert len(points) and (points >= [0.1, 0]).all() and (points <= [3, 0.7]).all()

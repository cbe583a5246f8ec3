"""Other values of parameters and data, without another build. Held against closed forms."""

import pickle

import numpy as np
import pytest

import qnopt
from qnopt.errors import ProblemError
from qnopt.model.model import Model
from qnopt.problem import build, rebinding
from qnopt.problem.document import Overrides
from qnopt.problem.reader import assignment_from_python
from qnopt.problem.rebinding import Rebinder
from qnopt.runs.observer import Observer
from qnopt.runs.studies.sweep import sweep_along
from qnopt.tape import sweep


@pytest.fixture
def work(monkeypatch):
    """Lists each build of a graph, and each layout of a tape."""
    done = []

    def note(module, name, what):
        plain = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: done.append(what) or plain(*given))

    note(build, "declared_problem", "graph")
    note(rebinding, "declared_problem", "graph")
    note(sweep, "Layout", "tape")
    return done


def at(rebinder, value):
    return rebinder.with_values((assignment_from_python("p", value, "set"),))


def rebinder_of(sections):
    return Rebinder(qnopt.load({"variables": {"x": 1}, "parameters": {"p": 1}} | sections))


def best_x(problem):
    result = qnopt.solve(problem)
    assert result.status == "optimal"
    return result.variables["x"]


FOLLOWING = [
    ({"minimize": "(x - p)^2"}, lambda p: p),
    ({"minimize": "x^2/2 - p*x - x"}, lambda p: p + 1),
    ({"minimize": "exp(x) - q*x", "parameters": {"p": 1, "q": "sqrt(p)"}}, lambda p: np.log(p) / 2),
    ({"minimize": "sum((x - p*k)^2 + (x - k)^2 for k in 1..2999)"}, lambda p: 750 * (p + 1)),
    ({"minimize": "x", "variables": {"x": {"start": 9, "lower": "2*p"}}}, lambda p: 2 * p),
    ({"minimize": "x^2", "constraints": ["x^3 <= 1000", "x >= p"]}, lambda p: p),
    ({"maximize": "x", "constraints": ["-x <= x <= 3*p", "-p <= x/2 <= p"]}, lambda p: 2 * p),
    ({"maximize": "x", "constraints": ["-x <= [x, 2*x] <= p"]}, lambda p: p / 2),
]


@pytest.mark.parametrize(("sections", "exact"), FOLLOWING)
def test_another_value_builds_no_graph_and_lays_out_no_tape(sections, exact, work):
    rebinder = rebinder_of(sections)
    first = at(rebinder, 1)
    Model(first)
    work.clear()
    others = {p: at(rebinder, p) for p in (2, 3.5)}
    for each in others.values():
        Model(each)
    assert not work
    for p, problem in (others | {1: first}).items():  # an earlier one keeps its own values
        assert best_x(problem) == pytest.approx(exact(p), rel=1e-6, abs=1e-7)
    assert best_x(pickle.loads(pickle.dumps(others[2]))) == pytest.approx(exact(2), rel=1e-6)


@pytest.mark.parametrize(
    ("sections", "exact"),
    [
        ({"minimize": "sum((x - k)^2 for k in 1..p)"}, lambda p: (p + 1) / 2),
        ({"minimize": "(x - 2^p)^2 + 0*x^p"}, lambda p: 2**p),
        ({"minimize": "(x - if(p > 2, 7, 1))^2"}, lambda p: 7 if p > 2 else 1),
        ({"minimize": "abs(x - p) + max([x, p])/2"}, lambda p: p),
        ({"minimize": "(x - min(1/(p - 2)^2, 5))^2"}, lambda p: 5 if p == 2 else 1),
        ({"residuals": "[x, x - 1]", "weights": "[1, p]"}, lambda p: p / (1 + p)),
        (
            {"define": {"z[0]": "x", "z[k in 1..2]": "p*z[k-1]"}, "minimize": "(z[2] - 1)^2"},
            lambda p: p**-2,
        ),
    ],
)
def test_values_that_shape_the_graph_are_followed_too(sections, exact):
    rebinder = rebinder_of(sections)
    for p in (1, 2, 3):
        assert best_x(at(rebinder, p)) == pytest.approx(exact(p), rel=1e-6)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"variables": {"x": {"lower": "p", "upper": 2}}}, "is above its upper bound"),
        ({"constraints": ["p <= x <= 2"]}, "it must lie from 3 to 2"),
    ],
)
def test_a_value_that_leaves_no_room_is_refused(sections, cause):
    rebinder = rebinder_of({"minimize": "x^2"} | sections)
    at(rebinder, 1)
    with pytest.raises(ProblemError, match=cause):
        at(rebinder, 3)


def test_a_sweep_builds_once(work):
    problem = rebinder_of({"minimize": "(x - p^2)^2"}).problem
    work.clear()
    found = sweep_along(problem, "p=1..4:4", qnopt.solve, Observer())
    assert [run.variables["x"] for run in found.runs] == pytest.approx([1, 4, 9, 16])
    assert work == ["graph", "tape"]


def test_a_fixed_variable_stays_fixed_and_sensitivities_are_at_the_new_value():
    problem = qnopt.load(
        {"variables": {"x": 0, "y": 0}, "parameters": {"p": 1}, "minimize": "(x - y*p^2)^2"}
    )
    held = Overrides(fix=(assignment_from_python("y", 2, "fix"),))
    rebinder = Rebinder(build.with_overrides(problem, held))
    at(rebinder, 1)
    result = qnopt.solve(at(rebinder, 3), sensitivity=True)
    assert result.variables == pytest.approx({"x": 18, "y": 2})
    assert result.sensitivities["p"].variables["x"] == pytest.approx(12)


@pytest.mark.parametrize("count", [8, 5000])
def test_columns_are_taken_at_other_rows(count, work):
    random = np.random.default_rng(0)
    t = random.uniform(1, 5, count)
    y = 2 + 3 * np.log(t) + random.normal(size=count)
    sections = {"data": {"t": t, "y": y}, "variables": {"a": 0, "b": 0}, "fit": "y ~ a + b*log(t)"}
    rebinder = Rebinder(qnopt.load(sections))
    Model(rebinder.with_rows(["t", "y"], np.arange(count)))
    for rows in random.integers(count, size=(2, count)):
        work.clear()
        problem = rebinder.with_rows(["t", "y"], rows)
        Model(problem)
        assert not work
        found = qnopt.solve(problem).variables
        assert [found["b"], found["a"]] == pytest.approx(np.polyfit(np.log(t[rows]), y[rows], 1))
    fewer = qnopt.solve(rebinder.with_rows(["t", "y"], np.arange(5))).variables
    assert [fewer["b"], fewer["a"]] == pytest.approx(np.polyfit(np.log(t[:5]), y[:5], 1))
    with pytest.raises(ProblemError, match="'a' is no column"):
        rebinder.with_rows(["a"], np.arange(count))

"""Whole numbers, held against brute force, closed forms and SciPy."""

import itertools
import json

import hypothesis
import numpy as np
import pytest
from command_line import example, run, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog

import qnopt
from qnopt.graph.convexity import curvatures
from qnopt.graph.nodes import evaluate, in_order
from qnopt.graph.ranges import Interval, Ranges
from qnopt.runs.solvers.search import combinations, schedule
from qnopt.runs.solvers.search.relaxations import NodeEnd, Relaxations, Relaxed
from qnopt.runs.solvers.search.state import SearchState

seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)
GRID = np.array(list(itertools.product(range(-3, 4), repeat=3)), float)
WHOLE = {"n[1..3]": {"integer": True, "lower": -3, "upper": 3}}
PLANTS = {
    "sets": {"plant": ["Aix", "Bern", "Cork"]},
    "parameters": {
        "fixed[p in plant]": {"Aix": 10, "Bern": 4, "Cork": 30},
        "wear[p in plant]": {"Aix": 1, "Bern": 2, "Cork": 0.5},
    },
    "variables": {"open[p in plant]": {"binary": True}, "made[p in plant]": {"lower": 0}},
    "minimize": "sum(fixed*open + wear*made^2)",
    "constraints": {"demand": "sum(made) == 6", "shut[p in plant]": "made[p] <= 6*open[p]"},
}


def random_quadratic(seed, is_convex):
    """In n and one x in [-2, 2], for which the best x has a closed form."""
    random = np.random.default_rng(seed)
    root = random.normal(size=(3, 3))
    q = root @ root.T if is_convex else root + root.T
    c, a, link = random.normal(size=(3, 3)) * [[4], [1], [0.5]]
    problem = {
        "parameters": {"Q": q, "c": c, "a": a, "link": link},
        "variables": {**WHOLE, "x": {"lower": -2, "upper": 2}},
        "minimize": "dot(n, Q @ n)/2 + dot(c, n) + (x - dot(link, n))^2 + x",
        "constraints": ["dot(a, n) >= 0.3", "sum(n^2) <= 14.5"],
    }
    x = np.clip(GRID @ link - 0.5, -2, 2)
    values = ((GRID @ q) * GRID).sum(axis=1) / 2 + GRID @ c + (x - GRID @ link) ** 2 + x
    return problem, values[(GRID @ a >= 0.3) & ((GRID**2).sum(axis=1) <= 14.5)].min()


@seeded
@given(seeds)
def test_convex_problems_agree_with_brute_force_and_are_proved(seed):
    problem, least = random_quadratic(seed, is_convex=True)
    result = qnopt.solve(problem)
    assert (result.status, result.search.proved) == ("optimal", True)
    assert result.objective == pytest.approx(least, rel=2e-6, abs=1e-8)
    assert (result.variables["n"] % 1 == 0).all()


@seeded
@given(seeds)
def test_problems_that_are_convex_once_the_whole_values_are_held(seed):
    problem, least = random_quadratic(seed, is_convex=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "LEAST_LOOK", 600)  # whatever the machine's speed
        result = qnopt.solve(problem)
    assert result.objective == pytest.approx(least, rel=2e-6, abs=1e-8)
    assert result.search.proved


@seeded
@given(seeds, st.booleans())
@hypothesis.example(106, False)
@hypothesis.example(10388, False)
def test_a_proof_is_never_wrong_among_many_basins(seed, may_enumerate):
    random = np.random.default_rng(seed)
    w, c = random.uniform(1, 4, 3), random.normal(size=3)
    problem = {
        "parameters": {"w": w, "c": c},
        "variables": WHOLE,
        "minimize": "sum(sin(w*n)) + 0.2*prod(n) + dot(c, n)",
        "constraints": ["n[1]*n[2] - n[3]^2 <= -1"],
    }
    values = np.sin(GRID * w).sum(axis=1) + 0.2 * GRID.prod(axis=1) + GRID @ c
    least = values[GRID[:, 0] * GRID[:, 1] - GRID[:, 2] ** 2 <= -1].min()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schedule, "LEAST_LOOK", 0)
        if not may_enumerate:
            patch.setattr(combinations.Combinations, "of", lambda record: None)
        result = qnopt.solve(problem)
    assert result.objective >= least - 1e-9
    assert result.search.proved or not may_enumerate
    assert result.objective == pytest.approx(least) or not result.search.proved
    assert result.search.proved or "may exist" in result.message


@seeded
@given(seeds)
def test_catalogue_values_in_a_worst_case_agree_with_linear_programs(seed):
    random = np.random.default_rng(seed)
    t, y, sizes = np.linspace(0, 1, 7), random.normal(size=7), np.sort(random.normal(size=4))
    problem = {
        "parameters": {"t": t, "y": y, "sizes": sizes},
        "variables": {"a": {"values": "sizes"}, "b": 0},
        "minimize": "max(abs(y - a - b*t))",
    }
    rows = np.column_stack([np.append(t, -t), -np.ones(14)])
    least = min(
        linprog([0, 1], rows, np.append(y - a, a - y), bounds=(None, None)).fun for a in sizes
    )
    result = qnopt.solve(problem)
    assert result.objective == pytest.approx(least, rel=2e-6)
    assert result.variables["a"] in sizes
    assert result.search.proved


FORMULAS = [
    *("x*log(x)", "-2*x*log(3*x)", "x/(1 + x)", "(3 - x)/(2*x + 1)", "x^2/y", "-2*(x - y)^2/y"),
    *("sqrt(x*y)", "exp(x - y) + 1/y", "log(x) + min(x, y)", "sqrt(x^2 + y^2)", "x^1.5 + 2^y"),
]
OF_NO_SHAPE = ["x*y", "x/y", "x*log(y)", "x^2/y^2", "sin(x)", "(x - 2)^3", "x/(x - 2)", "y/(1 + x)"]


@pytest.mark.parametrize("formula", FORMULAS + OF_NO_SHAPE)
def test_a_shape_that_is_claimed_holds_between_random_points(formula):
    objective = qnopt.load({"variables": {"x": 1, "y": 1}, "minimize": formula}).objective
    nodes, box = in_order([objective]), Interval(np.array([0.1]), np.array([4.0]))
    shape = curvatures(nodes, Ranges({"x": box, "y": box}))[objective]
    way = int(shape.is_convex[0]) - int(shape.is_concave[0])
    assert bool(way) == (formula in FORMULAS)
    for a, b in np.random.default_rng(0).uniform(0.1, 4, (50, 2, 2)):
        ends = [evaluate([objective], {"x": p[:1], "y": p[1:]})[objective][0] for p in (a, b)]
        middle = evaluate([objective], {"x": (a + b)[:1] / 2, "y": (a + b)[1:] / 2})[objective][0]
        assert way * (np.mean(ends) - middle) >= -1e-12


@pytest.mark.parametrize("seed", range(3))
def test_our_own_tree_proves_a_convex_problem(seed, without_scip):
    problem, least = random_quadratic(seed, is_convex=True)
    result = qnopt.solve(problem)
    assert result.objective == pytest.approx(least)
    assert result.search.proved and result.search.engine is None


def test_a_held_exponent_has_a_shape_only_if_all_its_values_do(without_scip):
    for lower, is_proved in ((1, True), (0.5, False)):
        variables = {"k": {"values": [lower, 2]}, "x": {"start": 1, "lower": 0.1, "upper": 2}}
        assert (
            qnopt.solve({"variables": variables, "minimize": "x^k - k*x"}).search.proved
            == is_proved
        )


def test_plants_by_label_have_prices_with_the_choice_held():
    result = qnopt.solve(PLANTS)  # Aix and Bern share 6 as 4 to 2: 14 + 16 + 8
    assert result.objective == pytest.approx(38)
    assert result.variables["open"].tolist() == [1, 1, 0]
    assert result.multipliers["demand"] == pytest.approx(8)
    assert "whole_values_held" in [each.code for each in result.warnings]


def test_a_fit_has_the_standard_errors_of_its_whole_exponent():
    t = np.arange(1.0, 9)
    y = 0.7 * t**3 + np.random.default_rng(0).normal(size=8)
    variables = {"a": 1, "k": {"integer": True, "lower": 1, "upper": 6}}
    result = qnopt.solve({"data": {"t": t, "y": y}, "variables": variables, "fit": "y ~ a*t^k"})
    a = t**3 @ y / (t**6).sum()
    error = np.sqrt(((y - a * t**3) ** 2).sum() / 7 / (t**6).sum())
    assert (result.variables["k"], result.variables["a"]) == (3, pytest.approx(a))
    assert result.standard_errors["a"] == pytest.approx(error)


def test_a_number_of_doses_in_a_differential_equation():
    problem = {
        "variables": {
            "n": {"integer": True, "lower": 0, "upper": 9},
            "k": {"lower": 0, "upper": 1},
        },
        "odes": {"dc/dt": "-k*c", "c(0)": "n"},
        "minimize": "(c(1) - 2.5)^2 + (k - 0.3)^2",
    }
    k = brentq(lambda k: k - 0.3 - (3 * np.exp(-k) - 2.5) * 3 * np.exp(-k), 0, 1)
    result = qnopt.solve(problem)
    assert (result.variables["n"], result.variables["k"]) == (3, pytest.approx(k))


def test_a_linear_problem_goes_to_highs():
    weights, worth = np.random.default_rng(1).integers(5, 40, (2, 14))
    problem = {
        "parameters": {"weights": weights, "worth": worth},
        "variables": {"take[1..14]": {"binary": True}},
        "maximize": "dot(worth, take)",
        "constraints": ["dot(weights, take) <= 100"],
    }
    every = np.array(list(itertools.product([0, 1], repeat=14)))
    result = qnopt.solve(problem)
    assert result.objective == (every @ worth)[every @ weights <= 100].max()
    assert result.search.proved and result.search.bound == pytest.approx(result.objective, 1e-5)


def test_relax_drops_the_demand_and_keeps_the_range():
    problem = {"variables": {"a": {"values": [1, 4]}, "b": {"binary": True}}}
    problem["minimize"] = "(a - 2)^2 + (b - 3)^2"
    result = qnopt.solve(problem, relax=True)
    assert (result.variables, result.search) == (pytest.approx({"a": 2, "b": 1}), None)
    assert qnopt.solve(problem).variables == {"a": 1, "b": 1}


def test_a_wide_gap_stops_early_and_claims_no_more_than_it_has():
    result = qnopt.solve(PLANTS, gap=0.9)
    assert result.status == "optimal"
    assert result.search.bound <= 38 + 1e-6 <= result.objective + 2e-6
    assert 1e-6 < result.search.gap <= 0.9 + 1e-9 and not result.search.proved


def test_nodes_that_fail_are_not_infeasible(monkeypatch, without_scip):
    def solve(self, box, x, y=None, may_fail=False):
        return Relaxed(NodeEnd.FAILED, x)

    monkeypatch.setattr(Relaxations, "solve", solve)
    result = qnopt.solve(random_quadratic(0, is_convex=False)[0])
    assert (result.status, result.search.proved) == ("stalled", False)


def test_a_choice_that_fails_from_one_start_is_tried_from_others():
    """From x = 1 the violation falls to a least of 0.5. The constraint holds only near -1."""
    problem = {
        "variables": {
            "n": {"integer": True, "lower": 0, "upper": 1},
            "x": {"start": 1, "lower": -2, "upper": 2},
        },
        "minimize": "(n - 0.4)^2 + x^2",
        "constraints": ["(x^2 - 1)^2 + 0.3*x + 0.2 <= 0"],
    }
    x = brentq(lambda x: (x * x - 1) ** 2 + 0.3 * x + 0.2, -1, 0)
    result = qnopt.solve(problem)
    assert (result.status, result.variables["n"]) == ("optimal", 0)
    assert result.objective == pytest.approx(0.16 + x * x)


def test_ctrl_c_keeps_the_best_whole_point(monkeypatch, tmp_path):
    def press(self, source=None):
        if source:
            raise KeyboardInterrupt

    monkeypatch.setattr(SearchState, "tell", press)
    finished = run("solve", write(tmp_path, json.dumps(PLANTS)), "--json")
    assert (finished.code, finished.json["status"]) == (130, "interrupted")
    assert set(finished.json["variables"]["open"]) <= {0, 1}
    assert sum(finished.json["variables"]["made"]) == pytest.approx(6)
    assert not finished.json["search"]["proved"]


@pytest.mark.parametrize(
    ("limit", "status"),
    [({"time_limit": 1e-6}, "time_limit"), ({"max_iterations": 0}, "iteration_limit")],
)
def test_a_limit_keeps_a_whole_point(limit, status):
    result = qnopt.solve(example("gear-train"), **limit)
    assert (result.status, result.search.proved) == (status, False)
    assert (result.variables["driver"] % 1 == 0).all()


@pytest.mark.parametrize(
    ("rule", "words"),
    [("2*n == 3", "relaxed problem is feasible"), ("n^2 <= -1", "even with any values")],
)
def test_no_whole_point_says_whether_the_relaxed_problem_has_one(rule, words):
    problem = {"variables": {"n": {"integer": True}}, "minimize": "n^2", "constraints": [rule]}
    result = qnopt.solve(problem)
    assert result.status == "infeasible" and words in result.message


@pytest.mark.parametrize("objective", ["-n + x^2", "n^2 - x", "x^2 - n^2"])
def test_an_objective_without_end_is_unbounded(objective):
    variables = {"n": {"integer": True, "start": 1, "lower": 0}, "x": 1}
    result = qnopt.solve({"variables": variables, "minimize": objective})
    assert (result.status, result.search.proved) == ("unbounded", False)


@pytest.mark.parametrize("objective", ["1/n", "1 + exp(-n)", "2 - n/(1 + n)"])
def test_a_limit_that_no_whole_number_reaches_is_not_optimal(objective):
    variables = {"n": {"integer": True, "start": 1, "lower": 1}}
    result = qnopt.solve({"variables": variables, "minimize": objective})
    assert (result.status, result.search.proved) == ("asymptotic", False)


def test_an_unbounded_relaxation_is_not_enough():
    variables = {"n": {"integer": True, "lower": 0, "upper": 3}, "x": 0}
    problem = {"variables": variables, "minimize": "-x", "constraints": ["2*n == 1"]}
    assert qnopt.solve(problem).status == "infeasible"


def test_a_pole_between_whole_values_is_not_unbounded():
    variables = {"n": {"integer": True, "lower": 0, "upper": 3}, "x": 0}
    result = qnopt.solve({"variables": variables, "minimize": "x^2 + log((n - 1.25)^2)"})
    assert (result.status, result.variables["n"]) == ("optimal", 1)


@pytest.mark.parametrize(
    ("variable", "words"),
    [
        ("{integer: true, lower: 0.2, upper: 0.8}", "hold no whole number"),
        ("{binary: true, lower: 2}", "0 or 1"),
        ("{values: [1, 2], lower: 3}", "no listed value"),
        ("{values: [1, inf]}", "finite numbers"),
        ("{values: [thin, thick]}", "thin"),
        ("{values: [[1, 2], [3, 4]]}", "list of finite numbers"),
        ("{values: []}", "empty"),
    ],
)
def test_a_declaration_without_values_is_refused(tmp_path, variable, words):
    finished = run("solve", write(tmp_path, f"variables:\n  n: {variable}\nminimize: n^2\n"))
    assert finished.code == 2 and "problem.yaml:2:" in finished.err and words in finished.err


def test_only_an_allowed_value_can_be_fixed():
    assert "--relax" in run("solve", example("gear-train"), "--fix", "driver[1]=12.5").err


def test_the_terminal_shows_the_search():
    finished = run("solve", example("gear-train"))
    assert "nodes best bound gap found by" in finished.words and ", proved" in finished.words
    assert max(map(len, finished.out.splitlines())) <= 80


def test_other_commands_keep_the_values_whole():
    runs = run("sweep", example("gear-train"), "--over", "driver[1]=16,17", "--json").json["runs"]
    assert runs[0]["objective"] == pytest.approx(2.70085715e-12)
    assert runs[1]["search"]["proved"]
    assert qnopt.solve(PLANTS, multistart=2, jobs=2).objective == pytest.approx(38)

"""Features used together as a newcomer would, held against SciPy, brute force and closed forms."""

import itertools

import numpy as np
import pytest
from command_line import run, write
from scipy.optimize import least_squares, linprog

import qnopt
from qnopt.output.plots import figures
from qnopt.runs.solvers.search.relaxations import NodeEnd, Relaxations, Relaxed

RANDOM = np.random.default_rng(1)
X = RANDOM.normal(size=(20, 4))
Y = 1 + 2 * X[:, 0] - X[:, 2] + RANDOM.normal(0, 0.3, 20) + 8 * (np.arange(20) == 5)
SLOPE = """
data: {t: [1, 2, 3, 4], y: [2.4, 4.6, 6.3, 8.7]}
variables:
  a: 0
  n: {integer: true, lower: 0, upper: 5}
fit: y ~ a + n*t
report:
  twice: 2*n
"""
PACKING = """
variables:
  n[1..2]: {integer: true, lower: 0, upper: 5}
maximize: 3*n[1] + 2*n[2]
constraints:
  room: sum(n) <= 7
"""


def codes(result):
    return [each.code for each in result.warnings]


@pytest.mark.parametrize("loss", ["huber", "soft_l1"])
def test_robust_best_subset_is_found_and_proved(loss):
    def cost(columns):
        design = np.column_stack([np.ones(20), X[:, columns]])
        return least_squares(lambda p: design @ p - Y, np.zeros(3), loss=loss, f_scale=0.5).cost

    result = qnopt.solve(
        {
            "data": {"X": X, "y": Y},
            "variables": {"a": 0, "b[1..4]": 0, "use[1..4]": {"binary": True}},
            "fit": "y ~ a + X @ b",
            "loss": loss,
            "loss_scale": 0.5,
            "constraints": ["abs(b) <= 10*use", "sum(use) <= 2"],
        }
    )
    assert result.search.proved
    assert result.objective == pytest.approx(min(map(cost, itertools.combinations(range(4), 2))))
    assert not any("standard errors are" in each.text for each in result.warnings)  # it has none


def test_a_loss_that_is_not_convex_proves_nothing(without_scip):
    problem = {
        "data": {"y": [0, 0.1, 5, 5.1, 5.2]},
        "variables": {"a": 0, "n": {"binary": True}},
        "fit": "y ~ a + n/100",
        "loss": "cauchy",
    }
    assert not qnopt.solve(problem).search.proved


def test_minimax_from_a_catalogue_needs_no_run_from_piece_to_piece(monkeypatch):
    t, sizes = np.linspace(0, 2, 9), [0.5, 0.8, 1.2, 1.8, 2.7]

    def worst(k):
        design = np.column_stack([1 / (k + t), np.ones(9)])
        rows = np.column_stack([np.vstack([design, -design]), -np.ones(18)])
        return linprog([0, 0, 1], rows, np.append(np.exp(-t), -np.exp(-t)), bounds=(None, None)).fun

    monkeypatch.delattr(Relaxations, "_solve_node_verified")
    problem = {
        "data": {"t": t},
        "variables": {"k": {"values": sizes}, "a": 1, "b": 0},
        "minimize": "max(abs(a/(k + t) + b - exp(-t)))",
    }
    result = qnopt.solve(problem)
    assert result.search.proved and result.objective == pytest.approx(min(map(worst, sizes)))


def test_an_epigraph_with_slack_is_not_taken_for_the_problem():
    """Beyond the range of abs(x) the objective falls again, to values that no x has."""
    problem = {
        "variables": {"x": {"start": 0.9, "lower": -1, "upper": 1}, "n": {"binary": True}},
        "minimize": "n - (abs(x) - 2)^2 + (x - 0.5)^2",
    }
    x = np.linspace(-1, 1, 2001)
    least = ((x - 0.5) ** 2 - (abs(x) - 2) ** 2).min()
    assert qnopt.solve(problem).objective == pytest.approx(least)


def test_a_choice_that_could_not_be_solved_is_owned_up_to(tmp_path, monkeypatch, without_scip):
    solve = Relaxations.solve

    def failing(self, box, x, *more, **named):
        is_best = box.lower[1] == box.upper[1] == 2
        return Relaxed(NodeEnd.FAILED, x) if is_best else solve(self, box, x, *more, **named)

    path = write(tmp_path, SLOPE.replace("a + n*t", "a^3 + a + n*t"))
    assert "unsolved_choices" not in codes(qnopt.solve(path))
    monkeypatch.setattr(Relaxations, "solve", failing)
    result = qnopt.solve(path)
    assert "unsolved_choices" in codes(result) and not result.search.proved


@pytest.mark.parametrize("starts", [0, 2])
def test_sensitivities_hold_the_whole_values_with_any_number_of_starts(starts):
    problem = {
        "parameters": {"p": 2.2},
        "variables": {"n": {"integer": True, "lower": 0, "upper": 5}, "x": 0},
        "minimize": "(n - p)^2 + (x - n - 3*p)^2",
    }
    result = qnopt.solve(problem, sensitivity=True, multistart=starts, jobs=1)
    rates = result.sensitivities["p"]
    assert rates.variables == pytest.approx({"n": 0, "x": 3})
    assert rates.objective == pytest.approx(0.4) and "whole_values_held" in codes(result)


@pytest.mark.parametrize("flags", [[], ["--multistart", 2, "--jobs", 1]])
def test_a_whole_variable_shows_no_interval_of_width_zero(tmp_path, flags):
    words = run("solve", write(tmp_path, SLOPE), "--intervals", *flags).words
    assert "n 2 held held held" in words and "twice 4 held held held" in words
    assert "a 0.5000 0.0913 0.2095 0.7905" in words  # the mean of y - 2t, and Student's interval
    assert "standard errors and intervals are those with the whole values held" in words


def test_a_limit_on_whole_values_gets_no_price_and_no_blame(tmp_path):
    words = run("solve", write(tmp_path, PACKING)).words
    assert "objective 19" in words and "multiplier" not in words
    mixed = PACKING.replace("maximize:", "  x: 1\nmaximize: -x^2 +")
    assert "dependent_constraints" not in codes(qnopt.solve(write(tmp_path, mixed)))


def test_many_runs_speak_of_the_search(tmp_path):
    path = write(tmp_path, "parameters: {most: 7}" + PACKING.replace("<= 7", "<= most"))
    assert "add --relax" in run("compare", path, "--methods", "oda-sqp", "--jobs", 1).words
    words = run("sweep", path, "--over", "most=6..7:2", "--jobs", 1).words
    assert "objective proved" in words and "6 optimal 17 yes" in words


def test_the_plot_of_a_search_shows_its_points_and_bound(tmp_path):
    problem = qnopt.load(write(tmp_path, PACKING))
    figure = figures.of_result(problem, qnopt.solve(problem))
    best, bound = figure.axes[-1].lines
    assert figure.axes[-1].get_title("left") == "Search" and "proved" in figure.get_suptitle()
    assert [best.get_ydata()[-1], bound.get_ydata()[0]] == pytest.approx([19, 19], rel=1e-5)


def test_an_array_of_mostly_zeros_is_shown_by_the_rest(tmp_path):
    text = """
variables:
  pick[1..30]: {binary: true}
maximize: sum(if(mod(i, 9) == 0, 1, -1)*pick[i] for i in 1..30)
"""
    words = run("solve", write(tmp_path, text)).words
    assert "pick[9] 1 pick[18] 1 pick[27] 1 pick has 30 entries; the 27 not shown are 0" in words


def test_show_keeps_the_name_of_a_constant_and_lists_values_as_a_set(tmp_path):
    text = """
data: {t: [1, 2, 3, 4, 5]}
variables:
  k: {values: [1, 2.2, 4.7]}
define:
  decay: exp(-t/3)
minimize: sum(k*decay)
"""
    path = write(tmp_path, text)
    assert "d/dk = sum(decay[i] for i in 1..5)" in run("show", path).words
    assert r"k \in \{1, 2.2, 4.7\}" in run("show", path, "--latex").words


E6 = np.array([1, 1.5, 2.2, 3.3, 4.7, 6.8, 10])


@pytest.mark.parametrize(
    ("unit", "factor"), [(1e-6, 1), (1e-12, 1), (1, 1e-10), (1, 1e-13), (1, 1e10)]
)
@pytest.mark.parametrize("total", ["sum", "max"])
def test_the_best_choice_is_the_same_in_any_units(unit, factor, total):
    random = np.random.default_rng(1)
    w, need = random.uniform(1, 3, 3), random.uniform(8, 20)
    choices = np.array(list(itertools.product(E6, repeat=3)))
    trim = np.maximum(need - choices.sum(axis=1), 0)
    least = (getattr(np, total)(w * choices**2, axis=1) + trim**2)[trim <= 1].min()
    problem = {
        "data": {"w": w},
        "variables": {"C[1..3]": {"values": E6 * unit}, "trim": {"lower": 0, "upper": unit}},
        "minimize": f"{factor}*({total}(w*(C/{unit})^2) + (trim/{unit})^2)",
        "constraints": [f"sum(C) + trim >= {need * unit}"],
    }
    result = qnopt.solve(problem)
    assert (result.status, result.search.proved) == ("optimal", True)
    assert result.objective / factor == pytest.approx(least)
    assert np.isin([result.variables["C"], result.history[0].x[:3]], E6 * unit).all()


def test_a_variable_is_small_if_only_its_rows_say_so():
    problem = {
        "variables": {"x[1..2]": 0, "on[1..2]": {"binary": True}},
        "minimize": "(1e9*x[1] - 1)^2 + (1e9*x[2] - 2)^2",
        "constraints": ["x <= 3e-9*on", "x >= -3e-9*on", "sum(on) <= 1"],
    }
    result = qnopt.solve(problem)
    assert result.search.proved and result.objective == pytest.approx(1)


def test_a_start_that_is_all_but_zero_closes_no_branch():
    """Here a node starts from 1e-17, which the method took for that variable's unit."""
    random = np.random.default_rng(39)
    a, b, y = random.normal(size=(6, 2)), random.normal(size=(6, 2)), 3 * random.normal(size=6)
    corners = np.array(list(itertools.product([1, -1], repeat=2)))
    rows = np.block([[a, -np.eye(6)], [-a, -np.eye(6)], [corners, np.zeros((4, 6))]])

    def least(k):
        sides = [*(y - b @ k), *(b @ k - y), *[1 + k[0]] * 4]
        return linprog([0, 0, *[1] * 6], rows, sides, bounds=(None, None)).fun

    problem = {
        "data": {"A": a, "B": b, "y": y},
        "variables": {"x[1..2]": 0, "k[1..2]": {"integer": True, "lower": -2, "upper": 2}},
        "minimize": "sum(abs(A @ x + B @ k - y))",
        "constraints": ["sum(abs(x)) <= 1 + k[1]"],
    }
    every = itertools.product(range(-1, 3), range(-2, 3))
    assert qnopt.solve(problem).objective == pytest.approx(min(map(least, every)))


def test_a_best_value_that_the_last_run_does_not_confirm_proves_nothing(tmp_path, monkeypatch):
    solve = Relaxations.solve

    def flattering(*arguments, **named):
        found = solve(*arguments, **named)
        return found._replace(objective=found.objective - 1)

    path = write(tmp_path, SLOPE)
    assert qnopt.solve(path).search.proved
    monkeypatch.setattr(Relaxations, "solve", flattering)
    assert not qnopt.solve(path).search.proved


def test_no_whole_point_is_shown_as_none(tmp_path):
    path = write(tmp_path, PACKING.replace("sum(n) <= 7", "2*sum(n) == 7"))
    result = qnopt.solve(path)
    assert result.status == "infeasible" and not result.attempts
    panel = figures.of_result(qnopt.load(path), result).axes[-1]
    assert not panel.lines and panel.texts[0].get_text() == "no whole point was found"


def test_a_row_is_small_even_if_a_count_in_it_has_no_bound():
    problem = {
        "variables": {"C": {"values": E6 * 1e-9}, "n": {"integer": True, "lower": 1}},
        "minimize": "n + 1e9*C",
        "constraints": ["n*C >= 13e-9"],
    }
    assert qnopt.solve(problem).objective == pytest.approx(min(np.ceil(13 / E6) + E6))

"""The tables of steps and of methods hold what a student works out by hand."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import rosen, rosen_der, rosen_hess

import qnopt
from qnopt.methods.interior import steps
from qnopt.output.plots.convergence import draw_convergence
from qnopt.output.terminal.summary import print_summary
from qnopt.runs.result import Attempt
from qnopt.runs.studies import compare
from tests.support.command_line import example, run, write

ROSENBROCK = example("rosenbrock")


def newton_step(x):
    return -np.linalg.solve(rosen_hess(x), rosen_der(x))


def test_newton_on_rosenbrock_shows_the_six_plain_steps():
    result, x = qnopt.solve(ROSENBROCK, "newton"), np.array([-1.2, 1])
    assert result.iterations == 6
    for step in result.history:
        assert step.x == pytest.approx(x) and step.objective == pytest.approx(
            rosen(x), 1e-10, 1e-12
        )
        x = x + newton_step(x)
    assert [step.iteration for step in result.history if step.uphill] == [2, 4]


def test_every_output_marks_the_uphill_steps(tmp_path):
    table = run("solve", ROSENBROCK, "--history", tmp_path / "h.csv").out
    assert re.findall(r"\^(\d) ", table) == ["2", "4"] and "^ an uphill step" in table
    rows = csv.DictReader((tmp_path / "h.csv").read_text().splitlines())
    assert "".join(row["uphill"] for row in rows) == "0010100"
    history = run("solve", ROSENBROCK, "--json").json["history"]
    assert [row["iteration"] for row in history if row["uphill"]] == [2, 4]
    assert re.search(r"newton optimal \S+ 6 ", run("compare", ROSENBROCK, "--methods=newton").words)
    axes = Figure().subplots()
    draw_convergence(axes, qnopt.solve(ROSENBROCK))
    assert list(axes.lines[-1].get_xdata()) == [2, 4]


@pytest.mark.parametrize(("limit", "best"), [(2, 4.731884325), (4, 0.0559655168)])
def test_a_limit_on_an_uphill_step_hands_in_the_best_point(limit, best):
    result = qnopt.solve(ROSENBROCK, "newton", max_iterations=limit)
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert result.history[-1].uphill and result.objective == pytest.approx(best)


def test_steps_that_are_given_up_stay_in_the_table(tmp_path):
    """On √(1 + x²) Newton's step leads from x to -x³, so the watchdog fails."""
    file = write(tmp_path, "variables: {x: 1.1}\nminimize: sqrt(1 + x^2)\n")
    history = qnopt.solve(file, "newton").history
    assert [step.x[0] for step in history[1:4]] == pytest.approx([-(1.1**3), 1.1**9, -(1.1**27)])
    back = history[4]
    assert (back.undone, back.origin, back.uphill) == (3, 0, False)
    assert back.x[0] == pytest.approx(1.1 - back.step * (1.1 + 1.1**3))
    assert "the next step is from row 0" in run("solve", file).words


def test_the_barrier_methods_watchdog_says_where_it_goes_back_to(monkeypatch):
    monkeypatch.setattr(steps, "MOST_CUT_STEPS", 1)
    problem = {"variables": {"x": 1.1}, "minimize": "sqrt(1 + x^2)"}
    history = qnopt.solve(problem, "interior-point").history
    back = next(step for step in history if step.undone)
    x = history[back.origin].x[0]
    assert history[back.origin + 1].uphill
    assert back.x[0] == pytest.approx(x - back.step * (x + x**3))


def test_the_gradient_is_not_cut_off_at_a_bound_that_is_not_active():
    first = qnopt.solve(example("weibull")).history[0]
    assert first.stationarity == pytest.approx(16.17, abs=0.01)


@pytest.mark.parametrize(("slope", "shown"), [(50, 2), (-50, 50)])
def test_only_an_entry_that_presses_on_its_bound_is_left_out(slope, shown):
    variables = {"x": {"start": 0, "lower": 0, "upper": 1}, "y": 1}
    result = qnopt.solve({"variables": variables, "minimize": f"{slope}*x + y^2"}, "newton")
    assert result.history[0].stationarity == pytest.approx(shown)
    assert result.history[-1].stationarity == pytest.approx(0, abs=1e-9)


def test_compare_prints_a_row_before_the_next_method_begins(monkeypatch, capfd):
    from qnopt.cli import main

    printed, solve = [], compare.solve_timed

    def spy(*arguments):
        printed.append(capfd.readouterr().out)
        return solve(*arguments)

    monkeypatch.setattr(compare, "solve_timed", spy)
    main(["compare", str(ROSENBROCK), "--methods", "newton,bfgs"])
    assert "newton" in printed[1] and "bfgs" not in printed[1]


def test_textbook_methods_are_compared_under_one_limit(monkeypatch):
    monkeypatch.setattr(compare, "ITERATIONS", 40)
    arguments = "compare", ROSENBROCK, "--textbook", "--methods=gradient-descent", "--json"
    assert run(*arguments).json["runs"][0]["iterations"] == 40
    assert run(*arguments, "--max-iterations=50").json["runs"][0]["iterations"] == 50


def test_optima_of_one_value_are_shown_by_the_variables_that_differ():
    """Powell's optima differ in the signs of x₃ = ±1.82725 and x₄, x₅ = ±0.763643."""
    shown = run("compare", example("powell")).out.split("different optima")[1]
    rows = [line.split()[1:4] for line in shown.splitlines() if line.startswith("0.0539")]
    assert len({tuple(row) for row in rows}) == len(rows) > 1
    assert {cell.lstrip("-") for row in rows for cell in row} == {"1.82725", "0.763643"}


@pytest.mark.parametrize(
    ("formula", "flags", "said", "unsaid"),
    [
        ("exp(-x)", [], "No finite optimum", "no finite optimum"),
        ("(x - 3)^4", ["--max-iterations=0"], "(iteration limit)", "ran out"),
        ("-(x - 1)^2", ["--method=newton", "--textbook"], "(saddle)", "no optimum"),
    ],
)
def test_the_message_does_not_repeat_the_headline(tmp_path, formula, flags, said, unsaid):
    file = write(tmp_path, f"variables: {{x: 1}}\nminimize: {formula}\n")
    words = run("solve", file, "--quiet", *flags).words
    assert said in words and unsaid not in words


@pytest.mark.parametrize(("own", "is_better"), [(1 + 1e-12, False), (2.0, True)])
def test_a_search_is_only_praised_for_a_gain_that_shows(capsys, own, is_better):
    problem = qnopt.load({"variables": {"x": 0}, "minimize": "1 + x^2"})
    attempts = [Attempt("newton", "optimal", own, 7), Attempt("newton", "optimal", 1.0, 0)]
    print_summary(problem, replace(qnopt.solve(problem), attempts=attempts, found_start={"x": 0}))
    out = capsys.readouterr().out
    assert ("did better" in out) == is_better and "7 iterations in 2 attempts" in out

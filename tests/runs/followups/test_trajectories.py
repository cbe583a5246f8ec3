"""What a user sees of differential equations: the trajectory, plots, predictions and `show`."""

import csv

import numpy as np
import pytest
import yaml
from command_line import example, run, write

import qnopt
from qnopt.output.plots.figures import of_result

DOSES = """
parameters: {k: 0.1}
variables: {dose: 1}
odes:
  pump: if(t <= 3, dose, 0)
  dA/dt: -k*A
  dB[s in ["=x", "y"]]/dt: pump
  A(0): dose
  B[s in ["=x", "y"]](0): 0
  A(s in [12, 24]): A + dose
minimize: (dose - 2)^2
report: {last: A(30)}
"""
DECAY = {
    "data": {"t": [1, 2, 3, 4], "y": [0.62, 0.36, 0.23, 0.13]},
    "variables": {"k": 1},
    "odes": {"dy/dt": "-k*y", "y(0)": 1},
    "fit": "y ~ y(t)",
}


def panels(source):
    problem = qnopt.load(source)
    return {axes.get_title("left"): axes for axes in of_result(problem, qnopt.solve(problem)).axes}


def test_the_file_has_both_sides_of_each_jump(tmp_path):
    saved = tmp_path / "course.csv"
    assert run("solve", write(tmp_path, DOSES), "--trajectory", saved, "-q").code == 0
    header, *rows = csv.reader(saved.read_text().splitlines())
    assert header == ["t", "A", "B[=x]", "B[y]", "pump"]
    t, amount, pumped, _, pump = np.array(rows, float).T
    is_before = np.append(np.diff(t) == 0, False)
    assert (t[0], t[-1], t[is_before].tolist()) == (0, 30, [3, 12, 24])
    doses = sum(np.exp(0.1 * (s - t)) * ((t > s) | (t == s) & ~is_before) for s in (0, 12, 24))
    assert amount == pytest.approx(2 * doses, rel=1e-6)
    assert pumped == pytest.approx(2 * np.minimum(t, 3), rel=1e-6)
    assert pump == pytest.approx(2 * ((t < 3) | (t == 3) & is_before))


def test_a_prediction_does_not_lengthen_the_trajectory():
    result = qnopt.solve(DECAY, trajectory=True, predict={"t": [9]})
    k, course = result.variables["k"], result.trajectory
    assert list(course) == ["t", "y"] and course["t"][-1] == 4
    assert course["y"] == pytest.approx(np.exp(-k * course["t"]), rel=1e-6)
    assert result.predictions["value"] == pytest.approx([np.exp(-9 * k)], rel=1e-6)
    error = 9 * np.exp(-9 * k) * result.standard_errors["k"]
    assert result.predictions["standard_error"] == pytest.approx([error], rel=1e-6)


def test_a_jump_may_move_with_a_variable():
    odes = {"dy/dt": "-y", "y(0)": 1, "y(T)": "y + 1"}
    goal = "(y(3) - exp(-3) - exp(-1))^2"
    result = qnopt.solve({"variables": {"T": 1}, "odes": odes, "minimize": goal}, trajectory=True)
    (at,) = np.flatnonzero(np.diff(result.trajectory["t"]) == 0)
    assert result.trajectory["y"][at : at + 2] == pytest.approx(np.exp(-2) + np.arange(2))


def test_a_solution_that_blows_up_is_saved_as_far_as_it_goes():
    odes = {"dy/dt": "a*y^2", "y(0)": 1}
    problem = {"variables": {"a": 1}, "odes": odes, "minimize": "y(2)"}
    result = qnopt.solve(problem, fix={"a": 1}, trajectory=True)
    t, y = result.trajectory.values()
    assert t[-1] > 0.9 and y == pytest.approx(1 / (1 - t), rel=1e-6)
    assert "trajectory_unfinished" in [each.code for each in result.warnings]


def test_what_cannot_be_saved_is_refused_before_the_run(tmp_path):
    finished = run("solve", example("circle"), "--trajectory", tmp_path / "course.csv")
    assert finished.code == 2 and "no 'odes'" in finished.err and not finished.out
    finished = run("solve", example("steering"), "--trajectory", tmp_path / "course.xlsx")
    assert finished.code == 2 and "--trajectory writes CSV" in finished.err
    with pytest.raises(qnopt.ProblemError, match="True or False"):
        qnopt.solve(DECAY, trajectory="course.csv")


def test_a_plot_has_the_control_and_each_state():
    drawn = panels(yaml.safe_load(DOSES))
    assert list(drawn)[:3] == ["Control pump", "State A", "State B"]
    t = drawn["State A"].lines[0].get_xdata()
    assert (t == 12).sum() == 2 and len(drawn["State B"].lines) == 2


def test_a_fitted_state_is_drawn_once_and_from_its_start():
    drawn = panels(DECAY)
    assert list(drawn) == ["Data and fit", "Residuals", "Normal Q–Q", "Convergence"]
    assert drawn["Data and fit"].lines[-1].get_xydata()[0] == pytest.approx([0, 1])


def test_show_prints_the_equations(tmp_path):
    file = write(tmp_path, DOSES)
    text, latex = run("show", file).out, run("show", file, "--latex").out
    for line in ("dA/dt: -k*A", 'dB[s in ["=x", "y"]]/dt: pump', "A(s in [12, 24]): A + dose"):
        assert line in text
    assert r"\frac{d A}{d t} = - k \, A" in latex and r"A\left(30\right)" in latex
    assert "(t)" not in text + latex

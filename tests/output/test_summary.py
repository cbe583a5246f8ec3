"""The tables that end a run show what matters, within 80 columns."""

from itertools import pairwise

import pytest
from command_line import example, run, write

from qnopt.output.terminal.console import breaks

LONG_ARRAY = """
variables:
  x[1..30]: {start: 0, lower: -1}
minimize: sum((x[i] - if(i == 9, -5, 1))^2 for i in 1..30)
constraints:
  cap[i in 1..30]: x[i] <= if(i == 17, 0.5, 2)
"""
CONFLICT = """
variables:
  x[1..30]: {upper: 1}
minimize: sum(x^2)
constraints:
  need[i in 1..30]: x[i] >= if(i == 17, 3, -1)
"""
TWO_WELLS = """
variables:
  x: 1
  y[1..40]: 0
minimize: (x^2 - 1)^2 + sum(y^2)
starts:
  - {x: -1}
"""
EQUATION = "variables: {x: 1}\nconstraints:\n  root: x^2 == 2\n"


def test_an_abridged_array_shows_what_binds(tmp_path):
    words = run("solve", write(tmp_path, LONG_ARRAY), "-q").words
    assert "... x[9] -1 lower 8 ..." in words
    assert "yes -1 ... cap[30]" in words and "cap[17]" in words
    assert "; 1 on a bound" in words and "; 1 active" in words


def test_an_infeasible_run_shows_what_is_violated(tmp_path):
    words = run("solve", write(tmp_path, CONFLICT), "-q").words
    assert "constraint value violated by" in words
    assert "... need[17] -2 2 ..." in words and "; 1 violated" in words
    assert "stationarity" not in words and "unchecked" not in words


def test_equations_have_no_objective_to_show(tmp_path):
    path = write(tmp_path, EQUATION)
    assert "checks feasibility" in run("solve", path, "-q").words
    words = run("compare", path).words
    assert "method status iter" in words
    assert "lbfgs: each takes bounds" in words


def test_optima_show_the_variables_that_fit(tmp_path):
    words = run("solve", write(tmp_path, TWO_WELLS), "-q").words
    assert "objective found x " in words
    assert "No room for y" in words


def test_a_sweep_fills_the_width_and_does_not_warn_of_holding_its_variable():
    finished = run("sweep", example("dose-response"), "--over", "hill=1,1.2")
    assert "iter bottom top ec50 ec90" in finished.words
    assert "warning" not in finished.words
    assert max(map(len, finished.out.splitlines())) <= 80


def test_dots_never_stand_for_a_single_entry(tmp_path):
    words = run("solve", write(tmp_path, LONG_ARRAY.replace("i == 9", "i == 3")), "-q").words
    assert "x[1] 1 x[2] 1 x[3] -1 lower 8 ... x[30]" in words


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("one and apart[1, 6] too", ["one and ", "apart[1, 6] too"]),
        ("log(first_mass+second_mass)", ["log(first_mass+", "second_mass)"]),
        ("日本" * 5, ["日本" * 4, "日本"]),
    ],
)
def test_wrapping_keeps_labels_and_names_whole(text, lines):
    cuts = [0, *breaks(text, 17), None]
    assert [text[start:end] for start, end in pairwise(cuts)] == lines


def test_long_names_over_the_iterations_stay_apart(tmp_path):
    names = ["first_stage_mass", "mass_of_stage_2", "mass_of_stage_3"]
    text = f"variables: {dict.fromkeys(names, 1)}\nminimize: {'^2 + '.join(names)}^2\n"
    assert "first_s.. mass..e_2 mass..e_3" in run("solve", write(tmp_path, text)).words

"""qnopt compare, check, examples and methods."""

import pytest
from command_line import example, run, write

from qnopt.methods.registry import METHODS
from qnopt.problem.examples import bundled
from qnopt.runs.studies.convergence import rate_of

PARABOLA = "variables:\n  x[1..2]: 5\nminimize: sum((x - [0, 2])^2) + 1\n"


def test_compare_accounts_for_every_method():
    finished = run("compare", example("powell"), "--json")
    ran, left_out = [each["method"] for each in finished.json["runs"]], finished.json["left_out"]
    assert finished.code == 0
    assert sorted([*ran, *left_out]) == sorted(METHODS)
    assert "oda-sqp" in ran and "constraint" in left_out["bfgs"]


def test_compare_counts_each_run_as_if_it_were_alone():
    compared = run("compare", example("weibull"), "--methods", "bfgs,newton", "--json").json
    alone = run("solve", example("weibull"), "--method", "newton", "--json").json
    assert compared["runs"][1]["evaluations"] == alone["evaluations"]
    assert compared["optima"] == [["bfgs", "newton"]]
    assert compared["convergence"]["newton"]["kind"] == "quadratic"


def test_compare_gives_an_option_to_the_methods_that_have_it():
    flags = ["--methods", "lbfgs,bfgs", "-O", "memory=all", "--textbook", "--json"]
    lbfgs, bfgs = run("compare", example("weibull"), *flags).json["runs"]
    assert lbfgs["history"][4]["x"] == pytest.approx(bfgs["history"][4]["x"])


def test_compare_leaves_out_methods_without_a_textbook_mode():
    finished = run("compare", example("circle"), "--textbook")
    assert "oda-bfgs and interior-point: each has no textbook form" in finished.words


def test_compare_says_when_optima_differ(tmp_path):
    file = write(tmp_path, "variables: {x: 1.442}\nminimize: -cos(x)\n")
    flags = ["--methods", "newton,bfgs", "--textbook", "-O", "line_search=fixed"]
    finished = run("compare", file, *flags)
    assert "2 different optima" in finished.out


@pytest.mark.parametrize("flags", [["--methods", "bfgs"], ["--methods", "x"], ["-O", "memry=3"]])
def test_compare_refuses(flags):
    assert run("compare", example("powell"), *flags).code == 2


def test_compare_fails_when_no_method_succeeds():
    assert run("compare", example("rosenbrock"), "--max-iterations", "2").code == 1


@pytest.mark.parametrize(
    ("errors", "kind"),
    [
        ([0.5 ** (2**k) for k in range(8)], "quadratic"),
        ([0.5 ** (1.5**k) for k in range(9)], "superlinear"),
        ([0.9**k for k in range(50)], "linear"),
        ([0.01**k for k in range(6)], "linear"),
    ],
)
def test_observed_rate(errors, kind):
    assert rate_of(errors).kind == kind


def test_no_rate_from_too_few_steps():
    assert rate_of([1.0, 1e-3, 0.0]) is None


def test_check_passes_the_bundled_problems():
    finished = run("check", "--quiet")
    assert (finished.code, finished.out) == (0, f"{len(bundled())} passed, 0 failed\n")


@pytest.mark.parametrize(
    ("expect", "fault"),
    [
        ("{objective: 1.001}", "objective is 1, expected 1.001"),
        ("{values: {x: [0, 3]}}", "x[2] is 2, expected 3"),
        ("{status: unbounded}", "the status is optimal, expected unbounded"),
    ],
)
def test_check_names_the_fault(tmp_path, expect, fault):
    finished = run("check", write(tmp_path, f"{PARABOLA}expect: {expect}\n"))
    assert finished.code == 1 and fault in finished.words


def test_check_goes_on_past_a_refused_file(tmp_path):
    write(tmp_path, "variables: {x: 1}\nminimize: y\n", "a.yaml")
    write(tmp_path, PARABOLA + "expect: {objective: 1.001, tolerance: 0.01}\n", "b.yml")
    finished = run("check", tmp_path, "--json")
    assert finished.code == 2
    assert [file["verdict"] for file in finished.json["files"]] == ["refused", "passed"]


def test_check_refuses_an_empty_folder(tmp_path):
    assert run("check", tmp_path).code == 2


def test_examples_lists_them_all():
    listing = run("examples").out
    assert all(name in listing for name in bundled())


def test_copied_example_solves(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "qnopt examples weibull" in run("solve", "weibull.yaml").err
    assert run("examples", "weibull").code == run("examples", "weibull").code == 0
    assert run("solve", "weibull.yaml").code == 0


def test_examples_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mine = write(tmp_path, "mine", "wind.csv")
    assert run("examples", "weibull").code == 2
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"


def test_misspelt_example():
    assert "did you mean 'weibull'?" in run("examples", "wiebull").err


def test_methods_lists_the_registry_with_defaults():
    finished = run("methods")
    assert all(f"\n{name} " in finished.out for name in METHODS)
    assert "memory 10" in finished.words and "max_iterations (20000)" in finished.words

"""qnopt solve: its flags, what it prints and writes, and its exit codes."""

import json
import os
import re
import subprocess
import sys

import pytest
from command_line import example, run, write

import qnopt
from qnopt.output.terminal.iterations import IterationTable

WEIBULL = example("weibull")
SHIFTED = "parameters: {a: 1, b: 2*a}\nvariables: {x: 5, y: 5}\nminimize: (x - b)^2 + (y - x)^2\n"
HEAVY = {"numpy", "scipy", "sympy", "yaml", "rich"}


def process(*arguments, **keywords):
    words = [sys.executable, *map(str, arguments)]
    return subprocess.run(words, **({"capture_output": True, "timeout": 60} | keywords))


def imported_by(*arguments):
    finished = process("-X", "importtime", "-m", "qnopt", *arguments, text=True)
    assert finished.returncode == 0
    return set(re.findall(r"\| +(\w+)$", finished.stderr, re.MULTILINE))


def table_rows(finished):
    return [int(number) for number in re.findall(r"^ {1,4}(\d+)  ", finished.out, re.MULTILINE)]


def test_help_imports_nothing_heavy():
    imported = imported_by("--help")
    assert "typer" in imported and not imported & HEAVY


def test_json_does_not_import_rich():
    imported = imported_by("solve", WEIBULL, "--json")
    assert "numpy" in imported and "rich" not in imported


def test_version():
    assert run("--version").out == f"qnopt {qnopt.__version__}\n"


def test_table_then_verdict_then_values():
    finished = run("solve", WEIBULL)
    expected = [
        "iter objective",
        "Optimal:",
        "log-likelihood -54.9531581",
        "lambda 1.890 0.667",
        "median 0.956 0.376",
    ]
    positions = [finished.words.index(words) for words in expected]
    assert positions == sorted(positions)
    assert (finished.code, finished.err) == (0, "")


@pytest.mark.parametrize("command", ["solve", "compare", "show"])
@pytest.mark.parametrize("name", ["weibull", "powell", "circle"])
def test_piped_text_is_clean_and_fits_80_columns(command, name):
    lines = run(command, example(name)).out.splitlines()
    assert lines
    for line in lines:
        assert len(line) <= 80 and line.isascii() and line.isprintable() and line == line.rstrip()


def test_colour_on_a_terminal_unless_refused(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert "\x1b[" in run("solve", WEIBULL).out
    monkeypatch.setenv("NO_COLOR", "1")
    assert "\x1b" not in run("solve", WEIBULL).out


def test_quiet_prints_the_summary_alone():
    assert run("solve", WEIBULL, "--quiet").out.startswith("Optimal:")


def test_long_run_is_thinned_but_shows_its_last_row():
    flags = ["--method", "gradient-descent", "--max-iterations", "214"]
    finished = run("solve", example("rosenbrock"), *flags)
    assert table_rows(finished) == [*range(61), 70, 80, 90, 100, 200, 214]
    assert finished.code == 1


def test_constraints_show_value_activity_and_multiplier():
    assert re.search(r"span \S+ yes 0.4031087", run("solve", example("half-chain")).words)


def test_active_bound_is_shown(tmp_path):
    file = write(tmp_path, "variables: {x: {start: 3, lower: 2}}\nminimize: x^2\n")
    assert "x 2 lower 4" in run("solve", file).words


def test_large_array_is_abridged(tmp_path):
    file = write(
        tmp_path, "variables:\n  x[1..500]: 0\nminimize: sum((x[i] - i)^2 for i in 1..500)"
    )
    finished = run("solve", file, "--quiet")
    assert "x has 500 entries, from 1 to 500" in finished.words
    assert len(finished.out.splitlines()) < 25


def test_users_text_is_not_markup(tmp_path):
    file = write(tmp_path, 'name: "[bold]a[/b] :smile: \\e[2J"\n' + SHIFTED)
    assert run("solve", file).out.startswith("[bold]a[/b] :smile: ?[2J")


def test_json_has_the_documented_shape():
    result = run("solve", WEIBULL, "--json", "--method", "newton").json
    assert (result["format"], result["method"], result["status"]) == (1, "newton", "optimal")
    assert "diagnosis" not in result
    assert len(result["history"]) == result["iterations"] + 1
    assert result["history"][0]["x"] == [1.6, 0.6] and result["history"][0]["step"] is None
    assert "shift" in result["history"][1]
    assert set(result["evaluations"]) == {"objective", "gradient", "hessian", "verdict", "calls"}


def test_json_writes_null_for_what_is_not_finite(tmp_path):
    file = write(tmp_path, "variables: {x: 1}\nminimize: log(-1 - x^2)\n")
    finished = run("solve", file, "--json")
    assert finished.code == 1
    assert finished.json["objective"] is None
    assert set(finished.json["diagnosis"]) == {"code", "text", "names"}


def test_set_and_fix(tmp_path):
    file = write(tmp_path, SHIFTED)
    result = run("solve", file, "--json", "--set", "a=2", "--fix", "y=0", "--start", "x=7").json
    assert result["variables"] == pytest.approx({"x": 2, "y": 0})
    assert result["history"][0]["x"] == [7, 0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "newtn"], "newton"),
        (["--tolerance", "tiny"], "tolerance"),
        (["-O", "memory"], "KEY=VALUE"),
        (["--set", "c=1"], "'c'"),
        (["--no-such-flag"], "--no-such-flag"),
    ],
)
def test_bad_flag_is_refused(tmp_path, flags, words):
    finished = run("solve", write(tmp_path, SHIFTED), *flags)
    assert (finished.code, finished.out) == (2, "")
    assert words in finished.err


@pytest.mark.parametrize("padding", ["", "x + " * 200])
def test_caret_stands_under_the_fault(tmp_path, padding):
    file = write(tmp_path, f"variables: {{x: 1}}\nminimize: {padding}oops + {padding}1\n")
    first, line, caret, *_ = run("solve", file).err.splitlines()
    assert first.startswith(f"{file}:2:{11 + len(padding)}: error: ")
    assert line.index("oops") == caret.index("^^^^") and len(line) <= 80


def test_output_holds_the_same_document(tmp_path):
    target = tmp_path / "result.json"
    target.write_text("an earlier result")
    assert run("solve", WEIBULL, "--json", "-o", target).json == json.loads(target.read_text())
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("target", ["problem.yaml", "y.csv", "link", "missing/result.json", "."])
def test_output_that_would_do_harm_is_refused_before_the_run(tmp_path, target):
    text = "data: y.csv\nvariables: {x: 0}\nminimize: sum((x - y)^2)\n"
    file, table = write(tmp_path, text), write(tmp_path, "y\n1\n2\n", "y.csv")
    (tmp_path / "link").symlink_to(table)
    finished = run("solve", file, "-o", tmp_path / target)
    assert (finished.code, finished.out) == (2, "")
    assert (file.read_text(), table.read_text()) == (text, "y\n1\n2\n")


def test_interrupted_run_prints_and_saves_its_best_point(tmp_path, monkeypatch):
    def interrupt(self, step):
        if step.iteration == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(IterationTable, "step", interrupt)
    finished = run("solve", example("rosenbrock"), "-o", tmp_path / "result.json")
    assert finished.code == 130 and "Interrupted" in finished.out
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "interrupted"


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_closed_pipe_ends_cleanly(tmp_path, flags):
    reader, writer = os.pipe()
    os.close(reader)
    words = ["-m", "qnopt", "solve", WEIBULL, "-o", tmp_path / "result.json", *flags]
    finished = process(*words, capture_output=False, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (finished.returncode, finished.stderr) == (0, b"")
    assert (tmp_path / "result.json").exists()


def test_terminal_without_utf8(tmp_path):
    file = write(tmp_path, "variables: {θ: 1}\nminimize: (θ - 2)^2\n")
    finished = process("-m", "qnopt", "solve", file, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (finished.returncode, finished.stderr) == (0, b"")
    assert rb"\u03b8" in finished.stdout

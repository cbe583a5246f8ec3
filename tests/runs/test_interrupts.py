"""Ctrl-C, kills, failing streams and failing runs. Events, never clocks, decide the moment."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from command_line import example, run, write

from qnopt import machine
from qnopt.runs.studies import check, multistart

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs signals and /dev/full")

CAMEL, WEIBULL = example("camel"), example("weibull")
BOWL = "parameters: {p: 1}\nvariables: {x: 0.5}\nminimize: (x - p)^2\n"

# The real program, which sends itself signals when a function is first called.
PROGRAM = """
import os, pkgutil, signal, sys
from qnopt.cli import run

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
place, name, numbers = sys.argv[1:4]
owner, numbers = pkgutil.resolve_name(place), numbers.split()
original = getattr(owner, name)

def unlucky(*arguments):
    import psutil

    if numbers and getattr(arguments[0], "_done", 0) >= 0:  # a Ticker's first call is its set-up
        print(*(each.pid for each in psutil.Process().children()), file=sys.stderr, flush=True)
        try:
            signal.raise_signal(int(numbers.pop()))
        finally:
            while numbers:
                signal.raise_signal(int(numbers.pop()))
    return original(*arguments)

setattr(owner, name, unlucky)
del sys.argv[1:4]
run()
"""
RUN_DONE = ("qnopt.output.terminal.ticker:Ticker", "run_done")


def signalled(moment, numbers, *words):
    """Also waits for the children to end, and fails if one does not."""
    command = [sys.executable, "-c", PROGRAM, *moment, " ".join(map(str, numbers)), *words]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=120)
    children = [int(word) for word in finished.stderr.split()]  # and no traceback
    give_up = time.monotonic() + 60
    while any(map(is_running, children)):
        assert time.monotonic() < give_up
        time.sleep(0.02)
    return finished, children


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def shell(line, folder):
    words = ["sh", "-c", f'"$0" -m qnopt solve "$1" -o r.json {line}', sys.executable, CAMEL]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=120)


def test_ctrl_c_twice_with_jobs_saves_the_best_and_leaves_no_worker():
    flags = ["--multistart", "200", "--jobs", "2", "--json"]
    finished, children = signalled(RUN_DONE, [signal.SIGINT] * 2, "solve", CAMEL, *flags)
    assert finished.returncode == 130 and children
    assert json.loads(finished.stdout)["status"] == "interrupted"


def test_a_killed_parent_leaves_no_worker():
    flags = ["--multistart", "200", "--jobs", "2", "--json"]
    finished, children = signalled(RUN_DONE, [signal.SIGKILL], "solve", CAMEL, *flags)
    assert finished.returncode == -signal.SIGKILL and children


@pytest.mark.parametrize(
    "moment",
    [
        ("qnopt.output.delivery", "write_standard_output"),
        ("qnopt.output.plots", "result_figure"),
        ("qnopt.runs.followups.intervals:Profile", "end"),
    ],
)
def test_ctrl_c_after_the_solution_does_not_cost_it(tmp_path, moment):
    saved, plot = tmp_path / "r.json", tmp_path / "p.svg"
    flags = ["--plot", plot] if "result_figure" in moment else ["--intervals"]
    words = ["solve", WEIBULL, "--json", "-o", saved, *flags]
    finished, _ = signalled(moment, [signal.SIGINT], *words)
    assert finished.returncode == 130 and list(tmp_path.iterdir()) == [saved]
    assert json.loads(finished.stdout) == json.loads(saved.read_text())


def test_ctrl_c_between_the_files_of_a_check_is_no_success(tmp_path, monkeypatch):
    def read(path, overrides, original=check.load_problem):
        if path.name == "b.yaml":
            raise KeyboardInterrupt
        return original(path, overrides)

    monkeypatch.setattr(check, "load_problem", read)
    finished = run("check", write(tmp_path, BOWL, "a.yaml"), write(tmp_path, BOWL, "b.yaml"))
    assert finished.code == 130 and "1 passed" in finished.out and "1 not run" in finished.out


def test_ctrl_c_before_the_intervals_keeps_the_winner(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(multistart, "point_of", interrupt)
    result = run("solve", WEIBULL, "--multistart", "2", "--intervals", "--json").json
    assert result["status"] == "optimal"
    assert [each["code"] for each in result["warnings"]] == ["intervals_unfinished"]


@pytest.mark.parametrize("flags", ["", "--json"])
def test_a_full_standard_output_is_reported_and_the_result_saved(tmp_path, flags):
    finished = shell(f"{flags} >/dev/full", tmp_path)
    assert finished.returncode == 2 and (tmp_path / "r.json").exists()
    assert finished.stderr.startswith("error: cannot write to standard output")


def test_closed_streams_do_no_harm(tmp_path):
    assert shell("<&- >&- 2>&-", tmp_path).returncode == 0
    assert json.loads((tmp_path / "r.json").read_text())["status"] == "optimal"


def test_one_full_output_does_not_cost_the_others(tmp_path):
    finished = run("solve", WEIBULL, "-o", "/dev/full", "--history", tmp_path / "h.csv")
    assert finished.code == 2 and (tmp_path / "h.csv").exists()


def test_an_unforeseen_error_costs_only_its_own_run(tmp_path, monkeypatch):
    def breaks(point, options):
        raise KeyError("no luck")

    monkeypatch.setattr("qnopt.methods.sr1.sr1", breaks)
    found = run("compare", write(tmp_path, BOWL), "--methods", "sr1,newton", "--json").json
    assert len(found["runs"]) == 1 and "no luck" in found["failed"]["sr1"]


@pytest.mark.parametrize(("text", "code"), [(BOWL, 0), ("(", 2)])
def test_a_file_name_need_not_be_utf8(tmp_path, text, code):
    finished = run("check", write(tmp_path, text, os.fsdecode(b"\xff.yaml")), "--json")
    assert finished.code == code and finished.json["files"][0]["file"].endswith(r"\xff.yaml")


def test_a_library_that_cannot_be_mapped_is_a_lack_of_memory():
    assert machine.is_out_of_memory(ImportError("x.so: failed to map segment from shared object"))
    assert not machine.is_out_of_memory(ImportError("no module named x"))


def test_ctrl_c_before_any_start_has_a_point_invents_no_run(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("qnopt.runs.executors.executor.perform", interrupt)
    result = run("solve", CAMEL, "--json").json
    assert (result["status"], result["attempts"]) == ("interrupted", [])
    finished = run("compare", WEIBULL, "--methods", "newton,sr1")
    assert finished.code == 130 and "newton and sr1: not begun" in finished.words


def test_the_table_of_a_refused_file_is_not_overwritten(tmp_path):
    table = write(tmp_path, "y\n1\n", "t.csv")
    write(tmp_path, "data: t.csv\nminimize: (", "a.yaml")
    write(tmp_path, BOWL, "b.yaml")
    finished = run("compare", tmp_path, "-o", table)
    assert "is read from it" in finished.err and table.read_text() == "y\n1\n"


def test_a_full_disk_leaves_no_half_of_an_example(tmp_path):
    words = ["sh", "-c", 'ulimit -f 0; "$0" -B -m qnopt examples camel', sys.executable]
    finished = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert "cannot write 'camel.yaml'" in finished.stderr and not list(tmp_path.iterdir())


def test_sigterm_acts_as_ctrl_c_does():
    moment = ("qnopt.runs.solvers.local.driver:Driver", "limit")
    finished, _ = signalled(moment, [signal.SIGTERM], "solve", WEIBULL, "--json")
    assert finished.returncode == 143 and json.loads(finished.stdout)["status"] == "interrupted"

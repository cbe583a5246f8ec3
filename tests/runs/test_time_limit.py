"""The one clock. Work that would never end shows that it is asked; no test measures a time."""

import json
import subprocess
import sys

import pytest
from command_line import write

import qnopt
from qnopt.budget import Budget, OutOfTime
from qnopt.model.model import Model

BOWL = "variables: {x: 3}\nminimize: exp(x) - x\n"
SPENT = Budget(-1e9)
SLOW = {
    "integration": {
        "variables": {"w": 3},
        "odes": {"dx/dt": "v", "dv/dt": "-w^2*sin(x)", "x(0)": 1, "v(0)": 0},
        "minimize": "x(1)^2",
    },
    "recurrence": {
        "variables": {"w": 0.5},
        "define": {"h[0]": 1, "h[t in 1..9]": "w*h[t-1]"},
        "minimize": "sum(h^2)",
    },
    "long sum": {"variables": {"w": 1}, "minimize": "sum(sin(w*i) for i in 1..100000)"},
}

# The real program, in which one function never returns, as a native call may not.
STUCK = """
import pkgutil, sys, threading
from qnopt.cli import run

setattr(pkgutil.resolve_name(sys.argv[1]), sys.argv[2], lambda *_, **__: threading.Event().wait())
del sys.argv[1:3]
run()
"""


def stuck_in(place, name, *words):
    command = [sys.executable, "-c", STUCK, place, name, "solve", *words, "--json"]
    finished = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert not finished.stderr
    return finished.returncode, json.loads(finished.stdout)


@pytest.mark.parametrize("name", SLOW)
def test_an_evaluation_asks_the_clock_on_its_way(name, monkeypatch):
    model = Model(qnopt.load(SLOW[name]))
    monkeypatch.setattr("qnopt.model.model.check_time", lambda: None)  # the ask before it begins
    with SPENT.in_force(), pytest.raises(OutOfTime):
        model.at(model.start)


def test_a_first_evaluation_that_is_cut_off_gives_the_start():
    problem = qnopt.load(SLOW["integration"])
    with SPENT.in_force():
        result = qnopt.solve(problem)
    assert (result.status, result.variables) == ("time_limit", {"w": 3})
    assert "no value yet" in result.message


def test_a_call_that_never_returns_costs_neither_the_end_nor_the_point(tmp_path):
    saved = tmp_path / "r.json"
    words = write(tmp_path, BOWL), "--time-limit", "4", "-o", saved
    code, result = stuck_in("qnopt.verdict.examiner:Examiner", "judge", *words)
    assert (code, result["status"]) == (1, "time_limit")
    assert result["objective"] == pytest.approx(1) and result == json.loads(saved.read_text())


def test_a_problem_that_is_not_read_in_time_overwrites_nothing(tmp_path):
    saved = write(tmp_path, "kept", "r.json")
    words = write(tmp_path, BOWL), "--time-limit", "0.1", "-o", saved
    code, result = stuck_in("qnopt.cli.inputs:Loader", "one", *words)
    assert (code, result["status"], saved.read_text()) == (1, "time_limit", "kept")

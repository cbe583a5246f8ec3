"""Past a limit, or out of memory, the command line gives a located refusal and exit code 2."""

from __future__ import annotations

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import run, write

import qnopt
from qnopt import ProblemError, limits, machine
from qnopt.graph.nodes import in_order

SMALL = "minimize: x^2\nvariables:\n  x: 1\n"
TABLE = SMALL + "data:\n  t: {file: %s}\n"


def chain(first: str, step: str, length: int) -> str:
    """Definitions a0, a1, ..., where $ stands for the one before."""
    steps = [step.replace("$", f"a{k}") for k in range(length)]
    return "define:\n" + "".join(f"  a{k}: {each}\n" for k, each in enumerate([first, *steps]))


def empty_file(path: Path, size: int) -> Path:
    with path.open("wb") as file:
        file.truncate(size)  # takes no room on disk
    return path


def assert_refused(code: int, message: str, words: str) -> None:
    assert code == 2, message
    assert re.search(rf"problem\.yaml:\d+:\d+: error: .*{words}", message), message


ALIASES = "".join(f"  a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40))
PAST_A_LIMIT = {
    "brackets": (chain("(" * 101 + "x" + ")" * 101, "", 0), "nested"),
    "lists": (chain("[" * 101 + "x" + "]" * 101, "", 0), "nested"),
    "aliases": ("define:\n  a0: &a0 [1, 1]\n" + ALIASES, "aliases stand for"),
    "growing lists": (chain("x", "[$, $, $, $, $, $, $, $]", 30), "too large"),
    "axes": (chain("x", "[$]", 20), "at most 16 indices"),
    "loop": (chain("sum(i*j for i in 1..10^5, j in 1..10^5)", "", 0), "too large"),
    "inner loop": (chain("sum(sum(i*j for i in 1..10^5) for j in 1..10^5)", "", 0), "too large"),
    "outer product": ("  u[1..10^5, 1..1]: 0\n" + chain("u @ transpose(u)", "", 0), "too large"),
    "square": ("  X[1..1000, 1..1000]: 0\n" + chain("X @ X", "", 0), "too large"),
    "data product": (
        "  X[1..2, 1..10^6]: 0\ndefine:\n  A[1..2000, 1..2]: 1\n  B: A @ X\n",
        "too large",
    ),
    "many arrays": ("  y[1..10^7]: 0\n" + chain("y", "$ + 1", 500), "too large together"),
    "many constants": (
        "parameters:\n" + "".join(f"  a{k}[i in 1..10^7]: i\n" for k in range(500)),
        "too large together",
    ),
    "array": ("parameters:\n  a[1..10^9]: 1\n", "too large"),
    "empty array": ("parameters:\n  a[1..0, 1..10^15]: 1\n", "too large"),
    "index": ("parameters:\n  a[1e18..1e30]: 1\n", "too large"),
    "variables": ("  y[1..10^8]: 0\n", "too large"),
}


@pytest.mark.parametrize("command", ["solve", "show"])
@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_past_a_limit(tmp_path: Path, case: str, command: str) -> None:
    text, words = PAST_A_LIMIT[case]
    finished = run(command, write(tmp_path, SMALL + text))
    assert_refused(finished.code, finished.err, words)


def test_large_files(tmp_path: Path) -> None:
    with pytest.raises(ProblemError, match=r"^\S*large\.yaml: .* larger than 50 MB"):
        qnopt.load(empty_file(tmp_path / "large.yaml", limits.MAX_PROBLEM_FILE_BYTES + 1))
    empty_file(tmp_path / "large.csv", limits.MAX_TABLE_BYTES + 1)
    np.lib.format.open_memmap(tmp_path / "large.npy", "w+", "i1", (limits.MAX_ENTRIES + 1,))
    for name, words in [("large.csv", "larger than"), ("large.npy", "too large")]:
        finished = run("solve", write(tmp_path, TABLE % name))
        assert_refused(finished.code, finished.err, words)


def test_a_definition_is_computed_once(tmp_path: Path) -> None:
    text = "minimize: a200\nvariables: [x]\n" + chain("x", "sin($) + cos($)", 200)
    assert len(in_order([qnopt.load(write(tmp_path, text)).objective])) < 1000
    assert run("show", tmp_path / "problem.yaml").code == 0


def test_a_wide_table_of_whole_numbers(tmp_path: Path) -> None:
    write(tmp_path, (",".join(["1"] * 10_000) + "\n") * 2, "wide.csv")
    assert qnopt.load(write(tmp_path, TABLE % "wide.csv")).constants["t"].shape == (2, 10_000)


def test_constants_are_refused_before_they_fill_the_machine(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(machine, "memory", lambda: 2e8)
    arrays = "".join(f"  a{k}[i in 1..4*10^6]: i\n" for k in range(20))
    finished = run("solve", write(tmp_path, f"{SMALL}parameters:\n{arrays}"))
    assert_refused(finished.code, finished.err, "memory")


def test_constants_that_are_let_go_do_not_count(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(machine, "memory", lambda: 1e8)
    sums = "".join(f"  s{k}: sum(-a)\n" for k in range(20))
    qnopt.load(write(tmp_path, f"{SMALL}parameters:\n  a[1..10^6]: 1\n{sums}"))


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize(
    "text",
    [SMALL + "parameters:\n  a[1..2*10^8]: 1\n", TABLE % "large.csv"],
    ids=["array", "table"],
)
def test_within_the_limits_but_out_of_memory(tmp_path: Path, text: str) -> None:
    empty_file(tmp_path / "large.csv", 2 * 10**9)
    capped = ["sh", "-c", 'ulimit -v 1000000; exec "$@"', "sh", sys.executable, "-m", "qnopt"]
    command = [*capped, "show", write(tmp_path, text)]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert_refused(finished.returncode, finished.stderr, "memory")

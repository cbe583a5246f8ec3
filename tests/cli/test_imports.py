"""A run imports what it uses, since imports take most of the time of a small one."""

import re
import subprocess
import sys

import pytest
from command_line import example
from nl_files import NlModel

UNUSED_BY_A_PLAIN_RUN = """
pint qnopt.problem.units
scipy sympy matplotlib highspy pyscipopt distributed multiprocessing logging
qnopt.engines qnopt.dynamics qnopt.statistics qnopt.starts.search qnopt.tape.mixed
qnopt.problem.reading.data qnopt.problem.reading.odes qnopt.problem.reading.from_python
qnopt.problem.tables.table qnopt.graph.piecewise qnopt.graph.separation
qnopt.runs.executors qnopt.runs.studies qnopt.runs.solvers.kinks qnopt.runs.solvers.search
qnopt.verdict.conflict qnopt.verdict.undefined qnopt.verdict.sparse_model
qnopt.verdict.small_blocks qnopt.output.show qnopt.output.plots.canvas
"""


def imported_with_a_warm_cache(*arguments):
    words = [sys.executable, "-X", "importtime", "-m", "qnopt", *map(str, arguments)]
    for _ in range(2):
        finished = subprocess.run(words, capture_output=True, text=True, timeout=60, check=True)
    return set(re.findall(r"\| +([\w.]+)$", finished.stderr, re.MULTILINE))


def needless(imported, *others):
    unused = [*UNUSED_BY_A_PLAIN_RUN.split(), *others]
    assert "qnopt.runs.judge" in imported
    return [name for name in unused if name in imported]


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("QNOPT_CACHE", str(tmp_path / "cache"))


def test_a_plain_file():
    imported = imported_with_a_warm_cache("solve", example("rosenbrock"))
    assert not needless(imported, "qnopt.problem.nl", "qnopt.methods.interior")


def test_a_client_of_ampl(tmp_path):
    model = NlModel(bounds=[(1, 5)], objective=(5, "v0", 4), start={0: 3})  # x⁴
    (tmp_path / "model.nl").write_bytes(model.binary())
    imported = imported_with_a_warm_cache(tmp_path / "model.nl", "-AMPL")
    assert not needless(imported, "yaml", "typer", "qnopt.problem.reader")

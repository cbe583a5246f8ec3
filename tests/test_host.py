"""A library call leaves its host as it found it, and other systems are read rightly."""

import ctypes
import errno
import gc
import logging
import os
import signal
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest
from command_line import example

import qnopt
from qnopt import interrupts, machine
from qnopt.graph.collector import collector_paused
from qnopt.graph.recursion import room_to_recurse
from qnopt.output import plots, streams
from qnopt.runs.executors import cluster
from qnopt.runs.executors.local import LocalWorkers

LOGGERS = ("", "distributed", "distributed.client", "tornado.application", "matplotlib")


def host_state():
    return {
        "warnings": list(warnings.filters),
        "loggers": [logging.getLogger(name).level for name in LOGGERS],
        "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        "collector": (gc.isenabled(), gc.get_threshold()),
        "recursion": sys.getrecursionlimit(),
        "environment": dict(os.environ),
        "numpy": np.geterr(),
    }


def test_threads_that_solve_leave_the_host_as_it_was():
    def solve(seed):
        return qnopt.solve(example("camel"), multistart=3, seed=seed).status

    solve(0)  # libraries add filters of their own when they are imported
    before = host_state()
    with ThreadPoolExecutor(3) as threads:
        assert set(threads.map(solve, range(6))) == {"optimal"}
    assert host_state() == before


@pytest.mark.parametrize(
    "change", [collector_paused, room_to_recurse, machine.warnings_ignored, cluster._dask_silenced]
)
def test_changes_that_overlap_last_until_the_last_ends(change):
    """The order of two threads in which saving and restoring goes wrong."""
    before, first, second = host_state(), change(), change()
    first.__enter__()
    changed = host_state()
    second.__enter__()
    first.__exit__(None, None, None)
    between = host_state()
    second.__exit__(None, None, None)
    assert between == changed != before and host_state() == before


def test_a_plot_leaves_matplotlib_as_it_was():
    import matplotlib

    problem = qnopt.load({"variables": {"x": 1}, "minimize": "x^2"})
    result = qnopt.solve(problem)
    plots.picture(partial(plots.result_figure, problem, result), ".svg", pytest.fail)
    with matplotlib.rc_context({"font.size": 31}):
        before = host_state(), matplotlib.rcParams.copy()
        with ThreadPoolExecutor(2) as threads:
            assert all(
                threads.map(
                    lambda _: plots.picture(
                        partial(plots.result_figure, problem, result), ".svg", pytest.fail
                    ),
                    range(2),
                )
            )
        assert (host_state(), matplotlib.rcParams.copy()) == before


def test_a_scheduler_that_cannot_be_reached_leaves_the_loggers(monkeypatch):
    monkeypatch.setattr("distributed.Client", Mock(side_effect=OSError))
    before = host_state()["loggers"]
    with pytest.raises(qnopt.ProblemError, match="cannot reach"):
        qnopt.solve(example("camel"), scheduler="mocked")
    assert host_state()["loggers"] == before


@pytest.mark.skipif(sys.platform == "win32", reason="has no control groups")
@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": 1000, "a/memory.max": "max", "c/memory.max": 5}),
        ("0::/a/b", {"a/b/memory.max": 2000, "a/memory.max": 1000}),
        ("0::/outside/the/container", {"memory.max": 1000}),
        ("", {"memory.max": 1000}),
        (
            "5:cpu:/c\n4:blkio,memory:/a:1/b\n0::/",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/a:1/memory.limit_in_bytes": 1000,
                "memory/c/memory.limit_in_bytes": 5,
            },
        ),
    ],
)
def test_the_tightest_control_group_caps_the_memory(tmp_path, monkeypatch, groups, files):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    (tmp_path / "own").write_text(groups)
    monkeypatch.setattr(machine, "_OWN_CGROUPS", str(tmp_path / "own"))
    monkeypatch.setattr(machine, "_CGROUP_MOUNT", str(tmp_path))
    assert machine.memory() == 1000


@pytest.mark.parametrize(("physical", "expected"), [(2**36, 2**36), (0, np.inf)])
def test_windows_is_asked_for_its_memory(monkeypatch, physical, expected):
    def fill(status):
        assert status.contents.dwLength == 64
        status.contents.ullTotalPhys, status.contents.ullTotalVirtual = physical, 2**47

    windll = Mock(**{"kernel32.GlobalMemoryStatusEx": fill})
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(machine, "sys", Mock(platform="win32"))
    assert machine.memory() == expected


def test_ctrl_c_on_windows_asks_the_workers_before_it_ends_them(monkeypatch):
    popen, handlers = Mock(), {}
    monkeypatch.setattr(subprocess, "Popen", popen)
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(signal, "CTRL_BREAK_EVENT", 1, raising=False)
    pool = LocalWorkers(1)
    pool.workers[0].start()
    pool.interrupt()
    assert popen.call_args.kwargs["creationflags"] == 512
    assert popen.return_value.method_calls == [("send_signal", (1,), {})]

    monkeypatch.setattr(interrupts, "signal", Mock(signal=handlers.__setitem__, SIGBREAK=21))
    interrupts.take_over(as_worker=True)
    assert handlers[21] is interrupts._on_press


@pytest.mark.parametrize(("platform", "losses"), [("win32", 0), ("linux", 1)])
def test_a_reader_that_leaves_on_windows_is_no_loss(tmp_path, monkeypatch, platform, losses):
    monkeypatch.setattr(streams, "_losses", [])
    with open(tmp_path / "out", "w") as stream:
        monkeypatch.setattr(streams, "sys", Mock(platform=platform, stdout=stream))
        with streams.guarded(stream):
            raise OSError(errno.EINVAL, "Invalid argument")
    assert len(streams._losses) == losses

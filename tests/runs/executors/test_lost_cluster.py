"""Ctrl-C on a Dask cluster, and a cluster that goes away. It runs on threads, to start quickly."""

import logging
import threading

import pytest
from command_line import example, run

import qnopt
from qnopt.output.terminal.ticker import Ticker
from qnopt.runs.executors import cluster as client_side
from qnopt.runs.executors import cluster_worker


@pytest.fixture
def cluster():
    import dask
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as started:
        yield started
        with dask.config.set({"distributed.comm.timeouts.connect": 0.1}):  # to a closed scheduler
            started.close()


def test_ctrl_c_brings_home_the_best_point_of_a_running_task(cluster, monkeypatch):
    has_moved, original = threading.Event(), cluster_worker._StopIfCancelled.step

    def step(self, step):
        if step.iteration == 5:
            has_moved.set()
        original(self, step)

    def press(_):
        assert has_moved.wait(60)
        raise KeyboardInterrupt

    monkeypatch.setattr(cluster_worker._StopIfCancelled, "step", step)
    monkeypatch.setattr(client_side.Cluster, "poll", press)
    endless = {"textbook": True, "step": 1e-9, "max_iterations": 10**8}
    result = qnopt.solve(
        example("rosenbrock"),
        "gradient-descent",
        multistart=3,
        scheduler=cluster.scheduler_address,
        **endless,
    )
    assert result.status == "interrupted" and result.iterations >= 5
    assert result.objective < result.history[0].objective


@pytest.mark.parametrize(("part", "cause"), [("worker", "no workers"), ("scheduler", "was lost")])
def test_a_lost_cluster_ends_the_run_with_what_has_finished(cluster, monkeypatch, part, cause):
    def run_done(self, original=Ticker.run_done):
        original(self)
        if self._done == 3:
            cluster.sync((cluster.workers[0] if part == "worker" else cluster.scheduler).close)

    monkeypatch.setattr(Ticker, "run_done", run_done)
    if part == "worker":
        monkeypatch.setattr(client_side, "LONGEST_ABSENCE", 0)
    flags = ["--multistart", 50, "--scheduler", cluster.scheduler_address, "--json"]
    result = run("solve", example("camel"), *flags).json
    (warning,) = result["warnings"]
    assert warning["code"] == "starts_unfinished" and cause in warning["text"]
    assert result["status"] == "optimal" and 3 <= len(result["attempts"]) < 50


def test_the_hosts_loggers_keep_their_levels(cluster, caplog):
    caplog.set_level(logging.WARNING, "distributed.client")
    qnopt.solve(example("camel"), multistart=1, scheduler=cluster.scheduler_address)
    assert logging.getLogger("distributed.client").level == logging.WARNING

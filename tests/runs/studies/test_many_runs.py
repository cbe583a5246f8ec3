"""Multistart, sweeps, saved results, comparisons over files, and where runs are executed."""

import csv
import json
import os
import signal
import sys
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from command_line import PROBLEMS, run, write

import qnopt
from qnopt.output.files.as_csv import cell_text
from qnopt.runs import pipeline
from qnopt.runs.executors.opening import open_executor
from qnopt.runs.executors.tasks import Order, Source
from qnopt.runs.observer import Observer
from qnopt.runs.settings import Settings
from qnopt.runs.studies.multistart import Multistart
from qnopt.runs.studies.tasks import solve_here

CAMEL = PROBLEMS / "camel.yaml"
SHIFTED = "parameters: {p: 1}\nvariables: {x: 0.5}\nminimize: (x - p)^2 + p^3\n"


def essence(result):
    return result.variables, result.attempts, [asdict(each) for each in result.optima]


def test_multistart_finds_the_six_minima_of_the_camel():
    result = qnopt.solve(CAMEL, multistart=64)
    published = [-1.0316285] * 2 + [-0.2154638] * 2 + [2.1042503] * 2
    assert [each.objective for each in result.optima] == pytest.approx(published, abs=1e-7)
    assert sum(each.count for each in result.optima) == len(result.attempts) == 66
    assert result.objective == pytest.approx(published[0])
    assert result.attempts[0].objective == pytest.approx(2.1042503)  # the declared start is first


def test_an_optimal_run_beats_a_lower_one_that_is_not():
    result = qnopt.solve({"variables": {"x": -3}, "minimize": "x^3 - 3*x", "starts": [{"x": 2}]})
    assert [each.status for each in result.attempts] == ["unbounded", "optimal"]
    assert result.variables["x"] == pytest.approx(1)


def test_the_seed_decides_and_the_number_of_workers_does_not():
    alone = essence(qnopt.solve(CAMEL, multistart=12, seed=3))
    assert essence(qnopt.solve(CAMEL, multistart=12, seed=3, jobs=2)) == alone
    assert essence(qnopt.solve(CAMEL, multistart=12, seed=4)) != alone


def test_the_winner_of_several_starts_gets_the_intervals():
    result = qnopt.solve(PROBLEMS / "weibull.yaml", multistart=3, intervals=True)
    assert result.intervals["k"] == pytest.approx([0.40101238, 0.69334876])


class Killer(Observer):
    def __init__(self, kill):
        self.kill, self.done = kill, 0

    def run_done(self):
        self.done += 1
        if self.done == 3:
            self.kill()


def test_a_local_worker_that_dies_costs_no_run():
    source = Source(qnopt.load(CAMEL))
    with open_executor(jobs=2) as pool:
        killer = Killer(lambda: [w.process.kill() for w in pool.workers if w.process])
        result = Multistart(pipeline.run, pool, 10).solve(source.problem, Settings(), killer)
    assert essence(result) == essence(qnopt.solve(CAMEL, multistart=10))


@pytest.fixture(scope="module")
def cluster():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    ) as started:
        yield started


def test_a_cluster_needs_no_files_and_survives_a_worker(cluster, tmp_path):
    write(tmp_path, "y\n1\n2\n6\n", "t.csv")
    file = write(tmp_path, "data: t.csv\nvariables: {a: 1}\nminimize: sum((a^2 - y)^2)\n")
    problem = qnopt.load(file)
    (tmp_path / "t.csv").unlink()
    file.unlink()
    killer = Killer(lambda: os.kill(next(iter(cluster.workers.values())).pid, signal.SIGKILL))
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        result = Multistart(pipeline.run, executor, 20).solve(problem, Settings(), killer)
    assert essence(result) == essence(qnopt.solve(problem, multistart=20))
    assert sorted(each.variables["a"] for each in result.optima) == pytest.approx(
        [-(3**0.5), 3**0.5]
    )


def test_a_cancelled_task_on_a_cluster_stops_at_its_next_step(monkeypatch):
    from qnopt.runs.executors.cluster_worker import ClusterRequest, serve

    class Tasks:
        states = iter(["executing"] * 3)

        def get(self, key):
            return SimpleNamespace(state=next(self.states, "cancelled"))

    worker = SimpleNamespace(
        state=SimpleNamespace(tasks=Tasks()),
        status=SimpleNamespace(name="running"),
        get_current_task=lambda: "key",
    )
    monkeypatch.setattr("distributed.get_worker", lambda: worker)
    source = Source(qnopt.load(CAMEL))  # it has starts of its own, which run inside the one task
    done = serve(source.packed, ClusterRequest("client", source.key, Order(Settings(), solve_here)))
    assert (done.status, done.iterations, len(done.attempts)) == ("interrupted", 2, 1)


def test_an_unreachable_scheduler_is_refused(monkeypatch):
    import socket

    monkeypatch.setattr("qnopt.runs.executors.cluster.TIMEOUT", 0.3)
    with socket.socket() as ours:  # bound, so that nothing else has the port, but not listening
        ours.bind(("127.0.0.1", 0))
        finished = run("solve", CAMEL, "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert finished.code == 2 and "cannot reach" in finished.err


def test_a_missing_extra_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    finished = run("solve", CAMEL, "--scheduler", "tcp://127.0.0.1:1")
    assert finished.code == 2 and "[cluster]" in finished.err


def test_the_time_limit_covers_all_starts():
    result = qnopt.solve(CAMEL, multistart=1000, time_limit=1e-9)
    assert result.status == "time_limit" and len(result.attempts) == 1
    assert [each.code for each in result.warnings] == ["starts_unfinished"]


@pytest.mark.parametrize(
    ("over", "values"), [("p=0..2*pi:3", [0, np.pi, 2 * np.pi]), ("p=1,2,5", [1, 2, 5])]
)
def test_a_sweep_starts_each_run_at_its_neighbours_solution(tmp_path, over, values):
    found = json.loads(run("sweep", write(tmp_path, SHIFTED), "--over", over, "--json").out)
    assert found["over"] == {"name": "p", "values": values}
    assert [each["objective"] for each in found["runs"]] == pytest.approx(np.power(values, 3))
    assert [each["history"][0]["x"][0] for each in found["runs"]] == pytest.approx(
        [0.5, *values[:2]]
    )


def test_a_sweep_as_csv_may_hold_a_variable(tmp_path):
    finished = run(
        "sweep", write(tmp_path, SHIFTED), "--over", "x=1,3", "--csv", "-o", tmp_path / "s.csv"
    )
    assert finished.out == (tmp_path / "s.csv").read_text()
    assert [float(row["objective"]) for row in csv.DictReader(finished.out.splitlines())] == [1, 5]


def test_a_sweep_may_change_the_size_and_outlives_a_refused_value():
    finished = run("sweep", PROBLEMS / "half-chain.yaml", "--over", "M=4,4.5,5")
    assert finished.code == 2 and "-12.265042" in finished.out and "whole number" in finished.words


@pytest.mark.parametrize("over", ["p", "p=1..2", "p=1..2:1", "q=1,2", "p=x,2", "p=1/0", "p=[[1]]"])
def test_a_bad_range_is_refused(tmp_path, over):
    finished = run("sweep", write(tmp_path, SHIFTED), "--over", over)
    assert finished.code == 2 and "error" in finished.err


def test_a_saved_result_is_a_start_and_never_overwritten(tmp_path):
    saved, file = tmp_path / "r.json", PROBLEMS / "powell.yaml"
    run("solve", file, "--max-iterations", "3", "-o", saved)
    x = json.loads(saved.read_text())["variables"]["x"]
    again = json.loads(run("solve", file, "--from", saved, "--start", "x[1]=-2", "--json").out)
    assert again["history"][0]["x"] == [-2, *x[1:]]
    assert run("solve", file, "--from", saved, "-o", saved).code == 2
    first = qnopt.solve(file)
    assert qnopt.solve(file, from_=first).history[0].x.tolist() == first.variables["x"].tolist()


@pytest.mark.parametrize(
    "text",
    [
        "{",
        "[]",
        '{"runs": []}',
        '{"variables": {"q": 1}}',
        '{"variables": {"x": null}}',
        '{"variables": {"x": [1, 2]}}',
        '{"format": 2, "variables": {"x": 1}}',
    ],
)
def test_a_bad_saved_result_is_refused(tmp_path, text):
    finished = run("solve", write(tmp_path, SHIFTED), "--from", write(tmp_path, text, "r.json"))
    assert finished.code == 2 and "r.json" in finished.err


def test_a_comparison_of_a_folder_outlives_a_bad_file_and_a_failing_method(tmp_path, monkeypatch):
    def breaks(point, options):
        raise ValueError("no luck")

    monkeypatch.setattr("qnopt.methods.sr1.sr1", breaks)
    write(tmp_path, SHIFTED, "a.yaml")
    write(tmp_path, "minimise: (", "b.yaml")
    write(tmp_path, SHIFTED + "constraints: [x == 3]\n", "c.yaml")
    finished = run("compare", tmp_path, "--methods", "newton,sr1,oda-sqp", "--json")
    found = json.loads(finished.out)
    assert finished.code == 2 and list(found["refused"]) == [str(tmp_path / "b.yaml")]
    assert found["taken"] == {"newton": 1, "sr1": 1, "oda-sqp": 2}
    assert found["solved"] == {"newton": 1, "sr1": 0, "oda-sqp": 2}
    assert found["profile"]["evaluations"]["newton"] == [1, None]
    assert "no luck" in run("compare", tmp_path).words


def test_check_on_workers_keeps_the_order_of_the_files(tmp_path):
    for name, text in zip(
        "abcd", ["(", SHIFTED, "(", SHIFTED + "expect: {objective: 2}"], strict=True
    ):
        write(tmp_path, text, f"{name}.yaml")
    found = json.loads(run("check", tmp_path, "--jobs", "2", "--json").out)["files"]
    assert [each["verdict"] for each in found] == ["refused", "passed", "refused", "failed"]


def test_the_history_as_csv_holds_every_step(tmp_path):
    path = tmp_path / "h.csv"
    result = json.loads(run("solve", PROBLEMS / "weibull.yaml", "--history", path, "--json").out)
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [[float(row["lambda"]), float(row["k"])] for row in rows] == [
        s["x"] for s in result["history"]
    ]
    assert rows[0]["step"] == "" and float(rows[1]["lambda"]) == pytest.approx(1.7129449)


def test_no_two_columns_share_a_name(tmp_path):
    text = "parameters: {status: 3}\nvariables: {step: 0}\nminimize: (step - status)^2\n"
    file, path = write(tmp_path, text + "report: {iterations: 2*step}"), tmp_path / "h.csv"
    run("solve", file, "--history", path)
    first, *_, last = csv.DictReader(path.read_text().splitlines())
    assert (first["step"], float(last["step (problem)"])) == ("", pytest.approx(3))
    [row] = csv.DictReader(run("sweep", file, "--over", "status=5", "--csv").out.splitlines())
    assert (row["status"], float(row["status (problem)"])) == ("optimal", 5)
    assert float(row["iterations (problem)"]) == pytest.approx(10)


def test_text_that_a_spreadsheet_would_run_stays_text():
    assert [cell_text(each) for each in ("=1+1", "@a", " -b", "x", -1.5)] == [
        "'=1+1",
        "'@a",
        "' -b",
        "x",
        "-1.5",
    ]


@pytest.mark.parametrize(
    "flags",
    [
        ["--history", "no/where.csv"],
        ["--plot", "p.gif"],
        ["--jobs", "0"],
        ["--multistart", "-1"],
        ["--seed", "-1"],
        ["-o", "a.csv", "--history", "a.csv"],
    ],
)
def test_bad_flags_are_refused_before_the_work(tmp_path, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    finished = run("solve", CAMEL, *flags)
    assert (finished.code, finished.out, list(tmp_path.iterdir())) == (2, "", [])

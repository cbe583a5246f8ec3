"""A Dask cluster. Its workers need qnopt installed, and nothing else from this machine."""

from __future__ import annotations

import logging
import threading
from concurrent.futures import Future
from typing import Any

from qnopt import __version__
from qnopt.errors import ProblemError
from qnopt.runs.executors import Executor
from qnopt.runs.observer import Observer
from qnopt.runs.result import Step
from qnopt.runs.tasks import Done, Failure, Order, Source, Task, perform

PATIENCE = 5  # seconds, for the scheduler and again for a first worker

_held: dict[str, Source] = {}  # on a worker: the one problem that it has compiled
_one_at_a_time = threading.Lock()  # its threads share that model, and would only share one core


class Cluster(Executor):
    """Closing the client cancels its tasks, and so does the death of this process."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            hint = 'install the extra: pip install ".[cluster]" in a clone of qnopt'
            raise ProblemError(
                "--scheduler needs Dask, which is not installed", hint=hint
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # we report failures ourselves
        try:
            self.client: Any = distributed.Client(address, timeout=PATIENCE, set_as_default=False)
        except (OSError, ValueError, RuntimeError):
            hint = "start one with 'dask scheduler', and give its address as tcp://HOST:8786"
            raise ProblemError(f"cannot reach a Dask scheduler at '{address}'", hint=hint) from None
        try:
            self._check_workers(address)
        except BaseException:
            self.close()
            raise
        self.slots = self.spare_slots = max(len(self.client.nthreads()), 1)  # hides the round trip
        self.pool = self.client.get_executor(pure=False)
        self.sent: dict[str, Any] = {}

    def _check_workers(self, address: str) -> None:
        try:
            self.client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            hint = f"start some with 'dask worker {address} --nworkers N --nthreads 1'"
            raise ProblemError("the scheduler has no workers", hint=hint) from None
        try:
            versions = set(self.client.run(_version).values())
        except Exception:  # whatever a worker without qnopt raises on unpickling
            versions = {"missing"}
        if versions != {__version__}:
            cause = (
                f"qnopt is {__version__} here, but {' or '.join(sorted(versions))} on the workers"
            )
            raise ProblemError(cause, hint="install the same version on every worker")

    def submit(self, task: Task) -> Future[Done]:
        try:
            return self._send(task)
        except Exception:  # its type depends on Dask's version
            if self.client.status == "running":
                raise
        lost: Future[Done] = Future()
        lost.set_result(Failure("the connection to the scheduler was lost"))
        return lost

    def _send(self, task: Task) -> Future[Done]:
        key = task.source.key
        if key not in self.sent:  # as a task, not scattered, so that it outlives any one worker
            self.sent = {key: self.client.submit(bytes, task.source.packed, key=f"problem-{key}")}
        future: Future[Done] = self.pool.submit(_perform, key, self.sent[key], Sealed(task.order))
        return future

    def close(self) -> None:
        self.client.close()


class Sealed:
    """Keeps Dask from taking a tuple apart, or reading its strings as keys."""

    def __init__(self, order: Order) -> None:
        self.order = order


class _UntilCancelled(Observer):
    """Dask cannot stop a task that is running. It only marks it, so the task has to look."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        self.tasks, self.key = worker.state.tasks, worker.get_current_task()

    def step(self, step: Step) -> None:
        self.run_done()

    def run_done(self) -> None:
        if self.key not in self.tasks or self.tasks[self.key].state == "cancelled":
            raise KeyboardInterrupt


def _version() -> str:
    return __version__


def _perform(key: str, packed: bytes, sealed: Sealed) -> Done:
    from threadpoolctl import threadpool_limits

    with _one_at_a_time, threadpool_limits(1):
        if key not in _held:
            _held.clear()
            _held[key] = Source.unpack(packed)
        try:
            return perform(_held[key], sealed.order, _UntilCancelled())
        except KeyboardInterrupt:  # Dask would take it as an order to shut the worker down
            return Failure("the run was cancelled")

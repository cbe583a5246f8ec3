"""A Dask cluster. Its workers need qnopt installed, and nothing else from this machine."""

from __future__ import annotations

import logging
import threading
from concurrent.futures import Future
from typing import Any

from qnopt import __version__
from qnopt.errors import ProblemError
from qnopt.runs.executors import Executor
from qnopt.runs.tasks import Done, Order, Source, Task, perform

PATIENCE = 5  # seconds, for the scheduler and again for a first worker

_held: dict[str, Source] = {}  # on a worker: the one problem that it has compiled
_one_at_a_time = threading.Lock()  # its threads share that model, and would only share one core


class Cluster(Executor):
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
        self.slots = 2 * len(self.client.nthreads())  # the second hides the round trip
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


def _version() -> str:
    return __version__


def _perform(key: str, packed: bytes, sealed: Sealed) -> Done:
    from threadpoolctl import threadpool_limits

    with _one_at_a_time, threadpool_limits(1):
        if key not in _held:
            _held.clear()
            _held[key] = Source.unpack(packed)
        return perform(_held[key], sealed.order)

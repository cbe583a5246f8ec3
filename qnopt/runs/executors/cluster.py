"""A Dask cluster, as its client sees it.

Dask waits for ever for workers that are gone, and its futures need not end when the scheduler
does. So each task gets a future of our own, which is failed when the cluster is given up.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

from qnopt.errors import ProblemError
from qnopt.machine import shared_by_threads, warnings_ignored
from qnopt.runs.executors import cluster_worker
from qnopt.runs.executors.executor import Executor, outcome_of
from qnopt.runs.executors.tasks import Done, Failure, Source, Task
from qnopt.version import __version__

TIMEOUT = 5  # seconds, for an answer from the scheduler and for a first worker
LONGEST_ABSENCE = 30  # seconds without workers or answers: enough for a nanny to restart one
POLL_INTERVAL = 1.0  # seconds between counts of the workers

DISCONNECTED = "the connection to the Dask scheduler was lost"


class Cluster(Executor):
    """Runs tasks on Dask. Closing the client cancels them, as the death of this process does."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self.sent: dict[str, Any] = {}  # Dask's future of the latest source, by the source's key
        self.awaited: set[Future[Done]] = set()
        self.last_counted = self.last_seen = time.monotonic()
        distributed = _import_dask()  # first, since the import sets the levels of its loggers
        with ExitStack() as undo:
            undo.enter_context(_dask_silenced())
            self.client = _connect(distributed, address)
            undo.callback(self._disconnect)
            self.pool = self.client.get_executor(pure=False)
            self._check_workers(address)
            self._count_workers()
            self.undo = undo.pop_all()

    def _check_workers(self, address: str) -> None:
        try:
            self.client.wait_for_workers(1, timeout=TIMEOUT)
        except TimeoutError:
            hint = f"start some with 'dask worker {address} --nworkers N --nthreads 1'"
            raise ProblemError("the scheduler has no workers", hint=hint) from None
        try:
            versions = set(self.client.run(cluster_worker.version).values())
        except OSError:
            raise ProblemError("the scheduler cannot reach all its workers") from None
        except Exception:  # whatever a worker without qnopt raises on unpickling
            versions = {"missing"}
        if versions - {__version__}:
            cause = (
                f"qnopt is {__version__} here, but {' or '.join(sorted(versions))} on the workers"
            )
            raise ProblemError(cause, hint="install the same version on every worker")

    def submit(self, task: Task) -> Future[Done]:
        future: Future[Done] = Future()
        self.awaited.add(future)
        try:
            if not self.loss:
                self._send(task).add_done_callback(partial(self._relay, future))
        except Exception:  # its type depends on Dask's version
            if self._is_connected():
                raise
            self.loss = DISCONNECTED
        if self.loss:
            self._give_up(self.loss)
        return future

    def _send(self, task: Task) -> Future[Done]:
        request = cluster_worker.ClusterRequest(self.client.id, task.source.key, task.order)
        packed = self._uploaded(task.source)
        sent: Future[Done] = self.pool.submit(cluster_worker.serve, packed, request)
        return sent

    def _uploaded(self, source: Source) -> Any:
        """Return Dask's future of the packed problem, and upload that if it is new.

        It goes as a task and is not scattered, so that it outlives any one worker.
        """
        if source.key not in self.sent:
            with warnings_ignored("Sending large graph|Large object", UserWarning):
                held = self.client.submit(bytes, source.packed, key=f"problem-{source.key}")
            self.sent = {source.key: held}
        return self.sent[source.key]

    def _relay(self, ours: Future[Done], theirs: Future[Done]) -> None:
        """Pass the outcome of Dask's future on to ours. This runs on Dask's thread."""
        is_cut_off = theirs.cancelled() and not self._is_connected()
        self._settle(ours, Failure(DISCONNECTED) if is_cut_off else outcome_of(theirs))

    def _settle(self, future: Future[Done], done: Done) -> None:
        self.awaited.discard(future)
        with suppress(InvalidStateError):  # an answer may cross with giving up
            future.set_result(done)

    def poll(self) -> None:
        if self.loss:
            return
        if not self._is_connected():
            self._give_up(DISCONNECTED)
        elif time.monotonic() - self.last_counted >= POLL_INTERVAL:
            trouble = self._count_workers()
            if trouble and time.monotonic() - self.last_seen >= LONGEST_ABSENCE:
                self._give_up(f"{trouble} for {LONGEST_ABSENCE:g} s")

    def _is_connected(self) -> bool:
        """Tell whether the client still has the scheduler that it began with.

        A client that has found a new scheduler runs again, but its futures stay cancelled.
        """
        is_forgotten = any(each.cancelled() for each in self.sent.values())
        return self.client.status == "running" and not is_forgotten

    def _count_workers(self) -> str | None:
        """Set the slots to the number of workers, or return what is wrong if there are none."""
        try:
            count = len(self.client.nthreads(callback_timeout=TIMEOUT))
        except Exception:  # a timeout, or one of many ways in which a connection closes
            return "the Dask scheduler gave no answer"
        finally:
            self.last_counted = time.monotonic()
        if not count:
            return "the Dask cluster had no workers"
        self.last_seen = self.last_counted
        self.slots = self.spare_slots = count  # the spare ones hide the round trip
        return None

    def _give_up(self, why: str) -> None:
        self.loss = why
        for future in self.awaited.copy():
            self._settle(future, Failure(why))

    def interrupt(self) -> None:
        with suppress(Exception):  # what cannot be reached has nothing to hand in
            self.client.run(cluster_worker.interrupt, self.client.id, callback_timeout=TIMEOUT)

    def close(self) -> None:
        self.undo.close()

    def _disconnect(self) -> None:
        with suppress(Exception):  # a scheduler that is gone must not cost the results
            self.client.close(timeout=TIMEOUT)


def _import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        hint = 'install the extra: pip install ".[cluster]" in a clone of qnopt'
        raise ProblemError("--scheduler needs Dask, which is not installed", hint=hint) from None
    return distributed


@shared_by_threads
@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Silence Dask's loggers, each of which has its own level. We report failures ourselves."""
    with ExitStack() as undo:
        for name in ("distributed", "distributed.client", "tornado.application"):
            logger = logging.getLogger(name)
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        hint = "start one with 'dask scheduler', and give its address as tcp://HOST:8786"
        raise ProblemError(f"cannot reach a Dask scheduler at '{address}'", hint=hint) from None

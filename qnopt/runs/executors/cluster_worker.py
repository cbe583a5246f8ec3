"""What runs on a Dask worker. It needs qnopt installed, and nothing else from the client."""

from __future__ import annotations

import threading

from qnopt.runs.executors.tasks import CANCELLED, Done, Order, Source, perform
from qnopt.runs.observer import Observer
from qnopt.runs.result import Step
from qnopt.version import __version__

_compiled: dict[str, Source] = {}  # the one problem that this worker has compiled
_one_at_a_time = threading.Lock()  # its threads share that model, and would only share one core
_interrupted: set[str] = set()  # the clients at which Ctrl-C was pressed


class ClusterRequest:
    """Wraps an order, since Dask would take a tuple apart and read its strings as keys."""

    def __init__(self, client: str, source_key: str, order: Order) -> None:
        self.client, self.source_key, self.order = client, source_key, order


def version() -> str:
    return __version__


def interrupt(client: str) -> None:
    """Make this client's tasks stop and hand in their best points, as cancelling would not."""
    _interrupted.add(client)


def serve(packed: bytes, request: ClusterRequest) -> Done:
    """Carry out one order, and unpack its problem unless that is the one from last time."""
    from threadpoolctl import threadpool_limits

    observer = _StopIfCancelled(request.client)
    with _one_at_a_time, threadpool_limits(1):
        try:
            observer.check()
            if request.source_key not in _compiled:
                _compiled.clear()
                _compiled[request.source_key] = Source.unpack(packed)
            return perform(_compiled[request.source_key], request.order, observer)
        except KeyboardInterrupt:  # Dask would take it as an order to shut the worker down
            return CANCELLED


class _StopIfCancelled(Observer):
    """Checks at each step whether to stop, since Dask only marks a running task as cancelled."""

    def __init__(self, client: str) -> None:
        from distributed import get_worker

        self.client, self.worker = client, get_worker()
        self.key = self.worker.get_current_task()

    def step(self, step: Step) -> None:
        self.check()

    def check(self) -> None:
        task = self.worker.state.tasks.get(self.key)
        is_cancelled = task is None or task.state == "cancelled"
        is_leaving = self.worker.status.name in ("closing", "closed")  # as without a scheduler
        if is_cancelled or is_leaving or self.client in _interrupted:
            raise KeyboardInterrupt

"""Where tasks run: in this process, in local workers or on a Dask cluster."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing

from qnopt.errors import ProblemError
from qnopt.runs.tasks import Done, Failure, Task, perform

GRACE = 3.0  # seconds that running tasks get, after Ctrl-C, to hand in their best points
MOST_JOBS = 512


class Executor:
    """Runs each task here and now. The others override `submit`, `interrupt` and `close`."""

    slots = 1  # tasks to keep under way
    was_interrupted = False

    def submit(self, task: Task) -> Future[Done]:
        future: Future[Done] = Future()
        future.set_result(perform(*task))
        return future

    def interrupt(self) -> None: ...

    def close(self) -> None: ...

    def run(
        self,
        tasks: Iterable[Task],
        deadline: float = math.inf,
        on_done: Callable[[], None] = lambda: None,
    ) -> Iterator[tuple[Task, Done]]:
        """In the order given. After the deadline or Ctrl-C no more tasks are begun."""
        begun: list[tuple[Task, Future[Done]]] = []
        running: set[Future[Done]] = set()
        waiting, is_first = iter(tasks), True
        try:
            while not self.was_interrupted:
                while len(running) < self.slots and (is_first or time.perf_counter() < deadline):
                    if not (task := next(waiting, None)):
                        break
                    begun.append((task, self.submit(_until(task, deadline))))
                    running.add(begun[-1][1])
                    is_first = False
                if not running:
                    break
                finished, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
                for future in finished:
                    self.was_interrupted |= getattr(_outcome(future), "status", "") == "interrupted"
                    on_done()
                while begun and begun[0][1].done() and begun[0][1] not in running:
                    task, future = begun.pop(0)
                    yield task, _outcome(future)
        except KeyboardInterrupt:
            self.was_interrupted = True
        if running:
            self.interrupt()
            wait(running, timeout=GRACE)
        yield from ((task, _outcome(future)) for task, future in begun if future.done())


def _until(task: Task, deadline: float) -> Task:
    """The time left goes with the task, since another machine has another clock."""
    if deadline == math.inf:
        return task
    settings = task.order.settings.with_options(time_limit=max(deadline - time.perf_counter(), 0))
    return task._replace(order=task.order._replace(settings=settings))


def _outcome(future: Future[Done]) -> Done:
    if future.cancelled():
        return Failure("the run was cancelled")
    if error := future.exception():
        return Failure(f"the worker failed: {type(error).__name__}: {error}")
    return future.result()


def open_executor(jobs: int | None = None, scheduler: str | None = None) -> closing[Executor]:
    if jobs is not None and scheduler:
        raise ProblemError(
            "--jobs and --scheduler exclude each other", hint="a cluster has its own workers"
        )
    if jobs is not None and not (isinstance(jobs, int) and 1 <= jobs <= MOST_JOBS):
        raise ProblemError(f"--jobs must be a whole number from 1 to {MOST_JOBS}, not {jobs}")
    if scheduler:
        from qnopt.runs.executors.cluster import Cluster

        return closing(Cluster(scheduler))
    if jobs and jobs > 1:
        from qnopt.runs.executors.local import LocalWorkers

        return closing(LocalWorkers(jobs))
    return closing(Executor())

"""Keeps tasks under way, and hands on their results in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress

from qnopt import interrupts
from qnopt.budget import Budget, current_budget
from qnopt.runs.executors.tasks import CANCELLED, Done, Failure, Task, perform
from qnopt.runs.observer import Observer
from qnopt.status import Status

GRACE = 10.0  # seconds that running tasks get, after Ctrl-C, to hand in their best points
LONGEST_WAIT = 1.0  # seconds between polls, and before Ctrl-C is noticed on Windows

Begun = deque[tuple[Task, Future[Done]]]


class Executor:
    """Runs each task at once, in this process.

    Subclasses override `submit`, `poll`, `interrupt` and `close`.
    """

    slots = 1  # tasks to keep under way
    spare_slots = 0  # tasks to keep queued behind those
    was_interrupted = False
    loss: str | None = None  # why no more tasks can be run

    def __init__(self, listener: Observer | None = None) -> None:
        self.listener = listener  # hears the steps of the tasks that run here

    def submit(self, task: Task) -> Future[Done]:
        future: Future[Done] = Future()
        future.set_result(perform(*task, self.listener))
        return future

    def poll(self) -> None:
        """Fail the tasks that will never end by themselves. It is called while tasks run."""

    def interrupt(self) -> None:
        """Ask the running tasks to hand in their best points."""

    def close(self) -> None: ...

    def run(
        self, tasks: Iterable[Task], on_done: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[Task, Done]]:
        """Yield the results in order. After the time limit or Ctrl-C no task is begun."""
        begun: Begun = deque()
        budget = current_budget()
        try:
            yield from self._keep_busy(_in_time(tasks, budget), begun, budget, on_done)
        except KeyboardInterrupt:
            self.was_interrupted = True
        if running := [future for _, future in begun if not future.done()]:
            with suppress(KeyboardInterrupt):
                self.interrupt()
                wait(running, timeout=GRACE)
        yield from ((task, outcome_of(future)) for task, future in begun if future.done())

    def _keep_busy(
        self, tasks: Iterator[Task], begun: Begun, budget: Budget, on_done: Callable[[], None]
    ) -> Iterator[tuple[Task, Done]]:
        """Keep the slots filled, and leave in `begun` what has not been handed on."""
        running: set[Future[Done]] = set()
        while not self.was_interrupted:
            if interrupts.was_pressed():  # inside `interrupts.held`, which only records it
                raise KeyboardInterrupt
            # A task that waited in a queue would overrun the time that it was given.
            slots = self.slots + (0 if budget.is_limited else self.spare_slots)
            while len(running) < slots and (task := next(tasks, None)):
                begun.append((task, self.submit(_until(task, budget))))
                running.add(begun[-1][1])
            if not running:
                return
            self.poll()
            finished, running = wait(running, timeout=LONGEST_WAIT, return_when=FIRST_COMPLETED)
            for future in finished:
                self.was_interrupted |= (
                    getattr(outcome_of(future), "status", "") == Status.INTERRUPTED
                )
                on_done()
            while begun and begun[0][1] not in running:
                task, future = begun.popleft()
                yield task, outcome_of(future)


def _in_time(tasks: Iterable[Task], budget: Budget) -> Iterator[Task]:
    """Yield tasks while there is time, and always the first, so that there is a result."""
    for number, task in enumerate(tasks):
        if number and budget.is_spent:
            return
        yield task


def _until(task: Task, budget: Budget) -> Task:
    """Return the task with the time that is left, since another machine has another clock."""
    if not budget.is_limited:
        return task
    settings = task.order.settings.with_options(time_limit=budget.seconds_left)
    return task._replace(order=task.order._replace(settings=settings))


def outcome_of(future: Future[Done]) -> Done:
    """Return a finished future's result, or a Failure if it was cancelled or raised."""
    if future.cancelled():
        return CANCELLED
    if error := future.exception():
        return Failure(f"the worker failed: {type(error).__name__}: {error}")
    return future.result()

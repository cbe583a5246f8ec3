"""Worker processes on this machine. One that dies is replaced, and its task is tried once more."""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import LifoQueue

from qnopt.machine import THREAD_SETTINGS
from qnopt.runs.executors.executor import Executor
from qnopt.runs.executors.tasks import CANCELLED, Done, Failure, Task

ATTEMPTS = 2  # at one task: a second death is more likely the task's fault than bad luck


class Worker:
    """Runs tasks in a fresh interpreter, so that a user's script needs no `__main__` guard."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.holds = ""  # the key of the source that it has compiled

    def start(self) -> None:
        settings = dict.fromkeys(THREAD_SETTINGS, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)}
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "qnopt.runs.executors.worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
            # In a group of its own, so that Ctrl-C reaches it through us, once. Each system
            # ignores the other's keyword.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def ask(self, task: Task) -> Done:
        """Send the task, with its problem unless the worker has that, and wait for the result."""
        assert self.process
        orders, results = self.process.stdin, self.process.stdout
        assert orders and results
        packed = None if self.holds == task.source.key else task.source.packed
        pickle.dump((packed, task.order), orders)
        orders.flush()
        self.holds = task.source.key
        done: Done = pickle.load(results)
        return done

    def stop(self) -> None:
        process, self.process, self.holds = self.process, None, ""
        if process:
            process.kill()
            with suppress(OSError), process:  # closes its pipes, and waits
                pass


class LocalWorkers(Executor):
    def __init__(self, count: int) -> None:
        super().__init__()
        self.slots, self.workers = count, [Worker() for _ in range(count)]
        self.threads, self.is_ending = ThreadPoolExecutor(count), False
        self.starting = threading.Lock()  # a worker that is starting would miss a signal
        self.idle: LifoQueue[Worker] = LifoQueue()
        for worker in self.workers:
            self.idle.put(worker)

    def submit(self, task: Task) -> Future[Done]:
        assert task.source.key  # packs it here, once, rather than in each thread
        return self.threads.submit(self._perform, task)

    def _perform(self, task: Task) -> Done:
        worker = self.idle.get()
        try:
            for _ in range(ATTEMPTS):
                with self.starting:
                    if self.is_ending:
                        return CANCELLED
                    if not worker.process:
                        worker.start()
                try:
                    return worker.ask(task)
                except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                    worker.stop()
            return Failure("two workers died on this run, perhaps for lack of memory")
        finally:
            self.idle.put(worker)

    def interrupt(self) -> None:
        # Windows can send only Ctrl-Break to a single group of processes.
        number = getattr(signal, "CTRL_BREAK_EVENT", signal.SIGINT)
        for process in self._stop_starting():
            with suppress(OSError):  # there is no console to carry it, so `close` ends the worker
                process.send_signal(number)

    def _stop_starting(self) -> list[subprocess.Popen[bytes]]:
        """Let no more workers start, and return the processes that are running."""
        with self.starting:
            self.is_ending = True
        return [process for worker in self.workers if (process := worker.process)]

    def close(self) -> None:
        for process in self._stop_starting():
            process.kill()
        self.threads.shutdown(cancel_futures=True)
        for worker in self.workers:
            worker.stop()

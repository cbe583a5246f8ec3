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


class Worker:
    """A fresh interpreter, so that a user's script needs no `if __name__` guard."""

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
            start_new_session=True,  # Ctrl-C reaches it through us, once
        )

    def ask(self, task: Task) -> Done:
        assert self.process
        questions, answers = self.process.stdin, self.process.stdout
        assert questions and answers
        packed = None if self.holds == task.source.key else task.source.packed
        pickle.dump((packed, task.order), questions)
        questions.flush()
        self.holds = task.source.key
        done: Done = pickle.load(answers)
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
        self.starting = threading.Lock()  # so that no worker starts behind a signal's back
        self.idle: LifoQueue[Worker] = LifoQueue()
        for worker in self.workers:
            self.idle.put(worker)

    def submit(self, task: Task) -> Future[Done]:
        assert task.source.key  # packs it here, once, rather than in each thread
        return self.threads.submit(self._perform, task)

    def _perform(self, task: Task) -> Done:
        worker = self.idle.get()
        try:
            for _ in range(2):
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
        self._signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)

    def _signal(self, number: int) -> None:
        with self.starting:
            self.is_ending = True
        for worker in self.workers:
            if process := worker.process:
                process.send_signal(number)

    def close(self) -> None:
        self._signal(signal.SIGKILL if os.name == "posix" else signal.SIGTERM)
        self.threads.shutdown(cancel_futures=True)
        for worker in self.workers:
            worker.stop()

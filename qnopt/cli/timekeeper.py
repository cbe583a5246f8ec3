"""Ends the command on time, even inside a native call that never asks the budget.

The time limit counts from the start of the process, but for a first stretch that pays for Python
and the imports. The run ends by itself within about a second of that deadline. If it has not, a
thread hands in the best point so far, and leaves.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

from qnopt.budget import Budget
from qnopt.cli import exits, process
from qnopt.errors import ProblemError

FREE_START = 0.6  # seconds
LATEST = 1.6  # seconds after the limit, which leaves some to print and save in
QUICK_SWITCH = 1e-4  # seconds; each import would wait 5 ms for a busy thread to yield


class Timekeeper:
    """Puts the command's budget in force. `hand_in` delivers what there is, and gives the code."""

    def __init__(self, limit: float, hand_in: Callable[[], int]) -> None:
        self.limit, self.hand_in = limit, hand_in
        self._stack, self._delivering = ExitStack(), threading.Lock()

    def __enter__(self) -> None:
        began = process.began()
        if began is None or self.limit >= threading.TIMEOUT_MAX / 2:  # another program's process
            return
        now = time.perf_counter()
        self._stack.enter_context(Budget(min(now, began + FREE_START) + self.limit).in_force())
        timer = threading.Timer(max(began + self.limit + LATEST - now, 0), self._hand_in_and_leave)
        timer.daemon = True
        timer.start()
        self._stack.callback(timer.cancel)

    def __exit__(self, *_: object) -> None:
        self._delivering.acquire()  # if the thread has it, the process ends here
        self._stack.close()

    def _hand_in_and_leave(self) -> None:
        if self._delivering.acquire(blocking=False):
            code = exits.BAD_INPUT
            try:
                sys.setswitchinterval(QUICK_SWITCH)
                code = self.hand_in()
            except (ProblemError, OSError) as error:
                print(f"error: {error}", file=sys.stderr)
            finally:
                process.leave(code)

"""Runs SymPy beside the main process, since importing it is half of a small run.

Where the cache is off or empty, the command line starts it first of all, and reads the problem
meanwhile. Wherever it is not started or fails, SymPy runs here, with the same results.
"""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import BinaryIO, NamedTuple

from qnopt.tape.kernels.templates import Code, Kind, Template


class _Link(NamedTuple):
    owner: int  # a forked worker must not talk on its parent's pipes
    questions: BinaryIO
    answers: BinaryIO

    def close(self) -> None:
        for pipe in (self.questions, self.answers):
            with suppress(OSError):
                pipe.close()


_links: list[_Link] = []  # at most one
_children: list[int] = []  # kept apart, since a child may outlive its link
_one_at_a_time = threading.Lock()


def differentiate(template: Template, kind: Kind, careful: bool) -> Code:
    with _one_at_a_time:
        if _links and _links[0].owner == os.getpid():
            link = _links.pop()  # an exchange that is cut short leaves the link unusable
            try:
                pickle.dump((template, kind, careful), link.questions)
                code: Code = pickle.load(link.answers)
                _links.append(link)
                return code
            except (OSError, EOFError, pickle.UnpicklingError):
                pass
            finally:
                if not _links:
                    link.close()
        from qnopt.tape.kernels.differentiation import lambdified

        return lambdified(template, kind, careful)


def start() -> None:
    """Forking is only safe on Linux, and only before any thread has started."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return
    owner = os.getpid()
    with suppress(OSError):
        (hear, ask), (listen, answer) = os.pipe(), os.pipe()
        child = os.fork()
        for unused in (hear, answer) if child else (0, 1, 2, ask, listen):
            os.close(unused)
        if not child:
            _serve(owner, os.fdopen(hear, "rb"), os.fdopen(answer, "wb"))
        _children.append(child)
        _links.append(_Link(owner, os.fdopen(ask, "wb", 0), os.fdopen(listen, "rb")))


def stop() -> None:
    while _links:
        _links.pop().close()
    while _children:
        child = _children.pop()
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def leave_with(parent: int) -> None:
    """Ends this process when its parent is gone, since one that is killed cannot see to that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


def _serve(owner: int, questions: BinaryIO, answers: BinaryIO) -> None:
    """Until the main process closes its end, for whatever reason."""
    try:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        leave_with(owner)
        from qnopt.tape.kernels.differentiation import lambdified

        while True:
            pickle.dump(lambdified(*pickle.load(questions)), answers)
            answers.flush()
    finally:
        os._exit(0)

"""A local worker: pickled orders come in on standard input, and results go out."""

import os
import pickle
import sys
import threading
import time

from qnopt.runs.tasks import Source, perform


def serve() -> None:
    questions, answers = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr
    threading.Thread(target=_leave_with, args=[os.getppid()], daemon=True).start()
    while True:
        packed, order = pickle.load(questions)
        if packed:
            source = Source.unpack(packed)
        pickle.dump(perform(source, order), answers)
        answers.flush()


def _leave_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


if __name__ == "__main__":
    serve()

"""A local worker: pickled orders come in on standard input, and results go out."""

import os
import pickle
import sys

from qnopt import interrupts
from qnopt.runs.executors.tasks import Source, perform
from qnopt.tape.kernels.side_process import leave_with


def serve(parent: int) -> None:
    """Carry out orders until the input ends or the parent process does."""
    orders, results = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a C library prints must not end up among the results
    leave_with(parent)
    interrupts.take_over(as_worker=True)
    while True:
        packed, order = pickle.load(orders)
        if packed:
            source = Source.unpack(packed)
        done = perform(source, order)
        with interrupts.held():
            pickle.dump(done, results)
            results.flush()


if __name__ == "__main__":
    serve(int(sys.argv[1]))

"""A Python function of the user's. Its calls are counted, and none is made twice."""

from __future__ import annotations

import hashlib
import os
import pickle
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import check_time
from qnopt.errors import ProblemError

Arguments = Sequence[Array]
Outcome = Array | str  # the value, or why there is none
Spread = Callable[["OwnFunction", Sequence[Arguments]], Iterable[Outcome]]

_LIBRARY = os.path.join(os.path.dirname(__file__), "library.py")
in_users_code = ContextVar("in_users_code", default=False)
side_by_side: ContextVar[Spread | None] = ContextVar("side_by_side", default=None)


class OwnFunction:
    def __init__(self, name: str, code: Callable[..., Any]) -> None:
        self.name, self.code = name, code
        self.charts: dict[bytes, list[Any]] = {}  # what differences have shown, by the constants
        self.shapes: dict[object, tuple[int, ...]] = {}  # of the results, by the call as written
        self._known: dict[bytes, Outcome] = {}
        self._calls = 0

    def at(self, points: Sequence[Arguments]) -> list[Outcome]:
        """Return the outcome at each point. Workers share the new points, if there are any."""
        keys = [digest(each) for each in points]
        new = {key: each for key, each in zip(keys, points, strict=True) if key not in self._known}
        if len(new) > 1 and (spread := side_by_side.get()):
            outcomes = spread(self, list(new.values()))
        else:
            outcomes = map(self.call, new.values())
        for key, outcome in zip(new, outcomes, strict=True):
            self._known[key] = outcome
            self._calls += 1
        return [self._known[key] for key in keys]

    def call(self, arguments: Arguments) -> Outcome:
        check_time()
        token = in_users_code.set(True)
        try:
            value = self.code(*(each.copy() if each.ndim else float(each) for each in arguments))
        except (Exception, SystemExit) as error:
            return f"it raised {described(error)}"
        finally:
            in_users_code.reset(token)
        return _as_numbers(value)

    def take_count(self) -> int:
        """Return the number of calls since this was last asked."""
        calls, self._calls = self._calls, 0
        return calls

    def __reduce__(self) -> tuple[Callable[..., OwnFunction], tuple[str, bytes]]:
        """A worker gets the code alone. Plain pickle cannot send a lambda or a script's own."""
        import cloudpickle

        try:
            return _unpickled, (self.name, cloudpickle.dumps(self.code))
        except Exception as error:
            cause = f"the function '{self.name}' cannot be sent to a worker: {error}"
            raise ProblemError(cause, hint="leave out 'jobs' and 'scheduler'") from None


def _unpickled(name: str, code: bytes) -> OwnFunction:
    return OwnFunction(name, pickle.loads(code))


def digest(arrays: Arguments) -> bytes:
    found = hashlib.blake2b(repr([each.shape for each in arrays]).encode(), digest_size=16)
    for each in arrays:
        found.update((each + 0.0).tobytes())  # -0 is 0
    return found.digest()


def described(error: BaseException) -> str:
    """Return the exception, and its last line in the file whose code was called."""
    frames = traceback.extract_tb(error.__traceback__)[1:]  # the first is the one that caught it
    frames = [each for each in frames if each.filename != _LIBRARY]
    own = [each for each in frames if each.filename == frames[0].filename]
    where = f" at line {own[-1].lineno} of {os.path.basename(own[-1].filename)}" if own else ""
    return f"{type(error).__name__}{where}" + f": {error}" * bool(str(error))


def _as_numbers(value: object) -> Outcome:
    try:
        array = np.array(value)
    except (TypeError, ValueError):
        return "it returned rows of unequal lengths"
    if array.dtype.kind in "biuf" and array.size:
        return array.astype(float)
    return f"it returned {value!r:.40}, which is no real number and no array of them"

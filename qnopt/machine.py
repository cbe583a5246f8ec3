"""The machine's memory, and settings of the process that we share with a host program."""

import errno
import os
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    _GeneratorContextManager,
    contextmanager,
    suppress,
)

THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)

_OWN_CGROUPS = "/proc/self/cgroup"
_CGROUP_MOUNT = "/sys/fs/cgroup"


def memory() -> float:
    """Bytes of memory that this process may use; infinite if the system does not tell."""
    caps = [_windows_memory()] if sys.platform == "win32" else [*_posix_caps(), *_cgroup_caps()]
    return min((cap for cap in caps if cap > 0), default=float("inf"))


def is_out_of_memory(error: BaseException) -> bool:
    """Under a cap, loading a library or starting a thread fails with an error of its own."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    signs = ("failed to map segment", "cannot allocate memory", "can't start new thread")
    if any(sign in str(error).lower() for sign in signs):
        return True
    return error.__cause__ is not None and is_out_of_memory(error.__cause__)


def shared_by_threads(
    change: Callable[[], AbstractContextManager[None]],
) -> Callable[[], "_GeneratorContextManager[None]"]:
    """For a change to the whole process: the first thread in makes it, the last out undoes it.

    If each saved and restored the setting, a thread could restore another's change for good.
    """
    lock, undo, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def shared() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                undo.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    undo.close()

    return shared


@contextmanager
def warnings_ignored(pattern: str = "", category: type[Warning] = Warning) -> Iterator[None]:
    """Adds one filter and removes it again. `catch_warnings` swaps the whole list, unsafely."""
    entry = ("ignore", re.compile(pattern), category, None, 0)
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):  # the host has reset its filters meanwhile
            filters.remove(entry)


def _posix_caps() -> Iterator[int]:
    """The physical memory and the caps of `ulimit`. A negative one stands for none."""
    import resource

    with suppress(ValueError, OSError):
        yield os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        yield resource.getrlimit(kind)[0]


def _cgroup_caps() -> Iterator[int]:
    """Of the process's control group and its ancestors. Past any of them the kernel kills it."""
    for line in _text_of(_OWN_CGROUPS).splitlines() or ["0::/"]:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            root, file = _CGROUP_MOUNT, "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            root, file = os.path.join(_CGROUP_MOUNT, "memory"), "memory.limit_in_bytes"
        else:
            continue
        # A container may have its own group mounted as the root, so folders can be missing.
        folders = [name for name in path.split("/") if name]
        for depth in range(len(folders) + 1):
            with suppress(ValueError):  # no file, or "max"
                yield int(_text_of(os.path.join(root, *folders[:depth], file)))


def _text_of(path: str) -> str:
    try:
        with open(path, "rb") as file:
            return os.fsdecode(file.read())
    except OSError:
        return ""


def _windows_memory() -> int:
    """The physical memory, or the address space if that is less. 0 if the call fails."""
    import ctypes

    class MemoryStatus(ctypes.Structure):  # MEMORYSTATUSEX of sysinfoapi.h
        _fields_ = [
            ("dwLength", ctypes.c_uint32),
            ("dwMemoryLoad", ctypes.c_uint32),
            ("ullTotalPhys", ctypes.c_uint64),
            ("ullAvailPhys", ctypes.c_uint64),
            ("ullTotalPageFile", ctypes.c_uint64),
            ("ullAvailPageFile", ctypes.c_uint64),
            ("ullTotalVirtual", ctypes.c_uint64),
            ("ullAvailVirtual", ctypes.c_uint64),
            ("ullAvailExtendedVirtual", ctypes.c_uint64),
        ]

    status = MemoryStatus(dwLength=ctypes.sizeof(MemoryStatus))
    vars(ctypes)["windll"].kernel32.GlobalMemoryStatusEx(ctypes.pointer(status))
    return int(min(status.ullTotalPhys, status.ullTotalVirtual))

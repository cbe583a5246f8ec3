"""What this machine can hold."""

import errno
import os

THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def memory() -> float:
    """Bytes of memory that this process may use, as far as the system tells."""
    try:
        import resource

        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        limits = [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
    except (ImportError, ValueError, OSError):  # Windows
        return 8.0 * 2**30
    return min(limit for limit in (physical, _container_limit(), *limits) if limit > 0)


def is_out_of_memory(error: BaseException) -> bool:
    """Under a cap, loading a library or starting a thread fails with an error of its own."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    signs = ("failed to map segment", "cannot allocate memory", "can't start new thread")
    if any(sign in str(error).lower() for sign in signs):
        return True
    return error.__cause__ is not None and is_out_of_memory(error.__cause__)


def _container_limit() -> int:
    """0 if there is none. Past it the kernel kills the process without a word."""
    try:
        with open("/sys/fs/cgroup/memory.max", "rb") as file:
            return int(file.read())
    except (OSError, ValueError):
        return 0

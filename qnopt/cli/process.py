"""Settings of the whole process, which only the command line may make.

Each saves over 5% of some run; docs/benchmarks.md has the figures.
"""

import gc
import os
import sys
import time
from contextlib import suppress
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import NoReturn

from qnopt import interrupts
from qnopt.machine import THREAD_SETTINGS
from qnopt.tape.kernels import disk_cache, side_process

AMPL_FLAG = "-AMPL"
UNUSED_BY_SCIPY = ("f2py", "testing", "ma", "polynomial")


_began: float | None = None


def began() -> float | None:
    """Return when the program started, or None where the process belongs to another program."""
    return _began


def tune() -> None:
    """Make the process our own. Call it before NumPy is imported."""
    global _began
    _began = time.perf_counter()
    _fill_closed_streams()
    # We split long arrays over the cores ourselves. BLAS's own threads would spin beside ours,
    # and make sums depend on the number of cores.
    for name in THREAD_SETTINGS[1:]:
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1"))
    # Importing SymPy makes some 10⁵ objects that all stay alive; collecting them is wasted.
    gc.set_threshold(300_000)
    if sys.argv[1:2] in (["solve"], ["compare"], ["check"], ["sweep"]) or AMPL_FLAG in sys.argv:
        if not disk_cache.has_entries():
            side_process.start()
        _keep_freed_memory()
        _postpone_numpys_tools()
    interrupts.take_over()


def _keep_freed_memory() -> None:
    """glibc gives each freed long array back, and the next one faults in page by page."""
    if sys.platform == "linux":
        import ctypes

        most_mappings, trim_threshold = -4, -1  # M_MMAP_MAX and M_TRIM_THRESHOLD of malloc.h
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(most_mappings, 0)
            mallopt(trim_threshold, -1)


def _postpone_numpys_tools() -> None:
    """Importing any part of SciPy loads all of NumPy's, and these take half of that time."""
    import numpy

    for name in UNUSED_BY_SCIPY:
        stand_in = ModuleType(f"numpy.{name}")
        vars(stand_in)["__getattr__"] = partial(_attribute_of, stand_in.__name__)
        vars(numpy).setdefault(name, stand_in)


def _attribute_of(module: str, name: str) -> object:
    if name.startswith("__"):  # someone only inspects it
        raise AttributeError(name)
    return getattr(import_module(module), name)


def _fill_closed_streams() -> None:
    """Otherwise the next file or pipe to be opened would take a closed stream's number."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_RDWR), mode))


def leave(code: int) -> NoReturn:
    """End the process, without freeing every object first."""
    import atexit

    side_process.stop()
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(code)


def is_called_ipopt(program: str) -> bool:
    """Tell whether the program was started under IPOPT's name, as through a link."""
    return os.path.splitext(os.path.basename(program))[0].lower() == "ipopt"

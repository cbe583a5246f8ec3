"""Work on long arrays in blocks that stay in cache, on several cores when that pays."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from qnopt.arrays import Array
from qnopt.budget import current_budget

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")

# Long enough that NumPy's loops outlast handing over the interpreter lock.
BLOCK = 65_536
MOST_THREADS = 4  # beyond that they only queue for the lock


def in_blocks(count: int, work: Callable[[slice], T], width: int = 1) -> list[T]:
    """`work` on each block of range(count), in order. An item stands for `width` numbers.

    The blocks do not depend on the number of cores, so neither does a sum over them.
    """

    budget = current_budget()  # which the pool's threads do not inherit

    def quietly(block: slice) -> T:
        budget.check()
        with np.errstate(all="ignore"):  # the setting is per thread
            return work(block)

    length = max(1, BLOCK // width)
    blocks = [slice(first, min(first + length, count)) for first in range(0, count, length)]
    pool = _pool() if len(blocks) >= 4 else None
    return list(pool.map(quietly, blocks) if pool else map(quietly, blocks))


def entrywise(formula: Callable[..., Array], *vectors: Array) -> Array:
    """Apply a formula to vectors of one length, with no temporary longer than a block."""
    count = len(vectors[0])
    if count <= BLOCK:
        return formula(*vectors)
    result = np.empty(count)

    def fill(block: slice) -> None:
        result[block] = formula(*(each[block] for each in vectors))

    in_blocks(count, fill)
    return result


@cache
def _pool() -> ThreadPoolExecutor | None:
    from concurrent.futures import ThreadPoolExecutor

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = os.environ.get("OMP_NUM_THREADS", "")
    threads = min(int(allowed) if allowed.isdigit() else cores or 1, MOST_THREADS)
    return ThreadPoolExecutor(threads) if threads > 1 else None


if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_pool.cache_clear)

"""Lowers the model's thresholds, so that small problems take the paths of large ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pytest

# The modules that import a threshold hold their own reference to it.
LONG_ARRAYS = {
    **{f"{module}.BLOCK": 3 for module in ("blocks", "tape.stages", "tape.dense")},
    **{f"{module}.LONG": 3 for module in ("tape.recipes", "tape.layout")},
    "graph.declarations.BLOCK": 1,
    "graph.make.DENSE_ENTRIES": 1,
}
SPARSE = {"model.evaluation.SMALL": 0, "model.evaluation.suits_dense": lambda tape, free: False}
AUXILIARIES = SPARSE | {"tape.sparse.WIDE": 1, "tape.sparse.MOST_COPIES": 0}
DENSE = {"model.evaluation.suits_dense": lambda tape, free: True}
NO_BLOCK = {"tape.mixed.MOST_PER_DATUM": 0}

PATHS: dict[str, dict[str, Any]] = {
    "small": {},
    "sparse": SPARSE,
    "auxiliaries": AUXILIARIES,
    "dense": DENSE,
    "long sparse": LONG_ARRAYS | SPARSE,
    "long auxiliaries": LONG_ARRAYS | AUXILIARIES | NO_BLOCK,
    "long dense": LONG_ARRAYS | DENSE,
}


@contextmanager
def taking(path: str) -> Iterator[None]:
    with pytest.MonkeyPatch.context() as patch:
        for name, value in PATHS[path].items():
            patch.setattr(f"qnopt.{name}", value)
        yield

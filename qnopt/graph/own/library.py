"""The functions that a user offers, in a Python file or in a mapping. No problem file gets here."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

from qnopt.errors import Place, ProblemError
from qnopt.graph.own.function import OwnFunction, described, in_users_code

MODULE = "qnopt_own_functions"


@dataclass(frozen=True)
class InFile:
    """A function that travels with its file's text, so that a cluster needs no copy."""

    path: str
    source: bytes
    name: str

    def __call__(self, *arguments: Any) -> Any:
        return getattr(_module(self.path, self.source), self.name)(*arguments)


def from_file(file: str | os.PathLike[str]) -> dict[str, OwnFunction]:
    """Run the file. It offers what `__all__` lists, or else its own public functions."""
    path, place = os.path.abspath(file), Place(os.fspath(file))
    try:
        with open(path, "rb") as stream:
            source = stream.read()
    except OSError as error:
        raise ProblemError(f"cannot read the functions: {error.strerror}", place) from None
    token = in_users_code.set(True)
    try:
        found = vars(_module(path, source))
    except (Exception, SystemExit) as error:
        raise ProblemError(f"running this file raised {described(error)}", place) from None
    finally:
        in_users_code.reset(token)
    defined = [name for name, each in found.items() if getattr(each, "__module__", "") == MODULE]
    names = found.get("__all__") or [name for name in defined if not name.startswith("_")]
    if not (names := [name for name in names if callable(found.get(name))]):
        hint = "define one with 'def', or list imported ones in __all__"
        raise ProblemError("this file offers no function", place, hint)
    return {name: OwnFunction(name, InFile(path, source, name)) for name in names}


def from_mapping(functions: object) -> dict[str, OwnFunction]:
    if not (
        isinstance(functions, Mapping)
        and all(isinstance(name, str) and callable(each) for name, each in functions.items())
    ):
        raise ProblemError("'functions' maps names to functions", hint="functions={'drag': drag}")
    return {name: OwnFunction(name, each) for name, each in functions.items()}


@cache
def _module(path: str, source: bytes) -> ModuleType:
    """Run the text once in each process. Like a script, it may import the files beside it."""
    module = sys.modules[MODULE] = ModuleType(MODULE)
    module.__file__ = path
    if (folder := os.path.dirname(path)) not in sys.path:
        sys.path.append(folder)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    return module

"""What loops, subscripts and functions need of the scope that hands them their formulas."""

from __future__ import annotations

from collections.abc import Collection, Iterable, MutableMapping
from typing import Protocol

from qnopt.arrays import Array
from qnopt.graph.frames import OUTSIDE, Frame
from qnopt.graph.nodes import Node
from qnopt.graph.tensors import Tensor
from qnopt.language.syntax import Call, Formula


class Offered(Protocol):
    """The user's own Python functions."""

    @property
    def functions(self) -> Collection[str]: ...

    def call(self, scope: Evaluator, formula: Call, frame: Frame) -> Tensor: ...

    def refuse_within(
        self, what: str, formulas: Iterable[Formula], used: Iterable[Node]
    ) -> None: ...


class Evaluator(Protocol):
    names: MutableMapping[str, Tensor]
    own_functions: Collection[str]
    offered: Offered | None

    def tensor(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor: ...

    def text_or_numbers(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor: ...

    def real_or_complex(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor: ...

    def anything(self, formula: Formula, frame: Frame = OUTSIDE) -> Tensor: ...
    def bound(self, call: Call, frame: Frame) -> Tensor: ...

    def constant(self, formula: Formula, what: str, frame: Frame = OUTSIDE) -> Array: ...
